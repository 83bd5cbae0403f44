import pytest

from atolab import Component, CustomerClass, InputError, System, example
from heuristics import CBR, IBR
from optimal import LookupPolicy
from studies import decide

PARTS = [Component("board", 2.0, 1.0), Component("case", 3.0, 1.0, max_stock=4)]
SHOP = System(PARTS, [CustomerClass("contract", 0.5, 50), CustomerClass("web", 0.5, 5)])
PUMPS = System(PARTS, [CustomerClass("orders", 1.2, 5)], "backorders")
RATIONED = IBR([5, 3], [[1, 1], [3, 2]])


class Eager:
    def produce(self, stock):
        return [True] * len(stock)

    def serve(self, stock, customer_class):
        return True


def test_stock_by_name_or_position():
    decision = decide(SHOP, RATIONED, {"case": 3, "board": 2})
    assert decision == decide(SHOP, RATIONED, [2, 3])
    assert (decision.produce, decision.serve, decision.kits) == ((True, False), (True, False), 2)
    assert decision.to_frame()["decision"].tolist() == [True, False, True, False]


def test_storage_and_kits_overrule_the_policy():
    decision = decide(SHOP, Eager(), [0, 4])
    assert (decision.produce, decision.full, decision.serve) == ((True, False), (False, True), (False, False))


def test_with_backorders_storage_counts_units_on_hand():
    decision = decide(PUMPS, Eager(), [0, 4], backorders=6)
    assert decision == decide(PUMPS, Eager(), [-6, -2])
    assert (decision.on_hand, decision.backorders, decision.produce) == ((0, 4), 6, (True, False))
    assert decision.serve == (False,)


def test_a_state_outside_a_table_is_flagged():
    names = {"component_names": SHOP.component_names, "class_names": SHOP.class_names}
    table = LookupPolicy([[1, 1]], [[1, 0]], [[1, 0]], **names)
    inside, outside = decide(SHOP, table, [1, 1]), decide(SHOP, table, [2, 0])
    assert (inside.listed, inside.notes, inside.serve) == (True, (), (True, False))
    assert (outside.listed, outside.produce) == (False, (False, True))
    assert "does not list" in outside.notes[0]


def test_an_unstable_policy_is_flagged():
    assert "unstable" in decide(PUMPS, CBR([2, 2], 0), [0, 0]).notes[0]


@pytest.mark.parametrize(
    ("system", "stock", "backorders", "message"),
    [
        (SHOP, {"bord": 1, "case": 1}, 0, "did you mean 'board'"),
        (SHOP, {"board": 1}, 0, "leaves out 'case'"),
        (SHOP, [1], 0, "has 1 entries"),
        (SHOP, [1, 5], 0, "exceed max_stock"),
        (SHOP, [-1, 0], 0, "only backorders"),
        (SHOP, [0, 0], 2, "no orders wait"),
        (PUMPS, [1, 2], 3, "at least one is 0"),
    ],
)
def test_impossible_states_are_refused(system, stock, backorders, message):
    with pytest.raises(InputError, match=message):
        decide(system, Eager(), stock, backorders=backorders)


def test_with_products_the_answer_is_in_units():
    system, policy = example("bicycles"), IBR([6, 12, 3], [[1, 1, 1], [3, 1, 1], [1, 8, 1]])
    decision = decide(system, policy, {"frame": 5, "wheel": 7, "motor": 0})
    assert (decision.can_make, decision.order_size, decision.units) == ((0, 3, 7), (1, 4, 1), (0, 3, 0))
    assert (decision.serve, decision.produce) == ((False, True, False), (True, True, True))
    assert decide(system, policy, [5, 10, 1], order_size=5).units == (1, 3, 3)


def test_bought_parts_are_ordered_up_to_their_position():
    system, policy = example("plant"), IBR([10, 12, 60, 80])
    stock, waiting = {"housing": 0, "impeller": 0, "motor": 5, "seal": 30}, {"dealers": 3, "service": 1}
    decision = decide(system, policy, stock, backorders=waiting, on_order={"motor": 50, "seal": 70})
    assert decision.stock == (-3, -4, 2, 22)
    assert decision.order == (0, 0, 60 - (5 + 50 - 3), 0)
    assert (decision.produce, decision.fill, decision.notes) == ((True, True, True, False), (0, 0, 0), ())
    assert "no units on order were given" in decide(system, policy, stock).notes[0]


def test_storage_counts_the_units_on_order():
    system = System([Component("chip", lead_time=1, holding_cost=1, max_stock=9)], PUMPS.classes, "backorders")
    decision = decide(system, Eager(), [0], backorders=5, on_order=[6])
    assert (decision.order, decision.full) == ((3,), (False,))


def test_waiting_orders_are_filled_by_priority_and_rationing():
    system = System(PARTS, SHOP.classes, "backorders")
    by_cost = decide(system, RATIONED, [4, 4], backorders=[1, 5])
    assert (by_cost.fill, by_cost.serve) == ((1, 1), (True, False))  # the web's second would leave 1 board of 3
    reversed_priority = decide(system, IBR([5, 3], priority=[1, 0]), [4, 4], backorders=[1, 5])
    assert (reversed_priority.fill, reversed_priority.serve) == ((0, 4), (False, False))
    by_age = decide(system, IBR([5, 3], priority="fcfs"), [4, 4], backorders=[1, 5])
    assert by_age.fill == (1, 3)
    assert "oldest" in by_age.notes[0]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"backorders": 2}, "give the backorders by class"),
        ({"backorders": {"dealer": 2}}, "did you mean 'dealers'"),
        ({"on_order": {"housing": 2}}, "made, not bought"),
        ({"on_order": [1, 2]}, "has 2 entries"),
        ({"on_order": {"motor": -1}}, "at least 0"),
        ({"stock": [-1, 0, 0, 0]}, "does not say who is waiting"),
    ],
)
def test_impossible_plants_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        decide(example("plant"), Eager(), **{"stock": [0, 0, 0, 0]} | given)
