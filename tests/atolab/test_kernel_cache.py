"""A toy kernel that spans three modules. Each `run` imports them afresh, as a new process would."""

import errno
import importlib
import os
import pkgutil
import subprocess
import sys
import time
from pathlib import Path

import numba
import pytest

from atolab import compiled, kernel_cache, ladder
from heuristics import IBR
from optimal import solve
from sim import simulate

SOURCES = {
    "toy_constants": """
from typing import NamedTuple
import numpy as np
SCALE, OFFSET, TABLE, UNUSED = 2, 100, np.array([1000, 0]), 5
class Pair(NamedTuple):
    left: int
    right: int
""",
    "toy_helpers": """
from atolab.compiled import inline, kernel
from toy_constants import SCALE, TABLE
@inline
def scaled(x, extra=0):
    return SCALE * x + extra
@kernel
def looked_up(i):
    return TABLE[i]
""",
    "toy_kernels": """
import toy_constants
from atolab.compiled import nonallocating_kernel
from toy_helpers import looked_up, scaled
@nonallocating_kernel
def total(pair):
    return scaled(pair.left) + looked_up(0) + toy_constants.OFFSET
""",
}
COMPILED, LOADED = "compiled", "loaded"


class Toy:
    def __init__(self, folder):
        self.folder = folder
        for name, text in SOURCES.items():
            (folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def load(self):
        for name in SOURCES:
            sys.modules.pop(name, None)
        return importlib.import_module("toy_kernels").total

    def run(self, total=None):
        total = total or self.load()
        value = total(sys.modules["toy_constants"].Pair(left=3, right=4))
        return value, LOADED if total.stats.cache_hits else COMPILED

    def entries(self):
        return sorted(self.folder.rglob("toy_kernels.total-*"))


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setenv("NUMBA_CACHE_DIR", "")
    numba.config.reload_config()
    toy = Toy(tmp_path)
    assert toy.run() == (1106, COMPILED)
    return toy


@pytest.mark.parametrize(
    ("module", "old", "new", "expected"),
    [
        ("toy_kernels", "pair.left", "pair.right", (1108, COMPILED)),
        ("toy_helpers", "x + extra", "x + extra + 1", (1107, COMPILED)),
        ("toy_helpers", "extra=0", "extra=7", (1113, COMPILED)),
        ("toy_helpers", "TABLE[i]", "TABLE[i + 1]", (106, COMPILED)),
        ("toy_constants", "= 2,", "= 3,", (1109, COMPILED)),
        ("toy_constants", " 100,", " 200,", (1206, COMPILED)),
        ("toy_constants", "[1000,", "[2000,", (2106, COMPILED)),
        ("toy_constants", "left: int\n    right: int", "right: int\n    left: int", (1106, COMPILED)),
        ("toy_constants", ", 5", ", 6", (1106, LOADED)),
        ("toy_helpers", "@inline", "# A remark.\nOTHER = 1\n@inline", (1106, LOADED)),
    ],
)
def test_an_edit_compiles_again_exactly_if_the_kernel_reaches_it(toy, module, old, new, expected):
    toy.edit(module, old, new)
    assert toy.run() == expected


def test_options_have_their_own_entries(toy, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(compiled._OPTIONS, "error_model", "python")
        assert toy.run() == (1106, COMPILED)
    assert toy.run() == (1106, LOADED)


def test_other_processes_share_entries_unless_their_processor_or_settings_differ(toy):
    script = "import toy_kernels as k; k.total(k.toy_constants.Pair(3, 4)); print(len(k.total.stats.cache_hits))"
    path = os.pathsep.join([str(toy.folder), str(Path(__file__).parents[2])])
    for setting, hits in (("PYTHONHASHSEED=7", 1), ("NUMBA_CPU_NAME=generic", 0), ("NUMBA_BOUNDSCHECK=1", 0)):
        environment = os.environ | dict([setting.split("=")]) | {"PYTHONPATH": path}
        assert int(subprocess.check_output([sys.executable, "-c", script], env=environment, timeout=120)) == hits
    assert len(toy.entries()) == 3


def test_a_constant_changed_after_compiling_does_not_mislabel_an_entry(toy):
    toy.edit("toy_constants", " 100,", " 200,")
    total = toy.load()
    helpers = sys.modules["toy_helpers"]
    helpers.looked_up.compile((numba.types.literal(0),))
    helpers.looked_up(0)
    helpers.TABLE[0] = 2000
    assert toy.run(total) == (1206, COMPILED)
    toy.edit("toy_constants", "[1000,", "[2000,")
    assert toy.run() == (2206, COMPILED)


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-99], lambda data: data[:999] + data[:998:-1]])
def test_a_damaged_entry_is_a_miss_and_is_replaced(toy, damage):
    (entry,) = toy.entries()
    entry.write_bytes(damage(entry.read_bytes()))
    assert [toy.run(), toy.run()] == [(1106, COMPILED), (1106, LOADED)]


def test_a_full_disk_neither_stops_the_work_nor_brings_back_old_code(toy, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    before = set(toy.folder.rglob("*"))
    toy.edit("toy_constants", "= 2,", "= 3,")
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        assert toy.run() == (1109, COMPILED)
    assert set(toy.folder.rglob("*")) == before
    assert toy.run() == (1109, COMPILED)


def test_unused_entries_are_removed(toy, monkeypatch):
    monkeypatch.setattr(kernel_cache, "ENTRIES_PER_KERNEL", 2)
    (first,) = toy.entries()
    renamed, foreign = first.with_name("toy_kernels.gone-0.kernel"), first.with_name("other.pyc")
    for path in (renamed, foreign):
        path.touch()
        os.utime(path, (0, time.time() - kernel_cache.UNUSED_SECONDS - 1))
    for old, new in ((100, 200), (200, 100), (100, 300)):
        toy.edit("toy_constants", f" {old},", f" {new},")
        toy.run()
    assert len(toy.entries()) == 2
    assert (first.exists(), renamed.exists(), foreign.exists()) == (True, False, True)


def test_every_kernel_can_be_named():
    """The cache swallows errors, so a kernel that it cannot describe would be compiled in every run."""
    digests = {}
    for package in map(importlib.import_module, ("atolab", "optimal", "sim", "heuristics")):
        for module in pkgutil.walk_packages(package.__path__, f"{package.__name__}."):
            for value in vars(importlib.import_module(module.name)).values():
                if isinstance(getattr(value, "_cache", None), kernel_cache.KernelCache):
                    digests[value] = kernel_cache.source_digest(value)
    assert len(set(digests.values())) == len(digests) > 20


def test_kernels_run_as_plain_python():
    script = """
from atolab import ladder; from heuristics import IBR; from optimal import solve; from sim import simulate
print(solve(ladder(2)).cost, simulate(ladder(2), IBR([3, 3]), horizon=50, warmup=5, replications=2, seed=1).cost)
"""
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    command = [sys.executable, "-W", "error::RuntimeWarning", "-c", script]
    printed = subprocess.check_output(command, env=environment, timeout=300)
    simulated = simulate(ladder(2), IBR([3, 3]), horizon=50, warmup=5, replications=2, seed=1)
    assert list(map(float, printed.split())) == pytest.approx([solve(ladder(2)).cost, simulated.cost], rel=1e-6)


def test_an_intrinsic_counts_with_all_of_its_module(toy):
    intrinsic = """
from numba.extending import intrinsic
class Settings:
    EXTRA = 1
@intrinsic
def extra(typing):
    return numba.int64(), lambda context, *_: context.get_constant(numba.int64, Settings.EXTRA)
"""
    toy.edit("toy_helpers", "@kernel", f"import numba{intrinsic}@kernel")
    toy.edit("toy_helpers", "TABLE[i]", "TABLE[i] + extra()")
    assert [toy.run(), toy.run()] == [(1107, COMPILED), (1107, LOADED)]
    toy.edit("toy_helpers", "EXTRA = 1", "EXTRA = 2")
    assert toy.run() == (1108, COMPILED)
