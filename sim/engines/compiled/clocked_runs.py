"""Compiled runs with a clock for each facility and class, a chunk of orders at a time."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.features import is_basic
from atolab.rules import CountRule, FollowRule, KitRule, Rule, TableRule
from sim.engines.compiled.agenda import new_tree
from sim.engines.compiled.count_table import CountTable
from sim.engines.compiled.event_kernel import run_count_rule, run_follow_rule, run_table_rule
from sim.engines.compiled.hashed_table import HashedTable
from sim.engines.compiled.kit_kernel import run_kit_rule
from sim.engines.compiled.product_runs import product_kernels_for
from sim.engines.compiled.state import Parameters, State, Stretch
from sim.engines.compiled.variates import Distributions, draw_orders
from sim.engines.runs import HOLDING, RunFactory, Scenario, Tick, Totals, event_rate, row_length

_CHUNK_WORK = 400_000
"""Components and classes gone through in one call of a kernel: milliseconds of work, so that Ctrl-C gets through."""
_WORK_PER_ORDER = 8
"""What an order costs beyond those, in the same unit."""


def clocked_factories(scenario: Scenario, params: Parameters, rules: Sequence[Rule]) -> list[RunFactory]:
    """A factory of runs for each rule."""
    classes = scenario.system.classes
    demand = Distributions.of([c.distribution for c in classes], [1 / c.arrival_rate for c in classes])
    run = partial(_ClockedRun, scenario, params, demand, _orders_per_chunk(scenario.system))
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
        demand: Distributions,
        room: int,
        new_kernel: Callable[[], Callable[..., None]],
        replication: int,
    ) -> None:
        m, n = len(scenario.system.components), len(scenario.system.classes)
        keys = scenario.seeds(replication).generate_state(n + m, np.uint64)
        self._scenario, self._params, self._demand, self._kernel = scenario, params, demand, new_kernel()
        self._state = State.of(scenario.start, keys[n:])
        self._streams, self._upcoming = keys[:n], (np.full(n, np.nan), new_tree(n))
        self._times, self._classes = np.empty(room), np.empty(room, np.int64)
        self._now, self._seen = 0.0, 0

    def advance(self, until: float, tick: Tick) -> Floats:
        row = np.zeros(row_length(self._scenario.system))
        totals, more = Totals.of(self._scenario.system, row), True
        while more:
            times, classes = self._next_orders(until)
            more = len(times) == len(self._times)
            end = float(times[-1]) if more else float(until)
            self._kernel(self._params, self._state, totals, Stretch(self._now, end, times, classes, self._seen))
            self._now, self._seen = end, self._seen + len(times)
            tick(end)
        if not self._params.convex:
            totals.overall[HOLDING] = self._params.linear_holding_cost(totals.stock)
        return row

    def _next_orders(self, until: float) -> tuple[Floats, Ints]:
        log = self._scenario.log
        if log is None:
            count = draw_orders(self._demand, self._streams, *self._upcoming, until, self._times, self._classes)
            return self._times[:count], self._classes[:count]
        last = min(self._seen + len(self._times), int(log.times.searchsorted(until, "right")))
        return log.times[self._seen : last], log.classes[self._seen : last]
