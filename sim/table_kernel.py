"""The kernel for lookup tables: one event at a time, with the state's decisions found by hashing its code."""

import math
from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import inline, kernel
from atolab.rules import OUTSIDE_BASE_STOCK, Packing, TableRule
from sim.plant import Plant, State, span, stream_jump, total_holding_rate, weight
from sim.runs import BACKLOG, EVENTS, HOLDING, Totals
from sim.variates import EXPONENTIAL, draw, scramble

_EMPTY = -1


class HashedTable(NamedTuple):
    """A `TableRule` under open addressing. A packing has at most 62 components, so a bit for each fits an int64."""

    packing: Packing
    slots: Ints  # (a power of two, 2): a state's code, or _EMPTY, and the bits of the facilities that run
    service: Bools  # (slots, classes)

    @classmethod
    def of(cls, rule: TableRule) -> "HashedTable":
        size = 2 << len(rule.codes).bit_length()
        table = cls(rule.packing, np.full((size, 2), _EMPTY, np.int64), np.ones((size, rule.service.shape[1]), bool))
        _fill(table, rule)
        return table


@inline
def _slot(slots: Ints, code: int) -> int:
    """The slot that holds the code, or else an empty one."""
    slot = int(np.int64(scramble(np.uint64(code)))) & (len(slots) - 1)
    while slots[slot, 0] != code and slots[slot, 0] != _EMPTY:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@kernel
def _fill(table: HashedTable, rule: TableRule) -> None:
    for row in range(len(rule.codes)):
        slot, bits = _slot(table.slots, rule.codes[row]), 0
        for k in range(rule.production.shape[1]):
            bits |= rule.production[row, k] << k
        table.slots[slot, 0], table.slots[slot, 1] = rule.codes[row], bits
        for i in range(rule.service.shape[1]):
            table.service[slot, i] = rule.service[row, i]


@inline
def _decide(table: HashedTable, storage: Ints, stock: Ints) -> tuple[int, int, int]:
    """The state's slot (an empty one serves every class), the bits of the facilities that run, and the least stock."""
    code, outside, least = 0, 0, stock[0]
    for k in range(len(stock)):
        field = stock[k] - table.packing.origin[k]
        outside |= field & ~table.packing.mask[k]
        code += field << table.packing.shift[k]
        least = min(least, stock[k])
    slot = _slot(table.slots, _EMPTY if outside else code)
    bits = table.slots[slot, 1]
    if table.slots[slot, 0] == _EMPTY:
        bits = 0
        for k in range(len(stock)):
            bits |= (stock[k] < OUTSIDE_BASE_STOCK) << k
    for k in range(len(stock)):
        if stock[k] - min(0, least) >= storage[k]:
            bits &= ~(1 << k)
    return slot, bits, least


@inline
def _switch(plant: Plant, state: State, k: int, now: float) -> None:
    """Start or resume facility `k` if it stands still, and interrupt it otherwise."""
    if state.due[k] < math.inf:
        state.due[k], state.paused[k] = math.inf, state.due[k] - now
    elif state.paused[k] >= 0:
        state.due[k], state.paused[k] = now + state.paused[k], -1.0
    else:
        state.due[k] = now + draw(plant.work, state.streams, k)


@kernel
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
    queue = np.empty(m, np.int64)
    order, completions, holding, waiting = 0, 0, 0.0, 0.0
    while True:
        slot, running, least = _decide(table, plant.storage, stock)
        count = 0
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
