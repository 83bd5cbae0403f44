"""Production logs: how long each unit or lot took."""

import re
from dataclasses import dataclass, replace

import numpy as np

from atolab import InputError, checks
from atolab.arrays import Bools, Floats, Ints
from atolab.files.columns import Column
from atolab.files.drafts import LEAD_TIME, is_lead_time
from atolab.files.headers import words_of
from atolab.files.log_times import Times, content_of, could_be_clock, holds_elapsed, stated_unit
from atolab.files.tables import listed_headers
from atolab.files.units import DAY, SECONDS
from studies.fitting import doubts, roles, rows, statuses
from studies.fitting.logs import Log, holds_dates, joint_codes, same_groups, same_numbers, splits, value_codes
from studies.fitting.names import Names
from studies.fitting.opening import apparent_opening, stalled_overnight
from studies.fitting.supply import DURATION_ROLES, components_of, duration_column, interval, keep_own_rows

_PER_UNIT = re.compile(r"cycle|per (unit|piece)")
_LONGEST_SHIFT = 16 * 3600  # an end that is before its start by the clock, and no further from it, is on the next day
_AGREEMENT = 1.1  # the factor by which rounding may set two accounts of a time apart
_NET_SHARE = 0.5  # of the time from start to end; less is more than breaks explain


@dataclass(frozen=True, eq=False)
class ProductionLog:
    """Work done: `durations` in the system's unit, and `components` as positions in `component_names`.

    `starts` is `None` for a log that gives durations alone, and `units` for one with a row per unit.
    """

    durations: Floats
    components: Ints
    component_names: tuple[str, ...]
    starts: Floats | None
    units: Floats | None = None


def production_log(log: Log, known: Names) -> ProductionLog:
    """A production log for the `known` components, or for whichever it holds."""
    _choose_columns(log)
    keep_own_rows(log, known)
    if (status := log.get("status")) and statuses.finished(status).any():
        log.leave_out(statuses.under_way(status), "unfinished", f", by {status.header!r}")
    doubts.doubt_single_units(log, firmly=False)
    doubts.doubt_further_units(log)
    _note_shared_machines(log)
    # Rows for the steps of a routing would count each unit once for every step.
    log.require_one_value(roles.OPERATION, "component", "If each unit passes them all, keep the slowest", "if only one")
    _refuse_steps(log)
    if (quantity := log.get("quantity")) is not None:
        log.leave_out(log.quantities(quantity) < 0, statuses.CANCELLED, f": {quantity.header!r} is negative")
    stated, starts = duration_column(log), None
    if stated is None:
        durations, starts = _from_start_to_end(log)
    else:
        durations = _stated_durations(log, *stated)
        doubts.doubt_setups(log, stated[0].header)
    last = stated[0] if stated else log.get("end") or log.table.column("end_date")
    if (wrong := (durations < 0) | (durations > checks.LARGEST)).any():
        i = wrong.argmax()
        raise InputError(
            f"{log.table.source}, row {log.table.rows[i]}, column {last.header!r}: gives a duration of {durations[i]:g}"
        )
    positions, names = components_of(log, known)
    units = _units(log)
    if (quantity := log.get("quantity")) and (units != quantity.numbers()).any():
        log.say(f"{quantity.header!r} stands in each row of an order, and counts once for it")
    lots = units if (units != 1).any() else None
    return ProductionLog(durations, positions, tuple(names), starts, lots)


def _note_shared_machines(log: Log) -> None:
    for _, column in log.suited(roles.MACHINE):
        if (component := log.get("component")) and splits(component.keep(~column.blank), column.keep(~column.blank)):
            log.say(
                f"some components share a {column.header!r}, but the model gives each a facility to itself, so their "
                "capacity and fill rates will be overstated"
            )
            return


def _lots(log: Log) -> Column | None:
    """By row, a cell that the rows of one work order for one component share. `None` if each has a single row."""
    order = log.get("order") or next((column for _, column in log.suited(roles.WORK_ORDER)), None)
    if order is None or "" in order.cells:
        return None
    lots = joint_codes(*map(value_codes, filter(None, (order, log.get("component")))))
    return (
        None if np.bincount(lots).max() == 1 else replace(order, cells=np.arange(lots.max() + 1.0).tolist(), codes=lots)
    )


def _refuse_steps(log: Log) -> None:
    """Where no column names the operations, they show as the machines that one order passes."""
    if any(log.table.tests_on(column) for _, column in log.suited(roles.OPERATION)):
        return
    for _, column in log.suited(roles.MACHINE):
        if (lots := _lots(log)) and splits(column, lots):
            raise log.error(
                f"an order has rows for several values of {column.header!r}. If each unit passes them all, keep the "
                f"slowest, as in {log.selection.how_to_keep(column.header, next(filter(None, column.labels())))}; if "
                f"only one, add {log.selection.how_to_name('ignore', column.header)}"
            )


def _units(log: Log) -> Floats:
    """Those of a whole order, which stand in each of its rows, are shared among these."""
    if (quantity := log.get("quantity")) is None:
        return np.ones(len(log.table.rows))
    if roles.MADE.rank(quantity.header) == roles.DOUBTFUL and (lots := _lots(log)) and not splits(quantity, lots):
        return quantity.numbers() / np.bincount(lots.codes)[lots.codes]
    return quantity.numbers()


def _has_ends(log: Log) -> bool:
    return all(log.get(end) or log.get(f"{end}_date") for end in ("start", "end"))


def _choose_columns(log: Log) -> None:
    log.choose_quantity(roles.MADE)
    for role in (roles.START, roles.END):
        if log.get(role.name) or role.name not in log.table.named:
            log.choose_moment(role, f"{role.name}_date")
    if duration_column(log) is None:
        actual = [pair for pair in log.suited(roles.DURATION) if pair[0] < roles.DOUBTFUL or not _has_ends(log)]
        log.choose(roles.DURATION, same_numbers, actual)
    if not _has_ends(log):
        log.release("start", "start_date", "end", "end_date")
        if duration_column(log) is None:
            raise _no_durations(log)
    elif not log.get("start_date") and all(map(could_be_clock, filter(None, map(log.get, ("start", "end"))))):
        log.choose(roles.WORK_DATE, same_groups, [pair for pair in log.suited(roles.WORK_DATE) if holds_dates(pair[1])])
    when = next(filter(None, map(log.get, ("start_date", "start", *DURATION_ROLES))))
    rows.leave_out_totals(log, when)


def _no_durations(log: Log) -> InputError:
    ignored = log.table.ignored
    reason = (
        f", as output alone does not show capacity; name them with {log.selection.how_to_name('ROLE', 'HEADER')}. "
        f"The columns are {listed_headers(ignored)}"
    )
    if lead := next(filter(is_lead_time, ignored), None):
        reason = f"; the column {lead!r} cannot stand in, as {LEAD_TIME}, which a log of purchases gives (--purchases)"
    if odd := next((header for header in ignored if header.lower().startswith("duration")), None):
        reason = (
            f"; the unit in {odd!r} is none of {', '.join(SECONDS)}; if it is the system's own, add "
            f"{log.selection.how_to_name('duration', odd)}"
        )
    return log.error(f"a production log needs a column 'duration', or 'start' and 'end'{reason}")


def _ends(log: Log, chosen: Bools | None = None) -> tuple[Times, Times]:
    """Each row's start and end. A time of day without a date of its own has that of the start, or the day after."""
    start_date = "start_date" if log.get("start_date") else "date"
    start, end = log.moments("start", start_date, chosen), log.get("end")
    if end is None or log.get("end_date") or not log.get(start_date) or content_of(end) == "date":
        return start, log.moments("end", "end_date", chosen)
    finish = log.moments("end", start_date, chosen)
    next_day = (finish.values < start.values) & (finish.values + DAY - start.values <= _LONGEST_SHIFT)
    return start, finish.moved(np.where(next_day, DAY, 0.0))


def _unfinished(log: Log) -> Bools:
    return np.any([column.blank for role, column in log.table.columns.items() if role.startswith("end")], axis=0)


def _from_start_to_end(log: Log) -> tuple[Floats, Floats]:
    """The durations and the starts."""
    log.leave_out(_unfinished(log), "unfinished", ": they have no end")
    start, end = _ends(log)
    if start.dates_only and end.dates_only:
        log.say("start and end are dates alone, so work within one date counts as taking no time, and rates are rough")
    elif start.local is not None and end.local is not None:
        within = _within_hours(log, start.local, end.local)
        start, end = start.take(within), end.take(within)
    starts, durations = interval(log, start, end)
    return durations, starts


def _within_hours(log: Log, starts: Floats, ends: Floats) -> Bools:
    """Keep the rows that the working clock can time. Without working hours, warn if the log plainly has some."""
    if hours := log.reader.hours:
        within = hours.is_open(starts) & hours.is_open(ends)
        if within.mean() < 0.5:
            raise log.error(f"most rows start or end outside the working hours {hours.text!r}; widen them")
        log.leave_out(~within, "begun or ended outside the working hours")
        return within
    if opening := apparent_opening(np.append(starts, ends - 1)) or stalled_overnight(starts, ends):
        harm = "so the rate is per time around the clock, and a unit that is left overnight seems slow"
        log.say(opening.warning("work starts or ends", harm))
    return np.ones(len(starts), bool)


def _stated_durations(log: Log, column: Column, unit: str | None) -> Floats:
    """The time that each row's units took together, by a column of durations. Any start and end must bear it out."""
    log.require_filled(column)
    has_unit = bool(unit or stated_unit(column) or holds_elapsed(column))
    durations, units = log.reader.durations(column, unit), _units(log)
    if _PER_UNIT.search(words_of(column.header)) and (units != 1).any():
        log.say(f"{column.header!r} is taken as the time for each unit of a lot")
        durations = durations * units
    elif (units != 1).any() and not _has_ends(log):
        log.say(
            f"{column.header!r} is taken as the time for a whole lot; if it is for each unit, add "
            f"{log.selection.how_to_name('quantity')}"
        )
    if _has_ends(log) and (spans := _spans(log)) is not None and (both := (spans > 0) & (durations > 0)).any():
        return _reconciled(log, column, durations, durations[both] / spans[both], units[both], has_unit)
    if not has_unit and log.reader.unit and SECONDS[log.reader.unit] >= DAY:
        log.say(
            f"{column.header!r} names no unit, so it is taken in {log.reader.unit_name}s; if it is in minutes, add "
            f"{log.selection.how_to_name('minutes', column.header)}, and likewise for seconds and hours"
        )
    return durations


def _spans(log: Log) -> Floats | None:
    """By row, the time from start to end, or 0. `None` if they cannot be read, or are dates alone."""
    whole = ~np.any(
        [column.blank for role, column in log.table.columns.items() if role.startswith(("start", "end"))], 0
    )
    spans = np.zeros(len(whole))
    try:
        start, end = _ends(log, whole) if whole.any() else (None, None)
        if start is None or end is None or (start.dates_only and end.dates_only):
            return None
        spans[whole] = interval(log, start, end)[1]
    except InputError:
        return None
    return spans


def _reconciled(log: Log, column: Column, durations: Floats, ratios: Floats, units: Floats, has_unit: bool) -> Floats:
    """The durations as start and end explain them. `ratios` has the one over the other, for rows of so many `units`."""

    def agree(factor: Floats | float) -> bool:
        return bool(1 / _AGREEMENT <= np.median(ratios * factor) <= _AGREEMENT)

    typical = float(np.median(ratios))
    if not agree(1.0):
        for unit in () if has_unit else ("second", "minute", "hour", "day"):
            if (length := log.reader.length(unit)) and agree(length):
                log.say(f"{column.header!r} names no unit; it is taken in {unit}s, as start and end show")
                return durations * length
        if agree(units):
            log.say(f"{column.header!r} is taken as the time for each unit of a lot, as start and end show")
            return durations * _units(log)
        if typical > 1 or (typical < _NET_SHARE and not has_unit):
            name = log.selection.how_to_name
            taken = "" if has_unit else f", in {log.reader.unit_name or 'unit'}s,"
            its_unit = "" if has_unit else f" and its unit, as in {name('minutes', column.header)}"
            raise log.error(
                f"{column.header!r}{taken} is typically {typical:.3g} times the time from start to end. To go by "
                f"those, use {name('duration')}; to go by it, {name('start')}{its_unit}"
            )
    share = "" if agree(1.0) else f"; it is typically {typical:.0%} of the time between them"
    log.say(f"the column {column.header!r} was used, rather than start and end{share}")
    return durations
