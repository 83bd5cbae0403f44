"""How often the 95% interval covers the exact cost, over 400 seeded runs that choose their own warm-up."""

from dataclasses import replace

from atolab import Policy, System, ladder
from benchmarks.rows import Row, table
from heuristics import CBR, IBR
from optimal import evaluate
from sim import simulate

RUNS = 400
RATIONING = [[1, 1, 1], [2, 2, 2]]


def _convex(system: System) -> System:
    """The same system with convex holding costs, which the engine runs on clocks and not in steps."""
    return replace(system, components=[replace(c, holding_cost=[1, 1, 2]) for c in system.components])


def _row(case: str, system: System, policy: Policy, horizon: float | None, discount: float | None = None) -> Row:
    exact = evaluate(system, policy, discount=discount).cost
    options = {"horizon": horizon, "discount": discount, "replications": 200 if discount else None}
    estimates = (simulate(system, policy, engine="compiled", seed=seed, **options) for seed in range(RUNS))
    covered = sum(abs(estimate.cost - exact) <= estimate.half_width for estimate in estimates)
    share = covered / RUNS
    return Row(f"interval coverage, {case}", "92% to 98%", f"{share:.1%} of {RUNS} runs", 0.92 <= share <= 0.98)


def measure() -> list[Row]:
    light, heavy = (ladder(2, load=load, shortage="backorders") for load in (0.5, 0.95))
    return [
        _row("lost sales at load 0.5", ladder(3, load=0.5), CBR([3, 2, 3], 2, RATIONING), 2_000),
        _row("lost sales at load 1", ladder(3, load=1), IBR([20, 8, 12], RATIONING), 10_000),
        _row("lost sales at load 1, convex holding", _convex(ladder(3, load=1)), IBR([20, 8, 12], RATIONING), 5_000),
        _row("backorders at load 0.5", light, CBR([2, 1], 4), 2_000),
        _row("backorders at load 0.95", heavy, IBR([20, 4]), 50_000),
        _row("lost sales, discounted", ladder(3), CBR([5, 3, 4], 3, RATIONING), None, discount=0.05),
    ]


if __name__ == "__main__":
    print(table(measure()))
