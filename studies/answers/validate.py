"""Exact costs checked against both simulation engines.

A check is Student's test on the replications' costs. Runs are repeated, each longer and on fresh random numbers,
until one is precise enough to expose a cost that is `SENSITIVITY` wrong; only the last is judged. The chance of a false
alarm, `FALSE_ALARM`, is split evenly among the checks, and that of missing such a cost is `MISS` for each. Run `n`
spends `2**-n` of both, so they hold whichever run is last, as far as the replications' costs are normal.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from atolab import InputError, LimitError, Policy, Progress, System, UnstableError, checks
from atolab.display import as_html
from atolab.features import buys
from atolab.model import require_system
from atolab.policy import rule_for
from atolab.progress import OnProgress
from atolab.stability import is_stable
from atolab.state import Stock, checked_stock
from optimal import Solution, evaluate, solve
from optimal.internal import require_solvable
from sim import Estimate, simulate
from sim.internal import checked_seed
from studies.measuring import exact_if_cheap

if TYPE_CHECKING:
    import pandas as pd

FALSE_ALARM = 0.001
SENSITIVITY = 0.03
MISS = 0.01

_MOST_EVENTS = {"compiled": 4e9, "simpy": 2e7}  # in one run: a few minutes
_MOST_RUNS = 5  # each halves the error rates left to spend, so later ones would need to be very long
_REPLICATIONS = 60  # after the first run
_SPARE = 1.4  # on the projected length, so that the next run is usually the last
_GROWTH_IN_DOUBT = 4.0  # at least, after a run too short for its own interval to be trusted
_ROUNDING = 1e-5  # of the exact cost, which matters only where every replication costs the same

Entry = Policy | Solution


@dataclass(frozen=True, kw_only=True)
class EngineCheck:
    """One engine's estimate, `cost` and its 95% `half_width`, against the `claimed` cost or else the `exact` one.

    The `verdict` is "disagree" if they differ by more than `margin`. Otherwise it is "agree" if the run would have
    exposed an error of 3%, and "inconclusive" if not; `detectable` is the relative error that it would have exposed.
    """

    policy: str
    engine: str
    exact: float | None
    claimed: float | None
    cost: float = math.nan
    half_width: float = math.nan
    margin: float = math.inf
    detectable: float = math.inf
    events: int = 0
    verdict: str = "inconclusive"
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Validation:
    """A check per policy and engine. Correct costs are called wrong in a share `FALSE_ALARM` of validations."""

    checks: tuple[EngineCheck, ...]
    discount: float | None
    seed: int

    @property
    def verdict(self) -> str:
        """The worst among the checks: "disagree", "inconclusive" or "agree"."""
        return min((check.verdict for check in self.checks), key=("disagree", "inconclusive", "agree").index)

    @property
    def agree(self) -> bool:
        """Whether every check agrees, and had the power not to."""
        return self.verdict == "agree"

    def to_dict(self) -> dict[str, Any]:
        """The verdict, its error rates and the checks, as plain numbers, text and lists."""
        return {
            "agree": self.agree,
            "verdict": self.verdict,
            "checks": [asdict(c) | {"agree": c.verdict == "agree", "notes": list(c.notes)} for c in self.checks],
            "false_alarm_rate": FALSE_ALARM,
            "sensitivity": SENSITIVITY,
            "power": 1 - MISS,
            "discount": self.discount,
            "seed": self.seed,
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row per policy and engine."""
        import pandas as pd

        return pd.DataFrame(self.to_dict()["checks"])

    def _repr_html_(self) -> str:
        return as_html(self.to_frame(), [f"Verdict: {self.verdict}"])


def validate(
    system: System,
    policies: Entry | Sequence[Entry] | Mapping[str, Entry] | None = None,
    *,
    discount: float | None = None,
    start: Stock | None = None,
    seed: int | None = None,
    claimed_cost: float | None = None,
    effort: float = 1.0,
    max_memory: float | None = None,
    jobs: int | None = None,
    progress: OnProgress | None = None,
) -> Validation:
    """Check each policy's exact cost against both engines; a policy of your own, against SimPy.

    `policies` is one policy, a list, or a mapping from names; by default, the optimum. For a `Solution`, the cost that
    the solver gave is checked. A `claimed_cost` for a single policy is checked in place of its exact cost, which need
    not then be within reach; only so can bought parts be checked.
    `effort` scales the longest run allowed. An unstable policy raises `UnstableError`.
    """
    seed, effort = checked_seed(seed), checks.number(effort, "effort")
    claimed = None if claimed_cost is None else checks.number(claimed_cost, "the claimed cost", zero=True)
    require_exact_costs(system, claimed)
    exactly: dict[str, Any] = {"discount": discount, "start": start, "max_memory": max_memory, "progress": progress}
    named = _named(solve(system, **exactly) if policies is None else policies)
    if claimed is not None and len(named) > 1:
        raise InputError(f"a claimed cost is that of one policy, but there are {len(named)}")
    pending = []
    for name, entry in named.items():
        policy = entry.policy if isinstance(entry, Solution) else entry
        rule, exact = rule_for(system, policy), None
        if not discount and not is_stable(system, rule):
            raise UnstableError(
                f"the policy {name} is unstable: backorders grow without bound, so its cost is infinite"
            )
        problem = (system, discount, checked_stock(system, start))
        if isinstance(entry, Solution) and (entry.system, entry.discount, entry.start) == problem:
            exact = entry.cost
        elif claimed is None:
            exact = evaluate(system, policy, **exactly).cost
        elif found := exact_if_cheap(system, policy, **exactly):
            exact = found.cost
        engines = ["simpy"] if rule is None else ["compiled", "simpy"]
        pending += [
            (policy, EngineCheck(policy=name, engine=engine, exact=exact, claimed=claimed)) for engine in engines
        ]

    done: list[EngineCheck] = []
    for number, (policy, check) in enumerate(pending):
        options = {"discount": discount, "start": start, "jobs": jobs, "progress": _labelled(progress, check)}
        run = _runs(system, policy, np.random.default_rng([seed, number]), engine=check.engine, **options)
        refuted = any(each.policy == check.policy and each.verdict == "disagree" for each in done)
        most_events = 0 if refuted else effort * _MOST_EVENTS[check.engine]  # one run is then enough for the record
        try:
            done.append(judge(check, run, FALSE_ALARM / len(pending), most_events))
        except LimitError as error:
            done.append(replace(check, notes=(str(error),)))
    return Validation(checks=tuple(done), discount=discount, seed=seed)


def require_exact_costs(system: System, claimed_cost: float | None) -> None:
    """Raise `InputError` if there is nothing to check the engines against."""
    require_system(system)
    if claimed_cost is None and buys(system):
        names = checks.listed([part.name for part in system.components if part.lead_time])
        raise InputError(
            f"validate checks exact costs, and none is known with bought parts ({names}); simulate the policy instead, "
            "or give a claimed cost to check against both engines"
        )
    if claimed_cost is None:
        require_solvable(system)


class Sample(NamedTuple):
    """What a check needs of one run. `notes` cast doubt on its interval."""

    costs: Sequence[float]
    events: int
    notes: tuple[str, ...] = ()


def judge(check: EngineCheck, run: Callable[[float], Sample], false_alarm: float, most_events: float) -> EngineCheck:
    """Complete a check. `run(growth)` makes a fresh run, `growth` times as long in all as the one before it."""
    reference, growth = (check.exact or 0.0) if check.claimed is None else check.claimed, 1.0
    for number in range(1, _MOST_RUNS + 1):
        costs, events, notes = run(growth)
        mean, error = float(np.mean(costs)), float(np.std(costs, ddof=1)) / math.sqrt(len(costs))
        tails = [0.025, false_alarm / 2 / 2**number, MISS / 2**number]
        half_width, margin, reserve = (-stdtrit(len(costs) - 1, tails) * error).tolist()
        margin += _ROUNDING * reference
        detectable = (margin + reserve) / mean if mean else 0.0
        enough = detectable <= SENSITIVITY and not notes
        growth = max(_SPARE * (detectable / SENSITIVITY) ** 2, _GROWTH_IN_DOUBT if notes else _SPARE)
        if enough or events * growth > _SPARE * most_events:
            break
    differs = abs(mean - reference) > margin and not notes
    return replace(
        check,
        cost=mean,
        half_width=half_width,
        margin=margin,
        detectable=detectable,
        events=events,
        verdict="disagree" if differs else "agree" if enough else "inconclusive",
        notes=notes,
    )


def _runs(system: System, policy: Policy, rng: np.random.Generator, **options: Any) -> Callable[[float], Sample]:
    """Runs that grow in their horizon, which also makes their costs more nearly normal; discounted ones, in number."""
    last: Estimate | None = None

    def run(growth: float) -> Sample:
        nonlocal last
        size: dict[str, Any] = {}
        if last and last.discount:
            size = {"replications": math.ceil(growth * last.replications)}
        elif last:
            horizon = last.horizon * max(1.0, growth * last.replications / _REPLICATIONS)
            count = min(_REPLICATIONS, math.ceil(growth * last.replications))
            size = {"replications": count, "horizon": horizon, "warmup": None if last.notes else last.warmup}
        last = simulate(system, policy, seed=int(rng.integers(2**53)), **size, **options)
        return Sample(last.costs, last.events, last.notes)

    return run


def _labelled(progress: OnProgress | None, check: EngineCheck) -> OnProgress | None:
    def report(step: Progress) -> None:
        if progress:
            progress(replace(step, detail=f"{check.policy} on the {check.engine} engine"))

    return report if progress else None


def _named(policies: Any) -> dict[str, Entry]:
    if isinstance(policies, Mapping):
        return {str(name): entry for name, entry in checks.items(list(policies.items()), "policies")}
    entries = checks.items(policies, "policies") if isinstance(policies, list | tuple) else (policies,)
    kinds = [
        ("fcfs" if entry.fcfs else "optimal")
        if isinstance(entry, Solution)
        else getattr(entry, "kind", type(entry).__name__)
        for entry in entries
    ]
    names = [kind if kinds.count(kind) == 1 else f"{kind} {i}" for i, kind in enumerate(kinds, 1)]
    return dict(zip(names, entries, strict=True))
