"""One run at a time in a study's folder."""

import errno
import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from atolab import InputError

LOCK, MARKER = ".lock", ".in-use"
_NO_LOCKS = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOTSUP)
_TAKEN = "another run is using this folder; wait for it, or choose another"


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Hold a lock that the operating system lifts when this process ends, or a marker where it has no locks."""
    if not _has_locks(folder):
        with _marked(folder / MARKER):
            yield
        return
    lock = FileLock(folder / LOCK, timeout=0)
    try:
        lock.acquire()
    except Timeout:
        raise InputError(f"{folder}: {_TAKEN}") from None
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Some network file systems have none. What `filelock` does there depends on its version, so ask first."""
    if os.name != "posix":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _NO_LOCKS
    return True


@contextmanager
def _marked(marker: Path) -> Iterator[None]:
    """The marker names its process and machine. Only on that machine can one tell that the process has ended."""
    machine = socket.gethostname()
    process, elsewhere = "", ""
    with suppress(FileNotFoundError):
        process, _, elsewhere = marker.read_text(encoding="utf-8", errors="replace").partition(" ")
        if elsewhere == machine and process.isdecimal() and not psutil.pid_exists(int(process)):
            marker.unlink()
    try:
        file = marker.open("x", encoding="utf-8")
    except FileExistsError:
        owner = f"process {process} on {elsewhere}" if elsewhere else "that run"
        raise InputError(f"{marker.parent}: {_TAKEN}. If {owner} has ended, delete {marker}") from None
    try:
        with file:
            file.write(f"{os.getpid()} {machine}")
        yield
    finally:
        marker.unlink(missing_ok=True)
