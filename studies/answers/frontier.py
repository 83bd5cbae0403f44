"""What service costs: the least holding cost at which a tuned policy gives every class each of several fill rates."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from atolab import InputError, Performance, System, checks
from atolab.display import as_html
from atolab.field_checks import checked_target
from atolab.files.text import PathLike, as_path
from atolab.model import require_system
from atolab.progress import OnProgress, Progress
from atolab.targets import require_reachable_targets
from heuristics import CBR, IBR, KBR, Tuning, tune
from heuristics.internal import FAMILIES, method_for, standing
from sim.internal import checked_seed, half_width_of
from studies.answers.amounts import as_percent

if TYPE_CHECKING:
    import pandas as pd

TARGETS = (0.8, 0.85, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999)
TABLE_SUFFIXES = (".csv", ".xlsx")

_MOST_TARGETS = 100
_SIMULATED_EFFORT = 0.25  # of that of `tune`, for each point: neighbours differ by far more than the rest would gain
_COLUMNS = ("target_fill_rate", "fill_rate", "holding_cost", "half_width", "stock_value", "targets_met", "policy")


@dataclass(frozen=True, kw_only=True)
class FrontierPoint:
    """A `policy` for one target. `fill_rate` is that of the class that is served worst, `half_width` that of the
    `holding_cost`, and `stock_value` the money in stock, if all components have a `unit_cost`."""

    target_fill_rate: float
    fill_rate: float
    holding_cost: float
    half_width: float
    stock_value: float | None
    targets_met: bool
    policy: IBR | CBR | KBR = field(repr=False)
    performance: Performance = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """As plain numbers and lists."""
        return {name: getattr(self, name) for name in _COLUMNS} | {"policy": self.policy.to_dict()}


@dataclass(frozen=True, kw_only=True)
class Frontier:
    """The `points`, from the lowest target up. `notes` say which targets were left out, and what tuning noted."""

    system: System = field(repr=False)
    family: str
    method: str
    seed: int
    points: tuple[FrontierPoint, ...]
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """As plain numbers, text and lists."""
        points = [point.to_dict() for point in self.points]
        return {
            "family": self.family,
            "method": self.method,
            "seed": self.seed,
            "points": points,
            "notes": [*self.notes],
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row per point. It has `stock_value` only where that is known."""
        import pandas as pd

        names = [name for name in _COLUMNS if getattr(self.points[0], name) is not None]
        return pd.DataFrame({name: [getattr(point, name) for point in self.points] for name in names})

    def save(self, path: PathLike) -> None:
        """Write the table. In a .csv file each policy is JSON text, and in an .xlsx workbook it has a sheet."""
        from atolab.files.delimited import write_csv
        from atolab.files.workbooks import write_workbook

        suffix, table = as_path(path).suffix.lower(), self.to_frame()
        if suffix not in TABLE_SUFFIXES:
            raise InputError(f"{path}: a frontier's file name must end in {' or '.join(TABLE_SUFFIXES)}")
        if suffix == ".csv":
            write_csv(
                table.assign(policy=[json.dumps(p.policy.to_dict(), ensure_ascii=False) for p in self.points]), path
            )
            return
        names = [f"policy for {as_percent(point.target_fill_rate)}" for point in self.points]
        sheets = {"points": table.assign(policy=names)}
        for name, point in zip(names, self.points, strict=True):
            sheets[name] = point.policy.to_frame(self.system).reset_index()
        rows = {name: _rows(sheet) for name, sheet in sheets.items()}
        write_workbook(rows | ({"notes": [["note"], *zip(self.notes)]} if self.notes else {}), path)

    def _repr_html_(self) -> str:
        summary = f"{self.family.upper()}: holding cost against the fill rate that every class gets"
        return as_html(self.to_frame().drop(columns="policy"), [summary, *self.notes])


def frontier(
    system: System,
    family: str = "kbr",
    *,
    targets: Sequence[float] = TARGETS,
    rationing: bool = True,
    seed: int | None = None,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: OnProgress | None = None,
) -> Frontier:
    """Tune the `family` to each of the `targets`, which every class gets in place of its own target and shortage cost.

    A point takes the cheapest of all the policies found that is shown to meet its target, so the cost never falls from
    one such point to the next. Targets that are out of reach are left out. The other options are those of `tune`.
    """
    require_system(system)
    family, seed = checks.choice(family, "family", FAMILIES), checked_seed(seed)
    effort = checks.number(effort, "effort")
    reachable, notes = _within_reach(system, _checked_targets(targets))
    # The highest target has the most states, so its method suits all.
    method = method_for(reachable[max(reachable)], "auto", family, checks.switch(rationing, "rationing"))
    options: dict[str, Any] = {"method": method, "rationing": rationing, "seed": seed, "jobs": jobs}
    options["effort"] = effort * (_SIMULATED_EFFORT if method == "simulation" else 1.0)
    tunings: dict[float, Tuning] = {}
    for done, (target, common) in enumerate(reachable.items()):
        tunings[target] = tune(common, family, progress=_within(progress, target, done / len(reachable)), **options)
        if tunings[target].stopped == "interrupt":
            raise KeyboardInterrupt
    found = [_point(target, tunings) for target in tunings]
    points = [point for point in found if not _misses(point)]
    notes += _notes(found, tunings)
    if not points:
        raise InputError("; ".join(notes))
    return Frontier(system=system, family=family, method=method, seed=seed, points=tuple(points), notes=tuple(notes))


def _checked_targets(targets: object) -> list[float]:
    entries = checks.items(targets, "targets")
    if len(entries) > _MOST_TARGETS:
        raise InputError(f"there are {len(entries):,} targets; the limit is {_MOST_TARGETS}")
    checked = [checked_target(checks.number(entry, "a target"), "a target") for entry in entries]
    return sorted({float(f"{target:.12g}") for target in checked})


def _within_reach(system: System, targets: list[float]) -> tuple[dict[float, System], list[str]]:
    """The system with each target that capacity and storage allow, and a note on the others."""
    reachable: dict[float, System] = {}
    for number, target in enumerate(targets):
        classes = [replace(orders, shortage_cost=0.0, target_fill_rate=target) for orders in system.classes]
        try:
            require_reachable_targets(common := replace(system, classes=classes))
        except InputError as error:
            if not reachable:
                raise
            return reachable, [f"left out {', '.join(map(as_percent, targets[number:]))}, as {error}"]
        reachable[target] = common
    return reachable, []


def _within(progress: OnProgress | None, target: float, fraction: float) -> OnProgress | None:
    if progress is None:
        return None
    return lambda report: progress(Progress(f"target {as_percent(target)}", report.stage, fraction))


def _point(target: float, tunings: Mapping[float, Tuning]) -> FrontierPoint:
    """From the policies for this target and higher ones, and any other that is shown to meet it."""
    own = tunings[target]
    choices = [(own.policy, own.performance)]
    for other, tuning in tunings.items():
        performance = replace(tuning.performance, system=own.performance.system)
        if other > target or performance.targets_met:
            choices.append((tuning.policy, performance))
    policy, performance = min(choices, key=lambda choice: standing(choice[1]))
    return FrontierPoint(
        target_fill_rate=target,
        fill_rate=float(np.min(performance.fill_rate)),
        holding_cost=performance.holding_cost,
        half_width=half_width_of(performance),
        stock_value=performance.stock_value,
        targets_met=bool(performance.targets_met),
        policy=policy,
        performance=performance,
    )


def _misses(point: FrontierPoint) -> bool:
    """A fill rate that is not known, or is too near the target to tell, is no miss."""
    return not point.targets_met and point.fill_rate < point.target_fill_rate


def _notes(points: Sequence[FrontierPoint], tunings: Mapping[float, Tuning]) -> Iterator[str]:
    """On the points that are left out; then each note of tuning once, with the targets at which it holds."""
    places = defaultdict(list)
    for point in points:
        target, tuning = as_percent(point.target_fill_rate), tunings[point.target_fill_rate]
        if _misses(point):
            yield f"left out {target}, as the best policy found gives some class only {point.fill_rate:.3%}"
        elif point.policy is tuning.policy or not point.targets_met:
            for note in tuning.to_dict()["notes"]:
                places[note].append(target)
    yield from (f"at {', '.join(targets)}: {note}" for note, targets in places.items())


def _rows(table: "pd.DataFrame") -> list[Sequence[object]]:
    return [list(table.columns), *table.astype(object).where(table.notna(), None).to_numpy().tolist()]
