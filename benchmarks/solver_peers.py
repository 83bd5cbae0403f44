"""The exact solver beside Storm, mdpsolver and pymdptoolbox; needs the `bench` extra.

Each peer runs in its own process, in each of its settings, on a box two levels wider than the optimum needs. Our time
includes finding the truncation. Short runs are repeated and the best is kept, on both sides.
"""

import math
import multiprocessing
import statistics
from bisect import bisect_left
from multiprocessing.connection import Connection

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from atolab import System, ladder
from benchmarks.peers import SETTINGS, TOLERANCE, Box
from benchmarks.rows import Row, table
from benchmarks.timing import best_seconds, duration
from optimal import solve
from tests.reference import BACKORDERS, LOST_SALES

PATIENCE = 100  # seconds for a peer, with the making of its input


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
        matrix, cost = trial.step(np.array([best.policy.produce(tuple(x)) for x in trial.states().tolist()]), 1)
        equations = (sparse.identity(len(cost)) - matrix).tolil()
        equations[:, len(cost) - 1] = 1
        return math.isclose(spsolve(equations.tocsc(), cost)[-1] * box.pace, best.cost, rel_tol=TOLERANCE)

    if system.backorders:
        depths = range(10, -int(best.policy.states.min()), 5)
        return box._replace(low=-depths[bisect_left(depths, True, key=deep_enough)] - 2)
    return box


def _work(setting: str, box: Box, pipe: Connection) -> None:
    runs = [SETTINGS[setting](box)]
    while len(runs) < 5 and sum(seconds for _, seconds in runs) < 0.5:
        runs.append(SETTINGS[setting](box))
    pipe.send(min(runs, key=lambda run: run[1]))


def run_peer(setting: str, box: Box, patience: float) -> tuple[float, float] | None:
    """The cost and the seconds, or `None` if it takes too long."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_work, args=(setting, box, theirs))
    process.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(patience) else None
    finally:
        process.kill()
        process.join()


def measure() -> list[Row]:
    rows, ratios = [], []
    for name, (system, needed) in cases().items():
        box, times = box_for(system, needed), {}
        preparing = 3 + 1e-5 * len(box.states()) * len(list(box.actions()))
        for setting in SETTINGS:
            # A peer is stopped once it can no longer be the fastest.
            outcome = run_peer(
                setting, box, min([PATIENCE, *(preparing + 1.5 * seconds for seconds in times.values())])
            )
            if outcome:
                if not math.isclose(outcome[0], box.cost, rel_tol=1e-5):
                    raise RuntimeError(f"{name}: {setting} finds {outcome[0]}, and we find {box.cost}")
                times[setting] = outcome[1]
        fastest, ours = min(times, key=times.__getitem__), best_seconds(lambda system=system: solve(system))
        ratios.append(times[fastest] / ours)
        measured = f"{ratios[-1]:.3g}×: {duration(ours)} against {duration(times[fastest])} ({fastest})"
        rows.append(Row(f"{name}, against the fastest peer", "never slower", measured, ratios[-1] >= 1))
    mean = statistics.geometric_mean(ratios)
    return [*rows, Row("geometric mean of these", "20×", f"{mean:.3g}×", mean >= 20)]


if __name__ == "__main__":
    print(table(measure()))
