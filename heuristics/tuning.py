"""Finding good parameters for IBR, CBR and KBR."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from atolab import InputError, Performance, System, checks
from atolab.demand import require_kits
from atolab.display import as_html
from atolab.features import has_targets, is_basic, is_solvable
from atolab.machine import worker_count
from atolab.model import require_system
from atolab.progress import OnProgress
from atolab.stability import require_stable
from atolab.targets import require_reachable_targets
from heuristics.nesting import Family, Measured, in_order_of_cost, policy_of, simulate_each_once
from heuristics.policies import CBR, FAMILIES, IBR, KBR
from heuristics.search.candidates import Candidate
from heuristics.search.products import oldest_first
from heuristics.search.stages import SearchOptions, search_families
from heuristics.search.starts import has_few_stock_vectors
from heuristics.targets.search import Outcome, notes_on_targets, search_to_targets, with_likely_costs
from optimal import evaluate
from optimal.internal import counting_pays, kinds_of, likely_states, require_finite_levels, require_solvable
from sim.internal import checked_seed, half_width_of, rests_on_few_shortages

if TYPE_CHECKING:
    import pandas as pd

METHODS = ("auto", "exact", "simulation", "exhaustive")
_FEW_STATES_BY_COUNTS = 1e3  # that the optimum is likely to take: exact tuning is then about as quick as simulation
_PRECISION = 2e-3  # of the simulated cost that is reported


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The best policy found, and its `performance`: exact, or simulated afresh after the search.

    `stopped` is "budget", "effort" or "interrupt" if the time budget, the work allowed or Ctrl-C ended the search
    before it had settled. `notes` say which targets are not shown to be met, and where simulation gave the search too
    little evidence. `tried` counts the policies judged on the way.
    """

    policy: IBR | CBR | KBR
    cost: float
    half_width: float
    method: str
    seed: int
    stopped: str | None
    notes: tuple[str, ...] = field(default=(), repr=False)
    tried: int = field(repr=False)
    performance: Performance = field(repr=False)

    @property
    def targets_met(self) -> bool | None:
        """Whether `performance` shows that every fill-rate target is met, or `None` if there is none."""
        return self.performance.targets_met

    def to_dict(self) -> dict[str, Any]:
        """The result and the policy's measures as plain numbers and lists."""
        own = {name: value for name, value in vars(self).items() if name != "performance"}
        measures = self.performance.to_dict()
        return measures | own | {"policy": self.policy.to_dict(), "notes": [*self.notes, *measures.get("notes", ())]}

    def to_frame(self) -> "pd.DataFrame":
        """The policy as a table by component."""
        return self.policy.to_frame(self.performance.system)

    def _repr_html_(self) -> str:
        interval = f" ± {self.half_width:.2g}" if self.half_width else ""
        early = f"; the search was stopped early ({self.stopped})" if self.stopped else ""
        summary = f"{self.policy.kind.upper()}, cost {self.cost:.7g}{interval}{early}"
        return as_html(self.to_frame(), [summary, *self.to_dict()["notes"]], index=True)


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

    With fill-rate targets, the result is the cheapest policy that could be shown to meet them: exactly, or on fresh
    streams with the lower end of each interval at or above its target. If there is none, `targets_met` is false.

    method: "exact" or "simulation" says how candidates are judged; "auto" is exact where that is cheap. "exhaustive"
        is the paper's search, for IBR and CBR with two components.
    rationing: whether cheaper classes may be turned away, or kept waiting, while there is stock for them. Without it,
        several waiting classes are served first come, first served.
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
    """All three families, by name, for the price of tuning KBR. The options are those of `tune`.

    No family's cost is above that of one it contains, unless only the richer one meets the targets.
    """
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
    rationing, per_component = checks.switch(rationing, "rationing"), checks.switch(per_component, "per_component")
    method = method_for(system, checks.choice(method, "method", METHODS), wanted[-1], rationing)
    seed, effort, jobs = checked_seed(seed), checks.number(effort, "effort"), worker_count(jobs)
    seconds = None if time_budget is None else checks.number(time_budget, "time_budget")
    require_finite_levels(system)
    require_stable(system)

    options = SearchOptions(method, per_component, seed, effort, seconds, jobs, progress)
    if has_targets(system):
        found = search_to_targets(system, wanted, rationing, options, effort * _measuring_events(system))
    else:
        found = _search_to_costs(system, wanted, rationing, options)
    families = [Family(kind, rationing) for kind in wanted]
    return {
        family.kind: Tuning(
            policy=policy,
            cost=performance.cost,
            half_width=half_width_of(performance),
            method=method,
            seed=seed,
            stopped=found.stopped,
            notes=(*notes_on_targets(performance, found.stopped), *found.notes),
            tried=found.tried,
            performance=performance,
        )
        for family, (policy, performance) in in_order_of_cost(
            system, dict(zip(families, found.measured, strict=True))
        ).items()
    }


def _search_to_costs(system: System, wanted: Sequence[str], rationing: bool, options: SearchOptions) -> Outcome:
    found = search_families(system, wanted, rationing, options)
    # A simulation aims at `_PRECISION`, as far as these events for each policy allow.
    events = 0 if found.stopped in ("interrupt", "budget") else options.effort * _measuring_events(system)
    measure = partial(_measure, system, options, events)
    candidates = [found.best[family] for family in wanted]
    measured = measure(candidates)
    if not system.backorders:
        idle_cost = float((system.unit_rates * system.shortage_costs).sum())
        empty = (0,) * len(system.components)
        dearer = [any(policy.produce(empty)) and performance.cost >= idle_cost for policy, performance in measured]
        if any(dearer):
            measured = measure([_idle(each) if idle else each for each, idle in zip(candidates, dearer, strict=True)])
    return Outcome(measured, found.stopped, found.notes, found.tried)


def method_for(system: System, method: str, family: str, rationing: bool) -> str:
    """The method that `tune` takes when it is asked for this one. It raises for a system that cannot be tuned so."""
    require_system(system)
    require_reachable_targets(system)
    m = len(system.components)
    if method == "auto":
        if not is_solvable(system) or oldest_first(system, rationing):
            return "simulation"
        priced = with_likely_costs(system) if has_targets(system) else system
        few_by_counts = counting_pays(priced, kinds_of(priced)) and likely_states(priced) <= _FEW_STATES_BY_COUNTS
        return "exact" if has_few_stock_vectors(priced, has_targets(system)) or few_by_counts else "simulation"
    if method != "simulation":
        require_solvable(system)
    if method != "simulation" and oldest_first(system, rationing):
        raise InputError(
            "without rationing, the oldest waiting order is filled first, which only a simulation can follow; "
            'use the method "simulation"'
        )
    if method == "exhaustive":
        require_kits(system, "the exhaustive search")
        if has_targets(system):
            raise InputError('the exhaustive search is for shortage costs, not targets; use the method "exact"')
        if not is_basic(system):
            raise InputError("the exhaustive search is only for lost sales, or a single waiting class")
    if method == "exhaustive" and (m != 2 or family == "kbr"):
        raise InputError("the exhaustive search is for IBR and CBR with two components")
    return method


def _idle(candidate: Candidate) -> Candidate:
    """Producing nothing, which the search leaves aside because no small move leads away from it."""
    return replace(candidate, levels=np.zeros_like(candidate.levels)).unrationed()


def _measuring_events(system: System) -> float:
    """About half a second's worth for a few components. An order takes an event of each, so more need more. Events take
    longer where facilities mostly rest, and far longer where kits are counted from many products."""
    supply = np.where(system.bought, system.demand_rates, system.production_rates)
    m, load = len(system.components), system.demand_rates.mean() / supply.mean()
    if not is_basic(system):
        return (1.5e7 + 5e5 * min(m, 100)) * min(1.0, 1.5 * load)
    more = 4e6 * min(m, 100) ** 1.4
    return (5e7 + more) * min(1.0, 1.5 * load)


def _measure(system: System, options: SearchOptions, events: float, candidates: list[Candidate]) -> list[Measured]:
    """The search draws its own seeds from the seed, so the streams of the seed itself are fresh."""
    policies = [policy_of(system, candidate) for candidate in candidates]
    if options.method != "simulation":
        return [Measured(policy, evaluate(system, policy, progress=options.progress)) for policy in policies]
    simulated = partial(
        simulate_each_once, system, policies, seed=options.seed, jobs=options.jobs, progress=options.progress
    )
    estimates = simulated()
    last = estimates[-1]
    needed = (last.half_width / (_PRECISION * last.cost)) ** 2 if last.half_width > 0 else 0
    longer = min(np.inf if rests_on_few_shortages(last) else needed, events / max(1, last.events))
    if longer >= 2:
        estimates = simulated(horizon=longer * last.horizon, warmup=last.warmup, replications=last.replications)
    return list(map(Measured, policies, estimates))
