"""From the lines of a log to orders: their quantities, and which lines are one order."""

import re
from dataclasses import replace

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.files.columns import Column, folded, is_number, text_of
from atolab.files.headers import words_of
from atolab.files.log_times import Times
from atolab.files.units import DAY
from atolab.model import MAX_ORDER_SIZE
from studies.fitting import diagnostics, roles
from studies.fitting.diagnostics import FEWEST
from studies.fitting.logs import MOSTLY, Log, joint_codes, rows_of, value_codes
from studies.fitting.statuses import CANCELLED

_FEWEST_TIES = 5
_TIED = 0.1  # of the rows; with fewer that repeat an instant, a distribution of the gaps describes the bursts
_BEYOND_CHANCE = 5  # times as many pairs of rows in one instant as in neighbouring ones, where chance makes them equal
_MOST_REPEATED = 0.02  # of the units; so few may be the same item rung up twice, and change little if they are not
_SHIPPED = re.compile("ship|deliver|liefer|invoic|bill|fulfil")
_CREDIT_NOTE = re.compile(r"C\d+")


def leave_out_returns(log: Log) -> None:
    """Drop the rows without a positive quantity, and credit notes, which have a C before a number like the others'."""
    if (column := log.get("quantity")) is not None:
        units = log.quantities(column)
        if (units <= 0).all() and units.any():
            log.say(f"no value of {column.header!r} is positive, so they are taken as units that left the stock")
            units = -units
        elif _is_a_ledger(units):
            written = text_of(column.cells[column.codes[units.argmin()]])
            negative = "(*" if written.startswith("(") else "*-" if written.endswith("-") else "-*"
            raise log.error(
                f"many values of {column.header!r} are negative. If those are the units that left the stock, add "
                f"{log.selection.how_to_keep(column.header, negative)}; if they are returns, "
                f"{log.selection.how_to_keep(column.header, negative, negated=True)}"
            )
        share = -units[units < 0].sum() / max(units[units > 0].sum(), 1)
        log.leave_out(
            units < 0,
            CANCELLED,
            f": {column.header!r} is negative. They hold {share:.1%} as many units as the rest, and an order that one "
            "undoes still counts",
        )
        log.leave_out(units[units >= 0] == 0, "for no units", quietly=True)
    if (order := log.get("order")) is not None and "\0C" in "\0" + "\0".join(map(str, order.cells)):
        labels = order.labels()
        credits = np.array([bool(_CREDIT_NOTE.fullmatch(label)) for label in labels])[order.codes]
        if not credits.all() and all(label.isdecimal() or _CREDIT_NOTE.fullmatch(label) for label in labels):
            keep = log.selection.how_to_name("order")
            log.leave_out(credits, CANCELLED, f": {order.header!r} starts with C; to count them, add {keep}")


def leave_out_further_shipments(log: Log, when: Column) -> None:
    """An export may repeat a line with its units ordered for each part that is shipped, as those parts then show."""
    order, quantity = log.get("order"), log.get("quantity")
    suited = [column for rank, column in log.suited(roles.ORDER_QUANTITY) if rank == roles.DOUBTFUL]
    shipped = next((column for column in suited if _SHIPPED.search(words_of(column.header))), None)
    if order is None or quantity is None or shipped is None or not all(map(is_number, filter(None, shipped.cells))):
        return
    lines = value_codes(order)
    if np.bincount(lines).max() == 1:
        return
    names = [replace(c, cells=list(map(folded, c.labels()))) for c in (log.get("product"), log.get("class")) if c]
    lines = joint_codes(lines, *map(value_codes, (when, quantity, *names)))
    first = np.unique(lines, return_index=True)[1]
    sent = np.zeros(len(lines))
    sent[~shipped.blank] = shipped.keep(~shipped.blank).numbers()
    in_parts = (np.bincount(lines, sent <= 0) == 0) & (np.bincount(lines, sent) <= quantity.numbers()[first])
    further = in_parts[lines] & ~order.blank
    further[first] = False
    keep = log.selection.how_to_name("ignore", shipped.header)
    log.leave_out(further, "further shipments of a line", f", by {shipped.header!r}; to count them, add {keep}")


def _is_a_ledger(units: Floats) -> bool:
    """Whether there are too many negative quantities for returns, as among a store's receipts and issues."""
    out, back = units[units > 0], -units[units < 0]
    return len(back) > len(out) or (len(back) >= FEWEST and back.sum() > out.sum() / 2)


def line_sizes(log: Log) -> Ints:
    """The units in each row."""
    if (column := log.get("quantity")) is None:
        return np.ones(len(log.table.rows), np.int64)
    sizes = np.abs(column.numbers())
    if (wrong := (sizes % 1 != 0) | (sizes > MAX_ORDER_SIZE)).any():
        cell, product = column.codes[wrong.argmax()], log.get("product") or column
        value = product.labels()[product.codes[wrong.argmax()]]
        raise column.error(
            cell,
            f"an order's size must be a whole number from 1 to {MAX_ORDER_SIZE:,}, not {sizes[wrong.argmax()]:g}; "
            f"count in another unit, or leave it out with {log.selection.how_to_keep(product.header, value, True)}",
        )
    return sizes.astype(np.int64)


def lines_that_count(log: Log, times: Times, classes: Ints, sizes: Ints) -> Bools:
    """By row, whether it is a line of its own. One comes again for each change of status or payment in some exports,
    and where exports overlap. Such rows are left out once the user has named the column that tells lines apart."""
    line, is_settled = log.get("line"), "line" in log.table.named
    everything = np.ones(len(sizes), bool)
    if line is None and (is_settled or sizes.max() == 1):
        return everything
    again = _repeated(log, times, classes, sizes, is_settled)
    if is_settled:
        log.leave_out(again, "the same line again")
        return ~again
    again &= (sizes > 1) | (line is not None)  # rows of one unit may be a line's units
    if again.any():
        share, name = sizes[again].sum() / sizes.sum(), log.selection.how_to_name
        header = next(filter(None, map(log.get, ("line", "product", "quantity")))).header
        found = (
            f"rows that repeat another's order, product and quantity ({again.sum():,}, from row "
            f"{log.table.rows[again.argmax()]} on) hold {share:.1%} of the units"
        )
        if share > _MOST_REPEATED:
            raise log.error(
                f"{found}. If they are the same line again, add {name('line', header)}; if each is demand, "
                f"{name('line')}"
            )
        log.say(f"{found}, and count as demand; if they are the same line again, add {name('line', header)}")
    return everything


def _repeated(log: Log, times: Times, classes: Ints, sizes: Ints, is_settled: bool) -> Bools:
    """By row, whether an earlier one is alike. Orders are told by their time if no column plainly numbers them."""
    order, line = log.get("order"), log.get("line")
    again = np.full(len(sizes), bool(order or is_settled or _come_together(times, classes)))
    if not again.any():
        return again
    keys = [_order_codes(order)] if order else []
    if not order or (words_of(order.header) == "name" and "order" not in log.table.named):
        keys.append(np.unique(times.values, return_inverse=True)[1])
    orders = joint_codes(*keys, *([value_codes(line)] if line else []))
    lines = (orders * (classes.max() + 1) + classes) * (MAX_ORDER_SIZE + 1) + sizes
    again[np.unique(lines, return_index=True)[1]] = False
    return again


def join_lines(log: Log, times: Times, classes: Ints, sizes: Ints) -> tuple[Ints, Ints]:
    """The first row of each order, and its units. An order is for one class, so one of several products is several."""
    numbers, cause = _order_numbers(log, times), ""
    if numbers is not None:
        cause = f"the same {log.table.column('order').header!r}"
    elif not log.get("order") and "order" not in log.table.named and _come_together(times, classes):
        numbers = np.unique(times.values, return_inverse=True)[1]
        apart = log.selection.how_to_name("order")
        cause = f"the same time, far more often than by chance; to keep them apart, add {apart}"
    else:
        return np.arange(len(sizes)), sizes
    _, first, orders = np.unique(numbers * (classes.max() + 1) + classes, return_index=True, return_inverse=True)
    units = np.bincount(orders, sizes).astype(np.int64)
    if units.max() > MAX_ORDER_SIZE:
        raise log.error(
            f"the order that begins in row {log.table.rows[first[units.argmax()]]} has {units.max():,} units, and the "
            f"limit is {MAX_ORDER_SIZE:,}; to keep its lines apart, add {log.selection.how_to_name('order')}"
        )
    if len(first) < len(sizes):
        lines = int((np.bincount(orders)[orders] > 1).sum())
        log.say(
            f"{rows_of(lines)} are joined into {lines - len(sizes) + len(first):,}, as lines of one order: they have "
            f"{cause}"
        )
    if log.get("product") and (mixed := int((np.bincount(numbers[first]) > 1).sum())):
        log.say(f"each product of an order counts as an order of its own; {mixed:,} of the orders had several")
    in_sequence = np.argsort(first)
    return first[in_sequence], units[in_sequence]


def _order_codes(column: Column) -> Ints:
    """A row without a number is an order of its own."""
    codes = value_codes(column)
    return np.where(column.blank, codes.max() + 1 + np.arange(len(codes)), codes)


def _order_numbers(log: Log, times: Times) -> Ints | None:
    """Each row's order, if the log numbers them and some repeat. Calls on one order on different days are several."""
    if (column := log.get("order")) is None:
        return None
    codes = _order_codes(column)
    if np.bincount(codes).max() == 1:
        return None
    days = np.unique(times.values if times.local is None else times.local // DAY, return_inverse=True)[1]
    _, first, numbers = np.unique(codes * (days.max() + 1) + days, return_index=True, return_inverse=True)
    if "order" not in log.table.named:
        # A column such as "Name" may hold customers instead, whose rows come at different times.
        at_once = np.abs(times.values - times.values[first][numbers]) <= (0 if times.local is None else 3600)
        if at_once.mean() < MOSTLY or len(np.unique(codes)) < len(first) / 2:
            log.release("order")
            return None
    return numbers


def _come_together(times: Times, classes: Ints) -> bool:
    """Whether rows of one class share their instant more than the rounding of times explains."""
    if times.dates_only:
        return False
    enough = max(_FEWEST_TIES, _TIED * len(classes))
    instants, slots = np.unique(times.values, return_inverse=True)
    if len(slots) - len(instants) < enough:
        return False
    step = diagnostics.grid_step(np.sort(times.values))
    slots = np.round((times.values - instants[0]) / step).astype(np.int64) if step else 2 * slots
    if int(slots.max()) * int(classes.max() + 1) > 2**62:
        return False
    keys, counts = np.unique(classes * (slots.max() + 2) + slots, return_counts=True)
    neighbours = (counts[:-1] * counts[1:])[np.diff(keys) == 1].sum()
    return len(slots) - len(keys) >= enough and (counts * (counts - 1)).sum() > _BEYOND_CHANCE * (neighbours + 1)
