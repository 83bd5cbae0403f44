"""Compiled runs with a clock for each facility and class, a chunk of orders at a time."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.rules import KitRule
from sim.engines.compiled.hashed_table import HashedTable
from sim.engines.compiled.kit_kernel import run_kit_rule
from sim.engines.compiled.plant import Plant, State
from sim.engines.compiled.table_kernel import run_table_rule
from sim.engines.compiled.variates import Sources, draw_orders
from sim.engines.runs import HOLDING, Model, Scenario, Tick, Totals, row_length

_CHUNK_EVENTS = 400_000


def clocked_models(scenario: Scenario, plant: Plant, rules: Sequence[KitRule | HashedTable]) -> list[Model]:
    """A model for each rule."""
    classes = scenario.system.classes
    demand = Sources.of([c.distribution for c in classes], [1 / c.arrival_rate for c in classes])
    run = partial(_ClockedRun, scenario, plant, demand)
    kernels = [partial(run_kit_rule, r) if isinstance(r, KitRule) else partial(run_table_rule, r) for r in rules]
    return [partial(run, kernel) for kernel in kernels]


class _ClockedRun:
    def __init__(
        self, scenario: Scenario, plant: Plant, demand: Sources, kernel: Callable[..., None], replication: int
    ) -> None:
        m, n = len(scenario.system.components), len(scenario.system.classes)
        keys = scenario.seeds(replication).generate_state(n + m, np.uint64)
        self._scenario, self._plant, self._demand, self._kernel = scenario, plant, demand, kernel
        self._state = State.of(scenario.start, keys[n:])
        self._streams, self._upcoming = keys[:n], np.full(n, np.nan)
        room = _CHUNK_EVENTS // (m + n + 8)
        self._times, self._classes = np.empty(room), np.empty(room, np.int64)
        self._now, self._seen = 0.0, 0

    def advance(self, until: float, tick: Tick) -> Floats:
        row = np.zeros(row_length(self._scenario.system))
        totals, more = Totals.of(self._scenario.system, row), True
        while more:
            times, classes = self._next_orders(until)
            more = len(times) == len(self._times)
            end = float(times[-1]) if more else until
            self._kernel(self._plant, self._state, totals, times, classes, self._seen, self._now, end)
            self._now, self._seen = end, self._seen + len(times)
            tick(end)
        if not self._plant.convex:
            totals.overall[HOLDING] = self._plant.linear_holding_cost(totals.stock)
        return row

    def _next_orders(self, until: float) -> tuple[Floats, Ints]:
        log = self._scenario.log
        if log is None:
            count = draw_orders(self._demand, self._streams, self._upcoming, until, self._times, self._classes)
            return self._times[:count], self._classes[:count]
        last = min(self._seen + len(self._times), int(log.times.searchsorted(until, "right")))
        return log.times[self._seen : last], log.classes[self._seen : last]
