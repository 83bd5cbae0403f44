"""A bill of materials as planners type it: a row per part and a column per product, or the other way round."""

import re
from collections.abc import Collection, Iterator
from dataclasses import replace

from atolab import checks
from atolab.files.bill_columns import HEADERS
from atolab.files.bill_layouts import Line
from atolab.files.columns import Column, is_number, loosely, text_of, with_blanks
from atolab.files.drafts import Items
from atolab.files.headers import looks_like, words_of
from atolab.files.messages import note
from atolab.files.table_sources import TableSource, free_columns
from atolab.files.tables import Table

_TICKS = ("x", "X", "✓", "✔")
_NO_ITEM = re.compile(r"cost|price|time|\b(rate|stock|total|sum|weight|level|cv|no|id|number|pos)\b|^#$")
"""The words of other numbers that stand beside a part."""


def matrix_lines(table: Table, source: TableSource, names: Items) -> list[Line] | None:
    """The lines of a table in which products, or else components, head columns of numbers; `None` for any other."""
    columns = free_columns(table)
    if {*HEADERS} <= {column.header for column in columns} or {"quantity", "total_quantity"} & {*table.named}:
        return None
    numeric = {column.header for column in columns if _is_numeric(_as_amounts(column))}
    if across := _headings(columns, names.sold, numeric):
        role, down = "component", names.stocked
    elif across := _headings(columns, names.stocked, numeric):
        role, down = "product", names.sold
    else:
        return None
    others = [column for column in columns if column.header not in across]
    table = source.assign(table, role, _labels(others, down, numeric))
    table = table.selected()
    table.refuse_totals(source.require(table, role))

    # Further columns of numbers are sub-assemblies, or products that no class orders.
    further = {header: _as_name(header) for header in numeric if _may_name_an_item(header)}
    headings = further | _headings(others, set(table.columns[role].texts())) | across
    used = [(headings[column.header], column) for column in table.spare if column.header in headings]
    rest = [column for column in table.spare if column.header not in headings]
    table = replace(table, spare=rest, ignored=[column.header for column in rest])
    source.ask_about(table, lambda c: source.about_status(c) if looks_like(c.header) == "status" else None)
    note(
        f"{table.source}: read as a matrix, with a {role} in each row of {table.columns[role].header!r}, and "
        f"quantities in the columns {checks.listed([column.header for _, column in used])}"
    )
    table.note_ignored()
    return list(_lines(table.columns[role], used, by_product=role == "component"))


def _lines(labels: Column, used: list[tuple[str, Column]], by_product: bool) -> Iterator[Line]:
    for heading, column in used:
        filled = ~_as_amounts(column).blank
        amounts, named = _as_amounts(column).keep(filled), labels.keep(filled)
        named.require_filled()
        for code, row, label, units in zip(amounts.codes, named.rows, named.texts(), amounts.numbers(), strict=True):
            if units < 0:
                raise amounts.error(code, f"the units in a product cannot be negative, as {units:g} is")
            if units:
                yield Line(int(row), *((heading, label) if by_product else (label, heading)), float(units))


def _headings(columns: list[Column], names: Collection[str], some_of: Collection[str] | None = None) -> dict[str, str]:
    """The name that each header stands for; none unless `some_of` these headers are among them."""
    spelt = {loosely(name): name for name in names}
    headers = [column.header for column in columns]
    found = {header: spelt[key] for header in headers if (key := loosely(_as_name(header))) in spelt}
    found |= {header: header for header in headers if header in names}
    return found if some_of is None or not found.keys().isdisjoint(some_of) else {}


def _labels(columns: list[Column], names: Collection[str], numeric: Collection[str]) -> list[Column]:
    """The columns that hold the most of these names, or else the first one of text."""
    matches = [sum(text_of(cell) in names for cell in column.cells) for column in columns]
    if not any(matches):
        return [column for column in columns if column.header not in numeric][:1]
    return [column for column, count in zip(columns, matches, strict=True) if count == max(matches)]


def _as_name(header: str) -> str:
    """A number in a sheet's header comes with a `.0`."""
    return re.sub(r"^(\d+)\.0$", r"\1", header)


def _may_name_an_item(header: str) -> bool:
    return looks_like(header) != "quantity" and not _NO_ITEM.search(words_of(header))


def _as_amounts(column: Column) -> Column:
    """A tick stands for one unit, and a dash for none."""
    return replace(column, cells=[1.0 if cell in _TICKS else cell for cell in with_blanks(column).cells])


def _is_numeric(column: Column) -> bool:
    """Most of its cells, so that one slip does not turn a product into a remark."""
    cells = [cell for cell in column.cells[:100] if cell != ""]
    return 2 * sum(map(is_number, cells)) >= len(cells) > 0
