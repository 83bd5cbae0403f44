from dataclasses import replace

import pytest

from atolab import System, ladder
from optimal.budget import QUICK_WORK, Budget
from optimal.forecast import likely_work, quick_work
from optimal.problem import Problem
from optimal.solver import growth_for
from tests.reference import BACKORDERS, LOST_SALES, VOLUME, in_kinds


@pytest.mark.parametrize(
    ("system", "by_counts"),
    [
        (ladder(6), False),
        (ladder(3, load=0.5, shortage="backorders"), False),
        (replace(VOLUME, components=VOLUME.components[:2]), False),
        (in_kinds([4, 4], [1.1, 1.5], [1.5, 0.8]), True),
    ],
)
def test_the_forecast_is_near_the_work(system, by_counts):
    budget = Budget(system)
    growth_for(Problem(system, (0,) * len(system.components), 1e-4), budget, None, by_counts).run()
    assert 1 / 5 < likely_work(system, by_counts) / budget.spent < 5


def test_a_hopeless_solve_gets_only_a_trial():
    assert quick_work(VOLUME) <= QUICK_WORK / 20


def test_what_is_within_quick_reach_gets_all_the_work():
    systems = [system for system, _ in LOST_SALES + BACKORDERS] + [ladder(8), in_kinds([24], [1.3], [1.3])]
    assert {quick_work(system) for system in systems} == {QUICK_WORK}


def test_levels_that_are_guessed_too_high_do_not_count():
    """Rationing protects a rare, dear class with little stock, and a steep holding cost acts as a storage limit."""
    rationed = System.from_rates([1, 1.02, 1.05], [1] * 3, [0.02, 0.93], [1e8, 20])
    steep = replace(
        VOLUME, components=[replace(part, holding_cost=[part.holding_cost] * 20 + [1.0]) for part in VOLUME.components]
    )
    for system in (rationed, steep):
        assert likely_work(system, False) > 2.5 * QUICK_WORK
        assert quick_work(system) == QUICK_WORK
