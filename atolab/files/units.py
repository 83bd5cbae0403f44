"""Time units, as people name them in a label or a header."""

import re

SECONDS = {
    "millisecond": 0.001,
    "second": 1.0,
    "minute": 60.0,
    "hour": 3_600.0,
    "day": 86_400.0,
    "week": 604_800.0,
    "month": 365.25 * 86_400 / 12,
    "year": 365.25 * 86_400,
}
DAY, WEEK = SECONDS["day"], SECONDS["week"]
LONGEST_LEAD_TIME = 5 * SECONDS["year"]
"""Beyond this, a lead time is in a smaller unit than it seems, or comes from a date that stands for none."""
_SHORT = {"ms": "millisecond", "s": "second", "sec": "second", "min": "minute", "h": "hour", "hr": "hour"}
_SHORT |= {"d": "day", "wk": "week", "mo": "month", "yr": "year"}
_NAMES = {name: name for name in SECONDS} | _SHORT
_NAMES |= {f"{name}s": unit for name, unit in _NAMES.items() if len(name) > 1}
_FILLERS = {"per", "in", "unit", "units", "order", "orders", "pcs", "usd", "eur", "gbp", "chf", "jpy", "cny", "inr"}


def unit_named(label: str) -> str | None:
    """The key of `SECONDS` for a label such as "Hours" or "min"; `None` for "shift" or "working day"."""
    return _NAMES.get(label.strip().casefold())


def split_header(header: str) -> tuple[str, str | None]:
    """A header as a key and the time unit that it ends in: "Arrival Rate (per day)" gives `arrival_rate`, `day`.

    An ending that could change the meaning, such as "(%)" or "(1000s)", stays in the key.
    """
    words = re.findall(r"[^\W_]+|%", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", header).casefold())
    unit = None
    while len(words) > 1 and (words[-1] in _FILLERS or (unit is None and words[-1] in _NAMES)):
        unit = _NAMES.get(words.pop(), unit)
    return "_".join(words), unit
