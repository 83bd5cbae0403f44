"""A curve per policy, from a tidy table such as a study's results. Every point is one row: nothing is averaged."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from atolab import InputError, checks
from studies.figures.lettering import set_plain, short
from studies.figures.style import COLOURS, INK, MARKERS, add_grid, add_legend, axes_for, label, name_ticks, spaced

_POLICIES = {"kbr": "KBR", "cbr": "CBR", "ibr": "IBR", "fcfs": "FCFS", "optimal": "optimal"}
_HALF_WIDTHS = {"cost": "half_width", "gap_pct": "gap_half_width_pct"}
_REFERENCES: dict[str, tuple[str, dict[str, Any]]] = {
    "optimal": ("the optimum", {"linestyle": "-", "fillstyle": "full"}),
    "bound": ("a lower bound", {"linestyle": "--", "fillstyle": "none"}),
    "best_found": ("the best policy found", {"linestyle": ":", "fillstyle": "left"}),
}
_TICK_GAP = 1 / 24  # of the axis, which a number of components needs


def gap_by_components(results: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each policy's gap against the number of components, with 95% intervals.

    `results` has a row per policy and count, with the columns `policy`, `components`, `gap_pct`,
    `gap_half_width_pct` and `reference`. Gaps to the optimum are solid, with filled markers. Gaps to a lower bound,
    which overstate the true ones, are dashed, with open markers, and are never joined to the others.
    """
    ax = cost_by_parameter(results, "components", measure="gap_pct", ax=ax)
    set_plain(ax.xaxis.label, "number of components", 50)
    counts = np.unique(_numbers(results, "components"))
    if counts[-1] >= 10 * counts[0] > 0:
        ax.set_xscale("log")
        ax.minorticks_off()
    ticks = spaced(ax.xaxis.get_transform().transform(counts), _TICK_GAP)
    ax.set_xticks(counts[ticks], [f"{count:g}" for count in counts[ticks]])
    return ax


def cost_by_parameter(results: pd.DataFrame, parameter: str, *, measure: str = "cost", ax: Axes | None = None) -> Axes:
    """Each policy's cost against the column `parameter`, with 95% intervals.

    `results` has a row per policy and value, with the columns `policy`, `cost` and `half_width`. With the `measure`
    "gap_pct" gaps are drawn instead, as in `gap_by_components`. A value that is missing or infinite breaks its
    curve, and the legend counts it. A built-in policy looks the same in every figure, and so do others if `policy`
    is a categorical column.
    """
    gaps = checks.choice(measure, "measure", tuple(_HALF_WIDTHS)) == "gap_pct"
    _require_columns(results, ["policy", parameter, measure, _HALF_WIDTHS[measure], *["reference"] * gaps])
    _require_one_row_per_point(results, parameter)
    numeric = pd.api.types.is_numeric_dtype(results[parameter]) and not pd.api.types.is_bool_dtype(results[parameter])
    codes, categories = pd.factorize(results[parameter].astype(str))
    points = pd.DataFrame(
        {
            "policy": results["policy"].astype(str).to_numpy(),
            "x": _numbers(results, parameter) if numeric else codes,
            "y": _numbers(results, measure),
            "half_width": _numbers(results, _HALF_WIDTHS[measure]),
            "reference": results["reference"].to_numpy() if gaps else "optimal",
        }
    )
    drawn = np.isfinite(points["y"])
    if not drawn.any():
        raise InputError(f"no row of the results has a finite {measure}")
    found = {checks.choice(each, "reference", tuple(_REFERENCES)) for each in points["reference"][drawn]}
    references = [each for each in _REFERENCES if each in found]
    ax = axes_for(ax)
    # Where there is no optimum, a tuned policy without rationing stands in for FCFS.
    exact = "reference" not in results or (results["reference"].dropna() == "optimal").all()
    names = _POLICIES | ({} if exact else {"fcfs": "no rationing"})
    order = list(
        dict.fromkeys([*_POLICIES, *map(str, getattr(results["policy"].dtype, "categories", points["policy"]))])
    )
    entries = _draw_curves(ax, points.assign(y=points["y"].where(drawn)), names, order, references, joined=numeric)
    if references != ["optimal"]:
        for each in references:
            words, look = _REFERENCES[each]
            entries.append((Line2D([], [], color=INK, marker="o", **look), f"gap to {words}"))
    if not numeric:
        name_ticks(ax.xaxis, [short(name) for name in categories], max(6, 48 // len(categories)))
        ax.set_xlim(-0.5, len(categories) - 0.5)
    above = _REFERENCES[references[0]][0] if len(references) == 1 else "the reference"
    label(ax, short(str(parameter)), f"cost above {above} (%)" if gaps else "cost")
    add_grid(ax)
    add_legend(ax, entries)
    return ax


def _draw_curves(
    ax: Axes, points: pd.DataFrame, names: Mapping[str, str], order: list[str], references: Sequence[str], joined: bool
) -> list[tuple[Artist, str]]:
    """A policy's place in `order` picks its colour and marker."""
    entries: list[tuple[Artist, str]] = []
    for name, rows in points.groupby("policy", sort=False):
        i, rows = order.index(name), rows.sort_values("x")
        colour = INK if name == "optimal" else COLOURS[i % len(COLOURS)]
        marker = MARKERS[(i + i // len(COLOURS)) % len(MARKERS)]
        look: dict[str, Any] = {"color": colour, "marker": marker, "markersize": 5.5}
        for reference in references:
            y = rows["y"].where(rows["reference"] == reference)
            if y.notna().any():
                kind: dict[str, Any] = {**_REFERENCES[reference][1], **({} if joined else {"linestyle": "none"})}
                widths = rows["half_width"].where(rows["half_width"] > 0)
                ax.errorbar(rows["x"], y, widths, capsize=2.5, elinewidth=1, linewidth=1.4, **look, **kind)
        absent = int(rows["y"].isna().sum())
        note = f" ({absent} missing or infinite)" if absent else ""
        entries.append((Line2D([], [], linestyle="none", **look), names.get(name, short(name)) + note))
    return entries


def _require_columns(results: pd.DataFrame, needed: Sequence[str]) -> None:
    if not isinstance(results, pd.DataFrame):
        raise InputError(f"results must be a DataFrame, not {checks.shown(results)}")
    for column in needed:
        if column not in results.columns:
            known = list(map(str, results.columns))
            raise InputError(f"the results have no column {column!r}; {checks.suggestion(column, known)}")


def _require_one_row_per_point(results: pd.DataFrame, parameter: str) -> None:
    if results[parameter].isna().any():
        raise InputError(f"some rows of the results have no {parameter!r}; leave them out")
    for (policy, value), rows in results.groupby(["policy", parameter], sort=False, observed=True):
        if len(rows) > 1:
            differing = [str(column) for column in rows if rows[column].astype(str).nunique(dropna=False) > 1]
            how = f"differ in {', '.join(differing[:5])}" if differing else "are the same"
            raise InputError(
                f"{len(rows)} rows have the policy {policy!r} and {parameter} = {value}, and they {how}; "
                "select one row for each point, or average them yourself"
            )


def _numbers(results: pd.DataFrame, column: str) -> np.ndarray:
    try:
        return pd.to_numeric(results[column]).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise InputError(f"the column {column!r} must hold numbers") from None
