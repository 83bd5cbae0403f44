"""Tuning with products and order sizes, under lost sales. Gaps are computed exactly."""

import itertools
import statistics
from collections.abc import Iterator
from contextlib import suppress
from functools import partial

from atolab import LimitError, System, random_products
from benchmarks.product_systems import wide_products
from benchmarks.rows import Row, gaps_row, table
from benchmarks.timing import alone, duration, timed
from heuristics import tune, tune_all
from optimal import evaluate, solve
from tests.product_reference import PRODUCTS

TUNED_SYSTEMS = 50
WIDE_SYSTEMS = 30
_MOST_WORK = 4e9  # for an optimum: some seconds


def random_case(seed: int) -> System:
    """Two or three components and products; a third with quantities of 2, and a third with orders of up to 3."""
    variety = [{}, {"max_quantity": 2}, {"max_order_size": 3}][seed % 3]
    return random_products(2 + seed % 2, 2 + seed // 2 % 2, seed=seed, **variety)


def references() -> list[Row]:
    gaps = [100 * (tune(system, "kbr", seed=1).cost / cost - 1) for system, cost in PRODUCTS.values()]
    return [gaps_row(f"the {len(gaps)} reference systems", gaps, 0.5, 1.5)]


def random_systems() -> list[Row]:
    systems = map(random_case, range(TUNED_SYSTEMS))
    gaps = [100 * (tune(system, "kbr", seed=1).cost / solve(system).cost - 1) for system in systems]
    return [gaps_row(f"{TUNED_SYSTEMS} random systems", gaps, 0.5, 1.5)]


def _solvable() -> Iterator[tuple[System, float]]:
    for system in map(wide_products, itertools.count()):
        with suppress(LimitError):
            yield system, solve(system, tolerance=1e-4, max_work=_MOST_WORK).cost


def wide_regimes() -> list[Row]:
    """A gap to the optimum of at most 1% is at most that to the family's best, so only the others are tuned exactly."""
    gaps, seconds, levels, silent, noted = [], [], [], 0, 0
    for system, optimum in itertools.islice(_solvable(), WIDE_SYSTEMS):
        found, time = timed(partial(tune, system, "kbr", method="simulation", seed=1))
        cost = evaluate(system, found.policy, tolerance=1e-4).cost
        gaps.append(100 * (cost / optimum - 1))
        seconds += [time] * (len(system.components) == 3)
        levels += [curve[-1] for curve in found.policy.base_stock]
        noted += bool(found.notes)
        silent += gaps[-1] > 1 and not found.notes and cost > 1.01 * tune(system, "kbr", method="exact").cost
    median = statistics.median(seconds)
    work = f"{WIDE_SYSTEMS} wide-regime systems with base stocks of {min(levels)} to {max(levels)}, by simulation"
    return [
        gaps_row(work, gaps, 0.4, 2.5),
        Row(
            "those more than 1% above the exactly tuned KBR, without a note",
            "0",
            f"{silent}; {noted} have a note",
            not silent,
        ),
        Row(
            f"{len(seconds)} of them with three components: median and longest time",
            "5 s, any",
            f"{duration(median)}, {duration(max(seconds))}",
            median <= 5,
        ),
    ]


def _tuned_at_scale() -> str:
    found = tune_all(random_products(100, 50, seed=1), seed=1)
    return ", ".join(f"{kind.upper()} {each.cost:.1f} ± {each.half_width:.1f}" for kind, each in found.items())


def scale() -> list[Row]:
    costs, seconds, memory = alone(_tuned_at_scale)
    measured, met = f"{duration(seconds)}, {memory:.2f} GiB; {costs}", seconds <= 600 and memory <= 2
    return [Row("100 components, 50 products of about 10: all three families", "10 min, 2 GiB", measured, met)]


def measure() -> list[Row]:
    return [row for part in (references, random_systems, wide_regimes, scale) for row in part()]


if __name__ == "__main__":
    print(table(measure()))
