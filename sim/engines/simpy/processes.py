"""The assemble-to-order system in SimPy: a process for each facility, and one for each class of customers.

A facility makes one unit at a time for as long as the policy wants it to run. An order takes a unit of every component,
and is lost or waits if it cannot. After each change in the stock the policy decides again, which wakes some facilities
and interrupts others.

To build a model of your own, copy this file. Nothing here depends on what the ledger does with its records.
"""

from collections.abc import Generator, Iterable, Sequence
from typing import Any, cast

import simpy

from sim.engines.runs import SAME_TIME
from sim.engines.simpy.decisions import Controller
from sim.engines.simpy.ledger import Ledger
from sim.engines.simpy.times import ProductionTimes

Process = Generator[simpy.Event, Any, None]


class AssembleToOrder:
    """`stock` is the net stock by component. It changes in place, and the controller and the ledger read it."""

    def __init__(
        self,
        env: simpy.Environment,
        stock: list[int],
        backorders: bool,
        production_times: Sequence[ProductionTimes],
        controller: Controller,
        ledger: Ledger,
    ) -> None:
        self.env, self.stock, self.backorders = env, stock, backorders
        self.controller, self.ledger = controller, ledger
        self.orders = 0
        self.working = [False] * len(stock)
        self.wake_ups: dict[int, simpy.Event] = {}
        self.facilities = [self.start(self.facility(k, times)) for k, times in enumerate(production_times)]
        self.switch(controller.review())

    def facility(self, k: int, production_times: ProductionTimes) -> Process:
        """Make units of component `k`. Work that is interrupted resumes where it stopped."""
        env, stock, controller, ledger = self.env, self.stock, self.controller, self.ledger
        now, work_left = env.now, None
        while True:
            while not controller.running[k]:
                self.wake_ups[k] = wake_up = env.event()
                yield wake_up
                now = env.now

            if work_left is None:
                work_left = production_times.draw(self.orders)
            began, self.working[k] = now, True
            try:
                yield env.timeout(work_left)
                now = began + work_left
            except simpy.Interrupt:
                now = env.now
                work_left -= now - began
                if work_left > SAME_TIME * now:  # a unit that is due at this very moment gets finished
                    continue
            work_left, self.working[k] = None, False

            stock[k] += 1
            ledger.record_unit(now, k)
            if changed := controller.review(k):
                self.switch(changed)

    def customers(self, customer_class: int, interarrival_times: Iterable[float]) -> Process:
        """Place the orders of one class."""
        for interarrival_time in interarrival_times:
            yield self.env.timeout(interarrival_time)
            self.order(customer_class)

    def recorded_customers(self, orders: Iterable[tuple[float, int]]) -> Process:
        """Place the orders of a log. One process has all classes, so that simultaneous orders keep their sequence."""
        for time, customer_class in orders:
            yield self.env.timeout(max(0.0, time - self.env.now))
            self.order(customer_class)

    def order(self, customer_class: int) -> None:
        """Serve an order if there is a kit and the policy agrees. One that waits also lowers the net stock."""
        self.orders += 1
        has_kit = min(self.stock) >= 1
        served = has_kit and (self.backorders or self.controller.serves(customer_class))
        accepted = served or self.backorders
        if accepted:
            self.stock[:] = [units - 1 for units in self.stock]
        self.ledger.record_order(self.env.now, customer_class, served, accepted)
        if accepted and (changed := self.controller.review()):
            self.switch(changed)

    def switch(self, facilities: Sequence[int]) -> None:
        """Interrupt or wake the facilities for which the decision has just changed."""
        self.ledger.record_switches(facilities)
        for k in facilities:
            if self.working[k]:
                self.working[k] = False
                self.facilities[k].interrupt()
            elif k in self.wake_ups:
                self.wake_ups.pop(k).succeed()

    def start(self, process: Process) -> simpy.Process:
        """Start a process. An error in it ends the run unchanged, where SimPy would try to raise a copy."""
        started = self.env.process(process)
        started.callbacks.append(_raise_if_failed)
        return started


def _raise_if_failed(process: simpy.Event) -> None:
    if not process.ok:
        raise cast(BaseException, process.value)
