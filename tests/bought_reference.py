"""Costs and best levels of IBR with bought parts, from textbook formulas and small Markov chains; and invented
systems that they cover."""

import itertools
from dataclasses import replace
from functools import cache, partial

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.stats import poisson

from atolab import Component, CustomerClass, Distribution, Product, System
from heuristics import IBR


def best_level(system):
    """For Poisson orders of one unit, one class and a linear holding cost."""
    (part,), (orders,) = system.components, system.classes
    under_way, holding, cost = orders.arrival_rate * part.lead_time, part.holding_cost, orders.shortage_cost
    if system.backorders:
        return int(poisson.isf(holding / (holding + cost), under_way))
    lost, costs = 1.0, []
    for level in range(int(2 * under_way) + 100):
        costs.append(holding * (level - under_way * (1 - lost)) + cost * orders.arrival_rate * lost)
        lost = under_way * lost / (level + 1 + under_way * lost)  # Erlang's recursion
    return int(np.argmin(costs))


def _demand_in(orders, time):
    """The law of the units that a class asks for in this time, as its least value and the chances from there on."""
    least, chances = 0, np.ones(1)
    for size, share in orders.size_shares.items():
        mean = orders.arrival_rate * share * time
        counts = np.arange(max(0, int(mean - 9 * mean**0.5)), int(mean + 9 * mean**0.5) + 20)
        spaced = np.zeros(size * (len(counts) - 1) + 1)
        spaced[::size] = poisson.pmf(counts, mean)
        least, chances = least + size * counts[0], np.convolve(chances, spaced)
    return least, chances


def assembly_costs(system):
    """The cost of any IBR, for one class that waits for one unit of each part, under constant lead times.

    The backlog is the most by which the demand in a part's lead time exceeds its level. Those times are nested, so its
    law follows from the longest inwards.
    """
    (orders,), longest_first = system.classes, np.argsort(-system.lead_times)
    holding = np.array([part.holding_cost for part in system.components])
    stretches = [_demand_in(orders, time) for time in -np.diff(system.lead_times[longest_first], append=0)]

    def cost(policy):
        levels = np.array(policy.base_stock)
        least, chances = -levels[longest_first[0]], np.ones(1)
        for (fewest, demand), floor in zip(stretches, np.append(-levels[longest_first[1:]], 0), strict=True):
            chances = np.convolve(chances, demand)
            excess = np.maximum(least + fewest + np.arange(len(chances)), floor)
            least, chances = excess[0], np.bincount(excess - excess[0], chances)
        backlog = chances @ (least + np.arange(len(chances)))
        net = levels - system.demand_rates * system.lead_times
        return holding @ net + (orders.shortage_cost + holding.sum()) * backlog

    return cost


def _chain_cost(system, policy):
    levels, parts = np.array(policy.base_stock), system.parts
    stock = np.indices(levels + 1).reshape(len(levels), -1).T
    states, strides = np.arange(len(stock)), np.append(np.cumprod(levels[:0:-1] + 1)[::-1], 1)
    costs, jumps = stock @ np.array([part.holding_cost for part in system.components], float), []
    for k, part in enumerate(system.components):
        missing = levels[k] - stock[:, k]
        rates = missing / part.lead_time if part.lead_time else part.production_rate * (missing > 0)
        jumps.append((states + strides[k] * (missing > 0), rates))
    for orders, own, needed in zip(system.classes, parts, np.maximum(parts, policy.rationing or 1), strict=True):
        most = ((stock - needed)[:, own > 0] // own[own > 0] + 1).min(axis=1).clip(0)
        for size, share in orders.size_shares.items():
            served, rate = np.minimum(most, size), orders.arrival_rate * share
            costs += rate * orders.shortage_cost * (size - served)
            jumps.append((states - served * (own @ strides), np.full(len(states), rate)))
    targets, rates = map(np.concatenate, zip(*jumps, strict=True))
    flows = sparse.csc_array((rates, (np.tile(states, len(jumps)), targets)), shape=(len(states),) * 2)
    generator = sparse.csc_array(flows - sparse.diags(flows.sum(axis=1)))
    # The Poisson equation, with the cost in the place of the full state's value, which is 0.
    return spsolve(sparse.hstack([-generator[:, :-1], np.ones((len(states), 1))], "csc"), costs)[-1]


def chain_costs(system):
    """The cost of any IBR under lost sales, where all times are exponential. The stock on hand is then the state."""
    return partial(_chain_cost, system)


def best_near(system, cost, policy, steps=(16, 4, 1)):
    """The IBR at which a pattern search from `policy` ends: each level, and each rationing level of all classes but
    the first, goes up, goes down or stays. Steps above a quarter of the highest level are left out."""
    m, lines = len(system.components), tuple(np.argwhere(system.parts[1:]).T + np.array([[1], [0]]))
    rationing = np.maximum(system.parts, policy.rationing or 1)
    storage = [part.max_stock or np.inf for part in system.components]
    lowest = np.append(np.full(m, -np.inf if system.backorders else 0), system.parts[lines])

    def policy_at(point):
        rationing[lines] = point[m:]
        return IBR(point[:m], rationing.tolist(), priority=policy.priority)

    @cache
    def cost_at(point):
        return cost(policy_at(point)) if (point >= lowest).all() and np.less_equal(point[:m], storage).all() else np.inf

    best = (*policy.base_stock, *rationing[lines].tolist())
    for step in (step for step in steps if step == 1 or 4 * step <= max(policy.base_stock)):
        while True:
            nearest = min(itertools.product(*((x, x - step, x + step) for x in best)), key=cost_at)
            if cost_at(nearest) >= cost_at(best) * (1 - 1e-9):
                break
            best = nearest
    return policy_at(best)


def _sizes(rng, lumpy, largest=20):
    return {1: 0.9, int(rng.integers(4, largest + 1)): 0.1} if lumpy else {1: 1.0}


def bought_assembly(seed):
    """One product of two to four bought parts, for one class that waits; every third has lumpy orders.

    The slowest part has 0.5 to 3,000 orders under way. Lead times, which are constant, and holding costs lie up to 100
    times apart. Waiting costs 0.3 to 100,000 times as much as holding a product.
    """
    rng, m = np.random.default_rng([seed, 16]), (2, 2, 3, 4)[seed % 4]
    times, holding = 100 ** -np.append(0, rng.uniform(0, 1, m - 1) ** 2), 10 ** rng.uniform(-1, 1, m)
    parts = [Component(f"part {k}", holding_cost=holding[k], lead_time=times[k]) for k in range(m)]
    rate, cost = 10 ** rng.uniform(-0.3, 3.5), holding.sum() * 10 ** (5.5 * rng.uniform() ** 2 - 0.5)
    orders = CustomerClass("orders", rate, cost, order_size=_sizes(rng, seed % 3 == 2))
    return System(parts, [orders], "backorders", f"bought assembly, seed {seed}")


def rationed_part(seed):
    """One bought part with exponential lead times, and two or three classes that leave; every third has lumpy orders.

    1 to 2,000 orders are under way. The dearest loss costs 1 to 10,000 times as much as holding a unit for a lead time,
    and the others up to 100 times less.
    """
    rng, n = np.random.default_rng([seed, 17]), 2 + seed % 2
    rates = 10 ** rng.uniform(0, 3.3) * rng.dirichlet(np.full(n, 2))
    costs = 10 ** (4 * rng.uniform() ** 2 - np.append(0, np.sort(rng.uniform(0.3, 2, n - 1))))
    classes = [CustomerClass(f"class {i}", rates[i], costs[i], order_size=_sizes(rng, seed % 3 == 2)) for i in range(n)]
    part = Component("part", holding_cost=1, lead_time=1, distribution=Distribution())
    return System([part], classes, name=f"rationed part, seed {seed}")


def bought_pair(seed, shortage="lost_sales", making=None):
    """A product of two parts, and a cheaper class that takes only the first, which is bought with exponential lead
    times. For odd seeds the second is made, at a load of 0.5 to 1.5, or to 0.85 with backorders.

    A bought part has 0.2 to 10 units under way, and holding costs lie up to 100 times apart. Of three seeds, one has
    lumpy orders, and one a tight limit on storage.
    """
    rng, waits = np.random.default_rng([seed, 18]), shortage == "backorders"
    holding, costs = 10 ** rng.uniform(-1, 1, 2), 10 ** (rng.uniform(0.7, 3) - np.array([0, rng.uniform(0.3, 1.5)]))
    products = [Product("both", {"first": 1, "second": 1}), Product("spare", {"first": 1})]
    classes = [
        CustomerClass(product.name, 1, cost, product=product.name, order_size=_sizes(rng, seed % 3 == 1, 6))
        for product, cost in zip(products, costs * [holding.sum(), holding[0]], strict=True)
    ]
    demand = np.cumsum([orders.mean_order_size for orders in classes])[::-1]
    under_way, load = 10 ** rng.uniform(-0.7, 1, 2), rng.uniform(0.5, 0.85 if waits else 1.5)
    first, second = (
        Component(name, holding_cost=cost, lead_time=time, distribution=Distribution())
        for name, cost, time in zip(("first", "second"), holding, under_way / demand, strict=True)
    )
    if seed % 2:
        second = Component("second", demand[1] / load, holding[1], distribution=making or Distribution())
    if seed % 3 == 2:
        first = replace(first, max_stock=int(2 + 1.5 * under_way[0]))
    return System([first, second], classes, shortage, f"bought pair, seed {seed}", products=products)
