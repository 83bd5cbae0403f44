import itertools

import pytest

from atolab import Component, CustomerClass, InputError, Product, System, ladder
from heuristics import CBR, IBR, KBR

STATES = list(itertools.product(range(-4, 6), repeat=3))


def others(stock, k):
    return min(stock[:k] + stock[k + 1 :])


def test_rules_follow_their_definitions():
    levels, reach = [3, -1, 4], [2, 0, 5]
    kbr = KBR([[1, 2, 2, 3], [0], [2, 2, 3]], first_kits=-1, slope_below=[1, 1, 0])
    curves = [
        lambda z: {-1: 1, 0: 2, 1: 2}.get(z, 3 if z > 1 else z + 2),
        lambda z: min(0, z + 1),
        lambda z: 2 + (z > 0),
    ]
    for x in STATES:
        assert IBR(levels).produce(x) == [x[k] < levels[k] for k in range(3)]
        assert CBR(levels, reach).produce(x) == [x[k] < levels[k] and x[k] - others(x, k) < reach[k] for k in range(3)]
        assert kbr.produce(x) == [x[k] < curves[k](others(x, k)) for k in range(3)]


def test_a_component_may_follow_only_some():
    policy = KBR([[2, 3], [0, 1], [0, 1]], slope_below=1, follows=[[], [0], None])
    for x in STATES:
        assert policy.produce(x) == [x[0] < 3, x[1] < min(1, x[0]), x[2] < min(1, x[0], x[1])]
    assert policy.to_frame(ladder(3)).to_dict("list") == {
        "follows": ["none", "component 1", "all others"],
        "kits 0": [3, 0, 0],
        "kits 1+": [3, 1, 1],
    }


def test_a_follower_may_also_keep_in_step_with_the_rest():
    policy = KBR([[3], [0, 1, 2], [0, 1, 2]], follows=[None, [0], [0]], coordination=[None, 1, None])
    for x in STATES:
        assert policy.produce(x)[1] == (x[1] < min(2, max(0, x[0])) and x[1] - others(x, 1) < 1)
    assert policy.to_frame(ladder(3))["coordination"].tolist() == ["none", "1", "none"]


def test_following_all_the_others_is_the_plain_policy():
    assert KBR([[1], [2], [3]], follows=[[2, 1], None, [0, 1]]) == KBR([[1], [2], [3]])


def test_a_long_list_of_slower_components_is_named_by_their_rate():
    policy = KBR([[1, 2]] * 7, follows=[None] * 6 + [[0, 1, 2, 4, 5]])
    assert policy.to_frame(ladder(7))["follows"].iloc[-1] == "all with a rate up to 1.4"


def test_rationing():
    policy = IBR([5, 5], rationing=[[1, 1], [3, 2]])
    assert [policy.serve(x, 1) for x in [(3, 2), (2, 5), (5, 1)]] == [True, False, False]
    assert [IBR([5, 5]).serve(x, 7) for x in [(1, 1), (0, 4)]] == [True, False]


def test_one_component_has_nobody_to_wait_for():
    assert CBR([3], 1).produce((2,)) == KBR([[1, 2, 3]]).produce((2,)) == [True]


def test_tables_for_planners():
    table = KBR([[2, 3, 3, 3, 4], [1, 1, 1, 1, 2]], [[1, 1], [2, 3]]).to_frame(ladder(2))
    assert list(table.columns) == ["kits 0", "kits 1 to 3", "kits 4+", "serve class 1 from", "serve class 2 from"]
    assert table.to_numpy().tolist() == [[2, 3, 4, 1, 2], [1, 1, 2, 1, 3]]


def test_a_backorder_table_merges_stretches_that_follow_the_kits():
    system = System.from_rates([1, 1], [1, 1], [0.5], [1], "backorders")
    table = KBR([[-2, -2, -1, 0, 1, 1], [3]], first_kits=-5, slope_below=[1, 0]).to_frame(system)
    assert table.to_dict("list") == {
        "kits up to -5": ["kits + 3", "3"],
        "kits -4 to -1": ["kits + 2", "3"],
        "kits 0+": ["1", "3"],
    }


def test_a_table_shows_one_level_for_a_part_that_goes_with_no_other():
    parts = [Component(name, 5, 1) for name in "abc"]
    products = [Product("pair", {"a": 1, "b": 1}), Product("spare", {"c": 1})]
    classes = [CustomerClass(product.name, 1, 5, product=product.name) for product in products]
    system, policy = System(parts, classes, "backorders", products=products), KBR([[1, 2]] * 3, slope_below=1)
    assert policy.for_system(system).produce((-9, -9, 1))[2]
    assert set(policy.to_frame(system).loc["c"]) == {"2"}
    assert KBR([[1, 2, 3]]).to_frame(ladder(1)).to_dict("list") == {"kits 0+": [3]}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: KBR([[1], [1]], follows=[[0], None]), "follows, row 1 .* must list other components"),
        (lambda: KBR([[1], [1]], follows=[[], [2]]), "follows, row 2 .* must be at most 1"),
        (lambda: KBR([[1], [1]], follows=[1, 0]), "follows, row 1 .* must be a list"),
        (lambda: KBR([[1], [1]], follows=[[1]]), "follows has 1 entries"),
        (lambda: KBR([[1], [1]], coordination=[None, 2]), "entry 2, is for a component that follows all the others"),
        (lambda: KBR([[1], [1]], follows=[[], []], coordination=[0, 1]), "coordination, entry 1, must be at least 1"),
        (lambda: IBR([]), "must not be empty"),
        (lambda: IBR([1.5]), "entry 1, must be a whole number"),
        (lambda: IBR([1, 1], [[1, 0]]), "rationing, row 1, entry 2, must be at least 1"),
        (lambda: CBR([1, 1], [1]), "coordination has 1 entries"),
        (lambda: CBR([1, 1], -1), "coordination must be at least 0"),
        (lambda: KBR([[1, 3]]), "must rise by 0 or 1"),
        (lambda: KBR([[1]], slope_below=2), "slope_below must be at most 1"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises(InputError, match=message):
        make()
