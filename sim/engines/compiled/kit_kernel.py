"""The fast path on clocks for IBR, CBR and KBR, where each component follows all the others.

Under a `KitRule` a level never falls as the kits rise, and falls by at most one when an order takes a unit of each
component. So a facility that starts a unit finishes it, and facilities affect each other only when the least stock
rises. Time is cut into phases that end at such a rise or at an order. Within a phase each facility advances on its own
clock, with no event queue. There are about two phases per order, so the work per completion does not grow with the
number of components.
"""

import math

from atolab.arrays import Floats, Ints
from atolab.compiled import holding_rate, inline, nonallocating_kernel
from atolab.rules import KitRule
from sim.engines.compiled.state import (
    Parameters,
    State,
    Stretch,
    count_order,
    discounted_length,
    realign_streams,
    total_holding_rate,
)
from sim.engines.compiled.stock import backlog_at, flat_from, level_at, meets_rationing, two_least
from sim.engines.compiled.variates import draw
from sim.engines.runs import BACKLOG, EVENTS, HOLDING, Totals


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


@nonallocating_kernel
def run_kit_rule(rule: KitRule, params: Parameters, state: State, totals: Totals, stretch: Stretch) -> None:
    """Run through a stretch under IBR, CBR or KBR, and add to `totals`."""
    stock, due, m = state.stock, state.due, len(state.stock)
    level, queue, times, now = state.level, state.queue, stretch.times, stretch.begin
    flat = flat_from(rule, params.backorders)
    order, completions, holding, waiting = 0, 0, 0.0, 0.0
    while True:
        # Start the facilities that are below their levels.
        least, second = two_least(stock)
        backlog, count = backlog_at(least), 0
        for k in range(m):
            kits = second if stock[k] == least else least
            level[k] = min(level_at(rule, k, kits), params.storage[k] - backlog)
            queue[count] = k
            count += (due[k] == math.inf) & (stock[k] < level[k])
        for i in range(count):
            due[queue[i]] = now + draw(params.work, state.streams, queue[i])

        # Find the end of the phase, and count the state as if it stayed until then.
        stop = times[order] if order < len(times) else stretch.end
        rise = _next_rise(stock, due, least, second) if least < flat else math.inf
        end = min(rise, stop)
        length, count = discounted_length(params.discount, now, end), 0
        waiting += backlog * length
        if params.convex:
            holding += total_holding_rate(params.holding, stock, backlog) * length
        for k in range(m):
            totals.stock[k] += (stock[k] + backlog) * length
            totals.busy[k] += (due[k] < math.inf) * length
            queue[count] = k
            count += due[k] <= end

        # Finish the units that are due in the phase, and correct the totals for the time after each.
        while count:
            finishing, count = count, 0
            completions += finishing
            for i in range(finishing):
                k = queue[i]
                rest = discounted_length(params.discount, due[k], end)
                stock[k] += 1
                totals.stock[k] += rest
                if params.convex:
                    held = stock[k] + backlog
                    holding += (
                        holding_rate(params.holding, k, held) - holding_rate(params.holding, k, held - 1)
                    ) * rest
                if stock[k] < level[k]:
                    due[k] += draw(params.work, state.streams, k)
                else:
                    due[k] = math.inf
                    totals.busy[k] -= rest
                queue[count] = k
                count += due[k] <= end

        now = end
        if rise > stop:
            if order == len(times):
                break
            served = meets_rationing(rule, stock, stretch.classes[order])
            count_order(params, totals, now, stretch.classes[order], served)
            for k in range(m):
                stock[k] -= served | params.backorders
            realign_streams(params, state, stretch.earlier + order)
            order += 1
    totals.overall[EVENTS] += order + completions
    totals.overall[HOLDING] += holding
    totals.overall[BACKLOG] += waiting
