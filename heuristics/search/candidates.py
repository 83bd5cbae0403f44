"""A policy under search: arrays that are cheap to change, compare and run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from atolab.arrays import Ints
from atolab.rules import KitRule
from heuristics.policies import CBR, IBR, KBR

UNTIED = 10_000  # a coordination that never binds
_SPARE = 2


@dataclass(frozen=True, eq=False)
class Candidate:
    """IBR has one column of `levels`. CBR adds `coordination`. KBR has a column per number of kits from `first` on,
    and a `slope` below that."""

    levels: Ints  # (components, width)
    rationing: Ints  # (classes, components)
    coordination: Ints | None = None
    slope: Ints | None = None
    first: int = 0

    @property
    def top(self) -> Ints:
        """The highest level of each component."""
        return self.levels[:, -1]

    @cached_property
    def rule(self) -> KitRule:
        m = len(self.levels)
        tied = self.coordination
        first = np.full(m, self.first) if tied is None else self.top - tied
        slope = np.full(m, tied is not None) if self.slope is None else self.slope
        return KitRule(*(np.ascontiguousarray(part, np.int64) for part in (self.levels, first, slope, self.rationing)))

    @cached_property
    def key(self) -> bytes:
        return b"".join(part.tobytes() for part in self.rule)

    def curves(self, low: int, high: int) -> Ints:
        """The levels (components, high - low + 1) at `low` to `high` kits."""
        levels, first, slope, _ = self.rule
        steps = np.arange(low, high + 1) - first[:, None]
        listed = np.take_along_axis(levels, steps.clip(0, levels.shape[1] - 1), axis=1)
        return listed + slope[:, None] * np.minimum(steps, 0)

    def as_cbr(self, backorders: bool) -> "Candidate":
        """An IBR as the CBR that acts the same."""
        if self.coordination is not None:
            return self
        return replace(self, coordination=np.full(len(self.levels), UNTIED if backorders else max(1, self.top.max())))

    def as_kbr(self, depth: int | None) -> "Candidate":
        """The KBR that acts the same, with spare columns at each end for the curves to grow into.

        With backorders the columns go down to at least `depth` waiting orders; with lost sales it is `None`.
        """
        _, first, slope, _ = self.rule
        tied = slope * (self.top - first < UNTIED) * (depth is not None)
        low = 0 if depth is None else int(first.min(where=tied == 1, initial=min(self.first, -depth))) - _SPARE
        high = max(low, int(self.top.max()) + _SPARE, self.first + self.levels.shape[1] - 1)
        return Candidate(self.curves(low, high), self.rationing, slope=tied, first=low)

    def policy(self) -> IBR | CBR | KBR:
        """The public policy, in its shortest form."""
        rationing = self.rationing.tolist() if (self.rationing > 1).any() else None
        if self.coordination is not None:
            return CBR(self.top.tolist(), _one_if_equal(self.coordination), rationing)
        if self.slope is None:
            return IBR(self.top.tolist(), rationing)
        rises = np.diff(self.levels, axis=1)
        skipped = 0
        while self.first + skipped < 0 and skipped < rises.shape[1] and (rises[:, skipped] == self.slope).all():
            skipped += 1
        curves = [row[skipped : max(skipped, row.index(row[-1])) + 1] for row in self.levels.tolist()]
        return KBR(curves, rationing, self.first + skipped, _one_if_equal(self.slope))


def _one_if_equal(values: Ints) -> int | list[int]:
    return int(values[0]) if (values == values[0]).all() else values.tolist()
