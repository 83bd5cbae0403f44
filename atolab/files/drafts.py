"""A system as a file states it: keys with their places, where values may still be blank."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from atolab import checks
from atolab.distributions import EXPONENTIAL, Distribution
from atolab.errors import InputError
from atolab.files.formats import FIRST_FORMAT
from atolab.files.messages import located
from atolab.model import Component, CustomerClass, System, require_system

SETTINGS = ("name", "time_unit", "shortage")
SHAPE_KEYS = ("distribution", "cv", "samples")
KEYS = {
    "components": ("name", "production_rate", "mean_production_time", "holding_cost", "max_stock", *SHAPE_KEYS),
    "classes": ("name", "arrival_rate", "shortage_cost", *SHAPE_KEYS),
}
LEAD_TIME = (
    "a lead time is not a capacity: it includes waiting and transport, and many orders can be under way at once, "
    "while a facility here makes one unit at a time. Give production_rate, the units it makes per unit time when "
    "busy, or mean_production_time, the time to make one"
)


class BlankError(InputError):
    """A value is still to be filled in."""


@dataclass(frozen=True)
class Entry:
    """The keys of one component or class, and its place in the file."""

    place: str
    fields: Mapping[str, Any]


@dataclass(frozen=True)
class Draft:
    """`entries` are under "components" and "classes". A blank value is absent, `None` or `""`."""

    source: str
    settings: Mapping[str, Any]
    entries: Mapping[str, list[Entry]]

    def build(self) -> System:
        """The system. Raises `BlankError` for a value that is needed and blank."""
        components = [_component(entry) for entry in self.entries["components"]]
        classes = [_customer_class(entry) for entry in self.entries["classes"]]
        with located(self.source):
            return System(components, classes, **filled(self.settings))

    def to_dict(self) -> dict[str, Any]:
        """The content of a system file."""
        members = {kind: [dict(entry.fields) for entry in entries] for kind, entries in self.entries.items()}
        return {"format": FIRST_FORMAT, **filled(self.settings), **members}


def is_lead_time(key: object) -> bool:
    """Whether a key or header speaks of a lead time."""
    return "leadtime" in "".join(filter(str.isalpha, str(key).casefold()))


def filled(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that are not blank."""
    return {
        key: value for key, value in fields.items() if not (value is None or (isinstance(value, str) and not value))
    }


def shape_fields(shape: Distribution) -> dict[str, Any]:
    """A distribution as flat keys; none for the default."""
    if shape == EXPONENTIAL:
        return {}
    return filled({"distribution": shape.kind, "cv": shape.cv, "samples": list(shape.samples) or None})


def system_to_dict(system: System) -> dict[str, Any]:
    """The content of a system file, in plain lists and dictionaries."""
    require_system(system)
    settings = filled({key: getattr(system, key) for key in SETTINGS})
    members = {kind: list(map(_member_keys, getattr(system, kind))) for kind in KEYS}
    return {"format": FIRST_FORMAT, **settings, **members}


def _member_keys(member: Component | CustomerClass) -> dict[str, Any]:
    """Defaults are left out, so that a new field changes neither old systems' files nor their studies' records."""
    keys = {}
    for field in dataclasses.fields(member):
        value = getattr(member, field.name)
        if field.name != "distribution" and value != field.default:
            keys[field.name] = list(value) if isinstance(value, tuple) else value
    return keys | shape_fields(member.distribution)


def _needed(fields: Mapping[str, Any], kind: str, *keys: str) -> list[Any]:
    if "name" not in fields:
        raise InputError(f"a {kind}'s name is missing")
    for key in keys:
        if key not in fields:
            other = " (or mean_production_time)" if key == "production_rate" else ""
            raise BlankError(f"{kind} {checks.shown(fields['name'])}: {key}{other} is missing; fill it in")
    return [fields[key] for key in ("name", *keys)]


def _shape(fields: Mapping[str, Any]) -> Distribution:
    return Distribution(fields.get("distribution", "exponential"), fields.get("cv"), fields.get("samples", ()))


def _component(entry: Entry) -> Component:
    fields = filled(entry.fields)
    with located(entry.place):
        if "mean_production_time" in fields:
            if "production_rate" in fields:
                raise InputError("give production_rate or mean_production_time, not both")
            fields["production_rate"] = 1 / checks.number(fields["mean_production_time"], "mean_production_time")
        name, rate, cost = _needed(fields, "component", "production_rate", "holding_cost")
        return Component(name, rate, cost, fields.get("max_stock"), _shape(fields))


def _customer_class(entry: Entry) -> CustomerClass:
    fields = filled(entry.fields)
    with located(entry.place):
        name, rate, cost = _needed(fields, "class", "arrival_rate", "shortage_cost")
        return CustomerClass(name, rate, cost, _shape(fields))
