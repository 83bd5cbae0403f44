"""The lines of a bill of materials, from the layouts that have a row for each.

| layout | told by |
|---|---|
| a row per line | a column of products, one of components and one of quantities |
| the parent on its first row only | blank cells below a product |
| an indented list | a column of levels, and none of each line's own parent |
| operations that consume and produce | negative quantities |
"""

import difflib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from atolab import checks
from atolab.arrays import Bools, Floats
from atolab.errors import InputError
from atolab.files.bill_columns import OUTLINE, ask_about_the_rest, is_of_the_line, is_operation, with_roles
from atolab.files.columns import Column, text_of, with_blanks
from atolab.files.dates import DATE_ORDERS, day_number, read_moments
from atolab.files.drafts import Items
from atolab.files.headers import per_how_many, words_of
from atolab.files.messages import note
from atolab.files.system_units import Measures, unit_sizes
from atolab.files.table_sources import TableSource, note_roles
from atolab.files.tables import Table

_NO_DATE = day_number(date(1901, 1, 1))  # databases write a day in 1753 or 1900 for none
_LEVEL = re.compile(r"[.\s*_+>-]*(\d{1,6})|0[.,](\d)|(\d{1,6})[.,]0")  # a spreadsheet turns .1 into 0.1


class Line(NamedTuple):
    """`quantity` of `part` in one `parent`. Lines that stand together as one list have the same `block`."""

    row: int
    parent: str
    part: str
    quantity: float
    block: int | None = None


def lines_of(table: Table, source: TableSource, names: Items, measures: Measures) -> list[Line]:
    """The lines that count, in the table's order."""
    table = with_roles(table, source, names)
    continues = "product" in table.columns and table.columns["product"].blank[-1]
    if not continues and not table.passing()[-1]:  # a footer, such as totals, may fit no layout
        table = table.keep(table.rows < table.rows[-1])
    if "product" in table.columns:
        table.refuse_totals(table.columns["product"])
        table = table.assign("product", _without_nulls(table.columns["product"]))
    if table.columns.keys().isdisjoint(("quantity", "total_quantity")) and "quantity" not in table.named:
        source.require(table, "quantity", ', or with quantity = "" if each line is for one unit')
    is_indented = _is_indented(table)
    table, heads = (table, _rows_above(table)) if is_indented else _with_parents(table)
    table = _rows_that_count(table, source, heads if is_indented else {})
    ask_about_the_rest(table, source, names)
    table = table if is_indented else _without_replaced(table, source)
    note_roles(table, "products")
    measures.add(table, "component", source)
    if is_indented:
        return _indented(table, source, names, heads)
    rows, parts = table.rows.tolist(), table.columns["component"].texts()
    parents = table.columns["product"].texts() if "product" in table.columns else _one_product(table, source, names)
    if "total_quantity" in table.columns and not set(parents).isdisjoint(parts):
        raise InputError(f"{table.source}: total_quantity needs an indented list, or a bill of one level")
    lines = list(map(Line, rows, parents, parts, _quantities(table, source).tolist(), map(heads.get, rows)))
    return _consumed(lines, table, source)


def _without_nulls(column: Column) -> Column:
    return replace(column, cells=["" if cell in ("NULL", "\\N") else cell for cell in column.cells])


def _one_product(table: Table, source: TableSource, names: Items) -> list[str]:
    """A mere list of parts, unless anything suggests that a column of products was missed."""
    parts = table.columns["component"].texts()
    named = any(text_of(cell) in names.sold for column in table.spare for cell in column.cells)
    if "product" not in table.named and (len(names.sold) > 1 or named or len(set(parts)) < len(parts)):
        source.require(table, "product", ', or with product = "" if all lines are those of one')
    name = next(iter(names.sold), "product")
    note(f"{table.source}: there is no column of products, so all lines are taken as those of {name!r}")
    return [name] * len(parts)


def _quantities(table: Table, source: TableSource) -> Floats:
    """In the units that are counted, for one parent."""
    column = table.columns.get("quantity") or table.columns.get("total_quantity")
    quantities = (column.numbers() if column else np.ones(len(table.rows))) * unit_sizes(table, source)
    if column and (count := per_how_many(column.header)) > 1 and "product_quantity" not in table.columns:
        note(f"{table.source}: {column.header!r} is divided by {count:,}, for the units in one parent")
        return quantities / count
    if "product_quantity" not in table.columns:
        return quantities
    made = table.columns["product_quantity"]
    batches = made.numbers()
    if batches.min() <= 0:
        raise made.error(made.codes[batches.argmin()], "the products that the lines make must be a positive number")
    return quantities / batches


def _with_parents(table: Table) -> tuple[Table, dict[int, int]]:
    """The table with a product in every row, and the first row of each row's list if blanks mark off such lists.

    A blank product continues the one above it, or, where the other rows all name theirs, marks a top item.
    """
    if "product" not in table.columns:
        return table, {}
    product = table.columns["product"]
    parents, parts, blank = product.texts(), table.columns["component"].texts(), product.blank
    if "level" in table.columns:
        tops = (_levels(table.columns["level"]) == 0) & (blank | (np.array(parents) == np.array(parts)))
        if tops.any() and not tops.all():
            return _with_parents(table.keep(~tops))
    if not blank.any():
        return _with_batches(table), {}
    if blank[0] or any(above == below != "" for above, below in pairwise(parents)):
        has_lines = {*parents, ""} - {""}
        for i in np.flatnonzero(blank):
            if parts[i] and parts[i] not in has_lines:
                raise InputError(
                    f"{table.source}, row {table.rows[i]}, column {product.header!r}: the cell is empty; name the "
                    "product in every row, or in the first row of each and no other"
                )
        return _with_batches(table.keep(~blank)), {}
    own = [table.columns[role] for role in ("component", "quantity", "total_quantity") if role in table.columns]
    everything = (*table.columns.values(), *table.spare, *(column for column, _ in table.tests))
    own += [column for column in everything if is_of_the_line(column.header) or not column.blank[blank].all()]
    note(f"{table.source}: a row with a blank {product.header!r} belongs to the product above it")
    heads = np.maximum.accumulate(np.where(blank, 0, table.rows))
    table = table.filled_down(blank, but={column.header for column in own})
    return table, dict(zip(table.rows.tolist(), heads.tolist(), strict=True))


def _with_batches(table: Table) -> Table:
    """Where every row names its product, the number that its lines make may still stand in the first only."""
    if "product_quantity" not in table.columns:
        return table
    codes = table.columns["product"].texts()
    same = np.array([False, *(above == below for above, below in pairwise(codes))])
    return table.assign("product_quantity", table.columns["product_quantity"].filled_down(same))


def _levels(column: Column) -> Floats:
    """From `2`, `..2` or an outline number such as `1.3`."""
    column.require_filled()
    texts = list(map(text_of, column.cells))
    is_outline = any(OUTLINE.fullmatch(text) and not _LEVEL.fullmatch(text) for text in texts)
    levels = []
    for i, text in enumerate(texts):
        if not (found := (OUTLINE if is_outline else _LEVEL).fullmatch(text)):
            raise column.error(i, f"{checks.shown(text)} is no level such as {'1.3' if is_outline else '2 or ..2'}")
        levels.append(text.count(".") + 1 if is_outline else int(next(filter(None, found.groups()))))
    return np.array(levels, float)[column.codes]


def _is_indented(table: Table) -> bool:
    """A column of products beside the levels may name each line's own parent, or only the product at the top."""
    if "level" not in table.columns or "product" not in table.columns:
        return "level" in table.columns
    product = table.columns["product"]
    parents, parts = product.filled_down(product.blank).texts(), table.columns["component"].texts()
    levels, has_lines = _levels(table.columns["level"]), set(parents)
    first_levels = dict(zip(reversed(parents), levels[::-1], strict=True))
    if max(first_levels.values()) > levels.min():
        return False
    steps_down = np.flatnonzero(np.diff(levels) == 1)
    return any(parents[i] == parents[i + 1] != "" and parts[i] not in has_lines for i in steps_down)


def _rows_above(table: Table) -> dict[int, int]:
    """The row of each row's parent in an indented list; 0 at the highest level."""
    levels = _levels(table.columns["level"])
    path: list[int] = []
    above = {}
    for row, depth in zip(table.rows.tolist(), (levels - levels.min()).astype(int).tolist(), strict=True):
        if depth > len(path):
            raise InputError(
                f"{table.source}, row {row}: no row above it is one level higher, so its parent is not known; an "
                "indented list must not be sorted"
            )
        path[depth:] = [row]
        above[row] = path[-2] if depth else 0
    return above


def _indented(table: Table, source: TableSource, names: Items, above: Mapping[int, int]) -> list[Line]:
    rows, levels = table.rows.tolist(), _levels(table.columns["level"])
    at_the_top = dict(zip(rows, _top_products(table, names, above, levels.min() == 0), strict=True))
    role = next((role for role in ("quantity", "total_quantity") if role in table.columns), None)
    if role:  # a product's own row often has none
        column = table.columns[role]
        unstated = column.blank & [not above[row] and not at_the_top[row] for row in rows]
        cells = [1.0 if blank else column.cells[code] for blank, code in zip(unstated, column.codes, strict=True)]
        table = table.assign(role, replace(column, cells=cells, codes=np.arange(len(cells))))
    parts = dict(zip(rows, table.columns["component"].texts(), strict=True))
    quantities = dict(zip(rows, _quantities(table, source).tolist(), strict=True))
    several = next((above[row] for row in rows if above[row] and quantities[above[row]] not in (0, 1)), None)
    if several and role == "quantity" and role not in table.named and "per" not in words_of(column.header).split():
        raise InputError(
            f"{table.source}, row {several}: there are {quantities[several]:g} of {parts[several]!r}. If the "
            f"quantities below it are those in one of them, write {source.selection.how_to_name(role, column.header)}; "
            "if they are multiplied out already, as in SAP's multi-level lists, write "
            f"{source.selection.how_to_name('total_quantity', column.header)}"
        )
    lines = []
    for row in rows:
        if head := above[row]:
            share = quantities[head] if role == "total_quantity" and quantities[head] else 1
            lines.append(Line(row, parts[head], parts[row], quantities[row] / share, head))
        elif at_the_top[row]:
            lines.append(Line(row, at_the_top[row], parts[row], quantities[row], 0))
    return _consumed(lines, table, source)


def _top_products(table: Table, names: Items, above: Mapping[int, int], from_zero: bool) -> Sequence[str]:
    """By row, the product that the highest level goes into; `""` if that level has the products themselves."""
    parts = table.columns["component"].texts()
    if from_zero:
        return [""] * len(parts)
    if "product" in table.columns:
        product = table.columns["product"]
        product.filled_down(product.blank).require_filled()
        return product.filled_down(product.blank).texts()
    highest = [part for part, row in zip(parts, table.rows.tolist(), strict=True) if not above[row]]
    listed = set(parts)
    missing = [name for name in names.sold if name not in listed and name not in names.stocked]
    are_products = any(part in names.sold for part in highest) and not any(part in names.stocked for part in highest)
    if are_products or (names.sold and (len(missing) != 1 or difflib.get_close_matches(missing[0], highest, 1, 0.85))):
        return [""] * len(parts)
    name = missing[0] if missing else "product"
    note(f"{table.source}: the list does not name its product, and is taken as that of {name!r}")
    return [name] * len(parts)


def _rows_that_count(table: Table, source: TableSource, above: Mapping[int, int]) -> Table:
    """Those that are selected, in force and not empty. In an indented list, a row takes those `above` it for that."""
    component = table.columns["component"]
    quantity = table.columns.get("quantity") or table.columns.get("total_quantity") or component
    kept = table.passing() & ~(component.blank & quantity.blank)
    if kept.any():
        kept[kept] = _in_force(table.keep(kept), source)
    gone = set(table.rows[~kept].tolist())
    for i, row in enumerate(table.rows.tolist() if above and gone else ()):
        if above[row] in gone:
            gone.add(row)
            kept[i] = False
    if not kept.any():
        raise InputError(f"{table.source}: no line is left that names a component and is in force")
    table = table.keep(kept)
    table.columns["component"].require_filled()
    return table


def _in_force(table: Table, source: TableSource) -> Bools:
    """The order of day and month is asked for only if it makes a difference."""
    if table.columns.keys().isdisjoint(("valid_from", "valid_to")):
        return np.ones(len(table.rows), bool)
    day, stated = source.options.get("as_of", date.today()), source.options.get("date_order")
    readings = {}
    for order in [stated] if stated else DATE_ORDERS:
        with suppress(InputError):
            readings[order] = _in_force_on(day_number(day), table, order)
    first = next(iter(readings.values())) if readings else _in_force_on(day_number(day), table, stated)
    if any((other != first).any() for other in readings.values()):
        raise InputError(
            f"{table.source}: which lines are in force depends on the order of day, month and year in the dates; say "
            f"which of {checks.listed(list(readings))} it is, as in {source.advice(date_order=next(iter(readings)))}"
        )
    if not first.all():
        other = "" if "as_of" in source.options else f"; for another day, write {source.advice(as_of=str(day))}"
        count = int((~first).sum())
        note(f"{table.source}: left out {count:,} line{'s' * (count > 1)} not in force on {day}{other}")
    return first


def _without_replaced(table: Table, source: TableSource) -> Table:
    """Where lines have a first day but no last, a later line for a part may take the place of an earlier one."""
    rule = source.options.get("repeated")
    if "valid_from" not in table.columns or "valid_to" in table.columns or rule not in (None, "latest"):
        return table
    parts = table.columns["component"].texts()
    pairs = list(zip(table.columns["product"].texts() if "product" in table.columns else parts, parts, strict=True))
    if len(set(pairs)) == len(set(zip(pairs, table.columns["valid_from"].codes.tolist(), strict=True))):
        return table
    if rule is None:
        raise InputError(
            f"{table.source}: a product has lines for one part with different dates in "
            f"{table.columns['valid_from'].header!r}. If a later line replaces an earlier one, write "
            f"{source.advice(repeated='latest')}; if they add up, {source.advice(repeated='add')}"
        )
    starts = np.nan_to_num(_days(table, "valid_from", source.options.get("date_order")), nan=-np.inf).tolist()
    latest = dict(sorted(zip(pairs, starts, strict=True)))
    return table.keep(np.array([start == latest[pair] for pair, start in zip(pairs, starts, strict=True)]))


def _in_force_on(day: int, table: Table, date_order: str | None) -> Bools:
    """A line holds through its last day, unless another of its product starts on that day."""
    start, end = (_days(table, role, date_order) for role in ("valid_from", "valid_to"))
    products = table.columns["product"].codes if "product" in table.columns else np.zeros(len(start))
    replaced = (end == day) & (start != day) & np.isin(products, products[start == day])
    return ~((start > day) | (end < day) | replaced)


def _days(table: Table, role: str, date_order: str | None) -> Floats:
    days = np.full(len(table.rows), np.nan)
    if role in table.columns:
        column = with_blanks(table.columns[role])
        dated = np.array([bool(text_of(cell).strip("0.-/: ")) for cell in column.cells])[column.codes]  # not 00.00.0000
        if dated.any():
            days[dated] = read_moments(column.keep(dated), date_order).days
    return np.where(days < _NO_DATE, np.nan, days)


def _consumed(lines: list[Line], table: Table, source: TableSource) -> list[Line]:
    """Some systems write what is consumed as negative, and what is made as positive. To others a negative quantity is
    a by-product, which the model does not have."""
    by_operation = "product" in table.columns and is_operation(table.columns["product"].header)
    negative = next((line for line in lines if line.quantity < 0), None)
    if negative is None:
        return lines
    made = [line for line in lines if line.quantity > 0]
    if not by_operation and any(line.part != line.parent for line in made):
        header = (table.columns.get("quantity") or table.columns["total_quantity"]).header
        raise InputError(
            f"{table.source}, row {negative.row}: the quantity of {negative.part!r} is negative, while others are "
            f"positive; to leave such by-products out, write {source.selection.how_to_keep(header, '-*', negated=True)}"
        )
    note(f"{table.source}: a negative quantity is taken as consumed, and a positive one as what the lines make")
    outputs: dict[str, Line] = {}
    for line in made:
        if outputs.setdefault(line.parent, line) is not line:
            raise InputError(
                f"{table.source}, row {line.row}: {line.parent!r} makes both {outputs[line.parent].part!r} and "
                f"{line.part!r}; leave the by-product out with where_not"
            )
    inputs = defaultdict(list)
    for line in lines:
        if line.quantity < 0:
            inputs[line.parent].append(line)
    first_steps, last_steps = [name for name in inputs if name not in outputs], outputs.keys() - inputs.keys()
    if by_operation and len(first_steps) == len(last_steps) == 1:
        last = outputs[first_steps[0]] = outputs[last_steps.pop()]
        note(f"{table.source}: {first_steps[0]!r} and {last.parent!r} are taken as steps that make {last.part!r}")
    elif by_operation and first_steps:
        note(f"{table.source}: {checks.listed(first_steps)} make nothing here, so each stands for a product itself")
    result = []
    for name, taken in inputs.items():
        output = outputs.get(name, Line(0, name, name, 1))
        result += [
            Line(row, output.part, part, -units / output.quantity, taken[0].row) for row, _, part, units, _ in taken
        ]
    return result
