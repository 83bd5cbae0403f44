"""Holding costs as a share of the money in a unit, such as "25% per year"."""

import re

from atolab import checks
from atolab.errors import InputError
from atolab.files.units import SECONDS, unit_named

_WRITTEN = re.compile(r"(\d{1,15}(?:[.,]\d{1,15})?)\s*(%|percent)?\s*(?:per\s|an?\s|/)\s*(\w[\w ]{0,50})")
_YEARLY = re.compile(r"(p\. ?a\.?|per annum|annually|yearly)$")


class DerivedCost(float):
    """A holding cost that follows from the holding rate. Unlike one that was stated, it changes with that rate, and
    files leave it out."""

    __slots__ = ()


def checked_holding_rate(value: object) -> float | str | None:
    """Text stays as it is written, so that files keep it."""
    if value is None:
        return None
    return " ".join(value.split()) if isinstance(value, str) else checks.number(value, "holding_rate")


def _refuse_yearly_figure(share: float, time_unit: str) -> None:
    """A bare number is per unit time. If it comes to more than the unit's worth in a year, it was meant per year."""
    unit = unit_named(time_unit)
    if unit and (yearly := share * SECONDS["year"] / SECONDS[unit]) > 1:
        percent = share if share > 1 else 100 * share
        raise InputError(
            f"holding_rate {share:g} is per {unit}, which makes {yearly:,.0%} a year; give it with its period, as "
            f'"{percent:g}% per year" or, if that is what you mean, "{100 * share:g}% per {unit}"'
        )


def share_per_unit_time(holding_rate: float | str, time_unit: str) -> float:
    """The rate in the system's own time."""
    if not isinstance(holding_rate, str):
        _refuse_yearly_figure(holding_rate, time_unit)
        return holding_rate
    written = _WRITTEN.fullmatch(_YEARLY.sub("per year", holding_rate.casefold()))
    if written is None:
        raise InputError(
            f'holding_rate must be a share with its period, such as "25% per year", not {checks.shown(holding_rate)}'
        )
    amount, percent, period = written.groups()
    share = checks.number(float(amount.replace(",", ".")) / (100 if percent else 1), "holding_rate")
    if share > 1 and not percent:
        raise InputError(f'holding_rate {holding_rate!r} has no percent sign; write "{amount}% per {period}"')
    if period == time_unit.casefold():
        return share
    theirs, ours = unit_named(period), unit_named(time_unit)
    if theirs is None:
        raise InputError(f"holding_rate cannot be per {period!r}; {checks.suggestion(period, list(SECONDS))}")
    if ours is None and not time_unit:
        raise InputError(f'holding_rate {holding_rate!r} needs the time_unit of the system, such as "day"')
    if ours is None:
        raise InputError(
            f"holding_rate {holding_rate!r} cannot be converted, as the length of the time_unit {time_unit!r} is not "
            f'known; state it in that unit, as in "0.1% per {time_unit}"'
        )
    return share * SECONDS[ours] / SECONDS[theirs]
