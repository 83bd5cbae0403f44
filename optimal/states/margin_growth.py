"""Growing a set of stock vectors until it reaches a margin beyond the states that matter.

Solve on a set; find the *core*, the states that the policy visits and that matter to its cost; stop if the set
reaches a margin beyond the core in every direction, and otherwise grow it and solve again. The rounds start with a
loose tolerance and a margin of one unit. They end with the user's tolerance and the core's whole *neighbourhood*
(see `optimal.solver`). A core that leaves out rare states also gets a margin of one more kit and then two units.
"""

import math

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.model import storage_limits
from atolab.progress import OnProgress
from optimal.budget import Budget
from optimal.numerics.bellman import ValueFunction
from optimal.numerics.chain import SHARE_ACCURACY
from optimal.one_component import lost_sales_levels
from optimal.problem import Problem
from optimal.states import set_kernels
from optimal.states.growth import COVER_RESTART, Growth, Result, deepened, first_depth
from optimal.states.importance import essential, excursion_costs
from optimal.states.sets import StateSet, box
from optimal.states.stock import backlogs
from optimal.tables.lookup import LookupPolicy

_MARGIN = 2  # units beyond the next kit; with one, some systems settle on a dearer policy
_ROOM = _MARGIN + 1  # that every packing leaves for the next kit and the margin

_SMALL_CORE = 500  # is cheap: it keeps even the states that do not matter, and gets a wider margin
_FEW = 3  # components, with which the full margin costs less than another round
_FEW_IF_SMALL = 5  # the same, around a small core

_FIRST_SIZE = 100  # states in the corner that the first set starts from
_FIRST_SPARE = 6  # a pair's levels exceed those of each component alone by up to one part in so many
_FLAT_COST = 1e-11  # in an overloaded pair, a level that gains no more than this is not reached
_GROWTH = 0.8  # the share by which the set may grow in a round: more overshoots, and less takes many rounds
_LONGEST_TRIP = 5  # the most by which a trip into a deep backlog is taken to be counted over


class MarginGrowth(Growth):
    """A solve on stock vectors, the `members`."""

    def __init__(self, problem: Problem, budget: Budget, progress: OnProgress | None) -> None:
        super().__init__(problem, budget, progress)
        self._storage = storage_limits(self._system)
        self._shares: tuple[StateSet, Floats] | None = None
        self._core_is_whole = False  # whether it holds all the states that the policy reaches
        self._begin()

    def _begin(self) -> None:
        """Move to the first set."""
        problem, budget = self._problem, self._budget
        m, depth = len(self._storage), first_depth(self._system, problem.discount, problem.tolerance)
        budget.require(math.ldexp(depth, min(m, 100)))  # at least 0 and 1 of each component, at each depth
        corner = self._box(np.zeros(m, int), self._first_corner())
        seeds = StateSet.of(np.concatenate([corner, self._given]), min(0, int(self._given.min())) - depth, 2 * _ROOM)
        members = seeds.widened(1, self._storage, budget).closed(None, budget)
        known = np.full(len(members), np.nan)
        known[members.rows_at(self._given[:1])] = 0.0
        self._move_to(members, known, 0.0)

    def result(self) -> Result:
        system, values, members, rows = self._system, self.values, self.members, np.flatnonzero(self.core)
        states = members.subset(rows).states()
        production = values.chain.moves[rows] != rows[:, None].astype(np.int32)
        policy = self._table(states, production, values.serve[rows])
        reached = values.chain.reachable(members.rows_at(self._given[:1]))[rows]
        highest = (states + production)[reached].max(axis=0)
        leaves_table = not system.backorders and not self.core[values.chain.moves[rows[reached]]].all()
        truncated = bool((highest > states[reached].max(axis=0)).any()) or leaves_table
        cost_rate = float(values.residual[rows[reached]].mean())
        return Result(policy, values.v[members.rows_at(policy.states)], cost_rate, highest, truncated)

    def _table(self, states: Ints, production: Bools, service: np.ndarray) -> LookupPolicy:
        return LookupPolicy(
            states,
            production,
            service & (states.min(axis=1, keepdims=True) > 0),
            component_names=self._system.component_names,
            class_names=self._system.class_names,
            shortage=self._system.shortage,
        )

    def _rows_at(self, states: Ints) -> Ints:
        return self.members.rows_at(states)

    def _backlog_means(self, shares: Floats) -> Floats:
        return np.array([shares @ backlogs(self.members.states())])

    def _box(self, low: Ints, high: Ints) -> Ints:
        return box(self._system, low, high, self._budget)

    def _round(self) -> bool:
        m, members, tolerance = len(self._storage), self.members, self._problem.tolerance
        loose = self._accuracy > tolerance
        self.values.converge(self._accuracy, self._system.backorders and loose, self._report)
        self._report()
        self.core = self._core()
        core = members.subset(self.core)
        floor, margin = self._floor_for(core), 1

        def holds(states: StateSet) -> bool:
            return floor == members.floor and members.rows_of(states).min() >= 0

        cheap = m <= _FEW or (m <= _FEW_IF_SMALL and len(core) <= _SMALL_CORE)
        if loose and not cheap:
            needed = core.widened(margin, self._storage, self._budget)
            if holds(needed):
                self._accuracy = tolerance
        if self._accuracy == tolerance or cheap:
            needed = core.neighbourhood(self._storage, self._budget)
            if cheap or not self._core_is_whole:  # a cheap margin saves rounds
                margin = _MARGIN
                ahead = needed if len(core) <= _SMALL_CORE else core.with_next_kit(self._storage)
                needed |= ahead.widened(margin, self._storage, self._budget)
            if holds(needed):
                self._accuracy = tolerance
                return self.values.meets(tolerance)
        wider = self._grown(needed, margin, floor)
        known, gain = np.full(len(wider), np.nan), self.values.upper
        known[wider.rows_of(members)] = self.values.v
        del self.values, needed  # frees the old links before the new ones are made
        self._move_to(wider, known, gain)
        return False

    def _move_to(self, members: StateSet, known: Floats, gain: float) -> None:
        heights = members.states().sum(axis=1) if self._system.backorders else None
        links = (*members.links(self._system), self._system.production_rates, None)
        process = self._process(links, heights, int(members.extremes[1].max()))
        if self._problem.waits_at_a_charge:
            process = self._with_charges(process, members.states().min(axis=1), members.floor)
        self.members = members
        self.values: ValueFunction = self._first_values(process, known, gain, int(self.start_rows()[0]))

    def _first_corner(self) -> Ints:
        """The highest state of the first box. With two components a box that is likely to do saves the other rounds."""
        m = len(self._storage)
        if m > 2 or self._system.backorders:
            return np.full(m, max(1, int(_FIRST_SIZE ** (1 / m)) - 1))
        levels = np.minimum(lost_sales_levels(self._problem.priced, 1.0, slack=_FLAT_COST), _FIRST_SIZE)
        return levels + _ROOM + levels.max() // _FIRST_SPARE

    def _core(self) -> Bools:
        """All the states that the policy reaches; with backorders or an overload, those that matter to its cost."""
        chain, members, discount = self.values.chain, self.members, self._problem.discount
        given = members.rows_at(self._given)
        core = chain.reachable(given)
        overloaded = self._load >= 1
        self._core_is_whole = not self._system.backorders and not (overloaded and np.count_nonzero(core) > _SMALL_CORE)
        if self._core_is_whole:
            return core
        guess = None
        if self._shares is not None:
            guess = np.zeros(len(members))
            guess[members.rows_of(self._shares[0])] = self._shares[1]
        core, shares = self._essential(given[:1], discount, guess)
        self._shares = members, shares
        if self._problem.cover is not None:
            core |= self._essential(given, discount or COVER_RESTART * chain.arrival_rate, None)[0]
        core[given] = True
        return core

    def _essential(self, rows: Ints, discount: float, guess: Floats | None) -> tuple[Bools, Floats]:
        """The states that matter to a start from any of these rows, and the shares of time in all states."""
        chain, tolerance = self.values.chain, self._problem.tolerance
        source = np.zeros(len(self.members))
        source[rows] = 1 / len(rows)
        shares = self.values.occupancy(source, discount, SHARE_ACCURACY * tolerance, guess)
        visits = shares * chain.arrival_rate
        importance = visits * excursion_costs(self._problem.priced, self.members.states(), shares, discount)
        negligible = tolerance * max(self.values.upper, self.values.scale)
        if not self._system.backorders:
            return essential(importance, negligible, _SMALL_CORE), shares
        # One trip into a deep backlog passes many states, so the sum over them overstates it.
        load = chain.arrival_rate / (chain.production_rates.min() + discount)
        return essential(importance, negligible * min(_LONGEST_TRIP, 1 / (1 - load))), shares

    def _floor_for(self, core: StateSet) -> int:
        """The present floor, unless the core comes within the margin of it."""
        deepest = int(core.extremes[0].min())
        return core.floor if core.floor == 0 or deepest - _MARGIN >= core.floor else deepened(core.floor)

    def _grown(self, needed: StateSet, margin: int, floor: int) -> StateSet:
        """The members, the core's margin, and the states that the policy seems to be heading for."""
        values, members, m = self.values, self.members, len(self._storage)
        onward = m <= _FEW or self._system.backorders
        edge, running = set_kernels.held_back(members.codes, values.process.up, values.chain.moves, self.core, onward)
        growth, reached = self._growth(edge), needed.extremes[1]
        # With backorders the set is a long tube around the diagonal, and this is about its width.
        width = (len(members) / -floor / m) ** (1 / max(1, m - 1)) if floor else reached.max()
        steps = math.ceil(growth * width) if onward else 1
        # Under lost sales each component grows in proportion to its own range, which keeps the band narrow.
        highest = self._storage if floor else np.minimum(self._storage, (reached * (1 + growth)).astype(np.int64))
        wider = members
        if floor < members.floor or members.headroom() < steps + margin + _ROOM:
            wider = StateSet.of(members.states(), floor, steps + margin + _ROOM)
            edge = wider.packing.pack(members.packing.unpack(edge))
            order = np.argsort(edge)
            edge, running = edge[order], running[order]
        enough = len(edge) + len(members) * growth
        for _ in range(steps):
            edge, running = set_kernels.advance(edge, running, *wider.packing, highest)
            if not 0 < len(edge) < enough:
                break
        extra = StateSet(wider.packing, edge, floor).widened(margin, self._storage, self._budget) | needed
        return (wider | extra).closed(wider if floor == members.floor else None, self._budget)

    def _growth(self, edge: Ints) -> float:
        """The share by which to extend the set at these codes: less where the shares of time have all but died out."""
        most = _GROWTH / max(1, len(self._storage) - 1)
        if self._shares is None or self._shares[0] is not self.members or self._problem.cover is not None:
            return most
        shares = self._shares[1]
        at_edge = shares[np.searchsorted(self.members.codes, edge)].max(initial=0.0)
        least = shares.min(initial=1.0, where=self.core & (shares > 0))
        if not least < at_edge < shares.max():
            return 0.0 if at_edge <= least else most
        return min(most, math.log(at_edge / least) / math.log(shares.max() / at_edge))
