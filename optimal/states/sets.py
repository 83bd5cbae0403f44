"""The finite sets of states on which the solver works, and how they grow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.model import holding_table
from atolab.rules import Packing
from optimal.budget import Budget, capped_product
from optimal.states import set_kernels
from optimal.states.stock import waiting_cost, within_storage

_UNCHECKED = 100_000  # states that may be listed before the budget is asked
_REPEATS = 4  # how often a missing state may be listed, on average


@dataclass(frozen=True)
class StateSet:
    """States as ascending codes. An order takes no component below `floor`; a floor of 0 means lost sales."""

    packing: Packing
    codes: Ints
    floor: int

    @classmethod
    def of(cls, states: Ints, floor: int, room: int) -> "StateSet":
        """The distinct states of an array (count, components), packed with `room` for more units of each."""
        packing = Packing.spanning(np.full(states.shape[1], floor), np.maximum(states.max(axis=0), 1) + room)
        return cls(packing, distinct(packed(packing, states)), floor)

    def __len__(self) -> int:
        return len(self.codes)

    def states(self) -> Ints:
        states = np.empty((len(self.codes), len(self.packing.origin)), np.int32)
        set_kernels.unpack(self.codes, *self.packing, states)
        return states

    def subset(self, rows: np.ndarray) -> "StateSet":
        return StateSet(self.packing, self.codes[rows], self.floor)

    @cached_property
    def extremes(self) -> tuple[Ints, Ints]:
        """The least and the greatest stock of each component."""
        return set_kernels.extremes(self.codes, *self.packing)

    def headroom(self) -> int:
        """How many more units of any component the packing can hold."""
        return int((self.packing.origin + self.packing.mask - self.extremes[1]).min())

    def rows_at(self, states: Ints) -> Ints:
        """The row of each state of an array (count, components), or -1."""
        return rows_in(self.codes, packed(self.packing, states))

    def rows_of(self, other: "StateSet") -> Ints:
        """The row here of each state of `other`, or -1."""
        return rows_in(self.codes, other.codes) if other.packing is self.packing else self.rows_at(other.states())

    def __or__(self, other: "StateSet") -> "StateSet":
        return StateSet(self.packing, set_kernels.union(self.codes, other.in_packing_of(self).codes), self.floor)

    def in_packing_of(self, other: "StateSet") -> "StateSet":
        if other.packing is self.packing:
            return self
        return StateSet(other.packing, np.sort(packed(other.packing, self.states())), other.floor)

    def widened(self, steps: int, storage: Ints, budget: Budget) -> "StateSet":
        """With all states up to `steps` completions away. Needs as much headroom."""
        codes = self.codes
        for _ in range(steps):
            codes = set_kernels.widen(codes, *self.packing, storage)
            budget.require(len(codes))
        return StateSet(self.packing, codes, self.floor)

    def with_next_kit(self, storage: Ints) -> "StateSet":
        """With one more unit of any number of the scarcest components."""
        bits = np.empty(len(self), np.int64)
        set_kernels.scarcest_bits(self.codes, *self.packing, bits)
        return StateSet(self.packing, set_kernels.advance(self.codes, bits, *self.packing, storage)[0], self.floor)

    def neighbourhood(self, storage: Ints, budget: Budget) -> "StateSet":
        """With one unit more of any number of components; under lost sales, also with one unit less."""
        codes = self.codes
        if self.floor == 0:  # less of some is less of all that have any, and then more of the rest
            codes = set_kernels.union(codes, distinct(packed(self.packing, np.maximum(self.states() - 1, 0))))
        for k in range(len(storage)):
            codes = set_kernels.advance(codes, np.full(len(codes), 1 << k), *self.packing, storage)[0]
            budget.require(len(codes))
        return StateSet(self.packing, codes, self.floor)

    def closed(self, known: "StateSet | None", budget: Budget) -> "StateSet":
        """With all the states that these need: where orders lead, and a way back to the empty state.

        `known` is a part that is closed already.
        """
        codes = self.codes
        fresh = codes if known is None else codes[rows_in(known.codes, codes) < 0]
        while len(fresh):
            found = np.empty(len(fresh), np.int64)
            while (count := set_kernels.missing(codes, fresh, *self.packing, self.floor, found)) > len(found):
                budget.require(count / _REPEATS)
                found = np.empty(count, np.int64)
            fresh = distinct(found[:count])
            codes = set_kernels.union(codes, fresh)
            budget.require(len(codes))
        return StateSet(self.packing, codes, self.floor)

    def links(self, system: System) -> tuple[Ints, Ints, Floats]:
        """`up`, `down` and `cost` of a `DecisionProcess` on a closed set.

        At the backorder floor each component is clamped on its own. If the whole order were dropped, the optimum would
        learn to dive there.
        """
        n, m = len(self), len(system.components)
        up, down, cost = np.empty((n, m), np.int32), np.empty(n, np.int32), np.empty(n)
        rates = holding_table(system), waiting_cost(system)
        set_kernels.link(self.codes, *self.packing, self.floor, *rates, up, down, cost, np.zeros(m + 1, np.int64))
        return up, down[:, None], cost

    def rows_after(self, taken: Ints) -> Ints:
        """(states, rows of `taken`): the row with so many units less of each component; -1 where the stock is too low
        for that. The set must hold all that lies below its states."""
        rows = np.empty((len(self), len(taken)), np.int32)
        set_kernels.rows_after(self.codes, self.packing.shift, self.packing.mask, taken, rows)
        return rows

    def with_all_below(self, budget: Budget) -> "StateSet":
        """With any less stock of any components, down to none."""
        codes, most = self.codes, _UNCHECKED
        for shift, mask in zip(self.packing.shift.tolist(), self.packing.mask.tolist(), strict=True):
            while len(codes := set_kernels.with_less(codes, shift, mask, most)) > most:
                budget.require(len(codes))
                most = 2 * len(codes)
        budget.require(len(codes))
        return StateSet(self.packing, codes, self.floor)


def packed(packing: Packing, states: Ints) -> Ints:
    """Codes for an array of states (count, components); -1 for a state out of range."""
    codes = np.empty(len(states), np.int64)
    set_kernels.pack(np.ascontiguousarray(states, np.int32), *packing, codes)
    return codes


def rows_in(codes: Ints, wanted: Ints) -> Ints:
    """Where each wanted code stands in the ascending `codes`, or -1."""
    rows = np.empty(len(wanted), np.int32)
    set_kernels.rows_of(codes, wanted, rows)
    return rows


def distinct(codes: Ints) -> Ints:
    """The codes in ascending order, each once."""
    codes = np.sort(codes)
    first = np.ones(len(codes), bool)
    first[1:] = codes[1:] != codes[:-1]
    return codes[first]


def box(system: System, low: Ints, high: Ints, budget: Budget) -> Ints:
    """All states from `low` to `high` that storage allows, as an array (count, columns)."""
    sides = high - low + 1
    budget.require(capped_product(sides))
    states = np.indices(sides.tolist(), np.int32).reshape(len(sides), -1).T + low.astype(np.int32)
    return within_storage(system, states)
