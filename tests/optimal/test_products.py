"""Exact work with products and order sizes."""

import itertools
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from atolab import (
    Component,
    CustomerClass,
    Distribution,
    InputError,
    LimitError,
    System,
    UnstableError,
    ladder,
    random_products,
    shaped_system,
)
from atolab.performance import MEASURES
from heuristics import IBR
from optimal import (
    LookupPolicy,
    ProductLookupPolicy,
    base_stock_levels,
    bound,
    check_structure,
    evaluate,
    load_lookup,
    rationing_levels,
    solve,
)
from sim import replay, simulate
from tests.product_reference import (
    PRODUCTS,
    PlainKBR,
    ProductBox,
    random_heuristic,
    solver_case,
    varied_products,
    wider_optimum,
    with_parts,
    with_production_times,
)

SAMPLES = Path(__file__).parents[1] / "samples" / "products"
N_SYSTEM = PRODUCTS["N 1"][0]
APART = with_parts([1.5, 2, 1.2], [1, 2, 1], [0.6, 0.5, 0.3], [9, 30, 14], [[0, 1, 0], [2, 0, 1], [1, 0, 0]], [2, 1, 1])
# A single unit is no use to the dear class, so the cheap one gets its units in pairs or not at all.
IN_PAIRS = with_parts([0.6], [2], [0.25, 0.1], [60, 14], [[2], [1]], [1, {1: 0.5, 4: 0.5}])


def names_of(system):
    return {"component_names": system.component_names, "class_names": system.class_names}


def random_table(rng, system):
    """With states left out, and lots of every kind. The system must be one group."""
    states = np.array([x for x in itertools.product(range(5), repeat=len(system.components)) if rng.random() < 0.9])
    lots = rng.choice([0, 1, 2, 3], (len(states), len(system.classes)), p=[0.1, 0.6, 0.2, 0.1])
    return ProductLookupPolicy(states, rng.random(states.shape) < 0.8, lots, parts=system.parts, **names_of(system))


@pytest.mark.parametrize("name", PRODUCTS)
def test_reference_costs(name):
    system, cost = PRODUCTS[name]
    best = solve(system)
    assert best.cost == pytest.approx(cost, rel=1e-5)
    assert evaluate(system, best.policy).cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize("seed", [seed for seed in range(24) if len(solver_case(seed)[0].components) < 3])
def test_against_a_linear_program(seed):
    """`benchmarks.products` does the same for 500 systems, also of three components."""
    system, options = solver_case(seed)
    best = solve(system, **options)
    assert best.cost == pytest.approx(wider_optimum(best), rel=2e-6)
    exact = evaluate(system, best.policy, discount=options["discount"], start=options["start"])
    assert exact.cost == pytest.approx(best.cost, rel=3e-6)


def test_a_product_is_made_although_no_part_pays_alone():
    system = with_parts([6, 9], [0.2, 0.1], [0.5], [12], [[5, 7]])
    best = solve(system)
    assert best.cost == pytest.approx(ProductBox(system, [20, 28]).optimum(), rel=2e-6)
    assert best.cost < 0.8 * 0.5 * 12


def test_orders_are_served_in_lots_where_values_are_not_convex():
    best = solve(IN_PAIRS)
    assert best.policy.service.max() == 2
    assert best.cost == pytest.approx(wider_optimum(best), rel=2e-6)
    box = ProductBox(IN_PAIRS, 40)
    assert box.measures(best.policy)["cost"] == pytest.approx(best.cost, rel=2e-6)
    unit_by_unit = SimpleNamespace(produce=best.policy.produce, serve=best.policy.serve)
    assert box.measures(unit_by_unit)["cost"] > best.cost * 1.004


def test_costs_and_fill_rates_count_units():
    system = with_parts([5], [1], [1], [10], [[1]], [4])
    assert evaluate(system, IBR([0])).cost == pytest.approx(40)
    assert evaluate(system, IBR([1])).fill_rate[0] == pytest.approx(5 / 6 / 4)
    assert type(solve(system).policy) is LookupPolicy


def test_orders_of_ten_thousand_units():
    system = with_parts([3], [1], [1], [20], [[1]], [{1: 0.999, 10_000: 0.001}])
    capped = with_parts([3], [1], [1], [20], [[1]], [{1: 0.999, 30: 0.001}])
    assert solve(system).cost == pytest.approx(ProductBox(capped, 30).optimum() + 0.001 * 9_970 * 20, rel=2e-6)


@pytest.mark.parametrize("options", [{}, {"discount": 0.2, "start": [2, 3, 1]}, {"fcfs": True}])
def test_components_that_share_no_product_are_solved_apart(options):
    best = solve(APART, **options)
    linear = ProductBox(APART, np.add(best.max_base_stock, [3, 1, 1]))
    assert best.cost == pytest.approx(linear.optimum(**options), rel=2e-6)
    options = {name: value for name, value in options.items() if name != "fcfs"}
    exact, plain = evaluate(APART, best.policy, **options), linear.measures(best.policy, **options)
    for name, value in plain.items():
        assert getattr(exact, name) == pytest.approx(value, rel=1e-5)
    at_start = (best.policy.states == [-1, best.start[1], -1]).all(axis=1) | (
        best.policy.states == [best.start[0], -1, best.start[2]]
    ).all(axis=1)
    assert best.values[at_start].sum() == pytest.approx(best.cost if best.discount else 0)


def test_sixty_components_that_share_nothing():
    system = with_parts([1] * 60, [1] * 60, [0.8] * 60, [30] * 60, np.eye(60, dtype=int).tolist())
    one, best = solve(with_parts([1], [1], [0.8], [30], [[1]])), solve(system)
    assert (best.cost, best.max_base_stock) == (pytest.approx(60 * one.cost), 60 * one.max_base_stock)
    assert evaluate(system, IBR(best.max_base_stock)).cost == pytest.approx(best.cost)


@pytest.mark.parametrize("seed", range(12))
def test_heuristics_match_the_model_written_out(seed):
    system = varied_products(seed, 2 + seed % 2) if seed else APART
    policy = random_heuristic(np.random.default_rng(seed), system)
    options = {"discount": 0.1, "start": [1] * len(system.components)} if seed % 3 == 2 else {}
    plain = PlainKBR(system, policy)
    expected = ProductBox(system, 6).measures(plain, **options)
    for exact in (evaluate(system, policy, **options), evaluate(system, plain, **options)):
        for name, value in expected.items():
            assert getattr(exact, name) == pytest.approx(value, rel=1e-5, abs=1e-6)


def test_a_heuristic_with_a_method_of_its_own_keeps_the_other():
    class Generous(IBR):
        def produce(self, stock):
            return [units < 4 for units in stock]

    assert evaluate(N_SYSTEM, Generous([1, 1])).cost == pytest.approx(evaluate(N_SYSTEM, IBR([4, 4])).cost)


def test_stock_that_runs_away_is_noticed():
    with pytest.raises(UnstableError, match="component 2"):
        evaluate(N_SYSTEM, SimpleNamespace(produce=lambda stock: [stock[0] < 3, True], serve=lambda *_: True))


@pytest.mark.parametrize("seed", range(4))
def test_any_table_does_the_same_everywhere(seed):
    rng = np.random.default_rng(seed)
    system = PRODUCTS["N with sizes"][0]
    table, fixed = random_table(rng, system), with_production_times(system, Distribution("deterministic"))
    expected = ProductBox(system, 6).measures(table, discount=0.05)["cost"]
    assert evaluate(system, table, discount=0.05).cost == pytest.approx(expected, rel=1e-5)
    log = np.cumsum(rng.exponential(1, 300)), rng.integers(2, size=300)
    options = {"sizes": rng.integers(1, 5, 300), "start": [9, 9], "replications": 1}
    compiled, simpy = (replay(fixed, table, *log, engine=engine, **options) for engine in ("compiled", "simpy"))
    for name in MEASURES:
        assert getattr(compiled, name) == pytest.approx(getattr(simpy, name), abs=1e-9)


@pytest.mark.parametrize(("engine", "horizon"), [("compiled", 20_000), ("simpy", 300)])
@pytest.mark.parametrize("system", [APART, IN_PAIRS, PRODUCTS["one product, two sizes"][0]])
def test_both_engines_confirm_the_optimum(system, engine, horizon):
    best = solve(system)
    found = simulate(system, best.policy, engine=engine, seed=1, warmup=100, horizon=horizon, jobs=1)
    assert found.cost == pytest.approx(best.cost, abs=2.5 * found.half_width)


def test_a_subclass_that_serves_nobody_is_obeyed_or_refused():
    system = System([Component("part", 1, 1)], [CustomerClass("pairs", 0.5, 7, order_size=2)])

    def table(lot, **methods):
        kind = type("Mine", (ProductLookupPolicy,), {"serve": lambda *_: False} | methods)
        names = {"component_names": ["part"], "class_names": ["pairs"]}
        return kind([[0], [1], [2]], [[1], [1], [0]], [[0], [0], [lot]], parts=system.parts, **names)

    with pytest.raises(InputError, match=r"Mine overrides serve.*override serve_units"):
        evaluate(system, table(2))
    for obeyed in (table(1), table(2, serve_units=lambda *_: 0)):
        assert evaluate(system, obeyed).cost == pytest.approx(2 + 7)


@pytest.mark.parametrize("suffix", [".npz", ".csv"])
def test_tables_are_stored(tmp_path, suffix):
    sample = load_lookup(SAMPLES / f"lookup{suffix}")
    assert sample.parts.tolist() == [[1, 2, 0], [0, 1, 0], [0, 0, 1]]
    assert (sample.produce((1, 2, 1)), sample.produce((3, 1, 5))) == ([False, True, True], [False, True, False])
    assert [sample.serve_units((1, 4, 0), 1, size) for size in (1, 2, 4)] == [0, 2, 2]
    assert (1, 2, 1) in sample and (1, 2, 2) not in sample
    for table in (sample, solve(APART).policy, solve(IN_PAIRS).policy):
        table.save(tmp_path / f"table{suffix}")
        assert load_lookup(tmp_path / f"table{suffix}") == table


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0,1,-1,", "0,1,0,", r"state \(0, 1, 0\) must give the stock of one group"),
        ("0,1,-1,", "0,0,-1,", "twice"),
        ("quantity:3:cable", "quantity:4:cable", "class from 1 to 3"),
        ("quantity:3:cable", "remark", "every class a component"),
        ("1,2,0,1,2,1,1", "1,2,0,1,3,1,1", "'quantity:1:drive' must hold one value"),
        ("1,2,0,1,2,1,1", "1,-2,0,1,2,1,1", "row 5, column 'serve:web'"),
    ],
)
@pytest.mark.filterwarnings("ignore::atolab.AtolabWarning")
def test_mistakes_in_a_table(tmp_path, old, new, message):
    (tmp_path / "table.csv").write_text((SAMPLES / "lookup.csv").read_text().replace(old, new, 1))
    with pytest.raises(InputError, match=f"table.csv.*{message}"):
        load_lookup(tmp_path / "table.csv")


def test_a_table_is_only_for_its_own_products():
    with pytest.raises(InputError, match="class 'class 2' has other parts"):
        evaluate(ladder(2), solve(N_SYSTEM).policy)
    with pytest.raises(InputError, match="for one product"):
        evaluate(N_SYSTEM, solve(ladder(2)).policy)


def test_levels_and_cover():
    best = solve(APART, cover=([0, 0, 0], [12, 12, 12]))
    assert (12, 12, 12) in best.policy
    assert base_stock_levels(best.policy, "component 2")["base_stock"].tolist() == [best.max_base_stock[1]]
    levels = rationing_levels(best.policy, "component 1")
    assert (levels.index.name, levels.loc[5, "class 2"]) == ("component 3", 2)
    assert levels["class 1"].isna().all()


@pytest.mark.parametrize("name", ["M 0", "ring 1", "pairs 0", "N with sizes"])
def test_the_bound_rises_to_the_optimum(name):
    system, cost = PRODUCTS[name]
    rough, full = (bound(system, effort=effort, jobs=1) for effort in (1e-6, 1))
    assert 0.6 * cost < rough.lower < full.lower <= cost < full.lower * (1 + 3e-4)
    assert len(rough.groups) == len(system.components)


def test_each_cost_is_shared_among_the_groups_that_hold_its_parts():
    system = random_products(12, 9, seed=1, parts=3, max_quantity=2, max_order_size=2)
    found = bound(system, effort=0.005, jobs=1)
    holds = [system.parts[:, np.isin(system.component_names, group)].any(axis=1) for group in found.groups]
    assert ((np.array(found.shares) > 0) == holds).all()
    assert np.sum(found.shares, axis=0) == pytest.approx(1)
    assert sorted(itertools.chain(*found.groups)) == sorted(system.component_names)
    assert bound(APART, jobs=1).lower == pytest.approx(solve(APART).cost, rel=3e-4)


def test_what_holds_only_for_kits_is_refused():
    with pytest.raises(InputError, match="symmetry"):
        solve(N_SYSTEM, symmetry=True)
    with pytest.raises(InputError, match="structure that the paper proves"):
        check_structure(N_SYSTEM, solve(N_SYSTEM).policy)


def test_limits():
    with pytest.raises(LimitError, match="too large"):
        solve(random_products(40, 20, seed=1))
    with pytest.raises(LimitError):
        solve(shaped_system("ring", 5, seed=1), max_memory=2e6)


def test_units_do_not_matter():
    components = [
        replace(c, production_rate=c.production_rate * 1e4, holding_cost=c.holding_cost * 1e-2)
        for c in IN_PAIRS.components
    ]
    classes = [
        replace(c, arrival_rate=c.arrival_rate * 1e4, shortage_cost=c.shortage_cost * 1e-6) for c in IN_PAIRS.classes
    ]
    assert solve(replace(IN_PAIRS, components=components, classes=classes)).policy == solve(IN_PAIRS).policy
