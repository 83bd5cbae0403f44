"""A log's columns of moments and durations, in the system's time unit.

A plain number is in that unit unless its header names another. Dates and named units need the system's unit to be
known: it is never guessed.
"""

import re
from dataclasses import dataclass
from datetime import time, timedelta
from typing import NamedTuple

import numpy as np

from atolab import checks
from atolab.arrays import Floats
from atolab.errors import InputError
from atolab.files.columns import Cell, Column, is_number
from atolab.files.dates import DATE_ORDERS, DAY, Moments, read_moments
from atolab.files.messages import note, option
from atolab.files.units import SECONDS, split_header, unit_named

_ELAPSED = re.compile(r"(?:(\d{1,6}) days?,? )?(\d{1,9}):([0-5]\d):([0-5]\d(?:[.,]\d{1,9})?)")
# Numbers that are probably dates from 2000 to 2099: what they are, their range, their unit, and 1970 on their scale.
_SERIALS = (
    ("spreadsheet dates", 36_526, 73_051, "day", 25_569),
    ("Unix times", 946e6, 4_103e6, "second", 0),
    ("Unix times in milliseconds", 946e9, 4_103e9, "millisecond", 0),
)


class Times(NamedTuple):
    """Moments by row. `values` times `scale` are in the system's unit.

    For dates, `values` are seconds since 1970 and `local` is the same on the wall clock; for numbers it is `None`.
    """

    values: Floats
    scale: float
    local: Floats | None = None
    zoned: bool = False


@dataclass(frozen=True)
class TimeReader:
    """Reads columns into the time unit called `label`, which may be empty."""

    label: str
    date_order: str | None

    @classmethod
    def from_options(cls, system_label: str, time_unit: str | None, date_order: str | None) -> "TimeReader":
        """The reader for a system's label and the user's options, which must agree."""
        if date_order is not None:
            checks.choice(date_order, "date_order", DATE_ORDERS)
        if time_unit is None:
            return cls(system_label, date_order)
        unit = checks.choice(unit_named(str(time_unit)) or time_unit, "time_unit", list(SECONDS))
        if unit_named(system_label) not in (None, unit):
            raise InputError(
                f"time_unit is {time_unit!r}, but the system's rates and costs are per {system_label!r}; to give the "
                f"unit of a log's numbers, put it in their header, as in 'time ({unit}s)'"
            )
        return cls(unit, date_order)

    def moments(self, column: Column, dates: Column | None = None) -> Times:
        """Numbers, or dates and times. `dates` completes a column that holds only times of day."""
        if dates is None and is_number(column.cells[0]) and not all(map(_is_compact_date, column.cells)):
            return self._numbers(column)
        found = read_moments(column, self.date_order)
        if dates is not None and np.isnan(found.days).all():
            found = found._replace(days=read_moments(dates, self.date_order).days)
        return self._dated(column, found)

    def durations(self, column: Column) -> Floats:
        """Numbers, or lengths of time such as 1:30:00."""
        column.require_filled()
        first = column.cells[0]
        if not isinstance(first, time | timedelta) and not (isinstance(first, str) and ":" in first):
            return column.numbers() * self._header_scale(column)
        seconds = [_elapsed(cell) for cell in column.cells]
        if None in seconds:
            i = seconds.index(None)
            raise column.error(i, f"{checks.shown(str(column.cells[i]))} must be hours:minutes:seconds, as in 0:01:30")
        return np.array(seconds)[column.codes] / self._unit_seconds(column, "hours and minutes")

    def _unit_seconds(self, column: Column, content: str) -> float:
        if unit := unit_named(self.label):
            return SECONDS[unit]
        state = f"{self.label!r} has no fixed length" if self.label else "is not stated"
        raise InputError(
            f"{column.source}, column {column.header!r}: holds {content}, but the system's time unit {state}; give "
            f"the unit of its rates and costs as time_unit in the system file, or with {option('time_unit', 'UNIT')}"
        )

    def _header_scale(self, column: Column) -> float:
        unit = split_header(column.header)[1]
        return SECONDS[unit] / self._unit_seconds(column, f"{unit}s") if unit else 1.0

    def _dated(self, column: Column, found: Moments) -> Times:
        if (undated := np.isnan(found.days)).any():
            raise column.error(column.codes[undated.argmax()], "a time of day needs a date, here or in a 'date' column")
        local, zoned = found.days * DAY + found.clock, not np.isnan(found.offset[0])
        return Times(local - found.offset if zoned else local, 1 / self._unit_seconds(column, "dates"), local, zoned)

    def _numbers(self, column: Column) -> Times:
        values = column.numbers()
        if (huge := np.abs(values) > checks.LARGEST).any():
            raise column.error(column.codes[huge.argmax()], f"a time must be at most {checks.LARGEST:g} in size")
        key, stated = split_header(column.header)
        for what, low, high, unit, epoch in () if stated else _SERIALS:
            if low <= values.min() and values.max() < high:
                place = f"{column.source}, column {column.header!r}"
                if "date" in key or "stamp" in key or unit_named(self.label) == unit:
                    note(f"{place}: the numbers were read as {what}")
                    seconds = np.round((values - epoch) * SECONDS[unit], 6 if unit == "second" else 3)
                    return Times(seconds, 1 / self._unit_seconds(column, what), seconds)
                raise InputError(
                    f"{place}: the numbers look like {what}; if they are, put the word 'date' in the header, and if "
                    f"not, their unit, as in '{key} ({unit_named(self.label) or 'hour'}s)'"
                )
        return Times(values, self._header_scale(column))


def _is_compact_date(cell: Cell) -> bool:
    text = f"{cell:.15g}" if isinstance(cell, float) else str(cell)
    return bool(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d{6})?", text))


def _elapsed(cell: Cell) -> float | None:
    if isinstance(cell, timedelta):
        return cell.total_seconds()
    found = _ELAPSED.fullmatch(str(cell))
    if not found:
        return None
    days, hours, minutes, seconds = found.groups("0")
    return int(days) * DAY + int(hours) * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))
