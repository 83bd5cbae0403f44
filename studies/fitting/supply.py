"""What production logs and purchase logs share. Either may be given as the other; its columns tell which it is."""

import numpy as np

from atolab.arrays import Floats
from atolab.files.columns import Column
from atolab.files.log_times import Times
from atolab.files.text import PathLike
from atolab.files.units import DAY
from atolab.model import MAX_COMPONENTS
from studies.fitting import roles, rows
from studies.fitting.logs import Log, LogOptions, log_layout
from studies.fitting.names import Labelled, Names, choose_names, labelled, leave_out_others

DURATION_ROLES = {"duration": None, **{f"{unit}s": unit for unit in ("second", "minute", "hour", "day", "week")}}
"""With the unit that each gives to a column whose header names none. In a log of purchases, they give lead times."""

_PRODUCTION_ROLES = ("start", "start_date", "end", "end_date", "date", *DURATION_ROLES)
_PURCHASE_ROLES = ("ordered", "ordered_date", "received", "received_date", "promised", "received_quantity", "lead_time")
_KINDS = {
    "production": ("component and duration, or component, start and end", ("production", "production_log")),
    "purchases": ("component, ordered and received", ("purchases", "purchase_orders", "purchase_log", "receipts")),
}


def open_supply(path: PathLike, kind: str, options: LogOptions) -> Log:
    """A log of "production" or "purchases"."""
    names = (
        "component",
        "quantity",
        "order",
        "status",
        *_PURCHASE_ROLES,
        *(_PRODUCTION_ROLES if kind == "production" else filter(DURATION_ROLES.get, DURATION_ROLES)),
    )
    times = [roles.START, roles.END, roles.DURATION, roles.ORDERED, roles.RECEIVED]
    others = [
        roles.COMPONENT,
        roles.DESCRIPTION,
        roles.ORDER,
        roles.WORK_ORDER,
        roles.OPERATION,
        roles.MACHINE,
        roles.MADE,
        roles.PROMISED,
        roles.SUPPLIER,
    ]
    expected, sheets = _KINDS[kind]
    layout = log_layout(f"{expected}, or others that --column ROLE=HEADER names", sheets, names, times, others)
    return Log(path, layout, options)


def holds_purchases(log: Log) -> bool:
    """Whether a log has dates of orders and receipts, and nothing on the work itself."""
    if any(map(log.get, _PURCHASE_ROLES)):
        return True
    if any(map(log.get, _PRODUCTION_ROLES)) or any(map(log.suited, (roles.START, roles.END, roles.DURATION))):
        return False
    return bool(log.suited(roles.ORDERED) and (log.suited(roles.RECEIVED) or log.suited(roles.PROMISED)))


def duration_column(log: Log) -> tuple[Column, str | None] | None:
    """The column of durations or lead times, and the unit that its role gives it."""
    units = {**DURATION_ROLES, "lead_time": None}
    return next(((log.table.columns[role], unit) for role, unit in units.items() if log.get(role)), None)


def keep_own_rows(log: Log, known: Names) -> None:
    """Find the column of components, and drop the rows that are not selected, are void, or are for other parts."""
    if not log.get("component"):
        choose_names(log, roles.COMPONENT, known)
    log.select()
    rows.leave_out_void(log)
    if known.names and log.get("component"):
        leave_out_others(log, "component", known)


def components_of(log: Log, known: Names) -> Labelled:
    """Each row's component. The column is optional if there is only one."""
    if not log.get("component"):
        if len(known.names) > 1 or not (known.names or "component" in log.table.named):
            raise log.missing(roles.COMPONENT)
        return Labelled(np.zeros(len(log.table.rows), np.int64), known.names or ["component"])
    found = labelled(log, "component", known if known.names else None)
    if len(found.names) > MAX_COMPONENTS:
        raise log.error(f"has over {MAX_COMPONENTS:,} components; give a system with those that matter, or select rows")
    return found


def interval(log: Log, start: Times, end: Times) -> tuple[Floats, Floats]:
    """Each start from the first, and the time to its end, in the system's unit. Closed time does not count."""
    by_date = start.dates_only or end.dates_only
    if start.local is not None and end.local is not None and start.dates_only != end.dates_only:
        start, end = (Times(days, end.scale, days) for days in (start.local // DAY * DAY, end.local // DAY * DAY))
    if (start.scale, start.zoned, start.local is None) != (end.scale, end.zoned, end.local is None):
        raise log.error("start and end must be alike: numbers in one unit, or dates with or without zones")
    first, last = (log.reader.worked(times, by_date).values for times in (start, end))
    lengths = np.where(end.values < start.values, end.values - start.values, last - first)
    return (first - first.min()) * end.scale, lengths * end.scale
