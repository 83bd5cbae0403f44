"""A lookup table by counts as kernels read it: a state's row is found by hashing its code."""

from typing import NamedTuple

import numpy as np

from atolab.arrays import Ints
from atolab.compiled import count_code, inline
from atolab.rules import OUTSIDE_BASE_STOCK, CountRule
from sim.engines.compiled.hashed_table import EMPTY, ROW, find_slot, slots_of_rows


class CountTable(NamedTuple):
    """A `CountRule` under open addressing. `counts` is working room, so each run needs a table `of_its_own`."""

    rule: CountRule
    slots: Ints  # (a power of two, 2): a state's code and its row, or EMPTY for both
    counts: Ints  # (kinds, levels)

    @classmethod
    def of(cls, rule: CountRule) -> "CountTable":
        return cls(rule, slots_of_rows(rule.codes), np.zeros(rule.packing.shape, np.int64))

    def of_its_own(self) -> "CountTable":
        return self._replace(counts=self.counts.copy())


@inline
def code_of(table: CountTable, stock: Ints) -> int:
    """Any state's code, or -1 if it is out of range. Its `counts` stay in the table."""
    packing, counts = table.rule.packing, table.counts
    for kind in range(counts.shape[0]):
        for level in range(counts.shape[1]):
            counts[kind, level] = 0
    for k in range(len(stock)):
        if 0 <= stock[k] - packing.lowest < counts.shape[1]:
            counts[packing.kinds[k], stock[k] - packing.lowest] += 1
    return count_code(packing, counts)


@inline
def row_of(table: CountTable, code: int) -> int:
    """EMPTY for a state that is not listed."""
    return table.slots[find_slot(table.slots, code), ROW]


@inline
def after_completion(table: CountTable, code: int, k: int, before: int) -> int:
    """The code of a listed state, whose `counts` are in the table, once component `k` has risen from `before`."""
    packing, counts = table.rule.packing, table.counts
    kind, level, above = packing.kinds[k], before - packing.lowest, 0
    if before == packing.highest[kind]:
        return -1
    for higher in range(level + 1, counts.shape[1]):
        above += counts[kind, higher]
    counts[kind, level] -= 1
    counts[kind, level + 1] += 1
    return code + packing.weights[kind, level, above + 1] - packing.weights[kind, level, above]


@inline
def runs_in(table: CountTable, row: int, k: int, stock: int) -> bool:
    """Whether the policy runs facility `k`, at this stock of its own, in the state with this row."""
    if row == EMPTY:
        return stock < OUTSIDE_BASE_STOCK
    return table.rule.production[row, table.rule.packing.kinds[k], stock - table.rule.packing.lowest]


@inline
def serves_in(table: CountTable, row: int, customer_class: int) -> bool:
    return row == EMPTY or table.rule.service[row, customer_class]
