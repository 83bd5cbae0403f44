"""The assemble-to-order system in SimPy: a process for each facility, and one for each class of customers.

A facility makes one unit at a time for as long as the policy wants it to run. An order for a kit takes a unit of every
component, and is lost or waits if it cannot. An order for units of a product takes their parts, and what is not served
of it is lost. After each change in the stock the policy decides again, which wakes some facilities and interrupts
others.

To build a model of your own, copy this file. Nothing here depends on what the ledger does with its records.
"""

from collections.abc import Generator, Iterable, Sequence
from typing import Any, cast

import simpy

from atolab.demand import Bill
from sim.engines.runs import SAME_TIME
from sim.engines.simpy.decisions import Controller
from sim.engines.simpy.ledger import Ledger
from sim.engines.simpy.times import ProductionTimes

Process = Generator[simpy.Event, Any, None]


class AssembleToOrder:
    """`stock` is the net stock by component. It changes in place, and the controller and the ledger read it.

    `bills` has each class's bill of materials, or is `None` if every order is for one kit.
    """

    def __init__(
        self,
        env: simpy.Environment,
        stock: list[int],
        backorders: bool,
        bills: Sequence[Bill] | None,
        production_times: Sequence[ProductionTimes],
        controller: Controller,
        ledger: Ledger,
    ) -> None:
        self.env, self.stock, self.backorders, self.bills = env, stock, backorders, bills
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

    def customers(self, customer_class: int, interarrival_times: Iterable[float], sizes: Iterable[int]) -> Process:
        """Place the orders of one class."""
        for interarrival_time, size in zip(interarrival_times, sizes, strict=True):
            yield self.env.timeout(interarrival_time)
            self.order(customer_class, size)

    def recorded_customers(self, orders: Iterable[tuple[float, int, int]]) -> Process:
        """Place the orders of a log. One process has all classes, so that simultaneous orders keep their sequence."""
        for time, customer_class, size in orders:
            yield self.env.timeout(max(0.0, time - self.env.now))
            self.order(customer_class, size)

    def order(self, customer_class: int, size: int) -> None:
        """Deal with an order, and decide again if it has lowered the net stock."""
        self.orders += 1
        if self.bills is None:
            lowered = self.take_kit(customer_class)
        else:
            lowered = self.take_parts(customer_class, size, self.bills[customer_class])
        if lowered and (changed := self.controller.review()):
            self.switch(changed)

    def take_parts(self, customer_class: int, size: int, bill: Bill) -> bool:
        """Serve as many units of product as the stock and the policy allow."""
        units = self.controller.units_served(customer_class, size, bill)
        for k, quantity in bill:
            self.stock[k] -= units * quantity
        self.ledger.record_sale(self.env.now, customer_class, size, units, bill)
        return units > 0

    def take_kit(self, customer_class: int) -> bool:
        """Serve an order if there is a kit and the policy agrees. One that waits also lowers the net stock."""
        has_kit = min(self.stock) >= 1
        served = has_kit and (self.backorders or self.controller.serves(customer_class))
        accepted = served or self.backorders
        if accepted:
            self.stock[:] = [units - 1 for units in self.stock]
        self.ledger.record_order(self.env.now, customer_class, served, accepted)
        return accepted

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
