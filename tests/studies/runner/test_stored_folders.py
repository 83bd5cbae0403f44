"""Folders that released versions wrote still open, and can be finished."""

import json
import runpy
import shutil
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from atolab import AtolabWarning, InputError
from heuristics import IBR
from studies.builtin import as_first_defined
from studies.runner import Case, failures, load_study, run_study
from studies.runner.cells import compute
from studies.runner.record import describe, fingerprint

SAMPLES = Path(__file__).parents[2] / "samples"
pytestmark = pytest.mark.filterwarnings("ignore::atolab.AtolabWarning")


@pytest.fixture
def computed(monkeypatch):
    """The case and policy of each cell that is computed, which happens in this process."""
    cells = []

    def run_here(jobs, cores):
        for job in jobs:
            cells.extend((job.case, contender.name) for contender in job.contenders)
            yield job, compute(job)

    monkeypatch.setattr("studies.runner.running.run_locally", run_here)
    return cells


def sample(name, tmp_path):
    study = runpy.run_path(SAMPLES / name / "study.py")["STUDY"]
    return study, shutil.copytree(SAMPLES / name / "results", tmp_path / "out")


def same_results(stored, folder):
    old, new = (pd.read_csv(path / "results.csv").drop(columns="seconds") for path in (stored, folder))
    pd.testing.assert_frame_equal(old, new[old.columns])


@pytest.mark.parametrize(
    ("name", "recorded"),
    [
        ("paper", "0dd0d05e10d59a5a"),
        ("paper-quick", "dfda7a249d0e3f30"),
        ("validation", "3877ce2f32b04d6a"),
        ("validation-quick", "2b0292d47604da8f"),
        ("robustness", "3bfcd84a70ccddf0"),
        ("robustness-quick", "049e09f046210b7d"),
        ("scaling", "c79e6570f895eb9f"),
        ("scaling-quick", "82bdd093acfd728d"),
        ("regimes", "e413f715661fcf62"),
        ("regimes-quick", "819905d21154edf8"),
        ("products", "70e52edee180f881"),
        ("products-quick", "4d0f0ff406fe3d1d"),
    ],
)
def test_built_in_studies_keep_their_cases(name, recorded):
    """Users' folders record these. To change a study, keep its former cases, as `first_scaling` does."""
    assert fingerprint(describe(load_study(name))) == recorded


def test_the_first_scaling_study_keeps_its_cases():
    assert fingerprint(describe(as_first_defined(load_study("scaling")))) == "bd86bb7522b7b519"


def test_a_scaling_folder_of_the_first_release_is_finished(tmp_path, computed):
    folder = shutil.copytree(SAMPLES / "scaling_quick", tmp_path / "out")
    lines = (folder / "cells.jsonl").read_text().splitlines(keepends=True)
    kept = [line for line in lines if json.loads(line)["case"] != 1 or "bound" not in json.loads(line)["cells"]]
    (folder / "cells.jsonl").write_text("".join(kept))
    with pytest.warns(AtolabWarning, match="goes on with the cases that scaling had"):
        results = run_study("scaling-quick", folder)
    assert (computed, failures(results)) == ([(1, "bound")], [])
    stored = pd.read_csv(SAMPLES / "scaling_quick" / "results.csv")
    assert results["cost"].tolist() == pytest.approx(stored["cost"].tolist(), rel=2e-4, nan_ok=True)
    assert sorted(path.stem for path in folder.glob("*.png")) == ["gap", "gap-to-best", "seconds"]
    assert "| ladder | 24 |" in (folder / "summary.md").read_text("utf-8")

    study = load_study("scaling-quick")
    for other in (replace(study, seed=1), replace(study, cases=study.cases[:2]), "scaling"):
        with pytest.raises(InputError, match="a different study"):
            run_study(other, folder)


def test_policies_that_build_on_those_of_the_first_release_are_measured_again_once(tmp_path, computed):
    study, folder = sample("derived_policies", tmp_path)
    with pytest.warns(AtolabWarning, match="for 'subclass', 'table' are replaced"):
        run_study(study, folder)
    run_study(study, folder)
    assert sorted(computed) == [(1, "subclass"), (1, "table")]
    same_results(SAMPLES / "derived_policies" / "results", folder)

    study.cases[0].policies[3].policy.inner = IBR([3])
    with pytest.raises(InputError, match="a different study"):
        run_study(study, folder)


def test_such_a_policy_never_gets_the_cells_of_another(tmp_path, computed):
    """A base stock of 2 at load 1/2 holds 10/7 units at 3, and loses 1/7 of orders that are worth 6."""
    study, folder = sample("derived_policies", tmp_path)
    with pytest.raises(InputError, match="a different study"):
        run_study(replace(study, seed=1), folder)
    study.cases[0].policies[3].policy.inner = IBR([2])
    assert run_study(study, folder)["cost"][3] == pytest.approx(36 / 7)


def test_cases_that_the_first_release_found_invalid_may_have_become_valid(tmp_path, computed):
    study = load_study(SAMPLES / "invalid_cases" / "study.toml")
    folder = shutil.copytree(SAMPLES / "invalid_cases" / "results", tmp_path / "out")
    for _ in range(2):
        results = run_study(replace(study, conclude=lambda results, folder: []), folder)
        assert (computed, results["status"].tolist()) == ([(2, "fixed ibr")], ["ok", "ok", "failed"])
    assert results["cost"][0] == pytest.approx(36 / 7)
    assert results["mean_backorders"][1] == pytest.approx(0.5**3 / (1 - 0.5), rel=1e-4)  # of an M/M/1 queue, beyond 2
    assert "must be positive" in results["cause"][2]

    lost, waiting, invalid = study.cases
    changed = Case(replace(waiting.system, name="another"), waiting.policies, waiting.inputs)
    with pytest.raises(InputError, match="case 2 differs in its system"):
        run_study(replace(study, cases=[lost, changed, invalid]), folder)


def test_a_folder_with_every_addition_resumes_without_computing(tmp_path, computed):
    study, folder = sample("wider_study", tmp_path)
    results = run_study(study, folder)
    assert computed == []
    same_results(SAMPLES / "wider_study" / "results", folder)
    changed = results.iloc[2]
    assert changed[["holding_costs", "lead_times", "target_fill_rates"]].tolist() == ["2.0;0.5", ";3.0", "0.5;"]
    assert (changed["targets_met"], changed["stock_value"]) == (True, pytest.approx(1461 * changed["holding_cost"]))
