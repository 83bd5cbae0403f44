"""Heuristics side by side, as the general lockstep kernel reads them. The last axis of an array is the lane."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Bools, Ints
from atolab.demand import by_rows
from atolab.model import UNLIMITED, storage_limits
from atolab.rules import ProductRule, Usage
from sim.lockstep.vectors import LANES, aligned

FAR = 2**29
"""Beyond any stock, and small enough that two of it add up in 32 bits."""


class Curves(NamedTuple):
    """Those of a `ProductRule`, in int32."""

    levels: Any  # (components, width, lanes)
    first: Any  # (components, lanes)
    slope: Any  # (components, lanes)
    coordination: Any  # (components, lanes): `FAR` where there is none
    least: Any  # (components, lanes): the level is at least this at any kits
    ignored: Any  # (components, components, lanes): `FAR` for one that is not followed, else `-FAR`; may be empty
    coordinated: Bools  # (components,): in any lane
    usage: Usage


class Lanes(NamedTuple):
    """A *line* is that of a `Demand`. A *turn* is a class that some lanes try when a part has come in."""

    top: Any  # (components, lanes), int32: the highest level
    curved: Bools  # (components,): whether the level depends on the kits in any lane
    reserves: Any  # (lines, lanes), int32: the stock that is kept back
    enough: Ints  # (components,): the stock from which it holds up no class in any lane
    oldest_first: bool
    first_turns: Ints  # (components + 1,)
    turns: Ints  # (turns,): the class
    takers: Any  # (turns, lanes), int32: 1 in the lanes whose turn it is
    first_reviews: Ints  # (components + classes + 1,): after a unit of each component, then an order of each class
    reviews: Ints  # the bought parts of which that may call for more


def side_by_side(system: System, rules: Sequence[ProductRule]) -> tuple[Lanes, Curves]:
    """Lanes beyond the rules repeat the last one. Either all rules take the oldest order first, or none does."""
    usage, lane = rules[0].usage, np.arange(LANES).clip(max=len(rules) - 1)

    def stacked(arrays: Sequence[Any]) -> Any:
        return aligned(np.stack(arrays, axis=-1).clip(-FAR, FAR).astype(np.int32).take(lane, -1))

    width, m = max(rule.levels.shape[1] for rule in rules), len(system.components)
    levels = stacked([rule.levels.take(np.arange(width), axis=1, mode="clip") for rule in rules])
    first, slope, coordination = (
        stacked([getattr(rule, name) for rule in rules]) for name in ("first", "slope", "coordination")
    )
    if system.backorders:
        least = np.where(slope | (coordination < FAR), -FAR, levels[:, 0])
    else:  # kits are never negative
        least = np.minimum(levels[:, 0] - slope * first.clip(0), coordination)
    ignored = np.empty((0, 0, LANES), np.int32)
    if any(len(rule.usage.follows) for rule in rules):
        follows = [rule.usage.follows if len(rule.usage.follows) else np.ones((m, m), bool) for rule in rules]
        ignored = stacked([np.where(each, -FAR, FAR) for each in follows])
    top, coordinated = aligned(levels[:, -1]), (coordination < FAR).any(axis=1)
    curves = Curves(levels, first, slope, coordination, aligned(least.astype(np.int32)), ignored, coordinated, usage)

    owners = np.arange(len(system.classes)).repeat(np.diff(usage.starts))
    reserves = stacked([(rule.rationing[owners, usage.parts] - usage.quantities).clip(0) for rule in rules])
    enough = np.zeros(m, np.int64)
    np.maximum.at(enough, usage.parts, reserves.max(axis=1) + usage.quantities)
    curved, oldest_first = np.any(least < top, axis=1), len(rules[0].priority) == 0
    priorities = [np.arange(len(system.classes)) if oldest_first else rules[j].priority for j in lane]
    turns = _turns(usage, np.stack(priorities, axis=-1))
    return Lanes(top, curved, reserves, enough, oldest_first, *turns, *_reviews(system, curved)), curves


def _turns(usage: Usage, priorities: Ints) -> tuple[Ints, Ints, Any]:
    """For each component and each place in the order of its users, the classes that any lane has there."""
    n, m = len(priorities), len(usage.first_uses) - 1
    owners = np.arange(m).repeat(np.diff(usage.first_uses))
    ranks = priorities.argsort(axis=0)[usage.users]
    in_order = usage.users[(owners[:, None] * n + ranks).argsort(axis=0)]  # (uses, lanes)
    ascending = np.sort(in_order, axis=1)
    places, columns = np.nonzero(np.diff(ascending, axis=1, prepend=-1))
    classes = ascending[places, columns]
    takers = aligned((in_order[places] == classes[:, None]).astype(np.int32))
    return places.searchsorted(usage.first_uses).astype(np.int64), classes, takers


def _reviews(system: System, curved: Bools) -> tuple[Ints, Ints]:
    """An order lowers the position of its own parts. Any change moves the kits of those that share a product, and a
    waiting unit that is filled makes room in their storage."""
    takes, bought = system.parts > 0, system.bought
    watchful = np.flatnonzero(bought & (curved | system.backorders & (storage_limits(system) < UNLIMITED)))
    after_unit, after_order = np.zeros((len(bought), len(bought)), bool), takes & bought
    for k in watchful:
        after_unit[:, k] = takes[takes[:, k]].any(axis=0)
        after_order[:, k] = takes[:, after_unit[:, k]].any(axis=1)
    return by_rows(np.vstack([after_unit, after_order]))[:2]
