"""Which components the bound solves together, for a given amount of work.

A component's *weight* is what its cost gains when its shortage cost is multiplied by e: its holding cost, times the
units of stock that make a shortage e times rarer. Good shares are about in proportion to the groups' weights, and a
group's cost then falls short by its weight times the logarithm of its share. So the bound's slack is about in
proportion to the entropy of the shares, and is least when the weightiest components form one group, as large as the
work allows, the next weightiest another, and so on.

Equal components are solved by counts, so groups of them can be far larger. Nearly equal ones may therefore be
*relaxed* to equal ones, with the quickest rate and the least holding cost among them, where that promises less slack.

With products, a class's cost is split only among the groups that hold its parts, so those belong together too.
Waiting classes multiply the states as components do, and are merged where there are too many (`waiting/merging.py`).
"""

import itertools
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from atolab import Component, System
from atolab.arrays import Floats, Ints
from atolab.demand import dispersions, restricted, with_components
from atolab.model import storage_limits
from optimal.budget import Budget
from optimal.counts.kinds import kinds_of
from optimal.forecast import likely_waiting_work, likely_work
from optimal.one_component import product_levels, typical_holding
from optimal.waiting.merging import most_alike, relaxations

_CLOSENESS = (1.03, 1.06, 1.12, 1.25)  # the factors within which components are tried as one kind
_FAVOURS = (1, 3)  # tried for a group's claim to work; one more component takes several times as much, so some is left
_FEWER_KINDS = 0.75  # of those at the last closeness tried, for another to be worth trying
_HIGHEST_LOAD = 0.98  # stands in for an overload, under which no stock makes shortages rare
_LEAST_WEIGHT = 1e-3  # of the greatest: shares move by factors, and one of 0 could never rise
_COUNTING_OVERHEAD = 3e7  # the work of a solve by counts outside its kernels
_PRODUCT_SWEEPS = 250  # of the box that reaches two quantities beyond the guessed levels, over all rounds
_USUAL_BANDS = 2  # the second gains more than a second component does, and a third less
_WAITING_TOLERANCE = 1e-4  # for the depth of the queues, which hardly changes with it
_SLACK_PER_ENTROPY = {"lost_sales": 0.17, "backorders": 0.35}  # as a share of the weight; seen with equal components


class Group(NamedTuple):
    """The `components` that are solved in place of some of the system's, without their names, and how."""

    components: tuple[Component, ...]
    by_counts: bool
    work: float  # a forecast
    places: tuple[int, ...] = ()  # in the system, unless it is basic: no two groups are then equal
    bands: int = 0  # into which waiting classes that take the same parts are merged; 0 if they are not


class Partition(NamedTuple):
    """Each group, the places of its `members` in the system, and whether any of them is relaxed."""

    groups: tuple[Group, ...]
    members: tuple[tuple[int, ...], ...]
    relaxed: bool


def _with_shares(system: System, components: tuple[Component, ...], shares: Floats) -> System:
    """These components alone, with all the orders, and these shares of the classes' shortage costs."""
    return with_components(system, [replace(component, name=str(k)) for k, component in enumerate(components)], shares)


def system_of(system: System, group: Group, shares: Floats) -> tuple[System, Ints]:
    """What is solved for a group with these shares of the shortage costs, and the positions of the classes in it."""
    if not group.places:
        return _with_shares(system, group.components, shares), np.arange(len(shares))
    subsystem, classes = restricted(system, group.places)
    cheaper = [
        replace(c, shortage_cost=c.shortage_cost * s) for c, s in zip(subsystem.classes, shares[classes], strict=True)
    ]
    return replace(subsystem, classes=cheaper), classes


class Partitioner:
    """Partitions of the components of one system, whose orders are kits. `weights` sum to 1."""

    def __init__(self, system: System) -> None:
        self._system, self._kinds = system, kinds_of(system)
        self._components = [replace(component, name="any") for component in system.components]
        self._orders = min(system.arrival_rates.sum(), _HIGHEST_LOAD * system.production_rates.min())
        self._raw_weights = self._weights_of(system)
        weights = np.maximum(self._raw_weights, _LEAST_WEIGHT * self._raw_weights.max())
        self.weights: Floats = weights / weights.sum()
        self._known: dict[tuple[bytes, bytes], tuple[Group, float]] = {}
        self._labellings = [self._kinds]
        for closeness in _CLOSENESS:
            labels = self._near_kinds(closeness)
            if labels.max() + 1 <= _FEWER_KINDS * (self._labellings[-1].max() + 1):
                self._labellings.append(labels)

    def first_shares(self) -> Floats:
        """(components, classes): a guess at each one's part of each shortage cost."""
        return np.tile(self.weights[:, None], len(self._system.classes))

    def partition(self, work: float) -> Partition:
        """The one with the least likely slack among those whose distinct groups are likely to take this `work`."""
        partitions = [self._filled(labels, work, favour) for labels in self._labellings for favour in _FAVOURS]
        return min(partitions, key=lambda pair: pair[1])[0]

    def _weights_of(self, system: System) -> Floats:
        """As the module's docstring defines them, before they are scaled."""
        return typical_holding(system) / np.log(system.production_rates / self._orders)

    def _near_kinds(self, closeness: float) -> Ints:
        """A number for each component, equal for those within a factor `closeness` of the weightiest among them."""
        system, parts = self._system, self._components
        logs = np.log([typical_holding(system), np.log(system.production_rates / self._orders)]).T
        shapes = np.array([(len(part.unit_costs), -1 if part.max_stock is None else part.max_stock) for part in parts])
        labels = np.full(len(parts), -1)
        for k in np.argsort(-self.weights, kind="stable"):
            if labels[k] < 0:
                near = (np.abs(logs - logs[k]) <= np.log(closeness)).all(axis=1) & (shapes == shapes[k]).all(axis=1)
                labels[near & (labels < 0)] = labels.max() + 1
        return labels

    def _filled(self, labels: Ints, work: float, favour: float) -> tuple[Partition, float]:
        """Fill one group after another, weightiest kind first. Returns the partition and its likely slack."""
        kind_weights = np.bincount(labels, self.weights) / np.bincount(labels)
        left = np.lexsort((self._kinds, -self.weights, labels, -kind_weights[labels]))
        paid: set[Group] = set()
        groups, members, size, relaxed, slack = [], [], 1, False, 0.0
        while len(left):
            size = min(size, len(left))
            fits = partial(self._fits, left, labels, work, favour, paid)
            while size > 1 and not fits(size):
                size -= 1
            while size < len(left) and fits(size + 1):
                size += 1
            rows, left = left[:size], left[size:]
            (group, lost_weight), share = self._group(rows, labels), self.weights[rows].sum()
            work -= 0 if group in paid else group.work
            paid.add(group)
            slack += lost_weight - _SLACK_PER_ENTROPY[self._system.shortage] * share * np.log(share)
            relaxed |= len(set(group.components)) < len(set(self._kinds[rows]))
            groups.append(group)
            members.append(tuple(rows.tolist()))
        return Partition(tuple(groups), tuple(members), relaxed), slack

    def _fits(self, left: Ints, labels: Ints, work: float, favour: float, paid: set[Group], size: int) -> bool:
        """Whether the first of the components `left` can be a group. The work goes by weight; equal groups are solved
        once, and pool theirs."""
        group, kinds = self._group(left[:size], labels)[0], self._kinds[left]
        copies = max(1, int(np.count_nonzero(kinds == kinds[0])) // size)
        claim, others = favour * self.weights[left[: size * copies]].sum(), self.weights[left[size * copies :]].sum()
        return group in paid or group.work <= work * claim / (claim + others)

    def _group(self, rows: Ints, labels: Ints) -> tuple[Group, float]:
        """These components, relaxed to one kind for each label, and the share of all weight that is lost by that."""
        key = self._kinds[rows].tobytes(), (labels[rows][1:] != labels[rows][:-1]).tobytes()
        if key not in self._known:
            components: list[Component] = []
            for _, alike in itertools.groupby(rows, labels.__getitem__):
                components += _relaxed([self._components[k] for k in alike])
            shares = np.full(len(self._system.classes), min(1.0, self.weights[rows].sum()))
            system = _with_shares(self._system, tuple(components), shares)
            plain = likely_work(system, False)
            counted = likely_work(system, True) + _COUNTING_OVERHEAD if len(set(components)) < len(rows) else np.inf
            lost = (self._raw_weights[rows].sum() - self._weights_of(system).sum()) / self._raw_weights.sum()
            self._known[key] = Group(tuple(components), counted < plain, min(plain, counted)), max(0.0, lost)
        return self._known[key]


class ProductPartitioner:
    """The same where orders are not kits. A group grows by the component with which it splits the most weight."""

    def __init__(self, system: System) -> None:
        self._system, parts = system, system.parts
        weights = typical_holding(system) * (dispersions(system) + 1) / -np.log(system.loads.clip(max=_HIGHEST_LOAD))
        self._weights = np.maximum(weights, _LEAST_WEIGHT * weights.max())
        self._sides = np.minimum(product_levels(system) + 2.0 * parts.max(axis=0), storage_limits(system) + 1)
        # Each component's weight, dealt out to the classes by their demand for it.
        self._weights_by_class = self._weights * parts * system.unit_rates[:, None] / system.demand_rates

    def first_shares(self) -> Floats:
        return (self._weights_by_class / self._weights_by_class.sum(axis=1, keepdims=True)).T

    def partition(self, work: float) -> Partition:
        left, groups = np.ones(len(self._weights), bool), []
        while left.any():
            rows, weight_left = [int(np.argmax(self._weights * left))], self._weights[left].sum()
            left[rows] = False
            while (affinity := self._affinity(rows) * left).any():
                wider = [*rows, int(affinity.argmax())]
                if self._work(wider) > work * min(1.0, _FAVOURS[-1] * self._weights[wider].sum() / weight_left):
                    break
                rows, left[wider[-1]] = wider, False
            rows.sort()
            groups.append(self._group(rows, work * min(1.0, _FAVOURS[-1] * self._weights[rows].sum() / weight_left)))
            work -= groups[-1].work
        return Partition(tuple(groups), tuple(group.places for group in groups), any(group.bands for group in groups))

    def _group(self, rows: list[int], work: float) -> Group:
        """These components, which may take so much `work`."""
        return Group(tuple(self._system.components[k] for k in rows), False, self._work(rows), tuple(rows))

    def _affinity(self, rows: list[int]) -> Floats:
        """For each component, the weight that it and this group have in the same classes."""
        own = self._weights_by_class[:, rows].sum(axis=1)
        return np.minimum(self._weights_by_class[own > 0], own[own > 0, None]).sum(axis=0)

    def _work(self, rows: list[int]) -> float:
        sweep_work = Budget(restricted(self._system, rows)[0]).sweep_work
        return float(self._sides[rows].prod() * sweep_work * _PRODUCT_SWEEPS)


class WaitingPartitioner(ProductPartitioner):
    """The same where orders wait by class. A group takes in components while it can afford two bands of classes, and
    then as many bands as it can. It has the `system` itself to merge, and its `stand_in` for the forecasts."""

    def __init__(self, system: System, stand_in: System) -> None:
        super().__init__(stand_in)
        self._targeted = system.target_fill_rates > 0
        self._forecasts: dict[tuple[tuple[int, ...], int], tuple[float, bool]] = {}

    def _group(self, rows: list[int], work: float) -> Group:
        bands = 1 if len(rows) == 1 else _USUAL_BANDS
        while self._forecast(rows, bands)[1] and self._forecast(rows, bands + 1)[0] <= work:
            bands += 1
        likely, merges = self._forecast(rows, bands)
        return Group(tuple(self._system.components[k] for k in rows), False, likely, tuple(rows), bands * merges)

    def _work(self, rows: list[int]) -> float:
        return self._forecast(sorted(rows), _USUAL_BANDS)[0]

    def _forecast(self, rows: list[int], bands: int) -> tuple[float, bool]:
        """The work with so many bands, and whether they merge any classes."""
        if (key := (tuple(rows), bands)) not in self._forecasts:
            subsystem, classes = restricted(self._system, rows)
            merges = bands < most_alike(subsystem) and (len(rows) == 1 or not self._targeted[classes].any())
            solved = relaxations(subsystem, bands)[0].system if merges else subsystem
            self._forecasts[key] = likely_waiting_work(solved, _WAITING_TOLERANCE), merges
        return self._forecasts[key]


def _relaxed(components: list[Component]) -> list[Component]:
    """As many equal components, none slower or dearer to hold than any of these, which agree in all else."""
    if len(set(components)) == 1:
        return components
    rate = max(component.capacity for component in components)
    costs = np.min([component.unit_costs for component in components], axis=0).tolist()
    best = replace(components[0], production_rate=rate, holding_cost=costs if len(costs) > 1 else costs[0])
    return [best] * len(components)
