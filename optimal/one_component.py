"""Base stocks from each component's own queue in closed form, as first guesses.

A component bears a `share` of the shortage cost.
"""

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints

_HIGHEST = 400  # a guess need go no higher


def typical_holding(system: System) -> Floats:
    """One positive holding cost for each component: that of its third unit, as base stocks are seldom lower."""
    costs = np.array([component.unit_costs[:3][-1] for component in system.components])
    return np.maximum(costs, 1e-6 * costs.max() or 1e-30)


def backorder_levels(system: System, share: float) -> Ints:
    """The newsvendor level of a make-to-stock M/M/1 queue; a late component also keeps the others waiting."""
    holding, load = typical_holding(system), system.arrival_rates[0] / system.production_rates
    waiting = share * (system.shortage_costs[0] + holding.sum() - holding)
    return np.floor(np.log(holding / (holding + waiting)) / np.log(load)).astype(np.int64)


def lost_sales_levels(system: System, share: float, slack: float = 1e-4) -> Ints:
    """The best level of an M/M/1/s queue, whose orders are those that the slowest other facility lets through.

    The least level within `slack` of the best cost counts.
    """
    rates, demand = system.production_rates, system.arrival_rates.sum()
    slowest = np.sort(np.append(rates, np.inf))[:2]
    orders = np.minimum(demand, np.where(rates == slowest[0], slowest[1], slowest[0]))
    stock = np.arange(_HIGHEST + 1)
    log_weights = np.log(rates / orders)[:, None] * stock
    log_total = np.logaddexp.accumulate(log_weights, axis=1)[:, 1:]
    mean = np.exp(np.logaddexp.accumulate(log_weights[:, 1:] + np.log(stock[1:]), axis=1) - log_total)
    lost = share * orders * (system.arrival_rates * system.shortage_costs).sum() / demand
    cost = typical_holding(system)[:, None] * mean + lost[:, None] * np.exp(-log_total)
    return 1 + (cost <= cost.min(axis=1, keepdims=True) * (1 + slack)).argmax(axis=1)
