"""Compiled runs with a clock for each facility and class, a chunk of orders at a time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from atolab import System
from atolab.arrays import Floats
from atolab.features import is_basic
from atolab.rules import CountRule, FollowRule, KitRule, Rule, TableRule
from sim.engines.compiled.arrivals import Arrivals, arrivals_for
from sim.engines.compiled.count_table import CountTable
from sim.engines.compiled.event_kernel import run_count_rule, run_follow_rule, run_table_rule
from sim.engines.compiled.hashed_table import HashedTable
from sim.engines.compiled.kit_kernel import run_kit_rule
from sim.engines.compiled.product_runs import product_kernels_for
from sim.engines.compiled.state import Parameters, State, Stretch
from sim.engines.runs import HOLDING, RunFactory, Scenario, Tick, Totals, event_rate, row_length

_CHUNK_WORK = 400_000
"""Components and classes gone through in one call of a kernel: milliseconds of work, so that Ctrl-C gets through."""
_WORK_PER_ORDER = 8
"""What an order costs beyond those, in the same unit."""


def clocked_factories(scenario: Scenario, params: Parameters, rules: Sequence[Rule]) -> list[RunFactory]:
    """A factory of runs for each rule."""
    room = _orders_per_chunk(scenario.system)
    run = partial(_ClockedRun, scenario, params, arrivals_for(scenario, room), room)
    return [partial(run, _kernels_for(scenario, rule, params)) for rule in rules]


def _orders_per_chunk(system: System) -> int:
    work = len(system.components) + len(system.classes)
    if not is_basic(system):
        work = int(event_rate(system) / system.arrival_rates.sum()) + max(len(p.parts) for p in system.class_products)
    return max(1, _CHUNK_WORK // (work + _WORK_PER_ORDER))


def _kernels_for(scenario: Scenario, rule: Rule, params: Parameters) -> Callable[[], Callable[..., None]]:
    """A function that gives each run the rule's kernel, with working room of its own."""
    if isinstance(rule, KitRule):
        return lambda: partial(run_kit_rule, rule)
    if isinstance(rule, FollowRule):
        return lambda: partial(run_follow_rule, rule)
    if isinstance(rule, CountRule):
        counted = CountTable.of(rule)
        return lambda: partial(run_count_rule, counted.of_its_own())
    if isinstance(rule, TableRule):
        hashed = HashedTable.of(rule, params.storage)
        return lambda: partial(run_table_rule, hashed)
    return product_kernels_for(scenario, rule)


class _ClockedRun:
    def __init__(
        self,
        scenario: Scenario,
        params: Parameters,
        new_arrivals: Callable[[Any], Arrivals],
        room: int,
        new_kernel: Callable[[], Callable[..., None]],
        replication: int,
    ) -> None:
        m, n = len(scenario.system.components), len(scenario.system.classes)
        keys = scenario.seeds(replication).generate_state(n + m, np.uint64)
        self._scenario, self._params, self._room, self._kernel = scenario, params, room, new_kernel()
        self._arrivals, self._state = new_arrivals(keys[:n]), State.of(scenario.start, keys[n:])
        self._now, self._seen = 0.0, 0

    def advance(self, until: float, tick: Tick) -> Floats:
        row = np.zeros(row_length(self._scenario.system))
        totals, more = Totals.of(self._scenario.system, row), True
        while more:
            times, classes = self._arrivals.take(until)
            more = len(times) == self._room
            end = float(times[-1]) if more else float(until)
            self._kernel(self._params, self._state, totals, Stretch(self._now, end, times, classes, self._seen))
            self._now, self._seen = end, self._seen + len(times)
            tick(end)
        if not self._params.convex:
            totals.overall[HOLDING] = self._params.linear_holding_cost(totals.stock)
        return row
