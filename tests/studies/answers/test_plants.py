"""Comparisons, reports, figures and studies of systems that buy parts or keep several classes waiting."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from atolab import Component, CustomerClass, InputError, System, example
from heuristics import IBR
from sim.experiment.planning import DefaultSize
from studies import compare
from studies.answers.amounts import share
from studies.answers.cautions import cautions
from studies.answers.replay_check import check_by_replay
from studies.figures.slices import choose_plane
from studies.runner import run_study, study_from_dict
from studies.runner.changes import changed

CHIP = System([Component("chip", lead_time=4, holding_cost=1)], [CustomerClass("all", 2, 30)], "backorders")
TWO_WAITING = System(
    [Component("part", 1, 1)], [CustomerClass("dear", 0.3, 30), CustomerClass("cheap", 0.4, 3)], "backorders"
)


@pytest.fixture(autouse=True)
def short_runs(monkeypatch):
    monkeypatch.setattr("sim.experiment.planning.default_size", lambda *_: DefaultSize(2e6, 100))


def newsvendor_cost(level, mean=8):
    under_way = np.arange(200)
    return stats.poisson.pmf(under_way, mean) @ ((level - under_way).clip(0) + 30 * (under_way - level).clip(0))


def test_with_a_bought_part_no_optimum_is_claimed():
    found = compare(CHIP, seed=1, effort=0.05)
    best = min(range(40), key=newsvendor_cost)
    assert (found.reference, found.recommended.policy.base_stock) == ("best_found", (best,))
    assert found.recommended.cost == pytest.approx(newsvendor_cost(best), abs=2 * found.recommended.half_width)
    assert "Some parts are bought, so no optimum" in found.notes[0]


def test_waiting_classes_are_exact_beside_a_simulated_baseline():
    """Under FCFS the backlog is that of one M/M/1 queue, shared in proportion to the arrival rates."""
    found = compare(TWO_WAITING, seed=1, effort=0.1)
    assert [row.method for row in found.policies] == ["exact"] * 4 + ["simulation"]
    assert found.recommended.cost == pytest.approx(5.45297, rel=2e-4)
    (level,), mean_cost = found.baseline.policy.base_stock, (0.3 * 30 + 0.4 * 3) / 0.7
    backlog = 0.7 ** (level + 1) / 0.3
    exact = level - 0.7 / 0.3 + (1 + mean_cost) * backlog
    assert found.saving == pytest.approx(exact - 5.45297, abs=2 * found.saving_half_width)
    assert "fills the oldest order first" in found.describe_saving()


def log_of(times):
    return SimpleNamespace(times=np.sort(times), classes=np.zeros(len(times), int), sizes=None, dates_only=False)


def test_a_replay_bears_out_a_true_model_and_exposes_a_season():
    rng, policy = np.random.default_rng(1), IBR([14])
    steady = [check_by_replay(CHIP, policy, log_of(rng.uniform(0, 500, 1000)), seed) for seed in range(10)]
    assert sum(check.borne_out for check in steady) >= 8
    assert np.mean([check.fill_rate for check in steady]) == pytest.approx(stats.poisson.cdf(13, 8), abs=0.015)
    busy_quarter = np.concatenate([rng.uniform(0, 500, 600), rng.uniform(200, 325, 400)])
    seasonal = check_by_replay(CHIP, policy, log_of(busy_quarter), 1)
    assert not (seasonal.borne_out or seasonal.doubts)
    assert "so short" in check_by_replay(CHIP, policy, log_of(rng.uniform(0, 10, 20)), 1).doubts[0]
    assert seasonal.fill_rate < 0.7


def test_a_lead_time_typed_as_a_production_time_gets_a_note():
    hopeless = System([Component("chip", 1 / 40, 0.1)], [CustomerClass("all", 5, 2000)])
    (note,) = cautions(hopeless)
    assert "is 0.5% of its demand" in note
    assert "lead_time" in note
    assert note[1:] in compare(hopeless, seed=1).notes[0]
    assert cautions(CHIP) == cautions(example("servers")) == []


def test_regions_are_for_nobody_waiting():
    policy = IBR([4], [[1], [3]])
    plane = choose_plane(TWO_WAITING, [policy], None, None, None)
    decisions = plane.decisions(policy)
    assert plane.levels[0].tolist() == list(range(7))
    assert decisions.production[0, :, 0].tolist() == [stock < 4 for stock in range(7)]
    assert decisions.service[0].tolist() == [[stock >= 1, stock >= 3] for stock in range(7)]


def test_a_study_varies_lead_times(tmp_path):
    policies = [{"kind": "optimal", "optional": True}, {"kind": "ibr", "base_stock": [12]}]
    study = study_from_dict({"system": CHIP, "policies": policies, "grid": {"chip.lead_time": [3, 5]}})
    results = run_study(study, tmp_path, jobs=1)
    assert results["status"].tolist() == ["skipped", "ok"] * 2
    for (_, row), mean in zip(results[1::2].iterrows(), (6, 10), strict=True):
        assert row["cost"] == pytest.approx(newsvendor_cost(12, mean), abs=2 * row["half_width"])
    assert results["lead_times"].tolist() == ["3.0", "3.0", "5.0", "5.0"]


def test_an_input_for_all_components_goes_to_those_that_have_it():
    plant = example("plant")
    varied = changed(plant, {"components.lead_time": 2, "components.production_rate": 9, "motor.unit_cost": 1800})
    assert (varied.lead_times.tolist(), varied.production_rates[:2].tolist()) == ([0, 0, 2, 2], [9, 9])
    assert varied.components[2].holding_cost == pytest.approx(1800 * 0.25 / 365.25)
    bought = changed(plant, {"housing.lead_time": 3}).components[0]
    assert bought == replace(Component("housing", lead_time=3, unit_cost=420), holding_cost=bought.holding_cost)
    with pytest.raises(InputError, match="bought parts have none"):
        changed(CHIP, {"load": 0.5})
    with pytest.raises(InputError, match="no component has a lead_time"):
        changed(TWO_WAITING, {"components.lead_time": 1})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [((0.9612,), "96.1%"), ((0.99956, 1e-5), "99.956 ± 0.001%"), ((1 - 1e-8,), "> 99.9999%"), ((1,), "100.0%")],
)
def test_a_share_is_never_rounded_to_all(arguments, words):
    assert share(*arguments) == words


def test_no_tuned_policy_beats_the_best_table():
    """A level of 3 that keeps the last unit serves exactly 95% of the first class, and is cheaper than the table."""
    classes = [CustomerClass("promised", 0.4, 1, target_fill_rate=0.95), CustomerClass("other", 0.6, 3)]
    found = compare(System([Component("part", 2, 1)], classes, "backorders"), seed=1, effort=0.05)
    assert found.reference_cost < found["optimal"].cost <= found["ibr"].cost == pytest.approx(2.775)
