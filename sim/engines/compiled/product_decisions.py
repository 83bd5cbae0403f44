"""What IBR, CBR and KBR decide beyond the paper's model, for the kernels in `product_kernels`.

On clocks, a kind of rule answers five questions:

- `want`: how many more units of a part are wanted? A facility runs if that is any.
- `serve`: how many units of a new order are served, if none of its class waits?
- `affected`: which other parts must be asked about again, after one's net stock has changed?
- `unblock`: which waiting classes might be filled, after so many units of a part have come (0 for a new order)?
- `fill`: which of those is filled next, by how many units (0 if none is), and how many are still listed?

In steps, it says only whether a facility runs, and how many units are served.
"""

import math
from typing import NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import base_stock_level, inline, mean_kits, subroutine
from atolab.demand import Demand
from atolab.kit_counts import KitCounts, in_products, recount
from atolab.pending import Pending, enlist
from atolab.rules import NO_OTHERS, ProductRule
from sim.engines.compiled.inventory import Inventory
from sim.engines.compiled.queues import first_stamp


@inline
def curves_run(rule: ProductRule, stock: Ints, k: int) -> bool:
    """In steps, where no kits are below 0. Levels never fall as they rise, so they are counted only if they matter."""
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
        units = min(units, in_products(stock[k] - max(0, rule.rationing[customer_class, k] - quantity), quantity))
    return max(units, 0)


class Curves(NamedTuple):
    """A `ProductRule` for the kernel on clocks. Its counts change, so each run needs one `of_its_own`."""

    rule: ProductRule
    ranks: Floats  # (classes,): each one's place in the rule's priority, if it has one
    needs: Ints  # (uses,): the part's stock from which the class is served
    largest_needs: Ints  # (components,)
    followed: KitCounts  # unused if the rule is independent
    all_others: KitCounts  # unused without a coordination

    @classmethod
    def of(cls, rule: ProductRule, start: tuple[int, ...]) -> "Curves":
        usage, stock = rule.usage, np.array(start, np.int64)
        parts = np.arange(len(start)).repeat(np.diff(usage.first_uses))
        needs = np.maximum(usage.taken, rule.rationing[usage.users, parts])
        return cls(
            rule,
            rule.priority.argsort().astype(float),
            needs,
            np.maximum.reduceat(needs, usage.first_uses[:-1]),
            KitCounts.unused() if rule.independent else KitCounts.of(usage, stock, True),
            KitCounts.of(usage, stock, False) if rule.coordination.min() < NO_OTHERS else KitCounts.unused(),
        )

    def of_its_own(self) -> "Curves":
        return self._replace(followed=self.followed.of_its_own(), all_others=self.all_others.of_its_own())


@subroutine
def curves_want(curves: Curves, stock: Ints, inventory: Inventory, k: int) -> int:
    rule = curves.rule
    level = rule.levels[k, -1]
    if len(curves.followed.kits):
        level = base_stock_level(rule.levels, rule.first, rule.slope, k, curves.followed.kits[k])
    if len(curves.all_others.kits):
        level = min(level, curves.all_others.kits[k] + rule.coordination[k])
    return level - stock[k] - inventory.on_order[k]


@subroutine
def curves_serve_at_once(curves: Curves, demand: Demand, on_hand: Ints, customer_class: int, size: int) -> int:
    return curves_serve(curves.rule, demand, on_hand, customer_class, size)


@subroutine
def curves_affected(curves: Curves, stock: Ints, k: int, before: int, pending: Pending, count: int) -> int:
    if len(curves.followed.kits):
        count = recount(curves.followed, curves.rule.usage, stock, k, before, pending, count)
    if len(curves.all_others.kits):
        count = recount(curves.all_others, curves.rule.usage, stock, k, before, pending, count)
    return count


@subroutine
def curves_unblock(curves: Curves, inventory: Inventory, k: int, units: int, classes: Pending, count: int) -> int:
    """Only a part that has just reached a class's need can let it be filled."""
    usage, on_hand = curves.rule.usage, inventory.on_hand[k]
    if units and on_hand - units < curves.largest_needs[k]:
        for use in range(usage.first_uses[k], usage.first_uses[k + 1]):
            if (
                (inventory.waiting[usage.users[use]] > 0)
                & (on_hand - units < curves.needs[use])
                & (curves.needs[use] <= on_hand)
            ):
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
