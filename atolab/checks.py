"""Checks of single arguments. Each returns the value in its plain Python type, or raises `InputError`."""

import difflib
import math
from collections.abc import Iterable, Mapping, Sequence, Set
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from atolab.errors import InputError

SMALLEST, LARGEST = 1e-30, 1e30  # products of a few such numbers stay well within a float
LARGEST_LEVEL = 1_000_000  # of stock; sums of levels stay well within int32

# A message should fit on a few lines.
_LONGEST_VALUE = 60
_MOST_NAMES = 8
_MOST_CHOICES = 20


def shown(value: object) -> str:
    """The value as a message quotes it, cut short."""
    if isinstance(value, int) and abs(value) > LARGEST:
        return "a number of more than 30 digits"
    text = str(value) if isinstance(value, Real) else repr(value)
    return text if len(text) <= _LONGEST_VALUE else text[: _LONGEST_VALUE - 3] + "..."


def listed(names: Sequence[object]) -> str:
    """The first few names, quoted."""
    more = len(names) - _MOST_NAMES
    return ", ".join(map(shown, names[:_MOST_NAMES])) + (f" and {more:,} more" if more > 0 else "")


def number(value: Any, what: str, *, zero: bool = False) -> float:
    """A finite, positive number; with `zero`, 0 too."""
    if isinstance(value, bool) or not isinstance(value, Real | Decimal):
        raise InputError(f"{what} must be a number, not {shown(value)}")
    if not isinstance(value, int) and not math.isfinite(value):
        raise InputError(f"{what} must be finite, not {shown(value)}")
    if value < 0 or (value == 0 and not zero):
        raise InputError(f"{what} must be {'zero or more' if zero else 'positive'}, not {shown(value)}")
    if value != 0 and (value < SMALLEST or not value <= LARGEST):
        raise InputError(f"{what} must lie between {SMALLEST:g} and {LARGEST:g}, not {shown(value)}")
    return float(value) + 0.0


def whole(value: Any, what: str, low: int = -LARGEST_LEVEL, high: int = LARGEST_LEVEL) -> int:
    """A whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating) or value % 1 != 0:
        raise InputError(f"{what} must be a whole number, not {shown(value)}")
    result = int(value)
    if result < low:
        raise InputError(f"{what} must be at least {low:,}, not {shown(value)}")
    if result > high:
        raise InputError(f"{what} must be at most {high:,}, not {shown(value)}")
    return result


def switch(value: Any, what: str) -> bool:
    """True or false. Text such as "no" would count as true."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{what} must be true or false, not {shown(value)}")
    return bool(value)


def is_list(value: object) -> bool:
    """Whether the value is an ordered collection, such as a list or an array, rather than a single item."""
    single = isinstance(value, str | bytes | Mapping | Set) or getattr(value, "ndim", 1) == 0
    return isinstance(value, Iterable) and not single


def items(value: Any, what: str) -> tuple[Any, ...]:
    """The entries of a list that is not empty."""
    if not is_list(value):
        raise InputError(f"{what} must be a list, not {shown(value)}")
    result = tuple(value)
    if not result:
        raise InputError(f"{what} must not be empty")
    return result


def wholes(value: Any, what: str, low: int = -LARGEST_LEVEL, high: int = LARGEST_LEVEL) -> tuple[int, ...]:
    """A list of whole numbers."""
    return tuple(whole(entry, f"{what}, entry {i},", low, high) for i, entry in enumerate(items(value, what), 1))


def suggestion(word: object, known: Sequence[str]) -> str:
    """The end of a message about an unknown word: its near match, or else the choices."""
    near = difflib.get_close_matches(str(word)[:100].lower(), known, n=1)
    if near:
        return f"did you mean {near[0]!r}?"
    return "choose from " + ", ".join(known[:_MOST_CHOICES]) + (", ..." if len(known) > _MOST_CHOICES else "")


def choice(value: Any, what: str, known: Sequence[str]) -> str:
    """One of the `known` words."""
    if not isinstance(value, str) or value not in known:
        raise InputError(f"{what} cannot be {shown(value)}; {suggestion(value, known)}")
    return value
