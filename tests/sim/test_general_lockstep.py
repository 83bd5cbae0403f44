"""Many policies on one run beyond the paper's model, against each policy's own methods and the general engine."""

import heapq
from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from atolab import Distribution, random_products
from atolab.demand import Demand, bills_of
from atolab.policy import ask_filling, ask_supply, ask_units, dearest_first
from atolab.product_rules import share_a_product
from atolab.state import State
from heuristics import CBR, IBR, KBR
from heuristics.search.one_component.optima import ComponentOptima
from optimal import evaluate
from sim import simulate_many
from sim.lockstep.general import runs
from sim.lockstep.vectors import LANES
from tests.product_reference import with_parts


def sample(system, policies, horizon, values=runs.NO_VALUES, warmup=100, jobs=1):
    m = len(system.components)
    simulator = runs.Simulator(system, np.zeros(m), np.full(m, np.inf), jobs)
    options = {"seed": 1, "sample_rate": 1.0, "values": values, "report": lambda _: None}
    return simulator.sample([policy.rule(system) for policy in policies], horizon=horizon, warmup=warmup, **options)


def costs_of(system, samples):
    return samples.holding + (samples.waiting if system.backorders else samples.unserved) @ system.shortage_costs


def mixed_system(seed, shortage, bought):
    return random_products(4, 3, seed=seed, max_quantity=3, max_order_size=3, shortage=shortage, bought=bought)


def random_policy(rng, system, oldest_first):
    m, n, waits = len(system.components), len(system.classes), system.backorders
    tops = [int(rng.integers(3, min(14, part.max_stock or 14) + 1)) for part in system.components]
    rationing = rng.integers(1, 6, (n, m)).tolist()
    curves = [(top - rng.integers(0, 2, 4).cumsum()[::-1]).clip(min=0).tolist() for top in tops]
    partners = [np.flatnonzero(share_a_product(system.parts, k)).tolist() for k in range(m)]
    follows = [[j for j in partners[k] if j != k and rng.random() < 0.5] for k in range(m)]
    ahead = [int(rng.integers(4, 12)) if len(row) < m - 1 and rng.random() < 0.5 else None for row in follows]
    served = {"priority": "fcfs" if oldest_first else rng.permutation(n).tolist() if waits else None}
    shape = served | {"first_kits": -2 * waits, "slope_below": rng.integers(0, 2, m).tolist()}
    return [
        IBR(tops, rationing, **served),
        CBR(tops, rng.integers(4, 12, m).tolist(), rationing, **served),
        KBR(curves, rationing, **shape),
        KBR(curves, rationing, **shape, follows=follows, coordination=ahead),
    ][rng.integers(4)]


def walk(system, policy, start, sources, moments):
    """The stock on hand, the units on order and the units waiting after the events, in plain Python."""
    m, demand, bills, parts = len(start), Demand.of(system), bills_of(system.parts), system.parts
    on_hand, on_order, queues = np.array(start), np.zeros(m, int), [deque() for _ in bills]
    agenda = [(moment, number, source, 0) for number, (moment, source) in enumerate(zip(moments, sources, strict=True))]

    def state():
        waiting = list(map(len, queues))
        oldest = sorted((i for i, queue in enumerate(queues) if queue), key=lambda i: queues[i][0])
        rows = on_hand - waiting @ parts, on_hand, on_order, np.array(waiting)
        return State(*(tuple(row.tolist()) for row in rows), tuple(oldest))

    count = len(agenda)
    while agenda and agenda[0][0] <= moments[-1]:
        now, _, source, delivered = heapq.heappop(agenda)
        if source < m:
            on_hand[source] += delivered or ask_supply(system, policy, state())[source]
            on_order[source] -= delivered
        elif source < m + len(demand.sizes):
            i, size = int(demand.classes[source - m]), int(demand.sizes[source - m])
            if system.backorders:
                queues[i].extend([now] * size)
            else:
                on_hand -= parts[i] * ask_units(policy, bills[i], state().stock, i, size)
        while (i := ask_filling(policy, bills, dearest_first(system), state())) is not None:
            queues[i].popleft()
            on_hand -= parts[i]
        for k, units in enumerate(system.bought * ask_supply(system, policy, state())):
            if units:
                on_order[k], count = on_order[k] + units, count + 1
                heapq.heappush(agenda, (now + system.lead_times[k], count, k, units))
    return on_hand.tolist(), on_order.tolist(), list(map(len, queues))


@pytest.mark.parametrize("bought", [0, 0.5, 1])
@pytest.mark.parametrize("serving", ["lost_sales", "priority", "oldest first"])
def test_each_lane_takes_the_path_of_its_own_policy(serving, bought, monkeypatch):
    """One component's storage is limited. The events are recorded, and walked again from the same start."""
    seed = len(serving) + int(2 * bought)
    rng, system = np.random.default_rng(seed), mixed_system(seed, "backorders", bought)
    k = int((system.demand_rates * system.lead_times).argmin())
    room = int(6 + system.demand_rates[k] * system.lead_times[k])
    components = [replace(part, max_stock=room) if j == k else part for j, part in enumerate(system.components)]
    system = replace(system, components=components, shortage=serving if serving == "lost_sales" else "backorders")
    policies = [random_policy(rng, system, serving == "oldest first") for _ in range(8)]
    calls, take_events = [], runs.take_events

    def recorded(plant, lanes, curves, values, stock, *others):
        before = stock.on_hand.copy()
        take_events(plant, lanes, curves, values, stock, *others)
        calls.append((before, *others[-2:], [row.copy() for row in (stock.on_hand, stock.on_order, stock.waiting)]))

    monkeypatch.setattr(runs, "take_events", recorded)
    sample(system, policies, horizon=1, warmup=25)
    before, sources, moments, after = calls[1]
    assert len(sources) > 40
    moments = moments.tolist() or list(range(len(sources)))
    for lane, policy in enumerate(policies):
        expected = walk(system, policy.for_system(system), before[:, lane], sources.tolist(), moments)
        assert expected == tuple(rows[:, lane].tolist() for rows in after), policy


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_costs_and_fill_rates_agree_with_the_general_engine(shortage):
    """With random lead times, orders that are not Poisson, and a holding cost that is not linear."""
    system, shapes = mixed_system(3, shortage, 0.5), [Distribution("lognormal", 1.5), Distribution("gamma", 0.5)]
    components = [replace(part, distribution=shapes.pop()) if part.lead_time else part for part in system.components]
    components[0] = replace(components[0], holding_cost=[1, 1, 2, 3])
    classes = [replace(system.classes[0], distribution=Distribution("gamma", 0.6)), *system.classes[1:]]
    system = replace(system, components=components, classes=classes)
    levels, rationing = ComponentOptima(system).policy(0.3)
    curves = [[max(0, level - 2), max(0, level - 2) + 1] for level in levels.tolist()]
    policies = [IBR(levels, rationing), KBR(curves, priority=[2, 0, 1] if system.backorders else None)]
    samples = sample(system, policies, 5e5)
    estimates = simulate_many(system, policies, seed=2, warmup=200, horizon=3e4, replications=20, jobs=1)
    for costs, unserved, estimate in zip(costs_of(system, samples), samples.unserved, estimates, strict=True):
        assert estimate.half_width < 0.03 * estimate.cost
        assert costs.mean() == pytest.approx(estimate.cost, abs=2 * estimate.half_width)
        assert 1 - unserved.mean(axis=0) / system.unit_rates == pytest.approx(estimate.fill_rate, abs=0.015)


def test_shortages_that_no_run_sees_are_priced():
    system = with_parts([2, 4], [1, 1], [0.5, 0.2], [1e9, 1e8], [[1, 2], [0, 1]], [1, {1: 0.7, 3: 0.3}])
    optima = ComponentOptima(system)
    policy = IBR(optima.policy()[0] - 2)
    samples, exact = sample(system, [policy], 1e4, optima.stock_values()), evaluate(system, policy)
    assert not samples.unserved.any()
    assert exact.shortage_cost > 0.1 * exact.cost
    assert (samples.holding + samples.drift.sum(axis=2)).mean() == pytest.approx(exact.cost, rel=0.01)


def test_a_policy_costs_the_same_in_any_lane_on_any_threads_and_with_few_slots(monkeypatch):
    system = mixed_system(1, "backorders", 1)
    system = replace(system, components=[replace(part, distribution=Distribution()) for part in system.components])
    policy = IBR(ComponentOptima(system).policy()[0])
    alone = sample(system, [policy], 500)
    monkeypatch.setattr(runs, "_FEWEST_SLOTS", 1)
    monkeypatch.setattr(runs, "_delivery_rates", lambda system: np.full(4, 0.01))
    among = sample(system, [IBR([9, 1, 2, 5])] * (LANES + 1) + [policy], 500, jobs=3)
    assert costs_of(system, among)[-1] == pytest.approx(costs_of(system, alone)[0], rel=1e-12)
