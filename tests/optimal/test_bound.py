from dataclasses import replace

import numpy as np
import pytest

from atolab import InputError, ladder
from optimal import bound, solve
from tests.reference import LADDER, varied_system


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize(("components", "shortage"), [(4, "lost_sales"), (3, "backorders")])
def test_every_stage_stays_below_the_optimum(seed, components, shortage):
    system = varied_system(seed, components, shortage)
    optimum = solve(system, tolerance=1e-5).cost
    bounds = [bound(system, effort=effort).lower for effort in (1e-9, 1e-3, 3e-3, 1)]
    assert 0 < bounds[0] <= bounds[1] <= bounds[2] <= bounds[3] <= optimum
    assert bounds[3] == pytest.approx(optimum, rel=3e-4)


def test_the_bound_is_the_sum_of_its_groups():
    system = ladder(8)
    result = bound(system, effort=0.01)
    assert sorted(name for group in result.groups for name in group) == sorted(system.component_names)
    assert np.sum(result.shares, axis=0) == pytest.approx([1, 1])
    total = 0
    for names, shares in zip(result.groups, result.shares, strict=True):
        classes = [replace(c, shortage_cost=c.shortage_cost * s) for c, s in zip(system.classes, shares, strict=True)]
        total += solve(
            replace(system, components=[c for c in system.components if c.name in names], classes=classes)
        ).cost
    assert total * (1 - 3e-4) <= result.lower <= total
    assert LADDER[8] / 1.125 <= result.lower <= LADDER[8]


def test_the_number_of_threads_does_not_matter():
    assert bound(ladder(30), effort=0.01, jobs=1) == bound(ladder(30), effort=0.01, jobs=3)


@pytest.mark.parametrize(("max_memory", "stopped"), [(64e6, None), (1e6, "memory")])
def test_the_number_of_threads_does_not_matter_when_memory_is_short(max_memory, stopped):
    alone, crowded = (bound(ladder(5), max_memory=max_memory, effort=0.1, jobs=jobs) for jobs in (1, 64))
    assert alone == crowded
    assert alone.stopped == stopped
    assert (alone.lower == pytest.approx(LADDER[5], rel=3e-4)) == (stopped is None)


def test_ctrl_c_and_the_time_budget_keep_the_best_so_far():
    def interrupt(report):
        if "groups of 3" in report.detail:
            raise KeyboardInterrupt

    stopped = bound(ladder(8), progress=interrupt)
    assert (stopped.stopped, len(stopped.groups[0])) == ("interrupt", 2)
    late = bound(ladder(8), time_budget=1e-9)
    assert late.stopped == "budget"
    assert 0 < late.lower < stopped.lower < LADDER[8]


def test_bad_effort():
    with pytest.raises(InputError, match="effort must be positive"):
        bound(ladder(2), effort=0)
