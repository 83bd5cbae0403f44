"""The costs of many heuristics at once, for products, order sizes, bought parts and waiting classes.

All policies meet the same orders and the same ticks of the facilities, `LANES` at a time, and a delivery is one event
for all the lanes that ordered at that moment. Orders and lead times may have any distribution. Results are right only
for exponential production times: a facility that ticks in another rhythm takes too little or too long after a rest.
A few independent runs are cut into batches, whose means show the noise.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from atolab import LimitError, System
from atolab.arrays import Floats, Ints
from atolab.checks import LARGEST_LEVEL
from atolab.demand import Demand
from atolab.machine import worker_count
from atolab.rules import ProductRule
from sim.engines.compiled.step_kernels import MOST_SOURCES
from sim.engines.runs import Tick
from sim.experiment.replications import on_threads
from sim.lockstep.general.deliveries import OVERFLOWED, Calendar
from sim.lockstep.general.events import Events, Sources
from sim.lockstep.general.kernel import DELIVERY_WORK, take_events
from sim.lockstep.general.lanes import Curves, Lanes, side_by_side
from sim.lockstep.general.state import NO_VALUES, WORK, Plant, Queues, Stock, StockValues, Sums
from sim.lockstep.runs import BATCHES_PER_RUN, RUNS
from sim.lockstep.vectors import LANES

__all__ = ["NO_VALUES", "Samples", "Simulator", "StockValues", "covers"]

_CHUNK_EVENTS = 2**16  # and deliveries: about a hundredth of a second, so that Ctrl-C gets through
_MOST_TICKS_PER_UNIT = 300  # beyond this, idle ticks cost more than running the policies one by one on clocks
_FEWEST_SLOTS, _MOST_SLOTS = 2**10, 2**21  # for deliveries; the most take half a GiB
_SPARE_SLOTS = 4  # times the mean number in use; a run that needs more is repeated with so many times as many


class Samples(NamedTuple):
    """Means over each batch of a run."""

    holding: Floats  # (policies, batches): the cost rate
    waiting: Floats  # (policies, batches, classes): units
    unserved: Floats  # (policies, batches, classes): units that are not served at once, per unit time
    drift: Floats  # (policies, batches, components): of the control variate
    lowest: Ints  # (policies, batches, components): the least stock on hand that a unit of product left
    work: int  # in vectors read, which with all that goes with them take several nanoseconds each


def covers(system: System) -> bool:
    """Whether a `Simulator` takes the system, and is likely to be quicker than separate runs."""
    demand, made = Demand.of(system), ~system.bought
    ticks, units = system.production_rates[made].sum(), system.demand_rates.sum()
    return bool(
        len(made) + len(demand.rates) < MOST_SOURCES
        and (demand.largest_sizes[:, None] * system.parts).max() <= LARGEST_LEVEL
        and ticks <= _MOST_TICKS_PER_UNIT * units
        and _SPARE_SLOTS * _delivery_rates(system) @ system.lead_times <= _MOST_SLOTS
    )


def _delivery_rates(system: System) -> Floats:
    """By component, if all lanes order together."""
    constant = np.array([part.distribution.is_constant for part in system.components])
    rates = np.where(constant, system.arrival_rates @ (system.parts > 0), system.demand_rates)
    return np.where(system.bought, rates, 0.0)


class Simulator:
    """`shortfalls` says by component how far below its level a run starts, and `ceilings` how high at most."""

    def __init__(self, system: System, shortfalls: Floats, ceilings: Floats, jobs: int | None) -> None:
        self._system, self._plant, self._workers = system, Plant.of(system), worker_count(jobs)
        self._shortfalls, self._ceilings = shortfalls[:, None], ceilings[:, None]
        rates = _delivery_rates(system)
        self._delivery_rate = float(rates.sum())
        self._slots = _FEWEST_SLOTS + int(_SPARE_SLOTS * rates @ system.lead_times)

    @property
    def work_rate(self) -> float:
        """Roughly, the work per unit time with flat curves, samples aside."""
        system, ticks = self._system, self._plant.production_rates
        lines = system.arrival_rates @ np.diff(self._plant.demand.starts)
        busy = np.minimum(ticks, 2 * system.demand_rates).sum()
        return float(ticks.sum() + 2 * busy + 4 * lines + DELIVERY_WORK * self._delivery_rate)

    def sample(
        self,
        rules: Sequence[ProductRule],
        *,
        seed: int,
        horizon: float,
        warmup: float,
        sample_rate: float,
        values: StockValues,
        report: Callable[[float], None],
    ) -> Samples:
        """Simulate for the `horizon` in all, after a `warmup` in each of the `RUNS`.

        Nothing checks that a policy is stable or can start from an empty system. `report` is called on this thread with
        the fraction done, and may raise to stop the work.
        """
        sources = Sources(self._system, self._plant.demand, sample_rate)
        packs = [side_by_side(self._system, rules[begin : begin + LANES]) for begin in range(0, len(rules), LANES)]
        seeds = np.random.SeedSequence(seed).generate_state(RUNS, np.uint64)
        span = horizon / RUNS / BATCHES_PER_RUN
        spans = [warmup, *[span] * BATCHES_PER_RUN]
        results: list[Any] = [None] * (len(packs) * RUNS)

        def run(task: int, tick: Tick) -> None:
            pack, slots = packs[task // RUNS], self._slots
            while (found := self._run(pack, values, sources, seeds[task % RUNS], spans, slots, tick)) is None:
                slots *= _SPARE_SLOTS
                if slots > _SPARE_SLOTS * _MOST_SLOTS:
                    raise LimitError(f"more than {_MOST_SLOTS:,} deliveries would be under way at once")
            results[task] = found

        self._run(packs[0], values, sources, seeds[0], [0.0], 1, lambda _: None)  # compile where Ctrl-C can interrupt
        on_threads(run, len(results), sum(spans), min(self._workers, len(results)), report)
        batches, works = zip(*results, strict=True)
        sums = Sums(*map(np.array, zip(*(batch for each in batches for batch in each[1:]), strict=True)))
        count = sums.samples.clip(min=1)[:, None]
        unserved = sums.losses / count if len(values.table) else sums.unserved / span
        means = sums.holding[:, None] / count, sums.waiting / count, unserved, sums.drift / count, sums.lowest
        holding, waiting, unserved, drift, lowest = (_by_policy(each, len(rules)) for each in means)
        return Samples(holding[..., 0], waiting, unserved, drift, lowest, int(sum(works)))

    def _run(
        self,
        pack: tuple[Lanes, Curves],
        values: StockValues,
        sources: Sources,
        seed: Any,
        spans: Sequence[float],
        slots: int,
        tick: Tick,
    ) -> tuple[list[Sums], int] | None:
        """The sums of each span, and the work; or nothing if the slots were too few."""
        system, top = self._system, pack[0].top.clip(0)
        start = np.minimum(top - np.minimum(self._shortfalls, top / 2), self._ceilings).round()
        stock, events = Stock.of(system, start, seed), Events(sources, seed)
        queues, calendar = (
            Queues.of(len(system.classes) * pack[0].oldest_first),
            Calendar.of(self._delivery_rate, slots),
        )
        batches, now = [Sums.of(system) for _ in spans], 0.0
        for span, sums in zip(spans, batches, strict=True):
            chunks = max(1, math.ceil(span * (sources.total_rate + self._delivery_rate) / _CHUNK_EVENTS))
            for _ in range(chunks):
                take_events(self._plant, *pack, values, stock, queues, calendar, sums, *events.during(span / chunks))
                if calendar.marks[OVERFLOWED]:
                    return None
                now += span / chunks
                tick(now)
        return batches, stock.counts[WORK]


def _by_policy(values: Any, policies: int) -> Any:
    """From (packs times batches, rows, lanes) to (policies, batches, rows)."""
    by_pack = values.reshape(-1, RUNS * BATCHES_PER_RUN, *values.shape[1:])
    return by_pack.transpose(0, 3, 1, 2).reshape(-1, *by_pack.shape[1:3])[:policies]
