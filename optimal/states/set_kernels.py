"""Sets of states as ascending arrays of codes; see `atolab.rules.Packing` for `origin`, `shift` and `mask`.

Callers leave room in the packing for every step that a kernel takes.
"""

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import holding_rate, inline, kernel, nonallocating_kernel
from atolab.model import UNLIMITED
from optimal.states.stock import compiled_backlog


@inline
def _scarcest(code: int, origin: Ints, shift: Ints, mask: Ints) -> tuple[int, int]:
    """The first component with the least net stock, and that stock."""
    which, least = 0, UNLIMITED
    for k in range(len(origin)):
        level = (code >> shift[k] & mask[k]) + origin[k]
        if level < least:
            which, least = k, level
    return which, least


@inline
def _after_order(code: int, origin: Ints, shift: Ints, mask: Ints, floor: int) -> int:
    """One unit less of each component that is above the floor."""
    after = code
    for k in range(len(origin)):
        if (code >> shift[k] & mask[k]) + origin[k] > floor:
            after -= 1 << shift[k]
    return after


@inline
def seek(codes: Ints, at: int, code: int) -> int:
    """The first row whose code is at least `code`, else the last row; quick when that is near row `at`."""
    low, high, step = at, at, 1
    while low > 0 and codes[low] > code:
        high, low, step = low, max(low - step, 0), 2 * step
    while high < len(codes) - 1 and codes[high] < code:
        low, high, step = high + 1, min(high + step, len(codes) - 1), 2 * step
    while low < high:
        middle = (low + high) >> 1
        if codes[middle] < code:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def union(a: Ints, b: Ints) -> Ints:
    """The codes in either ascending array."""
    out = np.empty(len(a) + len(b), np.int64)
    i = j = n = 0
    while i < len(a) and j < len(b):
        x, y = a[i], b[j]
        out[n] = min(x, y)
        i += x <= y
        j += y <= x
        n += 1
    for rest in range(i, len(a)):
        out[n] = a[rest]
        n += 1
    for rest in range(j, len(b)):
        out[n] = b[rest]
        n += 1
    return out[:n]


@nonallocating_kernel
def rows_of(codes: Ints, wanted: Ints, rows: Ints) -> None:
    """Fill in where each wanted code stands in `codes`, or -1; linear in time when `wanted` ascends too."""
    at = 0
    for i in range(len(wanted)):
        at = seek(codes, at, wanted[i])
        rows[i] = at if codes[at] == wanted[i] else -1


@nonallocating_kernel
def pack(states: Ints, origin: Ints, shift: Ints, mask: Ints, codes: Ints) -> None:
    """As `Packing.pack`, which takes far longer for a few states."""
    for i in range(len(states)):
        code, in_range = 0, True
        for k in range(len(origin)):
            field = states[i, k] - origin[k]
            code, in_range = code + (field << shift[k]), in_range & (0 <= field <= mask[k])
        codes[i] = code if in_range else -1


@nonallocating_kernel
def unpack(codes: Ints, origin: Ints, shift: Ints, mask: Ints, states: Ints) -> None:
    """As `Packing.unpack`."""
    for i in range(len(codes)):
        for k in range(len(origin)):
            states[i, k] = (codes[i] >> shift[k] & mask[k]) + origin[k]


@nonallocating_kernel
def rows_after(codes: Ints, shift: Ints, mask: Ints, taken: Ints, rows: Ints) -> None:
    """Fill in the row of each state less each row of `taken`, or -1, in a set that holds all below its states."""
    for j in range(len(taken)):
        at = 0
        for i in range(len(codes)):
            code, enough = codes[i], True
            for k in range(len(shift)):
                enough &= codes[i] >> shift[k] & mask[k] >= taken[j, k]
                code -= taken[j, k] << shift[k]
            while enough and codes[at] < code:
                at += 1
            rows[i, j] = at if enough else -1


@kernel
def with_less(codes: Ints, shift: int, mask: int, most: int) -> Ints:
    """The states with any less of one component, or a part of them that is larger than `most`. Steps of 1, 2, 4, ...
    units add up to every number."""
    step = 1
    while step <= mask and len(codes) <= most:
        lowered, n = np.empty(len(codes), np.int64), 0
        for code in codes:
            lowered[n] = code - (step << shift)
            n += code >> shift & mask >= step
        codes, step = union(codes, lowered[:n]), 2 * step
    return codes


@inline
def _on_hand(code: int, k: int, origin: Ints, shift: Ints, mask: Ints) -> int:
    backlog = compiled_backlog(_scarcest(code, origin, shift, mask)[1])
    return (code >> shift[k] & mask[k]) + origin[k] + backlog


@kernel
def widen(codes: Ints, origin: Ints, shift: Ints, mask: Ints, storage: Ints) -> Ints:
    """The states, and those after one more unit of any one component."""
    wider, moved = codes, np.empty(len(codes), np.int64)
    for k in range(len(origin)):
        n = 0
        for code in codes:
            moved[n] = code + (1 << shift[k])
            n += storage[k] == UNLIMITED or _on_hand(code, k, origin, shift, mask) < storage[k]
        wider = union(wider, moved[:n])
    return wider


@kernel
def held_back(codes: Ints, up: Ints, moves: Ints, core: Bools, onward: bool) -> tuple[Ints, Ints]:
    """The core states where the edge of the set stops a facility that would likely run, with the likely ones as bits.

    The optimum never interrupts one facility when another finishes. With `onward`, guess that the one that finished
    goes on too.
    """
    n, m = up.shape
    likely, found, count = np.zeros(n, np.int64), np.empty(n, np.int64), 0
    for i in range(n):
        if core[i]:
            blocked = 0
            for k in range(m):
                blocked |= (up[i, k] == i) << k
                likely[i] |= (moves[i, k] != i) << k
            for k in range(m):
                if moves[i, k] != i:
                    likely[moves[i, k]] |= likely[i] if onward else likely[i] & ~(1 << k)
            if likely[i] & blocked:
                found[count], likely[count], count = codes[i], likely[i], count + 1
    return found[:count], likely[:count]


@nonallocating_kernel
def scarcest_bits(codes: Ints, origin: Ints, shift: Ints, mask: Ints, bits: Ints) -> None:
    """Fill in, as bits, the components that each state needs for one more kit."""
    for i in range(len(codes)):
        least, bits[i] = _scarcest(codes[i], origin, shift, mask)[1], 0
        for k in range(len(origin)):
            bits[i] |= ((codes[i] >> shift[k] & mask[k]) + origin[k] == least) << k


@kernel
def advance(codes: Ints, bits: Ints, origin: Ints, shift: Ints, mask: Ints, storage: Ints) -> tuple[Ints, Ints]:
    """The states, and those after one more unit of any number of the components in their bits, which they inherit."""
    wanted = 0
    for entry in bits:
        wanted |= entry
    for k in range(len(origin)):
        if not wanted >> k & 1:
            continue
        out, carried = np.empty(2 * len(codes), np.int64), np.empty(2 * len(codes), np.int64)
        i = n = 0
        for j in range(len(codes)):
            if bits[j] >> k & 1 and (
                storage[k] == UNLIMITED or _on_hand(codes[j], k, origin, shift, mask) < storage[k]
            ):
                code = codes[j] + (1 << shift[k])
                while i < len(codes) and codes[i] < code:
                    out[n], carried[n], i, n = codes[i], bits[i], i + 1, n + 1
                out[n], carried[n] = code, bits[j]
                if i < len(codes) and codes[i] == code:
                    carried[n], i = bits[j] | bits[i], i + 1
                n += 1
        for rest in range(i, len(codes)):
            out[n], carried[n], n = codes[rest], bits[rest], n + 1
        codes, bits = out[:n], carried[:n]
    return codes, bits


@nonallocating_kernel
def missing(codes: Ints, fresh: Ints, origin: Ints, shift: Ints, mask: Ints, floor: int, out: Ints) -> int:
    """List in `out` states that the `fresh` ones need and `codes` lacks; return their count, even if `out` is short.

    A state needs those that orders lead to. Without a kit it needs one more unit of its scarcest component, so
    that the empty state can always be reached. A `floor` of 0 means lost sales.
    """
    n = above = below = 0
    for code in fresh:
        k, least = _scarcest(code, origin, shift, mask)
        if least < 1:
            wanted = code + (1 << shift[k])
            above = seek(codes, above, wanted)
            if codes[above] != wanted:
                out[min(n, len(out) - 1)] = wanted
                n += 1
        while least > 0 or floor < 0:
            after = _after_order(code, origin, shift, mask, floor)
            below = seek(codes, below, after)
            if codes[below] == after or after == code:
                break
            out[min(n, len(out) - 1)] = after
            code, least, n = after, least - 1, n + 1
    return n


@nonallocating_kernel
def link(
    codes: Ints,
    origin: Ints,
    shift: Ints,
    mask: Ints,
    floor: int,
    holding: Floats,
    backorder_cost: float,
    up: Ints,
    down: Ints,
    cost: Floats,
    at: Ints,
) -> None:
    """Fill in `up`, `down` and `cost`. `at` keeps the row of the last link for each component, and for orders."""
    m = len(origin)
    for i in range(len(codes)):
        code = codes[i]
        least = _scarcest(code, origin, shift, mask)[1]
        backlog = compiled_backlog(least)
        rate = backorder_cost * backlog
        for k in range(m):
            rate += holding_rate(holding, k, (code >> shift[k] & mask[k]) + origin[k] + backlog)
            j, wanted = at[k], code + (1 << shift[k])
            while codes[j] < wanted and j < len(codes) - 1:
                j += 1
            at[k] = j
            up[i, k] = j if codes[j] == wanted else i
        cost[i] = rate
        down[i] = -1
        if least > 0 or floor < 0:
            down[i] = at[m] = seek(codes, at[m], _after_order(code, origin, shift, mask, floor))


@kernel
def extremes(codes: Ints, origin: Ints, shift: Ints, mask: Ints) -> tuple[Ints, Ints]:
    """The least and the greatest stock of each component."""
    low, high = origin.copy(), origin.copy()
    for k in range(len(origin)):
        least, most = mask[k], 0
        for i in range(len(codes)):
            field = codes[i] >> shift[k] & mask[k]
            least, most = min(least, field), max(most, field)
        low[k] += least
        high[k] += most
    return low, high
