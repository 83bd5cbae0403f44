"""A policy's production decisions as the SimPy model needs them: within the storage limits, and remembered."""

import itertools
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

from atolab import Policy, System
from atolab.model import UNLIMITED, storage_limits
from atolab.policy import ask_production, rule_for
from atolab.rules import NO_OTHERS, KitRule, base_stock_level

_REMEMBERED_ENTRIES = 500_000


class Controller(ABC):
    """Keeps `running`, the decision for each facility, up to date through one run."""

    def __init__(self, stock: list[int]) -> None:
        self.running = self._decide(stock)

    @abstractmethod
    def _decide(self, stock: list[int]) -> list[bool]: ...

    def review(self, stock: list[int]) -> Iterable[int]:
        """Decide for this net stock. Return the facilities for which the decision has changed."""
        before, self.running = self.running, self._decide(stock)
        if before == self.running:
            return ()
        return itertools.compress(itertools.count(), map(operator.is_not, before, self.running))

    def review_completion(self, stock: list[int], k: int) -> Iterable[int]:
        """As `review`, when the only change is one more unit of component `k`."""
        return self.review(stock)


class _StateController(Controller):
    def __init__(self, ask: Callable[[tuple[int, ...]], list[bool]], stock: list[int]) -> None:
        self._ask = ask
        super().__init__(stock)

    def _decide(self, stock: list[int]) -> list[bool]:
        return self._ask(tuple(stock))


class _LevelController(Controller):
    """For IBR, CBR and KBR. With many components a state seldom comes back, but the levels at its least stock do."""

    def __init__(self, levels_at: Callable[[int], list[int]], stock: list[int]) -> None:
        self._levels_at = levels_at
        super().__init__(stock)

    def _decide(self, stock: list[int]) -> list[bool]:
        self._kits = least = min(stock)
        self._levels = self._levels_at(least)
        running, k = list(map(operator.lt, stock, self._levels)), stock.index(least)
        if not running[k]:
            self._kits = min(stock[:k] + stock[k + 1 :], default=NO_OTHERS)
            running[k] = least < self._levels_at(self._kits)[k]
        return running

    def review_completion(self, stock: list[int], k: int) -> Iterable[int]:
        if stock[k] - 1 <= self._kits:  # the unit may have raised the kits that some level depends on
            return self.review(stock)
        if stock[k] < self._levels[k]:
            return ()
        self.running[k] = False
        return (k,)


def controllers(system: System, policy: Policy) -> Callable[[list[int]], Controller]:
    """A function from a run's start state to its controller. All runs share what has been remembered."""
    rule, storage = rule_for(system, policy), storage_limits(system).tolist()
    remembered = lru_cache(_REMEMBERED_ENTRIES // (len(storage) + 8))
    if isinstance(rule, KitRule):
        curves = rule.levels.tolist(), rule.first.tolist(), rule.slope.tolist()

        def levels_at(kits: int) -> list[int]:
            return [min(base_stock_level(*curves, k, kits), limit + min(0, kits)) for k, limit in enumerate(storage)]

        return partial(_LevelController, remembered(levels_at))
    limited = [(k, limit) for k, limit in enumerate(storage) if limit < UNLIMITED]

    def ask(stock: tuple[int, ...]) -> list[bool]:
        running, backlog = list(map(bool, ask_production(policy, stock))), max(0, -min(stock))
        for k, limit in limited:
            running[k] &= stock[k] + backlog < limit
        return running

    return partial(_StateController, remembered(ask))
