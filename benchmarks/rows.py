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
    """The rows as Markdown."""
    verdict = {True: "yes", False: "**no**", None: ""}
    lines = [f"| {row.work} | {row.target} | {row.measured} | {verdict[row.met]} |" for row in rows]
    return "\n".join(["| work | target | measured | met |", "|---|---|---|---|", *lines])
