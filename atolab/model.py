"""The system: products that are assembled at once from components, for several customer classes.

By default every order is for one *kit*: one unit of a single product, which takes one unit of each component.

Lost sales: any part of an order may be served, and each unit of product that is not costs its class's `shortage_cost`.
Backorders: each unit that is not served waits, oldest first within its class, and costs `shortage_cost` per unit time.
Only stock on hand costs anything to hold. `atolab.state` says how stock is counted.
"""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from atolab import checks
from atolab.arrays import Bools, Floats, Ints
from atolab.distributions import CONSTANT, EXPONENTIAL, Distribution
from atolab.errors import InputError, UnstableError
from atolab.field_checks import (
    checked_distribution,
    checked_holding_cost,
    checked_label,
    checked_order_size,
    checked_parts,
    checked_target,
    optional_number,
)
from atolab.frozen import FrozenDict, set_fields
from atolab.holding_rates import DerivedCost, checked_holding_rate, share_per_unit_time

# Far beyond any real system, and small enough that a file made by mistake is refused before it fills the memory.
MAX_COMPONENTS = 5_000
MAX_CLASSES = 2_000
MAX_PRODUCTS = MAX_CLASSES  # each is ordered by some class
MAX_QUANTITY = 10_000  # of one component in a unit of product
MAX_ORDER_SIZE = 100_000
MAX_ORDER_SIZES = 1_000  # of one class; so many fit in a workbook's cell
MAX_LOG_ROWS = 10_000_000

UNLIMITED = 2**40
"""A storage limit that no stock reaches, and that can be added to in int64."""

SHORTAGE_MODELS = ("lost_sales", "backorders")

_UNSTATED: Any = None  # the default of a number that another field can stand in for
_USUAL_TIMES = Distribution()  # told by identity from an exponential distribution that was asked for


def checked_name(value: object, kind: str) -> str:
    """The name of a "component", a "product" or a "class", as the model holds it."""
    name = checked_label(value, f"a {kind}'s name")
    if not name:
        raise InputError(f"a {kind}'s name must not be empty")
    return name


@dataclass(frozen=True)
class Component:
    """A part that is made one unit at a time on its own facility, at `production_rate`, or bought, with a `lead_time`.

    Each unit that is bought arrives after its own lead time, however many are under way, and cannot be cancelled.
    Unless a `distribution` is given, production times are exponential and lead times are constant.

    `holding_cost` is per unit and unit time, or a list of the costs of the 1st, 2nd, ... unit held, which never
    fall and whose last repeats. Without it, the system's `holding_rate` is charged on `unit_cost`, the money in a unit.
    `max_stock` limits the units on hand: a facility stands still at that level, and nothing is bought beyond it,
    counting the units on order.
    """

    name: str
    production_rate: float | None = None
    holding_cost: float | Sequence[float] = _UNSTATED
    max_stock: int | None = None
    distribution: Distribution = _USUAL_TIMES
    lead_time: float | None = field(default=None, kw_only=True)
    unit_cost: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        name = checked_name(self.name, "component")
        place = f"component {name!r}"
        if (self.production_rate is None) == (self.lead_time is None):
            raise InputError(
                f"{place}: give {'either ' * (self.lead_time is None)}production_rate, if it is made one unit at a "
                f"time, or lead_time, if it is bought{', not both' * (self.lead_time is not None)}"
            )
        if self.holding_cost is None and self.unit_cost is None:
            raise InputError(f"{place}: give holding_cost, or unit_cost with the system's holding_rate")
        if self.distribution is _USUAL_TIMES:
            set_fields(self, distribution=EXPONENTIAL if self.lead_time is None else CONSTANT)
        set_fields(
            self,
            name=name,
            production_rate=optional_number(self.production_rate, f"{place}: production_rate"),
            holding_cost=checked_holding_cost(self.holding_cost, f"{place}: holding_cost"),
            max_stock=None if self.max_stock is None else checks.whole(self.max_stock, f"{place}: max_stock", 1),
            distribution=checked_distribution(self.distribution, place),
            lead_time=optional_number(self.lead_time, f"{place}: lead_time"),
            unit_cost=optional_number(self.unit_cost, f"{place}: unit_cost", zero=True),
        )

    def __getstate__(self) -> dict[str, Any]:
        return _without_defaults(self, "lead_time", "unit_cost")

    @property
    def capacity(self) -> float:
        """The production rate, or infinity if the part is bought."""
        return self.production_rate or math.inf

    @property
    def unit_costs(self) -> tuple[float, ...]:
        """The cost of *holding* the 1st, 2nd, ... unit; the last entry repeats. It is not the `unit_cost`."""
        if self.holding_cost is None:
            raise InputError(f"component {self.name!r} has a holding cost only in a system with a holding_rate")
        return tuple(self.holding_cost) if isinstance(self.holding_cost, Sequence) else (self.holding_cost,)


@dataclass(frozen=True)
class Product:
    """A unit of it takes `parts`, whole numbers of units by component name, all at once."""

    name: str
    parts: Mapping[str, int]

    def __post_init__(self) -> None:
        name = checked_name(self.name, "product")
        parts = checked_parts(self.parts, f"product {name!r}", partial(checks.whole, low=1, high=MAX_QUANTITY))
        set_fields(self, name=name, parts=FrozenDict(parts))


def check_parts(product: Product, components: Mapping[str, Component]) -> None:
    """Raise `InputError` unless the product can be assembled from these components, which go by name."""
    for part, quantity in product.parts.items():
        if part not in components:
            hint = checks.suggestion(part, list(components))
            raise InputError(f"product {product.name!r}: there is no component {checks.shown(part)}; {hint}")
        if quantity > (components[part].max_stock or UNLIMITED):
            raise InputError(
                f"product {product.name!r} takes {quantity:,} units of {part!r}, whose max_stock is "
                f"{components[part].max_stock:,}, so it could never be assembled"
            )


def _without_defaults(value: Any, *names: str) -> dict[str, Any]:
    """A state to pickle. Stored studies hold checksums of pickles, which fields added since must not change."""
    return {key: entry for key, entry in vars(value).items() if key not in names or entry != getattr(type(value), key)}


@dataclass(frozen=True)
class CustomerClass:
    """A stream of orders for one `product`, which need not be named where the system has only one.

    `order_size` is the units of product in an order: one number, or the share of the orders that has each size.
    `shortage_cost` is per unit of product lost; with backorders, per waiting unit and unit time.
    `target_fill_rate` is the least share of its units that must be served at once. With it, `shortage_cost` may be left
    out, and is then 0.
    """

    name: str
    arrival_rate: float
    shortage_cost: float = _UNSTATED
    distribution: Distribution = EXPONENTIAL
    product: str | None = field(default=None, kw_only=True)
    order_size: int | Mapping[int, float] = field(default=1, kw_only=True)
    target_fill_rate: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        name = checked_name(self.name, "class")
        place = f"class {name!r}"
        if self.shortage_cost is None and self.target_fill_rate is None:
            raise InputError(f"{place}: give shortage_cost or target_fill_rate, or both")
        set_fields(
            self,
            name=name,
            arrival_rate=checks.number(self.arrival_rate, f"{place}: arrival_rate"),
            shortage_cost=optional_number(self.shortage_cost, f"{place}: shortage_cost", zero=True) or 0.0,
            distribution=checked_distribution(self.distribution, place),
            product=None if self.product is None else checked_label(self.product, f"{place}: product"),
            order_size=checked_order_size(self.order_size, f"{place}: order_size", MAX_ORDER_SIZE, MAX_ORDER_SIZES),
            target_fill_rate=checked_target(self.target_fill_rate, f"{place}: target_fill_rate"),
        )

    def __getstate__(self) -> dict[str, Any]:
        return _without_defaults(self, "product", "order_size", "target_fill_rate")

    @property
    def size_shares(self) -> dict[int, float]:
        """The share of the orders that has each size, ascending by size."""
        if isinstance(self.order_size, int):
            return {self.order_size: 1.0}
        total = math.fsum(self.order_size.values())
        return {size: share / total for size, share in self.order_size.items()}

    @property
    def mean_order_size(self) -> float:
        if isinstance(self.order_size, int):
            return float(self.order_size)
        return math.fsum(size * share for size, share in self.size_shares.items())


def _members(value: Any, what: str, kind: type, most: int) -> tuple[Any, ...]:
    """A system's components, classes or products: at `most` so many of this `kind`, with different names."""
    members = checks.items(value, what)
    if len(members) > most:
        raise InputError(f"there are {len(members):,} {what}; the limit is {most:,}")
    for i, member in enumerate(members, 1):
        if not isinstance(member, kind):
            raise InputError(f"{what}, entry {i}, must be a {kind.__name__}, not {checks.shown(member)}")
    name, count = Counter(member.name for member in members).most_common(1)[0]
    if count > 1:
        raise InputError(f"duplicate name: {count} {what} are called {name!r}")
    return members


@dataclass(frozen=True)
class System:
    """An assemble-to-order system. `shortage` is "lost_sales" or "backorders"; `time_unit` names the unit of all rates.

    Without `products` there is one, which takes one unit of each component. `holding_rate` is the share of its
    `unit_cost` that holding a unit costs: text such as "25% per year", or a number per unit time.
    """

    components: Sequence[Component]
    classes: Sequence[CustomerClass]
    shortage: str = "lost_sales"
    name: str = ""
    time_unit: str = ""
    products: Sequence[Product] = field(default=(), kw_only=True)
    holding_rate: float | str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        products = tuple(self.products) if checks.is_list(self.products) else self.products
        set_fields(
            self,
            components=_members(self.components, "components", Component, MAX_COMPONENTS),
            classes=_members(self.classes, "classes", CustomerClass, MAX_CLASSES),
            shortage=checks.choice(self.shortage, "shortage", SHORTAGE_MODELS),
            name=checked_label(self.name, "name"),
            time_unit=checked_label(self.time_unit, "time_unit"),
            products=() if products == () else _members(products, "products", Product, MAX_PRODUCTS),
            holding_rate=checked_holding_rate(self.holding_rate),
        )
        self._derive_holding_costs()
        self._check_products()
        if self.backorders:
            self._check_backorders()

    def __getstate__(self) -> dict[str, Any]:
        return _without_defaults(self, "products", "holding_rate")

    def _derive_holding_costs(self) -> None:
        share = None if self.holding_rate is None else share_per_unit_time(self.holding_rate, self.time_unit)

        def priced(component: Component) -> Component:
            if component.unit_cost is None or not isinstance(component.holding_cost, DerivedCost | None):
                return component
            if share is None:
                raise InputError(
                    f"component {component.name!r} has a unit_cost in place of a holding_cost, so the system needs a "
                    'holding_rate, such as "25% per year"'
                )
            cost = checks.number(share * component.unit_cost, f"component {component.name!r}: holding cost", zero=True)
            return replace(component, holding_cost=DerivedCost(cost))

        set_fields(self, components=tuple(map(priced, self.components)))

    def _check_products(self) -> None:
        names = dict.fromkeys(self.product_names)
        for orders in self.classes:
            if orders.product is None and len(names) > 1:
                raise InputError(f"class {orders.name!r}: product is missing; name one of {checks.listed(list(names))}")
            if orders.product is not None and orders.product not in names:
                hint = checks.suggestion(orders.product, list(names)) if names else "the system lists no products"
                raise InputError(f"class {orders.name!r}: there is no product {checks.shown(orders.product)}; {hint}")
        if not names:
            return
        components = {component.name: component for component in self.components}
        for product in self.products:
            check_parts(product, components)
        ordered = {product.name for product in self.class_products}
        if unordered := [name for name in names if name not in ordered]:
            raise InputError(f"no class orders the product {checks.listed(unordered)}; add a class, or leave it out")
        used = {part for product in self.products for part in product.parts}
        if unused := [name for name in components if name not in used]:
            raise InputError(f"no product takes the component {checks.listed(unused)}; add it to one, or leave it out")

    def _check_backorders(self) -> None:
        for orders in self.classes:
            if orders.shortage_cost == 0 and orders.target_fill_rate is None:
                raise InputError(
                    f"class {orders.name!r}: shortage_cost must be positive with backorders, unless there is a "
                    "target_fill_rate; if waiting is free, nothing is ever worth producing for it"
                )
        demands, slowest = dict(zip(self.component_names, self.demand_rates, strict=True)), self.bottleneck
        if (demand := demands[slowest.name]) >= slowest.capacity:
            cause = f"orders ask for {demand:g} units of {slowest.name!r} per unit time, but it"
            if len(self.classes) == 1 and self.orders_are_kits:
                cause = f"class {self.classes[0].name!r} has arrival_rate {demand:g}, but component {slowest.name!r}"
            raise UnstableError(
                f"the system is unstable: {cause} has production_rate {slowest.capacity:g}, so backorders grow "
                "without bound"
            )
        for part in self.components:
            if part.lead_time and (under_way := demands[part.name] * part.lead_time) >= (part.max_stock or math.inf):
                raise UnstableError(
                    f"the system is unstable: component {part.name!r} needs {under_way:g} units on order on average, "
                    f"but its max_stock of {part.max_stock:,} counts those too, so backorders grow without bound"
                )

    @classmethod
    def from_rates(
        cls,
        production_rates: Sequence[float],
        holding_costs: Sequence[float | Sequence[float]],
        arrival_rates: Sequence[float],
        shortage_costs: Sequence[float],
        shortage: str = "lost_sales",
        name: str = "",
        time_unit: str = "",
    ) -> "System":
        """A system from four lists, with the names "component 1", ... and "class 1", ..."""
        production_rates = checks.items(production_rates, "production_rates")
        holding_costs = checks.items(holding_costs, "holding_costs")
        arrival_rates = checks.items(arrival_rates, "arrival_rates")
        shortage_costs = checks.items(shortage_costs, "shortage_costs")
        if len(production_rates) != len(holding_costs) or len(arrival_rates) != len(shortage_costs):
            raise InputError("give one holding cost per production rate, and one shortage cost per arrival rate")
        components = [
            Component(f"component {k + 1}", rate, holding_costs[k]) for k, rate in enumerate(production_rates)
        ]
        classes = [CustomerClass(f"class {i + 1}", rate, shortage_costs[i]) for i, rate in enumerate(arrival_rates)]
        return cls(components, classes, shortage, name, time_unit)

    @property
    def backorders(self) -> bool:
        """Whether orders wait, rather than being lost."""
        return self.shortage == "backorders"

    @property
    def bottleneck(self) -> Component:
        """The component whose facility has the highest load. Where orders are kits, that is the slowest.

        It is a bought part only if all are.
        """
        if self.orders_are_kits:
            return min(self.components, key=lambda component: component.capacity)
        return self.components[int(self.loads.argmax())]

    @property
    def orders_are_kits(self) -> bool:
        """Whether every order takes exactly one unit of each component, as in the paper's model."""
        return all(orders.order_size == 1 for orders in self.classes) and all(
            len(product.parts) == sum(product.parts.values()) == len(self.components) for product in self.products
        )

    @property
    def component_names(self) -> tuple[str, ...]:
        return tuple(component.name for component in self.components)

    @property
    def class_names(self) -> tuple[str, ...]:
        return tuple(orders.name for orders in self.classes)

    @property
    def product_names(self) -> tuple[str, ...]:
        return tuple(product.name for product in self.products)

    @property
    def class_products(self) -> tuple[Product, ...]:
        """What each class orders. A system that lists no products has one called "product"."""
        products = self.products or [Product("product", dict.fromkeys(self.component_names, 1))]
        by_name = {product.name: product for product in products}
        return tuple(by_name[orders.product or products[0].name] for orders in self.classes)

    @property
    def parts(self) -> Ints:
        """(classes, components): the units of each component in a unit of each class's product."""
        shape = len(self.classes), len(self.components)
        if not self.products:
            return np.ones(shape, np.int64)
        table, position = np.zeros(shape, np.int64), {part.name: k for k, part in enumerate(self.components)}
        for i, product in enumerate(self.class_products):
            for part, quantity in product.parts.items():
                table[i, position[part]] = quantity
        return table

    @property
    def unit_rates(self) -> Floats:
        """The units of product that each class orders per unit time."""
        return np.array([orders.arrival_rate * orders.mean_order_size for orders in self.classes])

    @property
    def demand_rates(self) -> Floats:
        """The units of each component that all orders together ask for per unit time."""
        if self.orders_are_kits:
            return np.full(len(self.components), self.arrival_rates.sum())
        return (self.unit_rates[:, None] * self.parts).sum(axis=0)

    @property
    def loads(self) -> Floats:
        """Each component's demand as a share of what its facility can make; 0 if it is bought."""
        return self.demand_rates / self.production_rates

    @property
    def production_rates(self) -> Floats:
        """Infinite for a bought part."""
        return np.array([component.capacity for component in self.components])

    @property
    def lead_times(self) -> Floats:
        """The means; 0 for a made part."""
        return np.array([component.lead_time or 0.0 for component in self.components])

    @property
    def bought(self) -> Bools:
        """For each component, whether it is bought."""
        return self.lead_times > 0

    @property
    def arrival_rates(self) -> Floats:
        return np.array([orders.arrival_rate for orders in self.classes])

    @property
    def shortage_costs(self) -> Floats:
        return np.array([orders.shortage_cost for orders in self.classes])

    @property
    def target_fill_rates(self) -> Floats:
        """0 for a class that has none."""
        return np.array([orders.target_fill_rate or 0.0 for orders in self.classes])

    @property
    def is_exponential(self) -> bool:
        """Whether all times are exponential, as exact methods need."""
        return all(c.distribution.is_exponential for c in self.components) and all(
            c.distribution.is_exponential for c in self.classes
        )

    def as_exponential(self) -> "System":
        """The counterpart with the same rates and exponential times. Its results do not hold for this system."""
        return replace(
            self,
            components=[replace(component, distribution=EXPONENTIAL) for component in self.components],
            classes=[replace(orders, distribution=EXPONENTIAL) for orders in self.classes],
        )


def require_system(system: object) -> None:
    if not isinstance(system, System):
        raise InputError(f"system must be a System, not {checks.shown(system)}; load_system reads one from a file")


def storage_limits(system: System) -> Ints:
    """`max_stock` by component, `UNLIMITED` where there is none."""
    return np.array([component.max_stock or UNLIMITED for component in system.components], dtype=np.int64)


def surplus_holding(system: System) -> Floats:
    """By component, the cost of holding one more unit on top of a high stock."""
    return np.array([component.unit_costs[-1] for component in system.components])


def holding_table(system: System) -> Floats:
    """The cost rate of holding 0, 1, 2, ... units, a row per component; see `rules.holding_rate`."""
    steps = [component.unit_costs for component in system.components]
    width = max(map(len, steps))
    return np.cumsum([(0.0, *row, *row[-1:] * (width - len(row))) for row in steps], axis=1)
