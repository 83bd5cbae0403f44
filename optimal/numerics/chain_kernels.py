"""Walks on a `Chain`: `moves`, `down` and `served` are its arrays, and `mu` and `which` its production rates."""

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import inline, kernel, nonallocating_kernel


@inline
def link_rate(mu: Floats, which: Ints | None, i: int, k: int) -> float:
    """The rate of state `i`'s production link `k`. A kernel is compiled apart for `None`, and loses no speed."""
    return mu[k] if which is None else mu[np.uint16(which[i, k])]


@inline
def _carry(out: Floats, row: int, mass: float) -> float:
    """Add the mass to a row. Returns what is lost, if the link leaves the chain."""
    if row >= 0:
        out[np.uint32(row)] += mass
    return mass if row < 0 else 0.0


@nonallocating_kernel
def flow(
    entering: Floats,
    moves: Ints,
    down: Ints,
    served: Floats,
    mu: Floats,
    which: Ints | None,
    arrivals: float,
    restart: float,
    source: Floats,
    time: Floats,
    out: Floats,
) -> None:
    """Carry the distribution just after one arrival to just after the next, and record the `time` spent on the way.

    What leaves the chain, or is stopped at the rate `restart`, begins again from `source`.
    """
    n, m = moves.shape
    lost = 0.0
    for i in range(n):
        time[i] = entering[i]
    for i in range(n):
        out[i] = 0.0
        if time[i] == 0.0:
            continue
        rate = arrivals + restart
        for k in range(m):
            rate += link_rate(mu, which, i, k) if moves[i, k] != i else 0.0
        stay = time[i] / rate
        for k in range(m):
            j = moves[i, k]
            if j < 0:
                lost += stay * link_rate(mu, which, i, k)
            else:
                time[np.uint32(j)] += stay * link_rate(mu, which, i, k)
        time[i] = stay
        out[i] = stay * (arrivals - served[i, 0])
        lost += stay * restart + _carry(out, down[i, 0], stay * served[i, 0])
        for t in range(1, down.shape[1]):  # apart from the first, so that orders of kits pay nothing for the loop
            out[i] -= stay * served[i, t]
            lost += _carry(out, down[i, t], stay * served[i, t])
    for i in range(n):
        out[i] += lost * source[i]


@kernel
def reachable(moves: Ints, down: Ints, served: Floats, seen: Bools) -> None:
    """Mark every state that can follow from a marked one, in a chain that nothing leaves."""
    n, m = moves.shape
    stack, size = np.empty(n, np.int32), 0
    for i in range(n):
        if seen[i]:
            stack[size], size = i, size + 1
    while size:
        size -= 1
        i = stack[size]
        for k in range(m + down.shape[1]):
            j = moves[i, k] if k < m else down[i, k - m] if served[i, k - m] > 0 else i
            if not seen[j]:
                seen[j], stack[size], size = True, j, size + 1


@kernel
def can_reach(moves: Ints, down: Ints, served: Floats, marked: Bools) -> None:
    """Mark every state from which a marked one can follow."""
    n, m = moves.shape
    changed = True
    while changed:
        changed = False
        for step in range(2 * n):
            i = n - 1 - step if step < n else step - n
            if not marked[i]:
                for t in range(down.shape[1]):
                    marked[i] |= served[i, t] > 0 and marked[down[i, t]]
                for k in range(m):
                    marked[i] |= marked[moves[i, k]]
                changed |= marked[i]


@kernel
def bandwidths(moves: Ints, down: Ints) -> tuple[int, int]:
    """How many rows a transition goes back, and forward, at most."""
    back = forward = 0
    for i in range(len(down)):
        for t in range(down.shape[1]):
            if down[i, t] >= 0:
                back = max(back, i - down[i, t])
        for k in range(moves.shape[1]):
            forward = max(forward, moves[i, k] - i)
    return back, forward


@kernel
def reordered(moves: Ints, down: Ints, order: Ints) -> tuple[Ints, Ints]:
    """The links of a chain whose row `i` is row `order[i]` here. `moves` and `down` may have spare rows."""
    n, m = len(order), moves.shape[1]
    rank = np.full(n + 1, -1, np.int32)
    new_moves, new_down = np.empty((n, m), np.int32), np.empty((n, down.shape[1]), np.int32)
    for i in range(n):
        rank[order[i]] = i
    for i in range(n):
        for t in range(down.shape[1]):
            new_down[i, t] = rank[down[order[i], t]]
        for k in range(m):
            new_moves[i, k] = rank[moves[order[i], k]]
    return new_moves, new_down
