"""A lookup table as kernels read it: a state's decisions are found by hashing its code."""

from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools, Ints
from atolab.compiled import inline, nonallocating_kernel
from atolab.rules import OUTSIDE_BASE_STOCK, Packing, TableRule
from sim.engines.compiled.stock import backlog_at, least_stock

EMPTY = -1
CODE, RUNNING = range(2)
ROW = RUNNING  # in `slots_of_rows`

_HASH_FACTOR = 0x1E3779B97F4A7C15  # the golden ratio's bits, within an int64; it spreads neighbouring codes apart


class HashedTable(NamedTuple):
    """A `TableRule` under open addressing, with the storage limits applied.

    A packing has at most 62 components, so the facilities that run are the bits of an int64.
    """

    packing: Packing
    storage: Ints  # (components,)
    slots: Ints  # (a power of two, 2): at CODE a state's code or EMPTY, and at RUNNING its bits
    service: Bools  # (slots, classes); an empty slot serves every class

    @classmethod
    def of(cls, rule: TableRule, storage: Ints) -> "HashedTable":
        slots = empty_slots(len(rule.codes))
        service = np.ones((len(slots), rule.service.shape[1]), bool)
        table = cls(rule.packing, storage, slots, service)
        _fill(table, rule, np.empty_like(storage))
        return table


def empty_slots(states: int) -> Ints:
    """Slots that so many states leave at most half full, which keeps searches short."""
    return np.full((2 << states.bit_length(), 2), EMPTY, np.int64)


@inline
def find_slot(slots: Ints, code: int) -> int:
    """The slot that holds the code, or else an empty one."""
    slot = ((code ^ code >> 29) * _HASH_FACTOR >> 32) & (len(slots) - 1)
    while slots[slot, CODE] != code and slots[slot, CODE] != EMPTY:
        slot = (slot + 1) & (len(slots) - 1)
    return slot


def slots_of_rows(codes: Ints) -> Ints:
    """Slots that hold each of these codes with its row."""
    slots = empty_slots(len(codes))
    _fill_rows(slots, codes)
    return slots


@nonallocating_kernel
def _fill_rows(slots: Ints, codes: Ints) -> None:
    for row, code in enumerate(codes):
        slot = find_slot(slots, code)
        slots[slot, CODE], slots[slot, ROW] = code, row


@inline
def unpack(packing: Packing, code: int, stock: Ints) -> None:
    """Write the state with this code into `stock`."""
    for k in range(len(stock)):
        stock[k] = (code >> packing.shift[k] & packing.mask[k]) + packing.origin[k]


@inline
def _with_room(storage: Ints, stock: Ints) -> int:
    backlog, bits = backlog_at(least_stock(stock)), 0
    for k in range(len(stock)):
        bits |= (stock[k] + backlog < storage[k]) << k
    return bits


@nonallocating_kernel
def _fill(table: HashedTable, rule: TableRule, stock: Ints) -> None:
    for row, code in enumerate(rule.codes):
        unpack(rule.packing, code, stock)
        slot, bits = find_slot(table.slots, code), 0
        for k in range(len(stock)):
            bits |= rule.production[row, k] << k
        table.slots[slot, CODE], table.slots[slot, RUNNING] = code, bits & _with_room(table.storage, stock)
        for i in range(rule.service.shape[1]):
            table.service[slot, i] = rule.service[row, i]


@inline
def look_up(table: HashedTable, stock: Ints) -> tuple[int, int]:
    """Any state's slot, and the bits of the facilities that run in it."""
    code, outside = 0, 0
    for k in range(len(stock)):
        field = stock[k] - table.packing.origin[k]
        outside |= field & ~table.packing.mask[k]
        code += field << table.packing.shift[k]
    slot = find_slot(table.slots, EMPTY if outside else code)
    bits = table.slots[slot, RUNNING]
    if table.slots[slot, CODE] == EMPTY:
        bits = 0
        for k in range(len(stock)):
            bits |= (stock[k] < OUTSIDE_BASE_STOCK) << k
        bits &= _with_room(table.storage, stock)
    return slot, bits
