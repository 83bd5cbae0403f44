"""Order logs, from CSV files or workbooks. `order_log` has the steps from an export's rows to orders."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from atolab import InputError, System, checks
from atolab.arrays import Bools, Floats, Ints
from atolab.files.columns import Column
from atolab.files.headers import looks_like, words_of
from atolab.files.log_times import TimeReader, Times, content_of, hours_option, stated_unit
from atolab.files.messages import note
from atolab.files.selection import Choices, Selection, passing
from atolab.files.tables import NO_HEADER, Table
from atolab.files.text import PathLike
from atolab.files.units import DAY, SECONDS
from atolab.model import MAX_CLASSES, require_system
from studies.fitting import classes, doubts, order_lines, periods, roles, rows, spans, wide_tables
from studies.fitting.classes import Catalogue, Stream
from studies.fitting.diagnostics import ALPHA, grid_step
from studies.fitting.logs import Log, LogOptions, LogSummary, log_layout, rows_of, same_groups
from studies.fitting.opening import apparent_opening
from studies.fitting.spans import Period, Span

if TYPE_CHECKING:
    import pandas as pd

_OF_A_LINE = (roles.PRODUCT, roles.DESCRIPTION, roles.ORDER_QUANTITY, roles.MEASURE, roles.LINE)
_LAYOUT = replace(
    log_layout(
        "time and class, or others that --column ROLE=HEADER names",
        ("orders", "order_log"),
        ("time", "date", "class", "product", "quantity", "order", "line", "status"),
        [roles.ORDER_TIME, roles.CALENDAR_PART],
        [roles.CLASS, roles.CUSTOMER, roles.ORDER, roles.YEAR, *_OF_A_LINE],
    ),
    corner=True,
    names_a_period=wide_tables.kind_of_period,
)
_OF_THE_CALENDAR = re.compile(r"\b(year|quarter|month|week|day|jahr|monat)\b")


def _not_read() -> LogSummary:
    """The summary of a log that was made in Python."""
    return LogSummary(kind="orders", source="", columns={}, ignored=(), rows=0)


@dataclass(frozen=True, kw_only=True, eq=False)
class OrderLog:
    """Orders in time order: `times` from 0 in the system's unit, and `classes` as positions in `class_names`.

    `days` is each order's time in days on the wall clock, where the log or the unit tells. `dates_only` says that the
    log had no times of day. `sizes` are the units of product in each order, if they were asked for and are in the log.
    `summary` tells which column played which part, and which rows were left out.
    """

    times: Floats
    classes: Ints
    class_names: tuple[str, ...]
    days: Floats | None = field(repr=False)
    dates_only: bool
    summary: LogSummary = field(default_factory=_not_read)
    sizes: Ints | None = None

    def to_frame(self) -> "pd.DataFrame":
        """A row per order: `time`, `class`, and `quantity` if there are `sizes`."""
        import pandas as pd

        frame = pd.DataFrame({"time": self.times, "class": pd.Categorical.from_codes(self.classes, self.class_names)})
        return frame if self.sizes is None else frame.assign(quantity=self.sizes)


class Demand(NamedTuple):
    """The `orders` with what a fit needs besides: a stream for each of their classes, and the time that they cover."""

    orders: OrderLog
    streams: list[Stream]
    span: Span


def read_orders(
    path: PathLike,
    system: System | None = None,
    *,
    with_sizes: bool = False,
    columns: Choices = None,
    where: Choices = None,
    working_hours: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> OrderLog:
    """Read a table of orders or order lines, in any order of rows. What was assumed comes as an `AtolabWarning`.

    Classes are numbered as in `system`, or else as they first appear. Dates are converted to the system's time unit;
    `time_unit` states it if the system does not. `date_order` ("dmy", "mdy" or "ymd") settles dates like 03/04/2026.
    Quantities must be 1 throughout, unless they are read `with_sizes`, which `replay` must then be given too.

    `columns` names the header for a role, as in `{"quantity": "Pcs"}`, and `where` the values of the rows to keep, as
    in `{"Site": ["Lyon", "Graz"]}`; both also take a list of texts as on the command line. `working_hours`, such as
    "Mon-Fri 08:00-16:00", takes all other time out, so that a day is a working day.
    """
    catalogue = Catalogue()
    if system is not None:
        require_system(system)
        lots = any(isinstance(orders.order_size, int) and orders.order_size > 1 for orders in system.classes)
        streams = [Stream(orders.name, orders.product) for orders in system.classes]
        only = system.product_names[0] if len(system.products) == 1 else None
        catalogue = Catalogue(streams, system.product_names, only, lots, may_grow=False)
    reader = TimeReader.from_options(system.time_unit if system else "", time_unit, date_order, working_hours)
    log = open_orders(path, LogOptions(reader, Selection.parse(columns, where), decimal, encoding))
    orders = order_log(log, catalogue, checks.switch(with_sizes, "with_sizes")).orders
    if orders.dates_only:
        log.say("the dates have no time of day, so all of a day's orders arrive at once, in the file's order")
    if system and reader.hours and not reader.working:
        log.say(
            f"the system's rates, lead times and costs per {reader.unit} are all taken per {reader.unit_name}, as they "
            "stand; fit it under the same working hours to have them converted"
        )
    for text in log.notes:
        note(text)
    return orders


def open_orders(path: PathLike, options: LogOptions) -> Log:
    return Log(path, _LAYOUT, options)


def order_log(log: Log, catalogue: Catalogue, with_sizes: bool) -> Demand:
    """The orders in a log, for the classes of the catalogue or for new ones. Without sizes, a row is one unit."""
    _choose_columns(log, catalogue)
    rows.leave_out_totals(log, _when(log))
    rows.complete_grouped(log, _when(log))
    rows.complete_continued(log, _when(log), "product")
    everything, among_all = log.table, log.kept
    log.select()
    rows.leave_out_void(log, is_demand=True)
    classes.leave_out_other_products(log, catalogue)
    order_lines.leave_out_returns(log)
    order_lines.leave_out_further_shipments(log, _when(log))
    doubts.doubt_further_units(log)
    if log.get("quantity"):
        log.require_one_value(roles.MEASURE, "product", "Convert them to one unit, or keep one", "if they are alike")
    sizes = order_lines.line_sizes(log)
    if not with_sizes and sizes.max() > 1:
        column = log.table.column("quantity")
        raise column.error(
            column.codes[(sizes > 1).argmax()], "is not 1; read the log with_sizes=True, and give those to replay"
        )
    positions, streams = classes.classify(log, catalogue, sizes)
    if (beyond := positions < 0).any():
        share = sizes[beyond].sum() / sizes.sum()
        detail = f": they hold {share:.1%} of the units, and a system has at most {MAX_CLASSES:,} classes"
        log.leave_out(beyond, "for the products that sell least", detail)
        positions, sizes = positions[~beyond], sizes[~beyond]
    times, covered = _times(log, everything, np.isin(among_all, log.kept))
    if not (counting := order_lines.lines_that_count(log, times, positions, sizes)).all():
        times, positions, sizes = times.take(counting), positions[counting], sizes[counting]
    if with_sizes and (log.get("quantity") or not catalogue.has_lots):
        first, sizes = order_lines.join_lines(log, times, positions, sizes)
        times, positions = times.take(first), positions[first]
    sequence = np.argsort(times.values, kind="stable")
    times, positions, sizes = times.take(sequence), positions[sequence], sizes[sequence]
    period = _period(log, covered)
    has_totals = period is not None and _has_totals(log, times, positions, covered, period)
    is_export = bool(log.get("product")) and "class" not in words_of(log.table.roles.get("class", ""))
    doubts.doubt_single_units(log, firmly=has_totals or is_export)
    if has_totals and log.get("quantity"):
        log.say(
            f"the rows look like totals by {period}. Each is taken as one order; if its units in fact come one by one "
            "in that time, less stock will do than this system needs"
        )
    is_on_a_grid = covered.dates_only or (has_totals and bool(log.get("quantity")))
    elapsed, span = _on_the_clock(log, times, covered, period if is_on_a_grid else None)
    day = log.reader.length("day")
    orders = OrderLog(
        times=elapsed,
        classes=positions,
        class_names=tuple(stream.name for stream in streams),
        days=times.local / DAY if times.local is not None else elapsed / day if day else None,
        dates_only=covered.dates_only,
        sizes=sizes if with_sizes and (log.get("quantity") or sizes.max() > 1) else None,
        summary=log.summary("orders", span.length),
    )
    return Demand(orders, streams, span)


def _when(log: Log) -> Column:
    """The column that a row without a time leaves empty."""
    column = log.get("date") or log.get("time")
    if column is None:
        raise InputError(f"{log.missing(roles.ORDER_TIME)}{wide_tables.hint(log)}")
    return column


def _choose_columns(log: Log, catalogue: Catalogue) -> None:
    log.absorb([c for c in log.table.spare if c.header == NO_HEADER and (content_of(c) == "number" or c.blank.all())])
    wide_tables.turn_periods_into_rows(log)
    line = log.lend("line")
    periods.join_calendar_parts(log)
    log.choose_moment(roles.ORDER_TIME, "date")
    periods.choose_month_names(log)
    _when(log)
    log.choose_quantity(roles.ORDER_QUANTITY)
    classes.choose_columns(log, catalogue)
    log.choose_first(roles.ORDER)
    log.assign("line", next((c for c in (*log.table.columns.values(), *log.table.spare) if c.header == line), None))
    if log.get("order"):
        log.choose(roles.LINE, same_groups, [p for p in log.suited(roles.LINE) if content_of(p[1]) == "number"][:1])
    periods.spell_out_periods(log, _when(log))


def _times(log: Log, everything: Table, counts: Bools) -> tuple[Times, Times]:
    """The times of the rows that count among `everything`, and those of all that show what time the log covers."""
    kept = log.table
    if len(kept.rows) == len(everything.rows):
        return (times := log.moments("time", "date")), times
    dated = counts | ~np.any([column.blank for key, column in everything.columns.items() if key in ("time", "date")], 0)
    log.table = everything
    try:
        covered = log.moments("time", "date", dated)
    except InputError:  # a row that is left out need not have a time
        covered, dated = log.moments("time", "date", counts), counts
    log.table = kept
    within = np.ones(len(covered.values), bool)
    for column, tests in everything.tests:
        within &= _within(log, column, passing(column, tests, quietly=True)[dated], covered)
    return covered.take(counts[dated]), covered.take(within)


def _within(log: Log, column: Column, selected: Bools, times: Times) -> Bools:
    """The rows of the stretch of time that a condition selects: all, unless it is one on time or acts like one."""
    if looks_like(column.header) == "time" or _OF_THE_CALENDAR.search(words_of(column.header)):
        return selected
    roles_played = {role for role, header in log.table.roles.items() if header == column.header}
    if roles_played & {"time", "date"}:
        return selected
    if not roles_played and spans.is_part_of(times.values[selected], times.values, ALPHA):
        log.say(f"the rows selected by {column.header!r} lie in one part of the log, so rates are for that part alone")
        return selected
    return np.ones(len(selected), bool)


def _period(log: Log, covered: Times) -> Period | None:
    """What each time stands for, if they are dates alone, or whole numbers of a unit that their header names."""
    if covered.dates_only:
        return spans.period_of(covered, periods.stated_period(_when(log)))
    if covered.local is None and not (covered.values % 1).any() and (unit := stated_unit(_when(log))):
        return Period(unit)
    return None


def _has_totals(log: Log, times: Times, positions: Ints, covered: Times, period: Period) -> bool:
    """Whether each class has at most one row in a period, and the log has rows for most periods."""
    dates, slots = np.unique(times.values, return_inverse=True)
    if log.get("order") or len(dates) < 2 or len(np.unique(positions * len(dates) + slots)) < len(slots):
        return False
    longest = 31 * DAY if period.unit == "month" else SECONDS[period.unit]
    return bool(np.median(np.diff(np.unique(covered.values))) <= period.length * (longest if covered.dates_only else 1))


def _on_the_clock(log: Log, times: Times, covered: Times, period: Period | None) -> tuple[Floats, Span]:
    """Ascending times in the system's unit from 0, and their span. Each stands for a `period`, if there is one."""
    reader, by_date = log.reader, covered.dates_only
    worked = np.maximum.accumulate(reader.worked(times, by_date).values)  # the wall clock steps back each autumn
    origin = float(worked[0])
    elapsed = (worked - origin) * times.scale
    step = period.length * (reader.length(period.unit) or 0.0) if period else 0.0
    if _covers_whole_days(log, times, covered) or (by_date and period != Period()):
        return elapsed, spans.whole_periods(covered, period or Period(), reader, origin, step or grid_step(elapsed))
    if len(covered.values) == len(log.table.rows):  # no row was left out
        moments = np.unique(elapsed) if log.get("product") else elapsed  # an order's lines are one event
        return elapsed, spans.tight_span(moments, max(step, grid_step(elapsed)))
    around = (np.sort(covered.values) - origin) * times.scale
    span = spans.tight_span(np.unique(around), max(step, grid_step(around)))
    return elapsed, span._replace(tight=False)


def _covers_whole_days(log: Log, times: Times, covered: Times) -> bool:
    """So it does under working hours, and where it plainly has nights. Either is noted."""
    hours = log.reader.hours
    if times.local is None or covered.local is None:
        if hours:
            log.say("its times are numbers, which are taken as working time already")
        return False
    if hours:
        shut = hours.worked_by_date(times.local + DAY) == hours.worked_by_date(times.local)
        if outside := int((shut if covered.dates_only else ~hours.is_open(times.local)).sum()):
            log.say(
                f"{outside:,} of {len(shut):,} orders came outside the working hours, and count at the next opening"
            )
        return True
    if spans.is_one_trading_day(covered, log.reader):
        log.say(
            f"its {rows_of(len(covered.values))} lie within {np.ptp(covered.local) / 3600:.1f} hours of one date, "
            f"and are taken as one whole day's demand; to take the night out, add hours such as {hours_option()}"
        )
        return True
    if 0 < np.ptp(covered.local) < DAY / 2 and (log.reader.length("day") or math.inf) <= 1:
        log.say(
            f"it covers {np.ptp(covered.local) / 3600:.2g} hours, and orders are taken to come at that pace around the "
            f"clock; if they do not, add hours such as {hours_option()}"
        )
    opening = apparent_opening(covered.local)
    if opening:
        log.say(opening.warning("orders come", "so demand in working time is higher than the rate fitted"))
    return opening is not None and opening.opens < opening.closes and opening.has_nights
