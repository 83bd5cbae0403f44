"""A built-in study's findings as a page of Markdown, `summary.md`."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from atolab.files.writing import atomic_write
from studies.runner import Check


def write_summary(folder: Path, title: str, blocks: Sequence[str | pd.DataFrame], checks: Sequence[Check] = ()) -> None:
    """The title, the verdict of each check, and then paragraphs and tables."""
    verdicts = [(check.name, "passed" if check.passed else "**FAILED**", check.detail) for check in checks]
    opening = [pd.DataFrame(verdicts, columns=["check", "verdict", "detail"])] if checks else []
    texts = [block if isinstance(block, str) else _table(block) for block in (f"# {title}", *opening, *blocks)]
    with atomic_write(folder / "summary.md") as file:
        file.write(("\n\n".join(texts) + "\n").encode())


def with_interval(value: float, half_width: float, digits: int = 2) -> str:
    """A figure, with its 95% half-width unless it is exact; nothing for a missing one."""
    if pd.isna(value):
        return ""
    return f"{value:z.{digits}f}" + (f" ± {half_width:.{digits}f}" if half_width else "")


def _table(frame: pd.DataFrame) -> str:
    def text(value: object) -> str:
        return "" if pd.isna(value) else f"{value:.6g}" if isinstance(value, float) else str(value)

    lines = [frame.columns, ["---"] * frame.shape[1], *frame.itertuples(index=False)]
    return "\n".join("| " + " | ".join(map(text, line)) + " |" for line in lines)
