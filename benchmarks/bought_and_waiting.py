"""Tuning with bought parts and waiting classes."""

import itertools
import statistics
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from scipy.stats import poisson

from atolab import Component, CustomerClass, Distribution, Product, System, random_products
from benchmarks.product_systems import bicycle_maker, small_waiting
from benchmarks.rows import Row, gaps_row, table
from benchmarks.timing import alone, duration
from heuristics import IBR, Tuning, tune
from optimal import evaluate, solve
from sim import difference, simulate_many
from tests.bought_reference import (
    assembly_costs,
    best_level,
    best_near,
    bought_assembly,
    bought_pair,
    chain_costs,
    rationed_part,
)
from tests.service_reference import WAITING

RANDOM_SYSTEMS = 30
ONE_PART_SYSTEMS = 6
_TOLERANCE = 5e-4
_SHARES = (1, 0.6, 0.4, 0.25, 0.15)  # of the waiting costs, that a newsvendor may go by
_MAKING = Distribution("deterministic"), Distribution("lognormal", 1.5)

Costs = Callable[[System], Callable[[IBR], float]]


def _gap(system: System, optimum: float) -> float:
    return 100 * (evaluate(system, tune(system, "kbr", seed=1).policy, tolerance=_TOLERANCE).cost / optimum - 1)


def waiting_classes() -> list[Row]:
    references = list(itertools.starmap(_gap, WAITING.values()))
    drawn = [
        _gap(system, solve(system, tolerance=_TOLERANCE).cost) for system in map(small_waiting, range(RANDOM_SYSTEMS))
    ]
    return [
        gaps_row(f"the {len(references)} reference systems with waiting classes", references, 2, 5),
        gaps_row(f"{RANDOM_SYSTEMS} random ones", drawn, 2, 5),
    ]


def worst_known() -> list[Row]:
    """No family can set the slow part aside for an order that still waits for the quick ones."""
    parts = [Component("slow", 1, 1), Component("quick", 12, 5), Component("quick too", 12, 5)]
    products = [Product("whole", {part.name: 1 for part in parts}), Product("spare", {"slow": 1})]
    classes = [CustomerClass("whole", 0.4, 1, product="whole"), CustomerClass("spare", 0.2, 0.8, product="spare")]
    system = System(parts, classes, "backorders", products=products)
    gap = _gap(system, solve(system, tolerance=_TOLERANCE).cost)
    return [Row("the worst waiting system known: KBR's gap", "", f"{gap:.1f}%", None)]


def one_made_part() -> list[Row]:
    gaps = []
    for seed in range(ONE_PART_SYSTEMS):
        system = random_products(1, 2 + seed % 2, seed=seed, shortage="backorders")
        gaps.append(_gap(system, solve(system, tolerance=_TOLERANCE).cost))
    work = f"{ONE_PART_SYSTEMS} systems of one made part and two or three waiting classes: the worst gap"
    return [Row(work, "0, to 0.1%", f"{max(gaps):z.2f}%", max(gaps) <= 0.1)]


def one_bought_part() -> list[Row]:
    shapes = Distribution("deterministic"), Distribution("lognormal", 2)
    cases = list(itertools.product(("lost_sales", "backorders"), (0.3, 40, 3000), (3, 1e5), shapes))
    wrong = 0
    for shortage, under_way, cost, shape in cases:
        part = Component("part", holding_cost=1, lead_time=under_way / 2, distribution=shape)
        system = System([part], [CustomerClass("orders", 2, cost)], shortage)
        wrong += tune(system, "ibr", seed=1, effort=0.01).policy.base_stock != (best_level(system),)
    work = f"{len(cases)} systems of one bought part, with up to 3,000 units under way: levels that are not the optimum"
    return [Row(work, "0", str(wrong), not wrong)]


def _simulated_costs(system: System, seed: int = 2, horizon: float = 5e3) -> Callable[[IBR], float]:
    """On common random numbers, by the compiled engine."""
    return lambda policy: (
        simulate_many(system, [policy], seed=seed, warmup=200, horizon=horizon, replications=10)[0].cost
    )


def _ibr_row(work: str, systems: Iterable[System], costs: Costs, verdict: Costs | None = None) -> Row:
    """Tuned IBR against the best that a pattern search finds from there by `costs`.

    Where those are simulated, the `verdict` is on fresh streams.
    """
    gaps, notes = [], []
    for system in systems:
        found = tune(system, "ibr", seed=1)
        assert isinstance(found.policy, IBR)
        best, cost = best_near(system, costs(system), found.policy), (verdict or costs)(system)
        gaps.append(100 * (cost(found.policy) / cost(best) - 1))
        notes.append(bool(found.stopped))
    silent = [gap for gap, noted in zip(gaps, notes, strict=True) if not noted]
    measured = f"{statistics.mean(gaps):z.2f}%, {max(gaps):z.2f}%; {sum(notes)} with a note"
    work = f"{len(gaps)} {work}: IBR's mean and worst gap to the best IBR"
    return Row(work, "none above 1% without a note", measured, bool(max(silent, default=0) <= 1))


def against_exact_costs() -> list[Row]:
    return [
        _ibr_row("products of 2 to 4 bought parts, with backorders", map(bought_assembly, range(16)), assembly_costs),
        _ibr_row("bought parts with lost sales and rationing", map(rationed_part, range(6)), chain_costs),
        _ibr_row("pairs of bought and made parts with lost sales", map(bought_pair, range(12)), chain_costs),
    ]


def against_simulated_costs() -> list[Row]:
    systems = [bought_pair(seed, "backorders") for seed in range(3)]
    for seed, (shortage, making) in enumerate(itertools.product(("lost_sales", "backorders"), _MAKING)):
        systems.append(bought_pair(2 * seed + 1, shortage, making))
    work = "such pairs with waiting classes or other production times, on common random numbers"
    return [_ibr_row(work, systems, _simulated_costs, partial(_simulated_costs, seed=3, horizon=1e5))]


def newsvendors(system: System) -> IBR:
    """Levels set part by part, for orders of single units, with the dearest class first.

    A missing part costs its classes' mean waiting cost and the holding of their other parts. As parts run short
    together, it bears only a share of that: the best of a few, by simulation.
    """
    holding, demand = np.array([part.unit_costs[0] for part in system.components]), system.demand_rates
    waiting = (
        system.arrival_rates * (system.shortage_costs + system.parts @ holding)
    ) @ system.parts / demand - holding
    ratios = [share * waiting / (share * waiting + holding) for share in _SHARES]
    policies = [IBR(poisson.ppf(ratio, demand * system.lead_times).astype(int)) for ratio in ratios]
    estimates = simulate_many(system, policies, seed=2, warmup=50, horizon=1000, replications=4)
    return policies[int(np.argmin([estimate.cost for estimate in estimates]))]


def _tuned(system: System) -> Tuning:
    return tune(system, "kbr", seed=1)


def hundred_parts() -> list[Row]:
    system = random_products(100, 100, seed=1, shortage="backorders", bought=1)
    found, seconds, memory = alone(partial(_tuned, system))
    paired = difference(system, found.policy, newsvendors(system), seed=3, warmup=50, horizon=2000, replications=10)
    measured = f"{duration(seconds)}, {memory:.2f} GiB; cost {found.cost:.0f} ± {found.half_width:.0f}"
    return [
        Row(
            "100 bought parts and 100 products, with backorders",
            "10 min, 2 GiB",
            measured,
            seconds <= 600 and memory <= 2,
        ),
        Row(
            "its cost less that of newsvendor levels",
            "below 0",
            f"{paired.difference:.1f} ± {paired.half_width:.1f}",
            paired.difference + paired.half_width < 0,
        ),
    ]


def bicycles() -> list[Row]:
    rows = []
    for shortage in ("backorders", "lost_sales"):
        found, seconds, memory = alone(partial(_tuned, bicycle_maker(shortage)))
        noted = ", with a note of thin evidence" * bool(found.notes)
        measured = f"{duration(seconds)}, {memory:.2f} GiB; cost {found.cost:.0f} ± {found.half_width:.0f}{noted}"
        rows.append(
            Row(f"97 products of 10 to 40 out of 87 bought parts, {shortage.replace('_', ' ')}", "", measured, None)
        )
    return rows


def measure() -> list[Row]:
    parts = (
        waiting_classes,
        worst_known,
        one_made_part,
        one_bought_part,
        against_exact_costs,
        against_simulated_costs,
        hundred_parts,
        bicycles,
    )
    return [row for part in parts for row in part()]


if __name__ == "__main__":
    print(table(measure()))
