"""Tuning to fill-rate targets, against closed forms, linear programs, enumeration and exact evaluation."""

import itertools
import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

from atolab import Component, CustomerClass, Distribution, InputError, System, example, random_products
from heuristics import IBR, tune, tune_all
from heuristics.nesting import Family, Measured, in_order_of_cost
from heuristics.search.candidates import Candidate
from heuristics.targets.combining import LinearModel, long_plans, short_plans
from heuristics.targets.moves import Moves
from heuristics.targets.search import with_likely_costs
from heuristics.targets.usage import Targets
from heuristics.tuning import method_for
from optimal import evaluate
from sim import simulate
from tests.service_reference import TARGETS, target_case, with_targets

QUICK = {"method": "simulation", "effort": 0.03, "seed": 1}
PAIR = [Component("frame", 1.0, 1.0), Component("motor", 1.3, 2.0)]


def lone(target, load=0.5, shortage="lost_sales", cost=None):
    return System([Component("part", 1, 1)], [CustomerClass("orders", load, cost, target_fill_rate=target)], shortage)


def orders(name, rate, target, **more):
    return CustomerClass(name, rate, target_fill_rate=target, **more)


@pytest.mark.parametrize("name", TARGETS)
def test_kbr_is_near_the_linear_program(name):
    system, least = TARGETS[name]
    found = tune_all(system)
    assert all(evaluate(system, each.policy).targets_met and each.targets_met for each in found.values())
    assert least * 0.9999 <= found["kbr"].cost <= min(1.04 * least, found["cbr"].cost) <= found["ibr"].cost


@pytest.mark.parametrize(("load", "target"), [(0.5, 0.6), (0.8, 0.95), (0.95, 0.999), (1.0, 0.99), (1.2, 0.83)])
def test_a_lone_part_gets_the_least_stock_that_meets_its_target(load, target):
    least = next(level for level in itertools.count(1) if 1 / sum(load**-n for n in range(level + 1)) <= 1 - target)
    assert tune(lone(target, load), "ibr").policy.base_stock == (least,)


@pytest.mark.parametrize(("target", "level"), [(0.75, 2), (0.7501, 3), (0.999, 10)])
def test_with_backorders_a_target_that_is_met_exactly_counts(target, level):
    found = tune(lone(target, shortage="backorders"), "ibr")
    assert (found.policy.base_stock, found.targets_met) == ((level,), True)


def test_a_shortage_cost_counts_beside_a_target():
    by_cost = tune(lone(None, cost=500), "ibr")
    assert by_cost.targets_met is None
    assert tune(lone(0.6, cost=500), "ibr").policy == by_cost.policy
    assert tune(lone(0.9999, cost=500), "ibr").policy.base_stock > by_cost.policy.base_stock


@pytest.mark.parametrize("options", [{}, QUICK])
def test_a_target_is_met_though_making_nothing_would_be_cheaper(options):
    assert tune(lone(0.8, cost=0.01), "ibr", **options).policy.base_stock == (2,)


@pytest.mark.parametrize("rationing", [True, False])
def test_ibr_is_the_best_of_all_levels(rationing):
    """The class with the target has no cost, and the other no target."""
    system = System(PAIR, [orders("contract", 0.3, 0.97), CustomerClass("web", 0.3, 8.0)])
    levels = itertools.product(range(2, 9), range(2, 7))
    rows = list(itertools.product(range(1, 4), repeat=2)) if rationing else [(1, 1)]
    measured = [evaluate(system, IBR(each, [(1, 1), row])) for each, row in itertools.product(levels, rows)]
    best = min(each.cost for each in measured if each.targets_met)
    assert tune(system, "ibr", rationing=rationing).cost == pytest.approx(best, rel=1e-3)


def test_equal_parts_need_not_have_equal_levels():
    system = System([Component(f"part {k}", 1, 1) for k in range(8)], [orders("all", 0.2, 0.9)])
    assert not evaluate(system, IBR([2] * 8)).targets_met
    found = tune(system, "ibr")
    assert found.targets_met and set(found.policy.base_stock) == {2, 3}


def test_a_bought_part_gets_the_poisson_quantile():
    system = System([Component("part", holding_cost=1, lead_time=4)], [orders("all", 2, 0.95)], "backorders")
    found = tune(system, "kbr", **QUICK)
    assert found.targets_met and found.policy.level(0, 0) == poisson.ppf(0.95, 8) + 1


@pytest.mark.parametrize(
    ("system", "family"),
    [
        (TARGETS["two targets"][0], "kbr"),
        (target_case(9), "cbr"),
        (target_case(2, True), "kbr"),
        (lone(0.999, 0.9), "ibr"),
    ],
)
def test_what_simulation_shows_is_true(system, family):
    found = tune(system, family, **QUICK)
    exact = evaluate(system, found.policy)
    assert found.targets_met and exact.targets_met and found.policy.kind == family
    assert exact.cost <= 1.25 * tune(system, "ibr", method="exact").cost


def test_a_quick_part_is_not_starved_where_orders_wait():
    """Its shortages are brief, but each one counts against the target. The exact search gives 61 and 7, at 56.70."""
    system = System([PAIR[0], Component("motor", 2.0, 2.0)], [orders("all", 0.95, 0.95)], "backorders")
    found = tune(system, "ibr", **QUICK)
    assert found.targets_met and found.policy.base_stock[1] >= 7 and found.cost < 1.25 * 56.70


@pytest.mark.parametrize("seed", range(3))
def test_stock_to_spare_is_trimmed(seed):
    system = System(PAIR, [orders("all", 0.5, 0.9999)])
    found = tune(system, "ibr", **QUICK | {"seed": seed})
    assert found.targets_met and found.cost < 1.1 * tune(system, "ibr").cost


def test_a_dear_margin_is_noted_with_its_cost():
    system = lone(0.99, 0.95, "backorders")
    found = tune(system, "ibr", **QUICK)
    (noted,) = re.findall(r"about (\d+)% of the cost buys a margin", " ".join(found.notes))
    least, own = (evaluate(system, policy).cost for policy in (IBR([90]), found.policy))  # 0.95**90 is just below 0.01
    assert int(noted) == pytest.approx(100 * (1 - least / own), abs=5)


def test_a_whole_unit_that_a_target_needs_is_no_margin():
    clockwork = Distribution("deterministic")
    part, steady = replace(PAIR[0], distribution=clockwork), orders("all", 0.9, 0.99, distribution=clockwork)
    found = tune(System([part], [steady], "backorders"), "ibr", **QUICK)
    assert (found.policy.base_stock, found.notes) == ((1,), ())


def test_the_evidence_is_a_plain_simulation_that_repeats_on_any_cores():
    system = TARGETS["two targets"][0]
    first, second = (tune(system, "ibr", jobs=jobs, **QUICK) for jobs in (1, 2))
    run = first.performance
    assert first == second
    assert simulate(system, first.policy, horizon=run.horizon, seed=run.seed).fill_rate == run.fill_rate


def test_other_times_and_waiting_classes_without_rationing():
    parts = [replace(PAIR[0], distribution=Distribution("gamma", 0.5)), Component("seal", None, 1.0, lead_time=3)]
    system = System(parts, [orders("contract", 0.3, 0.97), orders("web", 0.3, 0.8)], "backorders")
    found = tune(system, "ibr", rationing=False, **QUICK)
    assert (found.policy.rationing, found.policy.priority, found.targets_met) == (None, "fcfs", True)
    assert 0.97 < simulate(system, found.policy, horizon=20_000, seed=2).fill_rate[0] < 0.995


def test_many_parts_and_classes():
    system = random_products(8, 10, seed=1, parts=3, bought=0.5, shortage="backorders")
    system = with_targets(system, [0.9, 0.97, None, 0.8, 0.95] * 2)
    found = tune(system, "ibr", **QUICK)
    slack = simulate(system, found.policy, horizon=2_000, seed=2).fill_rate - system.target_fill_rates
    assert found.targets_met and 0 < slack.min() < 0.02


def test_a_rare_class_is_probed():
    system = System(PAIR, [orders("web", 0.7, 0.9), orders("rare", 1e-6, 0.97, order_size=2)])
    found = tune(system, "ibr", **QUICK)
    run, exact = found.performance, evaluate(system, found.policy)
    assert found.targets_met and exact.targets_met
    assert run.fill_rate[1] == pytest.approx(exact.fill_rate[1], abs=2 * run.half_widths["fill_rate"][1])
    assert [note for note in run.notes if "'rare'" in note and "random moments" in note] == list(run.notes)


def test_a_rare_class_is_shielded_and_does_not_set_the_stock_for_all():
    system = System(PAIR, [orders("rare", 1e-4, 0.99), orders("web", 0.7, 0.8)])
    assert tune(system, "ibr", **QUICK).policy == tune(system, "ibr").policy


@pytest.mark.parametrize("seed", range(3))
def test_a_high_target_is_met_by_rationing_even_where_runs_are_too_short_for_a_fit(seed):
    system = System(PAIR, [orders("contract", 0.3, 0.9999), orders("web", 0.5, 0.9)])
    found = tune(system, "ibr", **QUICK | {"seed": seed})
    assert found.targets_met and found.cost < 1.2 * tune(system, "ibr").cost
    assert "more effort may find a cheaper policy" in found.notes[0]


def test_a_repair_for_one_class_takes_nothing_from_another():
    system = System(PAIR, [orders("contract", 0.45, 0.999), orders("web", 0.5, 0.98)])
    before = Candidate(np.array([[41], [17]]), np.array([[1, 1], [5, 4]]))
    moves = Moves(Targets(system), rationing=True, per_component=False, guess=before, alike=False)
    after = moves.lifted(before, np.array([0.6, 1.05]), surely=True)
    old, new = (np.array(evaluate(system, each.policy()).fill_rate) for each in (before, after))
    assert (new > old).all()


def test_the_cost_is_not_vouched_for_where_a_probed_class_has_one():
    system = System(PAIR, [orders("web", 0.7, 0.8), orders("rare", 1e-7, 0.9, shortage_cost=1e8)])
    assert "may be too low" in tune(system, "ibr", **QUICK).performance.notes[-1]


def test_a_rare_class_that_cannot_be_probed_is_not_vouched_for():
    rare = orders("rare", 1e-6, 0.97, distribution=Distribution("gamma", 2.0))
    found = tune(System(PAIR, [orders("web", 0.7, 0.9), rare]), "ibr", **QUICK)
    assert found.targets_met is False and found.to_dict()["targets_met"] is False
    assert "NOT shown to meet the target of class 'rare'" in found.notes[0]


@pytest.mark.parametrize("options", [{}, QUICK])
def test_targets_that_parts_rule_out_together_are_reported(options):
    """Each part alone could serve 6/7 of the orders."""
    system = System([Component(name, 1, 1, max_stock=2) for name in "abc"], [orders("all", 0.5, 0.85)])
    found = tune(system, "kbr", **options)
    assert found.targets_met is False and "does NOT meet the target of class 'all'" in found.notes[0]
    assert evaluate(system, found.policy).fill_rate == pytest.approx(evaluate(system, IBR([2, 2, 2])).fill_rate)


def test_refusals():
    with pytest.raises(InputError, match="the most that is possible is 80%"):
        tune(lone(0.9, 1.25), "ibr")
    with pytest.raises(InputError, match="not targets"):
        tune(TARGETS["one target"][0], "ibr", method="exhaustive")


@pytest.mark.parametrize("options", [{}, QUICK])
@pytest.mark.parametrize("stage", ["tuning IBR", "meeting the targets"])
def test_after_ctrl_c_the_verdict_is_still_that_of_the_policy(options, stage):
    system, pressed = TARGETS["two targets"][0], []

    def press(report):
        if report.stage.startswith(stage) and not pressed:
            pressed.append(report)
            raise KeyboardInterrupt

    for family, found in tune_all(system, progress=press, **options).items():
        assert (found.stopped, found.policy.kind) == ("interrupt", family)
        assert found.performance.fill_rate == pytest.approx(evaluate(system, found.policy).fill_rate, abs=0.01)
        assert found.targets_met or "cut short" in found.notes[0]


@pytest.mark.parametrize("options", [{}, QUICK])
def test_with_no_time_the_targets_are_still_met(options):
    system = TARGETS["two targets"][0]
    found = tune(system, "kbr", time_budget=1e-6, **options)
    assert found.stopped == "budget" and evaluate(system, found.policy).targets_met


def test_families_put_meeting_the_targets_before_cost():
    system = lone(0.9)
    short, enough = (Measured(IBR([level]), evaluate(system, IBR([level]))) for level in (1, 3))
    for simple, rich in ((short, enough), (enough, short)):
        ordered = in_order_of_cost(system, {Family("ibr", False): simple, Family("ibr", True): rich})
        assert (ordered[Family("ibr", False)], ordered[Family("ibr", True)]) == (simple, enough)


@pytest.mark.parametrize("seed", range(5))
def test_plans_against_enumeration(seed):
    rng, penalties = np.random.default_rng(seed), np.full(2, 10.0)
    usages = rng.normal(0, 0.2, (8, 2))
    model = LinearModel(rng.normal(0, 0.1, 8) - usages.sum(axis=1), usages, np.array([1.3, 0.9]), np.ones(2))

    def merit(plan):
        return model.costs[list(plan)].sum() + 10 * (model.usage + usages[list(plan)].sum(axis=0) - 1).clip(0).sum()

    every = (plan for length in range(5) for plan in itertools.combinations_with_replacement(range(8), length))
    found = [plan for plans in short_plans(model, penalties, 1) for plan in plans]
    assert min(map(merit, found)) == pytest.approx(min(map(merit, every)))
    places = np.eye(4, dtype=bool).repeat(2, axis=0)
    long = list(long_plans(model, penalties, places, 9))
    assert min(map(merit, long)) < merit(()) and all(places[list(plan)].sum(axis=0).max() <= 1 for plan in long)


def test_a_chain_that_is_quick_to_tune_to_costs_may_be_too_large_for_targets():
    low, high = (with_targets(example("servers"), [target] * 3) for target in (0.8, 0.95))
    methods = [method_for(system, "auto", "kbr", True) for system in (low, high, with_likely_costs(high))]
    assert methods == ["exact", "simulation", "exact"]
