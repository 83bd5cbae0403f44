"""How long work reports on itself. The library never prints."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Progress:
    """One report: the `stage` of the work, a line of `detail`, and the `fraction` done where that is known."""

    stage: str
    detail: str = ""
    fraction: float | None = None


OnProgress = Callable[[Progress], None]
