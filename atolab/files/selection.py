"""The user's word on a table: which column plays which part, and which rows count.

| written | means |
|---|---|
| `--column ROLE=HEADER` | that column plays the role |
| `--column ROLE=` | no column does |
| `--column ignore=HEADER` | that column plays none, and is not asked about |
| `--where HEADER=VALUE` | keep the rows with that value; repeated for one header, with any of the values |
| `--where HEADER!=VALUE` | leave out the rows with that value |

An empty VALUE stands for a blank cell, and `*` in it for any text. Where several tables are read at once, a choice
holds for each that has the column, unless it starts with one's name, as in `orders.quantity=Qty`.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from atolab import checks
from atolab.arrays import Bools
from atolab.errors import InputError
from atolab.files.columns import Cell, Column, loosely, text_of
from atolab.files.headers import words_of
from atolab.files.messages import note

IGNORE = "ignore"

Choices = Mapping[str, object] | Sequence[str] | None
"""Texts as on the command line, or a mapping from what stands before the `=` to a value or a list of values."""


class Choice(NamedTuple):
    """`name=value`, or `name!=value` if `negated`. One that is `shared` with other tables need not suit this one."""

    name: str
    value: str
    negated: bool = False
    shared: bool = False

    def __str__(self) -> str:
        return f"{self.name}{'!' * self.negated}={self.value}"


@dataclass(frozen=True)
class Selection:
    """`columns` give roles their headers, and `where` headers their values. Advice starts its names with `prefix`."""

    columns: tuple[Choice, ...] = ()
    where: tuple[Choice, ...] = ()
    prefix: str = ""

    @classmethod
    def parse(cls, columns: Choices = None, where: Choices = None) -> "Selection":
        """From the arguments of a public function."""
        named = tuple(_choices(columns, "columns", "ROLE=HEADER"))
        if wrong := [str(choice) for choice in named if choice.negated]:
            raise InputError(f"a column is named as ROLE=HEADER, not as {checks.shown(wrong[0])}")
        return cls(named, tuple(_choices(where, "where", "HEADER=VALUE")))

    def of(self, table: str, tables: Collection[str]) -> "Selection":
        """What concerns one of the `tables` that are read together. See `require_matched`."""

        def own(choices: Sequence[Choice]) -> Iterator[Choice]:
            for choice in choices:
                scope, dot, name = choice.name.partition(".")
                if not dot or scope not in tables:
                    yield choice._replace(shared=len(tables) > 1)
                elif scope == table:
                    yield choice._replace(name=name)

        prefix = f"{table}." * (len(tables) > 1)
        return replace(self, columns=tuple(own(self.columns)), where=tuple(own(self.where)), prefix=prefix)

    def how_to_name(self, role: str, header: str = "") -> str:
        """Advice to give a role to a column; without a header, to none."""
        return f"--column {_quoted(f'{self.prefix}{role}={header}')}"

    def how_to_keep(self, header: str, value: str, negated: bool = False) -> str:
        """Advice to keep the rows with a value, or those without it."""
        return f"--where {_quoted(self.prefix + str(Choice(header, value, negated)))}"

    def mentions(self, header: str) -> bool:
        """Whether a cell may be a header that is named here."""
        named = [choice.value for choice in self.columns] + [choice.name for choice in self.where]
        return any(name and _loose(name) == _loose(header) for name in named)

    def ignores(self, header: str) -> bool:
        """Whether a column is left aside."""
        return any(each.name.casefold() == IGNORE and _loose(each.value) == _loose(header) for each in self.columns)

    def place(self, headers: Sequence[str], roles: Collection[str], source: str) -> "Placed":
        """Find the choices among a table's headers. Any role will do if no `roles` are stated."""
        placed = Placed({}, set(), defaultdict(list), [])
        for choice in self.columns:
            role = "_".join(choice.name.casefold().split())
            if roles and role not in (*roles, IGNORE):
                if not choice.shared:
                    hint = checks.suggestion(role, [*roles, IGNORE])
                    raise InputError(f"{source}: no column has the role {checks.shown(choice.name)}; {hint}")
                placed.unmatched.append(choice)
                continue
            found = _positions(choice.value, headers, choice.shared, source) if choice.value else []
            if choice.value and not found:
                placed.unmatched.append(choice)
            elif role == IGNORE:
                placed.aside.update(found)
            elif placed.roles.setdefault(role, (i := _only(found, headers, source))) != i:
                raise InputError(f"{source}: the role {role} is given twice")
        for choice in self.where:
            if (i := _only(_positions(choice.name, headers, choice.shared, source), headers, source)) is None:
                placed.unmatched.append(choice)
            else:
                placed.tests[i].append(choice)
        return placed


EVERYTHING = Selection()


class Placed(NamedTuple):
    """A selection by the positions of a table's columns. A role at `None` has no column."""

    roles: dict[str, int | None]
    aside: set[int]
    tests: dict[int, list[Choice]]
    unmatched: list[Choice]


def require_matched(unmatched: Sequence[Collection[Choice]]) -> None:
    """Refuse a shared choice that suited none of the tables, given what each of them left `unmatched`."""
    for choice in unmatched[0]:
        if all(choice in others for others in unmatched):
            raise InputError(f"{checks.shown(str(choice))} names a role or a column that none of the tables has")


def passing(column: Column, tests: Sequence[Choice], *, quietly: bool = False) -> Bools:
    """By row, whether the cell has one of the wanted values and none of the unwanted.

    Unless asked `quietly`, it notes a value that no row has, if that is wanted or looks like a slip.
    """
    values = [_comparable(cell) for cell in column.cells]
    wanted, unwanted = np.full(len(values), all(test.negated for test in tests)), np.zeros(len(values), bool)
    for test in tests:
        matches = _matching(values, _comparable(test.value))
        if not matches.any() and test.value and not quietly:
            hint = checks.suggestion(test.value, [value for value in dict.fromkeys(values[:5_000]) if value])
            if hint.endswith("?") or not test.negated:
                note(f"{column.source}: no row has {checks.shown(test.value)} in the column {column.header!r}; {hint}")
        (unwanted if test.negated else wanted)[matches] = True
    return (wanted & ~unwanted)[column.codes]


def _matching(values: Sequence[str], pattern: str) -> Bools:
    if "*" not in pattern or pattern in values:
        return np.array([value == pattern for value in values])
    first, *middle, last = map(re.escape, pattern.split("*"))
    matches = re.compile(first + "".join(f"(?>.*?{part})" for part in middle) + f".*{last}").fullmatch
    return np.array([bool(value and matches(value)) for value in values])


def _comparable(cell: Cell) -> str:
    """Letter case and spacing do not matter, nor a full stop, nor the `.0` that some programs add to numbers."""
    text = loosely(text_of(cell)).removesuffix(" 00:00:00")
    whole, point, zeros = text.partition(".")
    return whole if point and whole.isdecimal() and zeros in ("0", "00") else text


def _choices(given: object, what: str, form: str) -> Iterator[Choice]:
    if isinstance(given, Mapping):
        pairs = [
            (str(name), "" if value is None else str(value))
            for name, values in given.items()
            for value in (checks.items(values, f"{what}: {name}") if checks.is_list(values) else [values])
        ]
    else:
        pairs = []
        for text in () if given is None else given if isinstance(given, list | tuple) else [given]:
            if not isinstance(text, str) or "=" not in text[1:]:
                raise InputError(f"{what}: write {form}, not {checks.shown(text)}")
            name, _, value = text.partition("=")
            pairs.append((name, value))
    for name, value in pairs:
        yield Choice(name.strip().removesuffix("!").strip(), value.strip(), name.strip().endswith("!"))


def _loose(header: str) -> str:
    return words_of(header).replace(" ", "") or header


def _positions(name: str, headers: Sequence[str], shared: bool, source: str) -> list[int]:
    """Where a header stands. Case and punctuation matter only if they tell two apart."""
    found = [i for i, header in enumerate(headers) if header == name]
    found = found or [i for i, header in enumerate(headers) if header and _loose(header) == _loose(name)]
    if not found and not shared:
        known = ", ".join(checks.shown(header) for header in headers[:100] if header)
        raise InputError(f"{source}: there is no column {checks.shown(name)}; the columns are {known}")
    return found


def _only(found: Sequence[int], headers: Sequence[str], source: str) -> int | None:
    if len(found) > 1:
        raise InputError(f"{source}: {len(found)} columns are headed {headers[found[0]]!r}; rename all but one")
    return found[0] if found else None


def _quoted(argument: str) -> str:
    """Double quotes serve in every shell, except around the signs that a Unix shell acts on inside them."""
    if re.fullmatch(r"[\w.=/:+-]*", argument):
        return argument
    return "'" + argument.replace("'", "'\\''") + "'" if re.search(r'[$`"\\]|!(?!=)', argument) else f'"{argument}"'
