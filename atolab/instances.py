"""Families of invented systems for experiments, at any size."""

import numpy as np

from atolab import checks
from atolab.arrays import Floats
from atolab.model import MAX_CLASSES, MAX_COMPONENTS, System

_LADDER_RATES = (1.0, 1.3, 1.1, 1.5, 1.2, 1.4, 1.6, 1.25, 1.35, 1.15, 1.45, 1.55)
_LADDER_HOLDING = (1.0, 2.0, 1.5, 0.8, 1.2, 1.8, 0.6, 1.4, 1.1, 1.6, 0.9, 1.3)
_WIDE_STREAM = 1  # keeps the draws of `wide_system` apart from those of `random_system` with the same seed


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
    m, n, rng = _checked(components, classes, seed)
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
    m, n, rng = _checked(components, classes, seed, _WIDE_STREAM)
    # The square makes close rates, and so several busy facilities, as common as distant ones.
    rates = rng.permutation(np.append(1.0, 10 ** rng.uniform(0, 1, m - 1) ** 2))
    holding = 10 ** rng.uniform(-1, 1, m)
    shares = rng.uniform(0.2, 1.8, n)
    arrivals = rng.uniform(0.3, 0.85 if shortage == "backorders" else 1.3) * shares / shares.sum()
    dearest = np.exp(rng.uniform(np.log(0.05), np.log(1e5)))
    multiples = np.maximum(0.05, dearest / 10 ** np.append(0.0, np.sort(rng.uniform(0, 1, n - 1))))
    return _rounded((rates, holding, arrivals, holding.sum() * multiples), shortage, f"wide {m}x{n}, seed {seed}")


def _checked(components: int, classes: int, seed: int, *stream: int) -> tuple[int, int, np.random.Generator]:
    m, n = checks.whole(components, "components", 1, MAX_COMPONENTS), checks.whole(classes, "classes", 1, MAX_CLASSES)
    return m, n, np.random.default_rng([checks.whole(seed, "seed", 0, 2**128), m, n, *stream])


def _rounded(data: tuple[Floats, Floats, Floats, Floats], shortage: str, name: str) -> System:
    """The system with these arguments of `System.from_rates`, to four digits."""
    rates, holding, arrivals, costs = ([float(f"{value:.4g}") for value in values] for values in data)
    return System.from_rates(rates, holding, arrivals, costs, shortage, name)
