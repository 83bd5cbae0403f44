"""Lookup tables as .npz archives, with an array for each field of their contents."""

import io
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from atolab import InputError
from atolab.files.documents import check_keys
from atolab.files.formats import FIRST_FORMAT, check_format
from atolab.files.messages import located
from atolab.files.text import MIB, read_bytes
from atolab.files.writing import atomic_write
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

MAX_UNPACKED_BYTES = 2048 * MIB
_LABELS = ("format", "shortage", "component_names", "class_names")
_ARRAYS = {
    FIRST_FORMAT: (*_LABELS, "states", "production", "service"),
    COUNTS_FORMAT: (*_LABELS, "kinds", "lowest", "counts", "production", "service", "rim"),
    PRODUCTS_FORMAT: (*_LABELS, "parts", "states", "production", "service"),
    WAITING_FORMAT: (*_LABELS, "parts", "states", "waiting", "production", "filling", "service"),
}


def read_lookup_npz(path: Path) -> AnyContents:
    data = read_bytes(path, MAX_UNPACKED_BYTES)
    with located(path):
        return _from_arrays(_unpack(data))


def write_lookup_npz(contents: AnyContents, path: Path) -> None:
    """Whole numbers are stored in the smallest type that holds them."""
    number = FORMATS[type(contents)]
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
