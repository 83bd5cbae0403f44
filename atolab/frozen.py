"""Storing checked values in a frozen dataclass."""

from typing import Any, TypeVar

Key = TypeVar("Key")
Value = TypeVar("Value")


def set_fields(value: object, /, **fields: object) -> None:
    """For `__post_init__` and `__init__` only: once made, the value must not change."""
    for name, entry in fields.items():
        object.__setattr__(value, name, entry)


class FrozenDict(dict[Key, Value]):
    """A dictionary that cannot be changed. Unlike a mapping proxy it can be pickled, copied and written as JSON."""

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise TypeError("this dictionary cannot be changed; dict(...) makes a copy that can")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)
