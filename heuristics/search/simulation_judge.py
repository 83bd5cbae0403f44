"""Judging candidates by simulation: races on common random numbers, with fresh ones for every heat."""

import math
from collections.abc import Sequence

import numpy as np

from atolab import LimitError, System
from atolab.arrays import Floats
from atolab.stability import is_stable
from heuristics.search.candidates import Candidate
from heuristics.search.judge import Allowance, Judge
from sim.internal import average_costs

_REPLICATIONS = 6
_HEATS = 3
_FINEST = 1e-5  # a relative standard error beyond which judging more finely is pointless
_EVENTS_PER_CALL = 5e7  # the allowance is consulted between calls


class SimulationJudge(Judge):
    """`orders` is the length of a first heat, over all its replications. The judge is `hasty` until a run has been
    long enough for the system to settle; shorter ones see too little backlog, and so favour too little stock."""

    def __init__(self, system: System, allowance: Allowance, seed: int, jobs: int | None) -> None:
        self._system, self._allowance, self._jobs = system, allowance, jobs
        self._seeds = np.random.default_rng([seed, 1])
        self._events_per_order = len(system.components) + 1
        self._rate = float(system.arrival_rates.sum())
        load = self._rate / system.bottleneck.production_rate
        shapes = [c.distribution for c in system.components] + [c.distribution for c in system.classes]
        spread = max(1.0, *(shape.variation for shape in shapes)) ** 2
        self._relaxation = spread * max(1.0, load) / max(1e-9, (1 - math.sqrt(load)) ** 2)  # in orders
        self._orders = 0.0
        self._noise = math.inf
        self.hasty = system.backorders

    def restart(self, rivals: int) -> None:
        """Begin a stage coarsely enough to afford some dozens of races."""
        self._orders = max(12_000.0, self._allowance.left / 80 / self._race_events(rivals, 1))
        self._noise = math.inf

    def sharpen(self, rivals: int) -> bool:
        affordable = self._allowance.left / self._race_events(rivals, 1)
        if self._noise < _FINEST or affordable < self._orders:
            return False
        self._orders = min(2.5 * self._orders, affordable)
        return True

    def promising(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> list[int]:
        running = np.arange(len(rivals))
        total, variance, weight = np.zeros(len(rivals)), np.zeros(len(rivals)), 0.0
        for heat in range(_HEATS):
            length = 2.0**heat
            mean, error = self._differences(incumbent, [rivals[i] for i in running.tolist()], length * self._orders)
            total[running] += length * mean
            variance[running] += (length * error) ** 2
            weight += length
            if heat == 0:
                self._noise = float(np.median(error)) / (self._allowance.cost or 1)
            hope = total[running] - (heat < _HEATS - 1) * np.sqrt(variance[running])
            most = max(4, len(rivals) // 3 ** (heat + 1) if heat < _HEATS - 1 else len(running))
            running = running[np.argsort(hope, kind="stable")[: min(most, np.count_nonzero(hope < 0))]]
            if not len(running):
                break
        return running.tolist()

    def best(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> Candidate:
        mean, error = self._differences(incumbent, rivals, 4 * self._orders)
        for i in np.argsort(mean, kind="stable").tolist():
            if mean[i] < -1.5 * error[i] and self._is_stable(rivals[i]):
                return rivals[i]
        return incumbent

    def _race_events(self, rivals: int, orders: float) -> float:
        return (2 * rivals + 40) * orders * self._events_per_order

    def _is_stable(self, candidate: Candidate) -> bool:
        try:
            return is_stable(self._system, candidate.rule)
        except LimitError:
            return False

    def _differences(self, incumbent: Candidate, rivals: Sequence[Candidate], orders: float) -> tuple[Floats, Floats]:
        """Each rival's mean cost above the incumbent's, and its standard error."""
        relaxation = self._relaxation
        if not self._system.backorders:
            relaxation = min(relaxation, (2.0 + incumbent.top.max()) ** 2)
        length = orders / _REPLICATIONS
        self.hasty &= length < 10 * relaxation
        warmup = min(30 + 5 * relaxation, length)
        events = _REPLICATIONS * (warmup + length) * self._events_per_order + 100_000  # the last for setting up
        seed, rules = int(self._seeds.integers(2**63)), [candidate.rule for candidate in (incumbent, *rivals)]
        rows, size = [], max(1, int(_EVENTS_PER_CALL / events))
        for begin in range(0, len(rules), size):
            costs = average_costs(
                self._system,
                rules[begin : begin + size],
                seed=seed,
                replications=_REPLICATIONS,
                warmup=warmup / self._rate,
                horizon=length / self._rate,
                jobs=self._jobs,
            )
            rows.append(costs)
            self._allowance.cost = float(rows[0][0].mean())
            self._allowance.spend(len(costs) * events, len(costs))
        table = np.concatenate(rows)
        above = table[1:] - table[0]
        return above.mean(axis=1), above.std(axis=1, ddof=1) / math.sqrt(_REPLICATIONS)
