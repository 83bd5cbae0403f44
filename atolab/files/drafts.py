"""A system as a file states it: keys with their places, where values may still be blank."""

import dataclasses
import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from atolab import checks
from atolab.distributions import CONSTANT, EXPONENTIAL, Distribution
from atolab.errors import InputError
from atolab.field_checks import checked_parts
from atolab.files.bills import (
    Bill,
    assembly_order,
    in_whole_units,
    multiplied_out,
    reached,
    refuse_respellings,
    top_items,
)
from atolab.files.formats import FIRST_FORMAT
from atolab.files.messages import located, note
from atolab.files.units import unit_named
from atolab.holding_rates import DerivedCost
from atolab.model import (
    MAX_PRODUCTS,
    Component,
    CustomerClass,
    Product,
    System,
    check_parts,
    checked_name,
    require_system,
)

_SYSTEM_KEYS = ("name", "time_unit", "shortage", "holding_rate")
SETTINGS = (*_SYSTEM_KEYS, "unused")
SHAPE_KEYS = ("distribution", "cv", "samples")
RATE_KEYS = ("production_rate", "mean_production_time")
SUPPLY_KEYS = (*RATE_KEYS, "lead_time")
"""A component has one of these."""
KEYS = {
    "components": ("name", *SUPPLY_KEYS, "holding_cost", "unit_cost", "max_stock", "subunits", *SHAPE_KEYS),
    "classes": ("name", "product", "arrival_rate", "order_size", "shortage_cost", "target_fill_rate", *SHAPE_KEYS),
}
NEEDED = {
    "components": (SUPPLY_KEYS, ("holding_cost", "unit_cost")),
    "classes": (("arrival_rate",), ("shortage_cost", "target_fill_rate")),
}
"""What an entry needs, each with the keys that may give it, the usual one first."""
PRODUCT_KEYS = ("name", "parts")
TARGET_SPELLINGS = ("fill_rate", "service_level")
SECOND_FORMAT = 2
"""That of a system with more than the paper's model."""
LEAD_TIME = (
    "a lead time is not a capacity: it includes waiting and transport, and many orders can be under way at once, "
    "while a facility here makes one unit at a time. Give production_rate, the units it makes per unit time when "
    "busy, or mean_production_time, the time to make one. Only a bought part has a lead_time"
)
_STAND_INS = {keys[0]: keys[1:] for needs in NEEDED.values() for keys in needs}
"""Keys that make another one optional."""
_PERCENTAGE = re.compile(r"(\d{1,15}(?:[.,]\d{0,20})?)\s*[%％]")


class BlankError(InputError):
    """A value is still to be filled in."""


@dataclass(frozen=True)
class Entry:
    """The keys of one component, product or class, and its place in the file."""

    place: str
    fields: Mapping[str, Any]


class Items(NamedTuple):
    """The names of the components, and of the products that the classes order."""

    stocked: Collection[str]
    sold: Collection[str]


@dataclass(frozen=True)
class Draft:
    """`entries` are under "components" and "classes". A blank value is absent, `None` or `""`.

    `products` may include sub-assemblies, which `build` multiplies out. `has_rate_column` says that the components are
    from a table with a column for rates, whose blanks a production log may fill. With `has_costs_per_order`, shortage
    costs are for whole orders. They are converted last, as an order log may yet change the sizes.
    """

    source: str
    settings: Mapping[str, Any]
    entries: Mapping[str, list[Entry]]
    products: Sequence[Entry] = ()
    has_rate_column: bool = False
    has_costs_per_order: bool = False

    def build(self) -> System:
        """The system. Raises `BlankError` for a value that is needed and blank."""
        settings = filled(self.settings)
        with located(self.source):
            ignores_unused = checks.choice(settings.pop("unused", "error"), "unused", ("error", "ignore")) == "ignore"
        entries = self.entries["components"]
        components = [] if ignores_unused and self.products else list(map(_component, entries))
        classes = [_customer_class(entry) for entry in self._classes()]
        if self.has_costs_per_order and any(orders.mean_order_size > 1 for orders in classes):
            note(f"{self.source}: each shortage cost per order is divided by the mean order size, for that of one unit")
        products = []
        if self.products:
            bills, entries = self._in_use(classes, ignores_unused)
            components = components or list(map(_component, entries))
            products = _products(bills, entries, components)
        elif divided := [entry for entry in entries if _subunits(entry) > 1]:
            raise InputError(f"{divided[0].place}: subunits needs products, which say how much of it they take")
        with located(self.source):
            system = System(components, classes, products=products, **settings)
        _note_holding_rate(system, self.source)
        return system

    def items(self) -> Items:
        """As far as they are filled in."""
        stocked = (_stated(entry, "name") for entry in self.entries["components"])
        sold = (_stated(entry, "product") for entry in self.entries["classes"])
        return Items(dict.fromkeys(filter(None, stocked)), dict.fromkeys(filter(None, sold)))

    def has_unused(self) -> bool:
        """Whether a product is not among those that the classes name, or a component goes into none of those."""
        bills, (stocked, sold) = _bills(self.products), self.items()
        taken = {part for name in reached(bills, sold, stocked) for part in bills[name].parts}
        return not (set(sold).issuperset(top_items(bills)) and taken.issuperset(stocked))

    def _classes(self) -> list[Entry]:
        given = self.entries["classes"]
        return [per_mean_size(entry, "shortage_cost") for entry in given] if self.has_costs_per_order else given

    def _in_use(self, classes: Sequence[CustomerClass], ignores_unused: bool) -> tuple[dict[str, Bill], list[Entry]]:
        """The products that are ordered, multiplied out, and the components that they take."""
        bills, stocked = _bills(self.products), self.items().stocked
        assembly_order(bills, stocked)  # a cycle would hide its products from `top_items`
        tops = top_items(bills)
        with located(self.source):
            sold = {_ordered(orders, bills, tops) for orders in classes}
        unordered = dict.fromkeys(name for name in tops if name not in sold)
        refuse_respellings(bills, unordered)
        products = multiplied_out(bills, sold, stocked)
        used = {part for bill in products.values() for part in bill.parts}
        unused = {
            "no class orders the product": list(unordered),
            "no product takes the component": [name for name in stocked if name not in used],
        }
        for cause, names in unused.items():
            found = f"{self.source}: {cause}{'s' * (len(names) > 1)} {checks.listed(names)}"
            if names and not ignores_unused:
                raise InputError(f'{found}; to leave out what is not used, add the setting unused = "ignore"')
            if names:
                note(f"{found}; left out")
        return products, [entry for entry in self.entries["components"] if _stated(entry, "name") in used]

    def to_dict(self) -> dict[str, Any]:
        """The content of a system file."""
        given = {**self.entries, "classes": self._classes()}
        members = {kind: [dict(entry.fields) for entry in entries] for kind, entries in given.items()}
        return _content(filled(self.settings), members, [dict(entry.fields) for entry in self.products])


def _content(settings: Mapping[str, Any], members: Mapping[str, list[Any]], products: list[Any]) -> dict[str, Any]:
    stated = [filled(fields) for fields in (settings, *members["components"], *members["classes"])]
    wider = (
        bool(products)
        or any(fields.get("order_size", 1) != 1 for fields in stated)
        or any(fields.keys() & {"lead_time", "unit_cost", "target_fill_rate", "holding_rate"} for fields in stated)
        or "unused" in settings
        or (settings.get("shortage") == "backorders" and len(members["classes"]) > 1)
    )
    return {
        "format": SECOND_FORMAT if wider else FIRST_FORMAT,
        **settings,
        "components": members["components"],
        **({"products": products} if products else {}),
        "classes": members["classes"],
    }


def _note_holding_rate(system: System, source: str) -> None:
    if system.holding_rate is None:
        return
    if not any(isinstance(component.holding_cost, DerivedCost) for component in system.components):
        note(f"{source}: holding_rate is not used; it applies to components with a unit_cost and no holding_cost")
    elif not isinstance(system.holding_rate, str) and not unit_named(system.time_unit):
        note(
            f"{source}: holding_rate is taken as {100 * system.holding_rate:g}% of the unit cost per "
            f"{system.time_unit or 'unit of the time that the rates are in'}; if it is per year, write it as in "
            '"25% per year", and name the time_unit'
        )


def percentage(value: object) -> float | None:
    """The share that text such as "98%" stands for, to the digit; `None` for anything else."""
    written = _PERCENTAGE.fullmatch(value.strip()) if isinstance(value, str) else None
    return float(written[1].replace(",", ".") + "e-2") if written else None


def is_lead_time(key: object) -> bool:
    """Whether a key or header speaks of a lead time."""
    return "leadtime" in "".join(filter(str.isalpha, str(key).casefold()))


def filled(fields: Mapping[str, Any]) -> dict[str, Any]:
    """The fields that are not blank."""
    return {
        key: value for key, value in fields.items() if not (value is None or (isinstance(value, str) and not value))
    }


def shape_fields(shape: Distribution, bought: bool = False) -> dict[str, Any]:
    """A distribution as flat keys; none for the default, which is another for the lead time of a `bought` part."""
    if shape == _usual_shape(bought):
        return {}
    return filled({"distribution": shape.kind, "cv": shape.cv, "samples": list(shape.samples) or None})


def system_to_dict(system: System) -> dict[str, Any]:
    """The content of a system file, in plain lists and dictionaries."""
    require_system(system)
    settings = filled({key: getattr(system, key) for key in _SYSTEM_KEYS})
    members = {kind: list(map(_member_keys, getattr(system, kind))) for kind in KEYS}
    return _content(settings, members, [{"name": each.name, "parts": dict(each.parts)} for each in system.products])


def _member_keys(member: Component | CustomerClass) -> dict[str, Any]:
    """Defaults are left out, so that a new field changes neither old systems' files nor their studies' records."""
    keys = {}
    for field in dataclasses.fields(member):
        value = getattr(member, field.name)
        if field.name != "distribution" and value != field.default and not isinstance(value, DerivedCost):
            keys[field.name] = _plain(value)
    if "target_fill_rate" in keys and not keys["shortage_cost"]:
        del keys["shortage_cost"]
    return keys | shape_fields(member.distribution, bought="lead_time" in keys)


def _plain(value: object) -> object:
    if isinstance(value, Mapping):
        return {str(key): entry for key, entry in value.items()}
    return list(value) if isinstance(value, tuple) else value


def _needed(fields: Mapping[str, Any], kind: str, *keys: str) -> list[Any]:
    if "name" not in fields:
        raise InputError(f"a {kind}'s name is missing")
    for key in keys:
        others = _STAND_INS.get(key, ())
        if not fields.keys() & {key, *others}:
            other = f", or give {' or '.join(others)}" if others else ""
            raise BlankError(f"{kind} {checks.shown(fields['name'])}: {key} is missing; fill it in{other}")
    return [fields.get(key) for key in ("name", *keys)]


def _usual_shape(bought: bool) -> Distribution:
    return CONSTANT if bought else EXPONENTIAL


def _shape(fields: Mapping[str, Any]) -> Distribution:
    kind = fields.get("distribution", _usual_shape("lead_time" in fields).kind)
    return Distribution(kind, fields.get("cv"), fields.get("samples", ()))


def in_smaller_units(fields: Mapping[str, Any], count: int) -> dict[str, Any]:
    """A component's keys for a unit of which `count` make the one that they are stated in."""
    result = dict(fields)
    for key in fields.keys() & {*RATE_KEYS, "holding_cost", "unit_cost", "max_stock"} if count > 1 else ():
        if key == "holding_cost" and checks.is_list(fields[key]):
            raise InputError("a list of holding costs cannot be converted to a smaller unit; give one cost")
        value = checks.number(fields[key], key, zero=True)
        result[key] = value * count if key in ("production_rate", "max_stock") else value / count
    return result


def per_mean_size(entry: Entry, key: str) -> Entry:
    """A class with one of its figures divided by the mean size of its orders."""
    fields = filled(entry.fields)
    if not isinstance(fields.get(key), float):  # blank, or for building the class to report
        return entry
    with located(entry.place):
        size = CustomerClass(fields.get("name", key), 1, 1, order_size=fields.get("order_size", 1)).mean_order_size
    return Entry(entry.place, {**entry.fields, key: fields[key] / size})


def _subunits(entry: Entry) -> int:
    with located(entry.place):
        return checks.whole(filled(entry.fields).get("subunits", 1), "subunits", 1)


def _stated(entry: Entry, key: str) -> str:
    """A name as the model will hold it; `""` if it is blank or no text, which building the entry reports."""
    value = entry.fields.get(key)
    return unicodedata.normalize("NFC", value).strip() if isinstance(value, str) else ""


def _component(entry: Entry) -> Component:
    count = _subunits(entry)
    with located(entry.place):
        fields = in_smaller_units(filled(entry.fields), count)
        if count > 1:
            fields["name"] = f"{checked_name(fields.get('name'), 'component')} (1/{count})"
        if "mean_production_time" in fields:
            if "production_rate" in fields:
                raise InputError("give production_rate or mean_production_time, not both")
            fields["production_rate"] = 1 / checks.number(fields["mean_production_time"], "mean_production_time")
        name, rate, cost = _needed(fields, "component", "production_rate", "holding_cost")
        lead_time, unit_cost = fields.get("lead_time"), fields.get("unit_cost")
        return Component(
            name, rate, cost, fields.get("max_stock"), _shape(fields), lead_time=lead_time, unit_cost=unit_cost
        )


def _customer_class(entry: Entry) -> CustomerClass:
    fields = filled(entry.fields)
    with located(entry.place):
        name, rate, cost = _needed(fields, "class", "arrival_rate", "shortage_cost")
        product, size = fields.get("product"), fields.get("order_size", 1)
        target = fields.get("target_fill_rate")
        target = target if (share := percentage(target)) is None else share
        return CustomerClass(
            name, rate, cost, _shape(fields), product=product, order_size=size, target_fill_rate=target
        )


def _bills(entries: Sequence[Entry]) -> dict[str, Bill]:
    bills: dict[str, Bill] = {}
    for entry in entries:
        with located(entry.place):
            given, parts = _needed(filled(entry.fields), "product", "parts")
            name = checked_name(given, "product")
            if name in bills:
                raise InputError(f"duplicate name: two products are called {name!r}")
            bills[name] = Bill(entry.place, checked_parts(parts, f"product {name!r}", checks.number))
    return bills


def _ordered(orders: CustomerClass, bills: Mapping[str, Bill], tops: Sequence[str]) -> str:
    """The product of a class, which need not name the only one at the top."""
    if orders.product is None and len(tops) != 1:
        raise InputError(f"class {orders.name!r}: product is missing; name one of {checks.listed(tops or list(bills))}")
    if orders.product is not None and orders.product not in bills:
        hint = checks.suggestion(orders.product, list(bills)[:MAX_PRODUCTS])
        raise InputError(f"class {orders.name!r}: there is no product {checks.shown(orders.product)}; {hint}")
    return orders.product or tops[0]


def _products(bills: Mapping[str, Bill], entries: Sequence[Entry], components: Sequence[Component]) -> list[Product]:
    """`components` were built from the `entries`, and those with subunits renamed."""
    built = {_stated(entry, "name"): component for entry, component in zip(entries, components, strict=True)}
    by_name = {component.name: component for component in components}
    products = []
    for name, parts in in_whole_units(bills, {_stated(entry, "name"): _subunits(entry) for entry in entries}).items():
        with located(bills[name].place):
            products.append(Product(name, {built[part].name: units for part, units in parts.items()}))
            check_parts(products[-1], by_name)
    return products
