"""The SimPy model's books: the totals of a run, and its trace.

Stock is integrated over time lazily, so that a finished unit costs the same however many components there are. The
whole state is *accrued* only when an order for a kit comes or leaves, and then as if it had stood so since the last
accrual. A unit finished in between takes the time before it off its own component's total, and a part that is sold adds
that time.
"""

import math
from collections.abc import Iterable

import numpy as np

from atolab import UnstableError
from atolab.arrays import Floats
from atolab.checks import LARGEST_LEVEL
from atolab.demand import Bill
from atolab.rules import holding_rate
from sim.engines.runs import Scenario, Tick, discounted_length, has_convex_holding
from sim.engines.simpy.trace import Trace
from sim.engines.stock import backlog_at

_EVENTS_PER_TICK = 100
"""Often enough for a lively progress line under a slow policy, and too seldom to slow a quick one."""


class Ledger:
    """Each record is made just after the change in `stock` that it names. `holding` is from `holding_table`."""

    def __init__(self, scenario: Scenario, holding: list[list[float]], stock: list[int], trace: Trace | None) -> None:
        self._system, self._discount = scenario.system, scenario.discount or 0.0
        self._holding, self._convex = holding, has_convex_holding(scenario.system)
        self._stock, self._backlog, self._trace = stock, backlog_at(min(stock)), trace
        # These times are discounted: they count the discounted time since the start.
        self._last_event, self._last_accrual = 0.0, 0.0
        self._busy_since: dict[int, float] = {}
        self.open_period(lambda now: None)
        if trace is not None:
            trace.add(0.0, "start", "", stock)

    def open_period(self, tick: Tick) -> None:
        """Begin new totals, and call `tick` now and then."""
        m, n = len(self._system.components), len(self._system.classes)
        self._tick, self._tick_due, self._events = tick, 0, 0
        self._holding_cost, self._waiting_time = 0.0, 0.0
        self._arrived, self._served = [0.0] * n, [0.0] * n
        self._stock_time, self._busy_time = [0.0] * m, [0.0] * m

    def close_period(self, now: float) -> Floats:
        """The row of `Totals` since the period was opened."""
        clock = discounted_length(self._discount, 0.0, now)
        self._accrue(clock, self._backlog)
        for k, since in self._busy_since.items():
            self._busy_time[k] += clock - since
            self._busy_since[k] = clock
        if not self._convex:
            self._holding_cost = sum(time * row[1] for time, row in zip(self._stock_time, self._holding, strict=True))
        overall = self._events, self._holding_cost, self._waiting_time, *[0.0] * (len(self._arrived) - 1)
        return np.array([*overall, *self._arrived, *self._served, *self._stock_time, *self._busy_time])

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
            name = self._system.components[k].name
            raise UnstableError(f"the policy is unstable: the stock of {name!r} passed {LARGEST_LEVEL:,} units")
        if self._trace is not None:
            self._trace.add(now, "produced", self._system.components[k].name, self._stock)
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
            self._trace.add(now, event, self._system.classes[customer_class].name, self._stock)
        self._events += 1
        if self._events >= self._tick_due:
            self._report(now)

    def record_sale(self, now: float, customer_class: int, size: int, units: int, bill: Bill) -> None:
        """An order of this `size` has come, and so many `units` of it have taken their parts."""
        self._last_event = clock = discounted_length(self._discount, 0.0, now)
        weight, held_for = math.exp(-self._discount * now), clock - self._last_accrual
        self._arrived[customer_class] += weight * size
        self._served[customer_class] += weight * units
        for k, quantity in bill:
            self._stock_time[k] += units * quantity * held_for
            if self._convex:
                before, after = (
                    holding_rate(self._holding, k, self._stock[k] + more) for more in (units * quantity, 0)
                )
                self._holding_cost += (before - after) * held_for
        if self._trace is not None:
            event = "served" if units == size else "partly served" if units else "lost"
            self._trace.add(now, event, self._system.classes[customer_class].name, self._stock, (size, units))
        self._events += 1
        if self._events >= self._tick_due:
            self._report(now)

    def _report(self, now: float) -> None:
        self._tick_due = self._events + _EVENTS_PER_TICK
        self._tick(now)

    def record_switches(self, facilities: Iterable[int]) -> None:
        """At the last event these facilities were stopped if they ran, and started otherwise."""
        busy_since = self._busy_since
        for k in facilities:
            if k in busy_since:
                self._busy_time[k] += self._last_event - busy_since.pop(k)
            else:
                busy_since[k] = self._last_event

    def _accrue(self, clock: float, above_net: int) -> None:
        """Count the time since the last accrual, in which the units on hand were `above_net` more than `stock`."""
        length, self._last_accrual = clock - self._last_accrual, clock
        self._waiting_time += self._backlog * length
        stock_time = self._stock_time
        for k, net in enumerate(self._stock):
            stock_time[k] += (net + above_net) * length
        if self._convex:
            for k, net in enumerate(self._stock):
                self._holding_cost += holding_rate(self._holding, k, net + above_net) * length
