"""Exact work with fill-rate targets."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from atolab import Component, CustomerClass, Distribution, InputError, System, ladder, random_products
from atolab.targets import require_reachable_targets
from heuristics import IBR
from optimal import CountLookupPolicy, bound, check_structure, evaluate, solve
from optimal.budget import QUICK_WORK, Budget
from optimal.forecast import quick_work
from optimal.problem import Problem
from optimal.solver import growth_for
from optimal.targets.knapsack import cheapest_choices
from optimal.waiting.merging import relaxations
from tests.product_reference import ProductBox, with_parts
from tests.service_reference import TARGETS, WaitingBox, box_around, target_case, with_targets

ONE_TARGET, TWO_TARGETS = (system for system, _ in TARGETS.values())


def planned(rates, arrival_rate, target, shortage="lost_sales", max_stock=None, **orders):
    """Parts that each cost 1 to hold, and one class with only a target."""
    parts = [Component(f"part {k}", rate, 1, max_stock) for k, rate in enumerate(rates)]
    return System(parts, [CustomerClass("orders", arrival_rate, target_fill_rate=target, **orders)], shortage)


def checked(system, **options):
    """A solution whose table is seen to do what it says."""
    best = solve(system, **options)
    exact = evaluate(system, best.policy, tolerance=1e-8)
    assert best.targets_met and exact.targets_met and best.lower <= best.cost == best.upper
    assert (best.cost, *best.fill_rate) == pytest.approx((exact.cost, *exact.fill_rate), rel=2e-6)
    return best


@pytest.mark.parametrize("name", TARGETS)
def test_reference_costs(name):
    system, cost = TARGETS[name]
    best = checked(system)
    assert best.lower == pytest.approx(cost, rel=2e-4)
    assert best.cost < 1.002 * best.lower


@pytest.mark.parametrize("seed", range(7))
def test_lost_sales_against_a_linear_program(seed):
    """`benchmarks.service` does the same for many more systems."""
    system = target_case(seed)
    best = checked(system)
    if len((box := box_around(best)).states) < 1000:
        assert 1 - 1e-7 < box.optimum() / best.lower < 1 + 2e-4
    assert best.cost < 1.02 * best.lower or len(system.components) == 1


@pytest.mark.parametrize(
    ("system", "high", "depth"),
    [
        (planned([3, 4], 1, 0.9, "backorders"), 6, 14),
        (planned([1, 1], 0.5, 0.4, "backorders"), 4, 36),
        (planned([6], 1, 0.95, "backorders", order_size={1: 0.5, 3: 0.5}), 14, 30),
        (
            with_targets(with_parts([4], [1], [0.4, 0.5], [0, 0.3], [[1], [1]]), [0.99, 0.8], shortage="backorders"),
            5,
            11,
        ),
    ],
)
def test_backorders_against_a_linear_program(system, high, depth):
    assert checked(system).lower == pytest.approx(WaitingBox(system, high, depth).optimum(), rel=3e-4)


def test_free_waiting_does_not_let_the_backlog_run_away():
    """Giving up for good would cost nothing, but orders that are never filled leave no later one to be served at once.
    Two facilities of rate 1 keep up with 0.6 only if one is ahead for 80% of the time, however low the target."""
    best = checked(planned([1, 1], 0.6, 0.1, "backorders"))
    assert best.lower > 0.6 and best.cost < 1.02 * best.lower


def test_one_part_in_closed_form():
    """At a load of 1, a base stock `s` holds `s / 2` and serves `s / (s + 1)`. The optimum mixes two neighbours."""
    best = checked(planned([1], 1, 0.78))
    assert (best.lower, best.cost) == pytest.approx((1.5 + 0.5 * 0.03 / 0.05, 2), rel=1e-4)
    assert best.implied_shortage_costs == pytest.approx((0.5 / 0.05,), rel=1e-2)


@pytest.mark.parametrize(
    ("system", "level"),
    [
        (planned([1], 1, 0.9), 9),
        (planned([1], 1, 0.75, max_stock=3), 3),
        (planned([2], 1, 0.875, "backorders"), 3),
        (planned([2], 1, 0.875, "backorders", max_stock=3), 3),
    ],
)
def test_a_target_that_is_met_exactly_is_met(system, level):
    assert checked(system).max_base_stock == (level,)
    assert evaluate(system, IBR([level])).targets_met and not evaluate(system, IBR([level - 1])).targets_met


def test_the_implied_costs_are_what_the_targets_act_like():
    best = solve(TWO_TARGETS)
    charged = [
        replace(orders, shortage_cost=cost, target_fill_rate=None)
        for orders, cost in zip(TWO_TARGETS.classes, best.implied_shortage_costs, strict=True)
    ]
    allowed = TWO_TARGETS.unit_rates * (1 - TWO_TARGETS.target_fill_rates)
    priced = solve(replace(TWO_TARGETS, classes=charged))
    assert priced.cost - allowed @ best.implied_shortage_costs == pytest.approx(best.lower, rel=1e-4)
    assert {"targets_met", "fill_rate", "implied_shortage_costs"} == set(best.to_dict()) - set(priced.to_dict())


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_a_target_that_the_costs_already_meet_changes_nothing(shortage):
    system = System.from_rates([2, 3], [1, 2], [1], [200], shortage)
    best = checked(with_targets(system, [0.5]))
    assert best.implied_shortage_costs == (0,)
    assert best.cost == pytest.approx(solve(system).cost, rel=1e-4)


def test_fcfs_gives_every_class_the_highest_target():
    merged = replace(ONE_TARGET, classes=[CustomerClass("all", 0.85, target_fill_rate=0.99)])
    best = checked(TWO_TARGETS, fcfs=True)
    assert best.fill_rate[0] == pytest.approx(best.fill_rate[1])
    assert best.lower == pytest.approx(solve(merged).lower, rel=2e-4)


@pytest.mark.parametrize("system", [planned([1.3] * 3, 1, 0.95), planned([2] * 2, 1, 0.95, "backorders")])
def test_equal_components_by_counts(system):
    best = checked(system, symmetry=True)
    assert isinstance(best.policy, CountLookupPolicy) and best.cost < 1.02 * best.lower
    assert best.lower == pytest.approx(solve(system, symmetry=False).lower, rel=2e-4)


def test_groups_with_and_without_targets():
    system = with_parts([1.5, 2, 1.2], [1, 2, 1], [0.3, 0.3, 0.3], [9, 30, 0], [[0, 1, 0], [2, 0, 1], [1, 0, 0]])
    system = with_targets(system, [None, 0.99, 0.9])
    best = checked(system, start=(1, 1, 0), cover=((0, 0, 0), (3, 4, 5)))
    assert best.lower == pytest.approx(ProductBox(system, [12, 3, 6]).optimum(), rel=2e-4)
    assert best.implied_shortage_costs[0] == 0 < best.implied_shortage_costs[1] and (3, 4, 5) in best.policy


def test_stock_that_costs_nothing():
    system = replace(planned([2], 1, 0.9), components=[Component("part", 2, 0, 5)])
    assert checked(system).cost == 0


def test_what_targets_do_not_go_with():
    with pytest.raises(InputError, match="with a discount"):
        solve(ONE_TARGET, discount=0.1)
    with pytest.raises(InputError, match="fill-rate targets"):
        check_structure(ONE_TARGET, solve(ONE_TARGET).policy)


def bought(shortage, **fields):
    part = Component("part 0", lead_time=2, holding_cost=1, max_stock=3, **fields)
    return replace(planned([2], 1, 0.8), components=[part], shortage=shortage)


@pytest.mark.parametrize(
    ("system", "words"),
    [
        (planned([3, 0.9], 1, 0.95), r"'part 1' makes 0.9 units .* is 90%"),
        (planned([1], 2, 0.5), "just under 50%"),
        (planned([1], 1, 0.8, max_stock=3), r"'part 0' has a max_stock of 3, .* is 75%"),
        (planned([2], 1, 0.9, "backorders", max_stock=3), r"is 87.5%"),
        (planned([99], 1, 0.9, max_stock=3, order_size=4, distribution=Distribution("deterministic")), r"is 75%"),
        (with_targets(System.from_rates([1], [1], [1, 0.25], [0, 0]), [0.8, 0.9]), r"together.* is 80% .* for 82%"),
        (bought("lost_sales"), r"units on order.* is 78.95%"),
        (bought("backorders", distribution=Distribution()), r"is 55.56%"),
    ],
)
def test_a_target_out_of_reach_is_refused_with_the_most_that_is_possible(system, words):
    with pytest.raises(InputError, match=f"out of reach.*{words}"):
        require_reachable_targets(system)


@pytest.mark.parametrize("seed", range(12))
def test_no_target_that_a_policy_meets_is_refused(seed):
    rng, base = np.random.default_rng(seed), target_case(seed, backorders=seed % 2 == 1)
    limits = base.parts.max(axis=0) + rng.integers(1, 4, len(base.components))
    parts = [replace(part, max_stock=int(limit)) for part, limit in zip(base.components, limits, strict=True)]
    system = replace(base, components=parts)
    require_reachable_targets(with_targets(system, evaluate(system, IBR(limits.tolist()), tolerance=1e-9).fill_rate))


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_a_target_that_only_the_parts_together_rule_out(shortage):
    reachable = planned([2, 2.2], 1, 0.5, shortage, max_stock=3)
    most = evaluate(reachable, IBR([3, 3])).fill_rate[0]
    system = with_targets(reachable, [most + 0.005])
    require_reachable_targets(system)
    for method in (solve, bound):
        with pytest.raises(
            InputError, match=rf"out of reach: .*'part 0', which has a max_stock of 3.* {100 * most:.2f}%"
        ):
            method(system)
    checked(with_targets(reachable, [most - 0.001]))


@pytest.mark.parametrize(("seed", "backorders"), [(0, False), (3, False), (4, False), (2, True), (7, True)])
def test_the_bound_is_below_the_optimum(seed, backorders):
    system = target_case(seed, backorders)
    optimum = solve(system, tolerance=1e-4).lower * (1 + 1e-4)
    weak, strong = (bound(system, effort=effort, jobs=1) for effort in (1e-6, 0.2))
    assert 0 < weak.lower <= strong.lower <= optimum
    assert strong.lower == pytest.approx(optimum, rel=3e-3)


def test_merged_classes_with_targets_still_bound():
    system = with_parts([5], [1], [0.4, 0.3], [3, 0], [[1], [2]])
    system = with_targets(system, [0.9, 0.97], shortage="backorders")
    costs = [solve(variant.system, tolerance=1e-3).lower for variant in relaxations(system, 1)]
    assert len(costs) == 2 and 0 < min(costs) < max(costs) < WaitingBox(system, 9, 9).optimum()


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_at_a_size_that_cannot_be_solved(shortage):
    system = random_products(10, 6, seed=1, load=0.6)
    system = replace(system, classes=[replace(c, shortage_cost=0, target_fill_rate=0.5) for c in system.classes])
    low, high = (bound(with_targets(system, [t] * 6, shortage=shortage), effort=1e-6, jobs=1) for t in (0.9, 0.99))
    assert 0 < 1.5 * low.lower < high.lower
    assert quick_work(with_targets(ladder(14), [0.99, 0.9])) <= QUICK_WORK / 20


def test_the_knapsack_against_all_choices():
    rng = np.random.default_rng(1)
    effects, prices, room = rng.normal(size=(13, 2)), np.array([1.0, 3.0]), np.array([0.3, -0.5])
    costs = -effects @ prices + 0.1 * rng.random(13)
    choices = np.array(list(itertools.product((0, 1), repeat=13)))
    least = (choices @ costs)[(choices @ effects <= room).all(axis=1)].min()
    assert cheapest_choices(costs, effects, room, prices, prices)[0] @ costs == pytest.approx(least)


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
@pytest.mark.parametrize(("rate", "target"), [(2, 0.01), (2, 0.3), (1000, 0.95)])
def test_a_target_between_no_stock_and_one_unit(shortage, rate, target):
    """A unit that costs 1 to hold is on hand for just the share of the time, and of the orders, that it serves."""
    system = planned([rate], 1, target, shortage)
    assert checked(system).lower == pytest.approx(target, rel=2e-4)
    assert bound(system, effort=1e-6).lower == pytest.approx(target, rel=2e-3)


def test_a_target_on_free_stock_still_competes_with_shortage_costs():
    system = with_parts([2, 2], [0, 1], [0.3, 0.3], [0, 4], [[1, 0], [1, 1]])
    system = with_targets(replace(system, components=[replace(c, max_stock=3) for c in system.components]), [0.9, None])
    assert 0.99 < bound(system, effort=1e-6).lower / checked(system).lower <= 1


@pytest.mark.parametrize("targets", [[0.9], [0.9, 0.8]])
def test_free_stock_and_free_waiting_cost_nothing(targets):
    classes = [CustomerClass(f"class {i}", 0.3, target_fill_rate=target) for i, target in enumerate(targets)]
    assert checked(System([Component("part", 2, 0, 5)], classes, "backorders")).cost == 0


def test_the_edge_of_a_set_stays_dear_as_the_charges_rise():
    """At a load of 1/4, storage for 3 leaves 1 order in 85 unserved even if those are lost. Dropping is no way out."""
    system = with_targets(with_parts([4], [1], [0.5, 0.5], [0, 0], [[1], [1]]), [0.5, 0.5], shortage="backorders")
    system = replace(system, components=[replace(system.components[0], max_stock=3)])
    growth = growth_for(Problem(system, (0,), 1e-6, charges=np.full(2, 0.1)), Budget(system), None)
    growth.run()
    growth.reprice(np.full(2, 1e4), 1e-6)
    growth.converge(np.full(2, 1e4), 1e-6)
    assert growth.values.lower > 1e4 / 85


def test_discounted_fill_rates_pass_no_verdict_on_targets():
    found = evaluate(planned([2], 1, 0.8), IBR([2]), discount=1.0)
    assert found.fill_rate[0] < 0.8 and found.targets_met is None and "targets_met" not in found.to_dict()
