"""The kernel for lookup tables on clocks: one event at a time, and interrupted work resumes."""

import math

from atolab.arrays import Floats, Ints
from atolab.compiled import inline, nonallocating_kernel
from sim.engines.compiled.hashed_table import HashedTable, least_stock, look_up
from sim.engines.compiled.plant import Plant, State, span, stream_jump, total_holding_rate, weight
from sim.engines.compiled.variates import EXPONENTIAL, draw
from sim.engines.runs import BACKLOG, EVENTS, HOLDING, SAME_TIME, Totals


@inline
def _switch(plant: Plant, state: State, k: int, now: float) -> None:
    """Start or resume facility `k` if it stands still, and interrupt it otherwise."""
    if state.due[k] < math.inf:
        if state.due[k] - now > SAME_TIME * now:
            state.due[k], state.paused[k] = math.inf, state.due[k] - now
    elif state.paused[k] >= 0:
        state.due[k], state.paused[k] = now + state.paused[k], -1.0
    else:
        state.due[k] = now + draw(plant.work, state.streams, k)


@nonallocating_kernel
def run_table_rule(
    table: HashedTable,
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
    queue = state.queue
    order, completions, holding, waiting = 0, 0, 0.0, 0.0
    while True:
        slot, running = look_up(table, stock)
        least, count = least_stock(stock), 0
        for k in range(m):
            queue[count] = k
            count += (running >> k & 1) ^ (due[k] < math.inf)
        for i in range(count):
            _switch(plant, state, queue[i], now)

        first, soonest = 0, due[0]
        for k in range(1, m):
            first = k if due[k] < soonest else first
            soonest = min(soonest, due[k])
        stop = times[order] if order < len(times) else until
        end, backlog = min(soonest, stop), max(0, -least)
        length = span(plant.discount, now, end)
        waiting += backlog * length
        if plant.convex:
            holding += total_holding_rate(plant.holding, stock, backlog) * length
        for k in range(m):
            totals.stock[k] += (stock[k] + backlog) * length
            totals.busy[k] += (running >> k & 1) * length

        now = end
        if soonest <= stop:
            stock[first] += 1
            due[first] = math.inf
            completions += 1
        elif order < len(times):
            served = (least >= 1) & (plant.backorders | table.service[slot, classes[order]])
            worth, jump = weight(plant.discount, now), stream_jump(seen + order)
            totals.arrived[classes[order]] += worth
            totals.served[classes[order]] += worth * served
            for k in range(m):
                stock[k] -= served | plant.backorders
                state.streams[k] = state.keys[k] + jump
                if plant.work.kind[k] == EXPONENTIAL:
                    due[k], state.paused[k] = math.inf, -1.0
            order += 1
        else:
            break
    totals.overall[EVENTS] += order + completions
    totals.overall[HOLDING] += holding
    totals.overall[BACKLOG] += waiting
