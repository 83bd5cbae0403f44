"""What a header seems to mean, judged by its words. Readers use or ask about a column that looks as if it mattered."""

import re
import unicodedata
from functools import lru_cache

_WORD = re.compile(r"[^\W\d_]+|\d+|[%#]")
_CAMEL = re.compile(r"(?<=[a-z])(?!(?<=[BU]o)M)(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})")  # but not in BoM or UoM

# These are searched for in the header's words, joined by spaces. A stem without \b is also found in ORDERQTY.
_MONEY_OR_MEASURE = re.compile(
    r"price|cost|preis|\b(value|amount|total|tax|discount|weight|fee|currency|usd|eur|gbp|rate|unit|uom|measure)$|%"
)
_DETAIL = re.compile(r"categor|group|family|product ?line|\b(type|class|weight|colou?r|size|image|url|tax|requires)\b")
_STATUS = re.compile(
    r"status|cancel|storn|refund|\b(state|void|voided|deleted|deletion|returned|return|rejected|rejection|active"
    r"|inactive|obsolete|discontinued|statut|estado)\b"
)
_QUANTITY = re.compile(
    r"qty|quantit|cantidad|quantidade|menge|anzahl|数量|\b(qnty|qte|units|pcs|pieces|stuck|aantal|antal|count|cases)\b"
    r"|\b(lot|batch|order) ?size"
    r"|^(daily |weekly |monthly |total )?(demand|sold(?! to)|volume|yield|output|produced)\b"
    r"|\b(number|no|#) (of )?(items|orders)\b|\bitems (sold|ordered|shipped)\b"
)
_TIME = re.compile(
    r"time(?! ?zone)|(?<!up)(?<!vali)(?<!candi)(?<!man)dates?\b|\bdate|datum|zeit|fecha|日付|日期|\w (at|on|dt|ts)$"
    r"|^(day|week|month|period|when|due|created|start|started|end|ended|finish|finished|ts|dt)$"
)
_PRODUCT = re.compile(
    r"product(?!ion)|produkt|produit|artikel|articulo|stock ?code|\b(item|lineitem|sku|article|material|matnr|part"
    r"|model|variant|asin|ean|upc|gtin)(s|id|no|code|name|number)?\b"
)


@lru_cache(maxsize=1024)
def words_of(header: str) -> str:
    """The header's words in lower case, without accents: "Order Lines/ProductID" gives `order lines product id`."""
    plain = "".join(letter for letter in unicodedata.normalize("NFKD", header) if not unicodedata.combining(letter))
    return " ".join(_WORD.findall(_CAMEL.sub(" ", plain).casefold()))


def looks_like(header: str) -> str | None:
    """One of "quantity", "status", "time" and "product", or `None`.

    The first that fits wins: "Qty Cancelled" is a quantity, "Cancelled at" a status and "Item Date" a time.
    """
    words = words_of(header)
    if _QUANTITY.search(words) and not _is_about_quantity(words):
        return "quantity"
    if _STATUS.search(words):
        return "status"
    if _TIME.search(words):
        return "time"
    if _PRODUCT.search(words) and not _MONEY_OR_MEASURE.search(words) and not _DETAIL.search(words):
        return "product"
    return None


def per_how_many(header: str) -> int:
    """The units that a figure is for: 100 under "Price per 100", and mostly 1."""
    found = re.search(r"(?:\bper|\bje|/)[ _]*([1-9][0-9]{0,2}(?:[,.]?000)*)(?![0-9])", header.replace("_", " "), re.I)
    return int(re.sub("[,.]", "", found[1])) if found else 1


def _is_about_quantity(words: str) -> bool:
    """As in "Quantity unit" and "Price per 100 pcs", but not "Qty per unit" or "Qty in stock UOM"."""
    if re.search(r"price|cost|preis|discount|%|\b(date|status)\b", words):
        return True
    return bool(re.search(r"(qty|quantity) (unit|uom)( of measure)?$|^units of measure|einheit$", words))
