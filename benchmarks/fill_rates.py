"""Tuning to fill-rate targets: how near KBR comes, whether what a simulation shows is true, and how long it takes."""

import statistics
import time
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle, islice, pairwise

from atolab import System, example, ladder, random_products, shaped_system
from benchmarks.fixed_rationing import least_cost
from benchmarks.rows import Row, table
from benchmarks.timing import duration, timed
from heuristics import Tuning, tune
from heuristics.targets.search import with_likely_costs
from optimal import Solution, evaluate, solve
from studies import frontier
from tests.service_reference import TARGETS, target_case, with_targets

WITHIN_PCT, TIMES = 4, 3
RUNS_EACH, LOW_EFFORT = 20, 0.05
LARGE_EFFORT = 0.5
SPARE_STOCK, MOST_RATIONING = 4, 4  # in the bound on KBR: units above the tuned levels, and the highest rationing level


def _to_targets(system: System, targets: Sequence[float]) -> System:
    """The targets in turn, in place of the shortage costs."""
    aimed = with_targets(system, list(islice(cycle(targets), len(system.classes))))
    return replace(aimed, classes=[replace(orders, shortage_cost=0.0) for orders in aimed.classes])


def _tuned(system: System, effort: float = 1.0, method: str = "auto") -> tuple[Tuning, float]:
    """KBR, and its CPU seconds."""
    began = time.process_time()
    return tune(system, "kbr", method=method, seed=1, effort=effort), time.process_time() - began


def _cause(system: System, solution: Solution, found: Tuning) -> str:
    """How much of a wide gap no search could close."""
    if system.backorders or len(system.components) > 2 or (system.parts != 1).any():
        return f"the best table found is {100 * (solution.cost / solution.lower - 1):.1f}% off too"
    least = least_cost(system, int(found.policy.rule(system).levels.max()) + SPARE_STOCK, MOST_RATIONING)
    return f"fixed rationing levels alone cost {100 * (least / solution.lower - 1):.1f}%"


def exact_rows() -> list[Row]:
    drawn = [target_case(seed) for seed in range(36)] + [target_case(seed, True) for seed in (2, 6, 10, 14)]
    systems = [system for system, _ in TARGETS.values()] + [each for each in drawn if len(each.components) > 1]
    gaps, beyond, seconds, cost_seconds = [], [], [], []
    for system in systems:
        solution, (found, spent) = solve(system), _tuned(system)
        gaps.append(100 * (found.cost / solution.lower - 1) if found.targets_met else float("inf"))
        if gaps[-1] > WITHIN_PCT:
            beyond.append(f"{gaps[-1]:.1f}% ({_cause(system, solution, found)})")
        seconds.append(spent)
        cost_seconds.append(_tuned(with_likely_costs(system))[1])
    known, others = gaps[: len(TARGETS)], gaps[len(TARGETS) :]
    spread = f"mean {statistics.mean(others):.2f}%, worst {max(others):.2f}%"
    spread += f"; above {WITHIN_PCT}%: {', '.join(beyond)}" * bool(beyond)
    ratio, ratios = sum(seconds) / sum(cost_seconds), [a / b for a, b in zip(seconds, cost_seconds, strict=True)]
    times = f"{ratio:.1f} in all, {max(ratios):.1f} at worst; {duration(max(seconds))} at most"
    listed = " and ".join(f"{gap:.2f}%" for gap in known)
    return [
        Row("2 reference systems: KBR's gap", f"{WITHIN_PCT}%", listed, max(known) <= WITHIN_PCT),
        Row(f"{len(others)} random systems: KBR's gap", f"{WITHIN_PCT}%", spread, max(others) <= WITHIN_PCT),
        Row("all of those, tuned exactly: time", f"{TIMES} in all", times, ratio <= TIMES),
    ]


def truth_row() -> Row:
    regimes = [
        (TARGETS["two targets"][0], "kbr"),
        (_to_targets(ladder(2, load=0.95), [0.999, 0.98]), "ibr"),
        (_to_targets(ladder(3, load=0.5), [0.999, 0.9]), "cbr"),
        (_to_targets(ladder(2, load=0.7, shortage="backorders"), [0.99]), "kbr"),
        (_to_targets(shaped_system("W", seed=1, load=0.7), [0.95, 0.85]), "ibr"),
    ]
    met = shown = wrongly = 0
    for system, family in regimes:
        for seed in range(RUNS_EACH):
            found = tune(system, family, method="simulation", effort=LOW_EFFORT, seed=seed)
            truly = bool(evaluate(system, found.policy).targets_met)
            met, shown, wrongly = (
                met + truly,
                shown + bool(found.targets_met),
                wrongly + (found.targets_met and not truly),
            )
    measured = f"{met} meet every target; {shown} were shown to, {wrongly} of them wrongly"
    return Row(f"{RUNS_EACH * len(regimes)} policies tuned by simulation, evaluated exactly", "95", measured, met >= 95)


def time_row(name: str, system: System, targets: Sequence[float], effort: float = 1.0) -> Row:
    found, seconds = _tuned(_to_targets(system, targets), effort, "simulation")
    cost_seconds = _tuned(system, effort, "simulation")[1]
    ratio = seconds / cost_seconds
    measured = f"{ratio:.1f}: {duration(seconds)}; targets {'met' if found.targets_met else 'NOT met'}"
    return Row(f"{name}, KBR by simulation: time", str(TIMES), measured, ratio <= TIMES and found.targets_met)


def frontier_row() -> Row:
    found, seconds = timed(lambda: frontier(example("servers"), seed=1))
    rising = all(low.holding_cost <= high.holding_cost for low, high in pairwise(found.points))
    shown = sum(point.targets_met for point in found.points)
    measured = f"{duration(seconds)} on the clock; {shown} points met; {'never falls' if rising else 'falls'}"
    return Row("the frontier of `servers`", "30 s, never falling", measured, seconds <= 30 and rising)


def measure() -> list[Row]:
    large = random_products(100, 100, seed=1, bought=1.0, shortage="backorders")
    for system in (TARGETS["one target"][0], example("plant")):
        tune(_to_targets(system, [0.9]), "kbr", effort=0.01)  # to compile
    return [
        *exact_rows(),
        truth_row(),
        time_row("`servers` at 99.9%, 98% and 90%", example("servers"), [0.999, 0.98, 0.9]),
        time_row("`plant` at 99%, 90% and 95%", example("plant"), [0.99, 0.9, 0.95]),
        time_row("100 bought parts and 100 products at half the effort", large, [0.98, 0.95, 0.9], LARGE_EFFORT),
        frontier_row(),
    ]


if __name__ == "__main__":
    print(table(measure()))
