"""The optimum, the tuned heuristics and first come, first served on one system, by their long-run average cost.

Gaps are measured from the best yardstick that holds: the optimum; a lower bound, where the exact solve is out of
reach; or, where parts are bought or times are not exponential, so that neither applies, the cheapest policy found.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import numpy as np

from atolab import InputError, LimitError, Performance, Policy, System, checks
from atolab.features import has_targets, is_solvable
from atolab.machine import worker_count
from atolab.model import require_system
from atolab.progress import OnProgress
from atolab.stability import require_stable
from heuristics import Tuning, tune_all
from heuristics.internal import FAMILIES, Family, Heuristic, Measured, in_order_of_cost, simulate_each_once, standing
from optimal import bound, evaluate, solve
from optimal.internal import quick_work
from sim import Estimate
from sim.internal import Request, checked_seed
from studies.answers.cautions import cautions
from studies.answers.comparison_notes import notes_on
from studies.answers.comparison_result import ComparedPolicy, Comparison, one_target_for_all
from studies.answers.replay_check import check_by_replay, require_replayable
from studies.measuring import Cost, exact_if_cheap, gap_pct

if TYPE_CHECKING:
    from studies.fitting.orders import OrderLog

MATERIAL = 0.01
"""A simpler policy is recommended unless it costs more than this share above the cheapest tuned one."""

_SAME_PCT = 1e-3  # two exact costs this close are equal to their tolerances
_JUDGING_STREAM = 0x636F6D70  # parts the final simulation's random numbers from those that tuning saw

_Result = TypeVar("_Result")


def compare(
    system: System,
    *,
    seed: int | None = None,
    effort: float = 1.0,
    time_budget: float | None = None,
    precision: float | None = None,
    jobs: int | None = None,
    max_memory: float | None = None,
    progress: OnProgress | None = None,
    orders: "OrderLog | None" = None,
) -> Comparison:
    """Solve, tune and measure the policies "optimal" (where it is within reach), "kbr", "cbr", "ibr" and "fcfs".

    seed: fixes the result, unless `time_budget` cuts in. By default one is drawn, and reported in the result.
    effort: scales the work of tuning and of the bound.
    time_budget: seconds for tuning and the bound together. The exact solves and the final simulation come on top.
    precision: the half-width wanted of each simulated cost, as a share of it.
    jobs: threads; by default, all cores.
    max_memory: bytes for the exact solves, the exact evaluation of the rows, and the bound.
    orders: a log from `read_orders`, on which the recommended policy is replayed to check what the model promises.
    """
    require_system(system)
    seed, effort, precision = (
        checked_seed(seed),
        checks.number(effort, "effort"),
        Request(precision=precision).precision,
    )
    time_budget = None if time_budget is None else checks.number(time_budget, "time_budget")
    max_memory = None if max_memory is None else checks.number(max_memory, "max_memory")
    worker_count(jobs)
    require_stable(system)
    if orders is not None:
        require_replayable(system, orders)
    limits: dict[str, Any] = {"max_memory": max_memory, "progress": progress}
    rows, least = _exact_rows(system, limits)
    rations = len(system.classes) > 1
    bounded, stand_in = is_solvable(system) and least is None, "fcfs" not in rows

    clock = _Clock(time_budget, shares=2 + (stand_in and rations) + bounded)
    stops: set[str | None] = set()
    if bounded:
        floor = bound(system, effort=effort, time_budget=clock.take(1), jobs=jobs, **limits)
        stops.add(_uninterrupted(floor.stopped))

    def tuned(which: System, rationing: bool, shares: int) -> dict[str, Tuning]:
        options: dict[str, Any] = {"seed": seed, "effort": effort, "jobs": jobs, "progress": progress}
        found = tune_all(which, rationing=rationing, time_budget=clock.take(shares), **options)
        stops.update(_uninterrupted(tuning.stopped) for tuning in found.values())
        return found

    tunings, remarks = tuned(system, True, 2), cautions(system)
    if stand_in and rations:
        try:
            unrationed = tuned(one_target_for_all(system), False, 1).values()
            tunings["fcfs"] = min(unrationed, key=lambda tuning: standing(tuning.performance))
        except InputError as error:
            remarks.append(f"not every class could be given the highest target: {error}")

    fresh = int(np.random.SeedSequence([seed, _JUDGING_STREAM]).generate_state(1)[0])
    running: dict[str, Any] = {"seed": fresh, "jobs": jobs, "progress": progress}
    rows |= _tuned_rows(system, tunings, least is not None, limits, running | {"precision": precision})
    best = min(tunings, key=lambda name: standing(rows[name].performance))
    if "optimal" in rows and has_targets(system):  # a tuned policy is a table too, and may be the best one found
        exact = [row for row in rows.values() if not isinstance(row.performance, Estimate)]
        rows["optimal"] = min(exact, key=lambda row: standing(row.performance))
    if stand_in and not rations:
        rows["fcfs"] = rows[best]

    reference = "optimal" if least is not None else "bound" if bounded else "best_found"
    yardstick = least if least is not None else floor.lower if bounded else rows[best].performance
    names = [name for name in ("optimal", *reversed(FAMILIES), "fcfs") if name in rows]
    compared = {name: _row(name, rows[name], yardstick) for name in names}
    recommended = compared[_simplest_good({name: compared[name] for name in tunings})]
    return Comparison(
        system=system,
        policies=tuple(compared.values()),
        reference=reference,
        reference_cost=yardstick.cost if isinstance(yardstick, Performance) else yardstick,
        recommended=recommended,
        seed=seed,
        effort=effort,
        time_budget=time_budget,
        precision=precision,
        max_memory=max_memory,
        notes=notes_on(system, reference, compared, tunings, stops, remarks),
        replay=None if orders is None else check_by_replay(system, recommended.policy, orders, **running),
    )


class _Found(NamedTuple):
    policy: Policy
    performance: Performance


class _Clock:
    """Deals out a time budget in shares. What one stage leaves unused goes to those after it."""

    def __init__(self, seconds: float | None, shares: int) -> None:
        self._seconds, self._shares, self._start = seconds, shares, time.monotonic()

    def take(self, shares: int) -> float | None:
        if self._seconds is None:
            return None
        left = max(self._seconds - (time.monotonic() - self._start), 1e-3)
        part, self._shares = shares / self._shares, self._shares - shares
        return left * part


def _within_reach(work: Callable[[], _Result]) -> _Result | None:
    try:
        return work()
    except LimitError:
        return None


def _exact_rows(system: System, limits: Mapping[str, Any]) -> tuple[dict[str, _Found], float | None]:
    """The optimum and FCFS, as far as they are within reach, and the least cost that any policy can have.

    With one class the two are the same. With several, FCFS is not solved where they wait or have targets.
    """

    def solved(fcfs: bool) -> tuple[_Found, float]:
        solution = solve(system, fcfs=fcfs, max_work=quick_work(system), **limits)
        performance = evaluate(system, solution.policy, **limits)
        return _Found(solution.policy, performance), solution.lower if has_targets(system) else performance.cost

    best = _within_reach(partial(solved, False)) if is_solvable(system) else None
    if best is None:
        return {}, None
    first_come: tuple[_Found, float] | None = best
    if len(system.classes) > 1:
        first_come = None if system.backorders or has_targets(system) else _within_reach(partial(solved, True))
    return {name: pair[0] for name, pair in (("optimal", best), ("fcfs", first_come)) if pair}, best[1]


def _uninterrupted(stopped: str | None) -> str | None:
    """Tuning and the bound answer Ctrl-C with their best so far. A comparison stops instead."""
    if stopped == "interrupt":
        raise KeyboardInterrupt
    return stopped


def _tuned_rows(
    system: System, tunings: Mapping[str, Tuning], solved: bool, limits: Mapping[str, Any], running: Mapping[str, Any]
) -> dict[str, _Found]:
    """The tuned policies, all measured exactly or all simulated together, so that estimates can be paired. Only a
    policy that goes by the oldest order is simulated beside exact ones."""
    countable = {name: each for name, each in tunings.items() if not isinstance(each.policy.priority, str)}
    was_exact = not any(isinstance(each.performance, Estimate) for each in countable.values())
    exact = _evaluated(system, countable, limits) if solved or was_exact else {}
    simulated = _simulated(system, {name: each for name, each in tunings.items() if name not in exact}, running)
    rows: dict[str, _Found] = {}
    for measures in (exact, simulated):
        families = {name: Family(tunings[name].policy.kind, name != "fcfs") for name in measures}
        found = {families[name]: Measured(tunings[name].policy, measures[name]) for name in measures}
        ordered = in_order_of_cost(system, found)
        rows |= {name: _Found(*ordered[family]) for name, family in families.items()}
    return rows


def _evaluated(system: System, tunings: Mapping[str, Tuning], limits: Mapping[str, Any]) -> dict[str, Performance]:
    """Exact measures of all the policies, or of none."""
    measured = {}
    for name, tuning in tunings.items():
        simulated = isinstance(tuning.performance, Estimate)
        exact = exact_if_cheap(system, tuning.policy, **limits) if simulated else tuning.performance
        if exact is None:
            return {}
        measured[name] = replace(exact, system=system)
    return measured


def _simulated(system: System, tunings: Mapping[str, Tuning], running: Mapping[str, Any]) -> dict[str, Performance]:
    """Tuning shows on fresh streams that targets are met, with runs as long as that takes, so those runs are kept."""
    wanted = running["precision"] or math.inf
    if not tunings or (has_targets(system) and all(each.half_width <= wanted * each.cost for each in tunings.values())):
        return {name: replace(each.performance, system=system) for name, each in tunings.items()}
    estimates = simulate_each_once(system, [each.policy for each in tunings.values()], **running)
    return dict(zip(tunings, estimates, strict=True))


def _cost(performance: Performance) -> Cost:
    if isinstance(performance, Estimate):
        return Cost(performance.cost, performance.half_width, performance.replications, performance.costs)
    return Cost(performance.cost)


def _row(name: str, found: _Found, yardstick: Performance | float) -> ComparedPolicy:
    policy, performance = found
    base = _cost(yardstick) if isinstance(yardstick, Performance) else Cost(yardstick)
    gap, spread = gap_pct(_cost(performance), base)
    if math.isnan(gap):  # above a reference of 0, or of no finite cost
        gap, spread = math.inf, 0.0
    if not spread and -_SAME_PCT < gap < 0:
        gap = 0.0
    label = name.upper()
    if name == "optimal":
        label = "Best table" if has_targets(performance.system) else "Optimal"
    elif name == "fcfs" and isinstance(policy, Heuristic):
        label = policy.kind.upper() + (" with FCFS" if isinstance(policy.priority, str) else " without rationing")
    return ComparedPolicy(
        name=name,
        label=label,
        policy=policy,
        performance=performance,
        gap_pct=gap,
        gap_half_width_pct=spread,
    )


def _simplest_good(tuned: Mapping[str, ComparedPolicy]) -> str:
    """IBR is simpler than CBR, and CBR than KBR; within a family, not rationing is simpler."""

    def simplicity(name: str) -> tuple[int, bool]:
        policy = tuned[name].policy
        assert isinstance(policy, Heuristic)
        return -FAMILIES.index(policy.kind), name == "fcfs"

    *misses, cost = min(standing(row.performance) for row in tuned.values())
    good = [name for name, row in tuned.items() if standing(row.performance) <= (*misses, (1 + MATERIAL) * cost)]
    return max(good, key=simplicity)
