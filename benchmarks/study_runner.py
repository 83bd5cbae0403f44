"""The study runner's own overhead, on cells that take almost no time."""

import tempfile
import time

from benchmarks.rows import Row, table
from studies.runner import run_study, study_from_dict


def _seconds(cells: int) -> tuple[float, float]:
    """The time to run a study of so many cells, and to run it again when nothing is missing."""
    content = {"random": {"components": 1, "count": cells}, "policies": [{"kind": "ibr", "base_stock": [3]}]}
    times = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(2):
            began = time.perf_counter()
            results = run_study(study_from_dict(content), folder)
            times.append(time.perf_counter() - began)
            if (results["status"] == "ok").sum() != cells:
                raise RuntimeError("cells of the benchmark failed")
    return times[0], times[1]


def measure() -> list[Row]:
    _seconds(2)  # compiles the kernels
    (start, _), (small, _), (large, again) = map(_seconds, (2, 1_000, 10_000))
    ratio = f"{large / small:.1f} times ({large:.1f} s against {small:.1f} s)"
    return [
        Row("10,000 tiny cells against 1,000", "at most 12 times", ratio, large <= 12 * small, detail=True),
        Row("starting the workers of a study", "", f"{start:.1f} s", None),
        Row("each further tiny cell", "", f"{(large - small) / 9:.2f} ms", None),
        Row("running a finished study of 10,000 cells again", "", f"{again:.1f} s", None),
    ]


if __name__ == "__main__":
    print(table(measure()))
