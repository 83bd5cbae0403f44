"""The optimality equation on one state set.

For any relative values `v`, the least and the greatest residual bound the optimal average cost on the set; with a
discount rate `alpha` and `v(start) = 0`, they bound `alpha` times the optimal cost from `start`. The greedy policy
costs no more than the upper bound. Two methods close the gap: policy iteration with a banded solve, and value
iteration from arrival to arrival with Anderson mixing.
"""

from collections.abc import Callable

import numpy as np

from atolab import ConvergenceError, System
from atolab.arrays import Floats
from optimal.budget import Budget
from optimal.numerics import bellman_kernels
from optimal.numerics.anderson import Anderson
from optimal.numerics.chain import Chain, Factors, occupancy
from optimal.states.sets import Space

_TIE = 1e-11  # relative to the cost rate
_TRAPPED = 1e7  # slow events, beyond which a policy is taken to be stuck in a closed class
_STIFF = 30  # the ratio of rates beyond which they magnify rounding errors too much
_FAR = 1e-3  # a relative gap beyond which the rounding errors of a sweep do no harm
_FACTORINGS = 4  # that policy iteration usually needs
_PATIENCE = 300  # factorings that may pass without a tighter gap, unless rounding is the likely cause


class Values:
    """Relative values `v` on a space, with the bounds `lower` and `upper` and the decisions that they imply."""

    def __init__(
        self, system: System, space: Space, v: Floats, anchor: int, ration: bool, discount: float, budget: Budget
    ) -> None:
        n, rates, arrivals = len(v), system.production_rates, system.arrival_rates
        self.space, self.v, self._anchor, self._discount, self._budget = space, v - v[anchor], anchor, discount, budget
        self._equation = (space.up, space.down, space.cost, rates, arrivals, system.shortage_costs, ration, discount)
        self._pace = float(arrivals.sum()) + discount
        self._slowest = min(self._pace, rates.min())
        self._least_scale = 1e-6 * float(space.cost.min(initial=np.inf, where=space.cost > 0))
        if np.isinf(self._least_scale):
            self._least_scale = 1e-6 * float((arrivals * system.shortage_costs).sum()) or 1.0
        self.residual, self.serve = np.empty(n), np.empty((n, len(arrivals)), bool)
        moves = space.up.copy()
        heights = space.members.states().sum(axis=1) if system.backorders else None
        self.chain = Chain(moves, space.down, np.empty(n), rates, float(arrivals.sum()), heights)
        # All links are open at this point, so the bandwidth that the chain remembers holds for every policy.
        self._sweeps_per_factoring = self.chain.sweeps_per_factoring(budget)
        self.lower, self.upper = -np.inf, np.inf
        self._factors: Factors | None = None
        self._fine = np.zeros(n)
        load = arrivals.sum() / rates.min()
        self._likely_sweeps = 20 + (
            5 / (1 - load**0.5) ** 2 if system.backorders else int(space.members.extremes[1].max()) * 4
        )

    @property
    def scale(self) -> float:
        """The cost rate that tolerances refer to."""
        return max(self.lower, self._least_scale)

    def meets(self, tolerance: float) -> bool:
        return self.upper - self.lower <= tolerance * self.scale

    def converge(self, tolerance: float, rough: bool, report: Callable[[], None]) -> None:
        """Bring the bounds within `tolerance`. Sweeps go on only for as long as policy iteration would have taken.

        For a `rough` answer, policy iteration may stop once the policy's own cost, the upper bound, has settled.
        """
        worth = _FACTORINGS * self._sweeps_per_factoring
        if self._factors is None and self._iterate(tolerance, worth if worth > self._likely_sweeps else 3, report):
            return
        best, stalled, uppers = np.inf, 0, []
        while not self._improve(tolerance):
            uppers.append(self.upper)
            if rough and len(uppers) > 2 and 0.9 * uppers[-2] < self.upper <= 1.001 * min(uppers):
                return
            gap = self.upper - self.lower
            best, stalled = min(best, gap), 0 if gap < 0.9 * best else stalled + 1
            if stalled > (_PATIENCE if gap > 1e-5 * self.scale else 5):
                raise self._stalled(tolerance)
            report()
            self._factors = None  # frees the old ones first
            # A slight stopping rate keeps the step defined when the policy has several closed classes.
            stop = self._discount + 1e-10 * self._slowest
            self._factors = Factors(self.chain, stop, self._budget)
            gain = self.residual[self._anchor]
            if self.chain.production_rates.sum() > _STIFF * self._slowest:
                # Without its exact mean, the residual's total stays small enough for rounding to spare its differences.
                gain = stop * self._factors.totals(self.residual)[self._anchor]
            step = self._factors.totals(self.residual - gain)
            gain += stop * step[self._anchor]
            self._take(step, gap)
            if gap > _FAR * self.scale:
                self._look_ahead(gain)

    def _look_ahead(self, gain: float) -> None:
        """Two sweeps carry each better decision to the states around it, which saves whole factorings."""
        image = np.empty(len(self.v))
        for _ in range(2):
            self._sweep(gain, image)
            np.subtract(image, image[self._anchor], out=self.v)

    def _sweep(self, gain: float, image: Floats) -> tuple[float, float]:
        changes = bellman_kernels.sweep(self.v, *self._equation, gain, image)
        self._budget.spend(len(image) * self._budget.sweep_work)
        return changes

    def _take(self, step: Floats, gap: float) -> None:
        """Add a step of policy iteration to the values, without rounding it."""
        step -= step[self._anchor]
        duration = np.abs(step).max() * self._slowest / gap
        if duration > _TRAPPED:  # such values would swamp all others; a fraction of them is enough to leave the trap
            step *= 1e-4 * _TRAPPED / duration
        step += self._fine
        rounded = self.v + step
        self.v, self._fine = rounded, step - (rounded - self.v)

    def occupancy(self, source: Floats, discount: float, accuracy: float, guess: Floats | None) -> Floats:
        """The share of time in each state under the policy. Factors at hand serve: their policy is all but the same."""
        if self._factors is None or discount != self._discount:
            return occupancy(self.chain, source, discount, accuracy, self._budget, guess)
        times = self._factors.times(source)
        return times / times.sum()

    def _improve(self, tolerance: float) -> bool:
        self._budget.spend(len(self.v) * self._budget.sweep_work)
        outputs = (self.residual, self.chain.moves, self.serve, self.chain.served)
        self.lower, self.upper = bellman_kernels.improve(
            self.v, *self._equation, self._fine, _TIE * self.scale, *outputs
        )
        return self.meets(tolerance)

    def _iterate(self, tolerance: float, most: float, report: Callable[[], None]) -> bool:
        v, image, gain, steps = self.v, np.empty(len(self.v)), 0.0, 0
        anderson, trigger = None, tolerance
        best, since = np.inf, 0
        while steps < most:
            low, high = self._sweep(gain, image)
            self.lower, self.upper = gain + low * self._pace, gain + high * self._pace
            offset, gap = image[self._anchor], self.upper - self.lower
            gain += offset * self._pace
            steps += 1
            if gap <= trigger * self.scale:
                np.subtract(image, offset, out=v)
                if self._improve(tolerance):
                    return True
                anderson, trigger = None, trigger / 2
                continue
            best, since = (gap, steps) if gap < 0.9 * best else (best, since)
            if steps > 20_000 + 2 * since:
                raise self._stalled(tolerance)
            anderson = anderson or Anderson(len(v), gap / self._pace)
            anderson.advance(v, image, gap, offset)
            report()
        return False

    def _stalled(self, tolerance: float) -> ConvergenceError:
        return ConvergenceError(
            f"the bounds on the cost rate stopped at {self.lower:.10g} and {self.upper:.10g}, short of the tolerance "
            f"{tolerance:g}; ask for a looser one"
        )
