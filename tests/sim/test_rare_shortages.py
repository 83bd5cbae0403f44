"""Where shortages are rare and bursty, an interval covers the exact cost or comes with a note."""

from dataclasses import replace

import numpy as np
import pytest

from atolab import Component, ConvergenceError, CustomerClass, Distribution, System, ladder
from heuristics import CBR, IBR, KBR
from optimal import evaluate
from sim import difference, replay, simulate
from sim.experiment import bursts, planning
from sim.internal import rests_on_few_shortages

LOST = System.from_rates([1], [1], [0.7], [20_000]), IBR([21])
WAITING = System.from_rates([1], [1], [0.7], [1000], "backorders"), IBR([19])
MASKED = System.from_rates([1, 3], [0.01, 5], [0.8], [20], "backorders"), IBR([34, 1])
"""The quick part is often short for a moment, which says nothing about the slow one's rare, long shortages."""


class Asked:
    def __init__(self, policy):
        self.produce, self.serve = policy.produce, policy.serve


@pytest.fixture
def short_defaults(monkeypatch):
    monkeypatch.setattr(planning, "default_size", lambda *arguments: planning.DefaultSize(1_000_000, 1000))


@pytest.mark.parametrize(("system", "policy", "horizon"), [(*LOST, 2000), (*WAITING, 3000), (*MASKED, 4000)])
def test_misses_come_with_a_note(system, policy, horizon):
    exact = evaluate(system, policy).cost
    estimates = [simulate(system, policy, horizon=horizon, warmup=500, seed=seed, jobs=1) for seed in range(100)]
    missed = [estimate for estimate in estimates if abs(estimate.cost - exact) > estimate.half_width]
    assert len(missed) > 10, "the case is too easy"
    assert sum(not rests_on_few_shortages(estimate) for estimate in missed) <= 5


@pytest.mark.parametrize(("shortage", "fate"), [("lost_sales", "were lost"), ("backorders", "had to wait")])
@pytest.mark.parametrize("options", [{"horizon": 300, "warmup": 50}, {"discount": 0.1, "replications": 30}])
def test_a_dear_shortage_that_is_never_seen(shortage, fate, options, engine):
    system, policy = System.from_rates([1], [1], [0.2], [1e9], shortage), IBR([11])
    for each in [policy, Asked(policy)][: 1 + (engine == "simpy")]:
        estimate = simulate(system, each, engine=engine, start=[11], seed=1, **options)
        assert estimate.shortage_cost == 0
        assert f"too few orders of class 'class 1' {fate}" in estimate.notes[0]


def test_a_dear_class_is_judged_apart_from_one_that_is_often_refused():
    system, policy = System.from_rates([1], [1], [0.2, 0.6], [1e8, 2]), IBR([12], [[1], [9]])
    (note,) = simulate(system, policy, horizon=2000, warmup=100, seed=1).notes
    assert "'class 1' were lost" in note


def test_a_replay_that_sees_no_dear_shortage():
    system = System.from_rates([1], [1], [0.3], [1e6])
    assert rests_on_few_shortages(replay(system, IBR([7]), np.arange(1, 200) * 3, [0] * 199, start=[7], seed=1))


@pytest.mark.parametrize(
    ("system", "policy"),
    [
        (ladder(3), CBR([5, 3, 4], 3, [[1, 1, 1], [2, 2, 2]])),
        (ladder(3, load=1.3), IBR([9, 5, 7], [[1, 1, 1], [3, 3, 3]])),
        (ladder(2, load=0.6, shortage="backorders"), CBR([3, 2], 4)),
        (System.from_rates([1], [1], [0.7], [0]), IBR([21])),
        (System.from_rates([1], [1], [0.7], [5]), CBR([21], 5)),
        (System.from_rates([1, 2], [1, 1], [0.5], [1e9]), IBR([80, 40])),
        (System.from_rates([1, 2], [1, 1], [0.5], [1e9], "backorders"), IBR([80, 40])),
        (System.from_rates([1, 9], [1, 1], [0.8], [3], "backorders"), KBR([[200], [1]], follows=[[], [0]])),
    ],
)
def test_no_false_alarm_where_shortages_are_common_cheap_or_out_of_reach(system, policy):
    for seed in range(10):
        assert simulate(system, policy, horizon=2000, warmup=1000, seed=seed).notes == ()


def test_no_false_alarm_where_nothing_is_random(engine):
    fixed = Distribution("deterministic")
    system = System([Component("part", 2, 1, distribution=fixed)], [CustomerClass("all", 1, 1e9, fixed)])
    estimate = simulate(system, IBR([1]), engine=engine, horizon=50, warmup=5)
    assert (estimate.notes, estimate.half_widths["fill_rate"]) == ((), (0,))


@pytest.mark.parametrize(("system", "policy"), [LOST, WAITING])
def test_measures_of_shortage_cover_though_shortage_is_cheap(system, policy):
    system = replace(system, classes=[replace(system.classes[0], shortage_cost=1e-3)])
    exact = evaluate(system, policy)
    estimates = [simulate(system, policy, horizon=300, warmup=300, seed=seed) for seed in range(100)]
    assert not any(estimate.notes for estimate in estimates)
    assert sum(estimate.fill_rate == (1,) for estimate in estimates) > 20
    for name in ("fill_rate", "shortage_cost", "mean_backorders"):
        errors = [abs(np.subtract(getattr(e, name), getattr(exact, name))) - e.half_widths[name] for e in estimates]
        assert np.count_nonzero(np.array(errors) > 1e-7) <= 10, name


def test_a_difference_can_need_more_shortages_than_either_cost():
    """With no order lost, one more unit of stock seems to cost exactly its holding cost."""
    system, options = System.from_rates([1], [1], [0.7], [200]), {"horizon": 500, "warmup": 500, "seed": 1}
    assert simulate(system, IBR([25]), **options).notes == ()
    paired = difference(system, IBR([26]), IBR([25]), **options)
    assert "the interval of a difference" in repr(paired)
    assert rests_on_few_shortages(paired.baseline)


def test_a_minor_component_raises_no_alarm_about_a_close_difference():
    """The second is short a few times in the whole run, in smaller bursts than the first, which is short often."""
    system = System.from_rates([1, 1.5], [1, 1], [0.9], [100])
    paired = difference(system, IBR([15, 19]), CBR([15, 19], 17), horizon=20_000, warmup=1000, seed=1)
    assert 0 < paired.half_width < 0.1 * paired.estimate.half_width
    assert paired.estimate.notes == paired.baseline.notes == ()


@pytest.mark.parametrize(("system", "policy"), [LOST, (WAITING[0], IBR([14]))])
def test_a_default_run_is_lengthened_until_it_has_enough(system, policy, short_defaults, assert_agrees):
    estimate = simulate(system, policy, seed=1)
    assert 20 < estimate.replications <= 200
    assert estimate.notes == ()
    assert_agrees(estimate, cost=evaluate(system, policy).cost)
    as_asked = simulate(system, policy, seed=1, replications=20)
    assert as_asked.costs == estimate.costs[:20]
    assert rests_on_few_shortages(as_asked)


def test_a_default_run_is_not_lengthened_in_vain(short_defaults):
    estimate = simulate(System.from_rates([1], [1], [0.2], [1e9]), IBR([11]), seed=1)
    assert (estimate.replications, rests_on_few_shortages(estimate)) == (20, True)


@pytest.mark.parametrize(("shortage", "cost"), [("lost_sales", 4000), ("backorders", 2500)])
def test_a_precision_is_not_reached_by_missing_the_shortages(shortage, cost):
    """Shortages are a quarter of the cost or more, and the first replications often see none."""
    system, policy = System.from_rates([1], [1], [0.3], [cost], shortage), IBR([5])
    exact, options = evaluate(system, policy).cost, {"horizon": 100, "warmup": 50, "replications": 10}
    first = [simulate(system, policy, seed=seed, **options) for seed in range(20)]
    misled = [e.seed for e in first if e.half_width < 0.2 * e.cost and abs(e.cost - exact) > 0.2 * exact]
    assert len(misled) > 5
    for seed in misled[:2]:
        assert simulate(system, policy, precision=0.2, seed=seed, **options).cost == pytest.approx(exact, rel=0.2)


def test_a_precision_that_would_need_too_many_shortages_is_refused(short_defaults):
    with pytest.raises(ConvergenceError, match="too few shortages"):
        simulate(System.from_rates([1], [1], [0.2], [1e12]), IBR([11]), precision=0.01, seed=1)


def test_the_proven_limit_on_shortages_allows_for_a_coordination():
    """Two quick parts that may not lead each other run out far more often than their high levels would suggest."""
    system = System.from_rates([1, 1], [1, 1], [0.5], [100])
    policy = KBR([[12], [12]], follows=[[], []], coordination=[1, 1])
    lost = 1 - evaluate(system, policy).fill_rate[0]
    assert 2 * 0.5**12 < lost <= bursts.proven_limits(system, policy.rule(system)).orders.sum()
