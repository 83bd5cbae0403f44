"""Results as a notebook shows them. With one component and a base stock of 2 the stock is 0, 1 or 2 for 1/7, 2/7 and
4/7 of the time, so the cost is (10 + 4.5) / 7. A base stock of 1 costs (2 + 4.5) / 3, and 2 is optimal."""

import json
import re
from html import unescape

import pytest

from atolab import Component, CustomerClass, System
from heuristics import IBR, tune
from optimal import bound, evaluate, solve
from sim import difference, simulate
from studies import compare, decide, fit, read_orders, validate

NAME = "<b>$a_b$</b>"
SYSTEM = System([Component(NAME, 1, 1)], [CustomerClass(NAME, 0.5, 9)], time_unit="<b>day")
POLICY = IBR([2])
COST, FILL_RATE, COST_AT_ONE = 14.5 / 7, 6 / 7, 6.5 / 3
RUN = {"horizon": 1e6, "replications": 1, "seed": 1}


def shown(result, *words):
    """The page's text, once it is checked to hold these words and a table, with names as text."""
    html = result._repr_html_()
    assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
    assert "<b>" not in html and "<table" in html
    text = unescape(re.sub("<[^>]*>", " ", html))
    assert [word for word in words if word not in text] == []
    return text


def has_number(text, value, tolerance):
    return any(abs(float(found) - value) <= tolerance for found in re.findall(r"-?\d+\.?\d*(?:e[-+]?\d+)?", text))


@pytest.mark.parametrize(
    ("work", "words", "numbers", "tolerance"),
    [
        (lambda: solve(SYSTEM), ["max_base_stock"], [COST], 1e-4),
        (lambda: evaluate(SYSTEM, POLICY), [NAME], [COST, FILL_RATE, 10 / 7, 3 / 7], 1e-4),
        (lambda: bound(SYSTEM), ["No policy costs less", NAME], [COST], 1e-3),
        (lambda: simulate(SYSTEM, POLICY, **RUN), [NAME, "gives no interval"], [COST, FILL_RATE], 0.02),
        (lambda: difference(SYSTEM, POLICY, IBR([1]), **RUN), ["no interval"], [COST_AT_ONE, COST - COST_AT_ONE], 0.02),
        (lambda: tune(SYSTEM, "ibr"), ["IBR, cost", NAME], [COST], 1e-4),
        (lambda: compare(SYSTEM, seed=1), [f"fill_rate:{NAME}", "per <b>day"], [COST, FILL_RATE], 1e-4),
        (
            lambda: validate(SYSTEM, {NAME: POLICY}, claimed_cost=99, seed=1),
            ["Verdict: disagree", NAME],
            [COST, 99],
            1e-4,
        ),
    ],
)
def test_the_page_and_the_dictionary_hold_the_right_numbers(work, words, numbers, tolerance):
    result = work()
    for text in (shown(result, *words), json.dumps(result.to_dict())):
        assert [number for number in numbers if not has_number(text, number, tolerance)] == []


def test_the_frames_hold_the_right_numbers():
    measures = evaluate(SYSTEM, POLICY).to_frame().set_index(["measure", "name"])["value"]
    assert measures[[("cost", ""), ("fill_rate", NAME)]].tolist() == pytest.approx([COST, FILL_RATE], rel=1e-5)
    estimate = simulate(SYSTEM, POLICY, horizon=1e4, seed=1)
    assert estimate.to_frame().iloc[0].tolist() == ["cost", "", estimate.cost, estimate.half_width]
    costs = difference(SYSTEM, POLICY, IBR([1]), **RUN).to_frame()["cost"].to_dict()
    assert costs == pytest.approx(
        {"estimate": COST, "baseline": COST_AT_ONE, "difference": COST - COST_AT_ONE}, abs=0.02
    )
    assert tune(SYSTEM, "ibr").to_frame().loc[NAME, "base stock"] == 2
    assert compare(SYSTEM, seed=1).to_frame()["cost"].tolist() == pytest.approx([COST] * 5, rel=1e-5)


def test_a_decision():
    decision = decide(SYSTEM, solve(SYSTEM).policy, [50])
    shown(decision, NAME, "does not list this state")
    assert decision.to_frame().to_numpy().tolist() == [["produce", NAME, False], ["serve", NAME, True]]


def test_a_log_and_its_fit(tmp_path):
    log = tmp_path / "orders.csv"
    log.write_text(f"time,class\n3,{NAME}\n1,web\n7,web\n")
    result = fit(log)  # two gaps in 6 time units, shared 1 to 2
    assert has_number(shown(result, NAME, "not complete"), 2 / 9, 1e-4)
    assert result.to_frame().set_index("name")["rate"].to_dict() == pytest.approx({NAME: 1 / 9, "web": 2 / 9})
    assert read_orders(log).to_frame().to_numpy().tolist() == [[0, "web"], [2, NAME], [6, "web"]]
