"""A state as a planner gives it, and what a policy does with the orders there."""

import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from atolab import InputError, Policy, State, System, checks
from atolab.arrays import Ints
from atolab.demand import after_taking, bills_of
from atolab.features import waits_by_class
from atolab.policy import ask_filling, ask_supply, ask_units, dearest_first, policy_for
from atolab.state import Stock, checked_stock, in_order, state_at


def checked_state(
    system: System, stock: Stock, backorders: int | Stock = 0, on_order: Stock | None = None, what: str = "stock"
) -> State:
    """The state that `decide` takes these arguments for. `what` names the stock in messages."""
    levels = checks.wholes(in_order(system, stock, what), what)
    waiting, ordered = _waiting(system, backorders), _on_order(system, on_order)
    if waits_by_class(system):
        held = checked_stock(system, levels, what)
        return State(tuple((held - waiting @ system.parts).tolist()), held, ordered, waiting)
    if any(waiting) and min(levels) != 0:
        raise InputError(
            f"with backorders given, {what} counts units on hand: none is negative, and at least one is 0, "
            "since a complete kit would go to a waiting order at once"
        )
    net = checked_stock(system, [level - waiting[0] for level in levels], what)
    return replace(state_at(system, net), on_order=ordered)


def _counts(given: Any, names: Sequence[str], what: str, kind: str) -> tuple[int, ...]:
    """By name, where one that is left out is 0, or as a list of them all."""
    if hasattr(given, "keys") and all(isinstance(name, str) for name in given.keys()):  # noqa: SIM118 (a Series)
        named = {unicodedata.normalize("NFC", name): count for name, count in given.items()}
        for name in named.keys() - set(names):
            raise InputError(f"{what}: there is no {kind} {checks.shown(name)}; {checks.suggestion(name, names)}")
        return tuple(checks.whole(named.get(name, 0), f"{what} of {name!r}", 0) for name in names)
    counts = checks.wholes(given, what, 0)
    if len(counts) != len(names):
        raise InputError(f"{what} has {len(counts)} entries; give one for each {kind} ({len(names)}), or give names")
    return counts


def _waiting(system: System, backorders: Any) -> tuple[int, ...]:
    names = system.class_names
    if checks.is_list(backorders) or hasattr(backorders, "keys"):
        waiting = _counts(backorders, names, "backorders", "class")
    else:
        waiting = (checks.whole(backorders, "backorders", 0),) * len(names)
        if system.backorders and any(waiting) and len(names) > 1:
            raise InputError(f"several classes can wait, so give the backorders by class, as in {names[0]}=2")
    if any(waiting) and not system.backorders:
        raise InputError("this system has lost sales, so no orders wait; leave out backorders")
    return waiting


def _on_order(system: System, on_order: Stock | None) -> tuple[int, ...]:
    ordered = _counts({} if on_order is None else on_order, system.component_names, "the units on order", "component")
    for component, units in zip(system.components, ordered, strict=True):
        if units and component.lead_time is None:
            raise InputError(f"component {component.name!r} is made, not bought, so none of it can be on order")
    return ordered


def resting_stock(system: System, policy: Policy, most: int) -> Ints:
    """The stock that the policy builds from nothing while no order comes, up to `most` units of each component."""
    stock, policy = np.zeros(len(system.components), np.int64), policy_for(system, policy)
    while True:
        supplied = np.minimum(ask_supply(system, policy, state_at(system, tuple(stock.tolist()))), most - stock)
        if not supplied.any():
            return stock
        stock += supplied


class Server:
    """Asks a policy, as `policy_for` gives it, about the orders in a state."""

    def __init__(self, system: System, policy: Policy) -> None:
        self._policy, self._backorders = policy, system.backorders
        self._bills, self._priority = bills_of(system.parts), dearest_first(system)

    def fill(self, state: State, oldest_first: Sequence[int] | None = None) -> State:
        """The state once the policy has filled all the waiting units that it wants to."""
        while True:
            queued = None if oldest_first is None else tuple(i for i in oldest_first if state.waiting[i])
            seen = replace(state, _oldest_first=queued)
            if (chosen := ask_filling(self._policy, self._bills, self._priority, seen)) is None:
                return seen
            held = after_taking(self._bills[chosen], state.on_hand, 1)
            state = replace(state, on_hand=held, waiting=_changed(state.waiting, chosen, -1))

    def units_served(self, state: State, customer_class: int, size: int) -> int:
        """How many units of an order that comes now are served at once. It does not overtake its own class."""
        bill = self._bills[customer_class]
        if not self._backorders:
            return ask_units(self._policy, bill, state.stock, customer_class, size)
        waiting = _changed(state.waiting, customer_class, size)
        joined = replace(
            state, stock=after_taking(bill, state.stock, size), waiting=waiting, new_order=(customer_class, size)
        )
        youngest_last = sorted(range(len(waiting)), key=lambda i: not state.waiting[i])
        return max(0, size - self.fill(joined, youngest_last).waiting[customer_class])


def _changed(counts: tuple[int, ...], position: int, change: int) -> tuple[int, ...]:
    return (*counts[:position], counts[position] + change, *counts[position + 1 :])
