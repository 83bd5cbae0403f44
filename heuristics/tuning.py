"""Finding good parameters for IBR, CBR and KBR."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from atolab import InputError, Performance, System, checks
from atolab.display import as_html
from atolab.machine import worker_count
from atolab.model import require_system
from atolab.progress import OnProgress
from atolab.stability import require_stable
from heuristics.policies import CBR, FAMILIES, IBR, KBR
from heuristics.search.candidates import Candidate
from heuristics.search.descent import Search
from heuristics.search.exact_judge import ExactJudge
from heuristics.search.judge import Allowance
from heuristics.search.simulation_judge import SimulationJudge
from heuristics.search.starts import likely_states
from optimal import evaluate
from optimal.internal import require_exponential, require_finite_levels
from sim import simulate_many
from sim.internal import checked_seed, half_width_of

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("auto", "exact", "simulation", "exhaustive")
_STAGE_ENDS = {"ibr": 0.15, "cbr": 0.3, "kbr": 1.0}  # as shares of the work of tuning KBR
_EXACT_WORK = 2e11
_PRECISION = 1e-3


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The best policy found, and its `performance`: exact, or simulated afresh after the search.

    `stopped` is "budget", "effort" or "interrupt" if the time budget, the work allowed or Ctrl-C ended the search
    before it had settled. `tried` counts the policies judged on the way.
    """

    policy: IBR | CBR | KBR
    cost: float
    half_width: float
    method: str
    seed: int
    stopped: str | None
    tried: int = field(repr=False)
    performance: Performance = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The result and the policy's measures as plain numbers and lists."""
        own = {name: value for name, value in vars(self).items() if name != "performance"}
        return self.performance.to_dict() | own | {"policy": self.policy.to_dict()}

    def to_frame(self) -> "pd.DataFrame":
        """The policy as a table by component."""
        return self.policy.to_frame(self.performance.system)

    def _repr_html_(self) -> str:
        interval = f" ± {self.half_width:.2g}" if self.half_width else ""
        early = f"; the search was stopped early ({self.stopped})" if self.stopped else ""
        return as_html(
            self.to_frame(), [f"{self.policy.kind.upper()}, cost {self.cost:.7g}{interval}{early}"], index=True
        )


def tune(
    system: System,
    family: str,
    *,
    method: str = "auto",
    rationing: bool = True,
    per_component: bool = False,
    seed: int | None = None,
    effort: float = 1.0,
    time_budget: float | None = None,
    jobs: int | None = None,
    progress: OnProgress | None = None,
) -> Tuning:
    """Search the `family` "ibr", "cbr" or "kbr" for a low long-run average cost.

    method: "exact" or "simulation" says how candidates are judged; "auto" is exact where that is cheap. "exhaustive"
        is the paper's search, for IBR and CBR with two components.
    rationing: whether cheaper classes may be turned away while there are kits.
    per_component: whether CBR has a coordination for each component, rather than one for all.
    seed, effort: together they fix the result. `effort` scales the work that the search may do.
    time_budget: seconds after which the search ends; the final evaluation comes on top.
    jobs: threads for simulation; by default, all cores.

    At the time budget, or on Ctrl-C, the best policy so far is returned, and `stopped` says so.
    """
    wanted = [checks.choice(family, "family", FAMILIES)]
    return _tune(system, wanted, method, rationing, per_component, seed, effort, time_budget, jobs, progress)[family]


def tune_all(
    system: System,
    *,
    method: str = "auto",
    rationing: bool = True,
    per_component: bool = False,
    seed: int | None = None,
    effort: float = 1.0,
    time_budget: float | None = None,
    jobs: int | None = None,
    progress: OnProgress | None = None,
) -> dict[str, Tuning]:
    """All three families, by name, for the price of tuning KBR. The options are those of `tune`."""
    return _tune(system, FAMILIES, method, rationing, per_component, seed, effort, time_budget, jobs, progress)


def _tune(
    system: System,
    wanted: Sequence[str],
    method: str,
    rationing: bool,
    per_component: bool,
    seed: int | None,
    effort: float,
    time_budget: float | None,
    jobs: int | None,
    progress: OnProgress | None,
) -> dict[str, Tuning]:
    method = _method(system, checks.choice(method, "method", METHODS), wanted[-1])
    seed, effort, jobs = checked_seed(seed), checks.number(effort, "effort"), worker_count(jobs)
    seconds = None if time_budget is None else checks.number(time_budget, "time_budget")
    require_finite_levels(system)
    require_stable(system)

    whole = _STAGE_ENDS[wanted[-1]]
    events = 1e9 + 8e7 * min(len(system.components), 100) ** 1.4
    work = {"simulation": events, "exact": _EXACT_WORK, "exhaustive": np.inf}[method]
    allowance = Allowance(effort * whole * work, method == "simulation", seconds, progress)
    judge = SimulationJudge(system, allowance, seed, jobs) if method == "simulation" else ExactJudge(system, allowance)
    search = Search(system, judge, checks.switch(rationing, "rationing"), checks.switch(per_component, "per_component"))
    found, interrupted = {}, False
    for family in wanted if method == "exhaustive" else FAMILIES[: FAMILIES.index(wanted[-1]) + 1]:
        allowance.begin(f"tuning {family.upper()}", _STAGE_ENDS[family] / whole)
        try:
            if not interrupted:
                (search.exhaust if method == "exhaustive" else search.improve)(family)
        except KeyboardInterrupt:
            interrupted = True
        search.promote(family)
        found[family] = search.best

    unsettled = search.unsettled or (isinstance(judge, SimulationJudge) and judge.hasty)
    stopped = "interrupt" if interrupted else "budget" if allowance.timed_out else "effort" if unsettled else None
    candidates = [found[family] for family in wanted]
    measure = partial(
        _measure,
        system,
        method,
        seed,
        0 if stopped in ("interrupt", "budget") else 0.05 * effort * events,
        jobs,
        progress,
    )
    measured = measure(candidates)
    if not system.backorders:
        idle_cost = float((system.arrival_rates * system.shortage_costs).sum())
        candidates = [
            _idle(c) if result.cost >= idle_cost else c for c, result in zip(candidates, measured, strict=True)
        ]
        if any(not candidate.top.any() for candidate in candidates):
            measured = measure(candidates)
    return {
        family: Tuning(
            policy=replace(candidate.policy(), component_names=system.component_names, class_names=system.class_names),
            cost=result.cost,
            half_width=half_width_of(result),
            method=method,
            seed=seed,
            stopped=stopped,
            tried=allowance.judged,
            performance=result,
        )
        for family, candidate, result in zip(wanted, candidates, measured, strict=True)
    }


def _method(system: System, method: str, family: str) -> str:
    require_system(system)
    m = len(system.components)
    if method == "auto":
        cheap = system.is_exponential and likely_states(system) <= (3e5 if m <= 2 else 5e4)
        return "exact" if cheap else "simulation"
    if method != "simulation":
        require_exponential(system)
    if method == "exhaustive" and (m != 2 or family == "kbr"):
        raise InputError("the exhaustive search is for IBR and CBR with two components")
    return method


def _idle(candidate: Candidate) -> Candidate:
    """Producing nothing, which the search leaves aside because no small move leads away from it."""
    return replace(candidate, levels=np.zeros_like(candidate.levels), rationing=np.ones_like(candidate.rationing))


def _measure(
    system: System,
    method: str,
    seed: int,
    events: float,
    jobs: int,
    progress: OnProgress | None,
    candidates: list[Candidate],
) -> Sequence[Performance]:
    """The search draws its own seeds from `seed`, so the streams of `seed` itself are fresh. A simulation aims at
    `_PRECISION`, as far as `events` for each policy allow."""
    policies = [candidate.policy() for candidate in candidates]
    if method != "simulation":
        return [evaluate(system, policy, progress=progress) for policy in policies]
    estimates = simulate_many(system, policies, seed=seed, jobs=jobs, progress=progress)
    last = estimates[-1]
    longer = min((last.half_width / (_PRECISION * last.cost)) ** 2, events / last.events) if last.half_width > 0 else 0
    if longer < 2:
        return estimates
    run: dict[str, Any] = {"horizon": longer * last.horizon, "warmup": last.warmup, "replications": last.replications}
    return simulate_many(system, policies, seed=seed, jobs=jobs, progress=progress, **run)
