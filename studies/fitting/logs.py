"""What the reading of every log shares: giving columns their parts, leaving rows out, and the account of both."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import count
from typing import Any

import numpy as np

from atolab import InputError
from atolab.arrays import Bools, Floats, Ints
from atolab.checks import listed
from atolab.files.columns import Column, text_of
from atolab.files.headers import looks_like, words_of
from atolab.files.log_times import TimeReader, Times, content_of
from atolab.files.selection import EVERYTHING, Selection
from atolab.files.tables import Layout, listed_headers, read_table
from atolab.files.text import PathLike
from atolab.files.units import DAY
from atolab.model import MAX_LOG_ROWS
from studies.fitting.roles import DOUBTFUL, Role
from studies.fitting.statuses import PLAINLY_VOID, speaks_of_status

MOSTLY = 0.95
"""The share of the rows on which two columns must agree. The rest may be slips."""

_QUANTITIES = (1e-6, 1e9)  # in size; beyond these, a cell holds something else, such as a barcode
_IN_BULK = re.compile(r"\b(1?000|thousands?|tsd|millions?|dozens?)\b")
_OF_STOCK = re.compile(r"on ?hand|in stock$|availab|inventory")
_HOW_MANY = re.compile("ordered|received", re.IGNORECASE)  # or when

Ranked = list[tuple[int, Column]]


@dataclass(frozen=True, kw_only=True)
class LogSummary:
    """How a log of "orders", "production" or "purchases" was read.

    `columns` has the header that played each part, and `ignored` the other headers. Of its `rows`, some were
    `left_out`, which are counted by reason. `span` is the time that a log of orders is taken to cover.
    """

    kind: str
    source: str
    columns: Mapping[str, str]
    ignored: tuple[str, ...]
    rows: int
    left_out: Mapping[str, int] = field(default_factory=dict)
    span: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain values."""
        return asdict(self) | {"ignored": list(self.ignored)}


@dataclass(frozen=True)
class LogOptions:
    """The user's word on how to read a log."""

    reader: TimeReader
    selection: Selection = EVERYTHING
    decimal: str | None = None
    encoding: str | None = None


def log_layout(
    expected: str, sheets: Sequence[str], names: Sequence[str], times: Sequence[Role], others: Sequence[Role]
) -> Layout:
    """For a log whose roles have these `names`. Which column plays which is settled once their cells are seen."""

    def watches(header: str) -> str | None:
        if any(role.rank(header) is not None for role in times):
            return "time"
        suits = any(role.rank(header) is not None for role in others)
        return "other" if suits or looks_like(header) or speaks_of_status(header) else None

    return Layout(
        lambda _: None, expected, MAX_LOG_ROWS, sheets, "time", names, watches, defers_where=True, seeks=PLAINLY_VOID
    )


def value_codes(column: Column) -> Ints:
    """By row, a number that equal cells share."""
    numbers: dict[object, int] = defaultdict(count().__next__)
    return np.fromiter(map(numbers.__getitem__, column.cells), np.int64, len(column.cells))[column.codes]


def joint_codes(first: Ints, *others: Ints) -> Ints:
    """By row, a number from 0 up that rows share if they agree in each of these codes, none of which is negative."""
    for codes in others:
        first = np.unique(first * (codes.max() + 1) + codes, return_inverse=True)[1]
    return first


def same_groups(first: Column, second: Column) -> bool:
    """Whether two columns sort the rows alike, as a product's code and its name do."""
    one, other = value_codes(first), value_codes(second)
    return len(np.unique(one * (other.max() + 1) + other)) == len(np.unique(one)) == len(np.unique(other))


def splits(column: Column, groups: Column | None) -> bool:
    """Whether a column has several values within some value of another, or without that, at all."""
    filled = ~column.blank
    values = value_codes(column)[filled]
    within = np.zeros(len(values), np.int64) if groups is None else value_codes(groups)[filled]
    return len(np.unique(within * (values.max(initial=0) + 1) + values)) > len(np.unique(within))


def same_numbers(first: Column, second: Column) -> bool:
    """Whether two columns have the same numbers, where both have any."""
    both = ~(first.blank | second.blank)
    try:
        return bool(both.any()) and np.array_equal(first.keep(both).numbers(), second.keep(both).numbers())
    except InputError:
        return False


def rows_of(count: int) -> str:
    """As in "1 row" and "1,200 rows"."""
    return f"{count:,} row{'s' * (count != 1)}"


class Log:
    """A log as it is being read. `table` has the rows that still count, and `notes` what was assumed on the way.

    `kept` are the positions of those rows among all.
    """

    def __init__(self, path: PathLike, layout: Layout, options: LogOptions) -> None:
        self.table = read_table(
            path, layout, encoding=options.encoding, decimal=options.decimal, selection=options.selection
        )
        self.reader, self.selection = options.reader, options.selection
        self.notes: list[str] = []
        self._rows, self._left_out = len(self.table.rows), Counter[str]()
        self.kept = np.arange(self._rows)

    def spread(self, times: int) -> None:
        """Make so many rows of each, before any is left out."""
        self.table, self._rows = self.table.spread(times), self._rows * times
        self.kept = np.arange(self._rows)

    def get(self, role: str) -> Column | None:
        return self.table.columns.get(role)

    def say(self, text: str) -> None:
        self.notes.append(f"{self.table.source}: {text}")

    def error(self, text: str) -> InputError:
        return InputError(f"{self.table.source}: {text}")

    def missing(self, role: Role) -> InputError:
        """The error for a role that needs a column."""
        headers = [*self.table.roles.values(), *self.table.ignored]
        return self.error(
            f"there is no column {role.name!r}; name the one with {role.meaning}, as in "
            f"{self.selection.how_to_name(role.name, 'HEADER')}. The columns are {listed_headers(headers)}"
        )

    def suited(self, role: Role) -> Ranked:
        """The free columns that are not empty and could play a role, the best first."""
        ranks = ((role.rank(column.header), column) for column in self.table.unassigned if any(column.cells))
        return sorted(((rank, column) for rank, column in ranks if rank is not None), key=lambda pair: pair[0])

    def assign(self, role: str, column: Column | None) -> None:
        if column is not None:
            self.table = self.table.assign(role, column)

    def settle(self, role: str, column: Column | None) -> None:
        """As if the user had given the role to this column, or to none."""
        self.assign(role, column)
        self.table = replace(self.table, named={*self.table.named, role})

    def absorb(self, columns: Collection[Column]) -> None:
        """Count columns as used, which another one was made from."""
        spare = [column for column in self.table.spare if column not in columns]
        ignored = [header for header in self.table.ignored if header not in {column.header for column in columns}]
        self.table = replace(self.table, spare=spare, ignored=ignored)

    def lend(self, role: str) -> str | None:
        """The header of the column in a role, which becomes a spare one again, so that it can get a second role."""
        if (column := self.get(role)) is None:
            return None
        columns = {key: other for key, other in self.table.columns.items() if key != role}
        self.table = replace(self.table, columns=columns, spare=[*self.table.spare, column])
        return column.header

    def release(self, *roles: str) -> None:
        """Take back the roles that columns turn out not to play."""
        columns = {role: column for role, column in self.table.columns.items() if role not in roles}
        freed = [header for role, header in self.table.roles.items() if role in roles]
        self.table = replace(self.table, ignored=[*self.table.ignored, *freed], columns=columns)

    def choose(self, role: Role, agree: Callable[[Column, Column], bool], among: Ranked | None = None) -> Column | None:
        """Give the role to the column that suits it best, unless the user has spoken."""
        if role.name not in self.table.named:
            self.assign(role.name, self._best(role, self.suited(role) if among is None else among, agree))
        return self.get(role.name)

    def choose_first(self, role: Role) -> Column | None:
        """As `choose`, for numbers or dates that change no estimate much, so that rivals are no reason to stop."""
        return self.choose(role, same_groups, [pair for pair in self.suited(role) if content_of(pair[1])][:1])

    def choose_quantity(self, role: Role) -> Column | None:
        """As `choose`. A log is not read without a quantity while a column looks like one, unless of stock."""
        suited = [
            (rank, column)
            for rank, column in self.suited(role)
            if _counts_units(column) or (content_of(column) and not _HOW_MANY.fullmatch(column.header))
        ]
        column = self.choose(role, same_numbers, suited)
        if column is not None and _may_group_thousands(column):
            self.table = self.table.changed(column, replace(column, points_expected=False))
        if role.name in self.table.named:
            return column
        if column is not None and _IN_BULK.search(words_of(column.header)):
            raise self.error(
                f"{column.header!r} does not count single units. To plan in its unit, which must then be that of the "
                f"system's costs and rates too, add {self.selection.how_to_name(role.name, column.header)}"
            )
        if column is None:
            for other in self.table.unassigned:
                is_amount = looks_like(other.header) == "quantity" and not _OF_STOCK.search(words_of(other.header))
                if is_amount and set(other.cells) - {"", "0", 0.0}:
                    raise self.error(
                        f"does the column {other.header!r} give {role.meaning}? If so, add "
                        f"{self.selection.how_to_name(role.name, other.header)}; if each row is one unit, "
                        f"{self.selection.how_to_name(role.name)}"
                    )
        return column

    def choose_moment(self, role: Role, date_role: str) -> None:
        """Give the role to a column of moments, or to one of times of day, with its dates in the `date_role`."""
        named, found = self.table.named, [(rank, column) for rank, column in self.suited(role) if content_of(column)]
        dated = self.get(date_role) or any(holds_dates(column) for _, column in found)
        if dated or any(words_of(column.header) == "time" for _, column in found):
            found = [pair for pair in found if not (_HOW_MANY.fullmatch(pair[1].header) and _counts_units(pair[1]))]
        clocks = [pair for pair in found if _holds_clock_times(pair[1], bool(dated))]
        moments = [pair for pair in found if pair not in clocks]
        if (given := self.get(role.name)) is not None:
            if content_of(given) == "clock" and date_role not in named:
                self.assign(date_role, self._best(replace(role, name=date_role), moments, self._same_moments))
            return
        dates = self.get(date_role)
        if dates is None and date_role not in named:
            finest_first = sorted(moments, key=lambda pair: (pair[0], ":" not in str(pair[1].cells[0])))
            dates = self._best(replace(role, name=date_role) if clocks else role, finest_first, self._same_moments)
        if dates is not None:
            worst = max(DOUBTFUL - 1, role.rank(dates.header) or 0)
            clocks = [pair for pair in clocks if pair[0] <= worst]
        clock = None if role.name in named else self._best(role, clocks, same_groups)
        self.assign(date_role if clock or date_role in named else role.name, dates)
        self.assign(role.name, clock)

    def moments(self, role: str, date_role: str, rows: Bools | None = None) -> Times:
        """What `choose_moment` found, in these rows or in all."""
        columns = [self.get(key) for key in (role, date_role) if self.get(key)]
        kept = [column if rows is None else column.keep(rows) for column in columns if column]
        for column in kept:
            self.require_filled(column)
        return self.reader.moments(*kept, are_dates=self.get(role) is None)

    def quantities(self, column: Column) -> Floats:
        self.require_filled(column)
        values, (least, most) = column.numbers(), _QUANTITIES
        if (wrong := (values != 0) & ((np.abs(values) < least) | (np.abs(values) > most))).any():
            raise column.error(column.codes[wrong.argmax()], f"a quantity must be 0 or from {least:g} to {most:g}")
        return values

    def require_filled(self, column: Column) -> None:
        if "" in column.cells:
            advice = self.selection.how_to_keep(column.header, "", negated=True)
            raise column.error(
                column.cells.index(""), f"the cell is empty; fill it in, or leave out such rows with {advice}"
            )

    def select(self) -> None:
        """Keep the rows that the user asked for."""
        if self.table.tests:
            self.leave_out(~self.table.passing(), "not selected", quietly=True)

    def require_one_value(self, role: Role, within: str, question: str, otherwise: str) -> None:
        """Stop if the rows of one product or component differ in a column that suits the role, unless it is tested.

        `question` and `otherwise` begin the advice to keep one value, and to set the column aside.
        """
        for _, column in self.suited(role):
            if column in self.table.spare and splits(column, self.get(within)):
                values = [label for label in dict.fromkeys(column.labels()) if label]
                raise self.error(
                    f"a {within} has rows for several values of {column.header!r}: {listed(values)}. {question}, as in "
                    f"{self.selection.how_to_keep(column.header, values[0])}; {otherwise}, add "
                    f"{self.selection.how_to_name('ignore', column.header)}"
                )

    def leave_out(self, rows: Bools, reason: str, detail: str = "", *, quietly: bool = False) -> None:
        """Drop and count rows. `reason` is a few words that end "rows that are ..."."""
        if not (dropped := int(rows.sum())):
            return
        if dropped == len(rows):
            raise self.error(f"no row is left, as all are {reason}{detail}")
        if not quietly:
            first = f"{'the first is ' * (dropped > 1)}row {self.table.rows[rows.argmax()]}"
            self.say(f"left out {rows_of(dropped)} as {reason} ({first}){detail}")
        self._left_out[reason] += dropped
        self.table, self.kept = self.table.keep(~rows), self.kept[~rows]

    def summary(self, kind: str, span: float | None = None) -> LogSummary:
        """The account of the reading, once it is over."""
        self.table.note_ignored()
        return LogSummary(
            kind=kind,
            source=self.table.source,
            columns=self.table.roles,
            ignored=tuple(self.table.ignored),
            rows=self._rows,
            left_out=dict(self._left_out),
            span=span,
        )

    def _best(self, role: Role, ranked: Ranked, agree: Callable[[Column, Column], bool]) -> Column | None:
        """The first column, unless another that suits as well says otherwise."""
        if not ranked:
            return None
        (rank, best), *others = ranked
        for other_rank, other in others:
            if other_rank == rank and not agree(best, other):
                equals = [column.header for its_rank, column in ranked if its_rank == rank]
                ways = " or ".join(self.selection.how_to_name(role.name, header) for header in equals)
                raise self.error(
                    f"{listed(equals)} could each give {role.meaning}, and they differ; say which with {ways}"
                )
        if rivals := [
            column.header
            for other_rank, column in others
            if other_rank > rank and not (role.look == "product" and agree(best, column))
        ]:
            self.say(
                f"{best.header!r} is taken as {role.meaning}, not {listed_headers(rivals)}; to change that, add "
                f"{self.selection.how_to_name(role.name, rivals[0])}"
            )
        elif rank == DOUBTFUL:
            self.say(f"{best.header!r} is taken as {role.meaning}, for want of a better column")
        return best

    def _same_moments(self, first: Column, second: Column) -> bool:
        """On the same dates and, if both tell the time of day, within an hour."""
        both = ~(first.blank | second.blank)
        if not both.any():
            return False
        try:
            one, other = (self.reader.moments(column.keep(both)) for column in (first, second))
        except InputError:
            self.reader.moments(first.keep(both))  # a fault in the better column is told as such
            return False
        if one.local is None or other.local is None:
            return same_numbers(first, second)
        if one.dates_only or other.dates_only:
            return bool((one.local // DAY == other.local // DAY).mean() >= MOSTLY)
        return bool((np.abs(one.values - other.values) <= 3600).mean() >= MOSTLY)


def holds_dates(column: Column) -> bool:
    """Also as numbers, if the header says so."""
    return content_of(column) == "date" or (content_of(column) == "number" and "dat" in words_of(column.header))


def _counts_units(column: Column) -> bool:
    """Whether it has numbers, and the first is too small for a date."""
    return content_of(column) == "number" and not re.match(r"\d{5}", text_of(column.cells[0]))


def _may_group_thousands(column: Column) -> bool:
    """So it may with 1.000 beside 300, as a program that writes three decimals writes them always."""
    texts = [cell for cell in column.cells if isinstance(cell, str) and cell]
    pointed = [text for text in texts if "." in text]
    return 0 < len(pointed) < len(texts) and all(re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}", text) for text in pointed)


def _holds_clock_times(column: Column, beside_dates: bool) -> bool:
    """Also as numbers, such as 083000 under "Time" beside a column of dates."""
    if content_of(column) == "number":
        return beside_dates and words_of(column.header).endswith(("time", "zeit")) and not holds_dates(column)
    return content_of(column) == "clock"
