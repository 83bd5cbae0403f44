"""Lookup tables as .npz archives and CSV files.

Every row of a CSV file repeats the shortage model, the format number and the count of states. They survive sorting
and saving in a spreadsheet, and the count exposes a file that was cut short. A table by counts has format 2, and
its rows also repeat each component's kind. A table for products has format 3, and its rows repeat the quantities; so
do those of a table for waiting orders, which has format 4.
"""

import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from atolab import InputError, checks
from atolab.arrays import Bools, Ints
from atolab.checks import listed
from atolab.files.columns import Column
from atolab.files.delimited import write_csv
from atolab.files.documents import check_keys
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located
from atolab.files.tables import MAX_COLUMNS, MAX_CSV_BYTES, Layout, Table, read_table
from atolab.files.text import MIB, PathLike, as_path, read_bytes
from atolab.files.writing import atomic_write
from atolab.model import MAX_ORDER_SIZE, MAX_QUANTITY

if TYPE_CHECKING:
    import pandas as pd

LOOKUP_SUFFIXES = (".npz", ".csv")
MAX_UNPACKED_BYTES = 2048 * MIB
MAX_CSV_STATES = 10_000_000

COUNTS_FORMAT, PRODUCTS_FORMAT, WAITING_FORMAT = 2, 3, 4

_LABELS = ("format", "shortage", "component_names", "class_names")
_ARRAYS = {
    FIRST_FORMAT: (*_LABELS, "states", "production", "service"),
    COUNTS_FORMAT: (*_LABELS, "kinds", "lowest", "counts", "production", "service", "rim"),
    PRODUCTS_FORMAT: (*_LABELS, "parts", "states", "production", "service"),
    WAITING_FORMAT: (*_LABELS, "parts", "states", "waiting", "production", "filling", "service"),
}
_COUNT_COLUMNS = (
    "kind:NAME for each component, count:KIND:LEVEL and produce:KIND:LEVEL, serve:NAME for each class, and rim"
)
_MOST_CELLS = 2**31  # of the counts of a table, where its columns leave out levels
_TRUTH = {"true": "1", "false": "0", "wahr": "1", "falsch": "0", "vrai": "1", "faux": "0"}


class Contents(NamedTuple):
    """The arguments of a `LookupPolicy`, which checks them."""

    states: Ints
    production: Bools
    service: Bools
    component_names: Sequence[str]
    class_names: Sequence[str]
    shortage: str

    def to_frame(self) -> "pd.DataFrame":
        return _frame(
            ("stock", self.component_names, self.states),
            ("produce", self.component_names, self.production),
            ("serve", self.class_names, self.service),
        )


class ProductContents(NamedTuple):
    """The arguments of a `ProductLookupPolicy`, which checks them."""

    states: Ints
    production: Bools
    service: Any
    parts: Ints
    component_names: Sequence[str]
    class_names: Sequence[str]
    shortage: str

    def to_frame(self) -> "pd.DataFrame":
        return Contents(*self[:3], *self[4:]).to_frame()


class WaitingContents(NamedTuple):
    """The arguments of a `WaitingLookupPolicy`, which checks them."""

    states: Ints
    waiting: Ints
    production: Bools
    filling: Bools
    service: Any
    parts: Ints
    component_names: Sequence[str]
    class_names: Sequence[str]
    shortage: str

    def to_frame(self) -> "pd.DataFrame":
        return _frame(
            ("stock", self.component_names, self.states),
            ("waiting", self.class_names, self.waiting),
            ("produce", self.component_names, self.production),
            ("fill", self.class_names, self.filling),
            ("serve", self.class_names, self.service),
        )


class CountContents(NamedTuple):
    """The arguments of a `CountLookupPolicy`, which checks them."""

    counts: Ints
    production: Bools
    service: Bools
    kinds: Ints
    component_names: Sequence[str]
    class_names: Sequence[str]
    shortage: str
    lowest: int
    rim: Bools

    def to_frame(self) -> "pd.DataFrame":
        import pandas as pd

        used = np.argwhere(self.counts.any(axis=0)).tolist()
        columns = {
            f"{what}:{kind + 1}:{self.lowest + level}": array[:, kind, level]
            for what, array in (("count", self.counts), ("produce", self.production))
            for kind, level in used
        }
        service = {f"serve:{name}": self.service[:, i] for i, name in enumerate(self.class_names)}
        return pd.DataFrame(columns | service | {"rim": self.rim})


AnyContents = Contents | CountContents | ProductContents | WaitingContents
_FORMATS = {
    Contents: FIRST_FORMAT,
    CountContents: COUNTS_FORMAT,
    ProductContents: PRODUCTS_FORMAT,
    WaitingContents: WAITING_FORMAT,
}


def _frame(*blocks: tuple[str, Sequence[str], np.ndarray]) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(
        {f"{kind}:{name}": array[:, i] for kind, names, array in blocks for i, name in enumerate(names)}
    )


def read_lookup(path: PathLike, encoding: str | None, decimal: str | None) -> tuple[str, AnyContents]:
    """What to call the file in messages, and what it holds."""
    path = _checked(path)
    if path.suffix.lower() == ".csv":
        table = read_table(path, _LAYOUT, encoding=encoding, decimal=decimal)
        return table.source, _from_table(table)
    data = read_bytes(path, MAX_UNPACKED_BYTES)
    with located(path):
        return str(path), _from_arrays(_unpack(data))


def write_lookup(contents: AnyContents, path: PathLike) -> None:
    """Write the table as .npz or .csv. A table too large to be read again is refused."""
    path = _checked(path)
    (_write_csv if path.suffix.lower() == ".csv" else _write_npz)(contents, _FORMATS[type(contents)], path)


def _write_csv(contents: AnyContents, number: int, path: Path) -> None:
    rows, kinds = len(contents.service), {}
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


def _write_npz(contents: AnyContents, number: int, path: Path) -> None:
    values: dict[str, Any] = contents._asdict() | {"format": number}
    if isinstance(contents, ProductContents | WaitingContents):
        values["service"] = contents.service.astype(np.min_scalar_type(contents.service.max()))
    for name in {"states", "waiting"} & set(values):
        low, high = int(values[name].min()), int(values[name].max())
        values[name] = values[name].astype(np.min_scalar_type(-max(-low, high + 1)))
    arrays = {name: np.asarray(values[name]) for name in _ARRAYS[number]}
    if sum(array.nbytes for array in arrays.values()) > MAX_UNPACKED_BYTES - MIB:
        raise InputError(f"{path}: the table is larger than the limit of {MAX_UNPACKED_BYTES // MIB:,} MiB")
    with atomic_write(path) as file, zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def _checked(path: PathLike) -> Path:
    if as_path(path).suffix.lower() not in LOOKUP_SUFFIXES:
        raise InputError(f"{path}: a lookup table's file name must end in .npz or .csv")
    return Path(path)


def _unpack(data: bytes) -> dict[str, np.ndarray]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(f"the archive unpacks to more than the limit of {MAX_UNPACKED_BYTES // MIB:,} MiB")
            known = {name for names in _ARRAYS.values() for name in names}
            wanted = [name for name in sorted(known) if f"{name}.npy" in archive.namelist()]
            return {name: _array(archive.read(f"{name}.npy")) for name in wanted}
    except InputError:
        raise
    except Exception as error:  # zipfile, its codecs and numpy's header parser each have their own
        raise InputError(f"not a lookup table, or damaged ({str(error)[:100]})") from None


def _array(data: bytes) -> np.ndarray:
    """A .npy file's array. Its header is not trusted with an allocation, and objects are never unpickled."""
    stream, npy = io.BytesIO(data), np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    shape, fortran_order, dtype = read_header(stream)
    if dtype.kind not in "biufU" or not 0 < math.prod(shape) * dtype.itemsize == len(data) - stream.tell():
        raise ValueError("an array has the wrong type or size")
    return np.frombuffer(data, dtype, offset=stream.tell()).reshape(shape, order="F" if fortran_order else "C")


def _from_arrays(arrays: dict[str, np.ndarray]) -> AnyContents:
    def single(name: str) -> Any:
        if arrays[name].size != 1:
            raise InputError(f"{name} must be one value")
        return arrays[name].item()

    def names(name: str) -> list[str]:
        if arrays[name].dtype.kind != "U" or arrays[name].ndim != 1:
            raise InputError(f"{name} must be a list of names")
        return arrays[name].tolist()

    number = check_format(single("format"), "lookup table") if "format" in arrays else FIRST_FORMAT
    with located("not a lookup table"):
        check_keys({name: arrays[name] for name in _ARRAYS[number] if name in arrays}, _ARRAYS[number], _ARRAYS[number])
    shared: dict[str, Any] = {name: arrays[name] for name in ("production", "service")}
    shared |= {name: names(name) for name in ("component_names", "class_names")} | {"shortage": str(single("shortage"))}
    if number == FIRST_FORMAT:
        return Contents(states=arrays["states"], **shared)
    if number == PRODUCTS_FORMAT:
        return ProductContents(states=arrays["states"], parts=arrays["parts"], **shared)
    if number == WAITING_FORMAT:
        shared |= {name: arrays[name] for name in ("states", "waiting", "filling", "parts")}
        return WaitingContents(**shared)
    return CountContents(
        counts=arrays["counts"], kinds=arrays["kinds"], lowest=single("lowest"), rim=arrays["rim"], **shared
    )


def _key_for(header: str) -> str | None:
    what, colon, name = header.partition(":")
    what = what.strip().casefold()
    if colon and what in ("stock", "produce", "serve", "count", "kind", "quantity", "waiting", "fill"):
        return f"{what}:{unicodedata.normalize('NFC', name).strip()}"
    return what if not colon and what in ("shortage", "format", "states", "rim") else None


_LAYOUT = Layout(_key_for, "stock:NAME, produce:NAME, serve:NAME, shortage and states", MAX_CSV_STATES)


def _from_table(table: Table) -> AnyContents:
    number = FIRST_FORMAT
    if "format" in table.columns:
        newest = int(_wholes(table.columns["format"], 1, 10**9).max())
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
    if not (components and places and classes and "rim" in table.columns) or set(_names(table, "produce")) != set(
        places
    ):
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
    stated = _wholes(table.column("states"), 1, 10**9)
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
