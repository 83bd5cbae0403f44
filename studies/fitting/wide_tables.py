"""Demand as planners lay it out: a row per item, and a column per year, month, week or day."""

import re
from dataclasses import replace
from functools import partial

import numpy as np

from atolab.arrays import Ints
from atolab.files.columns import Column, with_blanks
from atolab.files.dates import MONTHS
from atolab.files.headers import words_of
from atolab.files.tables import FEWEST_PERIODS
from studies.fitting import roles
from studies.fitting.logs import Log, joint_codes, value_codes
from studies.fitting.periods import WEEK_WORD, joined

_MONTH = f"(?:{'|'.join(MONTHS)})"
_YEAR = r"(?:19|20)\d\d"
_WEEK = rf"{WEEK_WORD} ?\d\d?"
_FORMS = {
    "Week": re.compile(rf"{_YEAR}[-/ ]?{_WEEK}|{_WEEK}(?:[-/. ]{_YEAR})?"),
    "Month": re.compile(rf"{_MONTH}(?:[-/. ']+(?:{_YEAR}|\d\d))?|{_YEAR}[-/. ]{_MONTH}"),
    "Period": re.compile(rf"{_YEAR}[-/.]?\d\d(?:\.0)?|\d{{1,3}}[-/.]{_YEAR}"),
    "Year": re.compile(rf"{_YEAR}(?:\.0)?"),
    "Date": re.compile(rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]|\d\d?[- ]{_MONTH}[- ])\d{{1,4}}(?: 00:00:00)?"),
}
"""The headers of such columns, by the header that they would stand under as cells."""
_SUBTOTAL = re.compile(r"total|\bsum|^(q \d|h \d|fy|ytd)")
_OF_THE_ITEM = re.compile("creat|first|last", re.IGNORECASE)


def kind_of_period(header: str) -> str | None:
    """The key of `_FORMS` for a header that names a period."""
    return next((kind for kind, form in _FORMS.items() if form.fullmatch(header.casefold())), None)


def hint(log: Log) -> str:
    """The end of the message for a log without times, if its headers might be periods."""
    if sum(bool(re.search(rf"\d|\b{_MONTH}\b", words_of(header))) for header in log.table.ignored) < 2:
        return ""
    return (
        f". A column for each period is read if {FEWEST_PERIODS} or more are headed as in Mar 2026, 2026-W10 or "
        "2026-03-04"
    )


def turn_periods_into_rows(log: Log) -> None:
    """Give each cell of such a table a row, with its period as the time. A blank is no demand, except before the
    first period that has any figure and after the last."""
    periods = [column for column in log.table.spare if kind_of_period(column.header)]
    if len(periods) < FEWEST_PERIODS or _has_its_own_times(log):
        return
    headers, items = [column.header for column in periods], len(log.table.rows)
    _check_headers(log, headers)
    log.absorb(periods)
    log.spread(len(periods))
    place = np.tile(np.arange(len(periods)), items)
    time = Column(log.table.source, str(kind_of_period(headers[0])), headers, place, log.table.rows)
    if not re.search(r"\d{4}|[-/. ']\d\d$", re.sub(_WEEK, "", headers[0].casefold())):  # no year, so a row may have it
        for _, years in log.suited(roles.YEAR)[:1]:
            log.absorb([years])
            log.require_filled(years)
            time = replace(joined([years, time], " "), header=time.header)
            place = np.unique(years.texts(), return_inverse=True)[1] * len(periods) + place
    units = _side_by_side(list(map(with_blanks, periods)), log.table.rows)
    stated = place[~units.blank]
    log.settle("time", time)
    log.settle("quantity", replace(units, cells=["0" if cell == "" else cell for cell in units.cells]))
    log.settle("date", None)
    log.settle("order", None)
    if not ("product" in log.table.named or log.suited(roles.PRODUCT)):
        log.assign("product", next((column for _, column in log.suited(roles.DESCRIPTION)), None))
    log.say(f"each cell under {headers[0]!r} to {headers[-1]!r} counts as a row, with the units of that period")
    product = log.get("product") or next((column for _, column in log.suited(roles.PRODUCT)), None)
    if not log.table.tests and np.bincount(joint_codes(value_codes(product or time), place)).max() > 1:
        keep = log.selection.how_to_keep("HEADER", "VALUE")
        log.say(f"some rows are for the same product; if not all of them are demand, select those with {keep}")
    outside = (place < stated.min(initial=place.max() + 1)) | (place > stated.max(initial=-1))
    log.leave_out(outside, "blank periods", quietly=True)


def _check_headers(log: Log, headers: list[str]) -> None:
    """A period that is passed over would count as one without demand."""
    ignored, set_aside = list(log.table.ignored), partial(log.selection.how_to_name, "ignore")
    if len(set(map(kind_of_period, headers))) > 1 or len(set(headers)) < len(headers) or log.get("quantity"):
        raise log.error(
            "it has a column for each period, so these must be different months, weeks or dates, and hold the "
            f"quantities; leave any other aside with {set_aside('HEADER')}"
        )
    for header in ignored[ignored.index(headers[0]) : ignored.index(headers[-1])]:
        if header not in headers and not _SUBTOTAL.search(words_of(header)):
            raise log.error(
                f"the column {header!r} stands among the periods, but is not understood as one; month names must be "
                f"English. If it holds no demand of its own, add {set_aside(header)}"
            )
    if any(kind_of_period(choice.value) for choice in log.selection.columns):
        log.say("a period that is left aside between two others counts as one without demand")


def _has_its_own_times(log: Log) -> bool:
    """An item's first or last date is no time of an order."""
    times = (column.header for rank, column in log.suited(roles.ORDER_TIME) if rank == 0)
    return bool(log.get("time") or log.get("date")) or any(not _OF_THE_ITEM.search(header) for header in times)


def _side_by_side(periods: list[Column], rows: Ints) -> Column:
    """The cells of the first row, then those of the second, and so on."""
    offsets = np.cumsum([0, *(len(column.cells) for column in periods)])[:-1]
    return replace(
        periods[0],
        header=f"{periods[0].header} to {periods[-1].header}",
        cells=[cell for column in periods for cell in column.cells],
        codes=(np.column_stack([column.codes for column in periods]) + offsets).ravel(),
        rows=rows,
    )
