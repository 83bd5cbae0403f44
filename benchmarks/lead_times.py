"""The compiled engine with bought parts and waiting classes: its speed, and its memory as the horizon grows.

Speeds are events per second of processor time, the best of several rounds. Costs must agree before they are compared.
"""

import math
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from atolab import Component, Distribution, Policy, System, random_products
from benchmarks.plain_model import run_plain
from benchmarks.rows import Row, details, table
from heuristics import IBR, KBR
from sim import Estimate, simulate
from sim.engines.runs import event_rate
from tests.product_reference import hong_nelson

ROUNDS = 3
PLAIN_EVENTS, COMPILED_EVENTS = 100_000, 5_000_000
CONSTANT, EXPONENTIAL = Distribution("deterministic"), Distribution()


def all_bought(system: System, shortage: str, shape: Distribution, on_order: float) -> tuple[System, list[int]]:
    """With about so many units of each part on order, the dearest class first, and base stocks that seldom run out."""
    means = on_order * np.linspace(0.5, 1.5, len(system.components))
    parts = [
        Component(part.name, lead_time=mean / demand, holding_cost=part.holding_cost, distribution=shape)
        for part, mean, demand in zip(system.components, means, system.demand_rates, strict=True)
    ]
    classes = sorted(system.classes, key=lambda orders: -orders.shortage_cost)
    levels = np.ceil(means + 1.5 * np.sqrt(means)).astype(int).tolist()
    return replace(system, components=parts, classes=classes, shortage=shortage), levels


def _best_speed(run: Callable[[int], tuple[float, int]]) -> tuple[float, float]:
    """And the mean cost."""
    speeds, costs = [], []
    for seed in range(ROUNDS):
        began = time.process_time()
        cost, events = run(seed)
        speeds.append(events / (time.process_time() - began))
        costs.append(cost)
    return max(speeds), float(np.mean(costs))


def _run(system: System, policy: Policy, levels: list[int], events: float, seed: int) -> Estimate:
    """From full stock with no warm-up, as the plain model runs."""
    horizon = events / event_rate(system)
    return simulate(system, policy, start=levels, warmup=0, horizon=horizon, replications=1, seed=seed, jobs=1)


def _our_speed(
    system: System, policy: Policy, levels: list[int], events: float = COMPILED_EVENTS
) -> tuple[float, float]:
    def run(seed: int) -> tuple[float, int]:
        estimate = _run(system, policy, levels, events, seed)
        return estimate.cost, estimate.events

    return _best_speed(run)


def _against_plain(shortage: str, shape: Distribution) -> Row:
    system, levels = all_bought(hong_nelson(), shortage, shape, 10)
    ours, cost = _our_speed(system, IBR(levels), levels)
    theirs, plain_cost = _best_speed(partial(run_plain, system, levels, PLAIN_EVENTS / event_rate(system)))
    if not math.isclose(cost, plain_cost, rel_tol=0.03):
        raise RuntimeError(f"the plain model finds {plain_cost}, and we find {cost}")
    work = f"8 bought parts and 5 products, {shortage.replace('_', ' ')}, {shape.kind} lead times, one core"
    measured = f"{ours / theirs:.0f} times ({ours:,.0f} against {theirs:,.0f} events/s)"
    return Row(work, "50 times the plain model", measured, ours >= 50 * theirs)


def _at_scale() -> list[Row]:
    products, rows = random_products(100, 100, seed=1), []
    for shape in (CONSTANT, EXPONENTIAL):
        system, levels = all_bought(products, "backorders", shape, 100)
        policies: dict[str, Policy] = {"IBR": IBR(levels)}
        if shape is CONSTANT:
            policies["FCFS"] = IBR(levels, priority="fcfs")
            policies["KBR"] = KBR([range(level - 5, level + 1) for level in levels])
        for name, policy in policies.items():
            speed, _ = _our_speed(system, policy, levels, COMPILED_EVENTS / (5 if name == "KBR" else 1))
            work = (
                f"100 bought parts and 100 products, backorders, 10,000 units on order, {shape.kind} lead times, {name}"
            )
            rows.append(Row(work, "", f"{speed:,.0f} events/s", None))
    return rows


def _memory(shape: Distribution) -> Row:
    (system, levels), peaks = all_bought(hong_nelson(), "backorders", shape, 1_000), []
    for events in (1e6, 1e7):
        tracemalloc.start()
        _run(system, IBR(levels, priority="fcfs"), levels, events, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1] / 1024)
        tracemalloc.stop()
    work = f"ten times the horizon, 8,000 units on order, {shape.kind} lead times"
    return Row(
        work, "the same memory", "{:,.0f} and {:,.0f} KiB at the peak".format(*peaks), peaks[1] <= 1.1 * peaks[0]
    )


def measure() -> list[Row]:
    shapes = CONSTANT, EXPONENTIAL
    speeds = [_against_plain(shortage, shape) for shortage in ("lost_sales", "backorders") for shape in shapes]
    return [*speeds, *_at_scale(), *details(*map(_memory, shapes))]


if __name__ == "__main__":
    print(table(measure()))
