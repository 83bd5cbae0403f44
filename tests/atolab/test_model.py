import math

import numpy as np
import pytest

from atolab import Component, CustomerClass, Distribution, InputError, System, UnstableError, ladder, random_system
from atolab.machine import available_memory, worker_count
from atolab.model import holding_table
from atolab.rules import Packing, holding_rate

PART, ORDERS = Component("board", 2, 1), CustomerClass("web", 1, 5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Component("board", 0, 1), "component 'board': production_rate must be positive"),
        (lambda: Component("board", math.nan, 1), "must be finite"),
        (lambda: Component("board", "3", 1), "must be a number"),
        (lambda: Component("board", True, 1), "must be a number"),
        (lambda: Component("board", 10**400, 1), "must lie between"),
        (lambda: Component("board", 1, -1), "holding_cost must be zero or more"),
        (lambda: Component("board", 1, [2, 3, 1]), "must be convex, but unit 3"),
        (lambda: Component("board", 1, 1, max_stock=0), "max_stock must be at least 1"),
        (lambda: Component(" ", 1, 1), "name must not be empty"),
        (lambda: Component("a\x1b[31m", 1, 1), "control characters"),
        (lambda: CustomerClass("web", 0, 1), "class 'web': arrival_rate must be positive"),
        (lambda: System([PART, PART], [ORDERS]), "2 components are called 'board'"),
        (lambda: System([], [ORDERS]), "components must not be empty"),
        (lambda: System([PART], [ORDERS], "backorder"), "did you mean 'backorders'"),
        (lambda: System([PART], [CustomerClass("web", 1, 0)], "backorders"), "must be positive with backorders"),
        (lambda: Distribution("gamma"), "needs cv"),
        (lambda: Distribution("exponential", cv=2), "cv goes with"),
        (lambda: Distribution("empirical", samples=[0, 0]), "not all be zero"),
    ],
)
def test_bad_values(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_overloaded_backorders_are_unstable():
    with pytest.raises(UnstableError, match=r"unstable.*'board'"):
        System([PART], [CustomerClass("web", 2, 1)], "backorders")


def test_systems_are_values():
    assert len({ladder(3), ladder(3), random_system(3, 2, seed=1), random_system(3, 2, seed=1)}) == 2
    assert System.from_rates(np.array([2]), [[1, 1]], (1,), [5]) == System.from_rates([2.0], [1.0], [1.0], [5.0])


def test_the_last_holding_cost_repeats():
    table = holding_table(System([Component("a", 1, [1, 2, 5]), Component("b", 1, 3)], [ORDERS]))
    assert [[holding_rate(table, k, x) for x in range(6)] for k in (0, 1)] == [
        [0, 1, 3, 8, 13, 18],
        [0, 3, 6, 9, 12, 15],
    ]


@pytest.mark.parametrize(
    "shape",
    [
        Distribution(),
        Distribution("deterministic"),
        Distribution("gamma", 0.5),
        Distribution("lognormal", 0.7),
        Distribution("empirical", samples=[1, 2, 9]),
    ],
)
def test_draws_have_mean_one_and_the_stated_variation(shape):
    times = shape.draw(np.random.default_rng(0), 400_000)
    assert (times.mean(), times.std()) == pytest.approx((1, shape.variation), abs=0.01)


def test_packing_round_trip():
    states = np.random.default_rng(0).integers([-300, 0, -2], [5, 2, 40], (40_000, 3))
    packing = Packing.spanning(states.min(axis=0), states.max(axis=0))
    assert (packing.unpack(packing.pack(states)) == states).all()
    assert packing.pack(np.array([[-301, 0, 0], [0, 2, 0]])).tolist() == [-1, -1]


@pytest.mark.parametrize(
    ("folder", "limit", "used"), [("job", "memory.max", "anon"), ("memory/job", "memory.limit_in_bytes", "total_rss")]
)
def test_a_containers_memory_limit_counts(tmp_path, folder, limit, used):
    (tmp_path / folder).mkdir(parents=True)
    (tmp_path / folder / limit).write_text("5000\n")
    (tmp_path / folder / "memory.stat").write_text(f"file 3000\n{used} 1000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "own").write_text("0::/job/step\n")
    assert available_memory(tmp_path, tmp_path / "own") == 4000


def test_a_processor_quota_counts(monkeypatch):
    monkeypatch.setattr("loky.backend.context._cpu_count_cgroup", lambda cores: 1)
    assert (worker_count(None), worker_count(3)) == (1, 3)
