"""The assemble-to-order system in SimPy: a process for each facility, and one for each class of customers.

A facility makes one unit at a time for as long as the policy wants it to run, and what is bought comes after its lead
time. An order for units of a product takes their parts; what is not served of it is lost, or joins its class's queue.
After each event the policy fills waiting orders, and then decides again: it wakes some facilities, interrupts others,
and buys parts.

To build a model of your own, copy this file. Nothing here depends on what the ledger does with its records.
"""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Generator, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, cast

import simpy

from sim.engines.runs import SAME_TIME
from sim.engines.simpy.decisions import Decisions
from sim.engines.simpy.inventory import Inventory
from sim.engines.simpy.kit_decisions import Controller
from sim.engines.simpy.ledger import GeneralLedger, KitLedger, Ledger
from sim.engines.simpy.times import LeadTimes, ProductionTimes

Process = Generator[simpy.Event, Any, None]


class Processes(ABC):
    """The facilities and the customers. `production_times` go by the positions of the made parts."""

    def __init__(self, env: simpy.Environment, production_times: Mapping[int, ProductionTimes], ledger: Ledger) -> None:
        self.env, self.record_switches = env, ledger.record_switches
        self.orders = 0
        self.running, self.working = ([False] * (max(production_times, default=0) + 1) for _ in range(2))
        self.wake_ups: dict[int, simpy.Event] = {}
        self.facilities = {k: self.start(self.facility(k, times)) for k, times in production_times.items()}

    @abstractmethod
    def finish(self, k: int, now: float) -> None:
        """Deal with a unit of component `k` that has been made."""

    @abstractmethod
    def order(self, customer_class: int, size: int) -> None:
        """Deal with an order."""

    def facility(self, k: int, production_times: ProductionTimes) -> Process:
        """Make units of component `k`. Work that is interrupted resumes where it stopped."""
        env, running, working, finish = self.env, self.running, self.working, self.finish
        now, work_left = env.now, None
        while True:
            while not running[k]:
                self.wake_ups[k] = wake_up = env.event()
                yield wake_up
                now = env.now

            if work_left is None:
                work_left = production_times.draw(self.orders)
            began, working[k] = now, True
            try:
                yield env.timeout(work_left)
                now = began + work_left
            except simpy.Interrupt:
                now = env.now
                work_left -= now - began
                if work_left > SAME_TIME * now:  # a unit that is due at this very moment gets finished
                    continue
            work_left, working[k] = None, False
            finish(k, now)

    def customers(self, customer_class: int, interarrival_times: Iterable[float], sizes: Iterable[int]) -> Process:
        """Place the orders of one class."""
        for interarrival_time, size in zip(interarrival_times, sizes, strict=True):
            yield self.env.timeout(interarrival_time)
            self.orders += 1
            self.order(customer_class, size)

    def recorded_customers(self, orders: Iterable[tuple[float, int, int]]) -> Process:
        """Place the orders of a log. One process has all classes, so that simultaneous orders keep their sequence."""
        for time, customer_class, size in orders:
            yield self.env.timeout(max(0.0, time - self.env.now))
            yield from self.before_order()
            self.orders += 1
            self.order(customer_class, size)

    def before_order(self) -> Process:
        """Units that take no time are there before a recorded order of the same instant."""
        while self.env.peek() <= self.env.now:
            yield self.env.timeout(0)

    def switch(self, facilities: Sequence[int]) -> None:
        """Interrupt or wake the facilities for which the decision has just changed."""
        self.record_switches(facilities)
        running, working = self.running, self.working
        for k in facilities:
            running[k] = not running[k]
            if working[k]:
                working[k] = False
                self.facilities[k].interrupt()
            elif k in self.wake_ups:
                self.wake_ups.pop(k).succeed()

    def start(self, process: Process) -> simpy.Process:
        """Start a process. An error in it ends the run unchanged, where SimPy would try to raise a copy."""
        started = self.env.process(process)
        started.callbacks.append(_raise_if_failed)
        return started


class AssembleToOrder(Processes):
    """Any system. `lead_times` go by the positions of the bought parts. See `Scenario` for `slack`."""

    def __init__(
        self,
        env: simpy.Environment,
        inventory: Inventory,
        backorders: bool,
        production_times: Mapping[int, ProductionTimes],
        lead_times: Mapping[int, LeadTimes],
        decisions: Decisions,
        ledger: GeneralLedger,
        slack: float,
    ) -> None:
        super().__init__(env, production_times, ledger)
        self.inventory, self.backorders, self.lead_times = inventory, backorders, lead_times
        self.decisions, self.ledger, self.slack = decisions, ledger, slack
        self.receiving = False
        self.reviewed: simpy.Event | None = None  # for an order that waits while `receiving`
        self.replenish()

    def before_order(self) -> Process:
        """The units of this instant come first, and go to those who wait."""
        env, instant = self.env, self.env.now + self.slack
        while self.slack and (self.receiving or env.peek() <= instant):
            self.reviewed = env.event() if self.receiving else None
            yield self.reviewed or env.timeout(env.peek() - env.now)

    def order(self, customer_class: int, size: int) -> None:
        """Under backorders the order joins its queue, and what is filled of it in this instant is served at once."""
        inventory, filled = self.inventory, Counter[int]()
        if self.backorders:
            inventory.promise(customer_class, size, self.orders)
            filled = self.fill_waiting((customer_class, size))
            served = max(0, size - inventory.waiting[customer_class])
            filled[customer_class] -= served
        elif served := self.decisions.units_served(inventory, customer_class, size):
            inventory.promise(customer_class, served, self.orders)
            inventory.fill(customer_class, served)
        self.ledger.record_order(self.env.now, customer_class, size, served)
        self.ledger.record_filling(self.env.now, filled)
        self.replenish()

    def finish(self, k: int, now: float) -> None:
        self.receive(k, 1)
        if self.receiving and self.running[k]:  # a next unit that takes no time would be made before it is decided on
            self.switch([k])

    def deliver(self, k: int, units: int, delivery: simpy.Event) -> None:
        self.inventory.on_order[k] -= units
        self.receive(k, units)

    def receive(self, k: int, units: int) -> None:
        """Put parts in stock. All that comes at this instant is there before anything is decided."""
        self.inventory.receive(k, units)
        self.ledger.record_receipt(self.env.now, k, units)
        if not self.receiving:
            self.review_after(self.env.now * (1 + SAME_TIME) + self.slack)

    def review_after(self, instant: float, pause: simpy.Event | None = None) -> None:
        """Let the events up to this time pass, then fill waiting orders and replenish."""
        self.receiving = self.env.peek() <= instant
        if self.receiving:
            self.env.timeout(self.env.peek() - self.env.now).callbacks.append(partial(self.review_after, instant))
        else:
            self.ledger.record_filling(self.env.now, self.fill_waiting())
            self.replenish()
            if self.reviewed is not None:
                self.reviewed.succeed()
                self.reviewed = None

    def fill_waiting(self, new_order: tuple[int, int] | None = None) -> Counter[int]:
        """Fill waiting units for as long as the policy will. Return how many, by class."""
        filled = Counter[int]()
        while any(self.inventory.waiting) and (chosen := self.decisions.next_filled(self.inventory, new_order)):
            customer_class, units = chosen
            self.inventory.fill(customer_class, units)
            filled[customer_class] += units
        return filled

    def replenish(self) -> None:
        """Start and stop facilities, and buy parts, as the policy says."""
        wanted = self.decisions.supply(self.inventory)
        self.switch([k for k in self.facilities if self.running[k] != bool(wanted[k])])
        for k, lead_times in self.lead_times.items():
            if wanted[k]:
                self.inventory.on_order[k] += wanted[k]
                self.ledger.record_purchase(self.env.now, k, wanted[k])
                for lead_time, units in lead_times.deliveries(self.orders, wanted[k]):
                    self.env.timeout(lead_time).callbacks.append(partial(self.deliver, k, units))


class AssembleKits(Processes):
    """The paper's model, which runs faster on its net `stock` alone. The controller and the ledger read that list."""

    def __init__(
        self,
        env: simpy.Environment,
        stock: list[int],
        backorders: bool,
        production_times: Mapping[int, ProductionTimes],
        controller: Controller,
        ledger: KitLedger,
    ) -> None:
        super().__init__(env, production_times, ledger)
        self.stock, self.backorders, self.controller, self.ledger = stock, backorders, controller, ledger
        self.switch(controller.review())

    def order(self, customer_class: int, size: int) -> None:
        """Serve an order if there is a kit and the policy agrees. One that waits also lowers the net stock."""
        has_kit = min(self.stock) >= 1
        served = has_kit and (self.backorders or self.controller.serves(customer_class))
        accepted = served or self.backorders
        if accepted:
            self.stock[:] = [units - 1 for units in self.stock]
        self.ledger.record_order(self.env.now, customer_class, served, accepted)
        if accepted and (changed := self.controller.review()):
            self.switch(changed)

    def finish(self, k: int, now: float) -> None:
        self.stock[k] += 1
        self.ledger.record_unit(now, k)
        if changed := self.controller.review(k):
            self.switch(changed)


def _raise_if_failed(process: simpy.Event) -> None:
    if not process.ok:
        raise cast(BaseException, process.value)
