"""What orders take: the bills of materials and the order sizes as arrays, and the components that go together."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.errors import InputError
from atolab.model import Component, CustomerClass, Product, System

Bill = Sequence[tuple[int, int]]
"""What a unit of product takes: the position of each of its components, with the quantity."""


class Demand(NamedTuple):
    """For kernels. A *type* of order is a class with one of its sizes; types go by class, and then by size."""

    starts: Ints  # (classes + 1,): class `i` has the lines from `starts[i]` up to `starts[i + 1]`
    parts: Ints  # (lines,): positions of components, ascending within a class
    quantities: Ints  # (lines,)
    first_types: Ints  # (classes + 1,): the same for its types
    classes: Ints  # (types,)
    sizes: Ints  # (types,)
    rates: Floats  # (types,): orders per unit time

    @classmethod
    def of(cls, system: System) -> "Demand":
        shares = [orders.size_shares for orders in system.classes]
        classes = [i for i, each in enumerate(shares) for _ in each]
        sizes = [size for each in shares for size in each]
        rates = [
            c.arrival_rate * share for c, each in zip(system.classes, shares, strict=True) for share in each.values()
        ]
        first_types = [0, *itertools.accumulate(map(len, shares))]
        types = np.array(first_types, np.int64), np.array(classes, np.int64), np.array(sizes, np.int64)
        return cls(*by_rows(system.parts), *types, np.array(rates))

    @property
    def largest_sizes(self) -> Ints:
        """By class."""
        return self.sizes[self.first_types[1:] - 1]


def by_rows(table: Ints) -> tuple[Ints, Ints, Ints]:
    """The entries of a table that are not 0: where each row's begin (and the last ends), their columns, and values."""
    rows, columns = table.nonzero()
    starts = rows.searchsorted(np.arange(len(table) + 1))
    return starts.astype(np.int64), columns.astype(np.int64), table[rows, columns].astype(np.int64)


def bills_of(parts: Ints) -> list[Bill]:
    """Each row of `System.parts` in plain numbers, for code that looks at one state at a time."""
    return [list(zip(np.flatnonzero(row).tolist(), row[row > 0].tolist(), strict=True)) for row in parts]


def can_make(bill: Bill, stock: Sequence[int]) -> int:
    """The units of product that the stock is enough for."""
    return max(0, min(stock[k] // quantity for k, quantity in bill))


def after_taking(bill: Bill, stock: Sequence[int], units: int) -> tuple[int, ...]:
    """The stock that is left after so many units of product."""
    left = list(stock)
    for k, quantity in bill:
        left[k] -= units * quantity
    return tuple(left)


def mean_square_size(orders: CustomerClass) -> float:
    """The second moment of a class's order size."""
    return sum(size**2 * share for size, share in orders.size_shares.items())


def cumulative_size_shares(system: System) -> Floats:
    """For each type of order in a `Demand`, the share of its class's orders up to its size."""
    return np.concatenate([np.cumsum(list(orders.size_shares.values())) for orders in system.classes])


def slowest_of_others(production_rates: Floats) -> Floats:
    """For each facility the least rate among the others, which under lost sales caps the kits that orders take."""
    least, second = np.sort(np.append(production_rates, np.inf))[:2]
    return np.where(production_rates == least, float(second), float(least))


def dispersions(system: System) -> Floats:
    """For each component, the variance of the units that are asked for in a long time, over their mean.

    It is 1 for Poisson orders of single units, and grows with quantities, order sizes and irregular arrivals.
    """
    variances, parts = [], system.parts
    for orders in system.classes:
        mean, square = orders.mean_order_size, mean_square_size(orders)
        variances.append(orders.arrival_rate * (max(0, square - mean**2) + (orders.distribution.variation * mean) ** 2))
    return (np.array(variances)[:, None] * parts**2).sum(axis=0) / system.demand_rates


def groups_of(parts: Ints) -> Ints:
    """For each component the number of its *group*, from 0 in the order in which groups first appear.

    A group is the components that products join, directly or through others. Groups do not affect each other.
    """
    own = np.arange(parts.shape[1])
    leaders = own.copy()
    for takes in parts > 0:
        joined = np.zeros(len(own), bool)
        joined[leaders[takes]] = True
        leaders[joined[leaders]] = joined.argmax()
        if not np.count_nonzero(leaders):
            return leaders.astype(np.int64, copy=False)
    return (leaders == own).cumsum(dtype=np.int64)[leaders] - 1


def restricted(system: System, components: Sequence[int] | Ints) -> tuple[System, Ints]:
    """The system of these components alone, and the positions of the classes in it: those that take any of them."""
    members = [system.components[k] for k in components]
    if not system.products:
        return replace(system, components=members), np.arange(len(system.classes))
    names = {component.name for component in members}
    products = {
        product.name: Product(product.name, parts)
        for product in system.products
        if (parts := {part: quantity for part, quantity in product.parts.items() if part in names})
    }
    kept = [i for i, product in enumerate(system.class_products) if product.name in products]
    classes = [system.classes[i] for i in kept]
    return replace(system, components=members, classes=classes, products=list(products.values())), np.array(kept)


def with_components(system: System, components: Sequence[Component], cost_shares: Floats | float) -> System:
    """For a system whose orders are kits: other components in its kit, and a share of each class's shortage cost."""
    costs = system.shortage_costs * cost_shares
    classes = [replace(c, shortage_cost=cost, product=None) for c, cost in zip(system.classes, costs, strict=True)]
    return replace(system, components=components, classes=classes, products=())


class Subsystem(NamedTuple):
    """A group as a system of its own, with the positions that its components and classes have in the whole."""

    members: Ints
    system: System
    classes: Ints


def independent_subsystems(system: System) -> list[Subsystem]:
    """One for each group; none if all components are one group."""
    groups = groups_of(system.parts) if system.products else np.zeros(1, np.int64)
    if not np.count_nonzero(groups):
        return []
    members = [np.flatnonzero(groups == group) for group in range(groups.max() + 1)]
    return [Subsystem(each, *restricted(system, each)) for each in members]


def require_kits(system: System, what: str) -> None:
    """Refuse several products, quantities and order sizes, where `what` does not cover them."""
    if not system.orders_are_kits:
        raise InputError(f"{what} is only for orders of one unit, of a product that takes one unit of each component")
