"""What the general kernel holds and owes, and how that is counted.

Totals are kept lazily: the stock is counted as if it had stood at its last level throughout, and each change corrects
for the time on the other side of it. `elapsed` is always the discounted time since the kernel was called.
"""

from typing import NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.compiled import holding_rate, subroutine
from atolab.state import state_at
from sim.engines.compiled.queues import Queues
from sim.engines.compiled.state import Parameters, State, total_holding_rate
from sim.engines.runs import BACKLOG, HOLDING, Totals


class Inventory(NamedTuple):
    """Beside the net stock, which is in a run's `State`."""

    columns: Ints  # `on_hand` and then `waiting`, which are views of it
    on_hand: Ints  # (components,)
    on_order: Ints  # (components,)
    waiting: Ints  # (classes,), in units of product
    counted_until: Floats  # (classes,): the time elapsed up to which `waiting` is in the totals
    orders: Queues  # by class, the waiting orders stamped with their numbers; kept only if `by_age`
    by_age: bool

    @classmethod
    def of(cls, system: System, start: tuple[int, ...], by_age: bool) -> "Inventory":
        state, m, n = state_at(system, start), len(start), len(system.classes)
        columns = np.array([*state.on_hand, *state.waiting], np.int64)
        return cls(columns, columns[:m], np.zeros(m, np.int64), columns[m:], np.zeros(n), Queues.of(n), by_age)


@subroutine
def change_on_hand(params: Parameters, on_hand: Ints, totals: Totals, k: int, change: int, elapsed: float) -> None:
    before = on_hand[k]
    on_hand[k] = before + change
    totals.stock[k] -= change * elapsed
    if params.convex:
        rise = holding_rate(params.holding, k, before + change) - holding_rate(params.holding, k, before)
        totals.overall[HOLDING] -= rise * elapsed


@subroutine
def change_waiting(inventory: Inventory, totals: Totals, customer_class: int, change: int, elapsed: float) -> None:
    """This total is not corrected after the event, so that it is exactly 0 for a class that never waits."""
    length = elapsed - inventory.counted_until[customer_class]
    totals.overall[BACKLOG + customer_class] += inventory.waiting[customer_class] * length
    inventory.counted_until[customer_class] = elapsed
    inventory.waiting[customer_class] += change


@subroutine
def close_totals(params: Parameters, state: State, inventory: Inventory, totals: Totals, elapsed: float) -> None:
    for k in range(len(state.stock)):
        totals.stock[k] += inventory.on_hand[k] * elapsed
        totals.busy[k] += state.running[k] * elapsed
    for i in range(len(inventory.waiting)):
        totals.overall[BACKLOG + i] += inventory.waiting[i] * (elapsed - inventory.counted_until[i])
        inventory.counted_until[i] = 0.0
    totals.overall[HOLDING] += total_holding_rate(params.holding, inventory.on_hand, 0) * elapsed
