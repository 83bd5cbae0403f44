"""A system that is stated on the calendar, restated in working time."""

from dataclasses import replace
from typing import Any

import numpy as np

from atolab.files.drafts import Draft, Entry, filled
from atolab.files.messages import located
from atolab.files.working_hours import WorkingHours
from atolab.holding_rates import checked_holding_rate, share_per_unit_time


def in_working_time(base: Draft, unit: str, hours: WorkingHours) -> tuple[Draft, list[str]]:
    """The draft with its values per `unit` restated per working one, and what to tell of that.

    Stock is held, orders wait and deliveries travel through closed time too, so those values are converted. Rates of
    production and of orders are those of working time already.
    """
    length, settings = hours.calendar_length(unit), dict(base.settings)
    factors = {"holding_cost": length, "lead_time": 1 / length}
    if settings.get("shortage") == "backorders":
        factors["shortage_cost"] = length
    if "holding_rate" in filled(settings):
        with located(base.source):
            share = length * share_per_unit_time(checked_holding_rate(settings["holding_rate"]) or 0.0, unit)
        percent = np.format_float_positional(100 * share, precision=15, trim="-")
        settings["holding_rate"] = f"{percent}% per working {unit}"
    entries = {
        kind: [
            Entry(each.place, {key: _times(value, factors.get(key)) for key, value in each.fields.items()})
            for each in given
        ]
        for kind, given in base.entries.items()
    }
    stated = {key for given in base.entries.values() for entry in given for key in filled(entry.fields)}
    stated |= set(filled(settings))
    changes = []
    if costs := [
        key for key in ("holding_cost", "holding_rate", "shortage_cost") if key in stated & {*factors, "holding_rate"}
    ]:
        changes.append(f"{' and '.join(costs)} {'are' if costs[1:] else 'is'} multiplied by that")
    if "lead_time" in stated:
        changes.append("a lead_time that it states is divided by that")
    if stated & {"production_rate", "mean_production_time", "arrival_rate"}:
        changes.append(f"a rate that it states is taken as per working {unit}")
    notes = [
        f"{base.source}: a working {unit} stands for {length:.4g} calendar {unit}s, so {', and '.join(changes)}. If "
        f'its figures are all in working time already, give it time_unit = "working {unit}"'
    ]
    return replace(base, settings=settings, entries=entries), notes if changes and abs(length - 1) > 1e-9 else []


def _times(value: Any, factor: float | None) -> Any:
    """What is no number stays, for building the system to report."""
    if factor is None or isinstance(value, bool):
        return value
    if isinstance(value, list):
        return [_times(each, factor) for each in value]
    return float(f"{value * factor:.12g}") if isinstance(value, int | float) and abs(value) < 1e100 else value
