"""A policy's production decisions as the SimPy model needs them: within the storage limits, and remembered."""

import operator
from collections.abc import Callable, Iterable
from functools import lru_cache, partial

from atolab import Policy, System
from atolab.model import UNLIMITED, storage_limits
from atolab.policy import ask_production, rule_for
from atolab.rules import NO_OTHERS, KitRule, base_stock_level

Stock = tuple[int, ...]
Decide = Callable[[Stock], tuple[bool, ...]]

_REMEMBERED_ENTRIES = 500_000


def production_decisions(system: System, policy: Policy) -> Decide:
    """A function from net stock to the facilities that run."""
    rule, storage = rule_for(system, policy), storage_limits(system).tolist()
    size = _REMEMBERED_ENTRIES // (len(storage) + 8)
    ask = _by_levels(rule, size) if isinstance(rule, KitRule) else partial(ask_production, policy)
    limited = [(k, limit) for k, limit in enumerate(storage) if limit < UNLIMITED]

    def decide(stock: Stock) -> tuple[bool, ...]:
        running = list(map(bool, ask(stock)))
        if limited:
            backlog = max(0, -min(stock))
            for k, limit in limited:
                running[k] &= stock[k] + backlog < limit
        return tuple(running)

    return lru_cache(size)(decide)


def _by_levels(rule: KitRule, size: int) -> Callable[[Stock], Iterable[bool]]:
    """With many components a state seldom comes back, but the levels at its least stock do."""
    curves = rule.levels.tolist(), rule.first.tolist(), rule.slope.tolist()

    @lru_cache(size)
    def levels(kits: int) -> list[int]:
        return [base_stock_level(*curves, k, kits) for k in range(len(rule.first))]

    def ask(stock: Stock) -> Iterable[bool]:
        least = min(stock)
        running, k = list(map(operator.lt, stock, levels(least))), stock.index(least)
        if not running[k]:
            running[k] = least < levels(min(stock[:k] + stock[k + 1 :], default=NO_OTHERS))[k]
        return running

    return ask
