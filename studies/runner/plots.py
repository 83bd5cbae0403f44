"""The figures that a study gets by default: `cost.png` and `gap.png`."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from studies.figures import cost_by_parameter, gap_by_components, save_figure
from studies.figures.lettering import set_plain, short
from studies.figures.style import COLOURS, add_grid, add_legend, label
from studies.runner.study import Study

# Beyond these a figure cannot be read, and is left out.
_MOST_PANELS = 12
_MOST_POLICIES = 16
_MOST_POINTS = 200
_MOST_LABELS = 20

_GROUP_WIDTH = 0.8  # of the boxes at one tick, as a share of the distance between ticks

Draw = Callable[..., Axes]


def panels(parts: Sequence[tuple[str, pd.DataFrame]], draw: Draw) -> Figure:
    """A titled panel for each part, two abreast, drawn by `draw(rows, ax=ax)`. A policy looks the same in all."""
    columns = min(2, len(parts))
    lines = math.ceil(len(parts) / columns)
    figure = Figure(figsize=(6.6 * columns, 3.8 * lines), layout="constrained")
    policies = pd.CategoricalDtype(pd.concat([rows["policy"] for _, rows in parts]).unique())
    for position, (title, rows) in enumerate(parts, 1):
        ax = draw(rows.astype({"policy": policies}), ax=figure.add_subplot(lines, columns, position))
        set_plain(ax.set_title("", loc="left", fontsize="medium"), title, 54)
    return figure


def draw_defaults(study: Study, results: pd.DataFrame, folder: Path) -> None:
    """Curves against the input with the most values, with a panel for each setting of the others. Where the cases
    do not form such curves, as random systems do not, the spread of the gaps."""
    if results["policy"].nunique() > _MOST_POLICIES:
        return
    layout = _layout(study, results[results["status"] == "ok"])
    gaps = results[(results["policy"] != results["reference"]) & results["gap_pct"].notna()]
    gaps = gaps[gaps["method"] != "bound"]
    if layout:
        x, others = layout
        costs = _parts(results[results["status"] == "ok"], others, "cost")
        if costs:
            save_figure(panels(costs, partial(cost_by_parameter, parameter=x)), folder / "cost.png")
    draw: Draw
    if layout and gaps["reference"].isin(["optimal", "bound"]).all():
        by_input = partial(cost_by_parameter, parameter=x, measure="gap_pct")
        parts, draw = _parts(gaps, others, "gap_pct"), gap_by_components if x == "components" else by_input
    else:
        parts, draw = _parts(gaps, ["shortage", "reference"], "gap_pct"), _spread
    if 0 < len(parts) <= _MOST_PANELS:
        save_figure(panels(parts, draw), folder / "gap.png")


def _layout(study: Study, results: pd.DataFrame) -> tuple[str, list[str]] | None:
    """The column along the axis, and those that choose the panel."""
    cases = results.drop_duplicates("case")
    inputs = dict.fromkeys(key for case in study.cases for key in case.inputs)
    if "system_seed" in inputs or cases.empty:
        return None
    known = dict.fromkeys(["components", "shortage", "discount", *inputs])
    varied = [key for key in known if cases[key].nunique(dropna=False) > 1]
    choices = [[key for key in varied if key != "label"]]
    if "label" in varied:  # a label stands for the inputs that it fixes
        within = cases.groupby("label", dropna=False)
        choices.append(["label", *(key for key in choices[0] if within[key].nunique(dropna=False).max() > 1)])
    for keys in choices:
        axes = [key for key in keys if key != "shortage" and _fits_an_axis(cases[key])]
        if axes and not cases.duplicated(keys).any():
            x = max(axes, key=lambda key: (key == "components", key != "label", cases[key].nunique()))
            others = [key for key in keys if key != x]
            settings = len(cases[others].drop_duplicates()) if others else 1
            if settings <= min(_MOST_PANELS, len(cases) / 2):
                return x, others
    return ("case", []) if len(cases) <= _MOST_LABELS else None


def _fits_an_axis(values: pd.Series) -> bool:
    most = _MOST_POINTS if pd.api.types.is_numeric_dtype(values) else _MOST_LABELS
    return bool(values.notna().all()) and values.nunique() <= most


def _parts(rows: pd.DataFrame, keys: list[str], measure: str) -> list[tuple[str, pd.DataFrame]]:
    """The rows by their values of `keys`, leaving out parts with nothing to draw."""
    rows = rows.assign(case=rows["case"].astype(str))
    groups = rows.groupby(keys, sort=False, dropna=False) if keys else [((), rows)]
    return [
        (", ".join(f"{key} = {'not set' if pd.isna(v) else v}" for key, v in zip(keys, values, strict=True)), part)
        for values, part in groups
        if np.isfinite(part[measure]).any()
    ]


def _spread(rows: pd.DataFrame, *, ax: Axes) -> Axes:
    """Boxes from quartile to quartile, with whiskers over the whole range of the finite gaps."""
    finite = np.isfinite(rows["gap_pct"])
    order, rows = list(rows["policy"].cat.categories), rows.astype({"policy": str})
    colours = {name: COLOURS[order.index(name) % len(COLOURS)] for name in rows["policy"].unique()}
    points = rows[finite].astype({"components": int})
    sizes, width = sorted(points["components"].unique()), _GROUP_WIDTH / len(colours)
    for (size, name), gaps in points.groupby(["components", "policy"])["gap_pct"]:
        place = sizes.index(size) + width * (list(colours).index(name) + 0.5) - _GROUP_WIDTH / 2
        look: dict[str, Any] = {
            "boxprops": {"facecolor": colours[name]},
            "medianprops": {"color": "black"},
            "patch_artist": True,
        }
        ax.boxplot(gaps.to_numpy(), positions=[place], widths=0.9 * width, whis=(0, 100), manage_ticks=False, **look)
    ax.set_xticks(range(len(sizes)), list(map(str, sizes)))
    ax.set_xlim(-0.5, len(sizes) - 0.5)
    label(ax, "number of components", "cost above the reference (%)")
    add_grid(ax)
    infinite = rows.loc[~finite, "policy"].value_counts()
    notes = {name: f" ({infinite[name]} infinite)" if name in infinite else "" for name in colours}
    add_legend(ax, [(Patch(color=colour), short(name) + notes[name]) for name, colour in colours.items()])
    return ax
