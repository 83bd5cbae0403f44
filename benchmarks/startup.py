"""How long the command takes as a whole process, once its kernels are cached."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from atolab import example_text
from benchmarks.rows import Row, table

RUNS = 5


def _seconds(arguments: list[str]) -> float:
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "studies", *arguments], check=True, capture_output=True, timeout=600)
    return time.perf_counter() - began


def _row(work: str, arguments: list[str], target: float) -> Row:
    _seconds(arguments)  # fills the caches
    median = statistics.median(_seconds(arguments) for _ in range(RUNS))
    return Row(work, f"{target:g} s", f"{median:.2f} s, the median of {RUNS} runs", median <= target)


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        system = Path(folder, "figure1.toml")
        system.write_text(example_text("figure1"), encoding="utf-8")
        return [
            _row("`atolab --help`", ["--help"], 0.4),
            _row("`atolab solve` on the example `figure1`", ["solve", str(system)], 2.0),
        ]


if __name__ == "__main__":
    print(table(measure()))
