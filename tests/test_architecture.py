import ast
import graphlib
import importlib
import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "atolab": set(),
    "optimal": {"atolab"},
    "sim": {"atolab"},
    "heuristics": {"atolab", "optimal", "sim"},
    "studies": {"atolab", "optimal", "sim", "heuristics"},
}
SOURCES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for package in MAY_IMPORT
    for path in (ROOT / package).rglob("*.py")
}


def package_of(module):
    return module.partition(".")[0]


def imports_in(text):
    """Pairs of a module and the name taken from it, if any. Imports inside functions and for type checkers count."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            for alias in node.names:
                whole = f"{node.module}.{alias.name}"
                yield (whole, None) if whole in SOURCES else (node.module, alias.name)
        elif (
            isinstance(node, ast.Attribute)
            and ast.unparse(node) in SOURCES
            and f"import {ast.unparse(node.value)}\n" in text
        ):
            yield ast.unparse(node), None


@cache
def imports_of(module):
    return list(imports_in(SOURCES[module].read_text(encoding="utf-8")))


@cache
def shared_modules():
    """Those of `atolab`, as the architecture page lists them."""
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    section = page.partition("## Shared modules")[2].partition("\n## ")[0]
    cells = " ".join(re.findall(r"^\|([^|]*)\|", section, re.MULTILINE))
    return {f"atolab.{name.replace('/', '.')}" for name in re.findall(r"`([\w/]+)\.py`", cells)}


def is_offered(module, name):
    """Whether another package may use this."""
    if module in shared_modules():
        return not (name or "").startswith("_")
    if module in (package_of(module), f"{package_of(module)}.internal"):
        return name is None or name in importlib.import_module(module).__all__
    return False


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_run_one_way(package):
    forbidden = (set(MAY_IMPORT) | {"tests", "benchmarks"}) - MAY_IMPORT[package] - {package}
    modules = [module for module in SOURCES if package_of(module) == package]
    assert modules
    assert [
        (module, used) for module in modules for used, _ in imports_of(module) if package_of(used) in forbidden
    ] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: {used for used, _ in imports_of(module) if used in SOURCES} for module in SOURCES}
    assert graph["optimal"]
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" is imported by ".join(error.args[1]))


@pytest.mark.parametrize("package", [package for package in MAY_IMPORT if MAY_IMPORT[package]])
def test_no_package_reaches_into_anothers_private_modules(package):
    reached = [
        (module, used, name)
        for module in SOURCES
        if package_of(module) == package
        for used, name in imports_of(module)
        if package_of(used) in MAY_IMPORT[package] and not is_offered(used, name)
    ]
    assert reached == [], "use a public name, or offer this one in its package's internal.py"


@pytest.mark.parametrize(
    "line",
    [
        "from optimal.budget import MAX_WORK",
        "from optimal import budget",
        "import sim.results",
        "import optimal\noptimal.budget.MAX_WORK",
        "def late():\n    from atolab.kernel_cache import KernelCache",
        "from atolab.model import _label",
    ],
)
def test_every_way_of_reaching_in_is_seen(line):
    assert not all(is_offered(*each) for each in imports_in(line))


def test_the_architecture_page_names_only_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    paths = re.findall(rf"`((?:{'|'.join(MAY_IMPORT)}|tests|docs|benchmarks)/[\w/.]*)`", page)
    assert len(paths) > 20
    assert [path for path in paths if not (ROOT / path).exists()] == []
    assert shared_modules() - set(SOURCES) == set()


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
