"""Heuristics side by side, as the lockstep kernel reads them.

The last axis of each array is the *lane*, one for each policy. Net stock is kept in a tournament tree: with `m`
components, row `m + k` is component `k`'s, and each row `p` from 1 to `m - 1` is the least of the rows `2p` and
`2p + 1`. So row 1 is the least stock, and a component's kits are the least of a few rows.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from atolab import LimitError
from atolab.arrays import Bools, Ints
from atolab.rules import FollowRule, KitRule, following
from sim.lockstep.vectors import LANES, aligned

LARGEST_LANE_LEVEL = 6_000
HIGHEST, LOWEST = 12_000, -20_000
"""Levels stay within `LARGEST_LANE_LEVEL` of 0. `HIGHEST` is beyond any stock. A backlog stops growing at `LOWEST`, and
no curve begins lower. The sums and differences that the kernel forms of these all fit in 16 bits."""


class Lanes(NamedTuple):
    """The first four fields are those of a `KitRule`. Components are in the order given to `of`."""

    levels: Any  # (components, width, lanes), int16
    first: Any  # (components, lanes), int16
    slope: Any  # (components, lanes), int16
    rationing: Any  # (classes, components, lanes), int16
    coordination: Any  # (components, lanes), int16: that of a `FollowRule`, at most `HIGHEST`; empty if none has any
    rationed: Bools  # (classes,): whether any lane asks for more than a kit
    offsets: Ints  # (components + 1,): component `k` follows the entries from `offsets[k]` to `offsets[k + 1]`
    rows: Ints  # (entries,): a row of the tree
    masked_by: Ints  # (entries,): a row of `masks`
    masks: Any  # (any, lanes), int16: `LOWEST` in the lanes that follow a row, and `HIGHEST` in the others

    @classmethod
    def of(cls, rules: Sequence[KitRule | FollowRule], order: Ints) -> "Lanes":
        """Lanes beyond the rules repeat the last one. With the slowest first in `order`, "the slower ones" take few
        rows of the tree."""
        if any(abs(rule.levels).max() > LARGEST_LANE_LEVEL or rule.first.min() < LOWEST for rule in rules):
            raise LimitError(f"the lockstep kernel takes levels of up to {LARGEST_LANE_LEVEL:,} units")
        width = max(rule.levels.shape[1] for rule in rules)
        lane = np.arange(LANES).clip(max=len(rules) - 1)

        def stacked(arrays: Sequence[Ints], components_axis: int = 0) -> Any:
            return aligned(np.stack(arrays, axis=-1).astype(np.int16).take(order, components_axis).take(lane, -1))

        levels = stacked([rule.levels.take(np.arange(width), axis=1, mode="clip") for rule in rules])
        first, slope = stacked([rule.first for rule in rules]), stacked([rule.slope for rule in rules])
        rationing = stacked([rule.rationing for rule in rules], 1)
        coordination = np.empty((0, LANES), np.int16)
        if any(isinstance(rule, FollowRule) for rule in rules):
            untied = np.full(len(order), HIGHEST)
            coordination = stacked([np.minimum(getattr(rule, "coordination", untied), untied) for rule in rules])
            follows = np.stack([following(rule)[np.ix_(order, order)] for rule in rules], axis=-1)
            components, rows, lanes = _followed_rows(follows)
        else:
            components, rows = _rows_of_the_others(len(order))
            lanes = np.ones((len(rows), len(rules)), bool)
        curved = slope.any(axis=1) | (levels[:, 0] != levels[:, -1]).any(axis=1)
        needed, partly = curved[components], ~lanes.all(axis=1)
        masks = np.where(np.vstack([np.ones(len(rules), bool), lanes[partly]]), LOWEST, HIGHEST)
        return cls(
            levels,
            first,
            slope,
            rationing,
            coordination,
            (rationing > 1).any(axis=(1, 2)),
            np.searchsorted(components[needed], np.arange(len(order) + 1)),
            rows[needed],
            (np.cumsum(partly) * partly)[needed],
            aligned(masks.astype(np.int16).take(lane, -1)),
        )


def tree_of(stock: Ints) -> Any:
    """The tree for net stock (components, lanes)."""
    m = len(stock)
    tree = np.concatenate([stock, stock]).astype(np.int16)
    for row in range(m - 1, 0, -1):
        tree[row] = np.minimum(tree[2 * row], tree[2 * row + 1])
    return tree


def _rows_of_the_others(m: int) -> tuple[Ints, Ints]:
    """Pairs of a component and a row: the siblings on its way to the root."""
    path = (m + np.arange(m))[:, None] >> np.arange((2 * m).bit_length())
    return np.nonzero(path > 1)[0], path[path > 1] ^ 1


def _followed_rows(follows: Bools) -> tuple[Ints, Ints, Bools]:
    """For `follows` (follower, followed, rules): pairs of a component and a row, with the rules in which it follows
    that row. The rows are the highest ones that each rule follows either wholly or not at all."""
    m = len(follows)
    wholly = np.concatenate([follows, follows], axis=1)
    partly = wholly.copy()
    for row in range(m - 1, 0, -1):
        wholly[:, row] = wholly[:, 2 * row] & wholly[:, 2 * row + 1]
        partly[:, row] = partly[:, 2 * row] | partly[:, 2 * row + 1]
    clean = (wholly == partly).all(axis=2)
    clean[:, 0] = False  # there is no row 0, which would be the root's parent
    components, rows = np.nonzero(clean & ~clean[:, np.arange(2 * m) // 2] & wholly.any(axis=2))
    return components, rows, wholly[components, rows]
