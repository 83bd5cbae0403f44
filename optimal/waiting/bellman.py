"""The values of states in which orders wait by class."""

from dataclasses import replace
from typing import cast

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.rules import NOBODY
from optimal.budget import Budget
from optimal.numerics.bellman import DecisionProcess, ValueFunction
from optimal.numerics.bellman_kernels import OrderTypes
from optimal.numerics.chain import Chain
from optimal.waiting import bellman_kernels
from optimal.waiting.bellman_kernels import Queues


class WaitingValues(ValueFunction):
    """`v` is the value of resting in a state, so every row is a state of the chain, even if the policy never rests
    there. The process's `down` has the row after a waiting unit of each class is filled, which is a later one."""

    def __init__(self, process: DecisionProcess, queues: Queues, v: Floats, anchor: int, budget: Budget) -> None:
        self._queues, self._orders, self._best = queues, cast(OrderTypes, process.orders), np.empty(len(v))
        super().__init__(process, v, anchor, budget)

    def best(self) -> Floats:
        """The value of each state before it is decided whom to fill."""
        bellman_kernels.fill_best(self.v, self.process.down, self._best)
        return self._best

    def decisions(self) -> Ints:
        return self._decisions.copy()

    def follow(self, decisions: Ints) -> None:
        self._decisions[:], self._factors = decisions, None
        self._link()

    def alternatives(self) -> list[Ints]:
        """Where nobody is filled, the first class that could be."""
        other, fillable, m = self.decisions(), self.process.down >= 0, self.process.up.shape[1]
        other[:, :m] ^= self.process.up != self._rows
        if fillable.shape[1] > 1:
            other[:, m:-1] = (other[:, m:-1] == 0) & fillable
            other[:, -1] = np.where((other[:, -1] == NOBODY) & fillable.any(axis=1), fillable.argmax(axis=1), NOBODY)
        return [other]

    def weights(self, shares: Floats) -> Floats:
        """Filling is decided wherever an event leads, and production only where the system rests."""
        resting = np.arange(self._decisions.shape[1]) < self.process.up.shape[1]
        return np.where(resting, shares[:, None], self.passing(shares)[:, None] / self.chain.arrival_rate)

    def passing(self, shares: Floats) -> Floats:
        """The rate at which each state is met before or after filling, given the shares of time at rest."""
        return self._traffic(shares)[0]

    def unserved(self, shares: Floats) -> Floats:
        return self._traffic(shares)[1]

    def _first_chain(self) -> Chain:
        """Under a policy that always produces and fills, whose band is about as wide as any."""
        process, (m, n) = self.process, (self.process.up.shape[1], self.process.down.shape[1])
        fillable, joined = process.down >= 0, self._queues.joined
        self._decisions = np.zeros((len(joined), m + n + 1), np.int32)
        self._decisions[:, :m], self._decisions[:, -1] = (
            1,
            np.where(fillable.any(axis=1), fillable.argmax(axis=1), NOBODY),
        )
        served, arrival_rate = (joined != self._rows) * self._orders.rates, float(process.arrival_rates.sum())
        self.chain = Chain(process.up.copy(), joined.copy(), served, process.production_rates, arrival_rate, None)
        self._link()
        return self.chain

    def _terms(self) -> tuple[Ints, Ints, Floats, Floats, Queues, OrderTypes, Floats, float]:
        process = self.process
        links = process.up, process.down, process.cost, process.production_rates
        return *links, self._queues, self._orders, process.charges, process.discount

    def _greedy(self, tie: float) -> tuple[float, float]:
        bellman_kernels.improve(self.v, self.best(), *self._terms(), tie, self.residual, self._decisions)
        self._link()
        return float(self.residual.min()), float(self.residual.max())

    def _changes(self, gain: float, image: Floats) -> tuple[float, float]:
        return bellman_kernels.sweep(self.v, self.best(), *self._terms(), gain, image)

    def _link(self) -> None:
        self._traffic(np.zeros(len(self.v)))
        self.chain = replace(self.chain)  # forgets the band, which depends on whom the policy fills

    def _traffic(self, shares: Floats) -> tuple[Floats, Floats]:
        process, totals = self.process, (np.zeros(len(shares)), np.zeros(len(self.process.charges)))
        links = process.up, process.down, process.production_rates, self._queues, self._orders
        bellman_kernels.follow(self._decisions, *links, shares, self.chain.moves, self.chain.down, *totals)
        return totals
