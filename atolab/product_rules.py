"""Building the rules of `atolab.rules` for general systems: those beyond the paper's."""

from collections.abc import Sequence

import numpy as np

from atolab.arrays import Bools, Ints
from atolab.demand import by_rows
from atolab.model import System
from atolab.rules import NO_OTHERS, FollowRule, KitRule, ProductRule, Usage, following

_WHOLE_WEIGHT = 720_720  # every number up to 16 divides it, so simple shares are exact


def usage_of(system: System) -> Usage:
    """With each component following all the others."""
    parts = system.parts
    first_uses, users, taken = by_rows(parts.T)
    shares = system.unit_rates[users] * taken / system.demand_rates.repeat(np.diff(first_uses))
    weights = np.maximum(1, np.rint(shares * _WHOLE_WEIGHT)).astype(np.int64)
    return Usage(*by_rows(parts), first_uses, users, taken, weights, np.zeros((0, 0), bool))


def product_rule(usage: Usage, rule: KitRule | FollowRule, priority: Sequence[int], backorders: bool) -> ProductRule:
    """The same parameters, for the products in `usage`. Kits fall below 0 only with `backorders`."""
    levels, first, slope, rationing = rule[:4]
    coordination: Ints = np.full(len(first), NO_OTHERS)
    if isinstance(rule, FollowRule):
        usage, coordination = usage._replace(follows=following(rule)), rule.coordination
    lowest = levels[:, 0] - slope * (NO_OTHERS if backorders else first.clip(0))
    flat = lowest == levels[:, -1]
    independent = bool(flat.all() and coordination.min() == NO_OTHERS)
    return ProductRule(levels, first, slope, rationing, coordination, usage, independent, np.array(priority, np.int64))


def rule_of_group(rule: ProductRule, subsystem: System, members: Ints, classes: Ints) -> ProductRule:
    """The rule for one group on its own; `subsystem` and `classes` are what `restricted` gives for its `members`."""
    follows = rule.usage.follows[np.ix_(members, members)] if len(rule.usage.follows) else rule.usage.follows
    curves = (array[members] for array in (rule.levels, rule.first, rule.slope))
    rationing, usage = rule.rationing[np.ix_(classes, members)], usage_of(subsystem)._replace(follows=follows)
    priority = priority_among(rule.priority, classes)
    return ProductRule._make([*curves, rationing, rule.coordination[members], usage, rule.independent, priority])


def share_a_product(parts: Ints, k: int) -> Bools:
    """The components that are in some product together with `k`, and itself."""
    return np.any(parts[parts[:, k] > 0], axis=0)


def without_partners(parts: Ints) -> Bools:
    """The components that are in no product with another, and so have no kits to follow."""
    takes = parts > 0
    return ~takes[takes.sum(axis=1) > 1].any(axis=0)


def priority_among(priority: Ints, classes: Ints) -> Ints:
    """The order of just these `classes`, which ascend, by their positions among themselves."""
    return classes.searchsorted(priority[np.isin(priority, classes)]).astype(np.int64)


def needed_stock(system: System, rule: KitRule | FollowRule | ProductRule) -> Ints:
    """(classes, components): the stock from which a class is served; 0 for a component that it does not take."""
    parts = system.parts
    return np.where(parts > 0, np.maximum(parts, rule.rationing), 0)
