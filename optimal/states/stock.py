"""What follows from net stock: the backlog, the units on hand, and their cost."""

from typing import Any, NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.compiled import holding_rate, inline, kernel
from atolab.model import holding_table, storage_limits


class Means(NamedTuple):
    """A policy's means over time."""

    holding_rate: float
    backlog: Floats  # by class
    stock: Floats  # on hand, by component
    busy: Floats  # the share of time, by facility
    served: Floats  # the share of its units of product that are served from stock, by class
    refused: Floats  # the rest, summed on its own so that a tiny one keeps its digits


def backlog_of(least_stock: Any) -> Any:
    """The orders that wait when the scarcest component has this net stock. Each component has as many units on hand
    on top of its net stock."""
    return np.maximum(0, -least_stock)


compiled_backlog = inline(backlog_of)


def backlogs(states: Ints) -> Ints:
    """The backlog in each row of an array (count, components)."""
    return backlog_of(states.min(axis=1))


def within_storage(system: System, states: Ints) -> Ints:
    """Those states that the storage limits allow. Any columns after the stock are waiting units."""
    stock = states[:, : len(system.components)]
    return states[(stock + backlogs(stock)[:, None] <= storage_limits(system)).all(axis=1)]


def waiting_cost(system: System) -> float:
    """The cost rate of one waiting order."""
    return system.classes[0].shortage_cost if system.backorders else 0.0


def stock_cost_rate(system: System, states: Ints, shares: Floats) -> float:
    """The rate of holding and backorder cost, given the share of time in each state. Lost orders are not in it."""
    holding, backlog, _ = stock_means(states, shares, holding_table(system))
    return holding + backlog * waiting_cost(system)


def holding_rates(on_hand: Ints, holding: Floats) -> Floats:
    """The holding cost rate of each row of an array (count, components); `holding` is the `holding_table`."""
    last, rates = holding.shape[1] - 1, np.zeros(len(on_hand))
    for costs, units in zip(holding, on_hand.T, strict=True):
        rates += costs[np.minimum(units, last)] + np.maximum(units - last, 0) * (costs[-1] - costs[-2])
    return rates


@kernel
def stock_means(states: Ints, shares: Floats, holding: Floats) -> tuple[float, float, Floats]:
    """The mean holding cost rate, backlog, and stock on hand by component."""
    m = states.shape[1]
    cost, waiting, stock = 0.0, 0.0, np.zeros(m)
    for i in range(len(states)):
        least = states[i, 0]
        for k in range(1, m):
            least = min(least, states[i, k])
        backlog = compiled_backlog(least)
        waiting += shares[i] * backlog
        for k in range(m):
            stock[k] += shares[i] * (states[i, k] + backlog)
            cost += shares[i] * holding_rate(holding, k, states[i, k] + backlog)
    return cost, waiting, stock
