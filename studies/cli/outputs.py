"""Paths to write, checked before the work begins."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from atolab import InputError
from atolab.files.documents import read_document
from atolab.files.systems import table_files
from atolab.files.writing import check_writable

SYSTEM_SUFFIXES = (".toml", ".json", ".xlsx")
FIGURE_SUFFIXES = (".png", ".svg", ".pdf")


def check_output(path: str | None, flag: str, suffixes: Sequence[str], inputs: Iterable[str | Path | None]) -> None:
    """Raise `InputError` unless the path is of the right kind, can be written, and is none of the inputs."""
    if path is None:
        return
    for source in inputs:
        with suppress(OSError):
            if source and os.path.samefile(path, source):
                raise InputError(f"{flag} {path} would overwrite an input; choose another name")
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{flag} {path}: the name must end in {' or '.join(suffixes)}")
    check_writable(path)


def system_files(path: str, encoding: str | None) -> Iterator[Path]:
    """A system file, and the tables that it points to."""
    file = Path(path)
    yield file
    if file.suffix.lower() in (".toml", ".json"):
        yield from table_files(read_document(file, encoding=encoding), file.parent)
