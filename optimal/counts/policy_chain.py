"""The chain by counts of a given policy that treats the components of each kind alike."""

import numpy as np

from atolab import Progress, System
from atolab.arrays import Bools, Floats, Ints
from atolab.counts import first_of_each
from atolab.model import storage_limits
from atolab.progress import OnProgress
from atolab.rules import NO_OTHERS, OUTSIDE_BASE_STOCK, CountRule, FollowRule, KitRule, followed_kits, following
from optimal.budget import Budget
from optimal.counts import set_kernels
from optimal.counts.flow import Widening, tally, with_room
from optimal.counts.kinds import leads_to_keep_up, level_at, likely_leads, require_room, states_up_to
from optimal.counts.sets import CountSet, CountSpace
from optimal.numerics.chain import SHARE_ACCURACY, Chain, occupancy
from optimal.states.exploring_kernels import shares_of
from optimal.states.growth import first_depth
from optimal.states.sets import rows_in
from optimal.states.stock import Means, backlog_of

SymmetricRule = KitRule | FollowRule | CountRule

_WHOLE_BOX = 50_000  # states, up to which one solve on all of them is quicker than the rounds of widening
_FIRST_BOX = 100_000  # states: a fraction of a second, which may be spent on some that do not matter
_STOCK_PER_ERROR = 100  # times the tolerance: the share by which a mean stock may still move in the last round
_STOCK_AT_REST = 0.1  # units, by which it may move at most; one that presses on the edge of the set moves by about 1


class PolicyChain:
    """After `run`, `shares` is the share of time in each state of `space`, and `cost` the cost rate.

    The first of the `given` stock vectors is the start, and the set holds the others too. For a mere `guess`, the set
    is never a whole box, and only the cost has to settle.
    """

    def __init__(
        self,
        system: System,
        kinds: Ints,
        rule: SymmetricRule,
        given: Ints,
        discount: float,
        tolerance: float,
        budget: Budget,
        progress: OnProgress | None = None,
        guess: bool = False,
    ) -> None:
        self._system, self._rule, self._given, self._discount = system, rule, given, discount
        self._tolerance, self._budget, self._progress = tolerance, budget, progress
        self.widening, self._is_guess = Widening(system, tolerance, budget), guess
        if not isinstance(rule, CountRule):
            require_room(system, kinds, rule, budget)
        first = self._first_set(kinds, whole_box=not guess)
        self.space = CountSpace(system, with_room(first.closed(first.codes, budget)), budget)
        self.shares: Floats = np.zeros(0)
        self.cost = 0.0

    def run(self) -> None:
        self._budget.repeat(self._round, lambda: len(self.space.down))

    def means(self) -> Means:
        """The means over time, by component."""
        members = self.space.members
        kinds, sizes = members.packing.kinds, members.packing.sizes
        present, running = tally(members, self.shares, np.ones_like(self._runs), self._runs)
        backlog = float(self.shares @ backlog_of(self.space.least_stock))
        served, refused = shares_of(self._serve, self.shares)
        return Means(
            holding_rate=max(0.0, self._holding_rate(backlog)),
            backlog=np.full(len(served), backlog),
            stock=self._on_hand(present)[kinds],
            busy=(running.sum(axis=(1, 2)) / sizes)[kinds],
            served=served,
            refused=refused,
        )

    def _on_hand(self, present: Floats) -> Floats:
        """By kind, a component's mean stock on hand, from the mean number of components in each situation."""
        members = self.space.members
        levels = np.arange(present.shape[1]) + members.floor
        on_hand = levels[:, None] + backlog_of(np.minimum.outer(levels, levels))
        return (present * on_hand).sum(axis=(1, 2)) / members.packing.sizes

    def _stock_rests(self, shares_before: Floats) -> bool:
        """Whether the last round left the mean stocks where they were. The cost alone does not tell: it stands still
        while cheap stock climbs with the edge of the set, and where its holding and shortage parts move apart."""
        every = np.ones_like(self._runs)
        now, before = (
            self._on_hand(tally(self.space.members, shares, every, every)[0]) for shares in (self.shares, shares_before)
        )
        allowed = np.minimum(_STOCK_AT_REST, _STOCK_PER_ERROR * self._tolerance * np.maximum(now, 1))
        return bool((np.abs(now - before) <= allowed).all())

    def _holding_rate(self, backlog: float) -> float:
        return float(self.shares @ self.space.cost) - backlog * self._system.shortage_costs[0] * self._system.backorders

    def _round(self) -> bool:
        """Evaluate on the present set. Return whether that is enough; otherwise widen the set."""
        system, space, widening = self._system, self.space, self.widening
        if self._progress:
            self._progress(Progress("evaluating", f"{len(space.down):,} states by counts"))
        self._runs, self._serve = self._decisions()
        chain = self._chain()
        start = space.members.rows_at(self._given[:1])
        blocked = (self._runs & ~space.leads_on(space.up)).any(axis=1)
        reached = chain.reachable(start)
        whole = not (system.backorders or (blocked & reached).any())
        source = np.zeros(len(reached))
        source[start] = 1.0
        accuracy = self._tolerance if whole else widening.accuracy
        guess = self.shares if len(self.shares) and not self._ends_differ(chain, reached) else None
        before, cost_before, lost_cost = self.shares, self.cost, space.lost_cost(system, self._serve)
        costs = space.cost + lost_cost
        self._find_shares(chain, source, costs, accuracy, guess)
        if accuracy > self._tolerance and abs(self.cost - cost_before) <= self._tolerance * self.cost:
            # The cost seems to rest, but a rough solve may just have kept the errors of its guess.
            self._find_shares(chain, source, costs, self._tolerance, None if guess is None else self.shares)
        weights = widening.record(space, self.shares, lost_cost, self.cost)
        if whole:
            return True
        if self._ends_differ(chain, reached):
            weights = np.maximum(weights, reached)  # the chance of ending in each closed class needs the whole chain
        elif widening.confirmed and (self._is_guess or self._stock_rests(before)):
            return True
        found, _ = widening.spread(space, self._runs, weights, self._eagerness(space.members))
        members = widening.closed(space.members.including(found), found)
        shares = np.zeros(len(members))
        shares[members.rows_of(space.members)] = self.shares
        del self.space, space, chain, costs  # frees the old links before the new ones are made
        self.space, self.shares = CountSpace(system, members, self._budget), shares
        return False

    def _find_shares(self, chain: Chain, source: Floats, costs: Floats, accuracy: float, guess: Floats | None) -> None:
        accuracy *= SHARE_ACCURACY
        self.shares = occupancy(chain, source, self._discount, accuracy, self._budget, guess, lambda: costs)
        self.cost = float(self.shares @ costs)

    def _ends_differ(self, chain: Chain, reached: Bools) -> bool:
        """Whether the chain may end in a closed class other than that of its most frequent state."""
        if self._discount or self._system.backorders:
            return False
        return not chain.can_reach(np.array([self.shares.argmax()]))[reached].all()

    def _decisions(self) -> tuple[Bools, Bools]:
        """Which groups run, wherever their units lead, and which classes are served from stock."""
        members, rule = self.space.members, self._rule
        runs, serve = np.zeros(self.space.up.shape, bool), np.empty((len(members), len(self._system.classes)), bool)
        if isinstance(rule, CountRule):
            rows = rows_in(rule.codes, members.codes_in(rule.packing))
            set_kernels.decide_by_table(*members.arguments, rule, members.kinds_in(rule.packing), rows, runs, serve)
        else:
            set_kernels.decide_by_curves(*members.arguments, *_by_kind(rule, members.packing.kinds), runs, serve)
        has_kit = self.space.least_stock[:, None] > 0
        return runs, has_kit & (serve | self._system.backorders)

    def _chain(self) -> Chain:
        space, arrivals = self.space, self._system.arrival_rates
        rows = np.arange(len(space.down), dtype=np.int32)
        served = np.full(len(rows), arrivals[0]) if self._system.backorders else self._serve @ arrivals
        moves = np.where(self._runs, space.up, rows[:, None])
        return Chain(
            moves, space.down[:, None], served[:, None], space.production_rates, float(arrivals.sum()), space.which_rate
        )

    def _base_stock(self, k: int, kits: int) -> int:
        """As far as the least stock of the others tells it; for a table, outside it."""
        rule = self._rule
        return OUTSIDE_BASE_STOCK if isinstance(rule, CountRule) else level_at(rule, k, kits)

    def _eagerness(self, members: CountSet) -> Floats:
        """By situation (see `flow_kernels`), 1 where the policy runs a facility, and else 0."""
        levels = np.arange(members.packing.shape[1]) + members.floor
        first = first_of_each(members.packing.kinds)
        base_stocks = np.array([[self._base_stock(k, kits) for kits in levels.tolist()] for k in first.tolist()])
        return (levels[:, None] < base_stocks[:, None, :]).astype(float)

    def _first_set(self, kinds: Ints, whole_box: bool) -> CountSet:
        """A table's own states; a heuristic's whole box if that is small, and else a tube along the diagonal."""
        system, rule, given = self._system, self._rule, self._given
        floor = min(0, int(given.min())) - first_depth(system, self._discount, tolerance=1.0)
        if isinstance(rule, CountRule) and np.array_equal(kinds, rule.packing.kinds):
            seeds = CountSet.of(system, kinds, given, min(floor, rule.packing.lowest))
            return seeds.joined(CountSet(seeds.data, rule.packing, rule.codes))
        if not (isinstance(rule, CountRule) or system.backorders):
            highest = np.maximum(rule.levels[:, -1], given.max(axis=0))
            if whole_box and states_up_to(kinds, highest) <= _WHOLE_BOX:
                return CountSet.box(system, kinds, 0, highest)
        seeds = CountSet.of(system, kinds, np.concatenate([given, self._staircase()]), floor)
        return seeds if isinstance(rule, CountRule) else seeds.joined(self._top_of_tube(kinds, rule))

    def _top_of_tube(self, kinds: Ints, rule: KitRule | FollowRule) -> CountSet:
        """A box, from which orders lead down the diagonal. The flow widens a set by only a few units in a round."""
        system, leads = self._system, likely_leads(self._system, rule)
        if system.backorders:  # on a thinner set, the facilities would wait for each other and never catch up
            return CountSet.box(system, kinds, 0, np.minimum(leads, leads_to_keep_up(system)))
        lowest = max(0, int((np.minimum(rule.levels[:, -1], storage_limits(system)) - leads).min()))
        while states_up_to(kinds, leads) > _FIRST_BOX:
            leads = leads * 4 // 5  # in small steps, as the box shrinks with a high power of them
        return CountSet.box(system, kinds, lowest, lowest + leads)

    def _staircase(self) -> Ints:
        """The states on the way from the start to rest, if the facility with the least stock always finishes first."""
        rule, storage, path = self._rule, storage_limits(self._system), [self._given[0]]
        while True:
            stock, order = path[-1].copy(), np.argsort(path[-1], kind="stable")
            least, second = np.append(stock[order], NO_OTHERS)[:2]
            for k in order.tolist():
                if isinstance(rule, FollowRule):
                    kits = followed_kits(rule.offsets, rule.followed, stock.tolist(), k)
                    level = min(level_at(rule.curves, k, kits), least + rule.coordination[k])
                else:
                    level = self._base_stock(k, second if k == order[0] else least)
                if stock[k] < min(level, storage[k] - backlog_of(least)):
                    stock[k] += 1
                    path.append(stock)
                    break
            else:
                return np.array(path)


def _by_kind(rule: KitRule | FollowRule, kinds: Ints) -> tuple[KitRule, Bools, Ints]:
    """A heuristic's curves with a row for each kind, whether one kind follows another, and the coordination by kind."""
    first = first_of_each(kinds)
    last = len(kinds) - 1 - first_of_each(kinds[::-1])
    curves = KitRule(
        rule.levels[first], rule.first[first], rule.slope[first], np.ascontiguousarray(rule.rationing[:, first])
    )
    coordination = rule.coordination[first] if isinstance(rule, FollowRule) else np.full(len(first), NO_OTHERS)
    return curves, np.ascontiguousarray(following(rule)[np.ix_(first, last)]), coordination
