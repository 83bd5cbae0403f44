"""Replications of the SimPy model."""

from collections.abc import Callable
from functools import partial

import simpy

from atolab import Policy
from atolab.arrays import Floats
from atolab.model import holding_table
from sim.engines.runs import RunFactory, Scenario, Tick
from sim.engines.simpy.decisions import Controller, controller_factory
from sim.engines.simpy.ledger import Ledger
from sim.engines.simpy.processes import AssembleToOrder
from sim.engines.simpy.times import ProductionTimes, interarrival_times
from sim.engines.simpy.trace import Trace

_JUST_BEYOND = 1 + 2e-15
"""SimPy stops before the events at the time it is given. This takes them in, however their times were rounded."""


def simpy_factory(scenario: Scenario, policy: Policy, trace: Trace | None) -> RunFactory:
    """A factory of runs, of which the first replication is recorded in `trace`."""
    holding = holding_table(scenario.system).tolist()
    return partial(_SimpyRun, scenario, controller_factory(scenario.system, policy), holding, trace)


class _SimpyRun:
    def __init__(
        self,
        scenario: Scenario,
        new_controller: Callable[[list[int]], Controller],
        holding: list[list[float]],
        trace: Trace | None,
        replication: int,
    ) -> None:
        system, stock, n = scenario.system, list(scenario.start), len(scenario.system.classes)
        seeds = scenario.seeds(replication).spawn(n + len(stock))
        production_times = list(map(ProductionTimes, system.components, seeds[n:]))
        self._env = simpy.Environment()
        self._ledger = Ledger(scenario, holding, stock, trace if replication == 0 else None)
        model = AssembleToOrder(
            self._env, stock, system.backorders, production_times, new_controller(stock), self._ledger
        )
        if scenario.log is None:
            for i, orders in enumerate(system.classes):
                model.start(model.customers(i, interarrival_times(orders, seeds[i])))
        else:
            log = zip(map(float, scenario.log.times), map(int, scenario.log.classes), strict=True)
            model.start(model.recorded_customers(log))

    def advance(self, until: float, tick: Tick) -> Floats:
        self._ledger.open_period(tick)
        self._env.run(until * _JUST_BEYOND)
        tick(until)
        return self._ledger.close_period(until)
