"""The Markov chain that a policy makes of a set of states, and the share of time that it spends in each."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atolab import ConvergenceError
from atolab.arrays import TINY, Bools, Floats, Ints
from optimal.budget import Budget
from optimal.numerics import band_kernels, chain_kernels
from optimal.numerics.anderson import Anderson

_NEVER = 1e-40  # a stopping rate, relative to the arrival rate, that stands for the long run
_WORK_PER_CALL = 10**9  # of a factoring: short calls let Ctrl-C through
_USUAL_STEPS = 60  # that iterating for the shares of time takes
_MOST_STEPS = 200_000
_ROUNDING = 2e-15  # of the probability that one step moves
_DEAR = 10  # times the mean cost rate: the states that `SHARE_ACCURACY` allows for; the rest of it is for slow modes
_LEAST_COST = 1e-20  # of the mean over the states; it stands in for a cost rate of 0

SHARE_ACCURACY = 1e-5
"""How much more accurate than a cost its shares of time must be: slow modes and dear states magnify their error."""

CostRates = Callable[[], Floats]
"""Gives the cost rate in each state; a direct solve never asks."""


@dataclass(frozen=True)
class Chain:
    """States in an order in which production leads to later rows and orders to earlier ones. A link of -1 leaves
    the chain."""

    moves: Ints  # (states, links), int32: the row after a completion; a resting facility links to its own row
    down: Ints  # (states, types), int32: the row after a served order; one column does for all orders that are kits
    served: Floats  # (states, types): the rate of those orders
    production_rates: Floats
    arrival_rate: float
    which_rate: Ints | None  # (states, links), int16: each link's place in `production_rates`, if not its column
    heights: Ints | None = None  # (states,): the summed net stock, where a long backlog may make that the better order

    @cached_property
    def layout(self) -> tuple[tuple[int, int], Ints | None]:
        """How many rows a transition goes back and forward at most, and in which other order of rows, if any."""
        plain = chain_kernels.bandwidths(self.moves, self.down)
        if self.heights is None:
            return plain, None
        order = np.argsort(self.heights, kind="stable")
        diagonal = chain_kernels.bandwidths(*chain_kernels.reordered(self.moves, self.down, order))
        return (diagonal, order) if math.prod(diagonal) < math.prod(plain) else (plain, None)

    def sweeps_per_factoring(self, budget: Budget) -> float:
        """How many sweeps take as long as one factoring; infinite if the factors do not fit in memory."""
        back, forward = self.layout[0]
        if not budget.holds(len(self.down), extra=8 * len(self.down) * (back + forward + 1)):
            return np.inf
        return sweeps_to_factor(back, forward, budget)

    def reachable(self, rows: Ints) -> Bools:
        """The states that can follow from these rows."""
        seen = np.zeros(len(self.down), bool)
        seen[rows] = True
        chain_kernels.reachable(self.moves, self.down, self.served, seen)
        return seen

    def subset(self, kept: Bools) -> "Chain":
        """The chain on some of its states, which it never leaves."""
        rank = np.append(kept.cumsum(dtype=np.int32) - 1, np.int32(-1))
        which_rate, heights = (None if array is None else array[kept] for array in (self.which_rate, self.heights))
        links = rank[self.moves[kept]], rank[self.down[kept]], self.served[kept]
        return Chain(*links, self.production_rates, self.arrival_rate, which_rate, heights)

    def can_reach(self, rows: np.ndarray) -> Bools:
        """The states from which one of these rows can follow."""
        marked = np.zeros(len(self.down), bool)
        marked[rows] = True
        chain_kernels.can_reach(self.moves, self.down, self.served, marked)
        return marked

    def leak_rates(self) -> Floats:
        """The rate at which each state leaves the chain."""
        rates = np.where(self.down < 0, self.served, 0.0).sum(axis=1)
        for k in range(self.moves.shape[1]):
            leaving = self.moves[:, k] < 0
            rates[leaving] += self.production_rates[k if self.which_rate is None else self.which_rate[leaving, k]]
        return rates

    def has_trap(self) -> bool:
        """Whether there is a state from which the chain can never be left."""
        return not self.can_reach(self.leak_rates() > 0).all()


def sweeps_to_factor(back: float, forward: float, budget: Budget) -> float:
    """How many sweeps take as long as factoring a band that reaches so many rows back and forward."""
    return (back + 8) * (forward + 24) / 4 / budget.sweep_work  # fitted to timings; a step does four entries


class Factors:
    """A direct solver for a chain that stops at the rate `stop`."""

    def __init__(self, chain: Chain, stop: float, budget: Budget) -> None:
        ((back, forward), order), n = chain.layout, len(chain.down)
        self._order = slice(None) if order is None else order
        links = (chain.moves, chain.down) if order is None else chain_kernels.reordered(chain.moves, chain.down, order)
        which_rate = None if chain.which_rate is None else chain.which_rate[self._order]
        arrays = (*links, chain.served[self._order], chain.production_rates, which_rate)
        budget.spend(n * budget.sweep_work * chain.sweeps_per_factoring(budget))
        self._arrays = (np.empty((n, back + forward + 1 + band_kernels.SPARE)), back, np.empty(n, np.int64))
        leaving, rows = np.empty(n), max(1, _WORK_PER_CALL // (back * forward + 100))
        for begin in range(0, n, rows):
            band_kernels.factor(*arrays, stop, *self._arrays, leaving, begin, min(begin + rows, n))

    def totals(self, rates: Floats) -> Floats:
        """The expected total of `rates` until the chain stops, by starting state."""
        return self._solved(band_kernels.solve, rates)

    def times(self, source: Floats) -> Floats:
        """The expected time in each state until the chain stops, from the distribution `source`."""
        return self._solved(band_kernels.solve_transposed, source)

    def _solved(self, solve: Callable[..., None], given: Floats) -> Floats:
        ordered, result = given[self._order].copy(), np.empty(len(given))
        solve(*self._arrays, ordered)
        result[self._order] = ordered
        return result


def occupancy(
    chain: Chain,
    source: Floats,
    discount: float,
    accuracy: float,
    budget: Budget,
    guess: Floats | None = None,
    costs: CostRates | None = None,
) -> Floats:
    """The long-run, or discounted, share of time in each state, from the distribution `source`.

    What leaves the chain starts again from `source`. Narrow chains are solved directly. Others iterate until one
    step moves less than `accuracy` of the probability, or until the direct solve would have been cheaper. Where the
    shares are to give a cost, what moves counts by the `costs` too: under a shortage cost of a million,
    the states that decide it are rarer than the error of the others.
    """
    break_even = chain.sweeps_per_factoring(budget)
    times = None
    if break_even > _USUAL_STEPS:
        rates = costs() if costs else None
        times = _power_iteration(chain, source, discount, accuracy, budget, guess, rates, break_even)
    if times is None:
        times = Factors(chain, discount or _NEVER * chain.arrival_rate, budget).times(source)
    return times / times.sum()


def _power_iteration(
    chain: Chain,
    source: Floats,
    discount: float,
    accuracy: float,
    budget: Budget,
    guess: Floats | None,
    costs: Floats | None,
    most: float,
) -> Floats | None:
    """The time in each state, but for a factor; `None` if that takes more than the `most` steps."""
    n, rates, arrivals = len(source), chain.production_rates, chain.arrival_rate
    # A facility or class that is much slower than the arrivals moves little per step, converged or not.
    slowest = min(arrivals, rates.min(), chain.served.min(initial=np.inf, where=chain.served > 0))
    target = max(accuracy * slowest / arrivals, _ROUNDING)
    entering, times, after = (source if guess is None else guess).copy(), np.empty(n), np.empty(n)
    links = (chain.moves, chain.down, chain.served, rates, chain.which_rate)
    anderson, steps = Anderson(n), 0
    dearness = 1.0  # by which the error in cost exceeded that in probability, when last looked at
    while steps < most:
        chain_kernels.flow(entering, *links, arrivals, discount, source, times, after)
        budget.spend(n * budget.sweep_work)
        after /= after.sum()  # mixing in single precision does not keep the total
        moved = np.abs(after - entering)
        error = float(moved.sum())
        if error <= max(target / dearness, _ROUNDING):
            np.maximum(times, 0.0, out=times)
            in_cost = 0.0 if costs is None else _error_in_cost(moved, times, costs) / _DEAR
            if in_cost <= target:
                return times
            dearness = in_cost / error
        anderson.advance(entering, after, error)
        steps += 1
        if steps > _MOST_STEPS:
            raise ConvergenceError("the policy's distribution of stock did not converge: its chain mixes too slowly")
    return None


def _error_in_cost(moved: Floats, times: Floats, costs: Floats) -> float:
    """The share of the cost rate that hangs on the probability that a step has `moved`.

    The way to a rare, dear state leads through states that are less rare and cost nothing themselves. So states go into
    bands, by the power of 2 in their share of time, and each band answers for the cost of all those as rare or rarer.
    """
    shares = times / times.sum()
    bands = np.frexp(np.maximum(shares, TINY))[1]
    bands -= bands.min()
    at_most = shares + moved
    rarer, their_cost = np.bincount(bands, at_most).cumsum(), np.bincount(bands, at_most * costs).cumsum()
    cost = their_cost[-1] + _LEAST_COST * costs.mean()
    return float(np.bincount(bands, moved) @ (their_cost / np.maximum(rarer, TINY)) / cost) if cost else 0.0
