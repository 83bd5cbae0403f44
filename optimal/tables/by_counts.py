"""A lookup policy whose rows are counts by level."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from atolab import InputError, checks
from atolab.arrays import Bools, Ints
from atolab.counts import CountPacking, count_code
from atolab.rules import CountRule
from optimal.tables.contents import CountContents
from optimal.tables.lookup import LookupPolicy, read_only
from optimal.tables.table_checks import (
    ascending,
    checked_decisions,
    checked_labels,
    refused_if_too_wide,
)

if TYPE_CHECKING:
    import pandas as pd


class CountLookupPolicy(LookupPolicy):
    """A lookup table for components that come in kinds, with one row for all the states that differ only by swapping
    components of a kind.

    `kinds` numbers each component's kind, from 0 in the order in which kinds first appear. `counts` (rows, kinds,
    levels) says how many of a kind have each net stock, from `lowest` up, and `production`, of the same shape, whether
    their facilities run. `service` is (rows, classes). `rim` marks rows whose decisions may not be optimal.

    `states`, `production` and `to_frame` give each row as the stock vector that ascends within each kind.
    """

    _table: CountRule  # type: ignore[assignment]

    def __init__(
        self,
        counts: ArrayLike,
        production: ArrayLike,
        service: ArrayLike,
        *,
        kinds: ArrayLike,
        component_names: Sequence[str],
        class_names: Sequence[str],
        shortage: str = "lost_sales",
        lowest: int = 0,
        rim: ArrayLike | None = None,
    ) -> None:
        self._labels = checked_labels(component_names, class_names, shortage)
        numbers = _checked_kinds(kinds, len(self.component_names))
        given = _checked_counts(counts, np.bincount(numbers))
        runs = checked_decisions(production, "production", given.shape) & (given > 0)
        serves = checked_decisions(service, "service", (len(given), len(self.class_names)))
        rare = np.zeros(len(given), bool) if rim is None else checked_decisions(rim, "rim", (len(given),))

        lowest = checks.whole(
            lowest, "a lookup table's stock", -checks.LARGEST_LEVEL if shortage == "backorders" else 0
        )
        used: Bools = np.any(given, axis=0)
        first, tops = int(used.any(axis=0).argmax()), used.shape[1] - 1 - np.argmax(used[:, ::-1], axis=1)
        checks.whole(lowest + int(tops.max()), "a lookup table's stock")
        with refused_if_too_wide():
            packing = CountPacking.spanning(numbers, lowest + first, lowest + tops)
        given, runs = given[:, :, first : tops.max() + 1], runs[:, :, first : tops.max() + 1]
        codes, order = ascending(packing.pack(given), lambda row: packing.states_of(given[row : row + 1])[0])
        self._table, self._rim = CountRule(packing, codes, runs.take(order, 0), serves.take(order, 0)), rare[order]
        self._plain_packing = CountPacking(*(np.asarray(field).tolist() for field in packing))  # quicker for one state

    @property
    def kinds(self) -> tuple[int, ...]:
        return tuple(self._plain_packing.kinds)

    @property
    def lowest(self) -> int:
        return self._table.packing.lowest

    @property
    def counts(self) -> Ints:
        return self._table.packing.unpack(self._table.codes)

    @property
    def production_by_level(self) -> Bools:
        return read_only(self._table.production)

    @property
    def rim(self) -> Bools:
        return read_only(self._rim)

    @property
    def states(self) -> Ints:
        return self._table.packing.states_of(self.counts)

    @property
    def production(self) -> Bools:
        rows = np.arange(len(self))[:, None]
        return read_only(self._table.production[rows, self._table.packing.kinds, self.states - self.lowest])

    def is_reliable(self, stock: Sequence[int]) -> bool:
        row = self._row(stock)
        return row >= 0 and not self._rim[row]

    def counts_frame(self) -> "pd.DataFrame":
        """A row per state: `count:KIND:LEVEL` and `produce:KIND:LEVEL`, with kinds from 1; `serve:NAME`; and `rim`."""
        return self._stored().to_frame()

    def __repr__(self) -> str:
        sizes = " + ".join(map(str, self._plain_packing.sizes))
        return f"<CountLookupPolicy: {len(self):,} states of {sizes} components>"

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return (*super()._arrays(), self._rim)

    def _stored(self) -> CountContents:  # type: ignore[override]
        table = self._table
        return CountContents(
            self.counts, table.production, table.service, table.packing.kinds, *self._labels, self.lowest, self._rim
        )

    def _code(self, stock: Sequence[int]) -> int:
        packing = self._plain_packing
        kinds, levels = self._table.packing.shape
        if min(stock) < packing.lowest or max(stock) >= packing.lowest + levels:
            return -1
        counts = [[0] * levels for _ in range(kinds)]
        for kind, level in zip(packing.kinds, stock, strict=True):
            counts[kind][level - packing.lowest] += 1
        return count_code(packing, counts)

    def _production_in(self, row: int, stock: Sequence[int]) -> list[bool]:
        runs, lowest = self._table.production[row].tolist(), self.lowest
        return [runs[kind][level - lowest] for kind, level in zip(self._plain_packing.kinds, stock, strict=True)]


def _checked_kinds(kinds: ArrayLike, components: int) -> Ints:
    numbers = np.asarray(kinds)
    if numbers.dtype.kind not in "iu" or numbers.shape != (components,) or not components:
        raise InputError(f"a lookup table's kinds must be {components} whole numbers, one for each component")
    used, first = np.unique(numbers, return_index=True)
    if (used != np.arange(len(used))).any() or (np.diff(first) < 0).any():
        raise InputError(
            "a lookup table's kinds must be numbered in the order in which they first appear, with no gaps"
        )
    return numbers.astype(np.int64)


def _checked_counts(counts: ArrayLike, sizes: Ints) -> Ints:
    array = np.asarray(counts)
    if array.dtype.kind not in "iu" or array.ndim != 3 or array.shape[1] != len(sizes) or array.size == 0:
        raise InputError(
            f"a lookup table's counts must be whole numbers of shape (rows, {len(sizes)}, levels), at least one row"
        )
    if array.min() < 0 or array.max() > sizes.max():
        raise InputError(f"a lookup table's counts must lie between 0 and {sizes.max()}, the size of its largest kind")
    array = array.astype(np.min_scalar_type(-1 - sizes.max()), copy=False)
    totals = array.sum(axis=2)
    if (totals != sizes).any():
        row, kind = np.argwhere(totals != sizes)[0]
        raise InputError(
            f"a lookup table's counts must add up to the size of each kind, but those of state {row + 1:,} give "
            f"{totals[row, kind]} for a kind of {sizes[kind]} components"
        )
    return array
