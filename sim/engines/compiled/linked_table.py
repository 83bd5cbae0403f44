"""A lookup table as the uniformized chain reads it: for each state and source, the state that follows."""

from typing import NamedTuple

import numpy as np

from atolab.arrays import Ints
from atolab.compiled import inline, nonallocating_kernel
from sim.engines.compiled.hashed_table import CODE, EMPTY, HashedTable, look_up, unpack
from sim.engines.compiled.stock import least_stock


class LinkedTable(NamedTuple):
    """Rows are in the order of their codes, which keeps neighbouring states close in memory."""

    hashed: HashedTable
    codes: Ints  # (rows,)
    rows: Ints  # (slots,), int32: the row of each slot, or EMPTY
    least: Ints  # (rows,), int32: the least net stock
    after: Ints  # (rows, sources), int32: the next row, or EMPTY where the step leaves the table

    @classmethod
    def of(cls, hashed: HashedTable, backorders: bool) -> "LinkedTable":
        used = np.flatnonzero(hashed.slots[:, CODE] != EMPTY)
        used = used[hashed.slots[used, CODE].argsort()]
        rows = np.full(len(hashed.slots), EMPTY, np.int32)
        rows[used] = np.arange(len(used))
        after = np.empty((len(used), len(hashed.storage) + hashed.service.shape[1]), np.int32)
        table = cls(hashed, hashed.slots[used, CODE], rows, np.empty(len(used), np.int32), after)
        _link(table, backorders, np.empty_like(hashed.storage))
        return table


@inline
def take_step(table: HashedTable, backorders: bool, stock: Ints, source: int) -> bool:
    """Apply a step of this source to any state. Return whether the state changed."""
    slot, running = look_up(table, stock)
    if source < len(stock):
        moved = running >> source & 1 == 1
        stock[source] += moved
    else:
        moved = backorders or (least_stock(stock) >= 1 and table.service[slot, source - len(stock)])
        for k in range(len(stock)):
            stock[k] -= moved
    return moved


@nonallocating_kernel
def _link(table: LinkedTable, backorders: bool, stock: Ints) -> None:
    for row, code in enumerate(table.codes):
        unpack(table.hashed.packing, code, stock)
        table.least[row] = least_stock(stock)
        for source in range(table.after.shape[1]):
            table.after[row, source] = row
            if take_step(table.hashed, backorders, stock, source):
                table.after[row, source] = table.rows[look_up(table.hashed, stock)[0]]
                unpack(table.hashed.packing, code, stock)
