"""`solve` and `bound` with waiting classes and fill-rate targets."""

import pytest

from atolab import Component, CustomerClass, System, save_system
from heuristics import IBR
from tests.service_reference import TARGETS, WAITING, waiting


def test_waiting_classes(atolab):
    system, cost = WAITING["one part, two waiting classes"]
    save_system(system, "waiting.toml")
    solved = atolab("solve waiting.toml --levels --out table.csv --json").json
    assert solved["cost"] == pytest.approx(cost, rel=1e-5) and "targets_met" not in solved
    (levels,) = solved["levels"]["component 1"]
    assert levels["base_stock"] == solved["max_base_stock"][0] and levels["rationing"][0] < levels["rationing"][1]
    assert atolab("evaluate waiting.toml --policy table.csv --json").json["cost"] == pytest.approx(cost, rel=1e-5)
    assert "while nobody else waits" in atolab("solve waiting.toml --levels").out
    assert "with waiting classes merged" in atolab("bound waiting.toml --effort 1e-9").out
    for flag, words in (("--fcfs", "only a simulation knows"), ("--structure", "several waiting classes")):
        refused = atolab("solve waiting.toml", flag)
        assert refused.code == 2 and words in " ".join(refused.err.split())


def test_targets(atolab):
    system, cost = TARGETS["one target"]
    save_system(system, "targets.toml")
    solved = atolab("solve targets.toml --out table.npz --json").json
    assert solved["targets_met"] and solved["lower"] == pytest.approx(cost, rel=1e-3)
    assert solved["fill_rate"][0] >= 0.95 and solved["implied_shortage_costs"][0] > 0
    assert atolab("evaluate targets.toml --policy table.npz --json").json["targets_met"]
    assert "No policy that meets the targets" in atolab("bound targets.toml --effort 0.01").out


def test_a_table_far_above_the_least_cost_is_explained(atolab):
    """Base stocks of 3 and 4 serve 75% and 80% for 1.5 and 2, so a mixture serves 76% for 1.6."""
    save_system(System([Component("part", 1, 1)], [CustomerClass("orders", 1, target_fill_rate=0.76)]), "lone.toml")
    text = " ".join(atolab("solve lone.toml").out.split())
    assert "implied shortage cost" in text and "costs 25.0% more than the least" in text


def test_the_optimum_is_solved_for_those_who_wait(atolab):
    save_system(waiting([2], [1], [0.3, 0.3], [20, 2], [[1], [1]]), "two.toml")
    found = atolab("decide two.toml --policy optimal --stock 5 --backorders 4,30 --json").json
    assert found["listed"] and found["fill"][0] == 4


def test_a_tuned_policy_stands_in_for_fcfs_where_it_is_not_solved(atolab):
    """Without stock, both classes wait as long as in the M/M/1 queue."""
    save_system(waiting([2], [100], [0.5, 0.5], [20, 2], [[1], [1]]), "two.toml")
    found = atolab("simulate two.toml --policy fcfs --horizon 5000 --seed 1 --json").json
    assert found["tuned"]["policy"]["priority"] == "fcfs" and found["mean_wait"] == pytest.approx([1, 1], rel=0.05)


@pytest.mark.parametrize(
    ("target", "run", "verdict"),
    [
        (0.6, "simulate --horizon 500 --seed 1", "60%, met"),
        (2 / 3, "simulate --horizon 500 --seed 1", "too close to tell"),
        (0.7, "simulate --horizon 500 --seed 1", "70%, NOT met"),
        (0.6, "evaluate --discount 5", "60%, in the long run"),
    ],
)
def test_the_verdict_on_a_target(atolab, target, run, verdict):
    """A base stock of 1 serves two thirds."""
    save_system(System([Component("part", 2, 1)], [CustomerClass("orders", 1, target_fill_rate=target)]), "lone.toml")
    assert verdict in atolab(f"{run} lone.toml --policy one.json").out


def test_a_starved_class_is_not_blamed_on_facilities(atolab):
    classes = [CustomerClass("contract", 0.3, 20), CustomerClass("web", 0.3, 2)]
    save_system(System([Component("part", 2, 1, 3)], classes, "backorders"), "two.toml")
    IBR([3], [[1], [4]]).save("starving.json")
    refused = atolab("evaluate two.toml --policy starving.json")
    assert refused.code == 2 and "held back from a class" in " ".join(refused.err.split())


def test_the_bound_of_separate_groups_is_their_optimum(atolab):
    save_system(waiting([2, 3], [1, 2], [0.5, 0.4], [9, 13], [[1, 0], [0, 2]]), "apart.toml")
    assert "the optimum is only just above it" in " ".join(atolab("bound apart.toml").out.split())
