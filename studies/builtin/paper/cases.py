"""The paper's systems as cases. Each has the inputs `part`, such as "Table 1", and `row`."""

from collections.abc import Iterator
from dataclasses import replace
from importlib.resources import files
from typing import Any

import pandas as pd

from atolab import System, example
from heuristics import CBR, IBR
from studies.runner import Case, Contender

DISCOUNT, TOLERANCE = 1e-4, 1e-8
"""Of the policies in Figures 1 to 8. Decisions in rare states settle later than the cost does."""

FAMILIES = ("cbr", "ibr")
BEYOND_PRINTED_STOCK = (16, 17, 20, 22, 23, 24, 26, 29, 31, 33, 37, 45)
"""The rows of Table 2 where the optimum reaches more stock than is printed."""

_FILES = {"Table 1": "lost_sales.csv", "Table 3": "backorders.csv", "Table 5": "two_classes.csv"}
_QUICK_ROWS = {"Table 1": (1, 19, 23, 36), "Table 3": (1, 12, 28), "Table 5": (4, 10)}
_RATIOS = (1, 2, 3, 4, 5, 10, 15, 20, 25)


def printed(part: str) -> pd.DataFrame:
    """A table's data by row, from 1. Tables 2 and 4 are with Tables 1 and 3."""
    with (files("studies") / "data" / _FILES[part]).open("rb") as file:
        table = pd.read_csv(file)
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def cases(quick: bool) -> Iterator[Case]:
    for part in _FILES:
        for number, row in printed(part).to_dict("index").items():
            if not quick or number in _QUICK_ROWS[part]:
                yield from _two_classes(number, row) if part == "Table 5" else _one_class(part, number, row)
    yield Case(example("figure1"), ["optimal", *FAMILIES], {"part": "Figure 6", "row": 1})
    for ratio in (1, 10) if quick else _RATIOS:
        yield _rationed("Figure 9a", ratio, 0.45, 10 * ratio, 10)
        yield _rationed("Figure 9b", ratio, 0.45, 100 * ratio / (ratio + 1), 100 / (ratio + 1))
    yield _rationed("Figure 9, dear", 10, 0.45, 1000, 100)
    yield _rationed("Figure 9, overloaded", 10, 0.9, 1000, 100)


def _one_class(part: str, number: int, row: dict[str, Any]) -> Iterator[Case]:
    cost, shortage = (row["c"], "lost_sales") if part == "Table 1" else (row["b"], "backorders")
    system = System.from_rates([row["mu1"], row["mu2"]], [row["h1"], row["h2"]], [row["lambda"]], [cost], shortage)
    levels = [row["cbr_s1"], row["cbr_s2"]]
    fixed = {"printed cbr": CBR(levels, row["cbr_R"]), "printed ibr": IBR([row["ibr_s1"], row["ibr_s2"]])}
    if (part, number) == ("Table 1", 1):
        fixed["equation 16"] = CBR(levels[::-1], row["cbr_R"])
    policies = [Contender(policy, name, engine="exact") for name, policy in fixed.items()]
    yield Case(system, ["optimal", *FAMILIES, *policies], {"part": part, "row": number})
    if part == "Table 1" and number in BEYOND_PRINTED_STOCK:
        capped = [replace(each, max_stock=row[f"s{k}_max"]) for k, each in enumerate(system.components, 1)]
        yield Case(replace(system, components=capped), ["optimal"], {"part": "Table 2, capped", "row": number})


def _two_classes(number: int, row: dict[str, Any]) -> Iterator[Case]:
    low = row["c_sum"] / (1 + row["true_c_ratio"])
    system = _table_5_system(0.45, row["c_sum"] - low, low)
    yield Case(system, ["optimal", "fcfs", *FAMILIES], {"part": "Table 5", "row": number})


def _rationed(part: str, ratio: int, arrival_rate: float, high: float, low: float) -> Case:
    return Case(_table_5_system(arrival_rate, high, low), ["optimal", "fcfs"], {"part": part, "row": ratio})


def _table_5_system(arrival_rate: float, high: float, low: float) -> System:
    return System.from_rates([1, 1], [1, 1], [arrival_rate] * 2, [high, low])
