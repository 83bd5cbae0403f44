"""Excel workbooks: rows of cells in, sheets of plain values out."""

import io
import math
import re
import warnings
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.read_only import EMPTY_CELL
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter, range_boundaries

from atolab.errors import InputError
from atolab.files.columns import SHEET_ROWS, Cell, Merge, Money, Unusable
from atolab.files.text import MIB, PathLike, read_bytes
from atolab.files.writing import atomic_write

MAX_UNPACKED_BYTES = 256 * MIB
_MAX_CELLS = 20_000_000  # a few minutes of reading
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref\s*=\s*["']([$A-Z]+[$0-9]+:[$A-Z]+[0-9]+)["']""")
_UNCALCULATED = Unusable("is a formula with no stored value; open the workbook in a spreadsheet program and save it")
_PERCENTAGE = "is formatted as a percentage; write the amount itself, as a plain number"


class Workbook:
    """An .xlsx file, read into memory and checked for size."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._data = read_bytes(path, MAX_UNPACKED_BYTES)
        if self._data.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path}: the workbook has a password or the old .xls format; save it as plain .xlsx")
        with self._guarded(), zipfile.ZipFile(io.BytesIO(self._data)) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        limit = min(MAX_UNPACKED_BYTES, max(8 * MIB, 100 * len(self._data)))
        if unpacked > limit:
            raise InputError(
                f"{path}: the workbook unpacks to {unpacked // MIB:,} MiB, over the limit of {limit // MIB:,} MiB "
                "for a file of its size; save large tables as CSV"
            )
        self._values = self._open(data_only=True)
        self.sheet_names: list[str] = [sheet.title for sheet in self._values.worksheets]

    def rows(self, sheet: str) -> Iterator[list[Cell]]:
        """Every row of a sheet from the first, hidden ones too. A formula gives its stored value."""
        formulas, reached, seen = None, 0, 0
        for number, row in enumerate(self._raw_rows(self._values, sheet), 1):
            seen += len(row)
            if seen > _MAX_CELLS or number > SHEET_ROWS:
                raise InputError(f"{self.path}, sheet {sheet!r}: over the limit of {_MAX_CELLS:,} cells or 2^20 rows")
            try:
                cells = [_cell(cell) for cell in row]
            except (IndexError, OverflowError):
                raise InputError(f"{self.path}, sheet {sheet!r}, row {number}: a cell is damaged") from None
            # Only a second pass, which sees formulas, tells one with no stored value from an empty styled cell.
            blank = [i for i, c in enumerate(row) if c is not EMPTY_CELL and c.value is None and c.data_type != "str"]
            if blank:
                formulas = formulas or self._raw_rows(self._open(data_only=False), sheet)
                twin, reached = next(islice(formulas, number - reached - 1, None)), number
                for i in blank:
                    cells[i] = _UNCALCULATED if twin[i].data_type == "f" else ""
            yield cells

    def merges(self, sheet: str) -> list[Merge]:
        """The merged cells, whose value `rows` gives in the first one only. Read-only openpyxl passes over them."""
        with self._guarded(), self._values[sheet]._get_source() as source:
            bounds: list[Any] = [range_boundaries(found.decode()) for found in _MERGE.findall(source.read())]
        return [Merge(top, bottom, left - 1, right - 1) for left, top, right, bottom in bounds]

    def _open(self, *, data_only: bool) -> Any:
        with self._guarded():
            return openpyxl.load_workbook(io.BytesIO(self._data), read_only=True, data_only=data_only, keep_links=False)

    def _raw_rows(self, book: Any, name: str) -> Iterator[Any]:
        sheet = book[name]
        sheet.reset_dimensions()  # some programs state a wrong size, which would drop rows
        rows = sheet.iter_rows()
        while True:
            with self._guarded():
                batch = list(islice(rows, 200))
            if not batch:
                return
            yield from batch

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """openpyxl warns of features that do not matter here, and raises almost anything for a damaged file."""
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except Exception as error:
            raise InputError(f"{self.path}: not an .xlsx workbook, or damaged ({str(error)[:100]})") from None


def _cell(cell: Any) -> Cell:
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "e":
        return Unusable(f"holds the error {value}")
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return _number(float(value), cell.number_format)
    if isinstance(value, datetime | time | timedelta):
        return value
    return datetime.combine(value, time()) if isinstance(value, date) else str(value)


def _number(value: float, number_format: str) -> Cell:
    if _is_percentage(number_format):
        return Unusable(_PERCENTAGE, value)
    if currency := _currency(number_format):
        value = Money(value)
        value.currency = currency
    return value


@lru_cache(maxsize=256)
def _currency(number_format: str) -> str | None:
    """Not a plain `$`, which the built-in formats use for the currency of whoever opens the workbook."""
    found = re.search(r"\[\$([^\]-]+)|([£¥€₹₩₽円元])", number_format)
    return (found[1] or found[2]).strip() if found else None


@lru_cache(maxsize=256)
def _is_percentage(number_format: str) -> bool:
    return "%" in "".join(number_format.replace("\\%", "").split('"')[::2])


def write_workbook(sheets: Mapping[str, Sequence[Sequence[object]]], path: PathLike) -> None:
    """Write rows by sheet name, atomically; the first row of each is bold.

    Text stays text, even `=1+1`. Numbers keep every digit. `None` and NaN leave the cell empty.
    """
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet, widths = book.create_sheet(name), dict[int, int]()
        for r, row in enumerate(rows, 1):
            for c, value in enumerate(row, 1):
                if value is not None and value != "" and value == value:
                    _put(sheet.cell(r, c), value)
                    widths[c] = max(widths.get(c, 10), len(str(value)))
        for c, width in widths.items():
            sheet.column_dimensions[get_column_letter(c)].width = min(width + 3, 110)
            sheet.cell(1, c).font = Font(name="Calibri", size=11, bold=True)
        sheet.freeze_panes = "A2"
    packed = io.BytesIO()
    with atomic_write(path) as file:
        book.save(packed)
        file.write(packed.getbuffer())


def _put(cell: Any, value: object) -> None:
    """Numbers go in as their own text, because openpyxl would round them to 16 digits."""
    cell.value = str(value)
    if isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value):
        cell.data_type = "n"
    else:
        cell.data_type = "s"
        cell.quotePrefix = str(value)[0] in "=+-@'"
