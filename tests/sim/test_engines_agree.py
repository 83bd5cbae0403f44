"""With fixed production times and a log of orders nothing is random, so the engines must follow the same path."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from atolab import Component, CustomerClass, Distribution, System
from atolab.counts import CountPacking
from atolab.performance import MEASURES
from atolab.rules import FollowRule
from heuristics import IBR, KBR
from optimal import CountLookupPolicy, LookupPolicy
from sim import replay, simulate
from sim.internal import average_costs

FIXED = Distribution("deterministic")


class Asked:
    """A policy through its two methods alone."""

    def __init__(self, policy):
        self.produce, self.serve = policy.produce, policy.serve


def random_case(rng, shape, most=4):
    m, waits = int(rng.integers(1, most + 1)), bool(rng.integers(2))
    limits = [int(rng.integers(6, 9)) if rng.integers(2) else None for _ in range(m)]
    costs = [[1, 2, 4] if rng.random() < 0.15 else 1.5 for _ in range(m)]
    parts = [Component(f"part {k}", rng.uniform(1.1, 2), costs[k], limits[k], shape) for k in range(m)]
    classes = [CustomerClass(f"class {i}", 0.5, 7 + i) for i in range(1 if waits else 2)]
    return System(parts, classes, "backorders" if waits else "lost_sales")


def random_curves(rng, system):
    m, waits = len(system.components), system.backorders
    curves = rng.integers(-2 * waits, 4, (m, 1)) + np.cumsum(rng.integers(0, 2, (m, 4)) * [0, 1, 1, 1], axis=1)
    rationing = None if waits else rng.integers(1, 3, (2, m))
    return KBR(curves, rationing, int(rng.integers(-2, 2)) * waits, rng.integers(0, 2, m))


def random_lists(rng, system):
    m = len(system.components)
    lists = [[j for j in range(m) if j != k and rng.random() < share] for k, share in enumerate(rng.random(m))]
    return replace(random_curves(rng, system), follows=lists)


def random_coordination(rng, system):
    policy = random_lists(rng, system)
    rows = policy.follows or [None] * len(system.components)
    return replace(policy, coordination=[None if row is None else int(rng.integers(1, 4)) for row in rows])


def random_table(rng, system):
    m, low = len(system.components), -3 * system.backorders
    states = np.array([s for s in itertools.product(range(low, 4), repeat=m) if rng.random() < 0.9 or not any(s)])
    production, service = rng.random(states.shape) < 0.7, rng.random((len(states), len(system.classes))) < 0.8
    names = {"component_names": system.component_names, "class_names": system.class_names}
    return LookupPolicy(states, production, service, **names, shortage=system.shortage)


def random_counts(rng, system):
    """A table by counts, whose kinds need not be those of the system."""
    m, low = len(system.components), -3 * system.backorders
    kinds = np.append(0, rng.integers(0, 2, m - 1))
    packing = CountPacking.spanning(kinds, low, np.array([3, 2])[: kinds.max() + 1])
    counts = packing.unpack(np.arange(packing.pack(packing.counts_of(packing.highest[kinds][None]))[0] + 1))
    counts = counts[rng.random(len(counts)) < 0.9]
    production, service = rng.random(counts.shape) < 0.7, rng.random((len(counts), len(system.classes))) < 0.8
    names = {"component_names": system.component_names, "class_names": system.class_names}
    return CountLookupPolicy(counts, production, service, kinds=kinds, **names, shortage=system.shortage, lowest=low)


def as_table(system, policy, low, high):
    states = list(itertools.product(range(low, high + 1), repeat=len(system.components)))
    service = [[policy.serve(s, i) for i in range(len(system.classes))] for s in states]
    names = {"component_names": system.component_names, "class_names": system.class_names}
    return LookupPolicy(states, list(map(policy.produce, states)), service, **names, shortage=system.shortage)


@pytest.mark.parametrize(
    ("make", "most"),
    [(random_curves, 7), (random_lists, 7), (random_coordination, 7), (random_table, 4), (random_counts, 4)],
)
def test_same_path(make, most):
    for seed in range(60):
        rng = np.random.default_rng(seed)
        system = random_case(rng, FIXED, most)
        policy, times = make(rng, system), np.cumsum(rng.exponential(1, 150))
        log = times, rng.integers(len(system.classes), size=150)
        options = {"start": rng.integers(0, 6, len(system.components)), "replications": 1, "warmup": 5}
        compiled = replay(system, policy, *log, engine="compiled", **options)
        for other in (policy, Asked(policy)):
            reference = replay(system, other, *log, engine="simpy", **options)
            assert compiled.events == reference.events, seed
            for name in MEASURES:
                assert getattr(compiled, name) == pytest.approx(getattr(reference, name), abs=1e-9), (seed, name)


@pytest.mark.parametrize("make", [random_curves, random_lists, random_coordination])
def test_a_rule_and_its_table_take_the_same_steps(make):
    compared = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        system = random_case(rng, Distribution(), 3)
        policy, m = make(rng, system), len(system.components)
        if m > 2 and system.backorders:
            continue
        table = as_table(system, policy, -60 * system.backorders, 6)
        by_rule, by_table = (simulate(system, p, warmup=0, horizon=500, seed=seed) for p in (policy, table))
        if by_rule.stable and by_rule.mean_backorders < 8:
            assert by_rule.costs == pytest.approx(by_table.costs), seed
            assert by_rule.utilization == pytest.approx(by_table.utilization), seed
            compared += 1
    assert compared > 20


def test_a_table_by_counts_takes_the_steps_of_its_stock_vectors():
    for seed in range(40):
        rng = np.random.default_rng(seed)
        system = random_case(rng, Distribution(), 4)
        counted = random_counts(rng, system)
        plain = as_table(system, counted, -3 * system.backorders, 3)
        found, expected = (
            simulate(system, p, warmup=0, horizon=200, replications=2, seed=seed) for p in (counted, plain)
        )
        for name in MEASURES:
            assert getattr(found, name) == pytest.approx(getattr(expected, name)), (seed, name)


@pytest.mark.parametrize(
    "shape", [Distribution(), Distribution("gamma", 0.5), Distribution("lognormal", 1.5)], ids=repr
)
def test_lists_of_all_the_others_take_the_path_of_the_plain_rule(shape):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        system = random_case(rng, shape, 9)
        plain, m = random_curves(rng, system).rule(system), len(system.components)
        listed = FollowRule.of(plain, [np.delete(np.arange(m), k) for k in range(m)])
        costs = average_costs(system, [plain, listed], seed=seed, replications=2, warmup=10, horizon=500, jobs=1)
        assert costs[:, 1] == pytest.approx(costs[:, 0], rel=1e-9), seed


def test_units_due_together_are_both_finished(engine):
    system = System([Component(name, 1, 1, distribution=FIXED) for name in "ab"], [CustomerClass("all", 1, 1)])
    states, names = [[0, 0], [0, 1], [1, 0]], {"component_names": ["a", "b"], "class_names": ["all"]}
    policy = LookupPolicy(states, [[1, 1], [0, 0], [0, 0]], [[1]] * 3, **names)
    assert replay(system, policy, [2], [0], engine=engine).fill_rate == (1,)


@pytest.mark.parametrize("shape", [FIXED, Distribution("empirical", samples=[3, 3])], ids=repr)
@pytest.mark.parametrize("rates", [(1, 0.5), (0.5, 1)])
def test_simultaneous_orders_come_in_the_sequence_of_the_classes(engine, shape, rates):
    """One unit is there at every whole time, and at every second one both classes ask for it."""
    classes = [CustomerClass(name, rate, 1, shape) for name, rate in zip("xy", rates, strict=True)]
    system = System([Component("part", 1, 1, distribution=FIXED)], classes)
    estimate = simulate(system, IBR([1]), engine=engine, warmup=10, horizon=100, replications=1)
    assert estimate.fill_rate == pytest.approx((1, 1 - rates[0]))


@pytest.mark.parametrize("size", [1, 2])
def test_units_that_take_no_time(engine, size, assert_agrees):
    """Half of all units do. Each day the stock is full when two orders come, and the second gets those."""
    shape = Distribution("empirical", samples=[0, 1])
    parts = [Component(name, 100, 1, max_stock=size, distribution=shape) for name in "ab"]
    system = System(parts, [CustomerClass(name, 1, 1, order_size=size) for name in "xy"])
    log = np.arange(1, 41).repeat(2), [0, 1] * 40
    estimate = replay(system, IBR([size] * 2), *log, engine=engine, seed=1)
    assert max(estimate.mean_stock) <= size
    assert_agrees(estimate, fill_rate=[1, np.mean(0.25 ** np.arange(1, size + 1))])


def test_interrupted_work_resumes(engine):
    """Work of length 4 runs from 0 to 1, and again from 3 while the stock is not 1, so the unit is done at 6."""
    system = System([Component("part", 0.25, 1, distribution=FIXED)], [CustomerClass("all", 1, 0)])
    names = {"component_names": ["part"], "class_names": ["all"]}
    policy = LookupPolicy([[0], [1], [2]], [[1], [0], [1]], [[0], [1], [1]], **names)
    estimate = replay(system, policy, [1, 3, 10], [0, 0, 0], start=[2], engine=engine)
    assert estimate.mean_stock == pytest.approx([(2 * 1 + 1 * 2 + 1 * 4) / 10])
    assert estimate.utilization == pytest.approx([0.4])
