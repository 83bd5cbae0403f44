"""The steps that lead from a candidate to its neighbours.

A move changes a *group* of components together: all of them, similar ones, or one. A step is one unit, or with a
`coarseness` that share of the level that it changes, since one unit in hundreds makes too little difference to see or
to get anywhere.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from atolab import System
from atolab.arrays import Bools, Ints
from atolab.checks import LARGEST_LEVEL
from atolab.features import is_basic
from atolab.model import storage_limits
from atolab.rules import FollowRule
from heuristics.policies import FAMILIES
from heuristics.search.candidates import UNTIED, Candidate, low_levels_of
from heuristics.search.moves import steps
from heuristics.search.moves.steps import Move, chain, step_sizes
from heuristics.search.one_component.scales import scales_of
from heuristics.search.products import Products, may_be_rationed

_MOST_GROUPS = 12
_SPEED_BANDS = (0.1, 0.3, 0.6)  # where components are divided by rate; finer at the slow end, which matters most
_MOST_KNOTS = 9  # the places at which a curve is moved
_MOST_CLASSES_BY_GROUP = 4  # with more, rationing levels move for all components together
_MOST_FULL_NEIGHBOURS = 800  # six parameters, each up, down or left alone
_MOST_PAIRED = 6  # components up to which each may take up or drop any other, and curves also move along the kits
_FIRST_COORDINATIONS = (1, 2, 4, 8)  # that are tried on a follower which has none
_MOST_FOLLOWERS = 300  # components up to which they may choose whom to follow; the lists grow with the square


def similar_groups(system: System) -> list[Bools]:
    """At most twelve groups of components: the equal ones if that is enough, else by rate and holding cost.

    Beyond the paper's model no two count as equal. The rate is then that at which a shortfall is made up, and the
    cost that of the units by which the stock strays.
    """
    m = len(system.components)
    kinds = [(c.capacity, c.unit_costs[-1], c.distribution.variation) for c in system.components]
    if not is_basic(system):
        scales = scales_of(system)
        paces = scales.paces / np.where(system.bought, 1.0, system.demand_rates)
        kinds = [(paces[k], kind[1] * scales.spreads[k], k) for k, kind in enumerate(kinds)]
    if len(set(kinds)) <= _MOST_GROUPS:
        return [np.array([kind == other for other in kinds]) for kind in dict.fromkeys(kinds)]
    by_rate = sorted(range(m), key=lambda k: kinds[k])
    bands = np.split(by_rate, [max(1, round(m * share)) for share in _SPEED_BANDS])
    by_cost = (sorted(band, key=lambda k: kinds[k][1]) for band in bands)
    groups = [group for band in by_cost for group in np.array_split(band, _MOST_GROUPS // len(bands))]
    return [np.isin(np.arange(m), group) for group in groups if len(group)]


class Neighbourhood:
    """The moves that a system and the user's options allow, for levels within `largest_level` of 0."""

    products: Products | None = None
    _most_knots = _MOST_KNOTS

    def __init__(
        self, system: System, rationing: bool, per_component: bool, largest_level: int = LARGEST_LEVEL
    ) -> None:
        self._m, self._backorders, self.per_component = len(system.components), system.backorders, per_component
        self._lowest = -largest_level if system.backorders else 0
        self._low_levels = low_levels_of(system) if system.backorders else 0
        self._highest = np.minimum(storage_limits(system), largest_level)
        self._rates, parts = system.production_rates, system.parts
        self.families: Sequence[str] = FAMILIES if self._m > 1 else FAMILIES[:1]  # those that are worth a search
        may_ration = rationing & may_be_rationed(system)
        self._may_ration, self._unrationed = may_ration[:, None] & (parts > 0), np.maximum(parts, 1)
        cheapest_first = np.argsort(system.shortage_costs / parts.sum(axis=1), kind="stable")
        self.rationed: list[int] = [i for i in cheapest_first.tolist() if may_ration[i]]
        self._all = np.ones(self._m, bool)
        # Of two components, the slower one's flat curve says the same as following nobody.
        self.may_follow = 2 < self._m <= _MOST_FOLLOWERS and len(similar_groups(system)) > 1

    @cached_property
    def _lists_to_follow(self) -> list[Bools]:
        """Whom each component may follow: all; the slower ones, or one rate more or fewer; the slowest."""
        tier = np.unique(self._rates, return_inverse=True)[1]
        return [self._all, *(tier < (tier + more)[:, None] for more in (0, 2, -1)), tier == 0]

    @property
    def singles(self) -> list[Bools]:
        return list(np.eye(self._m, dtype=bool))

    def step_sizes(self, candidate: Candidate, coarseness: float) -> Ints:
        """The size of each component's step."""
        return step_sizes(candidate.top, coarseness)

    def repair(self, candidate: Candidate) -> Candidate:
        """Keep within storage, keep producing, and keep parameters next to the range where they have an effect."""
        levels = candidate.levels.clip(self._lowest, self._highest[:, None])
        if candidate.slope is not None:
            levels = steps.within_reach(replace(candidate, levels=levels))
        if not self._backorders:
            levels[:, -1] = np.maximum(levels[:, -1], 1)
        return self._within_effect(replace(candidate, levels=levels), levels[:, -1] + 1)

    def _within_effect(self, candidate: Candidate, most_rationing: Ints) -> Candidate:
        """With the coordination and the rationing levels cut to where a further step would change nothing."""
        top, coordination = candidate.top, candidate.coordination
        if coordination is not None:
            most = top if self.per_component else top.max()
            most = candidate.untied(self._low_levels) if self._backorders else most
            coordination = coordination.clip(0 if coordination.any() else 1, np.maximum(most, 1))
        binding = np.maximum(np.minimum(candidate.rationing, most_rationing), self._unrationed)
        rationing = np.where(self._may_ration, binding, self._unrationed)
        return replace(candidate, rationing=rationing, coordination=coordination)

    def moves(self, candidate: Candidate, groups: Sequence[Bools], coarseness: float = 0.0) -> list[Move]:
        """Single steps for all components together and for each group."""
        found: list[Move] = []
        sizes = self.step_sizes(candidate, coarseness)
        cheapest = [self.rationed[:count] for count in range(2, len(self.rationed) + 1)]
        for sign in (1, -1):
            for group in (self._all, *groups):
                found += self._level_moves(candidate, group, sign * sizes * group, coarseness)
                if group is self._all or len(self.rationed) <= _MOST_CLASSES_BY_GROUP:
                    for i in self.rationed:
                        units = sign * step_sizes(candidate.rationing[i], coarseness) * group
                        found.append(partial(steps.ration, [i], units))
            ones = sign * self._all
            found += [partial(steps.ration, classes, ones) for classes in cheapest]
            if self.rationed:
                lift = steps.lift if candidate.slope is None else steps.shift_diagonally
                found.append(chain([partial(lift, ones), partial(steps.ration, self.rationed, ones)]))
        if candidate.slope is not None and self._m > 2:
            for group in (self._all, *groups):
                found += self._following_moves(candidate, group, groups)
        return found

    def paired_moves(self, candidate: Candidate, groups: Sequence[Bools], coarseness: float) -> list[Move]:
        """A step up and a step down of the levels, which leave about as much stock in another shape."""
        sizes = self.step_sizes(candidate, coarseness)
        up, down = (
            [list(self._level_moves(candidate, group, sign * sizes * group, coarseness)) for group in groups]
            for sign in (1, -1)
        )
        within = [pair for own in zip(up, down, strict=True) for pair in itertools.product(*own)]
        lifts = [(up[i][0], down[j][0]) for i, j in itertools.permutations(range(len(groups)), 2)]
        return [chain(pair) for pair in within + lifts]

    def compound_moves(self, candidate: Candidate, most: int = _MOST_FULL_NEIGHBOURS) -> list[Move]:
        """Steps in several parameters at once: in any number if that makes at `most` so many moves, else in a pair."""
        axes: list[tuple[Callable[..., Candidate], Bools]] = [(steps.lift, one) for one in self.singles]
        if candidate.coordination is not None:
            axes += [(steps.loosen, group) for group in (self.singles if self.per_component else [self._all])]
        fine = axes + [
            (partial(steps.ration, [i]), one)
            for i in self.rationed
            for one in self.singles
            if self._may_ration[i, one].any()
        ]
        plans: Iterable[Iterable[tuple[tuple[Callable[..., Candidate], Bools], int]]]
        if 3 ** len(fine) <= most:
            plans = (zip(fine, signs, strict=True) for signs in itertools.product((0, 1, -1), repeat=len(fine)))
        else:
            axes += [(partial(steps.ration, [i]), self._all) for i in self.rationed]
            pairs = itertools.product(itertools.combinations(axes, 2), itertools.product((1, -1), repeat=2))
            plans = (zip(pair, signs, strict=True) for pair, signs in pairs)
        return [chain(partial(move, sign * group) for (move, group), sign in plan if sign) for plan in plans]

    def _level_moves(self, candidate: Candidate, group: Bools, units: Ints, coarseness: float) -> Iterator[Move]:
        """Each way to move a group's levels by so many `units`, the plain lift first."""
        yield partial(steps.lift, units)
        if candidate.coordination is not None and (self.per_component or group is self._all):
            looser = np.sign(units) * step_sizes(candidate.coordination, coarseness)
            yield partial(steps.loosen, looser)
            yield chain([partial(steps.loosen, looser), partial(steps.lift, units)])
            yield chain([partial(steps.loosen, -looser), partial(steps.lift, units)])
        if candidate.slope is not None:
            yield partial(steps.shift_diagonally, units)
            if 2 < self._m <= _MOST_PAIRED:
                yield partial(steps.reach_further, units)
            for kits in _knots(candidate, group, self._most_knots):
                yield partial(steps.move_knot, kits, units)

    def _following_moves(self, candidate: Candidate, group: Bools, groups: Sequence[Bools]) -> Iterator[Move]:
        """Change whether a group follows a backlog all the way down, whom it follows, and its lead on the rest."""
        if self._backorders:
            yield from (partial(steps.set_slope, group, slope) for slope in (0, 1))
        if not self.may_follow:
            return
        yield from (partial(steps.follow, followed, group) for followed in self._lists_to_follow)
        if self._m <= _MOST_PAIRED and group is not self._all:
            # Whoever follows one more can be given one more unit of reach, and the reverse.
            now = self._all if candidate.follows is None else candidate.follows[group.argmax()] | group
            for other in groups:
                move, reach = partial(steps.follow, now ^ other, group), -1 if now[other].all() else 1
                yield from (move, chain([move, partial(steps.reach_further, reach * group)]))
        if isinstance(candidate.rule, FollowRule):
            now = np.full(self._m, UNTIED) if candidate.most_ahead is None else candidate.most_ahead
            choices = (now - 1, now + 1, UNTIED) if now[group].min() < UNTIED else _FIRST_COORDINATIONS
            yield from (partial(steps.keep_ahead, group, units) for units in choices)


def _knots(candidate: Candidate, group: Bools, most: int) -> list[int]:
    """The kits at which to move a group's curves. Kits far from 0, as measured by the group's own levels, make little
    difference to it, so knots lie further apart there."""
    last = candidate.first + candidate.levels.shape[1] - 1
    ends = np.array([candidate.first, candidate.most_kits[group].max().clip(candidate.first, last)])
    if ends[1] - ends[0] < most:
        return list(range(ends[0], ends[1] + 1))
    scale = max(2.0, np.abs(candidate.top[group]).mean() / 2)
    low, high = np.arcsinh(ends / scale)
    knots = scale * np.sinh(np.linspace(low, high, most))
    return np.unique(knots.round().astype(int)).tolist()
