"""The SimPy model's books: the totals of a run, and its trace. Each record is made just after the change that it names.

Stock is integrated over time lazily, so that a finished unit costs the same however many components there are.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import NoReturn

import numpy as np

from atolab import UnstableError
from atolab.arrays import Floats
from atolab.checks import LARGEST_LEVEL
from atolab.rules import holding_rate
from sim.engines.runs import Scenario, Tick, discounted_length, has_convex_holding
from sim.engines.simpy.inventory import Inventory
from sim.engines.simpy.trace import Trace
from sim.engines.stock import backlog_at

_EVENTS_PER_TICK = 100
"""Often enough for a lively progress line under a slow policy, and too seldom to slow a quick one."""


class Ledger(ABC):
    """`holding` is from `holding_table`. Every `clock` is discounted: it counts the discounted time since the start."""

    def __init__(
        self, scenario: Scenario, holding: list[list[float]], inventory: Inventory, trace: Trace | None
    ) -> None:
        self._system, self._discount = scenario.system, scenario.discount or 0.0
        self._holding, self._convex = holding, has_convex_holding(scenario.system)
        self._inventory, self._trace = inventory, trace
        self._last_event = 0.0
        self._busy_since: dict[int, float] = {}
        self.open_period(lambda now: None)
        if trace is not None:
            trace.add(0.0, "start", "", inventory)

    def open_period(self, tick: Tick) -> None:
        """Begin new totals, and call `tick` now and then."""
        m, n = len(self._system.components), len(self._system.classes)
        self._tick, self._tick_due, self._events, self._holding_cost = tick, 0, 0, 0.0
        self._waiting_time, self._arrived, self._served = [0.0] * n, [0.0] * n, [0.0] * n
        self._stock_time, self._busy_time = [0.0] * m, [0.0] * m

    def close_period(self, now: float) -> Floats:
        """The row of `Totals` since the period was opened."""
        self._last_event = clock = discounted_length(self._discount, 0.0, now)
        self._accrue_all(clock)
        for k, since in self._busy_since.items():
            self._busy_time[k] += clock - since
            self._busy_since[k] = clock
        if not self._convex:
            self._holding_cost = sum(time * row[1] for time, row in zip(self._stock_time, self._holding, strict=True))
        by_class = *self._waiting_time, *self._arrived, *self._served
        return np.array([self._events, self._holding_cost, *by_class, *self._stock_time, *self._busy_time])

    def record_switches(self, facilities: Iterable[int]) -> None:
        """At the last event these facilities were stopped if they ran, and started otherwise."""
        busy_since = self._busy_since
        for k in facilities:
            if k in busy_since:
                self._busy_time[k] += self._last_event - busy_since.pop(k)
            else:
                busy_since[k] = self._last_event

    @abstractmethod
    def _accrue_all(self, clock: float) -> None:
        """Bring the totals of stock and backlog up to date."""

    def _report(self, now: float) -> None:
        self._tick_due = self._events + _EVENTS_PER_TICK
        self._tick(now)

    def _refuse_stock_of(self, k: int) -> NoReturn:
        name = self._system.components[k].name
        raise UnstableError(f"the policy is unstable: the stock of {name!r} passed {LARGEST_LEVEL:,} units")


class GeneralLedger(Ledger):
    """For any system. A part's stock, or a class's backlog, is *accrued* when it has changed."""

    def __init__(
        self, scenario: Scenario, holding: list[list[float]], inventory: Inventory, trace: Trace | None
    ) -> None:
        super().__init__(scenario, holding, inventory, trace)
        # Each as it stood at its last accrual, with the clock then.
        self._held = [(units, 0.0) for units in inventory.on_hand]
        self._waiting = [(units, 0.0) for units in inventory.waiting]

    def record_order(self, now: float, customer_class: int, size: int, served: int) -> None:
        """An order of this `size` has come, and so many units of it were served at once."""
        weight = math.exp(-self._discount * now)
        self._arrived[customer_class] += weight * size
        self._served[customer_class] += weight * served
        self._accrue_class(customer_class, self._count_event(now))
        if self._trace is not None:
            refused = "backordered" if self._system.backorders else "lost"
            event = "served" if served == size else "partly served" if served else refused
            self._trace.add(now, event, self._system.classes[customer_class].name, self._inventory, size, served)

    def record_filling(self, now: float, filled: Mapping[int, int]) -> None:
        """By class, so many units have been handed over that had been waiting."""
        for i, units in filled.items():
            self._accrue_class(i, self._last_event)
            if units and self._trace is not None:
                self._trace.add(now, "filled", self._system.classes[i].name, self._inventory, served=units)

    def record_receipt(self, now: float, k: int, units: int) -> None:
        """Units of component `k` have been made or delivered."""
        self._accrue_part(k, self._count_event(now))
        self._record_supply(now, "delivered" if self._system.components[k].lead_time else "produced", k, units)

    def record_purchase(self, now: float, k: int, units: int) -> None:
        self._record_supply(now, "purchased", k, units)

    def _record_supply(self, now: float, event: str, k: int, units: int) -> None:
        if self._inventory.stock[k] + self._inventory.on_order[k] > LARGEST_LEVEL:
            self._refuse_stock_of(k)
        if self._trace is not None:
            self._trace.add(now, event, self._system.components[k].name, self._inventory, units=units)

    def _count_event(self, now: float) -> float:
        """Return its clock."""
        self._last_event = discounted_length(self._discount, 0.0, now)
        self._events += 1
        if self._events >= self._tick_due:
            self._report(now)
        return self._last_event

    def _accrue_part(self, k: int, clock: float) -> None:
        (units, since), self._held[k] = self._held[k], (self._inventory.on_hand[k], clock)
        self._stock_time[k] += units * (clock - since)
        if self._convex:
            self._holding_cost += holding_rate(self._holding, k, units) * (clock - since)

    def _accrue_class(self, i: int, clock: float) -> None:
        """With the parts that it takes."""
        (units, since), self._waiting[i] = self._waiting[i], (self._inventory.waiting[i], clock)
        self._waiting_time[i] += units * (clock - since)
        for k, _ in self._inventory.bills[i]:
            self._accrue_part(k, clock)

    def _accrue_all(self, clock: float) -> None:
        for i in range(len(self._waiting)):
            self._accrue_class(i, clock)


class KitLedger(Ledger):
    """For the paper's model. The whole state is accrued only when an order comes or leaves, and then as if it had stood
    so since the last accrual. A unit finished in between takes the time before it off its own component's total."""

    def __init__(
        self, scenario: Scenario, holding: list[list[float]], inventory: Inventory, trace: Trace | None
    ) -> None:
        super().__init__(scenario, holding, inventory, trace)
        self._stock, self._backlog, self._last_accrual = inventory.stock, backlog_at(min(inventory.stock)), 0.0

    def record_unit(self, now: float, k: int) -> None:
        """A unit of component `k` has been finished."""
        self._last_event = clock = discounted_length(self._discount, 0.0, now) if self._discount else now
        net, backlog = self._stock[k], self._backlog
        self._stock_time[k] -= clock - self._last_accrual
        if self._convex:
            before, after = (holding_rate(self._holding, k, net + backlog - fewer) for fewer in (1, 0))
            self._holding_cost -= (after - before) * (clock - self._last_accrual)
        if backlog and net + backlog == 1 and -backlog not in self._stock:  # the unit completed a waiting order's kit
            self._accrue(clock, backlog)
            self._backlog -= 1
        if net > LARGEST_LEVEL:
            self._refuse_stock_of(k)
        if self._trace is not None:
            self._trace.add(now, "produced", self._system.components[k].name, self._inventory)
        self._events += 1

    def record_order(self, now: float, customer_class: int, served: bool, accepted: bool) -> None:
        """An order for a kit has come. If `accepted` it has lowered the net stock, and waits unless it was `served`."""
        self._last_event = clock = discounted_length(self._discount, 0.0, now) if self._discount else now
        weight = math.exp(-self._discount * now) if self._discount else 1.0
        self._arrived[customer_class] += weight
        self._served[customer_class] += weight * served
        if accepted:
            self._accrue(clock, self._backlog + 1)  # until now each net stock was one higher
            self._backlog += not served
        if self._trace is not None:
            event = "served" if served else "backordered" if accepted else "lost"
            self._trace.add(now, event, self._system.classes[customer_class].name, self._inventory)
        self._events += 1
        if self._events >= self._tick_due:
            self._report(now)

    def _accrue_all(self, clock: float) -> None:
        self._accrue(clock, self._backlog)

    def _accrue(self, clock: float, above_net: int) -> None:
        """Count the time since the last accrual, in which the units on hand were `above_net` more than `stock`."""
        length, self._last_accrual = clock - self._last_accrual, clock
        self._waiting_time[0] += self._backlog * length
        stock_time = self._stock_time
        for k, net in enumerate(self._stock):
            stock_time[k] += (net + above_net) * length
        if self._convex:
            for k, net in enumerate(self._stock):
                self._holding_cost += holding_rate(self._holding, k, net + above_net) * length
