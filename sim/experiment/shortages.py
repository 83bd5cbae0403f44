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

from atolab.arrays import Bools, Floats
from atolab.rules import Rule
from sim.engines.runs import Scenario, Totals, discounted_length
from sim.experiment.bursts import no_limits, proven_limits, queue_bursts, smallest_bursts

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
    unseen_backorders: Floats

    def too_few_for(self, half_width: float, cost: float) -> Bools:
        """The classes whose unseen shortages may cost more than an interval of this half-width allows for."""
        return self.unseen_cost > np.maximum(half_width, _NEGLIGIBLE * cost)


def count_shortages(scenario: Scenario, rule: Rule | None, rows: Floats, horizon: float) -> Shortages:
    """From a row of totals per replication under one policy."""
    system, totals = scenario.system, Totals.of(scenario.system, rows)
    n, length = len(system.classes), discounted_length(scenario.discount or 0.0, 0.0, horizon)
    if not _is_random(scenario):
        return Shortages(np.ones(n), np.zeros(n), np.zeros(n), np.zeros(n))
    replayed = scenario.log is not None
    orders = totals.arrived.mean(axis=0) if replayed else system.unit_rates * length
    if scenario.discount or replayed:  # the queue's long run says nothing of these
        sizes, limits = smallest_bursts(system), no_limits(system)
    else:
        sizes, limits = queue_bursts(system, rule, totals.stock.mean(axis=0) / length), proven_limits(system, rule)

    short = totals.arrived - totals.served
    sufficiency, unseen = _sufficiency_and_unseen(
        short, sizes.orders, limits.orders * orders, ENOUGH_BURSTS_OF_ORDERS, replayed
    )
    unseen = np.minimum(unseen, (orders - short.mean(axis=0)).clip(0))  # no more can be short than were served
    share, backorders = np.divide(unseen, orders, out=np.zeros(n), where=orders > 0), np.zeros(n)
    if system.backorders:
        waited = totals.waiting
        sufficiency, unseen = _sufficiency_and_unseen(
            waited, sizes.waiting, limits.waiting * length, ENOUGH_BURSTS_OF_WAITING, replayed
        )
        backorders = unseen / length
    unseen_cost = system.shortage_costs * unseen / (1 if scenario.discount else horizon)
    return Shortages(sufficiency, unseen_cost, share, backorders)


def _sufficiency_and_unseen(
    seen: Floats, least_sizes: Floats, limits: Floats, enough: int, replayed: bool
) -> tuple[Floats, Floats]:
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
    return drawn_sizes or not all(shape.is_constant for shape in shapes)
