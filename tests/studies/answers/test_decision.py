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
