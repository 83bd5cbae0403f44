"""Benjaafar and ElHafsi (2006), computed afresh.

| module | job |
|---|---|
| `cases` | the paper's systems |
| `tables` | each printed number beside the computed one, with a verdict |
| `differences` | where the two are known to part, and why |
| `statements` | what the paper says outside its tables, checked |
| `figures` | Figures 1 to 9 |
"""

from functools import partial
from pathlib import Path

import pandas as pd

from atolab.files.delimited import write_csv
from studies.builtin.paper import statements, tables
from studies.builtin.paper.cases import cases
from studies.builtin.paper.differences import EXPLANATIONS
from studies.builtin.paper.figures import draw_figures
from studies.builtin.summary import write_summary
from studies.runner import Check, Study


def build(quick: bool) -> Study:
    return Study(list(cases(quick)), "paper", conclude=partial(conclude, quick=quick))


def conclude(results: pd.DataFrame, folder: Path, quick: bool) -> list[Check]:
    compared = tables.comparisons(results)
    checks = [*tables.verdicts(compared), *tables.against_exact(results), *statements.verdicts(results)]
    write_csv(compared, folder / "comparisons.csv")
    draw_figures(results, folder, quick)
    shown = ["table", "row", "quantity", "printed", "computed"]
    blocks: list[str | pd.DataFrame] = []
    if (compared["verdict"] == "differs").any():
        blocks += ["## Differences without an explanation", compared.loc[compared["verdict"] == "differs", shown]]
    blocks += ["## Differences in the text", statements.DIFFERENCES, "## Differences in the tables"]
    for key, rows in compared[compared["verdict"] == "explained"].groupby("difference", sort=False):
        blocks += [f"**{key.capitalize()}.** {EXPLANATIONS[key]}", rows[shown]]
    for number, table in tables.side_by_side(compared, results).items():
        write_csv(table, folder / f"table-{number}.csv")
        blocks += [f"## Table {number}", tables.CAPTIONS[number], table]
    blocks += ["## Figures", *(f"![{path.stem}]({path.name})" for path in sorted(folder.glob("figure-?.png")))]
    write_summary(folder, "Benjaafar and ElHafsi (2006), computed afresh", blocks, checks)
    return checks
