"""Replications of the SimPy model."""

from collections.abc import Callable, Sequence
from functools import partial

import simpy

from atolab import Policy
from atolab.arrays import Floats
from atolab.demand import Bill, bills_of
from atolab.features import refuse_unbuilt
from atolab.model import holding_table
from sim.engines.runs import RunFactory, Scenario, Tick
from sim.engines.simpy.decisions import Controller, controller_factory
from sim.engines.simpy.ledger import Ledger
from sim.engines.simpy.processes import AssembleToOrder
from sim.engines.simpy.times import ProductionTimes, interarrival_times, order_sizes
from sim.engines.simpy.trace import Trace

_JUST_BEYOND = 1 + 2e-15
"""SimPy stops before the events at the time it is given. This takes them in, however their times were rounded."""


def simpy_factory(scenario: Scenario, policy: Policy, trace: Trace | None) -> RunFactory:
    """A factory of runs, of which the first replication is recorded in `trace`."""
    system = scenario.system
    refuse_unbuilt(system, "the SimPy engine", "bought", "waiting")
    holding, bills = holding_table(system).tolist(), None if system.orders_are_kits else bills_of(system.parts)
    return partial(_SimpyRun, scenario, controller_factory(system, policy), holding, bills, trace)


class _SimpyRun:
    def __init__(
        self,
        scenario: Scenario,
        new_controller: Callable[[list[int]], Controller],
        holding: list[list[float]],
        bills: Sequence[Bill] | None,
        trace: Trace | None,
        replication: int,
    ) -> None:
        system, stock, n = scenario.system, list(scenario.start), len(scenario.system.classes)
        seeds = scenario.seeds(replication).spawn(n + len(stock))
        production_times = list(map(ProductionTimes, system.components, seeds[n:]))
        self._env = simpy.Environment()
        self._ledger = Ledger(scenario, holding, stock, trace if replication == 0 else None)
        model = AssembleToOrder(
            self._env, stock, system.backorders, bills, production_times, new_controller(stock), self._ledger
        )
        if scenario.log is None:
            for i, orders in enumerate(system.classes):
                model.start(model.customers(i, interarrival_times(orders, seeds[i]), order_sizes(orders, seeds[i])))
        else:
            times, classes, sizes = scenario.log
            log = zip(map(float, times), map(int, classes), map(int, sizes), strict=True)
            model.start(model.recorded_customers(log))

    def advance(self, until: float, tick: Tick) -> Floats:
        self._ledger.open_period(tick)
        self._env.run(until * _JUST_BEYOND)
        tick(until)
        return self._ledger.close_period(until)
