"""What a lookup table for waiting classes decides; see `product_decisions` for the questions.

Its list of classes to fill holds whole groups instead, of which there are never more.
"""

from typing import NamedTuple

from atolab.arrays import Ints
from atolab.compiled import next_filled, subroutine
from atolab.demand import Demand
from atolab.pending import Pending, enlist
from atolab.rules import NOBODY, OUTSIDE_BASE_STOCK, WaitingTableRule
from sim.engines.compiled.hashed_table import EMPTY
from sim.engines.compiled.inventory import Inventory
from sim.engines.compiled.product_table import ProductTable, row_of


class WaitingTable(NamedTuple):
    """A `WaitingTableRule`, with its rows under open addressing."""

    rule: WaitingTableRule
    rows: ProductTable

    @classmethod
    def of(cls, rule: WaitingTableRule) -> "WaitingTable":
        return cls(rule, ProductTable.of(rule.table))


@subroutine
def waiting_wants(table: WaitingTable, stock: Ints, inventory: Inventory, k: int) -> int:
    row = row_of(table.rows, inventory.columns, k)
    return int(stock[k] < OUTSIDE_BASE_STOCK if row == EMPTY else table.rule.table.production[row, k])


@subroutine
def waiting_serves(table: WaitingTable, demand: Demand, on_hand: Ints, customer_class: int, size: int) -> int:
    """The table is asked once the order has joined its queue."""
    return 0


@subroutine
def waiting_affected(table: WaitingTable, stock: Ints, k: int, before: int, pending: Pending, count: int) -> int:
    """Any facility of its group."""
    rule = table.rule.table
    for place in range(rule.starts[rule.groups[k]], rule.starts[rule.groups[k] + 1]):
        if rule.members[place] < len(stock):
            count = enlist(pending, count, rule.members[place])
    return count


@subroutine
def waiting_unblocks(table: WaitingTable, inventory: Inventory, k: int, units: int, groups: Pending, count: int) -> int:
    return enlist(groups, count, table.rule.table.groups[k])


@subroutine
def waiting_fills(
    table: WaitingTable, demand: Demand, inventory: Inventory, new_order: tuple[int, int], groups: Pending, count: int
) -> tuple[int, int, int]:
    rule, group = table.rule, groups.members[count - 1]
    row = row_of(table.rows, inventory.columns, rule.table.members[rule.table.starts[group]])
    filled = next_filled(rule, row, group, inventory.columns, new_order[0], new_order[1])
    groups.listed[group] = filled != NOBODY
    return (0, 0, count - 1) if filled == NOBODY else (filled, 1, count)
