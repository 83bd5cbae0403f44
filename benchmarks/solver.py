"""The exact solver on the paper's tables and on many components. Kernels are compiled before the clock starts."""

import math
import signal
import time
from functools import partial
from itertools import pairwise

from atolab import ladder
from benchmarks.plain_solver import solve_plain
from benchmarks.rows import Row, table
from benchmarks.timing import alone, duration, timed
from optimal import solve
from tests.reference import BACKORDERS, LADDER, LOST_SALES

KNOWN_AT_TEN = 83.54283


def _watched_solve(components: int) -> tuple[float, int, int, float]:
    """The cost, the states visited and solved, and the longest time for which a signal had to wait."""
    handled = [time.perf_counter()]
    signal.signal(signal.SIGALRM, lambda *_: handled.append(time.perf_counter()))
    signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
    best = solve(ladder(components))
    signal.setitimer(signal.ITIMER_REAL, 0)
    return best.cost, len(best.policy), best.states, max(after - before for before, after in pairwise(handled))


def _agree(cost: float, reference: float) -> None:
    if not math.isclose(cost, reference, rel_tol=1e-5):
        raise RuntimeError(f"the cost {cost} is not the reference {reference}")


def measure() -> list[Row]:
    cases = LOST_SALES + BACKORDERS
    for system in (ladder(5), BACKORDERS[4][0], LOST_SALES[28][0]):
        solve(system)
    solve_plain(ladder(2))

    costs, seconds = timed(lambda: [solve(system).cost for system, _ in cases])
    for cost, (_, row) in zip(costs, cases, strict=True):
        _agree(cost, row["exact_optimal"])
    rows = [Row("all 86 optimal costs of Tables 1 and 3", "5 s", duration(seconds), seconds <= 5)]

    cost, ours = timed(lambda: solve(ladder(8)).cost)
    plain_cost, plain = timed(partial(solve_plain, ladder(8)))
    _agree(cost, LADDER[8])
    _agree(plain_cost, LADDER[8])
    measured = f"{plain / ours:.3g}×: {duration(ours)} against {duration(plain)}"
    rows.append(Row("ladder at 8, against plain value iteration with margin 2", "5×", measured, plain / ours >= 5))

    (cost, visited, states, wait), seconds, peak = alone(partial(_watched_solve, 10))
    measured = f"{duration(seconds)}, {peak:.1f} GiB, cost {cost:.5f}; visits {visited:,} of {states:,} states"
    met = seconds <= 600 and peak <= 8 and round(cost, 5) <= KNOWN_AT_TEN
    rows.append(Row("ladder at 10, confirmed", f"10 min, 8 GiB, cost at most {KNOWN_AT_TEN}", measured, met))
    return [*rows, Row("ladder at 10: the longest wait for Ctrl-C", "about 1 s", duration(wait), wait <= 1.2)]


if __name__ == "__main__":
    print(table(measure()))
