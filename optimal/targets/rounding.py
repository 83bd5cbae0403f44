"""A table that meets the targets at little more than the best mixture of policies costs.

That mixture needs to toss a coin in at most one decision for each target, but it may be a weighty one. A table must
settle it, and make up the difference in others. So, starting from each policy of the mixture in turn:

1. List *changes*: decisions that the best policies at nearby charges take differently, and then any others, first where
   the table switches from one decision to another. Weighty ones stand alone, and the rest go in blocks.
2. Evaluate the table with each change alone.
3. Choose the cheapest changes that would meet the targets if effects added up, and evaluate that. Allow for the error,
   and choose again.
4. Repeat from the best table found, until it is near enough to the bound or stops improving.

The search is local. Where stock is very low, even the best table may be far above the bound.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from optimal.budget import Budget
from optimal.targets.charges import TIED, ChargeSearch, Outcome, Plane
from optimal.targets.knapsack import cheapest_choices

_NEAR_ENOUGH = 1e-3  # above the bound, relative to it
_FAR = 0.01  # the same, from which the search is repeated with more changes, and then from all the other policies
_MORE_EFFORT, _MOST_WORK = 3, 1e10  # so many times more changes; and the work after which it is not repeated
_LEAST_GAIN = 1e-4  # relative, for which another round is begun
_ROUNDS, _ATTEMPTS = 4, 4  # from each start; and choices with a new allowance for the error, in each round
_WIDER = (1.25, 2.0)  # factors on the charges, for further policies to take decisions from

_ROUND_WORK = 1.5e8  # for the changes of one round, if that allows more than the least
_OVERHEAD = 3e5  # the work of one evaluation outside its kernels
_LEAST_CHANGES, _MOST_CHANGES = 18, 150
_CHANGES_PER_POLICY, _CHANGES_PER_CHOICE = 1 / 6, 20  # of all: single ones from one policy; and for each choice tried
_FROM_POLICIES = 2 / 3  # of all changes
_NEGLIGIBLE = 1e-6  # of an allowance or of the cost
_CLEARANCE = 1e-5  # of each allowance, so that no evaluation's error can decide whether a target is met


class Table(NamedTuple):
    decisions: Ints
    outcome: Outcome


class Change(NamedTuple):
    """New values for some entries of the flattened decisions."""

    entries: Ints
    values: Ints


def table_within(search: ChargeSearch, allowed: Floats, budget: Budget) -> Ints | None:
    """The decisions of the cheapest table found that leaves no more than `allowed` unserved, on the search's set."""
    return _Rounding(search, allowed, budget).run()


class _Rounding:
    def __init__(self, search: ChargeSearch, allowed: Floats, budget: Budget) -> None:
        self._search, self._allowed, self._budget, self._values = search, allowed, budget, search.growth.values
        self._penalties = search.prices
        self._best: Table | None = None
        self._work = _OVERHEAD  # of the last evaluation
        self._effort, self._near_enough = 1, _NEAR_ENOUGH
        self._visited: set[str] = set()  # the costs of the tables from which a round has been made
        self._last_call = (budget.spent + budget.max_work) / 2  # the rest is for checking the table

    def run(self) -> Ints | None:
        search, began = self._search, self._budget.spent
        starts = [search.planes[j] for j in np.argsort(-search.mixture, kind="stable") if search.mixture[j] > 0]
        if feasible := [plane for plane in search.planes if not self._excess(plane.unserved)]:
            self._evaluated(search.decisions_of(min(feasible, key=lambda plane: plane.cost)), None)
        if not self._is_done():
            self._descend(search.decisions_of(starts[0]), 1)
        if not self._is_done():
            self._add_policies()
        self._descend_from(starts)
        self._near_enough, self._last_call = _FAR, min(self._last_call, began + _MOST_WORK)
        while not self._is_done() and self._count() < _MOST_CHANGES:
            self._effort, self._visited = self._effort * _MORE_EFFORT, set()
            self._descend_from(starts)
        self._descend_from(search.planes[::-1])
        return None if self._best is None else self._best.decisions

    def _descend_from(self, planes: list[Plane]) -> None:
        """From each of these policies, and then from the best table."""
        for plane in planes:
            if not self._is_done():
                self._descend(self._search.decisions_of(plane), _ROUNDS)
        if self._best is not None and not self._is_done():
            self._descend(self._best.decisions, _ROUNDS)

    def _descend(self, decisions: Ints, rounds: int) -> None:
        table = self._evaluated(decisions, None)
        for _ in range(rounds):
            if self._is_done() or (key := f"{table.outcome.cost:.7e}") in self._visited:
                return
            if rounds > 1:  # a lone first round has fewer policies to draw on
                self._visited.add(key)
            before, table = table, self._improved(table)
            if self._merit(table) > self._merit(before) * (1 - _LEAST_GAIN):
                return

    def _is_done(self) -> bool:
        """Whether there is a table, and it is near enough to the bound or the work for better ones is spent."""
        if self._best is None:
            return False
        is_near = self._best.outcome.cost <= self._search.lower * (1 + self._near_enough)
        return is_near or self._budget.spent > self._last_call

    def _count(self) -> int:
        """The changes for one round."""
        return int(min(self._effort * max(_ROUND_WORK / self._work, _LEAST_CHANGES), _MOST_CHANGES))

    def _add_policies(self) -> None:
        """For all the charges together, and for each alone."""
        search, charged = self._search, np.flatnonzero(self._search.charges)
        alone = [np.arange(len(search.charges)) == i for i in charged] if len(charged) > 1 else []
        for factor, classes in [*((factor, True) for factor in _WIDER), *((_WIDER[-1], each) for each in alone)]:
            for direction in (factor, 1 / factor):
                search.add(search.charges * np.where(classes, direction, 1))

    def _excess(self, unserved: Floats) -> float:
        """What the unserved units beyond the allowances would cost; 0 if the targets are met."""
        return float((unserved - self._allowed * (1 + TIED)).clip(0) @ self._penalties)

    def _merit(self, table: Table) -> float:
        """The less the better. Any table that meets the targets beats one that does not."""
        cost, excess = table.outcome.cost, self._excess(table.outcome.unserved)
        return cost if not excess else (cost + 2 * excess) / _NEGLIGIBLE

    def _evaluated(self, decisions: Ints, near: Table | None) -> Table:
        """Roughly if a table `near` it is known, unless it turns out to be the best so far."""
        spent = self._budget.spent
        self._budget.spend(_OVERHEAD)
        self._values.follow(decisions)
        table = Table(decisions, self._search.outcome(near and near.outcome.shares, rough=near is not None))
        self._work = self._budget.spent - spent
        if near and self._beats_best(table):
            table = Table(decisions, self._search.outcome(table.outcome.shares))
        if self._beats_best(table):
            self._best = table
        return table

    def _beats_best(self, table: Table) -> bool:
        return not self._excess(table.outcome.unserved) and (
            not self._best or table.outcome.cost < self._best.outcome.cost
        )

    def _changed(self, table: Table, changes: list[Change]) -> Table:
        decisions = table.decisions.copy()
        for entries, values in changes:
            decisions.ravel()[entries] = values
        return self._evaluated(decisions, table)

    def _improved(self, table: Table) -> Table:
        """The best of one round."""
        search, (cost, unserved, _), best, count = self._search, table.outcome, table, self._count()
        changes, costs, effects = [], [], []
        for change in self._changes(table, count):
            if self._is_done():
                return best
            single = self._changed(table, [change])
            best, effect = min(best, single, key=self._merit), single.outcome.unserved - unserved
            if abs(single.outcome.cost - cost) + np.abs(effect) @ self._penalties > _NEGLIGIBLE * cost:
                changes.append(change)
                costs.append(single.outcome.cost - cost)
                effects.append(effect)
        if not changes:
            return best

        tried, error = set(), np.zeros(len(unserved))
        for _ in range(_ATTEMPTS):
            room = self._allowed * (1 - _CLEARANCE) - unserved - error
            choices = cheapest_choices(np.array(costs), np.array(effects), room, search.charges, self._penalties)
            fresh = (choice for choice in choices if choice.tobytes() not in tried)
            for turn, choice in zip(range(max(1, count // _CHANGES_PER_CHOICE)), fresh, strict=False):
                if self._is_done():
                    return best
                tried.add(choice.tobytes())
                combined = self._changed(table, [changes[j] for j in np.flatnonzero(choice)])
                best = min(best, combined, key=self._merit)
                if turn == 0:
                    error = combined.outcome.unserved - unserved - choice @ np.array(effects)
        return best

    def _changes(self, table: Table, count: int) -> list[Change]:
        self._values.follow(table.decisions)
        now, weights = table.decisions.ravel(), self._values.weights(table.outcome.shares).ravel()
        taken = weights > _NEGLIGIBLE * (self._allowed / self._values.chain.arrival_rate).min()
        free = taken.copy()
        changes: list[Change] = []
        for other in self._nearest_policies():
            entries = np.flatnonzero(free & (other != now))
            entries, free[entries] = entries[np.argsort(-weights[entries], kind="stable")], False
            alone, total = int(count * _CHANGES_PER_POLICY), weights[entries].cumsum()
            halfway = total.searchsorted((total[alone - 1] + total[-1]) / 2) + 1 if len(entries) > alone else alone
            blocks = np.split(entries, [*range(1, alone + 1), halfway])
            changes += [Change(block, other[block]) for block in blocks if len(block)]
            if len(changes) >= _FROM_POLICIES * count:
                break
        others = [other.ravel() for other in self._values.alternatives()]
        which, entries = np.nonzero([free & (others[0] != now), *(taken & (other != now) for other in others[1:])])
        ranked = np.lexsort((-weights[entries], ~self._switches(table.decisions).ravel()[entries]))
        chosen = ranked[: max(0, count - len(changes)), None]
        return changes + [Change(entries[j], others[which[j[0]]][entries[j]]) for j in chosen]

    def _nearest_policies(self) -> Iterator[Ints]:
        """The flattened decisions of those in the mixture, and then of the others by the distance of their charges."""
        search, mixed = self._search, np.zeros(len(self._search.planes), bool)
        mixed[: len(search.mixture)] = search.mixture > 0
        distances = [np.abs(plane.charges - search.charges) @ self._allowed for plane in search.planes]
        return (search.decisions_of(search.planes[j]).ravel() for j in np.lexsort((distances, ~mixed)))

    def _switches(self, decisions: Ints) -> np.ndarray:
        """The decisions that differ with one unit more, or less, of some component."""
        switches = np.zeros(decisions.shape, bool)
        for above in self._values.process.up.T:
            rows, columns = np.nonzero(decisions != decisions[above])
            switches[rows, columns] = switches[above[rows], columns] = True
        return switches
