"""How parts come, in the general kernel: from a facility, or from a supplier after a lead time.

A part's `due` is when its unit in hand is done or, with a constant lead time, when the first batch in its queue comes.
Units whose lead times are drawn can overtake each other, so those of all parts share a heap.

A part is on the `agenda` only while its next unit matters to something else: always if facilities follow each other,
and otherwise while orders wait for it. Any other part is left behind, and catches up when an order asks for it.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import subroutine
from atolab.model import storage_limits
from sim.engines.compiled.agenda import WINNER, new_tree, reschedule
from sim.engines.compiled.inventory import Inventory, change_on_hand
from sim.engines.compiled.queues import TOP, Heap, Queues, append, first_stamp, pop_first, pop_top, push, reserve
from sim.engines.compiled.state import Parameters, State, discounted_length, switch
from sim.engines.compiled.variates import draw_quickly, uniform_at
from sim.engines.runs import OPENING_BATCHES, Scenario, Totals

MADE, QUEUED, OVERTAKING = range(3)


class Supply(NamedTuple):
    """One run's agenda and deliveries."""

    source: Ints  # (components,): MADE, QUEUED or OVERTAKING
    batches: Queues  # by component, stamped with when they come
    units: Heap
    alarms: Floats  # (components,): its `due` if it is on the agenda, or else infinite
    tree: Ints  # the `agenda` of those
    independent: bool
    ceilings: Ints  # (components,): if `independent`, the stock at which a facility stops while nobody waits
    spread_opening: bool  # see `Scenario`
    slack: float  # the same

    @classmethod
    def of(cls, scenario: Scenario, base_stocks: Ints | None, receipt_rates: Floats) -> "Supply":
        """`base_stocks` are given if no part's level depends on another."""
        system, parts, storage = scenario.system, scenario.system.components, storage_limits(scenario.system)
        source = np.where(system.bought, [QUEUED if c.distribution.is_constant else OVERTAKING for c in parts], MADE)
        under_way = receipt_rates * system.lead_times
        return cls(
            source=source.astype(np.int64),
            batches=Queues.of(len(parts), under_way[source == QUEUED].sum()),
            units=Heap.of(under_way[source == OVERTAKING].sum()),
            alarms=np.full(len(parts), np.inf),
            tree=new_tree(len(parts)),
            independent=base_stocks is not None,
            ceilings=storage if base_stocks is None else np.minimum(storage, base_stocks),
            spread_opening=scenario.spread_opening,
            slack=scenario.slack,
        )

    def with_room(self) -> "Supply":
        return self._replace(batches=self.batches.with_room(), units=self.units.with_room())


@subroutine
def run_facility(
    params: Parameters, state: State, totals: Totals, k: int, runs: bool, now: float, elapsed: float
) -> None:
    """Put the decision for a made part in force."""
    totals.busy[k] += (np.int64(state.running[k]) - np.int64(runs)) * elapsed
    state.running[k] = runs
    if runs != (state.due[k] < math.inf):
        if runs and state.paused[k] < 0:
            state.due[k] = now + draw_quickly(params.work, state.streams, k)
        else:
            switch(params, state, k, now)


@subroutine
def purchase(params: Parameters, state: State, on_order: Ints, supply: Supply, k: int, units: int, now: float) -> bool:
    """Order units of a bought part, unless there is no room to note them. Return whether there was."""
    spread = now == 0 and supply.spread_opening and on_order[k] == 0
    if supply.source[k] == OVERTAKING:
        if not reserve(supply.units.room, units):
            return False
        for unit in range(units):
            share = uniform_at(~state.keys[k], unit) if spread else 1.0
            push(supply.units, now + share * draw_quickly(params.work, state.streams, k), k)
    else:
        count = min(units, OPENING_BATCHES) if spread else 1
        if not reserve(supply.batches.room, count):
            return False
        if spread:
            early = 1.0
            for left in range(count, 0, -1):
                early *= uniform_at(~state.keys[k], left) ** (1 / left)  # the largest of so many uniform shares
                size = units * left // count - units * (left - 1) // count
                append(supply.batches, k, (1 - early) * params.work.mean[k], size)
        else:
            append(supply.batches, k, now + params.work.mean[k], units)
        state.due[k] = first_stamp(supply.batches, k)
    on_order[k] += units
    return True


@subroutine
def set_alarm(state: State, on_hand: Ints, supply: Supply, k: int) -> None:
    """Bring the agenda up to date for one part."""
    alarm = state.due[k] if not supply.independent or on_hand[k] > state.stock[k] else math.inf
    if alarm != supply.alarms[k]:
        supply.alarms[k] = alarm
        reschedule(supply.tree, supply.alarms, k)


@subroutine
def next_receipt(supply: Supply) -> float:
    """When the next units on the agenda come."""
    return min(supply.alarms[supply.tree[WINNER]], supply.units.times[TOP])


@subroutine
def receive(state: State, on_order: Ints, supply: Supply) -> tuple[int, int]:
    """Take those units off the agenda, and return their component and their number."""
    k, units = supply.tree[WINNER], 1
    if supply.units.times[TOP] < supply.alarms[k]:
        k = pop_top(supply.units)
        on_order[k] -= 1
        return k, units
    state.due[k] = math.inf
    if supply.source[k] == QUEUED:
        units = pop_first(supply.batches, k)
        on_order[k] -= units
        state.due[k] = first_stamp(supply.batches, k)
    supply.alarms[k] = state.due[k]
    reschedule(supply.tree, supply.alarms, k)
    return k, units


@subroutine
def catch_up(
    params: Parameters,
    state: State,
    inventory: Inventory,
    supply: Supply,
    totals: Totals,
    k: Any,
    begin: float,
    now: float,
) -> int:
    """Take in what has come of a part that is not on the agenda. Return how many completions or deliveries that was."""
    due, events = state.due[k], 0
    while due <= now + supply.slack:
        units, elapsed = 1, discounted_length(params.discount, begin, due)
        if supply.source[k] == QUEUED:
            units = pop_first(supply.batches, k)
            inventory.on_order[k] -= units
            due = first_stamp(supply.batches, k)
        elif state.stock[k] + 1 < supply.ceilings[k]:
            due += draw_quickly(params.work, state.streams, k)
        else:
            due, state.running[k] = math.inf, False
            totals.busy[k] += elapsed
        state.stock[k] += units
        change_on_hand(params, inventory.on_hand, totals, k, units, elapsed)
        events += 1
    state.due[k] = due
    return events
