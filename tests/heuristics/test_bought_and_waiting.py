"""Tuning with bought parts and waiting classes."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

from atolab import Component, CustomerClass, Distribution, InputError, LimitError, System, example, random_products
from atolab.state import State
from heuristics import IBR, load_heuristic, tune, tune_all
from heuristics.search.candidates import Candidate
from heuristics.search.one_component.optima import ComponentOptima
from heuristics.search.stages import SearchOptions, search_families
from optimal import evaluate, solve
from sim import difference
from tests.bought_reference import (
    assembly_costs,
    best_level,
    best_near,
    bought_assembly,
    bought_pair,
    chain_costs,
    rationed_part,
)
from tests.service_reference import WAITING, waiting


def searched(system, family, effort, rationing=True, **more):
    """The outcome of a search by simulation, without the run that measures it."""
    options = SearchOptions("simulation", False, 1, effort, None, 1, None, **more)
    found = search_families(system, [family], rationing, options)
    return found.best[family].policy(), found


def bought(lead_times, holding_costs, orders, shortage="backorders", **more):
    pairs = enumerate(zip(lead_times, holding_costs, strict=True))
    return System(
        [Component(f"part {k}", holding_cost=h, lead_time=t, **more) for k, (t, h) in pairs], orders, shortage
    )


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
@pytest.mark.parametrize(("under_way", "cost"), [(0.2, 0.1), (0.2, 50), (7, 4), (7, 1e8), (2500, 30), (2500, 900)])
def test_one_bought_part_gets_its_optimal_level(under_way, cost, shortage):
    shape = Distribution("lognormal", 3)
    system = bought([under_way / 2], [1], [CustomerClass("orders", 2, cost)], shortage, distribution=shape)
    policy, found = searched(system, "kbr", 1)
    assert (policy.base_stock, found.tried) == (((best_level(system),),), 0)


def test_so_it_does_with_order_sizes_and_a_rising_holding_cost():
    system = bought([3], [[1, 1, 2, 4]], [CustomerClass("orders", 2, 20, order_size={1: 0.75, 5: 0.25})])
    ones, fives = np.ogrid[:60, :30]
    chances, under_way = poisson.pmf(ones, 4.5) * poisson.pmf(fives, 1.5), ones + 5 * fives
    holding = np.cumsum([0, 1, 1, 2, *[4] * 60])
    costs = [(chances * (holding[(s - under_way).clip(0)] + 20 * (under_way - s).clip(0))).sum() for s in range(60)]
    assert searched(system, "ibr", 1)[0].base_stock == (np.argmin(costs),)


def test_more_units_under_way_than_a_level_can_hold_are_refused():
    with pytest.raises(LimitError, match="count it in packs"):
        tune(bought([30], [1], [CustomerClass("orders", 1e5, 9)]), "ibr")


def gap(system, costs, effort):
    policy, cost = searched(system, "ibr", effort)[0], costs(system)
    return cost(policy) / cost(best_near(system, cost, policy)) - 1


def test_the_references_agree_with_the_textbook_formulas():
    """The backlog is `max(0, D1 - s1, D1 + D - s2)`, for the orders `D1` in the shorter lead time and `D` before."""
    first, more = np.ogrid[:60, :50]
    backlog = (poisson.pmf(first, 10) * poisson.pmf(more, 5) * np.maximum(first - 12, first + more - 19).clip(0)).sum()
    cost = assembly_costs(bought([2, 3], [3, 1], [CustomerClass("orders", 5, 10)]))(IBR([12, 19]))
    assert cost == pytest.approx(3 * (12 - 10) + (19 - 15) + (10 + 4) * backlog)
    single = bought([4], [1], [CustomerClass("orders", 5, 30)], "lost_sales", distribution=Distribution())
    assert best_near(single, chain_costs(single), IBR([1])).base_stock == (best_level(single),)


@pytest.mark.parametrize(("rate", "cost", "effort"), [(1, 10, 0.3), (150, 10, 0.5), (5, 1e7, 0.1)])
def test_two_bought_parts_against_their_closed_form(rate, cost, effort):
    assert gap(bought([2, 3], [3, 1], [CustomerClass("orders", rate, cost)]), assembly_costs, effort) < 0.01


@pytest.mark.parametrize("seed", [4, 35])
def test_stock_outs_that_nobody_felt_are_no_evidence_for_a_cut(seed):
    """Stocks of about twenty, and waiting that costs over 10,000 times as much as holding."""
    assert gap(bought_assembly(seed), assembly_costs, 1) < 0.005


@pytest.mark.parametrize("system", [rationed_part(0), *map(bought_pair, (1, 2, 3))], ids=lambda system: system.name)
def test_lost_sales_against_their_markov_chain(system):
    assert gap(system, chain_costs, 0.3) < 0.01


def test_the_example_raises_no_false_alarm():
    found = searched(example("plant"), "cbr", 1)[1]
    assert (found.stopped, found.notes) == (None, ())


def test_a_subclass_that_serves_everyone_fills_only_what_is_on_hand():
    class Generous(IBR):
        def serve(self, stock, customer_class):
            return True

    policy = Generous([2, 2]).for_system(waiting([1, 4], [1, 1], [0.3, 0.3], [6, 5], [[1, 1], [1, 0]]))
    assert policy.fill_waiting(State((-1, -1), (1, 0), (0, 0), (1, 1))) == 1
    assert policy.fill_waiting(State((-2, -1), (0, 0), (0, 0), (1, 1))) is None


def test_one_made_part_is_tuned_to_its_optimum(tmp_path):
    system, optimum = WAITING["one part, two waiting classes"]
    found = tune_all(system)
    assert (found["kbr"].method, found["ibr"].cost) == ("exact", pytest.approx(optimum, rel=2e-4))
    found["kbr"].policy.save(tmp_path / "policy.json")
    assert evaluate(system, load_heuristic(tmp_path / "policy.json")).cost == pytest.approx(optimum, rel=2e-4)


def test_waiting_classes_by_simulation():
    system, optimum = WAITING["W, waiting"]
    assert evaluate(system, searched(system, "kbr", 0.1)[0], tolerance=1e-3).cost < 1.02 * optimum


def test_a_cheap_class_goes_first_if_its_other_parts_are_dear_to_hold():
    system = waiting([1, 4], [5, 30], [0.3, 0.3], [6, 5], [[1, 0], [1, 1]])
    policy = searched(system, "ibr", 0.2)[0]
    dearest_first = evaluate(system, replace(policy, priority=None), tolerance=1e-3).cost
    assert policy.priority == (1, 0)
    assert evaluate(system, policy, tolerance=1e-3).cost < dearest_first


def test_quick_dear_parts_follow_the_slow_one():
    system = waiting([1, 12, 12], [1, 5, 5], [0.4, 0.2], [1, 0.8], [[1, 1, 1], [1, 1, 1]])
    policy = searched(system, "kbr", 0.6)[0]
    assert policy.follows is not None
    assert evaluate(system, policy, tolerance=1e-3).cost < 1.02 * solve(system, tolerance=1e-3).cost


def test_without_rationing_the_oldest_order_goes_first():
    system = WAITING["one part, two waiting classes"][0]
    found = tune_all(system, rationing=False, effort=0.05, seed=1, jobs=1)
    assert {(each.method, each.policy.priority, each.policy.rationing) for each in found.values()} == {
        ("simulation", "fcfs", None)
    }
    pooled = solve(System.from_rates([1], [1], [0.7], [(0.3 * 30 + 0.4 * 3) / 0.7], "backorders"))
    assert found["ibr"].policy.base_stock == pooled.max_base_stock
    assert found["ibr"].cost == pytest.approx(pooled.cost, abs=2 * found["ibr"].half_width)
    with pytest.raises(InputError, match="only a simulation"):
        tune(system, "ibr", rationing=False, method="exact")


@pytest.mark.parametrize("making", [Distribution(), Distribution("gamma", 0.5)])
def test_many_made_and_bought_parts_beat_their_own_optima(making):
    system = random_products(14, 13, seed=1, parts=4, max_quantity=3, shortage="backorders", bought=0.5)
    components = [part if part.lead_time else replace(part, distribution=making) for part in system.components]
    system = replace(system, components=components)
    policy, start = searched(system, "kbr", 0.03)[0], IBR(ComponentOptima(system).policy(rationed=False)[0])
    paired = difference(system, policy, start, seed=2, warmup=100, horizon=2000, replications=10, jobs=1)
    assert paired.difference + paired.half_width < 0


def test_a_charge_for_each_late_unit_and_a_warm_start():
    """With a load of a half, the cost is `s - 1 + 2**-s` for holding and 100 times `2**-s` for the late units."""
    system = System([Component("part", 2, 1)], [CustomerClass("orders", 1, target_fill_rate=0.9)], "backorders")
    start = Candidate(np.array([[3]]), np.ones((1, 1), np.int64))
    assert searched(system, "ibr", 0.2, charges=np.array([100.0]), start=start)[0].base_stock == (6,)


def test_random_systems_keep_their_bills_whatever_is_bought():
    plain, mixed = random_products(8, 5, seed=3), random_products(8, 5, seed=3, shortage="backorders", bought=0.25)
    assert (plain.parts == mixed.parts).all()
    assert (mixed.bought.sum(), mixed.backorders, mixed.loads.max() < 0.76) == (2, True, True)
    with pytest.raises(InputError, match="from 0 to 1"):
        random_products(8, 5, seed=3, bought=2)
