"""Whether a log plainly has nights or weekends, and which working hours it suggests."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from atolab.arrays import Bools, Floats
from atolab.files.log_times import hours_option
from atolab.files.units import DAY
from atolab.files.working_hours import weekdays, written

SHORTEST_NIGHT = 6  # hours
_QUIET = 0.1  # of the mean count: an hour or a day with less is closed, but for stragglers
_BY_CHANCE = 1e-5  # at most; small, as the quietest of many stretches is tested
_PER_DATE = 3  # dates without times count as so many events at most, since a day's rows may be one order
_FEWEST_OPEN_DAYS = 4  # of a week; with fewer, the dates are more likely those of weekly totals or deliveries
_DAYTIME = (5, 22)
_STALLED = 4  # times the usual duration: such a unit stood overnight


class Opening(NamedTuple):
    """Days of the week from 0 for Monday, and whole hours."""

    days: frozenset[int]
    opens: int = 0
    closes: int = 24

    @property
    def has_nights(self) -> bool:
        return (self.opens, self.closes) != (0, 24)

    def warning(self, what: str, harm: str) -> str:
        """For a log with hardly any of `what` outside these hours."""
        hours = written(self.days, self.opens, self.closes)
        return (
            f"hardly any {what} outside {hours}, yet that time counts like any other, {harm}. If those are the "
            f"working hours, add {hours_option(hours)}"
        )


def apparent_opening(local: Floats) -> Opening | None:
    """The hours that events on the wall clock keep to, if chance does not explain it."""
    moments, dates = np.unique(local), np.unique(local // DAY)
    if len(dates) < 2:
        return None
    timed = bool((moments % DAY).any())
    opens, closes = _hours(moments) if timed else (0, 24)
    events = len(moments) if timed else min(len(local), _PER_DATE * len(dates))
    shifted = (moments if timed else local) - 3600 * opens * (closes < opens)  # a night shift is its first day's
    counts = np.bincount(weekdays(shifted).astype(int), minlength=7)
    passed = np.bincount(weekdays(np.arange(dates[0], dates[-1] + 1) * DAY).astype(int), minlength=7)
    quiet = (counts < _QUIET * counts.mean()) & (passed > 0)
    if (~quiet).sum() >= _FEWEST_OPEN_DAYS and _is_no_chance(counts, quiet, passed[quiet].sum() / passed.sum(), events):
        return Opening(frozenset(np.flatnonzero(~quiet & ((passed > 0) | (np.arange(7) < 5))).tolist()), opens, closes)
    return None if (opens, closes) == (0, 24) else Opening(_usual_week(shifted), opens, closes)


def stalled_overnight(starts: Floats, ends: Floats) -> Opening | None:
    """In a log too short for `apparent_opening`: all work starts and ends by day, and what spans a night takes long."""
    overnight, hours = starts // DAY != ends // DAY, np.append(starts, ends) % DAY / 3600
    if overnight.all() or not overnight.any() or hours.min() < _DAYTIME[0] or hours.max() > _DAYTIME[1]:
        return None
    lengths = ends - starts
    if lengths[overnight].min() < _STALLED * np.median(lengths[~overnight]):
        return None
    return Opening(_usual_week(np.append(starts, ends)), math.floor(hours.min()), math.ceil(hours.max()))


def _usual_week(local: Floats) -> frozenset[int]:
    return frozenset(range(5)) | frozenset(np.unique(weekdays(local)).astype(int).tolist())


def _hours(moments: Floats) -> tuple[int, int]:
    """The whole hours around the longest quiet stretch of the day; 0 and 24 if there is no night."""
    counts = np.bincount((moments % DAY // 3600).astype(int), minlength=24)
    quiet = counts < _QUIET * counts.mean()
    lengths = [next((i for i in range(24) if not quiet[(hour + i) % 24]), 0) for hour in range(24)]
    closes, length = int(np.argmax(lengths)), max(lengths)
    night = (np.arange(24) - closes) % 24 < length
    # An order that comes at the same time each day is one piece of evidence, not many.
    if length < SHORTEST_NIGHT or not _is_no_chance(counts, night, length / 24, len(np.unique(moments % DAY))):
        return 0, 24
    return (closes + length) % 24, closes or 24


def _is_no_chance(counts: np.ndarray, closed: Bools, share: float, events: int) -> bool:
    """Whether so few of the independent `events` would hardly fall into a `share` of the time."""
    inside = round(events * counts[closed].sum() / counts.sum())
    return bool(closed.any() and special.bdtr(inside, events, share) < _BY_CHANCE)
