import ast
import importlib
import subprocess
import sys
from pathlib import Path

import pytest

MAY_IMPORT = {
    "atolab": set(),
    "optimal": {"atolab"},
    "sim": {"atolab"},
    "heuristics": {"atolab", "optimal", "sim"},
    "studies": {"atolab", "optimal", "sim", "heuristics"},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            yield node.module.split(".")[0]


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    forbidden = (set(MAY_IMPORT) | {"tests", "benchmarks"}) - MAY_IMPORT[package] - {package}
    sources = list((Path(__file__).parents[1] / package).rglob("*.py"))
    assert sources
    assert [(path.name, name) for path in sources for name in imported_packages(path) if name in forbidden] == []


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_public_names_exist_and_are_documented(package):
    module = importlib.import_module(package)
    manual = (Path(__file__).parents[1] / "docs" / "api.md").read_text(encoding="utf-8")
    assert [name for name in module.__all__ if not getattr(module, name) or f"`{name}" not in manual] == []


def test_importing_prints_nothing_and_changes_no_global_state():
    script = """
import logging, os, random, signal, sys, warnings
import matplotlib, numba, numpy, pandas, scipy.optimize, scipy.special, scipy.stats, seaborn, simpy

def state():
    return (dict(os.environ), random.getstate(), numpy.random.get_state()[1].tolist(), numpy.geterr(),
            list(warnings.filters), list(logging.root.handlers), logging.root.level, signal.getsignal(signal.SIGINT),
            dict(dict.items(matplotlib.rcParams)), list(sys.path))

before = state()
from atolab import *; from optimal import *; from sim import *; from heuristics import *; from studies import *
from studies.figures import *
assert state() == before
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
