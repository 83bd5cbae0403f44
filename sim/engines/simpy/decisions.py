"""A policy's production decisions as the SimPy model needs them: within the storage limits, and remembered."""

import itertools
import operator
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from typing import Protocol

from atolab import Policy, System
from atolab.model import UNLIMITED, storage_limits
from atolab.policy import ask_production, rule_for
from atolab.rules import NO_OTHERS, KitRule, base_stock_level

_REMEMBERED_ENTRIES = 500_000
_FEW_COMPONENTS = 3  # with so few, whole states come back often, and remembering them is the faster way


class Controller(Protocol):
    """Keeps `running`, the decision for each facility, up to date through one run."""

    @property
    def running(self) -> Sequence[bool]: ...

    def review(self, stock: list[int], made: int | None = None) -> Iterable[int]:
        """Decide for this net stock, and return the facilities for which the decision has changed.

        `made` names a component if the only change since the last call is one more unit of it.
        """
        ...


def _changes(before: Sequence[bool], after: Sequence[bool]) -> list[int]:
    return list(itertools.compress(itertools.count(), map(operator.is_not, before, after)))


class _StateController:
    def __init__(
        self, ask: Callable[[tuple[int, ...]], tuple[bool, ...]], changes: Callable[..., list[int]], stock: list[int]
    ) -> None:
        self._ask, self._changes, self.running = ask, changes, ask(tuple(stock))

    def review(self, stock: list[int], made: int | None = None) -> Iterable[int]:
        before, self.running = self.running, self._ask(tuple(stock))
        return () if before == self.running else self._changes(before, self.running)


class _LevelController:
    """For IBR, CBR and KBR. With many components a state seldom comes back, but the levels at its least stock do."""

    def __init__(self, levels_at: Callable[[int], list[int]], stock: list[int]) -> None:
        self._levels_at, self.running = levels_at, [False] * len(stock)
        self._levels: list[int] = []
        self._kits = 0  # the most kits that any level in force depends on
        self.review(stock)

    def review(self, stock: list[int], made: int | None = None) -> Iterable[int]:
        if made is not None and stock[made] - 1 > self._kits:
            self.running[made] = stock[made] < self._levels[made]
            return () if self.running[made] else (made,)
        self._kits = least = min(stock)
        self._levels = self._levels_at(least)
        before, running, k = self.running, list(map(operator.lt, stock, self._levels)), stock.index(least)
        if not running[k]:
            self._kits = min(stock[:k] + stock[k + 1 :], default=NO_OTHERS)
            running[k] = least < self._levels_at(self._kits)[k]
        self.running = running
        return () if before == running else _changes(before, running)


def controllers(system: System, policy: Policy) -> Callable[[list[int]], Controller]:
    """A function from a run's start state to its controller. All runs share what has been remembered."""
    rule, storage = rule_for(system, policy), storage_limits(system).tolist()
    remembered = lru_cache(_REMEMBERED_ENTRIES // (len(storage) + 8))
    if isinstance(rule, KitRule) and len(storage) > _FEW_COMPONENTS:
        curves = rule.levels.tolist(), rule.first.tolist(), rule.slope.tolist()

        def levels_at(kits: int) -> list[int]:
            return [min(base_stock_level(*curves, k, kits), limit + min(0, kits)) for k, limit in enumerate(storage)]

        return partial(_LevelController, remembered(levels_at))
    limited = [(k, limit) for k, limit in enumerate(storage) if limit < UNLIMITED]

    def ask(stock: tuple[int, ...]) -> tuple[bool, ...]:
        running, backlog = list(map(bool, ask_production(policy, stock))), max(0, -min(stock))
        for k, limit in limited:
            running[k] &= stock[k] + backlog < limit
        return tuple(running)

    return partial(_StateController, remembered(ask), remembered(_changes))
