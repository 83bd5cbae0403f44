"""A system as one workbook: sheets of components and classes, and perhaps of products, settings and samples."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from atolab.checks import listed
from atolab.errors import InputError
from atolab.files import product_tables
from atolab.files.columns import Cell, Unusable
from atolab.files.documents import check_keys
from atolab.files.drafts import KEYS, SECOND_FORMAT, SETTINGS, Draft, Entry
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.member_columns import sheet_of
from atolab.files.messages import located, note
from atolab.files.system_tables import with_tables
from atolab.files.table_sources import SINGULAR, sheet_source
from atolab.files.tables import Layout, Table, find_sheet, keys_from, read_sheet
from atolab.files.text import PathLike
from atolab.files.units import split_header

if TYPE_CHECKING:
    from atolab.files.workbooks import Workbook

_WRITTEN_IF_USED = {"mean_production_time", "lead_time", "unit_cost", "subunits"}
_WRITTEN_IF_USED |= {"product", "order_size", "target_fill_rate", "unused"}
_SETTINGS = Layout(keys_from({"setting": ("key",), "value": ()}), "setting and value", 100, ("settings", "setting"))
_SETTING_KEYS = (*SETTINGS, "format")
_SETTINGS_HEADERS = ("setting", "key")
_SAMPLES = Layout(
    keys_from({"component": (), "class": (), "sample": ()}), "component, class and sample", 10**6, ("samples",)
)
_INSTRUCTIONS = (
    "How to fill in this workbook",
    "Replace the rows on the components and classes sheets with your own. Add any column below that you need.",
    "Use one time unit and one currency throughout. Name the time unit on the settings sheet.",
    "On the components sheet, give each part either a production rate or a lead time:",
    "    production_rate: units that its facility makes per unit time when busy, one at a time.",
    "    mean_production_time: in place of that, the time to make one unit.",
    "    lead_time: for a part that is bought, the time from order to delivery. Leave its rate blank.",
    "    holding_cost: per unit held and unit time. For rising costs, list the 1st, 2nd, ... unit's: 1; 1; 2.5",
    "    unit_cost: the money in a unit. Where holding_cost is blank, the holding_rate is charged on it.",
    "    max_stock: optional storage limit.",
    "On the classes sheet:",
    "    arrival_rate: orders per unit time.",
    "    shortage_cost: per unit of product lost; with backorders, per waiting unit and unit time.",
    "    target_fill_rate: the least share of units to serve at once, such as 98%. With it, the cost is optional.",
    "    order_size: units of product in an order, if not 1: 3, or sizes with shares: 1: 0.6; 2: 0.4",
    "    product: what the class orders, where there are several.",
    "On either, distribution: exponential, deterministic, gamma or lognormal (with cv), or empirical (with samples).",
    "    Left blank, it is exponential, but lead times are constant.",
    "On the settings sheet, shortage: lost_sales or backorders. holding_rate: for example, 25% per year",
    "An optional sheet called products has the columns product, component and quantity.",
    "    A component in it may be a sub-assembly, with rows of its own. Without the sheet there is one product,",
    "    of one unit of each component.",
)


def read_workbook(path: Path, decimal: str | None) -> Draft:
    """A workbook with sheets for components and classes, and perhaps products, settings and samples."""
    from atolab.files.workbooks import Workbook

    book = Workbook(path)
    settings, number = _settings(book)
    sheets = {kind: sheet_of(book, kind) for kind in KEYS}
    bill = product_tables.products_sheet(book, sheets.values(), expected=number >= SECOND_FORMAT)
    if bill:
        sheets["products"] = bill
    sources = {kind: sheet_source(kind, book, sheet, decimal) for kind, sheet in sheets.items()}
    draft = with_tables(Draft(str(path), settings, {kind: [] for kind in KEYS}), sources, number)
    if find_sheet(book, _SAMPLES.sheets):
        _add_samples(read_sheet(book, _SAMPLES, decimal=decimal), draft.entries)
    others = [
        name
        for name in book.sheet_names
        if split_header(name)[0] not in ("instructions", *_SETTINGS.sheets, *_SAMPLES.sheets)
        and name not in sheets.values()
    ]
    if others:
        note(f"{path}: ignored the sheet{'s' * (len(others) > 1)} {listed(others)}")
    return draft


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
        names = {fields["name"] for fields in content["components"]}
        with located(path):
            sheets["products"] = product_tables.product_rows(content["products"], names)
    shown = [key for key in _SETTING_KEYS if key not in _WRITTEN_IF_USED or key in content]
    sheets["settings"] = [("setting", "value"), *((key, content.get(key)) for key in shown)]
    if samples:
        sheets["samples"] = [(*SINGULAR.values(), "sample"), *samples]
    write_workbook(sheets | {"instructions": [[line] for line in _INSTRUCTIONS]}, path)


def _cell(value: object) -> object:
    """A list becomes text, where a fourth decimal keeps `1.234` from being taken for a thousand."""
    if isinstance(value, dict):
        return "; ".join(f"{size}: {share!r}" for size, share in value.items())
    return re.sub(r"(\.\d{3})(?![\de])", r"\g<1>0", "; ".join(map(repr, value))) if isinstance(value, list) else value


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


def _setting(key: str, cell: Cell) -> object:
    if isinstance(cell, Unusable) and cell.share is not None:
        return f"{100 * cell.share:.15g}%"
    return f"{cell:.15g}" if isinstance(cell, float) and key != "holding_rate" else cell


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
                settings[key] = _setting(key, beside[distance])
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
    owners = {kind: table.columns[key].texts() for kind, key in SINGULAR.items() if key in table.columns}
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
