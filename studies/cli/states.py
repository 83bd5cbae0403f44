"""Stock levels as they are typed: `3,5` or `board=3,case=5`."""

import re
from collections.abc import Sequence

from atolab import InputError, System, checks
from atolab.state import Stock, in_order
from studies.answers.decide import net_stock

_LEVEL = r"\s*([+-]?[0-9]{1,18})\s*"
_NAMED = re.compile(rf"\s*(.+?)\s*={_LEVEL}(?:,|\Z)")  # a name may hold commas and equals signs


def parse_stock(text: str, flag: str) -> Stock:
    if re.fullmatch(rf"{_LEVEL}(,{_LEVEL})*", text):
        return [int(level) for level in text.split(",")]
    levels: dict[str, int] = {}
    position = 0
    while position < len(text) or not levels:
        if not (match := _NAMED.match(text, position)):
            raise InputError(f"{flag} takes whole numbers, as in 3,5 or board=3,case=5, not {checks.shown(text)}")
        if match[1] in levels:
            raise InputError(f"{flag} gives {match[1]!r} twice")
        levels[match[1]], position = int(match[2]), match.end()
    return levels


def parse_start(system: System, text: str | None) -> tuple[int, ...] | None:
    return None if text is None else net_stock(system, parse_stock(text, "--start"), "--start")


def parse_cover(system: System, text: str) -> tuple[Sequence[int], Sequence[int]]:
    """A box, as HIGH or LOW:HIGH. A corner is a state, or one number for every component."""

    def corner(part: str) -> Sequence[int]:
        levels = parse_stock(part, "--cover")
        if isinstance(levels, list) and len(levels) == 1:
            return levels * len(system.components)
        return in_order(system, levels, "--cover")

    *low, high = re.split(r"(?<=[0-9]):", text, maxsplit=1)
    return corner(low[0] if low else "0"), corner(high)
