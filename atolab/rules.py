"""Built-in policies as plain arrays, and the few scalar rules that Python code and compiled kernels share.

`optimal` and `sim` run built-in policies from these forms alone. The functions here must stay within what numba
compiles: `atolab.compiled` wraps them for kernels.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from atolab.arrays import Bools, Ints
from atolab.codes import BLOCK_ROWS, CODE_BITS, too_many_codes
from atolab.counts import CountPacking

NO_OTHERS = 2**40
"""The kits of a component that has no other to follow."""

OUTSIDE_BASE_STOCK = 1
"""Outside its table a lookup policy runs each facility whose net stock is below this, and rations nobody."""

NOBODY = -1
"""In place of a class."""


class KitRule(NamedTuple):
    """IBR, CBR or KBR: facility `k` runs while its stock is below `base_stock_level` at the others' least stock.

    Class `i` is served when `stock[k] >= rationing[i, k]` for every `k`. All arrays are contiguous int64.
    """

    levels: Ints  # (components, width): the curve, from `first` kits on; its last entry holds beyond
    first: Ints  # (components,)
    slope: Ints  # (components,): 0 or 1, how the curve falls below `first` kits
    rationing: Ints  # (classes, components), at least 1


class FollowRule(NamedTuple):
    """A KBR in which some component follows fewer than all the others; see `followed_kits`.

    A facility also rests while it is `coordination` units above the least stock of all. The first four fields are
    those of a `KitRule`. All arrays are contiguous int64.
    """

    levels: Ints
    first: Ints
    slope: Ints
    rationing: Ints
    offsets: Ints  # (components + 1,): component `k` follows `followed[offsets[k] : offsets[k + 1]]`
    followed: Ints  # positions of components; no list holds its own
    coordination: Ints  # (components,): at least 1; `NO_OTHERS` where there is none

    @classmethod
    def of(
        cls, curves: KitRule, lists: Sequence[Sequence[int] | Ints], coordination: Ints | None = None
    ) -> "FollowRule":
        """The curves, with a list for each component of those that it follows."""
        offsets = np.cumsum([0, *map(len, lists)], dtype=np.int64)
        followed = np.concatenate([np.asarray(row, np.int64) for row in lists])
        return cls(*curves, offsets, followed, np.full(len(lists), NO_OTHERS) if coordination is None else coordination)

    @property
    def curves(self) -> KitRule:
        """The same curves and rationing levels, with every component following all the others."""
        return KitRule(self.levels, self.first, self.slope, self.rationing)


class Packing(NamedTuple):
    """A state as one int64: `(stock[k] - origin[k]) << shift[k]`, summed, each field at most `mask[k]`."""

    origin: Ints
    shift: Ints
    mask: Ints

    @classmethod
    def spanning(cls, low: Ints, high: Ints) -> "Packing":
        """A packing for `low <= stock <= high`. The widest range leads, which keeps neighbours close in order."""
        spans = (np.asarray(high, np.int64) - low).tolist()
        shift, mask, used = [0] * len(spans), [0] * len(spans), 0
        for k in sorted(range(len(spans)), key=spans.__getitem__):
            bits = max(1, spans[k].bit_length())
            shift[k], mask[k], used = used, (1 << bits) - 1, used + bits
        if used > CODE_BITS:
            raise too_many_codes()
        return cls(np.array(low, np.int64), np.array(shift, np.int64), np.array(mask, np.int64))

    def pack(self, states: Ints) -> Ints:
        """Codes for an array of states (count, components); -1 for a state out of range."""
        codes = np.empty(len(states), np.int64)
        for begin in range(0, len(states), BLOCK_ROWS):
            fields = states[begin : begin + BLOCK_ROWS].T.astype(np.int64, order="C") - self.origin[:, None]
            outside = (fields & ~self.mask[:, None]).any(axis=0)
            codes[begin : begin + BLOCK_ROWS] = np.where(outside, -1, (fields << self.shift[:, None]).sum(axis=0))
        return codes

    def unpack(self, codes: Ints) -> Ints:
        """The states (count, components) that the codes stand for."""
        states = np.empty((len(codes), len(self.origin)), np.int32)
        for k in range(len(self.origin)):
            states[:, k] = (codes >> self.shift[k] & self.mask[k]) + self.origin[k]
        return states


class TableRule(NamedTuple):
    """A lookup table; see `OUTSIDE_BASE_STOCK` for the states that it does not list."""

    packing: Packing
    codes: Ints  # (states,), int64, ascending
    production: Bools  # (states, components)
    service: Bools  # (states, classes)


class CountRule(NamedTuple):
    """A lookup table by counts. The facilities of a kind that stand at the same level run or rest together."""

    packing: CountPacking
    codes: Ints  # (states,), int64, ascending
    production: Bools  # (states, kinds, levels)
    service: Bools  # (states, classes)


class Usage(NamedTuple):
    """Which components go together, for `mean_kits`. The first three fields are those of a `Demand`."""

    starts: Ints
    parts: Ints
    quantities: Ints
    first_uses: Ints  # (components + 1,): component `k` has the uses from `first_uses[k]` up to `first_uses[k + 1]`
    users: Ints  # (uses,): the class
    taken: Ints  # (uses,): the component's quantity in its product
    weights: Ints  # (uses,): its share of the component's demand, in whole numbers so that all engines round alike
    follows: Bools  # (components, components), as `following` gives it; with no rows if each follows all the others


class ProductRule(NamedTuple):
    """IBR, CBR or KBR for any general system, with products or not. The first four fields are a `KitRule`'s.

    Facility `k` runs while its stock is below `base_stock_level` at the `mean_kits` of those that it follows, and less
    than `coordination[k]` above the `mean_kits` of all. Class `i` is served unit by unit, while each of its own parts
    has both its quantity and `rationing[i, k]` on hand. Production goes by net stock. A bought part is ordered up to
    the same level, with its position for its own stock. All arrays of numbers are contiguous int64.
    """

    levels: Ints
    first: Ints
    slope: Ints
    rationing: Ints
    coordination: Ints  # (components,): at least 1; `NO_OTHERS` where there is none
    usage: Usage
    independent: bool  # whether no facility depends on the stock of another, as under IBR
    priority: Ints  # (classes,): the order in which waiting classes are tried; empty if the oldest order goes first


class ProductTableRule(NamedTuple):
    """A lookup table where orders are not kits, with rows for each group of components on its own.

    A state of group `g` has the code `g << group_shift`, plus `stock[k] << shift[k]` for each member.

    An order is served in *lots*. `lots[row, i]` is the fewest units worth serving to class `i` at once, or 0 for none.
    They are served if the order and the stock are that large, and what is left of the order meets the next state.
    In a state that is not listed every lot is 1, and facility `k` runs while its stock is below `outside[k]`.
    """

    groups: Ints  # (components,): from `groups_of`
    starts: Ints  # (groups + 1,): where each group's `members` begin
    members: Ints  # (components,)
    shift: Ints  # (components,)
    mask: Ints  # (components,): the most stock that a code holds
    group_shift: int
    outside: Ints  # (components,): its largest quantity in any product
    codes: Ints  # (states,), int64, ascending
    production: Bools  # (states, components)
    lots: Ints  # (states, classes), int32


class WaitingTableRule(NamedTuple):
    """A lookup table where orders wait by class. Its *columns* are the stock on hand, and then the units that wait.

    `table` treats every column as a component, in the group of the parts that it takes; `group_row` finds a state.
    After each event, and again after each unit, `next_filled` names the class that a group fills next. That may depend
    on the order that has just come, as `State.new_order` gives it. Once nobody is filled, facility `k` runs if
    `table.production[row, k]`. In a state that is not listed, it runs while its net stock is below
    `OUTSIDE_BASE_STOCK`, and classes are filled by `priority`; so the table keeps up wherever that rule does.
    """

    table: ProductTableRule
    parts: Ints  # (classes, components)
    priority: Ints  # (classes,)


Rule = KitRule | FollowRule | TableRule | CountRule | ProductRule | ProductTableRule | WaitingTableRule
"""Any built-in policy, as arrays."""


def following(rule: KitRule | FollowRule) -> Bools:
    """(components, components): whether the row's component follows the column's."""
    m = len(rule.first)
    if isinstance(rule, KitRule):
        return ~np.eye(m, dtype=bool)
    follows = np.zeros((m, m), bool)
    follows[np.arange(m).repeat(np.diff(rule.offsets)), rule.followed] = True
    return follows


def followed_kits(offsets: Any, followed: Any, stock: Any, k: int) -> int:
    """Component `k`'s kits under a `FollowRule`: the least net stock among those that it follows."""
    kits = NO_OTHERS
    for i in range(offsets[k], offsets[k + 1]):
        kits = min(kits, stock[followed[i]])
    return kits


def mean_kits(usage: Any, stock: Any, k: int, followed_only: bool) -> int:
    """Component `k`'s kits where there are products: the units of product that the other parts could make, as the
    weighted mean over the classes that take `k`, rounded half up. A class with no other part is left out."""
    choosy = followed_only and len(usage.follows) > 0
    total, weight = 0, 0
    for use in range(usage.first_uses[k], usage.first_uses[k + 1]):
        least = NO_OTHERS
        for line in range(usage.starts[usage.users[use]], usage.starts[usage.users[use] + 1]):
            other, quantity = usage.parts[line], usage.quantities[line]
            if other != k and (not choosy or usage.follows[k][other]):
                least = min(least, stock[other] // quantity if quantity > 1 else stock[other])  # division is slow
        if least < NO_OTHERS:
            total += usage.weights[use] * least
            weight += usage.weights[use]
    return (2 * total + weight) // (2 * weight) if weight else NO_OTHERS


def base_stock_level(levels: Any, first: Any, slope: Any, k: int, kits: int) -> int:
    """Component `k`'s base-stock level under any rule with curves, at so many `kits`."""
    step = kits - first[k]
    if step < 0:
        return levels[k][0] + slope[k] * step
    return levels[k][min(step, len(levels[k]) - 1)]


def group_row(table: Any, stock: Any, group: int) -> int:
    """The row of a `ProductTableRule` for one group's part of the `stock`, or -1 if it is not listed."""
    code = group << table.group_shift
    for member in range(table.starts[group], table.starts[group + 1]):
        k = table.members[member]
        if not 0 <= stock[k] <= table.mask[k]:
            return -1
        code += stock[k] << table.shift[k]
    low, high = 0, len(table.codes)
    while low < high:
        middle = (low + high) >> 1
        if table.codes[middle] < code:
            low = middle + 1
        else:
            high = middle
    return low if low < len(table.codes) and table.codes[low] == code else -1


def next_filled(rule: Any, row: int, group: int, columns: Any, new_class: int, new_size: int) -> int:
    """The class that a group of a `WaitingTableRule` fills next, or `NOBODY`. `row` is the `group_row` of `columns`.

    `new_class` and `new_size` are of the order that has come in this instant, or `NOBODY` and 0.
    """
    n, m = rule.parts.shape
    if row >= 0:
        if new_class != NOBODY and 0 < rule.table.lots[row, new_class] <= new_size:
            return new_class
        for i in range(n):
            if rule.table.production[row, m + i]:
                return i
        return NOBODY
    for i in rule.priority:
        possible = rule.table.groups[m + i] == group and columns[m + i] > 0
        for k in range(m):
            possible = possible and columns[k] >= rule.parts[i, k]
        if possible:
            return i
    return NOBODY


def holding_rate(table: Any, k: int, on_hand: int) -> float:
    """The cost per unit time of `on_hand` units of component `k`, from `model.holding_table`."""
    last = len(table[k]) - 1
    if on_hand <= last:
        return table[k][on_hand]
    return table[k][last] + (on_hand - last) * (table[k][last] - table[k][last - 1])
