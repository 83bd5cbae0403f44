"""A system's tables as entries: its components and classes, and through `product_tables` its products."""

import math
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from atolab import checks
from atolab.errors import InputError
from atolab.files.columns import Column, Unusable, with_blanks
from atolab.files.currencies import check_currencies
from atolab.files.drafts import KEYS, RATE_KEYS, Draft, Entry, filled, in_smaller_units, per_mean_size, percentage
from atolab.files.headers import per_how_many, words_of
from atolab.files.member_columns import Context, read_members, says_only_one
from atolab.files.messages import located, note
from atolab.files.product_tables import read_products
from atolab.files.selection import IGNORE
from atolab.files.system_units import Measures, check_time_units, lead_times, time_unit_in, unit_sizes
from atolab.files.table_sources import TableSource, note_roles
from atolab.files.tables import Table
from atolab.files.units import split_header

_PER_TIME = (*RATE_KEYS, "holding_cost", "arrival_rate", "shortage_cost")
_SIZE_AND_SHARE = re.compile("[:=]")


def with_tables(draft: Draft, sources: Mapping[str, TableSource], number: int) -> Draft:
    """The draft with the entries that stand in tables. `number` is the format that the system file states."""
    settings = filled(draft.settings)
    context = Context(
        format=number,
        has_products=bool(draft.products) or "products" in sources,
        time_unit=str(settings.get("time_unit", "")),
        has_holding_rate="holding_rate" in settings,
        ignores_unused=settings.get("unused") == "ignore",
        bill=sources.get("products"),
    )
    tables = {kind: read_members(sources[kind], kind, context) for kind in KEYS if kind in sources}
    entries, products, measures = dict(draft.entries), draft.products, Measures()
    time_units: dict[str, str] = {}
    for kind, table in tables.items():
        values = {key: _values(key, column) for key, column in table.columns.items() if key != "lead_time"}
        time_units |= _time_units(table)
        if "price_unit" in values:
            values["unit_cost"] = _for_one_unit(table, values["unit_cost"], values["price_unit"])
        if "lead_time" in table.columns:
            values["lead_time"], unconverted = lead_times(table, sources[kind], context.time_unit)
            time_units |= unconverted
        entries[kind] = [
            Entry(f"{table.source}, row {row}", filled({key: values[key][i] for key in KEYS[kind] if key in values}))
            for i, row in enumerate(table.rows)
        ]
        note_roles(table, kind)
    if "classes" in tables:
        roles = tables["classes"].roles
        if "unit_rate" in roles:
            entries["classes"] = [per_mean_size(entry, "arrival_rate") for entry in entries["classes"]]
        if re.search(r"\bper (\w+ )?order\b", words_of(roles.get("shortage_cost", ""))):
            draft = replace(draft, has_costs_per_order=True)
    if "components" in tables:
        table, source = tables["components"], sources["components"]
        table, entries["components"] = _as_counted(table, entries["components"], source)
        measures.add(table, "name", source)
        draft = replace(draft, has_rate_column=not table.columns.keys().isdisjoint(RATE_KEYS))
        products = _implied_products(table, source, context) or products
    check_time_units(time_units, context.time_unit, draft.source)
    check_currencies(tables.values(), draft.source)
    draft = replace(draft, entries=entries, products=products)
    if "products" in sources:
        return replace(draft, products=read_products(sources["products"], draft.items(), measures))
    return draft


def _time_units(table: Table) -> dict[str, str]:
    """A header for each unit that is named, but for that of the lead times."""
    named = {
        header: time_unit_in(header) if key in _PER_TIME else split_header(header)[1]
        for key, header in table.roles.items()
        if key not in ("lead_time", "unit_rate")
    }
    return {unit: header for header, unit in named.items() if unit}


def _values(key: str, column: Column) -> Sequence[Any]:
    if key == "distribution":
        return [text.casefold() for text in column.texts()]
    if key in ("name", "product", "unit", "lead_time_unit"):
        return column.texts()
    column = with_blanks(column)
    if key == "order_size":
        return _order_sizes(column)
    if key == "target_fill_rate":
        return _shares(column)
    rows = column.number_lists()
    if key.endswith("cost") and (count := per_how_many(column.header)) > 1:
        note(f"{column.source}: {column.header!r} is divided by {count:,}, for the cost of one unit")
        rows = [[cost / count for cost in row] for row in rows]
    return [row[0] if len(row) == 1 and key != "samples" else row or None for row in rows]


def _for_one_unit(table: Table, prices: Sequence[Any], counts: Sequence[Any]) -> list[Any]:
    """Prices that are each for so many units; a blank stands for one."""
    column, priced = table.columns["price_unit"], table.roles["unit_cost"]
    if says_only_one(column):
        return list(prices)
    if per_how_many(priced) > 1:
        raise InputError(f"{table.source}: both {priced!r} and {column.header!r} say how many units a price is for")
    for code, count in zip(column.codes, counts, strict=True):
        if not (count is None or (isinstance(count, float) and count > 0)):
            raise column.error(code, "the units that a price is for must be one positive number")
    note(f"{table.source}: {priced!r} is divided by {column.header!r}, for the cost of one unit")
    return [
        price / (count or 1) if isinstance(price, float) else price for price, count in zip(prices, counts, strict=True)
    ]


def _shares(column: Column) -> list[Any]:
    """From `0.98`, `98%`, a cell formatted as a percentage, or `98` under a header that says percent."""
    written = [cell.share if isinstance(cell, Unusable) else percentage(cell) for cell in column.cells]
    bare = [cell if share is None else "" for cell, share in zip(column.cells, written, strict=True)]
    in_percent = re.search("%|percent", column.header, re.IGNORECASE)
    shares: list[Any] = []
    for code, numbers in zip(column.codes, replace(column, cells=bare).number_lists(), strict=True):
        if len(numbers) != 1:
            shares.append(numbers or written[code])
        else:
            shares.append(percentage(f"{numbers[0]!r}%") if in_percent and 1 < numbers[0] <= 100 else numbers[0])
    return shares


def _order_sizes(column: Column) -> list[float | dict[str, float] | None]:
    """From a cell such as `3` or `1: 0.6; 2: 0.4`."""
    cells = [_SIZE_AND_SHARE.sub(";", cell) if isinstance(cell, str) else cell for cell in column.cells]
    result: list[float | dict[str, float] | None] = []
    for code, numbers in zip(column.codes, replace(column, cells=cells).number_lists(), strict=True):
        cell = column.cells[code]
        if len(numbers) < 2:
            result.append(numbers[0] if numbers else None)
            continue
        paired = all(len(_SIZE_AND_SHARE.findall(entry)) == 1 for entry in re.split("[;|]", str(cell)))
        shares = {f"{size:.15g}": share for size, share in zip(numbers[::2], numbers[1::2], strict=False)}
        if not paired or 2 * len(shares) != len(numbers):
            raise column.error(
                code, f"give one size, or each size once with its share, as in 1: 0.6; 2: 0.4, not {checks.shown(cell)}"
            )
        result.append(shares)
    return result


def _as_counted(table: Table, entries: Sequence[Entry], source: TableSource) -> tuple[Table, list[Entry]]:
    """One row for each component, in the unit that it is counted in."""
    subunits, names = source.options.get("subunits", {}), table.columns["name"].texts()
    for name in subunits.keys() - set(names):
        raise InputError(f"{table.source}: subunits: there is no component {name!r}; {checks.suggestion(name, names)}")
    counted = []
    for entry, name, size in zip(entries, names, unit_sizes(table, source), strict=True):
        with located(entry.place):
            fields = in_smaller_units(entry.fields, size)
        counted.append(Entry(entry.place, fields | ({"subunits": subunits[name]} if name in subunits else {})))
    rows_of = defaultdict(list)
    for i, name in enumerate(names):
        rows_of[name or i].append(i)
    if len(rows_of) == len(names):
        return table, counted
    repeated = [rows for rows in rows_of.values() if len(rows) > 1]
    if (rule := source.options.get("repeated")) is None:
        more = f", and {len(repeated) - 1:,} more are repeated" if len(repeated) > 1 else ""
        raise InputError(
            f"{table.source}: duplicate name: {names[repeated[0][0]]!r} is in the rows "
            f"{checks.listed(table.rows[repeated[0]].tolist())}{more}. If there is a row for each vendor, say which "
            f'counts: {source.advice(repeated="cheapest")}, or "quickest" or "first"; or select the rows with where'
        )
    chosen = sorted(min(rows, key=lambda i: _rank(counted[i].fields, rule)) for rows in rows_of.values())
    note(f"{table.source}: of each component that has several rows ({len(repeated):,}), the {rule} row counts")
    kept = table.rows < 0
    kept[chosen] = True
    return table.keep(kept), [counted[i] for i in chosen]


def _rank(fields: Mapping[str, Any], rule: str) -> tuple[float, ...]:
    """The other criterion breaks a tie, and then the order of the rows. A row without the value comes last."""

    def value(key: str) -> float:
        return fields[key] if isinstance(fields.get(key), float) else math.inf

    cost = (value("unit_cost"), value("holding_cost"))
    time = (value("lead_time"), value("mean_production_time"), -min(value("production_rate"), checks.LARGEST))
    return {"cheapest": (*cost, *time), "quickest": (*time, *cost), "first": ()}[rule]


def _implied_products(components: Table, source: TableSource, context: Context) -> list[Entry]:
    """The one product that a column of quantities beside the components describes; none if they are all 1."""
    column = components.columns.get("quantity")
    if column is None or says_only_one(column):
        return []
    otherwise = f"If the column means something else, write {source.selection.how_to_name(IGNORE, column.header)}"
    if context.has_products:
        raise InputError(f"{components.source}: the products give the quantities, so {column.header!r} cannot")
    try:
        quantities = column.numbers()
        if quantities.min() <= 0:
            code = column.codes[quantities.argmin()]
            raise column.error(code, f"the units in a product must be positive, not {quantities.min():g}")
    except InputError as error:
        raise InputError(f"{error}. {otherwise}") from None
    note(
        f"{components.source}: the column {column.header!r} is taken as the units of each component in one product. "
        + otherwise
    )
    parts = dict(zip(components.columns["name"].texts(), quantities.tolist(), strict=True))
    return [Entry(f"{components.source}, column {column.header!r}", {"name": "product", "parts": parts})]
