"""From the flags of `plot` to what the figures take."""

import io
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from atolab import InputError, checks
from atolab.checks import listed
from atolab.files.tables import MAX_CSV_BYTES
from atolab.files.text import read_bytes
from optimal.internal import SOLVED
from studies.cli.inputs import Inputs
from studies.cli.states import parse_stock
from studies.figures.regions import PLOT_TOLERANCE
from studies.figures.slices import choose_plane


def region_arguments(
    inputs: Inputs,
    policy: str,
    overlay: str | None,
    components: list[str] | None,
    held: str | None,
    cover: str | None,
    discount: float | None,
) -> dict[str, Any]:
    """The arguments of a figure of regions. A policy that is solved on the spot lists every state shown."""
    names = {role: name for role, name in (("policy", policy), ("overlay", overlay)) if name is not None}
    solved = [role for role, name in names.items() if name.lower() in SOLVED]
    if discount is not None and not solved:
        raise InputError("--discount chooses which optimum is drawn, so it needs the policy optimal or fcfs")
    others: Any = None if held is None else parse_stock(held, "--held")
    if not isinstance(others, Mapping | None):
        raise InputError("--held takes names, as in board=3,case=5")
    span = None
    if cover is not None:
        if not (match := re.fullmatch(r"(?:(-?[0-9]{1,9}):)?(-?[0-9]{1,9})", cover)):
            raise InputError(f"--cover takes the highest stock shown, or LOW:HIGH, not {checks.shown(cover)}")
        span = int(match[1] or 0), int(match[2])
    policies = {role: inputs.policy(name, discount=discount).policy for role, name in names.items()}
    plane = choose_plane(inputs.model, list(policies.values()), components, others, span)
    arguments: dict[str, Any] = policies | {
        "components": plane.shown,
        "held": {k: level for k, level in enumerate(plane.low) if k not in plane.shown},
        "limits": [(plane.low[k], plane.high[k]) for k in plane.shown],
    }
    for role in solved:
        if role == "policy" and policy.lower() == "optimal":  # the figure solves it, and titles it
            arguments |= {"policy": None, "discount": discount, "progress": inputs.progress}
        else:
            box = plane.low, plane.high
            arguments[role] = inputs.policy(names[role], discount=discount, cover=box, tolerance=PLOT_TOLERANCE).policy
    return arguments


def read_results(path: str, conditions: Sequence[str]) -> pd.DataFrame:
    """The rows of a study's table that meet every COLUMN=VALUE."""
    content = io.BytesIO(read_bytes(Path(path), MAX_CSV_BYTES))
    try:
        rows = pd.read_csv(content, keep_default_na=False, na_values=[""], low_memory=False)
    except ValueError:
        rows = pd.DataFrame()
    if not {"policy", "method", "reference"} <= set(rows):
        raise InputError(f"{path}: is not the results.csv of a study")
    for condition in conditions:
        column, equals, value = condition.partition("=")
        if not equals:
            raise InputError(f"--where takes COLUMN=VALUE, not {checks.shown(condition)}")
        cells = rows[checks.choice(column, "the column of --where", list(rows))]
        words = cells.astype(object).where(cells.notna(), "").astype(str)
        rows = rows[(words == value) | (cells == pd.to_numeric(value, errors="coerce"))]
        if rows.empty:
            raise InputError(f"--where {condition} leaves no rows; {checks.suggestion(value, list(words.unique()))}")
    return rows


def one_per_point(rows: pd.DataFrame, parameter: str) -> pd.DataFrame:
    """The rows, unless several fall on one point; the error then names the inputs for `--where` to choose by."""
    point = ["policy", checks.choice(parameter, "--parameter", list(rows))]
    if not rows.duplicated(point).any():
        return rows
    distinct = rows.loc[:, :"policy"].groupby(point, dropna=False).nunique(dropna=False).max()
    varied = [name for name in distinct.index[distinct > 1] if name != "case"] or ["case"]
    raise InputError(
        f"several rows have the same policy and {parameter}, and differ in {listed(varied)}; "
        "choose among them with --where COLUMN=VALUE"
    )


def gap_rows(rows: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a gap of their own: not the references, nor the bounds."""
    if rows["reference"].isna().all():
        raise InputError("the study has no optimum or bound to measure gaps from; name a reference in it, or plot cost")
    return rows[(rows["policy"] != rows["reference"]) & (rows["method"] != "bound")]
