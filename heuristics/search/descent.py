"""The search in outline: IBR from first guesses, CBR from IBR, and KBR from CBR, each by descent.

Each family starts from the best of the one that it contains, and gives way only to a candidate that the judge finds
clearly cheaper. How far it pays to look depends on what judging costs, so `exact.search` and `simulated.search` each
fill in the outline.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Generic, Protocol, TypeVar

import numpy as np

from atolab import System
from atolab.features import is_basic
from heuristics.search.allowance import OutOfWork
from heuristics.search.candidates import Candidate, low_levels_of
from heuristics.search.moves.neighbourhood import Neighbourhood, similar_groups
from heuristics.search.moves.steps import Move, chain
from heuristics.search.one_component.own_queues import tail_decays
from heuristics.search.one_component.scales import NEGLIGIBLE_DECAY, scales_of

_CURVES_DEPTH = 3  # with backorders, curves go down to a backlog that is reached exp(-3), or one time in twenty
_DEEPEST = 500  # of such a backlog, in units of product, where there are products
_COMBINED = (1, 2, 3, 5, 8, 13)  # how many of the best moves are tried together
_REPEATED = (2, 4)  # how often the best move is tried in a row


class Judge(Protocol):
    """What a search asks about costs."""

    def promising(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> list[int]:
        """The positions of the rivals that seem cheaper than the incumbent, best first."""
        ...

    def best(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> Candidate:
        """The cheapest rival if it is clearly cheaper than the incumbent, else the incumbent."""
        ...


AnyJudge = TypeVar("AnyJudge", bound=Judge)


class Search(ABC, Generic[AnyJudge]):
    """`best` is at all times the best candidate so far. It always produces; see `tuning` for the idle policy."""

    def __init__(
        self, system: System, judge: AnyJudge, neighbourhood: Neighbourhood, guesses: Sequence[Candidate]
    ) -> None:
        self._system, self._judge, self._neighbourhood = system, judge, neighbourhood
        self._per_component = neighbourhood.per_component
        self._groups, self._m = similar_groups(system), len(system.components)
        self._guesses = [neighbourhood.repair(guess) for guess in guesses]
        self._depth = curves_depth(system)
        self.best = self._guesses[0]
        self._ran_out = False  # whether a stage ran out of work before it first came to rest
        self._rested = False

    @property
    def unsettled(self) -> bool:
        """Whether more effort might well find a cheaper policy."""
        return self._ran_out

    @property
    def notes(self) -> tuple[str, ...]:
        """What the user must know about how far the search can be trusted."""
        return ()

    def promote(self, family: str) -> None:
        """Write the best candidate as a member of this family."""
        self.best = promoted(self._system, self.best, family)

    def improve(self, family: str) -> None:
        """Search this family, from the best of the one before, until no move helps or the stage's work runs out."""
        previous = self.best
        self.promote(family)
        self._rested = False
        try:
            if family == "ibr":
                self._find_ibr()
            elif family in self._neighbourhood.families:
                (self._find_cbr if family == "cbr" else self._find_kbr)(previous)
        except OutOfWork:
            self._ran_out |= not self._rested

    @abstractmethod
    def _find_ibr(self) -> None: ...

    @abstractmethod
    def _find_cbr(self, independent: Candidate) -> None: ...

    @abstractmethod
    def _find_kbr(self, coordinated: Candidate) -> None: ...

    def _as_kbrs(self, candidates: Iterable[Candidate]) -> list[Candidate]:
        repair = self._neighbourhood.repair
        return [repair(candidate.as_kbr(self._depth)) for candidate in candidates]

    def _best_of(self, incumbent: Candidate, rivals: Iterable[Candidate]) -> Candidate:
        fresh = _distinct(incumbent, map(self._neighbourhood.repair, rivals))
        return self._judge.best(incumbent, list(fresh.values())) if fresh else incumbent

    def _adopt(self, rivals: Iterable[Candidate]) -> None:
        self.best = self._best_of(self.best, rivals)

    def _step(self, current: Candidate, moves: list[Move]) -> Candidate:
        """Judge the moves; then try the best one repeated, and the best few together."""
        rivals = _distinct(current, (self._neighbourhood.repair(move(current)) for move in moves))
        if not rivals:
            return current
        positions = list(rivals)
        good = [moves[positions[i]] for i in self._judge.promising(current, list(rivals.values()))]
        return (
            self._best_of(current, (chain(plan)(current) for plan in self._plans(current, good))) if good else current
        )

    def _plans(self, current: Candidate, good: list[Move]) -> list[list[Move]]:
        """Sequences of moves to try, given the promising ones from the best down."""
        return [good[:count] for count in _COMBINED] + [good[:1] * count for count in _REPEATED] + [good[1:2]]


def curves_depth(system: System) -> int | None:
    """The backlog down to which KBR's curves can bend; `None` with lost sales."""
    if not system.backorders:
        return None
    if is_basic(system):
        return round(_CURVES_DEPTH / tail_decays(system, system.arrival_rates[0]).min())
    return round(min(_DEEPEST, _CURVES_DEPTH * _burst_depth(system)))


def _burst_depth(system: System) -> float:
    """In a general system, the units of product that wait in a burst of shortages."""
    return float((scales_of(system).depths / system.parts.max(axis=0)).max())


def promoted(system: System, candidate: Candidate, family: str) -> Candidate:
    """The candidate as a member of a family that contains it."""
    if family == "cbr":
        return candidate.as_cbr(system)
    if family != "kbr" or candidate.slope is not None:
        return candidate
    return candidate.as_kbr(curves_depth(system), _deepest_backlog(system))


def _deepest_backlog(system: System) -> float:
    """In kits, which fall furthest for the product that takes the least of a part; `-inf` if `UNTIED` is beyond it."""
    if not system.backorders or (is_basic(system) and low_levels_of(system)):
        return -math.inf
    least_taken = np.where(system.parts > 0, system.parts, np.inf).min(axis=0)
    return NEGLIGIBLE_DECAY * float((scales_of(system).depths / least_taken).max())


def _distinct(incumbent: Candidate, rivals: Iterable[Candidate]) -> dict[int, Candidate]:
    """The first of each different rival, by position."""
    seen, result = {incumbent.key}, {}
    for position, rival in enumerate(rivals):
        if rival.key not in seen:
            seen.add(rival.key)
            result[position] = rival
    return result
