"""Families of invented systems for experiments, at any size."""

import numpy as np

from atolab import checks
from atolab.model import MAX_CLASSES, MAX_COMPONENTS, System

_LADDER_RATES = (1.0, 1.3, 1.1, 1.5, 1.2, 1.4, 1.6, 1.25, 1.35, 1.15, 1.45, 1.55)
_LADDER_HOLDING = (1.0, 2.0, 1.5, 0.8, 1.2, 1.8, 0.6, 1.4, 1.1, 1.6, 0.9, 1.3)


def ladder(components: int, *, load: float = 0.85, shortage: str = "lost_sales") -> System:
    """The standard system for speed and scale: twelve kinds of component, repeated as needed.

    `load` is the total arrival rate; the slowest facility has rate 1. With lost sales, two classes share it 40:45
    and lose 40 and 15 per component. With backorders, one class waits at a cost of 5 per component.
    """
    m, load = checks.whole(components, "components", 1, MAX_COMPONENTS), checks.number(load, "load")
    rates, holding = ([values[k % 12] for k in range(m)] for values in (_LADDER_RATES, _LADDER_HOLDING))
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
    m, n = checks.whole(components, "components", 1, MAX_COMPONENTS), checks.whole(classes, "classes", 1, MAX_CLASSES)
    rng = np.random.default_rng([checks.whole(seed, "seed", 0, 2**128), m, n])
    waits = shortage == "backorders"
    rates, holding = rng.uniform(1, 2, m), rng.uniform(0.5, 2, m)
    shares = rng.uniform(0.5, 1.5, n)
    arrivals = rates.min() * rng.uniform(*((0.4, 0.8) if waits else (0.5, 1.1))) * shares / shares.sum()
    costs = holding.sum() * (0.5 if waits else 3) * 10 ** np.sort(rng.uniform(0, 1, n))[::-1]
    lists = ([float(f"{value:.4g}") for value in values] for values in (rates, holding, arrivals, costs))
    made, held, come, lost = lists
    return System.from_rates(made, held, come, lost, shortage, f"random {m}x{n}, seed {seed}")
