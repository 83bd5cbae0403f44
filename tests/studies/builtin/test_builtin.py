import numpy as np
import pandas as pd
import pytest
from scipy import stats

from optimal import solve
from studies.builtin import products, regimes, scaling, validation
from studies.builtin.paper import tables
from studies.runner import failures, load_study, run_study, study_names


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    return run_study("paper-quick", folder), folder


def run_quick(name, folder, *figures):
    results = run_study(f"{name}-quick", folder)
    assert failures(results) == []
    assert sorted(path.stem for path in folder.glob("*.png")) == sorted(figures)
    assert "nan" not in (folder / "summary.md").read_text(encoding="utf-8").split()
    return results


def test_every_study_has_a_smaller_quick_form():
    cells = {name: load_study(name).cells for name in study_names()}
    for name in ("paper", "validation", "scaling", "regimes", "products", "robustness"):
        assert 0 < 5 * cells.pop(f"{name}-quick") < cells.pop(name)
    assert not cells


def test_the_paper_is_reproduced(paper):
    results, folder = paper
    assert failures(results) == []
    assert len(list(folder.glob("figure-?.png"))) == 8
    first = pd.read_csv(folder / "table-1.csv").iloc[0]
    assert (first["optimal_cost_printed"], first["optimal_cost"]) == (79.12, pytest.approx(79.14175, abs=2e-4))
    levels = pd.read_csv(folder / "table-2.csv").set_index("row")
    assert levels.loc[23, ["s1_max_printed", "s1_max"]].tolist() == [24, 25]
    assert "Shifted labels" in (folder / "summary.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("part", "row", "policy", "column", "value", "failing"),
    [
        ("Table 1", 1, "optimal", "cost", 79.5, ["Table 1", "costs equal"]),
        ("Table 1", 1, "optimal", "cost", 79.143, ["costs equal"]),
        ("Table 1", 36, "printed ibr", "gap_pct", 20.0, ["Table 1"]),
        ("Table 1", 23, "optimal", "parameters", '{"max_base_stock": [23, 15]}', ["Table 2"]),
        ("Table 2, capped", 23, "optimal", "cost", 286.1, ["stock beyond"]),
        ("Table 3", 12, "cbr", "gap_pct", np.nan, ["Table 3"]),
        ("Table 3", 12, "optimal", "parameters", '{"max_base_stock": [1, 1]}', ["Table 4"]),
        ("Table 5", 4, "fcfs", "gap_pct", 4.27, ["Table 5"]),
    ],
)
def test_a_wrong_number_fails_the_paper_study(paper, part, row, policy, column, value, failing):
    results = paper[0].copy()
    results.loc[(results["part"] == part) & (results["row"] == row) & (results["policy"] == policy), column] = value
    checks = [*tables.verdicts(tables.comparisons(results)), *tables.against_exact(results)]
    assert [" ".join(check.name.split()[:2]) for check in checks if not check.passed] == failing


def test_the_regimes_study_names_its_worst_cases(tmp_path):
    results = run_quick("regimes", tmp_path, "gap")
    kbr = results[results["policy"] == "kbr"]
    assert (set(kbr["tuning"]), set(kbr["method"])) == ({"simulation"}, {"exact"})
    worst = kbr.loc[kbr["gap_pct"].idxmax()]
    assert f"{worst['gap_pct']:.2f} (seed {worst['system_seed']})" in (tmp_path / "summary.md").read_text("utf-8")
    assert not regimes.conclude(results.assign(gap_pct=results["gap_pct"] - 1), tmp_path)[0].passed


def test_simulated_costs_agree_with_exact_ones(tmp_path):
    results = run_quick("validation", tmp_path, "validation")
    assert results.groupby(["method", "shortage", "criterion"]).ngroups == 3 * 2 * 2
    assert results["seed"].dropna().is_unique


@pytest.mark.parametrize(
    ("bias", "spread", "outlier", "passed"),
    [
        (0, 1, 0, [True, True, True]),
        (0, 1, 9, [False, True, True]),
        (0.3, 1, 0, [True, False, True]),
        (0, 1.25, 0, [True, True, False]),
        (0, 0.5, 0, [True, True, False]),
    ],
)
def test_the_verdict_notices_each_kind_of_fault(bias, spread, outlier, passed):
    """The errors are evenly spaced quantiles, in standard errors."""
    errors = bias + spread * stats.t.ppf((np.arange(400) + 0.5) / 400, 49)
    errors[200] += outlier
    width = stats.t.ppf(0.975, 49)
    labels = dict.fromkeys(["system", "kind", "engine", "shortage", "criterion"], "x")
    runs = pd.DataFrame({"case": range(400), "gap_pct": errors, "gap_half_width_pct": width} | labels)
    runs = runs.assign(replications=50, seed=0, cost=100 + errors, half_width=width)
    results = pd.concat([runs.assign(policy="exact", cost=100), runs.assign(policy="simulated")])
    assert [check.passed for check in validation.verdict(validation.intervals(results))] == passed


def test_scaling_goes_from_the_optimum_to_the_bound(tmp_path):
    results = run_quick("scaling", tmp_path, "gap", "gap-to-best", "seconds")
    kbr = results[results["policy"] == "kbr"]
    assert set(zip(kbr["components"], kbr["reference"], strict=True)) == {(2, "optimal"), (4, "optimal"), (24, "bound")}
    assert set(kbr.loc[kbr["reference"] == "optimal", "method"]) == {"exact"}
    four = kbr[kbr["components"] == 4].squeeze()
    from_pairs = 2 * solve(scaling.system_for("one kind", 2, "lost_sales", 0.5)).cost
    shown = (tmp_path / "summary.md").read_text("utf-8").split("no larger than the ladder can solve:")[1]
    assert float(shown.split("one kind | 4 |")[1].split()[0]) == pytest.approx(
        100 * (four.cost / from_pairs - 1), abs=0.03
    )
    results.loc[kbr.index[0], "gap_pct"] = -0.1
    assert not scaling.conclude(results, tmp_path)[0].passed


def test_retuning_pays_where_backordered_production_is_steady(tmp_path):
    results = run_quick("robustness", tmp_path, "cost", "loss")
    naive = results.query("policy != 'retuned' and shortage == 'backorders' and cv == 0").squeeze()
    assert naive["gap_pct"] > naive["gap_half_width_pct"] > 0


def test_products(tmp_path):
    results = run_quick("products", tmp_path, "gap")
    assert results.loc[results["policy"] == "kbr", "gap_pct"].between(-1e-3, 1.5).all()
    dearer = results.assign(cost=results["cost"].where(results["parts"] == "dedicated", 1e3))
    assert [check.passed for check in products.conclude(dearer, tmp_path)] == [True, False]
