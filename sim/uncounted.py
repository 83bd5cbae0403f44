"""Kernels without reference counting."""

from typing import Any, cast

from atolab.compiled import Function, kernel


def uncounted_kernel(function: Function) -> Function:
    """A kernel that creates no arrays, compiled without numba's runtime.

    Otherwise every array handed to an inlined helper has its reference count raised and lowered atomically, which
    takes several times as long as the event itself, and makes threads that share an array wait for each other.
    """
    compiled = kernel(function)
    cast(Any, compiled).targetoptions["_nrt"] = False
    return compiled
