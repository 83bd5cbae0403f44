"""Columns of a log that play no role, but could change an estimate. Each is asked about, or gets a note of its own."""

import re
from collections.abc import Sequence

import numpy as np

from atolab.checks import listed
from atolab.files.columns import Cell, is_number, text_of
from atolab.files.headers import looks_like, words_of
from studies.fitting import statuses
from studies.fitting.logs import Log

_NO_QUANTITY = re.compile(
    r"(id|no|nr|num|number|code|#|line)$|price|cost|year|quarter|month|week|day|hour|time|min|zip|post|phone|priority"
    r"|store|site|plant|shift|machine|customer|index|row|discount|tax|\bage\b|scrap|reject"
)
_FURTHER_UNITS = re.compile(r"cancel|return|refund|reject|scrap|defect|lost|unmet|missed|backorder")
_UNITS_THEMSELVES = re.compile(r"lost sales|unmet( demand)?|scrap(ped)?|rejects|defects|returns|backorders")
_NET = re.compile(r"\b(good|net|yield|ok)\b")
_PACK = re.compile(r"(units|pcs|pieces|qty|quantity) per (case|box|pack|carton|pallet)|(case|pack) (size|pack)")


def doubt_single_units(log: Log, firmly: bool) -> None:
    """In a log without a quantity, ask about the columns that may hold one: `firmly` with an error, else in a note."""
    if log.get("quantity") or "quantity" in log.table.named:
        return
    if headers := [h for h in log.table.ignored if not _NO_QUANTITY.search(words_of(h)) and _are_units(log, h)]:
        name = log.selection.how_to_name
        which = f"{'one of ' * (len(headers) > 1)}{listed(headers)}"
        question = f"If {which} gives the units in a row, add {name('quantity', headers[0])}"
        if len(headers) > 1:
            question += " (of a column for each product, only that one then counts)"
        if firmly:
            raise log.error(f"no column is known as a quantity. {question}; if each is one, {name('quantity')}")
        log.say(f"each row counts as one unit. {question}")


def doubt_further_units(log: Log) -> None:
    """Note the units that are cancelled, lost or scrapped, and those in a pack, beside the quantity that counts."""
    if (quantity := log.get("quantity")) is None:
        return
    for header in log.table.ignored:
        words = words_of(header)
        further = _UNITS_THEMSELVES.fullmatch(words) or (
            looks_like(header) == "quantity" and _FURTHER_UNITS.search(words)
        )
        if further and not _NET.search(words_of(quantity.header)) and _has_amounts(log, header):
            log.say(f"the units are those of {quantity.header!r} alone; {header!r} is neither added nor taken off")
        elif _PACK.search(words) and _are_units(log, header):
            log.say(f"{quantity.header!r} is taken as single units, and is not multiplied by {header!r}")


def doubt_setups(log: Log, duration: str) -> None:
    """Note the set-up times that stand beside a column of durations."""
    for header in log.table.ignored:
        if re.search("set ?up|change ?over", words_of(header)) and _has_amounts(log, header):
            log.say(f"{header!r} is not added to {duration!r}; if set-ups come on top of it, the true rate is lower")


def doubt_void_rows(log: Log) -> None:
    """Stop at rows that are called cancelled under a header that is not known for a status."""
    cells = {header: _cells(log, header) for header in log.table.ignored}
    for column in log.table.unassigned:
        if all(test.negated for test in log.table.tests_on(column)):  # else the user has said which values count
            cells[column.header] = column.cells
    for header, own in cells.items():
        if looks_like(header) == "status" or statuses.speaks_of_status(header):
            continue
        texts = (cell.strip() for cell in own if isinstance(cell, str))
        marks = list(dict.fromkeys(text for text in texts if text.lower() in statuses.PLAINLY_VOID))
        if {mark.lower() for mark in marks} - {"budget"}:  # which alone is more likely a range or a kind of customer
            leave_out = " ".join(log.selection.how_to_keep(header, mark, negated=True) for mark in marks)
            raise log.error(
                f"the column {header!r} has {listed(marks)}. To leave out such rows, add {leave_out}; to count them, "
                f"{log.selection.how_to_name('ignore', header)}"
            )


def could_be_units(cells: Sequence[Cell]) -> bool:
    """Whether these are whole numbers that are not all 1, nor a numbering."""
    texts = [text for cell in cells if (text := text_of(cell).strip())]
    if not texts or not all(re.fullmatch(r"-?[0-9]{1,5}([.,]0+)?", text) for text in texts):
        return False
    values = np.array([int(re.split("[.,]", text)[0]) for text in texts])
    return bool(np.abs(values).max() > 1 and not (len(values) > 2 and (np.diff(values) == 1).all()))


def _cells(log: Log, header: str) -> Sequence[Cell]:
    """The first ones under an ignored header, as most such columns are not read."""
    return log.table.glimpses.get(header, ())


def _are_units(log: Log, header: str) -> bool:
    return could_be_units(_cells(log, header))


def _has_amounts(log: Log, header: str) -> bool:
    texts = (text_of(cell) for cell in _cells(log, header))
    return any(re.search("[1-9]", text) and (is_number(text) or ":" in text) for text in texts)
