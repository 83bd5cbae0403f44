import re
from dataclasses import replace

import numpy as np
import pytest

from atolab import InputError, System, ladder
from optimal import bound, bounding, solve
from tests.reference import LADDER, VOLUME, in_kinds, repeated_system, varied_system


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


def test_equal_components_are_solved_together_by_counts():
    result = bound(in_kinds([24], [1.3], [1.3]), effort=0.05)
    assert (len(result.groups), result.relaxed) == (1, False)
    assert 218.04741 * (1 - 3e-4) <= result.lower <= 218.04741  # from tests/data/identical.csv


@pytest.mark.parametrize("seed", range(6))
def test_groups_with_repeats_stay_below_the_optimum(seed):
    system = repeated_system(seed, most=4)[0]
    assert bound(system, effort=2e-3).lower <= solve(system, tolerance=1e-5).cost


def test_nearly_equal_components_are_relaxed_to_the_best_of_them():
    exact = in_kinds([12], [1.3], [1.3])
    worse = [
        replace(part, production_rate=1.3 - k / 2000, holding_cost=1.3 + (11 - k) / 1000)
        for k, part in enumerate(exact.components)
    ]
    result = bound(replace(exact, components=worse), effort=0.01)
    assert (len(result.groups), result.relaxed) == (1, True)
    assert 100.23842 * (1 - 3e-4) <= result.lower <= 100.23842  # from tests/data/identical.csv


@pytest.mark.parametrize(
    ("m", "shortage", "load", "effort"), [(6, "lost_sales", 0.8, 1.5e-3), (4, "backorders", 0.2, 3e-3)]
)
def test_a_relaxed_bound_is_below_the_optimum_and_gives_way_to_it(m, shortage, load, effort):
    holding = [[1 + k / 100, 1.5 - k / 100] for k in range(m)]
    system = System.from_rates([1 + k / 1000 for k in range(m)], holding, [load], [20 * m], shortage)
    optimum = solve(system, tolerance=1e-5).cost
    rough, fine = bound(system, effort=effort), bound(system)
    assert (rough.relaxed, fine.relaxed) == (True, False)
    assert rough.lower < optimum * (1 - 3e-4) <= fine.lower <= optimum


@pytest.mark.parametrize(
    ("system", "effort"),
    [(VOLUME, 1), (ladder(24), 0.02), (ladder(12, load=1.2), 0.02), (ladder(6, load=0.7, shortage="backorders"), 0.02)],
)
def test_no_step_is_begun_and_thrown_away(system, effort, monkeypatch):
    begun, solve_all = [], bounding._Splitting._solve_all

    def watched(*arguments):
        begun.append(None)
        begun[-1] = solve_all(*arguments)
        return begun[-1]

    monkeypatch.setattr(bounding._Splitting, "_solve_all", watched)
    assert len(bound(system, effort=effort).groups) > 1
    assert None not in begun
    assert sum(outcome.work for step in begun for outcome in step) <= 1.5 * effort * bounding._WORK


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
        if int(re.search(r"groups of up to (\d+)", report.detail)[1]) > 5:
            raise KeyboardInterrupt

    stopped = bound(ladder(8), progress=interrupt)
    assert stopped.stopped == "interrupt"
    assert 1 < max(map(len, stopped.groups)) <= 5
    late = bound(ladder(8), time_budget=1e-9)
    assert late.stopped == "budget"
    assert 0 < late.lower < stopped.lower < LADDER[8]


def test_bad_effort():
    with pytest.raises(InputError, match="effort must be positive"):
        bound(ladder(2), effort=0)
