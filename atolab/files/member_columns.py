"""Which column of a table of components or classes plays which part.

The paper's keys are known by their headers alone. The later ones go by what the table holds, because a table of the
first format may have such columns as remarks: where it is complete without them, it keeps the meaning that it had.
"""

import difflib
import re
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from atolab.arrays import Bools
from atolab.errors import InputError
from atolab.files.columns import Column, is_number, text_of, with_blanks
from atolab.files.currencies import names_currencies, without_currency
from atolab.files.drafts import KEYS, NEEDED, RATE_KEYS, SECOND_FORMAT, SHAPE_KEYS, SUPPLY_KEYS, is_lead_time
from atolab.files.formats import FIRST_FORMAT
from atolab.files.headers import looks_like, words_of
from atolab.files.messages import note
from atolab.files.selection import IGNORE
from atolab.files.system_units import is_measure_header, names_measures, time_unit_in
from atolab.files.table_sources import TableSource, free_columns
from atolab.files.tables import Layout, Table, keys_from, keys_in, sheet_for
from atolab.files.units import split_header
from atolab.model import MAX_CLASSES, MAX_COMPONENTS

if TYPE_CHECKING:
    from atolab.files.workbooks import Workbook

MAX_EXPORT_ROWS = 200_000
"""Of a table from which rows are selected, such as a list of all a firm's items."""

_FIRST_KEYS = {
    "components": {
        "name": ("component", "component_name", "part", "part_name"),
        "max_stock": ("maximum_stock",),
        **dict.fromkeys((*RATE_KEYS, "holding_cost", *SHAPE_KEYS), ()),
    },
    "classes": {
        "name": ("class", "class_name", "customer_class"),
        "arrival_rate": ("demand_rate",),
        **dict.fromkeys(("shortage_cost", *SHAPE_KEYS), ()),
    },
}
_LAYOUTS = {
    "components": Layout(
        keys_from(_FIRST_KEYS["components"]),
        "name, production_rate or lead_time, and holding_cost",
        MAX_COMPONENTS,
        ("components", "component"),
        "holding_cost",
        (*KEYS["components"], "quantity", "lead_time_unit", "unit", "price_unit"),
    ),
    "classes": Layout(
        keys_from(_FIRST_KEYS["classes"]),
        "name, arrival_rate and shortage_cost",
        MAX_CLASSES,
        ("classes", "class", "customer_classes"),
        "shortage_cost",
        (*KEYS["classes"], "unit_rate"),
    ),
}

# These are matched against a header's words, without any currency.
_NUMBERED = r"( ?(id|no|nr|number|code|name|#))?"
_NAME = {
    "components": re.compile(rf"(component|part|item|material|article|product|sku){_NUMBERED}"),
    "classes": re.compile(rf"(class|customer|customer group|segment|channel){_NUMBERED}"),
}
_PRODUCT = re.compile(rf"(product|item|material|article|sku|model){_NUMBERED}")
_SUPPLY = "average|avg|mean|planned|supplier|vendor|purchase|purchasing|procurement|delivery|replenishment"
_PERIOD = r"(in )?((calendar|working|work|business) ?)?(ms|s|secs?|seconds|mins?|minutes|h|hrs?|hours?|d|days?|wks?"
_PERIOD += r"|weeks?|mos?|months?|yrs?|years?)"
_LEAD_TIME = re.compile(rf"(({_SUPPLY}) )*(lead ?times?|lt|planned deliv(ery)? time)( {_PERIOD})?")
_LEAD_TIME_UNIT = re.compile(r"lead ?time (units?|uom)")
_UNIT_COST = re.compile(r"unit ?cost( in)?|cost per unit")
_PRICE = re.compile(r"\b(cost|price)( in| per unit| each| per \d+( 000)?( units| pcs)?)?$")
_PRICE_UNIT = re.compile(r"price (unit|qty|quantity)|((price|cost) )?per|preiseinheit|peinh|pr ?un")
_IN_BULK: dict[object, int] = {"C": 100, "M": 1000}
_IN_PERCENT = re.compile("%|percent|pct")
_SPREAD = re.compile(r"\b(std|stdev|sd|dev|deviation|sigma|variance|variability|cv)\b")
_DEMAND = re.compile(r"(\w+ly |annual )(orders|demand)|(orders|arrivals|demand( units)?)( per)? \w+")
_OTHER_MONEY = re.compile(r"holding|carrying|short|order|setup|total|list|sales|selling|freight|shipping")
_TARGET = re.compile(r"(target |min |minimum |required )?(fill ?rate|service ?level)( target)?( in)?( %| percent)?")
_ORDER_SIZE = re.compile(r"(order (sizes?|quantity|qty)|(units|pcs|qty|quantity) (per )?order)( (in )?(units|pcs))?")
_PER_PRODUCT = re.compile(
    r"(bom |comp |component |required )?(qty|quantity)( (units|pcs|each|required|needed|used))?"
    r"|(qty|quantity|units|pcs|pieces|number|no|count|usage)( required| needed| used)? per"
    r"|(qty|quantity|units|pcs|pieces|number|no|count|usage)( required| needed| used)? (per |in )?"
    r"(product|assembly|assy|kit|unit|set|parent)|per (product|assembly|kit|unit) (qty|quantity)|menge"
)
_OTHER_QUANTITY = re.compile(
    r"hand|stock|invent|avail|\bmin|\bmax|safety|reorder|\bon order|pack|multiple|moq|eoq|receiv|reserv|total|sold"
    r"|demand|volume|output|yield|produced|forecast|orders|customers"
)
_LOT = re.compile(r"order|\b(lot|batch)\b")
_DURATION = re.compile(r"\b(time|days|weeks|duration|transit)\b")
_WATCHED = re.compile(r"cost|price|fill ?rate|service ?level|holding|carrying|subunits|customer|segment|channel|usage")


class Context(NamedTuple):
    """What the rest of a system file says that bears on a table."""

    format: int = FIRST_FORMAT
    has_products: bool = False
    time_unit: str = ""
    has_holding_rate: bool = False
    ignores_unused: bool = False
    bill: TableSource | None = None


def sheet_of(book: "Workbook", kind: str) -> str:
    """The sheet of "components" or "classes": by its name, else by its cost column, else by its rates or lead times."""
    try:
        return sheet_for(book, _LAYOUTS[kind])
    except InputError:
        telling = {*RATE_KEYS, "lead_time"} if kind == "components" else {"arrival_rate"}
        known = _LAYOUTS[kind].key_for
        layout = replace(_LAYOUTS[kind], key_for=lambda header: "lead_time" if is_lead_time(header) else known(header))
        keys = {sheet: keys_in(book, sheet, layout) for sheet in book.sheet_names}
        found = [sheet for sheet in keys if "name" in keys[sheet] and telling & keys[sheet]]
        if len(found) != 1:
            raise
        return found[0]


def read_members(source: TableSource, kind: str, context: Context) -> Table:
    """The table of "components" or "classes", with every column that counts in its role."""
    layout = replace(_LAYOUTS[kind], watches=_is_watched)
    if context.ignores_unused or not source.plain:
        layout = replace(layout, max_rows=MAX_EXPORT_ROWS)
    table = source.read(layout)
    for key in _FIRST_KEYS[kind]:
        in_currency = [c for c in free_columns(table) if layout.key_for(without_currency(c.header)) == key]
        table = source.assign(table, key, in_currency if key.endswith("cost") else [])
    table = source.assign(table, "name", _headed(table, _NAME[kind]))
    roles = _component_roles if kind == "components" else _class_roles
    table = roles(table, source, context)
    table.refuse_totals(source.require(table, "name"))

    is_new = context.format >= SECOND_FORMAT or context.has_products or context.has_holding_rate or not source.plain
    is_new = is_new or not table.columns.keys().isdisjoint(("lead_time", "unit_cost"))
    _refuse_other_measures(table, source)
    _refuse_slips(table, source, kind, is_new)
    source.ask_about(table, lambda column: _doubt(column, table, source, kind, context, is_new))
    for keys in NEEDED[kind]:
        if table.ignored and table.columns.keys().isdisjoint(keys):  # no error yet, as `fit` may supply it
            advice = source.selection.how_to_name(keys[-1], "HEADER")
            note(f"{table.source}: found no column for {' or '.join(keys)}; one can be named, as in {advice}")
    return table


def says_only_one(column: Column) -> bool:
    """Whether a column of quantities changes nothing."""
    return all(cell in ("", 1) or re.fullmatch(r"1([.,]0{0,2}|[.,]0{4,})?", str(cell)) for cell in column.cells)


def _is_watched(header: str) -> bool:
    return bool(
        looks_like(header)
        or _WATCHED.search(words := _words(header))
        or _DURATION.search(words)
        or any(pattern.fullmatch(words) for pattern in (_LEAD_TIME, _PRICE_UNIT, _DEMAND))
        or _PER_PRODUCT.fullmatch(words)
        or _NAME["components"].fullmatch(words)
        or _NAME["classes"].fullmatch(words)
        or names_currencies(header)
        or is_measure_header(header)
    )


def _words(header: str) -> str:
    return words_of(without_currency(header))


def _headed(table: Table, pattern: re.Pattern[str]) -> list[Column]:
    return [column for column in free_columns(table) if pattern.fullmatch(_words(column.header))]


def _given(table: Table, *keys: str) -> Bools:
    """By row, whether any of these has a value."""
    filled = [~with_blanks(table.columns[key]).blank for key in keys if key in table.columns]
    return np.logical_or.reduce([np.zeros(len(table.rows), bool), *filled])


def _has_numbers(column: Column) -> bool:
    return any(map(is_number, column.cells))


def _has_powers_of_ten(column: Column) -> bool:
    """Other numbers under "Price unit" may be the prices themselves."""
    return all(re.fullmatch("|10*", text_of(cell)) for cell in column.cells)


def _dropped(table: Table, column: Column) -> Table:
    """The table without a column that has had a note of its own."""
    spare = [other for other in table.spare if other is not column]
    return replace(table, spare=spare, ignored=[header for header in table.ignored if header != column.header])


def _as_remarks(table: Table, source: TableSource, columns: list[Column], complete: str, also: str = "") -> Table:
    how = "set format to 2 on the settings sheet" if source.book else "put format = 2 at the top of the system file"
    for column in columns:
        note(f"{table.source}: ignored the column {column.header!r}, as {complete}; to make it count, {how}{also}")
        table = _dropped(table, column)
    return table


def _component_roles(table: Table, source: TableSource, context: Context) -> Table:
    table = _with_lead_times(table, source)
    costs = _headed(table, _UNIT_COST)
    if _given(table, "holding_cost").all():
        if context.format < SECOND_FORMAT:
            table, costs = _as_remarks(table, source, costs, "every component has a holding cost"), []
    elif context.has_holding_rate and not costs:
        priced = [column for column in free_columns(table) if _PRICE.search(_words(column.header))]
        costs = [column for column in priced if not _OTHER_MONEY.search(_words(column.header))]
    table = source.assign(table, "unit_cost", costs)
    if "unit_cost" in table.columns:
        table = source.assign(table, "price_unit", list(filter(_has_powers_of_ten, _headed(table, _PRICE_UNIT))))
    elif "price_unit" in table.columns:
        source.require(table, "unit_cost")
    if context.has_products:
        table = source.assign(table, "unit", list(filter(names_measures, free_columns(table))))
    else:
        table = source.assign(table, "quantity", list(filter(_has_numbers, _headed(table, _PER_PRODUCT))))
    if context.has_products or context.format >= SECOND_FORMAT:
        table = source.assign(table, "subunits", _headed(table, re.compile("subunits")))
    return table


def _with_lead_times(table: Table, source: TableSource) -> Table:
    """A lead time counts in the rows that have no rate."""
    made = _given(table, *RATE_KEYS)
    beside_a_rate = (
        "is not used beside a rate, as a part is either made or bought; to make it count, leave the part's rate blank"
    )
    if made.all() and "lead_time" not in table.columns:
        for column in [column for column in table.spare if is_lead_time(column.header)]:
            if not column.blank.all():
                note(f"{table.source}: the column {column.header!r} {beside_a_rate}")
            table = _dropped(table, column)
        return table
    table = source.assign(table, "lead_time", _headed(table, _LEAD_TIME))
    if "lead_time" not in table.columns:
        return table
    column = with_blanks(table.columns["lead_time"])
    if (both := made & ~column.blank).any():
        more = f" and {both.sum() - 1:,} more" if both.sum() > 1 else ""
        note(f"{table.source}, row {table.rows[both.argmax()]}{more}: the column {column.header!r} {beside_a_rate}")
        cells = ["" if is_made else column.cells[code] for is_made, code in zip(made, column.codes, strict=True)]
        table = table.assign("lead_time", replace(column, cells=cells, codes=np.arange(len(cells))))
    return source.assign(table, "lead_time_unit", _headed(table, _LEAD_TIME_UNIT))


def _class_roles(table: Table, source: TableSource, context: Context) -> Table:
    targets = _headed(table, _TARGET)
    if explicit := [c for c in targets if re.search(r"target fill ?rate|fill ?rate target", _words(c.header))]:
        targets = explicit
    elif (
        context.format < SECOND_FORMAT
        and _given(table, "shortage_cost").all()
        and "target_fill_rate" not in table.named
    ):
        rename = ", or head the column 'target fill rate'"
        table, targets = _as_remarks(table, source, targets, "every class has a shortage cost", rename), []
    table = source.assign(table, "target_fill_rate", targets)
    table = source.assign(table, "order_size", _headed(table, _ORDER_SIZE))
    if "unit_rate" in table.columns:
        if "arrival_rate" in table.columns:
            header = table.roles["arrival_rate"]
            raise InputError(f"{table.source}: {header!r} gives the arrival_rate, so no column can be the unit_rate")
        table = table.assign("arrival_rate", table.columns["unit_rate"])
    elif unit := time_unit_in(context.time_unit):
        rates = [column for column in _headed(table, _DEMAND) if time_unit_in(column.header) == unit]
        table = source.assign(table, "arrival_rate", list(filter(_has_numbers, rates)))
    if context.has_products or context.format >= SECOND_FORMAT:
        named = _headed(table, re.compile("product( name)?"))
        table = source.assign(table, "product", named or (_headed(table, _PRODUCT) if context.has_products else []))
        if "name" not in table.columns and "name" not in table.named and "product" in table.columns:
            table = table.assign("name", table.columns["product"])
    return table


def _refuse_other_measures(table: Table, source: TableSource) -> None:
    """Stop at a header that says that its figures are of another kind than the model takes."""
    name_as, words = source.selection.how_to_name, {role: words_of(h) for role, h in table.roles.items()}
    holding = [table.columns["holding_cost"]] if "holding_cost" in words else free_columns(table)
    for header in (column.header for column in holding):
        if re.search("holding|carrying", header, re.IGNORECASE) and _IN_PERCENT.search(words_of(header)):
            raise InputError(
                f"{table.source}: {header!r} is a share, but a holding cost is an amount of money. Give the system a "
                f'holding_rate such as "25% per year" and the parts a unit_cost, and write {name_as(IGNORE, header)}'
            )
    if "order_size" not in words or says_only_one(table.columns["order_size"]):
        return
    is_settled = "arrival_rate" in table.named or "unit_rate" in table.named
    if re.search(r"demand|\b(units|pcs)\b", words.get("arrival_rate", "")) and not is_settled:
        header = table.roles["arrival_rate"]
        raise InputError(
            f"{table.source}: beside order sizes, {header!r} may count orders or units. For orders, write "
            f"{name_as('arrival_rate', header)}; for units, {name_as('unit_rate', header)}"
        )


def _refuse_slips(table: Table, source: TableSource, kind: str, is_new: bool) -> None:
    """Stop at a header that looks like a slip for a column that is absent."""
    keys = [key for key in KEYS[kind] if key != "product"] if is_new else list(_FIRST_KEYS[kind])
    absent = [key for key in keys if key not in (*table.columns, *table.named, *SUPPLY_KEYS)]
    if kind == "components" and table.columns.keys().isdisjoint(SUPPLY_KEYS):
        absent += SUPPLY_KEYS
    blank = {column.header for column in table.spare if column.blank.all()}
    for header in table.ignored:
        if header not in blank and (near := difflib.get_close_matches(split_header(header)[0], absent, 1, 0.88)):
            name_as = source.selection.how_to_name
            raise InputError(
                f"{table.source}: unknown column {header!r}; did you mean {near[0]!r}? If so, write "
                f"{name_as(near[0], header)}; if not, {name_as(IGNORE, header)}"
            )


def _names_several_products(column: Column, kind: str) -> bool:
    """Beside the components, a column that differs in every row is their own number or description."""
    count = len(set(column.cells) - {""})
    return count > 1 and (kind == "classes" or count < len(column.codes))


def _doubt(column: Column, table: Table, source: TableSource, kind: str, context: Context, is_new: bool) -> str | None:
    """What a spare column might mean. Of a table that the first format allows, only a quantity is doubted."""
    header, words, looks = column.header, _words(column.header), looks_like(column.header)

    def might_give(what: str, role: str) -> str | None:
        if role in table.named or column.blank.all():
            return None
        return f"may give {what}; if so, write {source.selection.how_to_name(role, header)}"

    if kind == "components" and context.has_products and _PER_PRODUCT.fullmatch(words):
        is_the_bill = context.bill and (context.bill.path, context.bill.sheet) == (source.path, source.sheet)
        if is_the_bill or says_only_one(column):
            return None
        return "may give the units in a product, but those are taken from the products"
    is_usage = kind == "components" and words == "usage" and "1" in map(text_of, column.cells)  # else it is per year
    if (looks == "quantity" or is_usage) and _has_numbers(column) and not says_only_one(column):
        if _OTHER_QUANTITY.search(words) or time_unit_in(header):
            return None
        if kind == "classes":
            return None if "order_size" in table.columns else might_give("the units in an order", "order_size")
        if context.has_products or "quantity" in table.columns or _LOT.search(words):
            return None
        return might_give("the units of each component in the product", "quantity")
    if not is_new:
        return None
    if looks == "status":
        return source.about_status(column)
    if not context.has_products and _PRODUCT.fullmatch(words) and _names_several_products(column, kind):
        return "names several products, but the system lists none; add products, with the parts of each"
    if kind == "classes":
        has_target = "target_fill_rate" in table.columns
        is_target = re.search("fill ?rate|service ?level", words) and not has_target
        return might_give("the fill rate to be met", "target_fill_rate") if is_target else None
    if _PRICE_UNIT.fullmatch(words) and "unit_cost" in table.columns and _has_numbers(column):
        return None if says_only_one(column) else might_give("the units that a price is for", "price_unit")
    is_of_prices = "unit_cost" in table.columns and is_measure_header(header) and re.search("price|cost", words)
    if is_of_prices and (sizes := {cell: _IN_BULK[cell] for cell in column.cells if cell in _IN_BULK}):
        advice = source.advice(columns={"unit": header}, unit_sizes=sizes)
        return f"may say that prices are by the hundred or thousand; if so, write {advice}"
    if is_lead_time(header) and _SPREAD.search(words) and "lead_time" in table.columns:
        constant = "is not used, so lead times would be constant; to let them vary, add the columns distribution and cv"
        return None if "cv" in table.columns else constant
    if not _given(table, *RATE_KEYS).all() and (is_lead_time(header) or _DURATION.search(words)):
        what = "the lead time" + " in place of the other, as times are not added up" * ("lead_time" in table.columns)
        return might_give(what, "lead_time") if _has_numbers(column) or is_lead_time(header) else None
    if re.search("holding|carrying", words) and not _given(table, "holding_cost").all():
        return might_give("the cost of holding a unit, as an amount of money", "holding_cost")
    return None
