"""The ways to change a candidate: the moves of the search for a low cost, and *lifts*, which need no runs to choose.

A lift goes by each part's own queue, whose shortages fall by a factor of `e` for every `depth` units that a class has
above its rationing level. To *shield* a class is to add stock that the others may not take.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from atolab.arrays import TINY, Bools, Floats, Ints
from atolab.checks import LARGEST_LEVEL
from atolab.features import is_basic
from heuristics.search.candidates import Candidate
from heuristics.search.moves import steps
from heuristics.search.moves.general_neighbourhood import GeneralNeighbourhood
from heuristics.search.moves.neighbourhood import Neighbourhood, similar_groups
from heuristics.search.moves.steps import Move, chain
from heuristics.search.one_component.optima import UNKNOWN
from heuristics.search.products import Products
from heuristics.targets.prices import first_prices, priced
from heuristics.targets.usage import Targets

FEW = 6
"""Components up to which each has all its moves alone, and short plans are enough."""

_MOST_SINGLES = 400  # components of products, up to which each one's level moves alone
_LEAST_RATIO, _MOST_RATIO = 1 / 8, 50  # of usage to aim, that one lift makes up for
_PIECES = 4
_LEAST_LOAD = 1e-9  # so that a load has a logarithm, and that is not 0
_SHIELDS = (1, 2)  # units
_TIGHTENING = 0.5  # the share of its slack that a lift takes from a class that is rationed


class Moves:
    """With `alike`, equal components move only in a few sets, so that they can be counted."""

    def __init__(self, targets: Targets, rationing: bool, per_component: bool, guess: Candidate, alike: bool) -> None:
        self._targets, system = targets, targets.system
        m, costs = len(system.components), priced(targets, first_prices(targets)).shortage_costs.tolist()
        pairs = zip(system.classes, costs, strict=True)
        # Costs say in which order classes are rationed, and targets which ones may be.
        both = replace(system, classes=[replace(orders, shortage_cost=cost) for orders, cost in pairs])
        self._near: Neighbourhood
        if is_basic(system):
            self._near = Neighbourhood(system, rationing, per_component)
        else:
            products, unknown = Products.of(system, rationing), np.full(m, UNKNOWN)
            self._near = GeneralNeighbourhood(both, products, rationing, per_component, unknown, guess.top)
        self.families, self.repair = self._near.families, self._near.repair
        self._groups = similar_groups(system)
        alone = len(self._groups) < m and not alike and m <= (FEW if is_basic(system) else _MOST_SINGLES)
        self._singles = self._near.singles if alone else _pieces(self._groups)

    def adopted(self, candidate: Candidate) -> Candidate:
        """A candidate from the search at prices, where waiting classes may have had another order by default."""
        ranked = self._targets.system.backorders and len(candidate.order) > 1
        return self.repair(replace(candidate, products=None, priority=candidate.order if ranked else None))

    def of(self, candidate: Candidate, coarseness: float) -> list[Move]:
        flat = candidate.slope is None and candidate.coordination is None
        if flat or len(candidate.levels) <= FEW:
            return [*self._near.moves(candidate, [*self._groups, *self._singles], coarseness), Candidate.unrationed]
        sizes = self._near.step_sizes(candidate, coarseness)
        lifts = [partial(steps.lift, sign * sizes * one) for one in self._singles for sign in (1, -1)]
        return [*self._near.moves(candidate, self._groups, coarseness), *lifts]

    def shielding(self, above: Bools) -> list[Move]:
        """More of one part, kept for the rare ones among many classes that are `above` their aims. For them a unit or
        two that nobody else may take does as much as many that all share."""
        system, classes = self._targets.system, self._targets.classes
        needy = classes[above & (system.unit_rates[classes] < system.unit_rates.mean())]
        if len(classes) <= FEW or not self._near.rationed:
            return []
        groups = [group for group in self._singles or self._groups if system.parts[needy][:, group].any()]
        return [self._shield(needy, units * group) for group in groups for units in _SHIELDS]

    def _shielded(self, candidate: Candidate, needs: Floats) -> tuple[Candidate, Floats]:
        """With what the neediest of a few classes needs beyond the others kept for it, if they may be rationed and that
        takes less stock than a lift for all; and the `needs`, as logarithms of usage over aim, that are left."""
        system, classes, holding = self._targets.system, self._targets.classes, self._targets.holding_costs
        neediest = int(needs.argmax())
        common, own = np.delete(needs, neediest).max(initial=0), classes[neediest]
        if len(classes) > FEW or (extra := needs[neediest] - common) <= 0:
            return candidate, needs
        # Only these draw on what is kept, so each order's worth of it makes their shortages rarer by their own load.
        favoured = np.flatnonzero(system.target_fill_rates >= system.target_fill_rates[own])
        takes = system.parts[own] > 0
        supply = np.where(system.bought, system.demand_rates, system.production_rates)
        loads = (system.unit_rates[favoured] @ system.parts[favoured] / supply).clip(_LEAST_LOAD, 1 - _LEAST_LOAD)
        units = np.ceil(np.ceil(extra / -np.log(loads)) * system.classes[own].mean_order_size * system.parts[own])
        if units @ holding >= (extra * self._targets.depths * takes) @ holding:
            return candidate, needs
        shielded = self.repair(self._shield(favoured, units.clip(max=LARGEST_LEVEL).astype(np.int64))(candidate))
        if (shielded.rationing - candidate.rationing)[:, takes].max(axis=0).min() <= 0:
            return candidate, needs
        return shielded, needs.clip(max=common)

    def _shield(self, classes: Ints, units: Ints) -> Move:
        others = np.delete(np.arange(len(self._targets.system.classes)), classes).tolist()
        return chain([partial(steps.lift, units), partial(steps.ration, others, units)])

    def are_coarse(self, candidate: Candidate, coarseness: float) -> bool:
        return bool(self._near.step_sizes(candidate, coarseness).max() > 1)

    def lifted(self, candidate: Candidate, ratios: Floats, *, for_all: bool = True, surely: bool = False) -> Candidate:
        """Levels and rationing levels that make up for these `ratios` of usage to aim.

        A part's level moves as its users call for on average, and `for_all` as far as any needs that cannot be rationed
        less instead. If `surely`, nothing is cut and any need counts. Stock that shortage costs may pay for is kept.
        """
        system, classes = self._targets.system, self._targets.classes
        candidate, needs = self._shielded(candidate, np.log(ratios.clip(_LEAST_RATIO, _MOST_RATIO)))
        parts = system.parts[classes]
        wanted = (needs[:, None] * self._targets.depths).clip(max=LARGEST_LEVEL)  # (classes, components)
        reserves, demands = (candidate.rationing[classes] - parts).clip(0), system.unit_rates[classes, None] * parts
        if surely and len(classes) <= FEW:  # to ration one less would take from the others what they were shown to need
            reserves = np.zeros_like(reserves)
        lifts = (demands * wanted).sum(axis=0) / demands.sum(axis=0).clip(TINY)
        if for_all:
            lifts = np.maximum(lifts, np.where(parts > 0, wanted - reserves, -np.inf).max(axis=0))
        priced_classes = system.shortage_costs > 0
        units = _whole(np.where(system.parts[priced_classes].any(axis=0) | surely, lifts.clip(0), lifts), surely)
        easing = (wanted - units) * (parts > 0) * (reserves > 0)
        may_tighten = ~priced_classes[classes, None] & (not surely)
        rationing = candidate.rationing.copy()
        rationing[classes] -= _whole(np.where(easing > 0, easing, _TIGHTENING * easing * may_tighten), surely)
        candidate = steps.lift(units, replace(candidate, rationing=rationing))
        if candidate.coordination is not None:
            candidate = steps.loosen(np.full(len(units), units.max().clip(0)), candidate)
        return self.repair(candidate)

    def trimmed(self, candidate: Candidate, ratios: Floats, share: float) -> Candidate:
        """Without this share of the stock that no target needs, at these `ratios` of usage to aim."""
        takes = self._targets.system.parts[self._targets.classes] > 0
        spare = np.where(takes, -np.log(ratios.clip(_LEAST_RATIO, 1))[:, None], np.inf).min(axis=0)
        units = (share * np.where(takes.any(axis=0), spare, 0) * self._targets.depths).clip(max=LARGEST_LEVEL)
        return self.repair(steps.lift(-units.astype(np.int64), candidate))


def _pieces(groups: list[Bools]) -> list[Bools]:
    """Where a few groups hold all the components, a unit of each member is too large a step."""
    large = [np.flatnonzero(group) for group in groups if group.sum() >= _PIECES] if len(groups) < _PIECES else []
    return [
        np.isin(np.arange(len(groups[0])), piece) for members in large for piece in np.array_split(members, _PIECES)
    ]


def _whole(units: Floats, surely: bool) -> Ints:
    """A cut is never rounded up."""
    return (np.ceil(units) if surely else np.where(units > 0, units.round(), np.trunc(units))).astype(np.int64)
