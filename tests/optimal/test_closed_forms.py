import math

import numpy as np
import pytest

from atolab import Component, CustomerClass, System
from heuristics import CBR, IBR
from optimal import evaluate, solve


def finite_queue(rate, orders, level):
    """The distribution of stock under a base stock, with lost sales."""
    weights = (rate / orders) ** np.arange(level + 1.0)
    return weights / weights.sum()


@pytest.mark.parametrize("orders", [0.3, 0.99, 1.0, 2.5])
def test_one_component_with_lost_sales(orders):
    system = System.from_rates([1], [0.7], [orders], [30])
    costs = []
    for level in range(120):
        shares = finite_queue(1, orders, level)
        costs.append(0.7 * shares @ np.arange(level + 1) + 30 * orders * shares[0])
    assert solve(system).cost == pytest.approx(min(costs), rel=1e-6)

    result, shares = evaluate(system, IBR([4])), finite_queue(1, orders, 4)
    assert result.cost == pytest.approx(costs[4], rel=1e-9)
    assert result.fill_rate == pytest.approx([1 - shares[0]])
    assert result.mean_stock == pytest.approx([shares @ np.arange(5)])
    assert result.utilization == pytest.approx([1 - shares[-1]])
    assert result.shortage_cost == pytest.approx(30 * orders * shares[0])
    assert result.mean_backorders == 0


@pytest.mark.parametrize("load", [0.05, 0.6, 0.9, 0.99])
def test_one_component_with_backorders(load):
    system = System.from_rates([2], [1], [2 * load], [9], "backorders")
    level = math.floor(math.log(1 / 10) / math.log(load))
    waiting = load ** (level + 1) / (1 - load)
    stock = level - load / (1 - load) + waiting
    best = solve(system)
    assert (best.cost, best.max_base_stock) == (pytest.approx(stock + 9 * waiting, rel=1e-6), (level,))

    result = evaluate(system, IBR([level]))
    assert (result.mean_backorders, *result.mean_stock) == pytest.approx((waiting, stock), rel=2e-6, abs=1e-12)
    assert (*result.fill_rate, *result.utilization) == pytest.approx((1 - load**level, load), rel=1e-6)


@pytest.mark.parametrize("load", [0.2, 0.5, 0.8])
def test_fork_join_queue(load):
    system = System.from_rates([3, 3], [1, 1], [3 * load], [1], "backorders")
    assert evaluate(system, IBR([0, 0])).mean_backorders == pytest.approx(
        load * (12 - load) / (8 * (1 - load)), rel=1e-6
    )


@pytest.mark.parametrize("reach", [1, 2, 5])
def test_coordination_caps_the_throughput(reach):
    def cost(share):
        system = System.from_rates([1, 1], [1, 1], [share * 2 * reach / (2 * reach + 1)], [1], "backorders")
        return evaluate(system, CBR([2, 2], reach)).cost

    assert cost(1.0) == cost(1.02) == math.inf
    assert cost(0.9) < cost(0.98) < math.inf


def test_coordination_that_deadlocks():
    assert not evaluate(System.from_rates([9, 9], [1, 1], [1], [1], "backorders"), CBR([2, 2], 0)).stable
    stuck = evaluate(System.from_rates([9, 9], [1, 1], [2], [7]), CBR([2, 2], 0))
    assert (stuck.cost, stuck.fill_rate) == (14, (0,))


def test_discounted_cost_of_waiting_for_one_order():
    """With one unit in stock and no production, it is held until the first order; all later ones are lost."""
    system = System([Component("a", 1, 3)], [CustomerClass("b", 2, 5)])
    expected = 3 / 2.1 + 2 / 2.1 * (2 * 5 / 0.1)
    assert evaluate(system, IBR([0]), discount=0.1, start=[1]).cost == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    ("shortage", "quick", "shortage_cost", "symmetry"),
    [
        ("backorders", [10, 6], 6e5, False),
        ("backorders", [10, 6], 1e9, False),
        ("backorders", [10] * 3, 1e7, True),
        ("lost_sales", [10] * 4, 1e9, True),
    ],
)
def test_a_wide_chain_holds_its_tolerance_where_shortages_are_very_dear(shortage, quick, shortage_cost, symmetry):
    """One slow component beside quick ones that never run out, so each is a queue of its own."""
    load, ample, tolerance = 0.66, 14, 1e-3
    level = int(-math.log(shortage_cost) / math.log(load))
    system = System.from_rates([1, *quick], [1] + [0.1] * len(quick), [load], [shortage_cost], shortage)
    if system.backorders:
        backlog, served = load ** (level + 1) / (1 - load), load
        cost = level - load / (1 - load) + (1 + shortage_cost) * backlog
    else:
        shares = finite_queue(1, load, level)
        backlog, served = 0, load * (1 - shares[0])
        cost = shares @ np.arange(level + 1) + shares[0] * load * shortage_cost
    cost += sum(0.1 * (ample - served / (rate - served) + backlog) for rate in quick)
    found = evaluate(system, IBR([level] + [ample] * len(quick)), tolerance=tolerance, symmetry=symmetry)
    assert found.cost == pytest.approx(cost, rel=tolerance)
