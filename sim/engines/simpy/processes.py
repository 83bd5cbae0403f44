"""The SimPy engine: a process per facility and per class, under any policy."""

import itertools
import math
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
import simpy

from atolab import Distribution, Policy, UnstableError
from atolab.arrays import Floats
from atolab.checks import LARGEST_LEVEL
from atolab.model import holding_table
from atolab.policy import ask_service
from atolab.rules import holding_rate
from sim.engines.runs import SAME_TIME, Orders, RunFactory, Scenario, Tick, mean_work
from sim.engines.simpy.decisions import Controller, controllers
from sim.engines.simpy.trace import Trace

Process = Generator[simpy.Event, Any, None]

_CHUNK_EVENTS = 100
_BLOCK = 128
_UNITS_IN_STEP = 4


def simpy_factory(scenario: Scenario, policy: Policy, trace: Trace | None) -> RunFactory:
    """A model whose first replication is recorded in `trace`."""
    control, holding = controllers(scenario.system, policy), holding_table(scenario.system).tolist()
    return partial(_SimpyRun, scenario, policy, control, holding, trace)


def _reraise(process: simpy.Event) -> None:
    if not process.ok:
        raise cast(BaseException, process.value)


def _blocks(shape: Distribution, mean: float, rng: np.random.Generator, size: int) -> Iterator[list[float]]:
    while True:
        yield (mean * shape.draw(rng, size)).tolist()


class _WorkTimes:
    """A facility's production times. The first few units begun after each order have draws set aside for that order,
    which keeps different policies on the same random numbers."""

    def __init__(self, shape: Distribution, mean: float, seeds: np.random.SeedSequence) -> None:
        bits = np.random.PCG64(seeds)
        self._spare = itertools.chain.from_iterable(_blocks(shape, mean, np.random.Generator(bits.jumped()), _BLOCK))
        self._blocks = _blocks(shape, mean, np.random.Generator(bits), _BLOCK * _UNITS_IN_STEP)
        self._block: list[float] = []
        self._covered, self._orders, self._begun = 0, 0, 0

    def draw(self, orders: int) -> float:
        """The time for a unit that is begun after this many orders."""
        self._begun = self._begun + 1 if orders == self._orders else 1
        self._orders = orders
        if self._begun > _UNITS_IN_STEP:
            return next(self._spare)
        while orders >= self._covered:
            self._block, self._covered = next(self._blocks), self._covered + _BLOCK
        return self._block[orders % _BLOCK * _UNITS_IN_STEP + self._begun - 1]


class _SimpyRun:
    def __init__(
        self,
        scenario: Scenario,
        policy: Policy,
        control: Callable[[list[int]], Controller],
        holding: list[list[float]],
        trace: Trace | None,
        replication: int,
    ) -> None:
        system, m, n = scenario.system, len(scenario.system.components), len(scenario.system.classes)
        self.system, self.policy, self.holding = system, policy, holding
        self.trace = trace if replication == 0 else None
        self.discount, self.backorders, self.convex = scenario.discount, system.backorders, len(holding[0]) > 2
        self.stock, self.backlog, self.orders = list(scenario.start), max(0, -min(scenario.start)), 0
        self.controller = control(self.stock)
        self.asleep: dict[int, simpy.Event] = {}
        self.working = [False] * m
        self.settled = 0.0
        self.clear_totals()

        self.env = simpy.Environment()
        seeds = scenario.seeds(replication).spawn(n + m)
        self.facilities = [
            self.launch(self.facility(k, _WorkTimes(component.distribution, mean_work(component), seeds[n + k])))
            for k, component in enumerate(system.components)
        ]
        if scenario.log is not None:
            self.launch(self.logged_orders(scenario.log))
        else:
            for i, orders in enumerate(system.classes):
                gaps = _blocks(orders.distribution, 1 / orders.arrival_rate, np.random.default_rng(seeds[i]), _BLOCK)
                self.launch(self.customers(i, itertools.chain.from_iterable(gaps)))
        if self.trace is not None:
            self.trace.add(0.0, "start", "", self.stock)

    def launch(self, process: Process) -> simpy.Process:
        """Start a process. An error in it ends the run unchanged, where SimPy would try to raise a copy."""
        started = self.env.process(process)
        started.callbacks.append(_reraise)
        return started

    def facility(self, k: int, times: _WorkTimes) -> Process:
        env, controller, now, work = self.env, self.controller, 0.0, None
        while True:
            while not controller.running[k]:
                self.asleep[k] = alarm = env.event()
                yield alarm
                now = env.now
            if work is None:
                work = times.draw(self.orders)
            began, self.working[k] = now, True
            try:
                yield env.timeout(work)
                now = began + work
            except simpy.Interrupt:
                now = env.now
                work -= now - began
                if work > SAME_TIME * now:
                    continue
            work, self.working[k] = None, False
            self.complete(k, now)

    def customers(self, customer_class: int, gaps: Iterator[float]) -> Process:
        for gap in gaps:
            yield self.env.timeout(gap)
            self.order(customer_class)

    def logged_orders(self, log: Orders) -> Process:
        """One process for all classes, so that simultaneous orders keep the sequence of the log."""
        for time, customer_class in zip(map(float, log.times), map(int, log.classes), strict=True):
            yield self.env.timeout(max(0.0, time - self.env.now))
            self.order(customer_class)

    def complete(self, k: int, now: float) -> None:
        stock, clock = self.stock, (self.clock(now) if self.discount else now)
        if self.backlog and stock[k] == -self.backlog and stock.count(stock[k]) == 1:
            self.settle(clock)
            self.backlog -= 1
        stock[k] += 1
        self.held[k] -= clock - self.settled
        if self.convex:
            before, after = (holding_rate(self.holding, k, stock[k] + self.backlog - fewer) for fewer in (1, 0))
            self.holding_cost -= (after - before) * (clock - self.settled)
        if stock[k] > LARGEST_LEVEL:
            name = self.system.components[k].name
            raise UnstableError(f"the policy is unstable: the stock of {name!r} passed {LARGEST_LEVEL:,} units")
        if self.trace is not None:
            self.trace.add(now, "produced", self.system.components[k].name, stock)
        if changed := self.controller.review(stock, k):
            self.switch(changed, clock)
        self.events += 1
        if not self.events % _CHUNK_EVENTS:
            self.tick(now)

    def order(self, customer_class: int) -> None:
        now, has_kit = self.env.now, min(self.stock) >= 1
        served = has_kit and (self.backorders or ask_service(self.policy, tuple(self.stock), customer_class))
        clock, worth = (self.clock(now), math.exp(-self.discount * now)) if self.discount else (now, 1.0)
        self.orders += 1
        self.arrived[customer_class] += worth
        self.served[customer_class] += worth * served
        if served or self.backorders:
            self.settle(clock)
            self.stock = [level - 1 for level in self.stock]
            self.backlog += not served
            self.switch(self.controller.review(self.stock), clock)
        if self.trace is not None:
            event = "served" if served else "backordered" if self.backorders else "lost"
            self.trace.add(now, event, self.system.classes[customer_class].name, self.stock)
        self.events += 1
        if not self.events % _CHUNK_EVENTS:
            self.tick(now)

    def switch(self, facilities: Iterable[int], clock: float) -> None:
        """Wake or interrupt the facilities for which the decision has just changed."""
        running, elapsed = self.controller.running, clock - self.settled
        for k in facilities:
            self.busy[k] += -elapsed if running[k] else elapsed
            if self.working[k]:
                self.working[k] = False
                self.facilities[k].interrupt()
            elif k in self.asleep:
                self.asleep.pop(k).succeed()

    def clock(self, now: float) -> float:
        """The discounted time since the start."""
        return -math.expm1(-self.discount * now) / self.discount if self.discount else now

    def settle(self, clock: float) -> None:
        """Count the present state for all the time since the last call.

        A change to one component in between corrects its own totals, for the time before the change.
        """
        length, self.settled = clock - self.settled, clock
        backlog, held, busy, running = self.backlog, self.held, self.busy, self.controller.running
        self.waited += backlog * length
        for k, level in enumerate(self.stock):
            held[k] += (level + backlog) * length
            if running[k]:
                busy[k] += length
            if self.convex:
                self.holding_cost += holding_rate(self.holding, k, level + backlog) * length

    def clear_totals(self) -> None:
        m, n = len(self.system.components), len(self.system.classes)
        self.events, self.holding_cost, self.waited = 0, 0.0, 0.0
        self.arrived, self.served, self.held, self.busy = [0.0] * n, [0.0] * n, [0.0] * m, [0.0] * m

    def advance(self, until: float, tick: Tick) -> Floats:
        self.tick = tick
        self.env.run(until * (1 + 2e-15))  # just beyond, to take in the events at `until` however they were rounded
        tick(until)
        self.settle(self.clock(until))
        if not self.convex:
            self.holding_cost = sum(held * rates[1] for held, rates in zip(self.held, self.holding, strict=True))
        row = [self.events, self.holding_cost, self.waited, *self.arrived, *self.served, *self.held, *self.busy]
        self.clear_totals()
        return np.array(row)
