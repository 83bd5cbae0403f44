"""The optimum, the tuned heuristics and first come, first served on one system, by their long-run average cost.

Gaps are measured from the best yardstick that holds: the optimum; a lower bound, where the exact solve is out of
reach; or, where times are not exponential and neither applies, the cheapest policy found.
"""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from atolab import LimitError, Performance, Policy, System, checks
from atolab.machine import worker_count
from atolab.model import require_system
from atolab.progress import OnProgress
from atolab.stability import require_stable
from heuristics.policies import Heuristic
from heuristics.tuning import FAMILIES, Tuning, tune_all
from optimal import bound, evaluate, solve
from optimal.budget import QUICK_WORK
from sim import Difference, Estimate, simulate_many
from sim.experiment import checked_seed
from sim.planning import Request

if TYPE_CHECKING:
    import pandas as pd

MATERIAL = 0.01
"""A simpler policy is recommended unless it costs more than this share above the cheapest tuned one."""

_JUDGING_STREAM = 0x636F6D70  # parts the final simulation's random numbers from those that tuning saw

_Result = TypeVar("_Result")


@dataclass(frozen=True, kw_only=True)
class ComparedPolicy:
    """One row of a comparison. `name` is a fixed key, and `label` says what the policy is."""

    name: str
    label: str
    policy: Policy = field(repr=False)
    performance: Performance = field(repr=False)
    gap_pct: float
    gap_half_width_pct: float

    @property
    def cost(self) -> float:
        return self.performance.cost

    @property
    def half_width(self) -> float:
        """That of the cost's 95% interval; 0 if it is exact."""
        return _half_width(self.performance)

    @property
    def fill_rate(self) -> tuple[float, ...]:
        return self.performance.fill_rate

    @property
    def method(self) -> str:
        """How the cost was found: "exact" or "simulation"."""
        return "simulation" if isinstance(self.performance, Estimate) else "exact"

    def to_dict(self) -> dict[str, Any]:
        """The row as plain values. `parameters` is a heuristic's file, and `None` for a lookup table."""
        names = ("name", "label", "cost", "half_width", "gap_pct", "gap_half_width_pct", "method")
        return {name: getattr(self, name) for name in names} | {
            "fill_rate": list(self.fill_rate),
            "parameters": self.policy.to_dict() if isinstance(self.policy, Heuristic) else None,
        }


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """The rows of `compare`; `comparison["kbr"]` picks one.

    Gaps are measured from `reference_cost`, and `reference` says what that is: "optimal", "bound" or "best_found".
    `notes` are what a reader must know to use the numbers.
    """

    system: System
    policies: tuple[ComparedPolicy, ...]
    reference: str
    reference_cost: float
    recommended: ComparedPolicy
    seed: int
    effort: float
    time_budget: float | None
    precision: float | None
    max_memory: float | None
    notes: tuple[str, ...]

    def __getitem__(self, name: str) -> ComparedPolicy:
        rows = {row.name: row for row in self.policies}
        return rows[checks.choice(name, "a policy's name", tuple(rows))]

    @property
    def saving(self) -> float | None:
        """How much less the recommended policy costs than not rationing; `None` with one class."""
        return self["fcfs"].cost - self.recommended.cost if len(self.system.classes) > 1 else None

    @property
    def saving_half_width(self) -> float | None:
        """That of the saving's paired 95% interval."""
        pair = self["fcfs"].performance, self.recommended.performance
        return None if self.saving is None else _paired_half_width(*pair)

    def describe_gap(self, row: ComparedPolicy) -> str:
        """A row's gap in words. Against a bound it is the top of the gap's interval, rounded up."""
        if not math.isfinite(row.gap_pct):
            return "unknown" if row.performance.stable else "unstable"
        if self.reference == "bound":
            tenths = max(0, math.ceil(10 * (row.gap_pct + row.gap_half_width_pct)))
            return f"at most {tenths / 10:,.1f}% above optimal"
        if row.name == "optimal":
            return "optimal"
        if self.reference == "best_found" and row.cost == self.reference_cost:
            return "the best found"
        spread = f" ± {math.ceil(100 * row.gap_half_width_pct) / 100:.2f}" if row.gap_half_width_pct else ""
        return f"{row.gap_pct:,.2f}{spread}% above {'optimal' if self.reference == 'optimal' else 'the best found'}"

    def describe_saving(self) -> str:
        """What the recommended policy saves over not rationing, as a sentence."""
        saving, spread, baseline = self.saving, self.saving_half_width, self["fcfs"]
        if saving is None or spread is None:
            return "With one customer class there is nothing to ration."
        tuned = isinstance(baseline.policy, Heuristic)
        other = f"the best {'tuned ' if tuned else ''}policy that serves every order it can"
        if not baseline.performance.stable:
            return "No stable policy without rationing was found to compare it with."
        if self.recommended is baseline:
            return "It serves every order it can: no tuned policy that rations is materially cheaper."
        per = f"per {self.system.time_unit or 'unit time'}"
        if abs(saving) <= max(spread, 1e-5 * baseline.cost):
            detail = f" (the saving is {amount(saving, spread)} {per})" if spread else ""
            return f"Its cost cannot be told from that of {other}{detail}."
        share = f" ({100 * abs(saving) / baseline.cost:.3g}%)" if baseline.cost else ""
        size = f"{amount(abs(saving), spread)} {per}{share}"
        return f"It saves {size} over {other}." if saving > 0 else f"It costs {size} more than {other}."

    def describe_recommendation(self) -> str:
        """Which policy to run and what it costs, as a sentence."""
        row, unit = self.recommended, self.system.time_unit or "unit time"
        return f"{row.label} costs {amount(row.cost, row.half_width)} per {unit}, which is {self.describe_gap(row)}."

    def to_dict(self) -> dict[str, Any]:
        """Everything but the system, as plain numbers, text and lists."""
        names = ("reference", "reference_cost", "saving", "saving_half_width", "seed", "effort")
        return (
            {"policies": [row.to_dict() for row in self.policies], "recommended": self.recommended.name}
            | {name: getattr(self, name) for name in names}
            | {"notes": list(self.notes)}
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row per policy, with a column `fill_rate:NAME` per class."""
        import pandas as pd

        frame = pd.DataFrame([row.to_dict() for row in self.policies]).drop(columns=["fill_rate", "parameters"])
        columns = [f"fill_rate:{name}" for name in self.system.class_names]
        fill_rates = pd.DataFrame([row.fill_rate for row in self.policies], columns=columns)
        return pd.concat([frame.assign(reference=self.reference), fill_rates], axis=1)

    def __repr__(self) -> str:
        costs = ", ".join(f"{row.name} {amount(row.cost, row.half_width)}" for row in self.policies)
        return f"<Comparison: {costs}; recommended {self.recommended.name}>"

    def _repr_html_(self) -> str:
        lines = (f"Recommended: {self.describe_recommendation()} {self.describe_saving()}", *self.notes)
        body = self.to_frame().to_html(index=False) + "".join(f"<p>{escape(line)}</p>" for line in lines)
        return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def amount(value: float, half_width: float = 0.0) -> str:
    """A cost to five digits, or to the second digit of its half-width."""
    if not math.isfinite(value):
        return "infinite"
    scale, digits = (half_width, 2) if half_width > 0 else (abs(value), 5)
    decimals = max(0, digits - 1 - math.floor(math.log10(scale))) if scale else 0
    return f"{value:,.{decimals}f}" + (f" ± {half_width:,.{decimals}f}" if half_width > 0 else "")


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

    policies |= {name: tuning.policy for name, tuning in tunings.items()}
    exact = _evaluated(system, tunings, limits) if solved or _all_exact(tunings) else None
    fresh = int(np.random.SeedSequence([seed, _JUDGING_STREAM]).generate_state(1)[0])
    simulated = partial(simulate_many, system, precision=precision, seed=fresh, jobs=jobs, progress=progress)
    measured |= exact or dict(zip(tunings, simulated([policies[name] for name in tunings]), strict=True))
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
        notes=_notes(reference, stand_in and rations, stops, measured),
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
        policy = solve(system, fcfs=fcfs, max_work=QUICK_WORK, **limits).policy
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

    def exactly(tuning: Tuning) -> Performance:
        if isinstance(tuning.performance, Estimate):
            return evaluate(system, tuning.policy, max_work=QUICK_WORK, **limits)
        return tuning.performance

    return _within_reach(lambda: {name: exactly(tuning) for name, tuning in tunings.items()})


def _half_width(performance: Performance) -> float:
    return performance.half_width if isinstance(performance, Estimate) else 0.0


def _paired_half_width(one: Performance, other: Performance) -> float:
    if isinstance(one, Estimate) and isinstance(other, Estimate):
        return Difference(one, other).half_width
    return _half_width(one) + _half_width(other)


def _row(name: str, policy: Policy, performance: Performance, yardstick: Performance | float) -> ComparedPolicy:
    if isinstance(yardstick, Performance):
        base, spread = yardstick.cost, _paired_half_width(performance, yardstick)
    else:
        base, spread = yardstick, _half_width(performance)
    excess = performance.cost - base
    if not spread and -1e-5 * base < excess < 0:  # within the tolerance of two exact costs
        excess = 0.0
    label = "Optimal" if name == "optimal" else name.upper()
    if name == "fcfs" and isinstance(policy, Heuristic):
        label = f"{policy.kind.upper()} without rationing"
    return ComparedPolicy(
        name=name,
        label=label,
        policy=policy,
        performance=performance,
        gap_pct=100 * excess / base if base > 0 else math.inf if excess > 0 else 0.0,
        gap_half_width_pct=100 * spread / base if base > 0 else 0.0,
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
    reference: str, stand_in: bool, stops: set[str | None], measured: Mapping[str, Performance]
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
        notes.append("The search was still gaining when its effort ran out: more effort may find cheaper policies.")
    if "budget" in stops:
        notes.append("The time budget cut the work short: runs may differ, and more time may give better results.")
    for each in measured.values():
        notes += [f"Simulation: {note}." for note in each.notes] if isinstance(each, Estimate) else []
    return tuple(dict.fromkeys(notes))
