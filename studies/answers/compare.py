"""The optimum, the tuned heuristics and first come, first served on one system, by their long-run average cost.

Gaps are measured from the best yardstick that holds: the optimum; a lower bound, where the exact solve is out of
reach; or, where times are not exponential and neither applies, the cheapest policy found.
"""

import math
import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeVar

import numpy as np

from atolab import LimitError, Performance, Policy, System, checks
from atolab.features import refuse_unbuilt
from atolab.machine import worker_count
from atolab.model import require_system
from atolab.progress import OnProgress
from atolab.stability import require_stable
from heuristics import Tuning, tune_all
from heuristics.internal import FAMILIES, Family, Heuristic, Measured, in_order_of_cost, simulate_each_once
from optimal import bound, evaluate, solve
from optimal.internal import quick_work
from sim import Estimate
from sim.internal import Request, checked_seed
from studies.answers.comparison_result import ComparedPolicy, Comparison
from studies.measuring import Cost, exact_if_cheap, gap_pct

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
) -> Comparison:
    """Solve, tune and measure the policies "optimal" (where it is within reach), "kbr", "cbr", "ibr" and "fcfs".

    seed: fixes the result, unless `time_budget` cuts in. By default one is drawn, and reported in the result.
    effort: scales the work of tuning and of the bound.
    time_budget: seconds for tuning and the bound together. The exact solves and the final simulation come on top.
    precision: the half-width wanted of each simulated cost, as a share of it.
    jobs: threads; by default, all cores.
    max_memory: bytes for the exact solves, the exact evaluation of the rows, and the bound.
    """
    require_system(system)
    refuse_unbuilt(system, "compare", "bought", "waiting", "targets")
    seed, effort, precision = (
        checked_seed(seed),
        checks.number(effort, "effort"),
        Request(precision=precision).precision,
    )
    time_budget = None if time_budget is None else checks.number(time_budget, "time_budget")
    max_memory = None if max_memory is None else checks.number(max_memory, "max_memory")
    worker_count(jobs)
    require_stable(system)
    limits: dict[str, Any] = {"max_memory": max_memory, "progress": progress}
    policies, measured = _exact_rows(system, limits)
    solved, rations = "optimal" in measured, len(system.classes) > 1
    bounded, stand_in = system.is_exponential and not solved, "fcfs" not in measured

    clock = _Clock(time_budget, shares=2 + (stand_in and rations) + bounded)
    stops: set[str | None] = set()
    if bounded:
        floor = bound(system, effort=effort, time_budget=clock.take(1), jobs=jobs, **limits)
        stops.add(_uninterrupted(floor.stopped))

    def tuned(rationing: bool, shares: int) -> dict[str, Tuning]:
        options: dict[str, Any] = {"seed": seed, "effort": effort, "jobs": jobs, "progress": progress}
        found = tune_all(system, rationing=rationing, time_budget=clock.take(shares), **options)
        stops.update(_uninterrupted(tuning.stopped) for tuning in found.values())
        return found

    tunings = tuned(True, 2)
    if stand_in and rations:
        tunings["fcfs"] = min(tuned(False, 1).values(), key=lambda tuning: tuning.cost)

    exact = _evaluated(system, tunings, limits) if solved or _all_exact(tunings) else None
    fresh = int(np.random.SeedSequence([seed, _JUDGING_STREAM]).generate_state(1)[0])
    simulated = partial(simulate_each_once, system, precision=precision, seed=fresh, jobs=jobs, progress=progress)
    afresh = exact or dict(zip(tunings, simulated([tuning.policy for tuning in tunings.values()]), strict=True))
    families = {name: Family(tuning.policy.kind, name != "fcfs") for name, tuning in tunings.items()}
    ordered = in_order_of_cost(
        system, {families[name]: Measured(tunings[name].policy, afresh[name]) for name in tunings}
    )
    for name, family in families.items():
        policies[name], measured[name] = ordered[family]
    best = min(tunings, key=lambda name: measured[name].cost)
    if stand_in and not rations:
        policies["fcfs"], measured["fcfs"] = policies[best], measured[best]

    reference = "optimal" if solved else "bound" if bounded else "best_found"
    yardstick = floor.lower if bounded else measured["optimal" if solved else best]
    rows = {
        name: _row(name, policies[name], measured[name], yardstick)
        for name in ("optimal", *reversed(FAMILIES), "fcfs")
        if name in policies
    }
    return Comparison(
        system=system,
        policies=tuple(rows.values()),
        reference=reference,
        reference_cost=yardstick.cost if isinstance(yardstick, Performance) else yardstick,
        recommended=rows[_simplest_good({name: rows[name] for name in tunings})],
        seed=seed,
        effort=effort,
        time_budget=time_budget,
        precision=precision,
        max_memory=max_memory,
        notes=_notes(reference, stand_in and rations, stops, tunings, measured),
    )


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


def _exact_rows(system: System, limits: Mapping[str, Any]) -> tuple[dict[str, Policy], dict[str, Performance]]:
    """The optimum and FCFS, as far as they are within reach. With one class they are the same."""

    def solved(fcfs: bool) -> tuple[Policy, Performance]:
        policy = solve(system, fcfs=fcfs, max_work=quick_work(system), **limits).policy
        return policy, evaluate(system, policy, **limits)

    best = _within_reach(partial(solved, False)) if system.is_exponential else None
    first_come = _within_reach(partial(solved, True)) if best and len(system.classes) > 1 else best
    found = {name: pair for name, pair in (("optimal", best), ("fcfs", first_come)) if pair}
    return {name: pair[0] for name, pair in found.items()}, {name: pair[1] for name, pair in found.items()}


def _uninterrupted(stopped: str | None) -> str | None:
    """Tuning and the bound answer Ctrl-C with their best so far. A comparison stops instead."""
    if stopped == "interrupt":
        raise KeyboardInterrupt
    return stopped


def _all_exact(tunings: Mapping[str, Tuning]) -> bool:
    return not any(isinstance(tuning.performance, Estimate) for tuning in tunings.values())


def _evaluated(
    system: System, tunings: Mapping[str, Tuning], limits: Mapping[str, Any]
) -> dict[str, Performance] | None:
    """Exact measures of all the tuned policies, or of none, so that simulated ones can always be paired."""

    measured = {}
    for name, tuning in tunings.items():
        simulated = isinstance(tuning.performance, Estimate)
        exact = exact_if_cheap(system, tuning.policy, **limits) if simulated else tuning.performance
        if exact is None:
            return None
        measured[name] = exact
    return measured


def _cost(performance: Performance) -> Cost:
    if isinstance(performance, Estimate):
        return Cost(performance.cost, performance.half_width, performance.replications, performance.costs)
    return Cost(performance.cost)


def _row(name: str, policy: Policy, performance: Performance, yardstick: Performance | float) -> ComparedPolicy:
    base = _cost(yardstick) if isinstance(yardstick, Performance) else Cost(yardstick)
    gap, spread = gap_pct(_cost(performance), base)
    if math.isnan(gap):  # above a reference of 0, or of no finite cost
        gap, spread = math.inf, 0.0
    if not spread and -_SAME_PCT < gap < 0:
        gap = 0.0
    label = "Optimal" if name == "optimal" else name.upper()
    if name == "fcfs" and isinstance(policy, Heuristic):
        label = f"{policy.kind.upper()} without rationing"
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

    allowed = (1 + MATERIAL) * min(row.cost for row in tuned.values())
    return max((name for name, row in tuned.items() if row.cost <= allowed), key=simplicity)


def _notes(
    reference: str,
    stand_in: bool,
    stops: set[str | None],
    tunings: Mapping[str, Tuning],
    measured: Mapping[str, Performance],
) -> tuple[str, ...]:
    notes = []
    if reference == "bound":
        notes.append(
            "The exact optimum is out of reach, so gaps are measured from a lower bound on its cost. "
            "The true gaps are no larger, and may be much smaller."
        )
    if reference == "best_found":
        notes.append(
            "Some times are not exponential, so no optimum or lower bound is known. "
            "Gaps are measured from the cheapest policy found, and a better one may exist."
        )
    if stand_in:
        notes.append(
            "The best tuned policy without rationing stands in for FCFS. "
            "FCFS with optimal production may cost less, which would make the saving smaller."
        )
    if "effort" in stops:
        notes.append("The search had not settled when its effort ran out: more effort may find cheaper policies.")
    if "budget" in stops:
        notes.append("The time budget cut the work short: runs may differ, and more time may give better results.")
    notes += [f"Tuning: {note}." for tuning in tunings.values() for note in tuning.notes]
    for each in measured.values():
        notes += [f"Simulation: {note}." for note in each.notes] if isinstance(each, Estimate) else []
    return tuple(dict.fromkeys(notes))
