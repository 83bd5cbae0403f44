"""Dates that an order log spreads over columns for the year, the month or week, and the day."""

from dataclasses import replace

import numpy as np

from atolab.files.columns import Cell, Column, text_of
from atolab.files.headers import words_of
from atolab.files.log_times import content_of, could_be_clock
from atolab.files.tables import listed_headers
from studies.fitting import roles
from studies.fitting.logs import Log

_FORMS = (("year", "month", "day"), ("year", "week"), ("year", "month"))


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
    log.assign("date" if times else "time", _joined([parts[name] for name in form], "-W" if "week" in form else "-"))


def _is_a_part(column: Column) -> bool:
    """Not a whole date, such as 202603, nor the name of a weekday."""
    is_named = content_of(column) is None and "month" in words_of(column.header)
    return is_named or (content_of(column) == "number" and len(_part(column.cells[0])) <= len("2026"))


def _part(cell: Cell) -> str:
    return text_of(cell).removesuffix(".0")


def _joined(columns: list[Column], joint: str) -> Column:
    distinct, codes = np.unique(np.column_stack([column.codes for column in columns]), axis=0, return_inverse=True)
    texts = ([_part(column.cells[i]) for column, i in zip(columns, row, strict=True)] for row in distinct.tolist())
    cells = [joint.join(text.zfill(2) for text in row if text) for row in texts]
    return replace(columns[0], header=" + ".join(column.header for column in columns), cells=cells, codes=codes.ravel())
