"""How often the 95% interval covers the exact cost, over seeded runs that choose their own warm-up.

Where shortages are rare an interval may miss, as long as a note says so. What counts there is the share of runs that
miss with no note. It is highest where a run is just long enough to lose its note, so those cases try a range of lengths
and report the worst.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import poisson

from atolab import Component, CustomerClass, Distribution, Policy, Product, System, ladder
from benchmarks.rows import Row, table
from heuristics import CBR, IBR, KBR
from optimal import evaluate, solve
from sim import difference, simulate

RUNS = 400
LONG_RUNS = 100
RATIONING = [[1, 1, 1], [2, 2, 2]]
MOST_SILENT = 0.08
"""The share that may miss with no note, before the error of counting them."""


class Outcome(NamedTuple):
    covers: bool
    noted: bool


Trial = Callable[[int], Outcome]  # of a seed


def _cost(system: System, policy: Policy, exact: float, **options: Any) -> Trial:
    def trial(seed: int) -> Outcome:
        estimate = simulate(system, policy, seed=seed, jobs=1, **options)
        return Outcome(abs(estimate.cost - exact) <= estimate.half_width, bool(estimate.notes))

    return trial


def _convex(system: System) -> System:
    """The same system with convex holding costs, which the engine runs on clocks and not in steps."""
    return replace(system, components=[replace(c, holding_cost=[1, 1, 2]) for c in system.components])


def _ordinary(case: str, system: System, policy: Policy, horizon: float | None, discount: float | None = None) -> Row:
    exact = evaluate(system, policy, discount=discount).cost
    trial = _cost(system, policy, exact, horizon=horizon, discount=discount, replications=200 if discount else None)
    covered, noted = (sum(column) / RUNS for column in zip(*map(trial, range(RUNS)), strict=True))
    measured = f"{covered:.1%} of {RUNS} runs; {noted:.0%} have a note"
    return Row(case, "92% to 98%", measured, 0.92 <= covered <= 0.98)


def _rare(case: str, trials: Sequence[Trial], runs: int = RUNS) -> Row:
    """A trial for each length of run. No two share a seed."""
    by_length = [[trial(i * runs + seed) for seed in range(runs)] for i, trial in enumerate(trials)]
    worst = max(sum(not (each.covers or each.noted) for each in outcomes) for outcomes in by_length) / runs
    pooled = [each for outcomes in by_length for each in outcomes]
    unnoted = [each.covers for each in pooled if not each.noted]
    measured = (
        f"{sum(each.covers for each in pooled) / len(pooled):.0%} of {len(pooled):,} runs; "
        f"{1 - len(unnoted) / len(pooled):.0%} have a note"
        + (f", and {sum(unnoted) / len(unnoted):.1%} of the others cover" if unnoted else "")
        + f"; {worst:.1%} miss with no note"
        + (f" at the worst of {len(trials)} lengths" if len(trials) > 1 else "")
    )
    allowed = MOST_SILENT + 2 * math.sqrt(MOST_SILENT * (1 - MOST_SILENT) / runs)
    return Row(case, f"at most {allowed:.0%} miss with no note", measured, worst <= allowed)


def _by_horizon(case: str, system: System, policy: Policy, horizons: Sequence[float], **options: Any) -> Row:
    exact = evaluate(system, policy).cost
    return _rare(case, [_cost(system, policy, exact, horizon=horizon, **options) for horizon in horizons])


def _by_default(case: str, system: System, policy: Policy, **options: Any) -> Row:
    return _rare(case, [_cost(system, policy, evaluate(system, policy).cost, **options)], LONG_RUNS)


def _ordinary_rows() -> list[Row]:
    light, heavy = (ladder(2, load=load, shortage="backorders") for load in (0.5, 0.95))
    full = ladder(3, load=1)
    return [
        _ordinary("lost sales at load 0.5", ladder(3, load=0.5), CBR([3, 2, 3], 2, RATIONING), 2_000),
        _ordinary("lost sales at load 1", full, IBR([20, 8, 12], RATIONING), 10_000),
        _ordinary("lost sales at load 1, convex holding", _convex(full), IBR([20, 8, 12], RATIONING), 5_000),
        _ordinary("backorders at load 0.5", light, CBR([2, 1], 4), 2_000),
        _ordinary("backorders at load 0.95", heavy, IBR([20, 4]), 50_000),
        _ordinary("lost sales, discounted", ladder(3), CBR([5, 3, 4], 3, RATIONING), None, discount=0.05),
    ]


class Case(NamedTuple):
    """A policy with its exact cost and fill rates."""

    system: System
    policy: Policy
    cost: float
    fill_rate: Sequence[float]


def _evaluated(system: System, policy: Policy) -> Case:
    exact = evaluate(system, policy)
    return Case(system, policy, exact.cost, exact.fill_rate)


def _with_fill_rates(name: str, cases: Sequence[Case], **options: Any) -> Row:
    """Several cases take turns."""
    covered = []
    for seed in range(RUNS):
        case = cases[seed % len(cases)]
        found = simulate(case.system, case.policy, seed=seed, jobs=1, **options)
        errors = np.subtract([found.cost, *found.fill_rate], [case.cost, *case.fill_rate])
        covered.append(abs(errors) <= [found.half_width, *found.half_widths["fill_rate"]])
    cost, *by_class = shares = np.mean(covered, axis=0)
    measured = f"{cost:.1%} of {RUNS} runs; fill rates {', '.join(f'{share:.1%}' for share in by_class)}"
    return Row(name, "92% to 98%", measured, bool(((shares >= 0.92) & (shares <= 0.98)).all()))


def _waiting_rows() -> list[Row]:
    """Filling the oldest order first is not evaluated exactly. With one product and nobody rationed it leaves the stock
    as any priority does, and shares the backlog by the arrival rates."""
    kits = System.from_rates([1, 1.3], [1, 2], [0.2, 0.3], [12, 3], "backorders")
    rationing, plain = [[1, 1], [2, 2]], evaluate(kits, IBR([2, 1]))
    by_age = plain.holding_cost + plain.mean_backorders * np.average(kits.shortage_costs, weights=kits.arrival_rates)
    cases = {
        "IBR": _evaluated(kits, IBR([2, 2], rationing)),
        "CBR": _evaluated(kits, CBR([3, 2], 4, rationing)),
        "KBR": _evaluated(kits, KBR([[1, 2], [0, 1, 2]], rationing, first_kits=-1)),
        "FCFS": Case(kits, IBR([2, 1], priority="fcfs"), by_age, plain.fill_rate),
        "the optimal table": _evaluated(kits, solve(kits).policy),
    }
    products = [Product("both", {"component 1": 1, "component 2": 1}), Product("one", {"component 2": 1})]
    classes = [
        CustomerClass("few", 0.15, 12, product="both", order_size={1: 0.7, 3: 0.3}),
        CustomerClass("many", 0.3, 3, product="one"),
    ]
    sized = replace(kits, products=products, classes=classes)
    return [
        *(_with_fill_rates(f"two waiting classes, {name}", [case], horizon=3_000) for name, case in cases.items()),
        _with_fill_rates(
            "two waiting classes, those five in turn, SimPy engine",
            list(cases.values()),
            engine="simpy",
            warmup=50,
            horizon=600,
            replications=8,
        ),
        _with_fill_rates(
            "waiting products with order sizes", [_evaluated(sized, IBR([3, 4], rationing))], horizon=5_000
        ),
    ]


def _one_bought_part(shortage: str, shape: Distribution, level: int, rates: Sequence[float], lead_time: float) -> Case:
    """The units on order are Poisson, cut off at the level under lost sales."""
    classes = [CustomerClass(f"class {i}", rate, 9) for i, rate in enumerate(rates, 1)]
    system = System([Component("part", lead_time=lead_time, holding_cost=1, distribution=shape)], classes, shortage)
    on_order = np.arange(3 * level if system.backorders else level + 1)
    chances = poisson.pmf(on_order, sum(rates) * lead_time)
    chances /= chances.sum()
    served = chances[:level].sum()
    short = chances @ (on_order - level).clip(0) if system.backorders else sum(rates) * (1 - served)
    return Case(system, IBR([level]), chances @ (level - on_order).clip(0) + 9 * short, [served] * len(rates))


def _bought_rows() -> list[Row]:
    constant, spread = Distribution("deterministic"), Distribution("lognormal", 0.5)
    return [
        _with_fill_rates(
            "200 units on order, lost sales", [_one_bought_part("lost_sales", constant, 190, [15, 5], 10)], horizon=200
        ),
        _with_fill_rates(
            "bought part, backorders, lognormal lead times",
            [_one_bought_part("backorders", spread, 12, [1.5, 0.5], 5)],
            horizon=1_000,
        ),
    ]


def _assured_row() -> Row:
    """Targets are certified by the lower ends, which must hold for a rare class and where shortages are seldom seen."""
    case, worst = _one_bought_part("backorders", Distribution("deterministic"), 34, [2, 0.02], 10), 0.0
    horizons = 100, 1_000, 4_000, 12_000
    for i, horizon in enumerate(horizons):
        seeds = range(i * RUNS // 2, (i + 1) * RUNS // 2)
        runs = (
            simulate(case.system, case.policy, warmup=20, horizon=horizon, replications=10, seed=seed, jobs=1)
            for seed in seeds
        )
        worst = max(worst, *np.mean([np.greater(run.assured_fill_rate, case.fill_rate) for run in runs], axis=0))
    measured = f"{worst:.1%} of {RUNS // 2} runs, for the worse class at the worst of {len(horizons)} lengths"
    work = f"a fill rate of {case.fill_rate[0]:.1%}, one class with 1% of the orders: the lower end is too high in"
    return Row(work, f"at most {MOST_SILENT:.0%}", measured, bool(worst <= MOST_SILENT))


def _default_rows() -> list[Row]:
    """Invented systems that are hard to tune by simulation, under good policies."""
    volume = System.from_rates([1050, 1100], [0.00057692, 0.00019231], [600, 400], [0.15, 0.06])
    dear = System.from_rates([1, 1.26, 1.52], [0.15, 8.7, 1.34], [0.569, 0.16], [480_747, 261_671])
    quick = System.from_rates([0.1, 1, 1], [1, 5, 5], [0.08], [0.1], "backorders")
    trailing = KBR([[0], [0], [0]], first_kits=0, slope_below=[0, 1, 1], follows=[[], [0], [0]])
    return [
        _by_default("1,000 orders a week at load 0.95, default length", volume, IBR([126, 90], [[1, 1], [5, 5]])),
        _by_default("rare, dear losses, default length", dear, IBR([38, 17, 15], [[1, 1, 1], [2, 1, 1]])),
        _by_default("quick, dear parts that follow a slow one, default length", quick, trailing),
    ]


def _heavy_tail_row() -> Row:
    """With a base stock of 0 the backlog is the M/G/1 queue, whose mean is Pollaczek and Khinchine's."""
    load, cv = 0.3, 2
    plain = System.from_rates([1], [1], [load], [1], "backorders")
    system = replace(plain, components=[replace(plain.components[0], distribution=Distribution("lognormal", cv))])
    exact = load + load**2 * (1 + cv**2) / (2 * (1 - load))
    trials = [_cost(system, IBR([0]), exact, horizon=horizon) for horizon in (500, 12_000, 24_000)]
    return _rare("backorders with lognormal times of cv 2", trials)


def _discounted_row(system: System, policy: Policy, replications: Sequence[int]) -> Row:
    options: dict[str, Any] = {"discount": 0.05, "start": [10]}
    exact = evaluate(system, policy, **options).cost
    trials = [_cost(system, policy, exact, replications=count, **options) for count in replications]
    return _rare("rare losses, discounted", trials, LONG_RUNS)


def _difference_row(system: System, policy: Policy, baseline: Policy, horizons: Sequence[float]) -> Row:
    exact = evaluate(system, policy).cost - evaluate(system, baseline).cost

    def paired(horizon: float) -> Trial:
        def trial(seed: int) -> Outcome:
            found = difference(system, policy, baseline, horizon=horizon, seed=seed, jobs=1)
            noted = bool(found.estimate.notes or found.baseline.notes)
            return Outcome(abs(found.difference - exact) <= found.half_width, noted)

        return trial

    return _rare("rare losses, a paired difference", [paired(horizon) for horizon in horizons])


def _rare_rows() -> list[Row]:
    lost, waiting = System.from_rates([1], [1], [0.7], [1_000]), System.from_rates([1], [1], [0.5], [100], "backorders")
    masked = System.from_rates([1, 3], [0.01, 5], [0.8], [20], "backorders")
    tied = System.from_rates([1, 1], [1, 1], [0.5], [20], "backorders")
    return [
        _by_horizon("rare losses", lost, IBR([14]), (150, 1_500, 5_000, 15_000)),
        _by_horizon("rare backorders", waiting, IBR([6]), (150, 1_500, 15_000, 45_000)),
        _by_horizon(
            "rare backorders, facilities that wait for each other", tied, CBR([6, 6], 2), (1_500, 5_000, 15_000)
        ),
        _by_horizon("rare backorders behind frequent small ones", masked, IBR([34, 1]), (400, 800, 4_000)),
        _heavy_tail_row(),
        _discounted_row(lost, IBR([14]), (20, 200, 1_000)),
        _difference_row(lost, IBR([15]), IBR([14]), (1_500, 5_000, 15_000)),
        _by_default("rare losses, a precision of 10% from short runs", lost, IBR([14]), horizon=300, precision=0.1),
        _by_horizon("rare losses, SimPy engine", lost, IBR([14]), (150,), engine="simpy", warmup=100),
    ]


def measure() -> list[Row]:
    return [*_ordinary_rows(), *_waiting_rows(), *_bought_rows(), _assured_row(), *_default_rows(), *_rare_rows()]


if __name__ == "__main__":
    print(table(measure()))
