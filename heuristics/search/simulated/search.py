"""The search under simulation, where candidates are cheap by the dozen but small gains take long runs to see."""

from collections.abc import Sequence

import numpy as np

from atolab import System
from atolab.arrays import Bools
from heuristics.search.allowance import OutOfWork
from heuristics.search.candidates import UNTIED, Candidate
from heuristics.search.descent import Search
from heuristics.search.moves.neighbourhood import Neighbourhood
from heuristics.search.moves.steps import Move
from heuristics.search.simulated.judge import SimulationJudge
from heuristics.search.starts import (
    coordinated_guesses,
    curved_followers,
    curved_guesses,
    following_guesses,
    tied_guesses,
)

_COARSENESSES = (1 / 8, 1 / 16, 1 / 32, 1 / 64)  # costs are so flat at their least that finer steps gain under 0.05%
_FEW = 6  # components up to which each is moved alone, and followers get a descent of their own
_MOST_SINGLES = 400  # components up to which the same holds for IBR with products
_GROUPS_FIRST = 0.15  # of the work, before they do
_FIRST_DESCENT, _SECOND_DESCENT = 0.45, 0.9  # of the work that is left; the rest decides between the two
_FEW_GROUPS = 2  # of many components: a step of a whole group is then so coarse that it needs another to offset it
_MOST_COMPOUND = 81  # four parameters, each up, down or left alone
_MOST_FINALISTS = 15  # of the promising moves, where lanes are free to try them


class SimulatedSearch(Search[SimulationJudge]):
    def __init__(
        self, system: System, judge: SimulationJudge, neighbourhood: Neighbourhood, guesses: Sequence[Candidate]
    ) -> None:
        super().__init__(system, judge, neighbourhood, guesses)
        self._wide = judge.sampler.width > 1  # whether a race of few rivals costs as much as one of dozens
        self._thorough = self._wide and self._m <= _FEW
        self._one_by_one = False  # whether each of many components is moved alone
        self._fineness = 0  # a position in _COARSENESSES

    @property
    def unsettled(self) -> bool:
        return self._ran_out or self._judge.doubt is not None

    @property
    def notes(self) -> tuple[str, ...]:
        if self._judge.doubt is None:
            return ()
        start = self._guesses[0]
        kept = (self.best.levels == start.levels).all() and (self.best.rationing == start.rationing).all()
        outcome = (
            "the search kept its analytic start, the best levels for each component on its own"
            if kept
            else "the search took only the moves that they could support"
        )
        return (f"{self._judge.doubt}, so {outcome}; more effort may find a cheaper policy",)

    def _find_ibr(self) -> None:
        self._begin_stage()
        self._adopt(self._guesses)
        if self._wide and self._neighbourhood.products is not None and len(self._groups) < self._m <= _MOST_SINGLES:
            self._descend_one_by_one()
        else:
            self._descend(self.best)

    def _descend_one_by_one(self) -> None:
        """No two components of products are alike. So after the groups, each finds its own level, work permitting."""
        rivals = len(self._neighbourhood.moves(self.best, [*self._groups, *self._neighbourhood.singles]))
        if self._judge.affords(rivals):
            with self._judge.using(_GROUPS_FIRST):
                self._descend(self.best)
            self._one_by_one, self._ran_out = True, False
            self._begin_stage()
        self._descend(self.best)
        self._one_by_one = False

    def _find_cbr(self, independent: Candidate) -> None:
        self._begin_stage()
        each = tied_guesses(self._system, independent) if self._per_component else []
        self._adopt(coordinated_guesses(self._system, independent) + each)
        if self.best.coordination is not None and self.best.coordination.max() < UNTIED:
            self._descend(self.best)

    def _find_kbr(self, coordinated: Candidate) -> None:
        self.best = self._neighbourhood.repair(self.best)
        self._begin_stage()
        flat = self._as_kbrs([coordinated.with_levels(coordinated.top)])[0]
        self._adopt(self._as_kbrs(tied_guesses(self._system, coordinated)) + curved_guesses(flat))
        ways = following_guesses(self._system, coordinated, self._depth) if self._neighbourhood.may_follow else []
        if self._thorough:
            ways = [guesses + curved_followers(flat, guesses[0]) for guesses in ways]
        followers = [start for guesses in ways if (start := self._best_of(flat, guesses)) is not flat]
        if not (followers and self._thorough):
            self._adopt(followers)
            self._descend(self.best)
            return
        # What following gains shows only once the curves fit it, so the best follower gets a descent of its own.
        follower = self._best_of(followers[0], followers[1:])
        with self._judge.using(_FIRST_DESCENT):
            self._descend(self.best)
        with self._judge.using(_SECOND_DESCENT):
            follower = self._descend(follower)
        self._adopt([follower])

    def _begin_stage(self) -> None:
        self._fineness = 0
        curved = self.best.slope is not None or self.best.coordination is not None
        self._judge.restart(len(self._moves(self.best)), curved)

    def _descend(self, current: Candidate) -> Candidate:
        """Move all components together while that helps, and then groups. Whenever no move helps, go on with smaller
        steps and longer runs, until there is nothing left to gain or no work left to find it with."""
        leading, self._rested = current is self.best, False
        together = not (self._thorough or self._one_by_one)
        if not leading:
            self._begin_stage()
        try:
            while True:
                moves = self._neighbourhood.moves(current, [], _COARSENESSES[0]) if together else self._moves(current)
                before, current = current, self._step(current, moves)
                self.best = current if leading else self.best
                if current is before and together:
                    together = False
                elif current is before:
                    self._rested = True
                    finer, longer = self._refine_steps(), self._judge.lengthen()
                    if not (finer or longer):
                        return current
        except OutOfWork:
            self._ran_out |= not self._rested and self._judge.gaining
            return current

    def _refine_steps(self) -> bool:
        """Halve the steps, unless they are as small as they get."""
        coarse = self._neighbourhood.step_sizes(self.best, _COARSENESSES[self._fineness]).max() > 1
        refined = bool(coarse) and self._fineness + 1 < len(_COARSENESSES)
        self._fineness += refined
        return refined

    def _moves(self, candidate: Candidate) -> list[Move]:
        groups: Sequence[Bools] = self._groups
        if (self._thorough or self._one_by_one) and len(groups) < self._m:
            groups = [*groups, *self._neighbourhood.singles]
        moves = self._neighbourhood.moves(candidate, groups, _COARSENESSES[self._fineness])
        if self._thorough and candidate.slope is None:
            moves += self._neighbourhood.compound_moves(candidate, _MOST_COMPOUND)
        elif self._wide and not self._thorough and len(groups) <= _FEW_GROUPS:
            moves += self._neighbourhood.paired_moves(candidate, groups, _COARSENESSES[self._fineness])
        return [*moves, Candidate.unrationed]

    def _plans(self, current: Candidate, good: list[Move]) -> list[list[Move]]:
        """Moves of one group mostly do the same thing, so they overshoot together, while those of different groups add
        up. Where lanes are free, the best move of each group is therefore tried in ever longer sequences."""
        plans = super()._plans(current, good)
        apart = _on_different_components(current, good)
        if not self._wide:
            return [*plans, apart]
        own = _on_different_components(current, [move for move in good if not _changed(current, move).all()])
        if self._one_by_one:
            for moves in (own, apart, good):
                counts = np.unique(np.geomspace(1, max(1, len(moves)), _MOST_FINALISTS).round().astype(int))
                plans += [moves[:count] for count in counts]
            return plans + [own[: len(own) // share] * 2 for share in (1, 2, 4, 8)]
        for moves in (own, apart, good[:_MOST_FINALISTS]):
            plans += [moves[:count] for count in range(1, len(moves) + 1)]
        return plans + [[move] for move in good[:_MOST_FINALISTS]] + [good[:count] * 2 for count in (2, 3)]


def _changed(current: Candidate, move: Move) -> Bools:
    return current.differences(move(current))[0]


def _on_different_components(current: Candidate, moves: list[Move]) -> list[Move]:
    """Those of the moves that change no component which an earlier one does."""
    taken, result = np.zeros(len(current.levels), bool), []
    for move in moves:
        if not (taken & (changed := _changed(current, move))).any():
            taken |= changed
            result.append(move)
    return result
