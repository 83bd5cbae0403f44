"""Widening a set of states by counts along the flow of probability, until the cost stops moving.

With many components a policy can reach far more states than fit in memory, and nearly all are too rare to matter. So a
set takes in only those that production would enter at a rate above a *threshold*. A facility whose unit would lead
out of the set rests instead, which keeps every cost that of a real policy. Each round lowers the threshold, and the
last set is one that changed the cost of the set before it by less than the tolerance.
"""

import math

import numpy as np

from atolab import System
from atolab.arrays import TINY, Bools, Floats, Ints
from optimal.budget import Budget
from optimal.counts import flow_kernels
from optimal.counts.flow_kernels import Queues
from optimal.counts.set_kernels import NO_ROOM
from optimal.counts.sets import CountSet, CountSpace
from optimal.states.growth import LOOSE_TOLERANCE, deepened
from optimal.states.stock import backlog_of, waiting_cost

_FIRST_THRESHOLD = 1e-4  # of the arrival rate
_LOWERING = 10  # of the threshold in a round: the set about doubles, and the error falls to a fifth or so
_CAUGHT_UP = 0.2  # new states at the same threshold, as a share of the set
_MOST_HELD = 10  # rounds at one threshold, lest a policy that wavers hold it up for ever
_AHEAD = 10  # times the last change: bounds are widest in rare states, and the mean cost is far more accurate
_DROPPED_PER_ERROR = 100  # the share of production that may be left out, for a relative error of 1: a safeguard only
_FLOOR_SHARE = 0.1  # of the accuracy, for the error that the floor causes
_LEVEL_GROWTH = 0.25  # the share by which the greatest stock may grow in a round, if that is more than one unit
_FIRST_ROOM = 100_000  # for new states and queued flows, on top of the size of the set
_SPREAD_SWEEPS = 5  # the work of following the flow through a state


class Widening:
    """The rounds of one computation. Call `record` after each solve, and `spread` and `closed` for the next set."""

    def __init__(self, system: System, tolerance: float, budget: Budget) -> None:
        self._system, self._tolerance, self._budget = system, tolerance, budget
        self._order_rate = float(system.arrival_rates.sum())
        self.threshold = _FIRST_THRESHOLD * self._order_rate
        self._cost = self._change = self._dropped = self._floor_error = math.inf
        self._lowered, self._held = False, 0
        self._mean_wait = 0.0

    @property
    def accuracy(self) -> float:
        """The relative error to which the next set is worth solving."""
        return max(self._tolerance, min(LOOSE_TOLERANCE, _AHEAD * self._change))

    @property
    def confirmed(self) -> bool:
        """Whether the cost recorded last holds to the tolerance."""
        production = self._order_rate * len(self._system.components)
        return (
            self._lowered
            and self._change <= self._tolerance
            and self._dropped <= _DROPPED_PER_ERROR * self._tolerance * production
            and self._floor_error <= _FLOOR_SHARE * self._tolerance
        )

    def start_over(self, tolerance: float, step_back: bool = False) -> None:
        """Go on from the present threshold, for another policy; or from the one before, which may do again."""
        self.threshold *= _LOWERING**step_back
        self._tolerance, self._cost, self._change = tolerance, math.inf, math.inf

    def record(self, space: CountSpace, shares: Floats, lost_cost: Floats, cost: float) -> Floats:
        """Note the cost rate on the present set, given the rate of cost for lost orders in each state. Returns each
        state's *weight*: its share of time, raised where rare states lead to much of the shortage cost."""
        change = abs(cost - self._cost) / cost if cost > 0 else 0.0
        self._cost, self._change = cost, change
        floor, layer = space.members.floor, space.least_stock - space.members.floor
        time = np.bincount(layer, shares)
        backlog = backlog_of(np.arange(len(time)) + floor)
        shortage = np.bincount(layer, shares * lost_cost) + time * backlog * waiting_cost(self._system)
        at_stake = 1 + shortage.cumsum() / np.maximum(time.cumsum() * cost, TINY)
        # An order that the floor clamps would have been waited for until the backlog is worked off.
        self._mean_wait = float(time @ backlog / max(time[backlog > 0].sum(), TINY))
        self._floor_error = float(time[0] * at_stake[0] * self._mean_wait)
        return shares * at_stake[layer]

    def spread(
        self, space: CountSpace, runs: Bools, weights: Floats, eagerness: Floats, probing: float = 0.0
    ) -> tuple[Ints, Floats]:
        """The codes to take in, and the flow through each present state; see `flow_kernels.spread`.

        The threshold is lowered once the set has caught up with the policy at the present one.
        """
        found, flows = self._spread(space, runs, weights, eagerness, probing)
        self._lowered = len(found) <= _CAUGHT_UP * len(flows) or self._held == _MOST_HELD
        self._held = 0 if self._lowered else self._held + 1
        if self._lowered:
            self.threshold /= _LOWERING
            found, flows = self._spread(space, runs, weights, eagerness, probing)
        return found, flows

    def closed(self, states: CountSet, fresh: Ints) -> CountSet:
        """The states, which are closed but for the `fresh` codes, closed; on a lower floor if that is needed."""
        floor = states.floor
        allowed = _FLOOR_SHARE * max(self._tolerance, min(LOOSE_TOLERANCE, self._change) / _LOWERING)
        if self._floor_error > allowed:  # aim at half of it; the error falls e-fold with each mean wait
            floor = max(deepened(floor), floor - math.ceil(self._mean_wait * math.log(2 * self._floor_error / allowed)))
            states = states.repacked(floor, states.packing.highest)
            fresh = states.codes
        return with_room(states.closed(fresh, self._budget))

    def _spread(
        self, space: CountSpace, runs: Bools, weights: Floats, eagerness: Floats, probing: float
    ) -> tuple[Ints, Floats]:
        members, room = space.members, len(weights) + _FIRST_ROOM
        while True:
            self._budget.spend(len(members) * self._budget.sweep_work * _SPREAD_SWEEPS)
            flows, found, groups = np.zeros(len(members)), np.empty(2 * room, np.int64), members.room_for_groups()
            count, self._dropped = flow_kernels.spread(
                *(members.packing, members.data, members.codes, groups, space.up, runs, weights),
                *(eagerness, probing * self._order_rate, self._order_rate, self.threshold),
                *(Queues.empty(math.prod(members.packing.shape), room), np.empty(len(groups)), flows, found),
            )
            if count != NO_ROOM:
                return found[:count], flows
            self._budget.require(2 * room)
            room *= 4


def with_room(members: CountSet) -> CountSet:
    """The set in a packing that leaves room for a round's growth."""
    highest = members.extent[0]
    return members.repacked(members.floor, highest + level_step(highest))


def level_step(levels: Ints) -> Ints:
    """By how many units these levels may grow in a round."""
    return np.maximum(1, (_LEVEL_GROWTH * levels).astype(np.int64))


def tally(members: CountSet, shares: Floats, marks: Bools, more_marks: Bools) -> tuple[Floats, Floats]:
    """By situation (see `flow_kernels`), the mean number of components in marked groups, for two sets of marks."""
    kinds, levels = members.packing.shape
    marked, more_marked = np.zeros((2, kinds, levels, levels))
    flow_kernels.tally(*members.arguments, shares, marks, more_marks, marked, more_marked)
    return marked, more_marked
