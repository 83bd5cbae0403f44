"""One whole search: a stage for each family, within the work and the time allowed."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from atolab import LimitError, System
from atolab.progress import OnProgress
from heuristics.policies import FAMILIES
from heuristics.search.allowance import Allowance
from heuristics.search.candidates import Candidate
from heuristics.search.descent import Search, promoted
from heuristics.search.exact_judge import ExactJudge
from heuristics.search.exact_search import ExactSearch
from heuristics.search.products import may_be_rationed
from heuristics.search.sampling import sampler_for
from heuristics.search.simulated_search import SimulatedSearch
from heuristics.search.simulation_judge import SimulationJudge
from optimal import solve
from optimal.internal import QUICK_WORK

_STAGE_ENDS = {"ibr": 0.1, "cbr": 0.2, "kbr": 1.0}  # as shares of the work of tuning KBR
_PRODUCT_STAGE_ENDS = {"ibr": 0.35, "cbr": 0.45, "kbr": 1.0}  # rationing has far more levels, and curves gain less
_EXACT_WORK = 2e11  # a few minutes; nearly every exact search comes to rest long before
_STOPS = (None, "effort", "budget", "interrupt")  # from the mildest


class SearchOptions(NamedTuple):
    """Those of `tune`, checked."""

    method: str
    per_component: bool
    seed: int
    effort: float
    seconds: float | None
    jobs: int
    progress: OnProgress | None


class Found(NamedTuple):
    """The best candidate by family, with its exact cost where that is known, and the fields of a `Tuning`."""

    best: dict[str, Candidate]
    costs: dict[str, float]
    stopped: str | None
    notes: tuple[str, ...]
    tried: int


def search_families(system: System, wanted: Sequence[str], rationing: bool, options: SearchOptions) -> Found:
    """Search up to the last of the `wanted` families.

    A search that may ration can come to rest at a policy that one which may not would beat. Under simulation, every
    race has the incumbent without its rationing among the rivals. An exact search is repeated without rationing,
    unless it has already beaten the best that any policy can do without.
    """
    if options.method == "simulation" and _nothing_is_worth_making(system):
        m, n = len(system.components), len(system.classes)
        idle = Candidate(np.zeros((m, 1), np.int64), np.ones((n, m), np.int64))
        return Found({family: promoted(system, idle, family) for family in wanted}, {}, None, (), 0)
    began, found = time.monotonic(), _search(system, wanted, rationing, options)
    can_ration = rationing and may_be_rationed(system).any()
    if options.method != "exact" or not can_ration or found.stopped in ("budget", "interrupt"):
        return found
    floor = 0.0
    try:
        with suppress(LimitError):
            floor = solve(system, fcfs=True, tolerance=1e-4, max_work=QUICK_WORK / 10).lower
    except KeyboardInterrupt:
        return found._replace(stopped="interrupt")
    in_doubt = [family for family in wanted if found.costs[family] > floor]
    if not in_doubt:
        return found
    seconds = options.seconds and max(1e-9, options.seconds - (time.monotonic() - began))
    plain = _search(system, in_doubt, False, options._replace(seconds=seconds))
    cheaper = {family: plain.best[family] for family in in_doubt if plain.costs[family] < found.costs[family]}
    stopped = max(found.stopped, plain.stopped, key=_STOPS.index)
    return found._replace(best=found.best | cheaper, stopped=stopped, tried=found.tried + plain.tried)


def _nothing_is_worth_making(system: System) -> bool:
    """Whether holding a kit costs more than all the orders that it could save. Producing nothing is then optimal."""
    if not system.orders_are_kits:
        return False
    kit = sum(component.unit_costs[0] for component in system.components)
    all_lost = float(system.arrival_rates @ system.shortage_costs)
    return system.is_exponential and not system.backorders and all_lost <= kit


def _search(system: System, wanted: Sequence[str], rationing: bool, options: SearchOptions) -> Found:
    ends = _STAGE_ENDS if system.orders_are_kits else _PRODUCT_STAGE_ENDS
    whole, simulated = ends[wanted[-1]], options.method == "simulation"

    def allowed(work: float) -> Allowance:
        return Allowance(options.effort * whole * work, simulated, options.seconds, options.progress)

    def scout() -> Candidate:
        """On a fixed seed, so that an exact search does not depend on the user's."""
        seconds = options.seconds and options.seconds / 4
        quiet = options._replace(method="simulation", seed=0, seconds=seconds, progress=None)
        found = _search(system, ["kbr"], rationing, quiet)
        if found.stopped == "interrupt":
            raise KeyboardInterrupt
        return found.best["kbr"]

    search: Search[Any]
    if simulated:
        sampler = sampler_for(system, options.jobs)
        allowance = allowed(sampler.usual_work)
        judge = SimulationJudge(system, sampler, allowance, options.seed)
        search = SimulatedSearch(system, judge, rationing, options.per_component)
        stage, families = search.improve, FAMILIES[: FAMILIES.index(wanted[-1]) + 1]
    else:
        exhaustive = options.method == "exhaustive"
        allowance = allowed(math.inf if exhaustive else _EXACT_WORK)
        exact_judge = ExactJudge(system, allowance)
        search = ExactSearch(system, exact_judge, rationing, options.per_component, scout)
        stage = search.exhaust if exhaustive else search.improve
        families = tuple(wanted) if exhaustive else FAMILIES[: FAMILIES.index(wanted[-1]) + 1]

    best, costs, interrupted = {}, {}, False
    for family in families:
        allowance.begin(f"tuning {family.upper()}", ends[family] / whole)
        try:
            if not interrupted:
                stage(family)
        except KeyboardInterrupt:
            interrupted = True
        if not simulated:
            costs[family] = exact_judge.known_cost(search.best)
        search.promote(family)
        best[family] = search.best
    stopped = (
        "interrupt" if interrupted else "budget" if allowance.timed_out else "effort" if search.unsettled else None
    )
    return Found(best, costs, stopped, search.notes, allowance.judged)
