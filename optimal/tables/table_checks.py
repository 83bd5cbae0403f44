"""Checks of a lookup table's arguments. Each returns them as the table holds them, or raises `InputError`."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from numpy.typing import ArrayLike

from atolab import InputError, LimitError, System, checks
from atolab.arrays import Bools, Ints
from atolab.demand import groups_of
from atolab.model import MAX_QUANTITY, SHORTAGE_MODELS
from optimal.tables.product_codes import ELSEWHERE


@contextmanager
def refused_if_too_wide() -> Iterator[None]:
    """Around packing a table's states: levels that no code can hold are then a fault of the table."""
    try:
        yield
    except LimitError as error:
        raise InputError(f"a lookup table is too wide: {error}") from None


def checked_decisions(values: ArrayLike, what: str, shape: tuple[int, ...]) -> Bools:
    array = np.asarray(values)
    if array.shape != shape:
        raise InputError(f"a lookup table's {what} must have shape {shape}, not {array.shape}")
    if array.dtype != bool and (array.dtype.kind not in "iuf" or not np.isin(array, (0, 1)).all()):
        raise InputError(f"a lookup table's {what} must hold only 0 and 1")
    return array.astype(bool, copy=False)


def checked_labels(
    component_names: Sequence[str], class_names: Sequence[str], shortage: str
) -> tuple[tuple[str, ...], tuple[str, ...], str]:
    return tuple(component_names), tuple(class_names), checks.choice(shortage, "shortage", SHORTAGE_MODELS)


def ascending(codes: Ints, state_in: Callable[[int], Ints]) -> tuple[Ints, Ints]:
    """The codes of a table's rows in order, and that order. `state_in` gives a row's state, for a message."""
    order = np.argsort(codes, kind="stable")
    codes = codes[order]
    twice = np.flatnonzero(codes[1:] == codes[:-1])
    if len(twice):
        raise InputError(f"a lookup table lists the state {tuple(state_in(order[twice[0]]).tolist())} twice")
    return codes, order


def require_same_bills(system: System, parts: Ints) -> None:
    if (differs := (system.parts != parts).any(axis=1)).any():
        raise InputError(
            f"the policy does not fit the system: in the lookup table, the product of class "
            f"{system.class_names[differs.argmax()]!r} has other parts"
        )


def checked_bills(values: ArrayLike, classes: int, components: int) -> Ints:
    """The `parts` of a table, as `System.parts` gives them."""
    parts = checked_wholes(values, "parts", classes, components, 0, MAX_QUANTITY).astype(np.int64)
    if not (parts.any(axis=0).all() and parts.any(axis=1).all()):
        raise InputError("a lookup table's parts must give every class a component, and every component a class")
    return parts


def checked_group_rows(states: Ints, parts: Ints) -> Ints:
    """The states, each of which must be for one group."""
    groups = groups_of(parts)
    if (wrong := (states != ELSEWHERE) != (groups[states.argmax(axis=1), None] == groups)).any():
        raise InputError(
            f"a lookup table's state {tuple(states[wrong.any(axis=1).argmax()].tolist())} must give the stock of "
            f"one group of components that products join, and {ELSEWHERE} for any others"
        )
    return states


def checked_wholes(values: ArrayLike, what: str, rows: int | None, columns: int, low: int, high: int) -> Ints:
    """An array of whole numbers from `low` to `high`, with so many `rows`, or any number of them."""
    array = np.asarray(values)
    if (
        array.dtype.kind not in "biu"
        or array.shape[1:] != (columns,)
        or not array.size
        or rows not in (None, len(array))
    ):
        raise InputError(
            f"a lookup table's {what} must be {f'{rows:,} ' if rows else ''}rows of {columns} whole numbers"
        )
    checks.whole(int(array.min()), f"a lookup table's {what}", low, high)
    checks.whole(int(array.max()), f"a lookup table's {what}", low, high)
    return array.astype(np.int32, copy=False)
