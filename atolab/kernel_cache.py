"""Machine code kept between runs, in place of numba's own cache, which notices changes in a kernel's own file only.

An entry is one file, named by a digest of all that went into it: the kernel's code, every helper and constant that it
reaches in any module, the types of its arguments, the compiler with its options, and the processor. So an entry is
never out of date, at worst unused, and an edit compiles only those kernels again that reach what was edited.

The cache only saves time. An entry that cannot be read is a miss, and one that cannot be written is left out.
"""

import hashlib
import inspect
import os
import pickle
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum
from functools import cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import CompileResultCacheImpl, NullCache
from numba.core.dispatcher import Dispatcher
from numba.core.types.abstract import Type
from numba.core.types.containers import BaseTuple

from atolab.files.writing import atomic_write

SUFFIX = ".kernel"
ENTRIES_PER_KERNEL = 12
"""Room for the processors of a mixed cluster that shares one home folder, or for a developer's branches."""
UNUSED_SECONDS = 90 * 86_400
"""Entries of kernels that no longer exist go after this long. A mistake costs one compilation."""

_NUMBA_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "DEBUGINFO_DEFAULT", "USING_SVML")
_KNOWN_BY_VERSION = {"numba", "llvmlite", "numpy", *sys.stdlib_module_names}
_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(NullCache):
    """One kernel's entries. Numba calls `load_overload` before it compiles, and `save_overload` after."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher
        self.compiled_from: str | None = None

    @cached_property
    def _numba_store(self) -> Any:
        """Numba picks the folder: `NUMBA_CACHE_DIR`, else beside the source, else the user's cache folder."""
        return CompileResultCacheImpl(self._dispatcher.py_func)

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with suppress(Exception):
            self.compiled_from = self.compiled_from or source_digest(self._dispatcher)
            path = self._entry(signature, context.codegen())
            stored = path.read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == _checksum(path, content):  # damaged machine code would crash, or worse, run
                with suppress(OSError):
                    os.utime(path)
                return self._numba_store.rebuild(context, pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(Exception):
            if self._numba_store.check_cachable(result):
                path = self._entry(signature, result.codegen)
                content = serialize.dumps(self._numba_store.reduce(result))
                with atomic_write(path) as file:
                    file.write(_checksum(path, content) + content)
                _prune(path)

    def _entry(self, signature: Any, codegen: Any) -> Path:
        function = self._dispatcher.py_func
        compiler = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
        settings = [repr(getattr(numba.config, name, None)) for name in _NUMBA_SETTINGS]
        processor = codegen.magic_tuple()
        digest = _digest((source_digest(self._dispatcher), _describe(signature), compiler, settings, processor))
        name = f"{function.__module__.rpartition('.')[2]}.{function.__name__}-{digest}{SUFFIX}"
        return Path(self._numba_store.locator.get_cache_path(), name)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _prune(newest: Path) -> None:
    """Remove this kernel's least recently used entries, and those of any kernel that have long lain unused."""
    last_used = {path: path.stat().st_mtime for path in newest.parent.glob(f"*{SUFFIX}") if path != newest}
    prefix = newest.name.rpartition("-")[0] + "-"
    siblings = sorted((path for path in last_used if path.name.startswith(prefix)), key=lambda path: -last_used[path])
    forgotten = [path for path, used in last_used.items() if used < time.time() - UNUSED_SECONDS]
    for path in {*siblings[ENTRIES_PER_KERNEL - 1 :], *forgotten}:
        path.unlink(missing_ok=True)


def _digest(description: object) -> str:
    return hashlib.sha256(repr(description).encode()).hexdigest()[:24]


def source_digest(dispatcher: Any, callers: tuple[Any, ...] = ()) -> str:
    """A digest of a compiled function's options and code, and of all that the code refers to."""
    options = sorted({**dispatcher.targetoptions, **dispatcher.locals}.items())
    return _digest(_describe((options, dispatcher.py_func), callers=callers))


def _describe(value: Any, names: frozenset[str] = frozenset(), callers: tuple[Any, ...] = ()) -> object:
    """What the compiler sees of a value, as plain data with the same `repr` in every process.

    `names` are those that the code at hand mentions, and `callers` the functions and modules on the way here.
    """

    def each(values: Iterable[Any]) -> list[object]:
        return [_describe(entry, names, callers) for entry in values]

    if value is None or isinstance(value, int | float | str | bytes | np.generic):
        return type(value).__name__, value.tobytes() if isinstance(value, np.generic) else value
    if isinstance(value, Enum):
        return value.name, each([value.value])
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), each(value)
    if isinstance(value, set | frozenset):
        return sorted(map(repr, each(value)))
    if isinstance(value, np.ndarray):
        return str(value.dtype), value.shape, value.strides, hashlib.sha256(value.tobytes()).digest()
    if isinstance(value, CodeType):
        shape = (value.co_argcount, value.co_varnames, value.co_names, value.co_exceptiontable)
        return value.co_code, shape, each(value.co_consts)
    if isinstance(value, BaseTuple):  # numba's name for a named tuple's type leaves out the fields
        return each((getattr(value, "instance_class", None), *value.types))
    if isinstance(value, Type):
        return str(value)
    if isinstance(value, type):
        constants = {**getattr(value, "_field_defaults", {}), **getattr(value, "__members__", {})}
        return value.__module__, value.__qualname__, getattr(value, "_fields", None), each(constants.items())
    if any(value is caller for caller in callers):
        return "recursion", value.__name__
    if isinstance(value, Dispatcher):
        # A caller takes in a kernel as it was compiled, even if a constant has been changed in this process since.
        return getattr(vars(value)["_cache"], "compiled_from", None) or source_digest(value, callers)
    if isinstance(value, ModuleType | FunctionType):
        return _describe_reach(value, names, (*callers, value))
    if isinstance(getattr(value, "__wrapped__", None), FunctionType):
        # An intrinsic, which may rely on the types and models that its module registers.
        return each((value.__wrapped__, Path(inspect.getfile(value.__wrapped__)).read_bytes()))
    return pickle.dumps(value)


def _describe_reach(value: ModuleType | FunctionType, names: frozenset[str], callers: tuple[Any, ...]) -> object:
    """A function with the globals that it mentions, or a module with those of its attributes."""
    home = value.__name__ if isinstance(value, ModuleType) else value.__module__
    if home.partition(".")[0] in _KNOWN_BY_VERSION:
        return home, value.__name__
    own: tuple[Any, ...] = ()
    namespace = vars(value)
    if isinstance(value, FunctionType):
        enclosed = [cell.cell_contents for cell in value.__closure__ or ()]
        own = (value.__qualname__, value.__code__, value.__defaults__, enclosed)
        names, namespace = _mentioned(value.__code__), value.__globals__
    reached = [(name, namespace[name]) for name in sorted(names) if name in namespace]
    return home, _describe((own, reached), names, callers)


def _mentioned(code: CodeType) -> frozenset[str]:
    nested = (_mentioned(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return frozenset(code.co_names).union(*nested)
