"""The report's tables, as text."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atolab import Component, Distribution, Performance, System
from atolab.arrays import Bools, Floats
from atolab.features import buys, has_targets, is_basic
from atolab.product_rules import needed_stock
from heuristics.internal import Heuristic
from studies.answers.amounts import amount, as_percent, share, with_widths
from studies.answers.comparison_result import Comparison
from studies.answers.instructions import long_priority
from studies.answers.wording import per_time, with_time_unit

LONG = 12
"""A table or a list with more entries than this shows only some of them at first."""
_NOTABLE = 8  # rows that a long table shows
_WIDEST = 10  # columns of levels that fit side by side


class Table(NamedTuple):
    """Cells by heading; the first column names the rows. `prose` columns hold words, not numbers."""

    columns: dict[str, Sequence[Any]]
    rows_are: str
    caption: str = ""
    prose: Sequence[str] = ()
    notable: Sequence[int] = ()
    why_notable: str = ""

    @property
    def length(self) -> int:
        return len(next(iter(self.columns.values())))


def number(value: float) -> str:
    return f"{value:,.6g}" if abs(value) < 1e6 else f"{value:,.0f}"


def joint_fill_rate(performance: Performance, classes: Bools) -> Floats:
    """That of several classes together, with its half-width. Intervals are added, which errs on the wide side."""
    by_class = with_widths(performance, "fill_rate")[:, classes]
    return np.average(by_class, axis=1, weights=performance.system.unit_rates[classes])


def _lowest(values: ArrayLike) -> list[int]:
    return np.argsort(values, kind="stable")[:_NOTABLE].tolist()


def policy_tables(system: System, policy: Heuristic, rationed: Bools) -> Iterator[Table]:
    """Its levels, the stock that each `rationed` class needs, and a priority that is too long for a sentence."""
    frame = policy.to_frame(system).drop(columns=[f"serve {name} from" for name in system.class_names], errors="ignore")
    levels = {
        str(heading): [cell if isinstance(cell, str) else f"{cell:,}" for cell in column.tolist()]
        for heading, column in frame.items()
    }
    caption = "Levels to order up to" if system.bought.all() else "Levels" if buys(system) else "When to stop making"
    by_kits = {heading.removeprefix("kits "): cells for heading, cells in levels.items() if heading.startswith("kits ")}
    if len(by_kits) > _WIDEST and len(system.components) > LONG:
        others = {heading: cells for heading, cells in levels.items() if not heading.startswith("kits ")}
        curves = [_curve(list(by_kits), row) for row in zip(*by_kits.values(), strict=True)]
        columns = {"component": system.component_names, **others, "level (at kits)": curves}
        yield Table(columns, "components", caption, prose=["level (at kits)"])
    else:
        yield from _side_by_side(system, levels, caption)
    needed, names = needed_stock(system, policy.rule(system)), np.array(system.class_names, object)
    caption = "Least stock at which to serve"
    if system.orders_are_kits:
        yield from _side_by_side(system, dict(zip(names[rationed], needed[rationed].tolist(), strict=True)), caption)
    elif rationed.any():
        kept = [
            ", ".join(f"{system.component_names[k]}:\xa0{row[k]:,}" for k in np.flatnonzero(row > parts).tolist())
            for row, parts in zip(needed[rationed], system.parts[rationed], strict=True)
        ]
        yield Table({"class": names[rationed].tolist(), "on hand": kept}, "rationed classes", caption, ["on hand"])
    if priority := long_priority(system, policy):
        order = {"class": priority, "priority": range(1, len(priority) + 1)}
        yield Table(order, "classes by priority", "Whom to fill first")


def _side_by_side(system: System, columns: dict[str, Any], caption: str) -> Iterator[Table]:
    headings = list(columns)
    for begin in range(0, len(headings), _WIDEST):
        # A class may be called "component", and must not take the first column's place.
        part = {
            f"{each} " if each == "component" else each: columns[each] for each in headings[begin : begin + _WIDEST]
        }
        yield Table({"component": system.component_names} | part, "components", caption + ", continued" * (begin > 0))


def _curve(spans: Sequence[str], levels: Sequence[Any]) -> str:
    """A component's level over the spans of kits, each level once, with the span from which it holds."""
    steps = [next(group) for _, group in groupby(zip(levels, spans, strict=True), key=lambda pair: pair[0])]
    first, *later = steps
    return ", ".join([str(first[0]), *(f"{level}\xa0(from\xa0{span.split()[0].rstrip('+')})" for level, span in later)])


def service_tables(comparison: Comparison) -> Iterator[Table]:
    """Fill rates by class, and by product unless that only repeats a long table."""
    system, best = comparison.system, comparison.recommended
    rows = [best] if comparison.baseline in (None, best) else [best, comparison["fcfs"]]
    columns: dict[str, Sequence[Any]] = {"class": system.class_names}
    if has_targets(system):
        columns["target"] = [as_percent(rate) if rate else "none" for rate in system.target_fill_rates]
    for row in rows:
        columns[f"fill rate, {row.label}"] = list(map(share, *with_widths(row.performance, "fill_rate")))
    if system.backorders and not is_basic(system):
        heading = f"{with_time_unit('mean wait', system)}, {best.label}"
        columns[heading] = list(map(amount, *with_widths(best.performance, "mean_wait")))
    yield Table(columns, "classes", notable=_lowest(best.fill_rate), why_notable="The lowest fill rates")

    names, ordered = system.product_names, np.array([product.name for product in system.class_products])
    if len(names) > 1 and not LONG < len(names) == len(ordered):
        rates = {row.label: [joint_fill_rate(row.performance, ordered == name) for name in names] for row in rows}
        columns = {f"fill rate, {label}": [share(*pair) for pair in pairs] for label, pairs in rates.items()}
        worst = _lowest([rate for rate, _ in rates[best.label]])
        yield Table({"product": names} | columns, "products", notable=worst, why_notable="The lowest, by product")


def facility_table(comparison: Comparison) -> Table | None:
    """Where loads differ by more than the facilities' speeds."""
    system, best, made = comparison.system, comparison.recommended, ~comparison.system.bought
    if system.orders_are_kits or made.sum() < 2:
        return None
    columns: dict[str, Sequence[Any]] = {
        "facility": np.array(system.component_names, object)[made].tolist(),
        f"demand {per_time(system)}": list(map(number, system.demand_rates[made])),
        "load": [f"{load:.1%}" for load in system.loads[made]],
        f"runs, {best.label}": list(map(share, *with_widths(best.performance, "utilization")[:, made])),
    }
    return Table(columns, "facilities", notable=_lowest(-system.loads[made]), why_notable="The highest loads")


def stock_table(performance: Performance) -> Table | None:
    """Where the stock is, for a plant that buys parts or counts the money in them."""
    system, stock = performance.system, with_widths(performance, "mean_stock")
    priced = performance.stock_value is not None
    if not (priced or buys(system)):
        return None
    columns: dict[str, Sequence[Any]] = {"component": system.component_names, "mean stock": list(map(amount, *stock))}
    worth = stock * [(part.unit_cost or 0) if priced else part.unit_costs[0] for part in system.components]
    if priced:
        columns["money in stock"] = list(map(amount, *worth))
    why = "The most money in stock" if priced else "The dearest stock"
    return Table(columns, "components", notable=_lowest(-worth[0]), why_notable=why)


def input_tables(system: System) -> Iterator[Table]:
    """The components, products and classes, without the columns that say nothing."""
    per, parts, classes = per_time(system), system.components, system.classes
    kits, shaped = system.orders_are_kits, not system.is_exponential
    columns: dict[str, Sequence[Any]] = {
        "component": system.component_names,
        f"made {per}": _numbers([part.production_rate for part in parts]),
        with_time_unit("lead time", system): _numbers([part.lead_time for part in parts]),
        "unit cost": _numbers([part.unit_cost for part in parts]),
        f"holding cost per unit {per}": list(map(_holding_cost, parts)),
        "storage limit": _numbers([part.max_stock for part in parts]),
        "times": [_shape(part.distribution) * shaped for part in parts],
    }
    yield Table(_used(columns), "components", prose=["times"])
    if system.products and not kits:
        bills = [", ".join(f"{units}\xa0\xd7\xa0{part}" for part, units in p.parts.items()) for p in system.products]
        yield Table({"product": system.product_names, "parts": bills}, "bills of materials", prose=["parts"])
    counted = "order" if kits else "unit"
    shortage = f"waiting {counted} {per}" if system.backorders else f"lost {counted}"
    columns = {
        "class": system.class_names,
        "product": [orders.product if len(system.products) > 1 else "" for orders in classes],
        f"orders {per}": _numbers([orders.arrival_rate for orders in classes]),
        "mean units per order": _numbers([None if kits else orders.mean_order_size for orders in classes]),
        f"cost per {shortage}": _numbers(system.shortage_costs.tolist() if system.shortage_costs.any() else []),
        "times": [_shape(orders.distribution) * shaped for orders in classes],
    }
    yield Table(_used(columns), "classes", prose=["product", "times"])


def _numbers(values: Sequence[float | None]) -> list[str]:
    return ["" if value is None else number(value) for value in values]


def _used(columns: dict[str, Sequence[Any]]) -> dict[str, Sequence[Any]]:
    return {heading: cells for heading, cells in columns.items() if any(cells)}


def _holding_cost(part: Component) -> str:
    first, *later = part.unit_costs
    return number(first) + (f", rising to {number(later[-1])}" if later else "")


def _shape(distribution: Distribution) -> str:
    varies = distribution.kind not in ("exponential", "deterministic")
    return distribution.kind + (f", cv {distribution.variation:.3g}" if varies else "")
