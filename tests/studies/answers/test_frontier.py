"""The frontier, against the closed form for one component."""

import json
from dataclasses import replace
from importlib import import_module

import openpyxl
import pandas as pd
import pytest

from atolab import Component, CustomerClass, InputError, System
from heuristics import IBR, tune
from optimal import evaluate
from studies import frontier
from studies.figures import cost_by_fill_rate

PART = Component("=part", 1.0, unit_cost=20.0)
SHELF = System([PART], [CustomerClass("<b>", 0.5, 999.0, target_fill_rate=0.6)], "backorders", holding_rate=0.1)
LEVELS = [3, 3, 4, 5, 6, 7, 8, 10]  # the least at which 1 - 2**-level reaches each default target


@pytest.fixture(scope="module")
def shelf():
    return frontier(SHELF, "ibr")


def test_points_ignore_the_systems_own_costs_and_targets(shelf):
    assert [point.target_fill_rate for point in shelf.points] == [0.8, 0.85, 0.9, 0.95, 0.98, 0.99, 0.995, 0.999]
    for point, level in zip(shelf.points, LEVELS, strict=True):
        stock = level - 1 + 2**-level
        assert (point.policy.base_stock, point.half_width, point.targets_met) == ((level,), 0, True)
        measures = point.fill_rate, point.holding_cost, point.stock_value
        assert measures == pytest.approx((1 - 2**-level, 2 * stock, 20 * stock), rel=1e-5)


@pytest.mark.parametrize(
    ("tuned", "taken", "noted"),
    [((9, 5), [5, 5], "95%"), ((6, 9), [6, 6], "80%"), ((4, 9), [4, 9], "80%, 95%"), ((6, 4), [4, 6], None)],
)
def test_a_point_takes_the_cheapest_policy_that_meets_its_target(monkeypatch, tuned, taken, noted):
    def badly(system, family, **options):
        policy = IBR([tuned[int(system.target_fill_rates[0] > 0.9)]])
        found = tune(system, family, **options)
        return replace(found, policy=policy, performance=evaluate(system, policy), notes=("a doubt",))

    monkeypatch.setattr(import_module("studies.answers.frontier"), "tune", badly)
    found = frontier(SHELF, "ibr", targets=[0.95, 0.8])
    assert [point.policy.base_stock[0] for point in found.points] == taken
    assert found.notes == ((f"at {noted}: a doubt",) if noted else ())


def test_simulated_points_meet_their_targets():
    system = replace(SHELF, components=[PART, Component("seal", holding_cost=1, lead_time=2)])
    found = frontier(system, "ibr", targets=[0.8, 0.95], effort=0.05, seed=1)
    low, high = found.points
    assert found.method == "simulation" and "stock_value" not in found.to_frame()
    assert (
        0.8 < low.fill_rate < 0.9 < 0.95 < high.fill_rate and 0 < low.half_width < high.holding_cost - low.holding_cost
    )


def test_targets_out_of_reach_are_left_out():
    overloaded = System([Component("part", 1, 1)], [CustomerClass("orders", 1.15, 1)])
    found = frontier(overloaded, "ibr")
    assert [point.target_fill_rate for point in found.points] == [0.8, 0.85]
    assert found.notes[0].startswith("left out 90%, 95%") and found.notes[0].endswith("possible is 86.96%")
    with pytest.raises(InputError, match="out of reach"):
        frontier(overloaded, targets=[0.9])
    together = System([Component(name, 1, 1, max_stock=2) for name in "abc"], [CustomerClass("orders", 0.5, 1)])
    found = frontier(together, "ibr", targets=[0.6, 0.85])
    assert len(found.points) == 1 and found.notes[0].startswith("left out 85%, as the best policy found gives")


@pytest.mark.parametrize("targets", [[], [1.0], [98], [0], [None], "0.9", 0.9, [0.5] * 101])
def test_bad_targets(targets):
    with pytest.raises(InputError, match="target"):
        frontier(SHELF, targets=targets)


def test_tables(shelf, tmp_path):
    for name in ("points.csv", "points.xlsx"):
        shelf.save(tmp_path / name)
    table = pd.read_csv(tmp_path / "points.csv")
    assert [json.loads(policy)["base_stock"] for policy in table["policy"]] == [[level] for level in LEVELS]
    assert table["holding_cost"].tolist() == pytest.approx([row["holding_cost"] for row in shelf.to_dict()["points"]])
    book = openpyxl.load_workbook(tmp_path / "points.xlsx")
    last = list(book["points"].values)[-1]
    assert last[0] == 0.999 and list(book[last[-1]].values) == [("component", "base stock"), ("=part", 10)]
    assert "0.999" in shelf._repr_html_()
    with pytest.raises(InputError, match=r"\.csv or \.xlsx"):
        shelf.save(tmp_path / "points.txt")


def test_figure(shelf):
    ax = cost_by_fill_rate(shelf)
    ax.figure.draw_without_rendering()
    assert ax.lines[0].get_ydata().tolist() == [point.holding_cost for point in shelf.points]
    assert ax.child_axes[0].get_ylim()[1] == pytest.approx(10 * ax.get_ylim()[1])
    assert [text.get_text() for text in ax.get_xticklabels()] == ["80%", "90%", "95%", "98%", "99%", "99.5%", "99.9%"]
    doubtful = replace(shelf, points=(replace(shelf.points[0], targets_met=False),))
    assert "not shown" in cost_by_fill_rate(doubtful).get_legend().get_texts()[0].get_text()
    with pytest.raises(InputError, match="frontier"):
        cost_by_fill_rate(SHELF)
