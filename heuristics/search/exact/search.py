"""The search under exact evaluation, where any gain is seen but each candidate has its price."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial

from atolab import LimitError, System
from atolab.demand import independent_subsystems
from atolab.features import waits_by_class
from heuristics.search.allowance import OutOfWork
from heuristics.search.candidates import UNTIED, Candidate
from heuristics.search.descent import Search
from heuristics.search.exact.exhaustive import grid
from heuristics.search.exact.judge import ExactJudge
from heuristics.search.exact.projection import project, shorten
from heuristics.search.moves.neighbourhood import Neighbourhood
from heuristics.search.moves.steps import Move
from heuristics.search.starts import MIDDLING_GUESS, coordinated_guesses, has_few_stock_vectors, tied_guesses
from optimal import solve
from optimal.internal import QUICK_WORK, counting_pays, kinds_of

_SHORTENING = 5e-5  # the share of the cost that a shorter KBR table may add
_FAR = 0.01  # above the optimum, from which a start is sought by simulation too
_COARSENESS = 1 / 16  # of the first steps; so levels below 32 move by single units from the start
_MOST_SINGLES = 32  # components up to which each is also moved alone
_SOLVE_WORK, _SOLVE_WORK_FOR_TWO = 0.1 * QUICK_WORK, 4 * QUICK_WORK  # see `_nearest_to_optimum`
_FEW = 4  # components up to which compound moves and second starts are affordable
_CBR_STARTS_FOR_TWO = 6  # with two components and lost sales; the paper's cases have that many local optima


class ExactSearch(Search[ExactJudge]):
    """`scout` gives a KBR that was found some cheaper way. The ways in which components can follow each other are too
    many to try exactly."""

    def __init__(
        self,
        system: System,
        judge: ExactJudge,
        neighbourhood: Neighbourhood,
        guesses: Sequence[Candidate],
        scout: Callable[[], Candidate],
    ) -> None:
        super().__init__(system, judge, neighbourhood, guesses)
        self._scout = scout
        # Then equal components must be treated alike, or candidates could not be evaluated.
        self._by_counts = counting_pays(system, kinds_of(system)) and not has_few_stock_vectors(system)
        # Any start will do here, and the cautious first guess has the largest chain.
        self.best = self._guesses[MIDDLING_GUESS]
        if self._by_counts:
            self._guesses = [guess for guess in self._guesses if (guess.top <= self.best.top).all()]

    def exhaust(self, family: str) -> None:
        """Try the paper's whole grid."""
        self.promote(family)
        candidates = grid(self._system, family == "cbr", self._per_component, self._neighbourhood.rationed)
        with suppress(OutOfWork):
            self.best = next(candidates, self.best)
            for candidate in candidates:
                self.best = self._judge.best(self.best, [candidate])

    def _find_ibr(self) -> None:
        self._adopt(self._guesses)
        self._descend(self.best)

    def _find_cbr(self, independent: Candidate) -> None:
        starts = self._while_improving(
            list(map(self._neighbourhood.repair, coordinated_guesses(self._system, independent)))
        )
        self._adopt(starts + (tied_guesses(self._system, independent) if self._per_component else []))
        if self.best.coordination is not None and self.best.coordination.max() < UNTIED:
            self._descend(self.best)
        count = _CBR_STARTS_FOR_TWO if self._m == 2 and not self._system.backorders else 1
        for start in sorted(starts, key=self._judge.cost)[:count]:
            self._descend(start)

    def _while_improving(self, starts: list[Candidate]) -> list[Candidate]:
        """With backorders, loose coordination is slow to evaluate: stop the scan of pairs once it is past the best."""
        for count in range(4, len(starts), 2) if self._system.backorders else ():
            earlier, latest = starts[: count - 2], starts[count - 2 : count]
            if min(map(self._judge.cost, earlier)) < min(map(self._judge.cost, latest)):
                return starts[:count]
        return starts

    def _find_kbr(self, coordinated: Candidate) -> None:
        """From the curves nearest to the optimum where that is cheap to find, and from the best of the guesses."""
        cost = self._judge.cost
        # Groups that are solved apart would have to be followed together, and curves do not see who waits.
        too_many = (
            self._by_counts
            or waits_by_class(self._system)
            or (bool(independent_subsystems(self._system)) and not has_few_stock_vectors(self._system))
        )
        optimum, nearest = (0.0, []) if too_many else self._nearest_to_optimum()
        if self._m > 2:
            self._adopt(self._as_kbrs(tied_guesses(self._system, coordinated)))
        starts = [*nearest, self.best][: 1 + (self._m <= _FEW)]
        self._adopt(starts)
        may_scout = self._neighbourhood.may_follow or self._by_counts or waits_by_class(self._system)
        if may_scout and cost(self.best) > optimum * (1 + _FAR):
            before = self.best
            self._adopt([self._scout()])
            starts = starts if self.best is before else [self.best]
        for start in starts:
            if cost(self.best) > optimum * (1 + 2 * _SHORTENING):
                self._descend(start)
        self.best = self._shortened(self.best, min(cost(coordinated), cost(self.best) * (1 + _SHORTENING)))

    def _nearest_to_optimum(self) -> tuple[float, list[Candidate]]:
        """The optimal cost and a list of one KBR; or 0 and none. With two components the curves are the optimum's own,
        which is worth far more work."""
        try:
            work = _SOLVE_WORK_FOR_TWO if self._m == 2 else _SOLVE_WORK
            solution = solve(self._system, fcfs=not self._neighbourhood.rationed, symmetry=False, max_work=work)
            nearest = self._neighbourhood.repair(project(self._system, solution, self.best))
        except LimitError:
            return 0.0, []
        allowed = self._judge.cost(nearest) + _SHORTENING / 2 * solution.cost
        return solution.cost, self._as_kbrs([self._shortened(nearest, allowed)])

    def _shortened(self, candidate: Candidate, allowed: float) -> Candidate:
        return shorten(candidate, self._system.backorders, lambda short: self._judge.cost(short) <= allowed)

    def _descend(self, current: Candidate) -> None:
        """Take the smallest kind of move that helps, until none does."""
        leading, level, scopes = current is self.best, 0, self._scopes()
        while level < len(scopes):
            better = self._step(current, scopes[level](current))
            if better is current:
                level += 1
                continue
            current, level = better, min(level, 1)
            if leading:
                self.best = current
            else:
                self._adopt([current])
        self._rested = True

    def _scopes(self) -> Sequence[Callable[[Candidate], list[Move]]]:
        """Kinds of move, from the cheapest to judge: all components, groups, single ones, and compound moves."""
        neighbourhood = self._neighbourhood
        scopes: list[Callable[[Candidate], list[Move]]] = [
            partial(neighbourhood.moves, groups=[], coarseness=_COARSENESS),
            partial(neighbourhood.moves, groups=self._groups, coarseness=_COARSENESS),
            partial(neighbourhood.moves, groups=self._groups),
        ]
        if len(self._groups) < self._m <= _MOST_SINGLES and not self._by_counts:
            scopes.append(partial(neighbourhood.moves, groups=neighbourhood.singles))
        return [*scopes, neighbourhood.compound_moves] if self._m <= _FEW else scopes
