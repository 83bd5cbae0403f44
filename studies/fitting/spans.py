"""The time that an order log covers, which its counts are divided by.

Nothing in a log says when it was opened and closed. It is taken to run from its first row to its last, whether or not
they count as demand, and over whole days, weeks or months where its times show those.
"""

import math
from typing import NamedTuple

import numpy as np

from atolab.arrays import Floats
from atolab.files.log_times import TimeReader, Times
from atolab.files.units import DAY, SECONDS
from studies.fitting import diagnostics
from studies.fitting.opening import SHORTEST_NIGHT

_FEWEST_WEEKS, _FEWEST_MONTHS = 4, 3  # fewer dates may fall so by chance
_SHORTEST_TRADING_DAY = 4  # hours


class Span(NamedTuple):
    """From `start` to `end` on the scale of the log's times, which lie on a grid of `step` if that is not 0.

    `length` is what counts are divided by. A span is `tight` if it is that of the orders themselves.
    """

    start: float
    end: float
    length: float
    step: float = 0.0
    tight: bool = False


def tight_span(times: Floats, least_step: float = 0.0) -> Span:
    """From the first of ascending times to the last."""
    step, n = max(diagnostics.grid_step(times), least_step), len(times)
    start, end = float(times[0]), float(times[-1]) + step
    # Without a grid the span starts at an order, which therefore does not count.
    return Span(start, end, (end - start) * (1 if step or n < 2 else n / (n - 1)), step, True)


class Period(NamedTuple):
    """What a date stands for: so many of a `unit`, which is a key of `SECONDS`."""

    unit: str = "day"
    length: int = 1

    def __str__(self) -> str:
        return self.unit if self.length == 1 else f"{self.length} {self.unit}s"


def period_of(dates: Times, stated: str | None) -> Period:
    """Months or weeks if all dates are the same day of one. Few dates are enough where the log has `stated` that."""
    days = (np.unique(dates.values if dates.local is None else dates.local) // DAY).astype(np.int64)
    calendar = days.astype("datetime64[D]")
    months = calendar.astype("datetime64[M]")
    at_an_end = (calendar == months).all() or ((calendar + 1).astype("datetime64[M]") != months).all()
    same_day = at_an_end or np.ptp(calendar - months) == 0
    for unit, fits, gaps, fewest in (
        ("month", same_day, np.diff(months).astype(np.int64), _FEWEST_MONTHS),
        ("week", not (np.diff(days) % 7).any(), np.diff(days) // 7, _FEWEST_WEEKS),
    ):
        length = max(1, int(np.gcd.reduce(gaps)))
        if fits and unit == stated:
            return Period(unit)
        if fits and len(days) >= fewest and np.median(gaps) == length:
            return Period(unit, length)
    return Period("month" if at_an_end and len(days) >= _FEWEST_MONTHS else "day")


def is_one_trading_day(rows: Times, reader: TimeReader) -> bool:
    """Whether rates per day or longer are asked of some hours of a single date."""
    if rows.local is None or reader.hours or SECONDS[reader.unit or "second"] < DAY:
        return False
    hours = np.ptp(rows.local) / 3600
    return bool(np.ptp(rows.local // DAY) == 0 and _SHORTEST_TRADING_DAY <= hours <= 24 - SHORTEST_NIGHT)


def whole_periods(rows: Times, period: Period, reader: TimeReader, origin: float, step: float) -> Span:
    """From the start of the first row's period to the end of the last's. `origin` is the value of the log's time 0."""
    assert rows.local is not None
    ends = rows.take(np.array([rows.local.argmin(), rows.local.argmax()]))
    assert ends.local is not None
    first, last = ends.local // DAY
    days = last - first + period.length * SECONDS[period.unit] / DAY
    if period.unit == "month":
        months = np.array([first, last]).astype("datetime64[D]").astype("datetime64[M]") + np.arange(2) * period.length
        days = float(np.ptp(months.astype("datetime64[D]").astype(float)))
    bounds = reader.worked(ends.moved(np.array([first, first + days]) * DAY - ends.local), rows.dates_only)
    start, end = ((bounds.values - origin) * rows.scale).tolist()
    return Span(start, end, float(f"{end - start:.12g}"), step)  # so that a day is 1, to the last digit


def is_part_of(some: Floats, whole: Floats, alpha: float) -> bool:
    """Whether some of the times lie closer together than a random choice of them would."""
    n, length = len(np.unique(some)), np.ptp(whole)
    share = np.ptp(some) / length if length else 1.0
    return n > 1 and n * math.pow(share, n - 1) - (n - 1) * math.pow(share, n) < alpha
