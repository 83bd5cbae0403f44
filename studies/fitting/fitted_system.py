"""From logs to a system: orders by class, and production rates or lead times by component."""

import copy
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from atolab import InputError, System, checks
from atolab.checks import listed
from atolab.display import as_html
from atolab.files.drafts import Draft, filled, system_to_dict
from atolab.files.log_times import TimeReader
from atolab.files.messages import located
from atolab.files.selection import Choices, Selection, require_matched
from atolab.files.systems import draft_from_dict, read_draft, write_system_file
from atolab.files.text import PathLike
from studies.fitting import entries
from studies.fitting.lead_times import lead_time_estimates
from studies.fitting.loads import load_warnings
from studies.fitting.logs import Log, LogOptions, LogSummary
from studies.fitting.names import Names
from studies.fitting.orders import Demand, open_orders, order_log
from studies.fitting.production import production_log
from studies.fitting.purchases import purchase_log
from studies.fitting.rates import CHOICES, Finding, FittedRate, arrival_estimates, is_rougher, production_estimates
from studies.fitting.supply import holds_purchases, open_supply
from studies.fitting.working_time import in_working_time

if TYPE_CHECKING:
    import pandas as pd

_MOST_ALIKE = 3  # warnings of one kind that are told one by one
_OVERSTATED = (
    "demand is burstier or more seasonal than the fitted model, so the fill rates computed from it will be overstated; "
    "check a policy on the orders as they came, with atolab compare SYSTEM --orders LOG"
)


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What the logs say. Read the `notes` before using the numbers; `logs` tells how each was read.

    `system` is the base system with the fitted rates, sizes, lead times and distributions. It is `None`, and a note
    says why, while a cost or rate is still blank or if the fitted system is unstable.
    """

    estimates: tuple[FittedRate, ...]
    time_unit: str
    notes: tuple[str, ...]
    system: System | None
    logs: tuple[LogSummary, ...] = ()
    _content: Mapping[str, Any] = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain values: `time_unit`, `estimates` (the rows of `to_frame`), `logs`, `notes`, `complete` and `system`."""
        return {
            "time_unit": self.time_unit,
            "estimates": [estimate.to_dict() for estimate in self.estimates],
            "logs": [log.to_dict() for log in self.logs],
            "notes": list(self.notes),
            "complete": self.system is not None,
            "system": copy.deepcopy(self._content),
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row per class and component: `kind name count rate lower upper cv distribution mean_time`; `product` and
        `mean_order_size` for a class; and `lead_time lead_time_lower lead_time_upper` for a bought part."""
        import pandas as pd

        frame = pd.DataFrame([estimate.to_dict() for estimate in self.estimates])
        return frame.astype(
            dict.fromkeys(frame.columns.drop(["kind", "name", "count", "distribution", "product"]), float)
        )

    def save(self, path: PathLike) -> None:
        """Write a system file (.toml, .json or .xlsx). What no log or base system gave is left blank to fill in."""
        write_system_file(self._content, path)

    def _repr_html_(self) -> str:
        return as_html(self.to_frame().dropna(axis="columns", how="all"), self.notes)


def fit(
    orders: PathLike | None = None,
    production: PathLike | None = None,
    *,
    purchases: PathLike | None = None,
    system: System | PathLike | None = None,
    distribution: str = "auto",
    columns: Choices = None,
    where: Choices = None,
    working_hours: str | None = None,
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Estimate demand, production rates and lead times from logs of orders, production and purchases, or any of them.

    `system` supplies the names, costs and products; as a file, it may leave blank what the logs give. `distribution` is
    "exponential", "gamma", "empirical", or "auto", which keeps the exponential unless the data are clearly otherwise,
    and takes a gamma for lead times that vary. The other options are those of `read_orders`. A role or header in
    `columns` and `where` may start with the name of one log, as in "orders.quantity".
    """
    paths = {"production": production, "purchases": purchases, "orders": orders}
    given = {kind: path for kind, path in paths.items() if path is not None}
    if not given:
        raise InputError("fit needs a log of orders, production or purchases")
    checks.choice(distribution, "distribution", CHOICES)
    base = _base(system, encoding, decimal)
    label = str(base.settings.get("time_unit") or "")
    reader = TimeReader.from_options(label, time_unit, date_order, working_hours)
    selection, logs = Selection.parse(columns, where), {}
    for kind, path in given.items():
        options = LogOptions(reader, selection.of(kind, given), decimal, encoding)
        logs[kind] = open_orders(path, options) if kind == "orders" else open_supply(path, kind, options)
    require_matched([log.table.unmatched for log in logs.values()])

    supply: list[Finding] = []
    summaries = []
    for kind in [kind for kind in logs if kind != "orders"]:
        findings, summary = _supply(logs[kind], kind, base, distribution)
        supply += findings
        summaries.append(summary)
    _require_one_source(supply, base)
    demand = order_log(logs["orders"], entries.catalogue_of(base), with_sizes=True) if "orders" in logs else None
    arrivals = _arrivals(demand, reader, distribution) if demand else []

    notes = [text for log in logs.values() for text in log.notes] + _warnings([*supply, *arrivals])
    if demand:
        summaries.append(demand.orders.summary)
        notes += [_OVERSTATED] * is_rougher(demand.orders, demand.span, arrivals)
    if reader.hours and reader.unit and not reader.working:
        base, changes = in_working_time(base, reader.unit, reader.hours)
        notes += changes
    unit = reader.unit_name if reader.hours and not reader.working else label or reader.unit_name
    draft = replace(base, settings={**base.settings, "time_unit": unit})
    if demand:
        draft = entries.with_classes(draft, demand.streams, notes)
    for kind, found in (("components", supply), ("classes", arrivals)):
        draft = entries.with_estimates(draft, kind, [estimate for estimate, _ in found] or None, notes)
    result = entries.built(draft, notes, has_base=system is not None)
    estimates = tuple(_with_stated_size(estimate, result) for estimate, _ in (*supply, *arrivals))
    notes += load_warnings(result, estimates) if result else []
    return Fit(
        estimates=estimates,
        time_unit=unit,
        notes=tuple(notes),
        system=result,
        logs=tuple(summaries),
        _content=draft.to_dict(),
    )


def _base(system: System | PathLike | None, encoding: str | None, decimal: str | None) -> Draft:
    if system is None:
        return Draft("the fitted system", {}, {"components": [], "classes": []})
    if isinstance(system, System):
        return draft_from_dict(system_to_dict(system), "the fitted system")
    return read_draft(system, encoding=encoding, decimal=decimal)


def _supply(log: Log, kind: str, base: Draft, choice: str) -> tuple[list[Finding], LogSummary]:
    known = Names(list(map(entries.name_of, base.entries["components"])))
    if kind == "production" and not holds_purchases(log):
        made = production_log(log, known)
        with located(log.table.source):
            return list(production_estimates(made, choice)), log.summary("production")
    if kind == "production":
        log.say("it has the dates of orders and receipts, so it is read as a log of purchases, which gives lead times")
    bought = purchase_log(log, known)
    found = list(lead_time_estimates(bought, choice))
    if not found:
        raise log.error("every lead time is zero; the log needs finer times")
    ordered = {bought.component_names[i] for i in set(bought.components.tolist())}
    if without := ordered - {estimate.name for estimate, _ in found}:
        log.say(f"gives no lead time for {listed(sorted(without))}: nothing has come, or all came at once")
    return found, log.summary("purchases")


def _require_one_source(supply: Sequence[Finding], base: Draft) -> None:
    """A part is made or bought. The time that a supplier takes, read as work, would be a tiny capacity."""
    bought = {entries.name_of(entry) for entry in base.entries["components"] if "lead_time" in filled(entry.fields)}
    bought = set() if base.has_rate_column else bought
    bought |= {estimate.name for estimate, _ in supply if estimate.lead_time}
    made = {estimate.name for estimate, _ in supply if not estimate.lead_time}
    twice = {name for name, count in Counter(estimate.name for estimate, _ in supply).items() if count > 1}
    if both := bought & (made | twice):
        raise InputError(
            f"{base.source}: {listed(sorted(both))} cannot be both made, as in the production log, and bought, "
            "with a lead time. If that log has orders to a supplier, give it as --purchases (purchases= in Python); if "
            "not, leave out the lead time, or the part's rows in one log"
        )


def _arrivals(demand: Demand, reader: TimeReader, choice: str) -> list[Finding]:
    orders, streams, span = demand
    week = len(reader.hours.days) if reader.hours else None
    products = {stream.name: stream.product for stream in streams}
    with located(orders.summary.source):
        found = arrival_estimates(orders, choice, reader.length("day"), span, week)
        return [(replace(estimate, product=products[estimate.name]), texts) for estimate, texts in found]


def _with_stated_size(estimate: FittedRate, system: System | None) -> FittedRate:
    """Where the log has no sizes, a class keeps those of the base system."""
    if system is None or estimate.kind != "class" or estimate.order_size is not None:
        return estimate
    return replace(estimate, mean_order_size=system.classes[system.class_names.index(estimate.name)].mean_order_size)


def _warnings(found: Sequence[Finding]) -> list[str]:
    """Each finding's warnings. Where many differ only in their figures, the one with most rows speaks for all."""
    alike: dict[str, list[tuple[FittedRate, str]]] = defaultdict(list)
    for estimate, texts in found:
        for text in texts:
            alike[estimate.kind + re.sub(r"[\d.,]+", "", text)].append((estimate, text))
    notes = []
    for group in alike.values():
        if len(group) <= _MOST_ALIKE:
            notes += [f"{estimate.kind} {estimate.name!r}: {text}" for estimate, text in group]
        else:
            (largest, text), *others = sorted(group, key=lambda pair: -pair[0].count)
            notes.append(
                f"{largest.kind} {largest.name!r}: {text}. Likewise {listed([each.name for each, _ in others])}"
            )
    return notes
