"""Meeting the targets under exact evaluation."""

from collections.abc import Sequence

import numpy as np

from atolab.arrays import Floats
from atolab.rules import FollowRule, KitRule, ProductRule
from heuristics.search.allowance import Allowance
from heuristics.search.candidates import Candidate
from heuristics.search.exact.judge import ExactJudge
from heuristics.targets.fitting import Readings
from heuristics.targets.moves import Moves
from heuristics.targets.usage import Targets
from optimal.internal import Budget, counting_pays, evaluation_of, kinds_of, stock_cost_rate

_ROUGH, _TOLERANCE = 1e-5, 1e-6  # the second is that of `evaluate`, so that it comes to the same verdict
_CLOSE_CALL = 3e-5  # between a fill rate and its target, which is then computed to that tolerance
_MOST_LIFTS = 6


class ExactGauge(ExactJudge):
    finalists, least_gain, strictness = 12, 5e-4, 1e12

    def __init__(self, targets: Targets, allowance: Allowance) -> None:
        super().__init__(targets.system, allowance)
        self._targets, self._key = targets, b""
        self._empty = np.zeros((1, len(targets.system.components)), np.int32)
        self._usages: dict[bytes, Floats] = {}

    def read(self, candidates: Sequence[Candidate]) -> Readings:
        costs = []
        for candidate in candidates:
            self._key = candidate.key
            costs.append(self.cost(candidate) * (1 + candidate.handicap))
        unserved = 1 / self._targets.allowed_shares
        return Readings(np.array(costs), np.array([self._usages.get(each.key, unserved) for each in candidates]))

    screen = read

    def allows(self, candidate: Candidate) -> bool:
        return True

    def _evaluate(self, rule: KitRule | FollowRule | ProductRule, budget: Budget) -> float:
        system, targets = self._system, self._targets
        fill_rates: tuple[float, ...]
        if (
            self._shiftable
            and not isinstance(rule, ProductRule)
            and not counting_pays(system, kinds_of(system, rule), rule)
        ):
            states, shares = self._shifted(rule, budget)
            cost, fill_rates = stock_cost_rate(system, states, shares), (shares @ (states.min(axis=1) > 0),)
        else:
            rough = evaluation_of(system, rule, self._empty, 0.0, _ROUGH, budget, hints=self._queue_hints)
            cost, fill_rates = rough.cost, rough.fill_rate
        if (np.abs(targets.usage(fill_rates) - 1) * targets.allowed_shares < _CLOSE_CALL).any():
            fill_rates = evaluation_of(system, rule, self._empty, 0.0, _TOLERANCE, budget).assured_fill_rate
        self._usages[self._key] = targets.usage(fill_rates)
        return cost


def lifted_to_targets(gauge: ExactGauge, moves: Moves, candidate: Candidate) -> Candidate:
    """For a search that ended before it met them: more stock, if a few lifts are enough."""
    lifted = candidate
    for _ in range(_MOST_LIFTS):
        if ((usage := gauge.read([lifted]).usages[0]) <= 1).all():
            return lifted
        lifted = moves.lifted(lifted, usage, surely=True)
    return candidate
