"""A control variate from each component's own queue.

For any function `v` of the state, the rate at which `v` is expected to change has a long-run mean of 0, so it may be
added to the cost rate. If `v` is the policy's relative value function, the sum is the same in every state, and one
sample gives the cost. Here `v` is a sum over the components, each as the birth-death chain that it would be alone, at
its highest level and with the whole shortage cost. The better service is, the less often components run short
together, and the nearer that is to the truth. A run then prices shortages that it never sees.

The table holds `v(x) - v(x + 1)`, the worth of one more unit at net stock `x`.
"""

import math

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.compiled import holding_rate, kernel
from atolab.demand import slowest_of_others
from sim.lockstep.kernel import Chain, UnitValues
from sim.lockstep.lanes import Lanes
from sim.lockstep.vectors import LANES, aligned

_DEPTH = 8  # the table reaches down to backlogs that are exp(-8) times as likely as the first


def backlog_depth(system: System) -> int:
    """How far below its levels the table goes."""
    if not system.backorders:
        return 0
    decay = math.log(system.bottleneck.capacity / system.arrival_rates[0])
    return math.ceil(_DEPTH / decay)


def own_queues(system: System, chain: Chain, lanes: Lanes) -> tuple[UnitValues, Ints]:
    """The worth of units, and each queue's mean net stock (components, lanes), which is a good place to start a run."""
    top = lanes.levels[:, -1].astype(np.int64)
    floor = min(0, int(top.min())) - backlog_depth(system)
    table, mean = np.zeros((len(top), max(0, int(top.max())) - floor + 1, LANES)), np.empty(top.shape)
    pace = np.minimum(1, slowest_of_others(chain.production_rates) / chain.arrival_rates.sum())
    _solve_queues(chain, lanes, pace, floor, table, mean)
    return UnitValues(aligned(table), floor), mean.round().astype(np.int64)


@kernel
def _solve_queues(chain: Chain, lanes: Lanes, pace: Floats, floor: int, table: Floats, mean: Floats) -> None:
    """Each queue's Poisson equation, `gain = cost(x) + down(x) * worth(x - 1) - up * worth(x)`.

    It is solved upwards while the stock tends to rise and downwards where it tends to fall, so errors die out.
    """
    cost, down, weight = np.empty(table.shape[1]), np.empty(table.shape[1]), np.empty(table.shape[1])
    all_holding = chain.holding[:, 1].sum()
    for k in range(len(pace)):
        up, waiting = chain.production_rates[k], chain.shortage_costs[0] + all_holding - chain.holding[k, 1]
        for j in range(LANES):
            count, peak = lanes.levels[k, -1, j] - floor + 1, 0
            for i in range(count):
                stock = floor + i
                cost[i] = holding_rate(chain.holding, k, stock) if stock > 0 else -stock * waiting
                down[i] = 0.0
                for c in range(len(chain.arrival_rates)):
                    if chain.backorders or stock >= lanes.rationing[c, k, j]:
                        down[i] += pace[k] * chain.arrival_rates[c]
                    else:
                        cost[i] += pace[k] * chain.arrival_rates[c] * chain.shortage_costs[c]
                peak = i if down[i] <= up else peak
            weight[peak] = 1.0
            for i in range(peak, 0, -1):
                weight[i - 1] = weight[i] * down[i] / up
            for i in range(peak + 1, count):
                weight[i] = weight[i - 1] * up / down[i]
            total, gain, height = 0.0, 0.0, 0.0
            for i in range(count):
                total, gain, height = total + weight[i], gain + weight[i] * cost[i], height + weight[i] * i
            gain, mean[k, j] = gain / total, floor + height / total
            worth = (cost[0] - gain) / (up - down[0])  # as below the floor, where it hardly changes from unit to unit
            for i in range(peak):
                worth = (cost[i] - gain + down[i] * worth) / up
                table[k, i, j] = worth
            for i in range(count - 1, peak, -1):
                table[k, i - 1, j] = (up * table[k, i, j] + gain - cost[i]) / down[i]
