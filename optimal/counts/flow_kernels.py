"""Following the flow of probability beyond a set of states by counts; see `set_kernels` for `groups`.

A *situation* is a component's kind, its level, and the least stock of the others. Arrays by situation have the shape
(kinds, levels, levels), with levels counted from the packing's lowest.
"""

from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import inline, nonallocating_kernel
from atolab.counts import CountPacking
from optimal.counts.set_kernels import COUNT, FULL, KIND, LEVEL, NO_ROOM, RAISED, KindData, read_state

_NONE = np.iinfo(np.int64).max  # the code at the head of an empty queue
_LEAST_PART = 0.25  # of the threshold; smaller flows seldom add up to it, and are most of the work


class Queues(NamedTuple):
    """Flows on their way to states outside the set, as linked lists in one pool of entries.

    States are taken in ascending order, and a completion at one kind and level keeps that order. So one first-in,
    first-out queue for each kind and level stays sorted, and no heap is needed.
    """

    codes: Ints  # (pool,)
    flows: Floats  # (pool,)
    later: Ints  # (pool,): the next entry of the same queue, or the next free one; -1 at the end
    heads: Ints  # (queues,): entries
    tails: Ints
    head_codes: Ints
    spare: Ints  # (2,): the first freed entry or -1, and the first that was never used

    @classmethod
    def empty(cls, queues: int, pool: int) -> "Queues":
        ends = (np.full(queues, -1), np.full(queues, -1), np.full(queues, _NONE))
        return cls(np.empty(pool, np.int64), np.empty(pool), np.empty(pool, np.int32), *ends, np.array([-1, 0]))


@inline
def _push(queues: Queues, queue: int, code: int, flow: float) -> None:
    entry = queues.spare[0]
    if entry >= 0:
        queues.spare[0] = queues.later[entry]
    else:
        entry = queues.spare[1]
        queues.spare[1] += 1
    queues.codes[entry], queues.flows[entry], queues.later[entry] = code, flow, -1
    if queues.heads[queue] < 0:
        queues.heads[queue], queues.head_codes[queue] = entry, code
    else:
        queues.later[queues.tails[queue]] = entry
    queues.tails[queue] = entry


@inline
def _pop_all(queues: Queues, code: int) -> float:
    """Take out all the flows to the state with the least code, and return their sum."""
    flow = 0.0
    for queue in range(len(queues.heads)):
        if queues.head_codes[queue] == code:
            entry = queues.heads[queue]
            flow += queues.flows[entry]
            queues.heads[queue] = following = queues.later[entry]
            queues.head_codes[queue] = queues.codes[following] if following >= 0 else _NONE
            queues.later[entry], queues.spare[0] = queues.spare[0], entry
    return flow


@inline
def _least_code(queues: Queues) -> int:
    least = _NONE
    for queue in range(len(queues.heads)):
        least = min(least, queues.head_codes[queue])
    return least


@inline
def _situation(packing: CountPacking, groups: Ints, j: int, least: int, second: int) -> tuple[int, int, int]:
    others = second if groups[j, LEVEL] == least else least
    return (
        groups[j, KIND],
        groups[j, LEVEL] - packing.lowest,
        min(others - packing.lowest, packing.weights.shape[1] - 1),
    )


@nonallocating_kernel
def tally(
    packing: CountPacking,
    storage: Ints,
    codes: Ints,
    groups: Ints,
    shares: Floats,
    marks: Bools,
    more_marks: Bools,
    marked: Floats,
    more_marked: Floats,
) -> None:
    """Add up by situation the mean number of components in the groups with `marks`, and in those with `more_marks`."""
    for i in range(len(codes)):
        if shares[i] > 0:
            n, least, second, _ = read_state(packing, storage, codes[i], groups)
            for j in range(n):
                situation, amount = _situation(packing, groups, j, least, second), shares[i] * groups[j, COUNT]
                marked[situation] += amount * marks[i, j]
                more_marked[situation] += amount * more_marks[i, j]


@nonallocating_kernel
def spread(
    packing: CountPacking,
    data: KindData,
    codes: Ints,
    groups: Ints,
    up: Ints,
    runs: Bools,
    shares: Floats,
    eagerness: Floats,
    probing: float,
    order_rate: float,
    threshold: float,
    queues: Queues,
    rates: Floats,
    flows: Floats,
    found: Ints,
) -> tuple[int, float]:
    """List in `found` the states outside the set, as far as the packing goes, that production would send a flow of
    at least `threshold`. Return their number, or `NO_ROOM`; and the sum of the flows that fell short.

    In a new state a facility runs at the part of its rate that `eagerness` gives by situation. In the set it runs as
    `runs` says; but with a `probing` rate, a group that rests is eager too, and runs at least at that rate. A member
    passes on its own flow, from its share of time, or what it is sent, whichever is more. That ends up in `flows`.
    """
    row, count, dropped, waiting = 0, 0, 0.0, _NONE
    while row < len(codes) or waiting != _NONE:
        member = row < len(codes) and codes[row] <= waiting
        code, flow = codes[row] if member else waiting, 0.0
        if code == waiting:
            flow = _pop_all(queues, code)
            waiting = _least_code(queues)
        i, row = row, row + member
        if member and flow + flows[i] + shares[i] == 0:
            continue
        if not member and flow < threshold:
            dropped += flow
            continue
        if count == len(found) or queues.spare[1] + len(groups) > len(queues.codes):
            return NO_ROOM, dropped
        n, least, second, _ = read_state(packing, data.storage, code, groups)
        own_rate = total_rate = order_rate
        for j in range(n):
            full_rate = groups[j, COUNT] * data.production_rates[groups[j, KIND]] * (groups[j, RAISED] != FULL)
            if member and (runs[i, j] or probing == 0):
                rates[j] = full_rate * runs[i, j]
                own_rate += rates[j]
            else:
                rates[j] = max(
                    full_rate * eagerness[_situation(packing, groups, j, least, second)], min(probing, full_rate)
                )
            total_rate += rates[j]
        if member:
            flows[i] = flow = max(flow + flows[i], shares[i] * own_rate)
        else:
            found[count], count = code, count + 1
        for j in range(n):
            onward, kind, level = flow * rates[j] / total_rate, groups[j, KIND], groups[j, LEVEL]
            if member and up[i, j] != i:
                flows[up[i, j]] += onward
            elif onward < _LEAST_PART * threshold:
                dropped += onward
            elif level < packing.highest[kind]:
                _push(queues, kind * packing.weights.shape[1] + level - packing.lowest, groups[j, RAISED], onward)
                waiting = min(waiting, groups[j, RAISED])
    return count, dropped
