"""What a lookup table decides where orders are not kits; see `product_decisions` for the questions."""

from typing import NamedTuple

from atolab.arrays import Ints
from atolab.compiled import inline, subroutine
from atolab.demand import Demand
from atolab.pending import Pending, enlist
from atolab.rules import ProductTableRule
from sim.engines.compiled.hashed_table import EMPTY, ROW, find_slot, slots_of_rows
from sim.engines.compiled.inventory import Inventory


class ProductTable(NamedTuple):
    """A `ProductTableRule` under open addressing."""

    rule: ProductTableRule
    slots: Ints

    @classmethod
    def of(cls, rule: ProductTableRule) -> "ProductTable":
        return cls(rule, slots_of_rows(rule.codes))


@inline
def row_of(table: ProductTable, stock: Ints, k: int) -> int:
    """The row for the stock of component `k`'s group, or EMPTY."""
    rule, group = table.rule, table.rule.groups[k]
    code, outside = group << rule.group_shift, 0
    for place in range(rule.starts[group], rule.starts[group + 1]):
        member = rule.members[place]
        outside |= stock[member] & ~rule.mask[member]
        code += stock[member] << rule.shift[member]
    return table.slots[find_slot(table.slots, EMPTY if outside else code), ROW]


@inline
def table_runs(table: ProductTable, stock: Ints, k: int) -> bool:
    row = row_of(table, stock, k)
    return stock[k] < table.rule.outside[k] if row == EMPTY else table.rule.production[row, k]


@subroutine
def table_wants(table: ProductTable, stock: Ints, inventory: Inventory, k: int) -> int:
    return int(table_runs(table, stock, k))


@inline
def table_serves(table: ProductTable, demand: Demand, stock: Ints, customer_class: int, size: int) -> int:
    """Each lot is taken from the stock to look up the next, and all are put back at the end."""
    begin, end, most, units = demand.starts[customer_class], demand.starts[customer_class + 1], size, 0
    for line in range(begin, end):
        if stock[demand.parts[line]] < most * demand.quantities[line]:
            most = stock[demand.parts[line]] // demand.quantities[line]
    while units < most:
        row = row_of(table, stock, demand.parts[begin])
        lot = 1 if row == EMPTY else table.rule.lots[row, customer_class]
        if lot == 0 or units + lot > most:
            break
        units += lot
        for line in range(begin, end):
            stock[demand.parts[line]] -= lot * demand.quantities[line]
    for line in range(begin, end):
        stock[demand.parts[line]] += units * demand.quantities[line]
    return units


@inline
def table_affected(table: ProductTable, stock: Ints, k: int, before: int, pending: Pending, count: int) -> int:
    """Any facility of its group."""
    rule = table.rule
    for place in range(rule.starts[rule.groups[k]], rule.starts[rule.groups[k] + 1]):
        count = enlist(pending, count, rule.members[place])
    return count


@subroutine
def table_unblocks(table: ProductTable, inventory: Inventory, k: int, units: int, classes: Pending, count: int) -> int:
    """Under lost sales nobody waits."""
    return count


@subroutine
def table_fills(
    table: ProductTable, demand: Demand, inventory: Inventory, new_order: tuple[int, int], classes: Pending, count: int
) -> tuple[int, int, int]:
    return 0, 0, 0
