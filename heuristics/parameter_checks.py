"""Checks of a heuristic's parameters. Each returns them as the policy holds them, or raises `InputError`."""

from collections.abc import Container, Sequence

from atolab import InputError, checks
from atolab.files.messages import note
from atolab.model import checked_name

OLDEST_FIRST = "fcfs"
"""The `priority` under which the oldest order that can be filled goes first."""


def checked_priority(value: object) -> tuple[int, ...] | str | None:
    if value is None or isinstance(value, str):
        return value if value is None else checks.choice(value, "priority", [OLDEST_FIRST])
    order = checks.wholes(value, "priority")
    if sorted(order) != list(range(len(order))):
        raise InputError(f"priority must list each class once, by its position from 0, not {checks.shown(value)}")
    return order


def checked_names(value: object, what: str, count: int) -> tuple[str, ...]:
    """A `count` of 0 allows any number."""
    names = tuple(checked_name(entry, what.removesuffix("_names")) for entry in checks.items(value, what))
    if count not in (0, len(names)):
        raise InputError(f"{what} must be a list of {count} names, not {checks.shown(value)}")
    return names


def require_same_order(mine: Sequence[str] | None, theirs: Sequence[str], what: str) -> None:
    """A name in another place is an error. One that the system lacks may just have been changed."""
    changed = [(old, new) for old, new in zip(mine or theirs, theirs, strict=True) if old != new]
    if not changed:
        return
    old, new = map(checks.listed, zip(*changed, strict=True))
    if {name for name, _ in changed} & set(theirs):
        raise InputError(
            f"the policy does not fit the system: its {what} are in another order, with {old} where the system has "
            f"{new}; put them in the same order, or tune again"
        )
    note(f"the policy is for other {what}: its levels for {old} are used for {new}")


def per_component(value: object, what: str, m: int, low: int, high: int = checks.LARGEST_LEVEL) -> tuple[int, ...]:
    """A whole number for each of `m` components."""
    entries = checks.wholes(value, what, low, high)
    if len(entries) != m:
        raise InputError(f"{what} has {len(entries)} entries, but the policy is for {m} components")
    return entries


def one_or_each(value: object, what: str, m: int, low: int, high: int = checks.LARGEST_LEVEL) -> int | tuple[int, ...]:
    """The same, or one number for all."""
    return per_component(value, what, m, low, high) if checks.is_list(value) else checks.whole(value, what, low, high)


def checked_follows(value: object, m: int) -> tuple[tuple[int, ...] | None, ...] | None:
    """In one form for each policy: sorted, and with `None` for all the others."""
    if value is None:
        return None
    rows = checks.items(value, "follows")
    if len(rows) != m:
        raise InputError(f"follows has {len(rows)} entries, but the policy is for {m} components")
    result: list[tuple[int, ...] | None] = []
    for k, row in enumerate(rows):
        what = f"follows, row {k + 1} (positions count from 0)"
        if row is None:
            result.append(None)
            continue
        given = tuple(row) if checks.is_list(row) else row
        followed = sorted(checks.wholes(given, what, 0, m - 1)) if given != () else []
        if k in followed or len(set(followed)) < len(followed):
            raise InputError(f"{what} must list other components, each once, not {checks.shown(row)}")
        result.append(None if len(followed) == m - 1 else tuple(followed))
    return None if all(row is None for row in result) else tuple(result)


def checked_coordination(value: object, m: int, followers: Container[int]) -> tuple[int | None, ...] | None:
    """A KBR's, which only the `followers` of a list may have; `None` if none has any."""
    if value is None:
        return None
    entries = checks.items(value, "coordination")
    if len(entries) != m:
        raise InputError(f"coordination has {len(entries)} entries, but the policy is for {m} components")
    result = []
    for k, entry in enumerate(entries):
        what = f"coordination, entry {k + 1},"
        if entry is not None and k not in followers:
            raise InputError(f"{what} is for a component that follows all the others; its curve can say the same")
        result.append(None if entry is None else checks.whole(entry, what, 1))
    return tuple(result) if any(result) else None
