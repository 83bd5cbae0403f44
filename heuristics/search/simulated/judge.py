"""Judging candidates by simulation: races on common random numbers, with fresh ones for every heat.

A run that sees few shortages rewards every cut in stock. So a rival wins only by a margin that covers both the noise
that the run shows, and the shortages that it may have missed; see `sampling`.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from atolab import LimitError, System
from atolab.arrays import TINY, Floats
from atolab.stability import is_stable
from heuristics.search.allowance import Allowance, OutOfWork
from heuristics.search.candidates import Candidate
from heuristics.search.descent import Judge
from heuristics.search.simulated.move_evidence import MoveEvidence
from heuristics.search.simulated.sampling import Heat, Sampler

_HEATS = 3  # at most; each is twice as long as the one before, for a third of the rivals
_FEWEST_KEPT = 4  # rivals from one heat to the next
_FINAL_LENGTH, _WIDE_FINAL_LENGTH = 4, 2  # in first heats; shorter in lockstep, where a final costs as much as a heat
_USUAL_FINALISTS = 9  # that run one by one: the plans that `Search` makes of the good moves
_RULED_OUT = 2.5  # standard errors by which a move must have lost, not to be run again
_EVIDENCE_KEPT = 0.6  # on the moves of one group, after another has moved
_ENTANGLED = 6  # components up to which any move changes what all the others are worth
WINNING_MARGIN = 1.5  # of a finalist, in standard errors; a wrong move is cheap, and longer runs undo it
_FIRST_RACES = 80  # that a stage could afford at its first length
_FIRST_WIDE_RACES = 30  # the same where finals try dozens of combined moves, and so get further each
_FEWEST_RACES = 5  # that a stage must afford, however long the runs should be
_FEWEST_ORDERS = 12_000.0  # in a first heat, for a typical component
_LENGTHENING = 2.5  # of the runs, when no move helps; that takes over a third off their noise
_LEAST_GAIN = 5e-6  # of the cost: a move that saves less only clutters the policy
_SHOWN_ERROR = 0.01  # of the cost: the standard error below which progress shows it


class SimulationJudge(Judge):
    """As it suits the paper's model; see `general_judge` for the others."""

    _NOTHING_TO_GAIN = 4e-4  # of the cost: the expected gain of all moves together, below which a stage is done
    _MATERIAL_GAIN = 2.5e-3  # of the cost: what one move may be expected to gain, without a note
    _MATERIAL_UNSEEN = 2.5e-3  # the same for the shortages that a run may have missed
    _FAR_OFF = math.inf  # of the cost: a move that looks so much dearer holds no hope, however noisy it is

    def __init__(self, system: System, sampler: Sampler, allowance: Allowance, seed: int) -> None:
        self._system, self.sampler, self._allowance = system, sampler, allowance
        self._seeds = np.random.default_rng([seed, 1])
        self._orders = _FEWEST_ORDERS  # in a first heat, over all its runs
        self._final_length = _FINAL_LENGTH if sampler.width == 1 else _WIDE_FINAL_LENGTH
        self._evidence = MoveEvidence(_EVIDENCE_KEPT if len(system.components) > _ENTANGLED else 0.0)
        self._open = 0  # the moves of the latest race that are not ruled out
        self._kept_back = 0.0  # work
        self._done = False
        self._gain = math.inf  # the share of the cost that the stage's latest winner saves
        self._noisy = False  # whether the latest race left a material gain open
        self._reference: Heat | None = None  # the heat that shows whether runs were long enough

    @property
    def gaining(self) -> bool:
        """Whether a descent that is cut short now may have far to go. Here any may."""
        return True

    @property
    def doubt(self) -> str | None:
        """Why the latest runs cannot vouch for their incumbent, if they cannot."""
        heat = self._reference
        if heat is not None and heat.unseen[0] > self._MATERIAL_UNSEEN * abs(heat.cost):
            return "the simulated runs saw too few shortages to price them"
        if heat is not None and not heat.settled:
            return "the simulated runs were too short for the system to settle"
        return "the simulated runs were too noisy to tell neighbouring policies apart" if self._noisy else None

    def restart(self, rivals: int, curved: bool) -> None:
        """Begin a stage with runs short enough to afford some dozens of races."""
        self.sampler.restart(curved)
        self._gain = math.inf
        races = _FIRST_RACES if self.sampler.width == 1 else _FIRST_WIDE_RACES
        affordable = self._affordable(rivals)
        settling = min(self._settling_orders(), affordable / _FEWEST_RACES)
        self._orders = max(_FEWEST_ORDERS * self.sampler.dilution, settling, affordable / races)

    def affords(self, rivals: int) -> bool:
        """Whether the work that is left covers a few races of so many, at a length that can tell them apart."""
        return self._affordable(rivals) / _FEWEST_RACES >= self.sampler.settling_orders()

    @contextmanager
    def using(self, share: float) -> Iterator[None]:
        """Within this block, races take only a share of the work that is left."""
        self._kept_back = (1 - share) * self._allowance.left
        try:
            yield
        finally:
            self._kept_back = 0.0

    def lengthen(self) -> bool:
        """Judge more finely from now on, if that could gain anything and is affordable."""
        affordable = self._affordable(self._open)
        if self._done or affordable < self._orders:
            return False
        self._orders = min(_LENGTHENING * self._orders, affordable)
        return True

    def promising(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> list[int]:
        moves = self._evidence.moves(incumbent, rivals)
        excess, error = self._evidence.estimates(moves)
        self._open = int((excess < _RULED_OUT * error).sum())
        self._fit_race(self._open)
        # Spare lanes cost nothing, so they go to the moves that were ruled out most narrowly.
        running = np.argsort(excess - _RULED_OUT * error, kind="stable")[: self._with_spare_lanes(self._open)]
        for number in range(_HEATS):
            heat = self._heat(incumbent, [rivals[i] for i in running.tolist()], 2.0**number)
            self._evidence.add([moves[i] for i in running.tolist()], heat.excess, heat.error, 2**number * self._orders)
            excess, error = self._evidence.estimates(moves)
            best_case = (excess - error)[running]
            if len(running) < self.sampler.width or best_case.min() >= 0:
                break
            most = min(self._kept(self._open, number), self._with_spare_lanes(int((best_case < 0).sum())))
            if number < _HEATS - 1:
                running = running[np.argsort(best_case, kind="stable")[:most]]
        self._open = int((excess < _RULED_OUT * error).sum())
        self._assess_race(rivals, heat, excess, error)
        # Sure gains come first, however small: together they can win a final that one noisy move would spoil.
        return [i for i in np.argsort(excess + error, kind="stable").tolist() if excess[i] < 0]

    def best(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> Candidate:
        return self._winner(incumbent, rivals, self._heat(incumbent, rivals, self._final_length))

    def _winner(self, incumbent: Candidate, rivals: Sequence[Candidate], heat: Heat) -> Candidate:
        """The cheapest stable rival that won this final by its margin, else the incumbent."""
        for i in np.argsort(heat.excess, kind="stable").tolist():
            margin = self._errors_to_win_by(rivals[i]) * heat.error[i] + heat.unseen[1 + i]
            if heat.excess[i] + margin < 0 and self._is_stable(rivals[i]):
                self._gain = -heat.excess[i] / abs(heat.cost) if heat.cost else math.inf
                return rivals[i]
        return incumbent

    def _errors_to_win_by(self, finalist: Candidate) -> float:
        return WINNING_MARGIN

    def _settling_orders(self) -> float:
        return self.sampler.settling_orders()

    def _kept(self, rivals: int, heat: int) -> int:
        """How many of the rivals in a race go on after the heat with this number, from 0."""
        return self._with_spare_lanes(max(_FEWEST_KEPT, rivals // 3 ** (heat + 1)))

    def _with_spare_lanes(self, rivals: int) -> int:
        """The most rivals that cost no more than so many, or than one."""
        width = self.sampler.width
        return width * math.ceil((max(1, rivals) + 1) / width) - 1

    def _affordable(self, rivals: int) -> float:
        """The orders in a first heat at which one race, with its final, would take all the work that is left."""
        work, finalists = self.sampler.work_per_order, max(_USUAL_FINALISTS, self.sampler.width - 1)
        total, running = self._final_length * work(finalists), rivals
        for number in range(_HEATS):
            total += 2**number * work(running)
            if running < self.sampler.width:
                break
            running = self._kept(rivals, number)
        return (self._allowance.left - self._kept_back) / total

    def _fit_race(self, rivals: int) -> None:
        """Shorten a race that the work left does not quite cover, and do not begin one that it cannot."""
        affordable = self._affordable(rivals)
        if affordable < self._orders / _LENGTHENING:
            raise OutOfWork
        self._orders = min(self._orders, affordable)

    def _heat(self, incumbent: Candidate, rivals: Sequence[Candidate], length: float) -> Heat:
        """One run on fresh streams, so many times as long as a first heat."""
        seed = int(self._seeds.integers(2**63))
        heat = self.sampler.heat([incumbent, *rivals], length * self._orders, seed, self._allowance)
        known = heat.settled and not heat.unseen[0] and heat.cost_error <= _SHOWN_ERROR * heat.cost
        self._allowance.cost = heat.cost if known else None
        self._reference = heat if self._replaces_reference(length * self._orders) else self._reference
        handicaps = np.array([rival.handicap - incumbent.handicap + _LEAST_GAIN for rival in rivals])
        stuck = [not (self._system.backorders or rival.makes_a_kit()) for rival in rivals]
        # A deadlock may lie beyond what any run reaches, so it is charged outright.
        return heat._replace(excess=np.where(stuck, abs(heat.cost), heat.excess + handicaps * abs(heat.cost)))

    def _replaces_reference(self, orders: float) -> bool:
        """Whether a new heat of this length is the one to show if runs are long enough. Here the latest always is."""
        return True

    def _assess_race(self, rivals: Sequence[Candidate], heat: Heat, excess: Floats, error: Floats) -> None:
        """After a race, note whether longer runs could gain anything, and whether the user must be told."""
        gains, cost = _expected_gains(excess, error), abs(heat.cost)
        gains[excess > self._FAR_OFF * max(cost, TINY)] = 0.0
        self._done = heat.settled and gains.sum() + heat.unseen[0] <= self._NOTHING_TO_GAIN * cost
        self._noisy = bool(gains.max() > self._MATERIAL_GAIN * cost)

    def _is_stable(self, candidate: Candidate) -> bool:
        try:
            return is_stable(self._system, candidate.runnable)
        except LimitError:
            return False


def _expected_gains(excess: Floats, error: Floats) -> Floats:
    """What each rival would save if it is in truth the cheaper, on average over normal errors."""
    from scipy.special import ndtr

    score = (-excess / error.clip(min=TINY)).clip(-40, 40)  # beyond which the normal density is 0 in a float
    return error * np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi) - excess * ndtr(score)
