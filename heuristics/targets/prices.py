"""Prices in place of targets: Lagrange multipliers, at which the search for a low cost about meets them.

A class's *price* is the cost per unit time that is charged for a usage of 1.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Floats
from atolab.features import is_basic, waits_by_class
from heuristics.search.candidates import Candidate
from heuristics.search.one_component.optima import ComponentOptima
from heuristics.search.one_component.own_queues import own_optima
from heuristics.targets.usage import Targets

_DAMPINGS = (1.0, 1.0, 0.7, 0.5, 0.35)  # of each round's change; whole levels make usages jump to and fro
_LARGEST_CHANGE = 8.0  # the factor by which a round may change a price
_CLOSE = 1.1  # the factor within which further rounds are not worth their evaluations
_LEAST_STAKE = 1e-6  # of the dearest class's, for one whose parts are free to hold


class Relaxation(NamedTuple):
    """A system to tune to costs, and its further charges by class for each unit that is not served at once."""

    system: System
    charges: Floats | None


def first_prices(targets: Targets) -> Floats:
    """At the optimum, shortages cost about as much as the stock that would make them `e` times rarer."""
    system = targets.system
    stakes = targets.holding_costs * targets.depths
    prices = (system.unit_rates * (system.parts @ (stakes / system.demand_rates)))[targets.classes]
    return prices.clip(_LEAST_STAKE * (prices.max() or 1.0))


def priced(targets: Targets, prices: Floats) -> System:
    """The system with shortage costs in place of its targets. With backorders that is rough, as a charge for not being
    served at once has to be spread over a typical wait, which is too long for the quicker parts."""
    system, charges = targets.system, targets.by_class(prices / targets.allowed_rates)
    if system.backorders:
        charges /= ((system.parts > 0) * targets.depths / system.demand_rates).max(axis=1)
    # Rounded, so that classes which differ only in their rates are equally dear, and so are not rationed.
    costs = [float(f"{cost:.9g}") for cost in system.shortage_costs + charges]
    pairs = zip(system.classes, costs, strict=True)
    return replace(system, classes=[replace(c, shortage_cost=cost, target_fill_rate=None) for c, cost in pairs])


def relaxed(targets: Targets, prices: Floats) -> Relaxation:
    """Only with backorders do charges differ from shortage costs."""
    if targets.system.backorders:
        return Relaxation(targets.system, targets.by_class(prices / targets.allowed_rates))
    return Relaxation(priced(targets, prices), None)


def guess_for(targets: Targets, prices: Floats, rationing: bool) -> Candidate:
    """An IBR from each component's own optimum."""
    system, charges = relaxed(targets, prices)
    if is_basic(system) and charges is None:
        levels, needed = own_optima(system, len(system.components) ** -0.5, 1.0)
    else:
        levels, needed = ComponentOptima.of(system, charges).policy(rationed=rationing and waits_by_class(system))
    return Candidate(levels[:, None], needed)


def calibrated(targets: Targets, usage_at: Callable[[Floats], Floats], rounds: int) -> Floats:
    """Prices at which `usage_at` is about 1 for each class, or below where the price has all but vanished.

    Shortages fall about in inverse proportion to their price.
    """
    prices = first_prices(targets)
    for damping in _DAMPINGS[:rounds]:
        change = usage_at(prices).clip(1 / _LARGEST_CHANGE, _LARGEST_CHANGE)
        prices = prices * change**damping
        if np.abs(np.log(change)).max() < np.log(_CLOSE):
            break
    return prices
