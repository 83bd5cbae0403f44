import threading
from dataclasses import replace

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
    example,
    ladder,
)
from heuristics import IBR
from optimal import LookupPolicy, base_stock_levels, check_structure, evaluate, rationing_levels, solve
from tests.reference import LADDER, Box, varied_system


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(("components", "high"), [(1, 40), (2, 13), (3, 7)])
def test_lost_sales_agree_with_a_linear_program(seed, components, high):
    system = varied_system(seed, components)
    box, start = Box(system, 0, high), (1,) + (0,) * (components - 1)
    best = solve(system)
    assert best.cost == pytest.approx(box.optimum(), rel=1e-5)
    assert check_structure(system, best.policy)["holds"].all()
    assert solve(system, fcfs=True).cost == pytest.approx(box.optimum(fcfs=True), rel=1e-5)
    assert solve(system, discount=0.07, start=start).cost == pytest.approx(box.optimum(0.07, start), rel=1e-5)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("components", [1, 2])
def test_backorders_agree_with_a_linear_program(seed, components):
    system = varied_system(seed, components, "backorders")
    box, start = Box(system, -16, 4), (-2, 0)[:components]
    best = solve(system)
    assert best.cost == pytest.approx(box.optimum(), rel=1e-5)
    assert check_structure(system, best.policy)["holds"].all()
    assert solve(system, discount=0.2, start=start).cost == pytest.approx(box.optimum(0.2, start), rel=1e-5)


def test_three_backordered_components_agree_with_a_linear_program():
    system = System.from_rates([1, 1.3, 1.8], [1, 2, 0.5], [0.1], [30], "backorders")
    assert solve(system).cost == pytest.approx(Box(system, -6, 2).optimum(), rel=1e-5)


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
@pytest.mark.parametrize(("time", "money"), [(3.1536e7, 1), (1 / 3600, 1e6), (1, 1e-9)])
def test_units_do_not_change_the_policy(shortage, time, money):
    system = ladder(2 if shortage == "backorders" else 4, load=0.7, shortage=shortage)
    scaled = System.from_rates(
        system.production_rates * time,
        [c.holding_cost * time * money for c in system.components],
        system.arrival_rates * time,
        system.shortage_costs * money * (time if system.backorders else 1),
        shortage,
    )
    plain, other = solve(system), solve(scaled)
    assert other.policy == plain.policy
    assert other.cost == pytest.approx(plain.cost * time * money, rel=1e-6)


def test_the_order_of_components_and_classes_does_not_matter():
    system = ladder(3)
    flipped = solve(replace(system, components=system.components[::-1], classes=system.classes[::-1]))
    assert flipped.cost == pytest.approx(LADDER[3], rel=1e-6)
    assert flipped.max_base_stock == solve(system).max_base_stock[::-1]


@pytest.mark.parametrize("system", [ladder(3), example("backorders")])
def test_a_tiny_discount_rate_approaches_the_average_cost(system):
    assert solve(system, discount=1e-8).cost * 1e-8 == pytest.approx(solve(system).cost, rel=1e-5)


def test_values_are_the_costs_from_each_state():
    system = ladder(2)
    best = solve(system, discount=0.1, cover=([0, 0], [8, 8]))
    values = dict(zip(map(tuple, best.policy.states.tolist()), best.values, strict=True))
    for start in [(0, 0), (8, 1), (3, 7)]:
        assert values[start] == pytest.approx(Box(system, 0, 14).optimum(0.1, start), rel=1e-5)
    assert list(best.to_frame()["value"]) == list(best.values)


@pytest.mark.parametrize("system", [ladder(3), ladder(2, load=0.6, shortage="backorders")])
def test_the_rule_outside_the_table_leads_back_in(system):
    best, far = solve(system), [25, -40, 3] if system.backorders else [25, 0, 3]
    start = far[: len(system.components)]
    assert start not in best.policy
    assert evaluate(system, best.policy, start=start).cost == pytest.approx(best.cost, rel=1e-5)


def test_levels_of_the_papers_first_figure():
    policy = solve(example("figure1"), discount=1e-4, cover=([0, 0], [30, 30])).policy
    rationing = rationing_levels(policy, 1)
    assert rationing.loc[[8, 9]].to_numpy().tolist() == [[1, 3, 16], [1, 3, 10]]
    levels = base_stock_levels(policy, policy.component_names[0])["base_stock"].loc[:30]
    assert set(np.diff(levels.to_numpy(int))) == {0, 1}
    for other, level in levels.items():
        assert policy.produce((level - 1, other))[0]
        assert not policy.produce((level, other))[0]


def test_the_structure_check_finds_a_broken_policy():
    system = ladder(2)
    good = solve(system).policy
    production, service = good.production.copy(), good.service.copy()
    row = good.states.tolist().index([1, 1])
    production[row, 0] = service[row, 0] = False
    names = {"component_names": system.component_names, "class_names": system.class_names}
    report = check_structure(system, LookupPolicy(good.states, production, service, **names))
    assert report.loc["production stops at a base-stock level", "example"] == (1, 1)
    assert not report.loc["the dearest class is served whenever there is a kit", "holds"]


def test_free_shortages_mean_no_production():
    best = solve(System.from_rates([1, 2], [1, 1], [1], [0]))
    assert (best.cost, best.max_base_stock) == (0, (0, 0))


@pytest.mark.parametrize(
    ("rates", "orders", "alone"), [([1e6, 1], 0.8, ([1], 0.8)), ([1e6, 1e6], 1, None), ([1e-6, 1], 1, ([1e-6], 1))]
)
def test_rates_a_million_apart(rates, orders, alone):
    """A facility that fast makes a unit when one is missing, and must then hold it: stock is needed to serve."""
    system = System.from_rates(rates, [1, 1], [orders], [20])
    assert solve(system).cost == pytest.approx(Box(system, 0, 12).policy_cost(solve(system).policy), rel=1e-6)
    assert solve(system).cost <= min(evaluate(system, IBR([1, s])).cost for s in range(1, 9)) * (1 + 1e-6)
    if alone:
        assert solve(system).cost >= solve(System.from_rates(alone[0], [1], [alone[1]], [20])).cost * (1 - 1e-6)


def test_free_holding_needs_a_storage_limit():
    orders = [CustomerClass("all", 1, 10)]
    with pytest.raises(InputError, match=r"'screw'.*max_stock"):
        solve(System([Component("screw", 2, 0)], orders))
    assert solve(System([Component("screw", 2, 0, max_stock=3)], orders)).cost == pytest.approx(10 / 15)


def test_storage_limits_can_make_backorders_unstable():
    parts = [Component(name, 1, 1, max_stock=1) for name in "ab"]
    with pytest.raises(UnstableError, match="max_stock"):
        solve(System(parts, [CustomerClass("all", 0.7, 1)], "backorders"))


def test_other_distributions_are_refused():
    system = System([Component("a", 2, 1, distribution=Distribution("deterministic"))], [CustomerClass("b", 1, 9)])
    with pytest.raises(InputError, match="component 'a' has deterministic times"):
        solve(system)
    assert solve(system.as_exponential()).cost == solve(System.from_rates([2], [1], [1], [9])).cost


@pytest.mark.parametrize(
    ("system", "limits"),
    [
        (ladder(16), {}),
        (ladder(1000), {}),
        (ladder(9, shortage="backorders"), {}),
        (ladder(7), {"max_memory": 2e7}),
        (ladder(6), {"max_work": 1e7}),
    ],
)
def test_large_systems_are_refused(system, limits):
    with pytest.raises(LimitError, match="`tune`"):
        solve(system, **limits)


def test_a_start_far_away_is_refused():
    with pytest.raises(LimitError, match="within 2,000 units"):
        solve(ladder(2), start=[100_000, 3])


def test_an_instant_facility_leaves_the_other_components_problem():
    """With backorders its unit can be made after the order comes."""
    both = solve(System.from_rates([1e7, 1], [1, 1], [0.9], [50], "backorders"))
    assert both.cost == pytest.approx(solve(System.from_rates([1], [1], [0.9], [50], "backorders")).cost, rel=2e-6)


def test_failing_to_converge_is_an_error():
    with pytest.raises(ConvergenceError, match="looser"):
        solve(System.from_rates([1, 1], [1, 1], [0.95], [1], "backorders"), max_work=1e9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"discount": 0}, "discount must be positive"),
        ({"tolerance": 2}, "tolerance must lie"),
        ({"start": [1]}, "start has 1 entries"),
        ({"start": [-1, 0]}, "only backorders"),
        ({"cover": ([3, 3], [1, 1])}, "lowest corner"),
        ({"cover": [5, 5]}, "two states"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        solve(ladder(2), **options)


def test_progress_shows_states_and_bounds():
    reports = []
    best = solve(ladder(4), progress=reports.append)
    assert reports[-1].detail.startswith(f"{best.states:,} states, cost 30.089")


def test_large_rounds_run_on_a_thread_with_the_same_result_and_errors(monkeypatch):
    threads, expected = set(), solve(ladder(4)).policy
    monkeypatch.setattr("optimal.budget._LARGE", 500)
    assert solve(ladder(4), progress=lambda _: threads.add(threading.current_thread())).policy == expected
    assert len(threads) > 1
    with pytest.raises(LimitError):
        solve(ladder(6), max_work=1e8)


def test_a_timeout_raised_by_the_progress_callback_ends_a_large_solve(monkeypatch):
    def give_up(_):
        raise TimeoutError("my own limit")

    monkeypatch.setattr("optimal.budget._LARGE", 0)
    with pytest.raises(TimeoutError, match="my own limit"):
        solve(ladder(4), progress=give_up)


def test_a_better_policy_that_needs_more_of_most_components_at_once():
    """A margin of the next kit and two units settles on 41.40773. The cost is from a full simplex of counts."""
    system = System.from_rates([1] * 7, [0.9558] * 7, [0.2716, 0.2749, 0.09447], [345.45, 159.74, 56.322])
    assert solve(system, symmetry=False).cost == pytest.approx(41.406854, rel=1e-6)
