"""From logs to a system: arrival rates by class and production rates by component."""

import copy
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from atolab import InputError, System, UnstableError, checks
from atolab.checks import listed
from atolab.display import as_html
from atolab.files.drafts import SHAPE_KEYS, BlankError, Draft, Entry, filled, shape_fields, system_to_dict
from atolab.files.log_times import TimeReader
from atolab.files.messages import located
from atolab.files.systems import draft_from_dict, read_draft, write_system_file
from atolab.files.text import PathLike
from atolab.files.units import SECONDS, unit_named
from atolab.model import checked_name
from studies.fitting.logs import order_log, production_log
from studies.fitting.rates import CHOICES, Finding, FittedRate, arrival_estimates, production_estimates

if TYPE_CHECKING:
    import pandas as pd

_NEEDED = {"components": ("production_rate", "holding_cost"), "classes": ("arrival_rate", "shortage_cost")}


@dataclass(frozen=True, kw_only=True)
class Fit:
    """What the logs say. Read the `notes` before using the numbers.

    `system` is the base system with the fitted rates and distributions. It is `None`, and a note says why, while
    a cost or rate is still blank or if the fitted system is unstable.
    """

    estimates: tuple[FittedRate, ...]
    time_unit: str
    notes: tuple[str, ...]
    system: System | None
    _content: Mapping[str, Any] = field(repr=False, compare=False)

    def to_dict(self) -> dict[str, Any]:
        """Plain values: `time_unit`, `estimates` (the rows of `to_frame`), `notes`, `complete` and `system`."""
        rows = [
            vars(e)
            | {"cv": None if math.isnan(e.cv) else e.cv, "distribution": e.distribution.kind, "mean_time": 1 / e.rate}
            for e in self.estimates
        ]
        return {
            "time_unit": self.time_unit,
            "estimates": rows,
            "notes": list(self.notes),
            "complete": self.system is not None,
            "system": copy.deepcopy(self._content),
        }

    def to_frame(self) -> "pd.DataFrame":
        """A row per class and component: `kind name count rate lower upper cv distribution mean_time`."""
        import pandas as pd

        return pd.DataFrame(self.to_dict()["estimates"]).astype({"cv": float})

    def save(self, path: PathLike) -> None:
        """Write a system file (.toml, .json or .xlsx). What no log or base system gave is left blank to fill in."""
        write_system_file(self._content, path)

    def _repr_html_(self) -> str:
        return as_html(self.to_frame(), self.notes)


def fit(
    orders: PathLike | None = None,
    production: PathLike | None = None,
    *,
    system: System | PathLike | None = None,
    distribution: str = "auto",
    time_unit: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Fit:
    """Estimate rates from an order log, a production log, or both.

    `system` supplies the names and costs; as a file, it may leave the rates blank. `distribution` is "exponential",
    "gamma", "empirical", or "auto", which keeps the exponential unless the data are clearly otherwise. The other
    options are those of `read_orders`.
    """
    if orders is None and production is None:
        raise InputError("fit needs an order log, a production log, or both")
    checks.choice(distribution, "distribution", CHOICES)
    if system is None:
        base = Draft("the fitted system", {}, {"components": [], "classes": []})
    elif isinstance(system, System):
        base = draft_from_dict(system_to_dict(system), "the fitted system")
    else:
        base = read_draft(system, encoding=encoding, decimal=decimal)
    label = str(base.settings.get("time_unit") or "")
    reader = TimeReader.from_options(label, time_unit, date_order)
    findings: dict[str, list[Finding]] = {}
    if production is not None:
        made = production_log(production, _names(base, "components"), reader, decimal, encoding)
        with located(production):
            findings["components"] = list(production_estimates(made, distribution))
    if orders is not None:
        log = order_log(orders, _names(base, "classes"), reader, decimal, encoding)
        unit = unit_named(reader.label)
        with located(orders):
            findings["classes"] = list(
                arrival_estimates(log, distribution, SECONDS["day"] / SECONDS[unit] if unit else None)
            )
    return _assemble(replace(base, settings={**base.settings, "time_unit": label or reader.label}), findings)


def _name(entry: Entry) -> str:
    """The name as the model will hold it."""
    with located(entry.place):
        if "name" not in filled(entry.fields):
            raise InputError("name is missing")
        return checked_name(entry.fields["name"], "component or class")


def _names(base: Draft, kind: str) -> list[str] | None:
    return list(map(_name, base.entries[kind])) or None


def _assemble(base: Draft, findings: Mapping[str, list[Finding]]) -> Fit:
    found = [finding for group in findings.values() for finding in group]
    warnings = [f"{estimate.kind} {estimate.name!r}: {text}" for estimate, texts in found for text in texts]
    entries = {}
    for kind, given in base.entries.items():
        estimates = {estimate.name: estimate for estimate, _ in findings.get(kind, ())}
        given = given or [Entry(base.source, {"name": name}) for name in estimates or ["to be named"]]
        entries[kind] = [_fitted(entry, kind, estimates.get(_name(entry)), warnings) for entry in given]
        if kind in findings and (absent := [name for name in map(_name, given) if name not in estimates]):
            warnings.append(f"the log has no rows for the {kind} {listed(absent)}, which stay as the system gave them")
    draft, system = replace(base, entries=entries), None
    try:
        system = draft.build()
    except BlankError as error:
        _check_the_rest(draft)
        warnings.append(f"the system is not complete, as the logs give only rates: {error}")
    except UnstableError as error:
        warnings.append(str(error))
    estimated = tuple(estimate for estimate, _ in found)
    unit = draft.settings["time_unit"]
    return Fit(estimates=estimated, time_unit=unit, notes=tuple(warnings), system=system, _content=draft.to_dict())


def _check_the_rest(draft: Draft) -> None:
    """Raise for a wrong value that a blank before it would hide. The stand-ins go no further than this check."""
    entries = {
        kind: [Entry(entry.place, dict.fromkeys(entry.fields, 1) | filled(entry.fields)) for entry in given]
        for kind, given in draft.entries.items()
    }
    with suppress(UnstableError):
        replace(draft, entries=entries).build()


def _fitted(entry: Entry, kind: str, estimate: FittedRate | None, warnings: list[str]) -> Entry:
    """The entry with its estimate, and with a blank for each value that is still needed."""
    rate, cost = _NEEDED[kind]
    fields = filled(entry.fields)
    if estimate:
        stated, fitted = fields.get("distribution", "exponential"), estimate.distribution.kind
        if stated not in ("exponential", fitted):
            warnings.append(f"{estimate.kind} {estimate.name!r}: the fitted {fitted} distribution replaces {stated}")
        kept = {key: value for key, value in fields.items() if key not in (*SHAPE_KEYS, "mean_production_time")}
        fields = kept | {rate: estimate.rate} | shape_fields(estimate.distribution)
    blanks = dict.fromkeys(("name", cost) if "mean_production_time" in fields else ("name", rate, cost), "")
    return Entry(entry.place, blanks | fields)
