"""With several products, how near optimal are the simple policies, and what does sharing a part save?

The systems are draws of `atolab.shaped_system`, and every cost is exact. Each system is also solved with *dedicated*
parts: every product has its own stock of each of its parts, and its own facility, with the share of the capacity that
it has of the demand. One facility could imitate those, so sharing can only save.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from atolab import Product, System, shaped_system
from atolab.instances import SHAPES
from heuristics.internal import FAMILIES
from studies.builtin.summary import with_interval, write_summary
from studies.figures import save_figure
from studies.figures.style import COLOURS, MARKERS, add_grid, add_legend, label
from studies.runner import Case, Check, Contender, Study
from studies.runner.plots import panels

SEEDS = range(6)
_QUICK_SHAPES, _QUICK_SEEDS = ("N", "M"), range(1)
_POLICIES = {"kbr": "KBR", "cbr": "CBR", "ibr": "IBR", "fcfs": "FCFS"}
_ROUNDING_PCT = 1e-3  # of two exact costs, with room to spare
_SPREAD = 0.6  # of the marks of one shape, as a share of the distance between shapes


def dedicated(system: System) -> System:
    """The system in which no two classes share a component or a facility."""
    components, products, classes = [], [], []
    for orders, taken, units in zip(system.classes, system.parts, system.unit_rates, strict=True):
        parts = {}
        for k in np.flatnonzero(taken).tolist():
            shared, share = system.components[k], units * taken[k] / system.demand_rates[k]
            name = f"{shared.name} for {orders.name}"
            components.append(replace(shared, name=name, production_rate=share * shared.capacity))
            parts[name] = taken[k]
        products.append(Product(f"product of {orders.name}", parts))
        classes.append(replace(orders, product=products[-1].name))
    return replace(system, components=components, products=products, classes=classes)


def build(quick: bool) -> Study:
    policies = [Contender(kind, method="exact") for kind in ("optimal", *FAMILIES, "fcfs")]
    cases = []
    for shape in _QUICK_SHAPES if quick else SHAPES:
        for seed in _QUICK_SEEDS if quick else SEEDS:
            system, inputs = shaped_system(shape, seed=seed), {"shape": shape, "system_seed": seed}
            cases.append(Case(system, policies, inputs | {"parts": "shared"}))
            cases.append(Case(dedicated(system), ["optimal"], inputs | {"parts": "dedicated"}))
    return Study(cases, "products", conclude=conclude)


def conclude(results: pd.DataFrame, folder: Path) -> list[Check]:
    gaps = results[results["policy"].isin(_POLICIES)].assign(percent=results["gap_pct"])
    optima = results[results["policy"] == "optimal"]
    shared, apart = (optima[optima["parts"] == kind] for kind in ("shared", "dedicated"))
    savings = shared.assign(percent=100 * (1 - shared["cost"].to_numpy() / apart["cost"].to_numpy()))
    parts = [
        ("Tuned policies above the optimum", gaps[gaps["policy"] != "fcfs"]),
        ("FCFS above the optimum", gaps[gaps["policy"] == "fcfs"]),
        ("What sharing saves over dedicated parts", savings),
    ]
    save_figure(panels(parts, _draw), folder / "gap.png")
    checks = [
        Check(
            name,
            bool(rows["percent"].min() > -_ROUNDING_PCT),
            f"the least of {len(rows)} is {rows['percent'].min():z.3f}%",
        )
        for name, rows in (("no policy is below the optimum", gaps), ("sharing never costs more", savings))
    ]
    everything = pd.concat([gaps, savings])
    lines = [_summary(shape, rows) for shape, rows in (*everything.groupby("shape", sort=False), ("all", everything))]
    blocks: list[str | pd.DataFrame] = [
        "Gaps are percentages above the optimum: the mean, and the worst in brackets. The saving is the percentage by "
        "which the optimum is below that with dedicated parts: the mean, and the range. All costs are exact. A seed's "
        "system is `atolab.shaped_system(shape, seed=seed)`, and is invented.",
        pd.DataFrame(lines),
    ]
    write_summary(folder, "Several products", blocks, checks)
    return checks


def _summary(shape: str, rows: pd.DataFrame) -> dict[str, Any]:
    by_policy = {policy: own["percent"] for policy, own in rows.groupby("policy")}
    line: dict[str, Any] = {"shape": shape, "systems": len(saved := by_policy["optimal"])}
    for policy, name in _POLICIES.items():
        line[name] = f"{with_interval(by_policy[policy].mean(), 0)} ({with_interval(by_policy[policy].max(), 0)})"
    return line | {"sharing saves": f"{saved.mean():.1f} ({saved.min():.1f} to {saved.max():.1f})"}


def _draw(rows: pd.DataFrame, *, ax: Axes) -> Axes:
    shapes, entries = list(rows["shape"].unique()), []
    order, shown = [*_POLICIES, "optimal"], list(rows["policy"].unique())
    for place, policy in enumerate(sorted(shown, key=order.index)):
        own, i = rows[rows["policy"] == policy], order.index(policy)
        x = own["shape"].map(shapes.index) + _SPREAD * ((place + 0.5) / len(shown) - 0.5)
        look: dict[str, Any] = {"color": COLOURS[i], "marker": MARKERS[i], "s": 18, "alpha": 0.8, "clip_on": False}
        entries.append((ax.scatter(x, own["percent"].clip(lower=0), **look), _POLICIES.get(policy, policy)))
    ax.set_xticks(range(len(shapes)), shapes)
    ax.set(xlim=(-0.5, len(shapes) - 0.5), ylim=(0, None))
    label(ax, "shape", "percent")
    add_grid(ax)
    if len(entries) > 1:
        add_legend(ax, entries)
    return ax
