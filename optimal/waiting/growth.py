"""Growing a set of states where orders wait by class.

The set is all that lies below some `tops`, in stock and in waiting units, so filling never leaves it. A facility whose
unit would leave it rests. Units of an order that would leave it are dropped, at more than they could cost by waiting;
at any less, the optimum would dive for the edge.

The *core* is the states of rest but for those so rare that neither dropping all their orders, nor leaving them to a
table's fallback, would move the cost by the tolerance. The set must reach a margin beyond it: the strides of
`states.product_growth`, together with the largest order of any one class. This is a check, not a proof.
"""

import math

import numpy as np

from atolab.arrays import TINY, Bools, Floats, Ints
from atolab.demand import Demand
from atolab.model import holding_table, storage_limits, surplus_holding
from atolab.progress import OnProgress
from atolab.rules import NOBODY
from optimal.budget import Budget, capped_product
from optimal.numerics.bellman_kernels import OrderTypes, extrapolate
from optimal.numerics.chain import SHARE_ACCURACY
from optimal.problem import Problem
from optimal.states.growth import COVER_RESTART, Growth, Result
from optimal.states.importance import dropping_costs, essential, fallback_costs
from optimal.states.sets import StateSet, box, rows_in
from optimal.states.stock import holding_rates
from optimal.tables.by_waiting import WaitingLookupPolicy
from optimal.waiting import guesses
from optimal.waiting.bellman import WaitingValues
from optimal.waiting.bellman_kernels import Queues
from optimal.waiting.exploring import heights_of, with_nobody_waiting

_DOUBT = 30  # by which the guess may overstate the states
_FIRST_RARITY = 4  # e-folds of backlog in the first set: enough to see how the policy thins out
_MOST_STRETCH = 6  # the factor by which longer queues may multiply the states in a round
_AHEAD = 0.1  # of what the core leaves out, for the states around which a set grows: the next core may hold them
_STOCK_GROWTH = 0.4  # the share by which stock may grow beyond the margin, where the policy presses on the edge
_ROOM = 1  # in a packing, for looking up the state after one more unit


class WaitingGrowth(Growth):
    """A solve for backorders with several classes, products or order sizes. The values' rows go by height."""

    values: WaitingValues

    def __init__(self, problem: Problem, budget: Budget, progress: OnProgress | None) -> None:
        super().__init__(problem, budget, progress)
        system, priced = self._system, problem.priced
        (n, m), self._demand = system.parts.shape, Demand.of(system)
        budget.set_width(guesses.width(system))
        budget.require(capped_product([2.0] * (m + n)))
        if not problem.discount:  # which may keep the queues far shorter
            budget.require(guesses.likely_states(priced, problem.tolerance), doubt=_DOUBT)
        self._m, self._given = m, with_nobody_waiting(system, self._given)
        self._limits = np.append(storage_limits(system), np.full(n, np.iinfo(np.int32).max))
        strides, orders = system.parts.max(axis=0), np.diag(self._demand.largest_sizes)
        self._margins = np.array([[*stock, *order] for stock in strides + np.diag(strides) for order in orders])
        self._known_shares: Floats | None = None
        members = self._all_below(self._beyond(np.vstack([self._given, self._first_tops()])))
        self._move_to(members, np.zeros(len(members)))

    def reprice(self, charges: Floats, tolerance: float) -> None:
        """Dropping an order must stay dearer than the charge on it."""
        super().reprice(charges, tolerance)
        self.values.reprice(charges, self._price_states())

    def result(self) -> Result:
        """The table also holds the states that filling passes through."""
        system, values, m = self._system, self.values, self._m
        decisions = values.decisions()
        fills = decisions[:, m:-1].any(axis=1) | (decisions[:, -1] != NOBODY)
        rows = np.flatnonzero(self.core | fills & (values.passing(self.core.astype(float)) > 0))
        states, decisions = self._states[rows], decisions[rows]
        policy = WaitingLookupPolicy(
            states[:, :m],
            states[:, m:],
            decisions[:, :m],
            decisions[:, -1:] == np.arange(len(system.classes)),
            decisions[:, m:-1],
            parts=system.parts,
            component_names=system.component_names,
            class_names=system.class_names,
        )
        reached = values.chain.reachable(self.start_rows())[rows] & self.core[rows]
        net = (states[:, :m] - states[:, m:] @ system.parts)[reached]
        highest = (net + decisions[reached, :m]).max(axis=0)
        listed = self._rows_at(np.hstack([policy.states, policy.waiting]))
        best = values.best()
        cost_rate = float(self._shares(self.start_rows(), self._problem.discount) @ values.residual)
        return Result(policy, best[listed], cost_rate, highest, bool((highest > net.max(axis=0)).any()))

    def _backlog_means(self, shares: Floats) -> Floats:
        return shares @ self._states[:, self._m :]

    def _box(self, low: Ints, high: Ints) -> Ints:
        return box(self._system, low, high, self._budget)

    def _given_rows(self) -> Ints:
        """With those that filling passes through from there."""
        next_filled, path = self.values.decisions()[:, -1], [self._rows_at(self._given)]
        while len(rows := path[-1][next_filled[path[-1]] != NOBODY]):
            path.append(np.unique(self.values.process.down[rows, next_filled[rows]]))
        return np.concatenate(path)

    def _round(self) -> bool:
        tolerance = self._problem.tolerance
        self.values.converge(self._accuracy, self._accuracy > tolerance, self._report)
        self._report()
        importance, negligible = self._importance(), tolerance * max(self.values.upper, self.values.scale)
        self.core = essential(importance, negligible)
        self.core[self._given_rows()] = True
        if not len(self._pressing(self.core, self._margins)):
            self._accuracy = tolerance
            return self.values.meets(tolerance)
        wanted = self.core | essential(importance, _AHEAD * negligible)
        self._grow(self._beyond(self._heading(wanted, importance, negligible)))
        return False

    def _pressing(self, marked: Bools, margins: Ints) -> Ints:
        """The marked rows that lack any of these margins."""
        rows = np.flatnonzero(marked)
        return rows[np.any([self._lacks(self._states[rows] + margin) for margin in margins], axis=0)]

    def _heading(self, wanted: Bools, importance: Floats, negligible: float) -> Ints:
        """The states that the policy seems to be heading for, from those `wanted` ones that lack their margin."""
        m, rows = self._m, self._pressing(wanted, self._margins)
        orders = np.pad(np.diag(self._demand.largest_sizes), ((0, 0), (m, 0)))
        tops, too_short = self._states[rows].astype(np.int64), np.isin(rows, self._pressing(wanted, orders))
        at_edge = (self.values.process.up[rows] == rows[:, None]) & ~too_short[:, None]
        strides = self._system.parts.max(axis=0) * ~too_short[:, None]  # leads rise with the backlog, round by round
        tops[:, :m] += (_STOCK_GROWTH * tops[:, :m] * at_edge).astype(np.int64) + strides * (tops[:, :m] >= strides)
        # The logarithm of a state's importance falls about in proportion to its queues, so that tells where they end.
        fallen = 1 + np.log(importance.max() / np.maximum(importance[rows[too_short]], TINY))
        to_fall = 1 + math.log(importance.max() * np.count_nonzero(wanted) / negligible)
        stretch = np.clip(to_fall / fallen, 1, _MOST_STRETCH ** (1 / max(2, len(orders))))
        tops[too_short, m:] = np.ceil(tops[too_short, m:] * stretch[:, None])
        return tops

    def _importance(self) -> Floats:
        """By state, its share of time times the cost rate of dropping its orders, or of a fallback at each visit."""
        discount, chain = self._problem.discount, self.values.chain
        shares = self._known_shares = self._shares(self.start_rows(), discount, self._known_shares)
        if self._problem.cover is not None:
            shares = shares + self._shares(self._given_rows(), discount or COVER_RESTART * chain.arrival_rate)
        pace = chain.arrival_rate + (chain.moves != np.arange(len(shares))[:, None]) @ chain.production_rates
        return shares * np.maximum(self._dropping_rates, pace * self._fallback_costs)

    def _shares(self, start_rows: Ints, discount: float, guess: Floats | None = None) -> Floats:
        source = np.bincount(start_rows, minlength=len(self._states)) / len(start_rows)
        return self.values.occupancy(source, discount, SHARE_ACCURACY * self._problem.tolerance, guess)

    def _first_tops(self) -> Ints:
        """The guessed stock while nobody waits, and that of each component alone beside a simplex of queues."""
        levels, depths = guesses.stock_levels(self._problem.priced), guesses.depths(self._system, _FIRST_RARITY)
        queues = np.zeros((1, 0), np.int64)
        for i, depth in enumerate(depths):
            self._budget.require(len(queues) * depth / (i + 1))
            queues = np.column_stack([queues.repeat(depth + 1, axis=0), np.tile(np.arange(depth + 1), len(queues))])
            queues = queues[queues @ (1 / depths[: i + 1]) <= 1]
        alone = np.diag(levels) * (len(levels) > 1)
        crossed = np.hstack([alone.repeat(len(queues), axis=0), np.tile(queues, (len(levels), 1))])
        return np.vstack([np.pad(levels, (0, len(depths))), crossed])

    def _beyond(self, states: Ints) -> Ints:
        """The highest states of the margin around these."""
        self._budget.require(len(states))
        return np.minimum(states[:, None] + self._margins, self._limits).reshape(-1, states.shape[1])

    def _all_below(self, tops: Ints) -> StateSet:
        return StateSet.of(tops, 0, _ROOM).with_all_below(self._budget)

    def _lacks(self, states: Ints) -> Bools:
        """Storage aside."""
        return self._members.rows_at(np.minimum(states, self._limits)) < 0

    def _rows_at(self, states: Ints) -> Ints:
        return self._rank[self._members.rows_at(states)]

    def _grow(self, tops: Ints) -> None:
        wider = self._all_below(np.vstack([self._states[self._is_top], tops[self._lacks(tops)]]))
        old, known, shares = wider.rows_at(self._states), np.full(len(wider), np.nan), np.zeros(len(wider))
        known[old], shares[old] = self.values.v, self._known_shares
        del self.values  # frees the old links before the new ones are made
        self._move_to(wider, known)
        self._known_shares = np.empty(len(wider))
        self._known_shares[self._rank[:-1]] = shares

    def _move_to(self, members: StateSet, known: Floats) -> None:
        """`known` goes by the members' own order, and is NaN for new ones."""
        system, demand, m, count = self._system, self._demand, self._m, len(members)
        self._budget.spend(count * self._budget.link_work)
        states, own = members.states(), np.arange(count, dtype=np.int32)[:, None]
        above = np.column_stack([rows_in(members.codes, members.codes + (1 << s)) for s in members.packing.shift])
        above = np.where(above < 0, own, above)
        slack = system.production_rates - system.demand_rates
        waits = system.shortage_costs * (system.parts / slack).max(axis=1)
        extrapolate(known, above, np.append(surplus_holding(system) / system.demand_rates, waits))

        # Filling keeps the height and shortens the queues, so in this order it leads to later rows, as production does.
        queued = states[:, m:].sum(axis=1)
        order = np.argsort(heights_of(system, states) * (int(queued.max()) + 1) - queued, kind="stable")
        rank = np.full(count + 1, -1, np.int32)  # its last entry keeps a link of -1 as it is
        rank[order] = own[:, 0]
        filling = np.hstack([system.parts, np.eye(len(system.classes), dtype=np.int64)])
        fills = rank[members.rows_after(filling)[order]]
        states, above = states[order], rank[above[order]]
        self._members, self._rank, self._states, self._is_top = members, rank, states, (above == own).all(axis=1)
        # No event could end a rest in a highest state, so a link fills a unit there instead.
        above[self._is_top, 0] = fills[self._is_top].max(axis=1)

        waiting, (joined, self._dropped) = np.ascontiguousarray(states[:, m:]), self._joining(above[:, m:])
        orders = OrderTypes(np.arange(len(filling), dtype=np.int64), demand.first_types, demand.sizes, demand.rates)
        links = np.ascontiguousarray(above[:, :m]), fills, self._price_states(), system.production_rates, None
        process, anchor = self._process(links, None, 0, orders), int(self.start_rows()[0])
        self.values = WaitingValues(process, Queues(waiting, joined), known[order], anchor, self._budget)

    def _price_states(self) -> Floats:
        """Note what is at stake in each state, and return its cost rate, with that of the units that it drops."""
        system, demand, waiting = self._system, self._demand, self._states[:, self._m :]
        holding = holding_rates(self._states[:, : self._m], holding_table(system))
        dropping = dropping_costs(self._problem, holding, waiting)
        self._dropping_rates = dropping @ system.unit_rates
        self._fallback_costs = fallback_costs(self._problem, holding, waiting)
        return holding + waiting @ system.shortage_costs + (self._dropped * dropping[:, demand.classes]) @ demand.rates

    def _joining(self, longer: Ints) -> tuple[Ints, Ints]:
        """By state and type of order, the row with as many of its units as fit, and how many do not. `longer` has the
        row with one more unit of each class waiting."""
        demand = self._demand
        joined, dropped = np.empty((2, len(longer), len(demand.sizes)), np.int32)
        for i, links in enumerate(np.ascontiguousarray(longer.T)):
            rows, left_out, units = np.arange(len(links)), np.zeros(len(links), np.int32), 0
            for t in range(demand.first_types[i], demand.first_types[i + 1]):
                self._budget.spend(len(links) * float(demand.sizes[t] - units))
                while units < demand.sizes[t]:
                    left_out += links[rows] == rows
                    rows, units = links[rows], units + 1
                joined[:, t], dropped[:, t] = rows, left_out
        return joined, dropped
