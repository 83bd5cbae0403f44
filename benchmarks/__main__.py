"""Run the benchmarks, all or those named, and write their tables into docs/performance.md."""

import importlib
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

import psutil

from atolab.files.writing import atomic_write
from atolab.machine import worker_count
from benchmarks.rows import table

NAMES = ("solver_peers", "solver", "tuning", "simulation", "interval_coverage", "startup", "reading", "study_runner")
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = psutil.virtual_memory().total / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "simpy"))
    return (
        f"{model[1] if model else platform.processor()}, {worker_count(None)} cores, {memory:.0f} GiB; "
        f"{platform.system()}, Python {platform.python_version()}, {packages}."
    )


def fill(section: str, text: str) -> None:
    """Replace what stands between the section's two comment marks."""
    before, mark, rest = PAGE.read_text(encoding="utf-8").partition(f"<!-- {section} -->\n")
    page = before + mark + text + "\n" + rest[rest.index("<!-- end -->") :]
    with atomic_write(PAGE) as file:
        file.write(page.encode())


def main(names: list[str]) -> int:
    if not set(names) <= set(NAMES):
        print(f"choose from: {', '.join(NAMES)}", file=sys.stderr)
        return 2
    fill("hardware", hardware())
    missed = False
    for name in names or NAMES:
        rows = importlib.import_module(f"benchmarks.{name}").measure()
        print(f"{name}\n{table(rows)}\n", flush=True)
        fill(name, table(rows))
        missed |= any(row.met is not None and not row.met for row in rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
