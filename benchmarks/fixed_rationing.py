"""The least cost at which fixed rationing levels can meet the targets, whatever is produced: no KBR costs less."""

import itertools
import math

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import bmat, coo_array, identity

from atolab import System
from atolab.arrays import Ints


def least_cost(system: System, most_stock: int, most_level: int) -> float:
    """Over all rationing levels up to `most_level`, for lost sales, one product of one unit of each component, and
    linear holding costs. A unit that no class may take is of no use, so each component has a level of 1."""
    levels = itertools.product(range(1, most_level + 1), repeat=len(system.classes))
    choices = itertools.product([each for each in levels if min(each) == 1], repeat=len(system.components))
    return min(_best_production(system, np.transpose(columns), most_stock) for columns in choices)


def _best_production(system: System, rationing: Ints, most_stock: int) -> float:
    """A linear program in each state's share of time, and the share in which each facility runs there."""
    m = len(system.components)
    states = np.array(list(itertools.product(range(most_stock + 1), repeat=m)))
    count, strides = len(states), (most_stock + 1) ** np.arange(m)[::-1]
    rows = np.arange(count)

    def flow(steps: Ints) -> coo_array:
        return identity(count) - coo_array((np.ones(count), (rows + steps, rows)), (count, count))

    orders, lost = 0 * identity(count), np.zeros((len(system.classes), count))
    for i, each in enumerate(system.classes):
        for size, share in each.size_shares.items():
            served = (states - rationing[i] + 1).min(axis=1).clip(0, size)
            orders = orders + each.arrival_rate * share * flow(-served * strides.sum())
            lost[i] += each.arrival_rate * share * (size - served)
    making = [rate * flow(strides[k] * (states[:, k] < most_stock)) for k, rate in enumerate(system.production_rates)]
    costs = states @ [part.holding_cost for part in system.components] + system.shortage_costs @ lost
    found = linprog(
        np.append(costs, np.zeros(m * count)),
        bmat([[coo_array(lost), None], [bmat([[-identity(count)]] * m), identity(m * count)]]),
        np.append(system.unit_rates * (1 - system.target_fill_rates), np.zeros(m * count)),
        bmat([[orders, *making], [coo_array(np.ones((1, count))), *[None] * m]]),
        np.append(np.zeros(count), 1.0),
    )
    return found.fun if found.success else math.inf
