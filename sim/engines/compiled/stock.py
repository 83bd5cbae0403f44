"""What kernels read from the net stock, and from the base-stock curves of IBR, CBR and KBR."""

from atolab.arrays import Ints
from atolab.compiled import base_stock_level, inline
from atolab.rules import NO_OTHERS, FollowRule, KitRule
from sim.engines import stock as plain

backlog_at = inline(plain.backlog_at)
two_least = inline(plain.two_least)


@inline
def least_stock(stock: Ints) -> int:
    least = stock[0]
    for k in range(1, len(stock)):
        least = min(least, stock[k])
    return least


@inline
def level_at(rule: KitRule | FollowRule, k: int, kits: int) -> int:
    """Component `k`'s base-stock level at so many kits."""
    return base_stock_level(rule.levels, rule.first, rule.slope, k, kits)


@inline
def flat_from(rule: KitRule | FollowRule, backorders: bool) -> int:
    """The least stock from which a further rise changes neither a level nor the backlog."""
    flat = 0 if backorders else -NO_OTHERS
    for k in range(len(rule.first)):
        if rule.slope[k] == 1 or rule.levels[k, 0] != rule.levels[k, -1]:
            flat = max(flat, rule.first[k] + rule.levels.shape[1] - 1)
    return flat


@inline
def meets_rationing(rule: KitRule | FollowRule, stock: Ints, customer_class: int) -> bool:
    """Whether every component has the stock from which this class is served."""
    margins = 0
    for k in range(len(stock)):
        margins |= stock[k] - rule.rationing[customer_class, k]  # negative if any is
    return margins >= 0


@inline
def held_back(rule: FollowRule, stock: Ints, bookmarks: Ints, k: int) -> bool:
    """Whether a component that `k` follows has so little stock that `k` has reached its level.

    Levels never fall as the kits rise, so one such component is enough. Its place in the list stays in `bookmarks[k]`,
    and the next reading starts there: a facility that is still waiting for it costs one look.
    """
    begin, length = rule.offsets[k], rule.offsets[k + 1] - rule.offsets[k]
    place, unread = bookmarks[k], length
    while unread and stock[k] < level_at(rule, k, stock[rule.followed[begin + place]]):
        place = place + 1 if place + 1 < length else 0
        unread -= 1
    bookmarks[k] = place
    return unread > 0
