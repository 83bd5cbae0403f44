"""What the general lockstep kernel reads of the system, what it changes, and what it adds up."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from atolab import Distribution, System
from atolab.arrays import Bools, Floats, Ints
from atolab.demand import Demand
from atolab.distributions import strata_of
from atolab.model import holding_table, storage_limits
from sim.lockstep.general.lanes import FAR
from sim.lockstep.vectors import LANES, aligned

LEAD_TIME_STRATA = 1024  # the equally likely values that stand in for a random lead time; a power of two
REMEMBERED_ORDERS = 1024  # of each class; a unit that has waited longer counts as part of the oldest of them


class Plant(NamedTuple):
    """The system as arrays."""

    demand: Demand
    production_rates: Floats  # 0 for a bought part
    lead_times: Floats  # (components, strata)
    constant: Bools  # (components,): whether all of a part's lead times are the same
    holding: Floats  # from `holding_table`
    storage: Ints  # at most `FAR`
    backorders: bool
    buys: bool

    @classmethod
    def of(cls, system: System) -> "Plant":
        bought = system.bought
        times = np.zeros((len(bought), LEAD_TIME_STRATA if bought.any() else 1))
        for k in np.flatnonzero(bought).tolist():
            times[k] = system.lead_times[k] * _strata(system.components[k].distribution)
        rates, storage = np.where(bought, 0.0, system.production_rates), storage_limits(system).clip(max=FAR)
        constant, flags = times[:, 0] == times[:, -1], (system.backorders, bool(bought.any()))
        return cls(Demand.of(system), rates, times, constant, holding_table(system), storage, *flags)


@lru_cache(maxsize=256)
def _strata(shape: Distribution) -> Floats:
    return strata_of(shape, LEAD_TIME_STRATA)


class StockValues(NamedTuple):
    """For the control variate: a function of each made part's net stock. With no rows, there is none.

    The rate at which any function of the state is expected to change has a long-run mean of 0, so it may be added to
    the cost rate. The nearer the sum of these is to the relative value function, the less noise is left, and the better
    a run prices the shortages that it does not see. It needs Poisson orders.
    """

    table: Floats  # (components, net stock from `floor` on); its ends hold beyond
    floor: Ints  # (components,)


NO_VALUES = StockValues(np.empty((0, 0)), np.empty(0, np.int64))


class Stock(NamedTuple):
    """Vectors are int32. Under lost sales, `net` and `on_hand` are the same array."""

    net: Any  # (components, lanes)
    on_hand: Any  # (components, lanes)
    on_order: Any  # (components, lanes)
    waiting: Any  # (classes, lanes)
    spare: Any  # (2, lanes)
    rested_at: Ints  # (components,): the count of changes when a facility was last found resting in every lane
    counts: Ints  # the `ORDERS` so far, and the `WORK`, in vectors read
    streams: Any  # (components + 1,), uint64: of each part's lead times, and last the one from which those start

    @classmethod
    def of(cls, system: System, start: Ints, seed: Any) -> "Stock":
        """With `start` (components, lanes) on hand, nothing on order and nobody waiting."""
        net = aligned(start.astype(np.int32))
        empty = (aligned(np.zeros((rows, LANES), np.int32)) for rows in (len(net), len(system.classes), 2))
        on_order, waiting, spare = empty
        on_hand, streams = aligned(net) if system.backorders else net, np.full(len(net) + 1, seed, np.uint64)
        return cls(net, on_hand, on_order, waiting, spare, np.empty(len(net), np.int64), np.zeros(2, np.int64), streams)


ORDERS, WORK = range(2)


class Queues(NamedTuple):
    """Each class's latest orders, in a ring. Only lanes that take the oldest order first need them."""

    arrived: Ints  # (classes,): orders
    numbers: Ints  # (classes, remembered): among the orders of all classes
    sizes: Ints  # (classes, remembered)
    ages: Any  # (classes, lanes), int32: of the oldest order that waits, in orders; 0 if it cannot be filled
    left: Any  # (classes, lanes), int32: its units that wait

    @classmethod
    def of(cls, classes: int) -> "Queues":
        numbers, sizes = np.empty((2, classes, REMEMBERED_ORDERS), np.int64)
        ages, left = np.empty((2, classes, LANES), np.int32)
        return cls(np.zeros(classes, np.int64), numbers, sizes, ages, left)


class Sums(NamedTuple):
    """Over the samples of one batch, unless something else is said."""

    samples: Ints  # (1,)
    holding: Floats  # (lanes,): of the holding cost rate
    waiting: Floats  # (classes, lanes)
    unserved: Floats  # (classes, lanes): units not served at once, over the orders
    losses: Floats  # (classes, lanes): with a control variate, the rate at which those are to be expected
    drift: Floats  # (components, lanes): of the control variate
    lowest: Any  # (components, lanes), int32: the least stock on hand that a unit of product left

    @classmethod
    def of(cls, system: System) -> "Sums":
        m, n = len(system.components), len(system.classes)
        holding, *rows = np.split(aligned(np.zeros((1 + 3 * n + m, LANES))), 1 + n * np.arange(4))
        waiting, unserved, losses, drift = rows
        lowest = aligned(np.full((m, LANES), FAR, np.int32))
        return cls(np.zeros(1, np.int64), holding[0], waiting, unserved, losses, drift, lowest)
