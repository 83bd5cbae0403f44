import errno
import os
import socket
import subprocess
import sys
from dataclasses import replace

import pytest

from atolab import AtolabWarning, InputError, ladder, save_system
from heuristics import IBR
from optimal import solve
from studies.runner import Case, Contender, Study, load_study, run_study
from studies.runner.folder import open_folder
from studies.runner.jobs import Outcome
from studies.runner.record import versions

STUDY = Study([Case(ladder(2), ["optimal"])])
CELLS = {"optimal": {"status": "ok", "cost": 1.0}}


def begin(out, study=STUDY):
    with open_folder(out, study) as folder:
        folder.add(1, Outcome(CELLS, versions()))


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("study", "reason"),
    [
        (replace(STUDY, seed=1), "the seed differs"),
        (Study([Case(ladder(2, load=0.8), ["optimal"])]), "case 1 differs in its system"),
        (Study([Case(ladder(2), ["optimal"], discount=0.1)]), "case 1 differs in its discount"),
        (Study([Case(ladder(2), [Contender("optimal", tolerance=1e-4)])]), "policy 1 differs in its tolerance"),
        (Study([*STUDY.cases] * 2), "1 cases, and this one 2"),
    ],
)
def test_a_changed_study_is_refused_and_changes_nothing(study, reason, tmp_path):
    begin(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=reason):
        run_study(study, tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize("name", ["system.toml", "cases.csv", "policy.json", "table.npz"])
def test_a_changed_input_file_is_a_changed_study(name, tmp_path):
    writers = {
        "system.toml": lambda path, n: save_system(ladder(2, load=n / 4), path),
        "cases.csv": lambda path, n: path.write_text(f"component 1.holding_cost\n{n}\n"),
        "policy.json": lambda path, n: IBR([n, n]).save(path),
        "table.npz": lambda path, n: solve(ladder(2, load=n / 4)).policy.save(path),
    }
    for each, write in writers.items():
        write(tmp_path / each, 2)
    path = tmp_path / "study.toml"
    path.write_text('system = "system.toml"\ncases = "cases.csv"\npolicies = ["policy.json", "table.npz"]')
    begin(tmp_path / "out", load_study(path))
    path.write_text(path.read_text() + "\n# A comment changes nothing.")
    begin(tmp_path / "out", load_study(path))
    writers[name](tmp_path / name, 3)
    with pytest.raises(InputError, match="different study"):
        run_study(path, tmp_path / "out")


def test_a_changed_policy_object_is_a_changed_study(deadly_policy, tmp_path):
    class Generous(deadly_policy):
        def produce(self, stock):
            return [level < 9 for level in stock]

    Generous.__qualname__ = deadly_policy.__qualname__
    first, same, *others = (
        Study([Case(ladder(2), [Contender(policy, "own")])])
        for policy in (deadly_policy("a"), deadly_policy("a"), deadly_policy("b"), Generous("a"))
    )
    begin(tmp_path, first)
    begin(tmp_path, same)
    for other in others:
        with pytest.raises(InputError, match="policy 1 differs"):
            begin(tmp_path, other)


def test_another_release_is_refused_on_a_worker_but_opens_the_folder(tmp_path, monkeypatch):
    begin(tmp_path)
    with open_folder(tmp_path, STUDY) as folder:
        with pytest.raises(InputError, match="a worker has atolab 99"):
            folder.add(1, Outcome(CELLS, versions() | {"atolab": "99"}))
        with pytest.warns(AtolabWarning, match="numpy 99"):
            folder.add(1, Outcome(CELLS, versions() | {"numpy": "99"}))
    monkeypatch.setattr("studies.runner.record.__version__", "99")
    monkeypatch.setattr("studies.runner.folder.__version__", "99")
    with (
        pytest.warns(AtolabWarning, match="keeps the cells that atolab .* this is 99"),
        open_folder(tmp_path, STUDY) as folder,
    ):
        assert folder.cells == {1: CELLS}


def test_a_second_run_cannot_enter_the_folder(tmp_path):
    code = "import sys; from studies.runner import run_study; run_study('robustness-quick', sys.argv[1])"
    with open_folder(tmp_path, STUDY):
        with pytest.raises(InputError, match="another run"):
            run_study(STUDY, tmp_path)
        other = subprocess.run([sys.executable, "-c", code, tmp_path], capture_output=True, text=True, timeout=120)
        assert "another run is using this folder" in other.stderr


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("results.csv", "mine", "without a record.json"),
        ("record.json", "{", "damaged"),
        ("record.json", '{"format": 99}', "upgrade atolab"),
    ],
)
def test_strange_files_are_left_alone(name, content, message, tmp_path):
    (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=message):
        run_study(STUDY, tmp_path)
    assert (tmp_path / name).read_text() == content
    with pytest.raises(InputError, match="it is a file"):
        run_study(STUDY, tmp_path / name)


def test_cells_copied_from_another_study_are_refused(tmp_path):
    begin(tmp_path / "a")
    begin(tmp_path / "b", replace(STUDY, seed=1))
    (tmp_path / "b" / "cells.jsonl").replace(tmp_path / "a" / "cells.jsonl")
    with pytest.raises(InputError, match="cells of a different study"):
        run_study(STUDY, tmp_path / "a")


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_a_file_system_without_locks(code, tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    marker = tmp_path / ".in-use"
    (tmp_path / ".lock").touch()
    with open_folder(tmp_path, STUDY), pytest.raises(InputError, match=f"another run.*process {os.getpid()} on"):
        begin(tmp_path)
    assert not marker.exists()

    ended = subprocess.check_output([sys.executable, "-c", "import os; print(os.getpid())"], text=True).strip()
    marker.write_text(f"{ended} another-machine")
    with pytest.raises(InputError, match=r"on another-machine has ended, delete .*\.in-use"):
        begin(tmp_path)
    marker.write_text(f"{ended} {socket.gethostname()}")
    begin(tmp_path)
    with open_folder(tmp_path, STUDY) as folder:
        assert folder.cells == {1: CELLS}
