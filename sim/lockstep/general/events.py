"""The events that no policy affects: orders, the ticks of facilities, and the moments at which samples are taken.

A facility that runs finishes a unit at each of its ticks. With exponential times that is the uniformized chain. Sources
are numbered components first, then the types of order in a `Demand`, and last the samples.
"""

from typing import Any

import numpy as np

from atolab import Distribution, System
from atolab.arrays import Floats
from atolab.demand import Demand
from sim.engines.compiled.step_kernels import AliasTable, draw_steps


class Sources:
    """All Poisson sources as one, and each of the others on its own."""

    def __init__(self, system: System, demand: Demand, sample_rate: float) -> None:
        ticks, m = np.where(system.bought, 0.0, system.production_rates), len(system.components)
        rates = np.concatenate([ticks, demand.rates, [sample_rate]])
        self.total_rate = float(rates.sum())
        numbers = [*np.arange(m)[:, None], *np.split(m + np.arange(len(demand.rates)), demand.first_types[1:-1])]
        shapes = [part.distribution for part in system.components] + [orders.distribution for orders in system.classes]
        self.renewals: list[tuple[Distribution, Any, Floats]] = []
        for shape, own in zip(shapes, numbers, strict=True):
            if rates[own].any() and not shape.is_exponential:
                self.renewals.append((shape, own.astype(np.uint16), rates[own]))
                rates[own] = 0
        poisson = np.flatnonzero(rates).astype(np.uint16)
        self.poisson_rate = float(rates.sum())
        table = AliasTable.of(rates[poisson])
        self.table = table._replace(sources=poisson[table.sources])
        self.timed = bool(self.renewals) or bool(system.bought.any())


class Events:
    """One run's events, a stretch of time after another."""

    def __init__(self, sources: Sources, seed: Any) -> None:
        self._sources, self._rng, self._now = sources, np.random.default_rng(seed), 0.0
        self._stream = np.array([seed], np.uint64)
        self._upcoming = [self._rng.random(1) / rates.sum() for _, _, rates in sources.renewals]

    def during(self, span: float) -> tuple[Any, Floats]:
        """The sources (uint16) and the times of the next events. Times are left out where only the order matters."""
        sources, rng, begin = self._sources, self._rng, self._now
        self._now += span
        numbers = np.empty(rng.poisson(sources.poisson_rate * span), np.uint16)
        draw_steps(sources.table, self._stream, numbers)
        if not sources.timed:
            return numbers, np.empty(0)
        gaps = rng.standard_exponential(len(numbers) + 1).cumsum()
        streams = [(numbers, begin + gaps[:-1] * (span / gaps[-1])), *map(self._renewal, range(len(self._upcoming)))]
        if len(streams) == 1:
            return streams[0]
        numbers, times = map(np.concatenate, zip(*streams, strict=True))
        order = times.argsort(kind="stable")
        return numbers[order], times[order]

    def _renewal(self, position: int) -> tuple[Any, Floats]:
        shape, numbers, rates = self._sources.renewals[position]
        times, rate = self._upcoming[position], rates.sum()
        while times[-1] < self._now:
            gaps = shape.draw(self._rng, 1 + int((self._now - times[-1]) * rate)) / rate
            times = np.append(times, times[-1] + gaps.cumsum())
        times, self._upcoming[position] = np.split(times, [times.searchsorted(self._now)])
        return self._rng.choice(numbers, len(times), p=rates / rate), times
