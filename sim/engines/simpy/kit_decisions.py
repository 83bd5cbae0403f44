"""The same as `decisions` for the paper's model, where a policy is shown the net stock alone.

The two quicker controllers are for base-stock curves, and no other kind of rule gets them.
"""

import itertools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial

from atolab import Policy, System
from atolab.model import UNLIMITED, storage_limits
from atolab.policy import ask_production, ask_service, policy_for, rule_for
from atolab.rules import NO_OTHERS, FollowRule, KitRule, base_stock_level, followed_kits
from sim.engines.simpy.decisions import memory_for
from sim.engines.stock import backlog_at, two_least

Observation = tuple[int, ...]
"""All that a policy is shown: the net stock by component."""

_FEW_COMPONENTS = 3
"""With so few, whole states come back often, and remembering them is the faster way for any policy."""


class Controller(ABC):
    """Decides for one run, whose `stock` it reads. `running` is the decision in force for each facility."""

    def __init__(self, policy: Policy, stock: list[int]) -> None:
        self._policy, self._stock = policy, stock
        self.running: Sequence[bool] = (False,) * len(stock)

    def observe(self) -> Observation:
        return tuple(self._stock)

    def serves(self, customer_class: int) -> bool:
        """Whether the policy serves an order of this class now."""
        return ask_service(self._policy, self.observe(), customer_class)

    @abstractmethod
    def review(self, made: int | None = None) -> Sequence[int]:
        """Decide again, and return the facilities for which the decision has changed.

        `made` names a component if the only change since the last call is one more unit of it.
        """


def _changes(before: Sequence[bool], after: Sequence[bool]) -> list[int]:
    return list(itertools.compress(itertools.count(), map(operator.is_not, before, after)))


class _AskingController(Controller):
    """For any policy."""

    def __init__(
        self,
        policy: Policy,
        ask: Callable[[Observation], tuple[bool, ...]],
        changes: Callable[..., list[int]],
        stock: list[int],
    ) -> None:
        super().__init__(policy, stock)
        self._ask, self._changes = ask, changes

    def review(self, made: int | None = None) -> Sequence[int]:
        before, self.running = self.running, self._ask(self.observe())
        return () if before == self.running else self._changes(before, self.running)


class _KitController(Controller):
    """For a `KitRule`. With many components a state seldom comes back, but the levels at its least stock do."""

    running: list[bool]

    def __init__(self, policy: Policy, levels_at: Callable[[int], list[int]], stock: list[int]) -> None:
        super().__init__(policy, stock)
        self._levels_at = levels_at
        self._levels: list[int] = []
        self._kits = 0  # the most kits that any level in force depends on

    def review(self, made: int | None = None) -> Sequence[int]:
        stock = self._stock
        if made is not None and stock[made] - 1 > self._kits:
            self.running[made] = runs = stock[made] < self._levels[made]
            return () if runs else (made,)
        self._kits = least = min(stock)
        self._levels = self._levels_at(least)
        before, running, k = self.running, list(map(operator.lt, stock, self._levels)), stock.index(least)
        if not running[k]:  # the one with the least stock may have more kits than the others
            self._kits = two_least(stock)[1]
            running[k] = least < self._levels_at(self._kits)[k]
        self.running = running
        return () if before == running else _changes(before, running)


class _ListController(Controller):
    """For a `FollowRule`. Kits are at least the least stock, so a list is read only where that leaves a doubt.

    `coordinated` has the components with a coordination, each with its own.
    """

    def __init__(
        self,
        policy: Policy,
        levels_at: Callable[[int], list[int]],
        kits_of: Callable[[list[int], int], int],
        storage: list[int],
        coordinated: list[tuple[int, int]],
        stock: list[int],
    ) -> None:
        super().__init__(policy, stock)
        self._levels_at, self._kits_of, self._storage, self._coordinated = levels_at, kits_of, storage, coordinated

    def review(self, made: int | None = None) -> Sequence[int]:
        stock, before, least = self._stock, self.running, min(self._stock)
        highest, backlog = self._levels_at(NO_OTHERS), backlog_at(least)
        self.running = running = list(map(operator.lt, stock, self._levels_at(least)))
        for k, net in enumerate(stock):
            if not running[k] and net < highest[k] and net + backlog < self._storage[k]:
                unfinished = before[k] and k != made  # under base-stock curves a unit is never interrupted
                running[k] = unfinished or net < self._levels_at(self._kits_of(stock, k))[k]
        for k, ahead in self._coordinated:
            running[k] &= stock[k] < least + ahead
        return _changes(before, running)


def controller_factory(system: System, policy: Policy) -> Callable[[list[int]], Controller]:
    """A function from a run's stock to its controller. All runs share what has been remembered."""
    rule, storage = rule_for(system, policy), storage_limits(system).tolist()
    policy = policy_for(system, policy)
    remembered = memory_for(len(storage))
    if len(storage) <= _FEW_COMPONENTS or not isinstance(rule, KitRule | FollowRule):
        limits = [(k, limit) for k, limit in enumerate(storage) if limit < UNLIMITED]
        return partial(_AskingController, policy, remembered(partial(_ask, policy, limits)), remembered(_changes))
    curves = rule.levels.tolist(), rule.first.tolist(), rule.slope.tolist()

    @remembered
    def levels_at(kits: int) -> list[int]:
        """Each component's level at so many kits, within its storage if those are the least stock."""
        return [min(base_stock_level(*curves, k, kits), limit - backlog_at(kits)) for k, limit in enumerate(storage)]

    if isinstance(rule, KitRule):
        return partial(_KitController, policy, levels_at)
    kits_of = partial(followed_kits, rule.offsets.tolist(), rule.followed.tolist())
    coordinated = [(k, ahead) for k, ahead in enumerate(rule.coordination.tolist()) if ahead < NO_OTHERS]
    return partial(_ListController, policy, levels_at, kits_of, storage, coordinated)


def _ask(policy: Policy, limits: list[tuple[int, int]], observation: Observation) -> tuple[bool, ...]:
    """Which facilities run: those that the policy wants, unless their storage is full."""
    running, backlog = list(map(bool, ask_production(policy, observation))), backlog_at(min(observation))
    for k, limit in limits:
        running[k] &= observation[k] + backlog < limit
    return tuple(running)
