"""Products and order sizes in the model, as arrays, and from the generators."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from atolab import CustomerClass, Distribution, InputError, Product, example, ladder, random_products, shaped_system
from atolab.demand import Demand, dispersions, groups_of, restricted

BICYCLES = example("bicycles")


def test_demand_counts_quantities_and_sizes():
    assert BICYCLES.parts.tolist() == [[1, 2, 1], [1, 2, 0], [0, 1, 0]]
    assert BICYCLES.unit_rates == pytest.approx([0.8, 1.6, 1])
    assert BICYCLES.loads == pytest.approx([2.4 / 3, 5.8 / 6.5, 0.8 / 1.2])
    assert BICYCLES.bottleneck.name == "wheel"
    demand = Demand.of(BICYCLES)
    assert [part.tolist() for part in demand[:3]] == [[0, 3, 5, 6], [0, 1, 2, 0, 1, 1], [1, 2, 1, 1, 2, 1]]
    assert (demand.classes.tolist(), demand.sizes.tolist()) == ([0, 1, 1, 1, 2], [1, 1, 2, 4, 1])
    assert demand.rates == pytest.approx([0.8, 0.6, 0.3, 0.1, 1])


def test_dispersion_is_that_of_a_compound_process():
    squared_size = 0.6 + 0.3 * 4 + 0.1 * 16
    assert dispersions(BICYCLES) == pytest.approx([(0.8 + squared_size) / 2.4, (3.2 + 4 * squared_size + 1) / 5.8, 1])
    clockwork = CustomerClass("a", 1, 1, Distribution("deterministic"), order_size=5)
    assert dispersions(replace(ladder(1), classes=[clockwork])) == [0]


def test_a_product_of_one_of_each_is_the_papers_model():
    system = ladder(2, shortage="backorders")
    named = replace(system, products=[Product("kit", dict.fromkeys(system.component_names, 1))])
    assert system.orders_are_kits and named.orders_are_kits and not BICYCLES.orders_are_kits
    assert (named.parts == system.parts).all()


def test_order_sizes_have_one_form():
    def size(value):
        return CustomerClass("a", 1, 1, order_size=value).order_size

    assert size({3: 1, 4: 0}) == size(3.0) == 3
    assert list(size({"10": 0.25, np.int64(2): 0.75}).items()) == [(2, 0.75), (10, 0.25)]
    thirds = CustomerClass("a", 1, 1, order_size=dict.fromkeys((1, 2, 3), 0.3333333))
    assert thirds.mean_order_size == pytest.approx(2, rel=1e-14)
    for wrong in (0, 1.5, True, 100_001, {}, {1: 0.5, "1": 0.5}, {1: 1.5, 2: -0.5}, {0: 1}, "2"):
        with pytest.raises(InputError, match="order_size"):
            size(wrong)


def test_systems_with_products_are_values():
    assert len({BICYCLES, example("bicycles"), pickle.loads(pickle.dumps(BICYCLES))}) == 1
    with pytest.raises(TypeError, match="cannot be changed"):
        BICYCLES.products[0].parts["frame"] = 2


def test_pickles_of_other_systems_do_not_mention_the_new_fields():
    """A stored study knows a user's policy by its pickle, which may hold the system."""
    stored = pickle.dumps(ladder(2))
    assert b"products" not in stored and b"order_size" not in stored
    assert pickle.loads(stored) == ladder(2)


def test_groups_are_joined_through_other_components():
    parts = np.array([[0, 0, 1, 0, 2], [0, 1, 0, 0, 0], [1, 0, 0, 1, 0], [0, 0, 0, 1, 1]])
    assert groups_of(parts).tolist() == [0, 1, 0, 0, 0]


def test_a_restricted_system_keeps_the_classes_that_take_its_components():
    part, classes = restricted(BICYCLES, [2, 0])
    assert (part.parts.tolist(), classes.tolist()) == ([[1, 1], [0, 1]], [0, 1])


@pytest.mark.parametrize(
    ("shape", "parts"),
    [
        ("N", [[1, 1], [0, 1]]),
        ("M", [[1, 1], [1, 0], [0, 1]]),
        ("W", [[1, 1, 0], [1, 0, 1]]),
        ("nested", [[1, 1, 1], [1, 1, 0], [1, 0, 0]]),
        ("ring", [[1, 1, 0], [0, 1, 1], [1, 0, 1]]),
    ],
)
def test_shapes(shape, parts):
    system = shaped_system(shape, seed=1, load=0.8)
    assert system.parts.tolist() == parts
    assert system.loads == pytest.approx(0.8, rel=1e-3)
    assert system == shaped_system(shape, seed=1, load=0.8) != shaped_system(shape, seed=2, load=0.8)


def test_random_products():
    system = random_products(100, 50, seed=1, max_quantity=3, max_order_size=4)
    assert np.count_nonzero(system.parts, axis=1).mean() == pytest.approx(10, abs=1.5)
    assert set(system.parts.flat) == {0, 1, 2, 3}
    assert {size for orders in system.classes for size in orders.size_shares} == {1, 2, 3, 4}
    assert 0.59 < system.loads.min() < system.loads.max() < 1.11
