"""Tables 1 to 5: each printed number beside the computed one."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import pandas as pd

from studies.builtin.paper.cases import BEYOND_PRINTED_STOCK, FAMILIES, printed
from studies.builtin.paper.differences import EXPECTED
from studies.runner import Check

EXACT_TOLERANCE = 5e-6
"""The data's `exact_*` columns hold to 2e-6 and are rounded to seven digits; the costs here hold to 1e-6."""

_GAPS = "Gaps are in percent, for tuned parameters and for those that the paper prints."
_LEVELS = "The largest stock under the optimum, and the heuristics' parameters. Different ones may cost the same."
CAPTIONS = {
    1: f"Lost sales. Inputs are printed rounded, so costs may differ by 0.15% and gaps by 0.05 points. {_GAPS}",
    2: f"Lost sales. {_LEVELS}",
    3: f"Backorders. Costs may differ by 0.25% beyond their rounding, and gaps by 0.15% of the policy's cost. {_GAPS}",
    4: f"Backorders. {_LEVELS}",
    5: "Two classes. Gaps are in percent and may differ by 0.003 points.",
}
_INPUTS = ["mu1", "mu2", "lambda", "h1", "h2"]


class PrintedResult(NamedTuple):
    """`verdict` is "agrees", "explained" (by the `difference` of that name) or "differs"."""

    table: int
    row: int
    quantity: str
    printed: float
    computed: float
    tolerance: float
    verdict: str
    difference: str


def by_policy(results: pd.DataFrame, part: str, column: str) -> pd.DataFrame:
    """One column of a part's results, by row and policy."""
    return results[results["part"] == part].pivot(index="row", columns="policy", values=column)


def comparisons(results: pd.DataFrame) -> pd.DataFrame:
    """A `PrintedResult` for every printed result of the rows that were computed."""
    rows = [*_one_class(results, 1), *_one_class(results, 3), *_two_classes(results)]
    return pd.DataFrame(sorted(rows, key=lambda row: row.table))


def _compare(
    place: tuple[int, int, str], shown: float, computed: float, tolerance: float, known: tuple[float, str] | None = None
) -> PrintedResult:
    wanted, difference = known or EXPECTED.get(place, (shown, ""))
    if abs(computed - wanted) <= tolerance:
        return PrintedResult(*place, shown, computed, tolerance, "explained" if difference else "agrees", difference)
    return PrintedResult(*place, shown, computed, tolerance, "differs", "")


def _one_class(results: pd.DataFrame, table: int) -> Iterator[PrintedResult]:
    part, waits = f"Table {table}", table == 3
    costs, gaps, parameters = (by_policy(results, part, column) for column in ("cost", "gap_pct", "parameters"))
    for number, row in printed(part).loc[costs.index].to_dict("index").items():
        cost = row["optimal_cost"]
        tolerance = 0.005 + 0.0025 * cost if waits else 0.0015 * cost
        yield _compare((table, number, "optimal_cost"), cost, costs.at[number, "optimal"], tolerance)
        for family in FAMILIES:
            gap = row[f"{family}_gap_pct"]
            tolerance = 0.0015 * (100 + gap) if waits else 0.05
            for policy, ending in ((family, ""), (f"printed {family}", "_at_printed_levels")):
                yield _compare((table, number, f"{family}_gap_pct{ending}"), gap, gaps.at[number, policy], tolerance)
        for k, level in enumerate(json.loads(parameters.at[number, "optimal"])["max_base_stock"], 1):
            shown, known = row[f"s{k}_max"], None
            if waits:
                known = shown - 1, "stock counted one higher"
            elif number in BEYOND_PRINTED_STOCK and level > shown:
                known = level, "larger stock under overload"
            yield _compare((table + 1, number, f"s{k}_max"), shown, level, 0, known)


def _two_classes(results: pd.DataFrame) -> Iterator[PrintedResult]:
    gaps, costs = (by_policy(results, "Table 5", column) for column in ("gap_pct", "shortage_costs"))
    for number, row in printed("Table 5").loc[gaps.index].to_dict("index").items():
        high, low = map(float, costs.at[number, "optimal"].split(";"))
        known = None if row["c_ratio"] == row["true_c_ratio"] else (row["true_c_ratio"], "shifted labels")
        yield _compare((5, number, "c_ratio"), row["c_ratio"], round(high / low, 9), 0, known)
        for policy in ("fcfs", *FAMILIES):
            yield _compare((5, number, f"{policy}_gap_pct"), row[f"{policy}_gap_pct"], gaps.at[number, policy], 0.003)


def verdicts(compared: pd.DataFrame) -> Iterator[Check]:
    """A check for each table."""
    for table, rows in compared.groupby("table"):
        counts, wrong = rows["verdict"].value_counts(), rows[rows["verdict"] == "differs"].itertuples()
        lines = [f"row {row.row}, {row.quantity}: {row.computed:.6g}, printed {row.printed:g}" for row in wrong]
        tally = f"{counts.get('agrees', 0)} numbers agree, and {counts.get('explained', 0)} differ as explained"
        yield Check(f"Table {table} is reproduced", not lines, "; ".join(lines) or tally)


def against_exact(results: pd.DataFrame) -> Iterator[Check]:
    """Checks that the rounding of the printed numbers does not blunt."""
    names = {"optimal": "optimal", "fcfs": "fcfs", "cbr": "printed cbr", "ibr": "printed ibr"}
    errors = []
    for part in ("Table 1", "Table 3", "Table 5"):
        costs = by_policy(results, part, "cost")
        data = printed(part).loc[costs.index]
        errors += [costs[name] / data[f"exact_{key}"] - 1 for key, name in names.items() if f"exact_{key}" in data]
    yield _small("costs equal those of a separate solver", pd.concat(errors))
    capped = by_policy(results, "Table 2, capped", "cost")["optimal"]
    free = by_policy(results, "Table 1", "cost").loc[capped.index, "optimal"]
    yield _small("stock beyond the printed levels of Table 2 saves nothing", capped / free - 1)


def _small(name: str, errors: pd.Series) -> Check:
    worst = errors.abs().max(skipna=False)
    detail = f"the largest of {len(errors)} relative differences is {worst:.1e}; the limit is {EXACT_TOLERANCE:g}"
    return Check(name, bool(worst <= EXACT_TOLERANCE), detail)


def side_by_side(compared: pd.DataFrame, results: pd.DataFrame) -> dict[int, pd.DataFrame]:
    """The five tables, with a column `NAME_printed` before each computed `NAME`."""
    tables = {}
    for table, rows in compared.groupby("table"):
        part = f"Table {table - (table in (2, 4))}"
        data = printed(part).loc[rows["row"].unique()]
        inputs = {1: [*_INPUTS, "c"], 3: [*_INPUTS, "b"], 5: ["c_sum"]}.get(table, [])
        columns: dict[str, Any] = {name: data[name] for name in inputs}
        for quantity, own in rows.set_index("row").groupby("quantity", sort=False):
            columns |= {f"{quantity}_printed": own["printed"]} if quantity in data else {}
            columns[quantity] = own["computed"].round(4)
        if table in (2, 4):
            parameters = by_policy(results, part, "parameters")
            for family in FAMILIES:
                columns[f"{family}_printed"] = parameters[f"printed {family}"].map(_levels)
                columns[family] = parameters[family].map(_levels)
        tables[table] = pd.DataFrame(columns).reset_index()
    return tables


def _levels(parameters: str) -> str:
    policy = json.loads(parameters)
    return f"s = {tuple(policy['base_stock'])}" + (
        f", R = {policy['coordination']}" if "coordination" in policy else ""
    )
