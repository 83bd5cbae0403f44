"""Where the events lead under a built-in policy.

For each state, `after` gets the state in which the system comes to rest after each completion, and then after each type
of order; the state itself for a facility that rests. `at_once` gets the units of each type that are served at once.
"""

from collections.abc import Callable
from typing import Any

from atolab.arrays import Bools, Ints
from atolab.compiled import group_row, inline, next_filled, nonallocating_kernel
from atolab.demand import Demand
from atolab.rules import NOBODY, OUTSIDE_BASE_STOCK, ProductRule, WaitingTableRule
from optimal.states.exploring_kernels import facility_runs


@inline
def _fill(state: Ints, demand: Demand, m: int, cls: int, units: int) -> None:
    state[m + cls] -= units
    for line in range(demand.starts[cls], demand.starts[cls + 1]):
        state[demand.parts[line]] -= units * demand.quantities[line]


@inline
def _fill_by_priority(rule: ProductRule, state: Ints, demand: Demand, m: int, new_class: int, new_size: int) -> None:
    """Filling only lowers the stock, so one pass over the classes is enough."""
    for cls in rule.priority:
        units = state[m + cls]
        for line in range(demand.starts[cls], demand.starts[cls + 1]):
            k, quantity = demand.parts[line], demand.quantities[line]
            spare = state[k] - max(rule.rationing[cls, k], quantity)
            units = min(units, 0 if spare < 0 else spare + 1 if quantity == 1 else spare // quantity + 1)
        _fill(state, demand, m, cls, units)


@inline
def _fill_by_table(rule: WaitingTableRule, state: Ints, demand: Demand, m: int, new_class: int, new_size: int) -> None:
    for group in range(len(rule.table.starts) - 1):
        while True:
            cls = next_filled(rule, group_row(rule.table, state, group), group, state, new_class, new_size)
            if cls == NOBODY:
                break
            _fill(state, demand, m, cls, 1)


@inline
def _net_stock(state: Ints, demand: Demand, net: Ints) -> None:
    m = len(net)
    for k in range(m):
        net[k] = state[k]
    for cls in range(len(state) - m):
        for line in range(demand.starts[cls], demand.starts[cls + 1]):
            net[demand.parts[line]] -= state[m + cls] * demand.quantities[line]


@inline
def _follow_events(
    fill: Callable[..., None], rule: Any, state: Ints, demand: Demand, run: Bools, after: Ints, at_once: Ints
) -> None:
    m = len(run)
    for event in range(len(after)):
        for column in range(len(state)):
            after[event, column] = state[column]
        cls, size = (NOBODY, 0) if event < m else (demand.classes[event - m], demand.sizes[event - m])
        if event >= m or run[event]:
            after[event, event if event < m else m + cls] += max(size, 1)
            fill(rule, after[event], demand, m, cls, size)
        if event >= m:  # the newest units are the last to be filled
            at_once[event - m] = max(0, size - after[event, m + cls])


@nonallocating_kernel
def follow_heuristic(
    states: Ints, rule: ProductRule, demand: Demand, storage: Ints, net: Ints, run: Bools, after: Ints, at_once: Ints
) -> None:
    """`net` is room for one state's net stock."""
    for i in range(len(states)):
        _net_stock(states[i], demand, net)
        for k in range(len(net)):
            run[i, k] = states[i, k] < storage[k] and facility_runs(rule, net, k)
        _follow_events(_fill_by_priority, rule, states[i], demand, run[i], after[i], at_once[i])


@nonallocating_kernel
def follow_table(
    states: Ints,
    rule: WaitingTableRule,
    demand: Demand,
    storage: Ints,
    net: Ints,
    run: Bools,
    after: Ints,
    at_once: Ints,
) -> None:
    """The same for a lookup table."""
    table = rule.table
    for i in range(len(states)):
        _net_stock(states[i], demand, net)
        for group in range(len(table.starts) - 1):
            row = group_row(table, states[i], group)
            for k in range(len(net)):
                if table.groups[k] == group:
                    wanted = table.production[row, k] if row >= 0 else net[k] < OUTSIDE_BASE_STOCK
                    run[i, k] = wanted and states[i, k] < storage[k]
        _follow_events(_fill_by_table, rule, states[i], demand, run[i], after[i], at_once[i])
