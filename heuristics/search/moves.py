"""The steps that lead from a candidate to its neighbours.

A move changes a *group* of components together: all of them, similar ones, or one. Moves are functions, so the good
ones can be chained and repeated.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from atolab import System
from atolab.arrays import Bools
from atolab.checks import LARGEST_LEVEL
from atolab.model import storage_limits
from heuristics.search.candidates import UNTIED, Candidate

Move = Callable[[Candidate], Candidate]

_MOST_GROUPS = 12
_MOST_KNOTS = 9
_MOST_CLASSES_BY_GROUP = 4
_MOST_FULL_NEIGHBOURS = 800


def chain(moves: Iterable[Move]) -> Move:
    """The moves, one after another."""
    steps = tuple(moves)

    def chained(candidate: Candidate) -> Candidate:
        for move in steps:
            candidate = move(candidate)
        return candidate

    return chained


def similar_groups(system: System) -> list[Bools]:
    """At most twelve groups of components: the equal ones if that is enough, else by rate and holding cost."""
    m = len(system.components)
    kinds = [(c.production_rate, c.unit_costs[-1], c.distribution.variation) for c in system.components]
    if len(set(kinds)) <= _MOST_GROUPS:
        return [np.array([kind == other for other in kinds]) for kind in dict.fromkeys(kinds)]
    by_rate = sorted(range(m), key=lambda k: kinds[k])
    cuts = [max(1, round(m * share)) for share in (0.1, 0.3, 0.6)]  # the slowest ones matter most
    parts = [
        part
        for band in np.split(by_rate, cuts)
        for part in np.array_split(sorted(band, key=lambda k: kinds[k][1]), _MOST_GROUPS // 4)
    ]
    return [np.isin(np.arange(m), part) for part in parts if len(part)]


class Neighbourhood:
    """The moves that a system and the user's options allow."""

    def __init__(self, system: System, rationing: bool, per_component: bool) -> None:
        self._m, self._backorders, self._per_component = len(system.components), system.backorders, per_component
        self._storage = np.minimum(storage_limits(system), LARGEST_LEVEL)
        costs = system.shortage_costs
        cheapest_first = np.argsort(costs, kind="stable").tolist()
        self.rationed: list[int] = [i for i in cheapest_first if rationing and costs[i] < costs.max()]
        self._all = np.ones(self._m, bool)
        self.singles: list[Bools] = list(np.eye(self._m, dtype=bool))

    def repair(self, candidate: Candidate) -> Candidate:
        """Keep within storage, keep producing, and keep parameters next to the range where they have an effect."""
        levels = np.minimum(candidate.levels, self._storage[:, None])
        coordination = candidate.coordination
        if not self._backorders:
            levels = np.maximum(levels, 0)
            levels[:, -1] = np.maximum(levels[:, -1], 1)
        top = levels[:, -1]
        if coordination is not None:
            most = UNTIED if self._backorders else top if self._per_component else top.max()
            coordination = coordination.clip(0 if coordination.any() else 1, most)
        rationing = candidate.rationing.clip(1, np.maximum(top, 0) + 1)
        return Candidate(levels, rationing, coordination, candidate.slope, candidate.first)

    def moves(self, candidate: Candidate, groups: Sequence[Bools]) -> list[Move]:
        """Single steps for all components together and for each group."""
        found: list[Move] = []
        for step in (1, -1):
            for group in (self._all, *groups):
                found += self._level_moves(candidate, group, step)
                if group is self._all or len(self.rationed) <= _MOST_CLASSES_BY_GROUP:
                    found += [partial(_ration, [i], group, step) for i in self.rationed]
            cheapest = [self.rationed[:count] for count in range(2, len(self.rationed) + 1)]
            found += [partial(_ration, classes, self._all, step) for classes in cheapest]
            if self.rationed:
                lift = (
                    partial(_slide, self._all, step) if candidate.slope is not None else partial(_lift, self._all, step)
                )
                found.append(chain([lift, partial(_ration, self.rationed, self._all, step)]))
        return found

    def compound_moves(self, candidate: Candidate) -> list[Move]:
        """Steps in several parameters at once: in any number where they are few, else in a pair."""
        axes: list[Callable[[int, Candidate], Candidate]] = [partial(_lift, one) for one in self.singles]
        if candidate.coordination is not None:
            axes += [partial(_tie, group) for group in (self.singles if self._per_component else [self._all])]
        fine = axes + [partial(_ration, [i], one) for i in self.rationed for one in self.singles]
        if 3 ** len(fine) <= _MOST_FULL_NEIGHBOURS:
            patterns = itertools.product((0, 1, -1), repeat=len(fine))
            return [chain(partial(axis, s) for axis, s in zip(fine, steps, strict=True) if s) for steps in patterns]
        axes += [partial(_ration, [i], self._all) for i in self.rationed]
        pairs = itertools.product(itertools.combinations(axes, 2), itertools.product((1, -1), repeat=2))
        return [chain([partial(a, s), partial(b, t)]) for (a, b), (s, t) in pairs]

    def _level_moves(self, candidate: Candidate, group: Bools, step: int) -> Iterator[Move]:
        yield partial(_lift, group, step)
        if candidate.coordination is not None and (self._per_component or group is self._all):
            yield partial(_tie, group, step)
            yield chain([partial(_tie, group, step), partial(_lift, group, step)])
            yield chain([partial(_tie, group, -step), partial(_lift, group, step)])
        if candidate.slope is not None:
            yield partial(_slide, group, step)
            width = candidate.levels.shape[1]
            for column in np.unique(np.linspace(0, width - 1, _MOST_KNOTS).round().astype(int)).tolist():
                yield partial(_bend, group, column, step)


def _lift(group: Bools, step: int, candidate: Candidate) -> Candidate:
    return replace(candidate, levels=candidate.levels + step * group[:, None])


def _tie(group: Bools, step: int, candidate: Candidate) -> Candidate:
    assert candidate.coordination is not None
    return replace(candidate, coordination=candidate.coordination + step * group)


def _ration(classes: list[int], group: Bools, step: int, candidate: Candidate) -> Candidate:
    rationing = candidate.rationing.copy()
    rationing[classes] += step * group
    return replace(candidate, rationing=rationing)


def _slide(group: Bools, step: int, candidate: Candidate) -> Candidate:
    """Move curves along the diagonal: one unit more, at one kit more."""
    low = candidate.first - step
    moved = candidate.curves(low, low + candidate.levels.shape[1] - 1) + step
    return replace(candidate, levels=np.where(group[:, None], moved, candidate.levels))


def _bend(group: Bools, column: int, step: int, candidate: Candidate) -> Candidate:
    """Move curves at one column, and as little else as keeps them rising by 0 or 1."""
    levels = candidate.levels
    offset, level = np.arange(levels.shape[1]) - column, levels[:, [column]] + step
    if step > 0:
        bent = np.maximum(levels, level + np.minimum(offset, 0))
    else:
        bent = np.minimum(levels, level + np.maximum(offset, 0))
    return replace(candidate, levels=np.where(group[:, None], bent, levels))
