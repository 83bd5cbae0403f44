from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from atolab import Component, CustomerClass, Distribution, InputError, System, UnstableError
from heuristics import CBR, IBR
from optimal import solve
from sim.experiment.planning import DefaultSize
from studies import validate
from studies.answers.validate import FALSE_ALARM, MISS, SENSITIVITY, EngineCheck, Sample, judge

# With base stock 1 the shelf is full two thirds of the time, so the cost is 2/3 * 3 + 1/3 * 6.
SHELF, COST = System.from_rates([2.0], [3.0], [1.0], [6.0]), 4.0


def verdicts(claimed, spread, trials, most_events=1e9):
    """Verdicts on normal samples whose mean is 1, and whose variance falls as the runs grow."""
    rng, check, found = (
        np.random.default_rng(0),
        EngineCheck(policy="", engine="", exact=claimed, claimed=None),
        Counter(),
    )
    for _ in range(trials):
        length = 1.0

        def run(growth):
            nonlocal length
            length *= growth
            return Sample(rng.normal(1, spread / length**0.5, 20), round(1000 * length))

        found[judge(check, run, FALSE_ALARM, most_events).verdict] += 1
    return found


@pytest.mark.parametrize("spread", [0.001, 0.018, 0.2])  # the first run is ample, borderline, far too short
def test_false_alarms_and_misses_are_as_rare_as_stated(spread):
    right = verdicts(1.0, spread, 10_000)
    assert right["disagree"] <= FALSE_ALARM * 10_000
    assert right["agree"] >= 9_980
    for wrong in (1 - SENSITIVITY, 1 + SENSITIVITY):
        assert verdicts(wrong, spread, 1_000)["disagree"] >= (1 - MISS) * 1_000


def test_a_run_without_the_power_never_agrees():
    assert verdicts(1.0, 0.2, 100, most_events=1000)["agree"] == 0
    assert verdicts(2.0, 0.2, 100, most_events=1000) == {"disagree": 100}


def test_a_doubtful_interval_settles_nothing():
    check = EngineCheck(policy="", engine="", exact=2.0, claimed=None)
    assert judge(check, lambda _: Sample([1.0] * 20, 10, ("too few",)), FALSE_ALARM, 1e9).verdict == "inconclusive"


def test_both_engines_agree_with_the_optimum():
    result = validate(SHELF, seed=1)
    assert result.agree
    assert [(c.policy, c.engine) for c in result.checks] == [("optimal", "compiled"), ("optimal", "simpy")]
    assert all(c.exact == pytest.approx(COST) and c.detectable <= SENSITIVITY for c in result.checks)
    assert result.to_frame()["cost"].tolist() == pytest.approx([COST, COST], rel=0.02)


def test_each_engine_exposes_a_solver_that_is_three_percent_wrong():
    best = solve(SHELF)
    result = validate(SHELF, replace(best, cost=best.cost * 0.97), seed=1)
    assert [check.verdict for check in result.checks] == ["disagree", "disagree"]
    assert not result.agree


def test_a_discounted_cost_from_a_start_state_with_a_policy_of_ones_own():
    class Idle:
        def produce(self, stock):
            return [False]

        def serve(self, stock, customer_class):
            return True

    # The one unit is held until the first order; every later order is lost.
    (check,) = validate(SHELF, Idle(), discount=0.25, start=[1], seed=1).checks
    assert (check.policy, check.engine, check.verdict) == ("Idle", "simpy", "agree")
    assert check.exact == pytest.approx(3 / 1.25 + 6 / 0.25 / 1.25)


def test_a_claim_needs_no_exact_cost():
    # Erlang's loss formula holds for any production times.
    steady = replace(SHELF, components=[replace(SHELF.components[0], distribution=Distribution("deterministic"))])
    result = validate(steady, IBR([1]), claimed_cost=COST, seed=1)
    assert result.agree
    assert [check.exact for check in result.checks] == [None, None]


def test_a_run_that_cannot_be_made_is_inconclusive():
    result = validate(SHELF, IBR([1]), discount=1e-8, seed=1)
    assert (result.verdict, result.agree) == ("inconclusive", False)
    assert "too small to simulate" in result.checks[0].notes[0]


def test_refusals():
    with pytest.raises(UnstableError, match="cbr is unstable"):
        validate(System.from_rates([1, 1], [1, 1], [0.9], [5], "backorders"), CBR([3, 3], 1))
    with pytest.raises(InputError, match="one policy"):
        validate(SHELF, [IBR([1]), IBR([2])], claimed_cost=COST)


@pytest.fixture
def short_runs(monkeypatch):
    monkeypatch.setattr("sim.experiment.planning.default_size", lambda *_: DefaultSize(3e4, 100))


@pytest.mark.usefixtures("short_runs")
def test_waiting_classes_are_checked_on_both_engines():
    system = System.from_rates([1], [1], [0.1, 0.2], [4, 1], "backorders")
    result = validate(system, IBR([2], [[1], [2]]), seed=1, jobs=1)
    assert [check.verdict for check in result.checks] == ["agree", "agree"]


@pytest.mark.usefixtures("short_runs")
def test_bought_parts_need_a_claimed_cost():
    """By Erlang's formula the one unit is on hand half the time."""
    system = System([Component("part", lead_time=1, holding_cost=1)], [CustomerClass("all", 1, 3)])
    with pytest.raises(InputError, match=r"none is known with bought parts \('part'\)"):
        validate(system)
    assert validate(system, IBR([1]), claimed_cost=2, seed=1, jobs=1).agree
