"""The baseline for speed: the short SimPy model that one would write for a single study.

It knows fixed base stocks and exponential, gamma or constant times, rations nobody, and measures only the cost.
"""

import random
import time
from collections.abc import Iterator, Sequence
from functools import partial

import simpy

from atolab import Component, CustomerClass, System, ladder
from benchmarks.rows import Row, table


class PlainModel:
    """One run from full stock."""

    def __init__(self, system: System, base_stock: Sequence[int], seed: int) -> None:
        self.env, self.random = simpy.Environment(), random.Random(seed)
        self.base_stock, self.stock = base_stock, list(base_stock)
        self.unit_costs = [component.unit_costs[0] for component in system.components]
        self.demanded = [self.env.event() for _ in base_stock]
        self.total_cost, self.booked_until, self.events = 0.0, 0.0, 0
        for k, component in enumerate(system.components):
            self.env.process(self.machine(k, component))
        for orders in system.classes:
            self.env.process(self.demand(orders))

    def book_holding(self) -> None:
        now = self.env.now
        rate = sum(price * self.stock[k] for k, price in enumerate(self.unit_costs))
        self.total_cost += rate * (now - self.booked_until)
        self.booked_until = now
        self.events += 1

    def machine(self, k: int, part: Component) -> Iterator[simpy.Event]:
        rate, shape = part.capacity, part.distribution.variation**-2
        draw = partial(self.random.expovariate, rate)
        if not part.distribution.is_exponential:
            draw = partial(self.random.gammavariate, shape, 1 / (rate * shape))
        while True:
            yield self.demanded[k]
            while self.stock[k] < self.base_stock[k]:
                yield self.env.timeout(draw())
                self.book_holding()
                self.stock[k] += 1
            self.demanded[k] = self.env.event()

    def demand(self, orders: CustomerClass) -> Iterator[simpy.Event]:
        rate, penalty = orders.arrival_rate, orders.shortage_cost
        while True:
            yield self.env.timeout(self.random.expovariate(rate))
            self.book_holding()
            if all(self.stock):
                for k, signal in enumerate(self.demanded):
                    self.stock[k] -= 1
                    if not signal.triggered:
                        signal.succeed()
            else:
                self.total_cost += penalty


class PlainProductsModel(PlainModel):
    """The same for products that take one unit of some of the components."""

    def __init__(self, system: System, base_stock: Sequence[int], seed: int) -> None:
        self.parts = {
            name: row.nonzero()[0].tolist() for name, row in zip(system.class_names, system.parts, strict=True)
        }
        super().__init__(system, base_stock, seed)

    def demand(self, orders: CustomerClass) -> Iterator[simpy.Event]:
        parts = self.parts[orders.name]
        while True:
            yield self.env.timeout(self.random.expovariate(orders.arrival_rate))
            self.book_holding()
            if all(self.stock[k] for k in parts):
                for k in parts:
                    self.stock[k] -= 1
                    if not self.demanded[k].triggered:
                        self.demanded[k].succeed()
            else:
                self.total_cost += orders.shortage_cost


class PlainPurchasingModel(PlainProductsModel):
    """The same where all parts are bought. Orders that wait are filled class by class, in the order of the classes."""

    def __init__(self, system: System, base_stock: Sequence[int], seed: int) -> None:
        self.system, self.waiting = system, dict.fromkeys(system.class_names, 0)
        super().__init__(system, base_stock, seed)

    def machine(self, k: int, part: Component) -> Iterator[simpy.Event]:
        yield from ()

    def book_holding(self) -> None:
        if self.system.backorders:
            rate = sum(orders.shortage_cost * self.waiting[orders.name] for orders in self.system.classes)
            self.total_cost += rate * (self.env.now - self.booked_until)
        super().book_holding()

    def take(self, name: str) -> bool:
        if served := all(self.stock[k] for k in self.parts[name]):
            for k in self.parts[name]:
                self.stock[k] -= 1
        return served

    def delivery(self, k: int) -> Iterator[simpy.Event]:
        part = self.system.components[k]
        yield self.env.timeout(part.lead_time * (self.random.expovariate(1) if part.distribution.is_exponential else 1))
        self.book_holding()
        self.stock[k] += 1
        for name, count in self.waiting.items():
            if count and self.take(name):
                self.waiting[name] -= 1

    def demand(self, orders: CustomerClass) -> Iterator[simpy.Event]:
        while True:
            yield self.env.timeout(self.random.expovariate(orders.arrival_rate))
            self.book_holding()
            if not self.take(orders.name):
                if not self.system.backorders:
                    self.total_cost += orders.shortage_cost
                    continue
                self.waiting[orders.name] += 1
            for k in self.parts[orders.name]:
                self.env.process(self.delivery(k))


def run_plain(system: System, base_stock: Sequence[int], horizon: float, seed: int) -> tuple[float, int]:
    """The cost per unit time, and the number of arrivals and completions."""
    kind = PlainPurchasingModel if system.bought.all() else PlainModel if system.orders_are_kits else PlainProductsModel
    model = kind(system, base_stock, seed)
    model.env.run(horizon)
    return model.total_cost / horizon, model.events


def measure() -> list[Row]:
    rows = []
    for m in (2, 10, 100):
        began = time.perf_counter()
        _, events = run_plain(ladder(m), [6] * m, 200_000 / (m + 1), seed=1)
        speed = events / (time.perf_counter() - began)
        rows.append(Row(f"plain SimPy model, {m} components", "", f"{speed:,.0f} events/s", None))
    return rows


if __name__ == "__main__":
    print(table(measure()))
