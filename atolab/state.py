"""Where a system stands: its stock, what is on order, and who waits.

*Net stock* is what is on hand, less what waiting orders are owed. A bought part's *position* is its net stock plus the
units on order. In the paper's model the net stock says it all.
"""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from atolab import checks
from atolab.errors import InputError
from atolab.features import waits_by_class
from atolab.model import UNLIMITED, System

Stock = Sequence[int] | Mapping[str, int]
"""A level for every component: in the system's order, or by name."""


class AgesUnknownError(InputError):
    """A policy asked which order is oldest, where only the numbers that wait are known."""


@dataclass(frozen=True, slots=True)
class State:
    """What a policy's optional methods see.

    `stock` (net), `on_hand` and `on_order` go by component; nothing is ever on order of a made part. `waiting` is the
    units of product that wait, by class. In the instant in which an order joins its queue, `new_order` is its class and
    its size for `fill_waiting`, however many units have been filled since; at any other time it is `None`.
    """

    stock: tuple[int, ...]
    on_hand: tuple[int, ...]
    on_order: tuple[int, ...]
    waiting: tuple[int, ...]
    _oldest_first: tuple[int, ...] | None = field(default=None, repr=False)
    new_order: tuple[int, int] | None = field(default=None, kw_only=True)

    @property
    def oldest_first(self) -> tuple[int, ...]:
        """The classes that wait (their positions, from 0), starting with the one whose oldest order came first."""
        if self._oldest_first is not None:
            return self._oldest_first
        queued = tuple(i for i, units in enumerate(self.waiting) if units)
        if len(queued) > 1:
            raise AgesUnknownError(
                "the policy goes by which order is oldest, which only a simulation knows; use `simulate`"
            )
        return queued


def state_at(system: System, stock: tuple[int, ...]) -> State:
    """The whole state, with nothing on order, where the net stock tells who waits: not if orders wait by class."""
    return State(stock, on_hand(stock), (0,) * len(stock), (backlog(stock),) * len(system.classes))


def backlog(stock: Sequence[int]) -> int:
    """The orders for kits, of one class, that wait at this net stock. A complete kit would go to one at once, so the
    scarcest part decides."""
    return max(0, -min(stock))


def on_hand(stock: Sequence[int]) -> tuple[int, ...]:
    """The units of each component that are held at this net stock."""
    waiting = backlog(stock)
    return tuple(level + waiting for level in stock)


def in_order(system: System, stock: Any, what: str) -> Sequence[int]:
    """Levels by name, as in a dictionary or a labelled pandas Series, put in the system's order."""
    labels = stock.keys() if hasattr(stock, "keys") else ()
    if not isinstance(stock, Mapping) and not any(isinstance(label, str) for label in labels):
        return stock
    levels, names = {unicodedata.normalize("NFC", str(name)): v for name, v in stock.items()}, system.component_names
    for name in levels:
        if name not in names:
            raise InputError(f"{what}: there is no component {checks.shown(name)}; {checks.suggestion(name, names)}")
    if missing := [name for name in names if name not in levels]:
        raise InputError(f"{what} leaves out {checks.listed(missing)}; give every component, even at 0")
    return [levels[name] for name in names]


def checked_stock(system: System, stock: Stock | None, what: str = "start") -> tuple[int, ...]:
    """A state that the system can be in: net stock by component. `None` stands for the empty state.

    Where orders wait by class, net stock does not say who waits, so this is stock on hand while nobody does.
    """
    if stock is None:
        return (0,) * len(system.components)
    levels = checks.wholes(in_order(system, stock, what), what)
    if len(levels) != len(system.components):
        raise InputError(f"{what} has {len(levels)} entries, but the system has {len(system.components)} components")
    for level, units, component in zip(levels, on_hand(levels), system.components, strict=True):
        if level < 0 and not system.backorders:
            raise InputError(f"{what}: the stock of {component.name!r} is {level}; only backorders allow less than 0")
        if level < 0 and waits_by_class(system):
            raise InputError(
                f"{what}: the stock of {component.name!r} is {level}, which does not say who is waiting; "
                "give the units on hand"
            )
        if units > (component.max_stock or UNLIMITED):
            raise InputError(
                f"{what}: {units} units of {component.name!r} on hand exceed max_stock {component.max_stock}"
            )
    return levels
