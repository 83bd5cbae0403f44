"""From simulated runs to the evidence in one heat of a race.

Shortages come in bursts, and where they are rare and dear a run may see none. With exponential times, a control
variate prices them all the same (`LockstepSampler`). Otherwise each policy that met few bursts is charged for those
that the run may have missed (`SeparateSampler`).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Bools, Floats
from atolab.checks import LARGEST_LEVEL
from heuristics.search.allowance import Allowance
from heuristics.search.candidates import Candidate
from heuristics.search.moves.neighbourhood import similar_groups
from heuristics.search.one_component.own_queues import tail_decays
from sim.internal import average_costs, lockstep

ENOUGH_BURSTS = 30  # from which a run's own noise shows what it may have missed
MISSED_BURSTS = 3  # the 95% upper limit of a count of none
SETTLED = 40  # relaxation times in a heat, from which its mean and its noise can be trusted
MOST_SCALED = 100  # components, beyond which the work allowed grows no further
_WARMUP_ORDERS, _WARMUP_RELAXATIONS = 30, 5  # after which less than 1% of the start's effect is left
_WARMUP_LEAD_TIMES = 2  # runs start with nothing on order, and random lead times reach beyond their mean


class Heat(NamedTuple):
    """The rivals against the incumbent, in cost per unit time."""

    excess: Floats  # (rivals,)
    error: Floats  # (rivals,): the standard error of `excess`
    unseen: Floats  # (1 + rivals,): what shortages that the run missed may cost, the incumbent first
    cost: float  # the incumbent's
    cost_error: float
    settled: bool


class Sampler(ABC):
    """Work is counted in about a nanosecond of one core."""

    width: int  # the policies that cost as much as one
    largest_level: int
    usual_work: float  # for tuning KBR: seconds for a few components, and more for many, as each move then gains less
    dilution = 1.0  # the orders in all for each that a typical component sees

    def __init__(self, system: System, jobs: int | None, charges: Floats | None = None) -> None:
        self._system, self._jobs, self._charges = system, jobs, charges
        self._m, self._order_rate = len(system.components), float(system.arrival_rates.sum())

    @cached_property
    def _decay(self) -> float:
        """That of the slowest facility, from `tail_decays`, in magnitude."""
        return float(np.abs(tail_decays(self._system, self._order_rate)[self._system.production_rates.argmin()]))

    @property
    def _filling_time(self) -> float:
        """The least warm-up, in which the suppliers' pipelines fill."""
        return _WARMUP_LEAD_TIMES * self._system.lead_times.max()

    @abstractmethod
    def work_per_order(self, rivals: int) -> float:
        """The work of one order, with its production, for the incumbent and so many rivals."""

    @abstractmethod
    def heat(self, candidates: Sequence[Candidate], orders: float, seed: int, allowance: Allowance) -> Heat:
        """Run the incumbent, which comes first, and its rivals through about so many orders."""

    def restart(self, curved: bool) -> None:  # noqa: B027
        """Forget what earlier heats showed, as a new family is taken up: one whose levels go by the kits, or IBR."""

    def settling_orders(self) -> float:
        """A length below which heats are hardly worth running, if the system's times call for one."""
        return 0.0

    def _relaxation(self, incumbent: Candidate) -> float:
        """The orders that the slowest facility's stock takes to forget where it was."""
        load = self._order_rate / self._system.bottleneck.capacity
        # For exponential times this is load / (1 - sqrt(load))^2; other times stretch it as they do the tail.
        drift = max(abs(1 - math.sqrt(load)), 1e-9)
        orders = max(1.0, load) / drift**2 * max(1.0, abs(math.log(load)) / max(self._decay, 1e-9))
        if self._system.backorders:
            return orders
        return min(orders, (2.0 + incumbent.top.max()) ** 2 / 8)  # a random walk between two walls

    def _unseen(self, incumbent: Candidate, shortage: Floats, orders: float) -> Floats:
        """The charge for missed bursts, given each policy's rate of shortage cost."""
        span = 1 / -math.expm1(-max(self._decay, 1e-9))  # the orders that a burst affects
        if self._system.backorders:
            waiting = self._system.shortage_costs[0] + sum(c.unit_costs[0] for c in self._system.components)
            burst = waiting * span**3 / self._order_rate
            shortage = shortage * waiting / self._system.shortage_costs[0]
        else:
            burst = self._system.shortage_costs.max() * min(span, 1.0 + incumbent.top.max())
        one_burst = burst * self._order_rate / orders
        return np.where(shortage < ENOUGH_BURSTS * one_burst, MISSED_BURSTS * one_burst, 0.0)

    def _summary(self, costs: Floats, unseen: Floats, settled: bool, fitted: int = 0) -> Heat:
        """From costs (candidates, batches), after so many coefficients were `fitted` to them."""
        above, root = costs[1:] - costs[0], math.sqrt(costs.shape[1])
        error, cost_error = (values.std(axis=-1, ddof=1 + fitted) / root for values in (above, costs[0]))
        return Heat(above.mean(axis=1), error, unseen, float(costs[0].mean()), float(cost_error), settled)


class SeparateSampler(Sampler):
    """Each policy on a run of its own, from an empty system. It covers any times."""

    width, largest_level = 1, LARGEST_LEVEL
    _REPLICATIONS = 6
    _WITH_WARMUP = 1.2  # the work of a heat, over that of the orders that it measures
    _WORK_PER_EVENT = 30
    _SETUP_WORK = 3e6  # for each policy
    _WORK_PER_CALL = 1.5e9  # the allowance is consulted between calls

    def __init__(self, system: System, jobs: int | None, charges: Floats | None = None) -> None:
        super().__init__(system, jobs, charges)
        self.usual_work = 3e10 + 2.4e9 * min(self._m, MOST_SCALED) ** 1.4
        self._order_work = (self._m + 1.0) * self._WORK_PER_EVENT

    def work_per_order(self, rivals: int) -> float:
        return self._WITH_WARMUP * (1 + rivals) * self._order_work

    def heat(self, candidates: Sequence[Candidate], orders: float, seed: int, allowance: Allowance) -> Heat:
        relaxation, measure = self._relaxation(candidates[0]), partial(average_costs, charges=self._charges)
        holding, shortage = self._run(measure, candidates, relaxation, orders, seed, allowance)
        unseen = self._unseen(candidates[0], shortage.mean(axis=1), orders)
        return self._summary(holding + shortage, unseen, orders >= SETTLED * relaxation)

    def _run(
        self,
        measure: Callable[..., Floats],
        candidates: Sequence[Candidate],
        relaxation: float,
        orders: float,
        seed: int,
        allowance: Allowance,
    ) -> Floats:
        """An array (measures, candidates, replications), from a function of `sim.candidate_costs`."""
        length = orders / self._REPLICATIONS
        warmup = min(_WARMUP_ORDERS + _WARMUP_RELAXATIONS * relaxation, length)
        warmup = max(warmup, self._filling_time * self._order_rate)
        each = self._REPLICATIONS * (warmup + length) * self._order_work + self._SETUP_WORK
        results, size = [], max(1, int(self._WORK_PER_CALL / each))
        for begin in range(0, len(candidates), size):
            allowance.check()
            rules = [candidate.runnable for candidate in candidates[begin : begin + size]]
            results.append(
                measure(
                    self._system,
                    rules,
                    seed=seed,
                    replications=self._REPLICATIONS,
                    warmup=warmup / self._order_rate,
                    horizon=length / self._order_rate,
                    jobs=self._jobs,
                )
            )
            allowance.spend(len(rules) * each, len(rules))
        return np.concatenate(results, axis=1)


class LanesSampler(Sampler):
    """Dozens of policies on one run. Each group of components has a control variate.

    Where a group's stock-outs are rare, its control variate counts in full, which prices them by each component's own
    queue. For the other groups the weight is fitted. Where all are fitted and gain little, they are dropped, which
    halves the work.
    """

    width, _controlled = lockstep.LANES, True
    _SEEN_OFTEN = 0.5  # the share of batches with a stock-out, from which a group's weight is fitted
    _WORTHWHILE = 0.5  # the share of the variance that the control variate must take away, as it doubles the work

    def _warmup(self, relaxation: float, orders: float) -> float:
        """Runs start from a typical stock, so a tenth of each is enough to leave out."""
        return min(_WARMUP_ORDERS + _WARMUP_RELAXATIONS * relaxation, orders / lockstep.RUNS / 10)

    def _with_control(self, plain: Floats, drift: Floats, rare: Bools, settled: bool) -> Heat:
        """The heat with its control variates. Also decides whether the next one is to have them."""
        costs = plain + drift @ _weights(plain, drift, rare)
        heat = self._summary(costs, np.zeros(len(plain)), settled, int((~rare).sum()) // 2)
        without = self._summary(plain, heat.unseen, settled)
        self._controlled = bool(rare.any() or np.median(heat.error**2 - self._WORTHWHILE * without.error**2) <= 0)
        return heat


class LockstepSampler(LanesSampler):
    """For the paper's model with exponential times."""

    largest_level = lockstep.LARGEST_LANE_LEVEL
    _SAMPLES_PER_RELAXATION = 25
    _LONGEST_STRIDE = 16  # orders from one sample to the next
    _WITH_WARMUP = 1.1  # see `_warmup`
    _SETUP_WORK = 2e5  # for each policy

    def __init__(self, system: System, jobs: int | None) -> None:
        super().__init__(system, jobs)
        self.usual_work = max(2e9 * min(self._m, 5), 4.5e9 + 1.0e8 * min(self._m, MOST_SCALED) ** 1.5)
        self._groups = np.argmax(similar_groups(system), axis=0)
        self._stride = 1

    def restart(self, curved: bool) -> None:
        self._controlled = True

    def work_per_order(self, rivals: int) -> float:
        packs = math.ceil((1 + rivals) / self.width)
        return self._WITH_WARMUP * packs * lockstep.work_per_order(self._system, self._stride, self._controlled)

    def heat(self, candidates: Sequence[Candidate], orders: float, seed: int, allowance: Allowance) -> Heat:
        relaxation = self._relaxation(candidates[0])
        self._stride = int(np.clip(relaxation / self._SAMPLES_PER_RELAXATION, 1, self._LONGEST_STRIDE))
        self._stride = self._stride if self._controlled else 1
        warmup = self._warmup(relaxation, orders)
        samples = lockstep.sample(
            self._system,
            [candidate.rule for candidate in candidates],
            seed=seed,
            orders=orders,
            warmup=warmup,
            stride=self._stride,
            groups=self._groups,
            controlled=self._controlled,
            jobs=self._jobs,
            report=lambda fraction: allowance.check(),
        )
        work = self.work_per_order(len(candidates) - 1) / self._WITH_WARMUP * (orders + lockstep.RUNS * warmup)
        allowance.spend(work + self._SETUP_WORK * len(candidates), len(candidates))
        rare = (samples.stockouts > 0).mean(axis=0) < self._SEEN_OFTEN
        plain, settled = samples.holding + samples.shortage, orders >= SETTLED * relaxation
        if not self._controlled:
            self._controlled = bool(rare.any())
            return self._summary(plain, self._unseen(candidates[0], samples.shortage.mean(axis=1), orders), settled)
        return self._with_control(plain, samples.drift, rare, settled)


def _weights(costs: Floats, drift: Floats, rare: Bools) -> Floats:
    """The weight of each group's control variate: 1 for the `rare` ones, and for the others what leaves the least
    noise in the differences from the incumbent, with each rival's noise counted relative to itself."""
    weights = rare.astype(float)
    above, controls = costs[1:] - costs[0], drift[1:] - drift[0]
    above, controls = above + controls @ weights, controls[:, :, ~rare]
    spread = above.std(axis=1)
    noisy = spread > 1e-12 * np.abs(costs[0]).mean()
    if controls[noisy].size:
        targets = (above - above.mean(axis=1, keepdims=True))[noisy] / spread[noisy, None]
        terms = (controls - controls.mean(axis=1, keepdims=True))[noisy] / spread[noisy, None, None]
        fitted = np.linalg.lstsq(terms.reshape(targets.size, -1), -targets.ravel(), rcond=None)[0]
        weights[~rare] = fitted.clip(0, 1)
    return weights
