"""The samplers for systems beyond the paper's. Each component sees only some of the orders, and in batches.

`charges` are further shortage costs by class, for each unit that is not served at once.
"""

import math
from collections.abc import Sequence

import numpy as np

from atolab import System
from atolab.arrays import Floats
from atolab.checks import LARGEST_LEVEL
from atolab.demand import Demand
from atolab.model import surplus_holding
from atolab.rules import ProductRule
from heuristics.search.allowance import Allowance
from heuristics.search.candidates import Candidate
from heuristics.search.one_component.components import lone_components
from heuristics.search.one_component.optima import ComponentOptima
from heuristics.search.one_component.own_queues import STEEPEST
from heuristics.search.one_component.scales import relaxation_time, scales_of
from heuristics.search.simulated.sampling import (
    ENOUGH_BURSTS,
    MISSED_BURSTS,
    MOST_SCALED,
    SETTLED,
    Heat,
    LanesSampler,
    Sampler,
    SeparateSampler,
)
from sim.internal import general_lockstep

_LEAD_TIMES_IN_A_HEAT = 300  # each is one look at a bought part, which is short in only a few of them


def makes_exponentially(system: System) -> bool:
    """Whether lockstep is right for the system's production times, and not just near."""
    return all(part.lead_time or part.distribution.is_exponential for part in system.components)


class _GeneralSampler(Sampler):
    def __init__(self, system: System, jobs: int | None, charges: Floats | None) -> None:
        super().__init__(system, jobs, charges)
        takes = system.parts > 0
        self.dilution = self._order_rate / float(np.median(system.arrival_rates @ takes))
        self._partners = float(((takes.sum(axis=1) - 1) @ takes).mean())  # from which a component's kits are counted
        self._optima, self._scales = ComponentOptima.of(system, charges), scales_of(system)
        self._worths = np.array([self._optima.mean_worth(k) for k in range(self._m)])

    def _relaxation(self, incumbent: Candidate) -> float:
        return relaxation_time(self._system, incumbent.top) * self._order_rate

    def settling_orders(self) -> float:
        return _LEAD_TIMES_IN_A_HEAT * self._system.lead_times.max() * self._order_rate

    def _burst_costs(self, incumbent: Candidate) -> Floats:
        """What a burst of shortages of each component costs."""
        if self._system.backorders:
            return self._worths * self._scales.depths * self._scales.durations
        return self._worths * np.minimum(self._scales.depths, 1 + incumbent.top)


class GeneralSeparateSampler(_GeneralSampler, SeparateSampler):
    """Each policy on a run of its own, which covers any production times."""

    _WORK_PER_EVENT = 20
    _WORK_PER_PARTNER = 2  # of an event, for each other part that a curve's kits are counted from
    _WORK_ON_CLOCKS = 5  # times that in steps, which take exponential times and linear holding costs

    def __init__(self, system: System, jobs: int | None, charges: Floats | None) -> None:
        super().__init__(system, jobs, charges)
        self.usual_work = 2e10 + 1e9 * min(self._m, MOST_SCALED)
        events = 1 + np.minimum(system.production_rates, system.demand_rates).sum() / self._order_rate
        linear = all(len(c.unit_costs) == 1 for c in system.components)
        in_steps = system.is_exponential and linear and not system.backorders and not system.bought.any()
        self._events = events * (1 if in_steps else self._WORK_ON_CLOCKS)
        self.restart(False)

    def restart(self, curved: bool) -> None:
        self._order_work = self._events * (self._WORK_PER_EVENT + curved * self._WORK_PER_PARTNER * self._partners)

    def _unseen(self, incumbent: Candidate, shortage: Floats, orders: float) -> Floats:
        one_burst = self._burst_costs(incumbent).max() * self._order_rate / orders
        return np.where(shortage < ENOUGH_BURSTS * one_burst, MISSED_BURSTS * one_burst, 0.0)


class GeneralLockstepSampler(_GeneralSampler, LanesSampler):
    """Dozens of policies on one run.

    In a small system with Poisson orders, each made part has a control variate. Any other part that seldom ran out
    may have been lucky, so a rival that cuts its stock is charged for the shortages that the run may have missed.
    """

    largest_level = LARGEST_LEVEL
    _NANOSECONDS_PER_VECTOR = 8.0  # as measured, with all that goes with reading one
    _UNCONTROLLED_WORK = 2e9  # more for what has no control variate, such as a bought part
    _SETUP_WORK, _SETUP_PER_ENTRY = 5e5, 60  # for each policy, and for each entry of its rationing levels
    _MOST_CONTROLLED_LINES = 120  # over all types of order, each of which a sample looks up
    _ORDERS_PER_LINE = 0.5  # from one such sample to the next, as far as the stock's relaxation allows
    _ROWS_PER_ORDER = 8  # of stock and backlog that plain samples read, which is about a tenth of all the work
    _PARTNERS_THAT_DOUBLE = 4  # the work, where levels depend on the kits; later the work is measured
    _SAMPLES_PER_RELAXATION = 8  # closer ones mostly repeat each other
    _MOST_THINNING = 4  # of samples that are cheap already, beyond which there is no work left to save

    def __init__(self, system: System, jobs: int | None, charges: Floats | None) -> None:
        super().__init__(system, jobs, charges)
        self.usual_work = 5e8 + 1.5e9 * min(self._m, MOST_SCALED) + self._UNCONTROLLED_WORK * self._is_noisy()
        made, demand, spreads = ~system.bought, Demand.of(system), self._scales.spreads
        ceilings = np.where(system.loads > 1, spreads, np.inf)
        self._simulator = general_lockstep.Simulator(system, made * (spreads - 1), ceilings, jobs)
        self._lines = int((system.parts[demand.classes][:, made] > 0).sum())
        poisson = all(orders.distribution.is_exponential for orders in system.classes)
        controllable = poisson and makes_exponentially(system) and 0 < self._lines <= self._MOST_CONTROLLED_LINES
        self._values = self._optima.stock_values() if controllable else None
        # The net stock does not say whether those who wait are the cheap or the dear ones.
        self._priced = made & (not system.backorders or len(system.classes) == 1)
        dearest = [part.taken[self._optima.unit_worths(k).argmax()] for k, part in enumerate(lone_components(system))]
        self._needed = np.array(dearest)
        self._own_levels = self._optima.policy()[0]
        self._last_unit_costs = surplus_holding(system) * self._scales.depths
        self.restart(False)

    def _is_noisy(self) -> bool:
        return bool(self._system.bought.any())

    def restart(self, curved: bool) -> None:
        self._controlled = self._values is not None
        work = self._simulator.work_rate / self._order_rate * (1 + curved * self._partners / self._PARTNERS_THAT_DOUBLE)
        self._order_work = work * (1 + self._controlled) * self._NANOSECONDS_PER_VECTOR

    def work_per_order(self, rivals: int) -> float:
        return math.ceil((1 + rivals) / self.width) * self._order_work

    def heat(self, candidates: Sequence[Candidate], orders: float, seed: int, allowance: Allowance) -> Heat:
        system, relaxation = self._system, self._relaxation(candidates[0])
        values = self._values if self._controlled else None
        samples = self._run(candidates, relaxation, self._stride(relaxation), values, orders, seed, allowance)
        short = samples.waiting if system.backorders else samples.unserved
        plain = samples.holding + short @ system.shortage_costs
        if self._charges is not None:
            plain += samples.unserved @ self._charges
        # Most stock-outs of a small stock end before the next order, or the next sample, and so price nothing.
        felt = (samples.lowest < self._needed) & (short @ system.parts.astype(float) > 0)
        seen = felt.sum(axis=1)  # (policies, components): in batches
        seldom = seen < self._SEEN_OFTEN * samples.lowest.shape[1]
        made, settled = ~system.bought, orders >= SETTLED * relaxation
        if values:
            heat = self._with_control(plain, samples.drift[:, :, made], seldom[0, made], settled)
            seldom &= ~self._priced
        else:
            heat = self._summary(plain, np.zeros(len(candidates)), settled)
            self._controlled = self._values is not None and bool(seldom[0, made].any())
        doubts = seldom * MISSED_BURSTS / (MISSED_BURSTS + seen)
        return self._with_missed_shortages(heat, candidates, doubts, samples.lowest.mean(axis=1), orders)

    def _run(
        self,
        candidates: Sequence[Candidate],
        relaxation: float,
        stride: float,
        values: general_lockstep.StockValues | None,
        orders: float,
        seed: int,
        allowance: Allowance,
    ) -> general_lockstep.Samples:
        rules = [candidate.runnable for candidate in candidates]
        samples = self._simulator.sample(
            [rule for rule in rules if isinstance(rule, ProductRule)],
            seed=seed,
            horizon=orders / self._order_rate,
            warmup=max(self._warmup(relaxation, orders) / self._order_rate, self._filling_time),
            sample_rate=self._order_rate / stride,
            values=values or general_lockstep.NO_VALUES,
            report=lambda fraction: allowance.check(),
        )
        work = samples.work * self._NANOSECONDS_PER_VECTOR
        self._order_work = work / orders / math.ceil(len(rules) / self.width)
        setup = self._SETUP_WORK + self._SETUP_PER_ENTRY * candidates[0].rationing.size
        allowance.spend(work + setup * len(rules), len(rules))
        return samples

    def _stride(self, relaxation: float) -> float:
        """The mean number of orders from one sample to the next."""
        rows = self._m + 2 * len(self._system.classes) * self._system.backorders
        cheap = max(rows / self._ROWS_PER_ORDER, self._controlled * self._lines * self._ORDERS_PER_LINE)
        return max(1.0, cheap, min(relaxation / self._SAMPLES_PER_RELAXATION, self._MOST_THINNING * cheap))

    def _with_missed_shortages(
        self, heat: Heat, candidates: Sequence[Candidate], doubts: Floats, lowest: Floats, orders: float
    ) -> Heat:
        """The heat, with each rival charged for the shortages that its cuts in stock may cause unseen.

        `doubts` (policies, components) are the shares of a part's shortages that the run may have missed.
        At its own optimum, a part's last unit saves what it costs to hold, and each unit below that saves more.
        """
        incumbent, *rivals = candidates
        depths, excess, unseen = self._scales.depths, heat.excess.copy(), heat.unseen.copy()
        most = MISSED_BURSTS * self._burst_costs(incumbent) * self._order_rate / orders
        cuts = (lowest[0] - lowest[1:]).clip(0)
        before, after = (
            np.exp(((self._own_levels - incumbent.top + cut) / depths).clip(max=STEEPEST)) for cut in (0, cuts)
        )
        charges = np.minimum(most, doubts[1:] * self._last_unit_costs * (after - before))
        for i in np.flatnonzero(charges.any(axis=1)).tolist():
            own = charges[i, incumbent.differences(rivals[i])[0]]
            excess[i] += own.sum()
            unseen[1 + i] = np.linalg.norm(own)  # each charge may be off by as much again
        unseen[0] = np.minimum(most, doubts[0] * self._last_unit_costs).sum()
        return heat._replace(excess=excess, unseen=unseen)
