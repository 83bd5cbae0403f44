"""Every measure from both engines, beside exact evaluation."""

from dataclasses import replace
from functools import cache

import pytest

from atolab import System
from heuristics import CBR, IBR, KBR
from optimal import evaluate, solve
from sim import simulate

LOST = System.from_rates([1.0, 1.4, 1.2], [1, 2, 0.5], [0.4, 0.5], [60, 8])
WAITING = System.from_rates([1.0, 1.3], [1, 2], [0.55], [6], "backorders")
PAIRED = System.from_rates([1.0, 1.4, 1.0], [1, 2, 1], [0.4, 0.5], [60, 8])
RATIONING = [[1, 1, 1], [2, 1, 3]]


def changed(system, **fields):
    parts = enumerate(system.components)
    return replace(system, components=[replace(c, **{key: each[k] for key, each in fields.items()}) for k, c in parts])


class Alternating:
    """Runs only the facilities with the least stock, so that orders and completions interrupt work."""

    def produce(self, stock):
        return [level < 3 and level <= min(stock) + sum(stock) % 3 for level in stock]

    def serve(self, stock, customer_class):
        return sum(stock) > 4 * customer_class


CASES = {
    "lost ibr": (LOST, IBR([4, 2, 3], RATIONING)),
    "lost cbr": (LOST, CBR([4, 3, 4], [3, 1, 2], RATIONING)),
    "lost cbr with a trailing facility": (LOST, CBR([4, 3, 4], [3, 0, 2])),
    "lost kbr": (LOST, KBR([[2, 3, 3, 4], [0, 1, 2], [2, 2, 3]], RATIONING)),
    "lost kbr with lists": (LOST, KBR([[2, 3, 3, 4], [0, 1, 2], [1, 2, 3]], RATIONING, follows=[[], [0, 2], [0]])),
    "lost kbr with lists and coordination": (
        LOST,
        KBR([[4], [1, 2, 3], [3]], RATIONING, follows=[[], [0], []], coordination=[2, 1, 1]),
    ),
    "lost convex": (changed(LOST, holding_cost=[[1, 3], 2, [0, 1, 4]]), CBR([4, 3, 4], 2, RATIONING)),
    "lost optimal": (LOST, "optimal"),
    "lost fcfs": (LOST, "fcfs"),
    "lost by counts": (PAIRED, "by counts"),
    "lost own": (LOST, Alternating()),
    "lost own with storage": (changed(LOST, max_stock=[2, None, 1]), Alternating()),
    "waiting ibr": (WAITING, IBR([3, -1])),
    "waiting cbr": (WAITING, CBR([3, 2], [4, 2])),
    "waiting cbr with a trailing facility": (WAITING, CBR([3, 2], [6, 0])),
    "waiting kbr": (WAITING, KBR([[1, 2, 2, 3], [-1, 0, 1, 1]], first_kits=-2, slope_below=[0, 1])),
    "waiting kbr with coordination": (WAITING, KBR([[3], [2]], follows=[[], []], coordination=[None, 1])),
    "waiting kbr with lists": (WAITING, KBR([[1, 2, 3], [0, 1, 1]], slope_below=1, follows=[[], [0]])),
    "waiting kbr with lists and storage": (
        changed(WAITING, max_stock=[4, 2]),
        KBR([[1, 2, 3], [1, 2]], slope_below=[0, 1], follows=[[], [0]]),
    ),
    "waiting storage": (changed(WAITING, max_stock=[4, 2]), IBR([3, 2])),
    "waiting convex": (changed(WAITING, holding_cost=[[1, 3], [0, 1, 4]]), CBR([3, 2], 4)),
    "waiting optimal": (WAITING, "optimal"),
    "waiting optimal with storage": (changed(WAITING, max_stock=[3, 2]), "optimal"),
    "waiting by counts": (System.from_rates([1.2] * 2, [1] * 2, [0.5], [9], "backorders"), "by counts"),
    "waiting own": (changed(WAITING, production_rate=[1.6, 2.0]), Alternating()),
}


@cache
def case(name):
    system, policy = CASES[name]
    if isinstance(policy, str):
        policy = solve(system, fcfs=policy == "fcfs", symmetry=policy == "by counts").policy
    return system, policy


def engines(name):
    return ["simpy"] if "own" in name else ["compiled", "simpy"]


PAIRS = [(name, engine) for name in CASES for engine in engines(name)]


@pytest.mark.parametrize(("name", "engine"), PAIRS)
def test_average_measures(name, engine, run, assert_matches):
    system, policy = case(name)
    assert_matches(simulate(system, policy, **run), evaluate(system, policy))


@pytest.mark.parametrize(("name", "engine"), PAIRS)
def test_discounted_measures(name, engine, assert_matches):
    system, policy = case(name)
    options = {"discount": 0.3, "start": [-1, 1] if system.backorders else [2, 3, 1]}
    replications = 2000 if engine == "compiled" else 150
    estimate = simulate(system, policy, engine=engine, replications=replications, seed=1, **options)
    assert_matches(estimate, evaluate(system, policy, **options))


@pytest.mark.parametrize("name", [name for name in CASES if "own" not in name])
def test_average_measures_on_clocks(name, assert_matches):
    """A holding cost that turns convex far above any stock changes nothing but the compiled engine's method."""
    system, policy = case(name)
    steps = [[*c.unit_costs, *c.unit_costs[-1:] * 200, 99] for c in system.components]
    estimate = simulate(changed(system, holding_cost=steps), policy, horizon=20_000, seed=1)
    assert_matches(estimate, evaluate(system, policy))
