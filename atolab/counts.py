"""States by counts: how many components of each kind stand at each level of net stock.

Components of one kind are interchangeable, so the counts are all that a policy needs to know. Arrays of counts end
in the axes (kinds, levels), with the levels rising from a packing's `lowest`.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from atolab.arrays import Ints
from atolab.codes import BLOCK_ROWS, CODE_BITS, too_many_codes


class CountPacking(NamedTuple):
    """A state as one int64: its rank among all the ways to spread each kind over its levels.

    The code is the sum, over kinds and levels, of `weights[kind, level, above]`, where `above` counts the kind's
    components at higher levels (the combinatorial number system). So a completion raises the code and an order lowers
    it, and states keep their order when the range of levels changes. All arrays are contiguous int64.
    """

    kinds: Ints  # (components,): the kind of each, numbered from 0
    sizes: Ints  # (kinds,)
    lowest: int
    highest: Ints  # (kinds,)
    weights: Ints  # (kinds, levels, the largest size + 1)

    @classmethod
    def spanning(cls, kinds: Ints, lowest: int, highest: Ints) -> "CountPacking":
        """A packing for net stock from `lowest` up to each kind's `highest`."""
        sizes, spans = np.bincount(kinds).tolist(), (np.asarray(highest) - lowest).tolist()
        ways = [math.comb(size + span, span) for size, span in zip(sizes, spans, strict=True)]
        if math.prod(ways) >= 2**CODE_BITS:
            raise too_many_codes()
        weights = np.zeros((len(sizes), max(spans) + 1, max(sizes) + 1), np.int64)
        for kind, (size, span) in enumerate(zip(sizes, spans, strict=True)):
            row = np.arange(size + 1) * math.prod(ways[kind + 1 :]) if span else np.zeros(size + 1, np.int64)
            for level in reversed(range(span)):
                weights[kind, level, : size + 1] = row
                row = row.cumsum() if level else row  # Pascal's rule
        return cls(np.array(kinds, np.int64), np.array(sizes, np.int64), lowest, np.array(highest, np.int64), weights)

    @property
    def shape(self) -> tuple[int, int]:
        """That of one state's counts."""
        return self.weights.shape[0], self.weights.shape[1]

    def pack(self, counts: Ints) -> Ints:
        """Codes for an array of counts (rows, kinds, levels); -1 for a state out of range."""
        codes = np.zeros(len(counts), np.int64)
        for begin in range(0, len(counts), BLOCK_ROWS):
            block, total = counts[begin : begin + BLOCK_ROWS], codes[begin : begin + BLOCK_ROWS]
            outside = np.zeros(len(block), bool)
            for kind, size in enumerate(self.sizes):
                above = np.full(len(block), size)
                for level in range(self.highest[kind] - self.lowest + 1):
                    above -= block[:, kind, level]
                    total += self.weights[kind, level][above]
                outside |= above != 0
            total[outside] = -1
        return codes

    def unpack(self, codes: Ints) -> Ints:
        """The counts (rows, kinds, levels) that the codes stand for, in the smallest type that holds them."""
        counts = np.zeros((len(codes), *self.shape), np.min_scalar_type(-1 - self.sizes.max()))
        for begin in range(0, len(codes), BLOCK_ROWS):
            block, rest = counts[begin : begin + BLOCK_ROWS], codes[begin : begin + BLOCK_ROWS].copy()
            for kind, size in enumerate(self.sizes):
                here, top = size, self.highest[kind] - self.lowest
                for level in range(top):
                    weights = self.weights[kind, level, : size + 1]
                    above = weights.searchsorted(rest, "right") - 1
                    rest -= weights[above]
                    block[:, kind, level], here = here - above, above
                block[:, kind, top] = here
        return counts

    def counts_of(self, states: Ints) -> Ints:
        """The counts of stock vectors (rows, components). Components beyond the levels are left out."""
        counts, levels = np.zeros((len(states), *self.shape), np.int16), states - self.lowest
        for k, kind in enumerate(self.kinds):
            rows = np.flatnonzero((levels[:, k] >= 0) & (levels[:, k] < self.shape[1]))
            counts[rows, kind, levels[rows, k]] += 1
        return counts

    def states_of(self, counts: Ints) -> Ints:
        """For each row of counts, the stock vector that ascends within each kind."""
        states = np.empty((len(counts), len(self.kinds)), np.int32)
        levels = np.tile(np.arange(self.shape[1], dtype=np.int32) + self.lowest, len(counts))
        for kind, size in enumerate(self.sizes):
            states[:, self.kinds == kind] = levels.repeat(counts[:, kind].ravel()).reshape(-1, size)
        return states


def first_of_each(kinds: Ints) -> Ints:
    """The position of the first component of each kind."""
    return np.unique(kinds, return_index=True)[1]


def count_code(packing: Any, counts: Any) -> int:
    """`CountPacking.pack` for one state, within what numba compiles."""
    code = 0
    for kind in range(len(packing.sizes)):
        above, level = packing.sizes[kind], 0
        while above and level <= packing.highest[kind] - packing.lowest:
            above -= counts[kind][level]
            code += packing.weights[kind][level][above]
            level += 1
        if above:
            return -1
    return code
