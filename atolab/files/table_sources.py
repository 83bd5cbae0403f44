"""Where one of a system's tables is, and what the system file says about reading it.

    products = { file = "bom.tsv", columns = { product = "Assembly" }, where = { Plant = "North" } }

So no export has to be edited: each question that a reader asks names the setting that answers it.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from atolab import checks
from atolab.errors import InputError
from atolab.files.columns import Cell, Column, text_of
from atolab.files.dates import DATE_ORDERS
from atolab.files.documents import check_keys
from atolab.files.headers import looks_like
from atolab.files.messages import located, note
from atolab.files.selection import IGNORE, Selection
from atolab.files.tables import WORKBOOK_SUFFIXES, Layout, Table, listed_headers, read_sheet, read_table
from atolab.files.text import PathLike, as_path
from atolab.files.units import split_header

if TYPE_CHECKING:
    from atolab.files.workbooks import Workbook

SINGULAR = {"components": "component", "classes": "class"}

_KEYS = ("file", "sheet", "columns", "where", "where_not")
_MARKS_VOID = re.compile("obsolete|delet|inactive|cancel|discontinued|void", re.IGNORECASE)
_YES = re.compile("1|y(es)?|true|x|active|released|approved|current", re.IGNORECASE)
_NO = re.compile("|0|no?|false", re.IGNORECASE)


def inline(value: object) -> str:
    """A value as TOML writes it on one line."""
    if not isinstance(value, Mapping):
        return json.dumps(value, ensure_ascii=False)
    keys = [key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else inline(key) for key in value]
    return "{ " + ", ".join(f"{key} = {inline(entry)}" for key, entry in zip(keys, value.values(), strict=True)) + " }"


@dataclass(frozen=True)
class _Selection(Selection):
    """Its advice is in the words of a system file, where settings stand between `opening` and `closing`."""

    opening: str = ""
    closing: str = " }"

    def how_to_set(self, settings: Mapping[str, object]) -> str:
        return f"{self.opening}, {inline(settings)[2:-2]}{self.closing}"

    def how_to_name(self, role: str, header: str = "") -> str:
        return self.how_to_set({"columns": {role: header}})

    def how_to_keep(self, header: str, value: str, negated: bool = False) -> str:
        return self.how_to_set({"where_not" if negated else "where": {header: value}})


@dataclass(frozen=True)
class TableSource:
    """A file, or a `sheet` of one; `book` is that workbook if it is open already. `options` are the further settings.

    It is `plain` if the system file gives no more than its path.
    """

    path: Path
    selection: _Selection
    sheet: str | None = None
    book: "Workbook | None" = None
    options: Mapping[str, Any] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    plain: bool = True

    def read(self, layout: Layout) -> Table:
        if self.sheet is None:
            return read_table(self.path, layout, encoding=self.encoding, decimal=self.decimal, selection=self.selection)
        from atolab.files.workbooks import Workbook

        book = self.book or Workbook(self.path)
        with located(self.path):
            checks.choice(self.sheet, "sheet", book.sheet_names)
        return read_sheet(book, layout, self.sheet, decimal=self.decimal, selection=self.selection)

    def advice(self, **settings: object) -> str:
        """The line of a system file that adds these settings."""
        return self.selection.how_to_set(settings)

    def assign(self, table: Table, role: str, candidates: Sequence[Column]) -> Table:
        """The table with one of the candidates in a role that is still open. Several must agree."""
        if role in table.named or role in table.columns or not candidates:
            return table
        if any(cells_of(other) != cells_of(candidates[0]) for other in candidates[1:]):
            headers = [column.header for column in candidates]
            raise InputError(
                f"{table.source}: the columns {', '.join(map(repr, headers))} could each give the {role}, and they "
                f"differ; say which does, as in {self.selection.how_to_name(role, headers[0])}"
            )
        return table.assign(role, candidates[0])

    def require(self, table: Table, role: str, remedy: str = "") -> Column:
        """The column in a role that must be filled."""
        if role not in table.columns:
            raise InputError(
                f"{table.source}: there is no column {role!r}; the columns are "
                f"{listed_headers([*table.roles.values(), *table.ignored])}. If one of them is meant, say so with "
                f"{self.selection.how_to_name(role, 'HEADER')}{remedy}"
            )
        return table.columns[role]

    def ask_about(self, table: Table, doubt: Callable[[Column], str | None]) -> None:
        """Stop if there is a `doubt` about any spare column, with all of them in one message."""
        doubts = {column.header: text for column in table.spare if (text := doubt(column))}
        if doubts:
            questions = " ".join(f"The column {header!r} {text}." for header, text in doubts.items())
            raise InputError(
                f"{table.source}: {questions} If {'they do' if len(doubts) > 1 else 'it does'} not matter, write "
                f"{self.advice(columns={IGNORE: list(doubts)})}"
            )

    def about_status(self, column: Column) -> str | None:
        """The doubt about a column that may mark rows which do not count; none if all rows are alike."""
        values = list(dict.fromkeys(map(text_of, cells_of(column))))
        if len(values) < 2:
            return None
        counts = _NO if _MARKS_VOID.search(column.header) else _YES
        likely = [value for value in values if looks_like(column.header) == "status" and counts.fullmatch(value)]
        return (
            f"holds {checks.listed(values)}; if only some of these rows count, name them, as in "
            f"{self.selection.how_to_keep(column.header, (likely or values)[0])}"
        )


def names_a_table(given: object) -> bool:
    """Whether a system file's `components`, `classes` or `products` points to a table, rather than listing them."""
    return isinstance(given, str) or (isinstance(given, Mapping) and not given.keys().isdisjoint(_KEYS))


def table_path(given: Any, base_dir: PathLike) -> Path:
    """The file of what `names_a_table`."""
    name = given if isinstance(given, str) else given.get("file")
    return Path(base_dir, as_path(name.replace("\\", "/") if isinstance(name, str) else name))


def table_source(kind: str, given: Any, base_dir: PathLike, encoding: str | None, decimal: str | None) -> TableSource:
    """The checked settings of what `names_a_table`."""
    with located(kind):
        keys = check_keys({"file": given} if isinstance(given, str) else given, (*_KEYS, *_OPTIONS[kind]), ["file"])
        path = table_path(keys, base_dir)
        if "sheet" in keys and path.suffix.lower() not in WORKBOOK_SUFFIXES:
            raise InputError("sheet goes with a workbook only")
        chosen = Selection.parse(keys.get("columns"), keys.get("where"))
        unwanted = [test._replace(negated=True) for test in Selection.parse(None, keys.get("where_not")).where]
        options = {key: check(keys[key], key) for key, check in _OPTIONS[kind].items() if key in keys}
    plain = len(keys) == 1
    opening = f"{kind} = {{ file = {inline(keys['file'])}" if plain else f"{kind} = {{ ..."
    selection = _Selection(chosen.columns, (*chosen.where, *unwanted), opening=opening)
    return TableSource(path, selection, keys.get("sheet"), None, options, encoding, decimal, plain)


def sheet_source(kind: str, book: "Workbook", sheet: str, decimal: str | None) -> TableSource:
    """A sheet of a system's own workbook."""
    opening = f"{kind} = {{ file = {inline(book.path.name)}, sheet = {inline(sheet)}"
    selection = _Selection(opening=opening, closing=" } in a TOML system file (or edit the sheet)")
    return TableSource(book.path, selection, sheet, book, decimal=decimal)


def free_columns(table: Table) -> list[Column]:
    """The `unassigned` ones that hold anything."""
    return [column for column in table.unassigned if not column.blank.all()]


def cells_of(column: Column) -> list[Cell]:
    """The cell of each row."""
    return [column.cells[code] for code in column.codes.tolist()]


def note_roles(table: Table, kind: str) -> None:
    """Say which column played which part, unless its header says so itself, and which played none."""
    plain = {role: (role, SINGULAR.get(kind) if role == "name" else role) for role in table.roles}
    if told := [f"{h!r} as {role}" for role, h in table.roles.items() if split_header(h)[0] not in plain[role]]:
        note(f"{table.source}: read the column{'s' * (len(told) > 1)} {', '.join(told)}")
    table.note_ignored()


def _wholes_by_name(value: object, what: str) -> dict[str, int]:
    if not isinstance(value, Mapping):
        raise InputError(f"{what} must give a whole number for each name, as in {{ paint = 8 }}")
    return {str(name): checks.whole(number, f"{what}: {name}", 1) for name, number in value.items()}


def _text(value: object, what: str) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"{what} must be text, not {checks.shown(value)}")
    return value


def _day(value: object, what: str) -> date:
    try:
        return datetime.fromisoformat(str(value)).date()
    except ValueError:
        raise InputError(f"{what} must be a date such as 2026-03-04, not {checks.shown(value)}") from None


_OPTIONS: dict[str, dict[str, Callable[[Any, str], Any]]] = {
    "components": {
        "repeated": partial(checks.choice, known=("cheapest", "quickest", "first")),
        "lead_time_unit": _text,
        "unit_sizes": _wholes_by_name,
        "subunits": _wholes_by_name,
    },
    "classes": {},
    "products": {
        "repeated": partial(checks.choice, known=("add", "first", "latest")),
        "as_of": _day,
        "date_order": partial(checks.choice, known=DATE_ORDERS),
        "unit_sizes": _wholes_by_name,
    },
}
"""The further settings of each table, with their checks."""
