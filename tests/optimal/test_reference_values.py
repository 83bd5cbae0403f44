import numpy as np
import pytest

from atolab import System, ladder
from heuristics import CBR, IBR
from optimal import check_structure, evaluate, solve
from tests.reference import BACKORDERS, DATA, LADDER, LOST_SALES, TWO_CLASSES, rows

# A wider truncation than the paper's gives these overloaded cases larger levels, at the same cost.
BEYOND_THE_PAPER = {16, 17, 20, 22, 23, 24, 26, 29, 31, 33, 37, 45}


@pytest.mark.parametrize(("system", "row"), LOST_SALES + BACKORDERS)
def test_single_class_cases(system, row):
    best = solve(system)
    assert best.cost == pytest.approx(row["exact_optimal"], rel=1e-5)
    assert best.lower <= best.cost <= best.upper <= best.lower * (1 + 1e-6)
    assert evaluate(system, best.policy).cost == pytest.approx(best.cost, rel=2e-6)
    assert check_structure(system, best.policy)["holds"].all()

    printed = (row["s1_max"] - system.backorders, row["s2_max"] - system.backorders)
    if system.backorders or row["case"] not in BEYOND_THE_PAPER:
        assert (best.max_base_stock, best.truncated) == (printed, False)
    else:
        assert max(best.max_base_stock) > max(printed)

    coordinated = CBR([row["cbr_s1"], row["cbr_s2"]], row["cbr_R"])
    assert evaluate(system, coordinated).cost == pytest.approx(row["exact_cbr"], rel=1e-5)
    assert evaluate(system, IBR([row["ibr_s1"], row["ibr_s2"]])).cost == pytest.approx(row["exact_ibr"], rel=1e-5)


@pytest.mark.parametrize(("system", "row"), TWO_CLASSES)
def test_two_class_cases(system, row):
    assert solve(system).cost == pytest.approx(row["exact_optimal"], rel=1e-5)
    assert solve(system, fcfs=True).cost == pytest.approx(row["exact_fcfs"], rel=1e-5)


@pytest.mark.parametrize(("components", "visited"), [(2, 23), (3, 97), (4, 458), (5, 1940), (6, 6750), (7, 31050)])
def test_ladder(components, visited):
    best = solve(ladder(components))
    assert best.cost == pytest.approx(LADDER[components], rel=1e-5)
    assert len(best.policy) == visited


@pytest.mark.parametrize("row", rows(DATA / "false_optima.csv"))
def test_systems_with_false_optima(row):
    system = System.from_rates(**{key: value for key, value in row.items() if key != "exact_optimal"})
    assert solve(system).cost == pytest.approx(row["exact_optimal"], rel=1e-5)


def test_a_level_that_goes_on_beyond_the_table_is_flagged():
    assert solve(LOST_SALES[19][0]).truncated


@pytest.mark.parametrize("seed", [216, 224, 271, *range(12)])
def test_a_kit_that_only_pays_when_complete_is_found(seed):
    """Where orders barely pay, a margin of three single units misses the optimum on the first three of these."""
    rng = np.random.default_rng(seed)
    m, n = int(rng.choice([2, 3, 3, 4, 4, 4, 5, 5, 6])), int(rng.integers(1, 4))
    rates, holding = rng.uniform(1, 10, m), 10 ** rng.uniform(-1, 1, m)
    orders = rates.min() * rng.uniform(0.2, 1.4) * rng.dirichlet(np.ones(n))
    costs = holding.sum() / min(orders.sum(), rates.min()) * 10 ** rng.uniform(-0.1, 0.9, n)
    system = System.from_rates(rates, holding, orders, costs)
    assert solve(system).cost == pytest.approx(solve(system, cover=([0] * m, [3] * m)).cost, rel=2e-6)
