"""Lookup tables as .npz archives and CSV files.

Every row of a CSV file repeats the shortage model, the format number and the count of states. They survive sorting
and saving in a spreadsheet, and the count exposes a file that was cut short.
"""

import io
import math
import unicodedata
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from atolab import InputError, checks
from atolab.arrays import Bools, Ints
from atolab.checks import listed
from atolab.files.columns import Column
from atolab.files.delimited import write_csv
from atolab.files.documents import check_keys
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located
from atolab.files.tables import MAX_CSV_BYTES, Layout, Table, read_table
from atolab.files.text import MIB, PathLike, as_path, read_bytes
from atolab.files.writing import atomic_write

if TYPE_CHECKING:
    import pandas as pd

LOOKUP_SUFFIXES = (".npz", ".csv")
MAX_UNPACKED_BYTES = 2048 * MIB
MAX_CSV_STATES = 10_000_000

_ARRAYS = ("format", "shortage", "component_names", "class_names", "states", "production", "service")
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
        import pandas as pd

        parts = (
            ("stock", self.component_names, self.states),
            ("produce", self.component_names, self.production),
            ("serve", self.class_names, self.service),
        )
        return pd.DataFrame(
            {f"{kind}:{name}": array[:, i] for kind, names, array in parts for i, name in enumerate(names)}
        )


def read_lookup(path: PathLike, encoding: str | None, decimal: str | None) -> tuple[str, Contents]:
    """What to call the file in messages, and what it holds."""
    path = _checked(path)
    if path.suffix.lower() == ".csv":
        table = read_table(path, _LAYOUT, encoding=encoding, decimal=decimal)
        return table.source, _from_table(table)
    data = read_bytes(path, MAX_UNPACKED_BYTES)
    with located(path):
        return str(path), _from_arrays(_unpack(data))


def write_lookup(contents: Contents, path: PathLike) -> None:
    """Write the table as .npz or .csv. A table too large to be read again is refused."""
    path, states = _checked(path), contents.states
    low, high = int(states.min()), int(states.max())
    if path.suffix.lower() == ".csv":
        widest_row = states.shape[1] * (max(len(str(low)), len(str(high))) + 3) + 2 * len(contents.class_names) + 22
        if len(states) > MAX_CSV_STATES or len(states) * widest_row > MAX_CSV_BYTES:
            raise InputError(f"{path}: {len(states):,} states are too many for a CSV file; save the table as .npz")
        frame = contents.to_frame()
        frame = frame.astype({name: np.int8 for name in frame if frame[name].dtype == bool})
        write_csv(frame.assign(shortage=contents.shortage, format=FIRST_FORMAT, states=len(states)), path)
        return
    narrow = states.astype(np.min_scalar_type(-max(-low, high + 1)))
    values = contents._asdict() | {"format": FIRST_FORMAT, "states": narrow}
    arrays = {name: np.asarray(values[name]) for name in _ARRAYS}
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
            wanted = [name for name in _ARRAYS if f"{name}.npy" in archive.namelist()]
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


def _from_arrays(arrays: dict[str, np.ndarray]) -> Contents:
    def single(name: str) -> object:
        if arrays[name].size != 1:
            raise InputError(f"{name} must be one value")
        return arrays[name].item()

    def names(name: str) -> list[str]:
        if arrays[name].dtype.kind != "U" or arrays[name].ndim != 1:
            raise InputError(f"{name} must be a list of names")
        return arrays[name].tolist()

    if "format" in arrays:
        check_format(single("format"), "lookup table")
    with located("not a lookup table"):
        check_keys(arrays, _ARRAYS, _ARRAYS)
    return Contents(
        arrays["states"],
        arrays["production"],
        arrays["service"],
        component_names=names("component_names"),
        class_names=names("class_names"),
        shortage=str(single("shortage")),
    )


def _key_for(header: str) -> str | None:
    kind, colon, name = header.partition(":")
    kind = kind.strip().casefold()
    if colon and kind in ("stock", "produce", "serve"):
        return f"{kind}:{unicodedata.normalize('NFC', name).strip()}"
    return kind if not colon and kind in ("shortage", "format", "states") else None


_LAYOUT = Layout(_key_for, "stock:NAME, produce:NAME, serve:NAME, shortage and states", MAX_CSV_STATES)


def _from_table(table: Table) -> Contents:
    if "format" in table.columns:
        newest = int(_wholes(table.columns["format"], 1, 10**9).max())
        with located(table.source):
            check_format(newest, "lookup table")
    components, made, classes = (
        [key.partition(":")[2] for key in table.columns if key.startswith(kind)]
        for kind in ("stock:", "produce:", "serve:")
    )
    if not components or not classes or set(made) != set(components):
        raise InputError(
            f"{table.source}: a lookup table has stock:NAME and produce:NAME for each component, and serve:NAME for "
            f"each class; the columns are {listed([*table.columns, *table.ignored])}"
        )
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

    def block(kind: str, names: list[str], low: int, high: int, dtype: type) -> np.ndarray:
        return np.array([_wholes(table.columns[f"{kind}:{name}"], low, high) for name in names], dtype).T

    states = block("stock", components, -checks.LARGEST_LEVEL, checks.LARGEST_LEVEL, np.int32)
    production, service = block("produce", components, 0, 1, bool), block("serve", classes, 0, 1, bool)
    table.note_ignored()
    return Contents(states, production, service, components, classes, models[0])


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
