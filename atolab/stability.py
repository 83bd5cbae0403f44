"""Whether backorders stay finite under a built-in policy.

Deep in backlog, a facility either runs all the time or is *tied*: it stops once it is `reach` units ahead of the
slowest other one, because of a coordination rule or a storage limit. Tied facilities wait for each other, so together
they make fewer kits than the slowest would alone. The backlog is finite exactly when that capacity exceeds the
arrival rate. Two tied exponential facilities form a birth-death chain with a closed form. Otherwise the capacity is
estimated from a fixed random stream, until it stands clear of the arrival rate by six standard errors.
"""

import math
from functools import lru_cache

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import kernel
from atolab.distributions import Distribution
from atolab.errors import ConvergenceError, UnstableError
from atolab.model import UNLIMITED, System, storage_limits
from atolab.rules import KitRule, TableRule

_Facility = tuple[float, int, Distribution]  # production rate, reach, shape of its times
_MOST_DRAWS = 40_000_000
_BATCHES = 32


def is_stable(system: System, rule: KitRule | TableRule | None = None) -> bool:
    """Whether backorders stay finite. Without a `KitRule`, only the storage limits tie the facilities."""
    if not system.backorders:
        return True
    reach = storage_limits(system)
    if isinstance(rule, KitRule):
        reach = np.where(rule.slope == 1, np.minimum(reach, rule.levels[:, 0] - rule.first), reach)
    tied = tuple(
        (component.production_rate, int(ahead), component.distribution)
        for component, ahead in zip(system.components, reach, strict=True)
        if ahead < UNLIMITED
    )
    return len(tied) < 2 or _keeps_up(tied, system.classes[0].arrival_rate)


def require_stable(system: System) -> None:
    """Raise `UnstableError` if the storage limits leave no policy that keeps up with the orders."""
    if not is_stable(system):
        raise UnstableError(
            "the system is unstable: with these max_stock limits the facilities wait for each other so often that "
            "backorders grow without bound; raise the limits"
        )


@lru_cache(maxsize=4096)
def _keeps_up(tied: tuple[_Facility, ...], arrival_rate: float) -> bool:
    first, second = sorted(tied, key=lambda facility: facility[1])[:2]
    room = first[1] + second[1]
    if room < 1:
        return False  # each waits for the other
    if first[2].is_exponential and second[2].is_exponential:
        enough = _pair_capacity(first[0], second[0], room) > arrival_rate * (1 + 1e-12)
        if len(tied) == 2 or not enough:
            return enough
    spread = max(1.0, *(shape.variation for _, _, shape in tied))
    rng, kits = np.random.default_rng(0), 4096
    while True:
        gaps = _kit_intervals(tied, kits, rng) * arrival_rate
        batches = gaps[kits // 2 :].reshape(_BATCHES, -1).mean(axis=1)
        # The second term covers the start-up, while the facilities drift apart.
        doubt = 6 * batches.std(ddof=1) / math.sqrt(_BATCHES) + 3 * spread / math.sqrt(kits)
        if abs(batches.mean() - 1) > doubt:
            return bool(batches.mean() < 1)
        kits *= 4
        if kits * len(tied) > _MOST_DRAWS:
            raise ConvergenceError(
                "the policy may be unstable: its facilities wait for each other so often that their joint capacity, "
                f"about {arrival_rate / batches.mean():.4g}, cannot be told from the arrival rate {arrival_rate:g}"
            )


def _pair_capacity(one: float, other: float, room: int) -> float:
    """The throughput of an M/M/1 queue with `room` places."""
    slow, log_ratio = min(one, other), -abs(math.log(one / other))
    if log_ratio == 0:
        return slow * room / (room + 1)
    return slow * math.expm1(room * log_ratio) / math.expm1((room + 1) * log_ratio)


def _kit_intervals(tied: tuple[_Facility, ...], kits: int, rng: np.random.Generator) -> Floats:
    times = np.stack([shape.draw(rng, kits) / rate for rate, _, shape in tied], axis=1)
    return np.diff(_finish_times(times, np.array([reach for _, reach, _ in tied], np.int64)), prepend=0.0)


@kernel
def _finish_times(times: Floats, reach: Ints) -> Floats:
    """When each kit is done: facility `k` starts unit `n` once all others have made unit `n - reach[k]`.

    At most one facility has a reach below 1. It trails the others, so step `n` makes its unit `n + reach`.
    """
    kits, m = times.shape
    trailer = np.argmin(reach) if reach.min() < 1 else -1
    free, leaders, trailing = np.zeros(m), np.zeros(kits), np.zeros(kits)
    for n in range(kits):
        for k in range(m):
            if k != trailer:
                if n >= reach[k]:
                    free[k] = max(free[k], leaders[n - reach[k]])
                if trailer >= 0 and n >= reach[k] + reach[trailer]:
                    free[k] = max(free[k], trailing[n - reach[k] - reach[trailer]])
                free[k] += times[n, k]
                leaders[n] = max(leaders[n], free[k])
        if trailer >= 0:
            free[trailer] = trailing[n] = max(free[trailer], leaders[n]) + times[n, trailer]
    return np.maximum(leaders, trailing)
