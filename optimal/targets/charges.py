"""The least cost at which any policy meets the fill-rate targets, and the charges that they imply.

Let `u` be a policy's rate of units that are not served at once, by class, and `U` what the targets allow. At any
`charges >= 0`, a policy that meets them costs at least

    min over all policies of (cost + charges . u)  -  charges . U,

and the first term is an ordinary solve. By the duality of linear programs, the best such bound is the optimum over
randomised policies. Each solve gives a policy, and with it a plane that lies above the bound at all charges. Cutting
planes find the best charges on one set of states. They end when a mixture of those policies meets the targets at a
cost that is near enough to the bound, as a set that was grown for those charges gives it.
"""

from typing import NamedTuple

import numpy as np

from atolab import ConvergenceError, InputError, System
from atolab.arrays import TINY, Floats, Ints
from atolab.demand import dispersions
from atolab.targets import out_of_reach, tightest_part
from optimal.budget import Budget
from optimal.numerics.chain import occupancy
from optimal.one_component import typical_holding
from optimal.problem import mean_delays
from optimal.states.growth import Growth

TIED = 1e-9
"""The share by which rounding may lift the unserved units of a policy that meets its target exactly."""

_ROUGH = 1e-2  # the tolerance for a set that only has to show where the charges are heading
_SOLVE_SHARE = 0.2  # of the gap, for the error of each solve
_FINEST = 1e-11  # tolerance that rounding allows
_SHARE_ACCURACY, _ROUGH_ACCURACY = 1e-9, 1e-5  # of the least share of units that a target leaves unserved

# A step multiplies or divides each class's whole shortage cost by no more than a radius:
_FIRST_RADIUS, _LEAST_RADIUS, _MOST_RADIUS = 1.5, 1.05, 4.0
_FLAT_RADIUS = 1e3  # where a smaller step promises nothing
_REACH = 2.0  # the rise in that cost after which the set is grown again
_LEAST_PRICE = 0.05  # of the first guess, on top of that cost, so that a charge can reach 0 and leave it

_LEAST_GUESS = 1e-6  # of the dearest shortage: where stock is free, a target still competes with other classes for it
_STEP_WORK = 6e6  # of a step's linear programs
_HOPELESS = 10  # times the policy's own cost: more stock could never close a gap of that size
_TO_THE_LIMIT = 100  # the factor by which charges then rise, to see what is possible at any cost
_BOUNDLESS = 1e9  # times the first guess, at which charges are taken to rise without end
_INVOLVED = 0.01  # the share of all charges from which a class is named in a refusal


class Outcome(NamedTuple):
    """What a policy does on the present set."""

    cost: float  # without the charges
    unserved: Floats
    shares: Floats  # of time


class Plane(NamedTuple):
    """The best policy at some charges. Its decisions are those of the set's first, but for a few `entries`."""

    charges: Floats
    cost: float
    unserved: Floats
    shortage_rates: Floats
    entries: Ints
    values: Ints


class Unreachable(Exception):
    """No policy gives the classes of these names more than this share of their targets."""

    def refusal(self, system: System) -> InputError:
        names, share = self.args
        classes = [orders for orders in system.classes if orders.name in names]
        part = tightest_part(system, classes)
        limit = f"has a max_stock of {part.max_stock:,}" if part.max_stock else "has little capacity to spare"
        most = [share * (orders.target_fill_rate or 0) for orders in classes]
        return out_of_reach(
            classes, most, f"parts run short too often, above all component {part.name!r}, which {limit}"
        )


def allowed_rates(system: System) -> Floats:
    """By class, the units per unit time that need not be served at once."""
    return system.unit_rates * (1 - system.target_fill_rates)


def first_charges(system: System) -> Floats:
    """A guess: at the optimum, shortages cost about as much as the stock that would make them `e` times rarer."""
    targets, parts = system.target_fill_rates, system.parts
    served = system.unit_rates * (1 if system.backorders else np.where(targets > 0, targets, 1))
    loads = np.minimum(served @ parts / system.production_rates, 1 - (1 - targets.max()) / 2)
    weights = typical_holding(system) * (dispersions(system) + 1) / 2 / -np.log(loads)
    at_stake = system.unit_rates * (parts @ (weights / system.demand_rates))
    least = _LEAST_GUESS * (system.shortage_costs * mean_delays(system)).max()
    return np.maximum(at_stake / allowed_rates(system), least) * (targets > 0)


def starting_charges(system: System) -> Floats:
    """That guess, less what the shortage costs already charge."""
    return np.maximum(0.0, first_charges(system) - system.shortage_costs * mean_delays(system))


class ChargeSearch:
    """`growth` is a solve at the `starting_charges`. After `run`, `lower` is the bound at the `charges`, and within
    `gap` of the optimum, relative to it. `planes` are the policies found on the last set, and `mixture` their weights
    in the cheapest mixture that meets the targets."""

    def __init__(self, system: System, growth: Growth, gap: float, budget: Budget) -> None:
        self.growth, self._system, self._gap, self._budget = growth, system, gap, budget
        self.allowed, self._guess = allowed_rates(system), first_charges(system)
        self._targeted = system.target_fill_rates > 0
        self._stated = system.shortage_costs * mean_delays(system) + _LEAST_PRICE * self._guess
        self.lower, self.charges = 0.0, starting_charges(system)
        self.planes: list[Plane] = []
        self.mixture: Floats = np.zeros(0)
        self._shares: Floats | None = None  # under the last policy found
        self._radius, self._steps_left = _FIRST_RADIUS, 0
        self._within_reach = False  # whether some mixture has been seen to meet the targets

    @property
    def prices(self) -> Floats:
        """What a unit that is not served at once costs in all, roughly; never 0 for a class with a target."""
        return self.charges + self._stated

    def run(self, most_steps: int) -> bool:
        """Returns whether the gap was closed. `lower` holds in any case."""
        self._steps_left, self._within_reach, is_bound = most_steps, False, False
        self._grow_for(self.charges, _ROUGH)
        while True:
            cost = self._climb()
            if is_bound and cost is not None and cost - self.lower <= self._gap * self._scale():
                return True
            is_bound = cost is not None or self._steps_left <= 0
            self._grow_for(self._centre.charges, self._tolerance() if is_bound else _ROUGH)
            self._steps_left -= 1
            if is_bound and self._steps_left < 0:
                return False

    def shortage_rates(self) -> Floats:
        """Those of `Growth.shortage_rates`, for the mixture."""
        if len(self.mixture) < len(self.planes):
            return self._centre.shortage_rates
        return self.mixture @ [plane.shortage_rates for plane in self.planes]

    def add(self, charges: Floats) -> Plane:
        """Solve at these charges on the present set."""
        self.growth.converge(charges, self._tolerance())
        return self._record(charges)

    def decisions_of(self, plane: Plane) -> Ints:
        decisions = self._first_decisions.copy()
        decisions.ravel()[plane.entries] = plane.values
        return decisions

    def outcome(self, guess: Floats | None, rough: bool = False) -> Outcome:
        """Of the policy that the values now hold."""
        values, shares = self.growth.values, np.zeros(len(self.growth.values.v))
        reached = values.chain.reachable(self.growth.start_rows())
        source = self.growth.source()[reached]
        if guess is not None:
            guess = guess[reached] + _SHARE_ACCURACY * source
            guess /= guess.sum()
        accuracy = (_ROUGH_ACCURACY if rough else _SHARE_ACCURACY) * (1 - self._system.target_fill_rates.max())
        shares[reached] = occupancy(values.chain.subset(reached), source, 0.0, accuracy, self._budget, guess)
        self._budget.spend(len(shares) * self._budget.sweep_work)
        unserved = values.unserved(shares)
        return Outcome(float(shares @ values.process.cost + unserved @ values.process.shortage_costs), unserved, shares)

    def _grow_for(self, charges: Floats, tolerance: float) -> None:
        """Take the bound at these charges from a set that is wide enough for them."""
        growth, known = self.growth, self.growth.values.process.up
        growth.reprice(charges, tolerance)
        growth.run()
        if growth.values.process.up is not known or not self.planes:
            self.planes, self.mixture, self._shares = [], np.zeros(0), None
            self._first_decisions = growth.values.decisions()
        self.charges, self.lower = charges, max(0.0, growth.values.lower - float(charges @ self.allowed))
        self._centre = self._record(charges)
        if tolerance > self._tolerance():
            self.planes.pop()
            self._centre = self.add(charges)
        self._refuse_if_hopeless()

    def _record(self, charges: Floats) -> Plane:
        cost, unserved, shares = self.outcome(self._shares)
        decisions = self.growth.values.decisions().ravel()
        entries = np.flatnonzero(decisions != self._first_decisions.ravel())
        rates, self._shares = self.growth.shortage_rates_at(shares), shares
        self.planes.append(Plane(charges, cost, unserved, rates, entries, decisions[entries]))
        return self.planes[-1]

    def _bound_of(self, plane: Plane) -> float:
        return plane.cost + float(plane.charges @ (plane.unserved - self.allowed))

    def _scale(self) -> float:
        """The cost that the gap refers to. Where stock is free it may be 0, and out of reach the bound has no limit."""
        bound = self._bound_of(self._centre)
        cost = bound if self._within_reach else min(self._centre.cost, bound)
        return max(cost, self._gap * float(self._guess @ self.allowed), TINY)

    def _tolerance(self) -> float:
        """For a solve, whose own cost includes the charges."""
        whole = self._centre.cost + float(self._centre.charges @ self._centre.unserved)
        return max(_FINEST, _SOLVE_SHARE * self._gap * self._scale() / max(whole, self._scale()))

    def _climb(self) -> float | None:
        """Move the centre towards the best charges on the present set. Returns the cost of the mixture once the centre
        is near enough to it, or `None` if the charges outgrow the set or the steps run out."""
        while self._steps_left > 0 and (self._centre.charges + self._stated <= _REACH * self.prices).all():
            self._budget.spend(_STEP_WORK)
            reached, close = self._bound_of(self._centre), self._gap * self._scale() / 2
            if (cost := self._mix()) is not None and cost - max(reached, 0.0) <= close:
                return cost
            radius = self._radius
            while (step := self._best_within(radius))[1] - reached < close / 2 and radius < _FLAT_RADIUS:
                radius *= radius
            plane, self._steps_left = self.add(step[0]), self._steps_left - 1
            gain = self._bound_of(plane) - reached
            self._radius = self._radius ** (2 if gain > (step[1] - reached) / 2 else 1 if gain > 0 else 0.5)
            self._radius = min(max(self._radius, _LEAST_RADIUS), _MOST_RADIUS)
            if gain > 0 or (cost is None and gain > -close):
                self._centre = plane
        return None

    def _planes_scaled(self) -> tuple[Floats, Floats]:
        """Each policy's cost as a share of the scale, and by how much of each allowance it misses the targets."""
        costs = np.array([plane.cost for plane in self.planes]) / self._scale()
        misses = np.array([plane.unserved for plane in self.planes]) / self.allowed - 1 - TIED
        return costs, misses[:, self._targeted]

    def _mix(self) -> float | None:
        """Find the `mixture`. Returns its cost, or `None` if there is none."""
        from scipy.optimize import linprog

        costs, misses = self._planes_scaled()
        found = linprog(costs, misses.T, np.zeros(misses.shape[1]), np.ones((1, len(costs))), [1.0])
        self.mixture = found.x if found.success else np.zeros(0)
        self._within_reach |= found.success
        return float(found.x @ [plane.cost for plane in self.planes]) if found.success else None

    def _best_within(self, radius: float) -> tuple[Floats, float]:
        """The charges within this radius of the centre's at which the planes allow the greatest bound, and that."""
        from scipy.optimize import linprog

        (costs, misses), targeted = self._planes_scaled(), self._targeted
        units, prices = self.allowed / self._scale(), self._centre.charges + self._stated
        ends = (np.outer(prices, [1 / radius, radius]) - self._stated[:, None]).clip(0) * units[:, None]
        objective, limits = np.append(np.zeros(targeted.sum()), -1.0), np.column_stack([-misses, np.ones(len(costs))])
        found = linprog(objective, limits, costs, bounds=[*ends[targeted], (None, None)])
        if not found.success:
            raise ConvergenceError(f"the search for the targets' implied costs failed: {found.message}")
        charges = np.zeros(len(prices))
        charges[targeted] = np.maximum(found.x[:-1], 0.0) / units[targeted]
        return charges, -found.fun * self._scale()

    def _refuse_if_hopeless(self) -> None:
        if self._within_reach:  # although the policy at the best charges may make nothing, and cost nothing
            return
        system, charges = self._system, self.charges
        all_lost = 0.0 if system.backorders else float(system.unit_rates @ system.shortage_costs)
        if self.lower <= _HOPELESS * (self._centre.cost + all_lost) and (charges <= _BOUNDLESS * self._guess).all():
            return
        self.growth.reprice(_TO_THE_LIMIT * charges, _ROUGH)
        self.growth.run()
        self.growth.converge(_TO_THE_LIMIT * charges, self._gap * _ROUGH)
        asked = charges * (system.unit_rates - self.allowed)
        share = charges @ (system.unit_rates - self.outcome(None).unserved) / asked.sum()
        if share < 1 or (charges > _BOUNDLESS * self._guess).any():
            involved = np.flatnonzero(asked >= _INVOLVED * asked.max())
            raise Unreachable({system.class_names[i] for i in involved}, min(float(share), 1.0))
        self.planes = []  # it was within reach after all
        self._grow_for(_TO_THE_LIMIT * charges, _ROUGH)
