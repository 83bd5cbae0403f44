"""The result of `compare`, as numbers and in words."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from atolab import Performance, Policy, System, checks
from atolab.display import as_html
from atolab.features import has_targets
from heuristics.internal import Heuristic
from sim import Difference, Estimate
from sim.internal import half_width_of
from studies.answers.amounts import amount, with_widths
from studies.answers.replay_check import ReplayCheck
from studies.answers.wording import per_time

if TYPE_CHECKING:
    import pandas as pd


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
        return half_width_of(self.performance)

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
        extras = {name: getattr(self.performance, name) for name in ("targets_met", "stock_value")}
        return {name: getattr(self, name) for name in names} | {
            **{name: value for name, value in extras.items() if value is not None},
            "fill_rate": list(self.fill_rate),
            "parameters": self.policy.to_dict() if isinstance(self.policy, Heuristic) else None,
        }


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison:
    """The rows of `compare`; `comparison["kbr"]` picks one.

    Gaps are measured from `reference_cost`, and `reference` says what that is: "optimal", "bound" or "best_found".
    `notes` are what a reader must know to use the numbers. `replay` checks the recommendation on recorded orders.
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
    replay: ReplayCheck | None = None

    def __getitem__(self, name: str) -> ComparedPolicy:
        rows = {row.name: row for row in self.policies}
        return rows[checks.choice(name, "a policy's name", tuple(rows))]

    @property
    def baseline(self) -> ComparedPolicy | None:
        """The row "fcfs". There is none with one class, or if no policy could give every class the highest target."""
        row = next((row for row in self.policies if row.name == "fcfs"), None)
        if row is None or len(self.system.classes) == 1:
            return None
        return None if replace(row.performance, system=one_target_for_all(self.system)).targets_met is False else row

    @property
    def targets_met(self) -> bool | None:
        """Whether the recommended policy is shown to meet every target; `None` if there is none."""
        return self.recommended.performance.targets_met

    @property
    def saving(self) -> float | None:
        """How much less the recommended policy costs than not rationing; `None` without a `baseline`."""
        return None if self.baseline is None else self.baseline.cost - self.recommended.cost

    @property
    def saving_half_width(self) -> float | None:
        """That of the saving's paired 95% interval."""
        baseline = self.baseline
        return None if baseline is None else _paired_half_width(baseline.performance, self.recommended.performance)

    def describe_gap(self, row: ComparedPolicy) -> str:
        """A row's gap in words. Against a bound it is the top of the gap's interval, rounded up."""
        if not math.isfinite(row.gap_pct):
            return "unknown" if row.performance.stable else "unstable"
        if row.performance.targets_met is False:
            return "not shown to meet the targets"
        if self.reference == "bound":
            tenths = max(0, math.ceil(10 * (row.gap_pct + row.gap_half_width_pct)))
            return f"at most {tenths / 10:,.1f}% above optimal"
        if row.name == "optimal" and not has_targets(self.system):
            return "optimal"
        if self.reference == "best_found" and row.cost == self.reference_cost:
            return "the best found"
        spread = f" ± {math.ceil(100 * row.gap_half_width_pct) / 100:.2f}" if row.gap_half_width_pct else ""
        return f"{row.gap_pct:,.2f}{spread}% above {'optimal' if self.reference == 'optimal' else 'the best found'}"

    def describe_saving(self) -> str:
        """What the recommended policy saves over not rationing, as a sentence."""
        saving, spread, baseline = self.saving, self.saving_half_width, self.baseline
        if len(self.system.classes) == 1:
            return "With one customer class there is nothing to ration."
        if saving is None or spread is None or baseline is None:
            return "No policy without rationing was found that gives every class the highest target."
        tuned = isinstance(baseline.policy, Heuristic)
        other = f"the best {'tuned ' if tuned else ''}policy that serves every order it can"
        if has_targets(self.system):
            other = "giving every class the highest target, without rationing"
        elif self.system.backorders:
            other = "the best tuned policy that fills the oldest order first"
        if not baseline.performance.stable:
            return "No stable policy without rationing was found to compare it with."
        if self.recommended is baseline:
            return "It serves every order it can: no tuned policy that rations is materially cheaper."
        per = per_time(self.system)
        if abs(saving) <= max(spread, 1e-5 * baseline.cost):
            detail = f" (the saving is {amount(saving, spread)} {per})" if spread else ""
            return f"Its cost cannot be told from that of {other}{detail}."
        share = f" ({100 * abs(saving) / baseline.cost:.3g}%)" if baseline.cost else ""
        size = f"{amount(abs(saving), spread, of=baseline.cost)} {per}{share}"
        return f"It saves {size} over {other}." if saving > 0 else f"It costs {size} more than {other}."

    def describe_recommendation(self) -> str:
        """Which policy to run and what it costs, as a sentence."""
        row = self.recommended
        costs = f"{row.label} costs {amount(row.cost, row.half_width)} {per_time(self.system)}"
        if self.targets_met is False:
            return f"{costs}, but no tuned policy was shown to meet every target."
        words = f"{costs}, which is {self.describe_gap(row)}." + " It meets every target." * bool(self.targets_met)
        if row.performance.stock_value is not None:
            words += f" It ties up {amount(*with_widths(row.performance, 'stock_value'))} in stock."
        return words

    def describe_replay(self) -> str:
        """How the recommended policy did on the recorded orders, in sentences; nothing if there were none."""
        return "" if self.replay is None else self.replay.describe(self.recommended.performance)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the system, as plain numbers, text and lists."""
        names = ("reference", "reference_cost", "saving", "saving_half_width", "seed", "effort")
        return (
            {"policies": [row.to_dict() for row in self.policies], "recommended": self.recommended.name}
            | {name: getattr(self, name) for name in names}
            | ({} if self.targets_met is None else {"targets_met": self.targets_met})
            | ({} if self.replay is None else {"replay": self.replay.to_dict()})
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
        lines = (f"Recommended: {self.describe_recommendation()} {self.describe_saving()}", self.describe_replay())
        return as_html(self.to_frame(), [*filter(None, lines), *self.notes])


def one_target_for_all(system: System) -> System:
    """Without rationing a planner must stock for the most demanding class."""
    if not has_targets(system):
        return system
    highest = float(system.target_fill_rates.max())
    return replace(system, classes=[replace(orders, target_fill_rate=highest) for orders in system.classes])


def reference_label(comparison: Comparison) -> str | None:
    """The name of the cost that gaps are measured from, where that is the cost of no row."""
    if comparison.reference == "bound":
        return "Lower bound"
    return "Optimum" if comparison.reference == "optimal" and has_targets(comparison.system) else None


def _paired_half_width(one: Performance, other: Performance) -> float:
    """That of the difference of two costs. Estimates are paired by replication where they have as many."""
    if isinstance(one, Estimate) and isinstance(other, Estimate) and one.replications == other.replications:
        return Difference(one, other).half_width
    return math.hypot(half_width_of(one), half_width_of(other))
