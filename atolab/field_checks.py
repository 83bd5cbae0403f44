"""Checks of the model's single fields. Each returns the value as the model holds it, or raises `InputError`."""

import itertools
import math
import unicodedata
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from atolab import checks
from atolab.distributions import Distribution
from atolab.errors import InputError
from atolab.frozen import FrozenDict
from atolab.holding_rates import DerivedCost

MAX_HOLDING_STEPS = 1_000
MAX_NAME_LENGTH = 200

_SHARES_TOLERANCE = 1e-6  # so that thirds can be written out

_Quantity = TypeVar("_Quantity")


def checked_label(value: object, what: str) -> str:
    """One line of text, which may be empty, trimmed and with its accents in one form."""
    if not isinstance(value, str):
        raise InputError(f"{what} must be text, not {checks.shown(value)}")
    if len(value) > MAX_NAME_LENGTH:
        raise InputError(f"{what} is longer than {MAX_NAME_LENGTH} characters")
    text = unicodedata.normalize("NFC", value).strip()
    if any(unicodedata.category(letter) in ("Cc", "Cs") for letter in text):
        raise InputError(f"{what} must not hold line breaks or control characters: {checks.shown(value)}")
    return text


def checked_distribution(value: object, place: str) -> Distribution:
    if not isinstance(value, Distribution):
        raise InputError(f"{place}: distribution must be a Distribution, not {checks.shown(value)}")
    return value


def optional_number(value: Any, what: str, zero: bool = False) -> float | None:
    return None if value is None else checks.number(value, what, zero=zero)


def checked_holding_cost(value: Any, what: str) -> float | tuple[float, ...] | None:
    if value is None or isinstance(value, DerivedCost):
        return value
    if not checks.is_list(value):
        return checks.number(value, what, zero=True)
    given = checks.items(value, what)
    if len(given) > MAX_HOLDING_STEPS:
        raise InputError(f"{what} has more than {MAX_HOLDING_STEPS:,} entries")
    steps = tuple(checks.number(cost, f"{what}, entry {i},", zero=True) for i, cost in enumerate(given, 1))
    for unit, (before, after) in enumerate(itertools.pairwise(steps), 2):
        if after < before:
            raise InputError(f"{what} must be convex, but unit {unit} costs {after:g}, less than {before:g} before it")
    return steps[0] if steps[0] == steps[-1] else steps


def checked_order_size(value: Any, what: str, largest: int, most_sizes: int) -> int | Mapping[int, float]:
    """In one form for each distribution: a number if there is one size, and else the sizes that occur, ascending."""
    if checks.is_list(value):
        raise InputError(f"{what} must be one number, or a share for each size, as in {{ 1 = 0.6, 2 = 0.4 }}")
    if not isinstance(value, Mapping):
        return checks.whole(value, what, 1, largest)
    if len(value) > most_sizes:
        raise InputError(f"{what} has {len(value):,} sizes; the limit is {most_sizes:,}")
    shares: dict[int, float] = {}
    for key, share in value.items():
        written = isinstance(key, str) and len(key) < MAX_NAME_LENGTH and key.strip().isdecimal()  # as files' keys are
        size = checks.whole(int(key) if written else key, f"{what}: a size", 1, largest)
        if size in shares:
            raise InputError(f"{what} gives the size {size} twice")
        shares[size] = checks.number(share, f"{what}: the share of size {size}", zero=True)
    if abs((total := math.fsum(shares.values())) - 1) > _SHARES_TOLERANCE:
        raise InputError(f"{what}: the shares of the orders must add up to 1, not {total:.10g}")
    occurring = {size: shares[size] for size in sorted(shares) if shares[size]}
    return next(iter(occurring)) if len(occurring) == 1 else FrozenDict(occurring)


def checked_target(value: Any, what: str) -> float | None:
    target = optional_number(value, what)
    if target == 1:
        raise InputError(f"{what} cannot be 100%: no stock is enough for every run of orders; try 0.999")
    if target is not None and target > 1:
        raise InputError(f"{what} is a share below 1, not {target:g}; for 98%, write 0.98, or 98% in a file")
    return target


def checked_parts(value: object, place: str, quantity: Callable[[Any, str], _Quantity]) -> dict[str, _Quantity]:
    """A product's parts by name, each checked as a `quantity`."""
    if not isinstance(value, Mapping) or not value:
        raise InputError(
            f"{place}: parts must give the quantity of at least one component by name, as in "
            f"{{ board = 1, drive = 2 }}, not {checks.shown(value)}"
        )
    parts: dict[str, _Quantity] = {}
    for key, units in value.items():
        part = checked_label(key, f"{place}: a part's name")
        if part in parts:
            raise InputError(f"{place}: the part {part!r} is given twice")
        parts[part] = quantity(units, f"{place}: the quantity of {part!r}")
    return parts
