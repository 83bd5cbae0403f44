"""A system's components and classes as tables: CSV files, or the sheets of a workbook."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from atolab import checks
from atolab.errors import InputError
from atolab.files import product_tables
from atolab.files.columns import Column, Unusable
from atolab.files.drafts import (
    KEYS,
    RATE_KEYS,
    SECOND_FORMAT,
    SUPPLY_KEYS,
    TARGET_SPELLINGS,
    Draft,
    Entry,
    filled,
    is_lead_time,
    percentage,
)
from atolab.files.formats import FIRST_FORMAT
from atolab.files.messages import note
from atolab.files.tables import Layout, Table, keys_from, read_table, sheet_for
from atolab.files.units import SECONDS, split_header, unit_named
from atolab.model import MAX_CLASSES, MAX_COMPONENTS

if TYPE_CHECKING:
    from atolab.files.workbooks import Workbook

_SPELLINGS: dict[str, dict[str, tuple[str, ...]]] = {
    "components": {"name": ("component", "component_name", "part", "part_name"), "max_stock": ("maximum_stock",)},
    "classes": {
        "name": ("class", "class_name", "customer_class"),
        "arrival_rate": ("demand_rate",),
        "product": ("product_name",),
        "order_size": ("order_sizes", "order_quantity", "order_qty"),
        "target_fill_rate": TARGET_SPELLINGS,
    },
}


class Context(NamedTuple):
    """What the system file says that bears on its tables."""

    format: int = FIRST_FORMAT
    has_products: bool = False
    time_unit: str = ""


def layout_of(kind: str, context: Context) -> Layout:
    """A column of product names is only a remark in a file of the first format that lists no products. One of
    quantities beside the components stands for the one product, unless products are listed."""
    names_products = context.has_products or context.format >= SECOND_FORMAT
    spellings = {key: _SPELLINGS[kind].get(key, ()) for key in KEYS[kind] if names_products or key != "product"}
    if kind == "classes" or not context.has_products:
        spellings["quantity"] = product_tables.QUANTITY_SPELLINGS
    known = keys_from(spellings)

    def key_for(header: str) -> str | None:
        if kind == "classes" and re.fullmatch(r"units\W?per\W?order", header.replace("_", " "), re.IGNORECASE):
            return "order_size"  # all but the first word pass for its unit
        key = known(header) or ("target_fill_rate" if known(header.replace("%", "")) == "target_fill_rate" else None)
        return None if key in ("quantity", "order_size", "unit_cost") and split_header(header)[1] else key

    if kind == "components":
        expected, sheets = "name, production_rate or lead_time, and holding_cost", ["components", "component"]
        return Layout(key_for, expected, MAX_COMPONENTS, sheets, "holding_cost")
    expected, sheets = "name, arrival_rate and shortage_cost", ["classes", "class", "customer_classes"]
    return Layout(key_for, expected, MAX_CLASSES, sheets, "shortage_cost")


def sheet_of(book: "Workbook", kind: str) -> str:
    """The sheet with the "components" or "classes"."""
    return sheet_for(book, layout_of(kind, Context()))


def read_entries(
    path: Path, kind: str, context: Context, encoding: str | None, decimal: str | None
) -> tuple[list[Entry], list[Column], list[Entry]]:
    """The "components" or "classes" in a table, the columns that were read, and any product that the table implies."""
    table = read_table(path, layout_of(kind, context), encoding=encoding, decimal=decimal)
    return *members_in(table, kind, context), product_tables.implied_products(table) if kind == "components" else []


def check_units(draft: Draft, columns: Sequence[Column]) -> None:
    """Refuse headers that name different time units, or another than the system's: nothing is converted."""
    headers = [column.header for column in columns]
    named = {unit: f"the column {header!r}" for header in headers if (unit := split_header(header)[1])}
    if named and (label := draft.settings.get("time_unit")):
        named.setdefault(unit_named(str(label)) or str(label), f"time_unit {checks.shown(label)}")
    elif len(named) == 1:
        note(
            f"{draft.source}: all rates and costs are taken per {next(iter(named))}, as in {next(iter(named.values()))}"
        )
    if len(named) > 1:
        raise InputError(
            f"{draft.source}: {' and '.join(named.values())} are in different time units; convert the values to one"
        )


def members_in(table: Table, kind: str, context: Context) -> tuple[list[Entry], list[Column]]:
    """The table's entries, and the columns that they were read from as they stand."""
    _explain_ignored(table, kind)
    table.column("name").refuse_totals()
    if kind == "classes":
        product_tables.refuse_class_quantities(table)
    columns = _columns_that_count(table, context)
    values: dict[str, Sequence[Any]] = {}
    for key, column in dict(columns).items():
        if key == "distribution":
            values[key] = [text.casefold() for text in column.texts()]
        elif key in ("name", "product"):
            values[key] = column.texts()
        elif key == "order_size":
            values[key] = product_tables.order_sizes(column)
        elif key == "target_fill_rate":
            values[key] = _numbers(_as_shares(column))
        elif key == "samples":
            values[key] = [row or None for row in column.number_lists()]
        elif key == "lead_time" and (ours := unit_named(context.time_unit)):
            theirs = split_header(columns.pop(key).header)[1] or ours
            values[key] = [
                t * (SECONDS[theirs] / SECONDS[ours]) if isinstance(t, float) else t for t in _numbers(column)
            ]
            if theirs != ours:
                note(f"{table.source}: {column.header!r} is converted to {ours}s, by the calendar")
        elif key != "quantity":
            values[key] = _numbers(column)
    entries = [
        Entry(f"{table.source}, row {row}", filled({key: column[i] for key, column in values.items()}))
        for i, row in enumerate(table.rows)
    ]
    return entries, list(columns.values())


def _numbers(column: Column) -> list[Any]:
    return [row[0] if len(row) == 1 else row or None for row in column.number_lists()]


def _as_shares(column: Column) -> Column:
    shares = [cell.share if isinstance(cell, Unusable) else percentage(cell) for cell in column.cells]
    return replace(
        column, cells=[cell if share is None else share for cell, share in zip(column.cells, shares, strict=True)]
    )


def _columns_that_count(table: Table, context: Context) -> dict[str, Column]:
    """Tables of the first format could hold lead times, unit costs and fill rates as remarks, and still do."""

    def given(*keys: str) -> Any:
        found = [table.columns[key] for key in keys if key in table.columns]
        return np.any([np.array([cell != "" for cell in c.cells])[c.codes] for c in found], axis=0)

    def asked(column: Column) -> bool:
        return column.header.casefold().startswith("target")

    columns = dict(table.columns)
    if (lead := columns.get("lead_time")) and (given("lead_time") & given(*RATE_KEYS)).any():
        note(f"{table.source}: {lead.header!r} is not used beside a rate; leave the rate of a bought part blank")
        kept = [lead.cells[code] for code in lead.codes]
        cells = ["" if made else cell for cell, made in zip(kept, given(*RATE_KEYS), strict=True)]
        columns["lead_time"] = replace(lead, cells=cells, codes=np.arange(len(cells)))
    if lead and given(*RATE_KEYS).all():
        del columns["lead_time"]
    for key, cost in (("unit_cost", "holding_cost"), ("target_fill_rate", "shortage_cost")):
        if key in columns and context.format < SECOND_FORMAT and given(cost).all() and not asked(columns[key]):
            note(f"{table.source}: ignored the column {columns.pop(key).header!r}; to use it, set format = 2")
    return columns


def _explain_ignored(table: Table, kind: str) -> None:
    """Stop at a header that looks like a slip for a column that is absent."""
    absent = [key for key in KEYS[kind] if key not in (*table.columns, "product", "unit_cost", "target_fill_rate")]
    has_supply = kind == "classes" or not set(SUPPLY_KEYS) <= set(absent)
    absent = [key for key in absent if not (has_supply and key in SUPPLY_KEYS)]
    for header in table.ignored:
        if is_lead_time(header) and not has_supply:
            raise InputError(f"{table.source}: unknown column {header!r}; did you mean 'lead_time'?")
        if near := difflib.get_close_matches(split_header(header)[0], absent, 1, 0.88):
            raise InputError(f"{table.source}: unknown column {header!r}; did you mean {near[0]!r}? If not, rename it")
    table.note_ignored()
