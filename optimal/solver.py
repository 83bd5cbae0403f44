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
That the set is large enough is checked, by growing it until it reaches a margin beyond the states that matter to the
policy (`states/margin.py`).
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from atolab import InputError, System, checks
from atolab.arrays import Ints
from atolab.model import Stock, checked_stock
from atolab.progress import OnProgress
from atolab.stability import require_stable
from optimal.budget import MAX_WORK, Budget
from optimal.problem import Problem, checked_tolerance, discount_rate, require_exponential, require_finite_levels
from optimal.solution import Solution
from optimal.states.margin import MarginGrowth
from optimal.states.sets import box
from optimal.tables.lookup import LookupPolicy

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
    cover: tuple[Stock, Stock] | None = None,
    max_memory: float | None = None,
    max_work: float = MAX_WORK,
    progress: OnProgress | None = None,
) -> Solution:
    """Minimise the long-run average cost or, with a `discount` rate, the expected discounted cost from `start`.

    With `fcfs` every order is served while there is a kit, and only production is chosen. The bounds on the cost end
    within `tolerance` of each other, relative to it. The policy's table holds the states that it visits from `start`
    (default: empty), and all those in `cover`, a box given by its lowest and its highest corner.

    Raises `LimitError` rather than take more than `max_memory` bytes (default: what is free) or `max_work` steps of
    about a nanosecond, and `ConvergenceError` if the tolerance cannot be met.
    """
    require_exponential(system)
    require_finite_levels(system)
    require_stable(system)
    alpha, origin, tolerance = discount_rate(discount), checked_stock(system, start), checked_tolerance(tolerance)
    fcfs, budget = checks.switch(fcfs, "fcfs"), Budget(system, max_memory, max_work)
    covered = None if cover is None else _covered(system, cover, budget)
    problem = Problem(system, origin, tolerance, alpha, fcfs, covered)
    _refuse_if_hopeless(problem, budget)
    growth = MarginGrowth(problem, budget, progress)
    growth.run()
    return _solution(problem, growth)


def _solution(problem: Problem, growth: MarginGrowth) -> Solution:
    system, values, members = problem.system, growth.values, growth.members
    rows = np.flatnonzero(growth.core)
    states = members.part(rows).states()
    production = values.chain.moves[rows] != rows[:, None].astype(np.int32)
    policy = LookupPolicy(
        states,
        production,
        values.serve[rows] & (states.min(axis=1, keepdims=True) > 0),
        component_names=system.component_names,
        class_names=system.class_names,
        shortage=system.shortage,
    )
    reached = values.chain.reachable(members.rows_at(np.array([problem.start])))[rows]
    highest = (states + production)[reached].max(axis=0)
    leaves_table = not system.backorders and not growth.core[values.chain.moves[rows[reached]]].all()
    unit = problem.discount or 1.0
    lower, upper = max(values.lower, 0.0) / unit, max(values.upper, 0.0) / unit
    cost = min(max(float(values.residual[rows[reached]].mean()) / unit, lower), upper)
    table_values = values.v[members.rows_at(policy.states)] + (cost if problem.discount else 0.0)
    table_values.flags.writeable = False
    return Solution(
        system=system,
        cost=cost,
        lower=lower,
        upper=upper,
        states=len(members),
        max_base_stock=tuple(highest.tolist()),
        truncated=bool((highest > states[reached].max(axis=0)).any()) or leaves_table,
        policy=policy,
        values=table_values,
        fcfs=problem.fcfs,
        discount=problem.discount or None,
        start=problem.start,
    )


def _covered(system: System, cover: tuple[Stock, Stock], budget: Budget) -> Ints:
    corners = checks.items(cover, "cover")
    if len(corners) != 2 or not all(checks.is_list(c) or isinstance(c, Mapping) for c in corners):
        raise InputError("cover must be two states: the lowest and the highest corner of a box")
    unlimited = replace(system, components=[replace(component, max_stock=None) for component in system.components])
    low, high = (np.array(checked_stock(unlimited, corner, "cover")) for corner in corners)
    if (low > high).any():
        raise InputError("cover: the lowest corner must come first")
    return box(system, low, high, budget)


def _refuse_if_hopeless(problem: Problem, budget: Budget) -> None:
    """Estimate the number of states from two small samples of the components, so that a refusal is quick."""
    system = problem.system
    m, small = len(system.components), _SAMPLE_SIZES[system.shortage]
    budget.require(2.0 ** min(m, 1000))
    if m < 2 * small:  # the samples would take about as long as the system
        return
    ranked = sorted(system.components, key=lambda component: component.production_rate)
    sizes = []
    for count in (small - 1, small):
        sample = [ranked[round((k + 0.5) * m / count - 0.5)] for k in range(count)]
        share = sum(c.unit_costs[-1] for c in sample) / (sum(c.unit_costs[-1] for c in ranked) or 1) or count / m
        classes = [replace(orders, shortage_cost=orders.shortage_cost * share) for orders in system.classes]
        part = replace(system, components=sample, classes=classes)
        rough = solve(part, discount=problem.discount or None, tolerance=_SAMPLE_TOLERANCE, max_work=budget.max_work)
        sizes.append(len(rough.policy))
    per_component = max(1.0, sizes[1] / sizes[0] if system.backorders else sizes[1] ** (1 / small))
    budget.require(min(1e300, _SET_PER_TABLE * sizes[1] * per_component ** (m - small)), doubt=_SET_PER_TABLE)
