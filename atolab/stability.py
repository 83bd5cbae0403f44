"""Whether backorders stay finite under a built-in policy.

This module has the paper's model, and `atolab.ties` all others.

Deep in backlog, a facility either runs all the time or is *tied*: it stops once it is `reach` units ahead of one that
it follows, because of a coordination rule or a storage limit. Waiting in one direction costs no capacity. But a group
of facilities that wait for each other makes fewer kits than its slowest would alone, and the backlog is finite exactly
when every such group's capacity exceeds the arrival rate. Two exponential facilities form a birth-death chain with a
closed form. Otherwise the capacity is estimated from a fixed random stream, until it stands clear of the arrival rate
by six standard errors.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import kernel
from atolab.distributions import Distribution
from atolab.errors import ConvergenceError, UnstableError
from atolab.features import is_basic
from atolab.model import UNLIMITED, System, storage_limits
from atolab.rules import FollowRule, KitRule, ProductRule, Rule
from atolab.ties import rule_keeps_up, storage_allows

_Facility = tuple[float, int, Distribution]  # production rate, reach, shape of its times
_FIRST_KITS = 4096  # enough for a verdict unless the capacity is within about a tenth of the arrival rate
_MOST_DRAWS = 40_000_000  # about a second, and a third of a GiB
_LENGTHENING = 4  # of the run, each time that it leaves a doubt; that halves the standard error
_CLEAR = 6  # standard errors, at which even a search's millions of verdicts are all but surely right
_START_UP = 3  # over the root of the kits: the most bias that is left while the facilities drift apart
_ROUNDING = 1e-12  # relative; a capacity that equals the arrival rate must not pass for more
_BATCHES = 32  # whose means give the standard error


def is_stable(system: System, rule: Rule | None = None) -> bool:
    """Whether backorders stay finite. Without a heuristic's rule, only the storage limits tie the facilities."""
    if not system.backorders:
        return True
    if isinstance(rule, ProductRule):
        return rule_keeps_up(system, rule)
    if not is_basic(system):
        return storage_allows(system)
    if isinstance(rule, FollowRule):
        return _groups_keep_up(system, rule)
    reach = storage_limits(system)
    if isinstance(rule, KitRule):
        reach = np.where(rule.slope == 1, np.minimum(reach, rule.levels[:, 0] - rule.first), reach)
    tied = tuple(
        (component.capacity, int(ahead), component.distribution)
        for component, ahead in zip(system.components, reach, strict=True)
        if ahead < UNLIMITED
    )
    return len(tied) < 2 or _keeps_up(tied, system.classes[0].arrival_rate)


def require_stable(system: System) -> None:
    """Raise `UnstableError` if the storage limits leave no policy that keeps up with the orders."""
    if not is_stable(system):
        raise UnstableError(
            "the system is unstable: with these max_stock limits the parts wait for each other so often that "
            "backorders grow without bound; raise the limits"
        )


def why_unstable(system: System) -> str:
    """What is wrong with a built-in policy that is not stable."""
    if is_basic(system):
        return "facilities wait for each other so often that backorders grow without bound"
    return "parts wait for each other, or are held back from a class, so much that backorders grow without bound"


def _groups_keep_up(system: System, rule: FollowRule) -> bool:
    """The groups are the strongly connected sets of the graph of who waits for whom."""
    from scipy.sparse.csgraph import connected_components

    m, arrival_rate = len(system.components), system.classes[0].arrival_rate
    # How far the facility of each row may lead that of each column.
    reach = np.repeat(np.minimum(storage_limits(system), rule.coordination)[:, None], m, axis=1)
    for k in np.flatnonzero(rule.slope):
        followed = rule.followed[rule.offsets[k] : rule.offsets[k + 1]]
        reach[k, followed] = np.minimum(reach[k, followed], rule.levels[k, 0] - rule.first[k])
    np.fill_diagonal(reach, UNLIMITED)
    _, labels = connected_components(reach < UNLIMITED, connection="strong")
    for label in np.flatnonzero(np.bincount(labels) > 1):
        group = np.flatnonzero(labels == label)
        within, members = reach[np.ix_(group, group)], [system.components[k] for k in group.tolist()]
        least = within.min(axis=1)
        tied = tuple((c.capacity, int(ahead), c.distribution) for c, ahead in zip(members, least, strict=True))
        all_for_all = ((within == least[:, None]).sum(axis=1) == len(group) - 1).all()
        if all_for_all:
            keeps_up = _keeps_up(tied, arrival_rate)
        else:
            keeps_up = _estimate_keeps_up(tied, partial(_finish_times_by_pairs, reach=within), arrival_rate)
        if not keeps_up:
            return False
    return True


@lru_cache(maxsize=4096)
def _keeps_up(tied: tuple[_Facility, ...], arrival_rate: float) -> bool:
    """For facilities that each wait for all the others."""
    first, second = sorted(tied, key=lambda facility: facility[1])[:2]
    room = first[1] + second[1]
    if room < 1:
        return False  # each waits for the other
    if first[2].is_exponential and second[2].is_exponential:
        enough = _pair_capacity(first[0], second[0], room) > arrival_rate * (1 + _ROUNDING)
        if len(tied) == 2 or not enough:
            return enough
    reach = np.array([reach for _, reach, _ in tied], np.int64)
    return _estimate_keeps_up(tied, partial(_finish_times, reach=reach), arrival_rate)


def _estimate_keeps_up(tied: Sequence[_Facility], finish: Callable[[Floats], Floats], arrival_rate: float) -> bool:
    """`finish` turns production times (kits, facilities) into the times at which the kits are done."""
    spread = max(1.0, *(shape.variation for _, _, shape in tied))
    rng, kits = np.random.default_rng(0), _FIRST_KITS
    while True:
        done = finish(np.stack([shape.draw(rng, kits) / rate for rate, _, shape in tied], axis=1))
        if np.isinf(done[-1]):
            return False
        gaps = np.diff(done, prepend=0.0) * arrival_rate
        batches = gaps[kits // 2 :].reshape(_BATCHES, -1).mean(axis=1)
        doubt = _CLEAR * batches.std(ddof=1) / math.sqrt(_BATCHES) + _START_UP * spread / math.sqrt(kits)
        if abs(batches.mean() - 1) > doubt:
            return bool(batches.mean() < 1)
        kits *= _LENGTHENING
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


@kernel
def _finish_times_by_pairs(times: Floats, reach: Ints) -> Floats:
    """When each kit is done, if facility `k` starts unit `n` once each `j` has made unit `n - reach[k, j]`. After a
    deadlock that is never. The work per kit is quadratic, where that of `_finish_times` is linear."""
    kits, m = times.shape
    finished, made, done = np.full((kits, m), np.inf), np.zeros(m, np.int64), np.zeros(kits)
    moving = True
    while moving:
        moving = False
        for k in range(m):
            n = made[k]
            if n == kits:
                continue
            start = finished[n - 1, k] if n else 0.0
            for j in range(m):
                if n >= reach[k, j]:
                    start = max(start, finished[min(n - reach[k, j], kits - 1), j])
            if start < np.inf:
                finished[n, k] = start + times[n, k]
                done[n] = max(done[n], finished[n, k])
                made[k], moving = n + 1, True
    done[made.min() :] = np.inf
    return done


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
