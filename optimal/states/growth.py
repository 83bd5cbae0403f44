"""The search for a state set that holds the optimal policy.

Solve on a set; find the *core*, the states that the policy visits and that matter to its cost; stop if the set
reaches a margin beyond the core in every direction, and otherwise grow it and solve again. The rounds start with a
loose tolerance and a margin of one unit. They end with the user's tolerance and a margin of one more kit and then two
units: a kit can take a unit of every component, none of which pays without the others.
"""

import math

import numpy as np

from atolab import LimitError, Progress, System
from atolab.arrays import Bools, Floats, Ints
from atolab.model import storage_limits
from atolab.progress import OnProgress
from optimal.budget import Budget
from optimal.numerics import bellman_kernels
from optimal.numerics.bellman import Values
from optimal.one_component import lost_sales_levels
from optimal.states import exploring_kernels, set_kernels
from optimal.states.importance import essential, stakes
from optimal.states.sets import Space, StateSet, box

_SMALL = 500  # a core of this size is cheap: it keeps even the states that do not matter, and gets a wider margin
_LARGE = 1_000_000  # states, from which one kernel call could hold up Ctrl-C
_LOOSE = 3e-3
_FIRST_SIZE = 100  # states in the corner that the first set starts from
_FURTHEST = 2_000
_GROWTH = 0.8
_MARGIN = 2
_ROOM = _MARGIN + 1  # that every packing leaves for the next kit and the margin


class Search:
    """One solve. After `run`, `values` holds the result and `core` marks its reliable states."""

    def __init__(
        self,
        system: System,
        start: tuple[int, ...],
        cover: Ints | None,
        ration: bool,
        discount: float,
        tolerance: float,
        budget: Budget,
        progress: OnProgress | None,
    ) -> None:
        self._system, self._ration, self._discount, self._tolerance = system, ration, discount, tolerance
        self._budget, self._progress, self._storage = budget, progress, storage_limits(system)
        self._accuracy, m = max(_LOOSE, tolerance), len(start)
        given = np.array([start, (0,) * m], np.int32)
        given = given if cover is None else np.concatenate([given, cover])
        if int(given.max()) - int(given.min()) > _FURTHEST:
            raise LimitError(
                f"the start and the states to cover must lie within {_FURTHEST:,} units of each other and of 0"
            )
        floor = min(0, int(given.min())) - self._first_depth()
        self._start, self._given, self._covers = given[:1], given, cover is not None
        self._shares: tuple[StateSet, Floats] | None = None
        self.core: Bools = np.zeros(0, bool)
        corner = box(system, np.zeros(m, int), self._first_corner(), budget)
        seeds = StateSet.of(np.concatenate([corner, given]), floor, 2 * _ROOM)
        members = seeds.widened(1, self._storage, budget).closed(None, budget)
        known = np.full(len(members), np.nan)
        known[members.rows_at(self._start)] = 0.0
        self.values = self._values(members, known, 0.0)

    def run(self) -> None:
        while not (self._round() if len(self.values.v) < _LARGE else self._budget.in_background(self._round)):
            pass

    def _round(self) -> bool:
        """Solve on the present set. Return whether it is confirmed; otherwise tighten the accuracy or grow the set."""
        m, loose = len(self._storage), self._accuracy > self._tolerance
        self.values.converge(self._accuracy, self._system.backorders and loose, self._report)
        self._report()
        members, self.core = self.values.space.members, self._core()
        core = members.part(self.core)
        floor, margin = self._floor_for(core), 1

        def holds(states: StateSet) -> bool:
            return floor == members.floor and members.rows_of(states).min() >= 0

        cheap = m <= 3 or (m <= 5 and len(core) <= _SMALL)
        if loose and not cheap:
            reach = core.widened(margin, self._storage, self._budget)
            if holds(reach):
                self._accuracy = self._tolerance
        if self._accuracy == self._tolerance or cheap:
            margin, ahead = _MARGIN, core.with_next_kit(self._storage, len(core) <= _SMALL)
            reach = ahead.widened(margin, self._storage, self._budget)
            if holds(reach):
                self._accuracy = self._tolerance
                return self.values.meets(self._tolerance)
        wider = self._grown(reach, margin, floor)
        known, gain = np.full(len(wider), np.nan), self.values.upper
        known[wider.rows_of(members)] = self.values.v
        del self.values, reach  # frees the old links before the new ones are made
        self.values = self._values(wider, known, gain)
        return False

    def shortage_rates(self) -> Floats:
        """Roughly, the policy's rate of lost orders by class, or its mean backlog."""
        members = self.values.space.members
        source = np.zeros(len(members))
        source[members.rows_at(self._start)] = 1.0
        shares = self.values.occupancy(source, self._discount, 1e-5, None)
        if self._system.backorders:
            return np.array([(shares * np.maximum(0, -members.states().min(axis=1))).sum()])
        return exploring_kernels.shares_of(self.values.serve, shares)[1] * self._system.arrival_rates

    def _first_corner(self) -> Ints:
        """The highest state of the first box. With two components a box that is likely to do saves the other rounds."""
        m = len(self._storage)
        if m > 2 or self._system.backorders:
            return np.full(m, max(1, int(_FIRST_SIZE ** (1 / m)) - 1))
        levels = np.minimum(lost_sales_levels(self._system, 1.0, 1.0, slack=1e-11), _FIRST_SIZE)
        return levels + _ROOM + levels.max() // 6

    def _first_depth(self) -> int:
        """The backlog that the slowest facility alone would make too rare to matter; 0 with lost sales."""
        if not self._system.backorders:
            return 0
        rate, orders = self._system.bottleneck.production_rate, self._system.classes[0].arrival_rate
        total = rate + orders + self._discount
        ratio = 2 * orders / (total + math.sqrt(total**2 - 4 * rate * orders))
        depth = 4 + math.log(1e-3 * self._tolerance * (1 - ratio) ** 2) / math.log(ratio)
        self._budget.require(depth * 2.0 ** min(len(self._storage), 100))
        return math.ceil(depth)

    def _values(self, members: StateSet, known: Floats, gain: float) -> Values:
        system, space = self._system, Space(self._system, members)
        self._budget.spend(len(members) * self._budget.sweep_work * 10)
        pace = float(system.arrival_rates.sum())
        slack = system.bottleneck.production_rate - pace + self._discount if system.backorders else 0.0
        bellman_kernels.extend(known, space.up, space.down, space.cost, gain, pace + self._discount, slack)
        anchor = int(members.rows_at(self._start)[0])
        return Values(system, space, known, anchor, self._ration, self._discount, self._budget)

    def _core(self) -> Bools:
        system, chain, members = self._system, self.values.chain, self.values.space.members
        given = members.rows_at(self._given)
        core = chain.reachable(given)
        overloaded = chain.arrival_rate >= chain.production_rates.min()
        if not system.backorders and not (overloaded and np.count_nonzero(core) > _SMALL):
            return core
        guess = None
        if self._shares is not None:
            guess = np.zeros(len(members))
            guess[members.rows_of(self._shares[0])] = self._shares[1]
        core, shares = self._essential(given[:1], self._discount, guess)
        self._shares = members, shares
        if self._covers:
            core |= self._essential(given, self._discount or 1e-3 * chain.arrival_rate, None)[0]
        core[given] = True
        return core

    def _essential(self, rows: Ints, discount: float, guess: Floats | None) -> tuple[Bools, Floats]:
        """The states that matter to a start from any of these rows, and the shares of time in all states."""
        chain, members = self.values.chain, self.values.space.members
        source = np.zeros(len(members))
        source[rows] = 1 / len(rows)
        shares = self.values.occupancy(source, discount, 1e-5 * self._tolerance, guess)
        importance = shares * chain.arrival_rate * stakes(self._system, members.states(), shares, discount)
        negligible = self._tolerance * max(self.values.upper, self.values.scale)
        if not self._system.backorders:
            return essential(importance, negligible, _SMALL), shares
        # One trip into a deep backlog passes many states, so their summed stakes overstate it.
        load = chain.arrival_rate / (chain.production_rates.min() + discount)
        return essential(importance, negligible * min(5, 1 / (1 - load))), shares

    def _floor_for(self, core: StateSet) -> int:
        deepest = int(core.extremes[0].min())
        return core.floor if core.floor == 0 or deepest - _MARGIN >= core.floor else int(1.3 * core.floor) - _MARGIN

    def _grown(self, reach: StateSet, margin: int, floor: int) -> StateSet:
        """The members, the core's margin, and the states that the policy seems to be heading for."""
        values, members = self.values, self.values.space.members
        m, onward = len(self._storage), len(self._storage) <= 3 or self._system.backorders
        codes, bits = set_kernels.held_back(members.codes, values.space.up, values.chain.moves, self.core, onward)
        growth, reached = self._growth(codes), reach.extremes[1]
        width = (len(members) / -floor / m) ** (1 / max(1, m - 1)) if floor else reached.max()
        steps = math.ceil(growth * width) if onward else 1
        # Under lost sales each component grows in proportion to its own range, which keeps the band narrow.
        highest = self._storage if floor else np.minimum(self._storage, (reached * (1 + growth)).astype(np.int64))
        wider, ahead = members, StateSet(members.packing, codes, members.floor)
        if floor < members.floor or members.headroom() < steps + margin + _ROOM:
            wider = StateSet.of(members.states(), floor, steps + margin + _ROOM)
            codes = wider.packing.pack(ahead.states())
            order = np.argsort(codes)
            codes, bits = codes[order], bits[order]
        enough = len(codes) + len(members) * growth
        for _ in range(steps):
            codes, bits = set_kernels.advance(codes, bits, *wider.packing, highest)
            if not 0 < len(codes) < enough:
                break
        extra = StateSet(wider.packing, codes, floor).widened(margin, self._storage, self._budget) | reach
        return (wider | extra).closed(wider if floor == members.floor else None, self._budget)

    def _growth(self, edge: Ints) -> float:
        """The share by which to extend the set at these codes: less where the shares of time have all but died out."""
        members, most = self.values.space.members, _GROWTH / max(1, len(self._storage) - 1)
        if self._shares is None or self._shares[0] is not members or self._covers:
            return most
        shares = self._shares[1]
        at_edge = shares[np.searchsorted(members.codes, edge)].max(initial=0.0)
        least = shares.min(initial=1.0, where=self.core & (shares > 0))
        if not least < at_edge < shares.max():
            return 0.0 if at_edge <= least else most
        return min(most, math.log(at_edge / least) / math.log(shares.max() / at_edge))

    def _report(self) -> None:
        if self._progress:
            values, unit = self.values, self._discount or 1
            detail = f"{len(values.v):,} states, cost {max(values.lower, 0) / unit:.7g} to {values.upper / unit:.7g}"
            self._progress(Progress("solving", detail))
