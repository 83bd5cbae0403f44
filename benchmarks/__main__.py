"""Run the benchmarks, all or those named, and rewrite their tables.

Targets and verdicts go to benchmarks/targets.md. Bare figures go to docs/performance.md, if it has that section.
"""

import importlib
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

import psutil

from atolab.files.writing import atomic_write
from atolab.machine import worker_count
from benchmarks.rows import figures, table

NAMES = (
    "solver_peers",
    "solver",
    "equal_components",
    "reach",
    "bound",
    "tuning",
    "tuning_regimes",
    "tuning_speed",
    "products",
    "product_peers",
    "service",
    "tuning_products",
    "bought_and_waiting",
    "fill_rates",
    "simulation",
    "lead_times",
    "interval_coverage",
    "startup",
    "reading",
    "study_runner",
    "first_release",
)
MANUAL = Path(__file__).parents[1] / "docs" / "performance.md"
TARGETS = Path(__file__).with_name("targets.md")


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    memory = psutil.virtual_memory().total / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "simpy"))
    return (
        f"{model[1] if model else platform.processor()}, {worker_count(None)} cores, {memory:.0f} GiB; "
        f"{platform.system()}, Python {platform.python_version()}, {packages}."
    )


def fill(page: Path, section: str, text: str) -> None:
    """Replace what stands between the section's two comment marks. Only the page of targets gains a new section."""
    content, mark = page.read_text(encoding="utf-8"), f"<!-- {section} -->\n"
    if mark not in content:
        if page != TARGETS:
            return
        content += f"\n## `{section}`\n\n{mark}<!-- end -->\n"
    before, _, rest = content.partition(mark)
    with atomic_write(page) as file:
        file.write((before + mark + text + "\n" + rest[rest.index("<!-- end -->") :]).encode())


def main(names: list[str]) -> int:
    if not set(names) <= set(NAMES):
        print(f"choose from: {', '.join(NAMES)}", file=sys.stderr)
        return 2
    for page in (MANUAL, TARGETS):
        fill(page, "hardware", hardware())
    missed = False
    for name in names or NAMES:
        rows = importlib.import_module(f"benchmarks.{name}").measure()
        print(f"{name}\n{table(rows)}\n", flush=True)
        fill(TARGETS, name, table(rows))
        fill(MANUAL, name, figures(rows))
        missed |= any(row.met is not None and not row.met for row in rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
