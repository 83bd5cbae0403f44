"""Exact work where orders wait by class."""

import itertools
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from atolab import Component, CustomerClass, InputError, LimitError, State, System, UnstableError, random_products
from atolab.performance import MEASURES
from heuristics import CBR, IBR
from optimal import (
    LookupPolicy,
    WaitingLookupPolicy,
    base_stock_levels,
    bound,
    check_structure,
    evaluate,
    load_lookup,
    rationing_levels,
    solve,
)
from optimal.budget import QUICK_WORK, Budget
from optimal.evaluation import exact_cost
from optimal.forecast import likely_waiting_work, quick_work
from optimal.problem import Problem
from optimal.solver import growth_for
from optimal.waiting.merging import relaxations
from sim import simulate
from tests.product_reference import random_heuristic
from tests.service_reference import WAITING, WaitingBox, box_around, waiting, waiting_case

SAMPLES = Path(__file__).parents[1] / "samples" / "waiting"
ONE_PART, N_SYSTEM = WAITING["one part, two waiting classes"][0], WAITING["N, waiting"][0]
LIGHT = waiting([4, 5], [1, 2], [0.3, 0.2], [30, 4], [[1, 1], [0, 2]], [{1: 0.8, 2: 0.2}, 1])
APART = waiting([3, 2, 4], [1, 2, 1], [0.3, 0.4, 0.3], [9, 30, 14], [[1, 0, 2], [0, 1, 0], [1, 0, 0]])
PROTOCOL = {"produce", "serve", "replenish", "fill_waiting"}
ALL_MEASURES = (*MEASURES, "mean_backorders_by_class")


def names_of(system):
    return {"component_names": system.component_names, "class_names": system.class_names}


def asked(policy):
    """The same policy as a user's own."""
    return SimpleNamespace(**{name: getattr(policy, name) for name in dir(policy) if name in PROTOCOL})


def random_table(rng, system):
    """With states left out, stock held back, and decisions that depend on the new order. The system is one group."""
    n, m = system.parts.shape
    rows = np.array([row for row in itertools.product(range(4), repeat=m + n) if rng.random() < 0.9])
    stock, queues = rows[:, :m], rows[:, m:]
    possible = (queues > 0) & (stock[:, None] >= system.parts).all(axis=2)
    filling = possible & (rng.integers(n, size=(len(rows), 1)) == np.arange(n))
    service = possible * rng.integers(3, size=possible.shape)
    production = rng.random(stock.shape) < 0.9
    return WaitingLookupPolicy(stock, queues, production, filling, service, parts=system.parts, **names_of(system))


def assert_same(found, expected, rel):
    for name, value in expected.items():
        assert getattr(found, name) == pytest.approx(value, rel=rel), name


@pytest.mark.parametrize("name", WAITING)
def test_reference_costs(name):
    system, cost = WAITING[name]
    best = solve(system, tolerance=1e-4)
    assert best.cost == pytest.approx(cost, rel=2e-4)
    assert evaluate(system, best.policy, tolerance=1e-5).cost == pytest.approx(cost, rel=2e-4)


@pytest.mark.parametrize("seed", range(10))
def test_against_a_linear_program(seed):
    """The program's edge makes it a little dear. `benchmarks.service` does the same for many more systems."""
    system, options = waiting_case(seed)
    best = solve(system, **options)
    assert evaluate(system, best.policy, **options).cost == pytest.approx(best.cost, rel=3e-6)
    if len((box := box_around(best, 1e-5)).states) < 1000:
        assert 1 - 1e-6 < box.optimum(options["discount"] or 0, options["start"]) / best.cost < 1 + 2e-4


def test_a_priority_queue_in_closed_form():
    """With no stock, the dearer class sees an M/M/1 queue of its own, and both together another."""
    found = evaluate(ONE_PART, IBR([0]))
    assert found.mean_backorders_by_class == pytest.approx((0.3 / 0.7, 0.7 / 0.3 - 0.3 / 0.7))
    reverse = evaluate(ONE_PART, IBR([0], priority=[1, 0]))
    assert reverse.mean_backorders_by_class == pytest.approx((0.7 / 0.3 - 0.4 / 0.6, 0.4 / 0.6))
    assert (found.fill_rate, found.mean_backorders) == ((0, 0), pytest.approx(0.7 / 0.3))


def test_classes_of_equal_cost_are_one_class():
    one = System.from_rates([1.5, 2], [1, 2], [0.7], [12], "backorders")
    two = System.from_rates([1.5, 2], [1, 2], [0.3, 0.4], [12, 12], "backorders")
    assert solve(two, tolerance=1e-5).cost == pytest.approx(solve(one).cost, rel=2e-5)


def test_the_edge_does_not_lure_a_class_that_waits_cheaply():
    """Dropping its orders would free the facility, so any cheap way out would be taken."""
    system = waiting([1], [1], [0.3, 0.5], [100, 0.01], [[1], [1]])
    best = solve(system)
    assert evaluate(system, best.policy).cost == pytest.approx(best.cost, rel=3e-6)


@pytest.mark.parametrize("seed", range(3))
def test_policies_against_the_plain_model(seed):
    rng = np.random.default_rng(seed)
    options = {"discount": 0.1, "start": (2, 1)} if seed % 2 else {}
    system = replace(LIGHT, components=[replace(part, max_stock=6) for part in LIGHT.components])
    if seed < 2:
        policy = random_table(rng, system).for_system(system)
    else:
        policy = replace(random_heuristic(rng, system), priority=rng.permutation(2).tolist()).for_system(system)
    plain = asked(policy)
    plain.replenish = getattr(policy, "replenish", lambda state: policy.produce(state.stock))
    found = evaluate(system, policy, tolerance=1e-8, **options)
    assert_same(found, WaitingBox(system, 6, 8).measures(plain, **options), 2e-3)
    own = evaluate(system, asked(policy), tolerance=1e-5, **options)
    assert_same(own, {name: getattr(found, name) for name in ALL_MEASURES}, 1e-4)


@pytest.mark.parametrize("engine", ["simpy", "compiled"])
def test_both_engines_run_a_table_as_it_is_evaluated(engine):
    policy = random_table(np.random.default_rng(5), LIGHT)
    exact = evaluate(LIGHT, policy)
    run = {"horizon": 1e5 if engine == "compiled" else 600, "warmup": 50, "replications": 12, "seed": 1, "jobs": 1}
    found = simulate(LIGHT, policy, engine=engine, **run)
    assert abs(found.cost - exact.cost) < 2 * found.half_width
    assert (np.abs(np.subtract(found.fill_rate, exact.fill_rate)) < 2 * np.array(found.half_widths["fill_rate"])).all()


def test_a_policy_of_two_methods_fills_the_dearest_class_that_it_serves():
    own = SimpleNamespace(produce=lambda stock: [stock[0] < 4], serve=lambda stock, i: stock[0] >= (1, 3)[i])
    light = replace(ONE_PART, components=[replace(ONE_PART.components[0], production_rate=2)])
    assert evaluate(light, own).cost == pytest.approx(evaluate(light, IBR([4], [[1], [3]])).cost, rel=2e-6)


def test_hints_change_no_cost():
    hints, policies = {}, [IBR([2, 2, 3]), IBR([3, 1, 3]), CBR([3, 2, 4], 4)]
    for policy in policies:
        cost = exact_cost(APART, policy.rule(APART), 1e-6, Budget(APART), hints)
        assert cost == pytest.approx(evaluate(APART, policy).cost, rel=2e-6)
    assert len(hints) == 2


def test_groups_are_solved_apart():
    best = solve(APART)
    alone = solve(System.from_rates([2], [2], [0.4], [30], "backorders"))
    joined = solve(waiting([3, 4], [1, 1], [0.3, 0.3], [9, 14], [[1, 2], [1, 0]]))
    assert best.cost == pytest.approx(alone.cost + joined.cost, rel=2e-6)
    assert best.max_base_stock == (joined.max_base_stock[0], *alone.max_base_stock, joined.max_base_stock[1])
    apart = evaluate(APART, best.policy)
    assert apart.cost == pytest.approx(best.cost, rel=3e-6)
    together = evaluate(APART, asked(best.policy.for_system(APART)), tolerance=1e-3)
    assert_same(together, {name: getattr(apart, name) for name in ALL_MEASURES}, 2e-3)


def test_what_cannot_keep_up_gets_no_number():
    kits = System.from_rates([1, 1], [1, 1], [0.4, 0.4], [9, 3], "backorders")
    assert not evaluate(kits, CBR([2, 2], 1)).stable
    with pytest.raises(UnstableError):
        solve(replace(kits, components=[replace(part, max_stock=1) for part in kits.components]))
    never = SimpleNamespace(produce=lambda stock: [stock[0] < 2], serve=lambda stock, i: i == 0)
    with pytest.raises(UnstableError, match=r"appears to be unstable: the (backlog of class 'class 2'|stock of)"):
        evaluate(ONE_PART, never)


def test_refusals():
    by_age = asked(IBR([2], priority="fcfs").for_system(ONE_PART))
    by_net_stock = LookupPolicy([[0]], [[1]], [[0, 0]], shortage="backorders", **names_of(ONE_PART))
    bought = replace(ONE_PART, components=[Component("component 1", lead_time=1, holding_cost=1)])
    for refused, words in (
        (lambda: solve(ONE_PART, fcfs=True), "only a simulation knows"),
        (lambda: evaluate(ONE_PART, IBR([2], priority="fcfs")), "only a simulation knows"),
        (lambda: evaluate(ONE_PART, by_age), "only a simulation knows"),
        (lambda: evaluate(ONE_PART, by_net_stock), "does not say who waits"),
        (lambda: solve(ONE_PART, start=[-1]), "does not say who is waiting"),
        (lambda: solve(ONE_PART, symmetry=True), "symmetry"),
        (lambda: check_structure(ONE_PART, solve(ONE_PART).policy), "several waiting classes"),
        (lambda: solve(bought), "is bought"),
        (lambda: evaluate(bought, IBR([2])), "is bought"),
        (lambda: bound(bought), "is bought"),
    ):
        with pytest.raises(InputError, match=words):
            refused()


def test_one_class_is_served_first_come_first_served_anyway():
    system = waiting([3], [1], [0.5], [9], [[1]], [2])
    assert solve(system, fcfs=True).cost == solve(system).cost


def test_what_is_out_of_reach_is_given_up_at_once():
    large = replace(random_products(12, 8, seed=1, load=0.7), shortage="backorders")
    heavy = System.from_rates([1, 1.02], [1, 1], [0.45, 0.5], [20, 5], "backorders")
    assert quick_work(large) == quick_work(heavy) <= QUICK_WORK / 20
    assert {quick_work(system) for system, _ in WAITING.values()} == {QUICK_WORK}
    for discount in (None, 0.1):
        with pytest.raises(LimitError, match="too large"):
            solve(large, discount=discount, max_memory=1e8)
    budget = Budget(N_SYSTEM)
    growth_for(Problem(N_SYSTEM, (0, 0), 1e-4), budget, None).run()
    assert 1 / 5 < likely_waiting_work(N_SYSTEM, 1e-4) / budget.spent < 5


def test_levels_and_values_of_a_table():
    """With one part the optimum keeps a reserve for the dearer class, and makes up to one level."""
    best = solve(ONE_PART, cover=([0], [9]))
    top, levels = best.max_base_stock[0], rationing_levels(best.policy, 0).iloc[0].tolist()
    assert base_stock_levels(best.policy, 0)["base_stock"].tolist() == [top]
    assert levels[0] == 1 < levels[1]
    assert evaluate(ONE_PART, IBR([top], [[level] for level in levels])).cost == pytest.approx(best.cost, rel=2e-6)
    assert (9,) in best.policy and (99,) not in best.policy
    frame = solve(ONE_PART, discount=0.05, cover=([0], [3])).to_frame()
    at_three = frame[(frame.iloc[:, :3] == [3, 0, 0]).all(axis=1)]["value"].item()
    assert at_three == pytest.approx(solve(ONE_PART, discount=0.05, start=[3]).cost, rel=1e-5)


@pytest.mark.parametrize(("unasked", "asked"), [("produce", "replenish"), ("serve", "fill_waiting")])
def test_a_subclass_is_obeyed_or_refused(unasked, asked):
    def table(**methods):
        kind = type("Mine", (WaitingLookupPolicy,), methods)
        return kind([[7]], [[0, 0]], [[0]], [[0, 0]], parts=ONE_PART.parts, **names_of(ONE_PART))

    with pytest.raises(InputError, match=f"Mine overrides {unasked}.*override {asked}"):
        evaluate(ONE_PART, table(**{unasked: lambda *_: True}))
    methods = {
        "replenish": (lambda _, state: [state.stock[0] < 3], IBR([3])),
        "fill_waiting": (lambda _, state: int(state.waiting[1] > 0), IBR([1], priority=[1, 0])),
    }
    method, same = methods[asked]
    assert evaluate(ONE_PART, table(**{asked: method})).cost == pytest.approx(evaluate(ONE_PART, same).cost, rel=1e-5)


def test_outside_its_table_a_policy_works_off_the_backlog_dearest_first():
    system = replace(ONE_PART, classes=ONE_PART.classes[::-1])
    policy = WaitingLookupPolicy([[7]], [[0, 0]], [[0]], [[0, 0]], parts=system.parts, **names_of(system))
    assert evaluate(system, policy).cost == pytest.approx(evaluate(system, IBR([1])).cost)
    state = State((-3,), (1,), (0,), (2, 2))
    assert (policy.for_system(system).fill_waiting(state), policy.replenish(state), state in policy) == (
        1,
        [True],
        False,
    )


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_tables_save_and_load(tmp_path, suffix):
    for policy in (random_table(np.random.default_rng(1), LIGHT), solve(APART, tolerance=1e-2).policy):
        policy.save(tmp_path / f"table{suffix}")
        assert load_lookup(tmp_path / f"table{suffix}") == policy


@pytest.mark.parametrize("name", ["lookup.npz", "lookup.csv"])
def test_stored_tables_load(name):
    policy = load_lookup(SAMPLES / name)
    assert (len(policy), policy.parts.tolist(), policy.class_names) == (6, [[1], [1]], ("contract", "web"))
    held_back = State((0,), (1,), (0,), (0, 1))
    assert policy.fill_waiting(held_back) is None and policy.replenish(held_back) == [True]
    assert policy.fill_waiting(replace(held_back, new_order=(1, 1))) == 1
    assert policy.fill_waiting(State((0,), (1,), (0,), (1, 0))) == 0
    assert (policy.produce((1,)), policy.produce((2,))) == ([True], [False])


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("\n1,1,0,0,1,0,", "\n1,1,0,0,1,1,", "more than one class"),
        ("\n1,1,0,0,1,0,", "\n1,1,0,0,0,1,", "not waiting"),
        ("\n1,1,0,", "\n1,-1,0,", "one group"),
        ("\n1,1,0,", "\n1,1.5,0,", "whole number"),
        ("fill:web", "fill:shop", "waiting:NAME, fill:NAME"),
        ("backorders", "lost_sales", "is for backorders"),
    ],
)
def test_edited_tables(tmp_path, old, new, words):
    text = (SAMPLES / "lookup.csv").read_text(encoding="utf-8")
    (tmp_path / "table.csv").write_text(text.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"table.csv.*{words}"):
        load_lookup(tmp_path / "table.csv")


def test_a_table_must_fit_the_system():
    policy = solve(N_SYSTEM, tolerance=1e-2).policy
    with pytest.raises(InputError, match="has other parts"):
        evaluate(waiting([2, 3], [2, 1], [0.35, 0.35], [20, 6], [[1, 1], [0, 2]]), policy)
    with pytest.raises(InputError, match="shortage"):
        evaluate(replace(N_SYSTEM, shortage="lost_sales"), policy)


@pytest.mark.parametrize("seed", range(8))
def test_the_bound_is_below_the_optimum(seed):
    system = waiting_case(seed)[0]
    optimum = solve(system, tolerance=1e-4).cost
    weak, strong = (bound(system, effort=effort, jobs=1) for effort in (1e-6, 0.05))
    assert 0 < weak.lower <= strong.lower <= optimum
    assert strong.lower == pytest.approx(optimum, rel=1e-3)


def test_merging_classes_never_raises_the_optimum():
    system = waiting([6], [1], [0.3, 0.2, 0.4], [40, 8, 4], [[1], [2], [1]], [1, 1, {1: 0.5, 2: 0.5}])
    one, two, three = (solve(relaxations(system, bands)[0].system, tolerance=1e-4).cost for bands in (1, 2, 3))
    assert one < two <= three * (1 + 1e-4)
    assert [orders.shortage_cost for orders in relaxations(system, 2)[0].system.classes] == [4, 40]


def test_the_bound_at_a_size_that_cannot_be_solved():
    classes = [CustomerClass(f"class {i}", 0.03, 2.0 * 1.2**i) for i in range(20)]
    system = System([Component(f"part {k}", 1 + k / 10, 1) for k in range(6)], classes, "backorders")
    found, cheapest = bound(system, effort=0.01, jobs=1), replace(system, classes=[CustomerClass("all", 0.6, 2)])
    good = simulate(system, IBR([3] * 6), horizon=2e4, warmup=200, replications=4, seed=1, jobs=1)
    assert found.relaxed and bound(cheapest, effort=1e-6, jobs=1).lower < found.lower < good.cost


@pytest.mark.parametrize(
    "system",
    [
        waiting([1e4, 2e4], [1, 1], [1, 1], [9, 2], [[1, 1], [1, 0]]),
        waiting([2, 200], [1, 100], [0.5, 0.3], [9, 2], [[1, 1], [1, 0]]),
    ],
    ids=["light load", "a quick, dear part"],
)
def test_a_table_that_makes_to_order_costs_what_was_solved(system):
    """Its fallback builds stock, which costs far more than the waiting in the states that the table leaves out."""
    best = solve(system)
    assert best.max_base_stock[1] == 0
    assert evaluate(system, best.policy, tolerance=1e-8).cost == pytest.approx(best.cost, rel=1e-6)


@pytest.mark.parametrize("system", [ONE_PART, APART], ids=["one part", "groups"])
def test_a_cover_with_waiting_units(system):
    """Stock lies beside orders that could be filled, which no run of the policy comes to."""
    m, n = len(system.components), len(system.classes)
    state = State(tuple((7 - np.full(n, 2) @ system.parts).tolist()), (7,) * m, (0,) * m, (2,) * n)
    plain, covering = solve(system), solve(system, cover=(state, state))
    assert state not in plain.policy and covering.cost == pytest.approx(plain.cost, rel=2e-6)
    while state in covering.policy and (i := covering.policy.fill_waiting(state)) is not None:
        left = np.subtract(state.on_hand, system.parts[i]), np.subtract(state.waiting, np.arange(n) == i)
        state = replace(state, on_hand=tuple(left[0].tolist()), waiting=tuple(left[1].tolist()))
    assert state in covering.policy and sum(state.waiting) < 2 * n
    with pytest.raises(InputError, match="waiting units for 1 classes"):
        solve(system, cover=(replace(state, waiting=(1,)), state))
