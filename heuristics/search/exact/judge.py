"""Judging candidates by their exact cost."""

import math
from collections import OrderedDict
from collections.abc import Sequence

import numpy as np

from atolab import LimitError, System
from atolab.arrays import Floats, Ints
from atolab.model import UNLIMITED, storage_limits
from atolab.rules import FollowRule, KitRule, ProductRule
from atolab.stability import is_stable
from heuristics.search.allowance import Allowance
from heuristics.search.candidates import Candidate
from heuristics.search.descent import Judge
from optimal.internal import (
    MAX_WORK,
    Budget,
    Hints,
    cost_rate,
    counting_pays,
    exact_cost,
    kinds_of,
    stock_cost_rate,
    time_shares,
)

_TOLERANCE = 1e-5  # the errors that remain are several times smaller, and alike for neighbours
_GAIN = 1e-8  # the least relative saving that counts
_OVERHEAD = 500_000  # the work of one evaluation outside its kernels
_KEPT_STATES = 2_000_000  # in the distributions that are remembered: some tens of MiB
_PATIENCE, _LEAST_PATIENCE = 20, 3e9  # a candidate may take so many times the first one's work, or else this much
_HINTED_SHARE = 1e-7 * _TOLERANCE  # of the time, from which a state is in the first guess at the next chain


class ExactJudge(Judge):
    """Costs are remembered. A candidate that takes far more work than any before it, as one near instability does,
    counts as infinitely dear. Equal components that a candidate treats alike are counted by level where that pays."""

    def __init__(self, system: System, allowance: Allowance) -> None:
        self._system, self._allowance = system, allowance
        self._costs: dict[bytes, float] = {}
        self._shapes: OrderedDict[bytes, tuple[Ints, Floats]] = OrderedDict()
        self._hint = np.zeros((1, len(system.components)), np.int32)
        self._queue_hints: Hints = {}
        self._shiftable = system.backorders and bool((storage_limits(system) == UNLIMITED).all())
        self._most_work = MAX_WORK

    def cost(self, candidate: Candidate) -> float:
        if candidate.key not in self._costs:
            budget = Budget(self._system, max_work=self._most_work)
            try:
                stable = is_stable(self._system, rule := candidate.runnable)
                cost = self._evaluate(rule, budget) if stable else math.inf
            except LimitError:
                if not self._costs:
                    raise
                cost = math.inf
            if not self._costs:
                self._most_work = max(_PATIENCE * budget.spent, _LEAST_PATIENCE)
            self._costs[candidate.key] = cost
            self._allowance.spend(budget.spent + _OVERHEAD, 1)
            self._allowance.check()
        return self._costs[candidate.key]

    def known_cost(self, candidate: Candidate) -> float:
        """The cost without any more work; infinite if the candidate has not been evaluated."""
        return self._costs.get(candidate.key, math.inf)

    def promising(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> list[int]:
        self._allowance.cost = self.cost(incumbent)
        own, *costs = (self.cost(each) * (1 + each.handicap) for each in (incumbent, *rivals))
        cheaper = [i for i, cost in enumerate(costs) if cost < own * (1 - _GAIN)]
        return sorted(cheaper, key=costs.__getitem__)

    def best(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> Candidate:
        cheaper = self.promising(incumbent, rivals)
        return rivals[cheaper[0]] if cheaper else incumbent

    def _evaluate(self, rule: KitRule | FollowRule | ProductRule, budget: Budget) -> float:
        system = self._system
        if isinstance(rule, ProductRule) or counting_pays(system, kinds_of(system, rule), rule):
            return exact_cost(system, rule, _TOLERANCE, budget, self._queue_hints)
        if not self._shiftable:
            region, shares = time_shares(system, rule, self._hint, 0.0, _TOLERANCE, budget)
            return cost_rate(system, region, shares)
        return stock_cost_rate(system, *self._shifted(rule, budget))

    def _shifted(self, rule: KitRule | FollowRule, budget: Budget) -> tuple[Ints, Floats]:
        """States and their shares of time. With backorders, moving all curves along the diagonal only moves the
        distribution of net stock. Under IBR the same holds for each component alone."""
        independent = isinstance(rule, KitRule) and rule.levels.shape[1] == 1 and not rule.slope.any()
        shift = rule.levels[:, -1] if independent else np.full(len(rule.first), rule.levels[:, -1].min())
        centred = rule._replace(levels=rule.levels - shift[:, None], first=(rule.first - shift) * (not independent))
        states, shares = self._shape(
            rule, b"".join(array.tobytes() for array in centred), shift.astype(np.int32), budget
        )
        return states + shift.astype(np.int32), shares

    def _shape(self, rule: KitRule | FollowRule, key: bytes, shift: Ints, budget: Budget) -> tuple[Ints, Floats]:
        """The distribution of net stock less `shift`. The last one found is the first guess at the next."""
        if key not in self._shapes:
            region, shares = time_shares(self._system, rule, self._hint + shift, 0.0, _TOLERANCE, budget)
            states = region.states - shift
            self._shapes[key] = states, shares
            self._hint = np.concatenate([self._hint[:1], states[shares > _HINTED_SHARE]])
            while len(self._shapes) > 1 and sum(len(kept) for _, kept in self._shapes.values()) > _KEPT_STATES:
                self._shapes.popitem(last=False)
        self._shapes.move_to_end(key)
        return self._shapes[key]
