"""Random times and order sizes for the SimPy model, on streams that different policies share."""

import heapq
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from atolab import Component, CustomerClass, Distribution
from sim.engines.runs import OPENING_BATCHES, Scenario, mean_work

_BLOCK = 128
"""Times are drawn so many at once, since a call to NumPy costs far more than a draw."""
_SHARED_UNITS = 4
"""A facility seldom begins more units than this between two orders."""


def _blocks(shape: Distribution, mean: float, rng: np.random.Generator, size: int) -> Iterator[list[float]]:
    while True:
        yield (mean * shape.draw(rng, size)).tolist()


def _one_by_one(shape: Distribution, mean: float, rng: np.random.Generator) -> Iterator[float]:
    return itertools.chain.from_iterable(_blocks(shape, mean, rng, _BLOCK))


def interarrival_times(orders: CustomerClass, seeds: np.random.SeedSequence) -> Iterator[float]:
    """The times between a class's orders, without end."""
    return _one_by_one(orders.distribution, 1 / orders.arrival_rate, np.random.default_rng(seeds))


def order_sizes(orders: CustomerClass, seeds: np.random.SeedSequence) -> Iterator[int]:
    """The sizes of a class's orders, without end, on a stream apart from that of their times."""
    shares = orders.size_shares
    if len(shares) == 1:
        return itertools.repeat(*shares)
    rng = np.random.Generator(np.random.PCG64(seeds).jumped())
    blocks = (rng.choice(list(shares), _BLOCK, p=list(shares.values())).tolist() for _ in itertools.count())
    return itertools.chain.from_iterable(blocks)


def merged_orders(
    classes: Sequence[CustomerClass], seeds: Sequence[np.random.SeedSequence]
) -> Iterator[tuple[float, int, int]]:
    """The time, class and size of every order, without end. Simultaneous orders go by their classes."""
    streams = (
        zip(itertools.accumulate(interarrival_times(orders, own)), itertools.repeat(i), order_sizes(orders, own))
        for i, (orders, own) in enumerate(zip(classes, seeds, strict=True))
    )
    return iter(heapq.merge(*streams))


class ProductionTimes:
    """A facility's production times. The first few units begun after each order have draws set aside for that order,
    which keeps different policies on the same random numbers."""

    def __init__(self, component: Component, seeds: np.random.SeedSequence, scenario: Scenario) -> None:
        shape, mean, bits = component.distribution, mean_work(component, scenario), np.random.PCG64(seeds)
        self._spare = _one_by_one(shape, mean, np.random.Generator(bits.jumped()))
        self._blocks = _blocks(shape, mean, np.random.Generator(bits), _BLOCK * _SHARED_UNITS)
        self._block: list[float] = []
        self._covered = 0  # the orders for which draws have been set aside
        self._orders, self._begun = 0, 0  # the orders before the last draw, and the units begun since the last of them

    def draw(self, orders: int) -> float:
        """The time for a unit that is begun after this many orders."""
        self._begun = self._begun + 1 if orders == self._orders else 1
        self._orders = orders
        if self._begun > _SHARED_UNITS:
            return next(self._spare)
        while orders >= self._covered:
            self._block, self._covered = next(self._blocks), self._covered + _BLOCK
        return self._block[orders % _BLOCK * _SHARED_UNITS + self._begun - 1]


class LeadTimes:
    """A bought part's deliveries. See `Scenario` for `spread_opening`."""

    def __init__(self, component: Component, seeds: np.random.SeedSequence, scenario: Scenario) -> None:
        self._mean, self._seeds, self._spread_opening = mean_work(component, scenario), seeds, scenario.spread_opening
        self._times = None if component.distribution.is_constant else ProductionTimes(component, seeds, scenario)

    def deliveries(self, orders: int, units: int) -> Iterator[tuple[float, int]]:
        """Each lead time, with the units that come after it, for a purchase that is made after this many orders."""
        spread, self._spread_opening = self._spread_opening and orders == 0, False
        count = units if self._times else min(units, OPENING_BATCHES) if spread else 1
        shares = (
            np.random.Generator(np.random.PCG64(self._seeds).jumped(2)).random(count).tolist()
            if spread
            else [1.0] * count
        )
        for batch, share in enumerate(shares):
            time = self._times.draw(orders) if self._times else self._mean
            yield share * time, units * (batch + 1) // count - units * batch // count
