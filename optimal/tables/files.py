"""Reading and writing the contents of a lookup table, as .npz or .csv by the name of the file."""

from pathlib import Path

from atolab import InputError
from atolab.files.text import PathLike, as_path
from optimal.tables.contents import AnyContents
from optimal.tables.csv_files import read_lookup_csv, write_lookup_csv
from optimal.tables.npz_files import read_lookup_npz, write_lookup_npz

LOOKUP_SUFFIXES = (".npz", ".csv")


def read_lookup(path: PathLike, encoding: str | None, decimal: str | None) -> tuple[str, AnyContents]:
    """What to call the file in messages, and what it holds."""
    path = _checked(path)
    return (
        read_lookup_csv(path, encoding, decimal)
        if path.suffix.lower() == ".csv"
        else (str(path), read_lookup_npz(path))
    )


def write_lookup(contents: AnyContents, path: PathLike) -> None:
    """A table too large to be read again is refused."""
    path = _checked(path)
    (write_lookup_csv if path.suffix.lower() == ".csv" else write_lookup_npz)(contents, path)


def _checked(path: PathLike) -> Path:
    if as_path(path).suffix.lower() not in LOOKUP_SUFFIXES:
        raise InputError(f"{path}: a lookup table's file name must end in .npz or .csv")
    return Path(path)
