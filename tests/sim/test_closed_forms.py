import math

import numpy as np
import pytest

from atolab import Component, CustomerClass, Distribution, System
from heuristics import CBR, IBR
from optimal import LookupPolicy
from sim import simulate

FIXED = Distribution("deterministic")
SHAPES = [FIXED, Distribution("gamma", 0.5), Distribution("gamma", 1.5), Distribution("lognormal", 0.8)]
SHAPES.append(Distribution("empirical", samples=[0, 1, 1, 6]))


def single(load, shortage="lost_sales", holding=2, work=None, orders=None, max_stock=None):
    part = Component("part", 1, holding, max_stock, work or Distribution())
    return System([part], [CustomerClass("all", load, 10, orders or Distribution())], shortage)


def stock_shares(load, base_stock):
    weights = load ** -np.arange(base_stock + 1.0)
    return weights / weights.sum()


def as_table(system, policy, low=-30):
    states = np.arange(low, 10)[:, None]
    production = [policy.produce((x,)) for x in states[:, 0]]
    names = {"component_names": system.component_names, "class_names": system.class_names}
    return LookupPolicy(states, production, states > 0, **names, shortage=system.shortage)


@pytest.mark.parametrize("load", [0.6, 1.5])
def test_finite_queue(load, run, assert_agrees):
    p = stock_shares(load, 4)
    stock = p @ range(5)
    estimate = simulate(single(load), IBR([4]), **run)
    assert_agrees(
        estimate,
        cost=2 * stock + 10 * load * p[0],
        fill_rate=[1 - p[0]],
        mean_stock=[stock],
        utilization=[1 - p[4]],
        mean_backorders=0,
    )
    assert estimate.events == pytest.approx(20 * run["horizon"] * load * (2 - p[0]), rel=0.05)


def test_convex_holding_cost(run, assert_agrees):
    estimate = simulate(single(0.8, holding=[1, 2, 5]), IBR([5]), **run)
    assert_agrees(estimate, holding_cost=stock_shares(0.8, 5) @ [0, 1, 3, 8, 13, 18])


@pytest.mark.parametrize("level", [3, 0, -2])
def test_make_to_stock_queue(level, run, assert_agrees):
    backlog = 0.6 ** (level + 1) / 0.4 if level >= 0 else 1.5 - level
    estimate = simulate(single(0.6, "backorders"), IBR([level]), **run)
    fill_rate = 1 - 0.6 ** max(level, 0)
    assert_agrees(estimate, mean_backorders=backlog, mean_stock=[level - 1.5 + backlog], fill_rate=[fill_rate])


def test_fork_join_queue(run, assert_agrees):
    system = System.from_rates([1, 1], [1, 1], [0.5], [3], "backorders")
    backlog = 0.5 * (12 - 0.5) / (8 * 0.5)
    assert_agrees(simulate(system, IBR([0, 0]), **run), mean_backorders=backlog, mean_stock=[backlog - 1] * 2)


def test_coordination_caps_throughput(run, assert_agrees):
    below, at = (System.from_rates([1, 1], [1, 1], [load], [3], "backorders") for load in (0.6, 0.8))
    assert_agrees(simulate(below, CBR([3, 3], 2), **run), utilization=[0.6, 0.6])
    unstable = simulate(at, CBR([3, 3], 2), **run)
    assert (unstable.cost, unstable.events, unstable.stable) == (math.inf, 0, False)
    assert "unstable" in repr(unstable)
    assert len(unstable.to_frame()) == 9


@pytest.mark.parametrize("shape", SHAPES, ids=repr)
@pytest.mark.parametrize("table", [False, True])
def test_pollaczek_khinchine_mean(shape, table, run, assert_agrees):
    system = single(0.5, "backorders", work=shape)
    estimate = simulate(system, as_table(system, IBR([0])) if table else IBR([0]), **run)
    assert_agrees(estimate, mean_backorders=0.5 + 0.25 * (1 + shape.variation**2), utilization=[0.5], holding_cost=0)


@pytest.mark.parametrize(("shape", "transform"), [(FIXED, math.exp(-1)), (Distribution("gamma", 0.5), 1.25**-4)])
def test_orders_that_are_not_poisson(shape, transform, run, assert_agrees):
    """With a base stock of 1, an order is lost if the unit begun by the one before is not yet done."""
    assert_agrees(simulate(single(1, orders=shape), IBR([1]), **run), fill_rate=[1 - transform])


def test_a_unit_done_as_an_order_arrives_serves_it(engine):
    system = System([Component("part", 10, 1, distribution=FIXED)], [CustomerClass("all", 10, 5, FIXED)])
    estimate = simulate(system, IBR([1]), engine=engine, horizon=50, seed=1)
    assert (estimate.fill_rate, estimate.half_width) == ((1.0,), 0.0)


def test_discounted_cost_of_using_up_stock(engine, assert_agrees):
    """The i-th order comes at an expected discount of (2/3)^i."""
    stock = (2 / 3) ** np.arange(1, 4)
    holding, shortage = 2 * (1 - stock).sum() / 0.5, 10 * stock[-1] * 2
    estimate = simulate(single(1), IBR([0]), engine=engine, discount=0.5, start=[3], replications=500, seed=1)
    assert_agrees(estimate, holding_cost=holding, shortage_cost=shortage, mean_stock=[holding / 4], utilization=[0])
    assert_agrees(estimate, fill_rate=[1 - stock[-1]])
