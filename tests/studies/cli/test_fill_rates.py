"""`tune` with targets, and `frontier`."""

from pathlib import Path

import pytest

from atolab import Component, CustomerClass, System, save_system


def test_tune_fails_loudly_where_targets_are_missed(atolab):
    parts = [Component(name, 1, 1, max_stock=2) for name in "abc"]
    for name, target in (("low", 0.6), ("high", 0.85)):
        save_system(System(parts, [CustomerClass("all", 0.5, target_fill_rate=target)]), f"{name}.toml")
    met, missed = (atolab(f"tune {name}.toml --family ibr --json") for name in ("low", "high"))
    assert (met.code, met.json["targets_met"], missed.code, missed.json["targets_met"]) == (0, True, 1, False)
    shown = atolab("tune high.toml --family ibr")
    assert "85%, NOT met" in shown.out and "error: the policy is not shown to meet every target" in shown.err
    assert (shown.out + shown.err).count("does NOT meet") == 1
    assert "lost orders" not in shown.out
    assert "does NOT meet" in atolab("evaluate high.toml --policy ibr").err
    assert "85%, no interval" in atolab("simulate high.toml --policy ibr --replications 1 --horizon 50").out


def test_frontier(atolab):
    """A level of 2 loses one order in 7, and one of 4 one in 31."""
    points = atolab("frontier shelf.toml --targets 95%,0.8 --json --out points.csv").json["points"]
    assert [(point["target_fill_rate"], point["fill_rate"]) for point in points] == [
        (0.8, pytest.approx(6 / 7)),
        (0.95, pytest.approx(30 / 31)),
    ]
    assert Path("points.csv").read_text().startswith("target_fill_rate,fill_rate,holding_cost,half_width,")
    assert "85.71%" in atolab("frontier shelf.toml --targets 80% --out curve.svg").out
    assert "holding cost per week" in Path("curve.svg").read_text()


@pytest.mark.parametrize("flags", ["--targets high", "--targets 100%", "--targets 95", "--out a.txt", "--family x"])
def test_bad_flags(atolab, flags):
    assert atolab(f"frontier shelf.toml {flags}").code == 2


def test_compare_shows_the_optimum_that_gaps_are_measured_from(atolab):
    """Levels of 1 and 2 serve 2/3 and 6/7 of the orders, and hold 2/3 and 10/7. A mix of them serves 80%."""
    save_system(System([Component("unit", 2, 1)], [CustomerClass("all", 1, target_fill_rate=0.8)]), "target.toml")
    rows = [line.split() for line in atolab("compare target.toml --report r.html").out.splitlines()]
    assert next(float(row[1]) for row in rows if row[:1] == ["Optimum"]) == pytest.approx(1.2, rel=1e-4)
    page = Path("r.html").read_text("utf-8")
    assert "<th>Optimum</th>" in page and "per lost order" not in page
