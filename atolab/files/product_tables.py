"""Products and order sizes in tables: a bill of materials with a row per line, and the columns that bear on them."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from atolab import checks
from atolab.errors import InputError
from atolab.files.columns import Column
from atolab.files.drafts import Entry
from atolab.files.messages import note
from atolab.files.tables import Layout, Table, keys_from, keys_in, read_sheet, read_table
from atolab.files.units import split_header
from atolab.model import MAX_QUANTITY

if TYPE_CHECKING:
    from atolab.files.workbooks import Workbook

HEADERS = ("product", "component", "quantity")
QUANTITY_SPELLINGS = ("qty", "quantity_per_product", "qty_per_product", "units_per_product")
MAX_LINES = 1_000_000

_LAYOUT = Layout(
    keys_from(
        {
            "product": ("product_name",),
            "component": ("component_name", "part", "part_name"),
            "quantity": QUANTITY_SPELLINGS,
        }
    ),
    "product, component and quantity",
    MAX_LINES,
    ("products", "product", "bom", "bill_of_materials", "bills_of_materials"),
    "quantity",
)
_SIZE_AND_SHARE = re.compile("[:=]")


def read_products(path: Path, encoding: str | None, decimal: str | None) -> list[Entry]:
    """The products in a bill of materials."""
    return _products(read_table(path, _LAYOUT, encoding=encoding, decimal=decimal))


def products_sheet(book: "Workbook", taken: Collection[str], expected: bool) -> str | None:
    """The sheet with the bill of materials, among those not `taken`.

    Workbooks also hold price lists and the like under such names. So unless products are `expected`, a sheet counts
    only if it has a column of products and one of components.
    """
    named = [name for name in book.sheet_names if split_header(name)[0] in _LAYOUT.sheets and name not in taken]
    fitting = [name for name in named if {"product", "component"} <= keys_in(book, name, _LAYOUT)]
    if named and not fitting and not expected:
        note(f"{book.path}: the sheet {named[0]!r} gives no products, which takes the columns {_LAYOUT.expected}")
    found = fitting or (named if expected else [])
    if len(found) > 1:
        raise InputError(f"{book.path}: the sheets {checks.listed(found)} could each be meant; rename all but one")
    return found[0] if found else None


def read_products_sheet(book: "Workbook", sheet: str, decimal: str | None) -> list[Entry]:
    return _products(read_sheet(book, _LAYOUT, sheet, decimal=decimal))


def product_rows(products: Sequence[Mapping[str, Any]]) -> list[Sequence[object]]:
    """The products of a system file as a table with its header."""
    lines = [(product["name"], *line) for product in products for line in product["parts"].items()]
    if len(lines) > MAX_LINES:
        raise InputError(f"a workbook holds at most {MAX_LINES:,} parts of products; save the system as JSON")
    return [HEADERS, *lines]


def _products(table: Table) -> list[Entry]:
    columns = [table.column(key) for key in HEADERS]
    columns[0].refuse_totals()
    for column in columns:
        column.require_filled()
    table.note_ignored()
    parts: dict[str, dict[str, int]] = {}
    first_rows: dict[str, int] = {}
    lines = zip(table.rows, columns[0].texts(), columns[1].texts(), _quantities(columns[2]), strict=True)
    for row, product, component, quantity in lines:
        first_rows.setdefault(product, row)
        if component in parts.setdefault(product, {}):
            raise InputError(
                f"{table.source}, row {row}: {checks.shown(product)} has a second line for {checks.shown(component)}; "
                "keep one, with the whole quantity"
            )
        parts[product][component] = quantity
    return [
        Entry(f"{table.source}, from row {first_rows[name]}", {"name": name, "parts": parts[name]}) for name in parts
    ]


def _quantities(column: Column) -> list[int]:
    quantities = column.numbers()
    wrong = (quantities % 1 != 0) | (quantities < 1) | (quantities > MAX_QUANTITY)
    if wrong.any():
        value = quantities[wrong.argmax()]
        remedy = "; count the component in a smaller unit" if value > 0 and value % 1 else ""
        raise column.error(
            column.codes[wrong.argmax()],
            f"the units in a product must be a whole number from 1 to {MAX_QUANTITY:,}, not {value:g}{remedy}",
        )
    return quantities.astype(int).tolist()


def _says_only_one(column: Column) -> bool:
    return all(numbers in ([], [1]) for numbers in column.number_lists())


def implied_products(components: Table) -> list[Entry]:
    """The one product that a column of quantities beside the components describes; none if they are all 1."""
    column = components.columns.get("quantity")
    if column is None or _says_only_one(column):
        return []
    try:
        parts = dict(zip(components.column("name").texts(), _quantities(column), strict=True))
    except InputError as error:
        raise InputError(f"{error}. If the column means something else, give it another name") from None
    note(f"{components.source}: the column {column.header!r} is taken as the units of each component in one product")
    return [Entry(f"{components.source}, column {column.header!r}", {"name": "product", "parts": parts})]


def refuse_class_quantities(classes: Table) -> None:
    """A quantity beside a class may be the size of its orders, or their volume."""
    column = classes.columns.get("quantity")
    if column is not None and "order_size" in classes.columns:
        note(f"{classes.source}: ignored the column {column.header!r}")
    elif column is not None and not _says_only_one(column):
        raise InputError(
            f"{classes.source}: if the column {column.header!r} gives the units of product in an order, call it "
            "order_size; if not, delete it or give it another name"
        )


def order_sizes(column: Column) -> list[float | dict[str, float] | None]:
    """Each row's `order_size`, from a cell such as `3` or `1: 0.6; 2: 0.4`."""
    cells = [_SIZE_AND_SHARE.sub(";", cell) if isinstance(cell, str) else cell for cell in column.cells]
    result: list[float | dict[str, float] | None] = []
    for code, numbers in zip(column.codes, replace(column, cells=cells).number_lists(), strict=True):
        cell = column.cells[code]
        if len(numbers) < 2:
            result.append(numbers[0] if numbers else None)
            continue
        paired = all(len(_SIZE_AND_SHARE.findall(entry)) == 1 for entry in re.split("[;|]", str(cell)))
        shares = {f"{size:.15g}": share for size, share in zip(numbers[::2], numbers[1::2], strict=False)}
        if not paired or 2 * len(shares) != len(numbers):
            raise column.error(
                code, f"give one size, or each size once with its share, as in 1: 0.6; 2: 0.4, not {checks.shown(cell)}"
            )
        result.append(shares)
    return result
