"""A system's components and classes as tables: two CSV files, or the sheets of a workbook."""

import difflib
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from atolab import checks
from atolab.checks import listed
from atolab.errors import InputError
from atolab.files.columns import Cell
from atolab.files.documents import check_keys
from atolab.files.drafts import KEYS, LEAD_TIME, SETTINGS, Draft, Entry, filled, is_lead_time
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located, note
from atolab.files.tables import Layout, Table, find_sheet, keys_from, read_sheet, read_table
from atolab.files.text import PathLike
from atolab.files.units import split_header, unit_named
from atolab.model import MAX_CLASSES, MAX_COMPONENTS

if TYPE_CHECKING:
    from atolab.files.workbooks import Workbook

_SINGULAR = {"components": "component", "classes": "class"}
_SPELLINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "components": {"name": ("component", "component_name", "part", "part_name"), "max_stock": ("maximum_stock",)},
    "classes": {"name": ("class", "class_name", "customer_class"), "arrival_rate": ("demand_rate",)},
}
_KEY_FOR = {kind: keys_from({key: _SPELLINGS[kind].get(key, ()) for key in keys}) for kind, keys in KEYS.items()}
_LAYOUTS = {
    "components": Layout(
        _KEY_FOR["components"],
        "name, production_rate and holding_cost",
        MAX_COMPONENTS,
        ("components", "component"),
        "holding_cost",
    ),
    "classes": Layout(
        _KEY_FOR["classes"],
        "name, arrival_rate and shortage_cost",
        MAX_CLASSES,
        ("classes", "class", "customer_classes"),
        "shortage_cost",
    ),
}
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
    "arrival_rate: orders per unit time, each for one product.",
    "shortage_cost: per lost order; with backorders, per waiting order and unit time.",
    "distribution: optional; exponential, deterministic, gamma or lognormal (with cv), or empirical (with samples).",
    "shortage, on the settings sheet: lost_sales, or backorders (one class only).",
)


def read_entries(path: Path, kind: str, encoding: str | None, decimal: str | None) -> tuple[list[Entry], list[str]]:
    """The "components" or "classes" in a table, and the headers that were read."""
    table = read_table(path, _LAYOUTS[kind], encoding=encoding, decimal=decimal)
    return _entries(table, kind), _headers(table)


def read_workbook(path: Path, decimal: str | None) -> Draft:
    """A workbook with sheets for components and classes, and perhaps settings and samples."""
    from atolab.files.workbooks import Workbook

    book = Workbook(path)
    settings = _settings(book)
    tables = {kind: read_sheet(book, layout, decimal=decimal) for kind, layout in _LAYOUTS.items()}
    entries = {kind: _entries(table, kind) for kind, table in tables.items()}
    if find_sheet(book, _SAMPLES.sheets):
        _add_samples(read_sheet(book, _SAMPLES, decimal=decimal), entries)
    others = [
        name
        for name in book.sheet_names
        if split_header(name)[0] not in ("instructions", *_SETTINGS.sheets, *_SAMPLES.sheets)
        and not any(table.source.endswith(f"sheet {name!r}") for table in tables.values())
    ]
    if others:
        note(f"{path}: ignored the sheet{'s' * (len(others) > 1)} {listed(others)}")
    draft = Draft(str(path), settings, entries)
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
        shown = [key for key in keys if key != "samples" and (key != "mean_production_time" or key in used)]
        sheets[kind] = [shown, *([_cell(fields.get(key)) for key in shown] for fields in content[kind])]
        for fields in content[kind]:
            owner = [fields["name"] if other == kind else None for other in KEYS]
            samples += [[*owner, sample] for sample in fields.get("samples") or ()]
    if len(samples) > _SAMPLES.max_rows:
        raise InputError(f"{path}: a workbook holds at most {_SAMPLES.max_rows:,} samples; save the system as JSON")
    sheets["settings"] = [("setting", "value"), *((key, content.get(key)) for key in (*SETTINGS, "format"))]
    if samples:
        sheets["samples"] = [(*_SINGULAR.values(), "sample"), *samples]
    write_workbook(sheets | {"instructions": [[line] for line in _INSTRUCTIONS]}, path)


def _cell(value: object) -> object:
    """A list becomes text, where a fourth decimal keeps `1.234` from being taken for a thousand."""
    return re.sub(r"(\.\d{3})(?![\de])", r"\g<1>0", "; ".join(map(repr, value))) if isinstance(value, list) else value


def _headers(table: Table) -> list[str]:
    return [column.header for column in table.columns.values()]


def _entries(table: Table, kind: str) -> list[Entry]:
    _explain_ignored(table, kind)
    table.column("name").refuse_totals()
    values: dict[str, Sequence[Any]] = {"name": table.column("name").texts()}
    for key, column in table.columns.items():
        if key == "distribution":
            values[key] = [text.casefold() for text in column.texts()]
        elif key != "name":
            values[key] = [
                row[0] if len(row) == 1 and key != "samples" else row or None for row in column.number_lists()
            ]
    return [
        Entry(f"{table.source}, row {row}", filled({key: column[i] for key, column in values.items()}))
        for i, row in enumerate(table.rows)
    ]


def _explain_ignored(table: Table, kind: str) -> None:
    """Say why a lead time is not used, and stop at a header that looks like a slip for a column that is absent."""
    absent = [key for key in KEYS[kind] if key not in table.columns]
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


def _settings(book: "Workbook") -> dict[str, Any]:
    """Rows of a setting and its value. The header is optional, so the sheet is not read as a table."""
    sheet = find_sheet(book, _SETTINGS.sheets)
    settings: dict[str, Any] = {}
    if sheet is None:
        return settings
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
        number_given = str(settings.pop("format", FIRST_FORMAT)).strip()
        check_format(int(number_given) if re.fullmatch("[0-9]{1,18}", number_given) else number_given, "system")
        check_keys(settings, _SETTING_KEYS)
    if isinstance(settings.get("shortage"), str):
        settings["shortage"] = "_".join(settings["shortage"].casefold().split())
    return settings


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
