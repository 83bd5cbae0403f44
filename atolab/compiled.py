"""How kernels are compiled and cached, and the compiled forms of the rules in `atolab.rules`.

Give each kernel one signature (contiguous, writable arrays of fixed dtypes). A second signature compiles again, and
processes that cache different signatures at the same moment can overwrite each other's entries.
"""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

from atolab import rules

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba checks only a kernel's own file for changes, so cache entries carry the shared rules' checksum in their name.
_RULES = f"{zlib.crc32(Path(rules.__file__).read_bytes()):08x}"
# Sums may be reordered and fused, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL. The cache is beside the source, else in the user's cache folder."""
    function.__qualname__ += f"_{_RULES}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no folder is writable
        return cast(Function, numba.njit(**_OPTIONS)(function))


def uncounted(function: Function) -> Function:
    """A kernel that creates no arrays, compiled without numba's runtime.

    Otherwise every array handed to an inlined helper has its reference count raised and lowered atomically, which
    takes several times as long as the work itself, and makes threads that share an array wait for each other.
    """
    compiled = kernel(function)
    cast(Any, compiled).targetoptions["_nrt"] = False
    return compiled


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


base_stock_level = inline(rules.base_stock_level)
holding_rate = inline(rules.holding_rate)
