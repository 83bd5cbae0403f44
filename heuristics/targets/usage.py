"""Targets in the terms of a search.

A class's *usage* under a policy is the share of its units that goes unserved, over the share that its target allows. So
a target is met at a usage of up to 1. An *aim* is the usage that a search tries for, which is lower under simulation.
Arrays of either have an entry for each class that has a target.
"""

import numpy as np

from atolab import System
from atolab.arrays import Floats
from atolab.demand import dispersions
from atolab.model import surplus_holding
from heuristics.search.one_component.scales import scales_of


class Targets:
    def __init__(self, system: System) -> None:
        self.system, targets = system, system.target_fill_rates
        self.classes = np.flatnonzero(targets)
        self.allowed_shares = 1 - targets[self.classes]
        self.allowed_rates = system.unit_rates[self.classes] * self.allowed_shares
        self.holding_costs = surplus_holding(system)
        # Near a load of 1 a queue's tail is flat, but with lost sales its shortages still fall as its stock rises.
        at_full_load = np.inf if system.backorders else dispersions(system).clip(1) / self.allowed_shares.min() / 2
        self.depths: Floats = np.minimum(scales_of(system).depths, at_full_load)
        """By component, about the units that make its shortages `e` times rarer."""

    def usage(self, fill_rates: tuple[float, ...]) -> Floats:
        """NaN where the fill rate is not known."""
        return (1 - np.array(fill_rates)[self.classes]) / self.allowed_shares

    def by_class(self, values: Floats) -> Floats:
        """With 0 for the classes that have no target."""
        spread = np.zeros(len(self.system.classes))
        spread[self.classes] = values
        return spread
