"""A user's own policy in a study: a checksum that tells when it has changed, and bytes that a worker can load."""

import hashlib
import inspect
import marshal
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle

from atolab import InputError, Policy, System
from atolab.files.drafts import system_to_dict
from atolab.namesakes import HOME, PACKAGES
from studies.runner.built_in_policies import BUILT_IN, describe_built_in


def policy_checksum(policy: Policy) -> str:
    """Covers the policy's attributes, and the user's code that it reaches with the globals that this code mentions.

    It is the same in every process, which a pickle is not: that lists a set of strings in a random order.
    """
    try:
        cloudpickle.dumps(policy)
        return _Digests().of(policy).hex()[:16]
    except Exception as error:
        raise InputError(f"the policy {type(policy).__name__} cannot be sent to a worker: {error}") from None


def pickled_checksum(policy: Policy) -> str:
    """The checksum in folders that release 0.1.0 began; empty for a policy that it refused."""
    kind = type(policy)
    try:
        state = pickle.dumps(policy.__getstate__(), protocol=4)
    except Exception:
        return ""
    constants = [item for item in inspect.getmembers(kind) if isinstance(item[1], int | float | tuple | list)]
    parts = [state, repr([item for item in constants if not item[0].startswith("__")]).encode()]
    for _, method in inspect.getmembers(kind, inspect.isfunction):
        try:
            parts.append(inspect.getsource(method).encode())
        except OSError:
            parts.append(marshal.dumps(method.__code__, 2))
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


def builds_on_atolab(policy: Policy) -> bool:
    """Whether it inherits from a class of atolab, or holds an object of one. Its `pickled_checksum` then covers
    atolab's own code or the places of its modules, and so differs between releases."""
    if any(base.__module__.partition(".")[0] in PACKAGES for base in type(policy).__mro__):
        return True
    state = cloudpickle.dumps(policy.__getstate__())
    return any(f"{package}.".encode() in state for package in PACKAGES)


def with_users_code(value: object) -> bytes:
    """A pickle that carries the code of the user's own modules, which another machine could not import."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [each for name, each in sys.modules.copy().items() if name not in already and _is_users_file(name)]
    modules = [each for each in dict.fromkeys(modules) if sys.modules.get(each.__name__) is each]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        with suppress(Exception):  # such as for a lock among the module's globals; the workers then need the module
            return cloudpickle.dumps(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(value)


@cache
def _library_folders() -> tuple[Path, ...]:
    """Python's own library, installed packages, and atolab, wherever that is."""
    installed: list[Any] = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(Path(folder).resolve() for folder in (*installed, *(HOME / name for name in PACKAGES)))


@cache
def _is_library_file(file: str) -> bool:
    path = Path(file).resolve()
    return path.suffix != ".py" or any(path.is_relative_to(folder) for folder in _library_folders())


def _is_users_file(module: str) -> bool:
    file = getattr(sys.modules.get(module), "__dict__", {}).get("__file__")
    return isinstance(file, str) and not _is_library_file(file)


def _is_users(module: str) -> bool:
    """A notebook has no file, and code from `exec` or a pickle may have no module."""
    return module == "__main__" or module not in sys.modules or _is_users_file(module)


class _Digests:
    """Digests of objects by their content. Libraries are known by name alone, except for a policy's own class."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[object, bytes]] = {}  # holds each object, so that its id is not used again
        self._on_the_way: dict[int, int] = {}

    def of(self, value: Any) -> bytes:
        if value is None or type(value) in (bool, int, float, str, bytes):
            return hashlib.sha256(ascii(value).encode()).digest()
        if id(value) in self._on_the_way:
            return self.of(("cycle", len(self._on_the_way) - self._on_the_way[id(value)]))
        if id(value) not in self._known:
            self._on_the_way[id(value)] = len(self._on_the_way)
            try:
                parts = b"".join(map(self.of, self._parts(value)))
            finally:
                del self._on_the_way[id(value)]
            self._known[id(value)] = value, hashlib.sha256(parts).digest()
        return self._known[id(value)][1]

    def _parts(self, value: Any) -> Iterable[object]:
        kind = type(value)
        if kind in (tuple, list):
            return kind.__name__, *value
        if kind is dict:
            return "dict", *value.items()
        if isinstance(value, set | frozenset):
            return kind, *sorted(map(self.of, value)), getattr(value, "__dict__", None)
        if kind in BUILT_IN or kind is System:
            return [system_to_dict(value) if kind is System else describe_built_in(value)]
        if kind is CodeType:
            return value.co_code, value.co_consts, value.co_names
        if isinstance(value, ModuleType):
            return [value.__name__]
        if isinstance(value, type):
            return _class_parts(value)
        if kind is FunctionType:
            return self._function_parts(value) if _is_users(value.__module__) else _library_name(value)
        if callable(value) and hasattr(value, "__wrapped__"):  # such as a cached or a compiled function
            return [value.__wrapped__]
        recipe = cloudpickle.Pickler.dispatch_table.get(kind, lambda value: value.__reduce_ex__(4))(value)
        if isinstance(recipe, str):
            return [recipe]
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]

    def _function_parts(self, function: FunctionType) -> Iterator[object]:
        yield _text(function)
        yield function.__defaults__, function.__kwdefaults__
        mentioned = sorted(_names_in(function.__code__))
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # an empty cell
                yield self._of_outside(cell.cell_contents)
        for value in [function.__globals__[name] for name in mentioned if name in function.__globals__]:
            yield self._of_outside(value)
            if isinstance(value, ModuleType) and _is_users_file(value.__name__):
                yield [self._of_outside(vars(value)[name]) for name in mentioned if name in vars(value)]

    def _of_outside(self, value: object) -> bytes:
        """A global need not travel with the policy, so it may be something that has no content to speak of."""
        try:
            return self.of(value)
        except (TypeError, pickle.PicklingError):
            return self.of(type(value).__name__)


def _library_name(value: Any) -> tuple[str, str]:
    """Without the module's place in its package, which changes between releases."""
    return value.__module__.partition(".")[0], value.__qualname__


def _class_parts(kind: type) -> Iterator[object]:
    yield kind.__qualname__ if _is_users(kind.__module__) else _library_name(kind)
    for owner in kind.__mro__:
        installed_policy = "produce" in vars(owner) and owner.__module__.partition(".")[0] not in PACKAGES
        if not (_is_users(owner.__module__) or installed_policy):
            continue
        for name, member in sorted(vars(owner).items()):
            if isinstance(member, staticmethod | classmethod):
                member = member.__func__
            elif isinstance(member, property | cached_property):
                member = member.fget if isinstance(member, property) else member.func
            if isinstance(member, FunctionType):
                yield name, _text(member), member
            elif not name.startswith(("__", "_abc_", "_is_")) and not inspect.isdatadescriptor(member):
                yield name, member


def _text(function: FunctionType) -> object:
    """The source where there is one, since bytecode changes with Python's version. A lambda's may share its line."""
    with suppress(OSError):
        if function.__name__ != "<lambda>":
            return inspect.getsource(function.__code__)
    return function.__code__


def _names_in(code: CodeType) -> set[str]:
    return set(code.co_names).union(*(_names_in(inner) for inner in code.co_consts if isinstance(inner, CodeType)))
