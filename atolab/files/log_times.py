"""A log's columns of moments and durations, in the system's time unit.

A plain number is in that unit unless its header names another. Dates and named units need the system's unit to be
known: it is never guessed. Under working hours, a day is a working day and a week a working week.
"""

import re
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from typing import NamedTuple

import numpy as np

from atolab import checks
from atolab.arrays import Bools, Floats, Ints
from atolab.errors import InputError
from atolab.files import digit_dates
from atolab.files.columns import Cell, Column, is_number, text_of
from atolab.files.dates import DATE_ORDERS, Moments, read_moments
from atolab.files.headers import words_of
from atolab.files.messages import note, option
from atolab.files.units import DAY, SECONDS, split_header, unit_named
from atolab.files.working_hours import EXAMPLE, WorkingHours, working_unit

_ELAPSED = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d{1,9})?)")
_TIME_OF_DAY = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)? ?[a-zA-Z. ]*([+-]\d\d:?\d*)?")
# Numbers that are probably dates from 2000 to 2099: what they are, their range, their unit, and 1970 on their scale.
_SERIALS = (
    ("spreadsheet dates", 36_526, 73_051, "day", 25_569),
    ("Unix times", 946e6, 4_103e6, "second", 0),
    ("Unix times in milliseconds", 946e9, 4_103e9, "millisecond", 0),
)
_AFTER_A_UNIT = re.compile(" (no|nr|number|#|per (unit|piece))$")
_SMALLEST_DATE = 10_000  # as a number; smaller ones under a header that says date count the days
_AGES = 200 * SECONDS["year"]  # no log begins so long after its time 0


def hours_option(hours: str = EXAMPLE) -> str:
    """The option as a message names it."""
    return option("working_hours", f'"{hours}"')


class Times(NamedTuple):
    """Moments by row. `values` times `scale` are in the system's unit, once `TimeReader.worked` has seen them.

    For dates, `values` are seconds since 1970 and `local` is the same on the wall clock; for numbers it is `None`.
    """

    values: Floats
    scale: float
    local: Floats | None = None
    zoned: bool = False

    @property
    def dates_only(self) -> bool:
        """Whether these are dates without times of day."""
        return self.local is not None and not (self.local % DAY).any()

    def take(self, rows: Ints | Bools) -> "Times":
        return self._replace(values=self.values[rows], local=None if self.local is None else self.local[rows])

    def moved(self, seconds: Floats) -> "Times":
        """Dates that are so much later."""
        return self._replace(values=self.values + seconds, local=None if self.local is None else self.local + seconds)


@dataclass(frozen=True)
class TimeReader:
    """Reads columns into the time unit called `label`, which may be empty. It is `working` if that is working time."""

    label: str
    date_order: str | None
    hours: WorkingHours | None = None
    working: bool = False

    @classmethod
    def from_options(
        cls, system_label: str, time_unit: str | None, date_order: str | None, working_hours: str | None = None
    ) -> "TimeReader":
        """The reader for a system's label and the user's options, which must agree."""
        if date_order is not None:
            checks.choice(date_order, "date_order", DATE_ORDERS)
        hours = None if working_hours is None else WorkingHours.parse(working_hours)
        label, working = working_unit(system_label) or system_label, bool(working_unit(system_label))
        if time_unit is not None:
            working |= bool(working_unit(str(time_unit)))
            named = unit_named(str(time_unit)) or working_unit(str(time_unit)) or time_unit
            unit = checks.choice(named, "time_unit", list(SECONDS))
            if unit_named(label) not in (None, unit):
                raise InputError(
                    f"time_unit is {time_unit!r}, but the system's rates and costs are per {system_label!r}; to give "
                    f"the unit of a log's numbers, put it in their header, as in 'time ({unit}s)'"
                )
            label = unit
        reader = cls(label, date_order, hours, working)
        if hours and not reader.unit:
            raise InputError(f"working hours are given, but {reader._unit_is_missing()}")
        return reader

    @property
    def unit(self) -> str | None:
        """The key of `SECONDS`, if the label is one."""
        return unit_named(self.label)

    @property
    def unit_name(self) -> str:
        """The unit that the results are in, as a system names it."""
        return f"working {self.unit}" if self.hours or self.working else self.label

    def length(self, unit: str) -> float | None:
        """The length of another unit in this one, if that is known."""
        if self.unit is None or (self.working and not self.hours and self._needs_hours(unit)):
            return None
        seconds = self.hours.seconds if self.hours else SECONDS.__getitem__
        return seconds(unit) / seconds(self.unit)

    def moments(self, column: Column, dates: Column | None = None, *, are_dates: bool = False) -> Times:
        """Numbers, or dates and times. `dates` completes a column that holds only times of day."""
        if dates is not None and (clock := _clock_numbers(column)) is not None:
            days = self.moments(dates, are_dates=True)
            if days.local is None:
                raise dates.error(0, "is not a date, as the column beside a time of day must be")
            return days.moved(clock - days.local % DAY)
        if dates is None and is_number(column.cells[0]) and not all(map(_is_compact_date, column.cells)):
            return self._numbers(column, are_dates)
        found = read_moments(column, self.date_order)
        if dates is not None and np.isnan(found.days).all():
            local = self.moments(dates, are_dates=True).local
            found = found if local is None else found._replace(days=local // DAY)
        return self._dated(column, found)

    def worked(self, times: Times, by_date: bool) -> Times:
        """The moments on the clock that stops outside the working hours. `by_date` counts whole working days."""
        if self.hours is None or times.local is None:
            return times
        return times._replace(values=(self.hours.worked_by_date if by_date else self.hours.worked)(times.local))

    def durations(self, column: Column, unit: str | None = None) -> Floats:
        """Numbers, in `unit` if it is given, or lengths of time such as 1:30:00. A `unit` also settles 1:30."""
        column.require_filled()
        if not holds_elapsed(column):
            return column.numbers() * self._scale(column, unit or stated_unit(column))
        seconds = [_elapsed(cell, unit) for cell in column.cells]
        if None in seconds:
            i = seconds.index(None)
            raise column.error(
                i,
                f"{checks.shown(str(column.cells[i]))} must be hours:minutes:seconds, as in 0:01:30; for 1:30, give "
                "the column the role hours or minutes, after its first part",
            )
        return np.array(seconds)[column.codes] * self._scale(column, "second", "hours and minutes")

    def _needs_hours(self, unit: str) -> bool:
        return unit != self.unit and max(SECONDS[unit], SECONDS[self.unit or unit]) >= DAY

    def _unit_is_missing(self) -> str:
        state = f"{self.label!r} has no fixed length" if self.label else "is not stated"
        return (
            f"the system's time unit {state}; give the unit of its rates and costs as time_unit in the system file, "
            f"or with {option('time_unit', 'UNIT')}"
        )

    def _scale(self, column: Column, unit: str | None, content: str = "", on_calendar: bool = False) -> float:
        """The length of `unit` in the system's, for a column with such `content`."""
        if unit is None:
            return 1.0
        length = self.length(unit)
        if length is not None and not (on_calendar and self.working and not self.hours):
            return length
        cause = self._unit_is_missing()
        if self.unit:
            cause = f"the system's time unit is the {self.unit_name}; give the hours, as in {hours_option()}"
        raise InputError(f"{column.source}, column {column.header!r}: holds {content or f'{unit}s'}, but {cause}")

    def _dated(self, column: Column, found: Moments) -> Times:
        if (undated := np.isnan(found.days)).any():
            raise column.error(column.codes[undated.argmax()], "a time of day needs a date, here or in a 'date' column")
        local, zoned = found.days * DAY + found.clock, not np.isnan(found.offset[0])
        scale = self._scale(column, "second", "dates", on_calendar=True)
        return Times(local - found.offset if zoned else local, scale, local, zoned)

    def _numbers(self, column: Column, are_dates: bool) -> Times:
        values = column.numbers()
        if (huge := np.abs(values) > checks.LARGEST).any():
            raise column.error(column.codes[huge.argmax()], f"a time must be at most {checks.LARGEST:g} in size")
        if values.min() >= _SMALLEST_DATE and (are_dates or not split_header(column.header)[1]):
            words = words_of(column.header)
            are_dates |= bool(re.search("date|datum|fecha|day|week|month|period", words))
            if found := self._serial(column, values, are_dates) or self._digits(column, values, are_dates):
                what, seconds = found
                note(f"{column.source}, column {column.header!r}: the numbers were read as {what}")
                return Times(seconds, self._scale(column, "second", what, on_calendar=True), seconds)
        return Times(values, self._scale(column, stated_unit(column)))

    def _serial(self, column: Column, values: Floats, are_dates: bool) -> tuple[str, Floats] | None:
        """What kind of count since a fixed day the numbers are, and their seconds since 1970."""
        for what, low, high, unit, epoch in _SERIALS:
            if low <= values.min() and values.max() < high:
                if are_dates or "stamp" in column.header.casefold() or self.unit == unit:
                    return what, np.round((values - epoch) * SECONDS[unit], 6 if unit == "second" else 3)
                raise InputError(
                    f"{column.source}, column {column.header!r}: the numbers look like {what}; if they are, give the "
                    f"column the role date, or put that word in its header; if not, put their unit there, as in "
                    f"'{split_header(column.header)[0]} ({self.unit or 'hour'}s)'"
                )
        return None

    def _digits(self, column: Column, values: Floats, are_dates: bool) -> tuple[str, Floats] | None:
        """As `_serial`, for the digits of a date run together."""
        if not are_dates and not (self.unit and values.min() * SECONDS[self.unit] > _AGES):
            return None
        found = digit_dates.readings(values, words_of(column.header), self.date_order)
        if not found:
            order = f" in the order {self.date_order}" if self.date_order else ""
            raise InputError(
                f"{column.source}, column {column.header!r}: numbers such as {values[0]:.15g} are not dates in any one "
                f"known form{order}; write dates as 2026-03-04, or if these count time, put their unit in the header"
            )
        form, days = next(iter(found.items()))
        if any((other != days).any() for other in found.values()):
            orders = list(dict.fromkeys(each.order for each in found))
            remedy = (
                f"say which with {option('date_order', *orders)}" if len(orders) > 1 else "write them as 2026-03-04"
            )
            forms = " or ".join(each.name for each in found)
            raise column.error(column.codes[0], f"{values[0]:.0f} is ambiguous: the dates may be {forms}; {remedy}")
        return f"dates of the form {form.name}", days * DAY


def stated_unit(column: Column) -> str | None:
    """The time unit that the header ends in, or is: "Duration (min)", "Minutes", "Week no"."""
    return split_header(column.header)[1] or unit_named(_AFTER_A_UNIT.sub("", words_of(column.header)))


def holds_elapsed(column: Column) -> bool:
    """Whether durations are written as 1:30:00, which states their unit."""
    first = column.cells[0]
    return isinstance(first, time | timedelta) or (isinstance(first, str) and ":" in first)


def content_of(column: Column) -> str | None:
    """Whether a column holds a "date", a "clock" time or a "number", by its first cell with a digit."""
    for cell in column.cells[:100]:
        if isinstance(cell, datetime) or _is_compact_date(cell):
            return "date"
        if isinstance(cell, time) or _TIME_OF_DAY.fullmatch(str(cell)):
            return "clock"
        if is_number(cell):
            return "number"
        if isinstance(cell, str) and re.search(r"\d", cell):
            return "date"
    return None


def could_be_clock(column: Column) -> bool:
    """Whether a column would give times of day, if a date stood beside it."""
    if content_of(column) != "number" or stated_unit(column):
        return content_of(column) == "clock"
    try:
        return _clock_numbers(column.keep(~column.blank)) is not None
    except InputError:
        return False


def _clock_numbers(column: Column) -> Floats | None:
    """Seconds since midnight, of numbers beside a date: shares of a day, hours, or digits as in 830 and 083000."""
    if content_of(column) != "number":
        return None
    values = column.numbers()
    padded = any(isinstance(cell, str) and re.fullmatch(r"0\d{3,5}", cell) for cell in column.cells[:1000])
    if values.min() >= 0 and values.max() <= 24 and not padded:
        return np.round(values * (DAY if values.max() < 1 else 3600))
    digits = values if values.max() > 2400 or len(str(column.cells[0])) == 6 else values * 100
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    if (wrong := (values % 1 != 0) | (values < 0) | (hours > 24) | (minutes > 59) | (seconds > 59)).any():
        raise column.error(column.codes[wrong.argmax()], f"{values[wrong.argmax()]:g} is not a time of day")
    return 3600 * hours + 60 * minutes + seconds


def _is_compact_date(cell: Cell) -> bool:
    return bool(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{4}|\d{6})?", text_of(cell)))


def _elapsed(cell: Cell, unit: str | None) -> float | None:
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    if unit in ("hour", "minute") and (found := re.fullmatch(r"(\d{1,9}):([0-5]\d)", str(cell))):
        return (int(found[1]) + int(found[2]) / 60) * SECONDS[unit]
    found = _ELAPSED.fullmatch(str(cell))
    if not found:
        return None
    days, hours, minutes, seconds = found.groups("0")
    return int(days) * DAY + int(hours) * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
