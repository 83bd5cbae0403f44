"""`solve` and `bound` with waiting classes and fill-rate targets."""

import pytest

from atolab import Component, CustomerClass, System, save_system
from tests.service_reference import TARGETS, WAITING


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
