"""A table of products, which is a bill of materials: from its lines to an entry for each product, and back."""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from atolab import checks
from atolab.errors import InputError
from atolab.files.bill_columns import HEADERS, MAX_LINES, SHEETS, read_bill
from atolab.files.bill_layouts import Line, lines_of
from atolab.files.bill_matrices import matrix_lines
from atolab.files.bills import Bill, reached, top_items
from atolab.files.drafts import Entry, Items
from atolab.files.messages import note
from atolab.files.system_units import Measures
from atolab.files.table_sources import TableSource
from atolab.files.tables import Layout, keys_from, keys_in
from atolab.files.units import split_header

if TYPE_CHECKING:
    from atolab.files.workbooks import Workbook

_PLAIN = Layout(keys_from({"product": ("product_name",), "component": ("component_name", "part", "part_name")}), "", 0)


def read_products(source: TableSource, names: Items, measures: Measures) -> list[Entry]:
    """Each product and sub-assembly, with what goes directly into it."""
    table = read_bill(source, names)
    lines = matrix_lines(table, source, names) or lines_of(table, source, names, measures)
    by_parent = defaultdict(list)
    for line in lines:
        by_parent[line.parent].append(line)
    bills, added = {}, []
    for name, own in by_parent.items():
        place = f"{table.source}, from row {own[0].row}"
        parts: dict[str, float] = {}
        for line in _once(own, place, source):
            added += [line] if line.part in parts and line.quantity else []
            parts[line.part] = parts.get(line.part, 0.0) + line.quantity
        bills[name] = Bill(place, parts)
    _note_lines(table.source, "added the quantity to that of an earlier line for the same part", added)
    empty = [line for line in lines if not line.quantity and line.part != line.parent]
    _note_lines(table.source, "left out a line with the quantity 0", empty)
    bills = _with_stock_sales(bills, names, table.source)
    return [
        Entry(place, {"name": name, "parts": {part: q if q % 1 else int(q) for part, q in parts.items() if q}})
        for name, (place, parts) in bills.items()
        if any(parts.values())
    ]


def _note_lines(source: str, what: str, lines: Sequence[Line]) -> None:
    if lines:
        note(f"{source}: {what}, in row{'s' * (len(lines) > 1)} {checks.listed(sorted(line.row for line in lines))}")


def _once(lines: Sequence[Line], place: str, source: TableSource) -> Sequence[Line]:
    """A parent's lines. A part may well have several, but if the whole list comes again, it may be the same one,
    or another version."""
    blocks = defaultdict(list)
    for line in lines:
        blocks[line.block].append(line)
    lists, rule = list(blocks.values()), source.options.get("repeated")
    if len(lists) > 1:
        if len({tuple(sorted((line.part, f"{line.quantity:.9g}") for line in each)) for each in lists}) == 1:
            return lists[0]
        first, cause = lists[0], f"has a second list of parts, from row {lists[1][0].row}"
    elif min(Counter(line.part for line in lines).values()) > 1:
        first, cause = _first_copy(lines), "has more than one line for each of its parts"
    else:
        return lines
    if rule not in ("add", "first"):
        raise InputError(
            f"{place}: {checks.shown(lines[0].parent)} {cause}. If these are copies or versions, select one with "
            f'where, or write {source.advice(repeated="first")}; if they add up, write repeated = "add" there'
        )
    return first if rule == "first" else lines


def _first_copy(lines: Sequence[Line]) -> list[Line]:
    """The first of the copies of a list, in which a part may have several lines."""
    counts = Counter(line.part for line in lines)
    copies, seen, first = math.gcd(*counts.values()), Counter[str](), []
    for line in lines:
        seen[line.part] += 1
        if seen[line.part] <= (counts[line.part] // copies if copies > 1 else 1):
            first.append(line)
    return first


def _with_stock_sales(bills: Mapping[str, Bill], names: Items, source: str) -> dict[str, Bill]:
    """A component is taken from stock, also when it is sold by itself. Its own lines then say only how it is made,
    unless it goes into nothing else, or is among them."""
    tops = set(top_items(bills))
    stocked = [n for n, bill in bills.items() if n in names.stocked and n not in tops and n not in bill.parts]
    spares = [name for name in names.sold if name in names.stocked and name not in bills]
    if stocked:
        note(f"{source}: {checks.listed(stocked)} stand among the components, so what goes into them is not counted")
    if spares:
        note(f"{source}: the components {checks.listed(spares)} have no lines, and are taken to be sold as they are")
    result = {**bills, **{name: Bill(source, {name: 1}) for name in (*stocked, *spares)}}
    if not stocked:
        return result
    wanted = reached(result, [*tops, *names.sold], names.stocked)
    return {name: bill for name, bill in result.items() if name in wanted}


def products_sheet(book: "Workbook", taken: Collection[str], expected: bool) -> str | None:
    """The sheet with the bill of materials, among those not `taken`.

    Workbooks also hold price lists and the like under such names. So unless products are `expected`, a sheet counts
    only if it has a column of products and one of components.
    """
    named = [name for name in book.sheet_names if split_header(name)[0] in SHEETS and name not in taken]
    fitting = [name for name in named if {"product", "component"} <= keys_in(book, name, _PLAIN)]
    if named and not fitting and not expected:
        note(
            f"{book.path}: the sheet {named[0]!r} is not read as a bill of materials; if it is one, set format to 2 on "
            "the settings sheet"
        )
    found = fitting or (named if expected else [])
    if len(found) > 1:
        raise InputError(f"{book.path}: the sheets {checks.listed(found)} could each be meant; rename all but one")
    return found[0] if found else None


def product_rows(products: Sequence[Mapping[str, Any]], components: Collection[str]) -> list[Sequence[object]]:
    """The products of a system file as a table with its header.

    One that shares its name with a component, and does not take it, says so in a line: else it would be that component.
    """
    lines: list[Sequence[object]] = []
    for product in products:
        name, parts = product["name"], product["parts"]
        lines += [(name, *line) for line in parts.items()]
        if name in components and name not in parts:
            lines.append((name, name, 0))
    if len(lines) > MAX_LINES:
        raise InputError(f"a workbook holds at most {MAX_LINES:,} parts of products; save the system as JSON")
    return [HEADERS, *lines]
