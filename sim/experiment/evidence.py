"""How well the replications so far pin down each policy's cost."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools, Floats
from atolab.rules import Rule
from sim.engines.runs import Scenario
from sim.experiment.measures import cost_samples
from sim.experiment.shortages import Shortages, count_shortages
from sim.intervals import half_width


class Evidence(NamedTuple):
    """For one policy. The `thin` fields mark the classes that saw too few shortages for an interval to be trusted."""

    costs: Floats  # by replication
    half_width: float
    shortages: Shortages
    thin_cost: Bools
    thin_difference: Bools  # from any other policy on the same random numbers

    @property
    def sufficiency(self) -> float:
        """The bursts of shortage as a share of enough, in the thin class with fewest; 1 if no class is thin."""
        return float(self.shortages.sufficiency[self.thin_cost | self.thin_difference].min(initial=1))

    @property
    def unseen_cost(self) -> float:
        """What the cost may be above its interval."""
        return float(self.shortages.unseen_cost[self.thin_cost].sum())

    def growth_for(self, precision: float) -> float:
        """How many times the replications this precision is likely to take; at most 1 if it has been reached.

        A half-width falls with the root of the replications. What they may have missed falls in proportion to them at
        best, and is gone once there are enough bursts.
        """
        wanted, error = precision * self.costs.mean(), self.half_width + self.unseen_cost
        if error == 0:
            return 0.0
        with np.errstate(divide="ignore", invalid="ignore"):
            for_bursts = np.fmin(error / wanted, np.divide(1, self.sufficiency)) if self.unseen_cost else 0.0
            return float(np.fmax((self.half_width / wanted) ** 2, for_bursts))


def weigh_evidence(scenario: Scenario, rules: Sequence[Rule | None], rows: Floats, horizon: float) -> list[Evidence]:
    """From totals (policies, replications, row) on common random numbers."""
    all_costs, weighed = cost_samples(scenario.system, rows, horizon, scenario.discount)["cost"], []
    for rule, own_rows, costs in zip(rules, rows, all_costs, strict=True):
        shortages, width = count_shortages(scenario, rule, own_rows, horizon), float(half_width(costs))
        others = all_costs[(all_costs != costs).any(axis=1)]
        narrowest = float(half_width((others - costs).T).min(initial=math.inf))
        thin = (shortages.too_few_for(each, costs.mean()) for each in (width, narrowest))
        weighed.append(Evidence(costs, width, shortages, *thin))
    return weighed
