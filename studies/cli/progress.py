"""Progress on standard error: a line that redraws itself in a terminal, and an occasional line in a log."""

import sys
import time
from collections.abc import Callable
from functools import cache
from typing import Any

from numba.core import event

from atolab import Progress
from studies.cli.formats import duration
from studies.cli.terminal import is_terminal, show_status, tell
from studies.cli.watch import watch

_BAR = 16  # characters
# Seconds before the first report and between later ones. Quick work shows nothing, and a log stays short.
_PACE_IN_TERMINAL, _PACE_IN_LOG = (0.3, 0.1), (2.0, 10.0)


class Meter:
    """Takes the library's `Progress` reports. Work that ends quickly shows nothing."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        _announce_compiling()
        self._clock, self._began, self._live = clock, clock(), is_terminal(sys.stderr)
        delay, self._interval = _PACE_IN_TERMINAL if self._live else _PACE_IN_LOG
        self._due = self._began + delay
        self._origin: tuple[float, float] | None = None  # the time and fraction that the pace is measured from
        self._fraction = 0.0

    def __call__(self, report: Progress) -> None:
        now, fraction = self._clock(), report.fraction
        if fraction is None:
            self._origin = None
        elif self._origin is None or fraction < self._fraction:
            self._origin = now, fraction
        self._fraction = fraction or 0.0
        if now < self._due:
            return
        self._due = now + self._interval
        line = f"{duration(now - self._began)} {report.stage}"
        if fraction is not None and self._origin:
            spent, done = now - self._origin[0], fraction - self._origin[1]
            line += f" [{'#' * round(_BAR * fraction):<{_BAR}}]" * self._live + f" {fraction:.0%}"
            if fraction < 1 and _shows_pace(spent, done):
                line += f", about {duration(spent / done * (1 - fraction))} left"
        (show_status if self._live else tell)(f"{line}: {report.detail}" if report.detail else line)


def _shows_pace(seconds: float, done: float) -> bool:
    """An early estimate of the time left is wild. After half a minute, a rough one is better than none."""
    return seconds >= 1 and done >= (0.05 if seconds < 30 else 0.001)


@cache
def _announce_compiling() -> None:
    @cache
    def announce() -> None:
        tell("compiling for this machine; later runs start faster")

    class Listener(event.Listener):
        def on_start(self, _: Any) -> None:
            watch.compiling += 1
            announce()

        def on_end(self, _: Any) -> None:
            watch.compiling -= 1

    event.register("numba:compile", Listener())
