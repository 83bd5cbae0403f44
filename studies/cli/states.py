"""Stock levels as they are typed, `3,5` or `board=3,case=5`, or in a table."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

from atolab import InputError, System, checks
from atolab.files.messages import located
from atolab.files.tables import WORKBOOK_SUFFIXES, Layout, keys_from, read_table
from atolab.model import MAX_COMPONENTS
from atolab.state import Stock, in_order
from studies.answers.situations import checked_state

_LEVEL = r"\s*([+-]?[0-9]{1,18})\s*"
_NAMED = re.compile(rf"\s*(.+?)\s*={_LEVEL}(?:,|\Z)")  # a name may hold commas and equals signs
_STOCK_COLUMNS = {
    "component": ("name", "part", "item"),
    "on_hand": ("stock", "in_stock", "qty_on_hand", "quantity_on_hand", "units_on_hand"),
    "on_order": ("on", "qty_on", "quantity_on", "units_on"),  # a header's last word "order" passes for its unit
}
_STOCK_TABLE = Layout(keys_from(_STOCK_COLUMNS), "component and on_hand", MAX_COMPONENTS, ("stock",))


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


def parse_backorders(text: str) -> int | Stock:
    counts = parse_stock(text, "--backorders")
    return counts[0] if isinstance(counts, list) and len(counts) == 1 else counts


def is_table(text: str) -> bool:
    return text.lower().endswith((".csv", ".tsv", *WORKBOOK_SUFFIXES))


def read_stock(path: str, **reading: Any) -> tuple[Stock, Stock | None]:
    """The units on hand by component, and those on order if the table has them."""
    table = read_table(path, _STOCK_TABLE, **reading)
    table.note_ignored()
    names = table.column("component").texts()
    if "" in names:
        raise InputError(f"{table.source}, row {table.rows[names.index('')]}: the component's name is missing")
    if (repeated := Counter(names).most_common(1)[0])[1] > 1:
        raise InputError(f"{table.source}: {repeated[1]} rows are for {checks.shown(repeated[0])}; add them up")

    def counts(key: str, blank: int | None) -> Stock:
        found = {}
        for name, row, numbers in zip(names, table.rows, table.column(key).number_lists(), strict=True):
            with located(f"{table.source}, row {row}"):
                if not numbers and blank is None:
                    raise InputError(f"{key} is blank; write 0 if there are none")
                found[name] = checks.whole(numbers[0] if len(numbers) == 1 else numbers or blank, key, 0)
        return found

    return counts("on_hand", None), counts("on_order", 0) if "on_order" in table.columns else None


def parse_start(system: System, text: str | None) -> tuple[int, ...] | None:
    return None if text is None else checked_state(system, parse_stock(text, "--start"), what="--start").stock


def parse_cover(system: System, text: str) -> tuple[Sequence[int], Sequence[int]]:
    """A box, as HIGH or LOW:HIGH. A corner is a state, or one number for every component."""

    def corner(part: str) -> Sequence[int]:
        levels = parse_stock(part, "--cover")
        if isinstance(levels, list) and len(levels) == 1:
            return levels * len(system.components)
        return in_order(system, levels, "--cover")

    *low, high = re.split(r"(?<=[0-9]):", text, maxsplit=1)
    return corner(low[0] if low else "0"), corner(high)
