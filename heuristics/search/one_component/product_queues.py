"""The terms on which each component stands alone, with products and lost sales: its orders, and what they gain.

An order reaches a component only if its other parts are there. Serving it gains its shortage cost, less what those
parts would be worth if they stayed in stock. Both follow from the other parts' own queues, so these are solved in turn
until they settle. Where shortages are rare, every component ends up with all the orders and the whole shortage cost.

Batches are stood in for by single units that come as many times faster, with the same drift and variance. A bought
part is taken to be always there, as using a unit only brings another.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import TINY, Floats, Ints
from atolab.demand import dispersions
from atolab.model import holding_table, storage_limits
from atolab.product_rules import usage_of
from heuristics.search.one_component.own_queues import STEEPEST, queue_optimum, tail_decays

_ROUNDS = 12  # which at this damping leave under a thousandth of the first change
_DAMPING = 0.5  # the share of each round's change that is taken; in full, two parts can blame each other in turn
_LEAST_GAIN = 0.1  # of an equal share of the shortage cost: a queue with less would stock nothing, and tell nothing
_LEAST_AVAILABLE = 0.02  # for the same reason
_LEAST_BATCH = 0.5  # steady times make less noise than single units do, but the stand-in goes no further than this


class Terms(NamedTuple):
    """For each use of a component by a class, in the order of `Usage`."""

    rates: Floats  # the units of the component that are asked for, while the other parts are there
    gains: Floats  # from serving one of them


class _Queues:
    def __init__(self, system: System) -> None:
        usage, self._system = usage_of(system), system
        self.users, self.taken, self._first = usage.users, usage.taken, usage.first_uses
        self._holding, self._storage = holding_table(system), storage_limits(system)
        making = [component.distribution.variation**2 for component in system.components]
        self._batches = ((dispersions(system) + making) / 2).clip(_LEAST_BATCH)

    def solve(self, terms: Terms) -> tuple[Floats, Floats]:
        """For each use, the share of its demand that the component could serve, and the mean worth of a unit then."""
        demand = np.add.reduceat(terms.rates, self._first[:-1])
        rates = self._batches * demand * np.exp(tail_decays(self._system, demand).clip(max=STEEPEST))
        available, worth = np.ones(len(self.users)), np.zeros(len(self.users))
        for k in np.flatnonzero(~self._system.bought).tolist():
            uses, batch = slice(*self._first[k : k + 2]), self._batches[k]
            queue = self._holding[k], rates[k], batch * terms.rates[uses], terms.gains[uses]
            level, rationing = queue_optimum(*queue, self._storage[k])
            available[uses], worth[uses] = _service(*queue, level, rationing, batch)
        return available, worth


def _service(
    holding: Floats, rate: float, arrivals: Floats, gains: Floats, level: int, rationing: Ints, batch: float
) -> tuple[Floats, Floats]:
    """From the birth-death chain of one queue. Stock never falls below the last unit that some class is given."""
    rationing = np.minimum(rationing, level + 1)
    stock = np.arange(rationing.min() - 1, level + 1)
    served = stock[:, None] >= rationing
    falling = (served @ arrivals)[1:]
    log_shares = np.append(0.0, np.log(rate / falling).cumsum())
    shares = np.exp(log_shares - log_shares.max())
    shares /= shares.sum()
    last = len(holding) - 1
    costs = holding[stock.clip(max=last)] + (stock - last).clip(0) * (holding[-1] - holding[-2])
    costs = costs + ~served @ (arrivals * gains)
    # What flows down across a level, times the worth of the unit, equals the excess cost of the states below it.
    weighted_worth = np.append(0.0, (shares * (costs - shares @ costs)).cumsum()[:-1] / falling)
    time_served = shares @ served
    available = time_served - (batch - 1) * shares[rationing - 1 - stock[0]]
    worth = np.where(time_served > 0, weighted_worth @ served / time_served.clip(TINY), gains)
    return available.clip(_LEAST_AVAILABLE, 1), worth.clip(0, gains)


@lru_cache(maxsize=2)
def fixed_point_terms(system: System, charges: tuple[float, ...]) -> Terms:
    """`charges` add to the classes' shortage costs."""
    queues = _Queues(system)
    users, taken = queues.users, queues.taken
    asked, costs = system.unit_rates[users] * taken, (system.shortage_costs + charges)[users]
    equal_shares = costs / np.bincount(users)[users]
    terms = Terms(asked, (costs + equal_shares) / 2 / taken)
    for _ in range(_ROUNDS):
        available, worth = queues.solve(terms)
        others_there = np.exp(np.bincount(users, np.log(available))[users]) / available
        others_worth = np.bincount(users, worth * taken)[users] - worth * taken
        gains = np.maximum(costs - others_worth, _LEAST_GAIN * equal_shares) / taken
        wanted = asked * others_there.clip(_LEAST_AVAILABLE), gains
        terms = Terms(*(old + _DAMPING * (new - old) for old, new in zip(terms, wanted, strict=True)))
    return terms
