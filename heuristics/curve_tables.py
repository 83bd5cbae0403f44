"""KBR's curves and lists as the columns of a table for a planner."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from atolab import System
from atolab.arrays import Ints

_MOST_NAMES = 4  # that a table's cell lists, where the rates could say the same


def curve_columns(levels: Ints, low: int, backorders: bool) -> dict[str, list[Any]]:
    """A column per stretch of kits over which no level changes. `levels` has a row for each number of kits from `low`.

    With backorders, where a curve can rise over hundreds of steps, a level may also follow the kits, as in "kits + 3".
    """
    columns: dict[str, list[Any]] = {}
    rises, flat, begin = np.diff(levels, axis=0), np.zeros(levels.shape[1], int), 0
    while begin < len(levels):
        may_rise = backorders and (begin == 0 or low + begin < 0) and begin < len(rises)
        rising, end = rises[begin] if may_rise else flat, begin
        while end < len(rises) and (rises[end] == rising).all():
            end += 1
        first, last, cells = low + begin, low + end, levels[begin].tolist()
        if backorders:
            pairs = zip(cells, rising, strict=True)
            cells = [_relative(level - first) if follows else str(level) for level, follows in pairs]
        span = _span(first, last, open_below=backorders and begin == 0, open_above=end == len(rises))
        columns[f"kits {span}"], begin = cells, end + 1
    return columns


def followed_in_words(system: System, followed: Sequence[int] | None) -> str:
    """Whom a component follows."""
    if followed is None:
        return "all others"
    rates, chosen = system.production_rates, list(followed)
    fastest = rates[chosen].max(initial=0)
    if len(chosen) > _MOST_NAMES and np.count_nonzero(rates <= fastest) == len(chosen):
        return f"all with a rate up to {float(fastest)!r}"
    return ", ".join(system.components[j].name for j in chosen) or "none"


def _relative(offset: int) -> str:
    return f"kits {'-' if offset < 0 else '+'} {abs(offset)}" if offset else "kits"


def _span(first: int, last: int, open_below: bool, open_above: bool) -> str:
    if open_below:
        return "any" if open_above else f"up to {last}"
    if open_above:
        return f"{first}+"
    return f"{first}" if first == last else f"{first} to {last}"
