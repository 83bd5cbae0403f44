"""Bought parts and waiting classes on both engines."""

import json
import math
import tracemalloc
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import poisson

from atolab import (
    Component,
    ConvergenceError,
    CustomerClass,
    Distribution,
    InputError,
    LimitError,
    Product,
    System,
    UnstableError,
    ladder,
)
from atolab.performance import MEASURES
from atolab.product_rules import product_rule, usage_of
from heuristics import CBR, IBR, KBR
from optimal import evaluate, solve
from sim import difference, replay, simulate
from sim.engines.compiled import queues
from sim.internal import average_costs

CONSTANT, EXPONENTIAL = Distribution("deterministic"), Distribution()
SHAPES = [CONSTANT, EXPONENTIAL, Distribution("gamma", 0.4), Distribution("empirical", samples=[0, 1, 4])]
COUNTS = np.arange(200)


def bought(name="part", lead_time=3, **more):
    return Component(name, lead_time=lead_time, holding_cost=more.pop("holding_cost", 1), **more)


def one_part(shortage, rate=1.5, **more):
    return System([bought(**more)], [CustomerClass("all", rate, 9)], shortage)


def erlang_loss(load, places):
    return poisson.pmf(places, load) / poisson.cdf(places, load)


def measures(estimate):
    return np.hstack([getattr(estimate, name) for name in (*MEASURES, "mean_backorders_by_class")])


class Asked:
    """A heuristic as a policy of the user's, which the engine can only ask."""

    def __init__(self, system, policy):
        fitted = policy.for_system(system)
        self.produce, self.serve = fitted.produce, fitted.serve
        if policy.priority:
            self.fill_waiting = fitted.fill_waiting


@pytest.mark.parametrize("shape", SHAPES, ids=repr)
def test_lost_sales_follow_erlang(shape, run, assert_agrees):
    lost = erlang_loss(4.5, 5)
    found = simulate(one_part("lost_sales", distribution=shape), IBR([5]), **run)
    assert_agrees(found, fill_rate=[1 - lost], mean_stock=[5 - 4.5 * (1 - lost)], shortage_cost=1.5 * 9 * lost)


@pytest.mark.parametrize("shape", SHAPES, ids=repr)
def test_the_units_on_order_are_poisson(shape, run, assert_agrees):
    backlog = poisson.pmf(COUNTS, 4.5) @ (COUNTS - 5).clip(0)
    found = simulate(one_part("backorders", distribution=shape), IBR([5]), **run)
    exact = {"mean_backorders": backlog, "mean_wait": [backlog / 1.5], "mean_stock": [0.5 + backlog]}
    assert_agrees(found, fill_rate=[poisson.cdf(4, 4.5)], **exact)


def test_two_parts_with_constant_lead_times(run, assert_agrees):
    system = System([bought("near", 2), bought("far", 5)], [CustomerClass("all", 1, 9)], "backorders")
    recent, earlier = np.meshgrid(COUNTS, COUNTS)
    chances = poisson.pmf(recent, 2) * poisson.pmf(earlier, 3)
    backlog = (chances * np.maximum(recent - 3, recent + earlier - 6).clip(0)).sum()
    assert_agrees(simulate(system, IBR([3, 6]), **run), mean_backorders=backlog, mean_stock=[1 + backlog] * 2)


@pytest.mark.parametrize(
    ("priority", "backlogs"), [(None, [3 / 7, 1.5 - 3 / 7]), ([1, 0], [1.5 - 3 / 7, 3 / 7]), ("fcfs", [0.75, 0.75])]
)
def test_without_stock_the_classes_form_a_priority_queue(priority, backlogs, run, assert_agrees):
    system = System.from_rates([1], [1], [0.3, 0.3], [5, 2], "backorders")
    found = simulate(system, IBR([0], priority=priority), **run)
    assert_agrees(found, mean_backorders_by_class=backlogs, fill_rate=[0, 0], cost=np.dot(backlogs, [5, 2]))


def waiting_products():
    """Two groups of parts that no product joins."""
    parts = [Component("a", 1, 1), Component("b", 1.5, [1, 2], max_stock=4), Component("c", 1, 1)]
    products = [Product("both", {"a": 1, "b": 1}), Product("one", {"b": 1}), Product("apart", {"c": 1})]
    classes = [
        CustomerClass("dear", 0.15, 12, product="both", order_size={1: 0.7, 2: 0.3}),
        CustomerClass("cheap", 0.2, 1, product="one"),
        CustomerClass("other", 0.4, 3, product="apart"),
    ]
    return System(parts, classes, "backorders", products=products)


@cache
def exact_case(name):
    system = waiting_products()
    if name == "targets":
        classes = [CustomerClass("first", 0.3, 4), CustomerClass("promised", 0.2, 0.1, target_fill_rate=0.8)]
        system = System(system.components[:1], classes, "backorders")
    heuristic = KBR([[1, 2], [1, 2, 3], [1]], [[1, 1, 1], [1, 2, 1], [1, 1, 1]], first_kits=-1)
    policy = heuristic if name == "heuristic" else solve(system).policy
    return system, policy, evaluate(system, policy)


@pytest.mark.parametrize("name", ["heuristic", "table", "targets"])
def test_waiting_classes_match_exact_evaluation(name, run, assert_matches, assert_agrees):
    system, policy, exact = exact_case(name)
    found = simulate(system, policy, **run)
    assert_matches(found, exact)
    assert_agrees(found, mean_backorders_by_class=exact.mean_backorders_by_class, mean_wait=exact.mean_wait)


@pytest.mark.parametrize("name", ["table", "targets"])
def test_under_a_table_the_engines_follow_one_path(name):
    """Orders come fast enough to leave the table."""
    system, policy, _ = exact_case(name)
    system = replace(system, components=[replace(part, distribution=CONSTANT) for part in system.components])
    rng = np.random.default_rng(1)
    log = np.cumsum(rng.exponential(np.repeat([3, 0.1, 9], 100))), rng.integers(len(system.classes), size=300)
    options = {"sizes": rng.integers(1, 3, 300), "replications": 1}
    compiled, simpy = (replay(system, policy, *log, engine=engine, **options) for engine in ("compiled", "simpy"))
    assert measures(simpy) == pytest.approx(measures(compiled), abs=1e-9)


@pytest.mark.parametrize("size", [1, 2])
def test_a_table_for_a_made_part_is_refused_for_a_bought_one(size):
    made = System([Component("part", 3, 1)], [CustomerClass("all", 1, 9, order_size=size)])
    with pytest.raises(InputError, match="not how much to order"):
        simulate(replace(made, components=[bought()]), solve(made).policy)


def test_a_discounted_cost_from_a_backlog(engine, assert_agrees):
    """Until the opening order comes, the backlog is 2 and all orders since. After that it is a lead time's orders."""
    rate, lead_time, discount = 1.5, 3, 0.5
    late = math.exp(-discount * lead_time)
    backlog = 2 * (1 - late) / discount + rate * (1 - late) / discount**2
    found = simulate(
        one_part("backorders"), IBR([0]), discount=discount, start=[-2], seed=1, engine=engine, replications=200
    )
    assert_agrees(found, cost=9 * backlog, holding_cost=0)


def varied(seed):
    """Nothing in its supply is random, and lead times are often equal, so that deliveries coincide."""
    rng = np.random.default_rng(seed)
    m, n, waits = rng.integers(1, 5), rng.integers(1, 5), seed % 4 > 0
    bills = rng.integers(0, 3, (n, m))
    bills[np.arange(max(m, n)) % n, np.arange(max(m, n)) % m] += 1
    parts = []
    for k in range(m):
        supply = {"lead_time": rng.integers(1, 3)} if rng.random() < 0.6 else {"production_rate": rng.uniform(4, 9)}
        limits = {"holding_cost": [1, 1, 3] if rng.random() < 0.2 else 1 + k, "max_stock": 9 if seed % 3 == 0 else None}
        parts.append(Component(f"k{k}", distribution=CONSTANT, **supply, **limits))
    products = [Product(f"p{i}", {f"k{k}": q for k, q in enumerate(row) if q}) for i, row in enumerate(bills)]
    classes = [CustomerClass(f"c{i}", 0.1, rng.integers(1, 4), product=f"p{i}", order_size=2) for i in range(n)]
    system = System(parts, classes, "backorders" if waits else "lost_sales", products=products)

    levels, rationing = rng.integers(0, 7, m), rng.integers(1, 5, (n, m)).tolist() if n > 1 else None
    priority = [None, "fcfs", rng.permutation(n).tolist()][rng.integers(3)] if waits else None
    curves = [(level + np.cumsum(rng.integers(0, 2, 3))).tolist() for level in levels]
    follows = [[] if rng.random() < 0.3 else None for _ in range(m)]
    policies = (
        IBR(levels.tolist(), rationing, priority=priority),
        CBR((levels + 2).tolist(), 5, rationing, priority=priority),
        KBR(curves, rationing, first_kits=-1, follows=follows, priority=priority),
    )
    times = np.cumsum(rng.exponential(1.5, 200))
    log = {"times": times.round() if seed % 2 else times, "classes": rng.integers(n, size=200)}
    return system, policies[seed // 4 % 3], log | {"sizes": rng.integers(1, 4, 200), "start": rng.integers(0, 5, m)}


@pytest.mark.parametrize("seed", range(48))
def test_with_nothing_random_the_engines_follow_one_path(seed):
    system, policy, log = varied(seed)
    compiled, *others = (
        replay(system, each, **log, engine=engine, replications=1, warmup=3.3)
        for each, engine in ((policy, "compiled"), (policy, "simpy"), (Asked(system, policy), "simpy"))
    )
    for other in others:
        assert other.events == compiled.events
        assert measures(other) == pytest.approx(measures(compiled), abs=1e-9, nan_ok=True)


@pytest.mark.parametrize("policy", [IBR([3, 1, 2]), CBR([4, 2, 3], 6)])
def test_the_general_kernel_agrees_with_that_for_kits_under_backorders(policy):
    system = ladder(3, load=0.6, shortage="backorders")
    system = replace(system, components=[replace(part, holding_cost=[1, 2]) for part in system.components])
    rules = policy.rule(system), product_rule(usage_of(system), policy.rule(system), [0], True)
    costs = average_costs(system, rules, seed=1, replications=2, warmup=10, horizon=500, jobs=1)
    assert costs[:, 1] == pytest.approx(costs[:, 0], rel=1e-9)


def two_products(**more):
    products = [Product("single", {"a": 1}), Product("pair", {"a": 1, "b": 1})]
    classes = [CustomerClass("cheap", 0.1, 1, product="single"), CustomerClass("dear", 0.1, 10, product="pair")]
    return System([bought("a", 2, **more), bought("b", 2)], classes, "backorders", products=products)


def test_deliveries_that_coincide_are_all_there_before_any_is_given_away(engine):
    found = replay(two_products(), IBR([-1, 0]), [0, 1, 4], [0, 1, 0], engine=engine, replications=1)
    assert found.mean_backorders_by_class == pytest.approx((4 / 4, 2 / 4))
    assert found.mean_wait == pytest.approx((4 / 2, 2))


@pytest.mark.parametrize("day", [1, 1 / 7, 0.1])
@pytest.mark.parametrize("made", [False, True])
@pytest.mark.parametrize("shape", [CONSTANT, Distribution("empirical", samples=[3, 3])], ids=repr)
def test_deliveries_coincide_whatever_their_lead_times(engine, shape, made, day):
    """On day 5 come the `a` ordered on day 0 and the `b` ordered on day 3. The dear class takes both, and the next
    pair on day 8, so the cheap class waits throughout."""
    b = Component("b", 1 / (2 * day), 1, distribution=shape) if made else bought("b", 2 * day, distribution=shape)
    system = replace(two_products(), components=[bought("a", 5 * day, distribution=shape), b])
    times = day * np.array([0, 3, 5, 9])
    found = replay(system, IBR([0, 0]), times, [0, 1, 1, 0], engine=engine, replications=1)
    assert found.mean_backorders_by_class == pytest.approx((9 / 9, (2 + 3) / 9))


@pytest.mark.parametrize("seed", range(18))
def test_a_log_of_dates_gives_the_same_in_days_and_in_weeks(engine, seed):
    """In days the clock is exact, and in weeks it is rounded."""
    system, policy, log = varied(2 * seed + 1)

    def stock_and_service(day):
        parts = [
            replace(part, lead_time=part.lead_time * day) if part.lead_time else replace(part, production_rate=4 / day)
            for part in system.components
        ]
        classes = [replace(orders, arrival_rate=0.01 / day) for orders in system.classes]
        options = log | {"times": log["times"] * day, "engine": engine, "replications": 1}
        found = replay(replace(system, components=parts, classes=classes), policy, **options)
        return *found.mean_stock, *found.fill_rate, *found.mean_backorders_by_class

    assert stock_and_service(1 / 7) == pytest.approx(stock_and_service(1), abs=1e-9)


def test_a_trace_shows_purchases_deliveries_and_who_waits():
    trace = replay(two_products(), IBR([1, 0]), [1, 4], [0, 0], sizes=[3, 1], start=[1, 0], trace=True).trace
    assert trace[
        ["event", "ordered", "served", "units", "on_hand:a", "on_order:a", "waiting:cheap"]
    ].to_numpy().tolist() == [
        ["start", 0, 0, 0, 1, 0, 0],
        ["partly served", 3, 1, 0, 0, 0, 2],
        ["purchased", 0, 0, 3, 0, 3, 2],
        ["delivered", 0, 0, 3, 3, 0, 2],
        ["filled", 0, 2, 0, 1, 0, 0],
        ["served", 1, 1, 0, 0, 0, 0],
        ["purchased", 0, 0, 1, 0, 1, 0],
    ]


def test_a_log_with_sizes_replays_on_the_papers_backorders(engine):
    system = System([Component("part", 1, 2, distribution=CONSTANT)], [CustomerClass("all", 0.9, 10)], "backorders")
    found = replay(system, IBR([0]), [0.5, 8], [0, 0], sizes=[4, 1], start=[-1], engine=engine)
    assert (found.system, found.fill_rate) == (system, (0,))
    assert found.mean_backorders == pytest.approx((1 + 1.5 + 2.5 + 3.5 + 4.5) / 8)


def test_orders_of_thousands_of_units(run, assert_agrees):
    """Everything is that of single units, scaled."""
    classes = [CustomerClass("all", 0.5, 1, order_size=2_000)]
    system = System([bought("spoke", 4)], classes, "backorders", products=[Product("wheel", {"spoke": 36})])
    backlog = poisson.pmf(COUNTS, 2) @ (COUNTS - 3).clip(0)
    found = simulate(system, IBR([3 * 2_000 * 36]), **run)
    assert_agrees(found, mean_backorders=2_000 * backlog, fill_rate=[poisson.cdf(2, 2)])


@pytest.mark.parametrize("places", [300, 1_000])
def test_the_opening_order_does_not_ring_on(places, assert_agrees):
    found = simulate(one_part("lost_sales", rate=200, lead_time=5), IBR([places]), horizon=50, replications=100, seed=1)
    lost = 1.0
    for place in range(1, places + 1):
        lost = 1_000 * lost / (place + 1_000 * lost)
    assert found.warmup >= 4 * 5
    assert_agrees(found, mean_stock=[places - 1_000 * (1 - lost)], fill_rate=[1 - lost])


def test_a_warmup_shorter_than_the_lead_time_is_noted():
    (note,) = simulate(one_part("backorders"), IBR([5]), warmup=2, horizon=1_000, seed=1).notes
    assert "short beside the lead times" in note


@pytest.mark.parametrize("shape", SHAPES[:2], ids=repr)
def test_memory_does_not_grow_with_the_horizon(shape):
    system, policy, peaks = two_products(distribution=shape), IBR([0, 0], priority="fcfs"), []
    for horizon in (10, 1e6, 5e6):
        tracemalloc.start()
        simulate(system, policy, warmup=10, horizon=horizon, replications=1, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


def test_too_many_deliveries_are_refused(monkeypatch):
    monkeypatch.setattr(queues, "MOST_ENTRIES", 1_000)
    with pytest.raises(LimitError, match="more than 1,000 deliveries"):
        simulate(one_part("lost_sales", distribution=EXPONENTIAL), IBR([5_000]), warmup=10, horizon=10)


def test_policies_share_their_lead_times():
    system = one_part("backorders", distribution=EXPONENTIAL)
    paired = difference(system, IBR([7]), IBR([8]), seed=1, warmup=50, horizon=500)
    assert paired.half_width < paired.estimate.half_width


def test_results_show_waits_and_the_money_in_stock():
    parts = [bought("a", 2, unit_cost=30), Component("b", 1, 1, unit_cost=0)]
    system = replace(two_products(), components=parts)
    found, again = (simulate(system, IBR([1, 1]), warmup=20, horizon=2_000, seed=1) for _ in range(2))
    assert found == again and math.isnan(found.utilization[0])
    shown = json.loads(json.dumps(found.to_dict(), allow_nan=False))
    assert shown["utilization"][0] is shown["half_widths"]["utilization"][0] is None
    assert shown["half_widths"]["stock_value"] == pytest.approx(30 * shown["half_widths"]["mean_stock"][0])
    frame = found.to_frame().set_index(["measure", "name"])
    assert frame.loc["mean_wait", "dear"].tolist() == pytest.approx(10 * frame.loc["mean_backorders_by_class", "dear"])
    assert frame.loc["stock_value", ""].tolist() == [found.stock_value, found.half_widths["stock_value"]]
    assert set(simulate(ladder(1, shortage="backorders"), IBR([1]), horizon=100, warmup=0).to_frame().measure) == {
        *MEASURES
    }


@pytest.mark.parametrize("level", [14, 25, 5_000])
def test_a_class_that_saw_no_shortage_is_not_assured_of_all(level):
    classes = [CustomerClass(name, rate, target_fill_rate=0.9) for name, rate in (("common", 2), ("rare", 0.001))]
    found = simulate(System([bought()], classes, "backorders"), IBR([level]), warmup=20, horizon=300, seed=1)
    assert found.fill_rate[1] == 1
    assert found.assured_fill_rate[1] < 1 and found.assured_fill_rate[1] <= poisson.cdf(level - 1, 3 * 2.001)
    assert found.targets_met


def test_a_starved_class_gets_no_number():
    found = simulate(two_products(max_stock=3), IBR([3, 3], [[4, 1], [1, 1]]))
    assert found.cost == math.inf and np.isnan(found.mean_wait).all()
    assert found.to_frame().value[1:].isna().all()


@pytest.fixture
def short_pilot(monkeypatch):
    monkeypatch.setattr("sim.experiment.planning.most_pilot_events", lambda *_: 20_000)


@pytest.mark.usefixtures("short_pilot")
def test_a_policy_that_starves_a_rare_class_is_refused():
    """The total backlog stays small throughout."""
    system = System.from_rates([2], [1], [1, 0.002], [5, 1], "backorders")
    policy = SimpleNamespace(produce=lambda stock: [stock[0] < 3], serve=lambda stock, i: i == 0)
    with pytest.raises((UnstableError, ConvergenceError), match="unstable: the backlog of class 'class 2'"):
        simulate(system, policy, seed=1, horizon=100)


@pytest.mark.usefixtures("short_pilot")
def test_a_policy_that_piles_up_one_part_is_refused():
    def replenish(state):
        return [max(0, 2 - state.stock[0] - state.on_order[0]), int(state.on_order[1] == 0)]

    with pytest.raises(UnstableError, match="the stock of 'b' kept growing"):
        simulate(
            two_products(),
            SimpleNamespace(produce=lambda stock: [], serve=lambda *_: True, replenish=replenish),
            seed=1,
        )


def test_a_policy_may_order_in_lots(assert_agrees):
    """The position is then uniform over a lot, and independent of the demand in a lead time."""

    class Lots(IBR):
        def replenish(self, state):
            return [4 * (state.stock[0] + state.on_order[0] <= 3)]

    backlog = np.mean([poisson.pmf(COUNTS, 4.5) @ (COUNTS - position).clip(0) for position in range(4, 8)])
    found = simulate(one_part("backorders"), Lots([0]), warmup=20, horizon=400, seed=1)
    assert_agrees(found, mean_backorders=backlog, mean_stock=[5.5 - 4.5 + backlog])
