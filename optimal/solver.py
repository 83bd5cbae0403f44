"""The optimal policy of a system with exponential times.

**The equation.** In state `x`, the net stock by component, costs accrue at the rate `cost(x)` for holding and
backorders. Facility `k` makes a unit at rate `mu_k`. Orders of class `l` come at rate `lambda_l`; each takes `e`, one
unit of every component, or is lost at the cost `c_l`. With the discount rate `alpha`, which is 0 for the long-run
average, the optimal cost rate `g` and relative values `v` with `v(start) = 0` satisfy, in every state,

    g = cost(x) - alpha v(x) + sum_k mu_k min(v(x + e_k) - v(x), 0) + sum_l lambda_l min(v(x - e) - v(x), c_l).

Under lost sales, the last minimum is `c_l` where there is no kit. Under FCFS, and with backorders, it is otherwise its
first term. The discounted cost from the start is `g / alpha`. This is the paper's equation before uniformisation.

**The algorithms** (`numerics/bellman.py`) solve it on a finite set of states: *policy iteration*, with a banded linear
solve, where the set is narrow, and *relative value iteration*, with Anderson acceleration, where it is wide.

**The stopping rule.** For any `v`, call the right-hand side the residual. Iteration stops when its least and its
greatest value, `lower` and `upper`, are within the tolerance of each other.

**The guarantee.** On that set, `lower <= g <= upper`, and the policy that takes each minimum costs at most `upper`.
The set grows until it holds the *neighbourhood* of the states that the policy reaches: one unit more, or one less, of
any number of components (`states/margin_growth.py`). Then no wider set does better, because along any run of events the
cost is L-convex in the units made and the orders served so far, and a local minimum of such a function is global. Where
the policy reaches too many states, as always with backorders, the rarest are left out: then it is a check, not a proof.

**Equal components** are interchangeable, so `x` may be how many of each kind stand at each level, and `k` the
facilities of one kind at one level, with their summed rate. Only the sets and their growth differ (`counts/growth.py`).

**Products and order sizes.** If a unit of class `l`'s product takes `a_l`, its term is the mean over its sizes `s` of

    lambda_l min_j (v(x - j a_l) - v(x) + (s - j) c_l),

for any `j` up to `s` that the stock allows; under FCFS, for the greatest. The cost is then not L-convex, so the set's
margin is a check (`states/product_growth.py`). Components that no products join are solved apart.

**Waiting classes.** The state is the stock on hand and the units `w` that wait. `v` is the value of resting in it, and
`V` the least `v` that filling waiting units can reach. `V` takes the place of `v` after each event, and an order only
adds to `w` (`waiting/`).

**Fill-rate targets** become a charge for each unit that is not served at once (`targets/`).
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from atolab import InputError, System, checks
from atolab.arrays import Ints
from atolab.demand import Subsystem, independent_subsystems, with_components
from atolab.features import has_targets, several_wait, waits_by_class
from atolab.progress import OnProgress
from atolab.state import State, Stock, checked_stock
from optimal.budget import COUNTLESS, MAX_WORK, Budget
from optimal.counts.growth import FlowGrowth
from optimal.counts.kinds import counting_pays, kinds_of
from optimal.problem import (
    Problem,
    checked_symmetry,
    checked_tolerance,
    discount_rate,
    require_optimum,
)
from optimal.solution import Solution
from optimal.states.growth import Growth
from optimal.states.margin_growth import MarginGrowth
from optimal.states.product_growth import ProductGrowth
from optimal.tables.stacking import stacked
from optimal.targets.charges import Unreachable, starting_charges
from optimal.targets.meeting import meet_targets
from optimal.waiting.exploring import refuse_oldest_first
from optimal.waiting.growth import WaitingGrowth

SOLVED = ("optimal", "fcfs")
"""The names of the policies that `solve` finds."""

_SAMPLE_SIZES = {"lost_sales": 4, "backorders": 2}  # components that are solved in a moment
_SAMPLE_TOLERANCE = 1e-3  # only the size of a sample's table is wanted
_SET_PER_TABLE = 4  # the states of a set, with its margin, for each in the table


def solve(
    system: System,
    *,
    fcfs: bool = False,
    discount: float | None = None,
    start: Stock | None = None,
    tolerance: float = 1e-6,
    cover: tuple[Stock | State, Stock | State] | None = None,
    symmetry: bool | None = None,
    max_memory: float | None = None,
    max_work: float = MAX_WORK,
    progress: OnProgress | None = None,
) -> Solution:
    """Minimise the long-run average cost or, with a `discount` rate, the expected discounted cost from `start`.

    With `fcfs` every order is served as far as the stock goes, and only production is chosen. The bounds on the cost
    end within `tolerance` of each other, relative to it. The policy's table holds the states that it visits from
    `start` (default: empty), and all those in `cover`, a box given by its lowest and its highest corner.

    Where many components have equal data, the states are counts by level, and the policy is a `CountLookupPolicy`.
    `symmetry` forces or forbids that. With products it is a `ProductLookupPolicy`, and where orders wait by class a
    `WaitingLookupPolicy`; `start` and `cover` are then stock on hand while nobody waits, unless a corner is a whole
    `State`. With fill-rate targets, the cost is minimised among the policies that meet them; see `Solution`.

    Raises `LimitError` rather than take more than `max_memory` bytes (default: what is free) or `max_work` steps of
    about a nanosecond, and `ConvergenceError` if the tolerance cannot be met.
    """
    require_optimum(system)
    alpha, origin, tolerance = discount_rate(discount), checked_stock(system, start), checked_tolerance(tolerance)
    fcfs, budget = checks.switch(fcfs, "fcfs"), Budget(system, max_memory, max_work)
    if fcfs and several_wait(system):
        raise refuse_oldest_first()
    if alpha and has_targets(system):
        raise InputError("fill-rate targets are shares in the long run, so they cannot be solved for with a discount")
    covered = None if cover is None else _corners(system, cover)
    problem = Problem(
        system, origin, tolerance, alpha, fcfs, covered, starting_charges(system) if has_targets(system) else None
    )
    symmetry = checked_symmetry(system, symmetry)
    try:
        if groups := independent_subsystems(system):
            return _solve_apart(problem, groups, budget, progress)
        return _solution(problem, growth_for(problem, budget, progress, symmetry), budget)
    except Unreachable as error:
        raise error.refusal(system) from None


def growth_for(problem: Problem, budget: Budget, progress: OnProgress | None, symmetry: bool | None = None) -> Growth:
    """A solve that is ready to run: by counts where that pays, and else on stock vectors."""
    if waits_by_class(problem.system):
        return WaitingGrowth(problem, budget, progress)
    if not problem.system.orders_are_kits:
        return ProductGrowth(problem, budget, progress)
    kinds = kinds_of(problem.system)
    if counting_pays(problem.priced, kinds) if symmetry is None else symmetry:
        return FlowGrowth(problem, kinds, budget, progress)
    _refuse_if_hopeless(problem, budget)
    return MarginGrowth(problem, budget, progress)


def _solution(problem: Problem, growth: Growth, budget: Budget) -> Solution:
    service: dict[str, Any] = {}
    if problem.charges is None:
        growth.run()
        found, unit = growth.result(), problem.discount or 1.0
        lower, upper = max(growth.values.lower, 0.0) / unit, max(growth.values.upper, 0.0) / unit
        cost = min(max(found.cost_rate / unit, lower), upper)
    else:
        found, evaluation, lower, charges = meet_targets(problem, growth, budget)
        cost = upper = evaluation.cost
        service = {
            "targets_met": True,
            "fill_rate": evaluation.fill_rate,
            "implied_shortage_costs": tuple(charges.tolist()),
        }
    values = found.values + (cost if problem.discount else 0.0)
    values.flags.writeable = False
    return Solution(
        system=problem.system,
        cost=cost,
        lower=lower,
        upper=upper,
        states=len(growth.values.v),
        max_base_stock=tuple(found.max_base_stock.tolist()),
        truncated=found.truncated,
        policy=found.policy,
        values=values,
        fcfs=problem.fcfs,
        discount=problem.discount or None,
        start=problem.start,
        **service,
    )


def _solve_apart(problem: Problem, groups: list[Subsystem], budget: Budget, progress: OnProgress | None) -> Solution:
    """Each group is a system of its own. Their costs add up, and their tables stand one below the other."""
    system, solutions = problem.system, []
    growth = WaitingGrowth if system.backorders else partial(growth_for, symmetry=False)
    for group in groups:
        own, own_budget = problem.restricted(group), budget.remainder_for(group.system)
        solutions.append(_solution(own, growth(own, own_budget, progress), own_budget))
        budget.spent = own_budget.spent

    def joined(name: str, by_class: bool) -> Any:
        """A field that goes by the components, or by the classes, in the order of the whole system."""
        if getattr(solutions[0], name) is None:
            return None
        order = np.concatenate([group.classes if by_class else group.members for group in groups]).argsort()
        return tuple(np.concatenate([getattr(each, name) for each in solutions])[order].tolist())

    budget.require(sum(len(each.policy) for each in solutions))
    policy, rows = stacked(system, groups, [each.policy for each in solutions])
    values = np.concatenate([each.values for each in solutions])[rows]
    values.flags.writeable = False
    return replace(
        solutions[0],
        system=system,
        cost=sum(each.cost for each in solutions),
        lower=sum(each.lower for each in solutions),
        upper=sum(each.upper for each in solutions),
        states=sum(each.states for each in solutions),
        max_base_stock=joined("max_base_stock", by_class=False),
        truncated=any(each.truncated for each in solutions),
        policy=policy,
        values=values,
        start=problem.start,
        fill_rate=joined("fill_rate", by_class=True),
        implied_shortage_costs=joined("implied_shortage_costs", by_class=True),
    )


def _corners(system: System, cover: tuple[Stock | State, Stock | State]) -> tuple[Ints, Ints]:
    corners = checks.items(cover, "cover")
    if len(corners) != 2 or not all(checks.is_list(c) or isinstance(c, Mapping | State) for c in corners):
        raise InputError("cover must be two states: the lowest and the highest corner of a box")
    unlimited = replace(system, components=[replace(component, max_stock=None) for component in system.components])
    low, high = (np.array(_corner(unlimited, corner)) for corner in corners)
    if (low > high).any():
        raise InputError("cover: the lowest corner must come first")
    return low, high


def _corner(system: System, corner: Stock | State) -> tuple[int, ...]:
    """The net stock; or where orders wait by class, the stock on hand and then the units that wait."""
    if not waits_by_class(system):
        return checked_stock(system, corner.stock if isinstance(corner, State) else corner, "cover")
    n = len(system.classes)
    on_hand, waiting = (corner.on_hand, corner.waiting) if isinstance(corner, State) else (corner, (0,) * n)
    if len(waiting) != n:
        raise InputError(f"cover has waiting units for {len(waiting)} classes, but the system has {n}")
    return *checked_stock(system, on_hand, "cover"), *checks.wholes(waiting, "cover's waiting units", 0)


def _refuse_if_hopeless(problem: Problem, budget: Budget) -> None:
    """Estimate the number of states from two small samples of the components, so that a refusal is quick."""
    system = problem.priced
    m, small = len(system.components), _SAMPLE_SIZES[system.shortage]
    budget.require(2.0 ** min(m, 1000))  # a set holds at least 0 and 1 of each; a higher power would overflow
    if m < 2 * small:  # the samples would take about as long as the system
        return
    ranked = sorted(system.components, key=lambda component: component.capacity)
    sizes = []
    for count in (small - 1, small):
        sample = [ranked[round((k + 0.5) * m / count - 0.5)] for k in range(count)]
        share = sum(c.unit_costs[-1] for c in sample) / (sum(c.unit_costs[-1] for c in ranked) or 1) or count / m
        rough = solve(
            with_components(system, sample, share),
            discount=problem.discount or None,
            tolerance=_SAMPLE_TOLERANCE,
            symmetry=False,
            max_work=budget.max_work,
        )
        sizes.append(len(rough.policy))
    per_component = max(1.0, sizes[1] / sizes[0] if system.backorders else sizes[1] ** (1 / small))
    budget.require(min(COUNTLESS, _SET_PER_TABLE * sizes[1] * per_component ** (m - small)), doubt=_SET_PER_TABLE)
