"""KBR from the optimal policy, where that is cheap to find; and the shortest KBR that costs about the same."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from atolab import System
from atolab.arrays import Bools, Floats, Ints
from heuristics.search.candidates import Candidate
from optimal import Solution
from optimal.internal import Budget, time_shares

_TOLERANCE = 1e-6  # that of the solution
_LEAST_SHARE = 1e-12  # of the time; rarer states would only widen the curves


def project(system: System, solution: Solution, tuned: Candidate) -> Candidate:
    """The curves that disagree with the solution's production least often. With two in a kit they never do.

    Classes are served as by the `tuned` candidate.
    """
    m = len(system.components)
    region, shares = time_shares(
        system, solution.policy.rule(system), np.zeros((1, m), np.int32), 0.0, _TOLERANCE, Budget(system)
    )
    weights = np.where(shares > _LEAST_SHARE, shares, 0.0)
    states = region.states
    low, high = int(states[weights > 0].min(initial=0)), max(solution.max_base_stock) + 1
    ordered = np.sort(np.column_stack([states, np.full(len(states), high)]), axis=1)
    products, curves = tuned.products, []
    kits = (
        np.where(states == ordered[:, :1], ordered[:, 1:2], ordered[:, :1])
        if products is None
        else products.kits(states)
    )
    for k in range(m):
        cells = (kits[:, k].clip(low, high) - low, states[:, k].clip(low, high) - low)
        curves.append(low + _best_curve(cells, region.run[:, k], weights, high - low + 1))
    return Candidate(np.array(curves), tuned.rationing, slope=np.zeros(m, np.int64), first=low)


def _best_curve(cells: tuple[Ints, Ints], run: Bools, weights: Floats, size: int) -> Ints:
    """By dynamic programming over the kits; `cells` holds each state's kits and own stock, both counted from 0."""
    runs, rests = np.zeros((2, size, size))
    np.add.at(runs, cells, weights * run)
    np.add.at(rests, cells, weights * ~run)
    wrong = runs[:, ::-1].cumsum(axis=1)[:, ::-1]  # by kits and level
    wrong[:, 1:] += rests.cumsum(axis=1)[:, :-1]
    for kits in range(1, size):
        wrong[kits] += np.minimum(wrong[kits - 1], np.append(np.inf, wrong[kits - 1, :-1]))
    curve = [int(wrong[-1].argmin())]
    for kits in range(size - 2, -1, -1):
        level = curve[-1]
        curve.append(level - int(level > 0 and wrong[kits, level - 1] < wrong[kits, level]))
    return np.array(curve[::-1])


def shorten(candidate: Candidate, backorders: bool, good_enough: Callable[[Candidate], bool]) -> Candidate:
    """Cut the curves off at both ends, as far as the result stays good enough."""

    def head(columns: int) -> Candidate:
        return replace(candidate, levels=candidate.levels[:, :columns])

    def tail(columns: int) -> Candidate:
        skipped = candidate.levels.shape[1] - columns
        levels, first = candidate.levels[:, skipped:], candidate.first + skipped
        return replace(candidate, levels=levels, first=first, slope=np.ones(len(levels), np.int64))

    for cut in (tail, head) if backorders else (head,):
        width = candidate.levels.shape[1]
        columns = bisect_left(range(1, width), True, key=lambda count: good_enough(cut(count))) + 1
        candidate = cut(columns) if columns < width else candidate
    return candidate
