"""Whether backorders stay finite beyond the paper's model: with products, order sizes, bought parts or several classes.

Every load is below 1, so a part falls behind only if something holds it up however deep the backlog.

- A *tie* does: a curve of slope 1, or a coordination, stops a part at some lead over the kits of others. Kits are a
  mean over classes, so that binds only if in every class a part of quantity 1 that it follows is held up too.
- A storage limit does, if a class that takes the part waits for another one that is held up. A bought part's limit
  counts what is on order, so it also caps the supply by itself.

Rationing and priority alone never do: what is held back from a class stays on hand, so it soon passes any level. That
leaves most policies with no part that is held up, and stable. For the others `atolab.saturation` decides, unless every
lead and limit is ample.
"""

import hashlib
from functools import lru_cache

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.checks import LARGEST_LEVEL
from atolab.demand import dispersions
from atolab.model import UNLIMITED, System, storage_limits
from atolab.product_rules import needed_stock, usage_of
from atolab.rules import NO_OTHERS, ProductRule
from atolab.saturation import Ties, works_off

_AMPLE = 50
"""A buffer of `b` units costs a share of the capacity near the dispersion over `b`. This is the margin on that."""
_PEAK = 6
"""Standard deviations that the units on order all but never pass their mean by."""
_REMEMBERED = 256  # verdicts; more than the different ties in one round of a search


def rule_keeps_up(system: System, rule: ProductRule) -> bool:
    """Whether backorders stay finite under IBR, CBR or KBR."""
    parts, storage = system.parts, storage_limits(system)
    needs = needed_stock(system, rule)
    if (needs > storage).any():
        return False
    reach, watched = np.where(rule.slope == 1, rule.levels[:, 0] - rule.first, NO_OTHERS), np.ones(len(storage), bool)
    ties = Ties(watched, rule.usage, reach, rule.coordination, storage, needs, rule.priority)
    cases = []
    if min(reach.min(), rule.coordination.min()) < NO_OTHERS:  # the ties alone
        cases.append(ties._replace(storage=np.full_like(storage, UNLIMITED), needs=parts, priority=rule.priority[:0]))
    if storage.min() < UNLIMITED:
        cases.append(ties)
    return all(_keeps_up(_Case(system, each, np.ones(len(parts), bool))) for each in cases)


def surely_keeps_up(system: System, coordination: int) -> bool:
    """Whether every CBR with this coordination is known to keep up without a run. Under storage limits none is."""
    return bool(storage_limits(system).min() == UNLIMITED and coordination >= _ample(system).max())


@lru_cache(maxsize=16)
def storage_allows(system: System) -> bool:
    """False if the classes that take the same limited parts could not be kept up with even if there were no others."""
    parts, storage = system.parts, storage_limits(system)
    if storage.min() == UNLIMITED:
        return True
    free, usage = np.full(len(storage), NO_OTHERS), usage_of(system)
    bills, which_bill = np.unique(parts * (storage < UNLIMITED), axis=0, return_inverse=True)
    for number, bill in enumerate(bills):
        ties = Ties(bill > 0, usage, free, free, storage, parts, np.arange(len(parts)))
        if not _keeps_up(_Case(system, ties, which_bill.ravel() == number)):
            return False
    return True


class _Case:
    """What a verdict depends on, to remember it by. Searches try many rules that differ only near their levels."""

    def __init__(self, system: System, ties: Ties, ordering: Bools) -> None:
        self.system, self.ties, self.ordering = system, ties, ordering
        arrays = ordering, ties.watched, ties.usage.follows, *ties[2:]
        self._key = system, hashlib.sha256(b"|".join(array.tobytes() for array in arrays)).digest()

    def __hash__(self) -> int:
        return hash(self._key[1])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Case) and self._key == other._key


@lru_cache(maxsize=_REMEMBERED)
def _keeps_up(case: _Case) -> bool:
    """By argument where every lead and limit that can bind is ample, and else by running the parts that are held up."""
    system, ties, parts = case.system, case.ties, case.system.parts * case.ordering[:, None]
    ample, kept_back = _ample(system), (ties.needs - system.parts).max(axis=0)
    # A lead that covers what all the parts can lag by together never binds.
    lag = ample.sum() + kept_back.sum() - ties.reach.clip(max=0).sum()
    endless = lag * system.parts.max(axis=0)
    # Nor does the widest that a policy can have, if it is ample. It stands for none, and no run could get past it.
    loose = np.minimum(endless, max(LARGEST_LEVEL, ample.max()))
    ties = ties._replace(
        reach=np.where(ties.reach < loose, ties.reach, NO_OTHERS),
        coordination=np.where(ties.coordination < loose, ties.coordination, NO_OTHERS),
        storage=np.where(ties.storage < endless, ties.storage, UNLIMITED),
    )
    held = _held_up(system, parts, ties)
    slack = np.minimum(np.minimum(ties.reach, ties.coordination), ties.storage - kept_back)
    return bool((slack >= ample)[held].all()) or works_off(system, ties._replace(watched=held), case.ordering)


def _ample(system: System) -> Floats:
    """By component, a lead or a limit at which it costs next to nothing of the spare capacity."""
    on_order, dispersion = system.demand_rates * system.lead_times, dispersions(system) + system.parts.max(axis=0)
    spare = 1 - max(system.loads.max(), (on_order / storage_limits(system)).max())
    variability = 1 + max(component.distribution.variation for component in system.components) ** 2
    return on_order + _PEAK * np.sqrt(on_order * dispersion) + _AMPLE * variability * dispersion / spare


def _held_up(system: System, parts: Ints, ties: Ties) -> Bools:
    """The largest set of parts in which each can be held up by the others, or by its own limit."""
    m, takes, limited = parts.shape[1], parts > 0, ties.watched & (ties.storage < UNLIMITED)
    others = ~np.eye(m, dtype=bool)
    followed = ties.usage.follows & others if len(ties.usage.follows) else others
    # If any unit on hand can be taken, the limit makes a queue with so many servers, which the model has checked.
    capped = limited & system.bought & (ties.needs.max(axis=0) > 1)
    held = ties.watched
    while True:
        # With storage limits in play, a part may also wait for what another owes to other classes.
        binding = (takes if limited.any() else parts == 1) & held
        can_wait = capped | (limited & (takes & (_count(takes & held, others) > 0)).any(axis=0))
        for leads, watches in ((ties.reach, followed), (ties.coordination, others)):
            counted, bound = takes & (_count(takes, watches) > 0), takes & (_count(binding, watches) > 0)
            can_wait |= (leads < NO_OTHERS) & bound.any(axis=0) & (limited.any() | (bound == counted).all(axis=0))
        if can_wait[held].all():
            return held
        held = held & can_wait


def _count(members: Bools, watches: Bools) -> Floats:
    """(classes, components): how many of each class's `members` each component watches."""
    return members.astype(float) @ watches.T.astype(float)
