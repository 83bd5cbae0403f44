"""What IBR, CBR and KBR decide beyond the paper's model, for the kernels in `product_kernels`.

On clocks, a kind of rule answers five questions:

- `want`: how many more units of a part are wanted? A facility runs if that is any.
- `serve`: how many units of a new order are served, if none of its class waits?
- `affected`: which other parts must be asked about again, after one's net stock has changed?
- `unblock`: which waiting classes might be filled, after a part has come or been `ordered` by a customer?
- `fill`: which of those is filled next, by how many units (0 if none is), and how many are still listed?

In steps, it says only whether a facility runs, and how many units are served.
"""

import math
from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import base_stock_level, inline, mean_kits, subroutine
from atolab.demand import Demand
from atolab.rules import NO_OTHERS, ProductRule
from sim.engines.compiled.inventory import Inventory
from sim.engines.compiled.queues import first_stamp


class Pending(NamedTuple):
    """Components or classes that are to be asked about again, each listed once."""

    members: Ints  # the list, as far as its count goes
    listed: Bools

    @classmethod
    def of(cls, size: int) -> "Pending":
        return cls(np.zeros(size, np.int64), np.zeros(size, bool))


@inline
def enlist(pending: Pending, count: int, k: int) -> int:
    """Add a member to a list of `count`, and return the new count."""
    if not pending.listed[k]:
        pending.members[count], pending.listed[k] = k, True
        count += 1
    return count


@inline
def _in_products(units: int, quantity: int) -> int:
    return units // quantity if quantity > 1 else units  # division is slow


@inline
def _level(rule: ProductRule, stock: Ints, k: int, own: int, fewest_kits: int, bought: bool) -> int:
    """The level for a part that stands at `own`; if it is made, any level on the same side of that.

    Levels never fall as the kits rise, so the kits are counted only where they can matter.
    """
    level = rule.levels[k, -1]
    if not rule.independent:
        lowest = base_stock_level(rule.levels, rule.first, rule.slope, k, fewest_kits)
        if own < level and lowest < (level if bought else own + 1):
            level = base_stock_level(rule.levels, rule.first, rule.slope, k, mean_kits(rule.usage, stock, k, True))
        if own < level and rule.coordination[k] < NO_OTHERS:
            level = min(level, mean_kits(rule.usage, stock, k, False) + rule.coordination[k])
    return level


@inline
def curves_run(rule: ProductRule, stock: Ints, k: int) -> bool:
    """For a made part under lost sales."""
    return stock[k] < _level(rule, stock, k, stock[k], 0, False)


@inline
def curves_serve(rule: ProductRule, demand: Demand, stock: Ints, customer_class: int, size: int) -> int:
    """Each part must keep back what its rationing level is above its quantity."""
    units = size
    for line in range(demand.starts[customer_class], demand.starts[customer_class + 1]):
        k, quantity = demand.parts[line], demand.quantities[line]
        units = min(units, _in_products(stock[k] - max(0, rule.rationing[customer_class, k] - quantity), quantity))
    return max(units, 0)


class Curves(NamedTuple):
    """A `ProductRule` for the kernel on clocks."""

    rule: ProductRule
    ranks: Floats  # (classes,): each one's place in the rule's priority, if it has one
    fewest_kits: int  # that a component can have

    @classmethod
    def of(cls, rule: ProductRule, backorders: bool) -> "Curves":
        return cls(rule, rule.priority.argsort().astype(float), -NO_OTHERS * backorders)


@subroutine
def curves_want(curves: Curves, stock: Ints, inventory: Inventory, k: int, bought: bool) -> int:
    own = stock[k] + inventory.on_order[k]
    return _level(curves.rule, stock, k, own, curves.fewest_kits, bought) - own


@subroutine
def curves_serve_at_once(curves: Curves, demand: Demand, on_hand: Ints, customer_class: int, size: int) -> int:
    return curves_serve(curves.rule, demand, on_hand, customer_class, size)


@subroutine
def curves_unblock(curves: Curves, inventory: Inventory, k: int, ordered: bool, classes: Pending, count: int) -> int:
    """Only more of one of its own parts can let a waiting class be filled."""
    usage = curves.rule.usage
    for use in range(usage.first_uses[k], usage.first_uses[k if ordered else k + 1]):
        if inventory.waiting[usage.users[use]]:
            count = enlist(classes, count, usage.users[use])
    return count


@subroutine
def curves_fill(
    curves: Curves, demand: Demand, inventory: Inventory, new_order: tuple[int, int], classes: Pending, count: int
) -> tuple[int, int, int]:
    """Filling only lowers the stock on hand, so a class that cannot be filled is struck off the list."""
    chosen, chosen_units, least, kept = 0, 0, math.inf, 0
    for place in range(count):
        i, orders = classes.members[place], inventory.orders
        rank, keep = first_stamp(orders, i) if inventory.by_age else curves.ranks[i], inventory.waiting[i] > 0
        if keep and rank < least:
            wanted = orders.units[orders.first[i]] if inventory.by_age else inventory.waiting[i]
            units = curves_serve_at_once(curves, demand, inventory.on_hand, i, wanted)
            keep = units > 0
            if keep:
                chosen, chosen_units, least = i, units, rank
        classes.members[kept], classes.listed[i] = i, keep
        kept += keep
    return chosen, chosen_units, kept


@subroutine
def curves_affected(curves: Curves, stock: Ints, k: int, before: int, pending: Pending, count: int) -> int:
    """Component `k` changes the kits of a product's other parts only if it is among the two scarcest of them."""
    rule, usage = curves.rule, curves.rule.usage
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
