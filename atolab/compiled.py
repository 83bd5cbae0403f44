"""The decorators that make kernels, and the compiled forms of the rules in `atolab.rules`.

Give each kernel one signature (contiguous, writable arrays of fixed dtypes), since each further one compiles again.
With `NUMBA_DISABLE_JIT=1` in the environment, kernels run as plain Python and can be stepped through.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np

from atolab import counts, rules
from atolab.kernel_cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered and fused, but infinities and NaN keep their meaning.
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz"}}


def kernel(function: Function) -> Function:
    """Compile on first call, without the GIL, and keep the machine code for later runs."""
    return _cached(function, _OPTIONS)


def nonallocating_kernel(function: Function) -> Function:
    """A kernel that creates no arrays, and so can be compiled without numba's reference counting.

    Otherwise every array handed to an inlined helper has its reference count raised and lowered atomically, which
    takes several times as long as the work itself, and makes threads that share an array wait for each other.
    """
    return _cached(function, _OPTIONS | {"_nrt": False})


def inline(function: Function) -> Function:
    """A helper that is compiled into the kernels that call it."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def subroutine(function: Function) -> Function:
    """A helper of a `nonallocating_kernel` that is compiled once, and then copied into its callers as machine code.

    The result is that of `inline`, which takes far longer to compile where helpers are many and nested.
    """
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**_OPTIONS, **options)(function))


def _cached(function: Function, options: dict[str, Any]) -> Function:
    if numba.config.DISABLE_JIT:
        return _interpreted(function)
    dispatcher = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(dispatcher)
    return cast(Function, dispatcher)


def _interpreted(function: Function) -> Function:
    """Random streams rely on integers that wrap around, which machine code does in silence and NumPy with a warning."""

    @wraps(function)
    def quiet(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return cast(Function, quiet)


base_stock_level = inline(rules.base_stock_level)
count_code = inline(counts.count_code)
followed_kits = inline(rules.followed_kits)
group_row = inline(rules.group_row)
holding_rate = inline(rules.holding_rate)
mean_kits = inline(rules.mean_kits)
next_filled = inline(rules.next_filled)
