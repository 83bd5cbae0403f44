"""Solving by counts. Times are processor time, after the kernels are compiled; a solve uses one core."""

import itertools
import time
from functools import partial
from typing import NamedTuple

import numpy as np

from atolab import LimitError, System, UnstableError
from benchmarks.rows import Row, table
from benchmarks.simulation import lookup_row
from benchmarks.timing import alone, duration
from optimal import solve
from optimal.internal import likely_states
from tests.reference import IDENTICAL, in_kinds, repeated_system

SECONDS_ALLOWED = {"24": 5, "8 + 8": 60, "23 + 1": 60, "50": 300}
RANDOM_SYSTEMS = 500
MOST_VECTORS, MOST_WORK = 3e5, 3e9  # for a random system without the symmetry: a few seconds


class Solved(NamedTuple):
    cost: float
    seconds: float
    summary: str


def waiting(components: int) -> System:
    return System.from_rates([1] * components, [1] * components, [0.7], [5 * components], "backorders")


def _solved(system: System, tolerance: float = 1e-6) -> Solved:
    for small in (IDENTICAL["12"][0], waiting(3)):
        solve(small, symmetry=True, tolerance=1e-3)
    began = time.process_time()
    best = solve(system, tolerance=tolerance)
    seconds, status = time.process_time() - began, "checked" if best.policy.rim.any() else "proved"
    return Solved(
        best.cost, seconds, f"cost {best.cost:.8g}, {status}; lists {len(best.policy):,} of {best.states:,} states"
    )


def _measured(system: System, tolerance: float = 1e-6) -> tuple[Solved, float, str]:
    solved, _, peak = alone(partial(_solved, system, tolerance))
    return solved, peak, f"{duration(solved.seconds)}, {peak:.1f} GiB, {solved.summary}"


def reference_rows() -> list[Row]:
    rows, errors, excesses = [], [], []
    for name, (system, reference) in IDENTICAL.items():
        solved, peak, measured = _measured(system)
        (excesses if reference["at_most"] else errors).append(solved.cost / reference["exact_optimal"] - 1)
        if allowed := SECONDS_ALLOWED.get(name):
            met = solved.seconds <= allowed and peak <= 8
            rows.append(Row(f"{name} equal components", f"{allowed} s, 8 GiB", measured, met))
    error, excess = max(map(abs, errors)), max(excesses)
    return [
        Row("the worst relative error on a reference cost", "1e-5", f"{error:.1e}", error <= 1e-5),
        Row(
            "the most above a reference that is an upper limit",
            "its own accuracy, 1e-7",
            f"{excess:.1e}",
            excess <= 1e-7,
            detail=True,
        ),
        *rows,
    ]


def reach_rows() -> list[Row]:
    return [Row("100 equal components", "", _measured(in_kinds([100], [1.3], [1.3]))[2], None)]


def backorder_rows() -> list[Row]:
    work = "{} equal components with backorders at load 0.7"
    return [
        Row(work.format(6), "", _measured(waiting(6))[2], None),
        Row(work.format(8) + ", to 1e-4", "solved, to 1e-6", _measured(waiting(8), 1e-4)[2], False),
    ]


def random_rows() -> list[Row]:
    """The first systems that are quick to solve without the symmetry, and those passed over on the way."""
    gaps, passed_over = [], 0
    for seed in itertools.count():
        system, options = repeated_system(seed)
        try:
            if likely_states(system, np.arange(len(system.components))) > MOST_VECTORS:
                raise LimitError
            plain = solve(system, symmetry=False, max_work=MOST_WORK, **options)
        except (LimitError, UnstableError):
            passed_over += 1
            continue
        gaps.append(solve(system, symmetry=True, **options).cost / plain.cost - 1)
        if len(gaps) == RANDOM_SYSTEMS:
            break
    work = f"{RANDOM_SYSTEMS} random systems of up to 7 components: the cost by counts over that on stock vectors"
    measured = f"{min(gaps):+.1e} to {max(gaps):+.1e}; {passed_over} larger or unstable ones passed over"
    return [Row(work, "the tolerance, 1e-6", measured, max(map(abs, gaps)) <= 1e-6)]


def engine_rows() -> list[Row]:
    return [lookup_row(IDENTICAL["50"][0], "table by counts", 50)]


def measure() -> list[Row]:
    return [*reference_rows(), *reach_rows(), *backorder_rows(), *random_rows(), *engine_rows()]


if __name__ == "__main__":
    print(table(measure()))
