"""The exact solver beside Storm, mdpsolver and pymdptoolbox; needs the `bench` extra.

Each peer runs in its own process, in each of its settings, on a box two levels wider than the optimum needs. Our time
includes finding the truncation. Short runs are repeated and the best is kept, on both sides. Where no
peer finishes, the time at which they were stopped stands in, which understates the ratio.
"""

import gc
import math
import multiprocessing
import statistics
import sys
import time
from bisect import bisect_left
from multiprocessing.connection import Connection

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from atolab import System, ladder
from benchmarks.peers import SETTINGS, TOLERANCE, Box, nested_lists
from benchmarks.rows import Row, table
from benchmarks.timing import best_seconds, duration
from optimal import solve
from tests.reference import BACKORDERS, LOST_SALES

PATIENCE, MOST_SECONDS = 300, 40  # a peer is stopped at this many times our time, or these seconds


def cases() -> dict[str, tuple[System, tuple[int, ...] | None]]:
    """Each system, with the paper's largest stock where that is all that its cost needs."""
    first = {f"Table 1, case {n}": LOST_SALES[n - 1] for n in (1, 3, 29)}
    found: dict = {name: (system, (int(row["s1_max"]), int(row["s2_max"]))) for name, (system, row) in first.items()}
    found |= {f"Table 3, case {n}": (BACKORDERS[n - 1][0], None) for n in (5, 27)}
    return found | {f"ladder at {m}": (ladder(m), None) for m in (3, 4, 5)}


def box_for(system: System, needed: tuple[int, ...] | None) -> Box:
    """With backorders the optimum needs the least depth at which its cost is right to the tolerance."""
    best = solve(system)
    box = Box(system, 0, tuple(level + 2 for level in needed or best.max_base_stock), best.cost)

    def deep_enough(depth: int) -> bool:
        trial = box._replace(low=-depth)
        matrix, cost = trial.step(np.array([best.policy.produce(tuple(x)) for x in trial.states().tolist()]), (True,))
        equations = (sparse.identity(len(cost)) - matrix).tolil()
        equations[:, len(cost) - 1] = 1
        return math.isclose(spsolve(equations.tocsc(), cost)[-1] * box.pace, best.cost, rel_tol=TOLERANCE)

    if system.backorders:
        depths = range(10, -int(best.policy.states.min()), 5)
        return box._replace(low=-depths[bisect_left(depths, True, key=deep_enough)] - 2)
    return box


def _work(setting: str, box: Box, pipe: Connection) -> None:
    def start() -> float:
        pipe.send(None)
        return time.perf_counter()

    gc.disable()
    runs = [SETTINGS[setting](box, start)]
    while len(runs) < 5 and sum(seconds for _, seconds in runs) < 0.5:
        runs.append(SETTINGS[setting](box, start))
    pipe.send(min(runs, key=lambda run: run[1]))


def run_peer(setting: str, box: Box, patience: float) -> tuple[float, float] | None:
    """The cost and the seconds, or `None` if a run takes too long."""
    context = multiprocessing.get_context("fork")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(setting, box, theirs))
    process.start()
    theirs.close()
    try:
        outcome = ours.recv()
        while outcome is None and ours.poll(patience + 0.5):
            outcome = ours.recv()
        return outcome
    finally:
        process.kill()
        process.join()


def measure() -> list[Row]:
    return against_peers(cases(), 20)


def against_peers(systems: dict[str, tuple[System, tuple[int, ...] | None]], target: float) -> list[Row]:
    """A row for each system, and one for the geometric mean of how many times faster we are."""
    rows, ratios = [], []
    for name, (system, needed) in systems.items():
        box = box_for(system, needed)
        ours = best_seconds(lambda system=system: solve(system))
        gc.disable()
        nested_lists(box)
        gc.enable()
        theirs, fastest = min(PATIENCE * ours, MOST_SECONDS), None
        for setting in SETTINGS:
            outcome = run_peer(setting, box, theirs)
            if outcome and not math.isclose(outcome[0], box.cost, rel_tol=1e-5):
                raise RuntimeError(f"{name}: {setting} finds {outcome[0]}, and we find {box.cost}")
            if outcome and outcome[1] < theirs:
                theirs, fastest = outcome[1], setting
        ratios.append(theirs / ours)
        times = f"{ratios[-1]:.3g}×: {duration(ours)} against {duration(theirs)}"
        measured = f"{times} ({fastest})" if fastest else f"over {times}, when all were stopped"
        print(f"{name}: {measured}", file=sys.stderr)
        rows.append(Row(f"{name}, against the fastest peer", "never slower", measured, ratios[-1] >= 1))
    mean = statistics.geometric_mean(ratios)
    return [*rows, Row("geometric mean of these", f"{target}×", f"{mean:.3g}×", mean >= target)]


if __name__ == "__main__":
    print(table(measure()))
