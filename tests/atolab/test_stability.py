import numpy as np
import pytest

from atolab import Component, CustomerClass, Distribution, System
from atolab.stability import is_stable
from heuristics import CBR, KBR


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


@pytest.mark.parametrize(
    ("rates", "policy"),
    [
        ([1, 1.7], CBR([0, 0], [1, 3])),
        ([1, 1, 1], CBR([0, 0, 0], 2)),
        ([1.5, 1, 2], CBR([0, 0, 0], [1, 0, 3])),
        ([1.5, 1, 2], KBR([[3], [-1], [4]], slope_below=1)),
        ([1.5, 1, 2], KBR([[2], [1], [-1]], slope_below=1, follows=[[1], [2], [0]])),
        ([1.2, 1, 1.1], KBR([[1], [2], [1]], slope_below=1, follows=[[1], [0, 2], [1]])),
        ([1, 1.3, 1.2], KBR([[2], [0], [0]], slope_below=1, follows=[None, [0], [0]], coordination=[None, 1, 2])),
    ],
)
def test_the_verdict_turns_at_the_joint_capacity(rates, policy):
    for share, stable in ((0.98, True), (1.02, False)):
        system = System.from_rates(rates, [1] * len(rates), [share * capacity(rates, policy)], [1], "backorders")
        assert is_stable(system, policy.rule(system)) == stable


def test_only_waiting_in_a_circle_costs_capacity():
    system = System.from_rates([1, 1.1, 1.1], [1, 1, 1], [0.99], [1], "backorders")

    def stable(follows):
        return is_stable(system, KBR([[0], [0], [0]], slope_below=1, follows=follows).rule(system))

    assert stable([[], [0], [0]])
    assert stable([[], [0], [0, 1]])
    assert not stable([[], [0, 2], [0, 1]])
    assert not stable([[2], [0], [1]])


def test_steady_facilities_lose_nothing_by_waiting():
    parts = [Component(name, 1, 1, distribution=Distribution("deterministic")) for name in "ab"]
    system = System(parts, [CustomerClass("all", 0.9, 1)], "backorders")
    rule = CBR([1, 1], 1).rule(system)
    assert (is_stable(system, rule), is_stable(system.as_exponential(), rule)) == (True, False)
