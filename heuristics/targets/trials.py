"""Long runs of one policy on fresh streams, and the margin by which a policy must beat a target to be shown to meet it.

Shortages come in bursts. A run's *grain* for a class is the usage that one burst amounts to, so a usage `u` has a
variance of `grain * u`, and grains shrink in proportion to the length of the run.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atolab import System, checks
from atolab.arrays import TINY, Bools, Floats, Ints
from heuristics.nesting import policy_of
from heuristics.search.allowance import Allowance
from heuristics.search.candidates import Candidate
from heuristics.search.one_component.scales import relaxation_time, scales_of
from heuristics.search.simulated.sampling import ENOUGH_BURSTS, MISSED_BURSTS
from heuristics.search.stages import SearchOptions
from heuristics.targets.samplers import Lockstep, Separate
from heuristics.targets.usage import Targets
from sim import Estimate, simulate
from sim.internal import REPLICATIONS, event_rate, half_width

EVENT_WORK = 50
"""Of an event in a run of one policy, in the units of `Sampler`."""

_STUDENT = 2.1  # standard errors in a half-width
_FAILING = 0.3  # the chance that some class fails a run, if all were right at their aims; few are
_LEAST_SAFETY = 1.2  # standard errors, for one class or two
_LEAST_AIM = 0.15  # a lower one would buy stock for the sake of evidence alone
_UNRESOLVED_AIM = 0.7  # for such a class
_SETTLING = 10  # relaxation times in a replication
_MOST_STRETCH = 4  # of a run's events, to give it those
_FEW_BURSTS = 300  # that a usage of 1 amounts to, below which it is probed
_WORTH_PROBING = 4  # probes for each of a class's orders


class Trial(NamedTuple):
    """A run. A class of which it saw no order has a usage of NaN."""

    estimate: Estimate
    usage: Floats
    grains: Floats
    events: float  # that were asked for

    @property
    def length(self) -> float:
        return self.estimate.horizon * self.estimate.replications

    def likely_usage(self, aims: Floats) -> Floats:
        """Near the aim where the run could show little."""
        doubt = MISSED_BURSTS * self.grains
        return (np.where(np.isnan(self.usage), aims, self.usage) + doubt * aims) / (1 + doubt)


def highest_usage(grains: Floats, other_grains: Floats) -> Floats:
    """The usage up to which a run of these `grains` is likely to show that a target is met, if the usage was set by
    runs of the `other_grains`."""
    from scipy.special import ndtri

    safety = max(_LEAST_SAFETY, -ndtri(_FAILING / len(grains)))
    margin = _STUDENT * np.sqrt(grains) + safety * np.sqrt(grains + other_grains)
    return _root(margin, (1 - MISSED_BURSTS * grains).clip(0)) ** 2


def resolves(grains: Floats) -> Bools:
    """Whether a run can show a target to be met without far more stock than it takes to meet it."""
    return highest_usage(grains, grains) >= _LEAST_AIM


def aims_for(grains: Floats, other_grains: Floats) -> Floats:
    return np.where(resolves(grains), highest_usage(grains, other_grains).clip(_LEAST_AIM), _UNRESOLVED_AIM)


class Trials:
    """Rare classes are measured by probes, if the `sampler` can probe and orders are Poisson."""

    def __init__(self, targets: Targets, sampler: Separate | Lockstep, options: SearchOptions) -> None:
        self._targets, self._system, self._options = targets, targets.system, options
        poisson = all(orders.distribution.is_exponential for orders in self._system.classes)
        self._prober = sampler if isinstance(sampler, Lockstep) and poisson else None
        self._seeds = np.random.default_rng([options.seed, 2])  # the search for a low cost takes 1
        classes = [self._system.classes[i] for i in targets.classes.tolist()]
        squares = [sum(size**2 * share for size, share in orders.size_shares.items()) for orders in classes]
        # What one order that is not served amounts to, in a run of unit length.
        self._order_grains = squares / np.array([orders.mean_order_size for orders in classes]) / targets.allowed_rates

    def fresh_seed(self) -> int:
        return int(self._seeds.integers(2**53))

    def run(self, candidate: Candidate, events: float, seed: int | None = None) -> Trial:
        """About so many events."""
        system, options = self._system, self._options
        usual = events / event_rate(system) / REPLICATIONS
        settled = min(_SETTLING * relaxation_time(system, candidate.top), _MOST_STRETCH * usual)
        estimate = simulate(
            system,
            policy_of(system, candidate),
            horizon=max(usual, settled, 2 * system.lead_times.max()),
            seed=self.fresh_seed() if seed is None else seed,
            jobs=options.jobs,
            progress=options.progress,
        )
        if not estimate.stable:
            return Trial(estimate, 1 / self._targets.allowed_shares, np.zeros(len(self._order_grains)), events)
        least = self._order_grains / (estimate.horizon * estimate.replications)
        if self._prober and (least * _FEW_BURSTS > 1).any():
            estimate, least = self._probed(estimate, least, candidate, self._prober, events)
        usage = self._targets.usage(estimate.fill_rate)
        widths = np.nan_to_num(np.array(estimate.half_widths["fill_rate"])[self._targets.classes])
        # A half-width is Student's, or where bursts were few, covers three more of them.
        spread = _STUDENT * np.sqrt(np.nan_to_num(usage).clip(0))
        grains = _root(spread / MISSED_BURSTS, widths / self._targets.allowed_shares / MISSED_BURSTS) ** 2
        return Trial(estimate, usage, np.maximum(grains, least), events)

    def has_rare_classes(self, orders: float) -> bool:
        """Whether a run of so many orders should probe."""
        length = orders / self._system.arrival_rates.sum()
        return bool(self._prober and self._rare(self._prober, self._order_grains / length, 1.0).any())

    def _rare(self, prober: Lockstep, grains: Floats, length_share: float) -> Bools:
        """By the rates alone, so that the choice of measure does not depend on what was seen."""
        rates = self._system.arrival_rates
        probe_rate = length_share * rates.sum() / prober.probe_stride
        return (grains * _FEW_BURSTS > 1) & (probe_rate >= _WORTH_PROBING * rates[self._targets.classes])

    def _probed(
        self, estimate: Estimate, least: Floats, candidate: Candidate, prober: Lockstep, events: float
    ) -> tuple[Estimate, Floats]:
        """The estimate with the fill rates of rare classes from a run of as much work, and their least grains."""
        system, targets, demand = self._system, self._targets, self._system.arrival_rates.sum()
        prober.prepare(candidate, probing=True)
        length = events * EVENT_WORK / prober.work_per_order(0) / demand
        length = max(length, _SETTLING * REPLICATIONS * relaxation_time(system, candidate.top) / _MOST_STRETCH)
        rare = self._rare(prober, least, length / (estimate.horizon * estimate.replications))
        if not rare.any():
            return estimate, least
        classes, unlimited = targets.classes[rare], Allowance(math.inf, False, None, None)
        unserved = prober.service([candidate], length * demand, self.fresh_seed(), unlimited)[1][0]
        shares = unserved[:, classes] / system.unit_rates[classes]
        means, widths = shares.mean(axis=0), half_width(shares)
        # As in any simulation, few bursts leave room for more. Here a burst is a stretch of time, and a probe at least.
        lasting = scales_of(system).durations if system.backorders else targets.depths / system.demand_rates
        longest = ((system.parts[classes] > 0) * lasting).max(axis=1)
        sizes = np.maximum((longest + prober.probe_stride / demand) / length, (widths / 2) ** 2 / means.clip(TINY))
        bursts = means / sizes
        widths = np.maximum(widths, (bursts < ENOUGH_BURSTS) * (MISSED_BURSTS + 2 * np.sqrt(bursts)) * sizes)

        fill_rates, half_widths = np.array(estimate.fill_rate), np.array(estimate.half_widths["fill_rate"])
        fill_rates[classes], half_widths[classes], least = 1 - means, widths, least.copy()
        least[rare] = sizes / targets.allowed_shares[rare]
        unseen = tuple(f"no order of class {system.class_names[i]!r} " for i in classes)
        notes = [note for note in estimate.notes if not note.startswith(unseen)]
        return replace(
            estimate,
            fill_rate=tuple(fill_rates.tolist()),
            half_widths={**estimate.half_widths, "fill_rate": tuple(half_widths.tolist())},
            notes=(*notes, _note_on_probes(system, classes)),
        ), least


def _note_on_probes(system: System, classes: Ints) -> str:
    names = checks.listed([system.class_names[i] for i in classes])
    note = (
        f"there were too few orders of {'the classes' if len(classes) > 1 else 'class'} {names}, so the fill rate is "
        "what an order would have got at random moments"
    )
    uncounted = "; the cost counts only the shortages of the orders that were seen, and may be too low"
    return note + uncounted * bool(system.shortage_costs[classes].any())


def _root(linear: Floats, constant: Floats) -> Floats:
    """The `x >= 0` at which `x**2 + linear * x` is `constant`."""
    return (np.sqrt(linear**2 + 4 * constant) - linear) / 2
