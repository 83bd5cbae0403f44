"""The commands on a system that is solved by counts."""

from pathlib import Path

import pytest

from atolab import save_system
from optimal import CountLookupPolicy, load_lookup
from studies.runner.built_in_policies import describe_built_in
from tests.reference import IDENTICAL

SYSTEM, REFERENCE = IDENTICAL["12"]
SAMPLE = Path(__file__).parents[2] / "samples" / "lookup_counts.csv"
CART = """
components = [
    { name = "left wheel", production_rate = 2, holding_cost = 1 },
    { name = "frame", production_rate = 3, holding_cost = 2 },
    { name = "right wheel", production_rate = 2, holding_cost = 1 },
]
classes = [
    { name = "contract", arrival_rate = 0.4, shortage_cost = 30 },
    { name = "web", arrival_rate = 0.4, shortage_cost = 6 },
]
"""


@pytest.fixture(autouse=True)
def twelve(files):
    save_system(SYSTEM, "twelve.toml")


def test_a_solved_table_serves_the_other_commands(atolab):
    solved = atolab("solve twelve.toml --out best.csv --json").json
    assert solved["cost"] == pytest.approx(REFERENCE["exact_optimal"], rel=1e-6)
    assert isinstance(load_lookup("best.csv"), CountLookupPolicy)
    assert atolab("evaluate twelve.toml --policy best.csv --json").json["cost"] == pytest.approx(solved["cost"])
    checks = atolab("validate twelve.toml --policy best.csv --effort 0.003 --seed 1 --json").json["checks"]
    assert (checks[0]["engine"], checks[0]["verdict"]) == ("compiled", "agree")
    assert checks[1]["verdict"] != "disagree"
    assert atolab("plot production twelve.toml --policy best.csv --out best.png").code == 0


def test_levels_are_shown_once_for_each_kind(atolab):
    shown = atolab("solve twelve.toml --levels").out
    assert shown.count("Levels of") == 1
    assert "11×0" in shown
    levels = atolab("solve twelve.toml --levels --json").json["levels"]
    assert levels["component 12"] == levels["component 1"]
    assert levels["component 1"][0]["others"] == [0] * 11


def test_the_optimum_decides_for_any_stock(atolab):
    answer = atolab("decide twelve.toml --policy optimal --stock 9,0,1,9,0,1,9,0,1,9,0,1 --json").json
    assert (answer["produce"], answer["listed"], answer["notes"]) == ([False, True, True] * 4, True, [])


def test_a_decision_on_the_rim_comes_with_a_note(atolab):
    Path("cart.toml").write_text(CART)
    notes = [
        atolab(f"decide cart.toml --stock {s} --json --policy", str(SAMPLE)).json["notes"] for s in ("1,1,1", "1,2,1")
    ]
    assert notes[0] == []
    assert "on the rim" in notes[1][0]


def test_a_studys_record_tells_tables_by_counts_apart():
    Path("other.csv").write_text(SAMPLE.read_text().replace("\n2,0,1,0,0,1,", "\n2,0,1,0,0,0,"))
    same, other = load_lookup(SAMPLE.with_suffix(".npz")), load_lookup("other.csv")
    assert describe_built_in(same) == describe_built_in(load_lookup(SAMPLE)) != describe_built_in(other)
