"""The optimal policy of a system with exponential times."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from atolab import InputError, System, checks
from atolab.arrays import Ints
from atolab.model import Stock, checked_stock
from atolab.progress import OnProgress
from atolab.stability import require_stable
from optimal.budget import MAX_WORK, Budget
from optimal.requirements import checked_tolerance, discount_rate, require_exponential, require_finite_levels
from optimal.solution import Solution
from optimal.states.growth import Search
from optimal.states.sets import box
from optimal.tables.lookup import LookupPolicy

SOLVED = ("optimal", "fcfs")
"""The names of the policies that `solve` finds."""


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
    _refuse_if_hopeless(system, alpha, budget)
    search = Search(system, origin, covered, not (fcfs or system.backorders), alpha, tolerance, budget, progress)
    search.run()
    return _solution(system, search, origin, fcfs, alpha)


def _solution(system: System, search: Search, origin: tuple[int, ...], fcfs: bool, alpha: float) -> Solution:
    values, members = search.values, search.values.space.members
    rows = np.flatnonzero(search.core)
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
    reached = values.chain.reachable(members.rows_at(np.array([origin])))[rows]
    highest = (states + production)[reached].max(axis=0)
    cut = not system.backorders and not search.core[values.chain.moves[rows[reached]]].all()
    unit = alpha or 1.0
    lower, upper = max(values.lower, 0.0) / unit, max(values.upper, 0.0) / unit
    cost = min(max(float(values.residual[rows[reached]].mean()) / unit, lower), upper)
    table_values = values.v[members.rows_at(policy.states)] + (cost if alpha else 0.0)
    table_values.flags.writeable = False
    return Solution(
        system=system,
        cost=cost,
        lower=lower,
        upper=upper,
        states=len(members),
        max_base_stock=tuple(highest.tolist()),
        truncated=bool((highest > states[reached].max(axis=0)).any()) or cut,
        policy=policy,
        values=table_values,
        fcfs=fcfs,
        discount=alpha or None,
        start=origin,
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


def _refuse_if_hopeless(system: System, discount: float, budget: Budget) -> None:
    """Estimate the number of states from two small samples of the components, so that a refusal is quick."""
    m, small = len(system.components), 2 if system.backorders else 4
    budget.require(2.0 ** min(m, 1000))
    if m <= 2 * small - 1:
        return
    ranked = sorted(system.components, key=lambda component: component.production_rate)
    sizes = []
    for count in (small - 1, small):
        sample = [ranked[round((k + 0.5) * m / count - 0.5)] for k in range(count)]
        share = sum(c.unit_costs[-1] for c in sample) / (sum(c.unit_costs[-1] for c in ranked) or 1) or count / m
        classes = [replace(orders, shortage_cost=orders.shortage_cost * share) for orders in system.classes]
        part = replace(system, components=sample, classes=classes)
        sizes.append(len(solve(part, discount=discount or None, tolerance=1e-3, max_work=budget.max_work).policy))
    growth = max(1.0, sizes[1] / sizes[0] if system.backorders else sizes[1] ** (1 / small))
    budget.require(min(1e300, 4 * sizes[1] * growth ** (m - small)), doubt=4)
