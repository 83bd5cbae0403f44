"""Kernels without reference counting."""

import zlib
from pathlib import Path
from typing import Any, cast

from atolab.compiled import Function, kernel

# Numba checks only a kernel's own file for changes, so cache entries carry a checksum of the modules compiled into it.
_SHARED = ("hashed_table", "kit_kernel", "linked_table", "plant", "runs", "variates")
_CHECKSUM = zlib.crc32(b"".join(Path(__file__).with_name(f"{name}.py").read_bytes() for name in _SHARED))


def uncounted_kernel(function: Function) -> Function:
    """A kernel that creates no arrays, compiled without numba's runtime.

    Otherwise every array handed to an inlined helper has its reference count raised and lowered atomically, which
    takes several times as long as the event itself, and makes threads that share an array wait for each other.
    """
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    compiled = kernel(function)
    cast(Any, compiled).targetoptions["_nrt"] = False
    return compiled
