"""Numbers as text, with no more digits than are known."""

import math
from decimal import ROUND_HALF_EVEN, Context

UNKNOWN = "-"


def number(value: float | None, digits: int = 6, rounding: str = ROUND_HALF_EVEN) -> str:
    """So many significant digits. A bound is rounded in the direction that keeps it true."""
    if value is None or math.isnan(value):
        return UNKNOWN
    if math.isinf(value):
        return "infinite"
    if value == 0:
        return "0"
    rounded = Context(prec=digits, rounding=rounding).create_decimal(repr(float(value)))
    places = max(0, digits - 1 - rounded.adjusted())
    return f"{rounded:,.{places}f}" if 1e-5 <= abs(value) < 1e15 else f"{rounded:.{digits - 1}e}"


def digits_for(tolerance: float) -> int:
    """The significant digits that a relative tolerance supports."""
    return max(1, round(-math.log10(tolerance)))


def estimate(value: float | None, half_width: float | None, digits: int = 6) -> str:
    """`value ± half_width`, to the second digit of the half-width; the value alone where there is none."""
    if value is None or not half_width or not math.isfinite(value + half_width) or half_width < 1e-12 * abs(value):
        return number(value, digits)
    places = 1 - math.floor(math.log10(half_width))
    if not -12 <= places <= 9:
        shown = max(1, math.floor(math.log10(abs(value) or half_width)) + 1 + places)
        return f"{number(value, shown)} ± {number(half_width, 2)}"
    return " ± ".join(f"{round(each, places) + 0.0:,.{max(places, 0)}f}" for each in (value, half_width))


def percent(share: float | None, half_width: float | None = None) -> str:
    """A share in percent. Only all is shown as 100%, and only none as 0%."""
    if share is None or not math.isfinite(share):
        return number(share)
    if half_width and half_width > 1e-6:
        return estimate(100 * share, 100 * half_width).replace(" ±", "% ±") + "%"
    if 1e-12 < share < 5e-5:
        return "<0.01%"
    return ">99.99%" if 1e-12 < 1 - share < 5e-5 else f"{share:,.2%}"


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"


def counted(count: int, noun: str) -> str:
    """As in "1 class" and "3 classes"."""
    return f"{count:,} {noun}{'' if count == 1 else 'es' if noun.endswith('s') else 's'}"
