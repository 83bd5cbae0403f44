"""Cache names for kernels that span modules."""

import zlib
from pathlib import Path

from atolab.compiled import Function, uncounted

# Numba checks only a kernel's own file for changes, so cache entries carry a checksum of the modules compiled into it.
_SHARED = ("hashed_table", "kit_kernel", "linked_table", "plant", "runs", "variates")
_CHECKSUM = zlib.crc32(b"".join(next(Path(__file__).parent.rglob(f"{name}.py")).read_bytes() for name in _SHARED))


def uncounted_kernel(function: Function) -> Function:
    """`atolab.compiled.uncounted`, for a kernel that uses helpers from other modules of this package."""
    function.__qualname__ += f"_{_CHECKSUM:08x}"
    return uncounted(function)
