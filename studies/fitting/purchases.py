"""Purchase logs: how long each order took to arrive, or has been open so far.

A *line* is what was ordered of one component at one time. Each line weighs the same, and its receipts share that weight
by their units. What is still open when the log ends is *censored*: its lead time is at least its age.
"""

import re
from dataclasses import dataclass, replace

import numpy as np

from atolab import InputError
from atolab.arrays import Bools, Floats, Ints
from atolab.files.columns import Column, text_of
from atolab.files.log_times import Times, content_of, holds_elapsed, stated_unit
from atolab.files.units import LONGEST_LEAD_TIME, SECONDS
from studies.fitting import roles, rows, statuses
from studies.fitting.logs import Log, holds_dates, same_numbers, splits, value_codes
from studies.fitting.names import Names, choose_names
from studies.fitting.supply import components_of, duration_column, interval, keep_own_rows

_SHORT_DELIVERY = 0.05  # of a line; a smaller remainder is not waited for
_DATE = re.compile(  # which "open", 0000-00-00, 1900-01-01, 31.12.9999 and 2099-12-31 are not
    r"(?!1900-01-01|9999|2[09]99-|(\w+[./-]\w+[./-]|3112|1231)(9999|2[09]99)).*[1-9]"
)


@dataclass(frozen=True, eq=False)
class PurchaseLog:
    """Shares of lines: `times` in the system's unit until they `arrived`, or else until the log ends, and their
    `weights`, which add up to 1 for each line. `components` are positions in `component_names`."""

    times: Floats
    arrived: Bools
    weights: Floats
    components: Ints
    component_names: tuple[str, ...]


def purchase_log(log: Log, known: Names) -> PurchaseLog:
    """A log of purchase orders for the `known` components, or for whichever it holds."""
    _choose_columns(log, known)
    dated = duration_column(log) is None
    if dated:
        rows.leave_out_totals(log, _column(log, "ordered"))
        rows.complete_continued(log, _column(log, "ordered"), "component")
    end = _end_of(log) if dated else None
    keep_own_rows(log, known)
    for role in ("quantity", "received_quantity"):
        if column := log.get(role):
            log.leave_out(_amounts(log, column) < 0, statuses.CANCELLED, f": {column.header!r} is negative")
    for _, column in log.suited(roles.SUPPLIER):
        if splits(column, log.get("component")):
            one = log.selection.how_to_keep(column.header, next(filter(None, column.labels())))
            log.say(f"some parts have several values of {column.header!r}, which are pooled; to keep one, add {one}")
    if not dated:
        return _from_lead_times(log, known)
    if status := log.get("status"):
        log.leave_out(statuses.finished(status) & ~_arrived(log), "closed without a receipt")
    positions, names = components_of(log, known)
    arrived, ordered = _arrived(log), log.moments("ordered", "ordered_date")
    if not arrived.any():
        raise log.error("no order has been received, so the log tells no lead time")
    received = log.moments("received", "received_date", arrived)
    lead_times = np.zeros(len(arrived))
    lead_times[arrived] = interval(log, ordered.take(arrived), received)[1]
    if (lead_times < 0).any():
        raise _impossible(log, lead_times < 0, "received before it is ordered")
    if received.local is not None and (late := _is_too_long(log, lead_times)).any():
        raise _impossible(log, late, "received many years after it is ordered")
    _compare_with_promises(log, arrived, ordered, lead_times)
    latest = max([each for each in (end, ordered, received) if each], key=lambda times: times.values.max())
    now = latest.take(np.full(len(arrived), latest.values.argmax()))
    ages = np.maximum(interval(log, ordered, now._replace(zoned=ordered.zoned))[1], 0)
    shares, first, remainders = _shares(log, positions, ordered, arrived)
    waiting = first[remainders > 0]
    return PurchaseLog(
        np.append(lead_times[arrived], ages[waiting]),
        np.arange(arrived.sum() + len(waiting)) < arrived.sum(),
        np.append(shares[arrived], remainders[remainders > 0]),
        np.append(positions[arrived], positions[waiting]),
        tuple(names),
    )


def _column(log: Log, role: str) -> Column:
    return log.get(f"{role}_date") or log.table.column(role)


def _choose_columns(log: Log, known: Names) -> None:
    name = log.selection.how_to_name
    choose_names(log, roles.COMPONENT, known)
    log.choose(roles.DELIVERED, same_numbers)
    log.choose(roles.BOUGHT, same_numbers)
    if duration_column(log):
        return
    for role in (roles.RECEIVED, roles.ORDERED):
        log.choose_moment(role, f"{role.name}_date")
    lacking = [
        role for role in (roles.ORDERED, roles.RECEIVED) if not (log.get(role.name) or log.get(f"{role.name}_date"))
    ]
    if lacking and log.choose(roles.LEAD_TIME, same_numbers):
        log.release("ordered", "ordered_date", "received", "received_date")
        return
    promised = log.choose_first(roles.PROMISED)
    if lacking == [roles.RECEIVED] and promised:
        raise log.error(
            f"{promised.header!r} says when orders were due, but no column says when they came. Name that one with "
            f"{name('received', 'HEADER')}; or, to take every promise as kept, add {name('received', promised.header)}"
        )
    if lacking:
        raise log.missing(lacking[0])
    log.choose_first(roles.ORDER)
    for _, column in log.suited(roles.LEAD_TIME)[:1]:
        log.say(f"lead times go by the dates; to go by {column.header!r}, add {name('lead_time', column.header)}")


def _is_too_long(log: Log, lead_times: Floats) -> Bools:
    return lead_times * SECONDS.get(log.reader.unit or "", 0) > LONGEST_LEAD_TIME


def _amounts(log: Log, column: Column) -> Floats:
    """0 for an empty cell."""
    amounts, filled = np.zeros(len(column.codes)), ~column.blank
    if filled.any():
        amounts[filled] = log.quantities(column.keep(filled))
    return amounts


def _dated(column: Column) -> Bools:
    """By row, whether the cell is neither empty nor one of the things that exports write for no date."""
    if content_of(column) == "number" and "0" in column.cells and not holds_dates(column):
        return ~column.blank
    return np.array([bool(_DATE.match(str(cell)[:10])) for cell in column.cells])[column.codes]


def _arrived(log: Log) -> Bools:
    """A date is only the one expected if no units came, or if it is that of delivery for an order still open."""
    column, units = _column(log, "received"), log.get("received_quantity")
    if units is not None:
        return _dated(column) & ((_amounts(log, units) > 0) | (units.blank & (log.get("quantity") is None)))
    if "received" not in log.table.named and roles.RECEIVED.rank(column.header) == roles.DOUBTFUL:
        for status in (*log.table.columns.values(), *log.table.unassigned):
            if statuses.speaks_of_status(status.header) and (closed := statuses.finished(status)).any():
                return _dated(column) & closed
    return _dated(column)


def _end_of(log: Log) -> Times | None:
    """The latest order or receipt in the whole log, whichever part it is for."""
    try:
        chosen = {"ordered": _dated(_column(log, "ordered")), "received": _arrived(log)}
        found = [log.moments(role, f"{role}_date", rows) for role, rows in chosen.items() if rows.any()]
    except InputError:  # a row that will be left out need not be readable
        return None
    return max(found, key=lambda times: times.values.max(), default=None)


def _impossible(log: Log, wrong: Bools, what: str) -> InputError:
    """The advice goes by the column whose value in the first `wrong` row the fewest sound rows share."""
    row = int(wrong.argmax())
    keys = filter(None, (log.get("order"), _column(log, "received"), _column(log, "ordered")))
    key = min(keys, key=lambda column: int((column.codes[~wrong] == column.codes[row]).sum()))
    advice = log.selection.how_to_keep(key.header, text_of(key.cells[key.codes[row]]), negated=True)
    return InputError(f"{log.table.source}, row {log.table.rows[row]}: {what}; to leave it out, add {advice}")


def _compare_with_promises(log: Log, arrived: Bools, ordered: Times, lead_times: Floats) -> None:
    column = log.get("promised")
    if column is None or not (both := arrived & _dated(column)).any():
        return
    try:
        promised = interval(log, ordered.take(both), log.reader.moments(column.keep(both)))[1]
    except InputError:  # they are only compared
        log.release("promised")
        return
    log.say(
        f"lead times go by {_column(log, 'received').header!r}, not by {column.header!r}: receipts took "
        f"{lead_times[both].mean():.3g} on average, where {promised.mean():.3g} was promised, and "
        f"{(lead_times[both] > promised + (log.reader.length('day') or 0) / 2).mean():.0%} came late"
    )


def _shares(log: Log, components: Ints, ordered: Times, arrived: Bools) -> tuple[Floats, Ints, Floats]:
    """Each row's share of its line; and by line, its first row and the share that is still to come."""
    order, asked, came = log.get("order"), log.get("quantity"), log.get("received_quantity")
    lines = np.arange(len(arrived))
    if order or came:
        keys = [components, np.unique(ordered.values, return_inverse=True)[1], *([value_codes(order)] if order else [])]
        lines = np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()
    first = np.unique(lines, return_index=True)[1]
    units = np.ones(len(lines)) if not (column := came or asked) else _amounts(log, column)
    units = np.where(units > 0, units, np.median(units[units > 0]) if units.any() else 1.0)
    delivered, waiting = np.bincount(lines, units * arrived), np.bincount(lines, units * ~arrived)
    if asked and came:
        # The units ordered stand on each receipt of a line, or on its first, or are split among its rows.
        wanted = _amounts(log, asked)
        repeated = np.bincount(lines, wanted != wanted[first][lines]) == 0
        total = np.where(repeated, wanted[first], np.bincount(lines, wanted))
        unmet = np.where(total - delivered > _SHORT_DELIVERY * total, total - delivered, 0)
        waiting = np.where(
            (unmet == 0) & (waiting > 0), np.maximum(np.bincount(lines, wanted * ~arrived), delivered == 0), unmet
        )
        if status := log.get("status"):
            waiting[np.bincount(lines, ~statuses.finished(status)) == 0] = 0
    if split := int(((np.bincount(lines, arrived) > 1) | ((delivered > 0) & (waiting > 0))).sum()):
        log.say(f"{split:,} of {len(first):,} order lines came in parts; each part counts by its share of the units")
    whole = delivered + waiting
    return units / whole[lines], first, waiting / whole


def _from_lead_times(log: Log, known: Names) -> PurchaseLog:
    """Lead times that the log states are in calendar time, unless their header speaks of working time."""
    stated, reader = duration_column(log), log.reader
    assert stated is not None
    column, unit = stated[0].keep(~stated[0].blank), stated[1]
    log.leave_out(stated[0].blank, "without a lead time")
    if reader.hours and reader.unit and "work" not in column.header.casefold():
        calendar = replace(reader, hours=None, working=False)
        times = calendar.durations(column, unit) / reader.hours.calendar_length(reader.unit)
        log.say(f"{column.header!r} is taken as calendar time, and converted to {reader.unit_name}s")
    else:
        times = reader.durations(column, unit)
    if (times < 0).any():
        raise column.error(column.codes[(times < 0).argmax()], "a lead time cannot be negative")
    if reader.unit and not (unit or stated_unit(column) or holds_elapsed(column)):
        taken, name = f"{column.header!r} names no unit, so it is taken in {reader.unit}s", log.selection.how_to_name
        if _is_too_long(log, times).any():
            raise log.error(
                f"{taken}, but then reaches {column.numbers().max():,.0f}; name its unit, as in "
                f"{name('seconds', column.header)}"
            )
        other = name("weeks" if reader.unit == "day" else "days", column.header)
        log.say(f"{taken}; for another unit, add a flag such as {other}")
    positions, names = components_of(log, known)
    everything = np.ones(len(times))
    return PurchaseLog(times, everything > 0, everything, positions, tuple(names))
