"""Whether the runs saw enough shortages to price them, and if not, how much they may have missed.

Shortages come in bursts: once a component has run out it is likely to run out again. Student's interval needs a few
dozen independent bursts. With fewer it errs on the cheap side, since a run that misses the large ones has both too low
a mean and too narrow an interval.

The bursts are counted as the shortage seen over the size of one. That size is the variance of the shortage over its
mean, which for independent bursts is their mean size weighted by size. It is taken from the spread between
replications, but a few bursts understate it, so never as less than for a component alone in a make-to-stock queue.
Each component gives its own count, since frequent small bursts of one say nothing about rare large ones of another.

What may have been missed is the rest of the way to the Poisson upper limit of the count. Where the policy's base stocks
prove that a component all but never runs out, that proof caps it.
"""

from typing import NamedTuple

import numpy as np

from atolab import Distribution, System
from atolab.arrays import Bools, Floats, Ints
from atolab.demand import Demand, dispersions
from atolab.rules import NO_OTHERS, FollowRule, KitRule, ProductRule, Rule, base_stock_level
from sim.engines.runs import BACKLOG, Scenario, Totals, discounted_length

ENOUGH_BURSTS_OF_ORDERS = 30
ENOUGH_BURSTS_OF_WAITING = 60
"""From here on Student's interval covers about 93% of the time; `benchmarks.interval_coverage` measures it.

A deep backlog also lasts long, so waiting is more skewed than a count of orders, and needs more."""

_ANOTHER_KIND = 2
"""A component whose bursts are so many times the size of those seen is credited with no more shortage than it can
cause. For any other, the bursts of all components are of one kind, and count together."""

_BIAS_MARGIN = 3
"""A rare shortage is missed run after run, and a bias of a third of the half-width doubles an interval's misses."""

_NEGLIGIBLE = 1e-6
"""A share of the cost that is beyond the tolerance of an exact one too."""


class Shortages(NamedTuple):
    """By class: how the bursts seen compare with enough, and what more there may be, which is 0 if they were enough."""

    sufficiency: Floats  # the bursts as a share of enough; at most 1
    unseen_cost: Floats
    unseen_share: Floats  # of the orders, that are not served at once
    unseen_backorders: float

    def too_few_for(self, half_width: float, cost: float) -> Bools:
        """The classes whose unseen shortages may cost more than an interval of this half-width allows for."""
        return self.unseen_cost > np.maximum(half_width, _NEGLIGIBLE * cost)


def count_shortages(scenario: Scenario, rule: Rule | None, rows: Floats, horizon: float) -> Shortages:
    """From a row of totals per replication under one policy."""
    system, totals = scenario.system, Totals.of(scenario.system, rows)
    n, length = len(system.classes), discounted_length(scenario.discount or 0.0, 0.0, horizon)
    if not _is_random(scenario):
        return Shortages(np.ones(n), np.zeros(n), np.zeros(n), 0.0)
    replayed = scenario.log is not None
    orders = totals.arrived.mean(axis=0) if replayed else system.unit_rates * length
    if scenario.discount or replayed:  # the queue's long run says nothing of these
        sizes, limits = _smallest_bursts(system), _no_limits(system)
    else:
        sizes, limits = _queue_bursts(system, rule, totals.stock.mean(axis=0) / length), _proven_limits(system, rule)

    short = totals.arrived - totals.served
    sufficiency, unseen = _count(short, sizes.orders, limits.orders * orders, ENOUGH_BURSTS_OF_ORDERS, replayed)
    unseen = np.minimum(unseen, (orders - short.mean(axis=0)).clip(0))  # no more can be short than were served
    share, backorders = np.divide(unseen, orders, out=np.zeros(n), where=orders > 0), 0.0
    if system.backorders:
        waited = totals.overall[:, BACKLOG, None]
        sufficiency, unseen = _count(waited, sizes.waiting, limits.waiting * length, ENOUGH_BURSTS_OF_WAITING, replayed)
        backorders = float(unseen[0]) / length
    unseen_cost = system.shortage_costs * unseen / (1 if scenario.discount else horizon)
    return Shortages(sufficiency, unseen_cost, share, backorders)


def _count(seen: Floats, least_sizes: Floats, limits: Floats, enough: int, replayed: bool) -> tuple[Floats, Floats]:
    """By class: the sufficiency for the component that may hide most, and what a replication may have missed.

    `seen` is (replications, classes). The next two are (components, classes), and `limits` are per replication.
    """
    replications, mean = len(seen), seen.mean(axis=0)
    variance = (seen - seen[0]).var(axis=0, ddof=min(1, replications - 1))
    size_seen = variance / np.where(mean > 0, mean, 1)
    sizes = np.maximum(least_sizes, size_seen)
    bursts = replications * np.where(least_sizes > _ANOTHER_KIND * size_seen, np.minimum(mean, limits), mean) / sizes
    certain = replayed & (mean > 0) & (variance == 0)  # the recorded orders alone cause it
    few = (bursts < enough) & ~certain
    # The Poisson upper limit is about 3 for a count of none, and two standard deviations more above any other.
    unseen = np.where(few, (3 + 2 * np.sqrt(bursts)) * sizes / replications, 0)
    most = np.where(few, _BIAS_MARGIN * limits, 0)
    weightiest = np.minimum(unseen, most).argmax(axis=0)
    sufficiency = np.where(few, bursts / enough, 1)[weightiest, range(len(mean))]
    return sufficiency, np.minimum(unseen.max(axis=0), most.sum(axis=0))


def _is_random(scenario: Scenario) -> bool:
    system = scenario.system
    shapes = [c.distribution for c in system.components] + [c.distribution for c in system.classes if not scenario.log]
    drawn_sizes = not scenario.log and any(len(orders.size_shares) > 1 for orders in system.classes)
    return drawn_sizes or any(shape.variation > 0 for shape in shapes)


class _Amounts(NamedTuple):
    """Shortage in its two measures, as arrays (components, classes)."""

    orders: Floats  # units of product not served at once
    waiting: Floats  # the backlog, times time


def _smallest_bursts(system: System) -> _Amounts:
    """One order, which waits for one unit to be made, and counts in full whatever the discount."""
    sizes = [sum(size**2 * share for size, share in c.size_shares.items()) / c.mean_order_size for c in system.classes]
    return _Amounts(np.where(system.parts.T > 0, sizes, 1.0), 1 / system.production_rates[:, None])


def _queue_bursts(system: System, rule: Rule | None, mean_stock: Floats) -> _Amounts:
    """The size of a burst for each component alone: in the M/M/1 queue, scaled for other times as in heavy traffic."""
    if not system.orders_are_kits:
        return _product_bursts(system, rule, mean_stock)
    made, arriving = system.production_rates[:, None], system.arrival_rates
    # A class runs short in the company of those that are served as long as it is.
    rivals = np.array([(levels <= levels[:, None]) @ arriving for levels in _rationing(system, rule).T])
    load = rivals / made
    order_variability = np.average([c.distribution.variation**2 for c in system.classes], weights=arriving)
    variability = (order_variability + np.array([[c.distribution.variation**2] for c in system.components])) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        depth = variability * (1 + load) / abs(1 - load)
    smallest = _smallest_bursts(system)
    if system.backorders:
        # Exact at light load, and in the limit of heavy load with ample stock.
        waiting = 2 * variability**2 * (1 + 5 * load) / (1 - load) ** 3 / made
        waiting *= [[_tail_factor(c.distribution)] for c in system.components]
        return _Amounts(
            np.maximum(smallest.orders, depth * (1 + load) / (1 - load)), np.maximum(smallest.waiting, waiting)
        )
    depth = np.fmin(depth, 1 + 2 * mean_stock[:, None])  # near a load of 1, a burst ends when the stock is full again
    return _Amounts(1 + (depth - 1).clip(0) * arriving / rivals, smallest.waiting)


def _product_bursts(system: System, rule: Rule | None, mean_stock: Floats) -> _Amounts:
    """The same where a component is asked for in batches, and only by some classes."""
    bursts, units, rationing = _smallest_bursts(system), system.unit_rates, _rationing(system, rule)
    variability = (dispersions(system) + [c.distribution.variation**2 for c in system.components]) / 2
    for k, (quantities, made) in enumerate(zip(system.parts.T, system.production_rates, strict=True)):
        users = np.flatnonzero(quantities)
        kept_back = (rationing[users, k] - quantities[users]).clip(0)
        rivals = (kept_back <= kept_back[:, None]) @ (units * quantities)[users]
        with np.errstate(divide="ignore", invalid="ignore"):
            depth = np.fmin(variability[k] * (made + rivals) / abs(made - rivals), 1 + 2 * mean_stock[k])
        bursts.orders[k, users] = np.maximum(bursts.orders[k, users], 1 + (depth - 1) * units[users] / rivals)
    return bursts


def _tail_factor(shape: Distribution) -> float:
    """A single long production time builds a backlog in its square, so a lognormal's heavy tail counts beyond its cv.

    The ratio of a lognormal's successive moments grows by `1 + cv**2` at each step, and a square takes two steps.
    """
    return (1 + shape.variation**2) ** 2 if shape.kind == "lognormal" else 1.0


def _no_limits(system: System) -> _Amounts:
    shape = len(system.components), len(system.classes)
    return _Amounts((system.parts.T > 0).astype(float), np.full(shape, np.inf))


def _proven_limits(system: System, rule: Rule | None) -> _Amounts:
    """Upper limits on the share of orders that each component leaves short, and on its mean backlog.

    With exponential times, a facility that always runs below some level falls no further below it than an M/M/1 queue
    of all the orders is long. With batches of up to `b` units, each further unit of that queue is less likely by the
    `b`th root of the load or more, by Kingman's bound.
    """
    limits = _no_limits(system)
    if not isinstance(rule, KitRule | FollowRule | ProductRule) or not system.is_exponential:
        return limits
    largest = Demand.of(system).largest_sizes
    for k, (load, quantities) in enumerate(zip(system.loads, system.parts.T, strict=True)):
        lowest = _lowest_level(system, rule, k)
        if load < 1 and lowest is not None:
            enough = np.maximum(rule.rationing[:, k], quantities) + (largest - 1) * quantities  # for any whole order
            limits.orders[k] *= load ** ((lowest + 1 - enough).clip(0) / (largest * quantities).max())
            limits.waiting[k] = load ** (max(0, lowest) + 1) / (1 - load) + max(0, -lowest)
    return limits


def _lowest_level(system: System, rule: KitRule | FollowRule | ProductRule, k: int) -> int | None:
    """The net stock below which facility `k` always runs; `None` if it waits for others however deep the backlog."""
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
