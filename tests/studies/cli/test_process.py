"""What only a whole process shows."""

import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from atolab import __version__, ladder, save_system
from heuristics import CBR

pytestmark = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")

ROOT = Path(__file__).parents[3]
PATIENCE = 300


@pytest.fixture
def start():
    """Starts the command, after the Python code `before`. Whatever still runs at the end is killed."""
    started = []

    def run(line, before="", stdout=subprocess.PIPE, **variables):
        script = f"{before}\nfrom studies.cli import main\nmain()"
        environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
        command = [sys.executable, "-c", script, *line.split()]
        started.append(subprocess.Popen(command, stdout=stdout, stderr=subprocess.PIPE, text=True, env=environment))
        return started[-1]

    yield run
    for process in started:
        with process:
            process.kill()


def finish(process):
    out, err = process.communicate(timeout=PATIENCE)
    assert "Traceback" not in err
    return process.returncode, out, err


def interrupt_at(process, word):
    assert any(word in line for line in process.stderr)
    process.send_signal(signal.SIGINT)
    return finish(process)


def test_the_module_is_the_command():
    command = [sys.executable, "-m", "studies", "--version"]
    assert subprocess.check_output(command, cwd=ROOT, text=True, timeout=PATIENCE) == f"atolab {__version__}\n"


@pytest.mark.parametrize(
    ("line", "unwanted"), [("--help", ["numpy", "rich"]), ("solve shop.toml", ["pandas", "matplotlib", "simpy"])]
)
def test_slow_imports_are_left_out(start, line, unwanted):
    code, out, _ = finish(start(line, f"import sys; sys.modules.update(dict.fromkeys({unwanted}))"))
    assert (code, "ptimal" in out) == (0, True)


@pytest.mark.parametrize("reaction", ["raise", "raise ImportError", "time.sleep(1000)"])
def test_ctrl_c_during_an_import_that_may_swallow_it(start, reaction):
    hook = f"""
import signal, sys, time
class Finder:
    def find_spec(name, *_):
        if name == "typer":
            try:
                signal.raise_signal(signal.SIGINT)
            except KeyboardInterrupt:
                {reaction}
sys.meta_path.insert(0, Finder)
"""
    assert finish(start("solve shop.toml", hook)) == (130, "", "error: interrupted\n")


def test_ctrl_c_during_compilation(start, tmp_path):
    code, out, _ = interrupt_at(start("solve shop.toml --json", NUMBA_CACHE_DIR=str(tmp_path)), "compiling")
    assert (code, json.loads(out)["error"]) == (130, "interrupted")


def test_ctrl_c_during_a_simulation(start):
    process = start("simulate shelf.toml --policy one.json --horizon 1e10")
    assert interrupt_at(process, "simulating")[:2] == (130, "")


def test_ctrl_c_leaves_tuning_its_best_so_far(start, atolab):
    save_system(ladder(12), "big.toml")
    atolab("tune big.toml --family ibr --effort 0.001")  # compiles
    process = start("tune big.toml --family kbr --effort 1000 --out best.json --json")
    code, out, _ = interrupt_at(process, "policies tried")
    assert (code, json.loads(out)["stopped"]) == (130, "interrupt")
    assert json.loads(Path("best.json").read_text())["base_stock"] == json.loads(out)["policy"]["base_stock"]


@pytest.mark.parametrize("line", ["example servers", "--help"])
def test_a_closed_pipe_is_no_error(start, line):
    reader, writer = os.pipe()
    os.close(reader)
    process = start(line, stdout=writer)
    os.close(writer)
    assert finish(process) == (0, None, "")


def test_the_process_is_ended_at_its_memory_limit(start):
    hog = """
import time, optimal.tables.structure
optimal.check_structure = lambda *_: (b"x" * 2**29, time.sleep(1000))
"""
    code, _, err = finish(start("solve shelf.toml --structure --max-memory 600M", hog))
    assert (code, err.splitlines()[-1]) == (3, "error: the work needs more than --max-memory 600M")


def test_a_read_only_package_caches_for_processes_that_start_at_once(start, tmp_path):
    site = tmp_path / "site"
    for package in ("atolab", "optimal", "sim", "heuristics", "studies"):
        shutil.copytree(ROOT / package, site / package, ignore=shutil.ignore_patterns("__pycache__"))
    for module in list(site.rglob("__init__.py")):
        (module.parent / "__pycache__").touch()  # unlike permissions, this also stops the superuser
    save_system(ladder(3, load=0.5, shortage="backorders"), "three.toml")
    CBR([3, 3, 3], 4).save("three.json")
    line = "decide three.toml --policy three.json --stock 1,3,2 --json"  # its test of stability is one kernel
    places = {"PYTHONPATH": str(site), "HOME": str(tmp_path), "XDG_CACHE_HOME": str(tmp_path), "NUMBA_CACHE_DIR": ""}
    together = [finish(process) for process in [start(line, **places) for _ in range(3)]]
    later = finish(start(line, **places))
    assert any("compiling" in err for *_, err in together)
    assert [(code, json.loads(out)["produce"]) for code, out, _ in together] == [(0, [True, False, True])] * 3
    assert later == (0, together[0][1], "")
    assert not list(site.rglob("*.kernel"))


def test_losing_the_terminal_does_not_lose_the_result(atolab):
    line = "simulate shelf.toml --policy one.json --horizon 2e7 --replications 8 --jobs 1 --seed 1 --json"
    atolab(line.replace("2e7", "100"))  # compiles
    screen, terminal = os.openpty()
    command, environment = [sys.executable, "-m", "studies", *line.split()], os.environ | {"PYTHONPATH": str(ROOT)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, env=environment) as process:
        os.close(terminal)
        assert os.read(screen, 1) == b"\r"
        os.close(screen)
        out, _ = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0
    assert json.loads(out)["cost"] == pytest.approx(4, rel=0.01)


def test_a_script_that_hides_a_package_is_told_so(tmp_path):
    (tmp_path / "sim.py").write_text("from heuristics import tune")
    (tmp_path / "other.py").write_text("import atolab, optimal")
    for script, code in (("sim.py", 1), ("other.py", 0)):
        environment = os.environ | {"PYTHONPATH": str(ROOT)}
        done = subprocess.run(
            [sys.executable, script], capture_output=True, text=True, env=environment, timeout=PATIENCE
        )
        assert done.returncode == code
        assert "sim.py hides atolab's package 'sim'" in done.stderr
