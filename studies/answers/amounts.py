"""Costs and shares as sentences and the report give them."""

import math
from decimal import ROUND_FLOOR, Context

import numpy as np

from atolab import Performance
from atolab.arrays import Floats

_DIGITS = 5  # of an exact cost, which is known to one more
_MOST_DECIMALS = 4  # of a percentage


def with_widths(performance: Performance, measure: str) -> Floats:
    """A measure over the half-widths of its intervals, which are 0 if it is exact."""
    values = np.array(getattr(performance, measure), float)
    widths = getattr(performance, "half_widths", None)
    return np.array([values, np.zeros_like(values) if widths is None else widths[measure]])


def amount(value: float, half_width: float = 0.0, *, of: float = 0.0) -> str:
    """A cost to five digits, or to the second digit of its half-width. An exact difference `of` larger costs has no
    more decimals than are known of those."""
    if not math.isfinite(value):
        return "infinite"
    scale, digits = (half_width, 2) if half_width > 0 else (max(abs(value), of / 10), _DIGITS)
    decimals = max(0, digits - 1 - math.floor(math.log10(scale))) if scale else 0
    return f"{value:,.{decimals}f}" + (f" ± {half_width:,.{decimals}f}" if half_width > 0 else "")


def lower_bound(value: float) -> str:
    """As `amount`, but rounded down, so that it stays true."""
    return amount(float(Context(prec=_DIGITS, rounding=ROUND_FLOOR).create_decimal(repr(float(value)))))


def share(value: float, half_width: float = 0.0) -> str:
    """In percent, to one decimal, or to as many more as it takes to tell it from all and from nothing."""
    if math.isnan(value):
        return "unknown"
    distance = 100 * min(value, 1 - value)
    if 1e-10 < distance < 10**-_MOST_DECIMALS:
        return f"< {10**-_MOST_DECIMALS:g}%" if value < 0.5 else f"> {100 - 10**-_MOST_DECIMALS:g}%"
    decimals = min(_MOST_DECIMALS, 1 - math.floor(math.log10(distance))) if 1e-10 < distance < 0.5 else 1
    spread = math.ceil(100 * half_width * 10**decimals) / 10**decimals if half_width > 0 else 0
    return f"{100 * value:.{decimals}f}" + (f" ± {spread:.{decimals}f}%" if spread else "%")


def as_percent(target: float) -> str:
    """A target, with all the digits that it was given."""
    return f"{100 * target:.10g}%"
