"""Costs, gaps and savings are checked against closed forms and against separate calls of the solver and simulator."""

import json
from dataclasses import FrozenInstanceError, replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from atolab import Component, CustomerClass, Distribution, InputError, System, example, ladder
from heuristics import CBR, IBR, KBR, tune, tune_all
from optimal import evaluate, solve
from sim import simulate
from sim.experiment.planning import DefaultSize
from studies.answers.amounts import amount, lower_bound
from studies.answers.compare import compare
from studies.answers.comparison_notes import notes_on
from studies.figures import cost_by_policy

NAMES = ["optimal", "kbr", "cbr", "ibr", "fcfs"]


def birth_death_cost(base_stock, reserve):
    """`ladder(1)` under a base stock, serving the second class only above the reserve."""
    stock = np.arange(base_stock + 1)
    demand = 0.40 * (stock > 0) + 0.45 * (stock > reserve)
    shares = np.cumprod([1, *(1 / demand[1:])])
    return (stock + 0.40 * 40 * (stock == 0) + 0.45 * 15 * (stock <= reserve)) @ shares / shares.sum()


def paired_half_width(one, other):
    differences = np.subtract(one.performance.costs, other.performance.costs)
    return stats.t.ppf(0.975, len(differences) - 1) * stats.sem(differences)


@pytest.fixture(scope="module", autouse=True)
def short_simulations():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("sim.experiment.planning.default_size", lambda *_: DefaultSize(1e6, 100))
        yield


@pytest.fixture(scope="module")
def exact():
    return compare(ladder(2), seed=1, effort=0.1)


@pytest.fixture(scope="module")
def bounded():
    return compare(ladder(12), seed=1, effort=0.01)


@pytest.fixture(scope="module")
def simulated():
    """A system small enough to check exactly, on which rationing pays, compared as if it were large."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("studies.answers.compare.quick_work", lambda system: 1)
        patch.setattr("studies.answers.compare.tune_all", partial(tune_all, method="simulation"))
        return compare(System.from_rates([1], [1], [0.5, 0.5], [100, 5]), seed=1)


@pytest.fixture
def no_exact_solve(monkeypatch):
    monkeypatch.setattr("studies.answers.compare.quick_work", lambda system: 1)


def test_one_component_matches_the_birth_death_chain():
    found = compare(ladder(1), seed=1)
    best = min(birth_death_cost(s, r) for s in range(1, 15) for r in range(s))
    first_come = min(birth_death_cost(s, 0) for s in range(1, 15))
    assert [row.cost for row in found.policies] == pytest.approx([best] * 4 + [first_come])
    assert found["fcfs"].gap_pct == pytest.approx(100 * (first_come / best - 1))
    assert (found.saving, found.saving_half_width) == (pytest.approx(first_come - best), 0)
    assert found.recommended.name == "ibr"
    assert found.describe_saving().startswith(f"It saves {first_come - best:.5f} per unit time (2.61%) over the best")


def test_exact_rows_match_separate_solves(exact):
    system, optimum = exact.system, solve(exact.system).cost
    assert (exact.reference, exact.reference_cost, exact.notes) == ("optimal", pytest.approx(optimum), ())
    assert exact["fcfs"].cost == pytest.approx(solve(system, fcfs=True).cost)
    for row in exact.policies:
        again = evaluate(system, row.policy)
        assert (row.cost, *row.fill_rate) == pytest.approx((again.cost, *again.fill_rate))
        assert row.gap_pct == pytest.approx(100 * (again.cost / optimum - 1), abs=1e-3)
        assert (row.method, row.half_width, row.gap_half_width_pct) == ("exact", 0, 0)


@pytest.mark.parametrize("material", [0, 0.5])
def test_the_simplest_policy_that_is_cheap_enough_is_recommended(material, monkeypatch):
    monkeypatch.setattr("studies.answers.compare.MATERIAL", material)
    found = compare(ladder(2), seed=1, effort=0.1)
    cheap = [name for name in ("ibr", "cbr", "kbr") if found[name].cost <= (1 + material) * found["kbr"].cost]
    assert found.recommended.name == cheap[0]


def test_tables_hold_the_same_numbers(exact):
    content, frame = json.loads(json.dumps(exact.to_dict(), allow_nan=False)), exact.to_frame()
    assert [row["name"] for row in content["policies"]] == list(frame["name"]) == NAMES
    assert [row["cost"] for row in content["policies"]] == list(frame["cost"]) == [exact[name].cost for name in NAMES]
    assert list(frame["fill_rate:class 2"]) == [row["fill_rate"][1] for row in content["policies"]]
    assert content["policies"][2]["parameters"] == exact["cbr"].policy.to_dict()
    assert (content["reference"], content["seed"], content["saving"]) == ("optimal", 1, exact.saving)
    with pytest.raises(FrozenInstanceError):
        exact.reference = "bound"


def test_a_large_system_is_measured_from_the_bound_on_common_fresh_streams(bounded):
    rows, lower = bounded.policies, bounded.reference_cost
    assert (bounded.reference, [row.name for row in rows]) == ("bound", NAMES[1:])
    assert bounded["fcfs"].label.endswith("BR without rationing")
    assert bounded["fcfs"].policy.rationing is None
    assert len({(row.performance.seed, row.performance.horizon) for row in rows}) == 1
    assert rows[0].performance.seed != bounded.seed
    for row in rows:
        assert 0 < lower < row.cost
        assert row.gap_pct == pytest.approx(100 * (row.cost / lower - 1))
        claimed = float(bounded.describe_gap(row).removeprefix("at most ").removesuffix("% above optimal"))
        assert 0 <= claimed - 100 * ((row.cost + row.half_width) / lower - 1) < 0.1


def test_a_simulated_saving_has_a_paired_interval_that_covers_the_exact_one(simulated):
    chosen, baseline = simulated.recommended, simulated["fcfs"]
    assert simulated.saving == baseline.cost - chosen.cost > simulated.saving_half_width > 0
    assert simulated.saving_half_width == pytest.approx(paired_half_width(baseline, chosen))
    truth = evaluate(simulated.system, baseline.policy).cost - evaluate(simulated.system, chosen.policy).cost
    assert simulated.saving == pytest.approx(truth, abs=2 * simulated.saving_half_width)


def test_gaps_to_the_bound_are_no_less_than_the_true_gaps(exact, no_exact_solve):
    found = compare(ladder(2), seed=1, effort=0.1)
    assert found.reference == "bound"
    assert all(found[name].gap_pct >= exact[name].gap_pct for name in NAMES[1:])
    assert found["fcfs"].cost == tune(ladder(2), "kbr", rationing=False, seed=1, effort=0.1).cost


def test_other_distributions_get_neither_optimum_nor_bound():
    plain = ladder(2)
    system = replace(
        plain, components=[replace(c, distribution=Distribution("deterministic")) for c in plain.components]
    )
    found = compare(system, seed=1, effort=0.02)
    best = min(found.policies, key=lambda row: row.cost)
    assert (found.reference, found.reference_cost) == ("best_found", best.cost)
    assert best.cost < solve(plain).cost  # so the exponential optimum would not have been a bound
    for row in found.policies:
        assert row.gap_pct == pytest.approx(100 * (row.cost / best.cost - 1))
        # The delta method for a ratio of two means.
        residuals = np.subtract(row.performance.costs, row.cost / best.cost * np.array(best.performance.costs))
        spread = stats.t.ppf(0.975, len(residuals) - 1) * stats.sem(residuals)
        assert row.gap_half_width_pct == pytest.approx(100 * spread / best.cost)
        assert "optimal" not in row.name + found.describe_gap(row)
    run = best.performance
    assert simulate(system, best.policy, seed=run.seed, warmup=run.warmup, horizon=run.horizon).cost == best.cost


@pytest.mark.parametrize("solved", [True, False])
def test_one_class_has_no_saving(solved, request):
    if not solved:
        request.getfixturevalue("no_exact_solve")
    found = compare(example("backorders"), seed=1, effort=0.1)
    assert (found.saving, found.saving_half_width) == (None, None)
    assert found.describe_saving() == "With one customer class there is nothing to ration."
    assert found["fcfs"].cost == min(row.cost for row in found.policies)


def test_a_loss_or_a_tie_is_not_called_a_saving(exact, simulated):
    def with_baseline(found, cost):
        baseline = replace(found["fcfs"], performance=replace(found["fcfs"].performance, cost=cost))
        return replace(found, policies=(*found.policies[:-1], baseline), recommended=found["kbr"]).describe_saving()

    assert with_baseline(exact, exact["kbr"].cost - 2).startswith("It costs 2.0000 per unit time")
    assert with_baseline(exact, exact["kbr"].cost).startswith("Its cost cannot be told")
    spread = paired_half_width(simulated["fcfs"], simulated["kbr"])
    assert with_baseline(simulated, simulated["kbr"].cost + 0.9 * spread).startswith("Its cost cannot be told")
    assert with_baseline(simulated, simulated["kbr"].cost + 1.1 * spread).startswith("It saves")


def test_free_shortages_cost_nothing_and_have_no_gap():
    found = compare(System.from_rates([1, 1], [1, 1], [0.5], [0]), seed=1, effort=0.1)
    assert [(row.cost, row.gap_pct) for row in found.policies] == [(0, 0)] * 5


@pytest.mark.parametrize("stage", ["tuning", "bounding"])
def test_ctrl_c_stops_the_whole_comparison(stage, no_exact_solve):
    pressed = []

    def press_once(progress):
        if progress.stage.startswith(stage) and not pressed:
            pressed.append(progress)
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare(ladder(2), seed=1, effort=0.1, progress=press_once)


def test_a_spent_time_budget_is_noted():
    (note,) = compare(ladder(2), seed=1, time_budget=1e-9).notes
    assert note.startswith("The time budget cut the work short")


@pytest.mark.parametrize("option", ["effort", "time_budget", "precision", "jobs", "max_memory", "seed"])
def test_options_are_checked_before_any_work(option):
    with pytest.raises(InputError, match=option):
        compare(ladder(2), progress=pytest.fail, **{option: -1})


def test_the_figure_stacks_each_cost_beside_the_bound(bounded):
    ax = cost_by_policy(bounded)
    holding, shortage, *intervals = ax.containers
    rows = bounded.policies
    assert [bar.get_width() for bar in holding] == [row.performance.holding_cost for row in rows]
    assert [bar.get_x() + bar.get_width() for bar in shortage] == pytest.approx([row.cost for row in rows])
    widths = [np.ptp(interval[2][0].get_segments()[0][:, 0]) / 2 for interval in intervals]
    assert widths == pytest.approx([row.half_width for row in rows])
    assert [text.get_text().replace("\n", " ") for text in ax.get_yticklabels()] == [row.label for row in rows]
    assert ax.lines[-1].get_xdata()[0] == bounded.reference_cost
    assert ax.get_legend().get_texts()[-1].get_text() == "lower bound"


@pytest.mark.parametrize(
    ("value", "half_width", "text"),
    [(1234567.8, 0, "1,234,568"), (0.000123456, 0, "0.00012346"), (0, 0, "0"), (219.376, 0.456, "219.38 ± 0.46")],
)
def test_amounts_keep_the_digits_that_matter(value, half_width, text):
    assert amount(value, half_width) == text


def test_a_saving_has_no_unknown_digits_and_a_bound_is_rounded_down():
    assert (amount(0.00948113, of=0.883826), amount(30.9031, of=223.722)) == ("0.009481", "30.903")
    assert (lower_bound(0.835849), lower_bound(1234567.8), lower_bound(0)) == ("0.83584", "1,234,500", "0")


@pytest.mark.parametrize("seed", range(3))
def test_no_row_is_dearer_than_one_that_it_contains(seed):
    """Rationing and coordination gain next to nothing here, and rare losses make the final simulation noisy."""
    system = System.from_rates([1, 1.1, 1.2, 1.3], [1] * 4, [0.4, 0.3], [3e4, 2.9e4])
    found = compare(system, seed=seed, effort=0.05, max_memory=1e5)
    assert found["kbr"].method == "simulation"
    assert found["kbr"].cost <= found["cbr"].cost <= found["ibr"].cost
    assert found[found["fcfs"].policy.kind].cost <= found["fcfs"].cost


def test_where_no_policy_meets_the_targets_the_least_miss_is_recommended(monkeypatch):
    """Tuning is made to return too little stock, with IBR the cheapest and the furthest off."""
    system = System([Component("unit", 1, 1)], [CustomerClass("all", 0.5, target_fill_rate=0.99)])
    ibr = tune(system, "ibr")

    def too_little(*_, **__):
        policies = {"ibr": IBR([1]), "cbr": CBR([3], 1), "kbr": KBR([[2]])}
        return {name: replace(ibr, policy=each, performance=evaluate(system, each)) for name, each in policies.items()}

    monkeypatch.setattr("studies.answers.compare.tune_all", too_little)
    found = compare(system, seed=1)
    assert (found.recommended.name, found.targets_met) == ("cbr", False)
    assert found.recommended.fill_rate == pytest.approx([14 / 15])
    legend = [text.get_text() for text in cost_by_policy(found).get_legend().get_texts()]
    assert legend == ["holding", "optimum"]


def test_a_baseline_must_give_every_class_the_highest_target(exact):
    def with_targets(*targets):
        classes = [
            replace(each, target_fill_rate=rate) for each, rate in zip(exact.system.classes, targets, strict=True)
        ]
        row = replace(exact["fcfs"], performance=replace(exact["fcfs"].performance, fill_rate=(0.95, 0.85)))
        return replace(exact, system=replace(exact.system, classes=classes), policies=(row,))

    assert with_targets(0.9, 0.8).baseline is None
    assert with_targets(0.8, 0.7).baseline.name == "fcfs"


def test_a_note_names_its_rows_unless_it_is_about_all(exact):
    rows = {name: exact[name] for name in ("kbr", "ibr")}
    tunings = {"kbr": SimpleNamespace(notes=("both",)), "ibr": SimpleNamespace(notes=("both", "one"))}
    assert notes_on(exact.system, "optimal", rows, tunings, set(), []) == ("Tuning: both.", "Tuning of IBR: one.")
