"""What queueing theory says of each component alone: the size of a burst of shortages, and how many it can cause."""

import math
from typing import NamedTuple

import numpy as np

from atolab import Distribution, System
from atolab.arrays import Floats, Ints
from atolab.demand import Demand, dispersions, mean_square_size
from atolab.features import is_basic
from atolab.policy import dearest_first
from atolab.rules import NO_OTHERS, FollowRule, KitRule, ProductRule, Rule, base_stock_level

_RARE = 2.5
"""Standard deviations of a lead time's demand. With less stock, bursts do not grow: a lead time ends them."""
_LEAST_CHANCE = 1e-15
"""No random run proves a fill rate of exactly 1, and this much still shows when it is taken from 1."""


class Amounts(NamedTuple):
    """Shortage in its two measures, as arrays (components, classes)."""

    orders: Floats  # units of product not served at once
    waiting: Floats  # the backlog, times time


def smallest_bursts(system: System) -> Amounts:
    """One order, which waits for one unit to come, and counts in full whatever the discount."""
    sizes = [mean_square_size(orders) / orders.mean_order_size for orders in system.classes]
    orders, leads = np.where(system.parts.T > 0, sizes, 1.0), system.lead_times
    wait = np.where(system.bought, leads / (1 + leads * system.demand_rates), 1 / system.production_rates)
    return Amounts(orders, orders * wait[:, None])


def queue_bursts(system: System, rule: Rule | None, mean_stock: Floats) -> Amounts:
    """The size of a burst for each component alone: in the M/M/1 queue, scaled for other times as in heavy traffic."""
    if not is_basic(system):
        return _general_bursts(system, rule, mean_stock)
    made, arriving = system.production_rates[:, None], system.arrival_rates
    # A class runs short in the company of those that are served as long as it is.
    rivals = np.array([(levels <= levels[:, None]) @ arriving for levels in _rationing(system, rule).T])
    load = rivals / made
    order_variability = np.average([c.distribution.variation**2 for c in system.classes], weights=arriving)
    variability = (order_variability + np.array([[c.distribution.variation**2] for c in system.components])) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = variability * (1 + load) / abs(1 - load)
    smallest = smallest_bursts(system)
    if system.backorders:
        # Exact at light load, and in the limit of heavy load with ample stock.
        waiting = 2 * variability**2 * (1 + 5 * load) / (1 - load) ** 3 / made
        waiting *= [[_tail_factor(c.distribution)] for c in system.components]
        return Amounts(
            np.maximum(smallest.orders, depth * (1 + load) / (1 - load)), np.maximum(smallest.waiting, waiting)
        )
    depth = np.fmin(depth, 1 + 2 * mean_stock[:, None])  # near a load of 1, a burst ends when the stock is full again
    return Amounts(1 + (depth - 1).clip(0) * arriving / rivals, smallest.waiting)


def _general_bursts(system: System, rule: Rule | None, mean_stock: Floats) -> Amounts:
    """The same where a component may be bought, and is asked for in batches, by some classes only."""
    bursts, units, rationing = smallest_bursts(system), system.unit_rates, _rationing(system, rule)
    ranks, demands, dispersion = _ranks(system, rule), system.demand_rates, dispersions(system)
    for k, (part, quantities) in enumerate(zip(system.components, system.parts.T, strict=True)):
        users = np.flatnonzero(quantities)
        asked, kept_back = (units * quantities)[users], (rationing[users, k] - quantities[users]).clip(0)
        rivals, longest_wait = (kept_back <= kept_back[:, None]) @ asked, math.inf
        if part.lead_time:
            # As stock runs out, what is on order comes as if from a facility that is so much faster than demand.
            variability, longest_wait = dispersion[k], part.lead_time * (1 + part.distribution.variation**2)
            spare = max(mean_stock[k], _RARE * math.sqrt(variability * demands[k] * part.lead_time), variability)
            made = demands[k] + spare / part.lead_time
        else:
            variability, made = (dispersion[k] + part.distribution.variation**2) / 2, part.capacity
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = (made + rivals) / abs(made - rivals)
            depth = variability * ratio**2 if system.backorders else np.fmin(variability * ratio, 1 + 2 * mean_stock[k])
        bursts.orders[k, users] = np.maximum(bursts.orders[k, users], 1 + (depth - 1) * units[users] / rivals)
        if system.backorders:
            # The wait in a priority queue, behind the classes that go first and among those that go by age.
            ahead, level = (
                (before(ranks[users], ranks[users, None]) @ asked) / made for before in (np.less, np.less_equal)
            )
            wait = (2 + level) * variability / made / (1 - ahead) / (1 - level)
            wait = np.minimum(longest_wait, wait * _tail_factor(part.distribution))
            bursts.waiting[k, users] = bursts.orders[k, users] * wait
    return bursts


def _ranks(system: System, rule: Rule | None) -> Ints:
    """Each class's place when waiting orders are filled. Where the policy does not show it, the default is assumed."""
    priority = rule.priority if isinstance(rule, ProductRule) else np.array(dearest_first(system))
    return priority.argsort() if len(priority) else np.zeros(len(system.classes), np.int64)


def _tail_factor(shape: Distribution) -> float:
    """A single long production time builds a backlog in its square, so a lognormal's heavy tail counts beyond its cv.

    The ratio of a lognormal's successive moments grows by `1 + cv**2` at each step, and a square takes two steps.
    """
    return (1 + shape.variation**2) ** 2 if shape.kind == "lognormal" else 1.0


def no_limits(system: System) -> Amounts:
    """A component can cause any shortage, for the classes that take it."""
    takes = system.parts.T > 0
    return Amounts(takes.astype(float), np.where(takes, np.inf, 0))


def proven_limits(system: System, rule: Rule | None) -> Amounts:
    """Upper limits on the share of each class's units that each component leaves short, and on their mean backlog.

    They need Poisson orders and exponential production times, and a level below which the part is always replenished.
    A class with units waiting lacks some part, and these are no more than that part's net stock is short of its need.
    """
    limits = no_limits(system)
    shapes = [c.distribution for c in system.classes] + [c.distribution for c in system.components if not c.lead_time]
    if not isinstance(rule, KitRule | FollowRule | ProductRule) or not all(shape.is_exponential for shape in shapes):
        return limits
    levels = [_lowest_level(system, rule, k) for k in range(len(system.components))]
    parts, loads = system.parts.T, system.loads
    covered = np.array([level is not None for level in levels]) & (loads < 1)
    k, user = np.nonzero(parts * covered[:, None])  # each use of a component by a class
    largest, quantity = Demand.of(system).largest_sizes, parts[k, user]
    batch, bought = (parts * largest).max(axis=1)[k], system.bought[k]
    under_way, dispersion = (system.demand_rates * system.lead_times)[k], dispersions(system)[k]

    def tail(units: Ints) -> Floats:
        found = np.empty((2, len(units)))
        found[:, bought] = _on_order_tail(under_way[bought], dispersion[bought], batch[bought], units[bought])
        found[:, ~bought] = _queue_tail(loads[k][~bought], batch[~bought], units[~bought])
        return found

    lowest = np.array([level or 0 for level in levels], np.int64)[k]
    short_from = lowest + 1 - np.maximum(rule.rationing[user, k], quantity)  # units below the level
    limits.orders[k, user] = tail(short_from - (largest[user] - 1) * quantity)[0].clip(_LEAST_CHANCE)
    limits.waiting[k, user] = (tail(short_from.clip(0))[1] + (-short_from).clip(0)) / quantity
    return limits


def _queue_tail(load: Floats, batch: Ints, units: Ints) -> tuple[Floats, Floats]:
    """For the queue of units to make: limits on the chance that it has so many, and on its mean excess over that.

    With batches of up to `b` units, each further unit is less likely by the `b`th root of the load, by Kingman's bound.
    """
    chance, ratio = load ** (units.clip(0) / batch), load ** (1 / batch)
    return chance, chance * ratio / (1 - ratio)


def _on_order_tail(mean: Floats, dispersion: Floats, batch: Ints, units: Ints) -> tuple[Floats, Floats]:
    """The same for the demand of a lead time, by Bennett's inequality. Lead times that vary only make it steadier."""
    variance, excess = mean * dispersion, (units - mean).clip(0)
    tilt = np.log1p(batch * excess / variance) / batch
    chance = np.exp(excess / batch - (variance / batch + excess) * tilt)
    with np.errstate(divide="ignore"):
        return chance, chance / (math.e * tilt)


def _lowest_level(system: System, rule: KitRule | FollowRule | ProductRule, k: int) -> int | None:
    """The net stock below which part `k` is always replenished; `None` if it can wait for others at any depth."""
    if system.backorders and system.components[k].max_stock is not None:
        return None
    if not isinstance(rule, KitRule) and rule.coordination[k] < NO_OTHERS:
        at_no_kits = base_stock_level(rule.levels, rule.first, rule.slope, k, 0)
        return None if system.backorders else min(at_no_kits, rule.coordination[k])
    follows_none = rule.offsets[k] == rule.offsets[k + 1] if isinstance(rule, FollowRule) else len(rule.first) == 1
    if follows_none:
        return rule.levels[k, -1]
    if system.backorders:
        return None if rule.slope[k] == 1 else rule.levels[k, 0]
    return base_stock_level(rule.levels, rule.first, rule.slope, k, 0)


def _rationing(system: System, rule: Rule | None) -> Ints:
    """Levels (classes, components), as far as the policy shows them."""
    if isinstance(rule, KitRule | FollowRule | ProductRule):
        return rule.rationing
    return np.ones((len(system.classes), len(system.components)), np.int64)
