"""Each group's share of the shortage costs in the bound, by cutting planes within a trust region.

The sum of the groups' optimal costs is concave in the shares, and each solve gives its slope.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from atolab.arrays import Floats
from optimal.grouping import Partition

MOST_STEPS = 8  # for each partition
_WORTHWHILE = 2e-3  # the relative gain for which the shares are moved again
_LEAST_SHARE = 1e-9  # shares move by factors, so one of 0 could never rise again


class GroupCost(NamedTuple):
    """A group's optimal cost at some shares, and its slope in them."""

    shares: Floats
    cost: float
    slope: Floats
    work: float


class ShareSearch:
    """The search for good shares for one partition. Equal groups get equal shares, and are solved once.

    `shares` are those to try next, by distinct group and class; `best` those with the greatest total so far.
    """

    def __init__(self, partition: Partition, by_component: Floats, radius: float) -> None:
        copies = Counter(partition.groups)
        self.partition, self.groups, self._copies = partition, list(copies), np.array(list(copies.values()))
        places = {group: i for i, group in enumerate(copies)}
        self.places = np.array([places[group] for group in partition.groups])
        first = np.array([by_component[list(rows)].sum(axis=0) for rows in partition.members])
        self.shares = self.best = np.array([first[self.places == i].mean(axis=0) for i in range(len(copies))])
        self.history: list[list[GroupCost]] = []
        self.converged, self._reached, self._radius = False, -np.inf, radius

    def record(self, outcomes: list[GroupCost]) -> float:
        """Take in the outcomes at `shares`, and move on to the next. Returns their total."""
        self.history.append(outcomes)
        total = float(self._copies @ [outcome.cost for outcome in outcomes])
        if total > self._reached:
            self._reached, self.best = total, self.shares
        else:
            self._radius **= 0.5
        self.converged = len(self.groups) == 1 or self._reached <= 0 or len(self.history) == MOST_STEPS
        if not self.converged:
            self.shares, promised = _best_shares(self.history, self._copies, self.best, self._radius, self._reached)
            self.converged = promised < self._reached * (1 + _WORTHWHILE)
        return total

    def best_by_component(self, by_component: Floats) -> Floats:
        """The `best` shares, split within each group as in `by_component`."""
        split = by_component.copy()
        for rows, shares in zip(map(list, self.partition.members), self.best[self.places], strict=True):
            before = split[rows].sum(axis=0)
            split[rows] *= shares / np.where(before > 0, before, 1)
        return split


def _best_shares(
    history: list[list[GroupCost]], copies: Floats, centre: Floats, radius: float, unit: float
) -> tuple[Floats, float]:
    """The shares, within a factor `radius` of `centre`, that the cutting planes favour; and the total they promise."""
    from scipy import sparse
    from scipy.optimize import linprog

    (groups, n), held = centre.shape, centre > 0
    owners, classes = held.nonzero()
    columns = np.arange(len(owners))
    slopes = (np.array([o.slope for o in outcomes])[held] for outcomes in history)
    cuts = [
        sparse.hstack(
            [sparse.coo_array((-slope / unit, (owners, columns)), (groups, len(columns))), sparse.identity(groups)]
        )
        for slope in slopes
    ]
    result = linprog(
        np.append(np.zeros(len(columns)), -copies),
        A_ub=sparse.vstack(cuts),
        b_ub=[(o.cost - o.slope @ o.shares) / unit for outcomes in history for o in outcomes],
        A_eq=sparse.coo_array((copies[owners], (classes, columns)), (n, len(columns) + groups)),
        b_eq=np.ones(n),
        bounds=[(share / radius, share * radius) for share in centre[held]] + [(None, None)] * groups,
    )
    if not result.success:
        return centre, 0.0
    shares = np.zeros_like(centre)
    shares[held] = np.maximum(result.x[: len(columns)], _LEAST_SHARE)
    return shares / (copies @ shares), -result.fun * unit
