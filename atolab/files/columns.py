"""A table's cells as names and numbers.

Rows that repeat a value share one cell, which is parsed once.
"""

import math
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime, time, timedelta
from itertools import compress
from typing import NamedTuple, cast

import numpy as np

from atolab import checks
from atolab.arrays import Bools, Floats, Ints
from atolab.checks import listed
from atolab.errors import InputError
from atolab.files.messages import option

DECIMALS = ("point", "comma")
SHEET_ROWS = 2**20  # as in Excel


@dataclass(frozen=True)
class Unusable:
    """A workbook cell that is an error wherever it is read. `reason` ends the sentence "the cell ...".

    A percentage keeps its `share`, for the few columns that take one.
    """

    reason: str
    share: float | None = None


class Money(float):
    """A workbook's number whose format shows a `currency`."""

    currency: str


class Merge(NamedTuple):
    """Merged cells of a sheet, bounds included. Rows count from 1, as in a spreadsheet, and columns from 0."""

    top: int
    bottom: int
    left: int
    right: int


Cell = str | float | datetime | time | timedelta | Unusable
"""An empty cell is `""`. CSV files give only text."""


def _grammar(mark: str, groups: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<by>[{groups} '’])(?:\d{{3}}(?P=by))*\d{{3}}"
    if groups == ",":
        grouped += r"|[1-9]\d?(?:,\d\d)+,\d{3}"  # lakhs and crores
    return re.compile(rf"[+-]?(?:(?:\d++{mark}?\d*+|{mark}\d+)(?:[eE][+-]?\d+)?|(?:{grouped})(?:{mark}\d*)?)")


_GRAMMAR = {"point": _grammar(r"\.", ","), "comma": _grammar(",", ".")}
_PLAIN = {"point": str.maketrans("", "", ", '’"), "comma": str.maketrans(",", ".", ". '’")}
_MONEY = r"(?:US|[RACS]|NZ|HK)?\$|[¢-¥₠-⃀฿円元]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|BRL|kr\.?|zł|Kč"
_CURRENCY = re.compile(rf"^([+-]?)({_MONEY}) ?| ?({_MONEY})$")
_NOTHING = re.compile(r"[-–—]|n/?a|null|none|\\n", re.IGNORECASE)
_LONGEST_NUMBER = 400  # characters; enough for any float written out in full
_SET_DECIMAL = option("decimal", *DECIMALS)


@dataclass(frozen=True, eq=False)
class Column:
    """Row `i` of the table holds `cells[codes[i]]`, and is row `rows[i]` as a spreadsheet counts.

    `decimal` is the user's word on the decimal mark. Without it the column must settle the mark by itself, except
    that `1.234` is a fraction where `points_expected`.
    """

    source: str
    header: str
    cells: Sequence[Cell]
    codes: Ints
    rows: Ints
    decimal: str | None = None
    points_expected: bool = False

    def error(self, cell: int, message: str) -> InputError:
        """An error placed at the first row that holds `cells[cell]`."""
        row = self.rows[np.argmax(self.codes == cell)]
        return InputError(f"{self.source}, row {row}, column {checks.shown(self.header)}: {message}")

    @property
    def blank(self) -> Bools:
        """By row, whether the cell is empty."""
        return self.holds("")

    def holds(self, *texts: str) -> Bools:
        """By row, whether the cell is one of these."""
        if not (wanted := {text for text in texts if text in self.cells}):
            return np.zeros(len(self.codes), bool)
        return np.array([cell in wanted for cell in self.cells])[self.codes]

    def keep(self, rows: Bools) -> "Column":
        """The column with only these rows. What the others hold can no longer cause an error."""
        return self if rows.all() else self._recoded(self.codes[rows], self.rows[rows])

    def filled_down(self, continuing: Bools) -> "Column":
        """The column with each empty cell of the `continuing` rows taken from the last row that is not such a one."""
        repeats = continuing & self.blank
        if not repeats.any():
            return self
        origins = np.maximum.accumulate(np.where(repeats, 0, np.arange(len(repeats))))
        return self._recoded(self.codes[origins], self.rows)

    def _recoded(self, codes: Ints, rows: Ints) -> "Column":
        used = np.bincount(codes, minlength=len(self.cells)) > 0
        cells = list(compress(self.cells, used.tolist()))
        return replace(self, cells=cells, codes=(np.cumsum(used) - 1)[codes], rows=rows)

    def require_filled(self) -> None:
        """Refuse empty and unusable cells."""
        if "" not in self.cells and Unusable not in map(type, self.cells):
            return
        for i, cell in enumerate(self.cells):
            if cell == "" or isinstance(cell, Unusable):
                raise self.error(i, f"the cell {cell.reason if isinstance(cell, Unusable) else 'is empty'}")

    def labels(self) -> list[str]:
        """Each of `cells` as a name."""
        labels = []
        for i, cell in enumerate(self.cells):
            if not isinstance(cell, str | float):
                raise self._wrong_kind(i, "text")
            labels.append(unicodedata.normalize("NFC", text_of(cell)))
        return labels

    def texts(self) -> list[str]:
        """The text of each row; `""` where it is empty."""
        labels = self.labels()
        return [labels[code] for code in self.codes]

    def numbers(self) -> Floats:
        """The number in each row. An empty cell is an error."""
        self.require_filled()
        return np.array(self._read(self.cells, range(len(self.cells))), float)[self.codes]

    def number_lists(self) -> list[list[float]]:
        """The numbers in each row, where `;` or `|` separates several; none for an empty cell."""
        parts: list[Cell] = []
        owners: list[int] = []
        for i, cell in enumerate(self.cells):
            if cell != "":
                entries = [part.strip() for part in re.split("[;|]", cell)] if isinstance(cell, str) else [cell]
                parts += entries
                owners += [i] * len(entries)
        lists: list[list[float]] = [[] for _ in self.cells]
        for owner, value in zip(owners, self._read(parts, owners), strict=True):
            lists[owner].append(value)
        return [lists[code] for code in self.codes]

    def currencies(self) -> set[str]:
        """The signs and codes of money in the cells, or in their formats."""
        found = {cell.currency for cell in self.cells if isinstance(cell, Money)}
        for cell in self.cells:
            for entry in re.split("[;|]", cell) if isinstance(cell, str) else ():
                _bare(entry.strip(), found)
        return found

    def _wrong_kind(self, i: int, wanted: str) -> InputError:
        cell = self.cells[i]
        if isinstance(cell, Unusable):
            return self.error(i, f"the cell {cell.reason}")
        return self.error(i, f"the cell is a date or time ({cell}); format it as {wanted} and type the value again")

    def _read(self, cells: Sequence[Cell], owners: Sequence[int]) -> list[float]:
        """The cells as numbers, all under one decimal mark."""
        currencies: set[str] = set()
        readings = {mark: _read_on(cells, mark, currencies) for mark in ([self.decimal] if self.decimal else DECIMALS)}
        complete = [values for values in readings.values() if len(values) == len(cells)]
        if not complete:
            i = max(map(len, readings.values()))
            raise self._not_a_number(cells[i], owners[i])
        if len(currencies) > 1:
            raise InputError(
                f"{self.source}, column {self.header!r}: mixes the currencies {listed(sorted(currencies))}"
            )
        if len(complete) == 2:
            for cell, owner, point, comma in zip(cells, owners, *complete, strict=True):
                if point != comma and not (self.points_expected and "," not in str(cell)):
                    raise self.error(
                        owner,
                        f"{cell!r} is ambiguous: {point:g} with a decimal point, {comma:g} with a decimal comma; "
                        f"say which with {_SET_DECIMAL}",
                    )
        return complete[0]

    def _not_a_number(self, cell: Cell, owner: int) -> InputError:
        if not isinstance(cell, str):
            return self._wrong_kind(owner, "a number")
        if mark := decimal_shown(cell):
            rival = f"the decimal mark is set to {self.decimal}" if self.decimal else "cells above it have the other"
            return self.error(owner, f"{checks.shown(cell)} has a decimal {mark}, but {rival}; see {_SET_DECIMAL}")
        hint = "; write the amount itself, not a percentage" if "%" in cell else ""
        hint = "; separate a list's entries with semicolons" if re.search(r"\d, \d|,\d+,", cell) else hint
        return self.error(owner, f"{checks.shown(cell)} is not a number{hint}")


def text_of(cell: Cell) -> str:
    """Any cell as text, to compare or to quote."""
    return f"{cell:.15g}" if isinstance(cell, float) else "#" if isinstance(cell, Unusable) else str(cell)


def with_blanks(column: Column) -> Column:
    """The column with a dash, `n/a` or a database's `NULL` as an empty cell."""
    cells = ["" if isinstance(cell, str) and _NOTHING.fullmatch(cell) else cell for cell in column.cells]
    return replace(column, cells=cells)


def folded(name: str) -> str:
    """A name without its letter case, width and spacing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def loosely(name: str) -> str:
    """A name `folded`, and without a full stop at its end."""
    return folded(name).removesuffix(".")


def decimal_shown(cell: Cell) -> str | None:
    """The decimal mark under which alone the cell is a number, if there is one."""
    marks = [mark for mark in DECIMALS if _read_on([cell], mark, set())]
    return marks[0] if len(marks) == 1 else None


def is_number(cell: Cell) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return any(_read_on([cell], mark, set()) for mark in DECIMALS)


def _read_on(cells: Sequence[Cell], mark: str, currencies: set[str]) -> list[float]:
    """The values up to the first cell that is no number under `mark`. Adds the signs it meets to `currencies`."""
    if len(cells) > 100 and (simple := _read_simple(cells, mark)):
        return simple
    matches, plain, values = _GRAMMAR[mark].fullmatch, _PLAIN[mark], []
    for cell in cells:
        if isinstance(cell, str) and len(cell) < _LONGEST_NUMBER:
            found = matches(cell) or matches(_bare(cell, currencies))
            if not found:
                break
            cell = float(found[0].translate(plain))
        if not isinstance(cell, float) or not math.isfinite(cell):
            break
        values.append(cell)
    return values


def _read_simple(cells: Sequence[Cell], mark: str) -> list[float] | None:
    """A shortcut for long columns of text with nothing but digits, signs, exponents and the decimal mark."""
    sign = "." if mark == "point" else ","
    try:
        joined = "\0".join(cast(Sequence[str], cells))
        if not re.fullmatch(rf"[0-9eE+\-{sign}\0]*", joined):
            return None
        values = list(map(float, joined.replace(sign, ".").split("\0")))
    except (TypeError, ValueError):
        return None
    return values if all(map(math.isfinite, values)) else None


def _bare(cell: str, currencies: set[str]) -> str:
    """A number without its currency, in ordinary characters, and with any minus sign in front: (2) and 2- are -2."""
    if any(unicodedata.category(letter) == "No" for letter in cell):  # 10² is not 102
        return "?"
    text = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1].strip()
    elif re.fullmatch(r"[0-9][0-9.,]*[0-9]-|[0-9]-", text):  # as SAP writes it; "12,-" is a round price
        text = "-" + text[:-1]
    if money := _CURRENCY.search(text):
        currencies.add(money[2] or money[3])
        text = (money[1] or "") + text[: money.start()] + text[money.end() :]
    return text
