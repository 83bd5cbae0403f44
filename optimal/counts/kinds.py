"""Which components are interchangeable, and when it pays to count them rather than tell them apart."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from atolab import LimitError, System
from atolab.arrays import Bools, Floats, Ints
from atolab.counts import first_of_each
from atolab.features import waits_by_class
from atolab.model import storage_limits
from atolab.rules import (
    CountRule,
    FollowRule,
    KitRule,
    ProductTableRule,
    Rule,
    TableRule,
    WaitingTableRule,
    base_stock_level,
    following,
)
from optimal.budget import Budget
from optimal.one_component import backorder_levels, lost_sales_levels

FAR_LEVEL = 1_000
"""Stock beyond which counts are not used, unless asked for: their sets hold every level on the way there."""

MOST_LEVELS = 5 * FAR_LEVEL
"""That a set by counts may span. Some arrays grow with the square."""

_SMALL_SOLVE = 100_000  # stock vectors, which take about a second: not worth a table in another format
_SMALL_EVALUATION = 5_000  # stock vectors, which take as long as the overhead of counting
_LEAST_SAVING = 4  # in states; one by counts takes a few times the work
_RARE = 1e-6  # a share of time, as the usual tolerance
_LEAD_SHARE = 0.45  # of that queue, as seen with equal facilities at a load of 0.7
_FULL_LOAD = 1 - 1e-9  # stands in for an overload, under which no queue is rare
_DOUBT = 30  # by which `likely_states` may be too high
_COUNTLESS = 1e200  # states: far beyond any memory, and short of overflow


def kinds_of(system: System, rule: Rule | None = None, start: Sequence[int] | None = None) -> Ints:
    """For each component the number of its kind, from 0 in the order in which kinds first appear.

    Components are of one kind if all their data but the name are equal, the `rule` treats them alike, and they have
    the same stock at the `start`. Where orders are not kits, or wait by class, each is a kind of its own.
    """
    m = len(system.components)
    if not system.orders_are_kits or waits_by_class(system):
        return np.arange(m)
    data = [replace(component, name="any") for component in system.components]
    return numbered(zip(data, _treatment(rule, m), start or [0] * m, strict=True))


def level_at(rule: KitRule | FollowRule, k: int, kits: int) -> int:
    """Component `k`'s base stock when all the others have so many units."""
    level = base_stock_level(rule.levels, rule.first, rule.slope, k, kits)
    return min(level, kits + rule.coordination[k]) if isinstance(rule, FollowRule) else level


def likely_levels(system: System) -> Ints:
    """A guess at each component's optimal base stock.

    It would bear all of the shortage cost if components never ran short together, and an equal share if they always
    did. The guess takes the geometric mean of the two.
    """
    own_levels = backorder_levels if system.backorders else lost_sales_levels
    return np.minimum(own_levels(system, len(system.components) ** -0.5), storage_limits(system))


def likely_leads(system: System, rule: KitRule | FollowRule | None = None) -> Ints:
    """A guess at how far each component gets ahead of the scarcest, in the states that matter, under a heuristic or
    else under the optimum."""
    leads = np.minimum(np.ceil(_LEAD_SHARE * _rare_queues(system)), storage_limits(system))
    if rule is not None:
        deepest = -math.ceil(_rare_queues(system).max()) if system.backorders else 0
        leads = np.minimum(leads, [level_at(rule, k, deepest) - deepest for k in range(len(leads))])
    elif not system.backorders:
        levels = likely_levels(system)
        leads = np.minimum(levels, np.maximum(2, (levels + 1) // 2))
    return np.maximum(leads, 1).astype(np.int64)


def leads_to_keep_up(system: System) -> Ints:
    """With backorders, leads under which the facilities are likely to keep up with the orders: about the longest of
    so many independent queues."""
    load = system.arrival_rates[0] / system.production_rates
    return 1 + np.ceil(np.log(len(load)) * load / (1 - load)).astype(np.int64)


def likely_states(system: System, kinds: Ints | None = None, rule: KitRule | FollowRule | None = None) -> float:
    """How many states by counts of these `kinds` it takes to evaluate a heuristic, or else to solve, to within a
    factor of ten or so. It takes no time. By default the kinds are `kinds_of` the system and the rule."""
    kinds, leads = kinds_of(system, rule) if kinds is None else kinds, likely_leads(system, rule)
    shapes = states_up_to(kinds, leads)  # of the stock above the scarcest component's
    shapes -= states_up_to(kinds, leads - 1) if shapes < _COUNTLESS else 0
    depth = _rare_queues(system).max()
    if not system.backorders:
        depth = min(depth, (likely_levels(system) if rule is None else rule.levels[:, -1]).max() + 1)
    return shapes * max(1.0, float(depth))


def require_room(system: System, kinds: Ints, rule: KitRule | FollowRule | None, budget: Budget) -> None:
    """Raise `LimitError` at once if the `likely_states` are far too many."""
    if rule is not None:
        require_levels(int(np.abs(rule.levels).max()))
    budget.set_width(int(np.minimum(np.bincount(kinds), likely_leads(system, rule).max() + 1).sum()))
    budget.require(likely_states(system, kinds, rule), doubt=_DOUBT)


def require_levels(levels: int) -> None:
    if levels > MOST_LEVELS:
        raise LimitError(f"the stock spans {levels:,} levels, and work by counts allows {MOST_LEVELS:,}")


def states_up_to(kinds: Ints, levels: Ints) -> float:
    """The number of states by counts from empty up to these levels, which go by component."""
    sizes, tops = np.bincount(kinds).tolist(), levels[first_of_each(kinds)].tolist()
    return float(min(math.prod(math.comb(size + top, top) for size, top in zip(sizes, tops, strict=True)), _COUNTLESS))


def counting_pays(system: System, kinds: Ints, rule: KitRule | FollowRule | None = None) -> bool:
    """Whether it takes many stock vectors to evaluate a heuristic, or else to solve, and far fewer states by counts."""
    if kinds.max() + 1 == len(kinds) or (rule is not None and np.abs(rule.levels).max() > FAR_LEVEL):
        return False
    vectors = likely_states(system, np.arange(len(kinds)), rule)
    if vectors <= (_SMALL_SOLVE if rule is None else _SMALL_EVALUATION):
        return False
    return vectors >= min(_COUNTLESS, _LEAST_SAVING * likely_states(system, kinds, rule))


def _rare_queues(system: System) -> Floats:
    """For each facility on its own, the queue of orders that is too rare to matter."""
    load = np.minimum(system.arrival_rates.sum() / system.production_rates, _FULL_LOAD)
    return np.log(_RARE) / np.log(load)


def numbered(keys: Iterable[Hashable]) -> Ints:
    """Equal numbers for equal keys, from 0 in the order in which they first appear."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)


def _treatment(rule: Rule | None, m: int) -> Sequence[Hashable]:
    """A key for each component, equal for those that can be swapped without changing the rule."""
    if rule is None:
        return [0] * m
    if isinstance(rule, TableRule | ProductTableRule | WaitingTableRule):
        return range(m)
    if isinstance(rule, CountRule):
        return rule.packing.kinds.tolist()
    columns = [rule.levels, rule.first, rule.slope, rule.rationing.T]
    if isinstance(rule, FollowRule):
        columns += [_twins(following(rule)), rule.coordination]
    return [row.tobytes() for row in np.column_stack(columns)]


def _twins(follows: Bools) -> Ints:
    """Equal numbers for components that follow, and are followed by, the same others; and each other or not."""
    apart, together = (
        numbered(row.tobytes() for row in np.hstack([links, links.T]))
        for links in (follows, follows | np.eye(len(follows), dtype=bool))
    )
    return np.where(np.bincount(together)[together] > 1, together, -1 - apart)
