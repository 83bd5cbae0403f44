"""The ways to change a candidate. Moves are functions, so the good ones can be chained and repeated."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from heuristics.search.candidates import SPARE_COLUMNS, UNTIED, Candidate

Move = Callable[[Candidate], Candidate]


def chain(moves: Iterable[Move]) -> Move:
    """The moves, one after another."""
    steps = tuple(moves)

    def chained(candidate: Candidate) -> Candidate:
        for move in steps:
            candidate = move(candidate)
        return candidate

    return chained


def step_sizes(levels: Ints | Floats, coarseness: float) -> Ints:
    """That share of each level, and at least a unit."""
    return np.maximum(1, coarseness * np.abs(levels)).astype(np.int64)


def within_reach(candidate: Candidate) -> Ints:
    """The curves, flat beyond the kits that each component can see, and with spare columns after the last of those."""
    most = np.maximum(np.minimum(candidate.most_kits, candidate.top.max()), candidate.first)
    kits = np.arange(candidate.first, most.max() + SPARE_COLUMNS + 1)
    return candidate.levels_at(np.minimum(kits, most[:, None]))


def lift(steps: Ints, candidate: Candidate) -> Candidate:
    """Raise each component's whole curve."""
    return replace(candidate, levels=candidate.levels + steps[:, None])


def loosen(steps: Ints, candidate: Candidate) -> Candidate:
    """Raise a CBR's coordination."""
    assert candidate.coordination is not None
    return replace(candidate, coordination=candidate.coordination + steps)


def ration(classes: list[int], steps: Ints, candidate: Candidate) -> Candidate:
    """Raise the rationing levels of these classes."""
    rationing = candidate.rationing.copy()
    rationing[classes] += steps
    return replace(candidate, rationing=rationing)


def scale_reserves(
    classes: list[int], group: Bools, factor: float, unrationed: Ints, candidate: Candidate
) -> Candidate:
    """Scale the stock of a group that is kept back from these classes. What is kept changes by at least a unit."""
    rationing = candidate.rationing.copy()
    scaled = (np.ceil if factor > 1 else np.floor)((rationing[classes] - unrationed[classes]) * factor)
    rationing[classes] = np.where(group, unrationed[classes] + scaled.astype(np.int64), rationing[classes])
    return replace(candidate, rationing=rationing)


def abandon(customer_class: int, parts: Ints, candidate: Candidate) -> Candidate:
    """Stop making what only this class, among those that can still be served, takes."""
    others = (parts <= candidate.top).all(axis=1) & (parts != parts[customer_class]).any(axis=1)
    return replace(candidate, levels=candidate.levels * parts[others].any(axis=0)[:, None])


def shift_diagonally(steps: Ints, candidate: Candidate) -> Candidate:
    """So many units more, at so many kits more."""
    kits = candidate.first + np.arange(candidate.levels.shape[1] + max(0, steps.max()))
    return replace(candidate, levels=candidate.levels_at(kits - steps[:, None]) + steps[:, None])


def reach_further(steps: Ints, candidate: Candidate) -> Candidate:
    """The same levels, at so many kits fewer."""
    return lift(steps, shift_diagonally(-steps, candidate))


def move_knot(kits: int, steps: Ints, candidate: Candidate) -> Candidate:
    """Move curves at so many kits, and as little else as keeps them rising by 0 or 1."""
    levels, moves = candidate.levels, steps[:, None]
    offset, level = candidate.first + np.arange(levels.shape[1]) - kits, candidate.levels_at(np.array([kits])) + moves
    raised = np.maximum(levels, level + np.minimum(offset, 0))
    lowered = np.minimum(levels, level + np.maximum(offset, 0))
    return replace(candidate, levels=np.where(moves > 0, raised, lowered))


def set_slope(group: Bools, slope: int, candidate: Candidate) -> Candidate:
    """Set how a group's curves fall below their first kits."""
    assert candidate.slope is not None
    return replace(candidate, slope=np.where(group, slope, candidate.slope))


def follow(followed: Bools, group: Bools, candidate: Candidate) -> Candidate:
    return candidate.following(followed, group)


def keep_ahead(group: Bools, units: Ints | int, candidate: Candidate) -> Candidate:
    """Set a group's coordination in a KBR."""
    before = UNTIED if candidate.most_ahead is None else candidate.most_ahead
    return replace(candidate, most_ahead=np.where(group, np.clip(units, 1, UNTIED), before))


def prioritise(order: tuple[int, ...], candidate: Candidate) -> Candidate:
    return replace(candidate, priority=order)
