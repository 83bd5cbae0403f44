import numpy as np
import pytest

from atolab import Component, CustomerClass, InputError, LimitError, System, UnstableError, ladder, random_products
from heuristics import CBR, IBR, KBR
from optimal import evaluate, solve
from optimal.budget import MAX_WORK, Budget
from optimal.evaluation import _cost_rates, time_shares
from tests.reference import Box, varied_system


class Custom:
    def __init__(self, produce, serve=lambda stock, customer_class: True):
        self.produce, self.serve = produce, serve


def random_policies(system, seed):
    rng = np.random.default_rng(seed)
    m, n = len(system.components), len(system.classes)
    tops = [int(rng.integers(1, min(4, c.max_stock or 4) + 1)) - 2 * system.backorders for c in system.components]
    rationing = None if system.backorders else [[1] * m, *rng.integers(1, 4, (n - 1, m)).tolist()]
    curves = [[top - 1, top - 1, top] if top > 1 or system.backorders else [top] for top in tops]
    yield IBR(tops, rationing)
    yield CBR(tops, rng.integers(3, 6, m).tolist(), rationing)
    yield KBR(curves, rationing, first_kits=-7 * system.backorders, slope_below=1)
    follows = [[j for j in range(k) if rng.random() < 0.7] for k in range(m)]
    yield KBR(curves, rationing, first_kits=-2 * system.backorders, slope_below=1, follows=follows)
    yield KBR(curves, rationing, follows=[[], *follows[1:]], coordination=[1] + [None] * (m - 1))
    yield Custom(lambda stock: [x < 2 or sum(stock) == 4 for x in stock], lambda stock, i: i == 0 or sum(stock) > 3)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("components", "shortage", "low"), [(2, "lost_sales", 0), (3, "lost_sales", 0), (2, "backorders", -22)]
)
def test_costs_agree_with_a_direct_solve(seed, components, shortage, low):
    system = varied_system(seed, components, shortage)
    box, start = Box(system, low, 7), (1,) * components
    for policy in random_policies(system, seed):
        result = evaluate(system, policy)
        assert result.cost == pytest.approx(box.policy_cost(policy), rel=2e-6)
        assert result.cost == pytest.approx(result.holding_cost + result.shortage_cost)
        flow = system.arrival_rates.sum() if system.backorders else system.arrival_rates @ result.fill_rate
        assert system.production_rates * result.utilization == pytest.approx([flow] * components, rel=2e-6)
        discounted = evaluate(system, policy, discount=0.05, start=start)
        assert discounted.cost == pytest.approx(box.policy_cost(policy, 0.05, start), rel=2e-6)


def test_a_wide_chain_is_iterated_to_the_same_cost():
    system, policy = ladder(5), CBR([4, 3, 4, 3, 4], 3, [[1] * 5, [2] * 5])
    assert evaluate(system, policy).cost == pytest.approx(Box(system, 0, 4).policy_cost(policy), rel=1e-7)


def test_levels_that_are_never_reached_cost_nothing_extra():
    system = System.from_rates([1, 1, 1], [1, 1, 1], [5], [10])
    policies = CBR([10**6] * 3, 2), CBR([20] * 3, 2)
    assert evaluate(system, policies[0]).cost == pytest.approx(Box(system, 0, 20).policy_cost(policies[1]), rel=1e-6)


def test_a_policy_that_ends_in_one_of_two_closed_classes():
    """Whichever component comes first stays for ever: the first with chance 1/4, the second with chance 3/4."""
    system = System.from_rates([1, 3], [10, 2], [1], [5])
    result = evaluate(system, Custom(lambda stock: [sum(stock) == 0] * 2))
    assert result.cost == pytest.approx(5 + 10 / 4 + 2 * 3 / 4)


def test_an_unbounded_but_stable_policy():
    result = evaluate(System.from_rates([1], [1], [2], [4]), Custom(lambda stock: [True]))
    assert (result.mean_stock[0], result.fill_rate[0]) == pytest.approx((1, 0.5), rel=1e-6)


@pytest.mark.parametrize(
    ("system", "produce"),
    [
        (System.from_rates([2], [1], [1], [4]), lambda stock: [True]),
        (System.from_rates([2], [1], [1], [4], "backorders"), lambda stock: [False]),
        (System.from_rates([1, 1], [1, 1], [0.8], [4], "backorders"), CBR([1, 1], 1).produce),
        (ladder(2), lambda stock: [True, True]),
        (ladder(4), lambda stock: [True] * 4),
        (ladder(2, shortage="backorders"), lambda stock: [stock[0] < 3, False]),
    ],
)
def test_a_users_unstable_policy_is_named(system, produce):
    with pytest.raises(UnstableError, match="unstable"):
        evaluate(system, Custom(produce), max_work=1e10)


def test_a_users_stable_policy_with_a_wide_chain_is_not_taken_for_unstable():
    system, policy = System.from_rates([1, 1], [1, 1], [0.88], [4], "backorders"), IBR([9, 9])
    own = evaluate(system, Custom(policy.produce))
    assert own.states > 12_000
    assert own.cost == pytest.approx(evaluate(system, policy).cost)


def test_an_unstable_policy_has_a_finite_discounted_cost():
    system = System.from_rates([1, 1], [1, 1], [0.8], [4], "backorders")
    assert evaluate(system, CBR([0, 0], 0), discount=0.5).cost == pytest.approx(4 * 0.8 / 0.5**2, rel=1e-6)


def test_storage_stops_a_users_policy():
    system = System([Component("a", 2, 1, max_stock=3)], [CustomerClass("b", 1, 9)])
    assert evaluate(system, Custom(lambda stock: [True])).cost == pytest.approx(evaluate(system, IBR([3])).cost)


def test_a_subclass_that_changes_the_rule_is_asked():
    class Stingy(IBR):
        def serve(self, stock, customer_class):
            return customer_class == 0

    assert evaluate(ladder(2), Stingy([3, 3])).fill_rate[1] == 0


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (IBR([1, 1, 1]), "levels for 3 components"),
        (IBR([1, 1], [[1, 1]]), "rationing has 1 rows"),
        (IBR([-1, 1]), "only backorders"),
        (solve(ladder(3)).policy, "lookup table is for components"),
        (Custom(lambda stock: True), "list of 2 booleans"),
        ("ibr", "an object with the methods"),
    ],
)
def test_policies_that_do_not_fit(policy, message):
    with pytest.raises(InputError, match=message):
        evaluate(ladder(2), policy)


def test_a_chain_that_is_too_large_is_refused():
    with pytest.raises(LimitError, match="`simulate`"):
        evaluate(ladder(30), IBR([4] * 30))


def test_service_is_measured_where_nothing_costs_anything():
    parts = [Component("a", 1, 0, max_stock=5_000)]
    system = System(parts, [CustomerClass("all", 0.999, target_fill_rate=0.9)], "backorders")
    result = evaluate(system, IBR([3_000]))
    assert result.cost == 0
    assert (result.fill_rate[0], result.mean_backorders) == pytest.approx((1 - 0.999**3_000, 0.999**3_001 / 0.001))


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
@pytest.mark.parametrize("products", [False, True])
def test_the_cost_rates_by_state_add_up_to_the_cost(shortage, products):
    system = ladder(2, load=0.5, shortage=shortage)
    if products:
        system = random_products(2, 2, seed=3, load=0.4, max_order_size=2, shortage=shortage)
    rule, budget = IBR([3, 4]).rule(system), Budget(system, None, MAX_WORK)
    region, shares = time_shares(system, rule, np.zeros((1, 2), np.int32), 0.0, 1e-6, budget)
    assert shares @ _cost_rates(system, region) == pytest.approx(evaluate(system, IBR([3, 4])).cost, rel=1e-9)
