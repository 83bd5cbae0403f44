"""The parts that a log's columns play, and how well a header suits each. Patterns go by `headers.words_of`."""

import re
from dataclasses import dataclass

from atolab.files.headers import looks_like, words_of

DOUBTFUL = 9
"""The rank of a column that stands in for the right one, as the date of shipping does for that of the order."""


@dataclass(frozen=True)
class Role:
    """A header suits the role if it has the `look` or matches one of the `tiers`, the best first, unless it matches
    `never`. One that matches `doubtful` is the last resort, and its use is noted."""

    name: str
    meaning: str
    tiers: tuple[str, ...]
    look: str | None = None
    doubtful: str = "(?!)"
    never: str = "(?!)"

    def rank(self, header: str) -> int | None:
        """0 for the best; `None` if it does not suit."""
        words = words_of(header)
        tier = next((i for i, pattern in enumerate(self.tiers) if re.search(pattern, words)), None)
        if (tier is None and not (self.look and looks_like(header) == self.look)) or re.search(self.never, words):
            return None
        return DOUBTFUL if re.search(self.doubtful, words) else len(self.tiers) if tier is None else tier


_WHEN = r"(date|time|datetime|timestamp|datum|zeit|at|on|dt|ts)"
_UNIT = r"( in)?( (ms|s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|wks?|weeks?|months?|years?|utc|local))?"
_NUMBER = r"(id|no|nr|num|number|nummer|code|ref|reference|key|#)"
_PLANNED = r"plan|schedul|promis|expect|estimat|request|requir|target|forecast|confirm|commit|need|\b(due|eta)\b"
_NO_EVENT = (
    r"lead|duration|cycle|zone|birth|expir|updat|modif|chang|valid|cancel|return|refund|status"
    r"|\b(by|qty|quantity|on time|downtime|overtime|setup|of week)\b"
)
_NOT_THE_AMOUNT = (
    r"cancel|return|refund|reject|scrap|defect|rework|hand|stock|availab|reserv|remain|outstanding|backorder|balance"
    r"|pending|cumul|ytd|\b(min|max|minimum|maximum|open|per|left|mrb)\b"
)


def _event(stems: str) -> str:
    """Headers such as "Ordered", "Order Date", "date_order" and "ORDERDATE"."""
    return rf"({stems}).*\b{_WHEN}\b|({stems})\w*(date|time|datum|stamp)|\b{_WHEN} (of )?({stems})"


ORDER_TIME = Role(
    "time",
    "the time of the order",
    (
        rf"^(date|time|date ?time|time ?stamp|fecha|datum|(uhr)?zeit|arrival|ordered|created){_UNIT}$"
        rf"|{_event('order|arriv|creat|placed|purchase|bestell|auftrag')}",
        _event("sale|transaction|book|entry|entered|receiv|invoice|doc|posting"),
        r"^(day|week|month|period)( (no|nr|number|#|of|commencing|beginning|starting|start|ending))?$",
    ),
    "time",
    rf"{_PLANNED}|ship|deliver|liefer|paid|pay|fulfil|approv|clos|complet|dispatch|pick|\bend\b",
    rf"{_NO_EVENT}|processing",
)
CALENDAR_PART = Role("date", "a part of the date", (r"^(year|month|period|week|day)( (no|nr|number|#))?$",))
YEAR = Role("year", "the year", (r"^((fiscal|calendar|order|sales) )?(year|yr|jahr)$|^fy$",))
_UNITS_ORDERED = (
    r"^(qty|quantity|units|menge|orders)$|ordered.*(qty|quantit|units)|(qty|quantit|units).*ordered|^order ?q"
)
ORDER_QUANTITY = Role(
    "quantity",
    "the units ordered",
    (_UNITS_ORDERED, "^ordered$"),
    "quantity",
    r"ship|deliver|liefer|invoic|bill|fulfil|pick|confirm|alloc|total|forecast|plan|case|pack|box|pallet|count$",
    _NOT_THE_AMOUNT,
)
_NAMED_ITEM = r"(product|item|lineitem|material|article|artikel|part|stock|component|variant)"
PRODUCT = Role(
    "product",
    "the product",
    (rf"\bsku$|{_NAMED_ITEM} ?{_NUMBER}( items)?$|\b(product|material|article|artikel|part)$", r"\bitem$"),
    "product",
    never=rf"^(order|line) ?item {_NUMBER}$|^(?!item|product).* items$"
    r"|template|customer|supplier|vendor|\b(note|comment|brand|subtotal)",
)
DESCRIPTION = Role(
    "product",
    "the product",
    (r"^(description|name|title|bezeichnung|code|codigo|codice|articolo|m?p ?n|row labels|no header)$",),
)
CLASS = Role("class", "the class", (r"^(customer ?|order ?)?class$|^class ?name$",))
CUSTOMER = Role(
    "class",
    "the customer",
    (r"segment|channel|\btier\b|(customer|client) ?(type|group|category)", r"customer|client|kunde|partner|sold to"),
    never=r"mail|phone|address|city|state|zip|post|country|note|\b(po|order|ref|reference|item|part|date)\b",
)
ORDER = Role(
    "order",
    "the order's number",
    (
        rf"^((sales|purchase|customer) )?(order|so|po|auftrags?|bestell) ?{_NUMBER}?$|^(sales|purchasing) doc\w*$",
        rf"^(invoice|document|doc|transaction|ref|reference) ?{_NUMBER}?$|^\w+ order id$",
        r"^(name|id|num)$",
    ),
)
LINE = Role("line", "the line's number", (rf"^(order |so )?(line( ?item)?|pos|position|item) ?{_NUMBER}?$",))
MEASURE = Role(
    "measure", "the unit", (r"\b(uom|unit of measure( code)?|mengeneinheit)( items)?$|^((sales|order) )?unit$",)
)

COMPONENT = Role(
    "component",
    "the component",
    (r"^(component|part) ?(name)?$", *PRODUCT.tiers, "component"),
    "product",
    never=rf"{PRODUCT.never}|qty|quantit|cost|price",
)
START = Role(
    "start",
    "the start",
    (rf"^(actual )?(start|started|begin|began|beginn){_UNIT}$|{_event('start|begin')}", r"\bstart(ed)?\b"),
    doubtful=rf"{_PLANNED}|basic|shift",
    never=_NO_EVENT,
)
END = Role(
    "end",
    "the end",
    (
        rf"^(actual )?(end|ended|ende|finish|finished|stop|stopped){_UNIT}$|" + _event(r"\bend|finish|complet|stop"),
        r"\b(end|finish)\b|^completed?$",
    ),
    doubtful=rf"{_PLANNED}|basic|shift",
    never=_NO_EVENT,
)
WORK_DATE = Role("date", "the date", (r"^((work|production|shift|posting|run) )?(date|day|datum)$",))
DURATION = Role(
    "duration",
    "the time worked",
    (
        r"^(actual |real )?(duration|dauer|(production|processing|run|machine|cycle) ?time)"
        rf"( per (unit|piece))?{_UNIT}$",
        rf"^((actual|run|machine) )?(minutes|mins|hours|hrs|seconds|secs)( per (unit|piece))?$"
        rf"|^(elapsed( time)?|time (taken|spent|per unit)){_UNIT}$",
        rf"^(expected|planned) duration{_UNIT}$",
    ),
    doubtful=_PLANNED,
)
MADE = Role(
    "quantity",
    "the units made",
    (r"(qty|quantit|units|pcs|pieces).*(good|complet|produced|made|done)|^(good|produced|yield|output)\b",),
    "quantity",
    rf"{_PLANNED}|order|to (produce|manufacture)",
    _NOT_THE_AMOUNT,
)
WORK_ORDER = Role(
    "order",
    "the work order",
    (rf"^((work|production|manufacturing|shop) ?)?order( {_NUMBER})?$|^(job|wo|mo)( {_NUMBER})?$",),
)
MACHINE = Role("machine", "the machine", (rf"^(machine|work ?cent(er|re)|work ?station|resource)( {_NUMBER}| name)?$",))
OPERATION = Role(
    "operation",
    "the operation",
    (rf"^(operation|op|activity|(routing )?step|process|stage|vorgang)( {_NUMBER}| name)?$",),
)

ORDERED = Role(
    "ordered",
    "the date of the order",
    (
        "^(ordered|placed)$|" + _event(r"order|placed|purchase|\bpo\b|bestell"),
        rf"^(date|datum|created|issued)$|{_event('creat|doc|issue|sent|approv|confirmation|transaction|releas')}",
        START.tiers[0],
    ),
    never=rf"{_NO_EVENT}|recei|deliver|arriv|{_PLANNED.replace('confirm|', 'confirmed|')}",
)
_RECEIPT = r"recei|recv|rcvd|arriv|delivered|\bgrn?\b|eingang|actual|effective"
RECEIVED = Role(
    "received",
    "the date of receipt",
    (
        rf"^(received|delivered|arrived|arrival|receipt)$|{_event(_RECEIPT)}",
        _event("deliver|liefer|posting"),
        END.tiers[0],
    ),
    doubtful=r"^(delivery|liefer) ?dat",
    never=rf"{_NO_EVENT}|{_PLANNED}|start",
)
PROMISED = Role(
    "promised",
    "the promised date",
    (
        r"^(promised|due|eta|expected( arrival)?)$|" + _event("promis|confirmed|commit|due"),
        _event(_PLANNED + "|deliver"),
    ),
    never=_NO_EVENT,
)
SUPPLIER = Role("supplier", "the supplier", (r"^(supplier|vendor|lieferant)( (name|id|no|code))?$",))
LEAD_TIME = Role("lead_time", "the lead time", (r"lead ?time",), doubtful=rf"{_PLANNED}|quoted|standard")
BOUGHT = Role(
    "quantity", "the units ordered", (_UNITS_ORDERED,), "quantity", never=f"{_NOT_THE_AMOUNT}|{_RECEIPT}|bill|invoic"
)
DELIVERED = Role(
    "received_quantity",
    "the units received",
    (rf"(qty|quantit|units|menge).*({_RECEIPT})|({_RECEIPT}).*(qty|quantit|units|menge)",),
    never=rf"{_NOT_THE_AMOUNT}|to receive",
)
