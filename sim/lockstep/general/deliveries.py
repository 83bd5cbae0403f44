"""The deliveries that are under way, in a calendar queue: a ring of days, each with a list that is sorted by time.

A day is about as long as the time between two deliveries, so adding one or finding the next takes constant work.
"""

from typing import Any, NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import inline
from sim.lockstep.vectors import LANES, Vector, filled_wide, largest, load, smallest, store

NONE = -1
_TODAY, _FREE, _USED, OVERFLOWED = range(4)  # the entries of `marks`


class Calendar(NamedTuple):
    """A delivery has a *slot*. Slots that have been given back form a list of their own."""

    days_per_time: float
    first: Any  # (days,), int32: each day's first slot; their number is a power of two
    following: Any  # (slots,), int32
    due: Floats  # (slots,)
    part: Any  # (slots,), int32
    alike: Any  # (slots,), int32: the units, where all lanes get as many; else 0
    units: Any  # (slots, lanes), int32
    marks: Ints

    @classmethod
    def of(cls, rate: float, slots: int) -> "Calendar":
        """For deliveries at about this rate."""
        first = np.full(1 << slots.bit_length(), NONE, np.int32)
        following, part, alike = np.empty((3, slots), np.int32)
        units, marks = np.empty((slots, LANES), np.int32), np.array([0, NONE, 0, 0], np.int64)
        return cls(rate, first, following, np.empty(slots), part, alike, units, marks)


@inline
def schedule(calendar: Calendar, due: float, k: int, units: Vector) -> None:
    """Without a free slot the delivery is dropped, and the run is marked as `OVERFLOWED`."""
    marks, slot = calendar.marks, calendar.marks[_FREE]
    if slot != NONE:
        marks[_FREE] = calendar.following[slot]
    elif marks[_USED] < len(calendar.due):
        slot = marks[_USED]
        marks[_USED] += 1
    else:
        marks[OVERFLOWED] = 1
    if slot != NONE:
        calendar.due[slot], calendar.part[slot], calendar.alike[slot] = due, k, largest(units)
        if smallest(units) < calendar.alike[slot]:
            calendar.alike[slot] = 0
            store(calendar.units[slot], units)
        day = int(due * calendar.days_per_time) & (len(calendar.first) - 1)
        before, after = NONE, calendar.first[day]
        while after != NONE and calendar.due[after] <= due:
            before, after = after, calendar.following[after]
        calendar.following[slot] = after
        if before == NONE:
            calendar.first[day] = slot
        else:
            calendar.following[before] = slot


@inline
def take_next(calendar: Calendar, until: float) -> int:
    """The slot of the next delivery, or `NONE` if that comes after `until`. Read it before the next `schedule`."""
    marks, last_day, found = calendar.marks, int(until * calendar.days_per_time), NONE
    while True:
        day = marks[_TODAY] & (len(calendar.first) - 1)
        slot = calendar.first[day]
        due = calendar.due[slot] if slot != NONE else np.inf
        if due <= until and int(due * calendar.days_per_time) <= marks[_TODAY]:  # and not in a later turn of the ring
            calendar.first[day] = calendar.following[slot]
            calendar.following[slot], marks[_FREE], found = marks[_FREE], slot, slot
            break
        if marks[_TODAY] >= last_day:
            break
        marks[_TODAY] += 1
    return found


@inline
def units_in(calendar: Calendar, slot: int) -> Vector:
    return filled_wide(calendar.alike[slot]) if calendar.alike[slot] else load(calendar.units[slot])
