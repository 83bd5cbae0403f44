import json
import os
import signal
from pathlib import Path

import pytest

from atolab import ladder
from heuristics import CBR
from studies.runner import Case, Contender, Study, run_study


def _without_figures(cases, **options):
    return Study(cases, conclude=lambda results, folder: [], **options)


@pytest.fixture(scope="session")
def plain_study():
    """Makes a study that draws nothing."""
    return _without_figures


@pytest.fixture(scope="session")
def mixed_study():
    """Solved, tuned and simulated cells."""
    policies = [
        "optimal",
        Contender("ibr", effort=0.01, method="simulation", horizon=500),
        Contender(CBR([4, 3], 2), engine="compiled", horizon=500),
        Contender(CBR([4, 3], 2), "by simpy", engine="simpy", horizon=50, warmup=10),
    ]
    return _without_figures([Case(ladder(2, load=load), policies) for load in (0.5, 0.6, 0.7, 0.8)], seed=3)


@pytest.fixture(scope="session")
def mixed_results(mixed_study, tmp_path_factory):
    """From one worker, without interruption."""
    return run_study(mixed_study, tmp_path_factory.mktemp("mixed"), jobs=1).drop(columns="seconds")


@pytest.fixture(scope="session")
def deadly_policy():
    """Makes a base-stock policy that kills the process that asks it: always, or once if it has a file to note that."""

    class Deadly:
        def __init__(self, marker=None):
            self.marker = marker and str(marker)

        def produce(self, stock):
            if not (self.marker and os.path.exists(self.marker)):
                if self.marker:
                    Path(self.marker).write_text(str(os.getpid()))
                os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
            return [level < 3 for level in stock]

        def serve(self, stock, customer_class):
            return True

    return Deadly


@pytest.fixture(scope="session")
def stored():
    """Lists the case and policy of every cell in a folder's journal."""

    def cells(folder):
        lines = [line for line in (folder / "cells.jsonl").read_text().splitlines() if line.endswith("}}}")]
        return [(entry["case"], name) for entry in map(json.loads, lines) for name in entry["cells"]]

    return cells
