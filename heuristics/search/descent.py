"""The search itself: IBR from first guesses, CBR from IBR, KBR from CBR, each by descent through its neighbours."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from atolab import LimitError, System
from atolab.arrays import Bools
from heuristics.search.candidates import UNTIED, Candidate
from heuristics.search.exact_judge import ExactJudge
from heuristics.search.exhaustive import grid
from heuristics.search.judge import OutOfWork
from heuristics.search.moves import Move, Neighbourhood, chain, similar_groups
from heuristics.search.projection import project, shorten
from heuristics.search.simulation_judge import SimulationJudge
from heuristics.search.starts import first_guesses, tied_guesses
from optimal import solve
from optimal.internal import QUICK_WORK

_SHORTENING = 5e-5  # the share of the cost that a shorter KBR table may add
_MOST_SINGLES = 32


class Search:
    """`best` is at all times the best candidate so far. It always produces; see `tuning` for the idle policy."""

    def __init__(
        self, system: System, judge: ExactJudge | SimulationJudge, rationing: bool, per_component: bool
    ) -> None:
        self._system, self._judge, self._per_component = system, judge, per_component
        self._near = Neighbourhood(system, rationing, per_component)
        self._groups, self._m = similar_groups(system), len(system.components)
        self._guesses = [self._near.repair(guess) for guess in first_guesses(system)]
        self.best = self._guesses[0]
        self.unsettled = False  # whether a stage ran out of work before it first came to rest
        self._rested = False

    def promote(self, family: str) -> None:
        """Write the best candidate as a member of this family."""
        if family == "cbr":
            self.best = self.best.as_cbr(self._system.backorders)
        elif family == "kbr" and self.best.slope is None:
            self.best = self._as_kbr(self.best)

    def improve(self, family: str) -> None:
        """Search this family, from the best of the one before, until no move helps or the stage's work runs out."""
        previous = self.best
        self.promote(family)
        if isinstance(self._judge, SimulationJudge):
            self._judge.restart(len(self._near.moves(self.best, self._groups)))
        self._rested = False
        try:
            if family == "ibr":
                self._adopt(self._guesses)
                self._descend(self.best)
            elif family == "cbr" and self._m > 1:
                self._coordinate(previous)
            elif family == "kbr" and self._m > 1:
                self._bend(previous)
        except OutOfWork:
            self.unsettled |= not self._rested

    def exhaust(self, family: str) -> None:
        """Try the paper's whole grid."""
        self.promote(family)
        candidates = grid(self._system, family == "cbr", self._per_component, self._near.rationed)
        with suppress(OutOfWork):
            self.best = next(candidates, self.best)
            for candidate in candidates:
                self.best = self._judge.best(self.best, [candidate])

    def _coordinate(self, independent: Candidate) -> None:
        """Tighter coordination wants higher base stocks, so scan both. Two components can afford several starts."""
        starts: list[Candidate] = []
        widest = 4 * np.abs(independent.top).max() + 16 if self._system.backorders else independent.top.max()
        for reach in np.unique(np.geomspace(1, widest, 9).round().astype(int)):
            tied = replace(independent, coordination=np.full(self._m, reach))
            higher = replace(tied, levels=np.maximum(tied.levels + 1, 0))
            starts += [self._near.repair(tied), self._near.repair(higher)]
        if isinstance(self._judge, ExactJudge):
            starts = self._while_improving(starts, self._judge)
        self._adopt(starts + (self._individually_tied(independent) if self._per_component else []))
        if self.best.coordination is not None and self.best.coordination.max() < UNTIED:
            self._descend(self.best)
        if isinstance(self._judge, ExactJudge):
            for start in sorted(starts, key=self._judge.cost)[
                : (1 if self._system.backorders else 6) if self._m == 2 else 1
            ]:
                self._descend(start)

    def _while_improving(self, starts: list[Candidate], judge: ExactJudge) -> list[Candidate]:
        """With backorders, loose coordination is slow to evaluate: stop the scan once it has passed the best."""
        for count in range(4, len(starts), 2):
            earlier, latest = (min(map(judge.cost, part)) for part in (starts[: count - 2], starts[count - 2 : count]))
            if self._system.backorders and earlier < latest:
                return starts[:count]
        return starts

    def _as_kbr(self, candidate: Candidate) -> Candidate:
        """With room to bend the curves down to a backlog that is reached about one time in twenty."""
        system = self._system
        if not system.backorders:
            return candidate.as_kbr(None)
        return candidate.as_kbr(round(3 / np.log(system.bottleneck.production_rate / system.arrival_rates[0])))

    def _individually_tied(self, candidate: Candidate) -> list[Candidate]:
        return [self._near.repair(start) for start in tied_guesses(self._system, candidate)]

    def _bend(self, previous: Candidate) -> None:
        judge, waits = self._judge, self._system.backorders
        if self._m > 2 or not isinstance(judge, ExactJudge):
            self._adopt(map(self._as_kbr, self._individually_tied(previous)))
        if not isinstance(judge, ExactJudge):
            self._descend(self.best)
            return
        coordinated, optimum = judge.cost(previous), 0.0
        with suppress(LimitError):
            work = QUICK_WORK * (4 if self._m == 2 else 0.1)
            solution = solve(self._system, fcfs=not self._near.rationed, max_work=work)
            optimum = solution.cost
            projected = self._near.repair(project(self._system, solution, self.best.rationing))
            slack = _SHORTENING / 2 * optimum + judge.cost(projected)
            projected = shorten(projected, waits, lambda short: judge.cost(short) <= slack)
            starts = [self._as_kbr(projected), self.best]
            self._adopt(starts)
        for start in starts[: 1 + (self._m <= 4)] if optimum else [self.best]:
            if judge.cost(self.best) > optimum * (1 + 2 * _SHORTENING):
                self._descend(start)
        slack = min(coordinated, judge.cost(self.best) * (1 + _SHORTENING))
        self.best = shorten(self.best, waits, lambda short: judge.cost(short) <= slack)

    def _adopt(self, rivals: Iterable[Candidate]) -> None:
        fresh = _distinct(self.best, rivals)
        if fresh:
            self.best = self._judge.best(self.best, list(fresh.values()))

    def _descend(self, current: Candidate) -> None:
        """Take the smallest kind of move that helps. When none does, judge more finely if the judge can."""
        near, leading = self._near, current is self.best
        exact = isinstance(self._judge, ExactJudge)
        scopes: list[Sequence[Bools] | None] = [[], self._groups]
        if len(self._groups) < self._m <= _MOST_SINGLES and (exact or self._per_component or current.slope is not None):
            scopes.append(near.singles)
        if exact and self._m <= 4:
            scopes.append(None)
        level = 0
        while True:
            scope = scopes[level]
            moves = near.compound_moves(current) if scope is None else near.moves(current, scope)
            better = self._step(current, moves)
            if better is not current:
                current, level = better, min(level, 1)
                if leading:
                    self.best = current
                else:
                    self._adopt([current])
            elif level + 1 < len(scopes) and (exact or level == 0):
                level += 1
            else:
                self._rested = True
                if not self._judge.sharpen(len(moves)):
                    return

    def _step(self, current: Candidate, moves: list[Move]) -> Candidate:
        """Race the moves; then try the best one repeated, and the best few together."""
        repair = self._near.repair
        rivals = _distinct(current, (repair(move(current)) for move in moves))
        if not rivals:
            return current
        positions = list(rivals)
        good = [moves[positions[i]] for i in self._judge.promising(current, list(rivals.values()))]
        if not good:
            return current
        plans = [good[:count] for count in (1, 2, 3, 5, 8, 13)] + [good[:1] * count for count in (2, 4)] + [good[1:2]]
        finalists = _distinct(current, (repair(chain(plan)(current)) for plan in plans))
        return self._judge.best(current, list(finalists.values()))


def _distinct(incumbent: Candidate, rivals: Iterable[Candidate]) -> dict[int, Candidate]:
    """The first of each different rival, by position."""
    seen, result = {incumbent.key}, {}
    for position, rival in enumerate(rivals):
        if rival.key not in seen:
            seen.add(rival.key)
            result[position] = rival
    return result
