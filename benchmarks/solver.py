"""The exact solver on the paper's tables and on many components. Kernels are compiled before the clock starts."""

import math
from functools import partial

from atolab import ladder
from benchmarks.plain_solver import solve_plain
from benchmarks.rows import Row, table
from benchmarks.timing import alone, duration, timed
from optimal import solve
from tests.reference import BACKORDERS, LADDER, LOST_SALES

KNOWN_AT_TEN = 83.54283


def _ladder(components: int) -> tuple[float, int, int]:
    best = solve(ladder(components))
    return best.cost, len(best.policy), best.states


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

    (cost, _, _), ours = timed(partial(_ladder, 8))
    plain_cost, plain = timed(partial(solve_plain, ladder(8)))
    _agree(cost, LADDER[8])
    _agree(plain_cost, LADDER[8])
    measured = f"{plain / ours:.3g}×: {duration(ours)} against {duration(plain)}"
    rows.append(Row("ladder at 8, against plain value iteration with margin 2", "5×", measured, plain / ours >= 5))

    (cost, visited, states), seconds, peak = alone(partial(_ladder, 10))
    measured = f"{duration(seconds)}, {peak:.1f} GiB, cost {cost:.5f}; visits {visited:,} of {states:,} states"
    met = seconds <= 600 and peak <= 8 and round(cost, 5) <= KNOWN_AT_TEN
    return [*rows, Row("ladder at 10, confirmed", f"10 min, 8 GiB, cost at most {KNOWN_AT_TEN}", measured, met)]


if __name__ == "__main__":
    print(table(measure()))
