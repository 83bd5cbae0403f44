"""A real scheduler and two worker processes on loopback."""

import importlib
import socket
import sys
from pathlib import Path

import pandas as pd
import pytest

from atolab import InputError, LimitError, ladder
from heuristics import IBR
from studies.runner import Case, Contender, failures, run_study

distributed = pytest.importorskip("distributed")


def local_cluster(workers, tmp_path):
    addresses = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 1}
    return distributed.LocalCluster(
        n_workers=workers, threads_per_worker=1, scheduler_kwargs=scheduler, local_directory=tmp_path, **addresses
    )


def test_a_cluster_gives_the_same_table_although_a_worker_is_killed(
    mixed_study, mixed_results, plain_study, deadly_policy, tmp_path
):
    deadly = Case(ladder(2), [Contender(deadly_policy(tmp_path / "died"), "once")])
    study = plain_study([*mixed_study.cases, deadly], seed=mixed_study.seed)
    poisoned = plain_study([Case(ladder(2), [deadly_policy(), "optimal", IBR([3, 3])])])
    with local_cluster(2, tmp_path) as cluster:
        results = run_study(study, tmp_path / "out", scheduler=cluster.scheduler_address)
        others = run_study(poisoned, tmp_path / "poisoned", scheduler=cluster.scheduler_address)
    assert (tmp_path / "died").exists() and failures(results) == []
    pd.testing.assert_frame_equal(results.drop(columns="seconds")[:-1], mixed_results, check_exact=True)
    assert others["status"].tolist() == ["failed", "ok", "ok"] and "died" in others["cause"][0]


def test_a_cluster_without_workers_is_given_up(mixed_study, tmp_path):
    reports = []
    with local_cluster(0, tmp_path) as cluster, pytest.raises(LimitError, match=r"no workers for 1\.5 s"):
        run_study(
            mixed_study,
            tmp_path / "out",
            scheduler=cluster.scheduler_address,
            wait_for_workers=1.5,
            progress=reports.append,
        )
    assert reports[-1].stage == "waiting for workers"


def test_a_lost_scheduler_is_explained(mixed_study, tmp_path, monkeypatch):
    monkeypatch.setattr("studies.runner.cluster.CONNECT_SECONDS", 2)

    def close_once_connected(report):
        if report.stage == "waiting for workers":
            cluster.close()

    with local_cluster(0, tmp_path) as cluster, pytest.raises(LimitError, match="scheduler was lost"):
        run_study(mixed_study, tmp_path / "out", scheduler=cluster.scheduler_address, progress=close_once_connected)


def test_no_scheduler_and_no_dask_are_explained(mixed_study, tmp_path, monkeypatch):
    monkeypatch.setattr("studies.runner.cluster.CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(InputError, match="cannot connect"):
            run_study(mixed_study, tmp_path, scheduler=address)
        monkeypatch.setitem(sys.modules, "distributed", None)
        with pytest.raises(InputError, match=r"dask\[distributed\]"):
            run_study(mixed_study, tmp_path, scheduler=address)


POLICY_MODULE = """
import {}
class Own:
    def __init__(self):
        self.levels = dict(low=3)
    def produce(self, stock):
        return [units < min(self.levels.values()) for units in stock]
    def serve(self, stock, customer_class):
        return bool({})
"""


def test_policies_from_the_users_modules_and_lost_results(plain_study, tmp_path, monkeypatch):
    (tmp_path / "travels.py").write_text(POLICY_MODULE.format("math", "math.pi"))
    held = POLICY_MODULE.format("threading", "LOCK") + "LOCK = threading.Lock()"
    (tmp_path / "stays_here.py").write_text(held)
    with local_cluster(1, tmp_path) as cluster:
        monkeypatch.syspath_prepend(tmp_path)  # too late for the worker
        policies = [Contender(importlib.import_module(name).Own(), name) for name in ("travels", "stays_here")]
        study = plain_study([Case(ladder(2), [*policies, IBR([3, 3])])])
        results = run_study(study, tmp_path / "out", scheduler=cluster.scheduler_address)

        fetched = []

        def lost(future, timeout):
            fetched.append(future.key)
            raise TimeoutError

        monkeypatch.setattr(distributed.Future, "result", lost)
        single = plain_study([Case(ladder(2), [IBR([3, 3])])])
        never = run_study(single, tmp_path / "lost", scheduler=cluster.scheduler_address)
    assert results["status"].tolist() == ["ok", "failed", "ok"]
    assert results["cost"][0] == pytest.approx(results["cost"][2])
    assert "cannot load the policy (ModuleNotFoundError: No module named 'stays_here')" in results["cause"][1]
    assert len(fetched) == 3 and "lost 3 times" in never["cause"][0]


def test_the_manuals_commands_keep_to_this_machine():
    manual = (Path(__file__).parents[3] / "docs" / "cluster.md").read_text(encoding="utf-8")
    commands = [line for line in manual.splitlines() if line.startswith("$ dask")]
    assert len(commands) == 2
    assert all("--host 127.0.0.1" in line and "--dashboard-address 127.0.0.1:0" in line for line in commands)
