"""A policy under search: arrays that are cheap to change, compare and run."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from atolab import System
from atolab.arrays import Bools, Ints
from atolab.checks import LARGEST_LEVEL
from atolab.features import is_basic
from atolab.product_rules import product_rule
from atolab.rules import NO_OTHERS, FollowRule, KitRule, ProductRule
from atolab.ties import surely_keeps_up
from heuristics.parameter_checks import OLDEST_FIRST
from heuristics.policies import CBR, IBR, KBR
from heuristics.search.one_component.scales import scales_of
from heuristics.search.products import Products
from sim.internal import lockstep

UNTIED = 10_000  # a coordination that never binds, unless levels or backlogs run into the thousands
_LOW_LEVELS = UNTIED // 10  # which leaves room for a backlog of 9,000 units
# Lockstep takes no wider coordination, and such levels need a load of 0.999.
_LOW_BASIC_LEVELS = lockstep.LARGEST_LANE_LEVEL + 1
_SHALLOW_BURST = 500  # units missing in a burst of shortages, up to which that backlog is exp(-18) times as likely
_SHALLOW_BASIC_BURST = 1_000  # the same in the paper's model: a load of 0.999, beyond any that lockstep covers
_PRICE_OF_LISTS = 1e-3  # of the cost: what lists of whom to follow must save, to be worth a planner's trouble
_MOST_FLAT_COLUMNS = 5_000  # that a table is given before its curves need them
SPARE_COLUMNS = 2  # at each end of KBR's table, for the curves to grow into


@dataclass(frozen=True, eq=False)
class Candidate:
    """IBR has one column of `levels`. CBR adds `coordination`. KBR has a column per number of kits from `first` on,
    and a `slope` below that.

    In a KBR, `follows[k, j]` says whether component `k` follows `j`; without it each follows all the others. One that
    does not gets at most `most_ahead[k]` units ahead of them, which is KBR's `coordination`.

    Beyond the paper's model, `Neighbourhood.repair` fills in the `products`, by which the kits are then counted.
    Waiting classes are tried in the order of those, unless there is a `priority`.
    """

    levels: Ints  # (components, width)
    rationing: Ints  # (classes, components)
    coordination: Ints | None = None
    slope: Ints | None = None
    first: int = 0
    follows: Bools | None = None  # (components, components)
    most_ahead: Ints | None = None
    products: Products | None = None
    priority: tuple[int, ...] | None = None

    @property
    def top(self) -> Ints:
        """The highest level of each component."""
        return self.levels[:, -1]

    @property
    def order(self) -> tuple[int, ...]:
        """In which waiting classes are tried; empty if the oldest order goes first, or the model is the paper's."""
        return self.priority or (self.products.priority if self.products else ())

    @property
    def most_kits(self) -> Ints:
        """The most kits that each component can see: the least top level of those that it follows."""
        return self.kits(self.top) if self.products is None else np.minimum(self.kits(self.top), self.top.max())

    def kits(self, stock: Ints) -> Ints:
        """Each component's kits in one state."""
        if self.products is not None:
            return self.products.kits(stock[None], self.follows)[0]
        if self.follows is not None:
            return np.where(self.follows, stock, NO_OTHERS).min(axis=1)
        least, second = np.partition(np.append(stock, NO_OTHERS), 1)[:2]
        kits = np.full(len(stock), least)
        kits[stock.argmin()] = second
        return kits

    @cached_property
    def _curves_rule(self) -> KitRule:
        m, tied = len(self.levels), self.coordination
        first = np.full(m, self.first) if tied is None else self.top - tied
        slope = np.full(m, tied is not None) if self.slope is None else self.slope
        return KitRule(
            *(np.ascontiguousarray(array, np.int64) for array in (self.levels, first, slope, self.rationing))
        )

    @cached_property
    def rule(self) -> KitRule | FollowRule:
        """A flat curve does not depend on the kits, so it is no reason for the slower kind of rule."""
        if self.follows is None or not self._has_own_list.any():
            return self._curves_rule
        followed = self.follows & self._curved[:, None]
        offsets = np.append(0, np.count_nonzero(followed, axis=1).cumsum())
        return FollowRule(*self._curves_rule, offsets, np.ascontiguousarray(followed.nonzero()[1]), self._coordination)

    @property
    def runnable(self) -> KitRule | FollowRule | ProductRule:
        """The rule as the solver and the engines take it."""
        products = self.products
        return (
            self.rule if products is None else product_rule(products.usage, self.rule, self.order, products.backorders)
        )

    @cached_property
    def _coordination(self) -> Ints:
        """Only a component that does not follow all the others has one."""
        m = len(self.levels)
        if self.follows is None or self.most_ahead is None:
            return np.full(m, NO_OTHERS)
        tied = (np.count_nonzero(self.follows, axis=1) < m - 1) & (self.most_ahead < UNTIED)
        return np.where(tied, self.most_ahead, NO_OTHERS)

    @property
    def _curved(self) -> Bools:
        return (self.levels[:, 0] != self.top) | (self._curves_rule.slope == 1)

    @cached_property
    def _has_own_list(self) -> Bools:
        """The components for which it matters that they do not follow all the others."""
        m = len(self.levels)
        if self.follows is None:
            return np.zeros(m, bool)
        return self._curved & (np.count_nonzero(self.follows, axis=1) < m - 1) | (self._coordination < NO_OTHERS)

    @property
    def handicap(self) -> float:
        """The share of its cost that judges add to this candidate."""
        return _PRICE_OF_LISTS if self.follows is not None and self._has_own_list.any() else 0.0

    @cached_property
    def key(self) -> bytes:
        """Equal for candidates with equal rules."""
        arrays: list[np.ndarray] = [*self._curves_rule, np.array(self.order)]
        if self.follows is not None and self._has_own_list.any():
            arrays += [np.packbits(self.follows[self._curved]), self._coordination]
        return b"".join(array.tobytes() for array in arrays)

    def levels_at(self, kits: Ints) -> Ints:
        """The levels at these kits, which have a row for each component or one row for all."""
        levels, first, slope, _ = self._curves_rule
        steps = kits - first[:, None]
        columns = np.minimum(np.maximum(steps, 0), levels.shape[1] - 1)
        return levels[np.arange(len(levels))[:, None], columns] + slope[:, None] * np.minimum(steps, 0)

    def differences(self, other: "Candidate") -> tuple[Bools, bytes]:
        """The components for which another candidate of this family decides otherwise, and a name for that change."""
        kits, mine = self._own_parameters
        theirs = other._parameters(kits)
        changed = (mine != theirs).any(axis=1)
        order = b"" if self.order == other.order else np.array([self.order, other.order]).tobytes()
        return changed, changed.tobytes() + mine[changed].tobytes() + theirs[changed].tobytes() + order

    @cached_property
    def _own_parameters(self) -> tuple[Ints, Ints]:
        """The kits that the curves cover, and the `_parameters` there."""
        kits = self.first + np.arange(self.levels.shape[1] + 1)
        return kits, self._parameters(kits)

    def _parameters(self, kits: Ints) -> Ints:
        """A row for each component: its levels at these kits, and all else that decides for it."""
        m, rule = len(self.levels), self._curves_rule
        whom = np.zeros(m, np.int64) if self.follows is None else ~self.follows @ _tags(m) - _tags(m)
        others = (rule.first, rule.slope, whom, self._coordination, rule.rationing.T)
        return np.column_stack([self.levels_at(kits), *others])

    def makes_a_kit(self) -> bool:
        """Under lost sales, whether production from an empty system gets as far as a kit, or ends in a deadlock.

        With products, it must get as far as each one that its top levels allow.
        """
        if self.products is not None:
            return self._makes_every_product(self.products.parts)
        if self.levels[:, 0].min() > 0 and self.coordination is None:
            return True
        stock = np.zeros(len(self.levels), np.int64)
        while stock.min() < 1:
            levels = np.minimum(self.levels_at(self.kits(stock)[:, None])[:, 0], stock.min() + self._coordination)
            before, stock = stock, np.maximum(stock, levels)
            if (stock == before).all():
                return False
        return True

    def _makes_every_product(self, parts: Ints) -> bool:
        assert self.products is not None
        if self.slope is None and self.coordination is None:
            return True
        needed = parts[(parts <= self.top).all(axis=1)].max(axis=0, initial=0)
        if self.slope is not None and (np.minimum(self.levels[:, 0], self._coordination) >= needed).all():
            return True
        stock = np.zeros(len(self.levels), np.int64)
        while (stock < needed).any():
            levels = self.levels_at(self.kits(stock)[:, None])[:, 0]
            before, stock = stock, np.minimum(levels, self.products.kits(stock[None])[0] + self._coordination).clip(0)
            if (stock == before).all():
                return False
        return True

    def with_levels(self, levels: Ints, coordination: Ints | None = None) -> "Candidate":
        """An IBR or CBR that serves the classes as this does."""
        return Candidate(levels[:, None], self.rationing, coordination, priority=self.priority)

    def unrationed(self) -> "Candidate":
        return replace(self, rationing=np.ones_like(self.rationing))

    def following(self, followed: Bools, group: Bools) -> "Candidate":
        """This KBR with a group following others: a row for each component, or one row for all. A member that this
        would leave with none stays as it is."""
        m = len(self.levels)
        others = ~np.eye(m, dtype=bool)
        before, after = others if self.follows is None else self.follows, followed & others
        follows = np.where((group & after.any(axis=1))[:, None], after, before)
        return replace(self, follows=None if (follows == others).all() else follows)

    def with_curves_of(self, other: "Candidate", group: Bools) -> "Candidate":
        """This KBR, with another's curves for a group of components."""
        assert self.slope is not None and other.slope is not None
        theirs = other.levels_at(self.first + np.arange(self.levels.shape[1]))
        levels = np.where(group[:, None], theirs, self.levels)
        return replace(self, levels=levels, slope=np.where(group, other.slope, self.slope))

    def untied(self, low_levels: int) -> int:
        """With backorders, a coordination that never binds at these levels, given the system's `low_levels_of`."""
        return UNTIED if self.top.max() < low_levels else LARGEST_LEVEL

    def as_cbr(self, system: System) -> "Candidate":
        """An IBR as the CBR that acts the same."""
        if self.coordination is not None:
            return self
        loose = self.untied(low_levels_of(system)) if system.backorders else max(1, self.top.max())
        return replace(self, coordination=np.full(len(self.levels), loose))

    def as_kbr(self, depth: int | None, deepest: float = -np.inf) -> "Candidate":
        """The KBR that acts the same, with spare columns at each end.

        With backorders the columns go down to at least `depth` waiting orders; with lost sales it is `None`.
        A coordination of `UNTIED` or more is dropped, unless it binds in a backlog of less than `deepest`.
        """
        _, first, slope, _ = self._curves_rule
        lead = self.top - first
        binds = (lead < UNTIED) | (first > -deepest) & (lead < LARGEST_LEVEL)
        tied = slope * binds * (depth is not None)
        low = 0
        if depth is not None:
            low = int(first.min(where=tied == 1, initial=min(self.first, -depth))) - SPARE_COLUMNS
        highest = min(int(self.top.max()), max(_MOST_FLAT_COLUMNS, int(first.max())))
        high = max(low, highest + SPARE_COLUMNS, self.first + self.levels.shape[1] - 1)
        return replace(self, levels=self.levels_at(np.arange(low, high + 1)), coordination=None, slope=tied, first=low)

    def policy(self) -> IBR | CBR | KBR:
        """The public policy, in its shortest form."""
        binding = (
            self.rationing
            if self.products is None
            else np.where(self.rationing > self.products.parts, self.rationing, 1)
        )
        rationing = binding.tolist() if (binding > 1).any() else None
        priority: tuple[int, ...] | str | None = None
        if self.products is not None and (not self.order or self.order != self.products.priority):
            priority = self.order or OLDEST_FIRST
        if self.coordination is not None:
            return CBR(self.top.tolist(), _one_if_equal(self.coordination), rationing, priority=priority)
        if self.slope is None:
            return IBR(self.top.tolist(), rationing, priority=priority)
        rises = np.diff(self.levels, axis=1)
        skipped = 0
        while self.first + skipped < 0 and skipped < rises.shape[1] and (rises[:, skipped] == self.slope).all():
            skipped += 1
        curves = [row[skipped : max(skipped, row.index(row[-1])) + 1] for row in self.levels.tolist()]
        follows = coordination = None
        if self.follows is not None:
            rows = zip(
                self.follows & (self.products is None or self.products.partners), self._has_own_list, strict=True
            )
            follows = [np.flatnonzero(row).tolist() if listed else None for row, listed in rows]
            coordination = [ahead if ahead < NO_OTHERS else None for ahead in self._coordination.tolist()]
        return KBR(
            curves,
            rationing,
            self.first + skipped,
            _one_if_equal(self.slope),
            follows=follows,
            coordination=coordination,
            priority=priority,
        )


def low_levels_of(system: System) -> int:
    """The levels below which `UNTIED` never binds; 0 if a backlog alone can make it bind, or if it could leave a
    doubt whether the policy keeps up."""
    depth = scales_of(system).depths.max()
    if is_basic(system):
        return _LOW_BASIC_LEVELS if depth <= _SHALLOW_BASIC_BURST else 0
    return _LOW_LEVELS if depth <= _SHALLOW_BURST and surely_keeps_up(system, UNTIED) else 0


@cache
def _tags(m: int) -> Ints:
    """A number for each component, such that different sets of them all but surely have different sums."""
    return np.random.default_rng(0).integers(2**48, size=m)


def _one_if_equal(values: Ints) -> int | list[int]:
    return int(values[0]) if (values == values[0]).all() else values.tolist()
