"""The system and its state as arrays, and the steps that both kernels on clocks take.

Common random numbers: at every order each facility's stream jumps to a place that depends only on the order's
number, and exponential work in hand is drawn afresh, which changes nothing in distribution. Two policies therefore
see the same production times after each order, however their pasts differ.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.compiled import holding_rate, inline
from atolab.model import holding_table, storage_limits
from sim.engines.compiled.variates import Sources, scramble
from sim.engines.runs import mean_work


class Plant(NamedTuple):
    """What stays fixed during a run."""

    work: Sources
    storage: Ints  # (components,)
    holding: Floats  # from `holding_table`
    convex: bool  # if not, kernels leave the holding cost to be computed from the stock
    backorders: bool
    discount: float  # 0 for none

    @classmethod
    def of(cls, system: System, discount: float | None) -> "Plant":
        work = Sources.of([c.distribution for c in system.components], [mean_work(c) for c in system.components])
        holding = holding_table(system)
        return cls(work, storage_limits(system), holding, holding.shape[1] > 2, system.backorders, discount or 0.0)

    def linear_holding_cost(self, stock: Floats) -> float:
        """The cost of these time integrals of stock, if no holding cost is convex."""
        return float((stock * self.holding[:, 1]).sum())


class State(NamedTuple):
    """What changes during a run; an entry per component."""

    stock: Ints  # net stock
    due: Floats  # when the unit in hand is done; infinite while the facility stands still
    paused: Floats  # the work left on an interrupted unit; negative if there is none
    keys: Any  # uint64: where each facility's stream began
    streams: Any  # uint64
    level: Ints  # room for the base-stock levels in force
    queue: Ints  # room for a list of facilities

    @classmethod
    def of(cls, start: tuple[int, ...], keys: Any) -> "State":
        m, stock = len(start), np.array(start, np.int64)
        return cls(stock, np.full(m, np.inf), np.full(m, -1.0), keys, keys.copy(), stock.copy(), stock.copy())


@inline
def span(discount: float, begin: float, end: float) -> float:
    """The discounted length of a stretch of time."""
    if discount == 0:
        return end - begin
    return math.exp(-discount * begin) * -math.expm1(discount * (begin - end)) / discount


@inline
def weight(discount: float, time: float) -> float:
    """What an order at this time counts for."""
    return 1.0 if discount == 0 else math.exp(-discount * time)


@inline
def stream_jump(order: int) -> Any:
    """What to add to a facility's key for its stream after the order with this number, from 0."""
    return scramble(np.uint64(order + 1))


@inline
def total_holding_rate(holding: Floats, stock: Ints, backlog: int) -> float:
    """The holding cost per unit time of a state."""
    rate = 0.0
    for k in range(len(stock)):
        rate += holding_rate(holding, k, stock[k] + backlog)
    return rate
