"""A system's components and classes as tables: CSV files, or the sheets of a workbook."""

import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from atolab import checks
from atolab.checks import listed
from atolab.errors import InputError
from atolab.files import product_tables
from atolab.files.columns import Cell
from atolab.files.documents import check_keys
from atolab.files.drafts import KEYS, LEAD_TIME, PRODUCTS_FORMAT, SETTINGS, Draft, Entry, filled, is_lead_time
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located, note
from atolab.files.tables import Layout, Table, find_sheet, keys_from, read_sheet, read_table, sheet_for
from atolab.files.text import PathLike
from atolab.files.units import split_header, unit_named
from atolab.model import MAX_CLASSES, MAX_COMPONENTS

if TYPE_CHECKING:
    from atolab.files.workbooks import Workbook

_SINGULAR = {"components": "component", "classes": "class"}
_SPELLINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "components": {"name": ("component", "component_name", "part", "part_name"), "max_stock": ("maximum_stock",)},
    "classes": {
        "name": ("class", "class_name", "customer_class"),
        "arrival_rate": ("demand_rate",),
        "product": ("product_name",),
        "order_size": ("order_sizes", "order_quantity", "order_qty"),
    },
}
_WRITTEN_IF_USED = ("mean_production_time", "product", "order_size")
_SETTINGS = Layout(keys_from({"setting": ("key",), "value": ()}), "setting and value", 100, ("settings", "setting"))
_SETTING_KEYS = (*SETTINGS, "format")
_SETTINGS_HEADERS = ("setting", "key")
_SAMPLES = Layout(
    keys_from({"component": (), "class": (), "sample": ()}), "component, class and sample", 10**6, ("samples",)
)
_INSTRUCTIONS = (
    "How to fill in this workbook",
    "Replace the rows on the components and classes sheets with your own, and keep the headers.",
    "Use one time unit and one currency throughout. Name the time unit on the settings sheet.",
    "production_rate: units that the facility makes per unit time when busy, one at a time. Not a lead time.",
    "    To give the time to make one unit instead, rename the column to mean_production_time.",
    "holding_cost: per unit held and unit time. For rising costs, list the 1st, 2nd, ... unit's: 1; 1; 2.5",
    "max_stock: optional storage limit.",
    "arrival_rate: orders per unit time.",
    "shortage_cost: per unit of product lost; with backorders, per waiting order and unit time.",
    "order_size: optional column for the units of product in an order: 3, or sizes with shares: 1: 0.6; 2: 0.4",
    "products: optional sheet with the columns product, component and quantity. Each class then names its product",
    "    in a column called product. Without it there is one product, of one unit of each component.",
    "distribution: optional; exponential, deterministic, gamma or lognormal (with cv), or empirical (with samples).",
    "shortage, on the settings sheet: lost_sales, or backorders (one class only).",
)


def _layout(kind: str, has_products: bool, number: int = FIRST_FORMAT) -> Layout:
    """A column of product names is only a remark in a file of the first format that lists no products. One of
    quantities beside the components stands for the one product, unless products are listed."""
    names_products = has_products or number >= PRODUCTS_FORMAT
    spellings = {key: _SPELLINGS[kind].get(key, ()) for key in KEYS[kind] if names_products or key != "product"}
    if kind == "classes" or not has_products:
        spellings["quantity"] = product_tables.QUANTITY_SPELLINGS
    known = keys_from(spellings)

    def key_for(header: str) -> str | None:
        if kind == "classes" and _as_key(header) == "units_per_order":  # all but the first word pass for its unit
            return "order_size"
        key = known(header)
        return None if key in ("quantity", "order_size") and split_header(header)[1] else key  # a volume per day

    if kind == "components":
        expected, sheets = "name, production_rate and holding_cost", ["components", "component"]
        return Layout(key_for, expected, MAX_COMPONENTS, sheets, "holding_cost")
    expected, sheets = "name, arrival_rate and shortage_cost", ["classes", "class", "customer_classes"]
    return Layout(key_for, expected, MAX_CLASSES, sheets, "shortage_cost")


def read_entries(
    path: Path, kind: str, has_products: bool, number: int, encoding: str | None, decimal: str | None
) -> tuple[list[Entry], list[str], list[Entry]]:
    """The "components" or "classes" in a table, the headers that were read, and any product that the table implies.
    `number` is the format that the system file states."""
    table = read_table(path, _layout(kind, has_products, number), encoding=encoding, decimal=decimal)
    entries = _entries(table, kind)
    return entries, _headers(table), product_tables.implied_products(table) if kind == "components" else []


def read_workbook(path: Path, decimal: str | None) -> Draft:
    """A workbook with sheets for components and classes, and perhaps products, settings and samples."""
    from atolab.files.workbooks import Workbook

    book = Workbook(path)
    settings, number = _settings(book)
    sheets = {kind: sheet_for(book, _layout(kind, False)) for kind in KEYS}
    bill = product_tables.products_sheet(book, sheets.values(), expected=number >= PRODUCTS_FORMAT)
    tables = {kind: read_sheet(book, _layout(kind, bool(bill), number), sheets[kind], decimal=decimal) for kind in KEYS}
    entries = {kind: _entries(table, kind) for kind, table in tables.items()}
    if bill:
        products = product_tables.read_products_sheet(book, bill, decimal)
    else:
        products = product_tables.implied_products(tables["components"])
    if find_sheet(book, _SAMPLES.sheets):
        _add_samples(read_sheet(book, _SAMPLES, decimal=decimal), entries)
    others = [
        name
        for name in book.sheet_names
        if split_header(name)[0] not in ("instructions", *_SETTINGS.sheets, *_SAMPLES.sheets)
        and name not in (bill, *sheets.values())
    ]
    if others:
        note(f"{path}: ignored the sheet{'s' * (len(others) > 1)} {listed(others)}")
    draft = Draft(str(path), settings, entries, products)
    check_units(draft, [header for table in tables.values() for header in _headers(table)])
    return draft


def check_units(draft: Draft, headers: Sequence[str]) -> None:
    """Refuse headers that name different time units, or another than the system's: nothing is converted."""
    named = {unit: f"the column {header!r}" for header in headers if (unit := split_header(header)[1])}
    if named and (label := draft.settings.get("time_unit")):
        named.setdefault(unit_named(str(label)) or str(label), f"time_unit {checks.shown(label)}")
    elif len(named) == 1:
        note(
            f"{draft.source}: all rates and costs are taken per {next(iter(named))}, as in {next(iter(named.values()))}"
        )
    if len(named) > 1:
        raise InputError(
            f"{draft.source}: {' and '.join(named.values())} are in different time units; convert the values to one"
        )


def write_system_workbook(content: Mapping[str, Any], path: PathLike) -> None:
    """Write the content of a system file as a workbook. Samples get a sheet, as they would overflow a cell."""
    from atolab.files.workbooks import write_workbook

    sheets: dict[str, list[Sequence[object]]] = {}
    samples: list[Sequence[object]] = []
    for kind, keys in KEYS.items():
        used = {key for fields in content[kind] for key in fields}
        shown = [key for key in keys if key != "samples" and (key not in _WRITTEN_IF_USED or key in used)]
        sheets[kind] = [shown, *([_cell(fields.get(key)) for key in shown] for fields in content[kind])]
        for fields in content[kind]:
            owner = [fields["name"] if other == kind else None for other in KEYS]
            samples += [[*owner, sample] for sample in fields.get("samples") or ()]
    if len(samples) > _SAMPLES.max_rows:
        raise InputError(f"{path}: a workbook holds at most {_SAMPLES.max_rows:,} samples; save the system as JSON")
    if "products" in content:
        with located(path):
            sheets["products"] = product_tables.product_rows(content["products"])
    sheets["settings"] = [("setting", "value"), *((key, content.get(key)) for key in (*SETTINGS, "format"))]
    if samples:
        sheets["samples"] = [(*_SINGULAR.values(), "sample"), *samples]
    write_workbook(sheets | {"instructions": [[line] for line in _INSTRUCTIONS]}, path)


def _cell(value: object) -> object:
    """A list becomes text, where a fourth decimal keeps `1.234` from being taken for a thousand."""
    if isinstance(value, dict):
        return "; ".join(f"{size}: {share!r}" for size, share in value.items())
    return re.sub(r"(\.\d{3})(?![\de])", r"\g<1>0", "; ".join(map(repr, value))) if isinstance(value, list) else value


def _headers(table: Table) -> list[str]:
    return [column.header for column in table.columns.values()]


def _entries(table: Table, kind: str) -> list[Entry]:
    _explain_ignored(table, kind)
    table.column("name").refuse_totals()
    if kind == "classes":
        product_tables.refuse_class_quantities(table)
    values: dict[str, Sequence[Any]] = {"name": table.column("name").texts()}
    for key, column in table.columns.items():
        if key == "distribution":
            values[key] = [text.casefold() for text in column.texts()]
        elif key == "product":
            values[key] = column.texts()
        elif key == "order_size":
            values[key] = product_tables.order_sizes(column)
        elif key not in ("name", "quantity"):
            values[key] = [
                row[0] if len(row) == 1 and key != "samples" else row or None for row in column.number_lists()
            ]
    return [
        Entry(f"{table.source}, row {row}", filled({key: column[i] for key, column in values.items()}))
        for i, row in enumerate(table.rows)
    ]


def _explain_ignored(table: Table, kind: str) -> None:
    """Say why a lead time is not used, and stop at a header that looks like a slip for a column that is absent."""
    absent = [key for key in KEYS[kind] if key not in (*table.columns, "product")]
    has_rate = kind == "classes" or not {"production_rate", "mean_production_time"} <= set(absent)
    absent = [key for key in absent if not (has_rate and "production" in key)]
    for header in table.ignored:
        if is_lead_time(header):
            message = f"{table.source}: the column {header!r} is not used; {LEAD_TIME}"
            if not has_rate:
                raise InputError(message)
            note(message)
        elif near := difflib.get_close_matches(split_header(header)[0], absent, 1, 0.88):
            raise InputError(f"{table.source}: unknown column {header!r}; did you mean {near[0]!r}? If not, rename it")
    table.note_ignored()


class _SettingsRow(NamedTuple):
    number: int
    key: str
    beside: dict[int, Cell]  # the further cells that are filled, by their distance from the key


def _as_key(cell: Cell) -> str:
    return re.sub(r"[\W_]+", "_", str(cell).casefold()).strip("_")


def _rows_by_key(book: "Workbook", sheet: str) -> list[_SettingsRow]:
    rows = []
    for number, row in enumerate(book.rows(sheet), 1):
        if cells := [(column, cell) for column, cell in enumerate(row) if str(cell).strip()]:
            (first, key), *others = cells
            rows.append(_SettingsRow(number, _as_key(key), {column - first: cell for column, cell in others}))
    return rows


def _distance_to_values(rows: Sequence[_SettingsRow]) -> int:
    """Values stand in one column: the one headed "value", else the nearest that is used. Further cells are remarks."""
    for row in rows:
        for distance, cell in row.beside.items():
            if row.key in _SETTINGS_HEADERS and _as_key(cell) == "value":
                return distance
    return min((min(row.beside) for row in rows if row.beside and row.key in _SETTING_KEYS), default=1)


def _settings(book: "Workbook") -> tuple[dict[str, Any], int]:
    """The settings and the format, from rows of a key and its value. With its optional header, this is no table."""
    sheet = find_sheet(book, _SETTINGS.sheets)
    settings: dict[str, Any] = {}
    if sheet is None:
        return settings, FIRST_FORMAT
    source, rows = f"{book.path}, sheet {sheet!r}", _rows_by_key(book, sheet)
    distance = _distance_to_values(rows)
    if distance > 1 and not any(row.key in _SETTINGS_HEADERS for row in rows):
        note(f"{source}: the values are taken from {distance} columns to the right of their settings")
    with located(source):
        for number, key, beside in rows:
            if key in _SETTINGS_HEADERS:
                continue
            if distance in beside:
                if key in settings:
                    raise InputError(f"row {number}: {key} is given twice")
                value = beside[distance]
                settings[key] = f"{value:.15g}" if isinstance(value, float) else value
            elif "backorder" in key or any(_as_key(cell) == "backorders" for cell in beside.values()):
                raise InputError(f"row {number}: write shortage in one cell and backorders in the next")
            elif beside:
                note(f"{source}, row {number}: {key} is blank; ignored {listed(list(beside.values()))} beside it")
        given = str(settings.pop("format", FIRST_FORMAT)).strip()
        stated = check_format(int(given) if re.fullmatch("[0-9]{1,18}", given) else given, "system")
        check_keys(settings, _SETTING_KEYS)
    if isinstance(settings.get("shortage"), str):
        settings["shortage"] = "_".join(settings["shortage"].casefold().split())
    return settings, stated


def _add_samples(table: Table, entries: Mapping[str, list[Entry]]) -> None:
    values = table.column("sample").numbers().tolist()
    owners = {kind: table.columns[key].texts() for kind, key in _SINGULAR.items() if key in table.columns}
    positions = {kind: {entry.fields.get("name"): i for i, entry in enumerate(entries[kind])} for kind in owners}
    gathered: dict[tuple[str, int], list[float]] = {}
    for i, value in enumerate(values):
        named = [(kind, positions[kind].get(names[i], -1)) for kind, names in owners.items() if names[i]]
        if len(named) != 1 or named[0][1] < 0:
            raise InputError(f"{table.source}, row {table.rows[i]}: must name one of the components or classes")
        gathered.setdefault(named[0], []).append(value)
    for (kind, i), samples in gathered.items():
        entry = entries[kind][i]
        if "samples" in entry.fields:
            raise InputError(f"{entry.place}: samples are given both here and on the samples sheet")
        entries[kind][i] = Entry(entry.place, {**entry.fields, "samples": samples})
