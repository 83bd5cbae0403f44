import numpy as np
import pytest

from atolab import InputError, LimitError, System, ladder
from heuristics import IBR
from sim import replay

SYSTEM = System.from_rates([1], [2], [0.3, 0.3], [10, 4])


def test_every_order_counts_in_the_sequence_of_the_log(engine):
    estimate = replay(SYSTEM, IBR([0]), [0, 0.7, 0.7, 0.7, 2], [0, 1, 0, 0, 1], start=[2], engine=engine)
    assert estimate.fill_rate == pytest.approx((1 / 3, 1 / 2))
    assert estimate.cost == pytest.approx((2 * 0.7 + 10 + 10 + 4) / 2)
    assert (estimate.half_width, estimate.events) == (0, 5 * estimate.replications)


def test_production_stays_random(engine, assert_agrees):
    estimate = replay(SYSTEM, IBR([1]), np.arange(1, 501), np.zeros(500), engine=engine, seed=1, warmup=10.5)
    assert estimate.horizon == 489.5
    assert_agrees(estimate, shortage_cost=10 * np.exp(-1) * 490 / 489.5)


def test_a_long_log_gives_the_same_result_for_any_jobs():
    times = np.repeat(np.arange(40_000.0), 3)
    one, two = (replay(SYSTEM, IBR([0]), times, times % 2, replications=2, seed=1, jobs=jobs) for jobs in (1, 2))
    assert one == two
    assert one.events == 2 * len(times)


def test_a_log_beyond_capacity_is_noted():
    estimate = replay(ladder(1, shortage="backorders"), IBR([2]), np.arange(100) / 2, [0] * 100, trace=True)
    assert "grows with the length" in estimate.notes[-1]
    assert "backordered" in set(estimate.trace.event)


@pytest.mark.parametrize(
    ("times", "classes", "message"),
    [
        ([], [], "at least one order"),
        ([0, 0], [0, 0], "after time 0"),
        ([1, 2], [0], "one of each"),
        ([2, 1], [0, 0], "order 2: times must be ascending"),
        ([-1, 1], [0, 0], "order 1: its time"),
        ([1, np.nan], [0, 0], "order 2: its time"),
        ([1, 2], [0, 2], "order 2: its class"),
        ([1, 2], [0.5, 1], "order 1: its class"),
        ([1, 2], ["class 1", "class 2"], "list of numbers"),
        ([[1], [2, 3]], [0, 0], "list of numbers"),
    ],
)
def test_bad_logs(times, classes, message):
    with pytest.raises(InputError, match=message):
        replay(SYSTEM, IBR([1]), times, classes)


def test_limits():
    with pytest.raises(InputError, match="nothing to measure"):
        replay(SYSTEM, IBR([1]), [1], [0], warmup=1)
    with pytest.raises(LimitError, match="10,000,000"):
        replay(SYSTEM, IBR([1]), np.ones(10_000_001, np.int8), [0])
