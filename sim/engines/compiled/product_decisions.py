"""What IBR, CBR and KBR decide where orders are not kits, for the kernels in `product_kernels`.

A kind of rule answers three questions: whether a facility runs, how many units of an order are served, and which other
facilities must be asked again after one component's stock has changed.
"""

from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools, Ints
from atolab.compiled import base_stock_level, inline, mean_kits
from atolab.demand import Demand
from atolab.rules import NO_OTHERS, ProductRule


class Pending(NamedTuple):
    """The facilities that are to be asked again, each listed once."""

    facilities: Ints  # (components,): the list, as far as its count goes
    listed: Bools  # (components,)

    @classmethod
    def of(cls, components: int) -> "Pending":
        return cls(np.zeros(components, np.int64), np.zeros(components, bool))


@inline
def enlist(pending: Pending, count: int, k: int) -> int:
    """Add a facility to a list of `count`, and return the new count."""
    if not pending.listed[k]:
        pending.facilities[count], pending.listed[k] = k, True
        count += 1
    return count


@inline
def _in_products(units: int, quantity: int) -> int:
    return units // quantity if quantity > 1 else units  # division is slow


@inline
def curves_run(rule: ProductRule, stock: Ints, k: int) -> bool:
    """Levels never fall as the kits rise, so the kits are counted only where they can matter."""
    runs = stock[k] < rule.levels[k, -1]
    if not rule.independent:
        if runs and stock[k] >= base_stock_level(rule.levels, rule.first, rule.slope, k, 0):
            kits = mean_kits(rule.usage, stock, k, True)
            runs = stock[k] < base_stock_level(rule.levels, rule.first, rule.slope, k, kits)
        if runs and rule.coordination[k] < NO_OTHERS:
            runs = stock[k] < mean_kits(rule.usage, stock, k, False) + rule.coordination[k]
    return runs


@inline
def curves_serve(rule: ProductRule, demand: Demand, stock: Ints, customer_class: int, size: int) -> int:
    """Each part must keep back what its rationing level is above its quantity."""
    units = size
    for line in range(demand.starts[customer_class], demand.starts[customer_class + 1]):
        k, quantity = demand.parts[line], demand.quantities[line]
        units = min(units, _in_products(stock[k] - max(0, rule.rationing[customer_class, k] - quantity), quantity))
    return max(units, 0)


@inline
def curves_affected(rule: ProductRule, stock: Ints, k: int, before: int, pending: Pending, count: int) -> int:
    """Component `k` changes the kits of a product's other parts only if it is among the two scarcest of them."""
    usage = rule.usage
    for use in range(usage.first_uses[k], usage.first_uses[k] if rule.independent else usage.first_uses[k + 1]):
        fewer = _in_products(min(before, stock[k]), usage.taken[use])
        if max(before, stock[k]) >= (fewer + 1) * usage.taken[use]:
            begin, end, as_scarce = usage.starts[usage.users[use]], usage.starts[usage.users[use] + 1], 0
            for line in range(begin, end):
                as_scarce += (usage.parts[line] != k) & (
                    stock[usage.parts[line]] < (fewer + 1) * usage.quantities[line]
                )
            if as_scarce < 2 or len(usage.follows) > 0:  # those two may not be followed
                for line in range(begin, end):
                    count = enlist(pending, count, usage.parts[line])
    return count
