"""Demand as planners lay it out: a row per item, and a column per month, week or day."""

import re
from dataclasses import replace

import numpy as np

from atolab.arrays import Ints
from atolab.files.columns import Column
from atolab.files.dates import MONTHS
from atolab.files.table_sources import with_blanks
from atolab.files.tables import FEWEST_PERIODS
from studies.fitting import roles
from studies.fitting.logs import Log

_MONTH = f"(?:{'|'.join(MONTHS)})"
_YEAR = r"(?:19|20)\d\d"
_WEEK = r"(?:week|wk|[ck]?w) ?\d\d?"
_FORMS = {
    "Week": re.compile(rf"{_YEAR}[-/ ]?{_WEEK}|{_WEEK}(?:[-/. ]{_YEAR})?"),
    "Month": re.compile(rf"{_MONTH}(?:[-/. ']+(?:{_YEAR}|\d\d))?|{_YEAR}[-/. ]{_MONTH}"),
    "Period": re.compile(rf"{_YEAR}[-/.]?\d\d(?:\.0)?|\d{{1,3}}[-/.]{_YEAR}"),
    "Date": re.compile(rf"(?:\d{{1,4}}[-/.]\d\d?[-/.]|\d\d?[- ]{_MONTH}[- ])\d{{1,4}}(?: 00:00:00)?"),
}
"""The headers of such columns, by the header that they would stand under as cells."""
_OF_THE_ITEM = re.compile("creat|first|last", re.IGNORECASE)


def kind_of_period(header: str) -> str | None:
    """The key of `_FORMS` for a header that names a period."""
    return next((kind for kind, form in _FORMS.items() if form.fullmatch(header.casefold())), None)


def turn_periods_into_rows(log: Log) -> None:
    """Give each cell of such a table a row, with its period as the time. A blank is no demand, but a column of
    nothing else is a period that has not come yet."""
    table = log.table
    periods = [with_blanks(column) for column in table.spare if kind_of_period(column.header)]
    if len(periods) < FEWEST_PERIODS or _has_its_own_times(log):
        return
    log.absorb([column for column in table.spare if kind_of_period(column.header)])
    periods = [column for column in periods if not column.blank.all()]
    kinds = {str(kind_of_period(column.header)) for column in periods}
    count, headers = len(periods), [column.header for column in periods]
    if len(kinds) != 1 or len(set(headers)) < count or log.get("quantity"):
        raise log.error(
            "it has a column for each period, so these must be different months, weeks or dates, and hold the "
            f"quantities; leave any other aside with {log.selection.how_to_name('ignore', 'HEADER')}"
        )
    rows, which = np.repeat(table.rows, count), np.tile(np.arange(count), len(table.rows))
    log.spread(count)
    log.settle("time", Column(table.source, kinds.pop(), headers, which, rows))
    log.settle("quantity", _side_by_side(periods, rows))
    log.settle("date", None)
    log.settle("order", None)
    if not ("product" in table.named or log.suited(roles.PRODUCT)):
        log.assign("product", next((column for _, column in log.suited(roles.DESCRIPTION)), None))
    log.say(f"each cell under {headers[0]!r} to {headers[-1]!r} counts as a row, with the units of that period")
    if len(table.rows) > len(set(product.cells) if (product := log.get("product")) else [""]):
        keep = log.selection.how_to_keep("HEADER", "VALUE")
        log.say(f"some rows are for the same product; if not all of them are demand, select those with {keep}")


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
        cells=["0" if cell == "" else cell for column in periods for cell in column.cells],
        codes=(np.column_stack([column.codes for column in periods]) + offsets).ravel(),
        rows=rows,
    )
