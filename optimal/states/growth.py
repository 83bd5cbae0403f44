"""Solving on ever wider sets of states, until one is confirmed to hold the optimum."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atolab import LimitError, Progress, System
from atolab.arrays import Bools, Floats, Ints
from atolab.progress import OnProgress
from optimal.budget import Budget
from optimal.numerics import bellman_kernels
from optimal.numerics.bellman import DecisionProcess, ValueFunction
from optimal.numerics.bellman_kernels import OrderTypes
from optimal.numerics.chain import SHARE_ACCURACY
from optimal.problem import Problem
from optimal.states.importance import dropping_costs
from optimal.tables.lookup import LookupPolicy

_FURTHEST = 2_000  # units between given states; a set that joins states further apart is rarely within reach

# Value iteration needs about as many sweeps as orders come while the system forgets its state. Fitted by trial:
_LEAST_SWEEPS = 20
_SWEEPS_PER_LEVEL = 4
_SWEEPS_PER_RELAXATION = 5

LOOSE_TOLERANCE = 3e-3
"""The tolerance that is enough to see where a policy is heading."""

COVER_RESTART = 1e-3
"""Of the arrival rate: rare enough for a start in the cover to find its way back."""

BENT_LEVELS = 4  # at the floor, where the clamp bends the policy
_TAIL_SHARE = 1e-3  # of the tolerance, for the backlog of one facility alone; waiting for each other lengthens it
_DEEPENING = 1.3  # by which a floor is lowered: few rounds, and little waste in the last
_LEAST_DEEPENING = 2  # levels more, so that a shallow floor moves too


class Result(NamedTuple):
    """What a `Solution` needs beyond the bounds."""

    policy: LookupPolicy
    values: Floats  # relative, by row of the table
    cost_rate: float  # an estimate, nearer than the bounds
    max_base_stock: Ints
    truncated: bool


class Growth(ABC):
    """One solve. After `run`, `values` holds the result on the last set, and `core` marks the rows for the table."""

    values: ValueFunction
    core: Bools

    def __init__(self, problem: Problem, budget: Budget, progress: OnProgress | None) -> None:
        self._problem, self._system, self._budget, self._progress = problem, problem.system, budget, progress
        given = np.array([problem.start, (0,) * len(problem.start)], np.int32)
        self._load = float(self._system.loads.max())
        self._accuracy = max(LOOSE_TOLERANCE, problem.tolerance)  # to which the next set is solved
        if problem.cover is not None:
            covered = self._box(*problem.cover)  # may have columns for waiting units, of which the others have none
            given = np.concatenate([np.pad(given, ((0, 0), (0, covered.shape[1] - given.shape[1]))), covered])
        self._given = given
        """The start, the empty state, and the states to cover."""
        if int(self._given.max()) - int(self._given.min()) > _FURTHEST:
            raise LimitError(
                f"the start and the states to cover must lie within {_FURTHEST:,} units of each other and of 0"
            )

    def run(self) -> None:
        """Solve, and grow the set until it is confirmed."""
        self._costs: list[float] = []
        self._budget.repeat(
            self._round_until_cost_rests if self._problem.waits_at_a_charge else self._round, lambda: len(self.values.v)
        )

    def reprice(self, charges: Floats, tolerance: float) -> None:
        """Make the next `run` one at these charges and this tolerance, from the present set and values."""
        self._problem = replace(self._problem, charges=charges, tolerance=tolerance)
        self._accuracy = tolerance
        self.values.reprice(charges)

    def converge(self, charges: Floats, tolerance: float) -> None:
        """Solve at these charges on the present set."""

        def step() -> bool:
            self.values.converge(tolerance, False, self._report)
            return True

        self.values.reprice(charges)
        self._budget.repeat(step, lambda: len(self.values.v))

    def source(self) -> Floats:
        """The distribution at the start."""
        return np.bincount(self.start_rows(), minlength=len(self.values.v)).astype(float)

    def shortage_rates(self) -> Floats:
        """Roughly, the policy's rate of lost units of product by class, or its mean backlog."""
        return self.shortage_rates_at(
            self.values.occupancy(self.source(), self._problem.discount, SHARE_ACCURACY, None)
        )

    def shortage_rates_at(self, shares: Floats) -> Floats:
        """The same for given shares of time."""
        return self._backlog_means(shares) if self._system.backorders else self.values.unserved(shares)

    def list_all_reached(self) -> None:
        """Make the `core` all that the policy reaches from the given states."""
        self.core = self.values.chain.reachable(self._given_rows())

    def start_rows(self) -> Ints:
        return self._rows_at(self._given[:1])

    def _given_rows(self) -> Ints:
        """The rows that the table must hold, however rare they are."""
        return self._rows_at(self._given)

    def _round_until_cost_rests(self) -> bool:
        """Where waiting is free, the best policy may keep a backlog at any depth, so that no set holds a margin around
        it. Then the rounds end once two of them have not moved the cost."""
        tolerance = self._problem.tolerance
        self.values.converge(tolerance, False, self._report)
        self._costs = [*self._costs[-2:], (self.values.lower + self.values.upper) / 2]
        return (len(self._costs) > 2 and np.ptp(self._costs) <= 2 * tolerance * self.values.scale) or self._round()

    @abstractmethod
    def _rows_at(self, states: Ints) -> Ints:
        """The values' rows for some of the given states."""

    @abstractmethod
    def _box(self, low: Ints, high: Ints) -> Ints:
        """States (count, columns) that stand for all those between two corners that storage allows."""

    @abstractmethod
    def _round(self) -> bool:
        """Solve on the present set. Return whether it is confirmed; otherwise tighten the accuracy or grow the set."""

    @abstractmethod
    def result(self) -> Result:
        """The table and its cost."""

    @abstractmethod
    def _backlog_means(self, shares: Floats) -> Floats:
        """By class, given the shares of time."""

    def _process(
        self,
        links: tuple[Ints, Ints, Floats, Floats, Ints | None],
        heights: Ints | None,
        highest: int,
        orders: OrderTypes | None = None,
    ) -> DecisionProcess:
        """The problem on a set with these links and their rates, whose greatest stock is `highest`."""
        system, problem = self._system, self._problem
        memory = highest * _SWEEPS_PER_LEVEL
        if system.backorders:
            memory = _SWEEPS_PER_RELAXATION / (1 - self._load**0.5) ** 2
        return DecisionProcess(
            *links,
            arrival_rates=system.arrival_rates,
            shortage_costs=system.shortage_costs * (not system.backorders),
            charges=problem.charges_by_class,
            short=None,
            orders=orders,
            rationing=problem.rationing,
            discount=problem.discount,
            heights=heights,
            likely_sweeps=_LEAST_SWEEPS + memory,
        )

    def _with_charges(self, process: DecisionProcess, least_stock: Ints, floor: int) -> DecisionProcess:
        """For one class that waits for kits, and has a target. Waiting may then be free, so the floor must not be."""
        at_floor, cost = least_stock == floor, process.cost.copy()
        dropping = dropping_costs(self._problem, cost[at_floor], np.array([[-floor]]))
        cost[at_floor] += dropping @ process.arrival_rates
        return replace(process, cost=cost, short=least_stock <= 0)

    def _first_values(self, process: DecisionProcess, known: Floats, gain: float, anchor: int) -> ValueFunction:
        """Values to start from on a new set: those `known` from the last one, and guesses in place of NaN."""
        system, discount = self._system, self._problem.discount
        self._budget.spend(len(known) * self._budget.link_work)
        pace = float(system.arrival_rates.sum())
        slack = system.production_rates.min() - pace + discount if system.backorders else 0.0
        bellman_kernels.extend(known, process.up, process.down.ravel(), process.cost, gain, pace + discount, slack)
        return ValueFunction(process, known, anchor, self._budget)

    def _report(self) -> None:
        if self._progress:
            values, unit = self.values, self._problem.discount or 1
            detail = f"{len(values.v):,} states, cost {max(values.lower, 0) / unit:.7g} to {values.upper / unit:.7g}"
            self._progress(Progress("solving", detail))


def first_depth(system: System, discount: float, tolerance: float) -> int:
    """The backlog that the slowest facility alone would make too rare to matter; 0 with lost sales."""
    if not system.backorders:
        return 0
    rate, orders = system.bottleneck.capacity, system.classes[0].arrival_rate
    total = rate + orders + discount
    decay = 2 * orders / (total + math.sqrt(total**2 - 4 * rate * orders))  # of the time spent at each further level
    return math.ceil(BENT_LEVELS + math.log(_TAIL_SHARE * tolerance * (1 - decay) ** 2) / math.log(decay))


def deepened(floor: int) -> int:
    """The next floor, when this one is too shallow."""
    return int(_DEEPENING * floor) - _LEAST_DEEPENING
