"""How near optimal are policies that were tuned by simulation, in any regime?

The systems are draws of `atolab.wide_system` with three or four components, two in five with backorders. Every policy
is tuned by simulation and then evaluated exactly, so its gap to the optimum has no sampling error.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from atolab import System, wide_system
from heuristics.internal import FAMILIES
from studies.builtin.summary import with_interval, write_summary
from studies.figures import save_figure
from studies.figures.style import COLOURS, MARKERS, add_grid, add_legend, label
from studies.runner import Case, Check, Contender, Study
from studies.runner.plots import panels

SYSTEMS = 100
TOLERANCE = 1e-4  # of exact costs: gaps hold to about 0.01 points
TOO_LARGE = frozenset(
    (6, 8, 11, 15, 16, 18, 21, 24, 25, 28, 35, 38, 46, 48, 53, 58, 61, 63, 65, 71, 73, 76, 78, 79, 81, 82, 85, 89, 96,
     97, 98, 106, 107, 108, 109, 113, 115, 116, 126, 133, 136, 137, 138)
)  # fmt: skip
"""The seeds whose systems `solve` did not finish within 1e10 steps of work, some seconds. Most have backorders and four
components, or heavy load."""

_QUICK_SEEDS = (4, 10, 33)
_QUICK_EFFORT = 0.05
_LOADS = {"load up to 0.6": 0.6, "load 0.6 to 1": 1.0, "load above 1": np.inf}
_RATIOS = {"ratio up to 3": 3.0, "ratio 3 to 1,000": 1e3, "ratio above 1,000": np.inf}
_WORST_SHOWN = 5


def system_for(seed: int) -> System:
    """Seeds take turns through both shortage models, both sizes, and one to three classes."""
    if seed % 5 in (1, 3):
        return wide_system(3 + seed // 5 % 2, seed=seed, shortage="backorders")
    return wide_system(3 + seed % 2, 1 + seed % 3, seed=seed)


def seeds() -> Iterator[int]:
    """The first `SYSTEMS` that are within exact reach."""
    return itertools.islice((seed for seed in itertools.count() if seed not in TOO_LARGE), SYSTEMS)


def build(quick: bool) -> Study:
    run: dict[str, Any] = {"engine": "exact", "tolerance": TOLERANCE}
    tuned = [Contender(kind, method="simulation", effort=_QUICK_EFFORT if quick else 1.0, **run) for kind in FAMILIES]
    cases = []
    for seed in _QUICK_SEEDS if quick else seeds():
        system = system_for(seed)
        ratio = system.shortage_costs.max() / sum(component.unit_costs[0] for component in system.components)
        inputs = {"system_seed": seed, "cost_ratio": float(f"{ratio:.3g}")}
        cases.append(Case(system, [Contender("optimal", **run), *tuned], inputs))
    return Study(cases, "regimes", conclude=conclude)


def conclude(results: pd.DataFrame, folder: Path) -> list[Check]:
    tuned = results[results["policy"].isin(FAMILIES) & results["gap_pct"].notna()]
    tuned = tuned.assign(shortage=tuned["shortage"].str.replace("_", " "))
    save_figure(panels(list(tuned.groupby("shortage", sort=False)), _draw), folder / "gap.png")
    below = tuned[tuned["gap_pct"] < -300 * TOLERANCE]  # in percent: both costs' tolerances, and half as much again
    places = "; ".join(f"case {row.case}, {row.policy}: {row.gap_pct:.3g}%" for row in below.itertuples())
    checks = [Check("no policy is below the optimum", below.empty, places or f"{len(tuned)} costs")]
    blocks: list[str | pd.DataFrame] = [
        "Gaps are percentages above the optimum, both costs exact. The ratio is the dearest shortage cost over the "
        "holding cost rate of a kit. A seed's system is `studies.builtin.regimes.system_for(seed)`, and is invented.",
        pd.DataFrame([_summary(name, rows) for name, rows in _regimes(tuned) if len(rows)]),
        "## Where KBR is furthest from optimal",
        _worst(tuned[tuned["policy"] == "kbr"]),
    ]
    write_summary(folder, "Tuning by simulation in wide regimes", blocks, checks)
    return checks


def _regimes(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "all", rows
    for shortage, part in rows.groupby("shortage", sort=False):
        for column, bands in (("load", _LOADS), ("cost_ratio", _RATIOS)):
            band = pd.cut(part[column], [0, *bands.values()], labels=list(bands))
            yield from ((f"{shortage}, {name}", part[band == name]) for name in bands)


def _summary(regime: str, rows: pd.DataFrame) -> dict[str, Any]:
    line: dict[str, Any] = {"regime": regime, "systems": rows["case"].nunique()}
    for kind, own in rows.groupby("policy", sort=False):
        worst = own.loc[own["gap_pct"].idxmax()]
        line[f"{kind.upper()} mean"] = with_interval(own["gap_pct"].mean(), 0)
        line[f"{kind.upper()} worst"] = f"{with_interval(worst['gap_pct'], 0)} (seed {worst['system_seed']})"
    return line


def _worst(rows: pd.DataFrame) -> pd.DataFrame:
    data = ["production_rates", "holding_costs", "arrival_rates", "shortage_costs"]
    worst = rows.nlargest(_WORST_SHOWN, "gap_pct")
    return worst.assign(gap=[with_interval(gap, 0) for gap in worst["gap_pct"]])[
        ["system_seed", "gap", "shortage", *data]
    ]


def _draw(rows: pd.DataFrame, *, ax: Axes) -> Axes:
    entries = []
    for i, kind in reversed(list(enumerate(reversed(FAMILIES)))):  # KBR on top, in its colour of the other figures
        own = rows[rows["policy"] == kind]
        look: dict[str, Any] = {"color": COLOURS[i], "marker": MARKERS[i], "s": 18, "alpha": 0.8, "clip_on": False}
        entries.append((ax.scatter(own["cost_ratio"], own["gap_pct"].clip(lower=0), **look), kind.upper()))
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=1)
    ax.set_ylim(0, max(1.0, 1.3 * rows["gap_pct"].max()))
    ticks = [tick for tick in (0, 0.5, 1, 3, 10, 30, 100, 300, 1000) if tick <= ax.get_ylim()[1]]
    ax.set_yticks(ticks, [f"{tick:g}" for tick in ticks])
    label(ax, "shortage cost over a kit's holding cost", "cost above optimal (%)")
    add_grid(ax)
    add_legend(ax, entries)
    return ax
