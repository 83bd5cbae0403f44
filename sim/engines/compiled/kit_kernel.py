"""The kernel for IBR, CBR and KBR on clocks.

Under a `KitRule` a level never falls as the kits rise, and falls by at most one when an order takes a unit of each
component. So a facility that starts a unit finishes it, and facilities affect each other only when the least stock
rises. Time is cut into phases that end at such a rise or at an order. Within a phase each facility advances on its own
clock, with no event queue. There are about two phases per order, so the work per completion does not grow with the
number of components.
"""

import math

from atolab.arrays import Floats, Ints
from atolab.compiled import base_stock_level, holding_rate, inline, nonallocating_kernel
from atolab.rules import NO_OTHERS, KitRule
from sim.engines.compiled.plant import Plant, State, span, stream_jump, total_holding_rate, weight
from sim.engines.compiled.variates import EXPONENTIAL, draw
from sim.engines.runs import BACKLOG, EVENTS, HOLDING, Totals


@inline
def flat_from(rule: KitRule, backorders: bool) -> int:
    """The least stock from which a further rise changes neither a level nor the backlog."""
    flat = 0 if backorders else -NO_OTHERS
    for k in range(len(rule.first)):
        if rule.slope[k] == 1 or rule.levels[k, 0] != rule.levels[k, -1]:
            flat = max(flat, rule.first[k] + rule.levels.shape[1] - 1)
    return flat


@inline
def _two_least(stock: Ints) -> tuple[int, int]:
    least = second = NO_OTHERS
    for k in range(len(stock)):
        second = min(second, max(least, stock[k]))
        least = min(least, stock[k])
    return least, second


@inline
def _next_rise(stock: Ints, due: Floats, least: int, second: int) -> float:
    """When the least stock rises; or, if a facility at that level stands still, the least stock of the others."""
    rise = -1.0
    for k in range(len(stock)):
        rise = max(rise, due[k] if stock[k] == least else -1.0)
    if rise == math.inf and len(stock) > 1:
        rise, skipped = -1.0, False
        for k in range(len(stock)):
            if not skipped and stock[k] == least and due[k] == math.inf:
                skipped = True
            elif stock[k] == second:
                rise = max(rise, due[k])
    return rise


@inline
def _take_order(rule: KitRule, plant: Plant, state: State, customer_class: int, number: int) -> bool:
    """Return whether the order is served at once."""
    served = True
    for k in range(len(state.stock)):
        served &= state.stock[k] >= rule.rationing[customer_class, k]
    taken, jump = served | plant.backorders, stream_jump(number)
    for k in range(len(state.stock)):
        state.stock[k] -= taken
        state.streams[k] = state.keys[k] + jump
        state.due[k] = math.inf if plant.work.kind[k] == EXPONENTIAL else state.due[k]
    return served


@nonallocating_kernel
def run_kit_rule(
    rule: KitRule,
    plant: Plant,
    state: State,
    totals: Totals,
    times: Floats,
    classes: Ints,
    seen: int,
    now: float,
    until: float,
) -> None:
    """Run from `now` to `until` through the given orders, which follow `seen` earlier ones, and add to `totals`."""
    stock, due, m = state.stock, state.due, len(state.stock)
    level, queue = state.level, state.queue
    flat = flat_from(rule, plant.backorders)
    order, completions, holding, waiting = 0, 0, 0.0, 0.0
    while True:
        least, second = _two_least(stock)
        backlog, count = max(0, -least), 0
        for k in range(m):
            kits = second if stock[k] == least else least
            level[k] = min(base_stock_level(rule.levels, rule.first, rule.slope, k, kits), plant.storage[k] - backlog)
            queue[count] = k
            count += (due[k] == math.inf) & (stock[k] < level[k])
        for i in range(count):
            due[queue[i]] = now + draw(plant.work, state.streams, queue[i])

        stop = times[order] if order < len(times) else until
        rise = _next_rise(stock, due, least, second) if least < flat else math.inf
        end = min(rise, stop)
        length, count = span(plant.discount, now, end), 0
        waiting += backlog * length
        if plant.convex:
            holding += total_holding_rate(plant.holding, stock, backlog) * length
        for k in range(m):
            totals.stock[k] += (stock[k] + backlog) * length
            totals.busy[k] += (due[k] < math.inf) * length
            queue[count] = k
            count += due[k] <= end

        while count:
            finishing, count = count, 0
            completions += finishing
            for i in range(finishing):
                k = queue[i]
                rest = span(plant.discount, due[k], end)
                stock[k] += 1
                totals.stock[k] += rest
                if plant.convex:
                    held = stock[k] + backlog
                    holding += (holding_rate(plant.holding, k, held) - holding_rate(plant.holding, k, held - 1)) * rest
                if stock[k] < level[k]:
                    due[k] += draw(plant.work, state.streams, k)
                else:
                    due[k] = math.inf
                    totals.busy[k] -= rest
                queue[count] = k
                count += due[k] <= end

        now = end
        if rise > stop:
            if order == len(times):
                break
            worth = weight(plant.discount, now)
            totals.arrived[classes[order]] += worth
            totals.served[classes[order]] += worth * _take_order(rule, plant, state, classes[order], seen + order)
            order += 1
    totals.overall[EVENTS] += order + completions
    totals.overall[HOLDING] += holding
    totals.overall[BACKLOG] += waiting
