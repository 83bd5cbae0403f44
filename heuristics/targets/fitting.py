"""Fitting a candidate to the targets: a descent on its cost plus a penalty for usage above the aims.

Each step measures all moves, and judges the plans that `combining` makes of them. The penalty starts near the price, so
that the descent may cross policies that miss a target, and rises for each class until that is met.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from heuristics.search.candidates import Candidate
from heuristics.search.moves.steps import Move, chain
from heuristics.targets.combining import LinearModel, Plan, long_plans, short_plans
from heuristics.targets.moves import FEW, Moves

_FIRST_PENALTY, _MOST_PENALTY = 2.0, 1e4  # in prices
_RISE_ON_THE_WAY, _RISE_AT_REST = 2.0, 4.0  # of the penalty of a class that is above its aim
_COARSENESSES = (1 / 32, 1 / 128)
_CLOSING_STEPS = 3
_LEAST_HELP = 0.01  # of usage
_LONG_SHARE = 0.7  # of the finalists, among many components


class Readings(NamedTuple):
    """By candidate. The cost is infinite for one that is unstable, or too hard to evaluate."""

    costs: Floats
    usages: Floats  # (candidates, classes)


class Gauge(Protocol):
    """What a fit asks about candidates. The same question always has the same answer."""

    finalists: int  # that are worth reading in a step
    least_gain: float  # of the cost, that a move must save
    strictness: float  # in prices: the penalty under which the result is chosen

    def read(self, candidates: Sequence[Candidate]) -> Readings: ...

    def screen(self, candidates: Sequence[Candidate]) -> Readings:
        """For the differences between many, which may be rougher."""
        ...

    def allows(self, candidate: Candidate) -> bool:
        """Whether it has none of the faults that a reading could miss."""
        ...


class _Survey(NamedTuple):
    """The moves from some candidate, and what they change. A move's cost includes the `toll` that it must save."""

    moves: list[Move]
    costs: Floats
    usages: Floats
    places: Bools | None  # for long plans
    toll: float

    def only(self, which: Ints) -> "_Survey | None":
        if not len(which):
            return None
        moves, places = [self.moves[i] for i in which], None if self.places is None else self.places[which]
        return _Survey(moves, self.costs[which], self.usages[which], places, self.toll)


class Fit:
    """`best` is at all times the best candidate that has been read, so a descent may be cut short."""

    def __init__(self, gauge: Gauge, moves: Moves, aims: Floats, prices: Floats, start: Candidate) -> None:
        self._gauge, self._moves, self._aims = gauge, moves, aims
        self._prices = np.maximum(prices, prices.mean())  # a rare class can call for as much stock as a common one
        self._strict = min(gauge.strictness, _MOST_PENALTY) * self._prices
        self.best, self._least, self._current = start, math.inf, start
        self._survey: _Survey | None = None
        self._surveyed = b"", 0.0  # the candidate and the coarseness

    def most_promising(self, starts: Sequence[Candidate]) -> Candidate:
        return starts[int(self._merits(starts, self._prices).argmin())]

    def descend(self, start: Candidate) -> None:
        self._come_to_rest(start, _FIRST_PENALTY * self._prices)
        self._come_to_rest(self.best, _MOST_PENALTY * self._prices)

    def mend(self) -> None:
        """Prepare to `close` with only the moves that serve the classes above their aims. Any other would put at risk
        what a long run has just shown."""
        above = self._gauge.read([self._current]).usages[0] > self._aims
        if (survey := self._surveyed_from(self._current, _COARSENESSES[0])) is not None:
            helpful = np.flatnonzero(survey.usages[:, above].sum(axis=1) < -_LEAST_HELP)
            self._survey = survey.only(helpful)

    def close(self) -> None:
        """Steps under the strict penalty, by what the moves did when they were last read."""
        for _ in range(_CLOSING_STEPS):
            if not self._step(self._strict):
                return

    def _come_to_rest(self, start: Candidate, penalties: Floats) -> None:
        self._current, coarsenesses, most = start, list(_COARSENESSES), _MOST_PENALTY * self._prices
        while True:
            if self._surveyed != (self._current.key, coarsenesses[0]):
                self._survey = self._surveyed_from(self._current, coarsenesses[0])
                self._surveyed = self._current.key, coarsenesses[0]
            moved = self._step(penalties)
            above = self._gauge.read([self._current]).usages[0] > self._aims
            if not moved and len(coarsenesses) > 1 and self._moves.are_coarse(self._current, coarsenesses[0]):
                coarsenesses.pop(0)
            elif moved or (penalties < most)[above].any():
                penalties = np.minimum(penalties * (_RISE_ON_THE_WAY if moved else _RISE_AT_REST) ** above, most)
            else:
                return

    def _surveyed_from(self, current: Candidate, coarseness: float) -> _Survey | None:
        by_key: dict[bytes, tuple[Move, Candidate]] = {}
        above = self._gauge.read([current]).usages[0] > self._aims
        for move in (*self._moves.of(current, coarseness), *self._moves.shielding(above)):
            rival = self._moves.repair(move(current))
            by_key.setdefault(rival.key, (move, rival))
        pairs = [pair for key, pair in by_key.items() if key != current.key]
        costs, usages = self._gauge.screen([current, *(rival for _, rival in pairs)])
        if not pairs or not math.isfinite(costs[0]):
            return None
        moves, rivals = zip(*pairs, strict=True)
        places = np.array([_places(current, rival) for rival in rivals]) if len(current.levels) > FEW else None
        toll = self._gauge.least_gain * costs[0] / (1 if places is None else len(current.levels) / FEW)
        survey = _Survey(list(moves), costs[1:] - costs[0] + toll, usages[1:] - usages[0], places, toll)
        return survey.only(np.flatnonzero(np.isfinite(survey.costs)))

    def _step(self, penalties: Floats) -> bool:
        """Go on to the best of the plans, if one helps."""
        current, survey = self._current, self._survey
        self._merits([current], penalties)
        if survey is None:
            return False
        model = LinearModel(survey.costs, survey.usages, self._gauge.read([current]).usages[0], self._aims)
        finalists = {current.key: current}
        for plan in self._plans(model, penalties, survey.places):
            if len(finalists) <= self._gauge.finalists:
                finalist = self._moves.repair(chain(survey.moves[i] for i in plan)(current))
                finalists.setdefault(finalist.key, finalist)
        candidates = list(finalists.values())
        merits = self._merits(candidates, penalties)
        ranking = np.argsort(merits, kind="stable").tolist()
        better = (candidates[i] for i in ranking if merits[i] < merits[0] - survey.toll)
        self._current = next(filter(self._gauge.allows, better), current)
        return self._current is not current

    def _plans(self, model: LinearModel, penalties: Floats, places: Bools | None) -> list[Plan]:
        """Of each length, under these penalties and under the strict ones. The best of each kind come first."""
        count, both = self._gauge.finalists, (penalties, self._strict)[: 1 + (self._strict > penalties).any()]
        kinds = [plans for each in both for plans in short_plans(model, each, count)]
        ranked = [kind[rank] for rank in range(count) for kind in kinds if rank < len(kind)]
        if places is None:
            return ranked
        return [*long_plans(model, penalties, places, round(_LONG_SHARE * count)), *ranked]

    def _merits(self, candidates: Sequence[Candidate], penalties: Floats) -> Floats:
        """It also keeps `best` up to date."""
        costs, usages = self._gauge.read(candidates)
        above = (usages - self._aims).clip(0)
        strict = costs + self._gauge.strictness * above @ self._prices
        for i in np.argsort(strict, kind="stable").tolist():
            if strict[i] < self._least and self._gauge.allows(candidates[i]):
                self.best, self._least = candidates[i], strict[i]
        return costs + above @ penalties


def _places(current: Candidate, rival: Candidate) -> Bools:
    """What a move changes: each component's levels, or else each class's rationing; and the order of classes."""
    levels = current.differences(replace(rival, rationing=current.rationing))[0]
    rationed = (rival.rationing != current.rationing).any(axis=1) & ~levels.any()
    return np.concatenate([levels, rationed, [rival.order != current.order]])
