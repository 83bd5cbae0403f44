"""Growing a set of states by counts until it holds the optimum.

The set starts as that of a guessed base-stock policy, and widens along the flow (`flow.py`) of the best policy on it.
A better policy may need states that this one never enters, so the set also keeps a margin:

- Facilities that rest send a small flow onward too, as if by mistake. That gives the frequent states a margin of a few
  units, and the rare ones none.
- In a backlog, the flow is that of a policy whose facilities run a little further ahead of the scarcest.
- The frequent states are taken in with one more unit of every component of any kinds. No single one of those units
  need pay without the others, and together they are too many steps for mistakes to find.
- The last set takes in the neighbourhood (see `optimal.solver`) of the most frequent states. Under lost sales that is
  usually all the states that the policy reaches, which proves the optimum.
"""

from collections import Counter

import numpy as np

from atolab import System
from atolab.arrays import Bools, Floats, Ints
from atolab.counts import CountPacking, first_of_each
from atolab.progress import OnProgress
from atolab.rules import KitRule
from optimal.budget import Budget
from optimal.counts.flow import level_step, tally
from optimal.counts.kinds import likely_leads, likely_levels, numbered, require_room, states_up_to
from optimal.counts.policy_chain import PolicyChain
from optimal.counts.sets import CountSet, CountSpace
from optimal.numerics.chain import SHARE_ACCURACY
from optimal.problem import Problem
from optimal.states.growth import BENT_LEVELS, Growth, Result
from optimal.states.stock import backlog_of, within_storage
from optimal.tables.by_counts import CountLookupPolicy

_GUESS_TOLERANCE = 0.03  # to which the guessed policy is evaluated: its set only has to be wide enough to learn from
_MISTAKES = 1e-3  # of the arrival rate: how often a resting group makes a unit, for the margin
_FREQUENT = 1e3  # times the threshold: the flow through a state whose decisions the edge of the set no longer bends
_GIVEN_WEIGHT = 1e-3  # of the time after a start in a given state, against the long run
_GIVEN_FLOW = 10 * _FREQUENT  # times the threshold: the least for each given state, which keeps it off the rim
_GIVEN_RESTART = 0.1  # of the arrival rate: a decision's effect fades within so many orders
_MORE_LEAD = 2  # units by which facilities may run further ahead in a backlog; that pays only if all of them do
_KEPT = 0.3  # of the threshold: the flow for which a state stays, lest it come and go
_SHARE_SLACK = 30  # by which shares may be less accurate than a cost from them alone would need: they only weigh
_CHEAP_NEIGHBOURHOOD = 300_000  # states: about a second's work
_WHOLE_NEIGHBOURHOOD = 4  # times the set: what a proof is worth
_MOST_TO_PROVE = 3_000_000  # states; a proof takes three or four solves, which moved such costs by about 1e-8
_PART_NEIGHBOURHOOD = 0.5  # times the set: what a check is worth
_ALL_BUT_HELD = 1e-4  # the share of such a part that may be missing without another solve
_MOST_CHECKS = 6  # in a row; in an overloaded system the base stock climbs on through ever rarer states


class FlowGrowth(Growth):
    """A solve by counts, on `space`. After `run`, `shares` is the share of time in each state, and `rim` marks those
    so rare that their decisions only lead back to the others, and may not be optimal."""

    rim: Bools

    def __init__(self, problem: Problem, kinds: Ints, budget: Budget, progress: OnProgress | None) -> None:
        self._kinds = kinds
        super().__init__(problem, budget, progress)
        system = problem.priced
        require_room(system, kinds, None, budget)
        guessed = PolicyChain(
            system, kinds, _guess(system), self._given, problem.discount, _GUESS_TOLERANCE, budget, guess=True
        )
        guessed.run()
        self.space, self.shares, self._widening = guessed.space, guessed.shares, guessed.widening
        self._checks = 0  # neighbourhoods taken in since the flow last widened the set
        self._widening.start_over(problem.tolerance)
        self.cost = guessed.cost
        known = np.full(len(self.shares), np.nan)
        known[self._start_row()] = 0.0
        self._start_values(known)

    def result(self) -> Result:
        """The table holds all that the policy can reach, rim included, so that it costs what was computed."""
        system, values, members, rows = self._system, self.values, self.space.members, np.flatnonzero(self.core)
        table, runs = members.subset(rows), values.chain.moves[rows] != rows[:, None].astype(np.int32)
        policy = CountLookupPolicy(
            table.packing.unpack(table.codes),
            table.by_level(runs),
            values.serve[rows] & (self.space.least_stock[rows, None] > 0),
            kinds=table.packing.kinds,
            component_names=system.component_names,
            class_names=system.class_names,
            shortage=system.shortage,
            lowest=table.floor,
            rim=self.rim[rows],
        )
        reached = values.chain.reachable(members.rows_at(self._given[:1]))
        frequent = reached & ~self.rim
        frequent[self._start_row()] = True
        highest = members.subset(frequent).extent[0]
        truncated = (members.subset(reached).extent[0] > highest).any() or (
            not system.backorders and self.rim[rows].any()
        )
        return Result(policy, values.v[rows], self.cost, self._by_component(highest, frequent), bool(truncated))

    def _by_component(self, highest: Ints, frequent: Bools) -> Ints:
        """Each component's most stock in the `frequent` rows. It is the `highest` of its kind, unless those of the
        kind start at different levels."""
        pairs = list(zip(self._kinds.tolist(), self._problem.start, strict=True))
        start_levels = Counter(kind for kind, _ in set(pairs))
        own = {
            (kind, level): self._highest_of_one(kind, level, frequent)
            for kind, level in set(pairs)
            if start_levels[kind] > 1 and level < highest[kind]
        }
        return np.array([own.get((kind, level), highest[kind]) for kind, level in pairs])

    def _highest_of_one(self, kind: int, start_level: int, frequent: Bools) -> int:
        """Follows one component through the chain, as pairs of a row and its own level above the floor."""
        members, chain = self.space.members, self.values.chain
        counts, levels = members.packing.unpack(members.codes), members.packing.shape[1]
        seen = np.zeros((len(members), levels), bool)
        fresh = np.array([self._start_row() * levels + start_level - members.floor])
        while len(fresh):
            rows, level = np.divmod(fresh, levels)
            seen[rows, level] = True
            places = np.arange(counts[0].size) < (kind * levels + level)[:, None]
            group = np.count_nonzero(counts[rows].reshape(len(rows), -1) * places, axis=1)
            moves, own = chain.moves[rows].astype(np.int64), np.arange(chain.moves.shape[1]) == group[:, None]
            by_others = (moves * levels + level[:, None])[~own | (counts[rows, kind, level] > 1)[:, None]]
            by_itself = moves[own] * levels + level + (moves[own] != rows)
            by_orders = chain.down[rows, 0].astype(np.int64) * levels + np.maximum(level - 1, 0)
            after = np.concatenate([by_others, by_itself, by_orders[chain.served[rows, 0] > 0]])
            fresh = np.unique(after[~seen.ravel()[after]])
        return members.floor + int(np.flatnonzero(seen[frequent].any(axis=0))[-1])

    def reprice(self, charges: Floats, tolerance: float) -> None:
        super().reprice(charges, tolerance)
        self._widening.start_over(tolerance, step_back=True)
        self._checks = 0

    def shortage_rates(self) -> Floats:
        shares = self._occupancy(self._given[:1], self._problem.discount, SHARE_ACCURACY, self.shares)
        return self.shortage_rates_at(shares)

    def list_all_reached(self) -> None:
        super().list_all_reached()
        if not len(self.rim):  # the rounds ended because the cost had come to rest
            self._mark_rim(self._occupancy(self._given[:1], 0.0, SHARE_ACCURACY * self._problem.tolerance, None))

    def _rows_at(self, states: Ints) -> Ints:
        return self.space.members.rows_at(states)

    def _backlog_means(self, shares: Floats) -> Floats:
        return np.array([shares @ backlog_of(self.space.least_stock)])

    def _box(self, low: Ints, high: Ints) -> Ints:
        """Only those that ascend among the components of one kind and range."""
        alike = numbered(zip(self._kinds.tolist(), low.tolist(), high.tolist(), strict=True))
        count = states_up_to(alike, high - low)
        self._budget.require(count)
        packing = CountPacking.spanning(alike, 0, (high - low)[first_of_each(alike)])
        return within_storage(
            self._system, packing.states_of(packing.unpack(np.arange(int(count)))) + low.astype(np.int32)
        )

    def _round(self) -> bool:
        members, widening = self.space.members, self._widening
        weights = self._solve(widening.accuracy)
        if widening.confirmed:
            self.values.converge(self._problem.tolerance, False, self._report)
            self._report()
            self.core = self.values.chain.reachable(members.rows_at(self._given))
            wider = self._with_neighbourhood(weights)
            if wider is None:
                return True
        else:
            wider, self._checks = self._along_the_flow(weights), 0
        wider = widening.closed(wider, wider.codes)
        rows = members.rows_of(wider)
        known, shares = np.where(rows < 0, np.nan, self.values.v[rows]), np.where(rows < 0, 0.0, self.shares[rows])
        del self.values, self.space  # frees the old links before the new ones are made
        self.space, self.shares = CountSpace(self._system, wider, self._budget), shares
        self._start_values(known)
        return False

    def _along_the_flow(self, weights: Floats) -> CountSet:
        """The states that matter to the policy, with its margin, and a way to them from the start and from empty."""
        space, members, widening, moves = self.space, self.space.members, self._widening, self.values.chain.moves
        runs, given = space.leads_on(moves), members.rows_at(self._given)
        found, flows = widening.spread(space, runs, weights, self._eagerness(weights, runs), _MISTAKES)
        kept = flows >= _KEPT * widening.threshold
        kept[given] = kept[space.way_up(moves, given[:2])] = True
        frequent = members.subset(flows >= _FREQUENT * widening.threshold)
        return members.subset(kept).including(found).including(frequent.with_kinds_raised().codes)

    def _with_neighbourhood(self, weights: Floats) -> CountSet | None:
        """The set with the neighbourhood of the core, or of as much of it as is affordable. If that calls for no
        further solve, `None`, and the `rim` is marked."""
        members = self.space.members
        self._checks += 1
        if not self._system.backorders and self._checks <= _MOST_CHECKS:
            most = min(max(_CHEAP_NEIGHBOURHOOD, _WHOLE_NEIGHBOURHOOD * len(members)), _MOST_TO_PROVE)
            whole = members.subset(self.core).neighbourhood(most, self._budget)
            wider = None if whole is None else members.including(whole.codes)
            if wider is not None and len(wider) == len(members):
                self.rim = np.zeros(len(members), bool)
                return None
            if wider is not None and self._budget.affords(len(wider)):
                return wider
        flows = self._mark_rim(weights)
        if self._checks > 1:
            return None
        by_flow, most = np.argsort(-flows), max(_CHEAP_NEIGHBOURHOOD, int(_PART_NEIGHBOURHOOD * len(members)))
        count = np.count_nonzero(~self.rim)
        while count and (some := members.subset(np.sort(by_flow[:count])).neighbourhood(most, self._budget)) is None:
            count //= 4
        if not count or some is None or (members.rows_of(some) < 0).mean() <= _ALL_BUT_HELD:
            return None
        return members.including(some.codes)

    def _mark_rim(self, weights: Floats) -> Floats:
        """Returns the flow through each state."""
        space = self.space
        flows = weights * space.event_rates(space.leads_on(self.values.chain.moves), self._system)
        self.rim = flows < _FREQUENT * self._widening.threshold
        if self._system.backorders:
            self.rim |= space.least_stock < space.members.floor + BENT_LEVELS
        return flows

    def _solve(self, accuracy: float) -> Floats:
        """Find the best policy on the set, and its cost. Returns the states' weights."""
        system, values, discount = self._problem.priced, self.values, self._problem.discount
        values.converge(accuracy, False, self._report)
        self._report()
        # Shares must be accurate where they are small and the costs great, and after many slow steps.
        magnified = values.process.likely_sweeps * (1 + system.arrival_rates @ system.shortage_costs / values.scale)
        share_accuracy = accuracy * min(1.0, _SHARE_SLACK / float(magnified))
        self.shares = self._occupancy(self._given[:1], discount, share_accuracy, self.shares)
        self.cost = float(self.shares @ values.residual)
        lost_cost = self.space.lost_cost(system, values.serve)
        weights = self._widening.record(self.space, self.shares, lost_cost, max(self.cost, values.scale))
        if self._problem.cover is not None or (self._given.any() and not discount):
            restart = max(discount, _GIVEN_RESTART * values.chain.arrival_rate)
            given = self._given[:1] if self._problem.cover is None else np.delete(self._given, 1, axis=0)
            weight = max(_GIVEN_WEIGHT, _GIVEN_FLOW * self._widening.threshold * len(given) / restart)
            weights = np.maximum(weights, weight * self._occupancy(given, restart, share_accuracy, None))
        return weights

    def _occupancy(self, starts: Ints, discount: float, accuracy: float, guess: Floats | None) -> Floats:
        source = np.bincount(self.space.members.rows_at(starts), minlength=len(self.space.down)) / len(starts)
        return np.maximum(self.values.occupancy(source, discount, accuracy, guess), 0.0)

    def _eagerness(self, weights: Floats, runs: Bools) -> Floats:
        """By situation, the share of the time for which the policy runs a facility that is free to run.

        Where too little is known, it is the least that is known at a lower level, or with one kit less as well; as the
        paper's theorem bounds it. That holds a little above the known levels, and further up it is 0. In a backlog it
        is carried `_MORE_LEAD` levels higher.
        """
        free, running = tally(self.space.members, weights, self.space.leads_on(self.space.up), runs)
        known = free * self.values.chain.arrival_rate >= _FREQUENT * self._widening.threshold
        seen = np.divide(running, free, out=np.ones_like(free), where=known)
        at_most = np.minimum.accumulate(seen, axis=1)
        for kits in range(1, at_most.shape[2]):
            np.minimum(at_most[:, 1:, kits], at_most[:, :-1, kits - 1], out=at_most[:, 1:, kits])
        level, others = np.ogrid[: free.shape[1], : free.shape[1]]
        last_known = np.maximum(np.where(known, level, 0).max(axis=1, keepdims=True), others)
        eagerness = np.where(known, seen, at_most * (level <= last_known + level_step(last_known - others)))
        in_backlog = eagerness[:, :, : -self.space.members.floor]
        in_backlog[:, _MORE_LEAD:] = np.maximum(in_backlog[:, _MORE_LEAD:], in_backlog[:, :-_MORE_LEAD])
        return eagerness

    def _start_row(self) -> int:
        return int(self.start_rows()[0])

    def _start_values(self, known: Floats) -> None:
        space = self.space
        self.rim = np.zeros(0, bool)
        links = (space.up, space.down[:, None], space.cost, space.production_rates, space.which_rate)
        process = self._process(links, None, int(space.members.extent[0].max()))
        if self._problem.waits_at_a_charge:
            process = self._with_charges(process, space.least_stock, space.members.floor)
        self.values = self._first_values(process, known, self.cost, self._start_row())


def _guess(system: System) -> KitRule:
    """A heuristic that is likely to be near the optimum: a CBR, whose levels in a backlog fall half as fast."""
    levels, leads = likely_levels(system), likely_leads(system)
    unrationed, slope = np.ones((len(system.classes), len(levels)), np.int64), np.ones_like(levels)
    if not system.backorders:
        return KitRule(levels[:, None], levels - leads, slope, unrationed)
    kits = np.arange(-2 * max(0, (leads - levels).max()), 1)
    return KitRule(levels[:, None] - (-kits // 2), np.full_like(levels, kits[0]), slope, unrationed)
