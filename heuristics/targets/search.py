"""Tuning to fill-rate targets, in outline.

1. Find prices for unserved units at which a first guess about meets the targets (`prices`).
2. Search each family for a low cost at those prices. That settles the policy's shape.
3. Fit it to the targets, as levels are whole and the prices rough (`fitting`).
4. Show that it meets them: exactly, or on fresh streams (`simulated`).
"""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from atolab import Performance, System, checks
from atolab.arrays import Floats
from atolab.features import is_basic
from heuristics.nesting import Measured, policy_of
from heuristics.policies import FAMILIES
from heuristics.search.allowance import Allowance, OutOfWork
from heuristics.search.candidates import Candidate
from heuristics.search.descent import promoted
from heuristics.search.stages import EXACT_WORK, SearchOptions, search_families
from heuristics.search.starts import has_few_stock_vectors
from heuristics.targets.exact import ExactGauge, lifted_to_targets
from heuristics.targets.fitting import Fit
from heuristics.targets.moves import FEW, Moves
from heuristics.targets.prices import calibrated, first_prices, guess_for, priced, relaxed
from heuristics.targets.samplers import sampler_for
from heuristics.targets.simulated import Showing
from heuristics.targets.trials import EVENT_WORK, Trials, aims_for
from heuristics.targets.usage import Targets
from optimal import evaluate
from optimal.internal import counting_pays, kinds_of

_EXACT_ROUNDS, _SIMULATED_ROUNDS = 5, 4  # of setting prices
_PRICING_RUN = 0.1  # of the events that are usual for a run
_SHAPING_EFFORT = 0.45  # under simulation, where the fit goes on from there
_ROUGH_SHAPING_EFFORT = 0.2  # for IBR alone with many targets, whose prices are rough and whose levels the fit redoes
_SHAPING_TIME = 0.5  # of the time that is left, for the search at prices
_FIT_WORK = 0.33  # of what is usual for tuning KBR to costs
_SIMPLE_FIT_WORK = 0.15  # for IBR and CBR in the paper's model, which have few moves
_RUN_SHARE = 0.2  # of a fit's work: that of a usual run, where this is more than tuning to costs measures with
_BOTH_STARTS = 2  # components up to which an exact fit of KBR can afford to descend from CBR as well
_RUNS_IN_A_SHOWING = 2  # usual ones, at the least
_NOTED_MARGIN = 0.05  # of the cost


class Outcome(NamedTuple):
    """A policy for each family that was asked for, which may be of a family that this contains."""

    measured: list[Measured]
    stopped: str | None
    notes: tuple[str, ...]
    tried: int


def with_likely_costs(system: System) -> System:
    """The system with shortage costs that call for about as much stock as its targets do."""
    targets = Targets(system)
    return priced(targets, first_prices(targets))


def search_to_targets(
    system: System, wanted: Sequence[str], rationing: bool, options: SearchOptions, events: float
) -> Outcome:
    """`events` are those with which tuning to costs would measure a policy."""
    search = (_SimulatedSearch if options.method == "simulation" else _ExactSearch)(system, rationing, options, events)
    try:
        search.run(wanted)
    except KeyboardInterrupt:
        search.stopped = "interrupt"
    return Outcome(list(map(search.result, wanted)), search.stopped, tuple(search.notes()), search.tried)


def notes_on_targets(performance: Performance, stopped: str | None) -> Iterator[str]:
    """What the user must know about a policy that is not shown to meet its targets."""
    if performance.targets_met is not False:
        return
    system, targets = performance.system, Targets(performance.system)
    usage, at_most = targets.usage(performance.fill_rate), targets.usage(performance.assured_fill_rate)
    unshown = ~(at_most <= 1)
    missed = unshown & (usage - 1 > at_most - usage)  # even at the upper end of the interval
    for which, verdict in ((missed, "does NOT meet"), (unshown & ~missed, "is NOT shown to meet")):
        if not which.any():
            continue
        if stopped in ("budget", "interrupt"):
            remedy = "the search was cut short"
        elif which is missed:
            remedy = "none was found that does, so the targets may be out of reach together, or for this family"
        else:
            remedy = "the simulation saw too few orders or shortages to tell; more effort gives longer runs"
        names = [system.class_names[i] for i in targets.classes[which]]
        whose = "targets of the classes" if len(names) > 1 else "target of class"
        yield f"this policy {verdict} the {whose} {checks.listed(names)}: {remedy}"


class _Search:
    def __init__(self, system: System, rationing: bool, options: SearchOptions, events: float) -> None:
        self._system, self._rationing, self._options, self._events = system, rationing, options, events
        self._targets, self._began = Targets(system), time.monotonic()
        self._prices, likely = first_prices(self._targets), with_likely_costs(system)
        guess = guess_for(self._targets, self._prices, rationing)
        alike = options.method == "exact" and counting_pays(likely, kinds_of(likely))
        alike = alike and not has_few_stock_vectors(likely)
        self._moves = Moves(self._targets, rationing, options.per_component, guess, alike)
        self._guesses = [self._moves.repair(guess)]
        self._best = {"ibr": self._guesses[0]}  # by family, as far as the search has come
        self.stopped: str | None = None
        self.tried = 0
        self._in_doubt = False  # whether simulation gave some step too little evidence
        self._margin = 0.0  # the share of the cost that it takes to show that the targets are met

    def notes(self) -> Iterator[str]:
        """Why a cheaper policy may well meet the targets."""
        if self._in_doubt:
            yield (
                "the simulated runs were too short to tell neighbouring policies apart; more effort may find a cheaper "
                "policy"
            )
        if self._margin >= _NOTED_MARGIN:
            yield (
                f"about {self._margin:.0%} of the cost buys a margin above the targets, for the error of simulation; "
                "more effort narrows it"
            )

    def _seconds_left(self, share: float = 1.0) -> float | None:
        seconds = self._options.seconds
        return seconds and max(1e-9, share * (seconds - (time.monotonic() - self._began)))

    def _shape(
        self, wanted: Sequence[str], usage_of: Callable[[Candidate], Floats], rounds: int
    ) -> dict[str, Candidate]:
        """The best candidate of each family at prices that about meet the targets."""
        targets, simulated = self._targets, self._options.method == "simulation"

        def usage_at(prices: Floats) -> Floats:
            self._best["ibr"] = self._moves.repair(guess_for(targets, prices, self._rationing))
            self._guesses.append(self._best["ibr"])
            return usage_of(self._best["ibr"])

        prices = calibrated(targets, usage_at, rounds)
        # A target that is met anyway has a price of nearly 0, which is no guide to what missing it would save.
        self._prices = np.maximum(self._prices, prices)
        # An exact search takes no charges.
        system, charges = relaxed(targets, prices) if simulated else (priced(targets, prices), None)
        options = self._options._replace(charges=charges, seconds=self._seconds_left(_SHAPING_TIME))
        if simulated:
            rough = len(prices) > FEW and len(self._moves.families) == 1
            options = options._replace(effort=options.effort * (_ROUGH_SHAPING_EFFORT if rough else _SHAPING_EFFORT))
        found = search_families(system, wanted, self._rationing, options)
        self.stopped, self._in_doubt, self.tried = found.stopped, bool(found.notes), found.tried
        shapes = {family: self._moves.adopted(candidate) for family, candidate in found.best.items()}
        if found.stopped == "interrupt":
            self._best |= shapes
            raise KeyboardInterrupt
        return shapes

    def _simplest(self, shapes: dict[str, Candidate], family: str) -> str:
        """The family itself, or the simpler one whose policy the search at prices kept for it."""
        if family == "ibr":
            return family
        simpler = FAMILIES[FAMILIES.index(family) - 1]
        same = self._moves.repair(promoted(self._system, shapes[simpler], family)).key == shapes[family].key
        worth_a_fit = family == "kbr" and len(self._system.components) <= FEW
        if family not in self._moves.families or (same and not worth_a_fit):
            return self._simplest(shapes, simpler)
        return family

    def _furthest(self, family: str) -> str:
        """The richest family within this one that the search has come to."""
        return next(each for each in FAMILIES[FAMILIES.index(family) :: -1] if each in self._best)


class _ExactSearch(_Search):
    def run(self, wanted: Sequence[str]) -> None:
        options, families = self._options, FAMILIES[: FAMILIES.index(wanted[-1]) + 1]
        self._unlimited = ExactGauge(self._targets, Allowance(math.inf, False, None, None))
        shapes = self._shape(families, lambda guess: self._unlimited.read([guess]).usages[0], _EXACT_ROUNDS)
        allowance = Allowance(options.effort * EXACT_WORK, False, self._seconds_left(), options.progress)
        gauge, aims = ExactGauge(self._targets, allowance), np.ones(len(self._prices))
        previous = self._guesses[::-1]
        for number, family in enumerate(each for each in families if each in self._moves.families):
            allowance.begin(f"meeting the targets with {family.upper()}", (number + 1) / len(families))
            starts = [self._moves.repair(promoted(self._system, each, family)) for each in previous]
            fit = Fit(gauge, self._moves, aims, self._prices, starts[0])
            try:
                self._fit(fit, family, starts, shapes)
            except OutOfWork:
                self.stopped = "budget" if allowance.timed_out else self.stopped or "effort"
                fit.best = lifted_to_targets(self._unlimited, self._moves, fit.best)
            finally:
                self._best[family] = fit.best
            previous = [fit.best]
        self.tried += allowance.judged

    def _fit(self, fit: Fit, family: str, starts: list[Candidate], shapes: dict[str, Candidate]) -> None:
        """The simpler family's best is already fitted, so it would always look like the better start."""
        most_promising = fit.most_promising([*starts, shapes[family]])
        if family == "ibr":
            fit.descend(most_promising)
        elif self._simplest(shapes, family) == family:
            before = fit.best
            fit.descend(shapes[family])
            if family == "kbr" and (fit.best is before or len(self._system.components) <= _BOTH_STARTS):
                fit.descend(before)

    def result(self, family: str) -> Measured:
        policy = policy_of(self._system, self._best[self._furthest(family)])
        return Measured(policy, evaluate(self._system, policy, progress=self._options.progress))


class _SimulatedSearch(_Search):
    def __init__(self, system: System, rationing: bool, options: SearchOptions, events: float) -> None:
        super().__init__(system, rationing, options, events)
        self._sampler = sampler_for(system, relaxed(self._targets, self._prices), options.jobs)
        self._trials = Trials(self._targets, self._sampler, options)
        self._shown: dict[str, Performance] = {}
        self._pace = math.inf  # events in a second

    def run(self, wanted: Sequence[str]) -> None:
        targets, options, sampler = self._targets, self._options, self._sampler
        shapes = self._shape(FAMILIES[: FAMILIES.index(wanted[-1]) + 1], self._priced_usage, _SIMULATED_ROUNDS)
        families = list(dict.fromkeys(self._simplest(shapes, family) for family in wanted))
        self._best = {family: shapes[family] for family in families} | {"ibr": shapes["ibr"]}
        for number, family in enumerate(families):
            simple = is_basic(self._system) and family != "kbr"
            work = options.effort * sampler.usual_work * (_SIMPLE_FIT_WORK if simple else _FIT_WORK)
            events = max(self._events, _RUN_SHARE * work / EVENT_WORK)
            if (seconds := self._seconds_left(1 / (len(families) - number))) is not None:
                share = seconds * self._pace / (work / EVENT_WORK + _RUNS_IN_A_SHOWING * events)
                if share < 1:
                    self.stopped, work, events = "budget", share * work, max(share, _PRICING_RUN) * events
            showing = Showing(targets, self._moves, self._prices, self._trials, sampler, options, shapes[family])
            try:
                showing.run(events, work, time.monotonic() + (seconds or math.inf))
            finally:
                (self._best[family], trial), self.tried = showing.best, self.tried + showing.tried
                if trial is not None:
                    self._shown[family] = trial.estimate
            self._in_doubt |= not showing.fitted and self._system.parts.size > 1  # one level needs no fit
            if self.stopped != "budget":
                self._margin = max(self._margin, showing.cost_of_margin())

    def result(self, family: str) -> Measured:
        family = self._furthest(family)
        if family not in self._shown:
            self._shown[family] = self._trials.run(self._best[family], _PRICING_RUN * self._events).estimate
        return Measured(policy_of(self._system, self._best[family]), self._shown[family])

    def _priced_usage(self, guess: Candidate) -> Floats:
        """Against the aims that a run of the usual length is likely to call for."""
        began = time.monotonic()
        trial = self._trials.run(guess, _PRICING_RUN * self._events)
        self._pace = max(trial.estimate.events, trial.events) / max(time.monotonic() - began, 1e-6)
        grains = _PRICING_RUN * trial.grains
        aims = aims_for(grains, grains)
        return trial.likely_usage(aims) / aims
