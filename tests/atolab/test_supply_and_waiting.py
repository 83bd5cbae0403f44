"""Bought parts, waiting classes and targets in the model, and a policy's optional methods."""

import math
import pickle
from dataclasses import replace
from types import SimpleNamespace

import pytest

from atolab import Component, CustomerClass, Distribution, InputError, Product, State, System, UnstableError
from atolab.demand import bills_of
from atolab.features import buys, is_basic, is_solvable, waits_by_class
from atolab.policy import ask_filling, ask_supply, dearest_first, policy_for, rule_for
from atolab.state import checked_stock
from heuristics import IBR

MADE, BOUGHT = Component("made", 2, 1), Component("bought", lead_time=3, holding_cost=1, max_stock=8)
CLASSES = [CustomerClass("cheap", 0.5, 1, product="pair"), CustomerClass("dear", 0.25, 9, product="both")]
PRODUCTS = [Product("pair", {"bought": 2}), Product("both", {"made": 1, "bought": 1})]
SYSTEM = System([MADE, BOUGHT], CLASSES, "backorders", products=PRODUCTS)
BOTH_WAIT = State(stock=(0, -1), on_hand=(1, 2), on_order=(0, 3), waiting=(1, 1))


def up_to(*levels, **methods):
    def produce(stock):
        return [units < level for units, level in zip(stock, levels, strict=True)]

    return SimpleNamespace(**{"produce": produce, "serve": lambda stock, i: True} | methods)


def filling(policy, state=BOTH_WAIT):
    return ask_filling(policy, bills_of(SYSTEM.parts), dearest_first(SYSTEM), state)


def test_a_bought_part_has_a_constant_lead_time_and_no_capacity():
    assert (MADE.distribution, BOUGHT.distribution) == (Distribution(), Distribution("deterministic"))
    assert Component("x", lead_time=1, holding_cost=1, distribution=Distribution()).distribution == Distribution()
    assert SYSTEM.production_rates.tolist() == [2, math.inf]
    assert (SYSTEM.lead_times.tolist(), SYSTEM.loads.tolist(), SYSTEM.bottleneck) == ([0, 3], [0.125, 0], MADE)
    assert pickle.loads(pickle.dumps(SYSTEM)) == SYSTEM


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Component("x", holding_cost=1), "either production_rate"),
        (lambda: Component("x", 1, 1, lead_time=1), "not both"),
        (lambda: Component("x", lead_time=0, holding_cost=1), "lead_time"),
        (lambda: Component("x", lead_time=math.nan, holding_cost=1), "lead_time"),
        (lambda: Component("x", lead_time=1), "give holding_cost"),
        (lambda: System([Component("x", 1, unit_cost=5)], [CustomerClass("c", 1, 1)]), "needs a holding_rate"),
        (lambda: CustomerClass("c", 1), "shortage_cost or target_fill_rate"),
        (lambda: CustomerClass("c", 1, target_fill_rate=1), "cannot be 100%"),
        (lambda: CustomerClass("c", 1, target_fill_rate=98), "share below 1"),
        (lambda: System([MADE], [CustomerClass("c", 1, 0)], "backorders"), "must be positive"),
        (lambda: checked_stock(SYSTEM, [-1, 0]), "who is waiting"),
    ],
)
def test_bad_values(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("parts", "name"),
    [([replace(MADE, production_rate=0.25), BOUGHT], "made"), ([MADE, replace(BOUGHT, lead_time=6.4)], "bought")],
)
def test_one_part_that_cannot_keep_up_is_named(parts, name):
    with pytest.raises(UnstableError, match=f"unstable: .*'{name}'"):
        replace(SYSTEM, components=parts)
    assert replace(SYSTEM, components=parts, shortage="lost_sales").components == tuple(parts)


def test_a_holding_rate_prices_the_parts_again_when_it_changes():
    parts = [Component("priced", 2, unit_cost=100), Component("given", 2, 7, unit_cost=100)]
    system = System(parts, [CustomerClass("c", 1, target_fill_rate=0.9)], time_unit="year", holding_rate="25% per year")
    assert [part.holding_cost for part in replace(system, holding_rate=0.5).components] == [50, 7]
    assert ([part.holding_cost for part in system.components], system.shortage_costs.tolist()) == ([25, 7], [0])


def test_features():
    one = System([MADE], [CustomerClass("c", 0.5, 1)], "backorders")
    sized, buying = replace(one, classes=[replace(one.classes[0], order_size=2)]), replace(one, components=[BOUGHT])
    found = [[has(system) for has in (is_basic, waits_by_class, buys, is_solvable)] for system in (one, sized, buying)]
    assert found == [[1, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 0]]


@pytest.mark.parametrize(("level", "units"), [(1, 0), (2, 0), (4, 2), (50, 3)])
def test_by_default_a_position_is_raised_to_where_produce_stops(level, units):
    """The position is 2, and storage has room for 3 beside what is on hand and on order."""
    assert ask_supply(SYSTEM, up_to(1, level), BOTH_WAIT) == [1, units]


def test_replenish_is_cut_to_the_storage():
    assert ask_supply(SYSTEM, up_to(replenish=lambda state: [True, 100]), BOTH_WAIT) == [1, 3]


@pytest.mark.parametrize("answer", [None, [1], [2, 0], [0, -1], [0, 1.5], [0, 10**7], "11"])
def test_bad_answers_of_replenish(answer):
    with pytest.raises(InputError, match=r"replenish\(State.*list of 2 entries"):
        ask_supply(SYSTEM, up_to(replenish=lambda state: answer), BOTH_WAIT)


def test_by_default_the_dearest_class_that_serve_accepts_is_filled():
    assert filling(up_to()) == 1
    assert filling(up_to(serve=lambda stock, i: i == 0 and stock == (1, 2))) == 0
    assert filling(up_to(serve=lambda stock, i: False)) is None
    assert filling(up_to(), replace(BOTH_WAIT, on_hand=(0, 2))) == 0


@pytest.mark.parametrize("answer", [0, 2, -1, True, 1.0, "dear"])
def test_fill_waiting_must_name_a_class_that_can_be_filled(answer):
    with pytest.raises(InputError, match=r"fill_waiting\(State.*here 1"):
        filling(up_to(fill_waiting=lambda state: answer), replace(BOTH_WAIT, on_hand=(1, 1)))


def test_only_a_simulation_knows_the_oldest_order():
    assert replace(BOTH_WAIT, waiting=(0, 4)).oldest_first == (1,)
    with pytest.raises(InputError, match="only a simulation"):
        filling(IBR([1, 1], priority="fcfs").for_system(SYSTEM))


def test_a_subclass_with_an_optional_method_is_asked():
    class Idle(IBR):
        def replenish(self, state):
            return [state.waiting[0] > 1]

    system = System([MADE], [CustomerClass("c", 0.5, 1)], "backorders")
    assert rule_for(system, Idle([3])) is None
    assert [policy_for(system, Idle([3])).produce((stock,)) for stock in (-2, -1)] == [[True], [False]]
