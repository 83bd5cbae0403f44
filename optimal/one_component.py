"""Base stocks from each component's own queue in closed form, as first guesses.

A component bears a `share` of the shortage cost.
"""

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.checks import SMALLEST
from atolab.demand import dispersions, slowest_of_others

_HIGHEST = 400  # a guess need go no higher
_USUALLY_HIGHEST = 40  # which is tried first, as it takes a fraction of the time
_SLACK, _PRODUCT_SLACK = 1e-4, 1e-3  # of a queue's cost: higher levels that gain less are rarely reached
_NEARLY_FREE = 1e-6  # of the dearest holding cost, in place of one of 0


def typical_holding(system: System) -> Floats:
    """One positive holding cost for each component: that of its third unit, as base stocks are seldom lower."""
    costs = np.array([component.unit_costs[:3][-1] for component in system.components])
    return np.maximum(costs, _NEARLY_FREE * costs.max() or SMALLEST)


def backorder_levels(system: System, share: float) -> Ints:
    """The newsvendor level of a make-to-stock M/M/1 queue; a late component also keeps the others waiting."""
    holding, load = typical_holding(system), system.arrival_rates[0] / system.production_rates
    waiting = share * (system.shortage_costs[0] + holding.sum() - holding)
    return np.floor(np.log(holding / (holding + waiting)) / np.log(load)).astype(np.int64)


def lost_sales_levels(system: System, share: float, slack: float = _SLACK) -> Ints:
    """The best level of an M/M/1/s queue, whose orders are those that the slowest other facility lets through.

    The least level within `slack` of the best cost counts.
    """
    rates, demand = system.production_rates, system.arrival_rates.sum()
    orders = np.minimum(demand, slowest_of_others(rates))
    lost = share * orders * (system.arrival_rates * system.shortage_costs).sum() / demand
    return _queue_levels(system, np.log(rates / orders), lost, slack)


def product_levels(system: System) -> Ints:
    """A guess at the optimal base stocks where orders are not kits.

    Batches are stood in for by single units that come as many times faster, with the same drift and variance. A part
    bears the geometric mean of all of a class's shortage cost and an equal share of it.
    """
    parts, batch = system.parts, (dispersions(system) + 1) / 2
    at_stake = system.unit_rates * system.shortage_costs / np.sqrt(np.count_nonzero(parts, axis=1))
    lost = batch * (at_stake[:, None] * (parts > 0)).sum(axis=0)
    return np.maximum(_queue_levels(system, -np.log(system.loads) / batch, lost, _PRODUCT_SLACK), parts.max(axis=0))


def _queue_levels(system: System, decays: Floats, lost: Floats, slack: float) -> Ints:
    """For queues in which each further unit of stock is `exp(decays)` times as likely, and having none costs `lost`."""
    for highest in (_USUALLY_HIGHEST, _HIGHEST):
        stock = np.arange(highest + 1)
        log_weights = decays[:, None] * stock
        log_total = np.logaddexp.accumulate(log_weights, axis=1)[:, 1:]
        mean = np.exp(np.logaddexp.accumulate(log_weights[:, 1:] + np.log(stock[1:]), axis=1) - log_total)
        cost = typical_holding(system)[:, None] * mean + lost[:, None] * np.exp(-log_total)
        least = cost.min(axis=1, keepdims=True)
        if (cost[:, -1:] > least * (1 + slack)).all():  # each has passed its one minimum
            break
    return 1 + (cost <= least * (1 + slack)).argmax(axis=1)
