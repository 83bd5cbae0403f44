"""The solver, exact evaluation and both engines beside release 0.1.0, on the same work.

Each side has a process of its own and uses one thread. They take turns, and the ratio is the median over the rounds,
in processor time, so a machine whose speed drifts slows both alike. Their costs must agree before times are compared.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from statistics import median

from atolab import Distribution, Policy, System, ladder
from benchmarks.release import running
from benchmarks.rows import Row, table
from benchmarks.timing import duration
from heuristics import CBR, IBR
from optimal import evaluate, solve
from sim import simulate
from tests.reference import BACKORDERS, LOST_SALES

RELEASE = "0.1.0"
ALLOWED = 1.05
ROUNDS = 10
REPLICATIONS = 8
_SOLVER_TOLERANCE = 1e-6

Timing = tuple[float, float, float]  # the seconds, the cost, and how far that may be from the true cost


def _solved(systems: Sequence[System]) -> Timing:
    began = time.process_time()
    cost = sum(solve(system, tolerance=_SOLVER_TOLERANCE).cost for system in systems)
    return time.process_time() - began, cost, _SOLVER_TOLERANCE * cost


def _evaluated(system: System, policy: Policy) -> Timing:
    began = time.process_time()
    cost = evaluate(system, policy, tolerance=_SOLVER_TOLERANCE).cost
    return time.process_time() - began, cost, _SOLVER_TOLERANCE * cost


def _simulated(system: System, policy: Policy | None, engine: str, events: float) -> Timing:
    """Without a `policy`, the optimal lookup table."""
    policy = policy or solve(system).policy
    horizon = events / REPLICATIONS / (len(system.components) + 1) / float(system.arrival_rates.sum())
    options = {"horizon": horizon, "warmup": horizon / 10, "replications": REPLICATIONS, "seed": 1, "jobs": 1}
    began = time.process_time()
    estimate = simulate(system, policy, engine=engine, **options)
    return time.process_time() - began, estimate.cost, 2 * estimate.half_width


def _work() -> dict[str, Callable[[], Timing]]:
    steady = Distribution("gamma", 0.5)
    gamma = replace(ladder(10), components=[replace(part, distribution=steady) for part in ladder(10).components])
    waiting = ladder(3, load=0.7, shortage="backorders")
    runs = {
        "compiled engine, IBR, 2 components": (ladder(2), IBR([6] * 2), "compiled", 3e7),
        "compiled engine, CBR, 100 components": (ladder(100), CBR([6] * 100, 4), "compiled", 3e7),
        "compiled engine, CBR, 10 components, gamma times": (gamma, CBR([6] * 10, 4), "compiled", 5e6),
        "compiled engine, optimal lookup table, 5 components": (ladder(5), None, "compiled", 3e7),
        "SimPy engine, IBR, 2 components": (ladder(2), IBR([6] * 2), "simpy", 6e4),
        "SimPy engine, CBR, 10 components": (ladder(10), CBR([6] * 10, 4), "simpy", 6e4),
        "SimPy engine, CBR, 3 components, backorders": (waiting, CBR([4] * 3, 6), "simpy", 6e4),
    }
    return {
        "solver, Tables 1 and 3": partial(_solved, [system for system, _ in LOST_SALES + BACKORDERS]),
        "solver, ladder at 7": partial(_solved, [ladder(7)]),
        "exact evaluation, IBR, 6 components": partial(_evaluated, ladder(6), IBR([6] * 6)),
        "exact evaluation, CBR, 3 components, backorders": partial(_evaluated, waiting, CBR([4] * 3, 12)),
    } | {name: partial(_simulated, *run) for name, run in runs.items()}


def _row(name: str, work: Callable[[], Timing], present: Callable[..., Timing], released: Callable[..., Timing]) -> Row:
    (_, cost, error), (_, old_cost, old_error) = present(work), released(work)  # this also compiles
    if not abs(cost - old_cost) <= error + old_error:
        raise RuntimeError(f"{name}: the cost is {cost:.8g}, and was {old_cost:.8g}")
    now: list[float] = []
    then: list[float] = []
    sides = [(present, now), (released, then)]
    for _ in range(ROUNDS):
        for side, seconds in sides:
            seconds.append(side(work)[0])
        sides.reverse()
    ratio = median(new / old for new, old in zip(now, then, strict=True))
    measured = f"{ratio:.2f} times the time ({duration(median(now))} against {duration(median(then))})"
    return Row(name, f"at most {ALLOWED} times", measured, ratio <= ALLOWED)


def measure() -> list[Row]:
    with running(None) as present, running(RELEASE) as released:
        return [_row(name, work, present, released) for name, work in _work().items()]


if __name__ == "__main__":
    print(table(measure()))
