"""Finite sets of states by counts, and the links between their members."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from atolab import System
from atolab.arrays import Bools, Floats, Ints
from atolab.counts import CountPacking, first_of_each
from atolab.model import holding_table, storage_limits
from optimal.budget import Budget
from optimal.counts import set_kernels
from optimal.counts.kinds import require_levels
from optimal.counts.set_kernels import NO_ROOM, KindData
from optimal.states.set_kernels import union
from optimal.states.sets import distinct, rows_in
from optimal.states.stock import waiting_cost

_NO_KIND = -1


@dataclass(frozen=True)
class CountSet:
    """States as ascending codes. An order takes no component below the packing's lowest level, the *floor*; a floor of
    0 means lost sales."""

    data: KindData
    packing: CountPacking
    codes: Ints

    @classmethod
    def of(cls, system: System, kinds: Ints, states: Ints, floor: int) -> "CountSet":
        """The distinct states among stock vectors (count, components)."""
        highest = np.ones(kinds.max() + 1, np.int64)
        np.maximum.at(highest, kinds, states.max(axis=0))
        require_levels(int(highest.max()) - floor)
        packing = CountPacking.spanning(kinds, floor, highest + 1)
        return cls(_kind_data(system, kinds), packing, distinct(packing.pack(packing.counts_of(states))))

    @classmethod
    def box(cls, system: System, kinds: Ints, lowest: int, highest: Ints) -> "CountSet":
        """All states from `lowest` up to a stock vector that is level within each kind."""
        packing = CountPacking.spanning(kinds, lowest, highest[first_of_each(kinds)])
        return cls(_kind_data(system, kinds), packing, np.arange(packing.pack(packing.counts_of(highest[None]))[0] + 1))

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def floor(self) -> int:
        return self.packing.lowest

    @property
    def arguments(self) -> tuple[CountPacking, Ints, Ints, Ints]:
        """The first arguments of most kernels: the packing, the storage limits, the codes, and room for `groups`."""
        return self.packing, self.data.storage, self.codes, self.room_for_groups()

    def room_for_groups(self) -> Ints:
        return np.empty((len(self.packing.kinds), set_kernels.RAISED + 1), np.int64)

    @cached_property
    def extent(self) -> tuple[Ints, int]:
        """Each kind's greatest stock, and the most groups in a state."""
        highest = np.full(len(self.packing.sizes), self.floor)
        return highest, set_kernels.extent(*self.arguments, highest)

    def subset(self, rows: np.ndarray) -> "CountSet":
        return replace(self, codes=self.codes[rows])

    def rows_at(self, states: Ints) -> Ints:
        """The row of each stock vector of an array (count, components), or -1."""
        return rows_in(self.codes, self.packing.pack(self.packing.counts_of(states)))

    def rows_of(self, other: "CountSet") -> Ints:
        """The row here of each state of `other`, or -1."""
        return rows_in(self.codes, other.codes if other.packing is self.packing else other.codes_in(self.packing))

    def joined(self, other: "CountSet") -> "CountSet":
        """With the states of a set of the same kinds, whose floor is no lower."""
        wider = self.repacked(self.floor, np.maximum(self.packing.highest, other.packing.highest + 1))
        return wider.including(other.codes_in(wider.packing))

    def including(self, codes: Ints) -> "CountSet":
        """With these ascending codes."""
        return replace(self, codes=union(self.codes, codes))

    def codes_in(self, target: CountPacking, raised_kind: int = _NO_KIND) -> Ints:
        """The codes in another packing, whose kinds may each join several of these; -1 for a state out of its range.

        Every component of a `raised_kind` gets one more unit first, if storage allows.
        """
        codes, counts = np.empty(len(self), np.int64), np.zeros(target.shape, np.int64)
        set_kernels.recode(*self.arguments, target, self.kinds_in(target), raised_kind, counts, codes)
        return codes

    def kinds_in(self, target: CountPacking) -> Ints:
        """The number that each kind has in another packing."""
        return target.kinds[first_of_each(self.packing.kinds)]

    def by_level(self, marks: Bools) -> Bools:
        """Marks by group (states, groups), as an array (states, kinds, levels)."""
        spread_out = np.zeros((len(self), *self.packing.shape), bool)
        set_kernels.by_level(*self.arguments, marks, spread_out)
        return spread_out

    def repacked(self, floor: int, highest: Ints) -> "CountSet":
        """The same states, in the same rows, with at least this range of levels."""
        if floor == self.floor and (highest <= self.packing.highest).all():
            return self
        require_levels(int(highest.max()) - floor)
        packing = CountPacking.spanning(self.packing.kinds, floor, highest)
        moved = CountSet(self.data, packing, self.codes_in(packing))
        vars(moved).update({name: known for name, known in vars(self).items() if name == "extent"})
        return moved

    def with_kinds_raised(self) -> "CountSet":
        """With one more unit of every component of any number of kinds."""
        wider = self
        for kind in range(len(self.packing.sizes)):
            wider = wider.including(distinct(wider.codes_in(self.packing, kind)))
        return wider

    def neighbourhood(self, most: int, budget: Budget) -> "CountSet | None":
        """With one unit more, or one unit less, of any number of components; `None` if that is over `most` states."""
        lowered = np.empty(len(self), np.int64)
        set_kernels.after_orders(*self.arguments, lowered)
        wider = self.including(distinct(lowered))
        for kind, highest in enumerate(self.extent[0].tolist()):
            for level in range(highest, self.floor - 1, -1):  # downwards, so that no component is raised twice
                budget.spend(len(wider) * budget.sweep_work)
                raised = np.empty(max(0, most - len(wider)), np.int64)
                count = set_kernels.raise_some(*wider.arguments, kind, level, raised)
                if count == NO_ROOM:
                    return None
                wider = wider.including(np.sort(raised[:count]))
        return wider

    def closed(self, fresh: Ints, budget: Budget) -> "CountSet":
        """With all that its `fresh` codes need: the states that orders lead to, and a way back to the empty state."""
        added = np.empty(0, np.int64)
        while len(fresh):
            needed = np.empty((2, len(fresh)), np.int64)
            set_kernels.needs(self.packing, self.data.storage, fresh, self.room_for_groups(), needed)
            fresh = distinct(np.concatenate([_lacking(self.codes, codes[codes != fresh]) for codes in needed]))
            fresh = _lacking(added, fresh) if len(added) else fresh
            added = union(added, fresh)
            budget.require(len(self) + len(added))
        return self.including(added)


def _kind_data(system: System, kinds: Ints) -> KindData:
    first = first_of_each(kinds)
    return KindData(system.production_rates[first], storage_limits(system)[first], holding_table(system)[first])


def _lacking(codes: Ints, wanted: Ints) -> Ints:
    return wanted[rows_in(codes, wanted) < 0]


class CountSpace:
    """A closed set with the arrays of a `DecisionProcess`, whose columns are a state's groups, and each state's
    `least_stock`. As with stock vectors, each component is clamped at the floor on its own."""

    def __init__(self, system: System, members: CountSet, budget: Budget) -> None:
        n, width, packing = len(members), members.extent[1], members.packing
        budget.set_width(width)
        budget.require(n)
        budget.spend(n * (budget.link_work + len(packing.kinds)))
        self.members = members
        self.production_rates: Floats = np.concatenate(
            [
                rate * np.arange(1, size + 1)
                for rate, size in zip(members.data.production_rates, packing.sizes, strict=True)
            ]
        )
        self.up: Ints = np.empty((n, width), np.int32)
        self.which_rate: Ints = np.empty((n, width), np.int16)
        self.down: Ints = np.empty(n, np.int32)
        self.cost: Floats = np.empty(n)
        self.least_stock: Ints = np.empty(n, np.int32)
        set_kernels.link(
            packing,
            members.data,
            members.codes,
            members.room_for_groups(),
            waiting_cost(system),
            packing.sizes.cumsum() - packing.sizes,
            np.zeros(packing.shape, np.int64),
            self.up,
            self.which_rate,
            self.down,
            self.cost,
            self.least_stock,
        )

    def lost_cost(self, system: System, serve: Bools) -> Floats:
        """Each state's rate of cost for lost orders."""
        if system.backorders:
            return np.zeros(len(serve))
        return np.einsum("ij,j", ~serve, system.arrival_rates * system.shortage_costs)

    def event_rates(self, runs: Bools, system: System) -> Floats:
        """Each state's rate of orders and completions."""
        rates = np.full(len(runs), system.arrival_rates.sum())
        for column in range(runs.shape[1]):
            rates += self.production_rates[self.which_rate[:, column]] * runs[:, column]
        return rates

    def way_up(self, moves: Ints, rows: Ints) -> Ints:
        """The rows on a way from each of these to where the policy rests while no order comes."""
        way = [rows]
        while ((rows := moves[rows].max(axis=1)) != way[-1]).any():
            way.append(rows)
        return np.concatenate(way)

    def leads_on(self, links: Ints) -> Bools:
        """Which of these links (states, groups) lead to another row."""
        return links != np.arange(len(links), dtype=np.int32)[:, None]
