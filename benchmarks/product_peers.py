"""The exact solver with products beside other tools, on four shapes at two sizes; needs the `bench` extra."""

from dataclasses import replace

from atolab import System
from benchmarks.rows import Row, details, table
from benchmarks.solver_peers import against_peers
from tests.product_reference import PRODUCTS

SHAPES = ("N 0", "M 0", "W 0", "nested 0")
TARGET = 10
HEAVY_LOAD = 0.9
DEARER = {2: 300, 3: 10}  # by components: the factor on shortage costs that makes some thousands of states


def with_more_stock(system: System) -> System:
    rates, factor = (system.demand_rates / HEAVY_LOAD).tolist(), DEARER[len(system.components)]
    parts = [replace(part, production_rate=rate) for part, rate in zip(system.components, rates, strict=True)]
    classes = [replace(orders, shortage_cost=factor * orders.shortage_cost) for orders in system.classes]
    return replace(system, components=parts, classes=classes)


def measure() -> list[Row]:
    small = {name: (PRODUCTS[name][0], None) for name in SHAPES}
    larger = {f"{name} with more stock": (with_more_stock(system), None) for name, (system, _) in small.items()}
    rows = []
    for name, systems in (("the four reference systems", small), ("those with more stock", larger)):
        *each, mean = against_peers(systems, TARGET)
        rows += [*details(*each), mean._replace(work=f"{name}, against the fastest peer: geometric mean")]
    return rows


if __name__ == "__main__":
    print(table(measure()))
