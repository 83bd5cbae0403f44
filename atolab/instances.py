"""Families of invented systems for experiments, at any size."""

from dataclasses import replace

import numpy as np

from atolab import checks
from atolab.arrays import Floats, Ints
from atolab.errors import InputError
from atolab.model import (
    MAX_CLASSES,
    MAX_COMPONENTS,
    MAX_ORDER_SIZE,
    MAX_PRODUCTS,
    MAX_QUANTITY,
    SHORTAGE_MODELS,
    Component,
    CustomerClass,
    Product,
    System,
)

SHAPES = {"N": 2, "M": 2, "W": 3, "nested": 3, "ring": 3}
"""The shapes of bills of materials, each with its usual number of components."""

_LADDER_RATES = (1.0, 1.3, 1.1, 1.5, 1.2, 1.4, 1.6, 1.25, 1.35, 1.15, 1.45, 1.55)
_LADDER_HOLDING = (1.0, 2.0, 1.5, 0.8, 1.2, 1.8, 0.6, 1.4, 1.1, 1.6, 0.9, 1.3)
_WIDE_STREAM = 1  # keeps the draws of `wide_system` apart from those of `random_system` with the same seed
_SHAPE_STREAM, _PRODUCTS_STREAM = 2, 3
_USUAL_PARTS = 10  # at most, in a random product


def ladder(components: int, *, load: float = 0.85, shortage: str = "lost_sales") -> System:
    """The standard system for speed and scale: twelve kinds of component, repeated as needed.

    `load` is the total arrival rate; the slowest facility has rate 1. With lost sales, two classes share it 40:45
    and lose 40 and 15 per component. With backorders, one class waits at a cost of 5 per component.
    """
    m, load = checks.whole(components, "components", 1, MAX_COMPONENTS), checks.number(load, "load")
    rates, holding = ([values[k % len(values)] for k in range(m)] for values in (_LADDER_RATES, _LADDER_HOLDING))
    if shortage == "backorders":
        return System.from_rates(rates, holding, [load], [5 * m], shortage, f"ladder {m}")
    scale = load / 0.85
    return System.from_rates(rates, holding, [0.40 * scale, 0.45 * scale], [40 * m, 15 * m], shortage, f"ladder {m}")


def random_system(components: int, classes: int = 1, *, seed: int, shortage: str = "lost_sales") -> System:
    """A system drawn from `seed`.

    Production rates are uniform on (1, 2) and holding costs on (0.5, 2). The slowest facility's load is uniform on
    (0.5, 1.1), or (0.4, 0.8) with backorders. A lost order costs 3 to 30 times the holding cost rate of a kit, on a
    log scale; a waiting one costs 0.5 to 5 times.
    """
    m, n, rng = _sizes_and_stream(components, classes, seed)
    waits = shortage == "backorders"
    rates, holding = rng.uniform(1, 2, m), rng.uniform(0.5, 2, m)
    shares = rng.uniform(0.5, 1.5, n)
    arrivals = rates.min() * rng.uniform(*((0.4, 0.8) if waits else (0.5, 1.1))) * shares / shares.sum()
    costs = holding.sum() * (0.5 if waits else 3) * 10 ** np.sort(rng.uniform(0, 1, n))[::-1]
    return _rounded((rates, holding, arrivals, costs), shortage, f"random {m}x{n}, seed {seed}")


def wide_system(components: int, classes: int = 1, *, seed: int, shortage: str = "lost_sales") -> System:
    """A system drawn from `seed`, from regimes so wide that its base stocks may be 0 or several hundred.

    The slowest facility has rate 1, and a load that is uniform on (0.3, 1.3), or (0.3, 0.85) with backorders. On a log
    scale, the other rates are up to 10 times as high, holding costs lie up to 100 times apart, and the first class's
    shortage cost is 0.05 to 100,000 times the holding cost rate of a kit. The other classes' are up to 10 times lower.
    """
    m, n, rng = _sizes_and_stream(components, classes, seed, _WIDE_STREAM)
    # The square makes close rates, and so several busy facilities, as common as distant ones.
    rates = rng.permutation(np.append(1.0, 10 ** rng.uniform(0, 1, m - 1) ** 2))
    holding = 10 ** rng.uniform(-1, 1, m)
    shares = rng.uniform(0.2, 1.8, n)
    arrivals = rng.uniform(0.3, 0.85 if shortage == "backorders" else 1.3) * shares / shares.sum()
    dearest = np.exp(rng.uniform(np.log(0.05), np.log(1e5)))
    multiples = np.maximum(0.05, dearest / 10 ** np.append(0.0, np.sort(rng.uniform(0, 1, n - 1))))
    return _rounded((rates, holding, arrivals, holding.sum() * multiples), shortage, f"wide {m}x{n}, seed {seed}")


def shaped_system(shape: str, components: int | None = None, *, seed: int, load: float | None = None) -> System:
    """A system with lost sales and a class for each product, in a shape from the literature, with data from `seed`.

    "N": one product of two components, and one of the second alone.
    "M": one product of all the components, and one of each alone.
    "W": each product takes the first component, and one other.
    "nested": the products take the first component, the first two, and so on.
    "ring": each product takes one component and the next, and the last takes the first.

    Arrival rates are uniform on (0.2, 1) and holding costs on (0.5, 3). Each facility has this `load`, or else one that
    is uniform on (0.6, 1.1). A lost unit costs 3 to 30 times the holding cost rate of its parts, on a log scale.
    """
    usual = SHAPES[checks.choice(shape, "shape", list(SHAPES))]
    most = usual if shape == "N" else MAX_PRODUCTS - 1
    m = usual if components is None else checks.whole(components, f"the components of shape {shape}", usual, most)
    single = np.eye(m, dtype=np.int64)
    parts = {
        "N": np.triu(np.ones_like(single)),
        "M": np.vstack([np.ones(m, np.int64), single]),
        "W": single[0] + single[1:],
        "nested": np.tril(np.ones_like(single))[::-1],
        "ring": single + np.roll(single, 1, axis=1),
    }[shape]
    rng = _sizes_and_stream(m, len(parts), seed, _SHAPE_STREAM, list(SHAPES).index(shape))[2]
    return _with_data(parts, [1] * len(parts), rng, load, f"{shape} {m}, seed {seed}")


def random_products(
    components: int,
    products: int,
    *,
    seed: int,
    parts: int | None = None,
    max_quantity: int = 1,
    max_order_size: int = 1,
    load: float | None = None,
    shortage: str = "lost_sales",
    bought: float = 0.0,
) -> System:
    """A system with a class for each product, whose bills of materials are drawn from `seed`.

    A product takes about so many different `parts`; by default, just over half of the components, up to ten. Any that
    are left over go to some product too. A third of the quantities are drawn from 2 to `max_quantity`. Half of the
    classes have a second order size, up to `max_order_size`. The other data are as in `shaped_system`.

    With "backorders" for `shortage`, loads are uniform on (0.4, 0.75), and a waiting unit costs 1 to 10 times the
    holding cost rate of its parts. The share of the components that is `bought` has constant lead times, from 1 to 10
    on a log scale.
    """
    m, n, rng = _sizes_and_stream(
        components, checks.whole(products, "products", 1, MAX_PRODUCTS), seed, _PRODUCTS_STREAM
    )
    usual = min(m // 2 + 1, _USUAL_PARTS) if parts is None else checks.whole(parts, "parts", 1, m)
    most = checks.whole(max_quantity, "max_quantity", 1, MAX_QUANTITY)
    largest = checks.whole(max_order_size, "max_order_size", 1, MAX_ORDER_SIZE)
    table = np.zeros((n, m), np.int64)
    for row in table:
        row[rng.choice(m, min(m, max(1, round(usual * rng.uniform(0.5, 1.5)))), replace=False)] = 1
    left_over = np.flatnonzero(~table.any(axis=0))
    table[rng.integers(n, size=len(left_over)), left_over] = 1
    table *= np.where(rng.random((n, m)) < 1 / 3, rng.integers(min(2, most), most + 1, (n, m)), 1)
    seconds, shares = rng.integers(min(2, largest), largest + 1, n), rng.integers(1, 6, n) / 10
    sizes: list[int | dict[int, float]] = [
        {1: 1 - share, size: share} if size > 1 and varied else 1
        for size, share, varied in zip(seconds.tolist(), shares.tolist(), rng.random(n) < 0.5, strict=True)
    ]
    waits = checks.choice(shortage, "shortage", SHORTAGE_MODELS) == "backorders"
    if checks.number(bought, "bought", zero=True) > 1:
        raise InputError(f"bought is a share of the components, from 0 to 1, not {bought:g}")
    system = _with_data(table, sizes, rng, load, f"random products {m}x{n}, seed {seed}", waits)
    lead_times = dict(zip(rng.permutation(m)[: round(bought * m)].tolist(), 10 ** rng.uniform(0, 1, m), strict=False))
    supplied = [
        Component(part.name, holding_cost=part.holding_cost, lead_time=_four_digits(lead_times[k]))
        if k in lead_times
        else part
        for k, part in enumerate(system.components)
    ]
    return replace(system, components=supplied, shortage=shortage)


def _with_data(
    parts: Ints,
    sizes: list[int | dict[int, float]],
    rng: np.random.Generator,
    load: float | None,
    name: str,
    waits: bool = False,
) -> System:
    """With lost sales; but if orders are going to wait, with the loads and costs for that."""
    n, m = parts.shape
    arrivals: Floats = rng.uniform(0.2, 1, size=int(n))
    holding, loads = rng.uniform(0.5, 3, size=int(m)), rng.uniform(*((0.4, 0.75) if waits else (0.6, 1.1)), size=int(m))
    costs = (parts * holding).sum(axis=1) * (1 if waits else 3) * 10 ** rng.uniform(0, 1, n)
    classes = [
        CustomerClass(f"class {i}", _four_digits(rate), _four_digits(cost), product=f"product {i}", order_size=size)
        for i, (rate, cost, size) in enumerate(zip(arrivals, costs, sizes, strict=True), 1)
    ]
    demand = (parts.T * [orders.arrival_rate * orders.mean_order_size for orders in classes]).sum(axis=1)
    rates = demand / (loads if load is None else checks.number(load, "load"))
    components = [Component(f"component {k + 1}", _four_digits(rates[k]), _four_digits(holding[k])) for k in range(m)]
    products = [
        Product(f"product {i}", {components[k].name: row[k] for k in np.flatnonzero(row).tolist()})
        for i, row in enumerate(parts, 1)
    ]
    return System(components, classes, name=name, products=products)


def _four_digits(value: float) -> float:
    return float(f"{value:.4g}")


def _sizes_and_stream(components: int, classes: int, seed: int, *stream: int) -> tuple[int, int, np.random.Generator]:
    """The checked numbers of components and classes, and a generator that differs with each of the arguments."""
    m, n = checks.whole(components, "components", 1, MAX_COMPONENTS), checks.whole(classes, "classes", 1, MAX_CLASSES)
    return m, n, np.random.default_rng([checks.whole(seed, "seed", 0, 2**128), m, n, *stream])


def _rounded(data: tuple[Floats, Floats, Floats, Floats], shortage: str, name: str) -> System:
    """The system with these arguments of `System.from_rates`, to four digits."""
    rates, holding, arrivals, costs = (list(map(_four_digits, values)) for values in data)
    return System.from_rates(rates, holding, arrivals, costs, shortage, name)
