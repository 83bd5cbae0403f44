"""Dates that older systems write as one whole number, such as 260330 or 30032026."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints

_YEARS = (1990, 2068)  # two digits reach no further


class Form(NamedTuple):
    """`days` gives the days since 1970, or NaN where a number is no date in this form."""

    name: str
    order: str
    days: Callable[[Ints], Floats]


def _date(year: Ints, month: Ints | int, day: Ints | int) -> Floats:
    months = ((np.clip(year, *_YEARS) - 1970) * 12 + month - 1).astype("datetime64[M]")
    first, following = (each.astype("datetime64[D]").astype(float) for each in (months, months + 1))
    valid = (year >= _YEARS[0]) & (year <= _YEARS[1]) & (month >= 1) & (month <= 12) & (day >= 1)
    return np.where(valid & (first + day <= following), first + day - 1, np.nan)


def _day_of_year(year: Ints, day: Ints) -> Floats:
    return np.where((day >= 1) & (day <= 366), _date(year, 1, 1) + day - 1, np.nan)


def _week_of_year(year: Ints, week: Ints) -> Floats:
    """Its Monday. The first week is that of 4 January."""
    fourth = _date(year, 1, 4)
    return np.where((week >= 1) & (week <= 53), fourth - (fourth + 3) % 7 + 7 * (week - 1), np.nan)


def _century(year: Ints) -> Ints:
    return np.where(year < 69, year + 2000, np.where(year < 100, year + 1900, 0))


_MONTHS = Form("YYYYMM", "ymd", lambda n: _date(n // 100, n % 100, 1))
_WEEKS = Form("YYYYWW", "ymd", lambda n: _week_of_year(n // 100, n % 100))
_FORMS = (
    Form("YYMMDD", "ymd", lambda n: _date(_century(n // 10**4), n // 100 % 100, n % 100)),
    Form("DDMMYY", "dmy", lambda n: _date(_century(n % 100), n // 100 % 100, n // 10**4)),
    Form("MMDDYY", "mdy", lambda n: _date(_century(n % 100), n // 10**4, n // 100 % 100)),
    Form("DDMMYYYY", "dmy", lambda n: _date(n % 10**4, n // 10**4 % 100, n // 10**6)),
    Form("MMDDYYYY", "mdy", lambda n: _date(n % 10**4, n // 10**6, n // 10**4 % 100)),
    Form("CYYMMDD", "ymd", lambda n: _date((n >= 10**6) * (1900 + n // 10**4), n // 100 % 100, n % 100)),
    Form("CYYDDD", "ymd", lambda n: _day_of_year((n >= 10**5) * (1900 + n // 1000), n % 1000)),
    Form("YYYYDDD", "ymd", lambda n: _day_of_year(n // 1000, n % 1000)),
    _MONTHS,
)


def readings(values: Floats, words: str, date_order: str | None) -> dict[Form, Floats]:
    """The days that the numbers mean, in each form that fits them all. `words` are those of their header."""
    if (values % 1).any() or values.max() >= 10**8:
        return {}
    distinct, codes = np.unique(values.astype(np.int64), return_inverse=True)
    found: dict[Form, Floats] = {}
    for form in [_WEEKS] if "week" in words else [_MONTHS] if "month" in words else _FORMS:
        if date_order in (None, form.order) and not np.isnan(days := form.days(distinct)).any():
            found[form] = days[codes]
    return found
