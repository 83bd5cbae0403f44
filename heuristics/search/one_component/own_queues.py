"""Each component as a make-to-stock queue of its own, which can be solved outright.

The component bears a `share` of the shortage cost, and sees orders at `pace` times their rate. Where shortages are
rare, components seldom run short together, and with the whole shortage cost these queues are nearly exact.

Other times than exponential ones are stood in for by the M/M/1 queue whose length has the same geometric tail.
"""

import math

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.checks import LARGEST_LEVEL
from atolab.compiled import holding_rate, kernel
from atolab.demand import dispersions, slowest_of_others
from atolab.model import holding_table, storage_limits

SLACK = 1e-4  # of the cost: an overloaded queue gains next to nothing from ever higher levels, so the least one counts
STEEPEST = 40.0  # a decay at which a second unit is never needed
_HALVINGS = 100  # of a bisection, which takes any interval down to rounding


def tail_decays(system: System, demand: Floats | float) -> Floats:
    """For each facility under this `demand`, the logarithm of the factor by which each further unit of shortfall is
    less likely; negative under overload.

    With exponential times this is `log(rate / demand)`. Otherwise it is the Cramér-Lundberg exponent for gamma times
    with the same coefficients of variation. Batches count as irregular arrivals, which is exact if all are alike.
    """
    target = np.log(system.production_rates / demand)
    if system.is_exponential and system.orders_are_kits:
        return target
    from scipy.special import exprel

    making = np.array([component.distribution.variation**2 for component in system.components])
    arriving = np.average([c.distribution.variation**2 for c in system.classes], weights=system.arrival_rates)
    arriving = arriving if system.orders_are_kits else dispersions(system)
    low, high = np.full(len(target), -STEEPEST), np.full(len(target), STEEPEST)
    for _ in range(_HALVINGS):
        decay = (low + high) / 2
        too_steep = np.log(exprel(decay * arriving)) - np.log(exprel(-decay * making)) > target
        low, high = np.where(too_steep, low, decay), np.where(too_steep, decay, high)
    return decay


def own_optima(system: System, share: float, pace: float) -> tuple[Ints, Ints]:
    """Each queue's best base stock (components,), and its best rationing levels (classes, components)."""
    holding, highest = holding_table(system), np.minimum(storage_limits(system), LARGEST_LEVEL)
    rates, demand = system.production_rates, system.arrival_rates.sum()
    levels, rationing = np.empty(len(rates), np.int64), np.ones((len(system.classes), len(rates)), np.int64)
    if system.backorders:
        # A late component also keeps the others waiting.
        waiting = share * (system.shortage_costs[0] + holding[:, 1].sum() - holding[:, 1])
        _newsvendor_levels(holding, waiting, np.exp(-tail_decays(system, pace * demand)), highest, levels)
        return levels, rationing
    orders = pace * np.minimum(demand, slowest_of_others(rates))
    equivalent_rates = orders * np.exp(tail_decays(system, orders))
    arrivals = np.outer(orders, system.arrival_rates / demand)
    _lost_sales_optima(holding, equivalent_rates, arrivals, share * system.shortage_costs, highest, levels, rationing)
    return levels, rationing


def queue_optimum(holding: Floats, rate: float, arrivals: Floats, costs: Floats, storage: int) -> tuple[int, Ints]:
    """The best base stock and rationing levels of one queue with lost sales. `holding` is a row of `holding_table`."""
    level, rationing = np.empty(1, np.int64), np.ones((len(costs), 1), np.int64)
    highest = np.array([min(storage, LARGEST_LEVEL)], np.int64)
    _lost_sales_optima(holding[None], np.array([rate]), arrivals[None], costs, highest, level, rationing)
    return int(level[0]), rationing[:, 0]


@kernel
def _newsvendor_levels(holding: Floats, waiting: Floats, loads: Floats, highest: Ints, levels: Ints) -> None:
    """Raise each level while the next unit saves more waiting than it costs to hold."""
    for k, load in enumerate(loads):
        level, next_unit, short = 0, (1 - load) * holding[k, 1], load
        while level < highest[k] and next_unit < short * waiting[k]:
            level, short = level + 1, short * load
            step = holding_rate(holding, k, level + 1) - holding_rate(holding, k, level)
            next_unit = load * next_unit + (1 - load) * step
        levels[k] = level


@kernel
def _lost_sales_optima(
    holding: Floats, rates: Floats, arrivals: Floats, costs: Floats, highest: Ints, levels: Ints, rationing: Ints
) -> None:
    """Bisect for the least cost rate at which a queue's optimality equation can be met."""
    for k in range(len(rates)):
        low, high = 0.0, (arrivals[k] * costs).sum()
        for _ in range(_HALVINGS):
            gain = (low + high) / 2
            if _level_for(gain, holding, k, rates[k], arrivals[k], costs, highest[k], rationing) < 0:
                low = gain
            else:
                high = gain
        level = _level_for(high * (1 + SLACK), holding, k, rates[k], arrivals[k], costs, highest[k], rationing)
        levels[k] = max(level, 1)


@kernel
def _level_for(
    gain: float, holding: Floats, k: int, rate: float, arrivals: Floats, costs: Floats, highest: int, rationing: Ints
) -> int:
    """The base stock of a policy that costs at most `gain`, with its levels in `rationing`; -1 if there is none.

    With `worth(x)` for the value of one more unit at stock `x`, the equation is
    `gain = holding(x) + sum(arrivals * min(costs, worth(x - 1))) - rate * max(0, worth(x))`.
    """
    worth = math.inf
    for stock in range(highest + 1):
        before, worth = worth, holding_rate(holding, k, stock) - gain
        for i in range(len(costs)):
            worth += arrivals[i] * min(costs[i], before)
            if costs[i] < before:
                rationing[i, k] = stock + 1
        worth /= rate
        if worth <= 0:
            return stock
        if worth >= before:  # holding costs are convex, so it would go on rising
            break
    return -1
