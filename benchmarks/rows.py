"""One line of a benchmark's outcome, and the Markdown table of such lines."""

import statistics
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class Row(NamedTuple):
    """`met` is `None` for a figure that has no target. A `detail` is left out of the manual."""

    work: str
    target: str
    measured: str
    met: bool | None
    detail: bool = False


def details(*rows: Row) -> list[Row]:
    return [row._replace(detail=True) for row in rows]


def gaps_row(work: str, gaps: Sequence[float], mean: float, worst: float) -> Row:
    """Percentages above the optimum, against targets for their mean and their worst."""
    met = statistics.mean(gaps) <= mean and max(gaps) <= worst
    measured = f"{statistics.mean(gaps):.2f}%, {max(gaps):.2f}%"
    return Row(f"{work}: KBR's mean and worst gap", f"{mean}%, {worst}%", measured, met)


def table(rows: Iterable[Row]) -> str:
    """The rows as Markdown, with their targets and verdicts."""
    verdict = {True: "yes", False: "**no**", None: ""}
    lines = [f"| {row.work} | {row.target} | {row.measured} | {verdict[row.met]} |" for row in rows]
    return "\n".join(["| work | target | measured | met |", "|---|---|---|---|", *lines])


def figures(rows: Iterable[Row]) -> str:
    """The rows as the manual shows them: what was measured, and no more."""
    lines = [f"| {row.work} | {row.measured} |" for row in rows if not row.detail]
    return "\n".join(["| work | measured |", "|---|---|", *lines])
