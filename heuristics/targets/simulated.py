"""Meeting the targets under simulation.

Runs of dozens of candidates show well how they differ, but are too short to show where they stand. So a long run of
one, the *anchor*, sets the level, and a fit on fixed streams moves on from there. The result is then judged on streams
that played no part in choosing it. If it fails, that run is the anchor of a repair, which is judged on new ones. So is
a cheaper candidate, if the result passes with much stock to spare.
"""

import math
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from atolab import LimitError
from atolab.arrays import Floats
from atolab.stability import is_stable
from heuristics.nesting import standing
from heuristics.search.allowance import Allowance, OutOfWork
from heuristics.search.candidates import Candidate
from heuristics.search.simulated.sampling import MISSED_BURSTS
from heuristics.search.stages import SearchOptions
from heuristics.targets.fitting import Fit, Readings
from heuristics.targets.moves import FEW, Moves
from heuristics.targets.samplers import Lockstep, Separate
from heuristics.targets.trials import Trial, Trials, aims_for, highest_usage, resolves
from heuristics.targets.usage import Targets

_ANCHOR = 0.4  # of the events that are usual for a run
_SHORTEST, _LONG, _LONGEST = 0.4, 3.0, 4.5  # the same for the first judging run; see `_judging_events`
_LOOKS = (1.0, 1.5, 2.5)  # the lengths of the judging runs. Each passes a policy that just misses one time in forty
_CHEAP_MARGIN, _DEAR_MARGIN = 0.005, 0.03  # of the cost
_FINE_GRAIN = 1 / 100  # with a coarser one, the margin is more than a third of what a target allows
_WORTH_REPEATING = 2.0  # the factor by which a judging run must be longer than usual, for a longer anchor too
_MOST_LIFTS = 2  # of the first anchor
_FAR = 2.0  # the ratio of usage to aim, either way, beyond which lifts get there quicker than a fit
_NEAR = 1.15  # the same where there is no fit, and beyond which a lift needs a new anchor
_STEPS = 4  # that a fit can afford
_CLOSING = 1.5  # the work of so many more is for `Fit.close`
_FEWEST_BURSTS = 40  # in a fit's runs, of a common class at its target; with fewer it would only chase noise
_CHASED = 0.4  # the variance that a fit adds to a usage, as a share of that of its runs
_SEPARATE_FINALISTS = 8
_SHORTER_SCREENING = 0.4  # the share of the length above which moves are read on the finalists' own runs
_STEADYING = 0.05  # usage that is added to both sides of a ratio of two that may be near 0
_CUTS = (1.0, 0.5, 0.25)  # of the stock that seems spare; the next is tried if one takes a usage far above its aim
_LEAST_USAGE = 1e-3  # so that it has a logarithm
_STAGE = "meeting the targets"


class _SimulatedGauge:
    """On fixed streams, with usages moved so that the `anchor` has the `usage` that a long run showed."""

    least_gain, strictness = 2e-4, 30.0

    def __init__(
        self, targets: Targets, sampler: Separate | Lockstep, allowance: Allowance, orders: float, seed: int
    ) -> None:
        self._targets, self._sampler, self._allowance = targets, sampler, allowance
        self.finalists = _finalists(sampler)
        self._orders, self._seed = orders, seed
        self._seen: dict[tuple[float, bytes], tuple[float, Floats]] = {}
        self._offset, self._scale = np.zeros((2, len(targets.classes)))

    def anchor(self, candidate: Candidate, usage: Floats, grains: Floats) -> None:
        """`grains` are those of this gauge's own runs. Where they are coarse, its differences count for little."""
        own = self._raw([candidate], self._orders).usages[0]
        doubt = MISSED_BURSTS * grains
        self._scale = (usage + doubt + _STEADYING) / (own + doubt + _STEADYING) / (1 + doubt)
        self._offset = usage - self._scale * own

    def read(self, candidates: Sequence[Candidate]) -> Readings:
        return self._anchored(self._raw(candidates, self._orders))

    def screen(self, candidates: Sequence[Candidate]) -> Readings:
        share = self._sampler.work_per_order(self.finalists) / self._sampler.work_per_order(len(candidates) - 1)
        return self._anchored(self._raw(candidates, self._orders * (share if share < _SHORTER_SCREENING else 1.0)))

    def allows(self, candidate: Candidate) -> bool:
        system = self._targets.system
        try:
            return is_stable(system, candidate.runnable) if system.backorders else candidate.makes_a_kit()
        except LimitError:
            return False

    def _anchored(self, raw: Readings) -> Readings:
        return raw._replace(usages=self._offset + self._scale * raw.usages)

    def _raw(self, candidates: Sequence[Candidate], orders: float) -> Readings:
        if new := [each for each in candidates if (orders, each.key) not in self._seen]:
            costs, unserved = self._sampler.service(new, orders, self._seed, self._allowance)
            usages = unserved.mean(axis=1)[:, self._targets.classes] / self._targets.allowed_rates
            for each, cost, usage in zip(new, costs.mean(axis=1), usages, strict=True):
                self._seen[orders, each.key] = cost * (1 + each.handicap), usage
        return Readings(*map(np.array, zip(*(self._seen[orders, each.key] for each in candidates), strict=True)))


class Showing:
    """Brings one candidate to the targets, and shows that it meets them."""

    def __init__(
        self,
        targets: Targets,
        moves: Moves,
        prices: Floats,
        trials: Trials,
        sampler: Separate | Lockstep,
        options: SearchOptions,
        candidate: Candidate,
    ) -> None:
        self._targets, self._moves, self._prices = targets, moves, prices
        self._trials, self._sampler, self._options = trials, sampler, options
        self._candidate, self.tried = candidate, 0
        self._trial: Trial | None = None  # the candidate's judging run
        self.fitted = False  # whether runs could tell its neighbours apart, or it only took lifts
        self._passed: list[tuple[Candidate, Trial]] = []

    @property
    def best(self) -> tuple[Candidate, Trial | None]:
        """The best candidate so far, and its judging run if it has had one."""
        if not self._passed:
            return self._candidate, self._trial
        return min(self._passed, key=lambda passed: standing(passed[1].estimate))

    def run(self, events: float, work: float, deadline: float) -> None:
        """`events` are those of a usual run, and `work` is for the first fit. The `deadline`, on the monotonic clock,
        only holds back the search for a cheaper candidate once one has passed."""
        began, step_work = time.monotonic(), work / (_STEPS + _CLOSING)
        anchor = self._trials.run(self._candidate, _ANCHOR * events)
        for _ in range(_MOST_LIFTS):
            if not self._lift_if_far(anchor, self._judging_events(anchor, events), step_work):
                break
            anchor = self._trials.run(self._candidate, _ANCHOR * events)
        events = self._judging_events(anchor, events)
        if _ANCHOR * events > _WORTH_REPEATING * anchor.events:
            anchor = self._trials.run(self._candidate, _ANCHOR * events)
        failed = False
        for look, length in enumerate(_LOOKS):
            if look and not failed:
                aims = aims_for(anchor.grains * anchor.events / (length * events), anchor.grains)
                has_time = 2 * time.monotonic() - began < deadline  # for as long again
                if not has_time or (trimmed := self._trimmed(self._candidate, anchor, aims)) is None:
                    return
                self._candidate, anchor = trimmed
            self._trial = None
            self._adjust(anchor, length * events, step_work, repairing=failed)
            if any(self._candidate.key == candidate.key for candidate, _ in self._passed):
                return
            # No search has used the streams of the seed itself.
            seed = None if look else self._options.seed
            anchor = self._trial = self._trials.run(self._candidate, length * events, seed)
            unshown = ~(self._targets.usage(anchor.estimate.assured_fill_rate) <= 1)
            if not (failed := bool((unshown & resolves(anchor.grains * length / _LOOKS[-1])).any())):
                self._passed.append((self._candidate, anchor))

    def cost_of_margin(self) -> float:
        """About the share of the best candidate's cost that would go if it only just met the targets; 0 if little."""
        candidate, trial = self.best
        if trial is None or not trial.estimate.targets_met:
            return 0.0
        aims = np.ones(len(trial.usage))
        if (trimmed := self._trimmed(candidate, trial, aims)) is None:
            return 0.0
        cut, run = candidate.top - trimmed[0].top, trimmed[1]
        # The cut may have gone too far. Only so many of its units keep every usage within 1.
        before, after = (np.log(each.likely_usage(aims).clip(_LEAST_USAGE)) for each in (trial, run))
        spare = np.floor(cut * (before[after > 0] / (before - after)[after > 0]).min(initial=1.0))
        holding = self._targets.holding_costs
        return float(spare @ holding / (cut @ holding) * (1 - run.estimate.cost / trial.estimate.cost))

    def _trimmed(self, candidate: Candidate, trial: Trial, aims: Floats) -> tuple[Candidate, Trial] | None:
        """The candidate without its stock beyond these aims, and a run of that; nothing if it saves little."""
        ratios, worthwhile = trial.likely_usage(aims) / aims, _DEAR_MARGIN * trial.estimate.cost
        for share in _CUTS:
            trimmed = self._moves.trimmed(candidate, ratios, share)
            if (candidate.top - trimmed.top) @ self._targets.holding_costs <= worthwhile:
                break
            run = self._trials.run(trimmed, _ANCHOR * trial.events)
            if (run.likely_usage(aims) <= _FAR * aims).all():
                return (trimmed, run) if trial.estimate.cost - run.estimate.cost > worthwhile else None
        return None

    def _judging_events(self, anchor: Trial, usual: float) -> float:
        """Fewer than usual if the margin is cheap even so, more if it is dear, and most to resolve rare shortages."""
        grains = anchor.grains * anchor.events / usual
        margin = float(self._prices @ (1 - highest_usage(grains, grains)))
        cheap, dear = ((margin / (share * anchor.estimate.cost or 1.0)) ** 2 for share in (_CHEAP_MARGIN, _DEAR_MARGIN))
        fine = float(grains[resolves(grains / _LONGEST)].max(initial=0)) / _FINE_GRAIN
        return usual * min(_LONGEST, max(_SHORTEST, min(cheap, 1.0), min(dear, _LONG), fine))

    def _fit_orders(self, anchor: Trial, step_work: float) -> tuple[float, Floats] | None:
        """The orders in a fit's runs, and their grains; nothing if they would see too few shortages."""
        sampler, demand = self._sampler, self._targets.system.arrival_rates.sum()
        sampler.prepare(self._candidate, probing=False)
        orders = step_work / 2 / sampler.work_per_order(_finalists(sampler))  # half is for screening
        if self._trials.has_rare_classes(orders):
            sampler.prepare(self._candidate, probing=True)
            orders = step_work / 2 / sampler.work_per_order(_finalists(sampler))
        if not (anchor.estimate.stable and orders):
            return None
        grains = anchor.grains * anchor.length * demand / orders
        if len(grains) <= FEW and MISSED_BURSTS * grains.max() > 1:
            return None  # blind to one class, a fit would give away what is kept for it
        return (orders, grains) if np.quantile(grains, 0.25, method="lower") * _FEWEST_BURSTS <= 1 else None

    def _lift_if_far(self, anchor: Trial, events: float, step_work: float) -> bool:
        aims = aims_for(anchor.grains * anchor.events / events, anchor.grains)
        ratios = anchor.likely_usage(aims) / aims
        before, fitted = self._candidate, self._fit_orders(anchor, step_work) is not None
        if fitted:  # a fit's runs are too short to set the rationing of many classes one by one
            typical = ratios.max() if len(ratios) > FEW else np.median(ratios)
            far = typical > _FAR or ratios.max() < 1 / _FAR
        else:
            far = abs(math.log(ratios.max() or 1 / _FAR)) > math.log(_NEAR)
        if far:
            self._candidate = self._moves.lifted(before, ratios, for_all=not fitted or len(ratios) <= FEW)
        return self._candidate.key != before.key

    def _adjust(self, anchor: Trial, events: float, step_work: float, repairing: bool) -> None:
        """Aim at what a run of so many events is likely to pass."""
        grains, before = anchor.grains * anchor.events / events, self._candidate
        if (runs := self._fit_orders(anchor, step_work)) is None:
            aims = aims_for(grains, anchor.grains)
            ratios = anchor.likely_usage(aims) / aims
            self._candidate = self._moves.lifted(before, ratios, surely=bool(ratios.max() > 1))
            return
        self.fitted, (orders, own_grains) = True, runs
        aims = aims_for(grains, anchor.grains + _CHASED * own_grains)
        usage = anchor.likely_usage(aims)
        if repairing and (usage <= aims).all():
            return  # bad luck, which the longer run should overcome
        allowance = Allowance((_STEPS + _CLOSING) * step_work, True, None, self._options.progress)
        gauge = _SimulatedGauge(self._targets, self._sampler, allowance, orders, self._trials.fresh_seed())
        fit = Fit(gauge, self._moves, aims, self._prices, before)
        try:
            with suppress(OutOfWork):
                allowance.begin(_STAGE, _STEPS / (_STEPS + _CLOSING))
                gauge.anchor(before, usage, own_grains)
                if repairing:
                    fit.mend()
                else:
                    fit.descend(before)
            with suppress(OutOfWork):
                allowance.begin(_STAGE, 1.0)
                fit.close()
        finally:
            self._candidate, self.tried = fit.best, self.tried + allowance.judged
        usage = usage if fit.best is before else gauge.read([fit.best]).usages[0]
        if (missed := usage > (1 + aims) / 2).any():
            self._candidate = self._moves.lifted(fit.best, np.where(missed, usage / aims, 1.0), surely=True)


def _finalists(sampler: Separate | Lockstep) -> int:
    return max(_SEPARATE_FINALISTS, sampler.width - 1)
