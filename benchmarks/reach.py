"""How far exact solving reaches where orders wait. Times are processor time, after the kernels are compiled."""

import time
from functools import partial

from atolab import System
from benchmarks.rows import Row, table
from benchmarks.timing import alone, duration
from optimal import solve

DEAREST_WAITING = 10  # for each unit of holding cost in a kit; each further class costs half as much
SYSTEMS = (  # production rates, classes, load
    ((1, 1), 1, 0.9),
    ((1, 2), 1, 0.99),
    ((1, 1.2, 1.4), 1, 0.7),
    ((1,), 2, 0.9),
    ((1, 1.2), 2, 0.75),
    ((1, 1.2, 1.4), 2, 0.5),
    ((1,), 4, 0.6),
)


def _waiting(rates: tuple[float, ...], classes: int, load: float) -> System:
    costs = [DEAREST_WAITING * len(rates) / 2**i for i in range(classes)]
    return System.from_rates(rates, [1] * len(rates), [load / classes] * classes, costs, "backorders")


def _solved(system: System) -> tuple[float, int]:
    solve(_waiting((1, 2), min(len(system.classes), 2), 0.3))
    began = time.process_time()
    states = solve(system).states
    return time.process_time() - began, states


def _row(rates: tuple[float, ...], classes: int, load: float) -> Row:
    (seconds, states), _, peak = alone(partial(_solved, _waiting(rates, classes, load)))
    work = f"production rates {', '.join(map(str, rates))}; {classes} class{'es' * (classes > 1)}; load {load}"
    return Row(work, "", f"{duration(seconds)}, {peak:.1f} GiB; {states:,} states", None)


def measure() -> list[Row]:
    return [_row(*each) for each in SYSTEMS]


if __name__ == "__main__":
    print(table(measure()))
