"""What a search must know of a system beyond the paper's."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atolab import System
from atolab.arrays import Bools, Ints
from atolab.compiled import mean_kits, nonallocating_kernel
from atolab.features import several_wait
from atolab.policy import dearest_first
from atolab.product_rules import usage_of
from atolab.rules import Usage


@dataclass(frozen=True, eq=False)
class Products:
    parts: Ints  # (classes, components)
    usage: Usage
    priority: tuple[int, ...]  # by default; empty if the oldest order goes first
    backorders: bool

    @classmethod
    def of(cls, system: System, rationing: bool = True) -> "Products":
        priority = () if oldest_first(system, rationing) else tuple(dearest_first(system))
        return cls(system.parts, usage_of(system), priority, system.backorders)

    @cached_property
    def partners(self) -> Bools:
        """(components, components): whether two different ones are in some product together."""
        takes = (self.parts > 0).astype(np.float32)
        return (takes.T @ takes > 0) & ~np.eye(takes.shape[1], dtype=bool)

    def among_partners(self, follows: Bools) -> Bools | None:
        """Lists of whom to follow in one form: of partners alone, or of all the others where they hold all partners."""
        followed = follows & self.partners
        everyone = (followed == self.partners).all(axis=1)
        return None if everyone.all() else np.where(everyone[:, None], ~np.eye(len(follows), dtype=bool), followed)

    def kits(self, states: Ints, follows: Bools | None = None) -> Ints:
        """Each component's kits in each row of an array (count, components)."""
        kits = np.empty(states.shape, np.int64)
        usage = self.usage if follows is None else self.usage._replace(follows=np.ascontiguousarray(follows))
        _count_kits(usage, np.ascontiguousarray(states, np.int64), kits)
        return kits


def oldest_first(system: System, rationing: bool) -> bool:
    """Whether a search is for first come, first served: without rationing, no waiting class has priority either."""
    return not rationing and several_wait(system)


def may_be_rationed(system: System) -> Bools:
    """The classes that compete for a component with one that is dearer, or that takes less of something; or with
    one that has a higher target, or a target for other orders."""
    parts, costs, targets = system.parts, system.shortage_costs, system.target_fill_rates
    if system.orders_are_kits:
        return (costs < costs.max()) | (targets < targets.max())
    found, sizes = [], np.array([orders.mean_order_size for orders in system.classes])
    for i, own in enumerate(parts):
        theirs, protected = parts[:, own > 0], (costs > costs[i]) | (targets > targets[i])
        if targets.any():
            protected |= (targets > 0) & ((parts != own).any(axis=1) | (sizes != sizes[i]))
        found.append((theirs.any(axis=1) & (protected | (theirs < own[own > 0]).any(axis=1))).any())
    return np.array(found)


@nonallocating_kernel
def _count_kits(usage: Usage, states: Ints, kits: Ints) -> None:
    for i in range(len(states)):
        for k in range(states.shape[1]):
            kits[i, k] = mean_kits(usage, states[i], k, True)
