"""The one table reader, for CSV files and workbook sheets.

It finds the header below any title, finds the delimiter, drops empty rows and stray spaces, and hands back columns
that parse their own cells and know their place in the file.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import chain, count, islice, repeat
from typing import TYPE_CHECKING, Any

import numpy as np

from atolab import checks
from atolab.arrays import Bools, Ints
from atolab.checks import listed
from atolab.errors import InputError
from atolab.files.columns import DECIMALS, SHEET_ROWS, Cell, Column, Merge, Unusable, decimal_shown
from atolab.files.delimited import DELIMITERS, split_rows, unescaped
from atolab.files.headers import looks_like
from atolab.files.messages import note
from atolab.files.selection import EVERYTHING, Choice, Placed, Selection, passing
from atolab.files.text import MIB, PathLike, as_path, decode, read_bytes
from atolab.files.units import split_header

if TYPE_CHECKING:
    from atolab.files.workbooks import Workbook

MAX_CSV_BYTES = 1024 * MIB
MAX_COLUMNS = 16_384  # as in Excel
WORKBOOK_SUFFIXES = (".xlsx", ".xlsm")
NO_HEADER = "(no header)"
FEWEST_PERIODS = 3  # in a row of headers; a title may hold two dates
_HEADER_ROWS = 100  # searched for the header, below any title
_CHUNK_ROWS = 256  # small enough to be freed before the garbage collector looks
_MOST_DISTINCT = 20_000  # beyond this, a column's cells seldom repeat
_TOTAL = re.compile(r"(grand |sub-?)?totals?:?|sum:?|summe|gesamt|average|合計|合计|итого", re.IGNORECASE)
_MERGED_ACROSS = Unusable("is merged with a cell of another column; unmerge them, and give each its own value")
_INVISIBLE = " \t\n\r\xa0\u2007\u2009\u202f\u3000\u200b\u200e\u200f\u2060\ufeff"


@dataclass(frozen=True)
class Layout:
    """What a kind of table looks like.

    `key_for` gives the key of a header that is wanted, else `None`. `expected` names the columns in messages.
    `sheets` are the names that its sheet may have, in lower case; failing those, it is the one sheet with the
    key `telltale`, if there is such a key, and another wanted column.

    `roles` are the keys that a `Selection` may name. Columns without a key are read too, as the table's `spare` ones,
    if it `watches` their header. With `defers_where`, no row is left out until the reader calls `Table.selected`, so
    that it can first complete rows from those above them. With `corner`, the column before the first header is read
    though it has none, as in a matrix. Columns whose header `names_a_period` are spare ones too, if there are several.
    The other columns are searched for the texts that it `seeks`, which are in lower case.
    """

    key_for: Callable[[str], str | None]
    expected: str
    max_rows: int
    sheets: Sequence[str] = ()
    telltale: str | None = None
    roles: Sequence[str] = ()
    watches: Callable[[str], object] = lambda _: False
    defers_where: bool = False
    corner: bool = False
    names_a_period: Callable[[str], object] = lambda _: False
    seeks: frozenset[str] = frozenset()


@dataclass(frozen=True, eq=False)
class Table:
    """The wanted `columns` by key, in the file's order. `rows` are their row numbers as a spreadsheet counts.

    `ignored` are the other headers, but for those that the `selection` leaves aside or tests. `spare` has the columns
    among them that the layout watches. `named` are the roles on which the selection has spoken, if only to say that
    they have no column; `tests` are its conditions, and `unmatched` its shared choices that do not suit this table.
    `glimpses` has the first cells under each ignored header, and then any that the layout seeks.
    """

    source: str
    columns: Mapping[str, Column]
    rows: Ints
    ignored: Sequence[str]
    spare: Sequence[Column] = ()
    selection: Selection = EVERYTHING
    named: Collection[str] = ()
    tests: Sequence[tuple[Column, Sequence[Choice]]] = ()
    unmatched: Sequence[Choice] = ()
    glimpses: Mapping[str, Sequence[Cell]] = field(default_factory=dict)

    @property
    def roles(self) -> dict[str, str]:
        """Which column plays which part: the header of each key."""
        return {key: column.header for key, column in self.columns.items()}

    @property
    def unassigned(self) -> list[Column]:
        """The columns that were read and have no role yet. One that selects rows may still get one."""
        tested = [column for column, _ in self.tests if not self.selection.ignores(column.header)]
        return [column for column in (*self.spare, *tested) if column not in self.columns.values()]

    def tests_on(self, column: Column) -> list[Choice]:
        """The selection's conditions on one column."""
        return [test for tested, tests in self.tests if tested is column for test in tests]

    def column(self, key: str) -> Column:
        """A column that must be there."""
        if key not in self.columns:
            found = [*self.roles.values(), *self.ignored]
            raise InputError(f"{self.source}: there is no column {key!r}; the columns are {listed_headers(found)}")
        return self.columns[key]

    def assign(self, key: str, column: Column) -> "Table":
        """The table with a spare column, or any other, in a role."""
        spare = [other for other in self.spare if other is not column]
        ignored = [header for header in self.ignored if header != column.header]
        return replace(self, columns={**self.columns, key: column}, spare=spare, ignored=ignored)

    def keep(self, rows: Bools) -> "Table":
        """The table with only these rows."""
        return replace(self._mapped(lambda column: column.keep(rows)), rows=self.rows[rows])

    def changed(self, old: Column, new: Column) -> "Table":
        """The table with another column in the place of one, wherever that stands."""
        return self._mapped(lambda column: new if column is old else column)

    def spread(self, times: int) -> "Table":
        """The table with each row so many times."""
        rows = np.repeat(self.rows, times)
        spread = self._mapped(lambda column: replace(column, codes=np.repeat(column.codes, times), rows=rows))
        return replace(spread, rows=rows)

    def filled_down(self, continuing: Bools, but: Collection[str] = ()) -> "Table":
        """The table with the empty cells of the `continuing` rows filled from above, `but` for these headers."""
        return self._mapped(lambda column: column if column.header in but else column.filled_down(continuing))

    def passing(self) -> Bools:
        """By row, whether it meets the selection's conditions. Some row must."""
        rows = np.ones(len(self.rows), bool)
        for column, tests in self.tests:
            rows &= passing(column, tests)
        if not rows.any():
            conditions = [str(test) for _, tests in self.tests for test in tests]
            raise InputError(
                f"{self.source}: no row meets the condition{'s' * (len(conditions) > 1)} {listed(conditions)}"
            )
        return rows

    def selected(self) -> "Table":
        """The table with the rows that meet the selection's conditions."""
        return self.keep(self.passing()) if self.tests else self

    def refuse_totals(self, column: Column, *, can_select: bool = True) -> None:
        """Stop at a name in the last row that marks a row of totals, unless other rows have it too.

        Where the user `can_select` rows, the advice says how.
        """
        last = int(column.codes[-1])
        if _TOTAL.fullmatch(name := str(column.cells[last])) and (column.codes == last).sum() == 1 < len(column.codes):
            condition = self.selection.how_to_keep(column.header, name, negated=True)
            advice = f"leave it out with {condition}" if can_select else "delete it"
            raise column.error(last, f"{name!r} looks like a row of totals; {advice}, or else rename it")

    def note_ignored(self) -> None:
        """Tell the user which columns were not read."""
        if self.ignored:
            note(f"{self.source}: ignored the column{'s' * (len(self.ignored) > 1)} {listed_headers(self.ignored)}")

    def _mapped(self, change: Callable[[Column], Column]) -> "Table":
        changed = cache(change)  # a column may have a role and be tested too
        return replace(
            self,
            columns={key: changed(column) for key, column in self.columns.items()},
            spare=list(map(changed, self.spare)),
            tests=[(changed(column), tests) for column, tests in self.tests],
        )


def listed_headers(headers: Sequence[str]) -> str:
    """As `listed`, but a header that looks as if it mattered is never lost among "12 more"."""
    telling = [header for header in headers if looks_like(header)]
    others = [header for header in headers if header not in telling]
    return ", ".join([*map(checks.shown, telling), *([listed(others)] if others else [])])


def keys_from(spellings: Mapping[str, Sequence[str]]) -> Callable[[str], str | None]:
    """A `key_for` from each key's other spellings. Letter case, spaces, punctuation and a unit do not matter."""
    keys = {name.replace("_", ""): key for key, others in spellings.items() for name in (key, *others)}
    return lambda header: keys.get(split_header(header)[0].replace("_", ""))


def read_table(
    path: PathLike,
    layout: Layout,
    *,
    encoding: str | None = None,
    decimal: str | None = None,
    selection: Selection = EVERYTHING,
) -> Table:
    """A CSV file, or the sheet of a workbook that `layout` names or that is its only one."""
    path = as_path(path)
    if path.suffix.lower() in WORKBOOK_SUFFIXES:
        from atolab.files.workbooks import Workbook

        book = Workbook(path)
        only = book.sheet_names[0] if len(book.sheet_names) == 1 else None
        return read_sheet(book, layout, only, decimal=decimal, selection=selection)
    text = decode(read_bytes(path, MAX_CSV_BYTES), path, encoding)
    if text.count("\n") > max(layout.max_rows, SHEET_ROWS) + _HEADER_ROWS:
        raise _too_long(str(path), layout)
    delimiter = _delimiter(text, layout, selection)
    return _table(split_rows(text, delimiter, path), layout, selection, str(path), decimal, delimiter)


def find_sheet(book: "Workbook", names: Sequence[str]) -> str | None:
    """The sheet with one of these names, in any letter case."""
    found = [sheet for sheet in book.sheet_names if split_header(sheet)[0] in names]
    if len(found) > 1:
        raise InputError(f"{book.path}: the sheets {listed(found)} could each be meant; rename all but one")
    return found[0] if found else None


def keys_in(book: "Workbook", sheet: str, layout: Layout, selection: Selection = EVERYTHING) -> set[str]:
    """Which of the layout's columns a sheet has."""
    return _header(_top(book.rows(sheet)), layout, selection)[0]


def sheet_for(book: "Workbook", layout: Layout, selection: Selection = EVERYTHING) -> str:
    """The sheet that `layout` names, or else the only one with its columns."""
    if sheet := find_sheet(book, layout.sheets):
        return sheet
    found = {name: keys_in(book, name, layout, selection) for name in book.sheet_names}
    fitting = [
        name
        for name, keys in found.items()
        if len(keys) > 1 and layout.telltale in (None, *(key.partition("=")[0] for key in keys))
    ]
    if len(fitting) != 1:
        wanted = f"called {layout.sheets[0]!r}" if layout.sheets else "alone"
        raise InputError(
            f"{book.path}: one sheet, {wanted}, must have the columns {layout.expected}; "
            f"the sheets are {listed(book.sheet_names)}"
        )
    return fitting[0]


def read_sheet(
    book: "Workbook",
    layout: Layout,
    sheet: str | None = None,
    *,
    decimal: str | None = None,
    selection: Selection = EVERYTHING,
) -> Table:
    """A sheet of an open workbook; by default the `sheet_for` the layout."""
    sheet = sheet or sheet_for(book, layout, selection)
    return _table(
        book.rows(sheet), layout, selection, f"{book.path}, sheet {sheet!r}", decimal, None, book.merges(sheet)
    )


def _too_long(source: str, layout: Layout) -> InputError:
    return InputError(f"{source}: the table has more than the limit of {layout.max_rows:,} rows")


def _top(rows: Iterator[Sequence[Cell]]) -> list[Sequence[Cell]]:
    return list(islice(rows, _HEADER_ROWS))


def _header(top: Sequence[Sequence[Cell]], layout: Layout, selection: Selection) -> tuple[set[str], int]:
    """The keys in the row that names the most wanted columns, and its position. The first of equals wins.

    Headers that are watched or selected count too, as `what they look like=header`, if they outnumber the row's
    numbers and dates. Periods that head columns are not among those, and count as one more.
    """

    def merit(keys: set[str]) -> tuple[bool, int]:
        """A row of headings for groups of columns may hold many watched words, but not the telltale key."""
        return len(keys) > 1 and layout.telltale in keys, len(keys)

    best: tuple[set[str], int] = (set(), 0)
    for position, row in enumerate(top):
        texts = {cell.strip(_INVISIBLE) for cell in row[:MAX_COLUMNS] if isinstance(cell, str) and len(cell) < 500}
        keys = {key for text in texts if text and (key := layout.key_for(text))}
        unkeyed = (text for text in texts if text and not text[0].isdecimal() and not layout.key_for(text))
        others = {f"{look}={text}" for text in unkeyed if (look := layout.watches(text) or selection.mentions(text))}
        unperiodic = [cell for cell in row if not layout.names_a_period(str(cell).strip(_INVISIBLE))]
        if len(row) - len(unperiodic) >= FEWEST_PERIODS:
            others.add("time=periods")
            row = unperiodic
        if len(others) > sum(not isinstance(cell, str) or cell.lstrip()[:1].isdecimal() for cell in row):
            keys |= others
        if merit(keys) > merit(best[0]):
            best = (keys, position)
    return best


def _delimiter(text: str, layout: Layout, selection: Selection) -> str:
    if declared := re.match(rf'"?sep=([{DELIMITERS}])"?\n', text, re.IGNORECASE):
        return declared[1]

    def merit(delimiter: str) -> tuple[int, int]:
        top: list[Sequence[Cell]] = []
        with suppress(InputError):
            top.extend(islice(split_rows(text[: 4 * MIB], delimiter, ""), _HEADER_ROWS))
        keys, position = _header(top, layout, selection)
        return len(keys), len(top[position]) if top else 0

    return max(DELIMITERS, key=merit)


def _table(
    rows: Iterator[Sequence[Cell]],
    layout: Layout,
    selection: Selection,
    source: str,
    decimal: str | None,
    delimiter: str | None,
    merges: Sequence[Merge] = (),
) -> Table:
    if decimal is not None:
        checks.choice(decimal, "decimal", DECIMALS)
    top = _top(rows)
    keys, position = _header(top, layout, selection)
    if not keys:
        first = next(([cell for cell in row if cell != ""] for row in top if any(row)), [])
        start = f"the first row holds {listed(first)}" if first else "it is empty"
        raise InputError(f"{source}: found no header row with the columns {layout.expected}; {start}")
    from_csv = delimiter is not None
    headers = [str(cell).strip(_INVISIBLE) for cell in top[position]]
    headers = list(map(unescaped, headers)) if from_csv else headers
    while not headers[-1]:
        headers.pop()
    if len(headers) > MAX_COLUMNS:
        raise InputError(f"{source}: the table has more than the limit of {MAX_COLUMNS:,} columns")
    if layout.corner and not headers[0]:
        headers[[bool(header) for header in headers].index(True) - 1] = NO_HEADER
    placed = selection.place(headers, layout.roles, source)
    wanted = _wanted(headers, layout, placed, selection, source)
    spoken_for = {*wanted.values(), *placed.aside, *placed.tests}
    ignored = [i for i, header in enumerate(headers) if header and i not in spoken_for]
    spare = [i for i in ignored if layout.watches(headers[i]) or layout.names_a_period(headers[i])]
    read = sorted({*wanted.values(), *placed.tests, *spare})
    body = _Body(source, layout, len(headers), read, [i for i in ignored if i not in spare], from_csv)
    below, number = chain(top[position + 1 :], rows), position + 2
    body.read(_unmerged(below, number, merges, read, source) if merges else below, number)
    numbers = np.concatenate(body.numbers)
    columns = {i: Column(source, headers[i], *body.cells[i].finish(from_csv), numbers, decimal) for i in read}
    columns = _expecting_points(columns, list(wanted.values()) or read, delimiter)
    table = Table(
        source,
        {key: columns[i] for key, i in wanted.items()},
        numbers,
        [headers[i] for i in ignored],
        spare=[columns[i] for i in spare],
        selection=selection,
        named=set(placed.roles),
        tests=[(columns[i], tests) for i, tests in placed.tests.items()],
        unmatched=placed.unmatched,
        glimpses={
            headers[i]: [*(row[i] for row in top[position + 1 :] if i < len(row)), *body.sought.get(i, ())]
            for i in ignored
        },
    )
    return table if layout.defers_where else table.selected()


def _expecting_points(columns: dict[int, Column], keyed: Sequence[int], delimiter: str | None) -> dict[int, Column]:
    """Only columns with a key speak for the whole table, as a spare one may hold codes such as the level `.1`."""
    shown = {i: {decimal_shown(c) for c in column.cells[:200] if isinstance(c, str)} for i, column in columns.items()}
    marks = {mark for i in keyed for mark in shown[i]}
    if "comma" in marks or (delimiter != "," and "point" not in marks):
        return columns
    expecting = keyed if any("comma" in own for own in shown.values()) else columns
    return columns | {i: replace(columns[i], points_expected=True) for i in expecting}


def _wanted(
    headers: Sequence[str], layout: Layout, placed: Placed, selection: Selection, source: str
) -> dict[str, int]:
    """The position of each key's column, in the file's order. The user's word comes before the layout's."""
    wanted = {role: i for role, i in placed.roles.items() if i is not None}
    taken = {*wanted.values(), *placed.aside}
    for i, header in enumerate(headers):
        key = layout.key_for(header) if header and i not in taken else None
        if key and key not in placed.roles and wanted.setdefault(key, i) != i:
            first = headers[wanted[key]]
            can_name = key in layout.roles and first != header
            remedy = f"say which, as in {selection.how_to_name(key, first)}" if can_name else "keep one"
            raise InputError(f"{source}: the columns {first!r} and {header!r} both give {key}; {remedy}")
    return dict(sorted(wanted.items(), key=lambda item: item[1]))


def _unmerged(
    rows: Iterator[Sequence[Cell]], first: int, merges: Sequence[Merge], wanted: Sequence[int], source: str
) -> Iterator[Sequence[Cell]]:
    """The rows from number `first` on, with a cell that is merged down a `wanted` column repeated in each of its rows.

    A row with nothing of its own only makes the one above it taller, and stays empty.
    """
    beginning = defaultdict(list)
    for merge in merges:
        beginning[merge.top].append(merge)
    latest: dict[int, tuple[Merge, Cell]] = {}  # by column
    for number, row in enumerate(rows, first):
        for merge in beginning.get(number, ()):
            value = row[merge.left] if merge.left < len(row) else ""
            for i in wanted:
                if merge.left <= i <= merge.right:
                    latest[i] = merge, value if i == merge.left or value == "" else _MERGED_ACROSS
        covered = {i: (merge, value) for i, (merge, value) in latest.items() if number <= merge.bottom}
        if covered and _has_content(row):
            if len(covered) == len(wanted) and all(merge.top < number for merge, _ in covered.values()):
                raise InputError(
                    f"{source}, row {number}: every cell that is read is merged with the one above, so this may be a "
                    "row of its own or part of that one; unmerge the cells"
                )
            row = [*row, *[""] * (max(covered) + 1 - len(row))]
            row = [covered[i][1] if i in covered else cell for i, cell in enumerate(row)]
        yield row


class _Cells:
    """Collects one column. Repeated cells are kept once, until so many differ that looking them up does not pay."""

    def __init__(self) -> None:
        self._distinct: dict[Cell, int] = defaultdict(count().__next__)
        self._codes: list[Ints] = []
        self._rest: list[Cell] = []

    def extend(self, cells: Sequence[Cell]) -> None:
        if len(self._distinct) > _MOST_DISTINCT:
            self._rest += cells
        else:
            self._codes.append(np.fromiter(map(self._distinct.__getitem__, cells), np.int32, len(cells)))

    def finish(self, from_csv: bool) -> tuple[Sequence[Cell], Ints]:
        cells: list[Any] = [*self._distinct, *self._rest]
        codes = np.concatenate([*self._codes, np.arange(len(self._distinct), len(cells), dtype=np.int32)])
        if not from_csv:
            return [cell.strip(_INVISIBLE) if isinstance(cell, str) else cell for cell in cells], codes
        cells = list(map(str.strip, cells, repeat(_INVISIBLE)))
        return list(map(unescaped, cells)) if "=" in (joined := "".join(cells)) or "'" in joined else cells, codes


class _Body:
    """Collects the wanted columns from the rows below the header, a chunk at a time, and searches the `unread` ones."""

    def __init__(
        self, source: str, layout: Layout, width: int, wanted: list[int], unread: list[int], from_csv: bool
    ) -> None:
        self.source, self.layout, self.width, self.from_csv = source, layout, width, from_csv
        self.numbers: list[Ints] = []
        self.cells = {i: _Cells() for i in wanted}
        self.sought: dict[int, list[str]] = {i: [] for i in unread if layout.seeks}

    def read(self, rows: Iterator[Sequence[Cell]], first: int) -> None:
        total = 0
        while chunk := list(islice(rows, _CHUNK_ROWS)):
            numbers, first = np.arange(first, first + len(chunk), dtype=np.int32), first + len(chunk)
            cells = list(zip(*chunk, strict=False))
            if set(map(len, chunk)) != {self.width} or not (self.from_csv and _all_filled(cells[0])):
                filled = [i for i, row in enumerate(chunk) if _has_content(row)]
                chunk, numbers = [self._squared(chunk[i], numbers[i]) for i in filled], numbers[filled]
                cells = list(zip(*chunk, strict=True))
            total += len(chunk)
            if total > self.layout.max_rows:
                raise _too_long(self.source, self.layout)
            if chunk:
                self.numbers.append(numbers)
                for i, column in self.cells.items():
                    column.extend(cells[i])
                for i, found in self.sought.items():
                    texts = set(cells[i] if self.from_csv else map(str, cells[i]))
                    found += sorted(self._sought_among(texts).difference(found))
        if not total:
            raise InputError(f"{self.source}: there are no rows below the header")

    def _sought_among(self, texts: set[Any]) -> set[str]:
        if self.layout.seeks.isdisjoint(map(str.lower, map(str.strip, texts))):  # as a rule, and far quicker
            return set()
        return {text.strip() for text in texts if text.strip().lower() in self.layout.seeks}

    def _squared(self, row: Sequence[Cell], number: int) -> Sequence[Cell]:
        """In a sheet, cells beside the table are remarks. In a CSV file they mean that the fields have shifted."""
        if self.from_csv and _has_content(row[self.width :]):
            raise InputError(
                f"{self.source}, row {number}: has {len(row)} fields, but the header has {self.width}; "
                "put quotation marks around a name or number that holds the delimiter"
            )
        return [*row[: self.width], *[""] * (self.width - len(row))]


def _all_filled(fields: Sequence[Any]) -> bool:
    return all(map(str.strip, fields, repeat(_INVISIBLE)))


def _has_content(cells: Sequence[Cell]) -> bool:
    return cells.count("") < len(cells) and any(str(cell).strip(_INVISIBLE) for cell in cells)
