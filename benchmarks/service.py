"""Exact work with waiting classes and fill-rate targets: how right, how near, and how tight the bound is."""

import statistics
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp

from atolab import System, random_products
from atolab.demand import groups_of
from benchmarks.rows import Row, table
from benchmarks.timing import duration, timed
from optimal import Solution, bound, evaluate, solve
from tests.product_reference import PRODUCTS, as_matrix, with_parts
from tests.service_reference import TARGETS, WAITING, box_around, small_lists, target_case, waiting_case, with_targets

WAITING_SYSTEMS, LOST_SALES_SYSTEMS, BACKORDER_SYSTEMS, TWO_CLASS_SYSTEMS = 40, 60, 16, 4
MOST_BOX_STATES = 1_500  # for a linear program, which then takes about a second
MOST_LONE_STOCK = 12  # for an integer program
EDGE_RARITY = 1e-5  # of the program's longest queue; dropping orders there makes it a little too dear
WEAK_EFFORT = 1e-6  # at which the bound solves each component alone, with all its waiting classes merged

Entries = list[tuple[int, int, float]]


def _largest(errors: Iterable[float]) -> float:
    return max(map(abs, errors))


def _linear_program(best: Solution) -> float | None:
    box = box_around(best, EDGE_RARITY)
    return box.optimum(best.discount or 0.0, best.start) if len(box.states) <= MOST_BOX_STATES else None


def waiting_references() -> list[Row]:
    solve(WAITING["N, waiting"][0])  # compiles
    rows = []
    for name, (system, cost) in WAITING.items():
        best, seconds = timed(partial(solve, system))
        error = abs(best.cost / cost - 1)
        measured = f"{error:.0e} from the reference, in {duration(seconds)}; {best.states:,} states"
        rows.append(Row(f"solving: {name}", "2e-4, 1 min", measured, error <= 2e-4 and seconds <= 60))
    return rows


def waiting_programs() -> list[Row]:
    """An optimum is false if the program beats it, or if its table does not cost what is claimed."""
    savings, table_errors, seed = [], [], 0
    while len(savings) < WAITING_SYSTEMS:
        (system, options), seed = waiting_case(seed), seed + 1
        best = solve(system, **options)
        table_errors.append(evaluate(system, best.policy, **options).cost / best.cost - 1)
        if (optimum := _linear_program(best)) is not None:
            savings.append(1 - optimum / best.cost)
    false = sum(saving > 2e-6 for saving in savings) + sum(abs(error) > 5e-6 for error in table_errors)
    measured = (
        f"{false}; the program is at most {-min(savings):.0e} dearer, by its edge, and a table's cost at most "
        f"{_largest(table_errors):.0e} from the solver's; {seed - WAITING_SYSTEMS} larger ones had only that check"
    )
    return [
        Row(
            f"{WAITING_SYSTEMS} random waiting systems against a linear program: false optima", "0", measured, not false
        )
    ]


def _gap(best: Solution) -> float:
    return 100 * (best.cost / best.lower - 1)


def target_references() -> list[Row]:
    rows = []
    for name, (system, cost) in TARGETS.items():
        best, seconds = timed(partial(solve, system))
        error = abs(best.lower / cost - 1)
        measured = (
            f"`lower` {error:.0e} from the reference, the table {_gap(best):.2f}% above it, in {duration(seconds)}"
        )
        rows.append(Row(f"solving: {name}", "1e-3, 2%", measured, error <= 1e-3 and _gap(best) <= 2))
    return rows


def _two_waiting_classes(seed: int) -> System:
    rng = np.random.default_rng([seed, 99])
    *lists, costs, parts, sizes = small_lists(rng, 2, 2, 0.5)
    targets = 1 - 10 ** rng.uniform(-2.3, -0.7, 2)
    return with_targets(with_parts(*lists, 0 * costs, parts, sizes), targets, shortage="backorders")


def _has_lone_part(system: System) -> bool:
    return bool(np.bincount(groups_of(system.parts)).min() == 1)


def _without_coins(
    system: System, costs: list[float], balance: Entries, inflow: np.ndarray, within: Entries, served: Entries, _: float
) -> float:
    """`least_cost` as an integer program: a 0 or 1 for each choice says whether it gets all of its state's time."""
    states = {line: column for line, column, value in within if value < 0}
    choices = [(states[line], column) for line, column, value in within if value > 0]
    count, width = len(choices), len(costs) + len(choices)
    never = [entry for j, (_, c) in enumerate(choices) for entry in ((j, c, 1.0), (j, len(costs) + j, -1.0))]
    always = never + [(j, state, -1.0) for j, (state, _) in enumerate(choices)]
    constraints = [
        LinearConstraint(as_matrix(never, (count, width)), ub=0),
        LinearConstraint(as_matrix(always, (count, width)), lb=-1),
        LinearConstraint(as_matrix(within, (within[-1][0] + 1, width)), ub=0),
        LinearConstraint(as_matrix(balance, (len(inflow), width)), inflow, inflow),
        LinearConstraint(as_matrix(served, (len(system.classes), width)), system.target_fill_rates * system.unit_rates),
    ]
    whole = np.arange(width) >= len(costs)
    return milp(np.pad(costs, (0, count)), integrality=whole, bounds=Bounds(0, 1), constraints=constraints).fun


def _against_best_tables(solutions: list[Solution]) -> Row:
    lone = [best for best in solutions if len(best.system.components) == 1]
    in_singles = [best for best in lone if all(orders.order_size == 1 for orders in best.system.classes)]
    small = [best for best in in_singles if best.max_base_stock[0] <= MOST_LONE_STOCK]
    gaps = [100 * (best.cost / box_around(best).optimum(method=_without_coins) - 1) for best in small]
    work = f"{len(gaps)} of those, with orders of one unit: the worst gap to the best table, by an integer program"
    return Row(work, "", f"{max(gaps):.2f}%", None)


def random_targets() -> list[Row]:
    """A lone component has too few decisions for a table to come near a mixture, so those systems stand apart."""
    backorders = [target_case(seed, backorders=True) for seed in range(BACKORDER_SYSTEMS)]
    kinds = {
        "lost sales": [target_case(seed) for seed in range(LOST_SALES_SYSTEMS)],
        "backorders": backorders + [_two_waiting_classes(seed) for seed in range(TWO_CLASS_SYSTEMS)],
    }
    rows = []
    for kind, systems in kinds.items():
        solutions = list(map(solve, systems))
        errors = [best.lower / optimum - 1 for best in solutions if (optimum := _linear_program(best))]
        work = f"{len(errors)} random systems with targets and {kind}: `lower` against a linear program"
        rows.append(Row(work, "1e-3", f"at most {_largest(errors):.0e} apart", _largest(errors) <= 1e-3))
        for lone, words in ((False, "joined components"), (True, "a lone component")):
            gaps = [_gap(best) for best in solutions if _has_lone_part(best.system) == lone]
            work = f"{len(gaps)} with targets, {kind} and {words}: the table's mean and worst gap to `lower`"
            rows.append(Row(work, "worst 2%", f"{statistics.mean(gaps):.2f}%, {max(gaps):.2f}%", max(gaps) <= 2))
        if kind == "lost sales":
            rows.append(_against_best_tables(solutions))
    return rows


def _tightness(name: str, cases: Iterable[tuple[System, float]], effort: float) -> Row:
    shares = [100 * bound(system, effort=effort, jobs=1).lower / cost for system, cost in cases]
    measured = f"{statistics.mean(shares):.0f}% of the optimum on average, and at least {min(shares):.0f}%"
    return Row(f"the bound, {name}", "", measured, None)


def bounds() -> list[Row]:
    """Small systems at a small effort stand in for large ones, whose optimum is not known."""
    five = [
        (system, solve(system, tolerance=1e-3).cost)
        for system in (random_products(5, 5, seed=s, load=0.8) for s in range(3))
    ]
    three = [replace(random_products(3, 2, seed=seed, load=0.5), shortage="backorders") for seed in range(3)]
    waiting = [*WAITING.values(), *((system, solve(system, tolerance=1e-3).cost) for system in three)]
    return [
        _tightness(
            f"{len(PRODUCTS)} reference systems with products, each component alone", PRODUCTS.values(), WEAK_EFFORT
        ),
        _tightness("3 systems of 5 components and 5 products, each component alone", five, WEAK_EFFORT),
        _tightness("the same, at an effort of 0.005", five, 0.005),
        _tightness("7 systems with waiting classes, each component alone and its classes merged", waiting, WEAK_EFFORT),
        _tightness("the same, at an effort of 0.002", waiting, 0.002),
        _tightness("2 reference systems with targets, each component alone", TARGETS.values(), WEAK_EFFORT),
    ]


def measure() -> list[Row]:
    parts = waiting_references, waiting_programs, target_references, random_targets, bounds
    return [row for part in parts for row in part()]


if __name__ == "__main__":
    print(table(measure()))
