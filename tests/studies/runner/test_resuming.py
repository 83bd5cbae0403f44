"""A run is cut short in a script of its own, without a `__main__` guard, and then run again."""

import os
import signal
import subprocess
import sys

import cloudpickle
import pandas as pd
import psutil
import pytest

from studies.runner import run_study

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and limits")

SCRIPT = """
import os, pickle, resource, signal, sys
import psutil
from atolab import LimitError
from studies.runner import run_study

study, out, accident = pickle.load(sys.stdin.buffer), *sys.argv[1:]

def midway(report):
    if report.detail.startswith("6 of"):
        print(*(child.pid for child in psutil.Process().children(recursive=True)), flush=True)
        if accident == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        elif accident == "ctrl-c":
            os.killpg(os.getpid(), signal.SIGINT)
        else:
            room = os.path.getsize(os.path.join(out, "cells.jsonl")) + 100
            resource.setrlimit(resource.RLIMIT_FSIZE, (room, room))

signal.signal(signal.SIGINT, signal.default_int_handler)
try:
    run_study(study, out, jobs=2, progress=midway)
except (KeyboardInterrupt, LimitError) as error:
    sys.exit(repr(error))
"""


@pytest.mark.parametrize(
    ("accident", "code", "message"),
    [("kill", -getattr(signal, "SIGKILL", 9), ""), ("ctrl-c", 1, "KeyboardInterrupt"), ("full disk", 1, "make room")],
)
def test_a_run_that_is_cut_short_resumes(accident, code, message, mixed_study, mixed_results, stored, tmp_path):
    script, out = tmp_path / "script.py", tmp_path / "out"
    script.write_text(SCRIPT)
    # The workers share the script's pipes, so this returns only once they too have ended.
    ended = subprocess.run(
        [sys.executable, script, out, accident],
        input=cloudpickle.dumps(mixed_study),
        capture_output=True,
        timeout=300,
        start_new_session=True,
    )
    assert ended.returncode == code and message in ended.stderr.decode()
    assert b"Traceback" not in ended.stderr
    workers = list(map(int, ended.stdout.split()))
    assert len(workers) >= 2
    for process in psutil.process_iter(["pid", "status"]):
        if process.info["pid"] in workers and process.info["status"] != psutil.STATUS_ZOMBIE:
            _, alive = psutil.wait_procs([process], timeout=30)
            assert not alive or process.status() == psutil.STATUS_ZOMBIE
    assert len(stored(out)) == 6 and not (out / "results.csv").exists()

    results = run_study(mixed_study, out, jobs=1)
    pd.testing.assert_frame_equal(results.drop(columns="seconds"), mixed_results, check_exact=True)
    assert len(stored(out)) == len(set(stored(out))) == mixed_study.cells
