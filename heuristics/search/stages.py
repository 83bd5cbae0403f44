"""One whole search: a stage for each family, within the work and the time allowed."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from atolab import LimitError, System
from atolab.arrays import Floats
from atolab.checks import LARGEST_LEVEL
from atolab.features import is_basic
from atolab.progress import OnProgress
from heuristics.policies import FAMILIES
from heuristics.search.allowance import Allowance
from heuristics.search.candidates import Candidate
from heuristics.search.descent import Search, promoted
from heuristics.search.exact.judge import ExactJudge
from heuristics.search.exact.search import ExactSearch
from heuristics.search.moves.general_neighbourhood import FEW_COMPONENTS, GeneralNeighbourhood
from heuristics.search.moves.neighbourhood import Neighbourhood
from heuristics.search.one_component.optima import ComponentOptima
from heuristics.search.one_component.own_queues import own_optima
from heuristics.search.products import Products, may_be_rationed
from heuristics.search.simulated.general_judge import GeneralJudge
from heuristics.search.simulated.general_sampling import (
    GeneralLockstepSampler,
    GeneralSeparateSampler,
    makes_exponentially,
)
from heuristics.search.simulated.judge import SimulationJudge
from heuristics.search.simulated.sampling import LockstepSampler, Sampler, SeparateSampler
from heuristics.search.simulated.search import SimulatedSearch
from heuristics.search.starts import first_guesses, general_guesses
from optimal import solve
from optimal.internal import QUICK_WORK
from sim.internal import general_lockstep, lockstep

_STAGE_ENDS = {"ibr": 0.1, "cbr": 0.2, "kbr": 1.0}  # in units of a sampler's `usual_work`
_GENERAL_STAGE_ENDS = {"ibr": 0.3, "cbr": 0.38, "kbr": 1.0}  # rationing has far more levels, and curves gain less
_BUYING_STAGE_ENDS = {"ibr": 0.3, "cbr": 0.5, "kbr": 2.0}  # a bought part's curve is read after every event
_LARGE_STAGE_ENDS = {"ibr": 0.6, "cbr": 0.65, "kbr": 1.0}  # beyond a few components, only IBR's levels move one by one
_SCOUTING = 0.6  # of the effort and the time, for a start by lockstep where that is only near the truth
_SCOUTS_TIME = 0.25  # of an exact search's time, that its start by simulation may take
EXACT_WORK = 2e11  # a few minutes; nearly every exact search comes to rest long before
_FLOOR_TOLERANCE, _FLOOR_WORK = 1e-4, QUICK_WORK / 10  # of the solve without rationing, which only spares a search
_STOPS = (None, "effort", "budget", "interrupt")  # from the mildest


class SearchOptions(NamedTuple):
    """Those of `tune`, checked.

    A search by simulation may also count `charges`, by class, for each unit that is not served at once. It may `start`
    from an IBR, which the first guesses then have to beat.
    """

    method: str
    per_component: bool
    seed: int
    effort: float
    seconds: float | None
    jobs: int
    progress: OnProgress | None
    charges: Floats | None = None
    start: Candidate | None = None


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
    unless it has already beaten the best that any policy can do without, or that would mean serving the oldest first.
    """
    if options.method == "simulation" and options.charges is None and _nothing_is_worth_making(system):
        m, n = len(system.components), len(system.classes)
        idle = Candidate(np.zeros((m, 1), np.int64), np.ones((n, m), np.int64))
        return _for_all_families(system, wanted, idle)
    options, scouted = _scouted(system, rationing, options)
    if scouted is not None and scouted.stopped == "interrupt":
        return scouted._replace(best=_for_all_families(system, wanted, scouted.best["ibr"]).best)
    began, found = time.monotonic(), _search(system, wanted, rationing, options)
    found = found._replace(tried=found.tried + (scouted.tried if scouted else 0))
    can_ration = rationing and not system.backorders and may_be_rationed(system).any()
    if options.method != "exact" or not can_ration or found.stopped in ("budget", "interrupt"):
        return found
    floor = 0.0
    try:
        with suppress(LimitError):
            floor = solve(system, fcfs=True, tolerance=_FLOOR_TOLERANCE, max_work=_FLOOR_WORK).lower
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


def _for_all_families(system: System, wanted: Sequence[str], independent: Candidate) -> Found:
    """An IBR as the outcome for all families."""
    return Found({family: promoted(system, independent, family) for family in wanted}, {}, None, (), 0)


def _nothing_is_worth_making(system: System) -> bool:
    """Whether holding a kit costs more than all the orders that it could save. Producing nothing is then optimal."""
    if not is_basic(system):
        return False
    kit = sum(component.unit_costs[0] for component in system.components)
    all_lost = float(system.arrival_rates @ system.shortage_costs)
    return system.is_exponential and not system.backorders and all_lost <= kit


def _sampler_for(system: System, options: SearchOptions, roughly: bool) -> Sampler:
    """Lockstep wherever it covers the system, if only `roughly`; in the paper's model, up to twice the first guess."""
    if _is_basic_search(system, options):
        fits = lockstep.covers(system, 2 * int(own_optima(system, 1.0, 1.0)[0].max()))
        return (LockstepSampler if fits else SeparateSampler)(system, options.jobs)
    fits = general_lockstep.covers(system) and (roughly or makes_exponentially(system))
    return (GeneralLockstepSampler if fits else GeneralSeparateSampler)(system, options.jobs, options.charges)


def _is_basic_search(system: System, options: SearchOptions) -> bool:
    """Only the general search counts charges."""
    return is_basic(system) and options.charges is None


def _setup(
    system: System, rationing: bool, options: SearchOptions, largest_level: int
) -> tuple[Neighbourhood, list[Candidate], dict[str, float]]:
    """The moves, the first guesses, and where the stages end."""
    if _is_basic_search(system, options):
        neighbourhood = Neighbourhood(system, rationing, options.per_component, largest_level)
        return neighbourhood, first_guesses(system), _STAGE_ENDS
    optima, products = ComponentOptima.of(system, options.charges), Products.of(system, rationing)
    known, guesses = optima.known_levels(rationing), general_guesses(system, optima, rationing)
    neighbourhood = GeneralNeighbourhood(system, products, rationing, options.per_component, known, guesses[0].top)
    ends = _BUYING_STAGE_ENDS if system.bought.any() else _GENERAL_STAGE_ENDS
    ends = _LARGE_STAGE_ENDS if len(system.components) > FEW_COMPONENTS else ends
    return neighbourhood, guesses, ends if "kbr" in neighbourhood.families else dict.fromkeys(FAMILIES, 1.0)


def _scouted(system: System, rationing: bool, options: SearchOptions) -> tuple[SearchOptions, Found | None]:
    """Separate runs are too dear to move many components one by one. So where production times rule lockstep out, it
    still finds a start, with facilities that keep their rhythm while they rest."""
    many = len(system.components) > FEW_COMPONENTS and options.method == "simulation" and not is_basic(system)
    if not many or makes_exponentially(system) or not general_lockstep.covers(system):
        return options, None
    first, rest = (
        options._replace(effort=share * options.effort, seconds=options.seconds and share * options.seconds)
        for share in (_SCOUTING, 1 - _SCOUTING)
    )
    found = _search(system, ["ibr"], rationing, first, roughly=True)
    return rest._replace(start=found.best["ibr"]), found


def _search(
    system: System, wanted: Sequence[str], rationing: bool, options: SearchOptions, roughly: bool = False
) -> Found:
    """One search, through the families up to the last that is `wanted`."""
    simulated = options.method == "simulation"
    sampler = _sampler_for(system, options, roughly) if simulated else None
    neighbourhood, guesses, ends = _setup(
        system, rationing, options, sampler.largest_level if sampler else LARGEST_LEVEL
    )
    if not neighbourhood.families:
        return _for_all_families(system, wanted, neighbourhood.repair(guesses[0]))
    whole = ends[wanted[-1]]

    def allowed(work: float) -> Allowance:
        return Allowance(options.effort * whole * work, simulated, options.seconds, options.progress)

    def scout() -> Candidate:
        """On a fixed seed, so that an exact search does not depend on the user's."""
        seconds = options.seconds and _SCOUTS_TIME * options.seconds
        quiet = options._replace(method="simulation", seed=0, seconds=seconds, progress=None)
        found = _search(system, ["kbr"], rationing, quiet)
        if found.stopped == "interrupt":
            raise KeyboardInterrupt
        return found.best["kbr"]

    search: Search[Any]
    if sampler is not None:
        allowance = allowed(sampler.usual_work)
        kind = SimulationJudge if _is_basic_search(system, options) else GeneralJudge
        judge = kind(system, sampler, allowance, options.seed)
        search = SimulatedSearch(system, judge, neighbourhood, guesses)
        search.best = neighbourhood.repair(options.start) if options.start else search.best
        stage, families = search.improve, FAMILIES[: FAMILIES.index(wanted[-1]) + 1]
    else:
        exhaustive = options.method == "exhaustive"
        allowance = allowed(math.inf if exhaustive else EXACT_WORK)
        exact_judge = ExactJudge(system, allowance)
        search = ExactSearch(system, exact_judge, neighbourhood, guesses, scout)
        stage = search.exhaust if exhaustive else search.improve
        families = tuple(wanted) if exhaustive else FAMILIES[: FAMILIES.index(wanted[-1]) + 1]

    costs: dict[str, float] = {}
    best, interrupted = {}, False
    for family in families:
        allowance.begin(f"tuning {family.upper()}", ends[family] / whole)
        try:
            if not interrupted:
                stage(family)
        except KeyboardInterrupt:
            interrupted = True
        if not simulated:
            # A stage that evaluated nothing in its own terms still has the best policy of the one before.
            cost = exact_judge.known_cost(search.best)
            costs[family] = cost if cost < math.inf else min(costs.values(), default=cost)
        search.promote(family)
        best[family] = search.best
    stopped = (
        "interrupt" if interrupted else "budget" if allowance.timed_out else "effort" if search.unsettled else None
    )
    return Found(best, costs, stopped, search.notes, allowance.judged)
