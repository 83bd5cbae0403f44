"""Do the heuristics stay near optimal as components are added?

The systems repeat the first one, two or all twelve of the ladder's kinds of component, at a light and a heavy load,
with lost sales and with backorders. Every policy is tuned by simulation. As far as the optimum reaches, which is far
with few kinds, the policy is then evaluated exactly, and its gap has no sampling error.

The ladder goes on beyond that, against the lower bound and against the best of the policies. To show how much of a gap
to the bound is slack, the systems of one kind are also set against the bound that they would get if it could not count
equal components.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from atolab import System, ladder
from studies.builtin.summary import with_interval, write_summary
from studies.figures import gap_by_components, save_figure
from studies.figures.style import COLOURS, INK, MARKERS, add_grid, add_legend, label
from studies.runner import Case, Check, Contender, Study
from studies.runner.plots import panels

KINDS = {"one kind": 1, "two kinds": 2, "ladder": 12}
LADDER_SIZES = (2, 4, 8, 12, 24, 50, 100)
SOLVED = {
    ("lost_sales", 0.5): {"one kind": (2, 4, 8, 12, 24, 50, 100), "two kinds": (2, 4, 8, 12, 24), "ladder": (2, 4, 8)},
    ("lost_sales", 0.85): {"one kind": (2, 4, 8, 12, 24), "two kinds": (2, 4, 8, 12), "ladder": (2, 4, 8)},
    ("backorders", 0.5): {"one kind": (2, 4, 8, 10), "two kinds": (2, 4, 6), "ladder": (2, 4)},
    ("backorders", 0.85): {"one kind": (2, 3), "two kinds": (2,), "ladder": (2,)},
}
"""By shortage model and load, the numbers of components that are solved: those that take under a minute."""

EFFORTS = {12: 0.5, 24: 0.4, 50: 0.2, 100: 0.1}
"""The effort of tuning up to each number of components, lowered with size to keep the study short."""

BOUND_EFFORT = 0.2  # keeps the bounds to a small part of the study's time
TOLERANCE = 1e-4  # of exact costs: gaps hold to about 0.01 points

_TOKEN_EFFORT = 0.002  # for a bound that is only checked against the optimum, and for the quick form
_QUICK_EFFORT = 0.05
_REFERENCES = ("optimal", "bound")
_DRAWN = {"kbr": COLOURS[0], "ibr": COLOURS[2]}  # as in every other figure; CBR lies between them
_LINES: dict[str, dict[str, Any]] = {
    "optimal": {"linestyle": "-"},
    "bound": {"linestyle": "--", "fillstyle": "none"},
}


def system_for(kinds: str, components: int, shortage: str, load: float) -> System:
    """The ladder, with only its first few kinds of component. The first is the slowest."""
    whole = ladder(components, load=load, shortage=shortage)
    parts = [replace(whole.components[k % KINDS[kinds]], name=name) for k, name in enumerate(whole.component_names)]
    return replace(whole, components=parts, name=f"{kinds} {components}")


def build(quick: bool) -> Study:
    if quick:
        chosen = [("ladder", 2, "lost_sales"), ("ladder", 2, "backorders")]
        chosen += [("one kind", size, "lost_sales") for size in (2, 4)]
        cases = [_case(*each, 0.5, _QUICK_EFFORT) for each in chosen]
        cases.append(_case("ladder", 24, "lost_sales", 0.5, _TOKEN_EFFORT, _TOKEN_EFFORT, horizon=2_000))
    else:
        cases = [
            _case(kinds, size, shortage, load, next(effort for most, effort in EFFORTS.items() if size <= most))
            for (shortage, load), solved in SOLVED.items()
            for kinds, sizes in (solved | {"ladder": LADDER_SIZES}).items()
            for size in sizes
        ]
    return Study(cases, "scaling", conclude=conclude)


def _case(
    kinds: str,
    size: int,
    shortage: str,
    load: float,
    effort: float,
    bound_effort: float = BOUND_EFFORT,
    horizon: float | None = None,
) -> Case:
    run: dict[str, Any]
    if size in SOLVED[shortage, load][kinds]:
        run = {"engine": "exact", "tolerance": TOLERANCE}
        policies = [Contender("optimal", **run), Contender("bound", effort=_TOKEN_EFFORT)]
    else:
        run = {"engine": "simulation", "horizon": horizon}
        policies = [Contender("bound", effort=bound_effort)]
    run |= {"method": "simulation", "effort": effort}
    policies += [Contender(family, **run) for family in ("ibr", "cbr", "kbr")]
    if shortage == "lost_sales" and kinds == "ladder":
        policies.append(Contender("kbr", "no rationing", rationing=False, **run))
    return Case(system_for(kinds, size, shortage, load), policies, {"kinds": kinds, "effort": effort})


def conclude(results: pd.DataFrame, folder: Path) -> list[Check]:
    heuristics = results[~results["policy"].isin(_REFERENCES)]
    uncounted = pd.concat([_against_uncounted_bound(rows) for _, rows in _regimes(results)])
    to_best = heuristics[heuristics["kinds"] == "ladder"].assign(
        gap_pct=lambda rows: rows["gap_to_best_pct"],
        gap_half_width_pct=lambda rows: rows["gap_to_best_half_width_pct"],
        reference="best_found",
    )
    timed = results[(results["kinds"] == "ladder") & results["policy"].isin([*_REFERENCES, "kbr"])]
    for name, rows, draw in (
        ("gap", pd.concat([heuristics, uncounted]), _draw_gaps),
        ("gap-to-best", to_best, gap_by_components),
        ("seconds", timed[(timed["policy"] == "kbr") | (timed["policy"] == timed["reference"])], _draw_seconds),
    ):
        save_figure(panels(_regimes(rows), draw), folder / f"{name}.png")
    blocks: list[str | pd.DataFrame] = [
        "Gaps are percentages: exact to 0.01 points, or with 95% half-widths. A gap to the bound overstates the true "
        'one. "No rationing" is KBR tuned to serve every order while there is a kit. One search finds IBR, CBR and '
        "KBR, and its seconds, on one core, are listed under KBR."
    ]
    slack, among_policies = dict(_regimes(uncounted)), dict(_regimes(to_best))
    for title, rows in _regimes(results):
        blocks += [f"## {title.capitalize()}", "Above the reference:", _table(rows)]
        if title in slack:
            blocks += ["Above the bound from groups no larger than the ladder can solve:", _gaps(slack[title])]
        blocks += ["Above the best of these policies, with paired intervals:", _gaps(among_policies[title])]
    checks = [_nothing_beats_the_reference(results)]
    write_summary(folder, "The heuristics at 2 to 100 components", blocks, checks)
    return checks


def _regimes(rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    groups = rows.groupby(["shortage", "load"], sort=False)
    return [(f"{shortage.replace('_', ' ')}, load {load:g}", part) for (shortage, load), part in groups]


def _against_uncounted_bound(regime: pd.DataFrame) -> pd.DataFrame:
    """KBR's rows for one kind, with gaps to the bound from groups as large as the largest solved ladder.

    Shortage costs grow in proportion to the components, so a group with its share of them is a smaller case.
    """
    solved = regime[regime["policy"] == "optimal"]
    group = solved.loc[solved["kinds"] == "ladder", "components"].max()
    optima = {0: 0.0} | solved[solved["kinds"] == "one kind"].set_index("components")["cost"].to_dict()
    rows = regime[(regime["kinds"] == "one kind") & (regime["policy"] == "kbr") & (regime["components"] > group)]
    rows = rows[(rows["components"] % group).isin(optima)]
    bounds = [size // group * optima[group] + optima[size % group] for size in rows["components"]]
    return rows.assign(gap_pct=100 * (rows["cost"] / bounds - 1), reference="bound")


def _gaps(rows: pd.DataFrame) -> pd.DataFrame:
    texts = list(map(with_interval, rows["gap_pct"], rows["gap_half_width_pct"]))
    table = rows.assign(gap=texts).pivot(index=["case", "kinds", "components"], columns="policy", values="gap")
    return table[rows["policy"].unique()].reset_index()


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    gaps = _gaps(rows[~rows["policy"].isin(_REFERENCES)]).set_index("case")
    reference = rows[rows["policy"] == rows["reference"]].set_index("case")
    seconds = {
        "reference, s": reference["seconds"],
        "kbr, s": rows.query("policy == 'kbr'").set_index("case")["seconds"],
    }
    return pd.concat(
        [gaps, reference[["effort", "reference", "cost"]], pd.DataFrame(seconds).round(1)], axis=1
    ).reset_index()


def _nothing_beats_the_reference(results: pd.DataFrame) -> Check:
    """Three half-widths are six standard errors. Two exact costs get their tolerances, and half as much again."""
    slack = 3 * results["gap_half_width_pct"] + 300 * TOLERANCE
    wrong = results[np.where(results["policy"] == "bound", results["gap_pct"] > slack, results["gap_pct"] < -slack)]
    places = "; ".join(f"case {row.case}, {row.policy}: {row.gap_pct:.3g}%" for row in wrong.itertuples())
    name = "the bound is below the optimum, and no policy is below either"
    return Check(name, wrong.empty, places or f"{len(results)} costs")


def _draw_gaps(rows: pd.DataFrame, *, ax: Axes) -> Axes:
    """KBR and IBR above the optimum, and KBR above the bound."""
    markers = {kinds: marker for kinds, marker in zip(KINDS, MARKERS, strict=False) if kinds in set(rows["kinds"])}
    rows = rows[(rows["policy"] == "kbr") | ((rows["policy"] == "ibr") & (rows["reference"] == "optimal"))]
    for (policy, kinds, reference), own in rows.groupby(["policy", "kinds", "reference"], observed=True):
        look = {"color": _DRAWN[policy], "marker": markers[kinds], "markersize": 5.5, **_LINES[reference]}
        ax.plot(own["components"], own["gap_pct"].clip(lower=0), linewidth=1.4, clip_on=False, **look)
    ax.set_yscale("symlog", linthresh=1, linscale=0.5)
    ax.set_ylim(0, max(1.0, 1.3 * rows["gap_pct"].max()))
    ticks = [tick for tick in (0, 0.5, 1, 3, 10, 30, 100, 300) if tick <= ax.get_ylim()[1]]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    _by_components(ax, "cost above the reference (%)")
    entries: list[tuple[Artist, str]] = [(Line2D([], [], color=c, linewidth=4), p.upper()) for p, c in _DRAWN.items()]
    entries += [(Line2D([], [], color=INK, marker=m, linestyle="none"), kinds) for kinds, m in markers.items()]
    for reference, words in (("optimal", "gap to the optimum"), ("bound", "gap to a lower bound")):
        entries.append((Line2D([], [], color=INK, marker="o", **_LINES[reference]), words))
    add_legend(ax, entries)
    return ax


def _draw_seconds(rows: pd.DataFrame, *, ax: Axes) -> Axes:
    entries = []
    for i, (policy, words) in enumerate({"kbr": "tuning", "optimal": "optimum", "bound": "bound"}.items()):
        own = rows[rows["policy"] == policy]
        entries.append((ax.loglog(own["components"], own["seconds"], color=COLOURS[i], marker=MARKERS[i])[0], words))
    _by_components(ax, "seconds")
    add_legend(ax, entries)
    return ax


def _by_components(ax: Axes, measure: str) -> None:
    ax.set_xscale("log")
    ax.set_xticks(LADDER_SIZES, map(str, LADDER_SIZES))
    ax.set_xticks([], minor=True)
    ax.set_xlim(0.9 * LADDER_SIZES[0], 1.1 * LADDER_SIZES[-1])
    label(ax, "number of components", measure)
    add_grid(ax)
