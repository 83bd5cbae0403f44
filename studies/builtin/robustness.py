"""What do policies tuned for exponential times lose when times are steadier or more variable?

Each case tunes a family twice, for exponential times and for the true ones, and simulates both policies on the true
system with the same random numbers. Times are gamma with the given coefficient of variation, or fixed at 0.
"""

import itertools
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from atolab import ladder
from studies.builtin.summary import with_interval, write_summary
from studies.figures import cost_by_parameter, save_figure
from studies.figures.style import INK, label
from studies.runner import Case, Check, Contender, Study
from studies.runner.changes import changed
from studies.runner.plots import panels

LOADS = {"lost_sales": 0.85, "backorders": 0.7}
VARIATIONS = {"production": (0, 0.5, 1, 1.5, 2), "production and order": (0.5, 1, 1.5, 2)}
_QUICK_VARIATIONS = {"production": (0, 2)}
_NAIVE, _RETUNED = "for exponential times", "retuned"
_AXIS = "coefficient of variation"


def build(quick: bool) -> Study:
    cases = []
    size, families, variations = (2, ["ibr"], _QUICK_VARIATIONS) if quick else (3, ["ibr", "kbr"], VARIATIONS)
    run: dict[str, Any] = {
        "engine": "compiled",
        "warmup": 2e3,
        "horizon": 1e4 if quick else 2.5e5,
        "effort": 0.1 if quick else 0.6,
    }
    for shortage, (times, cvs), family in itertools.product(
        ["backorders"] if quick else LOADS, variations.items(), families
    ):
        policies = [Contender(family, _NAIVE, as_exponential=True, **run), Contender(family, _RETUNED, **run)]
        for cv in cvs:
            shapes = {"components.cv": cv} | ({} if times == "production" else {"classes.cv": cv})
            system = changed(ladder(size, load=LOADS[shortage], shortage=shortage), shapes)
            cases.append(Case(system, policies, {"times": times, "cv": cv, "family": family}, reference=_RETUNED))
    return Study(cases, "robustness", conclude=conclude)


def conclude(results: pd.DataFrame, folder: Path) -> list[Check]:
    naive, retuned = (results[results["policy"] == name].set_index("case") for name in (_NAIVE, _RETUNED))
    both = results.assign(policy=results["family"].str.upper() + " " + results["policy"])
    save_figure(panels(_regimes(both), partial(_draw, words="cost per unit time")), folder / "cost.png")
    losses = naive.assign(policy=naive["family"], cost=naive["gap_pct"], half_width=naive["gap_half_width_pct"])
    save_figure(panels(_regimes(losses), _draw_loss), folder / "loss.png")
    table = naive[["shortage", "times", "family", "cv"]].assign(
        **{
            f"cost, {_NAIVE}": list(map(with_interval, naive["cost"], naive["half_width"])),
            f"cost, {_RETUNED}": list(map(with_interval, retuned["cost"], retuned["half_width"])),
            "loss, %": list(map(with_interval, naive["gap_pct"], naive["gap_half_width_pct"])),
        }
    )
    text = (
        "The loss is what the policy for exponential times costs above the retuned one, and so what retuning recovers. "
        "Its 95% interval is paired. It is not the distance from the optimum, which is unknown for such times. "
        "A negative loss means that the search by simulation found nothing as good. At a cv of 1 both are one policy."
    )
    write_summary(folder, "Policies tuned for exponential times, under other times", [text, table])
    return []


def _regimes(rows: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    groups = rows.groupby(["shortage", "times"], sort=False)
    return [(f"{shortage.replace('_', ' ')}; {times} times vary", part) for (shortage, times), part in groups]


def _draw(rows: pd.DataFrame, *, words: str, ax: Axes) -> Axes:
    label(cost_by_parameter(rows, "cv", ax=ax), _AXIS, words)
    return ax


def _draw_loss(rows: pd.DataFrame, *, ax: Axes) -> Axes:
    ax.axhline(0, color=INK, linewidth=0.7)
    return _draw(rows, words="cost above the retuned policy (%)", ax=ax)
