"""The kernel on clocks for any rule in a basic system: one event at a time, and interrupted work resumes.

A kind of rule brings two helpers, one that decides which facilities run and one that decides whether an order is
served, and a kernel of one line that hands them to `_run_events`. Work per event grows with the number of components.
"""

import math
from collections.abc import Callable
from typing import Any

from atolab.arrays import Ints
from atolab.compiled import inline, nonallocating_kernel
from atolab.rules import NO_OTHERS, FollowRule
from sim.engines.compiled.count_table import CountTable, code_of, row_of, runs_in, serves_in
from sim.engines.compiled.hashed_table import HashedTable, look_up
from sim.engines.compiled.state import (
    Parameters,
    State,
    Stretch,
    count_order,
    discounted_length,
    realign_streams,
    switch,
    total_holding_rate,
)
from sim.engines.compiled.stock import backlog_at, held_back, least_stock, level_at, meets_rationing
from sim.engines.runs import BACKLOG, EVENTS, HOLDING, Totals


@inline
def _run_events(
    decide: Callable[[Any, Parameters, State, int], None],
    serves: Callable[[Any, Ints, int], bool],
    rule: Any,
    params: Parameters,
    state: State,
    totals: Totals,
    stretch: Stretch,
) -> None:
    """`decide` sets `state.running`, given the least stock. `serves` is asked only with lost sales."""
    stock, due, running, queue, m = state.stock, state.due, state.running, state.queue, len(state.stock)
    now, order, completions, holding, waiting = stretch.begin, 0, 0, 0.0, 0.0
    while True:
        least, count = least_stock(stock), 0
        decide(rule, params, state, least)
        for k in range(m):
            queue[count] = k
            count += running[k] ^ (due[k] < math.inf)
        for i in range(count):
            switch(params, state, queue[i], now)

        first, soonest = 0, due[0]
        for k in range(1, m):
            first = k if due[k] < soonest else first
            soonest = min(soonest, due[k])
        stop = stretch.times[order] if order < len(stretch.times) else stretch.end
        end, backlog = min(soonest, stop), backlog_at(least)
        length = discounted_length(params.discount, now, end)
        waiting += backlog * length
        if params.convex:
            holding += total_holding_rate(params.holding, stock, backlog) * length
        for k in range(m):
            totals.stock[k] += (stock[k] + backlog) * length
            totals.busy[k] += running[k] * length

        now = end
        if soonest <= stop:
            stock[first] += 1
            due[first], running[first] = math.inf, False
            completions += 1
        elif order < len(stretch.times):
            served = least >= 1
            if not params.backorders:
                served &= serves(rule, stock, stretch.classes[order])
            count_order(params, totals, now, stretch.classes[order], served)
            for k in range(m):
                stock[k] -= served | params.backorders
            realign_streams(params, state, stretch.earlier + order)
            order += 1
        else:
            break
    totals.overall[EVENTS] += order + completions
    totals.overall[HOLDING] += holding
    totals.overall[BACKLOG] += waiting


@inline
def _decide_by_table(table: HashedTable, params: Parameters, state: State, least: int) -> None:
    bits = look_up(table, state.stock)[1]
    for k in range(len(state.stock)):
        state.running[k] = bits >> k & 1


@inline
def _table_serves(table: HashedTable, stock: Ints, customer_class: int) -> bool:
    return table.service[look_up(table, stock)[0], customer_class]


@nonallocating_kernel
def run_table_rule(table: HashedTable, params: Parameters, state: State, totals: Totals, stretch: Stretch) -> None:
    """Run through a stretch under a lookup table, and add to `totals`."""
    _run_events(_decide_by_table, _table_serves, table, params, state, totals, stretch)


@inline
def _decide_by_counts(table: CountTable, params: Parameters, state: State, least: int) -> None:
    row, backlog = row_of(table, code_of(table, state.stock)), backlog_at(least)
    for k in range(len(state.stock)):
        state.running[k] = runs_in(table, row, k, state.stock[k]) and state.stock[k] + backlog < params.storage[k]


@inline
def _counts_serve(table: CountTable, stock: Ints, customer_class: int) -> bool:
    return serves_in(table, row_of(table, code_of(table, stock)), customer_class)


@nonallocating_kernel
def run_count_rule(table: CountTable, params: Parameters, state: State, totals: Totals, stretch: Stretch) -> None:
    """Run through a stretch under a lookup table by counts, and add to `totals`."""
    _run_events(_decide_by_counts, _counts_serve, table, params, state, totals, stretch)


@inline
def _decide_by_lists(rule: FollowRule, params: Parameters, state: State, least: int) -> None:
    """Under base-stock curves a facility runs until its unit is done (see `kit_kernel`), so only the others are asked.

    A component's kits are at least the least stock, so its list is read only where that would leave it at rest.
    """
    stock, backlog = state.stock, backlog_at(least)
    for k in range(len(stock)):
        ceiling = min(level_at(rule, k, NO_OTHERS), params.storage[k] - backlog, least + rule.coordination[k])
        if not state.running[k] and stock[k] < ceiling:
            state.running[k] = stock[k] < level_at(rule, k, least) or not held_back(rule, stock, state.bookmarks, k)


@nonallocating_kernel
def run_follow_rule(rule: FollowRule, params: Parameters, state: State, totals: Totals, stretch: Stretch) -> None:
    """Run through a stretch under a KBR whose components follow chosen lists, and add to `totals`."""
    _run_events(_decide_by_lists, meets_rationing, rule, params, state, totals, stretch)
