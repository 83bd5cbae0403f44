import math
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from atolab import Component, CustomerClass, InputError, LimitError, System, __version__, ladder
from atolab.files.documents import read_document
from atolab.machine import available_memory
from heuristics import CBR, IBR, tune
from optimal import evaluate, solve
from sim import difference, simulate
from studies.figures import cost_by_parameter
from studies.measuring import Cost, gap_pct
from studies.runner import Case, Check, Contender, Study, failures, load_study, run_study, study_from_dict
from studies.runner.cells import compute
from studies.runner.jobs import jobs_of
from studies.runner.plots import draw_defaults, panels
from studies.runner.results import results_table

SAMPLES = Path(__file__).parents[2] / "samples"


def in_process(study):
    cells = {}
    for job in jobs_of(study):
        cells.setdefault(job.case, {}).update(compute(job).cells)
    return results_table(study, cells)


def test_any_number_of_workers_gives_the_same_table(mixed_study, mixed_results, tmp_path):
    reports = []
    results = run_study(mixed_study, tmp_path, jobs=3, progress=reports.append)
    pd.testing.assert_frame_equal(results.drop(columns="seconds"), mixed_results, check_exact=True)
    assert failures(results) == []
    written = pd.read_csv(tmp_path / "results.csv", converters={"cost": float})
    assert written["cost"].tolist() == results["cost"].tolist()
    fractions = [report.fraction for report in reports]
    assert fractions == sorted(fractions) and (fractions[0], fractions[-1]) == (0, 1)
    record = read_document(tmp_path / "record.json")
    assert (record["format"], record["versions"][0]["numpy"], record["versions"][0]["atolab"]) == (
        1,
        np.__version__,
        __version__,
    )


def test_a_row_can_be_reproduced_from_its_seeds(mixed_results):
    system, rows = ladder(2, load=0.6), mixed_results[mixed_results["case"] == 2].set_index("policy")
    best = solve(system).cost
    assert rows.loc["optimal", "cost"] == pytest.approx(best, rel=1e-6)
    fixed, tuned = rows.loc["fixed cbr"], rows.loc["ibr"]
    again = simulate(system, CBR([4, 3], 2), horizon=500, seed=fixed["seed"])
    assert (fixed["cost"], fixed["half_width"]) == (again.cost, again.half_width)
    assert fixed["fill_rate:class 2"] == again.fill_rate[1]
    assert fixed["gap_pct"] == pytest.approx(100 * (again.cost / best - 1), abs=1e-3)
    assert fixed["gap_half_width_pct"] == pytest.approx(100 * again.half_width / best, rel=1e-5)
    policy = tune(system, "ibr", effort=0.01, method="simulation", seed=tuned["tuning_seed"]).policy
    assert tuned["cost"] == simulate(system, policy, horizon=500, seed=tuned["seed"]).cost
    assert mixed_results.groupby("case")["seed"].max().is_unique


def test_gaps_between_simulated_costs_are_paired():
    system, run = ladder(2), {"engine": "compiled", "horizon": 2_000, "warmup": 100}
    first, second = IBR([6, 3]), IBR([7, 3])
    policies = [Contender(first, "a", **run), Contender(second, "b", **run)]
    a, b = in_process(Study([Case(system, policies, reference="b")])).to_dict("records")
    paired = difference(system, first, second, seed=a["seed"], **run)
    assert a["gap_half_width_pct"] == pytest.approx(100 * paired.half_width / b["cost"], rel=0.05)
    assert a["gap_half_width_pct"] < 100 * a["half_width"] / a["cost"]
    assert (b["gap_pct"], b["gap_half_width_pct"]) == (0, 0)


def test_gaps_at_the_edges():
    def gap(cost, reference):
        return gap_pct(Cost(cost), Cost(reference))[0]

    assert (gap(0, 0), gap(math.inf, 2), gap(3, 2)) == (0, math.inf, 50)
    assert math.isnan(gap(1, 0)) and math.isnan(gap(1, math.inf))


def test_the_bound_takes_over_where_an_optional_optimum_is_out_of_reach():
    policies = [{"kind": "optimal", "optional": True}, "fcfs", "bound"]
    results = in_process(study_from_dict({"ladder": {"components": [2, 40]}, "policies": policies, "effort": 0.001}))
    assert results["status"].tolist() == ["ok", "ok", "ok", "skipped", "failed", "ok"]
    assert results["reference"].tolist() == ["optimal"] * 3 + ["", "", "bound"]
    assert "too large" in results["cause"][4]


def test_an_exponential_optimum_is_no_reference_for_other_times():
    policies = ["optimal", {"kind": "optimal", "as_exponential": True}]
    content = {"system": ladder(2), "policies": policies, "grid": {"components.cv": [0.5]}, "horizon": 500}
    exact, assumed = in_process(study_from_dict(content)).to_dict("records")
    assert exact["status"] == "failed" and "exponential" in exact["cause"]
    assert (assumed["policy"], assumed["method"]) == ("optimal for exponential times", "compiled")
    assert assumed["reference"] == "" and math.isnan(assumed["gap_pct"])


def test_a_discount_applies_to_every_cost():
    policies = ["optimal", IBR([3, 3]), "bound", Contender("ibr", effort=0.1)]
    best, fixed, bound, tuned = in_process(Study([Case(ladder(2), policies, discount=0.1)])).to_dict("records")
    assert best["cost"] == pytest.approx(solve(ladder(2), discount=0.1).cost, rel=1e-6)
    assert fixed["cost"] == evaluate(ladder(2), IBR([3, 3]), discount=0.1).cost
    assert bound["status"] == "failed" and "average" in tuned["notes"] and tuned["gap_pct"] > 0


def test_families_share_one_search_and_an_unstable_policy_costs_infinity():
    system = ladder(2, load=0.6, shortage="backorders")
    study = Study([Case(system, ["optimal", "ibr", "cbr", "kbr", CBR([2, 2], 0)])])
    assert sorted(len(job.contenders) for job in jobs_of(study)) == [1, 1, 3]
    _, ibr, cbr, kbr, stuck = in_process(study)["gap_pct"]
    assert -1e-3 < kbr <= cbr <= ibr < stuck == math.inf


def test_failed_cells_are_recorded_while_the_rest_go_on(plain_study, deadly_policy, tmp_path):
    content = {"ladder": {"components": 2, "shortage": "backorders"}, "grid": {"load": [1.5]}, "policies": ["optimal"]}
    once, always = Contender(deadly_policy(tmp_path / "died"), "once"), Contender(deadly_policy(), "always")
    misfit = Contender(IBR([1]), "misfit")
    cases = [*study_from_dict(content).cases, Case(ladder(2), [once, always, misfit, IBR([3, 3])])]
    results = run_study(plain_study(cases), tmp_path / "out", jobs=2)
    assert results["status"].tolist() == ["failed", "ok", "failed", "failed", "ok"]
    assert results["cost"][1] == pytest.approx(results["cost"][4]) and (tmp_path / "died").exists()
    for line, cause in zip(failures(results), ["unstable", "died 3 times", "does not fit"], strict=True):
        assert cause in line


def test_a_failed_check_is_a_failure(tmp_path):
    def conclude(results, folder):
        return [Check("cheap", bool(results["cost"].max() < 1), "too dear"), Check("there", True, "")]

    results = run_study(Study([Case(ladder(1), ["optimal"])], conclude=conclude), tmp_path)
    assert failures(results) == ["check failed: cheap: too dear"]
    assert pd.read_csv(tmp_path / "checks.csv")["passed"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("content", "figures"),
    [
        ({"ladder": {"components": 2}, "grid": {"load": [0.5, 0.9], "discount": [0, 0.1]}}, ["cost.png", "gap.png"]),
        ({"random": {"components": 2, "count": 3}}, ["gap.png"]),
        ({"ladder": {"components": 2}, "cases": [{"label": "$a_b$"}, {"load": -1}]}, ["cost.png", "gap.png"]),
        ({"ladder": {"components": 2}, "grid": {"load": [-1]}}, []),
    ],
)
def test_default_figures(content, figures, tmp_path):
    study = study_from_dict(content | {"policies": ["optimal", {"kind": "ibr", "base_stock": [3, 3], "name": "$x^$"}]})
    draw_defaults(study, in_process(study), tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == figures


def test_a_policy_looks_the_same_in_a_panel_that_lacks_another():
    rows = pd.DataFrame({"policy": ["mine", "yours"], "load": 0.5, "cost": [1.0, 2.0], "half_width": 0.0})
    figure = panels([("both", rows), ("one", rows[1:])], partial(cost_by_parameter, parameter="load"))
    looks = [[(line.get_color(), line.get_marker()) for line in ax.get_legend().legend_handles] for ax in figure.axes]
    assert looks[0][0] != looks[0][1] == looks[1][0]


@pytest.mark.filterwarnings("ignore:.*keeps the cells that atolab")
def test_the_stored_sample_is_resumed_without_computing(tmp_path, monkeypatch):
    stored = SAMPLES / "study" / "results"
    monkeypatch.setattr("studies.runner.running.run_locally", None)
    shutil.copytree(stored, tmp_path / "out")
    study = load_study(SAMPLES / "study" / "study.toml")
    results = run_study(study, tmp_path / "out")
    pd.testing.assert_frame_equal(*(pd.read_csv(folder / "results.csv") for folder in (stored, tmp_path / "out")))
    assert results["cost"][1] == pytest.approx(evaluate(study.cases[0].system, IBR([3, 4])).cost)


@pytest.mark.parametrize(
    "options", [{"jobs": 0}, {"jobs": "two"}, {"scheduler": ""}, {"scheduler": 8786}, {"wait_for_workers": 0}]
)
def test_bad_options_are_refused(options, tmp_path):
    with pytest.raises(InputError, match=next(iter(options))):
        run_study(Study([Case(System.from_rates([1], [1], [1], [5]), ["optimal"])]), tmp_path, **options)


def test_workers_share_the_memory_and_a_cell_too_large_for_its_share_runs_alone(plain_study, tmp_path, monkeypatch):
    class Hungry:
        """Needs 300 MB, and notes what its worker is allowed each time that it is tried."""

        def __init__(self, log):
            self.log = str(log)

        def produce(self, stock):
            if not any(stock):
                with open(self.log, "a") as file:
                    print(available_memory(), file=file)
                if available_memory() < 3e8:
                    raise LimitError("too large")
            return [units < 3 for units in stock]

        def serve(self, stock, customer_class):
            return True

    monkeypatch.setattr("studies.runner.local.available_memory", lambda: 6e8)
    study = plain_study([Case(ladder(2), [Contender(Hungry(tmp_path / "log"), engine="exact"), IBR([3, 3])])])
    results = run_study(study, tmp_path / "out", jobs=2)
    shared, *_, alone = map(float, (tmp_path / "log").read_text().split())
    assert 0 < shared < 3e8 < alone
    assert results["cost"][0] == pytest.approx(results["cost"][1])


def test_with_targets_gaps_are_from_the_optimum_and_not_from_its_table():
    """At load 1/2, base stocks 2 and 3 hold 10/7 and 34/15 units, and lose 1/7 and 1/15. A mixture loses 1/10."""
    system = System([Component("part", 2, 1)], [CustomerClass("orders", 1, target_fill_rate=0.9)])
    results = in_process(Study([Case(system, ["optimal", IBR([3])])]))
    mixture = np.interp(1 / 10, [1 / 15, 1 / 7], [34 / 15, 10 / 7])
    assert results["lower"][0] == pytest.approx(mixture, rel=1e-3)
    assert results["gap_pct"].tolist() == pytest.approx([100 * (34 / 15 / mixture - 1)] * 2, abs=0.1)
