"""Which column of a bill of materials plays which part.

Headers such as `Item` and `Part` mean the parent in one export and the component in the next. So they are told by
what the other headers leave open, and by the names of the system's own components and products.
"""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

from atolab.checks import listed
from atolab.errors import InputError
from atolab.files.columns import Column, is_number, text_of, with_blanks
from atolab.files.drafts import Items
from atolab.files.headers import looks_like, words_of
from atolab.files.system_units import is_measure_header, names_measures
from atolab.files.table_sources import TableSource, cells_of, free_columns
from atolab.files.tables import Layout, Table

HEADERS = ("product", "component", "quantity")
MAX_LINES = 1_000_000
SHEETS = ("products", "product", "bom", "bill_of_materials", "bills_of_materials")
OUTLINE = re.compile(r"[1-9]\d*(\.\d+)*")

_ROLES = (*HEADERS, "product_quantity", "total_quantity", "level", "unit", "valid_from", "valid_to")
_OPEN = "?"  # before the key of a column that marks the header row, but has no role yet

# These are searched for in a header's words.
_OF_THE_LINE = re.compile(r"\bbom (lines?|items)\b|\w items$|component|\bcomp\b|child|\blines?\b")
_COMPONENT = re.compile(r"component|\bcomp\b|child|\bsub ?part|ingredient|raw material|komponente")
_PARENT = re.compile(
    r"parent|(?<!sub )\bassembly|\bproduct tmpl|finished|\bend (item|product)|header (material|item)|used in$"
)
_PRODUCT = re.compile(r"^products?\b")
_POSITION = re.compile(r"^item( (no|number|#))?$")
_OPERATION = re.compile(r"^operation( name)?$")
_ATTRIBUTE = re.compile(r"cost|price|\b(type|category|group|class|flag|weight|allow|is)\b|%")
_LEVEL = re.compile(r"^(bom|explosion|indent|structure|assembly)? ?(level|lvl|depth)( no)?$|stufe$|ebene$")
_BATCH = re.compile(r"\b(base|batch|lot|output|parent|header|produced|produce|yield)\b|basismenge")
_PLAIN_QUANTITY = re.compile(r"^(product |bom )?(qty|quantity)$")
_TOTAL = re.compile(r"\b(total|extended|ext|cumulative|cum|accumulated)\b")
_STOCK = re.compile(r"on ?hand|in stock|inventory|avail|\bmin|\bmax|safety|reorder|on order|reserved")
_VALID_FROM = re.compile(
    r"\b(valid|effective|effectivity) ?(from|start|date|in)\b|\b(start|starting|from) ?date|^start$|date ?(from|start)"
    r"|gultig ab"
)
_VALID_TO = re.compile(
    r"\b(valid|effective|effectivity) ?(to|until|through|thru|end|out)\b|\b(end|ending|to|obsolete) ?date|^end$|expir"
    r"|date ?(to|stop|end)|gultig bis"
)
_HARMLESS_TIME = re.compile(r"modif|creat|updat|chang|write|export|print|\btime\b|leadtime|offset")
_VERSION = re.compile(
    r"version|\brev(ision)?\b|alternat|\b(plant|site|company|werk)\b|^bom( (id|no|name|number|code))?$"
)
_MODIFIER = re.compile(
    r"optional|scrap|overage|waste|attrition|\bloss\b|yield|inherited|substitut|alternat"
    r"|\bfixed\b|probability|planning (%|percent)|\bdn[pfi]\b|do not|\b(by|co) ?product"
)
_SPECIAL_LINE = re.compile(r"(by|co)[- ]?product|dnp|optional|alternat(e|ive)|substitute|obsolete|(per )?(lot|batch)")
_NUMBERED = re.compile(r"(component|part|item|material|level) \d+")
_PER_SO_MANY = ("per", "per series")
_ALWAYS = re.compile(r"|(0|100)([.,]0*)? ?%?")
_INERT = re.compile(r"|0([.,]0*)? ?%?|false|no?")


def is_of_the_line(header: str) -> bool:
    """Whether a header says that it belongs to the line and not to its product, as "Qty (Items)" does."""
    return bool(_OF_THE_LINE.search(words_of(header)))


def is_operation(header: str) -> bool:
    """Whether lines are grouped by an operation, which makes one item from others."""
    return bool(_OPERATION.search(words_of(header)))


def read_bill(source: TableSource, names: Items) -> Table:
    """Every column and row. Only the roles that the system file names are filled."""
    known = {*names.stocked, *names.sold}

    def key_for(header: str) -> str | None:
        telling = header in known or looks_like(header) in ("product", "quantity") or is_of_the_line(header)
        return _OPEN + header if telling else None

    expected = "product, component and quantity"
    table = source.read(
        Layout(key_for, expected, MAX_LINES, SHEETS, None, _ROLES, lambda _: True, defers_where=True, corner=True)
    )
    tested = [column for column, _ in table.tests]
    opened = [column for key, column in table.columns.items() if key.startswith(_OPEN) and column not in tested]
    spare = [column for column in (*opened, *table.spare) if not column.blank.all()]
    columns = {key: column for key, column in table.columns.items() if not key.startswith(_OPEN)}
    return replace(table, columns=columns, spare=spare, ignored=[column.header for column in spare])


def with_roles(table: Table, source: TableSource, names: Items) -> Table:
    """The roles in a table that has a row per line."""
    numbered = [
        c.header for c in free_columns(table) if _NUMBERED.fullmatch(words_of(c.header)) and _holds(c, names.stocked)
    ]
    if len(numbered) > 1:
        raise InputError(
            f"{table.source}: parts stand side by side in the columns {listed(numbered)}, and that layout is not read; "
            "export the bill with a row per line, or as an indented list with a column of levels"
        )
    for role, pattern in (("level", _LEVEL), ("valid_to", _VALID_TO), ("valid_from", _VALID_FROM)):
        table = source.assign(table, role, _headed(free_columns(table), pattern))
    table = _without_positions(table, source, names)
    table = _with_component(table, source, names.stocked)
    table = _with_product(table, source, names.sold)
    marked = is_of_the_line(source.require(table, "component").header)
    measures = list(filter(names_measures, free_columns(table)))
    table = source.assign(
        table, "unit", (marked and _headed(measures, _OF_THE_LINE)) or _of_every_line(measures, table)
    )
    return _with_quantities(table, source)


def _headed(columns: Sequence[Column], pattern: re.Pattern[str]) -> list[Column]:
    return [column for column in columns if pattern.search(words_of(column.header))]


def _without_positions(table: Table, source: TableSource, names: Items) -> Table:
    """In a drawing's list of parts, "Item no." numbers the lines: 1, 2, and below a sub-assembly 2.1."""
    for column in _headed(table.spare, _POSITION):
        texts = list(map(text_of, cells_of(column)))
        is_numbering = texts[0] == "1" and len(set(texts)) == len(texts) and all(map(OUTLINE.fullmatch, texts))
        if is_numbering and len(_items(table)) > 1 and not _holds(column, {*names.sold, *names.stocked}):
            if "." in "".join(texts):
                table = source.assign(table, "level", [column])
            table = replace(table, spare=[other for other in table.spare if other is not column])
    return table


def _of_every_line(columns: Sequence[Column], table: Table) -> list[Column]:
    """Not those that are filled only where the product is named."""
    if "product" not in table.columns or not (unnamed := table.columns["product"].blank).any():
        return list(columns)
    return [column for column in columns if not column.blank[unnamed].all()]


def _holds(column: Column, names: Collection[str]) -> bool:
    return any(text_of(cell) in names for cell in column.cells)


def _items(table: Table) -> list[Column]:
    """The columns that may name a product or a part."""
    return [
        column
        for column in free_columns(table)
        if looks_like(column.header) in (None, "product")
        and not is_measure_header(column.header)
        and not _ATTRIBUTE.search(words := words_of(column.header))
        and not _MODIFIER.search(words)
        and (looks_like(column.header) or _COMPONENT.search(words) or _PARENT.search(words))
    ]


def _first_that_fits(tiers: Sequence[list[Column]], fits: Callable[[Column], bool]) -> list[Column]:
    return next(filter(None, (list(filter(fits, tier)) for tier in tiers)), [])


def _with_component(table: Table, source: TableSource, stocked: Collection[str]) -> Table:
    items = [column for column in _items(table) if not _PARENT.search(words_of(column.header))]
    marked = _headed(items, _COMPONENT) + [c for c in _headed(items, _OF_THE_LINE) if not _headed([c], _COMPONENT)]
    products = [column for column in _headed(items, _PRODUCT) if column not in marked]
    others = [column for column in items if column not in (*marked, *products)]
    has_parent = "product" in table.columns or bool(_headed(_items(table), _PARENT))
    tiers = [marked, others, products if has_parent or "level" in table.columns else []]
    if marked and not any(_holds(column, stocked) for column in marked) and not has_parent and not products:
        tiers = [marked]  # the others are needed for the parent
    found = _first_that_fits(tiers, lambda column: _holds(column, stocked))
    return source.assign(table, "component", found or _first_that_fits(tiers, lambda _: True))


def _with_product(table: Table, source: TableSource, sold: Collection[str]) -> Table:
    items = [column for column in _items(table) if not is_of_the_line(column.header)]
    parents, products = _headed(items, _PARENT), _headed(items, _PRODUCT)
    found = _first_that_fits([parents, products, items], lambda column: _holds(column, sold))
    if parents and found and found[0] not in parents and not _is_same_thing(parents[0], found[0]):
        found = parents  # the product that is sold stands beside each line's own parent
    if not found and "level" not in table.columns:
        found = parents or products or _headed(free_columns(table), _OPERATION) or items
    return source.assign(table, "product", found or parents)


def _is_same_thing(column: Column, other: Column) -> bool:
    """Whether the other column's cell settles this one's, as a part's number does its description."""
    return len(set(zip(other.codes.tolist(), column.codes.tolist(), strict=True))) == len(set(other.codes.tolist()))


def _quantities(table: Table) -> list[Column]:
    return [
        column
        for column in free_columns(table)
        if (looks_like(column.header) == "quantity" or words_of(column.header) in ("usage", "per", "amount used"))
        and any(map(is_number, column.cells))
        and not _STOCK.search(words := words_of(column.header))
        and not _MODIFIER.search(words)
    ]


def _with_quantities(table: Table, source: TableSource) -> Table:
    """Beside the line's own quantity may stand that of the products that the lines make."""
    found = _quantities(table)
    batches = _headed(found, _BATCH)
    batches = [column for column in batches if not re.search(r"\bper\b", words_of(column.header))]
    lines = [column for column in found if column not in batches and not _headed([column], _TOTAL)]
    named = table.columns.get("quantity")
    marked = _headed(lines, _OF_THE_LINE)
    if marked or (named and is_of_the_line(named.header)):
        batches += _headed(lines, _PLAIN_QUANTITY)
    if "total_quantity" not in table.columns:
        table = source.assign(table, "quantity", marked or lines)
    if "quantity" in table.columns:
        return source.assign(table, "product_quantity", batches)
    return table


def ask_about_the_rest(table: Table, source: TableSource, names: Items) -> None:
    """Stop at spare columns that could change what the products take."""
    name_as = source.selection.how_to_name
    product, component = table.columns.get("product"), table.columns["component"]
    quantity = table.columns.get("quantity") or table.columns.get("total_quantity")
    quantities = _quantities(table)

    def doubt(column: Column) -> str | None:
        header, words, looks = column.header, words_of(column.header), looks_like(column.header)
        values = {text_of(cell).casefold() for cell in with_blanks(column).cells}
        all_differ = len(column.cells) == len(table.rows)
        if _MODIFIER.search(words) and not _VERSION.search(words):
            inert = re.compile(r"|1(00)?([.,]0*)? ?%?") if "yield" in words else _INERT
            inert = _ALWAYS if re.search("probability|planning", words) else inert
            if all(map(inert.fullmatch, values)):
                return None
            if "inherited" in words:
                return "gives lines to variants that this table does not name; those variants would lack these parts"
            leave_out = source.selection.how_to_keep(header, "VALUE", negated=True)
            return f"is not applied, so each line would count as it stands; to leave some out, write {leave_out}"
        if _VERSION.search(words) and not is_of_the_line(header):
            is_line_number = all_differ and words.startswith("bom")
            return (
                None if is_line_number or (product and _is_same_thing(column, product)) else source.about_status(column)
            )
        if words in _PER_SO_MANY and "product_quantity" not in table.columns and values - {"", "1"}:
            return f"may say how many parents a quantity is for; if so, write {name_as('product_quantity', header)}"
        if re.search(r"\b(type|kind|basis|usage)\b", words) and any(map(_SPECIAL_LINE.fullmatch, values)):
            special = next(text for cell in column.cells if _SPECIAL_LINE.fullmatch((text := text_of(cell)).casefold()))
            leave_out = source.selection.how_to_keep(header, special, negated=True)
            return f"has {special!r}, but each line would count as it stands; to leave those out, write {leave_out}"
        if looks == "status" or _MODIFIER.search(words):
            return source.about_status(column)
        if column in quantities and {"quantity", "total_quantity"}.isdisjoint(table.named):
            if quantity and (_TOTAL.search(words) or cells_of(column) == cells_of(quantity)):
                return None
            return f"is a second quantity; say which gives the units in a parent, as in {name_as('quantity', header)}"
        if looks == "time" and not _HARMLESS_TIME.search(words) and values != {""}:
            return f'may say when a line holds; if so, write {name_as("valid_to", header)}, or "valid_from"'
        if looks == "product" and not all_differ and not _ATTRIBUTE.search(words) and "product" not in table.named:
            if any(other and _is_same_thing(column, other) for other in (product, component)):
                return None
            if _holds(column, names.sold) or _holds(column, names.stocked):
                return (
                    f"also names products or parts; if it gives each line's parent, write {name_as('product', header)}"
                )
        return None

    source.ask_about(table, doubt)
