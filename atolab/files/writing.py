"""Output that is either complete or absent."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from atolab.errors import InputError
from atolab.files.text import PathLike, as_path


@contextmanager
def atomic_write(path: PathLike) -> Iterator[BinaryIO]:
    """A binary file that replaces `path` once the block ends. After any failure the old file is intact.

    An unwritable path or a full disk raises `InputError`. A link is followed, and permissions are kept.
    """
    with _scratch_for(path) as (target, scratch):
        with scratch.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        scratch.replace(target)
        sync_folder(target.parent)


def sync_folder(folder: Path) -> None:
    """Make a new name in the folder outlast a power cut. Windows and some file systems cannot, and that is no error."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def check_writable(path: PathLike) -> None:
    """Raise now the error that writing `path` would raise after long work. Leaves nothing behind."""
    with _scratch_for(path) as (_, scratch):
        scratch.write_bytes(b"\n")


@contextmanager
def _scratch_for(path: PathLike) -> Iterator[tuple[Path, Path]]:
    target = Path(os.path.realpath(as_path(path)))
    scratch = target.parent / f".atolab-{os.urandom(8).hex()}.tmp"
    refusal = f"{path}: cannot be written:"
    try:
        if not target.parent.is_dir():
            raise InputError(f"{refusal} the folder {Path(path).parent} does not exist")
        if target.exists() and not target.is_file():
            raise InputError(f"{refusal} it is {'a folder' if target.is_dir() else 'not an ordinary file'}")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"{refusal} it is read-only")
        yield target, scratch
    except OSError as error:
        raise InputError(f"{refusal} {error.strerror or error}") from None
    finally:
        with suppress(OSError):
            scratch.unlink()
