"""Months and weeks as the times of an order log, and dates that it spreads over several columns."""

import re
from dataclasses import replace

import numpy as np

from atolab.files.columns import Cell, Column, text_of
from atolab.files.dates import MONTHS
from atolab.files.headers import words_of
from atolab.files.log_times import content_of, could_be_clock
from atolab.files.tables import listed_headers
from studies.fitting import roles
from studies.fitting.logs import Log, splits

WEEK_WORD = "(?:week|wk|[ck]?w)"

_FORMS = (("year", "month", "day"), ("year", "week"), ("year", "month"))
_UNITS = {"week": re.compile(r"\b(week|wk|[ck]w|woche)\b"), "month": re.compile(r"\b(month|monat|period)\b")}
_IN_A_YEAR = {"week": 52, "month": 12}
_BEFORE_A_WEEK = rf"{WEEK_WORD}? ?"
_WITH_YEAR = (
    re.compile(rf"(?P<year>(?:19|20)\d\d)(?:[-/. ]|(?=[a-z])){_BEFORE_A_WEEK}0?(?P<part>\d\d?)"),
    re.compile(rf"{_BEFORE_A_WEEK}0?(?P<part>\d\d?)[-/. ](?P<year>(?:19|20)\d\d)"),
    re.compile(r"(?P<part>[a-z]{3,9})[-/. ']+(?P<year>(?:19|20)?\d\d)"),
)
_WITHOUT_YEAR = re.compile(rf"{_BEFORE_A_WEEK}(\d\d?)")


def join_calendar_parts(log: Log) -> None:
    """Make one column of dates from them, if the log has no other times than those of day."""
    suited = [column for _, column in log.suited(roles.CALENDAR_PART) if _is_a_part(column)]
    parts = {words_of(column.header).split()[0]: column for column in suited}
    if len(parts) < 2 or log.get("date"):
        return
    form = next((form for form in _FORMS if parts.keys() >= set(form)), ())
    others = [column for rank, column in log.suited(roles.ORDER_TIME) if rank < roles.DOUBTFUL and column not in suited]
    times = [column for column in (log.get("time"), *others) if column and content_of(column)]
    if times and not ("day" in form and all(map(could_be_clock, times))):
        return
    if not form:
        finest = next(parts[name].header for name in ("day", "week", "period", "month") if name in parts)
        raise log.error(
            f"the date is spread over the columns {listed_headers([column.header for column in suited])}, which do "
            f"not give it whole. If {finest!r} counts on from the log's start, add "
            f"{log.selection.how_to_name('time', finest)}"
        )
    log.absorb(suited)
    log.assign("date" if times else "time", joined([parts[name] for name in form], "-W" if "week" in form else "-"))


def choose_month_names(log: Log) -> None:
    """For want of any other time."""
    for _, column in () if log.get("time") or log.get("date") else log.suited(roles.CALENDAR_PART):
        if any(text_of(cell).casefold() in MONTHS for cell in column.cells):
            log.assign("time", column)


def spell_out_periods(log: Log, column: Column) -> None:
    """Write the column of times so that it cannot be misread, if its header says that it has months or weeks.

    Otherwise 2026-10 would be October under "Week", and 10.2026 a number.
    """
    if (unit := _headed_unit(column)) is None:
        return
    texts = [_as_typed(cell).casefold() for cell in column.cells]
    dated = [_with_year(text, unit) for text in texts]
    numbers = [_without_year(text) for text in texts]
    if any(dated):
        if _are_days(texts, dated):
            return
        cells = [date or cell for date, cell in zip(dated, column.cells, strict=True)]
    elif any(numbers) and words_of(column.header).split()[0] == unit and max(numbers) <= _IN_A_YEAR[unit] + 1:
        if any(text[:1].isdecimal() and not number for text, number in zip(texts, numbers, strict=True)):
            return  # they count on from 0, or beyond 99
        _require_one_year(log, column)
        log.say(f"{column.header!r} names no year, so all rows are taken to lie within twelve months")
        counted = _across_new_year(numbers, _IN_A_YEAR[unit])
        cells = [float(number) if number else cell for number, cell in zip(counted, column.cells, strict=True)]
    else:
        return
    log.table = log.table.changed(column, replace(column, cells=cells))


def _require_one_year(log: Log, column: Column) -> None:
    """A fiscal year need not begin with the first month or week, so it cannot be joined to them."""
    for _, years in log.suited(roles.YEAR):
        if years in log.table.spare and splits(years, None):
            raise log.error(
                f"{column.header!r} names no year, and {years.header!r} has several. Keep one, as in "
                f"{log.selection.how_to_keep(years.header, next(filter(None, years.labels())))}"
            )


def stated_period(column: Column) -> str | None:
    """The "week" or "month" that each of a column's dates stands for, by how they are written or by the header."""
    first = text_of(column.cells[0]).casefold()
    if re.fullmatch(r"\d{4}[- ]?k?w ?\d\d?", first):
        return "week"
    if _with_year(first, "month"):
        return "month"
    return None if "period" in words_of(column.header) and not first.isdecimal() else _headed_unit(column)


def _headed_unit(column: Column) -> str | None:
    return next((unit for unit, pattern in _UNITS.items() if pattern.search(words_of(column.header))), None)


def _as_typed(cell: Cell) -> str:
    """A spreadsheet takes 2026.10 and 1.2030 for numbers, and drops their last zero."""
    if isinstance(cell, float) and cell % 1 and round(cell, digits := 2 if cell > 100 else 4) == cell:
        return f"{cell:.{digits}f}"
    return text_of(cell)


def _with_year(text: str, unit: str) -> str | None:
    """As 2026-03 or 2026-W10."""
    found = next(filter(None, (form.fullmatch(text) for form in _WITH_YEAR)), None)
    if found is None or not (found["part"].isdecimal() or found["part"] in MONTHS):
        return None
    is_week = found["part"].isdecimal() and (unit == "week" or "w" in text)
    if unit == "week" and not is_week:  # "Mar 10" is a day
        return None
    year = found["year"] if len(found["year"]) == 4 else "20" + found["year"]
    return f"{year}-{'W' * is_week}{MONTHS.get(found['part']) or int(found['part']):02}"


def _are_days(texts: list[str], months: list[str | None]) -> bool:
    """Jan-05 and Jan-12 are, and not one month in each of two years."""
    short = {month for text, month in zip(texts, months, strict=True) if month and not re.search(r"\d{4}", text)}
    return bool(short) and int(max(short)[:4]) - int(min(short)[:4]) > 1 + len(short) / 6


def _without_year(text: str) -> int:
    """The number of a month or week, or 0."""
    found = _WITHOUT_YEAR.fullmatch(text)
    return int(found[1]) if found else MONTHS.get(text, 0)


def _across_new_year(numbers: list[int], in_a_year: int) -> list[int]:
    """Weeks 51, 52, 1 and 2 follow each other: a log begins after its longest gap, if that is longer than the one
    around New Year."""
    distinct = sorted(set(numbers) - {0})
    in_a_year = max(in_a_year, distinct[-1])
    gaps = np.diff(distinct, prepend=distinct[-1] - in_a_year)
    first = distinct[int(gaps.argmax())]
    return [number + in_a_year * (0 < number < first) for number in numbers]


def _is_a_part(column: Column) -> bool:
    """Not a whole date, such as 202603, nor the name of a weekday."""
    is_named = content_of(column) is None and "month" in words_of(column.header)
    return is_named or (content_of(column) == "number" and len(_part(column.cells[0])) <= len("2026"))


def _part(cell: Cell) -> str:
    return text_of(cell).removesuffix(".0")


def joined(columns: list[Column], joint: str) -> Column:
    """The cells of each row as one text."""
    distinct, codes = np.unique(np.column_stack([column.codes for column in columns]), axis=0, return_inverse=True)
    texts = ([_part(column.cells[i]) for column, i in zip(columns, row, strict=True)] for row in distinct.tolist())
    cells = [joint.join(text.zfill(2) for text in row if text) for row in texts]
    return replace(columns[0], header=" + ".join(column.header for column in columns), cells=cells, codes=codes.ravel())
