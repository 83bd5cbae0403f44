"""The inputs that a study may vary, and the system that results from setting them."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from atolab import Distribution, InputError, System, checks
from atolab.distributions import CONSTANT, EXPONENTIAL, KINDS, KINDS_WITH_CV
from atolab.holding_rates import DerivedCost
from atolab.model import SHORTAGE_MODELS

WHOLE_SYSTEM = ("label", "load", "shortage", "discount")
FIELDS = {
    "components": (
        *("production_rate", "mean_production_time", "lead_time", "holding_cost", "unit_cost", "max_stock"),
        *("distribution", "cv"),
    ),
    "classes": ("arrival_rate", "order_size", "shortage_cost", "target_fill_rate", "distribution", "cv"),
}
_MAKING = ("production_rate", "mean_production_time")
WORDS = {"shortage": SHORTAGE_MODELS, "distribution": KINDS}


def input_keys(system: System) -> list[str]:
    """`NAME.field` for one component or class, `components.field` or `classes.field` for all, and `WHOLE_SYSTEM`."""
    owners = {"components": system.component_names, "classes": system.class_names}
    named = (f"{name}.{field}" for kind, names in owners.items() for name in (kind, *names) for field in FIELDS[kind])
    return [*WHOLE_SYSTEM, *named]


def field_of(key: str) -> str:
    return key.rpartition(".")[2]


def checked_value(key: str, value: Any) -> Any:
    """A value of the right type for its input. Whether it makes a valid system shows when the system is built."""
    field = field_of(key)
    if field in WORDS:
        return checks.choice(value, key, WORDS[field])
    if field == "label":
        return str(value)
    if field == "discount":
        return checks.number(value, key, zero=True)
    several = field == "holding_cost" and checks.is_list(value)
    numbers = [_signed(entry, key) for entry in (checks.items(value, key) if several else [value])]
    return numbers if several else numbers[0]


def _signed(value: Any, key: str) -> float:
    negative = isinstance(value, int | float) and value < 0
    size = checks.number(-value if negative else value, key, zero=True)
    return -size if negative else size


def changed(system: System, values: Mapping[str, Any]) -> System:
    """The system with these inputs set. A value for one member overrides one for all, and `load` is set last.

    A rate or a lead time for all components goes to those that have one. For one component, it makes it made or bought.
    """
    given: dict[str, dict[str, Any]] = defaultdict(dict)
    for key, value in values.items():
        owner, _, field = key.rpartition(".")
        given[owner][field] = value
    members: dict[str, Any] = {}
    for kind, fields in FIELDS.items():
        members[kind] = []
        for member in getattr(system, kind):
            for owner in (kind, member.name):
                own = {field: value for field, value in given.get(owner, {}).items() if field in fields}
                if owner == "components":
                    own = _applicable(system, member, own)
                member = _changed_member(member, own) if own else member
            members[kind].append(member)
    components, classes = members["components"], members["classes"]
    if "load" in values:
        if all(component.lead_time for component in components):
            raise InputError("load is demand over capacity, and bought parts have none; vary arrival_rate instead")
        wanted = checks.number(values["load"], "load") * min(component.capacity for component in components)
        total = sum(orders.arrival_rate for orders in classes)
        if not (unscaled := replace(system, shortage="lost_sales", **members)).orders_are_kits:
            wanted = values["load"] * total / unscaled.loads.max()
        classes = [replace(orders, arrival_rate=wanted * (orders.arrival_rate / total)) for orders in classes]
    return replace(system, components=components, classes=classes, shortage=values.get("shortage", system.shortage))


def _applicable(system: System, component: Any, fields: dict[str, Any]) -> dict[str, Any]:
    foreign = _MAKING if component.lead_time else ("lead_time",)
    if system.bought.all() == system.bought.any() and (idle := [field for field in foreign if field in fields]):
        raise InputError(f"no component has a {idle[0]} to vary; to change how one is supplied, name it")
    return {field: value for field, value in fields.items() if field not in foreign}


def _changed_member(member: Any, fields: dict[str, Any]) -> Any:
    if "mean_production_time" in fields:
        if "production_rate" in fields:
            raise InputError("give production_rate or mean_production_time, not both")
        fields["production_rate"] = 1 / checks.number(fields.pop("mean_production_time"), "mean_production_time")
    shape = member.distribution
    if "lead_time" in fields and member.lead_time is None:
        fields, shape = {"production_rate": None} | fields, CONSTANT
    elif "production_rate" in fields and member.lead_time is not None:
        fields, shape = {"lead_time": None} | fields, EXPONENTIAL
    if "unit_cost" in fields and "holding_cost" not in fields and not isinstance(member.holding_cost, DerivedCost):
        raise InputError(f"component {member.name!r} states its holding_cost, so its unit_cost changes no cost")
    if "distribution" in fields or "cv" in fields:
        shape = _changed_shape(shape, fields.get("distribution"), fields.pop("cv", None))
    return replace(member, **fields | {"distribution": shape})


def _changed_shape(old: Distribution, kind: str | None, cv: float | None) -> Distribution:
    """A `cv` alone keeps a kind that has one, and otherwise means a gamma; at 0 either is deterministic."""
    if cv is None:
        return old if kind == old.kind else Distribution(str(kind), old.cv if kind in KINDS_WITH_CV else None)
    kind = kind or (old.kind if old.kind in KINDS_WITH_CV else "gamma")
    return Distribution("deterministic") if cv == 0 and kind != "exponential" else Distribution(kind, cv)
