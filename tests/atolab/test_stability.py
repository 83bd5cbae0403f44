import numpy as np
import pytest

from atolab import Component, CustomerClass, Distribution, Product, System
from atolab.stability import is_stable
from heuristics import CBR, IBR, KBR


def capacity(rates, policy):
    """Kits per unit time in an endless backlog, from the chain of the differences between components."""
    m = len(rates)
    states, moves = [(0,) * m], []
    for i, x in enumerate(states):
        for k in np.flatnonzero(policy.produce(tuple(level - 1000 for level in x))):
            after = np.add(x, np.arange(m) == k)
            if (ahead := tuple(after - after.min())) not in states:
                states.append(ahead)
            moves.append((i, states.index(ahead), k))
    generator, first = np.zeros((len(states), len(states))), np.zeros(len(states))
    for i, j, k in moves:
        generator[i, j] += rates[k]
        generator[i, i] -= rates[k]
        first[i] += rates[k] * (k == 0)
    equations = np.vstack([generator.T, np.ones(len(states))])
    return np.linalg.lstsq(equations, np.arange(len(equations)) == len(states), rcond=None)[0] @ first


TIED = [
    ([1, 1.7], CBR([0, 0], [1, 3])),
    ([1, 1, 1], CBR([0, 0, 0], 2)),
    ([1.5, 1, 2], CBR([0, 0, 0], [1, 0, 3])),
    ([1.5, 1, 2], KBR([[3], [-1], [4]], slope_below=1)),
    ([1.5, 1, 2], KBR([[2], [1], [-1]], slope_below=1, follows=[[1], [2], [0]])),
    ([1.2, 1, 1.1], KBR([[1], [2], [1]], slope_below=1, follows=[[1], [0, 2], [1]])),
    ([1, 1.3, 1.2], KBR([[2], [0], [0]], slope_below=1, follows=[None, [0], [0]], coordination=[None, 1, 2])),
]


@pytest.mark.parametrize(("rates", "policy"), TIED)
def test_the_verdict_turns_at_the_joint_capacity(rates, policy):
    for share, expected in ((0.98, True), (1.02, False)):
        system = System.from_rates(rates, [1] * len(rates), [share * capacity(rates, policy)], [1], "backorders")
        assert is_stable(system, policy.rule(system)) == expected


def test_only_waiting_in_a_circle_costs_capacity():
    system = System.from_rates([1, 1.1, 1.1], [1, 1, 1], [0.99], [1], "backorders")

    def keeps_up(follows):
        return is_stable(system, KBR([[0], [0], [0]], slope_below=1, follows=follows).rule(system))

    assert keeps_up([[], [0], [0]])
    assert keeps_up([[], [0], [0, 1]])
    assert not keeps_up([[], [0, 2], [0, 1]])
    assert not keeps_up([[2], [0], [1]])


def test_steady_facilities_lose_nothing_by_waiting():
    parts = [Component(name, 1, 1, distribution=Distribution("deterministic")) for name in "ab"]
    system = System(parts, [CustomerClass("all", 0.9, 1)], "backorders")
    rule = CBR([1, 1], 1).rule(system)
    assert (is_stable(system, rule), is_stable(system.as_exponential(), rule)) == (True, False)


def waiting(parts, *classes):
    """Each class is its rate and its bill. The first is the dearest."""
    products = [Product(f"p{i}", bill) for i, (_, bill) in enumerate(classes)]
    orders = [CustomerClass(f"c{i}", rate, 9 - i, product=f"p{i}") for i, (rate, _) in enumerate(classes)]
    return System(parts, orders, "backorders", products=products)


def made(name, rate=1, **more):
    return Component(name, rate, 1, **more)


def bought(name, lead_time, **more):
    return Component(name, lead_time=lead_time, holding_cost=1, **more)


def stable(system, policy):
    return is_stable(system, policy.rule(system))


@pytest.mark.parametrize(("rates", "policy"), TIED)
def test_two_waiting_classes_have_the_capacity_of_one(rates, policy):
    for share in (0.95, 1.05):
        total = share * capacity(rates, policy)
        system = System.from_rates(rates, [1] * len(rates), [total / 3, 2 * total / 3], [2, 1], "backorders")
        assert stable(system, policy) == (share < 1)


def test_rationing_starves_nobody_without_storage_limits():
    system = waiting([made("a"), bought("b", 9)], (0.9, {"a": 1, "b": 3}), (0.099, {"a": 1}))
    assert stable(system, IBR([0, -5], [[1, 1], [500, 1]]))


@pytest.mark.parametrize(("level", "expected"), [(4, True), (5, False)])
def test_a_class_rationed_beyond_the_storage_is_starved(level, expected):
    system = waiting([made("a", max_stock=4), made("b")], (0.5, {"a": 1}), (0.49, {"a": 1, "b": 1}))
    assert stable(system, IBR([3, 3], [[1, 1], [level, 1]])) == expected


@pytest.mark.parametrize("priority", [None, "fcfs"])
@pytest.mark.parametrize("share", [0.95, 1.05])
def test_what_is_held_back_takes_up_storage(share, priority):
    """Of 3 places each, rationing leaves 1, so the pair makes 2/3 of a kit per unit time, not 6/7."""
    system = waiting([made("a", max_stock=3), made("b", max_stock=3)], *[(share / 3, {"a": 1, "b": 1})] * 2)
    assert is_stable(system)
    assert stable(system, IBR([3, 3], [[3, 3], [3, 3]], priority=priority)) == (share < 1)


@pytest.mark.parametrize("share", [0.95, 1.05])
def test_storage_limits_can_rule_out_every_policy(share):
    parts = [made("a", max_stock=1), made("b", max_stock=1), made("c")]
    system = waiting(parts, (share / 3, {"a": 1, "b": 1}), (share / 3, {"a": 1, "b": 1, "c": 2}))
    assert is_stable(system) == (share < 1)


@pytest.mark.parametrize("share", [0.95, 1.05])
def test_a_bought_part_supplies_its_free_storage_once_per_lead_time(share):
    system = waiting([bought("a", 2, max_stock=10)], (share, {"a": 1}), (2 * share, {"a": 1}))
    assert stable(system, IBR([10], [[5], [5]])) == (share < 1)


@pytest.mark.parametrize("share", [0.95, 1.05])
def test_bought_parts_that_follow_each_other_gain_their_lead_once_per_lead_time(share):
    """Each is ordered up to the other's net stock plus 20, which orders lower too, so 20 come per lead time."""
    system = waiting([bought("a", 4), bought("b", 4)], (5 * share, {"a": 1, "b": 1}))
    assert stable(system, CBR([90, 90], 20)) == (share < 1)
    assert not stable(system, CBR([90, 90], 0))
    assert stable(system, CBR([90, 90], [0, 10**6]))


def test_a_tie_through_only_some_classes_does_not_bind():
    parts, both = [made("a"), made("b"), made("c")], {"a": 1, "b": 1}
    policy = KBR([[0], [0], [0]], slope_below=[1, 1, 0])
    assert not stable(waiting(parts, (0.4, both), (0.4, both), (0.1, {"c": 1})), policy)
    assert stable(waiting(parts, (0.4, both), (0.4, {"a": 1, "c": 1})), policy)
