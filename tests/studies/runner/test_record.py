"""A stored study is known again when nothing that matters has changed, and only then."""

import importlib
import inspect
import os
import runpy
import shutil
import subprocess
import sys
import tempfile
import threading
from dataclasses import field, make_dataclass, replace
from pathlib import Path

import pandas as pd
import pytest

from atolab import Component, CustomerClass, InputError, ladder
from atolab.files.formats import NEWEST_FORMAT
from heuristics import KBR
from optimal import LookupPolicy, evaluate
from studies.runner import Case, Contender, Study, run_study
from studies.runner.built_in_policies import describe_built_in
from studies.runner.folder import open_folder
from studies.runner.jobs import Outcome
from studies.runner.record import describe, versions
from studies.runner.user_policies import policy_checksum

SAMPLE = Path(__file__).parents[2] / "samples" / "python_study"
pytestmark = pytest.mark.filterwarnings("ignore:.*(keeps the cells that atolab|computed with other software)")


@pytest.fixture
def stored_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("studies.runner.running.run_locally", None)
    return shutil.copytree(SAMPLE / "results", tmp_path / "out")


def sample_study():
    return runpy.run_path(SAMPLE / "study.py")["STUDY"]


def widen(monkeypatch, kind, home):
    """Give a class one more field with a default, as a later release would."""
    wider = make_dataclass(kind.__name__, [("later", int, field(default=1, kw_only=True))], bases=(kind,), frozen=True)
    monkeypatch.setattr(f"{home}.{kind.__name__}", wider)
    return wider


def test_a_folder_of_the_first_release_resumes_after_fields_and_formats_are_added(stored_folder, monkeypatch):
    for kind in NEWEST_FORMAT:
        monkeypatch.setitem(NEWEST_FORMAT, kind, 9)
    for kind, home in ((Component, "atolab"), (CustomerClass, "atolab"), (Contender, "studies.runner")):
        widen(monkeypatch, kind, home)
    record = sys.modules["studies.runner.record"]
    monkeypatch.setattr(record, "BUILT_IN", (*record.BUILT_IN, widen(monkeypatch, KBR, "heuristics")))
    study = sample_study()
    case = study.cases[0]
    assert case.system.components[0].later == case.policies[2].later == case.policies[2].policy.later == 1
    run_study(study, stored_folder)
    tables = [pd.read_csv(folder / "results.csv") for folder in (SAMPLE / "results", stored_folder)]
    pd.testing.assert_frame_equal(*(table[tables[0].columns] for table in tables))

    kbr, (board, other) = case.policies[2], case.system.components
    for system, contender in (
        (replace(case.system, components=[replace(board, later=2), other]), kbr),
        (case.system, replace(kbr, later=2)),
        (case.system, replace(kbr, policy=replace(kbr.policy, later=2))),
    ):
        assert describe(Study([Case(system, [contender])])) != describe(Study([Case(case.system, [kbr])]))


def test_a_folder_of_the_first_release_takes_more_cells_and_notices_a_changed_policy(stored_folder):
    cells = {"optimal": {"status": "failed", "cause": "for the test"}}
    with open_folder(stored_folder, sample_study()) as folder:
        folder.add(2, Outcome(cells, versions() | {"numpy": "99"}))
    study = sample_study()
    with open_folder(stored_folder, study) as folder:
        assert folder.cells[2]["optimal"] == cells["optimal"] and len(folder.cells[1]) == 6
    study.cases[0].policies[-1].policy.level = 4
    with pytest.raises(InputError, match="policy 6 differs"):
        run_study(study, stored_folder)


OWN = """
import enum, functools, logging, threading
import numpy as np
from atolab import ladder
from heuristics import IBR

LEVEL, LOCK, LOG = 3, threading.Lock(), logging.getLogger("own")

@functools.cache
def helper(units):
    return units < LEVEL

class Mood(enum.Enum):
    KIND = 1

class Own:
    FAVOURED = {"a", "b", "c", "d"}

    def __init__(self, margin):
        self.names, self.table, self.me = {"board", "case", "disk", "fan"}, np.array([1, 2]), self
        self.inner, self.system, self.mood = IBR([1, 1]), ladder(2), Mood.KIND
        self.runs, self.other = (lambda units: helper(units - margin)), (lambda units: helper(units + margin))

    @property
    def floor(self):
        return 1

    def produce(self, stock):
        with LOCK:
            return [self.runs(units) for units in stock]

    def serve(self, stock, customer_class):
        LOG.debug("asked")
        return min(stock) >= self.floor

POLICY = Own(0)
"""


@pytest.fixture
def own_policy(tmp_path, monkeypatch):
    """Imports the policy from a module of the user's, each time from another folder."""

    def load(text=OWN):
        folder = Path(tempfile.mkdtemp(dir=tmp_path))
        (folder / "own.py").write_text(text)
        monkeypatch.syspath_prepend(folder)
        sys.modules.pop("own", None)
        return importlib.import_module("own").POLICY

    yield load
    del sys.modules["own"]


def test_a_policy_with_sets_and_lambdas_has_one_checksum_in_every_process(tmp_path):
    (tmp_path / "own.py").write_text(OWN)
    script = "import own, studies.runner.user_policies as u; print(u.policy_checksum(own.POLICY), *own.POLICY.names)"
    path = os.pathsep.join([str(tmp_path), str(SAMPLE.parents[2])])
    printed = [
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed, "PYTHONPATH": path}, timeout=120
        ).split()
        for seed in "12"
    ]
    assert printed[0][0] == printed[1][0] and printed[0][1:] != printed[1][1:]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("LOG = 3", "LOG = 4"),
        ("units < LEVEL", "units <= LEVEL"),
        ('"d"}', '"e"}'),
        ('"fan"', '"lid"'),
        ("[1, 2]", "[1, 3]"),
        ("IBR([1, 1])", "IBR([1, 2])"),
        ("ladder(2)", "ladder(3)"),
        ("KIND = 1", "KIND = 2"),
        ("self.runs, self.other =", "self.other, self.runs ="),
        ("return 1", "return 2"),
        ("Own(0)", "Own(1)"),
    ],
)
def test_whatever_a_policy_depends_on_is_in_its_checksum(old, new, own_policy):
    assert old in OWN
    texts = (OWN, "# A remark.\n" + OWN, OWN.replace(old, new))
    first, same, other = (policy_checksum(own_policy(text)) for text in texts)
    assert first == same != other


def test_a_policy_with_a_lambda_runs_on_workers(plain_study, own_policy, tmp_path):
    policy = own_policy()
    results = run_study(plain_study([Case(ladder(2), [policy])]), tmp_path / "out", jobs=1)
    assert results["cost"][0] == pytest.approx(evaluate(ladder(2), policy).cost)
    policy.lock = threading.Lock()
    with pytest.raises(InputError, match="the policy Own cannot be sent to a worker"):
        policy_checksum(policy)


def test_all_that_a_lookup_table_is_made_of_is_in_the_record():
    given = {"states": [[0]], "production": [[1]], "service": [[0]], "component_names": ["a"], "class_names": ["b"]}
    others = {"states": [[1]], "production": [[0]], "service": [[1]], "component_names": ["c"], "class_names": ["d"]}
    others |= {"shortage": "backorders"}
    assert set(others) == set(inspect.signature(LookupPolicy).parameters)
    for name, value in others.items():
        assert describe_built_in(LookupPolicy(**given | {name: value})) != describe_built_in(LookupPolicy(**given))
