"""The simulators' speed beside the plain SimPy model, and how time and memory grow with the horizon.

A speed is events per second of wall-clock time for a whole call of `simulate`, with all measures, once the kernels are
compiled. Contestants take turns, and each keeps its best round. Their costs must agree before speeds are compared.
"""

import math
import statistics
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from atolab import Policy, System, ladder
from benchmarks.plain_model import run_plain
from benchmarks.rows import Row, details, table
from heuristics import CBR, IBR
from optimal import solve
from sim import Estimate, difference, simulate

BASE_STOCK = 6
ROUNDS = 5
REPLICATIONS = 8
PLAIN_EVENTS, COMPILED_EVENTS = 100_000, 40_000_000


class Outcome(NamedTuple):
    speed: float
    cost: float
    error: float  # the standard error of the cost


Contestant = Callable[[int], tuple[float, int]]  # from a seed to a cost and a count of events


def _horizon(system: System, events: float) -> float:
    return events / (len(system.components) + 1) / system.arrival_rates.sum()


def _plain(system: System) -> Contestant:
    return partial(run_plain, system, [BASE_STOCK] * len(system.components), _horizon(system, PLAIN_EVENTS))


def _run(system: System, policy: Policy, engine: str, events: float, jobs: int, seed: int) -> Estimate:
    """From the plain model's start state with no warm-up, so that every event is counted."""
    replications = REPLICATIONS if engine == "compiled" else 1
    horizon, start = _horizon(system, events) / replications, [BASE_STOCK] * len(system.components)
    options = {"horizon": horizon, "replications": replications, "warmup": 0, "start": start}
    return simulate(system, policy, engine=engine, seed=seed, jobs=jobs, **options)


def _ours(system: System, policy: Policy, engine: str, events: float, jobs: int = 1) -> Contestant:
    _run(system, policy, engine, 1000, jobs, seed=0)

    def contestant(seed: int) -> tuple[float, int]:
        estimate = _run(system, policy, engine, events, jobs, seed)
        return estimate.cost, estimate.events

    return contestant


def _race(*contestants: Contestant) -> list[Outcome]:
    speeds, costs = ([[] for _ in contestants] for _ in range(2))
    for seed in range(ROUNDS):
        for i, contestant in enumerate(contestants):
            began = time.perf_counter()
            cost, events = contestant(seed)
            speeds[i].append(events / (time.perf_counter() - began))
            costs[i].append(cost)
    return [
        Outcome(max(speed), statistics.mean(cost), statistics.stdev(cost) / math.sqrt(ROUNDS))
        for speed, cost in zip(speeds, costs, strict=True)
    ]


def _require_agreement(work: str, one: Outcome, other: Outcome) -> None:
    """Student's t with four degrees of freedom passes 8.6 once in a thousand times."""
    if abs(one.cost - other.cost) > 8.6 * math.hypot(one.error, other.error):
        raise RuntimeError(f"{work}: the costs {one.cost:.6g} and {other.cost:.6g} disagree")


def _ratio_row(work: str, ours: Outcome, peer: Outcome, target: float | None, against: str = "the plain model") -> Row:
    ratio = ours.speed / peer.speed
    measured = f"{ratio:,.{2 if ratio < 10 else 0}f} times ({ours.speed:,.0f} against {peer.speed:,.0f} events/s)"
    if target is None:
        return Row(work, "", measured, None)
    return Row(work, f"{target:g} times {against}", measured, ratio >= target)


def _base_stock_rows(m: int) -> list[Row]:
    system, policy, case = ladder(m), IBR([BASE_STOCK] * m), f"IBR, {m} components"
    plain, simpy, one, two, coordinated = _race(
        _plain(system),
        _ours(system, policy, "simpy", PLAIN_EVENTS),
        _ours(system, policy, "compiled", COMPILED_EVENTS),
        _ours(system, policy, "compiled", COMPILED_EVENTS, jobs=2),
        _ours(system, CBR([BASE_STOCK] * m, 4), "compiled", COMPILED_EVENTS),
    )
    for ours in (simpy, one, two):
        _require_agreement(case, ours, plain)
    _require_agreement(case, simpy, one)
    return [
        _ratio_row(f"compiled engine, {case}, one core", one, plain, 200),
        _ratio_row(f"compiled engine, {case}, two cores", two, one, 1.8, "one core")._replace(detail=m != 10),
        _ratio_row(f"compiled engine, CBR, {m} components, one core", coordinated, plain, None),
        _ratio_row(f"SimPy engine, {case}", simpy, plain, 0.7),
    ]


def lookup_row(system: System, form: str, target: float) -> Row:
    best, m = solve(system), len(system.components)
    plain, lookup = _race(_plain(system), _ours(system, best.policy, "compiled", COMPILED_EVENTS))
    work = f"compiled engine, optimal {form} of {len(best.policy):,} states, {m} components, one core"
    _require_agreement(work, lookup, Outcome(math.nan, best.cost, 0.0))
    return _ratio_row(work, lookup, plain, target)


def _peak_memory(contestant: Contestant) -> int:
    tracemalloc.start()
    try:
        contestant(0)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _horizon_row(engine: str, events: float) -> Row:
    short, long = (_ours(ladder(10), IBR([BASE_STOCK] * 10), engine, events * times) for times in (1, 10))
    brief, lasting = _race(short, long)
    longer, before, after = 10 * brief.speed / lasting.speed, _peak_memory(short), _peak_memory(long)
    measured = f"{longer:.1f} times the time; {before / 1024:,.0f} and {after / 1024:,.0f} KiB at the peak"
    met = longer <= 11 and after <= 1.1 * before
    return Row(f"ten times the horizon, {engine} engine", "ten times the time, the same memory", measured, met)


def _pairing_row(m: int) -> Row:
    neighbours = CBR([BASE_STOCK + 1] + [BASE_STOCK] * (m - 1), 4), CBR([BASE_STOCK] * m, 4)
    paired = difference(ladder(m), *neighbours, horizon=2000, replications=200, seed=1)
    gain = (paired.estimate.half_width**2 + paired.baseline.half_width**2) / paired.half_width**2
    work = f"common random numbers, CBR with one base stock raised, {m} components"
    return Row(work, "", f"the variance of the difference is {gain:,.0f} times smaller", None)


def measure() -> list[Row]:
    return [
        *(row for m in (2, 10, 100) for row in _base_stock_rows(m)),
        lookup_row(ladder(8), "lookup table", 100),
        *details(_horizon_row("compiled", 10_000_000), _horizon_row("simpy", 20_000)),
        *map(_pairing_row, (10, 100)),
    ]


if __name__ == "__main__":
    print(table(measure()))
