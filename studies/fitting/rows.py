"""Which rows of a log count: not totals, cancellations or returns. Rows that continue the one above are completed."""

import re
from collections.abc import Sequence

import numpy as np

from atolab import InputError
from atolab.arrays import Bools
from atolab.checks import listed
from atolab.files.columns import Column
from atolab.files.headers import looks_like
from studies.fitting import doubts, statuses
from studies.fitting.logs import Log, rows_of, value_codes

_TOTAL_WORDS = ("total", "totals", "sum", "summe", "gesamt", "ergebnis")
_TOTAL = re.compile(rf"(.* )?(sub-?)?({'|'.join(_TOTAL_WORDS)})( .*|:)?", re.IGNORECASE)
_LEVELS_OF_TOTALS = (1, 2, 3)
_FEWEST_TO_DOUBT = 10  # rows, before a mark on most of them is taken to mean something else


def leave_out_totals(log: Log, when: Column) -> None:
    """A row of totals has no time of its own, and says what it is or holds the sum of all the rows above it.
    With a time it must do both, as "Total" is also a name.

    The header, which comes again where exports were joined, goes too.
    """
    headers = when.holds(when.header)
    log.leave_out(headers, "the header again")
    when = when.keep(~headers)
    undated = when.blank | _says_total(when)
    log.leave_out(_undated_totals(log, undated) | _dated_totals(log, when, ~undated), "totals")


def _undated_totals(log: Log, undated: Bools) -> Bools:
    if not undated.any():
        return undated
    totals = np.zeros(len(undated), bool)
    for column in (*log.table.columns.values(), *log.table.spare):
        totals[undated] |= _says_total(column.keep(undated))
    if (quantity := log.get("quantity")) and undated[-1] and len(undated) > 2:
        totals[-1] |= _ends_in_its_sum(quantity.keep(~quantity.blank & ~np.append(totals[:-1], False)))
    return totals


def _dated_totals(log: Log, when: Column, dated: Bools) -> Bools:
    """Subtotals and a grand total each hold all the units once more."""
    quantity, marked = log.get("quantity"), np.zeros(len(dated), bool)
    for column in (*log.table.columns.values(), *log.table.spare) if quantity else ():
        if column.header != when.header:
            marked |= dated & _says_total(column)
    if quantity is None or not marked.any():
        return marked
    try:
        parts, totals = (quantity.keep(rows & ~quantity.blank).numbers().sum() for rows in (dated & ~marked, marked))
    except InputError:  # which reading the quantities reports
        return np.zeros(len(dated), bool)
    return marked & bool(parts and np.isclose(totals / parts, _LEVELS_OF_TOTALS).any())


def complete_grouped(log: Log, when: Column) -> None:
    """Fill in the product where a report names each one once, in or above the first of its rows."""
    if (items := log.get("product")) is None or "" not in items.cells:
        return
    if any(test.negated and not test.value for test in log.table.tests_on(items)):
        return
    named = ~items.blank
    is_grouped = named[0] and len(np.unique(value_codes(items)[named])) == named.sum()
    if not is_grouped or (~named).sum() < max(2, named.sum() / 2):
        return
    others = {column.header for column in (*log.table.columns.values(), *log.table.unassigned)} - {items.header}
    log.table = log.table.filled_down(~named, but=others)
    keep = log.selection.how_to_keep(items.header, "", negated=True)
    log.say(f"a row with a blank {items.header!r} belongs to the product above it; to leave such rows out, add {keep}")
    log.leave_out(named & when.blank & (log.get("quantity") or when).blank, "headings", quietly=True)


def complete_continued(log: Log, when: Column, item: str) -> None:
    """Fill in the further lines of an order, where an export states the order's own fields on its first line only.

    A line continues the one above if it has the same order number, or has neither number nor time but names an `item`.
    """
    order, items, undated = log.get("order"), log.get(item), when.blank
    if not any("" in column.cells for column in (*log.table.columns.values(), *log.table.unassigned)):
        return
    continuing = np.zeros(len(undated), bool)
    refused = any(not test.value for test in log.table.tests_on(when))
    if order is not None:
        numbers, times = value_codes(order), value_codes(when)
        continuing[1:] = (numbers[1:] == numbers[:-1]) & ~order.blank[1:] & (undated[1:] | (times[1:] == times[:-1]))
        continuing |= undated & order.blank & (not refused)
    elif items is not None and not refused:
        continuing = undated & ~items.blank
    if items is not None and order is not None and (quantity := log.get("quantity")):
        continuing &= ~(items.blank & quantity.blank)
    elif items is None and order is not None:
        continuing &= ~order.blank  # a quantity alone may be a subtotal
    continuing[0] = False
    if not continuing.any():
        return
    of_lines = ["quantity", "received_quantity", item]
    if not undated[continuing].all():  # on a line with its own order date, an empty receipt means that it is open
        of_lines += ["received", "received_date"]
    own = [header for role, header in log.table.roles.items() if role in of_lines]
    for column in (*log.table.columns.values(), *log.table.unassigned):
        of_the_line = looks_like(column.header) in ("quantity", "product") or not column.blank[continuing].all()
        if of_the_line and column is not when and column is not order:
            own.append(column.header)
    log.table = log.table.filled_down(continuing, but=own)
    if dated := int((continuing & undated).sum()):
        first = when.rows[(continuing & undated).argmax()]
        log.say(f"{rows_of(dated)} without a time, from row {first} on, took that of the row above")


def leave_out_void(log: Log, is_demand: bool = False) -> None:
    """Drop what the columns of statuses call cancelled or returned, and ask about the values that mean nothing here."""
    doubts.doubt_void_rows(log)
    named = log.get("status")
    headers = [named.header] if named else []
    if "status" not in log.table.named:
        headers = [column.header for column in log.table.unassigned if statuses.speaks_of_status(column.header)]
    for header in headers:
        column = next(each for each in (*log.table.columns.values(), *log.table.unassigned) if each.header == header)
        tests = log.table.tests_on(column)
        verdict = statuses.judge(column, is_demand)
        if not named and verdict.has_statuses:
            taken = sum(role.startswith("status") for role in log.table.columns)
            log.assign(f"status_{taken + 1}" if taken else "status", column)
        if not all(test.negated for test in tests):
            continue  # the user has said which values count
        if verdict.unknown and not tests:
            raise _which_count(log, column, verdict.unknown)
        if statuses.marks_rows(header) and len(verdict.void) >= _FEWEST_TO_DOUBT and verdict.void.mean() > 0.5:
            unmarked = "" if verdict.void.all() else str(column.cells[column.codes[verdict.void.argmin()]])
            raise log.error(
                f"the column {header!r} marks most rows. If they are cancelled, keep the others with "
                f"{log.selection.how_to_keep(header, unmarked)}; if not, add "
                f"{log.selection.how_to_name('ignore', header)}"
            )
        values = "filled" if statuses.marks_rows(header) else listed(verdict.void_values)
        keep = log.selection.how_to_name("ignore", header)
        log.leave_out(verdict.void, statuses.CANCELLED, f": {header!r} is {values}; to count them, add {keep}")


def _which_count(log: Log, column: Column, unknown: Sequence[str]) -> InputError:
    return log.error(
        f"which rows count? The column {column.header!r} has {listed(unknown)}. Leave out each value that should "
        f"not, as in {log.selection.how_to_keep(column.header, unknown[-1], negated=True)}; if all should, add "
        f"{log.selection.how_to_keep(column.header, 'cancelled', negated=True)}"
    )


def _says_total(column: Column) -> Bools:
    texts = [cell for cell in column.cells if isinstance(cell, str)]
    joined = "".join(texts).casefold()  # one search spares the pattern a million dates
    totals = set(filter(_TOTAL.fullmatch, texts)) if any(word in joined for word in _TOTAL_WORDS) else ()
    return column.holds(*totals)


def _ends_in_its_sum(column: Column) -> bool:
    try:
        values = column.numbers()
    except InputError:
        return False
    return len(values) > 2 and bool(np.isclose(values[:-1].sum(), values[-1]))
