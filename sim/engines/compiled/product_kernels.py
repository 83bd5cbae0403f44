"""The kernels for products and order sizes, with lost sales: one on clocks, and one on the uniformized chain.

Neither goes through all the components for an event. Totals are kept lazily: the stock is counted as if it had stood at
its last level throughout, and each change corrects for the time on the other side of it. So an order's work grows with
the parts in its product and, under CBR and KBR, with the products that these are in.

`product_decisions` has the three helpers that each kind of rule brings.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.compiled import holding_rate, inline, nonallocating_kernel
from atolab.demand import Demand
from atolab.rules import ProductRule
from sim.engines.compiled.agenda import WINNER, new_tree, reschedule
from sim.engines.compiled.product_decisions import Pending, curves_affected, curves_run, curves_serve, enlist
from sim.engines.compiled.product_table import ProductTable, table_affected, table_runs, table_serves
from sim.engines.compiled.state import (
    Parameters,
    State,
    Stretch,
    discounted_length,
    jump_for,
    realign_stream,
    switch,
    total_holding_rate,
)
from sim.engines.compiled.variates import uniform_at
from sim.engines.runs import EVENTS, HOLDING, Orders, Totals


class Sizes(NamedTuple):
    """Where the sizes of orders come from."""

    logged: Ints  # by order; empty if they are drawn
    cumulative: Floats  # (types,): the share of a class's orders up to each size

    @classmethod
    def of(cls, system: System, log: Orders | None) -> "Sizes":
        cumulative = np.concatenate([np.cumsum(list(orders.size_shares.values())) for orders in system.classes])
        return cls(np.empty(0, np.int64) if log is None else log.sizes, cumulative)


class Workspace(NamedTuple):
    """Room for one call of a kernel on clocks."""

    tree: Ints  # the `agenda` of the units in hand
    pending: Pending

    @classmethod
    def of(cls, components: int) -> "Workspace":
        return cls(new_tree(components), Pending.of(components))


@inline
def _size_of(demand: Demand, sizes: Sizes, key: Any, order: int, customer_class: int) -> int:
    """The size of the order with this number. All policies see the same."""
    low, high = demand.first_types[customer_class], demand.first_types[customer_class + 1] - 1
    if low < high:
        share = uniform_at(key, order)
        while low < high:
            middle = (low + high) >> 1
            low, high = (low, middle) if share < sizes.cumulative[middle] else (middle + 1, high)
    return sizes.logged[order] if len(sizes.logged) else demand.sizes[low]


@inline
def _run_products(
    runs: Callable[..., bool],
    serves: Callable[..., int],
    affected: Callable[..., int],
    rule: Any,
    demand: Demand,
    sizes: Sizes,
    room: Workspace,
    params: Parameters,
    state: State,
    totals: Totals,
    stretch: Stretch,
) -> None:
    """An event first lists the `touched` facilities, whose clocks it has changed, and then those that it may affect."""
    stock, due, running, pending, m = state.stock, state.due, state.running, room.pending, len(state.stock)
    now, elapsed, order, completions, holding, count = stretch.begin, 0.0, 0, 0, 0.0, 0
    for k in range(m):
        count = enlist(pending, count, k)
    touched = count
    while True:
        for i in range(count):
            k = pending.facilities[i]
            wanted = stock[k] < params.storage[k] and runs(rule, stock, k)
            totals.busy[k] += (np.int64(running[k]) - np.int64(wanted)) * elapsed
            running[k], pending.listed[k] = wanted, False
            switching = wanted != (due[k] < math.inf)
            if switching:
                switch(params, state, k, now)
            if switching or i < touched:
                reschedule(room.tree, due, k)

        first = room.tree[WINNER]
        stop = stretch.times[order] if order < len(stretch.times) else stretch.end
        finished = due[first] <= stop
        now = min(due[first], stop)
        elapsed = discounted_length(params.discount, stretch.begin, now)
        units, begin, end = 0, 0, 1
        if finished:
            due[first], completions = math.inf, completions + 1
            count = enlist(pending, 0, first)
        elif order < len(stretch.times):
            customer_class, number = stretch.classes[order], stretch.earlier + order
            size = _size_of(demand, sizes, state.keys[0], number, customer_class)
            units = serves(rule, demand, stock, customer_class, size)
            weight = 1.0 if params.discount == 0 else math.exp(-params.discount * now)
            totals.arrived[customer_class] += weight * size
            totals.served[customer_class] += weight * units
            begin, end, jump, count = (
                demand.starts[customer_class],
                demand.starts[customer_class + 1],
                jump_for(number),
                0,
            )
            for line in range(begin, end):
                realign_stream(params, state, demand.parts[line], jump)
                count = enlist(pending, count, demand.parts[line])
            order += 1
        else:
            break

        touched = count
        for line in range(begin, end):
            k, change = (first, 1) if finished else (demand.parts[line], -units * demand.quantities[line])
            stock[k] += change
            totals.stock[k] -= change * elapsed
            if params.convex:
                before = holding_rate(params.holding, k, stock[k] - change)
                holding += (before - holding_rate(params.holding, k, stock[k])) * elapsed
            count = affected(rule, stock, k, stock[k] - change, pending, count)

    for k in range(m):
        totals.stock[k] += stock[k] * elapsed
        totals.busy[k] += running[k] * elapsed
    totals.overall[EVENTS] += order + completions
    totals.overall[HOLDING] += holding + total_holding_rate(params.holding, stock, 0) * elapsed


@inline
def _step_products(
    runs: Callable[..., bool],
    serves: Callable[..., int],
    rule: Any,
    demand: Demand,
    params: Parameters,
    stock: Ints,
    counts: Totals,
    steps: Any,
) -> None:
    """As in `step_kernels`, with a source for each type of order, and with the events counted."""
    m, rest, events = len(stock), len(steps), 0
    for k in range(m):
        counts.stock[k] += stock[k] * rest
    for source in steps:
        rest -= 1
        if source < m:
            made = np.int64(runs(rule, stock, source)) & np.int64(stock[source] < params.storage[source])
            stock[source] += made
            counts.stock[source] += made * rest
            counts.busy[source] += made
            events += int(made)
        else:
            customer_class, size = demand.classes[source - m], demand.sizes[source - m]
            units = serves(rule, demand, stock, customer_class, size)
            counts.arrived[customer_class] += size
            counts.served[customer_class] += units
            for line in range(demand.starts[customer_class], demand.starts[customer_class + 1]):
                k, taken = demand.parts[line], units * demand.quantities[line]
                stock[k] -= taken
                counts.stock[k] -= taken * rest
            events += 1
    counts.overall[EVENTS] += events


@nonallocating_kernel
def run_product_rule(
    rule: ProductRule,
    demand: Demand,
    sizes: Sizes,
    room: Workspace,
    params: Parameters,
    state: State,
    totals: Totals,
    stretch: Stretch,
) -> None:
    """Run through a stretch under IBR, CBR or KBR, and add to `totals`."""
    _run_products(curves_run, curves_serve, curves_affected, rule, demand, sizes, room, params, state, totals, stretch)


@nonallocating_kernel
def step_product_rule(
    rule: ProductRule, demand: Demand, params: Parameters, stock: Ints, counts: Totals, steps: Any
) -> None:
    """Take the steps under IBR, CBR or KBR."""
    _step_products(curves_run, curves_serve, rule, demand, params, stock, counts, steps)


@nonallocating_kernel
def run_product_table(
    table: ProductTable,
    demand: Demand,
    sizes: Sizes,
    room: Workspace,
    params: Parameters,
    state: State,
    totals: Totals,
    stretch: Stretch,
) -> None:
    """Run through a stretch under a lookup table, and add to `totals`."""
    _run_products(table_runs, table_serves, table_affected, table, demand, sizes, room, params, state, totals, stretch)


@nonallocating_kernel
def step_product_table(
    table: ProductTable, demand: Demand, params: Parameters, stock: Ints, counts: Totals, steps: Any
) -> None:
    """Take the steps under a lookup table."""
    _step_products(table_runs, table_serves, table, demand, params, stock, counts, steps)
