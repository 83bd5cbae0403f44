"""Lookup tables as CSV files, a row per state.

Every row repeats the shortage model, the format number and the count of states. They survive sorting and saving in a
spreadsheet, and the count exposes a file that was cut short. The rows of a table by counts also repeat each component's
kind, and those of a table for products or for waiting orders repeat the quantities.
"""

import math
import re
import unicodedata
from dataclasses import replace
from pathlib import Path

import numpy as np

from atolab import InputError, checks
from atolab.arrays import Ints
from atolab.checks import listed
from atolab.files.columns import Column
from atolab.files.delimited import write_csv
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located
from atolab.files.tables import MAX_COLUMNS, MAX_CSV_BYTES, Layout, Table, read_table
from atolab.model import MAX_ORDER_SIZE, MAX_QUANTITY
from optimal.tables.contents import (
    COUNTS_FORMAT,
    FORMATS,
    PRODUCTS_FORMAT,
    WAITING_FORMAT,
    AnyContents,
    Contents,
    CountContents,
    ProductContents,
    WaitingContents,
)

MAX_CSV_STATES = 10_000_000
_LARGEST_STATED = 10**9  # format number or count of states that is read at all; within int32
_COUNT_COLUMNS = (
    "kind:NAME for each component, count:KIND:LEVEL and produce:KIND:LEVEL, serve:NAME for each class, and rim"
)
_MOST_CELLS = 2**31  # of the counts of a table, where its columns leave out levels
_TRUTH = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "vrai": "1", "faux": "0"}


def read_lookup_csv(path: Path, encoding: str | None, decimal: str | None) -> tuple[str, AnyContents]:
    """What to call the file in messages, and what it holds."""
    table = read_table(path, _LAYOUT, encoding=encoding, decimal=decimal)
    return table.source, _from_table(table)


def write_lookup_csv(contents: AnyContents, path: Path) -> None:
    """Its size is worked out from the widest numbers, before any text is made."""
    number, rows, kinds = FORMATS[type(contents)], len(contents.service), {}
    if isinstance(contents, CountContents):
        kinds = {f"kind:{name}": kind + 1 for name, kind in zip(contents.component_names, contents.kinds, strict=True)}
        numbers, columns = contents.counts, int(contents.counts.any(axis=0).sum())
    else:
        numbers = contents.states
        numbers = np.hstack([numbers, contents.waiting]) if isinstance(contents, WaitingContents) else numbers
        columns = numbers.shape[1]
    quantities = _quantity_columns(contents) if isinstance(contents, ProductContents | WaitingContents) else {}
    repeated = kinds | quantities | {"shortage": contents.shortage, "format": number, "states": rows}
    digits = max(len(str(numbers.min())), len(str(numbers.max())))
    flags = columns + len(contents.class_names) + bool(kinds)
    widest_row = columns * (digits + 1) + 2 * flags + sum(len(str(value)) + 1 for value in repeated.values())
    widest_row += (len(str(int(contents.service.max()))) - 1) * len(contents.class_names)
    if columns + flags + len(repeated) > MAX_COLUMNS:
        raise InputError(f"{path}: the table has too many columns for a CSV file; save it as .npz")
    if rows > MAX_CSV_STATES or rows * widest_row > MAX_CSV_BYTES:
        raise InputError(f"{path}: {rows:,} states are too many for a CSV file; save the table as .npz")
    frame = contents.to_frame()
    frame = frame.astype({name: np.int8 for name in frame if frame[name].dtype == bool})
    write_csv(frame.join(type(frame)(repeated, index=frame.index)), path)


def _quantity_columns(contents: ProductContents | WaitingContents) -> dict[str, int]:
    """Classes go by number, from 1, since a name may hold a colon."""
    names = contents.component_names
    return {f"quantity:{i + 1}:{names[k]}": int(contents.parts[i, k]) for i, k in np.argwhere(contents.parts).tolist()}


def _key_for(header: str) -> str | None:
    """A column's heading in one spelling; `None` if no table has such a column."""
    what, colon, name = header.partition(":")
    what = what.strip().casefold()
    if colon and what in ("stock", "produce", "serve", "count", "kind", "quantity", "waiting", "fill"):
        return f"{what}:{unicodedata.normalize('NFC', name).strip()}"
    return what if not colon and what in ("shortage", "format", "states", "rim") else None


_LAYOUT = Layout(_key_for, "stock:NAME, produce:NAME, serve:NAME, shortage and states", MAX_CSV_STATES)


def _from_table(table: Table) -> AnyContents:
    """The format number tells the form of the table, or else its columns do."""
    number = FIRST_FORMAT
    if "format" in table.columns:
        newest = int(_wholes(table.columns["format"], 1, _LARGEST_STATED).max())
        with located(table.source):
            number = check_format(newest, "lookup table")
    if number == WAITING_FORMAT or (
        "format" not in table.columns and _names(table, "fill") and _names(table, "quantity")
    ):
        return _waiting_from(table)
    by_counts = number == COUNTS_FORMAT or (not _names(table, "stock") and bool(_names(table, "count")))
    for_products = number == PRODUCTS_FORMAT or ("format" not in table.columns and bool(_names(table, "quantity")))
    return _counts_from(table) if by_counts else _vectors_from(table, for_products)


def _vectors_from(table: Table, for_products: bool) -> Contents | ProductContents:
    components, classes = _names(table, "stock"), _names(table, "serve")
    if not components or not classes or set(_names(table, "produce")) != set(components):
        raise _wrong_columns(table, "has stock:NAME and produce:NAME for each component, and serve:NAME for each class")
    shortage = _shortage_of_whole(table)
    states = _block(table, "stock", components, -checks.LARGEST_LEVEL, checks.LARGEST_LEVEL, np.int32)
    production = _block(table, "produce", components, 0, 1, bool)
    _note_ignored(table, "count:", "kind:", "rim", "waiting:", "fill:", *(() if for_products else ("quantity:",)))
    if not for_products:
        return Contents(states, production, _block(table, "serve", classes, 0, 1, bool), components, classes, shortage)
    lots = _block(table, "serve", classes, 0, MAX_ORDER_SIZE, np.int32)
    return ProductContents(states, production, lots, _parts(table, components, classes), components, classes, shortage)


def _waiting_from(table: Table) -> WaitingContents:
    components, classes = _names(table, "stock"), _names(table, "waiting")
    wanted = {"produce": components, "fill": classes, "serve": classes}
    if not (components and classes) or any(set(_names(table, what)) != set(names) for what, names in wanted.items()):
        raise _wrong_columns(
            table,
            "for waiting orders has stock:NAME and produce:NAME for each component, and waiting:NAME, fill:NAME and "
            "serve:NAME for each class",
        )
    shortage = _shortage_of_whole(table)
    _note_ignored(table, "count:", "kind:", "rim")
    return WaitingContents(
        _block(table, "stock", components, -1, checks.LARGEST_LEVEL, np.int32),
        _block(table, "waiting", classes, -1, checks.LARGEST_LEVEL, np.int32),
        _block(table, "produce", components, 0, 1, bool),
        _block(table, "fill", classes, 0, 1, bool),
        _block(table, "serve", classes, 0, MAX_ORDER_SIZE, np.int32),
        _parts(table, components, classes),
        components,
        classes,
        shortage,
    )


def _parts(table: Table, components: list[str], classes: list[str]) -> Ints:
    parts = np.zeros((len(classes), len(components)), np.int64)
    for place in _names(table, "quantity"):
        found = re.fullmatch(r"([1-9][0-9]{0,8}):(.*)", place)
        if not found or int(found[1]) > len(classes) or found[2] not in components:
            raise InputError(
                f"{table.source}: the column {checks.shown(f'quantity:{place}')} must be quantity:CLASS:NAME, with a "
                f"class from 1 to {len(classes)} and the name of a component"
            )
        parts[int(found[1]) - 1, components.index(found[2])] = _one_value(table, f"quantity:{place}", MAX_QUANTITY)
    return parts


def _counts_from(table: Table) -> CountContents:
    components, places, classes = _names(table, "kind"), _names(table, "count"), _names(table, "serve")
    complete = components and places and classes and "rim" in table.columns
    if not complete or set(_names(table, "produce")) != set(places):
        raise _wrong_columns(table, f"by counts has {_COUNT_COLUMNS}")
    shortage = _shortage_of_whole(table)
    kinds = np.array([_one_value(table, f"kind:{name}", len(components)) - 1 for name in components])
    kind, level = np.array([_place(table, place, kinds.max() + 1) for place in places]).T
    shape = (len(table.rows), int(kinds.max()) + 1, int(level.max() - level.min()) + 1)
    if math.prod(shape) > _MOST_CELLS:
        raise InputError(f"{table.source}: the levels from {level.min():,} to {level.max():,} are too far apart")
    counts, production = np.zeros(shape, np.int16), np.zeros(shape, bool)
    counts[:, kind, level - level.min()] = _block(table, "count", places, 0, len(components), np.int16)
    production[:, kind, level - level.min()] = _block(table, "produce", places, 0, 1, bool)
    service, rim = _block(table, "serve", classes, 0, 1, bool), _wholes(table.columns["rim"], 0, 1).astype(bool)
    _note_ignored(table, "stock:", "quantity:", "waiting:", "fill:")
    return CountContents(counts, production, service, kinds, components, classes, shortage, int(level.min()), rim)


def _names(table: Table, what: str) -> list[str]:
    """The NAME of each column that is headed `what`:NAME."""
    return [key.partition(":")[2] for key in table.columns if key.startswith(f"{what}:")]


def _wrong_columns(table: Table, rule: str) -> InputError:
    return InputError(
        f"{table.source}: a lookup table {rule}; the columns are {listed([*table.columns, *table.ignored])}"
    )


def _note_ignored(table: Table, *of_other_format: str) -> None:
    foreign = [key for key in table.columns if key.startswith(of_other_format)]
    replace(table, ignored=(*table.ignored, *foreign)).note_ignored()


def _shortage_of_whole(table: Table) -> str:
    """The shortage model, once the table is seen to have all its rows."""
    stated = _wholes(table.column("states"), 1, _LARGEST_STATED)
    if (wrong := stated[stated != len(table.rows)]).size:
        raise InputError(
            f"{table.source}: has {len(table.rows):,} rows, but its states column says {wrong[0]:,}; the file was cut "
            "short, or rows were added or deleted without correcting that column"
        )
    shortage = table.column("shortage")
    shortage.require_filled()
    models = sorted({label.casefold() for label in shortage.labels()})
    if len(models) > 1:
        raise InputError(f"{table.source}: the shortage column must hold one value, not {listed(models)}")
    return models[0]


def _one_value(table: Table, key: str, most: int) -> int:
    """The number, from 1, that a column repeats."""
    numbers = np.unique(_wholes(table.columns[key], 1, most))
    if len(numbers) > 1:
        found = listed([str(number) for number in numbers])
        raise InputError(f"{table.source}: the column {checks.shown(key)} must hold one value, not {found}")
    return int(numbers[0])


def _place(table: Table, place: str, kinds: int) -> tuple[int, int]:
    """The kind, from 0, and the level in a heading's KIND:LEVEL. Each has one spelling, so none can stand twice."""
    found = re.fullmatch(r"([1-9][0-9]{0,8}):(0|-?[1-9][0-9]{0,8})", place)
    if not found or int(found[1]) > kinds:
        raise InputError(
            f"{table.source}: the column {checks.shown(f'count:{place}')} must be count:KIND:LEVEL, with a kind from 1 "
            f"to {kinds} and a whole level"
        )
    return int(found[1]) - 1, int(found[2])


def _block(table: Table, what: str, names: list[str], low: int, high: int, dtype: type) -> np.ndarray:
    return np.array([_wholes(table.columns[f"{what}:{name}"], low, high) for name in names], dtype).T


def _wholes(column: Column, low: int, high: int) -> Ints:
    """A column of whole numbers. Decisions may also be TRUE or FALSE."""
    cells = [_TRUTH.get(label.casefold(), label) if high == 1 else label for label in column.labels()]
    values = replace(column, cells=cells).numbers()
    wrong = (values != np.round(values)) | (values < low) | (values > high)
    if wrong.any():
        cell = int(column.codes[wrong.argmax()])
        wanted = "0 or 1" if high == 1 else f"a whole number from {low:,} to {high:,}"
        raise column.error(cell, f"must be {wanted}, not {checks.shown(column.cells[cell])}")
    return values.astype(np.int32)
