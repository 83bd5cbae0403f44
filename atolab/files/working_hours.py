"""A week's working hours, and the clock that runs only in them."""

import re
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from atolab import checks
from atolab.arrays import Bools, Floats
from atolab.errors import InputError
from atolab.files.units import DAY, SECONDS, WEEK, unit_named

EXAMPLE = "Mon-Fri 08:00-16:00"

_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_FIRST_MONDAY = 4 * DAY  # of 1970
_CLOCK = r"(\d\d?)(?:[:.]?([0-5]\d))? ?([ap]m)?"
_HOURS = re.compile(rf"{_CLOCK}-{_CLOCK}")
_DAYS = re.compile(r"([a-z]{2,9})(?:-([a-z]{2,9}))?")
_WORKING = re.compile(r"(?:working|work|business)[ _-]?(\w+)")


def working_unit(label: str) -> str | None:
    """The key of `SECONDS` for a label such as "working day"; `None` for one that is not in working time."""
    found = _WORKING.fullmatch(label.strip().casefold())
    return unit_named(found[1]) if found else None


def weekdays(local: Floats) -> Floats:
    """From 0 for Monday, of seconds since 1970."""
    return (local - _FIRST_MONDAY) % WEEK // DAY


@dataclass(frozen=True)
class WorkingHours:
    """`shifts` are in seconds from the start of Monday, ascending and apart. `days` are those on which one begins."""

    text: str
    shifts: tuple[tuple[float, float], ...]
    days: frozenset[int]

    @classmethod
    def parse(cls, text: object) -> "WorkingHours":
        """From text such as "Mon-Thu 8-12 13-17, Fri 8-12". Days without hours are whole; a shift may pass midnight."""
        if not isinstance(text, str):
            raise _unreadable(text)
        shifts: list[tuple[float, float]] = []
        days: list[int] = []  # those that the next hours are for
        used: set[int] = set()
        rest, timed = re.sub(r" ?(?:[-–—]|\bto\b) ?", "-", " ".join(text.casefold().split())), False
        while rest := rest.lstrip(" ,;&:"):
            if (found := _HOURS.match(rest)) and days:
                start, length = _shift(found, text)
                shifts += [(day * DAY + start, day * DAY + start + length) for day in days]
                timed = True
            elif found := _DAYS.match(rest):
                first, last = (_weekday(name, text) for name in (found[1], found[2] or found[1]))
                days = [*([] if timed else days), *((first + i) % 7 for i in range((last - first) % 7 + 1))]
                used, timed = used | set(days), False
            else:
                raise _unreadable(text)
            rest = rest[found.end() :]
        if not used:
            raise _unreadable(text)
        shifts += [] if timed else [(day * DAY, (day + 1) * DAY) for day in days]
        return cls(text.strip(), _within_week(shifts), frozenset(used))

    def seconds(self, unit: str) -> float:
        """The working seconds in a working hour, day, week and so on. Days of different lengths count as their mean."""
        week = sum(end - start for start, end in self.shifts)
        if SECONDS[unit] < DAY:
            return SECONDS[unit]
        return week / len(self.days) if unit == "day" else week * SECONDS[unit] / WEEK

    def calendar_length(self, unit: str) -> float:
        """The calendar units that pass in a working one: 1.4 for a day, where a week has five."""
        return self.seconds(unit) / self.seconds("week") * WEEK / SECONDS[unit]

    def worked(self, local: Floats) -> Floats:
        """The working seconds up to each moment on the wall clock. Closed time counts as the next opening."""
        weeks, within = np.divmod(local - _FIRST_MONDAY, WEEK)
        return weeks * self.seconds("week") + sum(np.clip(within, start, end) - start for start, end in self.shifts)

    def worked_by_date(self, local: Floats) -> Floats:
        """As `worked`, for dates without times of day: each working day before the date counts as a whole one."""
        before = np.cumsum([0, *(day in self.days for day in range(6))])
        whole_weeks = (local - _FIRST_MONDAY) // WEEK
        return (whole_weeks * len(self.days) + before[weekdays(local).astype(int)]) * self.seconds("day")

    def is_open(self, local: Floats) -> Bools:
        """Whether each moment lies in a shift, both its ends included."""
        return self.worked(local + 1) > self.worked(local - 1)


def written(days: Collection[int], opens: int = 0, closes: int = 24) -> str:
    """Days of the week and whole hours, as `WorkingHours.parse` reads them."""
    names = [name[:3].title() for name in _DAY_NAMES]
    runs = []
    for first in [day for day in sorted(days) if (day - 1) % 7 not in days] or [0]:
        length = next((i for i in range(7) if (first + i) % 7 not in days), 7)
        runs.append(names[first] + f"-{names[(first + length - 1) % 7]}" * (length > 1))
    return f"{','.join(runs)} {opens:02}:00-{closes:02}:00"


def _unreadable(text: object) -> InputError:
    return InputError(
        f'working hours are days and their hours, as in "{EXAMPLE}" or "Mon-Thu 8-12 13-17, Fri 8-12", not '
        f"{checks.shown(text)}"
    )


def _weekday(word: str, text: str) -> int:
    for day, name in enumerate(_DAY_NAMES):
        if name.startswith(word):
            return day
    raise _unreadable(text)


def _shift(found: re.Match[str], text: str) -> tuple[float, float]:
    """Its start and its length."""
    ends = []
    for hours, minutes, half in (found.groups()[:3], found.groups()[3:]):
        hour = int(hours) % 12 + 12 * (half == "pm") if half else int(hours)
        ends.append(3600.0 * hour + 60 * int(minutes or 0))
    start, end = ends
    if start >= DAY or end > DAY:
        raise _unreadable(text)
    if end < start < DAY / 2 + 3600 and not found[6] and len(found[4]) == 1:
        raise InputError(
            f"working hours go by the 24-hour clock: for {found[0]}, write {found[1]}-{int(found[4]) + 12}"
        )
    return start, (end - start) % DAY or DAY


def _within_week(shifts: list[tuple[float, float]]) -> tuple[tuple[float, float], ...]:
    """Sunday's night shift goes on at the start of Monday, and shifts that overlap become one."""
    pieces = [(start, min(end, WEEK)) for start, end in shifts] + [(0.0, end - WEEK) for _, end in shifts if end > WEEK]
    joined: list[tuple[float, float]] = []
    for start, end in sorted(pieces):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return tuple(joined)
