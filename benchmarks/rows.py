"""One line of a benchmark's outcome, and the Markdown table of such lines."""

from collections.abc import Iterable
from typing import NamedTuple


class Row(NamedTuple):
    """`met` is `None` for a figure that has no target."""

    work: str
    target: str
    measured: str
    met: bool | None


def table(rows: Iterable[Row]) -> str:
    """The rows as Markdown, with their targets and verdicts."""
    verdict = {True: "yes", False: "**no**", None: ""}
    lines = [f"| {row.work} | {row.target} | {row.measured} | {verdict[row.met]} |" for row in rows]
    return "\n".join(["| work | target | measured | met |", "|---|---|---|---|", *lines])


def figures(rows: Iterable[Row]) -> str:
    """The rows as the manual shows them: what was measured, and no more."""
    return "\n".join(["| work | measured |", "|---|---|", *(f"| {row.work} | {row.measured} |" for row in rows)])
