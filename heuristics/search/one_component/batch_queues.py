"""A made part on its own, under Poisson orders for any numbers of units: its best policy, and the value of its stock.

Production raises the stock a unit at a time. So for any trial cost rate, the optimality equation gives the value of
each stock from those below it, and the least rate at which it can be met is found by bisection.
"""

import math
from typing import NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import holding_rate, inline, kernel
from heuristics.search.one_component.components import LoneComponent
from heuristics.search.one_component.own_queues import SLACK

_LEAST_SHARE = 1e-18  # of the cost of making nothing, where the bisection begins
_HALVINGS = 32  # on a log scale, which leaves an error of 1e-8


class Queue(NamedTuple):
    """With backorders, net stock stops at a negative `floor`, and nobody is rationed."""

    holding: Floats  # (1, steps)
    highest: int
    taken: Ints
    uses: Ints
    sizes: Ints
    rates: Floats
    production_rate: float
    gains: Floats  # (uses,): from serving a unit of product; with lost sales only
    waiting: float  # the cost of a unit of the component that is owed
    floor: int

    @classmethod
    def of(
        cls, part: LoneComponent, production_rate: float, gains: Floats, waiting: float = 0.0, depth: int = 0
    ) -> "Queue":
        orders = part.taken, part.uses, part.sizes, part.rates
        return cls(part.holding[None], part.highest, *orders, float(production_rate), gains, float(waiting), -depth)


class Optimum(NamedTuple):
    level: int
    reserves: Ints  # (uses,)
    values: Floats  # from the floor on, relative to it


def optimum_of(queue: Queue, beyond: int = 0) -> Optimum:
    """The values go so many units `beyond` the level."""
    values, reserves = np.empty(queue.highest - queue.floor + beyond + 2), np.empty(len(queue.taken), np.int64)
    level = _solve(queue, values, reserves, beyond)
    return Optimum(level, reserves, values[: level - queue.floor + beyond + 1].copy())


@kernel
def _solve(queue: Queue, values: Floats, reserves: Ints, beyond: int) -> int:
    high = max(1e-200, -queue.floor * queue.waiting + (queue.rates * queue.sizes * queue.gains[queue.uses]).sum())
    low = _LEAST_SHARE * high
    for _ in range(_HALVINGS):
        gain = math.sqrt(low) * math.sqrt(high)
        if _level_for(queue, gain, values, reserves) < queue.floor:
            low = gain
        else:
            high = gain
    gain = high * (1 + SLACK)
    level = max(queue.floor, _level_for(queue, gain, values, reserves))
    for stock in range(level + 1, level + beyond + 1):  # where the facility rests
        place = stock - queue.floor
        values[place] = values[place - 1]
        excess, falling = _excess(queue, gain, values, reserves, stock)
        values[place] += excess / falling if falling else 0.0
    return level


@inline
def _excess(queue: Queue, gain: float, values: Floats, reserves: Ints, stock: int) -> tuple[float, float]:
    """The cost rate at this stock, with what orders do to the value, less `gain`; and the rate of orders served."""
    excess = (holding_rate(queue.holding, 0, stock) if stock > 0 else -stock * queue.waiting) - gain
    place, falling = stock - queue.floor, 0.0
    for kind, use in enumerate(queue.uses):
        size, quantity = queue.sizes[kind], queue.taken[use]
        served = size if queue.floor < 0 else min(size, max(0, stock - reserves[use]) // quantity)
        change = values[max(0, place - served * quantity)] - values[place]
        excess += queue.rates[kind] * ((size - served) * queue.gains[use] + change)
        falling += queue.rates[kind] * (served > 0)
    return excess, falling


@kernel
def _level_for(queue: Queue, gain: float, values: Floats, reserves: Ints) -> int:
    """The base stock of a policy that costs at most `gain`; one below the floor if there is none."""
    values[0], reserves[:] = 0.0, 0
    least, least_at, largest_jump = math.inf, 0, (queue.sizes * queue.taken[queue.uses]).max()
    for stock in range(queue.floor, queue.highest + 1):
        worth = _excess(queue, gain, values, reserves, stock)[0] / queue.production_rate  # of one more unit
        if worth <= 0:
            return stock
        if stock <= 0 or worth < least:
            least, least_at = worth, stock
        elif stock > least_at + 2 * largest_jump:  # holding costs are convex, so it would go on rising
            break
        place = stock + 1 - queue.floor
        values[place] = values[place - 1] - worth
        for use, quantity in enumerate(queue.taken):
            if queue.floor == 0 and place >= quantity and values[place - quantity] - values[place] > queue.gains[use]:
                reserves[use] = place - quantity + 1
    return queue.floor - 1
