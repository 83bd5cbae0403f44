"""Figures 1 to 9, for the systems in the paper's captions. The overlaid heuristics are tuned for the average cost."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from atolab import System, example
from heuristics.internal import heuristic_from
from optimal import solve
from studies.builtin.paper.cases import DISCOUNT, TOLERANCE
from studies.builtin.paper.tables import by_policy
from studies.figures import cost_by_parameter, production_regions, rationing_regions, save_figure
from studies.figures.style import label
from studies.runner.plots import panels


def draw_figures(results: pd.DataFrame, folder: Path, quick: bool) -> None:
    """Write `figure-1.png` to `figure-9.png`. `quick` leaves out Figure 5, which takes longer than all the rest."""
    equal = example("figure1")
    first, second = equal.components
    unequal = replace(equal, components=[replace(first, production_rate=5, holding_cost=5), second])
    waiting = System.from_rates([1, 1], [1, 1], [0.9], [10], "backorders")
    tuned = by_policy(results, "Figure 6", "parameters").loc[1]
    ibr, cbr = (heuristic_from(json.loads(tuned[family])) for family in ("ibr", "cbr"))
    square, tall, deep = ((0, 0), (28, 28)), ((0, 0), (20, 36)), ((-45, -45), (30, 30))
    regions: list[tuple[System, Any, dict[int, Any]]] = [
        (equal, square, {1: (production_regions, None), 2: (rationing_regions, None)}),
        (unequal, tall, {3: (production_regions, None), 4: (rationing_regions, None)}),
        (equal, square, {6: (production_regions, ibr), 7: (rationing_regions, ibr), 8: (production_regions, cbr)}),
        *([] if quick else [(waiting, deep, {5: (production_regions, None)})]),
    ]
    for system, box, figures in regions:
        best = solve(system, discount=DISCOUNT, cover=box, tolerance=TOLERANCE).policy
        for number, (draw, overlay) in figures.items():
            ax = draw(system, best, overlay=overlay, components=(0, 1), limits=list(zip(*box, strict=True)))
            ax.set_title(f"Figure {number}: the optimum at discount rate {DISCOUNT:g}", loc="left", fontsize="medium")
            save_figure(ax, folder / f"figure-{number}.png")
    titles = {"Figure 9a": "(a) c2 = 10", "Figure 9b": "(b) c1 + c2 = 100"}
    parts = [(f"{title}, on the system of Table 5", results[results["part"] == part]) for part, title in titles.items()]
    save_figure(panels(parts, _cost_by_ratio), folder / "figure-9.png")


def _cost_by_ratio(rows: pd.DataFrame, *, ax: Axes) -> Axes:
    label(cost_by_parameter(rows, "row", ax=ax), "ratio of the lost-sale costs, c1 / c2", "cost per unit time")
    ax.set_ylim(0, 1.1 * rows["cost"].max())
    return ax
