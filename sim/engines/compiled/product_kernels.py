"""The kernels for general systems: one on clocks, and one on the uniformized chain for made parts under lost sales.

Neither goes through all the components or classes for an event. An order's work grows with the parts in its product
and, under CBR and KBR, with the products that these are in. A delivery's grows with the classes that take the part.

`product_decisions` has the helpers that each kind of rule brings, `supply` how parts come, and `inventory` the totals.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.compiled import inline, nonallocating_kernel, subroutine
from atolab.demand import Demand, cumulative_size_shares
from atolab.pending import Pending, enlist
from atolab.rules import NOBODY, ProductRule
from sim.engines.compiled.inventory import Inventory, change_on_hand, change_waiting, close_totals
from sim.engines.compiled.product_decisions import (
    Curves,
    curves_affected,
    curves_fill,
    curves_run,
    curves_serve,
    curves_serve_at_once,
    curves_unblock,
    curves_want,
)
from sim.engines.compiled.product_table import (
    ProductTable,
    table_affected,
    table_fills,
    table_runs,
    table_serves,
    table_unblocks,
    table_wants,
)
from sim.engines.compiled.queues import append, pop_first, reserve
from sim.engines.compiled.state import Parameters, State, Stretch, discounted_length, jump_for, realign_stream
from sim.engines.compiled.supply import MADE, Supply, catch_up, next_receipt, purchase, receive, run_facility, set_alarm
from sim.engines.compiled.variates import uniform_at
from sim.engines.compiled.waiting_table import (
    WaitingTable,
    waiting_affected,
    waiting_fills,
    waiting_serves,
    waiting_unblocks,
    waiting_wants,
)
from sim.engines.runs import EVENTS, SAME_TIME, Orders, Totals


class Sizes(NamedTuple):
    """Where the sizes of orders come from."""

    logged: Ints  # by order; empty if they are drawn
    cumulative: Floats  # (types,): the share of a class's orders up to each size

    @classmethod
    def of(cls, system: System, log: Orders | None) -> "Sizes":
        return cls(np.empty(0, np.int64) if log is None else log.sizes, cumulative_size_shares(system))


class Workspace(NamedTuple):
    """Room for the lists of a run on clocks, which are empty between events."""

    parts: Pending
    classes: Pending

    @classmethod
    def of(cls, system: System) -> "Workspace":
        return cls(Pending.of(len(system.components)), Pending.of(len(system.classes)))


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


@subroutine
def _fill(
    demand: Demand,
    params: Parameters,
    inventory: Inventory,
    totals: Totals,
    customer_class: int,
    units: int,
    elapsed: float,
) -> None:
    """Hand over waiting units. If they go by age, they are all of the class's oldest order."""
    change_waiting(inventory, totals, customer_class, -units, elapsed)
    for line in range(demand.starts[customer_class], demand.starts[customer_class + 1]):
        change_on_hand(params, inventory.on_hand, totals, demand.parts[line], -units * demand.quantities[line], elapsed)
    if inventory.by_age:
        orders = inventory.orders
        orders.units[orders.first[customer_class]] -= units
        if orders.units[orders.first[customer_class]] == 0:
            pop_first(orders, customer_class)


@inline
def _run_products(
    want: Callable[..., int],
    serve: Callable[..., int],
    affected: Callable[..., int],
    unblock: Callable[..., int],
    fill: Callable[..., tuple[int, int, int]],
    rule: Any,
    demand: Demand,
    sizes: Sizes,
    room: Workspace,
    inventory: Inventory,
    supply: Supply,
    params: Parameters,
    state: State,
    totals: Totals,
    stretch: Stretch,
) -> tuple[bool, float, int]:
    """Return whether the stretch is finished, rather than a queue full; the time reached; and the orders dealt with."""
    stock, on_hand, on_order, waiting = state.stock, inventory.on_hand, inventory.on_order, inventory.waiting
    now, elapsed, order, receipts, has_room = stretch.begin, 0.0, 0, 0, True
    parts, classes, asked = room.parts, room.classes, 0
    k: Any  # unsigned where it can be, which spares each look-up the test for a negative index
    for k in range(len(stock)):
        asked = enlist(parts, asked, k)
    while True:
        # Decide again for the parts that are listed.
        for place in range(asked):
            k = np.uint32(parts.members[place])
            parts.listed[k] = False
            units = min(want(rule, stock, inventory, k), params.storage[k] - on_hand[k] - on_order[k])
            if supply.source[k] == MADE:
                run_facility(params, state, totals, k, units > 0, now, elapsed)
            elif units > 0:
                has_room &= purchase(params, state, on_order, supply, k, units, now)
            set_alarm(state, on_hand, supply, k)
        if not has_room or (inventory.by_age and not reserve(inventory.orders.room, 1)):
            has_room = False
            break

        soonest, stop = next_receipt(supply), stretch.times[order] if order < len(stretch.times) else stretch.end
        now = min(soonest, stop)
        elapsed = discounted_length(params.discount, stretch.begin, now)
        asked, unblocked, customer_class, unserved, weight = 0, 0, NOBODY, 0, 1.0
        if soonest <= stop + supply.slack:
            # All that comes at this instant is there before anything is decided.
            while next_receipt(supply) <= now * (1 + SAME_TIME) + supply.slack:
                k, units = receive(state, on_order, supply)
                stock[k] += units
                change_on_hand(params, on_hand, totals, k, units, elapsed)
                asked = affected(rule, stock, k, stock[k] - units, parts, enlist(parts, asked, k))
                if params.backorders:
                    unblocked = unblock(rule, inventory, k, units, classes, unblocked)
                receipts += 1
        elif order < len(stretch.times):
            customer_class, number = stretch.classes[order], stretch.earlier + order
            begin, end = np.uint32(demand.starts[customer_class]), np.uint32(demand.starts[customer_class + 1])
            for line in range(begin, end):
                receipts += catch_up(
                    params, state, inventory, supply, totals, np.uint32(demand.parts[line]), stretch.begin, now
                )
            size, jump = _size_of(demand, sizes, state.keys[0], number, customer_class), jump_for(number)
            served = 0 if waiting[customer_class] else serve(rule, demand, on_hand, customer_class, size)
            weight = 1.0 if params.discount == 0 else math.exp(-params.discount * now)
            totals.arrived[customer_class] += weight * size
            totals.served[customer_class] += weight * served
            unserved = (size - served) * params.backorders
            for line in range(begin, end):
                k, quantity = np.uint32(demand.parts[line]), demand.quantities[line]
                realign_stream(params, state, k, jump)  # a bought part whose times are exponential has nothing `due`
                before = stock[k]
                stock[k] = before - (served + unserved) * quantity
                change_on_hand(params, on_hand, totals, k, -served * quantity, elapsed)
                if supply.independent and supply.source[k] == MADE and on_hand[k] == stock[k]:  # off the agenda
                    run_facility(params, state, totals, k, stock[k] < supply.ceilings[k], now, elapsed)
                else:
                    asked = affected(rule, stock, k, before, parts, enlist(parts, asked, k))
            if unserved:
                change_waiting(inventory, totals, customer_class, unserved, elapsed)
                if inventory.by_age:
                    append(inventory.orders, customer_class, float(number), unserved)
                unblocked = unblock(rule, inventory, demand.parts[begin], 0, classes, unblocked)
            order += 1
        else:
            break

        while unblocked:
            filled, units, unblocked = fill(rule, demand, inventory, (customer_class, unserved), classes, unblocked)
            if units:
                _fill(demand, params, inventory, totals, filled, units, elapsed)
                for line in range(demand.starts[filled], demand.starts[filled + 1]):
                    asked = enlist(parts, asked, demand.parts[line])
        if unserved:  # what has been filled of the new order in this instant was served at once
            totals.served[customer_class] += weight * max(0, unserved - waiting[customer_class])

    for k in range(len(stock)):
        if supply.alarms[k] == math.inf:
            receipts += catch_up(params, state, inventory, supply, totals, np.uint32(k), stretch.begin, now)
    close_totals(params, state, inventory, totals, elapsed)
    totals.overall[EVENTS] += order + receipts
    return has_room, now, order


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
    curves: Curves,
    demand: Demand,
    sizes: Sizes,
    room: Workspace,
    inventory: Inventory,
    supply: Supply,
    params: Parameters,
    state: State,
    totals: Totals,
    stretch: Stretch,
) -> tuple[bool, float, int]:
    """Run through a stretch under IBR, CBR or KBR, and add to `totals`."""
    return _run_products(
        curves_want,
        curves_serve_at_once,
        curves_affected,
        curves_unblock,
        curves_fill,
        curves,
        demand,
        sizes,
        room,
        inventory,
        supply,
        params,
        state,
        totals,
        stretch,
    )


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
    inventory: Inventory,
    supply: Supply,
    params: Parameters,
    state: State,
    totals: Totals,
    stretch: Stretch,
) -> tuple[bool, float, int]:
    """Run through a stretch under a lookup table, and add to `totals`."""
    return _run_products(
        table_wants,
        table_serves,
        table_affected,
        table_unblocks,
        table_fills,
        table,
        demand,
        sizes,
        room,
        inventory,
        supply,
        params,
        state,
        totals,
        stretch,
    )


@nonallocating_kernel
def step_product_table(
    table: ProductTable, demand: Demand, params: Parameters, stock: Ints, counts: Totals, steps: Any
) -> None:
    """Take the steps under a lookup table."""
    _step_products(table_runs, table_serves, table, demand, params, stock, counts, steps)


@nonallocating_kernel
def run_waiting_table(
    table: WaitingTable,
    demand: Demand,
    sizes: Sizes,
    room: Workspace,
    inventory: Inventory,
    supply: Supply,
    params: Parameters,
    state: State,
    totals: Totals,
    stretch: Stretch,
) -> tuple[bool, float, int]:
    """Run through a stretch under a lookup table for waiting classes, and add to `totals`."""
    return _run_products(
        waiting_wants,
        waiting_serves,
        waiting_affected,
        waiting_unblocks,
        waiting_fills,
        table,
        demand,
        sizes,
        room,
        inventory,
        supply,
        params,
        state,
        totals,
        stretch,
    )
