"""Policy iteration and value iteration for the optimality equation on one finite set of states.

`optimal.solver` states the equation, the stopping rule and the guarantee.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from atolab import ConvergenceError
from atolab.arrays import Bools, Floats, Ints
from optimal.budget import Budget
from optimal.numerics import bellman_kernels
from optimal.numerics.anderson import Anderson
from optimal.numerics.bellman_kernels import OrderTypes
from optimal.numerics.chain import Chain, Factors, occupancy

# Relative to the cost rate:
_TIE = 1e-11  # a smaller saving is rounding noise, and would make the policy depend on the units
_FAR = 1e-3  # a gap between the bounds beyond which the rounding errors of a sweep do no harm
_ROUNDING = 1e-5  # a gap below which a stall is most likely due to rounding
_LEAST_SCALE = 1e-6  # of the cheapest state that costs anything; it stands in for an optimal cost of 0

_PROGRESS = 0.9  # a gap or a cost must fall to this share of its best to count as falling
_FLAT = 1.001  # a cost this close to its best has not risen

_TRIAL_SWEEPS = 3  # tried before policy iteration, since good starting values may need no more
_USUAL_FACTORINGS = 4  # that policy iteration needs
_STALLED_FACTORINGS = 300  # that may pass without progress: a threshold can move one level at a time
_STALLED_BY_ROUNDING = 5  # the same, where more of them will not help
_STALLED_SWEEPS = 20_000  # that may pass without progress, on top of twice those that made some
_LOOK_AHEAD_SWEEPS = 2

_SLIGHT_STOP = 1e-10  # of the slowest rate; it keeps a step defined when the policy has several closed classes
_STIFF = 30  # the ratio of rates beyond which they magnify rounding errors too much
_TRAPPED = 1e7  # slow events, beyond which a policy is taken to be stuck in a closed class
_ESCAPE = 1e3  # slow events' worth of a trap's cost: enough for the next policy to leave it


@dataclass(frozen=True)
class DecisionProcess:
    """States in an order in which production leads to later rows and orders to earlier ones."""

    up: Ints  # (states, links), int32: the row after a completion, or its own where the set ends
    down: Ints  # (states, products), int32: the row after a unit of product is served, or -1 if none can be
    cost: Floats  # (states,): the rate of holding and backorder cost
    production_rates: Floats
    which_rate: Ints | None  # as in a `Chain`
    arrival_rates: Floats
    shortage_costs: Floats  # of a unit that is lost; 0 with backorders
    charges: Floats  # by class, on top of that: for each unit that is not served at once
    short: Bools | None  # (states,): whether a new order has to wait, where one class waits for kits at a charge
    orders: OrderTypes | None  # if they are not kits
    rationing: bool  # whether an order that could be served may be turned away
    discount: float  # 0 for the long-run average
    heights: Ints | None  # as in a `Chain`
    likely_sweeps: float  # a guess at how many sweeps value iteration needs


class ValueFunction:
    """Relative values `v`, which are 0 in the row `anchor`, and what they imply.

    After `converge`, `lower` and `upper` are the extremes of the `residual`, and the greedy policy is in `chain`
    and `serve`, which holds lots where orders are not kits.
    """

    _factors: Factors | None

    def __init__(self, process: DecisionProcess, v: Floats, anchor: int, budget: Budget) -> None:
        self.process, self._anchor, self._budget = process, anchor, budget
        self.v, self.residual = v - v[anchor], np.empty(len(v))
        self._low_digits = np.zeros(len(v))  # what rounding took from `v`
        self._rows = np.arange(len(v), dtype=np.int32)[:, None]
        self.chain = self._first_chain()
        # All links are open at this point, so the bandwidth that the chain remembers holds for every policy.
        self._sweeps_per_factoring = self.chain.sweeps_per_factoring(budget)
        self._pace = self.chain.arrival_rate + process.discount
        self._slowest = min(self._pace, process.production_rates.min())
        self._least_scale = _LEAST_SCALE * float(process.cost.min(initial=np.inf, where=process.cost > 0))
        if np.isinf(self._least_scale):
            losing_all = process.arrival_rates @ (process.shortage_costs + process.charges)
            self._least_scale = _LEAST_SCALE * float(losing_all) or 1.0
        self._start()

    @property
    def scale(self) -> float:
        """The cost rate that tolerances refer to."""
        return max(self.lower, self._least_scale)

    def meets(self, tolerance: float) -> bool:
        """The stopping rule."""
        return self.upper - self.lower <= tolerance * self.scale

    def converge(self, tolerance: float, rough: bool, report: Callable[[], None]) -> None:
        """Bring the bounds within `tolerance`. Value iteration gets as long as policy iteration would have taken.

        For a `rough` answer, policy iteration may stop once the policy's own cost, the upper bound, stops falling.
        """
        if self._factors is None:
            break_even = _USUAL_FACTORINGS * self._sweeps_per_factoring
            most_sweeps = break_even if break_even > self.process.likely_sweeps else _TRIAL_SWEEPS
            if self._value_iteration(tolerance, most_sweeps, report):
                return
        self._policy_iteration(tolerance, rough, report)

    def occupancy(self, source: Floats, discount: float, accuracy: float, guess: Floats | None) -> Floats:
        """The share of time in each state under the policy. Factors at hand serve: their policy is all but the same."""
        if self._factors is None or discount != self.process.discount:
            return occupancy(self.chain, source, discount, accuracy, self._budget, guess)
        times = self._factors.times(source)
        return times / times.sum()

    def reprice(self, charges: Floats, cost: Floats | None = None) -> None:
        """Go on from the present values, at other charges, and with other cost rates if they are given."""
        self.process = replace(self.process, charges=charges, cost=self.process.cost if cost is None else cost)
        self._start()

    def decisions(self) -> Ints:
        """The policy, a row per state: a 1 for each link whose facilities run, and then `serve`."""
        return np.hstack([self.chain.moves != self._rows, self.serve], dtype=np.int32)

    def follow(self, decisions: Ints) -> None:
        """Put another policy in place of the greedy one."""
        process, links, self._factors = self.process, self.process.up.shape[1], None
        self.chain.moves[:] = np.where(decisions[:, :links], process.up, self._rows)
        self.serve[:] = decisions[:, links:]
        if process.orders is None:
            self.chain.served[:, 0] = self.serve @ process.arrival_rates
        else:
            self.unserved(np.zeros(len(self.v)))

    def alternatives(self) -> list[Ints]:
        """Tables with, for each of the `decisions`, another that the state allows; or the same, if there is none."""
        process, other, links = self.process, self.decisions(), self.process.up.shape[1]
        other[:, :links] ^= process.up != self._rows
        if not process.rationing:
            return [other]
        down = process.down if process.orders is None else process.down[:, process.orders.columns]
        other[:, links:] = (self.serve == 0) & (down >= 0)
        if process.orders is None or process.orders.sizes.max() == 1:
            return [other]
        in_pairs, has_two = self.decisions(), (down >= 0) & (np.take_along_axis(down, down, axis=0) >= 0)
        in_pairs[:, links:][has_two & (process.orders.sizes[process.orders.first_types[1:] - 1] > 1)] = 2
        return [other, in_pairs]

    def weights(self, shares: Floats) -> Floats:
        """Roughly how often each of the `decisions` is taken, given the shares of time."""
        return np.broadcast_to(shares[:, None], (len(shares), self.process.up.shape[1] + self.serve.shape[1]))

    def unserved(self, shares: Floats) -> Floats:
        """By class, the units per unit time that the policy does not serve at once, given its shares of time."""
        process, chain = self.process, self.chain
        if process.orders is None:
            return process.arrival_rates * (shares @ (~self.serve if process.short is None else process.short))
        rates = np.zeros(len(process.charges))
        bellman_kernels.follow_lots(self.serve, process.down, process.orders, shares, chain.down, chain.served, rates)
        return rates

    def _first_chain(self) -> Chain:
        """With every link open."""
        process, n, orders = self.process, len(self.v), self.process.orders
        types = 1 if orders is None else len(orders.sizes)
        self.serve: np.ndarray = np.empty((n, len(process.arrival_rates)), bool if orders is None else np.int32)
        self.chain = Chain(
            process.up.copy(),
            process.down if orders is None else np.empty((n, types), np.int32),
            np.empty((n, types)),
            process.production_rates,
            float(process.arrival_rates.sum()),
            process.which_rate,
            process.heights,
        )
        self._route_orders(False, 0.0)
        return self.chain

    def _start(self) -> None:
        self.lower, self.upper, self._factors = -np.inf, np.inf, None
        process, arrivals = self.process, self.process.arrival_rates
        cost = process.cost if process.short is None else process.cost + process.short * (arrivals @ process.charges)
        self._equation = (
            *(process.up, process.down, cost, process.production_rates, process.which_rate),
            *(arrivals, process.shortage_costs + process.charges, process.orders, process.rationing, process.discount),
        )

    def _value_iteration(self, tolerance: float, most_sweeps: float, report: Callable[[], None]) -> bool:
        """Relative value iteration with Anderson acceleration. Returns whether it met the tolerance."""
        image, gain, anderson = np.empty(len(self.v)), 0.0, None
        target, best_gap, best_sweep, sweeps = tolerance, np.inf, 0, 0
        while sweeps < most_sweeps:
            least_change, most_change = self._sweep(gain, image)
            self.lower, self.upper = gain + least_change * self._pace, gain + most_change * self._pace
            offset, gap = image[self._anchor], self.upper - self.lower
            gain += offset * self._pace
            sweeps += 1
            if gap <= target * self.scale:
                np.subtract(image, offset, out=self.v)
                if self._improve_policy(tolerance):
                    return True
                anderson, target = None, target / 2  # the residual's own bounds were a little wider
                continue
            if gap < _PROGRESS * best_gap:
                best_gap, best_sweep = gap, sweeps
            if sweeps > _STALLED_SWEEPS + 2 * best_sweep:
                raise self._stalled(tolerance)
            anderson = anderson or Anderson(len(self.v), gap / self._pace)
            anderson.advance(self.v, image, gap, offset)
            report()
        return False

    def _policy_iteration(self, tolerance: float, rough: bool, report: Callable[[], None]) -> None:
        """Howard's policy iteration."""
        best_gap, stalled, costs = np.inf, 0, []
        while not self._improve_policy(tolerance):
            costs.append(self.upper)
            if rough and len(costs) > 2 and _PROGRESS * costs[-2] < self.upper <= _FLAT * min(costs):
                return
            gap = self.upper - self.lower
            stalled = 0 if gap < _PROGRESS * best_gap else stalled + 1
            best_gap = min(best_gap, gap)
            if stalled > (_STALLED_FACTORINGS if gap > _ROUNDING * self.scale else _STALLED_BY_ROUNDING):
                raise self._stalled(tolerance)
            report()
            gain = self._evaluate_policy(gap)
            if gap > _FAR * self.scale:
                self._look_ahead(gain)

    def _improve_policy(self, tolerance: float) -> bool:
        """Find the greedy policy, the residual and the bounds. Returns whether they meet the tolerance."""
        self._budget.spend(len(self.v) * self._budget.sweep_work)
        self.lower, self.upper = self._greedy(_TIE * self.scale)
        return self.meets(tolerance)

    def _greedy(self, tie: float) -> tuple[float, float]:
        outputs = self.residual, self.chain.moves, self.serve, self.chain.served
        bounds = bellman_kernels.improve(self.v, *self._equation, self._low_digits, tie, *outputs)
        self._route_orders(self.process.rationing, tie)
        return bounds

    def _route_orders(self, rationing: bool, tie: float) -> None:
        process, chain = self.process, self.chain
        if process.orders is not None:
            classes = process.arrival_rates, process.shortage_costs + process.charges, process.orders
            bellman_kernels.route_orders(
                self.v, self._low_digits, process.down, *classes, rationing, tie, self.serve, chain.down, chain.served
            )

    def _evaluate_policy(self, gap: float) -> float:
        """Make `v` the values of the greedy policy, by one linear solve for their change. Returns its cost rate."""
        self._factors = None  # frees the old ones first
        stop = self.process.discount + _SLIGHT_STOP * self._slowest
        self._factors = Factors(self.chain, stop, self._budget)
        gain = self.residual[self._anchor]
        if self.chain.production_rates.sum() > _STIFF * self._slowest:
            # Without its exact mean, the residual's total stays small enough for rounding to spare its differences.
            gain = stop * self._factors.totals(self.residual)[self._anchor]
        change = self._factors.totals(self.residual - gain)
        gain += stop * change[self._anchor]
        change -= change[self._anchor]
        duration = np.abs(change).max() * self._slowest / gap
        if duration > _TRAPPED:  # such values would swamp all others
            change *= _ESCAPE / duration
        change += self._low_digits
        rounded = self.v + change
        self.v, self._low_digits = rounded, change - (rounded - self.v)
        return gain

    def _look_ahead(self, gain: float) -> None:
        """A few sweeps carry each better decision to the states around it, which saves whole factorings."""
        image = np.empty(len(self.v))
        for _ in range(_LOOK_AHEAD_SWEEPS):
            self._sweep(gain, image)
            np.subtract(image, image[self._anchor], out=self.v)

    def _sweep(self, gain: float, image: Floats) -> tuple[float, float]:
        self._budget.spend(len(image) * self._budget.sweep_work)
        return self._changes(gain, image)

    def _changes(self, gain: float, image: Floats) -> tuple[float, float]:
        return bellman_kernels.sweep(self.v, *self._equation, gain, image)

    def _stalled(self, tolerance: float) -> ConvergenceError:
        return ConvergenceError(
            f"the bounds on the cost rate stopped at {self.lower:.10g} and {self.upper:.10g}, short of the tolerance "
            f"{tolerance:g}; ask for a looser one"
        )
