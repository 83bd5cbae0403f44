"""The moves for systems beyond the paper's: products, order sizes, bought parts and waiting classes."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from atolab import System
from atolab.arrays import Bools, Ints
from atolab.product_rules import without_partners
from heuristics.policies import FAMILIES
from heuristics.search.candidates import Candidate
from heuristics.search.moves import steps
from heuristics.search.moves.neighbourhood import Neighbourhood
from heuristics.search.moves.steps import Move, chain, step_sizes
from heuristics.search.one_component.optima import UNKNOWN
from heuristics.search.one_component.scales import scales_of
from heuristics.search.products import Products
from heuristics.search.starts import priorities

FEW_COMPONENTS = 12  # up to which they choose whom to follow, and bought ones have curves
_FEW_CLASSES = 12  # up to which each one's rationing and priority move on their own
_MOST_LINES_BY_GROUP = 24  # of rationed classes, up to which each one's level moves for each group on its own
_MOST_TABLE_ENTRIES = 30_000  # of KBR's curves: a step of one unit for a kit is lost among stocks of thousands
_RATIONING_BANDS = 3  # many classes are moved in so many bands, by their cost for each unit of parts
_RESERVE_FACTOR = 1.5  # by which such a move changes the stock that is kept back
_SPREADS_PER_LEVEL = 3  # a bought part's steps are those of a level of so many spreads, as most of its own is under way
_FEWER_KNOTS = 4  # with many components


class GeneralNeighbourhood(Neighbourhood):
    """`known` has the levels that are known to be the best, and `guess` a first guess at all."""

    def __init__(
        self, system: System, products: Products, rationing: bool, per_component: bool, known: Ints, guess: Ints
    ) -> None:
        super().__init__(system, rationing, per_component)
        self.products, self._known, scales = products, known, scales_of(system)
        self._rates, self._bought, self._spreads = scales.paces, system.bought, scales.spreads
        self._quantities, few = products.parts.max(axis=0), self._m <= FEW_COMPONENTS
        alone = without_partners(products.parts)
        self._flat = alone | (self._bought & (not few)) | (self._m * guess.max() > _MOST_TABLE_ENTRIES)
        worthwhile = (
            (known == UNKNOWN).any(),
            not self._flat.all() and (self._flat == alone).all(),
            not self._flat.all(),
        )
        self.families = list(itertools.compress(FAMILIES, worthwhile))
        self.may_follow = few and self._m > 2
        self._may_ration &= known == UNKNOWN
        self.rationed = [i for i in self.rationed if self._may_ration[i].any()]
        self._priorities = priorities(system) if system.backorders and len(products.priority) > 1 else []
        if not few:
            self._most_knots = _FEWER_KNOTS

    def step_sizes(self, candidate: Candidate, coarseness: float) -> Ints:
        return step_sizes(np.where(self._bought, _SPREADS_PER_LEVEL * self._spreads, candidate.top), coarseness)

    def repair(self, candidate: Candidate) -> Candidate:
        """One product may not be worth making while others are, so levels may be 0."""
        assert self.products is not None
        levels = np.minimum(np.maximum(candidate.levels, self._lowest), self._highest[:, None])
        levels = np.where(self._known[:, None] == UNKNOWN, levels, self._known[:, None])
        follows, slope, flat = candidate.follows, candidate.slope, self._flat
        if slope is not None:
            if follows is not None:
                follows = self.products.among_partners(follows)
                flat = flat | (follows is not None and ~follows.any(axis=1))
            levels, slope = np.where(flat[:, None], levels[:, -1:], levels), slope * ~flat
        candidate = replace(candidate, levels=levels, slope=slope, follows=follows, products=self.products)
        if slope is not None:
            candidate = replace(candidate, levels=levels[:, -1:] if flat.all() else steps.within_reach(candidate))
        # Stock also builds up for orders that wait, so more can be kept back than the level.
        most = np.maximum(candidate.top, 0) + self._quantities + 1 if self._backorders else candidate.top + 1
        return self._within_effect(candidate, np.minimum(most, self._highest) if self._backorders else most)

    def moves(self, candidate: Candidate, groups: Sequence[Bools], coarseness: float = 0.0) -> list[Move]:
        """A unit may be of no use until there are enough for a product, so steps also go by the quantities."""
        found: list[Move] = []
        sizes = self.step_sizes(candidate, coarseness)
        strides = np.maximum(sizes, self._quantities)
        for sign, group in itertools.product((1, -1), (self._all, *groups)):
            for step in (sizes, strides)[: 1 + (strides > sizes)[group].any()]:
                found += self._level_moves(candidate, group, sign * step * group, coarseness)
        if len(self._may_ration) > _FEW_CLASSES:
            found += self._moves_of_many_classes(candidate, groups, sizes)
        else:
            found += self._moves_of_few_classes(candidate, groups, coarseness, strides)
        if candidate.slope is not None and self._m > 1:
            for group in (self._all, *groups):
                found += self._following_moves(candidate, group, groups)
        return found + [partial(steps.prioritise, order) for order in self._other_priorities(candidate)]

    def _moves_of_many_classes(self, candidate: Candidate, groups: Sequence[Bools], sizes: Ints) -> Iterator[Move]:
        if not self.rationed:
            return
        bands = [band.tolist() for band in np.array_split(self.rationed, _RATIONING_BANDS) if len(band)]
        places = [(band, self._all) for band in bands] + [(self.rationed, group) for group in (self._all, *groups)]
        for (classes, group), factor in itertools.product(places, (_RESERVE_FACTOR, 1 / _RESERVE_FACTOR)):
            yield partial(steps.scale_reserves, classes, group, factor, self._unrationed)
        alone = [[i] for i in self.rationed] if len(groups) >= self._m else []
        for classes, sign in itertools.product(bands + alone, (1, -1)):
            yield partial(steps.ration, classes, sign * sizes)

    def _moves_of_few_classes(
        self, candidate: Candidate, groups: Sequence[Bools], coarseness: float, strides: Ints
    ) -> Iterator[Move]:
        assert self.products is not None
        parts, lift = self.products.parts, steps.lift if candidate.slope is None else steps.shift_diagonally
        by_group = groups if np.count_nonzero(self._may_ration) <= _MOST_LINES_BY_GROUP else ()
        for sign, group in itertools.product((1, -1), (self._all, *by_group)):
            rivals = [i for i in self.rationed if parts[i, group].any()]
            for i in rivals:
                ones = step_sizes(candidate.rationing[i], coarseness)
                for step in (ones, np.maximum(ones, strides))[: 1 + (strides > ones)[group].any()]:
                    ration = partial(steps.ration, [i], sign * step * group)
                    yield from (ration, chain([partial(lift, sign * step * group * (parts[i] > 0)), ration]))
            yield from (partial(steps.ration, rivals[:count], sign * group) for count in range(2, len(rivals) + 1))
        if not by_group and self.rationed:
            for group, factor in itertools.product(groups, (_RESERVE_FACTOR, 1 / _RESERVE_FACTOR)):
                yield partial(steps.scale_reserves, self.rationed, group, factor, self._unrationed)
        for i, own in enumerate(parts):
            yield from (partial(steps.lift, own), partial(steps.lift, -own))
            if not self._backorders:
                yield partial(steps.abandon, i, parts)

    def _other_priorities(self, candidate: Candidate) -> Iterator[tuple[int, ...]]:
        """The orders by rule; and among few classes, each moved just ahead of the last one that it competes with."""
        assert self.products is not None
        yield from self._priorities
        if self._priorities and len(order := candidate.order) <= _FEW_CLASSES:
            takes = self.products.parts > 0
            for place, i in enumerate(order):
                if rivals := [ahead for ahead in range(place) if (takes[order[ahead]] & takes[i]).any()]:
                    yield (*order[: rivals[-1]], i, *order[rivals[-1] : place], *order[place + 1 :])
