"""Several products and order sizes: how right, how fast and how far."""

import math
import statistics
from functools import partial

from atolab import System, random_products, shaped_system
from benchmarks.plain_model import run_plain
from benchmarks.rows import Row, table
from benchmarks.timing import alone, best_seconds, duration, timed
from heuristics import IBR
from optimal import solve
from sim import simulate
from tests.product_reference import HONG_NELSON_ROWS, hong_nelson, solver_case, wider_optimum

CHECKED_SYSTEMS = 500
MOST_BOX_STATES = 1_000  # for the linear program, which then takes about a second


def linear_programs(count: int = CHECKED_SYSTEMS) -> list[Row]:
    """The first seeds whose box is small enough."""
    errors, seed = [], 0
    while len(errors) < count:
        system, options = solver_case(seed)
        best, seed = solve(system, **options), seed + 1
        if (optimum := wider_optimum(best, MOST_BOX_STATES)) is not None:
            errors.append(abs(best.cost / optimum - 1))
    false = sum(error > 2e-6 for error in errors)
    measured = (
        f"{false}; the largest relative difference is {max(errors):.1e}; {seed - count} larger ones were passed over"
    )
    return [Row(f"{count} random systems against a linear program: false optima", "0", measured, false == 0)]


def _solved(system: System) -> tuple[int, tuple[int, ...]]:
    best = solve(system)
    return best.states, best.max_base_stock


def reach() -> list[Row]:
    """Random products take about four parts each, and so have dearer shortages and more stock than a ring's."""
    rows = []
    for m, shape in ((6, "ring"), (6, "random"), (7, "random")):
        system = (
            shaped_system(shape, m, seed=0, load=0.8) if shape == "ring" else random_products(m, m, seed=0, load=0.8)
        )
        (states, levels), seconds, memory = alone(partial(_solved, system))
        measured = f"{duration(seconds)}, {memory:.1f} GiB; {states:,} states, stock up to {max(levels)}"
        target, met = ("1 min", seconds <= 60) if m == 6 else ("", None)
        rows.append(Row(f"solving {m} components and {m} products at load 0.8, {shape}", target, measured, met))
    return rows


def published_profits() -> list[Row]:
    system, run = hong_nelson(), {"warmup": 20, "horizon": 50, "replications": 400}
    errors = []
    for seed, row in enumerate(HONG_NELSON_ROWS):
        cost = simulate(system, IBR(row["base_stocks"]), start=row["base_stocks"], seed=seed, **run).cost
        errors.append(system.arrival_rates @ system.shortage_costs - cost - row["corrected_profit"])
    mean = statistics.mean(errors)
    return [
        Row("Hong and Nelson's 20 rows: mean profit less the corrected", "within 0.4", f"{mean:+.2f}", abs(mean) < 0.4)
    ]


def engine_speed() -> list[Row]:
    gamma, levels, rows = hong_nelson(), [6] * 8, []
    for name, system in (("exponential", gamma.as_exponential()), ("gamma", gamma)):
        (plain_cost, events), seconds = min(
            (timed(partial(run_plain, system, levels, 2000, seed)) for seed in range(3)), key=lambda run: run[1]
        )
        run = partial(
            simulate, system, IBR(levels), start=levels, warmup=0, horizon=5e4, replications=4, seed=1, jobs=1
        )
        found = run()
        if not math.isclose(found.cost, plain_cost, rel_tol=0.03):
            raise RuntimeError(f"the plain model finds {plain_cost}, and we find {found.cost}")
        ours, theirs = found.events / best_seconds(run), events / seconds
        measured = f"{ours / theirs:.0f} times ({ours:,.0f} against {theirs:,.0f} events/s)"
        work = f"compiled engine, 8 components and 5 products, {name} times, one core"
        rows.append(Row(work, "100 times the plain model", measured, ours >= 100 * theirs))
    return rows


def measure() -> list[Row]:
    parts = linear_programs, reach, published_profits, engine_speed
    return [row for part in parts for row in part()]


if __name__ == "__main__":
    print(table(measure()))
