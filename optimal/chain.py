"""The Markov chain that a policy makes of a set of states, and the share of time that it spends in each."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from atolab import ConvergenceError
from atolab.arrays import Bools, Floats, Ints
from optimal.anderson import Anderson
from optimal.budget import Budget
from optimal.kernels import band, chains

_NEVER = 1e-40  # a stopping rate, relative to the arrival rate, that stands for the long run


@dataclass(frozen=True)
class Chain:
    """States in an order in which production leads to later rows and orders to earlier ones. A link of -1 leaves
    the chain."""

    moves: Ints  # (states, components), int32: the row after a completion; a resting facility links to its own row
    down: Ints  # (states,), int32: the row after a served order
    served: Floats  # (states,): the rate of the orders that are served
    production_rates: Floats
    arrival_rate: float

    @cached_property
    def bandwidths(self) -> tuple[int, int]:
        return chains.bandwidths(self.moves, self.down)

    def sweeps_per_factoring(self, budget: Budget) -> float:
        """How many sweeps take as long as one factoring; infinite if the factors do not fit in memory."""
        back, forward = self.bandwidths
        if not budget.holds(len(self.down), extra=8 * len(self.down) * (back + forward + 1)):
            return np.inf
        return (back + 8) * (forward + 24) / 4 / budget.sweep_work

    def reachable(self, rows: Ints) -> Bools:
        """The states that can follow from these rows."""
        seen = np.zeros(len(self.down), bool)
        seen[rows] = True
        chains.reachable(self.moves, self.down, self.served, seen)
        return seen

    def leak_rates(self) -> Floats:
        """The rate at which each state leaves the chain."""
        rates = np.where(self.down < 0, self.served, 0.0)
        for k, rate in enumerate(self.production_rates):
            rates[self.moves[:, k] < 0] += rate
        return rates

    def has_trap(self) -> bool:
        """Whether there is a state from which the chain can never be left."""
        marked = self.leak_rates() > 0
        chains.can_reach(self.moves, self.down, self.served, marked)
        return not marked.all()


class Factors:
    """A direct solver for a chain that stops at the rate `stop`."""

    def __init__(self, chain: Chain, stop: float, budget: Budget) -> None:
        (back, forward), n = chain.bandwidths, len(chain.down)
        budget.spend(n * budget.sweep_work * chain.sweeps_per_factoring(budget))
        self._arrays = (np.empty((n, back + forward + 1 + band.SPARE)), back, np.empty(n, np.int64))
        leaving, rows = np.empty(n), max(1, 10**9 // (back * forward + 100))  # short calls let Ctrl-C through
        for begin in range(0, n, rows):
            arrays = (chain.moves, chain.down, chain.served, chain.production_rates)
            band.factor(*arrays, stop, *self._arrays, leaving, begin, min(begin + rows, n))

    def totals(self, rates: Floats) -> Floats:
        """The expected total of `rates` until the chain stops, by starting state."""
        result = rates.copy()
        band.solve(*self._arrays, result)
        return result

    def times(self, source: Floats) -> Floats:
        """The expected time in each state until the chain stops, from the distribution `source`."""
        result = source.copy()
        band.solve_transposed(*self._arrays, result)
        return result


def occupancy(
    chain: Chain, source: Floats, discount: float, accuracy: float, budget: Budget, guess: Floats | None = None
) -> Floats:
    """The long-run, or discounted, share of time in each state, from the distribution `source`.

    What leaves the chain starts again from `source`. Narrow chains are solved directly. Others iterate until one
    step moves less than `accuracy` of the probability, or until the direct solve would have been cheaper.
    """
    patience = chain.sweeps_per_factoring(budget)
    times = _iterate(chain, source, discount, accuracy, budget, guess, patience) if patience > 60 else None
    if times is None:
        times = Factors(chain, discount or _NEVER * chain.arrival_rate, budget).times(source)
    return times / times.sum()


def _iterate(
    chain: Chain, source: Floats, discount: float, accuracy: float, budget: Budget, guess: Floats | None, most: float
) -> Floats | None:
    n, rates, arrivals = len(source), chain.production_rates, chain.arrival_rate
    # A facility or class that is much slower than the arrivals moves little per step, converged or not.
    slowest = min(arrivals, rates.min(), chain.served.min(initial=np.inf, where=chain.served > 0))
    target = max(accuracy * slowest / arrivals, 2e-15)
    entering, times, after = (source if guess is None else guess).copy(), np.empty(n), np.empty(n)
    anderson, steps = Anderson(n), 0
    while steps < most:
        chains.flow(entering, chain.moves, chain.down, chain.served, rates, arrivals, discount, source, times, after)
        budget.spend(n * budget.sweep_work)
        after /= after.sum()  # mixing in single precision does not keep the total
        error = float(np.abs(after - entering).sum())
        if error <= target:
            return np.maximum(times, 0.0, out=times)
        anderson.advance(entering, after, error)
        steps += 1
        if steps > 200_000:
            raise ConvergenceError("the policy's distribution of stock did not converge: its chain mixes too slowly")
    return None
