"""Queues and a heap for kernels, which cannot allocate: one that lacks room says so, and is given a larger copy."""

import math
from typing import NamedTuple

import numpy as np

from atolab import LimitError
from atolab.arrays import Floats, Ints
from atolab.compiled import subroutine

MOST_ENTRIES = 20_000_000
"""Half a gigabyte for each run under way."""

SPARE, LACKING = range(2)
"""In `room`: the entries that are free, and how many a kernel has asked for in vain."""

TOP = 1
_NONE, _FREE = 0, -1
_FIRST_ENTRIES = 64


class Queues(NamedTuple):
    """Queues of batches, each with a stamp and a number of units, linked through one pool of entries.

    Entry 0 stands for none and has an infinite stamp.
    """

    first: Ints  # (queues + 1,): the last one lists the free entries
    last: Ints  # (queues,)
    stamps: Floats  # (entries,)
    units: Ints  # (entries,)
    after: Ints  # (entries,)
    room: Ints

    @classmethod
    def of(cls, queues: int, expected: float = 0) -> "Queues":
        first, last, units, after = (np.zeros(size, np.int64) for size in (queues + 1, queues, 1, 1))
        return cls(first, last, np.full(1, np.inf), units, after, _asking_for(expected)).with_room()

    def with_room(self) -> "Queues":
        size, added = len(self.stamps), _added(len(self.stamps), self.room)
        if not added:
            return self
        after = np.concatenate([self.after, np.arange(size + 1, size + added), [self.first[_FREE]]])
        self.first[_FREE] = size
        return self._replace(stamps=np.pad(self.stamps, (0, added)), units=np.pad(self.units, (0, added)), after=after)


class Heap(NamedTuple):
    """Times, each with a component. The soonest is at `TOP`; free places hold infinity, and place 0 minus that."""

    times: Floats  # (entries + 2,)
    components: Ints
    room: Ints

    @classmethod
    def of(cls, expected: float) -> "Heap":
        return cls(np.array([-np.inf, np.inf]), np.zeros(2, np.int64), _asking_for(expected)).with_room()

    def with_room(self) -> "Heap":
        more = 0, _added(len(self.times), self.room)
        return Heap(np.pad(self.times, more, constant_values=np.inf), np.pad(self.components, more), self.room)


def _asking_for(expected: float) -> Ints:
    """Twice the mean number of entries is seldom outgrown."""
    return np.array([0, min(math.ceil(2 * expected), MOST_ENTRIES // 2)], np.int64)


def _added(size: int, room: Ints) -> int:
    """The entries to add to so many, which `room` then counts as free."""
    added = int(room[LACKING] and max(room[LACKING], size, _FIRST_ENTRIES))
    if size + room[LACKING] > MOST_ENTRIES:
        raise LimitError(
            f"a run has more than {MOST_ENTRIES:,} deliveries under way or orders waiting; with a distribution of lead "
            "times each unit is a delivery, so count such a part in packs"
        )
    room[:] = room[SPARE] + added, 0
    return added


@subroutine
def reserve(room: Ints, entries: int) -> bool:
    """Whether so many entries are free. If not, `with_room` will see to it."""
    if room[SPARE] < entries:
        room[LACKING] += entries
    return room[SPARE] >= entries


@subroutine
def append(queues: Queues, queue: int, stamp: float, units: int) -> None:
    entry, empty = queues.first[_FREE], queues.first[queue] == _NONE
    queues.first[_FREE] = queues.after[entry]
    queues.stamps[entry], queues.units[entry], queues.after[entry] = stamp, units, _NONE
    queues.after[_NONE if empty else queues.last[queue]] = entry
    queues.first[queue], queues.last[queue] = entry if empty else queues.first[queue], entry
    queues.room[SPARE] -= 1


@subroutine
def first_stamp(queues: Queues, queue: int) -> float:
    return queues.stamps[queues.first[queue]]


@subroutine
def pop_first(queues: Queues, queue: int) -> int:
    """Remove a queue's first batch, and return its units."""
    entry = queues.first[queue]
    queues.first[queue] = queues.after[entry]
    queues.after[entry], queues.first[_FREE] = queues.first[_FREE], entry
    queues.room[SPARE] += 1
    return queues.units[entry]


@subroutine
def _rise(heap: Heap, place: int, time: float, k: int) -> None:
    while time < heap.times[place >> 1]:
        heap.times[place], heap.components[place] = heap.times[place >> 1], heap.components[place >> 1]
        place >>= 1
    heap.times[place], heap.components[place] = time, k


@subroutine
def push(heap: Heap, time: float, k: int) -> None:
    heap.room[SPARE] -= 1
    _rise(heap, len(heap.times) - 2 - heap.room[SPARE], time, k)


@subroutine
def pop_top(heap: Heap) -> int:
    """Remove the soonest time, and return its component. The gap sinks to the bottom, and the last entry fills it."""
    last, soonest, place = len(heap.times) - 2 - heap.room[SPARE], heap.components[TOP], TOP
    time, k = heap.times[last], heap.components[last]
    heap.times[last] = np.inf
    heap.room[SPARE] += 1
    while 2 * place < last:
        child = 2 * place + (heap.times[2 * place + 1] < heap.times[2 * place])
        heap.times[place], heap.components[place] = heap.times[child], heap.components[child]
        place = child
    if last > TOP:
        _rise(heap, place, time, k)
    return soonest
