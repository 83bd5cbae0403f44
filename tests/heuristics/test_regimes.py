"""Tuning where the ladder does not go: high volume, rare shortages, and quick, dear parts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from atolab import Component, CustomerClass, Distribution, Product, System, ladder, wide_system
from atolab.stability import is_stable
from heuristics import CBR, IBR, KBR, tune, tune_all
from heuristics.nesting import Family, Measured, _written_as, in_order_of_cost, simulate_each_once
from heuristics.search.allowance import Allowance
from heuristics.search.candidates import Candidate
from heuristics.search.exact.judge import ExactJudge
from heuristics.search.one_component.own_queues import own_optima, tail_decays
from optimal import evaluate, solve
from sim import simulate_many
from tests.reference import HARD_TO_TUNE


@pytest.mark.parametrize("name", [name for name in HARD_TO_TUNE if name != "rare losses, eight parts"])
def test_the_hard_cases_by_simulation(name):
    system, optimum = HARD_TO_TUNE[name]
    policy = tune(system, "kbr", method="simulation", seed=1, effort=0.3).policy
    assert evaluate(system, policy, tolerance=1e-4).cost <= optimum * (1.025 if system.backorders else 1.01)


def test_exact_tuning_lets_quick_parts_follow_the_slow_one():
    system = System.from_rates([0.2, 1, 1], [1, 5, 5], [0.08], [0.1], "backorders")
    tuned = tune(system, "kbr", method="exact")
    assert tuned.policy.follows[1:] == ((0,), (0,))
    assert tuned.cost <= 1.005 * solve(system).cost


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
@pytest.mark.parametrize("seed", range(12))
def test_a_single_queue_is_solved_outright(seed, shortage):
    system = wide_system(1, 1 if shortage == "backorders" else 3, seed=seed, shortage=shortage)
    part = system.components[0]
    convex = [part.holding_cost, part.holding_cost, 3 * part.holding_cost]
    system = replace(system, components=[replace(part, holding_cost=convex, max_stock=9 if seed % 3 == 0 else None)])
    levels, rationing = own_optima(system, 1.0, 1.0)
    cost = evaluate(system, IBR(levels, rationing)).cost
    if not system.backorders:
        cost = min(cost, system.arrival_rates @ system.shortage_costs)
    assert cost == pytest.approx(solve(system).cost, rel=2e-4)


def test_levels_of_many_hundreds_are_reached():
    """At load 1 the best level s has s (s + 1) near twice the shortage cost over the holding cost."""
    system = System.from_rates([1], [1], [1], [400_000])
    assert tune(system, "ibr", method="simulation", seed=1, effort=0.1).policy.base_stock[0] == pytest.approx(
        893, abs=15
    )


def test_the_tail_of_the_md1_queue():
    """Its decay z solves z = exp(load (z - 1))."""
    system = System([Component("a", 1, 1, distribution=Distribution("deterministic"))], [CustomerClass("b", 0.8, 1)])
    z = np.exp(tail_decays(system, 0.8)[0])
    assert z > 1.1
    assert z == pytest.approx(np.exp(0.8 * (z - 1)))


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_without_evidence_the_analytic_start_is_kept_with_a_note(shortage):
    """Times that are all but exponential take the path that has no control variate, and the optimum is still known."""
    exponential = System.from_rates([1, 1.4], [1, 2], [0.6], [1e8], shortage)
    shape = Distribution("gamma", 1.0001)
    system = replace(exponential, components=[replace(c, distribution=shape) for c in exponential.components])
    lines = []
    tuned = tune(system, "kbr", seed=1, effort=0.02, progress=lambda report: lines.append(report.detail))
    assert tuned.stopped == "effort"
    assert "too few shortages" in tuned.notes[0]
    assert "kept its analytic start" in tuned.to_dict()["notes"][0]
    assert evaluate(exponential, tuned.policy).cost <= 1.005 * solve(exponential).cost
    assert not any("best cost" in line for line in lines)


def test_progress_shows_no_cost_below_the_optimum():
    (system, optimum), shown = HARD_TO_TUNE["rare losses"], []

    def watch(report):
        if "best cost" in report.detail:
            shown.append(float(report.detail.split()[-1]))

    tune(system, "kbr", method="simulation", seed=1, effort=0.2, progress=watch)
    assert shown
    assert min(shown) >= 0.99 * optimum


def test_the_exact_judge_reuses_no_distribution_that_a_coordination_changes():
    system, follows = ladder(2, load=0.4, shortage="backorders"), np.zeros((2, 2), bool)
    judge = ExactJudge(system, Allowance(np.inf, False, None, None))
    for levels in ([[2], [2]], [[1], [5]]):
        flat = Candidate(np.array(levels), np.ones((1, 2), int), slope=np.zeros(2, int))
        candidate = replace(flat, follows=follows, most_ahead=np.array([3, 2]))
        assert judge.cost(candidate) == pytest.approx(evaluate(system, candidate.policy()).cost, rel=1e-4)


def test_a_deadlock_is_seen_without_running_into_it():
    def makes_a_kit(curves):
        return Candidate(np.array(curves), np.ones((1, 2), int), slope=np.zeros(2, int)).makes_a_kit()

    assert [makes_a_kit(c) for c in ([[1, 1], [0, 1]], [[0, 1], [0, 1]], [[1, 1, 1], [0, 0, 1]])] == [
        True,
        False,
        False,
    ]


@pytest.mark.parametrize("seed", range(3))
def test_a_richer_family_is_never_dearer_by_simulation(seed):
    tuned = tune_all(HARD_TO_TUNE["rare losses"][0], method="simulation", seed=seed, effort=0.05)
    assert [type(each.policy) for each in tuned.values()] == [IBR, CBR, KBR]
    assert all(simpler.cost >= richer.cost for simpler, richer in pairwise(tuned.values()))


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_a_family_that_looks_dearer_takes_the_policy_that_it_contains(shortage):
    system = ladder(2, load=0.5, shortage=shortage)
    policies = {
        Family("ibr", True): IBR([9, 9]),
        Family("cbr", True): CBR([8, 8], 4),
        Family("kbr", True): KBR([[7], [9]]),
        Family("cbr", False): CBR([3, 2], 2),
    }
    found = {family: Measured(policy, evaluate(system, policy)) for family, policy in policies.items()}
    ordered = in_order_of_cost(system, found)
    least = found[Family("cbr", False)].performance.cost
    assert ordered[Family("ibr", True)] == found[Family("ibr", True)]
    for family, (policy, performance) in list(ordered.items())[1:]:
        assert (policy.kind, performance.cost) == (family.kind, least)
        assert evaluate(system, policy).cost == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize(("levels", "quantity", "size"), [([18_000, 95], 40, 1), ([0, 0], 1, 20_000)])
def test_a_contained_policy_acts_the_same_with_high_levels_or_deep_backlogs(levels, quantity, size):
    parts = [Component("screw", lead_time=10, holding_cost=0.001), Component("frame", lead_time=2, holding_cost=1)]
    products = [Product("bicycle", {"screw": quantity, "frame": 1})]
    system = System(parts, [CustomerClass("all", 40 / size, 5, order_size=size)], "backorders", products=products)
    run = {"seed": 1, "warmup": 30, "horizon": 100 * size**0.5, "replications": 2, "jobs": 1}
    policies = {Family("ibr", True): IBR(levels), Family("cbr", True): CBR([90_000, 90_000], 10**6)}
    found = dict(
        zip(policies, map(Measured, policies.values(), simulate_many(system, [*policies.values()], **run)), strict=True)
    )
    policy, performance = in_order_of_cost(system, found)[Family("cbr", True)]
    assert (policy.kind, policy.base_stock) == ("cbr", tuple(levels))
    assert simulate_many(system, [policy], **run)[0].cost == pytest.approx(performance.cost, rel=1e-9)


@pytest.mark.parametrize("quantity", [1, 100])
def test_a_wide_coordination_that_large_orders_run_into_is_simulated_as_it_is(quantity):
    parts = [Component("near", lead_time=1, holding_cost=1), Component("far", lead_time=4, holding_cost=1)]
    products = [Product("small", {"near": 1, "far": 1}), Product("large", {"near": quantity, "far": quantity})]
    classes = [
        CustomerClass("most", 1, 1, product="small", order_size=2_000),
        CustomerClass("few", 0.01, 1, product="large"),
    ]
    system, policy = System(parts, classes, "backorders", products=products), CBR([4_000, 6_000], 10_000)
    run = {"seed": 1, "warmup": 30, "horizon": 2_000, "replications": 2, "jobs": 1}
    coordinated, independent = simulate_many(system, [policy, IBR(policy.base_stock)], **run)
    assert coordinated.cost != pytest.approx(independent.cost, rel=1e-3)
    assert simulate_each_once(system, [policy], **run)[0].cost == pytest.approx(coordinated.cost, rel=1e-9)


def test_richer_families_act_the_same_in_the_backlog_of_a_load_near_one():
    system = System.from_rates([1.0001, 3], [1, 1], [1], [0.1], "backorders")
    for policy, family in ((IBR([900, 0]), "cbr"), (CBR([900, 0], 12_000), "kbr")):
        richer = _written_as(system, policy, family)
        for kits in (-15_000, -40_000):  # which are passed 20% and 2% of the time
            assert richer.level(1, kits) == policy.level(1, kits)


@pytest.mark.parametrize("screws", [7, 500])
def test_an_ibr_that_keeps_up_within_storage_limits_does_so_as_a_cbr(screws):
    parts = [Component("screw", lead_time=1, holding_cost=1), Component("frame", 18, 1, max_stock=4)]
    products = [Product("bag", {"screw": screws}), Product("rack", {"screw": 1, "frame": 2})]
    classes = [
        CustomerClass("spares", 0.1, 5, product="bag"),
        CustomerClass("trade", 1, 0.5, product="rack", order_size={1: 0.8, 5: 0.2}),
        CustomerClass("retail", 1, 500, product="rack"),
    ]
    system, policy = System(parts, classes, "backorders", products=products), IBR([screws, 4], [[9, 1], [3, 4], [1, 1]])
    assert is_stable(system, policy.rule(system))
    assert is_stable(system, _written_as(system, policy, "cbr").rule(system))


def test_a_search_that_is_cut_short_keeps_the_rationing_that_pays():
    system = System.from_rates([1, 1.2, 1.1], [0.3, 0.3, 0.3], [0.6, 0.6], [300, 5])
    ibr, kbr = (tune(system, family, method="exact", effort=1e-5) for family in ("ibr", "kbr"))
    assert kbr.stopped == "effort"
    assert kbr.cost <= ibr.cost * (1 + 1e-5)


@pytest.mark.parametrize("seed", range(10))
def test_exact_tuning_is_never_dearer_with_rationing(seed):
    system = wide_system(2, 2, seed=seed)
    system = replace(system, components=[replace(component, max_stock=15) for component in system.components])
    rationed, plain = tune_all(system), tune_all(system, rationing=False)
    assert all(rationed[family].cost <= plain[family].cost * (1 + 1e-5) for family in rationed)


def test_the_wide_regimes_are_wide():
    systems = [wide_system(3, 2, seed=seed) for seed in range(300)]
    loads = [system.arrival_rates.sum() / system.production_rates.min() for system in systems]
    holding = np.array([[component.holding_cost for component in system.components] for system in systems])
    ratios = np.array([system.shortage_costs for system in systems]) / holding.sum(axis=1, keepdims=True)
    levels = [own_optima(system, 1.0, 1.0)[0].max() for system in systems]
    assert 0.299 < min(loads) < 0.35 and 1.25 < max(loads) < 1.301
    assert 0.0499 < ratios.min() < 0.06 and 5e4 < ratios.max() < 1.001e5
    assert 8 < max(system.production_rates.max() for system in systems) <= 10
    assert 50 < (holding.max(axis=1) / holding.min(axis=1)).max() <= 100.1
    assert max(levels) > 200
    assert wide_system(3, 2, seed=5) == systems[5]
    assert max(wide_system(2, seed=seed, shortage="backorders").arrival_rates[0] for seed in range(99)) <= 0.85


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_a_policy_that_two_families_share_is_simulated_once(shortage):
    system = ladder(2, load=0.5, shortage=shortage)
    policies = [IBR([3, 2]), CBR([3, 2], 10_000), CBR([3, 2], 2), IBR([3, 1])]
    options = {"seed": 1, "warmup": 10, "horizon": 500}
    estimates = simulate_each_once(system, policies, **options)
    assert estimates[0] is estimates[1]
    assert [each.costs for each in estimates] == [each.costs for each in simulate_many(system, policies, **options)]
