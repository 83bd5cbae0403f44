"""Tuning with products and order sizes."""

import itertools

import numpy as np
import pytest

from atolab import Distribution, InputError, System, random_products
from heuristics import IBR, load_heuristic, tune, tune_all
from heuristics.search.one_component.optima import ComponentOptima
from optimal import evaluate, solve
from sim import difference
from tests.product_reference import PRODUCTS, ProductBox, with_parts, with_production_times


@pytest.mark.parametrize("name", ["N 1", "M 1", "W 1", "one part, orders of 1 or 4"])
def test_exact_tuning_comes_near_the_optimum(name, tmp_path):
    system, optimum = PRODUCTS[name]
    found = tune_all(system)
    assert optimum * (1 - 1e-5) <= found["kbr"].cost <= found["cbr"].cost <= found["ibr"].cost < optimum * 1.01
    assert (found["kbr"].method, found["kbr"].cost < optimum * 1.002) == ("exact", True)
    found["kbr"].policy.save(tmp_path / "policy.json")
    assert evaluate(system, load_heuristic(tmp_path / "policy.json")).cost == pytest.approx(found["kbr"].cost)


def test_a_tuned_policy_answers_for_its_products():
    system = PRODUCTS["N with sizes"][0]
    for found in tune_all(system).values():
        plain = ProductBox(system, [found.policy.level(k, 99) for k in range(2)]).measures(found.policy)
        assert plain["cost"] == pytest.approx(found.cost, rel=1e-5)


def test_ibr_is_the_best_of_a_whole_grid():
    system = with_parts([2, 4], [1.5, 1], [0.5, 0.4], [30, 6], [[1, 2], [0, 1]])
    grid = itertools.product(range(5), range(9), range(1, 5))
    best = min(evaluate(system, IBR([first, second], [[1, 1], [1, level]])).cost for first, second, level in grid)
    assert tune(system, "ibr").cost <= best * (1 + 1e-6)


def test_a_product_that_does_not_pay_is_not_made():
    system = with_parts([2, 2, 2], [1, 5, 5], [0.8, 0.3], [20, 9], [[1, 0, 0], [1, 1, 1]])
    found = tune(system, "ibr")
    assert found.policy.base_stock[1:] == (0, 0)
    assert found.cost == pytest.approx(solve(system).cost, rel=1e-5)


def test_nothing_is_made_if_no_product_pays():
    system = with_parts([2, 2], [5, 5], [0.4, 0.3], [6, 9], [[1, 0], [1, 1]])
    assert {each.policy.level(k, 9) for each in tune_all(system).values() for k in range(2)} == {0}


def test_without_rationing_nobody_is_turned_away():
    system = PRODUCTS["M 1"][0]
    found = tune(system, "kbr", rationing=False)
    assert found.policy.rationing is None
    assert found.cost == pytest.approx(solve(system, fcfs=True).cost, rel=0.01)


def test_the_start_is_exact_for_components_on_their_own():
    system = with_parts([1, 2], [1, 0.5], [0.4, 0.4, 1], [60, 5, 200], [[1, 0], [1, 0], [0, 1]])
    levels, rationing = ComponentOptima(system).policy()
    assert evaluate(system, IBR(levels, rationing)).cost == pytest.approx(solve(system).cost, rel=2e-4)


@pytest.mark.parametrize("name", ["W 0", "N with sizes"])
def test_tuning_by_simulation(name):
    system, optimum = PRODUCTS[name]
    found = tune(system, "kbr", method="simulation", effort=0.2, seed=1, jobs=1)
    exact = evaluate(system, found.policy).cost
    assert exact < 1.01 * optimum
    assert found.cost == pytest.approx(exact, abs=2.5 * found.half_width)


@pytest.mark.parametrize(("rate", "cost"), [(9, 1e6), (2.2, 300), (1.5, 40)])
def test_the_start_is_exact_for_lumpy_orders_of_one_part(rate, cost):
    system = with_parts([rate], [1], [0.4, 0.5], [cost, cost / 8], [[1], [1]], [{1: 0.9, 20: 0.1}, {1: 0.5, 2: 0.5}])
    assert evaluate(system, IBR(*ComponentOptima(system).policy())).cost == pytest.approx(solve(system).cost, rel=5e-4)


def test_rare_shortages_do_not_lure_the_search_into_cutting_stock():
    system = with_parts([2, 4], [1, 1], [0.5, 0.4], [1e6, 1e5], [[1, 2], [0, 1]])
    found = tune(system, "ibr", method="simulation", effort=0.02, seed=1, jobs=1)
    assert evaluate(system, found.policy).cost < 1.005 * solve(system).cost


def test_many_products_and_other_times():
    system = with_production_times(random_products(16, 14, seed=1, parts=3), Distribution("gamma", 0.5))
    found = tune(system, "ibr", effort=0.01, seed=1, jobs=1)
    own = [
        solve(System.from_rates([c.production_rate], [c.holding_cost], [rate], [60])).max_base_stock[0]
        for c, rate in zip(system.components, system.demand_rates, strict=True)
    ]
    paired = difference(system, found.policy, IBR(np.array(own)), seed=2, warmup=200, horizon=2000, jobs=1)
    assert (found.method, paired.difference + paired.half_width < 0) == ("simulation", True)


def test_the_papers_exhaustive_search_is_refused():
    with pytest.raises(InputError, match="exhaustive search is only for"):
        tune(PRODUCTS["N 1"][0], "ibr", method="exhaustive")
