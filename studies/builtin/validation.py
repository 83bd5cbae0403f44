"""Exact against simulated costs. The solver and the simulator share no code but the model, so each checks the other.

Every case holds one exact and one simulated cost and has a seed of its own, so the intervals are independent. Three
tests give the verdict: no single cost is far off, no group of costs is off on average, and the intervals cover about
95% of the exact costs. If nothing is wrong, they fail together at most 1% of the time, as far as the mean of 50 or
more replications is normal.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import seaborn as sns
from matplotlib.axes import Axes
from scipy import stats

from atolab import Policy, System, ladder
from atolab.files.delimited import write_csv
from heuristics import CBR, IBR, KBR
from studies.builtin.summary import write_summary
from studies.figures import save_figure
from studies.figures.style import COLOURS, INK, axes_for, label
from studies.runner import Case, Check, Contender, Study

FALSE_ALARMS = {"single": 0.001, "groups": 0.004, "coverage": 0.005}
DISCOUNT = 0.1
_REPLICATIONS = {("simpy", "average"): 50, ("simpy", "discounted"): 200}
_REPLICATIONS |= {("compiled", "average"): 200, ("compiled", "discounted"): 2_000}
_HORIZONS = {"simpy": 1_000, "compiled": 10_000}
_GROUPS = ["engine", "shortage", "criterion"]


def build(quick: bool) -> Study:
    cases = []
    for (name, system, policies), (engine, criterion) in itertools.product(_systems(quick), _REPLICATIONS):
        average, replications = criterion == "average", _REPLICATIONS[engine, criterion]
        run: dict[str, Any] = {
            "engine": engine,
            "replications": replications,
            "horizon": _HORIZONS[engine] if average else None,
        }
        for (kind, policy), _ in itertools.product(policies.items(), range(1 if quick else 4)):
            pair = [Contender(policy, "exact", engine="exact"), Contender(policy, "simulated", **run)]
            inputs: dict[str, Any] = {"system": name, "kind": kind, "engine": engine, "criterion": criterion}
            inputs["replications"] = replications
            cases.append(Case(system, pair, inputs, discount=None if average else DISCOUNT, reference="exact"))
    return Study(cases, "validation", conclude=conclude)


def _systems(quick: bool) -> Iterator[tuple[str, System, dict[str, Policy | str]]]:
    """Convex holding costs and storage limits take the compiled engine down another path."""
    two, three = ladder(2), ladder(3, load=1.2)
    convex = replace(two, components=[replace(each, holding_cost=[1, 1, 3], max_stock=5) for each in two.components])
    waiting = [ladder(2, load=0.65, shortage="backorders"), ladder(3, load=0.4, shortage="backorders")]
    systems = {"lost sales": two, "overloaded": three, "convex holding": convex}
    systems |= {"backorders": waiting[0], "light backorders": waiting[1]}
    for name, system in systems.items():
        m = len(system.components)
        rationing = None if system.backorders else [[1] * m, [2, 3, 2][:m]]
        policies: dict[str, Policy | str] = {
            "optimal": "optimal",
            "ibr": IBR([5, 3, 4][:m], rationing),
            "cbr": CBR([5, 4, 4][:m], 4, rationing),
            "kbr": KBR([[3, 4, 5], [2, 3, 3], [2, 2, 3]][:m], rationing),
        }
        if not quick:
            yield name, system, policies | ({} if system.backorders else {"fcfs": "fcfs"})
        elif kind := {"lost sales": "optimal", "backorders": "cbr"}.get(name):
            yield name, system, {kind: policies[kind]}


def conclude(results: pd.DataFrame, folder: Path) -> list[Check]:
    runs = intervals(results)
    groups = _by_group(runs)
    checks = verdict(runs)
    write_csv(runs.reset_index(), folder / "intervals.csv")
    save_figure(_draw(runs), folder / "validation.png")
    text = (
        f"If nothing is wrong, the checks fail together in at most {sum(FALSE_ALARMS.values()):.0%} of seeds. "
        "`error_pct` is the mean relative error of a group's simulated costs, with its 95% half-width."
    )
    write_summary(folder, "Exact against simulated costs", [text, groups.drop(columns="p").reset_index()], checks)
    return checks


def intervals(results: pd.DataFrame) -> pd.DataFrame:
    """A row per simulated cost: its relative error and standard error in percent, and whether it is `covered`."""
    exact, runs = (results[results["policy"] == name].set_index("case") for name in ("exact", "simulated"))
    freedom = runs["replications"] - 1
    error, standard = runs["gap_pct"], runs["gap_half_width_pct"] / stats.t.ppf(0.975, freedom)
    return runs[["system", "kind", *_GROUPS, "seed", "cost", "half_width"]].assign(
        exact=exact["cost"],
        error_pct=error,
        standard_error_pct=standard,
        covered=error.abs() <= runs["gap_half_width_pct"],
        p=2 * stats.t.sf((error / standard).abs(), freedom),
    )


def verdict(runs: pd.DataFrame) -> list[Check]:
    """The three tests on the table of `intervals`. A p-value that cannot be computed fails."""
    groups, covered = _by_group(runs), int(runs["covered"].sum())
    checks = []
    for key, name, rows in (("single", "no cost is far off", runs), ("groups", "no group is biased", groups)):
        p, limit = rows["p"].fillna(0), FALSE_ALARMS[key] / len(rows)
        where = f"case {p.idxmin()}" if key == "single" else ", ".join(p.idxmin())
        detail = f"the least of {len(p)} p-values is {p.min():.2g} ({where}); the limit is {limit:.2g}"
        checks.append(Check(name, bool(p.min() > limit), detail))
    low, high = map(int, stats.binom.interval(1 - FALSE_ALARMS["coverage"], len(runs), 0.95))
    detail = f"{covered} of {len(runs)} ({covered / len(runs):.1%}) cover the exact cost; {low} to {high} are expected"
    return [*checks, Check("the intervals cover 95%", low <= covered <= high, detail)]


def _by_group(runs: pd.DataFrame) -> pd.DataFrame:
    groups = runs.assign(variance=runs["standard_error_pct"] ** 2).groupby(_GROUPS)
    count, error = groups.size(), groups["error_pct"].mean()
    standard = np.sqrt(groups["variance"].sum()) / count
    columns = {"intervals": count, "covered": groups["covered"].sum(), "error_pct": error.round(4)}
    columns["half_width_pct"] = (stats.norm.ppf(0.975) * standard).round(4)
    return pd.DataFrame(columns).assign(p=2 * stats.norm.sf((error / standard).abs()))


def _draw(runs: pd.DataFrame) -> Axes:
    ax = axes_for(None, (7.2, 4.2))
    groups = runs[_GROUPS].agg(", ".join, axis=1).str.replace("_", " ")
    place, names = pd.factorize(groups, sort=True)
    spread = (groups.groupby(groups).cumcount() + 0.5) / groups.map(groups.value_counts()) - 0.5
    errors = (runs["cost"] - runs["exact"]) / runs["half_width"]
    ax.axvspan(-1, 1, color="#eeeeee")
    ax.axvline(0, color=INK, linewidth=0.7)
    sns.scatterplot(x=errors, y=place + 0.6 * spread, color=COLOURS[0], s=16, ax=ax)
    ax.set_yticks(range(len(names)), names)
    ax.invert_yaxis()
    label(ax, "simulated minus exact cost, in half-widths", "", "The band should hold 95% of the points")
    return ax
