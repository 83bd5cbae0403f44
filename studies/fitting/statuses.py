"""What a column of statuses says of each row: that it counts, that it was cancelled, or something unknown."""

import re
from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools
from atolab.files.columns import Column, text_of
from atolab.files.headers import looks_like, words_of

CANCELLED = "cancelled or returned"
"""The reason for which such rows are left out."""
PLAINLY_VOID = frozenset(
    {"cancelled", "canceled", "void", "voided", "deleted", "rejected", "storno", "storniert", "annulé", "cancelado"}
    | {"return", "returned", "refund", "refunded", "credit note", "credit memo", "retoure", "gutschrift"}
    | {"quote", "quotation", "forecast", "budget"}
)
"""Cells that say that their row is no demand, whatever their header."""

# Headers
_OF_SOMETHING_ELSE = re.compile(
    r"customer|client|supplier|vendor|account|product\b|stock|marital|tax|mail|machine|active|obsolete|discontinued"
    r"|amount|total|value|fee|cost|policy|address|(ship\w*|bill\w*|delivery)( to)? state"
)
_TYPE = re.compile(
    r"^(((sales )?(order|document|doc)|transaction|invoice|billing|entry|event|movement|mvt) )?type$"
    r"|^(movement|mvt|direction|transaction|bewegungsart|belegart)$"
)
_TYPE_OF_ORDER = re.compile(r"((sales )?order )?type")
_MARKS_ROWS = re.compile(r"cancel|storn|void|delet|return|refund|reject")

# Values
_VOID = re.compile(
    r"cancel|storn|annul|anulad|void|reject|declin|delet|revers|abandon|expired|gutschrift|credit (note|memo)"
    r"|refund|^(return|retoure|draft|quot|estimate|pro ?forma|forecast|angebot|inquiry|enquiry|rfq)"
    r"|^(wc )?(planned|budget|failed|test|trash)$"
)
_NOT_QUITE = re.compile(r"^(not|no|non|partial\w*|partly)\b")
_MAY_BE_LOST_DEMAND = re.compile(r"stock|unavailable|request")
_TURNED_AWAY = re.compile(r"(is )?reject(ed)?")
_FINISHED = re.compile(r"clos|(?<!in)complet|^done|finish|^(fully )?received|^delivered|locked|erledigt|abgeschlossen")
_UNDER_WAY = re.compile(
    r"open|offen|progress|confirmed|releas|running|start|schedul|wait|ready|hold|pending|new|created"
)
_NO_SALE = re.compile(
    r"^(in|inbound|(goods )?receipt|purchase|restock|transfer|consumption|output|scrap|re|ret|rma|qt)$|\badj"
)
_CODE = re.compile(r"[A-Z0-9]{1,4}")
_LIVE = re.compile(
    r"open|offen|ship|deliver|liefer|fulfil|paid|pay|pending|process|progress|confirm|approv|releas|invoic|bill|receiv"
    r"|order|hold|lost|authori|dispatch|pick|pack|ready|wait|book|accept|start|running|serve|filled|resolved|disputed"
    r"|submit|posted|purchase|transit|success|schedul|overdue|placed|created|issued|produc|stockout"
    r"|^(new|active|ok|sales?|sold|sent|late|on time|good|valid|normal|pass|passed)$"
)
_UNMARKED = re.compile(r"|no|n|nein|non|false|falsch|f|none|null|nan|nat|n a|na|0+( 0+)*|not .*")
_MARKED = re.compile(r"yes|y|ja|oui|true|wahr|t|x|l|1( 0+)?|.*\d.* .*\d.* .*\d.*|\d{8}")  # the last two are dates
_PLACES_LIKE_STATUSES = 0.2  # for each that is not, at most; New Hampshire has "ship" in it


class Verdict(NamedTuple):
    """By row, whether it is `void`: cancelled, returned or never ordered. The values that are so, and the
    `unknown` ones. Not every column with a fitting header `has_statuses`."""

    void: Bools
    void_values: list[str]
    unknown: list[str]
    has_statuses: bool


def speaks_of_status(header: str) -> bool:
    """Whether the column may tell which rows count."""
    words = words_of(header)
    return bool(_TYPE.search(words)) or (looks_like(header) == "status" and not _OF_SOMETHING_ELSE.search(words))


def marks_rows(header: str) -> bool:
    """Whether a filled cell marks its row as void, as under "Cancelled at"."""
    return bool(_MARKS_ROWS.search(words := words_of(header))) and "status" not in words


def judge(column: Column, is_demand: bool) -> Verdict:
    """A "State" may be a place, and of the many values under "Type" only other movements and codes are in doubt.

    In a log that `is_demand`, a rejected order is in doubt too: it may have been turned away for want of stock.
    """
    header, texts = words_of(column.header), list(map(text_of, column.cells))
    marking, verdicts = marks_rows(column.header), dict[str, bool | None]()
    for text in dict.fromkeys(texts):
        verdicts[text] = _is_marked(words_of(text), header) if marking else _is_void(words_of(text))
    rejected = [
        text
        for text, void in verdicts.items()
        if is_demand and void and _TURNED_AWAY.fullmatch(header if marking else words_of(text))
    ]
    verdicts |= dict.fromkeys(rejected)
    unknown = [text for text, void in verdicts.items() if void is None]
    known = [text for text, void in verdicts.items() if len(text) > 2 and void is not None]  # OK is Oklahoma
    has_statuses = header != "state" or any(verdicts.values()) or len(known) > _PLACES_LIKE_STATUSES * len(unknown)
    if _TYPE.search(header):
        codes = [] if _TYPE_OF_ORDER.fullmatch(header) else [t for t in unknown if _CODE.fullmatch(t) and t != "OUT"]
        unknown = [text for text in verdicts if text in codes + rejected or _NO_SALE.search(words_of(text))]
        has_statuses = any(verdicts.values())
    elif not has_statuses:
        unknown = []
    void_rows = np.array([bool(verdicts[text]) for text in texts])[column.codes]
    void_values = [text for text, void in verdicts.items() if void]
    return Verdict(void_rows, void_values, unknown if len(verdicts) > 1 else [], has_statuses)


def finished(column: Column) -> Bools:
    """By row, whether the status says that nothing more will come."""
    words = [words_of(text_of(cell)) for cell in column.cells]
    return np.array([bool(_FINISHED.search(text)) and not _NOT_QUITE.search(text) for text in words])[column.codes]


def under_way(column: Column) -> Bools:
    """By row, whether the status says that the work is not done."""
    begun = np.array([bool(_UNDER_WAY.search(words_of(text_of(cell)))) for cell in column.cells])
    return begun[column.codes] & ~finished(column)


def _is_marked(value: str, header: str) -> bool | None:
    if _UNMARKED.fullmatch(value):
        return False
    if _MAY_BE_LOST_DEMAND.search(value):
        return None
    return True if _MARKED.fullmatch(value) or _VOID.search(value) or "reason" in header else None


def _is_void(value: str) -> bool | None:
    if not value or _NOT_QUITE.search(value) or value in ("none", "null", "n a"):
        return False
    if _VOID.search(value):
        return None if _MAY_BE_LOST_DEMAND.search(value) else True
    return False if _LIVE.search(value) or _FINISHED.search(value) else None
