"""Compiled runs on the uniformized chain; see `step_kernels`."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from atolab.arrays import Floats
from atolab.rules import KitRule
from sim.engines.compiled.hashed_table import HashedTable
from sim.engines.compiled.linked_table import LinkedTable
from sim.engines.compiled.plant import Plant
from sim.engines.compiled.step_kernels import (
    AliasTable,
    draw_steps,
    room_for_levels,
    room_for_tally,
    step_kit_rule,
    step_table_rule,
)
from sim.engines.runs import EVENTS, HOLDING, Model, Scenario, Tick, Totals, event_rate, row_length

_CHUNK_STEPS = 2**19
_MOST_STEPS_PER_EVENT = 6


def _source_rates(scenario: Scenario) -> Floats:
    return np.concatenate([scenario.system.production_rates, scenario.system.arrival_rates])


def can_step(scenario: Scenario, plant: Plant) -> bool:
    """Whether the step kernels cover the scenario, and few enough steps would be empty for them to be the faster."""
    covered = scenario.system.is_exponential and not (scenario.discount or scenario.log or plant.convex)
    return covered and _source_rates(scenario).sum() <= _MOST_STEPS_PER_EVENT * event_rate(scenario.system)


def stepped_models(scenario: Scenario, plant: Plant, rules: Sequence[KitRule | HashedTable]) -> list[Model]:
    """A model for each rule."""
    rates = _source_rates(scenario)
    run = partial(_SteppedRun, scenario, plant, AliasTable.of(rates), float(rates.sum()))
    return [
        partial(run, rule if isinstance(rule, KitRule) else LinkedTable.of(rule, plant.backorders)) for rule in rules
    ]


class _SteppedRun:
    def __init__(
        self,
        scenario: Scenario,
        plant: Plant,
        sources: AliasTable,
        rate: float,
        rule: KitRule | LinkedTable,
        replication: int,
    ) -> None:
        self._system, self._plant, self._sources, self._rate = scenario.system, plant, sources, rate
        if isinstance(rule, KitRule):
            self._kernel = partial(step_kit_rule, rule, room_for_levels(len(scenario.start)))
        else:
            self._kernel = partial(step_table_rule, rule, room_for_tally(len(sources.keep)))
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
            self._kernel(self._plant, self._stock, counts, steps)
            row += chunk
            chunk[:] = 0
            tick(self._now + length * (done + len(steps)) / count)
        self._now = until

        # The whole steps stand for exactly `length`, so a count is scaled by the steps that it really holds.
        totals = Totals.of(self._system, row)
        events = totals.arrived.sum() + totals.busy.sum()
        row *= length / count
        totals.arrived[:] *= self._rate
        totals.served[:] *= self._rate
        totals.busy[:] *= self._rate * self._plant.work.mean
        totals.overall[EVENTS] = events
        totals.overall[HOLDING] = self._plant.linear_holding_cost(totals.stock)
        return row
