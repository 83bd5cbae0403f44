"""A policy's decisions as the SimPy model needs them: within the storage limits, and without asking twice.

An answer is remembered under the whole `State` that the policy was shown, and the function that asks has no other way
to a run. IBR, CBR and KBR are read from their arrays instead, since asking goes unit by unit.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any

from atolab import Policy, State, System
from atolab.demand import bills_of
from atolab.model import storage_limits
from atolab.policy import ask_filling, ask_supply, ask_units, dearest_first, policy_for, rule_for
from atolab.rules import NO_OTHERS, ProductRule, Usage, base_stock_level, mean_kits
from sim.engines.simpy.inventory import Inventory

_REMEMBERED_WORDS = 500_000
"""The size of each memory in machine words, which keeps it to megabytes."""
_WORDS_PER_ANSWER = 8
"""What a remembered answer takes beyond a word per number in its state."""


def memory_for(numbers: int) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """A decorator that remembers the latest answers, for states of so many numbers."""
    return lru_cache(_REMEMBERED_WORDS // (numbers + _WORDS_PER_ANSWER))


class Decisions:
    """For any policy. All runs share one of these, and with it what has been remembered."""

    def __init__(self, system: System, policy: Policy) -> None:
        self._policy = policy = policy_for(system, policy)
        remembered = memory_for(4 * len(system.components) + 2 * len(system.classes))
        self._supply: Callable[[State], list[int]] = remembered(partial(ask_supply, system, policy))
        self._filling = remembered(partial(ask_filling, policy, bills_of(system.parts), dearest_first(system)))

    def units_served(self, inventory: Inventory, customer_class: int, size: int) -> int:
        """Under lost sales, how many units of a new order are served."""
        return ask_units(self._policy, inventory.bills[customer_class], tuple(inventory.stock), customer_class, size)

    def next_filled(self, inventory: Inventory, new_order: tuple[int, int] | None) -> tuple[int, int] | None:
        """The class whose oldest order is filled next, if any, and by how many units."""
        customer_class = self._filling(inventory.state(new_order))
        return None if customer_class is None else (customer_class, 1)

    def supply(self, inventory: Inventory) -> Sequence[int]:
        """For each made part whether its facility runs, and for each bought part the units to order."""
        return self._supply(inventory.state())


class _CurveDecisions(Decisions):
    def __init__(self, system: System, rule: ProductRule) -> None:
        self._curves = rule.levels.tolist(), rule.first.tolist(), rule.slope.tolist()
        self._coordination, self._storage = rule.coordination.tolist(), storage_limits(system).tolist()
        self._usage, self._priority = Usage(*(array.tolist() for array in rule.usage)), rule.priority.tolist()
        self._independent, self._kept_back = rule.independent, (rule.rationing - system.parts).clip(0).tolist()

    def units_served(self, inventory: Inventory, customer_class: int, size: int) -> int:
        kept_back, on_hand = self._kept_back[customer_class], inventory.on_hand
        most = min((on_hand[k] - kept_back[k]) // quantity for k, quantity in inventory.bills[customer_class])
        return max(0, min(size, most))

    def next_filled(self, inventory: Inventory, new_order: tuple[int, int] | None) -> tuple[int, int] | None:
        for i in self._priority or inventory.oldest_first():
            if inventory.waiting[i] and (units := self.units_served(inventory, i, inventory.queues[i][0][1])):
                return i, units
        return None

    def supply(self, inventory: Inventory) -> Sequence[int]:
        stock, wanted = inventory.stock, []
        for k, (held, ordered) in enumerate(zip(inventory.on_hand, inventory.on_order, strict=True)):
            level, position = self._curves[0][k][-1], stock[k] + ordered
            if position < level and not self._independent:
                level = base_stock_level(*self._curves, k, mean_kits(self._usage, stock, k, True))
                if self._coordination[k] < NO_OTHERS:
                    level = min(level, mean_kits(self._usage, stock, k, False) + self._coordination[k])
            wanted.append(max(0, min(level - position, self._storage[k] - held - ordered)))
        return wanted


def decisions_for(system: System, policy: Policy) -> Decisions:
    """The quickest that give the policy's own answers."""
    rule = rule_for(system, policy)
    return _CurveDecisions(system, rule) if isinstance(rule, ProductRule) else Decisions(system, policy)
