"""The steps that lead from a candidate to its neighbours.

A move changes a *group* of components together: all of them, similar ones, or one. Moves are functions, so the good
ones can be chained and repeated. A step is one unit, or with a `coarseness` that share of the level that it changes,
since one unit in hundreds makes too little difference to see or to get anywhere.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from atolab import System
from atolab.arrays import Bools, Ints
from atolab.model import storage_limits
from atolab.rules import FollowRule
from heuristics.search.candidates import SPARE_COLUMNS, UNTIED, Candidate
from heuristics.search.products import Products, may_be_rationed

Move = Callable[[Candidate], Candidate]

_MOST_GROUPS = 12
_SPEED_BANDS = (0.1, 0.3, 0.6)  # where components are parted by rate; finer at the slow end, which matters most
_MOST_KNOTS = 9  # the places at which a curve is moved
_MOST_CLASSES_BY_GROUP = 4  # with more, rationing levels move for all components together
_MOST_LINES_BY_GROUP = 24  # the same with products, in parts of rationed classes, each of which has few
_MOST_PRODUCTS_ALONE = 12  # classes up to which each one's parts and rationing levels get moves of their own
_RATIONING_BANDS = 3  # with more classes, they are moved in so many bands, by their cost for each unit of parts
_RESERVE_FACTOR = 1.4  # by which such a move changes the stock that is kept back
_MOST_FULL_NEIGHBOURS = 800  # six parameters, each up, down or left alone
_MOST_PAIRED = 6  # components up to which each may take up or drop any other, and curves also move along the kits
_FIRST_COORDINATIONS = (1, 2, 4, 8)  # that are tried on a follower which has none
_MOST_FOLLOWERS = 300  # components up to which they may choose whom to follow; the lists grow with the square


def chain(moves: Iterable[Move]) -> Move:
    """The moves, one after another."""
    steps = tuple(moves)

    def chained(candidate: Candidate) -> Candidate:
        for move in steps:
            candidate = move(candidate)
        return candidate

    return chained


def similar_groups(system: System) -> list[Bools]:
    """At most twelve groups of components: the equal ones if that is enough, else by rate and holding cost.

    With products no two count as equal, and the rate is that for each unit of demand.
    """
    m = len(system.components)
    kinds = [(c.capacity, c.unit_costs[-1], c.distribution.variation) for c in system.components]
    if not system.orders_are_kits:
        kinds = [(1 / load, kind[1], k) for k, (load, kind) in enumerate(zip(system.loads, kinds, strict=True))]
    if len(set(kinds)) <= _MOST_GROUPS:
        return [np.array([kind == other for other in kinds]) for kind in dict.fromkeys(kinds)]
    by_rate = sorted(range(m), key=lambda k: kinds[k])
    bands = np.split(by_rate, [max(1, round(m * share)) for share in _SPEED_BANDS])
    parts = [
        part
        for band in bands
        for part in np.array_split(sorted(band, key=lambda k: kinds[k][1]), _MOST_GROUPS // len(bands))
    ]
    return [np.isin(np.arange(m), part) for part in parts if len(part)]


def step_sizes(levels: Ints, coarseness: float) -> Ints:
    return np.maximum(1, coarseness * np.abs(levels)).astype(np.int64)


class Neighbourhood:
    """The moves that a system and the user's options allow, for levels within `largest_level` of 0."""

    def __init__(self, system: System, rationing: bool, per_component: bool, largest_level: int) -> None:
        self._m, self._backorders, self._per_component = len(system.components), system.backorders, per_component
        self._lowest = -largest_level if system.backorders else 0
        self._highest = np.minimum(storage_limits(system), largest_level)
        self._rates, self.products, parts = system.production_rates, Products.of(system), system.parts
        may_ration = rationing & may_be_rationed(system)
        self._may_ration, self._unrationed = may_ration[:, None] & (parts > 0), np.maximum(parts, 1)
        cheapest_first = np.argsort(system.shortage_costs / parts.sum(axis=1), kind="stable")
        self.rationed: list[int] = [i for i in cheapest_first.tolist() if may_ration[i]]
        self._all = np.ones(self._m, bool)
        # Of two components, the slower one's flat curve says the same as following nobody.
        self.may_follow = 2 < self._m <= _MOST_FOLLOWERS and len(similar_groups(system)) > 1
        self.may_follow &= self.products is None
        self._alone = None if self.products is None else self.products.alone()

    @cached_property
    def _lists(self) -> list[Bools]:
        """Whom each component may follow: all; the slower ones, or one rate more or fewer; the slowest."""
        tier = np.unique(self._rates, return_inverse=True)[1]
        return [self._all, *(tier < (tier + more)[:, None] for more in (0, 2, -1)), tier == 0]

    @property
    def singles(self) -> list[Bools]:
        return list(np.eye(self._m, dtype=bool))

    def repair(self, candidate: Candidate) -> Candidate:
        """Keep within storage, keep producing, and keep parameters next to the range where they have an effect."""
        levels = candidate.levels.clip(self._lowest, self._highest[:, None])
        if candidate.slope is not None:
            levels = _within_reach(replace(candidate, levels=levels, products=self.products))
        if self._alone is not None:  # one product may not be worth making while others are, so levels may be 0
            levels[self._alone] = levels[self._alone, -1:]
        elif not self._backorders:
            levels[:, -1] = np.maximum(levels[:, -1], 1)
        top, coordination = levels[:, -1], candidate.coordination
        if coordination is not None:
            most = UNTIED if self._backorders else top if self._per_component else top.max()
            coordination = coordination.clip(0 if coordination.any() else 1, np.maximum(most, 1))
        binding = np.maximum(np.minimum(candidate.rationing, top + 1), self._unrationed)
        rationing = np.where(self._may_ration, binding, self._unrationed)
        return replace(candidate, levels=levels, rationing=rationing, coordination=coordination, products=self.products)

    def moves(self, candidate: Candidate, groups: Sequence[Bools], coarseness: float = 0.0) -> list[Move]:
        """Single steps for all components together and for each group."""
        if self.products is not None:
            return self._moves_with_products(candidate, groups, coarseness, self.products.parts)
        found: list[Move] = []
        sizes = step_sizes(candidate.top, coarseness)
        cheapest = [self.rationed[:count] for count in range(2, len(self.rationed) + 1)]
        for sign in (1, -1):
            for group in (self._all, *groups):
                found += self._level_moves(candidate, group, sign * sizes * group, coarseness)
                if group is self._all or len(self.rationed) <= _MOST_CLASSES_BY_GROUP:
                    for i in self.rationed:
                        steps = sign * step_sizes(candidate.rationing[i], coarseness) * group
                        found.append(partial(_ration, [i], steps))
            ones = sign * self._all
            found += [partial(_ration, classes, ones) for classes in cheapest]
            if self.rationed:
                lift = _lift if candidate.slope is None else _shift_diagonally
                found.append(chain([partial(lift, ones), partial(_ration, self.rationed, ones)]))
        if candidate.slope is not None and self._m > 2:
            for group in (self._all, *groups):
                found += self._following_moves(candidate, group, groups)
        return found

    def _moves_with_products(
        self, candidate: Candidate, groups: Sequence[Bools], coarseness: float, parts: Ints
    ) -> list[Move]:
        """A unit may be of no use until there are enough for a product, so steps also go by the quantities."""
        found: list[Move] = []
        sizes, strides = step_sizes(candidate.top, coarseness), parts.max(axis=0)
        for sign, group in itertools.product((1, -1), (self._all, *groups)):
            for steps in (sizes, np.maximum(sizes, strides))[: 1 + (strides > sizes)[group].any()]:
                found += self._level_moves(candidate, group, sign * steps * group, coarseness)
        if len(parts) > _MOST_PRODUCTS_ALONE:
            bands = [band.tolist() for band in np.array_split(self.rationed, _RATIONING_BANDS) if len(band)]
            places = [(band, self._all) for band in bands] + [(self.rationed, group) for group in (self._all, *groups)]
            for (classes, group), factor in itertools.product(places, (_RESERVE_FACTOR, 1 / _RESERVE_FACTOR)):
                found.append(partial(_scale_reserves, classes, group, factor, self._unrationed))
            return found + [partial(_ration, band, sign * self._all) for band in bands for sign in (1, -1)]
        by_group = groups if np.count_nonzero(self._may_ration) <= _MOST_LINES_BY_GROUP else ()
        lift = _lift if candidate.slope is None else _shift_diagonally
        for sign, group in itertools.product((1, -1), (self._all, *by_group)):
            rivals = [i for i in self.rationed if parts[i, group].any()]
            for i in rivals:
                ones = step_sizes(candidate.rationing[i], coarseness)
                for steps in (ones, np.maximum(ones, strides))[: 1 + (strides > ones)[group].any()]:
                    found.append(partial(_ration, [i], sign * steps * group))
                    found.append(chain([partial(lift, sign * steps * group * (parts[i] > 0)), found[-1]]))
            found += [partial(_ration, rivals[:count], sign * group) for count in range(2, len(rivals) + 1)]
        for i, own in enumerate(parts):
            found += [partial(_lift, own), partial(_lift, -own), partial(_abandon, i, parts)]
        return found

    def paired_moves(self, candidate: Candidate, groups: Sequence[Bools], coarseness: float) -> list[Move]:
        """A step up and a step down of the levels, which leave about as much stock in another shape."""
        sizes = step_sizes(candidate.top, coarseness)
        up, down = (
            [list(self._level_moves(candidate, group, sign * sizes * group, coarseness)) for group in groups]
            for sign in (1, -1)
        )
        within = [pair for own in zip(up, down, strict=True) for pair in itertools.product(*own)]
        lifts = [(up[i][0], down[j][0]) for i, j in itertools.permutations(range(len(groups)), 2)]
        return [chain(pair) for pair in within + lifts]

    def compound_moves(self, candidate: Candidate, most: int = _MOST_FULL_NEIGHBOURS) -> list[Move]:
        """Steps in several parameters at once: in any number if that makes at `most` so many moves, else in a pair."""
        axes: list[tuple[Callable[..., Candidate], Bools]] = [(_lift, one) for one in self.singles]
        if candidate.coordination is not None:
            axes += [(_loosen, group) for group in (self.singles if self._per_component else [self._all])]
        fine = axes + [
            (partial(_ration, [i]), one)
            for i in self.rationed
            for one in self.singles
            if self._may_ration[i, one].any()
        ]
        plans: Iterable[Iterable[tuple[tuple[Callable[..., Candidate], Bools], int]]]
        if 3 ** len(fine) <= most:
            plans = (zip(fine, signs, strict=True) for signs in itertools.product((0, 1, -1), repeat=len(fine)))
        else:
            axes += [(partial(_ration, [i]), self._all) for i in self.rationed]
            pairs = itertools.product(itertools.combinations(axes, 2), itertools.product((1, -1), repeat=2))
            plans = (zip(pair, signs, strict=True) for pair, signs in pairs)
        return [chain(partial(move, sign * group) for (move, group), sign in plan if sign) for plan in plans]

    def _level_moves(self, candidate: Candidate, group: Bools, steps: Ints, coarseness: float) -> Iterator[Move]:
        yield partial(_lift, steps)
        if candidate.coordination is not None and (self._per_component or group is self._all):
            looser = np.sign(steps) * step_sizes(candidate.coordination, coarseness)
            yield partial(_loosen, looser)
            yield chain([partial(_loosen, looser), partial(_lift, steps)])
            yield chain([partial(_loosen, -looser), partial(_lift, steps)])
        if candidate.slope is not None:
            yield partial(_shift_diagonally, steps)
            if 2 < self._m <= _MOST_PAIRED:
                yield partial(_reach_further, steps)
            for kits in _knots(candidate, group):
                yield partial(_move_knot, kits, steps)

    def _following_moves(self, candidate: Candidate, group: Bools, groups: Sequence[Bools]) -> Iterator[Move]:
        """Change whether a group follows a backlog all the way down, whom it follows, and its lead on the rest."""
        if self._backorders:
            yield from (partial(_set_slope, group, slope) for slope in (0, 1))
        if not self.may_follow:
            return
        yield from (partial(_follow, followed, group) for followed in self._lists)
        if self._m <= _MOST_PAIRED and group is not self._all:
            # Whoever follows one more can be given one more unit of reach, and the reverse.
            now = self._all if candidate.follows is None else candidate.follows[group.argmax()] | group
            for other in groups:
                move, reach = partial(_follow, now ^ other, group), -1 if now[other].all() else 1
                yield from (move, chain([move, partial(_reach_further, reach * group)]))
        if isinstance(candidate.rule, FollowRule):
            now = np.full(self._m, UNTIED) if candidate.most_ahead is None else candidate.most_ahead
            choices = (now - 1, now + 1, UNTIED) if now[group].min() < UNTIED else _FIRST_COORDINATIONS
            yield from (partial(_keep_ahead, group, units) for units in choices)


def _within_reach(candidate: Candidate) -> Ints:
    """The curves, flat beyond the kits that each component can see, and with spare columns after the last of those."""
    most = candidate.most_kits.clip(candidate.first, max(candidate.first, candidate.top.max()))
    kits = np.arange(candidate.first, most.max() + SPARE_COLUMNS + 1)
    return candidate.levels_at(np.minimum(kits, most[:, None]))


def _knots(candidate: Candidate, group: Bools) -> list[int]:
    """The kits at which to move a group's curves. Kits far from 0, as measured by the group's own levels, make little
    difference to it, so knots lie further apart there."""
    last = candidate.first + candidate.levels.shape[1] - 1
    ends = np.array([candidate.first, candidate.most_kits[group].max().clip(candidate.first, last)])
    if ends[1] - ends[0] < _MOST_KNOTS:
        return list(range(ends[0], ends[1] + 1))
    scale = max(2.0, np.abs(candidate.top[group]).mean() / 2)
    low, high = np.arcsinh(ends / scale)
    knots = scale * np.sinh(np.linspace(low, high, _MOST_KNOTS))
    return np.unique(knots.round().astype(int)).tolist()


def _lift(steps: Ints, candidate: Candidate) -> Candidate:
    return replace(candidate, levels=candidate.levels + steps[:, None])


def _loosen(steps: Ints, candidate: Candidate) -> Candidate:
    assert candidate.coordination is not None
    return replace(candidate, coordination=candidate.coordination + steps)


def _ration(classes: list[int], steps: Ints, candidate: Candidate) -> Candidate:
    rationing = candidate.rationing.copy()
    rationing[classes] += steps
    return replace(candidate, rationing=rationing)


def _scale_reserves(
    classes: list[int], group: Bools, factor: float, unrationed: Ints, candidate: Candidate
) -> Candidate:
    """Scale the stock of a group that is kept back from these classes. What is kept changes by at least a unit."""
    rationing = candidate.rationing.copy()
    scaled = (np.ceil if factor > 1 else np.floor)((rationing[classes] - unrationed[classes]) * factor)
    rationing[classes] = np.where(group, unrationed[classes] + scaled.astype(np.int64), rationing[classes])
    return replace(candidate, rationing=rationing)


def _abandon(customer_class: int, parts: Ints, candidate: Candidate) -> Candidate:
    """Stop making what only this class, among those that can still be served, takes."""
    others = (parts <= candidate.top).all(axis=1) & (parts != parts[customer_class]).any(axis=1)
    return replace(candidate, levels=candidate.levels * parts[others].any(axis=0)[:, None])


def _shift_diagonally(steps: Ints, candidate: Candidate) -> Candidate:
    """So many units more, at so many kits more."""
    kits = candidate.first + np.arange(candidate.levels.shape[1] + max(0, steps.max()))
    return replace(candidate, levels=candidate.levels_at(kits - steps[:, None]) + steps[:, None])


def _reach_further(steps: Ints, candidate: Candidate) -> Candidate:
    """The same levels, at so many kits fewer."""
    return _lift(steps, _shift_diagonally(-steps, candidate))


def _move_knot(kits: int, steps: Ints, candidate: Candidate) -> Candidate:
    """Move curves at so many kits, and as little else as keeps them rising by 0 or 1."""
    levels, moves = candidate.levels, steps[:, None]
    offset, level = candidate.first + np.arange(levels.shape[1]) - kits, candidate.levels_at(np.array([kits])) + moves
    raised = np.maximum(levels, level + np.minimum(offset, 0))
    lowered = np.minimum(levels, level + np.maximum(offset, 0))
    return replace(candidate, levels=np.where(moves > 0, raised, lowered))


def _set_slope(group: Bools, slope: int, candidate: Candidate) -> Candidate:
    assert candidate.slope is not None
    return replace(candidate, slope=np.where(group, slope, candidate.slope))


def _follow(followed: Bools, group: Bools, candidate: Candidate) -> Candidate:
    return candidate.following(followed, group)


def _keep_ahead(group: Bools, units: Ints | int, candidate: Candidate) -> Candidate:
    before = UNTIED if candidate.most_ahead is None else candidate.most_ahead
    return replace(candidate, most_ahead=np.where(group, np.clip(units, 1, UNTIED), before))
