"""Dates and times of day as people write them.

Cells that differ only in their digits are cut into date, clock time and zone at the same places, and each distinct
date and zone is parsed once, so a million cells stay cheap.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from itertools import count
from typing import Any, NamedTuple, TypeVar

import numpy as np

from atolab import checks
from atolab.arrays import Floats, Ints
from atolab.errors import InputError
from atolab.files.columns import Cell, Column, text_of
from atolab.files.messages import option
from atolab.files.units import DAY

DATE_ORDERS = ("dmy", "mdy", "ymd")

_Value = TypeVar("_Value")
_EPOCH = date(1970, 1, 1)
_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = {name[:size]: i for i, name in enumerate(_MONTH_NAMES.split(), 1) for size in (3, 4, 9)}
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "eet": 2, "eest": 3}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "jst": 9}
_CLOCK = re.compile(rb"(?<![\d+])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?")
_COMPACT = re.compile(r"^(\d{8})[T ]?(\d\d)(\d\d)(\d\d)?")
_ZERO = np.uint8(ord("0"))
_LONGEST = 64  # characters; more than any date with its weekday, time and zone
_MOST_PATTERNS = 20_000  # a column with more ways of writing holds no dates
_ENDING = re.compile(r"(?:([ap])\.? ?m\.?)? ?([a-z]{1,4})? ?(?:([+-])([01]?\d)(?::?([0-5]\d))?)?")
_DECORATION = re.compile(r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(?:st|nd|rd|th|t$)|\b(?:at|of)\b|[年月日]")
_MONTH_ALONE = re.compile(r"([0-9]{4})[-/ ]([0-9]{2}|[a-z]{3,9})|([0-9]{1,2}|[a-z]{3,9})[-/ ]([0-9]{4})")
_WEEK_ALONE = re.compile(r"([0-9]{4})[- ]?k?w ?([0-9]{1,2})")
_FORMS = "write dates as 2026-03-04 or 2026-03-04 14:30:00, with an offset such as +01:00 if the time zone varies"


class Moments(NamedTuple):
    """By row: whole `days` since 1970, and `clock` seconds since midnight, both local; `offset` seconds from UTC.

    `days` is NaN where a cell has no date, and `offset` where it names no time zone.
    """

    days: Floats
    clock: Floats
    offset: Floats


def day_number(day: date) -> int:
    """As `Moments.days` counts."""
    return (day - _EPOCH).days


def read_moments(column: Column, date_order: str | None) -> Moments:
    """A column of dates, times of day, or both. The whole column, or `date_order`, must settle 03/04/2026."""
    column.require_filled()
    dates, clock, endings = _split(column)
    days = _days(column, dates, date_order)[dates.codes]
    half, offset = np.array(_parsed(column, endings, _ending))[endings.codes].T
    if (wrong := np.isnan(clock) | ((half >= 0) & (clock >= 13 * 3600))).any():
        raise _not_a_date(column, int(wrong.argmax()))
    clock = np.where(half >= 0, clock % (DAY / 2) + half * DAY / 2, clock)
    if 0 < (local := np.isnan(offset)).sum() < len(local):
        raise column.error(int(local.argmax()), "has no time zone, but other cells have one; give it in all or none")
    return Moments(days[column.codes], clock[column.codes], offset[column.codes])


class _Parts:
    """One part of every cell, as its position among the distinct `texts`."""

    def __init__(self, size: int) -> None:
        self.texts: dict[str, int] = defaultdict(count().__next__)
        self.codes = np.empty(size, np.int64)

    def put(self, cells: Ints, letters: np.ndarray) -> None:
        """Store a row of UTF-8 `letters` for each of the `cells`."""
        codes, examples = _distinct_rows(letters)
        self.codes[cells] = np.array([self.texts[row.tobytes().rstrip(b"\0").decode()] for row in examples])[codes]

    def first_cell(self, text: str) -> int:
        return int(np.argmax(self.codes == self.texts[text]))


def _split(column: Column) -> tuple[_Parts, Floats, _Parts]:
    """Each cell's date, its seconds since midnight, and what follows the clock time."""
    cells: Sequence[Any] = column.cells
    if (
        set(map(type, cells)) != {str}
        or max(map(len, cells)) > _LONGEST
        or not "".join(cells).isascii()
        or _COMPACT.match(cells[0])
    ):
        cells = [_as_text(cell).encode() for cell in cells]
    size = len(cells)
    letters = np.array(cells, bytes).view(np.uint8).reshape(size, -1)
    kinds, patterns = _distinct_rows(np.where(letters - _ZERO < 10, _ZERO, letters))
    if len(patterns) > _MOST_PATTERNS:
        raise InputError(f"{column.source}, column {column.header!r}: does not hold dates or times; {_FORMS}")
    dates, clock, endings = _Parts(size), np.zeros(size), _Parts(size)
    groups = np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
    for pattern, rows in zip(patterns, groups, strict=True):
        group, found = letters[rows], _CLOCK.search(pattern.tobytes())
        start, end = found.span() if found else (len(pattern),) * 2
        dates.put(rows, group[:, :start])
        endings.put(rows, group[:, end:])
        if found:
            clock[rows] = _clock_seconds(group, found)
    return dates, clock, endings


def _distinct_rows(letters: np.ndarray) -> tuple[Ints, np.ndarray]:
    """Each row's position among the distinct rows of a matrix of bytes, and those rows as they first appear."""
    varying = letters[:, (letters != letters[0]).any(axis=0)]
    words = np.zeros((len(letters), -(-varying.shape[1] // 4) * 4), np.uint8)
    words[:, : varying.shape[1]] = varying
    codes, first = np.zeros(len(letters), np.int64), np.zeros(1, np.int64)
    for word in words.view(np.uint32).T:
        _, first, codes = np.unique(codes << 32 | word, return_index=True, return_inverse=True)
    order = np.argsort(first)
    return np.argsort(order)[codes], letters[first[order]]


def _as_text(cell: Cell) -> str:
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    text = unicodedata.normalize("NFKC", text_of(cell)).replace("−", "-")
    if len(text) > _LONGEST or isinstance(cell, timedelta):
        return "?"
    return _COMPACT.sub(lambda found: f"{found[1]}T{found[2]}:{found[3]}:{found[4] or '00'}", text)


def _parsed(column: Column, parts: _Parts, parse: Callable[[str], _Value | None]) -> list[_Value]:
    values = []
    for text in parts.texts:
        if (value := parse(text)) is None:
            raise _not_a_date(column, parts.first_cell(text))
        values.append(value)
    return values


def _not_a_date(column: Column, cell: int) -> Exception:
    return column.error(cell, f"{_quoted(column.cells[cell])} cannot be read as a date and time; {_FORMS}")


def _quoted(cell: Cell) -> str:
    return checks.shown(cell if isinstance(cell, float) else str(cell))


def _clock_seconds(letters: np.ndarray, found: re.Match[bytes]) -> Floats:
    """The clock times that stand where `found` does in each row of letters; NaN for an impossible one."""
    hours, minutes, seconds, fraction = (
        (letters[:, start:end] - _ZERO) @ 10.0 ** np.arange(end - start)[::-1]
        for start, end in map(found.span, range(1, 5))
    )
    total = hours * 3600 + minutes * 60 + seconds + fraction / 10.0 ** len(found[4] or b"")
    return np.where((minutes < 60) & (seconds <= 60) & (total <= DAY), total, np.nan)


def _ending(text: str) -> tuple[float, float] | None:
    """0 for a.m., 1 for p.m. or else -1; and the zone's offset in seconds, or NaN."""
    found = _ENDING.fullmatch(text.strip().casefold())
    if not found:
        return None
    half, zone, sign, hours, minutes = found.groups()
    if zone and (zone not in _ZONES or (sign and _ZONES[zone])):
        return None
    offset = (
        float(f"{sign}1") * (int(hours) * 3600 + int(minutes or 0) * 60) if sign else _ZONES.get(zone, np.nan) * 3600
    )
    return "ap".index(half) if half else -1, offset


def _days(column: Column, dates: _Parts, date_order: str | None) -> Floats:
    """Each distinct date, under the one order of day, month and year that fits them all."""
    parsed = _parsed(column, dates, lambda text: _readings(text, date_order) or None)
    readings = dict(zip(dates.texts, parsed, strict=True))
    orders = [date_order] if date_order else list(DATE_ORDERS)
    for text, by_order in readings.items():
        fitting = [order for order in orders if order in by_order]
        if not fitting:
            reason = f"the date order {date_order}" if date_order else f"the order {orders[0]} of the dates above it"
            raise column.error(dates.first_cell(text), f"{text.strip()!r} does not fit {reason}")
        orders = fitting
    for text, by_order in readings.items():
        if text and len({by_order[order] for order in orders}) > 1:
            meanings = " or ".join(str(_EPOCH + timedelta(by_order[order])) for order in orders)
            raise column.error(
                dates.first_cell(text),
                f"{text.strip()!r} is ambiguous: {meanings}; say which with {option('date_order', *orders)}",
            )
    return np.array([by_order[orders[0]] for by_order in parsed], float)


def _readings(text: str, date_order: str | None) -> dict[str, float]:
    """The day that the text means under each order that it allows."""
    if not text:
        return dict.fromkeys(DATE_ORDERS, np.nan)
    plain = _DECORATION.sub(" ", text.casefold()).strip()
    parts = re.findall(r"[0-9]+|[^\s,./0-9-]+", re.sub(r"^([0-9]{4})([0-9]{2})([0-9]{2})$", r"\1-\2-\3", plain))
    if month := _MONTH_ALONE.fullmatch(plain):  # it stands for its first day
        day = _day({"y": month[1] or month[4], "m": month[2] or month[3], "d": "1"})
        return {} if day is None else dict.fromkeys(DATE_ORDERS, day)
    if week := _WEEK_ALONE.fullmatch(plain):  # as ISO 8601 counts them; it stands for its Monday
        try:
            return dict.fromkeys(DATE_ORDERS, day_number(date.fromisocalendar(int(week[1]), int(week[2]), 1)))
        except ValueError:
            return {}
    named = [i for i, part in enumerate(parts) if part in MONTHS]
    if len(parts) != 3 or len(named) > 1 or not all(re.fullmatch("[0-9]+", p) or p in MONTHS for p in parts):
        return {}
    if named == [0]:
        fixed = "mdy"
    elif len(parts[0]) == 4:
        fixed = "ymd"
    elif named == [1]:
        fixed = "ymd" if date_order == "ymd" and len(parts[2]) < 4 else "dmy"
    elif named:
        return {}
    else:
        fixed = None
    days = {order: _day(dict(zip(fixed or order, parts, strict=True))) for order in DATE_ORDERS}
    return {order: day for order, day in days.items() if day is not None}


def _day(parts: dict[str, str]) -> float | None:
    if len(parts["y"]) not in (2, 4) or len(parts["d"]) > 2:
        return None
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 69 else 1900
    try:
        return day_number(date(year, MONTHS.get(parts["m"]) or int(parts["m"]), int(parts["d"])))
    except (ValueError, OverflowError):
        return None
