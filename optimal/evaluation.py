"""The exact cost and service of any stationary policy.

The policy's chain is explored from the start state. If it is infinite, or much larger than the part that matters, the
explored region is refined until what flows out of it could not move the cost by the tolerance.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, cast

import numpy as np

from atolab import InputError, Performance, Policy, Progress, System
from atolab.arrays import Floats, Ints
from atolab.demand import Demand, Subsystem, independent_subsystems
from atolab.model import holding_table, surplus_holding
from atolab.performance import unstable_measures
from atolab.policy import policy_for, rule_for
from atolab.product_rules import rule_of_group
from atolab.progress import OnProgress
from atolab.rules import (
    CountRule,
    FollowRule,
    KitRule,
    ProductRule,
    ProductTableRule,
    Rule,
    TableRule,
    WaitingTableRule,
)
from atolab.stability import is_stable, require_stable
from atolab.state import Stock, checked_stock
from optimal.budget import MAX_WORK, Budget, capped_product
from optimal.counts.kinds import FAR_LEVEL, counting_pays, kinds_of
from optimal.counts.policy_chain import PolicyChain, SymmetricRule
from optimal.numerics.chain import SHARE_ACCURACY, occupancy
from optimal.problem import checked_symmetry, checked_tolerance, discount_rate, require_solvable
from optimal.states import exploring_kernels
from optimal.states.exploring import Region, explore
from optimal.states.importance import essential, excursion_costs
from optimal.states.runaway import require_no_drift, require_thinning
from optimal.states.stock import Means, backlogs, holding_rates, stock_means
from optimal.tables.product_codes import table_of_group
from optimal.tables.stacking import waiting_table_of_group
from optimal.waiting.exploring import explore_queues, further_out, has_queues, refuse_oldest_first, with_nobody_waiting

_FIRST_SIZE = 4_000  # states that take about as long as a round's overhead
_LEAK_SHARE = 0.3  # of the tolerance, for what flows out of the region
_DROPPED_SHARE = 0.1  # of the tolerance, for the states that the next region may leave out
_LEAST_GROWTH, _CORE_GROWTH = 1.2, 2  # the next region, against this one and against its core
_QUEUE_GROWTH = 3  # the same against its core, where seeds are set further out
_TRAP_GROWTH = 4  # where only the whole chain will do
_AROUND_SEEDS = 1.3  # the first region, against a guess at it
_FREE_WAITING = 0.01  # of the cost of holding one unit of each component
_WALK_FROM = 3 * _FIRST_SIZE  # states from which a random walk is the cheaper way to see a drift
_TIED_TARGET, _ROUNDING = 1e-6, 1e-13  # a fill rate's error: of the share not served, and in all

# Below these, a heuristic under lost sales spreads over much of its box, so the box is taken whole.
_LOW_LEVELS, _WHOLE_BOX = 16, 3e6
_PRODUCT_BOX = 1e5  # products drain the components apart, so a box up to this size is taken whole in any case
_BOX_DOUBT = 30  # by which the box may overstate the states that matter

Hints = dict[tuple[str, ...], Ints]
"""For evaluating many similar policies where orders wait by class: by group, the states that mattered to the last one.
Start with an empty one, and pass it each time. It saves most of the work, and moves costs within their tolerance."""

_HINTED_SHARE = 1e-8  # of the tolerance: the share of time from which a state is kept in them


@dataclass(frozen=True, kw_only=True)
class Evaluation(Performance):
    """A policy's exact measures, computed on so many `states`; the cost holds to the relative `tolerance`."""

    states: int
    tolerance: float

    @property
    def assured_fill_rate(self) -> tuple[float, ...]:
        """The fill rates, where one that is its target but for the error of computing it counts as that."""
        rates, targets = np.array(self.fill_rate), self.system.target_fill_rates
        error = min(self.tolerance, _TIED_TARGET) * (1 - targets) + _ROUNDING
        return tuple(np.where(rates + error >= targets, np.maximum(rates, targets), rates).tolist())

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"half_width": 0.0, "states": self.states, "tolerance": self.tolerance}


def evaluate(
    system: System,
    policy: Policy,
    *,
    discount: float | None = None,
    start: Stock | None = None,
    tolerance: float = 1e-6,
    symmetry: bool | None = None,
    max_memory: float | None = None,
    max_work: float = MAX_WORK,
    progress: OnProgress | None = None,
) -> Evaluation:
    """The long-run average measures of a policy from `start` (default: empty), or its discounted ones.

    A built-in policy that cannot keep up with backorders has an infinite cost. A user's own policy raises
    `UnstableError` when its stock or backlog runs away. The limits are those of `solve`.

    Equal components that a built-in policy treats alike are counted by level where that pays; `symmetry` forces or
    forbids that. Under a built-in policy, components that no products join are evaluated apart.
    """
    require_solvable(system)
    rule, alpha, tolerance = rule_for(system, policy), discount_rate(discount), checked_tolerance(tolerance)
    seeds = np.array([checked_stock(system, start)], np.int32)
    budget, symmetry = Budget(system, max_memory, max_work), checked_symmetry(system, symmetry)
    _require_priority(rule)
    require_stable(system)
    if not alpha and not is_stable(system, rule):
        return Evaluation(system=system, discount=None, states=0, tolerance=tolerance, **unstable_measures(system))
    asked = policy_for(system, policy) if rule is None else rule
    return evaluation_of(system, asked, seeds, alpha, tolerance, budget, progress, symmetry)


def evaluation_of(
    system: System,
    policy: Policy | Rule,
    start: Ints,
    discount: float,
    tolerance: float,
    budget: Budget,
    progress: OnProgress | None = None,
    symmetry: bool | None = None,
    hints: Hints | None = None,
) -> Evaluation:
    """`evaluate` for checked arguments and a stable policy, from the one state in `start`."""
    means, states = time_means(system, policy, start, discount, tolerance, budget, progress, symmetry, hints)
    found = _measures(system, means, discount)
    return Evaluation(system=system, discount=discount or None, states=states, tolerance=tolerance, **found)


def exact_cost(system: System, rule: Rule, tolerance: float, budget: Budget, hints: Hints | None = None) -> float:
    """The average cost of a stable built-in policy from the empty state, by counts where that pays."""
    empty = np.zeros((1, len(system.components)), np.int32)
    return _measures(system, time_means(system, rule, empty, 0.0, tolerance, budget, hints=hints)[0], 0.0)["cost"]


def time_means(
    system: System,
    policy: Policy | Rule,
    start: Ints,
    discount: float,
    tolerance: float,
    budget: Budget,
    progress: OnProgress | None = None,
    symmetry: bool | None = None,
    hints: Hints | None = None,
) -> tuple[Means, int]:
    """A policy's means from the one state in `start`, and the number of states that they took."""
    if isinstance(policy, SymmetricRule) and symmetry is not False:
        kinds = kinds_of(system, policy, start[0].tolist())
        pays = isinstance(policy, CountRule) or counting_pays(system, kinds, policy)
        if symmetry or (pays and np.abs(start).max() <= FAR_LEVEL):
            chain = PolicyChain(system, kinds, policy, start, discount, tolerance, budget, progress)
            chain.run()
            return chain.means(), len(chain.shares)
    elif symmetry:
        raise InputError("symmetry applies to IBR, CBR, KBR and tables by counts; leave it out for this policy")
    if isinstance(policy, ProductRule | ProductTableRule | WaitingTableRule) and (
        groups := independent_subsystems(system)
    ):
        found = []
        for number, (members, subsystem, classes) in enumerate(groups):
            if isinstance(policy, ProductRule):
                own: Rule = rule_of_group(policy, subsystem, members, classes)
            elif isinstance(policy, ProductTableRule):
                own = table_of_group(policy, number, classes)
            else:
                own = waiting_table_of_group(policy, number, members, classes)
            own_start = start.take(members, axis=1)
            found.append(time_means(subsystem, own, own_start, discount, tolerance, budget, progress, hints=hints))
        return _joined([means for means, _ in found], groups), sum(states for _, states in found)
    if hints is None or not has_queues(system, policy):
        region, shares = time_shares(system, policy, start, discount, tolerance, budget, progress)
    else:
        first = with_nobody_waiting(system, start)
        seeds = np.concatenate([first, hints.get(system.component_names, first)])
        region, shares = time_shares(system, policy, seeds, discount, tolerance, budget, progress)
        hints[system.component_names] = region.states[shares > _HINTED_SHARE * tolerance]
    return _means(system, region, shares), len(shares)


def _joined(means: list[Means], groups: list[Subsystem]) -> Means:
    """The means of a system from those of its groups."""
    components = np.concatenate([group.members for group in groups]).argsort()
    classes = np.concatenate([group.classes for group in groups]).argsort()
    holding, *by_member = zip(*means, strict=True)
    backlog, stock, busy, served, refused = map(np.concatenate, by_member)
    return Means(sum(holding), backlog[classes], stock[components], busy[components], served[classes], refused[classes])


def time_shares(
    system: System,
    policy: Policy | Rule,
    seeds: Ints,
    discount: float,
    tolerance: float,
    budget: Budget,
    progress: OnProgress | None = None,
) -> tuple[Region, Floats]:
    """A region that holds all that matters of the policy's chain, and the share of time in each of its states.

    The first seed is the start state. Any others are a guess at the region. Where orders wait by class, states have
    the stock on hand and then the units that wait, which seeds may leave out.
    """
    _require_priority(policy)
    if queued := has_queues(system, policy):
        seeds = with_nobody_waiting(system, seeds)
    most = _first_size(system, policy, len(seeds), budget)
    may_run_away, walked = not isinstance(policy, Rule) and not discount, False
    priced = _with_some_cost(system)
    while True:
        if may_run_away and not walked and most > _WALK_FROM:
            require_no_drift(system, cast(Policy, policy), tuple(seeds[0].tolist()))
            walked = True
        region = (explore_queues if queued else explore)(system, policy, seeds, most, budget)
        chain, states = region.chain, region.states
        if progress:
            progress(Progress("evaluating", f"{len(states):,} states"))
        if not region.complete and not (discount or system.backorders) and chain.has_trap():
            most *= _TRAP_GROWTH  # the chance of ending in each closed class needs the whole chain
            continue
        source = np.zeros(len(states))
        source[region.first] = 1.0
        costs = partial(_cost_rates, priced, region)
        shares = occupancy(chain, source, discount, SHARE_ACCURACY * tolerance, budget, costs=costs)
        if region.complete:
            return region, shares
        at_stake = shares * excursion_costs(priced, states, shares, discount)
        negligible = tolerance * (cost_rate(priced, region, shares) + _free_waiting(priced))
        leaking = at_stake * chain.leak_rates()
        if leaking.sum() <= _LEAK_SHARE * negligible:
            return region, shares
        if may_run_away:
            require_thinning(system, states, shares)
        core = states[essential(at_stake * chain.arrival_rate, _DROPPED_SHARE * negligible)]
        seeds = np.concatenate([seeds[:1], core])
        most = max(int(_LEAST_GROWTH * most), _CORE_GROWTH * len(core))
        if queued and isinstance(policy, Rule):  # a user's policy is asked only about states that it reaches
            seeds = np.concatenate([seeds, further_out(system, states, leaking)])
            most = max(most, _QUEUE_GROWTH * len(core))


def cost_rate(system: System, region: Region, shares: Floats) -> float:
    """The cost per unit time, given what `time_shares` returned."""
    return _measures(system, _means(system, region, shares), 0.0)["cost"]


def _cost_rates(system: System, region: Region) -> Floats:
    """The cost rate in each state."""
    (stock, queues), costs = np.hsplit(region.states, [len(system.components)]), system.shortage_costs
    if queues.size:
        shortage = queues @ costs
    elif system.backorders:
        backlog = backlogs(stock)
        stock, shortage = stock + backlog[:, None], backlog * costs[0]
    elif region.serve.dtype == bool:
        shortage = ~region.serve @ (system.unit_rates * costs)
    else:
        demand = Demand.of(system)
        shortage = (demand.sizes - region.serve) @ (demand.rates * costs[demand.classes])
    return holding_rates(stock, holding_table(system)) + shortage


def _means(system: System, region: Region, shares: Floats) -> Means:
    m, n = len(system.components), len(system.classes)
    holding, backlog, on_hand = stock_means(np.ascontiguousarray(region.states[:, :m]), shares, holding_table(system))
    stock = holding, shares @ region.states[:, m:] if region.states.shape[1] > m else np.full(n, backlog), on_hand
    busy = exploring_kernels.shares_of(region.run, shares)[0]
    if region.serve.dtype == bool:
        return Means(*stock, busy, *exploring_kernels.shares_of(region.serve, shares))
    demand = Demand.of(system)
    served, refused = (
        np.bincount(demand.classes, np.einsum("i,ij", shares, units) * demand.rates) / system.unit_rates
        for units in (region.serve, demand.sizes - region.serve)
    )
    return Means(*stock, busy, served, refused)


def _measures(system: System, means: Means, discount: float) -> dict[str, Any]:
    """The fields of a `Performance`."""
    short = means.backlog if system.backorders else means.refused * system.unit_rates
    holding, shortage = (
        means.holding_rate / (discount or 1),
        float((short * system.shortage_costs).sum()) / (discount or 1),
    )
    return {
        "cost": holding + shortage,
        "holding_cost": holding,
        "shortage_cost": shortage,
        "fill_rate": tuple(np.minimum(means.served, 1).tolist()),
        "mean_stock": tuple(means.stock.tolist()),
        "utilization": tuple(np.minimum(means.busy, 1).tolist()),
        "mean_backorders": float(means.backlog.sum()),
        "mean_backorders_by_class": tuple(means.backlog.tolist()),
    }


def _require_priority(policy: Policy | Rule | None) -> None:
    if isinstance(policy, ProductRule) and not len(policy.priority):
        raise refuse_oldest_first()


def _with_some_cost(system: System) -> System:
    """A system whose costs tell which states matter. Where nothing costs anything, the other measures still do."""
    if system.shortage_costs.any() or surplus_holding(system).any():
        return system
    return replace(system, components=[replace(component, holding_cost=1.0) for component in system.components])


def _free_waiting(system: System) -> float:
    """A cost rate for tolerances to refer to where a class waits for free, and a policy may cost nothing at all."""
    is_free = system.backorders and not system.shortage_costs.all()
    return _FREE_WAITING * float(surplus_holding(system).sum()) * is_free


def _first_size(system: System, policy: Policy | Rule, seeds: int, budget: Budget) -> int:
    """Room for a whole finite chain where that is likely to be cheapest."""
    size = max(_FIRST_SIZE, int(_AROUND_SEEDS * seeds) + 1)
    if isinstance(policy, TableRule | ProductTableRule):
        return max(size, len(policy.codes) + 1)
    if isinstance(policy, WaitingTableRule):
        return max(size, len(policy.table.codes))
    if isinstance(policy, KitRule | FollowRule | ProductRule) and not system.backorders:
        whole = capped_product(policy.levels[:, -1] + 1.0)
        if whole < size or (isinstance(policy, ProductRule) and whole < _PRODUCT_BOX and budget.holds(whole + seeds)):
            return seeds + round(whole)
        if system.loads.max() < 1 and policy.levels.max() < _LOW_LEVELS:
            budget.require(whole, doubt=_BOX_DOUBT)
            box_size = int(min(whole, _WHOLE_BOX)) + seeds
            return box_size if budget.holds(box_size) else size
    return size
