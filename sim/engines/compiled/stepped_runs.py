"""Compiled runs on the uniformized chain; see `step_kernels`."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from atolab.arrays import Floats
from atolab.demand import Demand
from atolab.features import is_solvable, waits_by_class
from atolab.rules import CountRule, FollowRule, KitRule, ProductRule, ProductTableRule, Rule, TableRule
from sim.engines.compiled.count_table import CountTable
from sim.engines.compiled.hashed_table import HashedTable
from sim.engines.compiled.linked_table import LinkedTable
from sim.engines.compiled.product_kernels import step_product_rule, step_product_table
from sim.engines.compiled.product_table import ProductTable
from sim.engines.compiled.state import Parameters
from sim.engines.compiled.step_kernels import (
    MOST_SOURCES,
    AliasTable,
    Remembered,
    draw_steps,
    room_for_tally,
    step_count_rule,
    step_follow_rule,
    step_kit_rule,
    step_table_rule,
)
from sim.engines.runs import EVENTS, HOLDING, RunFactory, Scenario, Tick, Totals, event_rate, row_length

_CHUNK_STEPS = 2**19
"""Steps in one call of a kernel: a megabyte, and milliseconds of work, so that Ctrl-C gets through."""
_MOST_STEPS_PER_EVENT = 6
"""An event on clocks takes about as long as this many steps."""

Kernel = Callable[..., None]


def _source_rates(scenario: Scenario) -> Floats:
    system = scenario.system
    orders = system.arrival_rates if system.orders_are_kits else Demand.of(system).rates
    return np.concatenate([system.production_rates, orders])


def can_step(scenario: Scenario, params: Parameters) -> bool:
    """Whether the step kernels cover the scenario, and few enough steps would be empty for them to be the faster."""
    system = scenario.system
    covered = is_solvable(system) and not (waits_by_class(system) or scenario.discount or scenario.log or params.convex)
    rates = _source_rates(scenario)
    return covered and len(rates) <= MOST_SOURCES and rates.sum() <= _MOST_STEPS_PER_EVENT * event_rate(system)


def stepped_factories(scenario: Scenario, params: Parameters, rules: Sequence[Rule]) -> list[RunFactory]:
    """A factory of runs for each rule."""
    rates = _source_rates(scenario)
    run = partial(_SteppedRun, scenario, params, AliasTable.of(rates), float(rates.sum()))
    return [partial(run, _kernels_for(scenario, rule, params)) for rule in rules]


def _kernels_for(scenario: Scenario, rule: Rule, params: Parameters) -> Callable[[], Kernel]:
    """A function that gives each run the rule's kernel, with working room of its own."""
    m = len(params.storage)
    if isinstance(rule, ProductRule | ProductTableRule):
        if isinstance(rule, ProductRule):
            kernel = partial(step_product_rule, rule, Demand.of(scenario.system))
        else:
            kernel = partial(step_product_table, ProductTable.of(rule), Demand.of(scenario.system))
        return lambda: kernel
    if isinstance(rule, KitRule):
        return lambda: partial(step_kit_rule, rule, Remembered.of(m))
    if isinstance(rule, FollowRule):
        return lambda: partial(step_follow_rule, rule, Remembered.of(m))
    if isinstance(rule, CountRule):
        counted = CountTable.of(rule)
        return lambda: partial(step_count_rule, counted.of_its_own())
    assert isinstance(rule, TableRule), "waiting classes do not run in steps"
    table = LinkedTable.of(HashedTable.of(rule, params.storage), params.backorders)
    return lambda: partial(step_table_rule, table, room_for_tally(table.after.shape[1]))


class _SteppedRun:
    def __init__(
        self,
        scenario: Scenario,
        params: Parameters,
        sources: AliasTable,
        rate: float,
        new_kernel: Callable[[], Kernel],
        replication: int,
    ) -> None:
        self._system, self._params, self._sources, self._rate = scenario.system, params, sources, rate
        self._kernel = new_kernel()
        self._streams = scenario.seeds(replication).generate_state(1, np.uint64)
        self._stock, self._now = np.array(scenario.start, np.int64), 0.0

    def advance(self, until: float, tick: Tick) -> Floats:
        length = until - self._now
        count = max(1, round(length * self._rate))
        row, chunk = np.zeros(row_length(self._system)), np.zeros(row_length(self._system), np.int64)
        counts, room = Totals.of(self._system, chunk), np.empty(min(count, _CHUNK_STEPS), np.uint16)
        for done in range(0, count, _CHUNK_STEPS):
            steps = room[: count - done]
            draw_steps(self._sources, self._streams, steps)
            self._kernel(self._params, self._stock, counts, steps)
            row += chunk
            chunk[:] = 0
            tick(self._now + length * (done + len(steps)) / count)
        self._now = until

        # The whole steps stand for exactly `length`, so a count is scaled by the steps that it really holds.
        totals = Totals.of(self._system, row)
        events = totals.overall[EVENTS] or totals.arrived.sum() + totals.busy.sum()  # if not counted, orders are kits
        row *= length / count
        totals.arrived[:] *= self._rate
        totals.served[:] *= self._rate
        totals.busy[:] *= self._rate * self._params.work.mean
        totals.overall[EVENTS] = events
        totals.overall[HOLDING] = self._params.linear_holding_cost(totals.stock)
        return row
