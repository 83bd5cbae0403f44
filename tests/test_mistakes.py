"""Slips in Python that would give a plausible wrong number if they were let through."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from atolab import AtolabWarning, InputError, ladder
from heuristics import IBR, load_heuristic, tune
from optimal import evaluate, solve
from sim import simulate
from studies import decide
from studies.figures import rationing_regions

SYSTEM, POLICY = ladder(2), IBR([3, 3])
USES = {
    "evaluate": lambda policy: evaluate(SYSTEM, policy),
    "simulate": lambda policy: simulate(SYSTEM, policy, horizon=50, seed=1),
    "decide": lambda policy: decide(SYSTEM, policy, [1, 1]),
    "draw": lambda policy: rationing_regions(SYSTEM, policy),
}


@pytest.mark.parametrize("use", USES)
@pytest.mark.parametrize(
    ("method", "answer"),
    [("serve", None), ("serve", "no"), ("serve", [True, False]), ("produce", [2, -1]), ("produce", [None, [1]])],
)
def test_answers_must_be_booleans(use, method, answer):
    methods = {"produce": POLICY.produce, "serve": POLICY.serve, method: lambda *_: answer}
    with pytest.raises(InputError, match=f"policy's {method}"):
        USES[use](SimpleNamespace(**methods))


def test_numpy_booleans_and_bits_are_answers():
    policy = SimpleNamespace(produce=lambda stock: np.array(stock) < 3, serve=lambda *_: 1)
    assert evaluate(SYSTEM, policy).cost == pytest.approx(evaluate(SYSTEM, POLICY).cost)


def test_text_is_no_switch():
    with pytest.raises(InputError, match="fcfs must be true or false"):
        solve(SYSTEM, fcfs="no")
    for switch in ("rationing", "per_component"):
        with pytest.raises(InputError, match=f"{switch} must be true or false"):
            tune(SYSTEM, "cbr", **{switch: "false"})


@pytest.mark.parametrize("kind", [dict, pd.Series])
def test_labelled_stock_is_read_by_name(kind):
    stock = kind({"component 2": 3, "component 1": 0})
    assert solve(SYSTEM, discount=0.1, start=stock).cost == solve(SYSTEM, discount=0.1, start=[0, 3]).cost
    assert (0, 9) in solve(SYSTEM, cover=(stock, kind({"component 2": 9, "component 1": 0}))).policy
    assert decide(SYSTEM, POLICY, stock).stock == (0, 3)
    assert decide(SYSTEM, POLICY, pd.Series([0, 3])).stock == (0, 3)
    with pytest.raises(InputError, match="leaves out 'component 1'"):
        simulate(SYSTEM, POLICY, start=kind({"component 2": 3}))


@pytest.mark.parametrize("kind", ["components", "classes"])
def test_a_tuned_policy_notices_a_system_in_another_order_or_with_other_names(kind, tmp_path):
    tuned = tune(SYSTEM, "ibr")
    tuned.policy.save(tmp_path / "policy.json")
    policy, (first, second) = load_heuristic(tmp_path / "policy.json"), getattr(SYSTEM, kind)
    with pytest.raises(InputError, match=f"its {kind} are in another order"):
        evaluate(replace(SYSTEM, **{kind: [second, first]}), policy)
    with pytest.warns(AtolabWarning, match=f"'{first.name}' are used for 'new'"):
        assert evaluate(replace(SYSTEM, **{kind: [replace(first, name="new"), second]}), policy).cost == tuned.cost
