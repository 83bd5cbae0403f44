"""Do the heuristics stay near optimal as components are added?

The systems are the ladder at a light and a heavy load, with lost sales and with backorders. Gaps are to the optimum
where it is within quick reach, and beyond that to the lower bound. A gap to the bound overstates the true one, mostly
because the bound is loose, so the policies are also compared with the best of them.
"""

import itertools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from atolab import ladder
from atolab.model import SHORTAGE_MODELS
from studies.builtin.summary import with_interval, write_summary
from studies.figures import gap_by_components, save_figure
from studies.figures.style import COLOURS, MARKERS, add_grid, add_legend, label
from studies.runner import Case, Check, Contender, Study
from studies.runner.plots import panels

EFFORTS = {2: 1.0, 3: 1.0, 4: 1.0, 6: 1.0, 8: 0.7, 12: 0.5, 24: 0.3, 50: 0.15, 100: 0.1}
"""The effort of tuning by number of components, lowered with size to keep the study to twenty minutes on two cores."""

BOUND_EFFORT = 0.3  # keeps the bounds to a small part of the study's time
LOADS = (0.5, 0.85)
_QUICK = (("lost_sales", 0.5, (2, 0.05)), ("lost_sales", 0.5, (24, 0.002)), ("backorders", 0.5, (2, 0.05)))
_REFERENCES = ("optimal", "bound")


def build(quick: bool) -> Study:
    cases = []
    for shortage, load, (size, effort) in (
        _QUICK if quick else itertools.product(SHORTAGE_MODELS, LOADS, EFFORTS.items())
    ):
        run: dict[str, Any] = {"effort": effort, "horizon": 2_000 if quick else None}
        policies = [
            Contender("optimal", optional=True),
            Contender("bound", effort=0.002 if quick else BOUND_EFFORT),
            *(Contender(family, **run) for family in ("ibr", "cbr", "kbr")),
        ]
        if shortage == "lost_sales":
            policies.append(Contender("kbr", "no rationing", rationing=False, **run))
        cases.append(Case(ladder(size, load=load, shortage=shortage), policies, {"effort": effort}))
    return Study(cases, "scaling", conclude=conclude)


def conclude(results: pd.DataFrame, folder: Path) -> list[Check]:
    heuristics = results[~results["policy"].isin(_REFERENCES)]
    to_best = heuristics.assign(
        gap_pct=heuristics["gap_to_best_pct"],
        gap_half_width_pct=heuristics["gap_to_best_half_width_pct"],
        reference="best_found",
    )
    timed = results[(results["status"] == "ok") & results["policy"].isin([*_REFERENCES, "kbr"])]
    for name, rows, draw in (
        ("gap", heuristics, gap_by_components),
        ("gap-to-best", to_best, gap_by_components),
        ("seconds", timed, _draw_seconds),
    ):
        save_figure(panels(_regimes(rows), draw), folder / f"{name}.png")
    blocks: list[str | pd.DataFrame] = [
        "Gaps are percentages with 95% half-widths. A gap to the bound overstates the true one. "
        '"No rationing" is KBR tuned to serve every order while there is a kit. '
        "One search finds IBR, CBR and KBR, and its seconds, on one core, are listed under KBR."
    ]
    for (title, rows), (_, best) in zip(_regimes(results), _regimes(to_best), strict=True):
        blocks += [f"## {title.capitalize()}", "Above the reference:", _table(rows)]
        blocks += ["Above the best of these policies, with paired intervals:", _gaps(best).reset_index()]
    checks = [_nothing_beats_the_reference(results)]
    write_summary(folder, "The heuristics at 2 to 100 components", blocks, checks)
    return checks


def _regimes(rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    groups = rows.groupby(["shortage", "load"], sort=False)
    return [(f"{shortage.replace('_', ' ')}, load {load:g}", part) for (shortage, load), part in groups]


def _gaps(rows: pd.DataFrame) -> pd.DataFrame:
    texts = list(map(with_interval, rows["gap_pct"], rows["gap_half_width_pct"]))
    table = rows.assign(gap=texts).pivot(index="components", columns="policy", values="gap")
    return table[rows["policy"].unique()]


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    reference = rows[rows["policy"] == rows["reference"]].set_index("components")[["effort", "reference", "cost"]]
    seconds = rows.pivot(index="components", columns="policy", values="seconds")[[*_REFERENCES, "kbr"]]
    gaps = _gaps(rows[~rows["policy"].isin(_REFERENCES)])
    return pd.concat([reference, gaps, seconds.round(1).add_suffix(", s")], axis=1).reset_index()


def _nothing_beats_the_reference(results: pd.DataFrame) -> Check:
    """Three half-widths are six standard errors, and 0.001% is ten times the tolerance of exact costs."""
    rows = results[results["status"] == "ok"]
    slack = 3 * rows["gap_half_width_pct"] + 1e-3
    wrong = rows[np.where(rows["policy"] == "bound", rows["gap_pct"] > slack, rows["gap_pct"] < -slack)]
    places = "; ".join(f"case {row.case}, {row.policy}: {row.gap_pct:.3g}%" for row in wrong.itertuples())
    name = "the bound is below the optimum, and no policy is below either"
    return Check(name, wrong.empty, places or f"{len(rows)} costs")


def _draw_seconds(rows: pd.DataFrame, *, ax: Axes) -> Axes:
    entries = []
    for i, (policy, words) in enumerate({"kbr": "tuning", "optimal": "optimum", "bound": "bound"}.items()):
        own = rows[rows["policy"] == policy]
        entries.append((ax.loglog(own["components"], own["seconds"], color=COLOURS[i], marker=MARKERS[i])[0], words))
    sizes = rows["components"].unique().tolist()
    ax.set_xticks(sizes, map(str, sizes))
    ax.set_xticks([], minor=True)
    label(ax, "number of components", "seconds")
    add_grid(ax)
    add_legend(ax, entries)
    return ax
