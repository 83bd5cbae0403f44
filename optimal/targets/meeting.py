"""A solve to fill-rate targets: the bound, a table, and the table's own exact evaluation."""

from typing import NamedTuple

import numpy as np

from atolab import ConvergenceError
from atolab.arrays import Floats
from optimal.budget import Budget
from optimal.evaluation import Evaluation, evaluation_of
from optimal.problem import Problem
from optimal.states.growth import Growth, Result
from optimal.tables.by_waiting import WaitingLookupPolicy, unchecked_rule
from optimal.targets.charges import ChargeSearch, Unreachable
from optimal.targets.rounding import table_within

LEAST_GAP = 1e-4
"""Between `lower` and the optimum over randomised policies, relative to it. Tables are seldom nearer than that."""

_MOST_STEPS, _STEPS_PER_TARGET = 100, 40  # of the search for the charges
_TIGHTENINGS = (0.95, 0.8, 0.5)  # of the allowances, where no table is found near the best mixture
_MOST_CHECKS = 3  # of tables that met the targets on the set, but not beyond its edge


class Met(NamedTuple):
    """A table that meets the targets, its evaluation, and the bound with its charges."""

    result: Result
    evaluation: Evaluation
    lower: float
    charges: Floats


def meet_targets(problem: Problem, growth: Growth, budget: Budget) -> Met:
    """`growth` is the solve of the `problem`, at the starting charges. Raises `Unreachable` if no policy does."""
    system, gap = problem.system, max(problem.tolerance, LEAST_GAP)
    search = ChargeSearch(system, growth, gap, budget)
    steps = _MOST_STEPS + _STEPS_PER_TARGET * int(np.count_nonzero(system.target_fill_rates))
    if not search.run(steps):
        raise ConvergenceError(
            f"the search for the targets' implied costs did not end within {steps} steps; ask for a looser tolerance"
        )
    lower, charges, allowed = search.lower, search.charges, search.allowed
    for tightening in (1, *_TIGHTENINGS):
        search.allowed = allowed * np.where(system.target_fill_rates > 0, tightening, 1)
        try:
            if (tightening == 1 or search.run(steps)) and (found := _checked_table(problem, search, allowed, budget)):
                return Met(*found, min(lower, found[1].cost), charges)
        except Unreachable:
            break
    raise ConvergenceError(
        f"no table was found that meets all the targets at once, although tossing coins would, at a cost of "
        f"{lower:.6g}; they lie at the edge of what is possible, so lower one a little"
    )


def _checked_table(
    problem: Problem, search: ChargeSearch, allowed: Floats, budget: Budget
) -> tuple[Result, Evaluation] | None:
    system, growth = problem.system, search.growth
    aim, start = allowed, np.array([problem.start], np.int32)
    for _ in range(_MOST_CHECKS):
        if (decisions := table_within(search, aim, budget)) is None:
            return None
        growth.converge(search.charges, max(problem.tolerance, LEAST_GAP))
        growth.values.follow(decisions)
        on_the_set = search.outcome(None).unserved
        growth.list_all_reached()
        result = growth.result()
        table = result.policy
        rule = unchecked_rule(table, system) if isinstance(table, WaitingLookupPolicy) else table.rule(system)
        evaluation = evaluation_of(system, rule, start, 0.0, problem.tolerance, budget.remainder_for(system))
        if evaluation.targets_met is not False:
            return result, evaluation
        beyond_the_edge = system.unit_rates * (1 - np.array(evaluation.fill_rate)) - on_the_set
        aim = np.minimum(aim, allowed - 2 * beyond_the_edge)
    return None
