"""Single components and neighbouring states in a lookup table of either form.

A *place* is where one component's decision stands in a row: the component itself, or in a table by counts, a kind and
a level. Rows on the rim of a table by counts are taken as not listed.
"""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from atolab.arrays import Bools, Ints
from atolab.codes import find_rows
from atolab.counts import CountPacking
from atolab.rules import Packing
from optimal.tables.by_counts import CountLookupPolicy
from optimal.tables.lookup import LookupPolicy

if TYPE_CHECKING:
    import pandas as pd


class Lines(NamedTuple):
    """Entries that each show one component in one row. Those on a *line* differ only in that component's stock."""

    rows: Ints
    stock: Ints
    runs: Bools
    line: Ints
    others: "pd.Index"  # by line: the stock of the other components


class VectorPlaces:
    """The places of a table of stock vectors."""

    def __init__(self, policy: LookupPolicy) -> None:
        self._names, self._states = policy.component_names, policy.states
        self._packing = Packing.spanning(self._states.min(axis=0), self._states.max(axis=0))
        self._codes, self._unit = self._packing.pack(self._states), np.eye(len(self._names), dtype=np.int32)
        self.runs: Bools = policy.production  # (rows, places)
        self.least_stock: Ints = self._states.min(axis=1)
        self.listed: Bools = np.ones(len(policy), bool)

    def state(self, row: int) -> tuple[int, ...]:
        return tuple(self._states[row].tolist())

    def having(self, rows: Ints, place: int, other_than: int | None = None) -> Ints:
        """Those of the rows with a component at this place, which is not the one at the place `other_than`."""
        return rows[:0] if place == other_than else rows

    def moved(self, place: int, units: int) -> int:
        """Where a component is after so many more units."""
        return place

    def after(self, rows: Ints, *places: int) -> Ints:
        """The rows after one more unit at each of these places, or -1."""
        return find_rows(self._codes, self._packing.pack(self._states[rows] + self._unit[list(places)].sum(axis=0)))

    def after_order(self, rows: Ints) -> Ints:
        return find_rows(self._codes, self._packing.pack(self._states[rows] - 1))

    def lines(self, k: int) -> Lines:
        others = np.delete(self._states, k, axis=1)
        keys = self._codes & ~(self._packing.mask[k] << self._packing.shift[k])
        _, first, line = np.unique(keys, return_index=True, return_inverse=True)
        return Lines(
            np.arange(len(keys)), self._states[:, k], self.runs[:, k], line, _index(others[first], self._names, k)
        )


class CountPlaces:
    """The same for a table by counts, whose places are numbered by kind, and then by level."""

    def __init__(self, policy: CountLookupPolicy) -> None:
        self._names, self._counts = policy.component_names, policy.counts
        used, kinds = self._counts.max(axis=0) > 0, np.array(policy.kinds)
        self._levels = used.shape[1]
        highest = policy.lowest + self._levels - 1 - np.argmax(used[:, ::-1], axis=1)
        self._packing = CountPacking.spanning(kinds, policy.lowest, highest)
        self._codes, self._by_place = self._packing.pack(self._counts), self._counts.reshape(len(policy), -1)
        self.runs: Bools = policy.production_by_level.reshape(len(policy), -1)
        self.least_stock: Ints = policy.lowest + np.argmax(self._counts.any(axis=1), axis=1)
        self.listed: Bools = ~policy.rim

    def state(self, row: int) -> tuple[int, ...]:
        return tuple(self._packing.states_of(self._counts[row : row + 1])[0].tolist())

    def having(self, rows: Ints, place: int, other_than: int | None = None) -> Ints:
        return rows[self._by_place[rows, place] > (place == other_than)]

    def moved(self, place: int, units: int) -> int:
        return (place + units) % self._by_place.shape[1]  # off the end, no row is found in which to read it

    def after(self, rows: Ints, *places: int) -> Ints:
        counts = self._counts[rows]
        for place in places:
            kind, level = divmod(place, self._levels)
            counts[:, kind, level] -= 1
            counts[:, kind, level + 1 : level + 2] += 1
        return self._rows(counts)

    def after_order(self, rows: Ints) -> Ints:
        counts = np.zeros_like(self._counts[rows])
        counts[:, :, :-1] = self._counts[rows, :, 1:]
        return self._rows(counts)

    def lines(self, k: int) -> Lines:
        """The others stand in ascending order within each kind."""
        packing, kind = self._packing, self._packing.kinds[k]
        rows, level = np.nonzero(self._counts[:, kind] * self.listed[:, None])
        lowered = self._counts[rows]
        lowered[np.arange(len(rows)), kind, level] -= 1
        lowered[:, kind, 0] += 1
        _, first, line = np.unique(packing.pack(lowered), return_index=True, return_inverse=True)
        states, fellows = packing.states_of(lowered[first]), np.flatnonzero(packing.kinds == kind)
        states[:, fellows[fellows != k]] = states[:, fellows[1:]]
        others = _index(np.delete(states, k, axis=1), self._names, k)
        return Lines(rows, level + packing.lowest, self.runs[rows, kind * self._levels + level], line, others)

    def _rows(self, counts: Ints) -> Ints:
        rows = find_rows(self._codes, self._packing.pack(counts))
        return np.where(self.listed[rows], rows, -1)


def places_of(policy: LookupPolicy) -> VectorPlaces | CountPlaces:
    return CountPlaces(policy) if isinstance(policy, CountLookupPolicy) else VectorPlaces(policy)


def _index(others: Ints, names: tuple[str, ...], k: int) -> "pd.Index":
    import pandas as pd

    labels = [*names[:k], *names[k + 1 :]]
    if len(labels) > 1:
        return pd.MultiIndex.from_arrays(list(others.T), names=labels)
    return pd.Index(others[:, 0], name=labels[0]) if labels else pd.Index([0] * len(others))
