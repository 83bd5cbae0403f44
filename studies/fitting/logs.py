"""Order logs and production logs, from CSV files or workbooks."""

import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from atolab import InputError, System, checks
from atolab.arrays import Floats, Ints
from atolab.files.dates import DAY
from atolab.files.drafts import LEAD_TIME, is_lead_time
from atolab.files.log_times import TimeReader
from atolab.files.messages import note
from atolab.files.tables import Layout, Table, keys_from, read_table
from atolab.files.text import PathLike
from atolab.files.units import SECONDS, unit_named
from atolab.model import MAX_CLASSES, MAX_COMPONENTS, MAX_LOG_ROWS, MAX_ORDER_SIZE, checked_name

if TYPE_CHECKING:
    import pandas as pd

_QUANTITY: dict[str, tuple[str, ...]] = {
    "quantity": ("qty", "units", "order_quantity", "order_qty", "batch_size", "lot_size")
}
_ORDER_COLUMNS = {
    "time": (
        "timestamp",
        "datetime",
        "order_time",
        "order_timestamp",
        "arrival_time",
        "arrival",
        "ordered_at",
        "created_at",
    ),
    "date": ("order_date", "arrival_date"),
    "class": ("customer_class", "class_name", "order_class"),
}
_PRODUCTION_COLUMNS = {
    "component": ("component_name", "part", "part_name"),
    "duration": ("production_time", "processing_time"),
    "start": ("start_time", "start_date", "started", "started_at", "start_timestamp"),
    "end": (
        "end_time",
        "end_date",
        "ended",
        "ended_at",
        "end_timestamp",
        "finish",
        "finish_time",
        "finished",
        "finished_at",
    ),
}
_ORDERS = Layout(keys_from(_ORDER_COLUMNS | _QUANTITY), "time and class", MAX_LOG_ROWS, ("orders", "order_log"))
_PRODUCTION = Layout(
    keys_from(_PRODUCTION_COLUMNS | _QUANTITY),
    "component and duration, or component, start and end",
    MAX_LOG_ROWS,
    ("production", "production_log"),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class OrderLog:
    """Orders in time order: `times` from 0 in the system's unit, and `classes` as positions in `class_names`.

    `days` is each order's time in days on the wall clock, where the log or the unit tells. `dates_only` says that the
    log had no times of day. `sizes` are the units of product in each order, if they were asked for and are in the log.
    """

    times: Floats
    classes: Ints
    class_names: tuple[str, ...]
    days: Floats | None = field(repr=False)
    dates_only: bool
    sizes: Ints | None = None

    def to_frame(self) -> "pd.DataFrame":
        """A row per order: `time`, `class`, and `quantity` if there are `sizes`."""
        import pandas as pd

        frame = pd.DataFrame({"time": self.times, "class": pd.Categorical.from_codes(self.classes, self.class_names)})
        return frame if self.sizes is None else frame.assign(quantity=self.sizes)


@dataclass(frozen=True, eq=False)
class ProductionLog:
    """Units made: `durations` in the system's unit, and `components` as positions in `component_names`.

    `starts` is `None` for a log that gives durations alone.
    """

    durations: Floats
    components: Ints
    component_names: tuple[str, ...]
    starts: Floats | None


def read_orders(
    path: PathLike,
    system: System | None = None,
    *,
    with_sizes: bool = False,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> OrderLog:
    """Read a table with a row per order and the columns `time` and `class`, in any order of rows.

    Classes are numbered as in `system`, or else as they first appear. Dates are converted to the system's time unit;
    `time_unit` states it if the system does not. `date_order` ("dmy", "mdy" or "ymd") settles dates like 03/04/2026.
    A column `quantity` must be 1 throughout, unless it is read `with_sizes`, which `replay` must then be given too.
    """
    if system is not None and not isinstance(system, System):
        raise InputError(f"system must be a System, not {checks.shown(system)}; load_system reads one from a file")
    reader = TimeReader.from_options(system.time_unit if system else "", time_unit, date_order)
    sized = checks.switch(with_sizes, "with_sizes")
    log = order_log(path, system.class_names if system else None, reader, decimal, encoding, sized)
    if log.dates_only:
        note(f"{path}: the dates have no time of day, so all of a day's orders arrive at once, in the file's order")
    return log


def order_log(
    path: PathLike,
    names: Sequence[str] | None,
    reader: TimeReader,
    decimal: str | None,
    encoding: str | None,
    sized: bool = False,
) -> OrderLog:
    """An order log for the classes called `names`, or for whichever it holds."""
    table = read_table(path, _ORDERS, encoding=encoding, decimal=decimal)
    if not sized:
        _require_single_units(
            table,
            "only a replay reads the sizes of orders (with_sizes=True in Python). To fit the rate of orders, give "
            "their order_size in the system, and delete the column",
        )
    sizes = _order_sizes(table) if sized else None
    dates = table.columns.get("date")
    found = (
        reader.moments(table.column("time"), dates) if "time" in table.columns or not dates else reader.moments(dates)
    )
    if "class" in table.columns or (names and len(names) > 1):
        classes, names = _positions(table, "class", names, MAX_CLASSES)
    else:
        classes, names = np.zeros(len(table.rows), np.int64), names or ["orders"]
    table.note_ignored()
    order = np.argsort(found.values, kind="stable")
    times = (found.values[order] - found.values[order[0]]) * found.scale
    if found.local is None:
        unit = unit_named(reader.label)
        days, dates_only = times * SECONDS[unit] / DAY if unit else None, False
    else:
        days, dates_only = found.local[order] / DAY, not (found.local % DAY).any()
    return OrderLog(
        times=times,
        classes=classes[order],
        class_names=tuple(names),
        days=days,
        dates_only=dates_only,
        sizes=None if sizes is None else sizes[order],
    )


def _order_sizes(table: Table) -> Ints | None:
    if (column := table.columns.get("quantity")) is None:
        return None
    sizes = column.numbers()
    if (wrong := (sizes % 1 != 0) | (sizes < 1) | (sizes > MAX_ORDER_SIZE)).any():
        raise column.error(
            column.codes[wrong.argmax()],
            f"an order's size must be a whole number from 1 to {MAX_ORDER_SIZE:,}, not {sizes[wrong.argmax()]:g}",
        )
    return sizes.astype(np.int64)


def production_log(
    path: PathLike, names: Sequence[str] | None, reader: TimeReader, decimal: str | None, encoding: str | None
) -> ProductionLog:
    """A production log for the components called `names`, or for whichever it holds."""
    table = read_table(path, _PRODUCTION, encoding=encoding, decimal=decimal)
    _require_single_units(
        table, "units are made one at a time; write a row for each, or delete the column to count rows"
    )
    starts = None
    if "duration" in table.columns:
        last = table.columns["duration"]
        durations = reader.durations(last)
        if {"start", "end"} <= set(table.columns):
            note(f"{table.source}: the column {last.header!r} was used, rather than start and end")
    elif {"start", "end"} <= set(table.columns):
        last = table.columns["end"]
        start, end = reader.moments(table.columns["start"]), reader.moments(last)
        if (start.scale, start.zoned, start.local is None) != (end.scale, end.zoned, end.local is None):
            raise InputError(
                f"{table.source}: start and end must be alike: numbers in one unit, or dates with or without zones"
            )
        durations, starts = (end.values - start.values) * end.scale, (start.values - start.values.min()) * end.scale
    else:
        lead = next(filter(is_lead_time, table.ignored), None)
        reason = f"; the column {lead!r} cannot stand in, as {LEAD_TIME}" if lead else ""
        if odd := next((header for header in table.ignored if header.lower().startswith("duration")), None):
            reason = f"; the unit in {odd!r} is none of {', '.join(SECONDS)}; leave it out if it is the system's own"
        raise InputError(f"{table.source}: a production log needs a column 'duration', or 'start' and 'end'{reason}")
    if (wrong := (durations < 0) | (durations > checks.LARGEST)).any():
        i = wrong.argmax()
        raise InputError(
            f"{table.source}, row {table.rows[i]}, column {last.header!r}: gives a duration of {durations[i]:g}"
        )
    if "component" in table.columns or not names or len(names) > 1:
        components, names = _positions(table, "component", names, MAX_COMPONENTS)
    else:
        components = np.zeros(len(table.rows), np.int64)
    table.note_ignored()
    return ProductionLog(durations, components, tuple(names), starts)


def _require_single_units(table: Table, rule: str) -> None:
    column = table.columns.get("quantity")
    if column and (several := column.numbers() != 1).any():
        raise column.error(column.codes[several.argmax()], f"is not 1, but {rule}")


def _positions(table: Table, key: str, names: Sequence[str] | None, most: int) -> tuple[Ints, Sequence[str]]:
    """Each row's position among the names. Letter case, width and spacing matter only where they tell names apart."""

    def folded(name: str) -> str:
        return " ".join(unicodedata.normalize("NFKC", name).casefold().split())

    column = table.column(key)
    column.require_filled()
    column.refuse_totals()
    labels = column.labels()
    if names is None:
        first: dict[str, str] = {}
        for i, label in enumerate(labels):
            try:
                first.setdefault(folded(label), checked_name(label, key))
            except InputError as error:
                raise column.error(i, str(error)) from None
            if len(first) > most:
                raise column.error(i, f"the column has more than the limit of {most:,} different names")
        names = list(first.values())
    exact = {name: i for i, name in enumerate(names)}
    counts = Counter(map(folded, names))
    loose = {folded(name): i for name, i in exact.items() if counts[folded(name)] == 1}
    positions = []
    for i, label in enumerate(labels):
        positions.append(exact.get(label, loose.get(folded(label), -1)))
        if positions[-1] < 0:
            raise column.error(i, f"the system has no {key} {checks.shown(label)}; {checks.suggestion(label, names)}")
    return np.array(positions, np.int64)[column.codes], names
