"""Running a piece of work under an earlier release, to compare with it in one run.

    def tuned(system):
        return tune(system, "kbr", seed=1).policy

    with running("0.1.0") as first_release:
        policy = first_release(tuned, ladder(8))

The function may use whatever public names that release has. Its arguments and its result may be plain data, systems
and heuristics. The release is unpacked from git into `build/releases`, where its compiled kernels are kept too.
"""

import importlib
import io
import os
import pickle
import pkgutil
import subprocess
import sys
import tarfile
import tempfile
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import FunctionType
from typing import Any

import cloudpickle

ROOT = Path(__file__).resolve().parents[1]
COMMITS = {"0.1.0": "94e5120"}
PACKAGES = ("atolab", "optimal", "sim", "heuristics", "studies")  # this file also runs where atolab is the old one


@contextmanager
def running(release: str | None) -> Iterator[Callable[..., Any]]:
    """A function that calls its first argument with the others, in a process of that release; `None` is this code."""
    root = ROOT if release is None else _unpacked(release)
    command, environment = [sys.executable, "-P", __file__, str(root)], os.environ | {"PYTHONPATH": str(root)}
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment) as process:

        def call(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
            _send((function, arguments, keywords), process.stdin)
            result, failure = pickle.loads(pickle.load(process.stdout))
            if failure:
                raise RuntimeError(f"the work failed under {release or 'this code'}:\n{failure}")
            return result

        cloudpickle.register_pickle_by_value(importlib.import_module("benchmarks"))
        try:
            yield call
        finally:
            process.kill()


def _unpacked(release: str) -> Path:
    folder = ROOT / "build" / "releases" / release
    if not folder.exists():
        archive = subprocess.run(["git", "archive", COMMITS[release], *PACKAGES], cwd=ROOT, capture_output=True)
        if archive.returncode:
            raise RuntimeError(f"release {release} needs a clone with its full history: {archive.stderr.decode()}")
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
                files.extractall(Path(scratch, release), filter="data")
            Path(scratch, release).rename(folder)
    return folder


class _ByPublicName(cloudpickle.Pickler):
    """Modules move between releases, and public names do not."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            package = str(value.__module__).partition(".")[0]
            if package in PACKAGES and value.__name__ in sys.modules[package].__all__:
                return pkgutil.resolve_name, (f"{package}:{value.__name__}",)
        return super().reducer_override(value)


def _send(value: object, pipe: Any) -> None:
    """As one string of bytes, so that a failure to load it leaves the pipe in order."""
    content = io.BytesIO()
    _ByPublicName(content).dump(value)
    pickle.dump(content.getvalue(), pipe)
    pipe.flush()


def _serve(root: Path) -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    while sys.stdin.buffer.peek(1):
        request = pickle.load(sys.stdin.buffer)
        try:
            if not Path(importlib.import_module("atolab").__file__).is_relative_to(root):
                raise ImportError(f"another atolab comes before the one in {root}")
            function, arguments, keywords = pickle.loads(request)
            _send((function(*arguments, **keywords), None), answers)
        except Exception:
            _send((None, traceback.format_exc()), answers)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
