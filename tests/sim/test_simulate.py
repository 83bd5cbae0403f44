import copy
import dataclasses
import json
import math
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

from atolab import (
    Component,
    ConvergenceError,
    CustomerClass,
    Distribution,
    InputError,
    LimitError,
    System,
    UnstableError,
    ladder,
)
from heuristics import CBR, IBR
from sim import difference, simulate, simulate_many
from sim.candidate_costs import average_costs
from sim.experiment import planning

SYSTEM, POLICY = ladder(3), CBR([5, 3, 4], 3)
WAITING = ladder(2, load=0.8, shortage="backorders")
STEADY = System([Component("part", 1, 1, distribution=Distribution("gamma", 0.5))], [CustomerClass("all", 0.8, 20)])


class Own:
    def __init__(self, produce):
        self.produce = produce

    def serve(self, stock, customer_class):
        return True


@pytest.fixture
def short_defaults(monkeypatch):
    monkeypatch.setattr(planning, "default_size", lambda *arguments: planning.DefaultSize(25_000, 100))


@pytest.mark.parametrize(("system", "policy"), [(SYSTEM, POLICY), (STEADY, IBR([4]))])
@pytest.mark.parametrize("precision", [None, 0.002])
def test_the_seed_fixes_the_result_for_any_jobs(system, policy, precision):
    one, three = (simulate(system, policy, horizon=8000, precision=precision, seed=5, jobs=jobs) for jobs in (1, 3))
    assert one == three
    assert len(set(one.costs)) == one.replications
    assert simulate(system, policy, horizon=8000, seed=6).cost != one.cost
    if precision:
        assert one.replications > 20
        assert one.half_width <= precision * one.cost


def test_a_drawn_seed_repeats_the_run(engine):
    first = simulate(SYSTEM, POLICY, engine=engine, horizon=50)
    assert first.seed == float(first.seed)
    assert first == simulate(SYSTEM, POLICY, engine=engine, horizon=50, seed=first.seed)


def test_defaults_suit_any_time_unit(engine, short_defaults):
    systems = (System.from_rates([u, 2 * u], [u, u], [0.75 * u], [9]) for u in (1, 2.0**-30))
    hours, ages = (simulate(system, IBR([3, 2]), engine=engine, seed=1) for system in systems)
    assert ages.events == hours.events
    assert ages.cost * 2**30 == pytest.approx(hours.cost)


def test_the_warmup_outlasts_a_far_start(assert_agrees):
    estimate = simulate(System.from_rates([1], [1], [0.5], [0]), IBR([1]), start=[3000], horizon=2000, seed=1)
    assert estimate.warmup > 6000
    assert_agrees(estimate, cost=2 / 3)


def test_a_precision_out_of_reach_is_refused(run):
    with pytest.raises(ConvergenceError, match="out of reach"):
        simulate(SYSTEM, POLICY, precision=1e-7, **run)


@pytest.mark.parametrize(("system", "policy"), [(SYSTEM, IBR([6, 3, 4])), (STEADY, IBR([5]))])
def test_common_random_numbers_narrow_a_difference(system, policy, run):
    paired = difference(system, policy, IBR([policy.base_stock[0] - 1, *policy.base_stock[1:]]), **run)
    assert paired.difference == pytest.approx(np.subtract(paired.estimate.costs, paired.baseline.costs).mean())
    assert paired.half_width < 0.7 * math.hypot(paired.estimate.half_width, paired.baseline.half_width)


def test_a_policy_does_not_differ_from_itself(run):
    paired = difference(SYSTEM, POLICY, POLICY, **run)
    assert (paired.difference, paired.half_width) == (0, 0)
    assert json.loads(json.dumps(paired.to_dict()))["baseline"]["cost"] == paired.baseline.cost
    assert list(paired.to_frame().index) == ["estimate", "baseline", "difference"]
    assert "± 0" in repr(paired)


def test_many_policies_share_a_plan_and_unstable_ones_keep_their_place():
    first, stuck, last = simulate_many(WAITING, [IBR([4, 2]), CBR([4, 2], 0), CBR([4, 2], 9)], horizon=2000, seed=1)
    assert (first.warmup, first.seed) == (last.warmup, last.seed)
    assert (first.stable, stuck.stable, last.stable) == (True, False, True)
    assert difference(WAITING, CBR([4, 2], 0), IBR([4, 2]), horizon=100).difference == math.inf
    assert simulate(WAITING, CBR([4, 2], 0), discount=0.1, replications=5).stable


def test_batch_costs_are_those_of_simulate():
    policies, options = [POLICY, IBR([4, 4, 4])], {"seed": 3, "replications": 4, "warmup": 50, "horizon": 5000}
    costs = average_costs(SYSTEM, [policy.rule(SYSTEM) for policy in policies], **options).sum(axis=0)
    assert costs.tolist() == [list(simulate(SYSTEM, policy, **options).costs) for policy in policies]


@pytest.mark.parametrize(
    ("system", "produce", "culprit"),
    [
        (WAITING, lambda stock: [False, False], "backlog"),
        (WAITING, CBR([3, 3], 1).produce, "backlog"),
        (ladder(2), lambda stock: [stock[0] < 3, True], "component 2"),
    ],
)
@pytest.mark.parametrize("warmup", [None, 0])
def test_drift_under_a_policy_of_ones_own(system, produce, culprit, warmup, short_defaults):
    with pytest.raises(UnstableError, match=culprit):
        simulate(system, Own(produce), horizon=100, warmup=warmup, seed=1)


def test_a_deadlock_that_the_pilot_run_misses():
    system = System.from_rates([1], [1], [0.4], [1], "backorders")
    with pytest.raises(UnstableError, match="backlog"):
        simulate(system, Own(lambda stock: [-9 < stock[0] < 0]), horizon=8000, seed=1)


def test_storage_limits_that_make_the_system_unstable():
    parts = [Component(name, 1, 1, max_stock=1) for name in "ab"]
    with pytest.raises(UnstableError, match="max_stock"):
        simulate(System(parts, [CustomerClass("all", 0.9, 1)], "backorders"), IBR([1, 1]))


def test_nothing_is_random_when_nothing_is_made_and_nothing_costs(engine):
    estimate = simulate(System.from_rates([1], [1], [1], [0]), IBR([0]), engine=engine, horizon=50, precision=0.01)
    assert (estimate.cost, estimate.half_width, estimate.fill_rate, estimate.utilization) == (0, 0, (0,), (0,))


def test_a_class_that_is_never_seen(run):
    estimate = simulate(System.from_rates([1], [1], [0.5, 1e-20], [5, 5]), IBR([2]), **run)
    assert math.isnan(estimate.fill_rate[1])
    assert "'class 2'" in estimate.notes[0]


def test_rates_a_million_apart(run, assert_agrees):
    estimate = simulate(System.from_rates([1e6, 1], [1, 1], [1], [4]), IBR([1, 1]), **run)
    assert_agrees(estimate, cost=1 + 0.5 + 2, utilization=[0.5e-6, 0.5])


def test_a_thousand_components(assert_agrees):
    system = ladder(1000, load=0.5, shortage="backorders")
    estimate = simulate(system, IBR([3] * 1000), warmup=100, horizon=500, seed=1)
    net_stock = np.mean(estimate.mean_stock) - estimate.mean_backorders
    assert net_stock == pytest.approx(3 - np.mean(0.5 / (system.production_rates - 0.5)), abs=0.1)


@pytest.mark.parametrize(
    ("system", "policy", "options", "note"),
    [
        (WAITING, IBR([4, 2]), {"horizon": 5}, "shorter than"),
        (SYSTEM, POLICY, {"horizon": 500, "replications": 1}, "no interval"),
        (SYSTEM, POLICY, {"horizon": 5, "discount": 0.1, "replications": 50}, "lengthened"),
        (System.from_rates([1], [1], [0.1], [1e9]), IBR([8]), {"horizon": 500}, "too few orders"),
        (System.from_rates([1e-6], [1], [1], [1]), IBR([8]), {}, "not settled"),
    ],
)
def test_notes(system, policy, options, note, short_defaults):
    assert note in " ".join(simulate(system, policy, seed=1, **options).notes)


def test_an_estimate_is_a_frozen_value(run):
    estimate = simulate(SYSTEM, POLICY, **run)
    assert (estimate.engine, estimate.notes) == (run["engine"], ())
    assert estimate.cost == pytest.approx(np.mean(estimate.costs))
    assert json.loads(json.dumps(estimate.to_dict())) == estimate.to_dict()
    assert estimate.to_frame().iloc[0].tolist() == ["cost", "", estimate.cost, estimate.half_width]
    assert "<table" in estimate._repr_html_()
    assert estimate in {estimate}
    with pytest.raises(dataclasses.FrozenInstanceError):
        estimate.cost = 0


@pytest.mark.parametrize(
    "change",
    [
        lambda widths: widths.__setitem__("cost", 0),
        lambda widths: widths.__delitem__("cost"),
        lambda widths: widths.__ior__({"cost": 0}),
        lambda widths: widths.update(cost=0),
        lambda widths: widths.setdefault("other", 0),
        lambda widths: widths.pop("cost"),
        lambda widths: widths.popitem(),
        lambda widths: widths.clear(),
    ],
)
def test_half_widths_cannot_be_changed(change):
    estimate = simulate(SYSTEM, POLICY, horizon=100, warmup=10, seed=1)
    plain = dict(estimate.half_widths)
    rebuilt = dataclasses.replace(estimate, half_widths=plain)
    for each in (estimate, pickle.loads(pickle.dumps(estimate)), copy.deepcopy(estimate), rebuilt):
        with pytest.raises(TypeError, match="cannot be changed"):
            change(each.half_widths)
        assert (each, each.half_widths, json.dumps(each.half_widths)) == (estimate, plain, json.dumps(plain))


def test_a_policy_is_asked_once_about_each_state_and_about_no_other():
    asked = []
    policy = Own(lambda stock: asked.append(stock) or POLICY.produce(stock))
    trace = simulate(SYSTEM, policy, discount=0.05, replications=1, trace=True, seed=1).trace
    assert sorted(asked) == sorted(set(trace.filter(like="stock:").itertuples(index=False, name=None)))


def test_the_trace_accounts_for_the_measures():
    estimate = simulate(SYSTEM, POLICY, horizon=200, warmup=0, replications=1, trace=True, seed=1)
    trace = estimate.trace
    assert (estimate.engine, len(trace)) == ("simpy", estimate.events + 1)
    assert set(trace.event) == {"start", "produced", "served", "lost"}
    lengths = np.diff(trace.time, append=200)
    assert lengths @ trace.filter(like="stock:").to_numpy() / 200 == pytest.approx(estimate.mean_stock)


@pytest.mark.parametrize("jobs", [1, 2])
def test_progress_is_reported_and_can_stop_the_run(engine, jobs):
    reports, threads = [], threading.active_count()
    simulate(SYSTEM, POLICY, engine=engine, horizon=50, jobs=jobs, progress=reports.append)
    assert (reports[0].stage, reports[-1].stage, reports[-1].fraction) == ("choosing the warm-up", "simulating", 1)

    def interrupt(report):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simulate(SYSTEM, POLICY, engine=engine, warmup=0, horizon=1e9, jobs=jobs, progress=interrupt)
    assert threading.active_count() == threads


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"engine": "simpi"}, InputError, "did you mean 'simpy'"),
        ({"engine": "compiled", "trace": True}, InputError, "no trace"),
        ({"horizon": 0}, InputError, "horizon"),
        ({"horizon": math.inf}, InputError, "horizon"),
        ({"warmup": -1}, InputError, "warmup"),
        ({"warmup": 1e6, "horizon": 1e-20}, InputError, "horizon"),
        ({"replications": 0}, InputError, "replications"),
        ({"replications": 1, "precision": 0.1}, InputError, "replications"),
        ({"precision": 5}, InputError, "share of the cost"),
        ({"discount": 0}, InputError, "discount"),
        ({"discount": 0.1, "warmup": 5}, InputError, "no warmup"),
        ({"start": [1, 2]}, InputError, "start"),
        ({"seed": -1}, InputError, "seed"),
        ({"jobs": 0}, InputError, "jobs"),
        ({"trace": "file.csv"}, InputError, "trace"),
        ({"progress": True}, InputError, "progress"),
        ({"discount": 1e-8}, LimitError, "average cost divided by the rate"),
        ({"horizon": 1e20}, LimitError, "events"),
        ({"horizon": 1e7, "trace": True}, LimitError, "trace"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        simulate(SYSTEM, POLICY, **options)


@pytest.mark.parametrize(
    ("policy", "engine", "message"),
    [
        (IBR([1, 1]), "auto", "does not fit"),
        ("ibr", "auto", "a policy is an object"),
        (Own(lambda stock: [True]), "auto", "3 booleans"),
        (Own(POLICY.produce), "compiled", "only IBR"),
    ],
)
def test_bad_policies(policy, engine, message):
    with pytest.raises(InputError, match=message):
        simulate(SYSTEM, policy, engine=engine)


def test_an_error_in_a_policy_reaches_the_caller_unchanged():
    class Jammed(Exception):
        def __init__(self, *, where):
            super().__init__(f"jammed at {where}")

    def produce(stock):
        if max(stock) > 1:
            raise Jammed(where=stock)
        return [True] * 3

    with pytest.raises(Jammed):
        simulate(SYSTEM, Own(produce))


def test_importing_leaves_out_the_heavy_packages():
    code = "import sim, sys; print({'pandas', 'simpy', 'scipy.stats', 'optimal', 'heuristics'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
