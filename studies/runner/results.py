"""The table of results: a row per case and policy, with its gaps to the case's reference and to its best policy."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from atolab import System
from heuristics.internal import FAMILIES
from studies.measuring import Cost, gap_pct
from studies.runner.jobs import Cells, failure
from studies.runner.study import (
    LIST_COLUMNS,
    OPTIONAL_LISTS,
    OPTIONAL_MEASURES,
    RESULT_COLUMNS,
    SYSTEM_COLUMNS,
    Case,
    Study,
)

_TEXT = ("method", "reference", "best", "parameters", "tuning", "cause", "notes")
_WHOLE = ("components", "classes", "seed", "tuning_seed")


def results_table(study: Study, stored: Mapping[int, Cells]) -> pd.DataFrame:
    """The study's rows in its own order, whatever the order in which they were computed."""
    rows = [row for number, case in enumerate(study.cases, 1) for row in _rows(number, case, stored.get(number, {}))]
    inputs = [key for case in study.cases for key in case.inputs if key not in SYSTEM_COLUMNS]
    fill_rates = [key for row in rows for key in row if key.startswith("fill_rate:")]
    split = RESULT_COLUMNS.index("parameters")
    measures, rest = RESULT_COLUMNS[:split], RESULT_COLUMNS[split:]
    extras, lists = (
        [key for key in keys if any(key in row for row in rows)]
        for keys in ((*OPTIONAL_MEASURES, "lower"), OPTIONAL_LISTS)
    )
    columns = dict.fromkeys(
        ["case", *inputs, *SYSTEM_COLUMNS, *measures, *extras, *fill_rates, *rest, *LIST_COLUMNS, *lists]
    )
    frame = pd.DataFrame(rows, columns=list(columns))
    return frame.assign(
        **{name: frame[name].astype(object).where(frame[name].notna(), "").astype(str) for name in _TEXT},
        **{name: frame[name].astype("Int64") for name in _WHOLE if name not in inputs},
    )


def _rows(number: int, case: Case, cells: Cells) -> list[dict[str, Any]]:
    system = case.system
    shared: dict[str, Any] = {"case": number, "discount": case.discount or math.nan}
    if not isinstance(system, System):
        return [shared | {**case.inputs, "policy": each.name} | failure(str(system)) for each in case.policies]
    shared |= _system_columns(system) | dict(case.inputs)
    reference = next((name for name in case.reference if cells[name]["status"] == "ok"), None)
    rivals = [each.name for each in case.policies if each.kind in ("fixed", *FAMILIES) and "cost" in cells[each.name]]
    meeting = [name for name in rivals if cells[name].get("targets_met", True)]
    best = min(meeting, key=lambda name: cells[name]["cost"], default=None)
    rows = []
    for contender in case.policies:
        cell = cells[contender.name]
        row = shared | cell | {"policy": contender.name, "notes": "; ".join(cell.get("notes", ()))}
        if "fill_rate" in cell:
            row |= {f"fill_rate:{name}": rate for name, rate in zip(system.class_names, cell["fill_rate"], strict=True)}
        for column, prefix, name in (("reference", "gap", reference), ("best", "gap_to_best", best)):
            if name and cell["status"] == "ok" and cell.get("targets_met", True):
                gap, width = gap_pct(_cost(cell), _yardstick(cells[name]))
                row |= {f"{prefix}_pct": gap, f"{prefix}_half_width_pct": width, column: name}
        rows.append(row)
    return rows


def _system_columns(system: System) -> dict[str, Any]:
    holding = ["|".join(map(str, component.unit_costs)) for component in system.components]
    rates = [component.production_rate or "" for component in system.components]
    lists: dict[str, list[Any]] = dict(
        zip(LIST_COLUMNS, (rates, holding, system.arrival_rates.tolist(), system.shortage_costs.tolist()), strict=True)
    )
    for name in OPTIONAL_LISTS:
        if (values := getattr(system, name)).any():
            lists[name] = [value or "" for value in values.tolist()]
    return {
        "components": len(system.components),
        "classes": len(system.classes),
        "shortage": system.shortage,
        "load": float(f"{system.loads.max():.12g}"),
    } | {name: ";".join(map(str, values)) for name, values in lists.items()}


def _yardstick(cell: Mapping[str, Any]) -> Cost:
    """With targets, the solver's table is not the optimum, and another policy may cost less."""
    return Cost(cell["lower"]) if "lower" in cell else _cost(cell)


def _cost(cell: Mapping[str, Any]) -> Cost:
    return Cost(cell["cost"], cell["half_width"], cell.get("replications", 0), cell.get("costs", ()))
