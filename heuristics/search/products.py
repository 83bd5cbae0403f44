"""What a search must know of a system whose orders are not kits."""

from dataclasses import dataclass

import numpy as np

from atolab import System
from atolab.arrays import Bools, Ints
from atolab.compiled import mean_kits, nonallocating_kernel
from atolab.features import is_basic
from atolab.policy import dearest_first
from atolab.product_rules import product_rule, usage_of
from atolab.rules import NO_OTHERS, FollowRule, KitRule, ProductRule, Usage


@dataclass(frozen=True, eq=False)
class Products:
    parts: Ints  # (classes, components)
    usage: Usage
    priority: list[int]
    backorders: bool

    @classmethod
    def of(cls, system: System) -> "Products | None":
        return (
            None if is_basic(system) else cls(system.parts, usage_of(system), dearest_first(system), system.backorders)
        )

    def kits(self, states: Ints) -> Ints:
        """Each component's kits in each row of an array (count, components)."""
        kits = np.empty(states.shape, np.int64)
        _count_kits(self.usage, np.ascontiguousarray(states, np.int64), kits)
        return kits

    def alone(self) -> Bools:
        """The components that are in no product with another, and so have no kits to follow."""
        return self.kits(np.zeros((1, self.parts.shape[1]), np.int64))[0] == NO_OTHERS


def runnable(products: Products | None, rule: KitRule | FollowRule) -> KitRule | FollowRule | ProductRule:
    """A candidate's rule as the solver and the engines take it."""
    return rule if products is None else product_rule(products.usage, rule, products.priority, products.backorders)


def may_be_rationed(system: System) -> Bools:
    """The classes that compete for a component with one that is dearer, or that takes less of something."""
    parts, costs = system.parts, system.shortage_costs
    if system.orders_are_kits:
        return costs < costs.max()
    found = []
    for own, cost in zip(parts, costs, strict=True):
        theirs = parts[:, own > 0]
        found.append((theirs.any(axis=1) & ((costs > cost) | (theirs < own[own > 0]).any(axis=1))).any())
    return np.array(found)


@nonallocating_kernel
def _count_kits(usage: Usage, states: Ints, kits: Ints) -> None:
    for i in range(len(states)):
        for k in range(states.shape[1]):
            kits[i, k] = mean_kits(usage, states[i], k, False)
