"""Solving and evaluating by counts, against references, a linear program, and the same work on stock vectors."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from atolab import Component, CustomerClass, InputError, LimitError, System, ladder
from atolab.counts import CountPacking, count_code
from atolab.performance import MEASURES
from heuristics import CBR, IBR, KBR
from optimal import CountLookupPolicy, LookupPolicy, evaluate, solve
from optimal.budget import Budget
from optimal.counts.sets import CountSet
from optimal.internal import kinds_of, likely_states
from tests.reference import IDENTICAL, Box, in_kinds, repeated_system

MIXED = System.from_rates([1.2, 2, 1.2, 2, 1.2], [1, 0.5, 1, 0.5, 1], [0.4, 0.4], [120, 30])
WAITING = System.from_rates([1, 1.5, 1], [1, 2, 1], [0.45], [9], "backorders")


def assert_same_measures(found, expected):
    for name in MEASURES:
        assert getattr(found, name) == pytest.approx(getattr(expected, name), rel=2e-5, abs=1e-7), name
    assert found.cost == pytest.approx(expected.cost, rel=2e-6)


def test_codes_rank_all_the_states_by_counts():
    kinds, highest = np.array([0, 1, 0, 0, 1, 2]), np.array([2, 0, -1])
    packing = CountPacking.spanning(kinds, -1, highest)
    vectors = np.array(list(itertools.product(*(range(-1, top + 1) for top in highest[kinds]))))
    counts = packing.counts_of(vectors)
    codes = packing.pack(counts)
    assert sorted(set(codes)) == list(range(20 * 3))
    assert (packing.unpack(codes) == counts).all()
    assert [count_code(packing, state) for state in counts] == codes.tolist()
    assert (packing.pack(packing.counts_of(packing.states_of(counts))) == codes).all()
    raised = packing.pack(packing.counts_of(vectors + np.eye(6, dtype=int)[1]))
    assert ((raised > codes) == (vectors[:, 1] < 0)).all()
    assert ((raised == -1) == (vectors[:, 1] == 0)).all()


def test_a_neighbourhood_has_one_unit_more_or_less_of_any_components():
    system = replace(MIXED, components=[replace(c, max_stock=3) for c in MIXED.components])
    states = np.array([[0, 2, 1, 2, 1], [3, 1, 2, 0, 2]])
    steps = np.array(list(itertools.product((0, 1), repeat=5)))
    near = np.concatenate([states[:, None] + steps, states[:, None] - steps]).reshape(-1, 5).clip(0, 3)
    found = CountSet.of(system, kinds_of(system), states, 0).neighbourhood(1000, Budget(system))
    assert found.rows_at(near).min() >= 0
    assert set(found.rows_at(near)) >= set(np.flatnonzero(found.packing.unpack(found.codes)[:, :, 0].sum(axis=1) > 0))
    assert len(np.unique(found.codes)) == len(found)
    assert CountSet.of(system, kinds_of(system), states, 0).neighbourhood(20, Budget(system)) is None


@pytest.mark.parametrize("name", ["12", "16", "24", "6 + 6"])
def test_reference_costs(name):
    system, row = IDENTICAL[name]
    best = solve(system)
    assert isinstance(best.policy, CountLookupPolicy)
    assert best.cost == pytest.approx(row["exact_optimal"], rel=1e-6)
    assert not best.truncated
    assert evaluate(system, best.policy).cost == pytest.approx(best.cost, rel=1e-6)
    assert likely_states(system) / 10 < best.states < likely_states(system) * 10


@pytest.mark.parametrize("name", ["16", "6 + 6"])
def test_the_flow_alone_finds_the_optimum(name, monkeypatch):
    """As it must where the neighbourhood that would prove it is too large."""
    for limit in ("_CHEAP_NEIGHBOURHOOD", "_WHOLE_NEIGHBOURHOOD", "_PART_NEIGHBOURHOOD"):
        monkeypatch.setattr(f"optimal.counts.growth.{limit}", 0)
    system, row = IDENTICAL[name]
    best = solve(system)
    assert best.cost == pytest.approx(row["exact_optimal"], rel=1e-6)
    assert evaluate(system, best.policy).cost == pytest.approx(best.cost, rel=1e-6)


def is_quick(system):
    return likely_states(system, np.arange(len(system.components))) < 5_000


@pytest.mark.parametrize("seed", [seed for seed in range(50) if is_quick(repeated_system(seed, most=4)[0])])
def test_counting_changes_no_cost(seed):
    system, options = repeated_system(seed, most=4)
    plain, counted = (solve(system, symmetry=symmetry, tolerance=1e-5, **options) for symmetry in (False, True))
    assert counted.cost == pytest.approx(plain.cost, rel=2e-5)
    assert counted.lower <= counted.cost <= counted.upper
    del options["fcfs"]
    assert evaluate(system, counted.policy, tolerance=1e-5, **options).cost == pytest.approx(plain.cost, rel=2e-5)


def test_counts_agree_with_a_linear_program():
    parts = [Component(name, 1.5, [1, 2, 4]) for name in "ac"] + [Component("b", 2, 1, max_stock=2)]
    system = System(parts, [CustomerClass("dear", 0.5, 40), CustomerClass("cheap", 0.6, 9)])
    box = Box(system, 0, 7)
    assert solve(system, symmetry=True).cost == pytest.approx(box.optimum(), rel=1e-6)
    assert solve(system, symmetry=True, fcfs=True).cost == pytest.approx(box.optimum(fcfs=True), rel=1e-6)
    best = solve(system, symmetry=True, discount=0.1, cover=([0, 0, 0], [4, 4, 2]))
    values = dict(zip(map(tuple, best.policy.states.tolist()), best.values, strict=True))
    assert values[1, 4, 2] == pytest.approx(box.optimum(0.1, (4, 1, 2)), rel=1e-5)
    pair = System.from_rates([1, 1], [1, 1], [0.25], [12], "backorders")
    assert solve(pair, symmetry=True).cost == pytest.approx(Box(pair, -16, 4).optimum(), rel=1e-5)


def test_the_table_answers_for_every_order_of_the_components():
    counted, plain = solve(MIXED, symmetry=True), solve(MIXED, symmetry=False)
    assert counted.policy.kinds == (0, 1, 0, 1, 0)
    assert counted.max_base_stock == plain.max_base_stock
    for stock in map(tuple, plain.policy.states.tolist()):
        assert counted.policy.is_reliable(stock)
        assert counted.policy.produce(stock) == plain.policy.produce(stock)
        assert counted.policy.serve(stock, 1) == plain.policy.serve(stock, 1)
    assert (40, 0, 2, 1, 0) not in counted.policy
    assert counted.policy.produce((40, 0, 2, 1, 0)) == [False, True, False, False, True]


def test_a_cover_is_listed_by_counts():
    """This box has 5 ** 12 stock vectors."""
    policy = solve(IDENTICAL["12"][0], cover=([3] * 11 + [0], [7] * 11 + [4])).policy
    for stock in np.random.default_rng(0).integers(3, 8, (200, 12)) - 3 * np.eye(12, dtype=int)[11]:
        assert policy.is_reliable(stock)


@pytest.mark.parametrize("system", [ladder(4), in_kinds([4], [1.3], [1.3]), in_kinds([2, 1], [1, 2], [1, 1]), WAITING])
def test_small_systems_keep_their_tables_of_stock_vectors(system):
    assert type(solve(system).policy) is LookupPolicy


def test_many_components_that_are_not_worth_making():
    best = solve(System.from_rates([1] * 200, [1] * 200, [1], [150]))
    assert (best.cost, max(best.max_base_stock), best.truncated) == (pytest.approx(150), 0, False)


def test_many_components_that_pay_only_together():
    """No set with a margin of a few units holds a single kit."""
    system = System.from_rates([20] * 60, [1] * 60, [1], [100])
    best = solve(system)
    assert best.cost == pytest.approx(evaluate(system, IBR([1] * 60)).cost, rel=1e-6)
    assert best.cost < 80


def test_base_stock_one_has_a_closed_form():
    """After each sale all facilities start, and the next kit takes as long as the slowest."""
    m, rate, orders = 300, 4.0, 0.5
    waits = 1 / (rate * np.arange(m, 0, -1))
    cycle = waits.sum() + 1 / orders
    found = evaluate(System.from_rates([rate] * m, [1] * m, [orders], [7]), IBR([1] * m))
    assert found.fill_rate[0] == pytest.approx(1 / orders / cycle)
    assert found.holding_cost == pytest.approx((waits @ np.arange(m) + m / orders) / cycle)
    assert found.utilization == pytest.approx([1 / rate / cycle] * m)


@pytest.mark.parametrize("whole_box", [0, 50_000])
@pytest.mark.parametrize("options", [{}, {"discount": 0.05}, {"discount": 0.2, "start": [5, 1, 0, 1, 0]}])
@pytest.mark.parametrize(
    "policy",
    [
        IBR([5, 3, 5, 3, 5], [[1] * 5, [2, 1, 2, 1, 2]]),
        IBR([5, 3, 4, 3, 5]),
        CBR([6, 4, 6, 4, 6], [3, 2, 3, 2, 3]),
        KBR([[2, 3, 4, 4], [1, 1, 2, 3]] * 2 + [[2, 3, 4, 4]]),
        KBR([[3, 4, 5, 5], [0, 1, 2, 3]] * 2 + [[3, 4, 5, 5]], follows=[[2, 4], [0, 2, 4], [0, 4], [0, 2, 4], [0, 2]]),
        KBR([[3, 4, 5, 5], [0, 1, 2, 3]] * 2 + [[3, 4, 5, 5]], follows=[[2], [0], [4], [2], [0]]),
        KBR([[5], [3]] * 2 + [[5]], follows=[None, [0, 2, 4]] * 2 + [None], coordination=[None, 1, None, 1, None]),
        KBR([[5], [3]] * 2 + [[5]], follows=[None, [0, 2, 4]] * 2 + [None], coordination=[None, 1, None, 2, None]),
        IBR([4, 0, 4, 0, 4]),
    ],
)
def test_heuristics_cost_the_same_by_counts(policy, options, whole_box, monkeypatch):
    monkeypatch.setattr("optimal.counts.policy_chain._WHOLE_BOX", whole_box)
    found, expected = (evaluate(MIXED, policy, symmetry=symmetry, **options) for symmetry in (True, False))
    assert_same_measures(found, expected)


@pytest.mark.parametrize("policy", [IBR([2, 1, 2]), CBR([3, 1, 3], [4, 2, 4])])
@pytest.mark.parametrize("options", [{}, {"discount": 0.1, "start": [-3, 0, -3]}])
def test_backorders_cost_the_same_by_counts(policy, options):
    parts = [replace(c, holding_cost=[c.holding_cost, 3], max_stock=9) for c in WAITING.components]
    for system in (WAITING, replace(WAITING, components=parts)):
        found, expected = (evaluate(system, policy, symmetry=symmetry, **options) for symmetry in (True, False))
        assert_same_measures(found, expected)


def test_rare_and_dear_shortages_count():
    system, policy = System.from_rates([3] * 4, [1] * 4, [1], [1e8]), IBR([16] * 4)
    found, expected = (evaluate(system, policy, symmetry=symmetry) for symmetry in (True, False))
    assert expected.shortage_cost > 0.05 * expected.cost
    assert_same_measures(found, expected)


def test_a_table_by_counts_on_a_system_whose_components_differ():
    policy = solve(MIXED, symmetry=True).policy
    other = replace(MIXED, components=[replace(MIXED.components[0], production_rate=0.9), *MIXED.components[1:]])
    for options in ({}, {"start": [9, 0, 1, 0, 1], "discount": 0.1}):
        assert_same_measures(evaluate(other, policy, **options), evaluate(other, policy, symmetry=False, **options))


def test_a_table_by_counts_with_several_ends():
    """From empty, the pair either stops at (0, 2) or at (1, 1), with equal chances."""
    system = System.from_rates([1, 1], [[1, 5], [1, 5]], [1], [3])
    counts, production = [[[2, 0, 0]], [[1, 1, 0]], [[1, 0, 1]], [[0, 2, 0]]], [[[1, 1, 0]]] * 2 + [[[0, 0, 0]]] * 2
    names = {"component_names": system.component_names, "class_names": system.class_names}
    policy = CountLookupPolicy(counts, production, [[0]] * 4, kinds=[0, 0], **names)
    assert evaluate(system, policy).cost == pytest.approx(3 + (6 + 2) / 2)


def test_kinds_follow_the_data_the_policy_and_the_start():
    assert kinds_of(ladder(14)).tolist() == [*range(12), 0, 1]
    assert kinds_of(MIXED, IBR([5, 3, 4, 3, 5]).rule(MIXED)).tolist() == [0, 1, 2, 1, 0]
    assert kinds_of(MIXED, start=[0, 0, 0, 1, 0]).tolist() == [0, 1, 0, 2, 0]


@pytest.mark.parametrize(
    "work",
    [
        lambda: solve(ladder(24)),
        lambda: solve(in_kinds([2000], [1.3], [1.3])),
        lambda: solve(in_kinds([40, 40], [1.1, 1.5], [1, 1])),
        lambda: solve(IDENTICAL["32"][0], max_memory=1e7),
        lambda: solve(IDENTICAL["32"][0], max_work=1e8),
        lambda: evaluate(ladder(24), IBR([6] * 24)),
    ],
)
def test_too_many_counts_are_refused(work):
    with pytest.raises(LimitError, match="`tune`"):
        work()


def test_levels_that_are_never_reached_do_not_hinder():
    system, policy = System.from_rates([1] * 5, [1] * 5, [3], [50]), CBR([10**6] * 5, 2)
    assert evaluate(system, policy).cost == pytest.approx(evaluate(system, CBR([40] * 5, 2), symmetry=True).cost)
    with pytest.raises(LimitError, match="spans 1,000,000 levels"):
        evaluate(system, policy, symmetry=True)


def test_symmetry_is_refused_where_it_cannot_apply():
    with pytest.raises(InputError, match="symmetry applies to"):
        evaluate(ladder(2), solve(ladder(2)).policy, symmetry=True)
    with pytest.raises(InputError, match="symmetry must be"):
        solve(ladder(2), symmetry="yes")


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_cheap_stock_that_follows_nobody_reaches_its_last_level(shortage):
    system = System.from_rates([4, 4, 4], [1e-3, 1e-3, 1], [1], [20], shortage)
    policy = KBR([range(3, 151), range(3, 151), [4]], follows=[[], [], []])
    found, same = (evaluate(system, each, symmetry=True, tolerance=1e-3) for each in (policy, IBR([150, 150, 4])))
    assert found.cost == pytest.approx(same.cost, rel=2e-3)
    assert found.mean_stock[0] == pytest.approx(150 - 1 / 3, rel=1e-3)


def test_a_set_widens_until_stock_that_costs_nothing_has_settled():
    parts = [Component(name, 1, 0, max_stock=200) for name in "ab"]
    system = System(parts, [CustomerClass("all", 0.8, target_fill_rate=0.9)], "backorders")
    result = evaluate(system, IBR([20, 20]), symmetry=True)
    assert result.mean_stock[0] - result.mean_backorders == pytest.approx(20 - 0.8 / 0.2, rel=1e-4)


@pytest.mark.parametrize(("system", "start"), [(MIXED, (9, 0, 0, 7, 2)), (WAITING, (-2, 0, 5))])
def test_the_most_stock_from_an_uneven_start_goes_by_component(system, start):
    by_counts, by_vectors = (solve(system, start=start, symmetry=symmetry) for symmetry in (True, False))
    assert by_counts.max_base_stock == by_vectors.max_base_stock
