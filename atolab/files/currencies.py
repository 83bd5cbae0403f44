"""The currencies that tables state, in a header, in their cells or in a column of their own. Nothing is converted."""

import re
from collections.abc import Iterable, Iterator

from atolab.errors import InputError
from atolab.files.columns import Column
from atolab.files.headers import words_of
from atolab.files.selection import IGNORE
from atolab.files.table_sources import inline
from atolab.files.tables import Table

_MONEY_KEYS = ("holding_cost", "unit_cost", "shortage_cost")
_DOLLARS = "USD CAD AUD NZD SGD HKD TWD MXN ARS CLP COP BRL"
_SIGNS = {
    "$": _DOLLARS,
    "¥": "JPY CNY",
    "kr": "SEK NOK DKK ISK",
    **{"US$": "USD", "C$": "CAD", "A$": "AUD", "NZ$": "NZD", "S$": "SGD", "HK$": "HKD", "R$": "BRL"},
    **{"€": "EUR", "£": "GBP", "円": "JPY", "元": "CNY", "₹": "INR", "₩": "KRW", "₽": "RUB", "₺": "TRY", "₪": "ILS"},
    **{"฿": "THB", "₫": "VND", "₱": "PHP", "zł": "PLN", "Kč": "CZK", "¢": "cents"},
}
_WORDS = {"dollar": _DOLLARS, "euro": "EUR", "pound": "GBP", "yen": "JPY", "yuan": "CNY", "RMB": "CNY", "cent": "cents"}
_CODES = {*" ".join(_SIGNS.values()).split(), "CHF", "HUF", "RON", "ZAR", "AED", "SAR", "MYR", "IDR"} - {"cents"}
_MEANINGS = {name.casefold(): set(codes.split()) for name, codes in (_SIGNS | _WORDS | {c: c for c in _CODES}).items()}
"""The currencies that each sign, word or code may stand for."""
_LETTERS = "|".join(name for name in _MEANINGS if name.isalpha() and name not in "円元")
_IN_HEADER = re.compile(
    rf"(?<![^\W_])(?:(?:{_LETTERS})(?=s?(?![^\W_]))s?|(?:us|nz|hk|[rasc])\$)|[$¢£¥₠-⃀฿円元]", re.IGNORECASE
)


def without_currency(header: str) -> str:
    """The header without the signs, codes and names of currencies."""
    return _IN_HEADER.sub(" ", header)


def names_currencies(header: str) -> bool:
    """Whether a column's cells say which currency each row is in."""
    return bool(re.search(r"\b(currency|ccy|curr|crcy|wahrung|devise|moneda)( (code|id|key))?$", words_of(header)))


def check_currencies(tables: Iterable[Table], source: str) -> None:
    """Refuse costs that cannot all be in one currency."""
    earlier: dict[str, Column] = {}
    for name, column in (found for table in tables for found in _stated(table)):
        for other, first in earlier.items():
            if not _meaning(name) & _meaning(other):
                raise InputError(
                    f"{source}: the costs are in different currencies, {other} in the column {first.header!r} of "
                    f"{first.source} and {name} in the column {column.header!r} of {column.source}; convert them to "
                    f"one{_way_around(first) or _way_around(column)}"
                )
        earlier.setdefault(name, column)


def _way_around(column: Column) -> str:
    """A column of currencies may belong to a price that is not used."""
    if not names_currencies(column.header):
        return ""
    setting = f"columns = {inline({IGNORE: column.header})}"
    return f". If that is not the currency of these costs, add {setting} beside its file"


def _stated(table: Table) -> Iterator[tuple[str, Column]]:
    for column in (table.columns[key] for key in _MONEY_KEYS if key in table.columns):
        yield from ((name, column) for name in (*_IN_HEADER.findall(column.header), *sorted(column.currencies())))
    for column in (*table.spare, *(column for column, _ in table.tests)):
        if names_currencies(column.header):
            yield from ((cell, column) for cell in column.cells if cell and isinstance(cell, str))


def _meaning(name: str) -> set[str]:
    """A column may also spell a currency out, as in "US Dollar"."""
    plain = name.casefold().removesuffix(".")
    last = plain.rpartition(" ")[2].removesuffix("s")
    return _MEANINGS.get(plain) or _MEANINGS.get(last) or {name.upper()}
