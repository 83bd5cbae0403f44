"""Every component's `mean_kits`, kept up to date as the net stock changes, so that reading one takes no work.

A change in one part is looked at once for each class that takes it, and goes further only where that part is, or was,
among the scarcest of the product.
"""

from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools, Ints
from atolab.compiled import subroutine
from atolab.pending import Pending, enlist
from atolab.rules import NO_OTHERS, Usage


class KitCounts(NamedTuple):
    """One run's. A *line* is a part of a class's product, as in `Usage`."""

    kits: Ints  # (components,)
    remainders: Ints  # (components,): what the rounding of the mean leaves over, out of `divisors`
    divisors: Ints  # (components,): twice the weight of the lines that count
    least: Ints  # (lines,): the products that the other parts could make; `NO_OTHERS` if the line does not count
    most: Ints  # (classes,): the largest of those that count
    weights: Ints  # (lines,)
    follows: Bools  # as in `Usage`

    @classmethod
    def of(cls, usage: Usage, start: Ints, followed_only: bool) -> "KitCounts":
        m, n, follows = len(start), len(usage.starts) - 1, usage.follows[: None if followed_only else 0]
        least, most = np.empty(len(usage.parts), np.int64), np.empty(n, np.int64)
        for i in range(n):
            lines = slice(usage.starts[i], usage.starts[i + 1])
            parts = usage.parts[lines]
            watched = (parts != parts[:, None]) & (follows[np.ix_(parts, parts)] if len(follows) else True)
            least[lines] = np.where(watched, start[parts] // usage.quantities[lines], NO_OTHERS).min(axis=1)
            most[i] = least[lines].max(initial=-NO_OTHERS, where=least[lines] < NO_OTHERS)
        weights = usage.weights[usage.users.argsort(kind="stable")] * (least < NO_OTHERS)
        total, weight = np.zeros((2, m), np.int64)
        np.add.at(total, usage.parts, weights * least)
        np.add.at(weight, usage.parts, weights)
        kits, remainders = np.divmod(2 * total + weight, (2 * weight).clip(1))
        return cls(np.where(weight > 0, kits, NO_OTHERS), remainders, 2 * weight, least, most, weights, follows)

    @classmethod
    def unused(cls) -> "KitCounts":
        """Empty arrays of the right types, for a kernel that needs no kits."""
        return cls._make([*(np.zeros(0, np.int64) for _ in range(6)), np.zeros((0, 0), bool)])

    def of_its_own(self) -> "KitCounts":
        """A copy for one run, which shares what never changes."""
        return self._replace(**{name: getattr(self, name).copy() for name in ("kits", "remainders", "least", "most")})


@subroutine
def in_products(units: int, quantity: int) -> int:  # the units of product that so many of a part are enough for
    return units // quantity if quantity > 1 else units  # division is slow


@subroutine
def _watches(counts: KitCounts, k: int, other: int) -> bool:
    return k != other and (len(counts.follows) == 0 or counts.follows[k, other])


@subroutine
def _least_of_others(counts: KitCounts, usage: Usage, stock: Ints, customer_class: int, k: int, floor: int) -> int:
    """It is known to be `floor` or more."""
    least = NO_OTHERS
    for line in range(usage.starts[customer_class], usage.starts[customer_class + 1]):
        if _watches(counts, k, usage.parts[line]):
            least = min(least, in_products(stock[usage.parts[line]], usage.quantities[line]))
            if least == floor:
                break
    return least


@subroutine
def recount(counts: KitCounts, usage: Usage, stock: Ints, k: int, before: int, pending: Pending, count: int) -> int:
    """After component `k`'s net stock alone has changed. List those whose kits change, and return the new count."""
    for use in range(usage.first_uses[k], usage.first_uses[k + 1]):
        i, quantity = usage.users[use], usage.taken[use]
        if min(before, stock[k]) >= (counts.most[i] + 1) * quantity:
            continue
        old, new, most = in_products(before, quantity), in_products(stock[k], quantity), -NO_OTHERS
        if old == new:
            continue
        for line in range(usage.starts[i], usage.starts[i + 1]):
            other, least = usage.parts[line], counts.least[line]
            if (new < least or old == least) and _watches(counts, other, k):
                changed = new if new < least else _least_of_others(counts, usage, stock, i, other, old)
                counts.remainders[other] += 2 * counts.weights[line] * (changed - least)
                counts.least[line] = least = changed
                if not 0 <= counts.remainders[other] < counts.divisors[other]:
                    carried = counts.remainders[other] // counts.divisors[other]
                    counts.kits[other] += carried
                    counts.remainders[other] -= carried * counts.divisors[other]
                    count = enlist(pending, count, other)
            most = max(most, least if least < NO_OTHERS else -NO_OTHERS)
        counts.most[i] = most
    return count
