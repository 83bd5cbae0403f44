"""Replications of the SimPy model."""

from collections.abc import Callable
from functools import partial

import simpy

from atolab import Policy
from atolab.arrays import Floats
from atolab.demand import bills_of
from atolab.features import is_basic
from atolab.model import holding_table
from atolab.state import state_at
from sim.engines.runs import RunFactory, Scenario, Tick, can_tie
from sim.engines.simpy.decisions import Decisions, decisions_for
from sim.engines.simpy.inventory import Inventory
from sim.engines.simpy.kit_decisions import Controller, controller_factory
from sim.engines.simpy.ledger import GeneralLedger, KitLedger, Ledger
from sim.engines.simpy.processes import AssembleKits, AssembleToOrder, Processes
from sim.engines.simpy.times import LeadTimes, ProductionTimes, interarrival_times, merged_orders, order_sizes
from sim.engines.simpy.trace import Trace

_JUST_BEYOND = 1 + 2e-15
"""SimPy stops before the events at the time it is given. This takes them in, however their times were rounded."""
_SLACKS_BEYOND = 3
"""An order waits one `Scenario.slack` for units, and those one more for others. The run must not stop within these."""


def simpy_factory(scenario: Scenario, policy: Policy, trace: Trace | None) -> RunFactory:
    """A factory of runs, of which the first replication is recorded in `trace`."""
    system = scenario.system
    decisions = controller_factory(system, policy) if is_basic(system) else decisions_for(system, policy)
    new_inventory = partial(Inventory, state_at(system, scenario.start), bills_of(system.parts))
    return partial(_SimpyRun, scenario, decisions, new_inventory, holding_table(system).tolist(), trace)


class _SimpyRun:
    def __init__(
        self,
        scenario: Scenario,
        decisions: Decisions | Callable[[list[int]], Controller],
        new_inventory: Callable[[], Inventory],
        holding: list[list[float]],
        trace: Trace | None,
        replication: int,
    ) -> None:
        system, inventory, n = scenario.system, new_inventory(), len(scenario.system.classes)
        seeds = scenario.seeds(replication).spawn(n + len(system.components))
        parts = list(enumerate(system.components))
        made = {k: ProductionTimes(part, seeds[n + k], scenario) for k, part in parts if not part.lead_time}
        bought = {k: LeadTimes(part, seeds[n + k], scenario) for k, part in parts if part.lead_time}
        books = scenario, holding, inventory, trace if replication == 0 else None
        self._env = env = simpy.Environment()
        self._beyond = _SLACKS_BEYOND * scenario.slack
        self._ledger: Ledger
        model: Processes
        if isinstance(decisions, Decisions):
            self._ledger = GeneralLedger(*books)
            model = AssembleToOrder(
                env, inventory, system.backorders, made, bought, decisions, self._ledger, scenario.slack
            )
        else:
            self._ledger, stock = KitLedger(*books), inventory.stock
            model = AssembleKits(env, stock, system.backorders, made, decisions(stock), self._ledger)
        if scenario.log is not None:
            times, classes, sizes = scenario.log
            log = zip(map(float, times), map(int, classes), map(int, sizes), strict=True)
            model.start(model.recorded_customers(log))
        elif any(can_tie(orders.distribution) for orders in system.classes):
            model.start(model.recorded_customers(merged_orders(system.classes, seeds[:n])))
        else:
            for i, orders in enumerate(system.classes):
                model.start(model.customers(i, interarrival_times(orders, seeds[i]), order_sizes(orders, seeds[i])))

    def advance(self, until: float, tick: Tick) -> Floats:
        self._ledger.open_period(tick)
        self._env.run(until * _JUST_BEYOND + self._beyond)
        tick(until)
        return self._ledger.close_period(until)
