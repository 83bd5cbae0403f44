"""Order logs, from CSV files or workbooks. `order_log` has the steps from an export's rows to orders."""

import math
import re
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from atolab import InputError, System, checks
from atolab.arrays import Bools, Floats, Ints
from atolab.files.columns import Column
from atolab.files.dates import DAY
from atolab.files.headers import looks_like, words_of
from atolab.files.log_times import TimeReader, Times, hours_option, stated_unit
from atolab.files.messages import note
from atolab.files.selection import Choices, Selection, passing
from atolab.files.tables import Table
from atolab.files.text import PathLike
from atolab.files.units import SECONDS
from atolab.model import MAX_CLASSES, require_system
from studies.fitting import classes, doubts, order_lines, roles, rows, spans
from studies.fitting.calendar_parts import join_calendar_parts
from studies.fitting.classes import Catalogue, Stream
from studies.fitting.diagnostics import ALPHA, grid_step
from studies.fitting.logs import Log, LogOptions, LogSummary, log_layout, rows_of
from studies.fitting.opening import apparent_opening
from studies.fitting.spans import Span

if TYPE_CHECKING:
    import pandas as pd

_LAYOUT = log_layout(
    "time and class, or others that --column ROLE=HEADER names",
    ("orders", "order_log"),
    ("time", "date", "class", "product", "quantity", "order", "status"),
    [roles.ORDER_TIME, roles.CALENDAR_PART],
    [roles.CLASS, roles.CUSTOMER, roles.PRODUCT, roles.DESCRIPTION, roles.ORDER, roles.ORDER_QUANTITY, roles.MEASURE],
)
_CALENDAR_PART = re.compile(r"\b(year|quarter|month|week|day|jahr|monat)\b")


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
    summary: LogSummary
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


def order_log(log: Log, catalogue: Catalogue, sized: bool) -> Demand:
    """The orders in a log, for the classes of the catalogue or for new ones. Unless `sized`, each row is one unit."""
    _choose_columns(log, catalogue)
    rows.leave_out_totals(log, _when(log))
    rows.complete_continued(log, _when(log), "product")
    everything = log.table
    log.select()
    rows.leave_out_void(log)
    classes.leave_out_other_products(log, catalogue)
    order_lines.leave_out_returns(log)
    order_lines.leave_out_further_shipments(log, _when(log))
    doubts.doubt_further_units(log)
    if log.get("quantity"):
        log.require_one_value(roles.MEASURE, "product", "Convert them to one unit, or keep one", "if they are alike")
    sizes = order_lines.line_sizes(log)
    if not sized and sizes.max() > 1:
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
    times, covered = _times(log, everything)
    if sized and (log.get("quantity") or not catalogue.has_lots):
        first, sizes = order_lines.join_lines(log, times, positions, sizes)
        times, positions = times.take(first), positions[first]
    sequence = np.argsort(times.values, kind="stable")
    times, positions, sizes = times.take(sequence), positions[sequence], sizes[sequence]
    period = _period_of_totals(log, times, positions, covered)
    is_export = bool(log.get("product")) and "class" not in words_of(log.table.roles.get("class", ""))
    doubts.doubt_single_units(log, firmly=bool(period) or is_export)
    if period and log.get("quantity"):
        log.say(
            f"the rows look like totals by {period}. Each is taken as one order; if its units in fact come one by one "
            f"through the {period}, less stock will do than this system needs"
        )
    elapsed, span = _on_the_clock(log, times, covered, whole=len(covered.values) == len(log.table.rows))
    day = log.reader.length("day")
    orders = OrderLog(
        times=elapsed,
        classes=positions,
        class_names=tuple(stream.name for stream in streams),
        days=times.local / DAY if times.local is not None else elapsed / day if day else None,
        dates_only=covered.dates_only,
        sizes=sizes if sized and (log.get("quantity") or sizes.max() > 1) else None,
        summary=log.summary("orders", span.length),
    )
    return Demand(orders, streams, span)


def _when(log: Log) -> Column:
    """The column that a row without a time leaves empty."""
    column = log.get("date") or log.get("time")
    if column is None:
        raise log.missing(roles.ORDER_TIME)
    return column


def _choose_columns(log: Log, catalogue: Catalogue) -> None:
    join_calendar_parts(log)
    log.choose_moment(roles.ORDER_TIME, "date")
    _when(log)
    log.choose_quantity(roles.ORDER_QUANTITY)
    classes.choose_columns(log, catalogue)
    log.choose_first(roles.ORDER)


def _times(log: Log, everything: Table) -> tuple[Times, Times]:
    """The times of the rows that count, and those of all rows that show what time the log covers."""
    kept = log.table
    if len(kept.rows) == len(everything.rows):
        return (times := log.moments("time", "date")), times
    counts = np.isin(everything.rows, kept.rows)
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
    if looks_like(column.header) == "time" or _CALENDAR_PART.search(words_of(column.header)):
        return selected
    roles_played = {role for role, header in log.table.roles.items() if header == column.header}
    if roles_played & {"time", "date"}:
        return selected
    if not roles_played and spans.is_part_of(times.values[selected], times.values, ALPHA):
        log.say(f"the rows selected by {column.header!r} lie in one part of the log, so rates are for that part alone")
        return selected
    return np.ones(len(selected), bool)


def _period_of_totals(log: Log, times: Times, positions: Ints, covered: Times) -> str | None:
    """The day, week or month for which each class has at most one row, if the log has rows for most such periods."""
    if covered.dates_only:
        period = spans.period_of(covered)
        usual_gap = 31 * DAY if period == "month" else SECONDS[period]
    elif covered.local is None and not (covered.values % 1).any() and (unit := stated_unit(_when(log))):
        period, usual_gap = unit, 1
    else:
        return None
    dates, slots = np.unique(times.values, return_inverse=True)
    if log.get("order") or len(dates) < 2 or len(np.unique(positions * len(dates) + slots)) < len(slots):
        return None
    return period if np.median(np.diff(np.unique(covered.values))) <= usual_gap else None


def _on_the_clock(log: Log, times: Times, covered: Times, whole: bool) -> tuple[Floats, Span]:
    """Ascending times in the system's unit from 0, and their span. `whole` says that no row was left out."""
    reader, by_date = log.reader, covered.dates_only
    worked = np.maximum.accumulate(reader.worked(times, by_date).values)  # the wall clock steps back each autumn
    origin = float(worked[0])
    elapsed = (worked - origin) * times.scale
    period = spans.period_of(covered) if by_date else "day"
    step = (reader.length(period) or 0.0) if by_date else 0.0
    if _covers_whole_days(log, times, covered) or period != "day":
        return elapsed, spans.whole_periods(covered, period, reader, origin, step or grid_step(elapsed))
    if whole:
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
