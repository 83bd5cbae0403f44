import pytest

from atolab import Component, CustomerClass, System
from heuristics import IBR, tune
from optimal import bound, evaluate, solve
from sim import difference, simulate
from studies import compare, decide, fit, read_orders, validate

NAME = "<b>$a_b$</b>"
SYSTEM = System([Component(NAME, 1, 1)], [CustomerClass(NAME, 0.5, 9)], time_unit="<b>day")
POLICY = IBR([2])


def assert_plain(result, *words):
    html = result._repr_html_()
    assert html.startswith('<div class="tex2jax_ignore mathjax_ignore">')
    assert "<b>" not in html
    assert [word for word in ("<table", *words) if word not in html] == []
    assert len(result.to_frame())
    assert result.to_dict()


@pytest.mark.parametrize(
    ("work", "words"),
    [
        (lambda: solve(SYSTEM), ["max_base_stock"]),
        (lambda: evaluate(SYSTEM, POLICY), ["&lt;b&gt;"]),
        (lambda: bound(SYSTEM), ["No policy costs less", "&lt;b&gt;"]),
        (lambda: simulate(SYSTEM, POLICY, horizon=100, replications=1, seed=1), ["&lt;b&gt;", "gives no interval"]),
        (lambda: difference(SYSTEM, POLICY, IBR([1]), horizon=100, replications=1, seed=1), ["gives no interval"]),
        (lambda: tune(SYSTEM, "ibr"), ["IBR, cost", "&lt;b&gt;"]),
        (lambda: compare(SYSTEM, seed=1), ["fill_rate:&lt;b&gt;", "per &lt;b&gt;day"]),
        (lambda: validate(SYSTEM, {NAME: POLICY}, claimed_cost=99, seed=1), ["Verdict: disagree", "&lt;b&gt;"]),
        (lambda: decide(SYSTEM, solve(SYSTEM).policy, [50]), ["&lt;b&gt;", "does not list this state"]),
    ],
)
def test_results_show_their_notes_and_keep_names_as_text(work, words):
    assert_plain(work(), *words)


def test_a_log_and_its_fit(tmp_path):
    log = tmp_path / "orders.csv"
    log.write_text(f"time,class\n3,{NAME}\n1,web\n7,web\n")
    assert_plain(fit(log), "&lt;b&gt;", "not complete")
    assert read_orders(log).to_frame().to_numpy().tolist() == [[0, "web"], [2, NAME], [6, "web"]]
