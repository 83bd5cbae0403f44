"""A run's parameters and state as arrays, and what the kernels on clocks have in common.

Common random numbers: at every order for its component a facility's stream jumps to a place that depends only on the
order's number, and exponential work in hand is drawn afresh, which changes nothing in distribution. Two policies
therefore see the same production times after each order, however their pasts differ.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import holding_rate, inline
from atolab.features import is_basic
from atolab.model import holding_table, storage_limits
from sim.engines import runs
from sim.engines.compiled.variates import EXPONENTIAL, Distributions, draw, scramble
from sim.engines.runs import SAME_TIME, Scenario, Totals, has_convex_holding, mean_work


class Parameters(NamedTuple):
    """What stays fixed during a run."""

    work: Distributions  # of the production times and lead times
    storage: Ints  # (components,)
    holding: Floats  # from `holding_table`
    convex: bool  # if not, kernels leave the holding cost to be computed from the stock
    backorders: bool
    discount: float  # 0 for none

    @classmethod
    def of(cls, scenario: Scenario) -> "Parameters":
        system, parts = scenario.system, scenario.system.components
        shapes, means = [c.distribution for c in parts], [mean_work(c, scenario) for c in parts]
        work = Distributions.of(shapes, means) if is_basic(system) else Distributions.of(shapes, means).quickened()
        holding, storage = holding_table(system), storage_limits(system)
        return cls(work, storage, holding, has_convex_holding(system), system.backorders, scenario.discount or 0.0)

    def linear_holding_cost(self, stock: Floats) -> float:
        """The cost of these time integrals of stock, if no holding cost is convex."""
        return float((stock * self.holding[:, 1]).sum())


class State(NamedTuple):
    """What changes during a run; an entry per component. It is not the `atolab.State` that policies are shown."""

    stock: Ints  # net stock
    due: Floats  # when the unit in hand is done; infinite while the facility stands still
    paused: Floats  # the work left on an interrupted unit; negative if there is none
    keys: Any  # uint64: where each facility's stream began
    streams: Any  # uint64
    running: Bools  # the decisions in force, for `event_kernel` and `product_kernels`
    bookmarks: Ints  # for `held_back`
    level: Ints  # room for the base-stock levels in force
    queue: Ints  # room for a list of facilities

    @classmethod
    def of(cls, start: tuple[int, ...], keys: Any) -> "State":
        m = len(start)
        return cls(
            stock=np.array(start, np.int64),
            due=np.full(m, np.inf),
            paused=np.full(m, -1.0),
            keys=keys,
            streams=keys.copy(),
            running=np.zeros(m, bool),
            bookmarks=np.zeros(m, np.int64),
            level=np.zeros(m, np.int64),
            queue=np.zeros(m, np.int64),
        )


class Stretch(NamedTuple):
    """The part of a run that one call of a kernel covers, with the orders in it."""

    begin: float
    end: float
    times: Floats
    classes: Ints
    earlier: int  # the orders before these


discounted_length = inline(runs.discounted_length)


@inline
def switch(params: Parameters, state: State, k: int, now: float) -> None:
    """Start or resume facility `k` if it stands still, and interrupt it otherwise."""
    if state.due[k] < math.inf:
        if state.due[k] - now > SAME_TIME * now:
            state.due[k], state.paused[k] = math.inf, state.due[k] - now
    elif state.paused[k] >= 0:
        state.due[k], state.paused[k] = now + state.paused[k], -1.0
    else:
        state.due[k] = now + draw(params.work, state.streams, k)


@inline
def count_order(params: Parameters, totals: Totals, now: float, customer_class: int, served: bool) -> None:
    """Add an order to the totals, at its discount."""
    weight = 1.0 if params.discount == 0 else math.exp(-params.discount * now)
    totals.arrived[customer_class] += weight
    totals.served[customer_class] += weight * served


@inline
def jump_for(order: int) -> Any:
    """How far streams move from their keys at the order with this number, from 0."""
    return scramble(np.uint64(order + 1))


@inline
def realign_stream(params: Parameters, state: State, k: int, jump: Any) -> None:
    """Move a facility's stream to its place for an order, and drop its work in hand if that is exponential."""
    state.streams[k] = state.keys[k] + jump
    memoryless = params.work.kind[k] == EXPONENTIAL
    state.due[k] = math.inf if memoryless else state.due[k]
    state.paused[k] = -1.0 if memoryless else state.paused[k]


@inline
def realign_streams(params: Parameters, state: State, order: int) -> None:
    """Realign every facility's stream for the order with this number."""
    jump = jump_for(order)
    for k in range(len(state.stock)):
        realign_stream(params, state, k, jump)


@inline
def total_holding_rate(holding: Floats, stock: Ints, backlog: int) -> float:
    """The holding cost per unit time of a state."""
    rate = 0.0
    for k in range(len(stock)):
        rate += holding_rate(holding, k, stock[k] + backlog)
    return rate
