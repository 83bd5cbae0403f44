"""Products and order sizes on both engines."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from atolab import Distribution, InputError, System, example, ladder, random_products
from atolab.performance import MEASURES
from atolab.product_rules import product_rule, usage_of
from heuristics import IBR, KBR
from sim import difference, replay, simulate, simulate_many
from sim.internal import average_costs
from studies import read_orders
from tests.product_reference import (
    HONG_NELSON_ROWS,
    PlainKBR,
    ProductBox,
    hong_nelson,
    random_heuristic,
    varied_products,
    with_parts,
    with_production_times,
)

N_SYSTEM = with_parts([1, 1], [1, 2], [0.3, 0.3], [10, 4], [[1, 2], [0, 1]], [{1: 0.5, 3: 0.5}, 1])


def measures(estimate):
    return np.hstack([getattr(estimate, name) for name in MEASURES])


@pytest.mark.parametrize("seed", range(6))
def test_heuristics_match_the_model_written_out(seed, run, assert_agrees):
    system, rng = varied_products(seed, 2 + seed % 2), np.random.default_rng(seed)
    policy = random_heuristic(rng, system)
    assert_agrees(simulate(system, policy, **run), **ProductBox(system, 6).measures(PlainKBR(system, policy)))


@pytest.mark.parametrize("seed", range(2))
def test_discounted_costs_match_it_too(seed, engine, assert_agrees):
    system = varied_products(seed, 2)
    policy, options = random_heuristic(np.random.default_rng(seed), system), {"discount": 0.5, "start": [3, 1]}
    found = simulate(
        system, policy, engine=engine, seed=1, replications=3000 if engine == "compiled" else 200, **options
    )
    assert_agrees(found, **ProductBox(system, 6).measures(PlainKBR(system, policy), **options))


@pytest.mark.parametrize("seed", range(12))
def test_with_nothing_random_the_engines_follow_one_path(seed):
    """Stock that another product takes makes a facility stop halfway through a unit."""
    rng = np.random.default_rng(seed)
    system = with_production_times(varied_products(seed, 1 + seed % 6), Distribution("deterministic"))
    policy = random_heuristic(rng, system)
    log = np.cumsum(rng.exponential(1 / system.arrival_rates.sum(), 300)), rng.integers(len(system.classes), size=300)
    options = {"sizes": rng.integers(1, 4, 300), "replications": 1, "warmup": 3}
    compiled, *others = (
        replay(system, each, *log, engine=engine, **options)
        for each, engine in ((policy, "compiled"), (policy, "simpy"), (PlainKBR(system, policy), "simpy"))
    )
    for other in others:
        assert other.events == compiled.events
        assert measures(other) == pytest.approx(measures(compiled), abs=1e-9)


@pytest.mark.parametrize("shape", [Distribution(), Distribution("gamma", 0.5)])
def test_the_kernels_for_products_agree_with_those_for_kits(shape):
    system = with_production_times(ladder(4), shape)
    curves, rationing = [[2, 3, 4], [1, 2], [3], [0, 1, 2, 3]], [[1] * 4, [2, 1, 2, 1]]
    lists = {"follows": [None, [0], [], [1, 2]], "coordination": [None, 2, None, None]}
    rules = [policy.rule(system) for policy in (KBR(curves, rationing), KBR(curves, rationing, **lists))]
    options = {"seed": 1, "replications": 2, "warmup": 10, "horizon": 500, "jobs": 1}
    general = average_costs(system, [product_rule(usage_of(system), rule, [0, 1], False) for rule in rules], **options)
    assert general == pytest.approx(average_costs(system, rules, **options), rel=1e-9)


def test_the_benchmark_of_hong_and_nelson():
    system, run = hong_nelson(), {"warmup": 20, "horizon": 50, "replications": 60, "jobs": 1}
    revenue = system.arrival_rates @ system.shortage_costs
    errors = [
        revenue
        - simulate(system, IBR(row["base_stocks"]), start=row["base_stocks"], seed=seed, **run).cost
        - row["corrected_profit"]
        for seed, row in enumerate(HONG_NELSON_ROWS)
    ]
    assert abs(np.mean(errors)) < 0.4
    assert np.abs(errors).max() < 3


def test_a_replay_serves_part_of_an_order(engine):
    """The first order keeps 2 of the second component back, and the last finds too little for one unit."""
    policy, log = IBR([0, 0], [[1, 4], [1, 1]]), ([1, 2, 4], [0, 1, 0])
    found = replay(N_SYSTEM, policy, *log, sizes=[5, 2, 1], start=[4, 7], engine=engine)
    assert found.fill_rate == pytest.approx((2 / 6, 1))
    assert found.cost == pytest.approx(((4 + 2 * 3) + 2 * (7 + 3 + 1 * 2) + 4 * 10) / 4)


def test_a_trace_shows_the_units():
    trace = replay(N_SYSTEM, IBR([0, 0]), [1, 2, 3], [1, 0, 0], sizes=[1, 3, 1], start=[2, 3], trace=True).trace
    assert trace[["event", "ordered", "served", "stock:component 2"]].to_numpy().tolist() == [
        ["start", 0, 0, 3],
        ["served", 1, 1, 2],
        ["partly served", 3, 1, 0],
        ["lost", 1, 0, 0],
    ]


def test_a_log_with_quantities_replays_on_a_system_without_sizes(tmp_path, engine):
    system = System.from_rates([1], [2], [0.3], [10])
    (tmp_path / "orders.csv").write_text("time,qty\n2,10000\n0,3\n")
    log = read_orders(tmp_path / "orders.csv", system, with_sizes=True)
    found = replay(system, IBR([0]), log.times, log.classes, sizes=log.sizes, start=[7], engine=engine)
    assert (found.system, found.cost) == (system, pytest.approx((2 * 4 * 2 + 10 * 9996) / 2))


@pytest.mark.parametrize(
    ("sizes", "message"),
    [(None, "needs the size of each"), ([1], "one of each"), ([1, 0], "order 2: its size"), ([1.5, 1], "order 1: its")],
)
def test_bad_sizes(sizes, message):
    with pytest.raises(InputError, match=message):
        replay(N_SYSTEM, IBR([1, 2]), [1, 2], [0, 0], sizes=sizes)


def test_a_policy_may_see_the_whole_order(assert_agrees):
    class AllOrNothing(IBR):
        def serve_units(self, stock, customer_class, size):
            return size if stock[0] >= size and stock[1] >= 2 * size else 0

    policy, run = AllOrNothing([4, 6]), {"seed": 1, "warmup": 100, "horizon": 600}
    found, usual = simulate_many(N_SYSTEM, [policy, IBR([4, 6])], **run)
    assert_agrees(found, **ProductBox(N_SYSTEM, 6).measures(policy.for_system(N_SYSTEM)))
    assert found.fill_rate[0] < usual.fill_rate[0] - 0.03


@pytest.mark.parametrize("answer", [None, True, 4, -1, 1.5])
def test_the_units_served_must_be_a_part_of_the_order(answer):
    policy = SimpleNamespace(produce=lambda stock: [0, 0], serve=lambda *_: True, serve_units=lambda *_: answer)
    with pytest.raises(InputError, match=r"serve_units.* from 0 to 3"):
        replay(N_SYSTEM, policy, [1], [0], sizes=[3], start=[1, 2])


def test_a_heuristic_answers_for_the_system_that_it_is_fitted_to():
    policy = IBR([3, 3]).for_system(N_SYSTEM)
    assert (policy.serve((0, 1), 1), policy.serve((1, 1), 0)) == (True, False)
    assert (policy, policy.to_dict()) == (IBR([3, 3]), IBR([3, 3]).to_dict())
    assert not policy.for_system(ladder(2)).serve((0, 1), 1)


def test_a_component_follows_only_those_that_it_is_assembled_with():
    system = with_parts([1] * 3, [1] * 3, [0.3, 0.3], [9, 9], [[1, 1, 0], [1, 0, 1]])
    with pytest.raises(InputError, match="'component 2' follows 'component 3', but no product takes both"):
        simulate(system, KBR([[2], [1, 2], [2]], follows=[None, [2], None]))


@pytest.mark.parametrize("shape", [Distribution(), Distribution("lognormal", 1)])
def test_policies_share_their_random_numbers(shape):
    system = with_production_times(example("bicycles"), shape)
    paired = difference(system, IBR([7, 15, 4]), IBR([7, 14, 4]), seed=1, warmup=100, horizon=2000)
    assert paired.half_width < paired.estimate.half_width / 3


def test_a_large_order_that_was_never_seen_is_allowed_for():
    system = with_parts([20], [1], [1], [50], [[1]], [{1: 1 - 1e-5, 10_000: 1e-5}])
    found = simulate(system, IBR([9]), seed=1, warmup=10, horizon=100, replications=5)
    assert found.fill_rate == (1,) and found.half_widths["fill_rate"][0] > 0.1
    assert "too few orders" in found.notes[0]


def test_ample_stock_is_proved_to_need_no_more_shortages():
    quick = replace(N_SYSTEM, components=[replace(part, production_rate=30) for part in N_SYSTEM.components])
    assert simulate(quick, IBR([60, 60]), seed=1, warmup=100, horizon=500).notes == ()


def test_a_thousand_products():
    system = random_products(300, 1000, seed=1, parts=3, load=0.5)
    found = simulate(system, IBR([6] * 300), seed=1, warmup=2, horizon=10, replications=2, jobs=1)
    assert np.mean(found.utilization) == pytest.approx(0.49, abs=0.02)
