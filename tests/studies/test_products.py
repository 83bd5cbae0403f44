"""Products and order sizes through the comparison, the report, the figures, the commands and studies."""

import json
import re
from dataclasses import replace

import pytest

from atolab import InputError, random_products, save_system, shaped_system
from heuristics import IBR
from optimal import evaluate, solve
from studies import compare, validate, write_report
from studies.builtin.products import dedicated
from studies.cli.app import respond
from studies.figures.slices import choose_plane
from studies.runner import study_from_dict
from tests.product_reference import PRODUCTS, with_parts

SYSTEM, OPTIMUM = PRODUCTS["N with sizes"]


def answer(*words):
    return json.loads(respond([str(word) for word in words]).to_json())


def test_the_report_gives_fill_rates_by_product_and_loads_by_facility(tmp_path):
    second = replace(SYSTEM.classes[1], name="<b>third</b>", arrival_rate=0.1, order_size=1, shortage_cost=30)
    system = replace(SYSTEM, classes=[*SYSTEM.classes, second])
    found = compare(system, seed=1, jobs=1)
    assert found.reference_cost == pytest.approx(solve(system).cost)
    write_report(found, tmp_path / "report.html")
    page, rates = (tmp_path / "report.html").read_text("utf-8"), found.recommended.fill_rate
    rows = [re.sub(r"<[^>]+>|\s", "", row.replace("</td>", "|")) for row in re.findall("<tr>.*?</tr>", page, re.DOTALL)]
    assert any(row.startswith(f"product2{100 * (0.52 * rates[1] + 0.1 * rates[2]) / 0.62:.1f}%|") for row in rows)
    assert any(row.startswith(f"component22.24|{100 * 2.24 / 3:.1f}%|") for row in rows)
    assert "<b>third" not in page and "one unit of each component" not in page


def test_validation_runs_a_table_on_both_engines():
    checks = validate(SYSTEM, effort=1e-9, seed=1, jobs=1).checks
    assert [check.exact for check in checks] == pytest.approx([OPTIMUM] * 2, rel=1e-5)
    assert checks[0].verdict == "agree" and checks[1].verdict != "disagree"


def test_regions_show_a_class_served_without_the_parts_of_others():
    policy = IBR([3, 5], [[1, 1], [1, 3]])
    service = choose_plane(SYSTEM, [policy], None, None, (0, 4)).decisions(policy).service
    assert service[:, 0].T.tolist() == [[False] * 5, [False, False, False, True, True]]
    assert service[1, 1:, 0].all()


def test_commands(tmp_path):
    system, table, log = (tmp_path / name for name in ("system.toml", "table.csv", "orders.csv"))
    save_system(SYSTEM, system)
    solved = answer("solve", system, "--out", table, "--levels")
    assert solved["cost"] == pytest.approx(OPTIMUM, rel=1e-5)
    assert answer("evaluate", system, "--policy", table)["cost"] == pytest.approx(OPTIMUM, rel=1e-5)
    assert answer("decide", system, "--policy", table, "--stock", "2,5", "--order-size", 7)["units"][0] == 2
    assert "only for orders of one unit" in answer("solve", system, "--structure")["error"]
    log.write_text("time,class,quantity\n0,class 1,3\n1e-9,class 2,2\n")
    replayed = answer("simulate", system, "--policy", table, "--orders", log, "--start", "2,2", "--seed", 1)
    assert replayed["fill_rate"] == pytest.approx([2 / 3, 0])


def test_a_study_varies_the_highest_load_and_the_order_size():
    grid = {"load": [0.5], "class 1.order_size": [4]}
    (case,) = study_from_dict({"system": SYSTEM, "policies": ["optimal"], "grid": grid}).cases
    assert (case.system.loads.max(), case.system.classes[0].order_size) == (pytest.approx(0.5), 4)
    assert case.system.arrival_rates / SYSTEM.arrival_rates == pytest.approx(0.45)


def test_a_study_draws_shapes_and_random_products():
    cases = study_from_dict(
        {"shapes": {"shape": ["W", "ring"], "components": 4, "count": 2}, "policies": ["ibr"]}
    ).cases
    assert [case.system for case in cases] == [
        shaped_system(c.inputs["shape"], 4, seed=c.inputs["system_seed"]) for c in cases
    ]
    assert len({case.system for case in cases}) == 4
    (case,) = study_from_dict(
        {"random": {"components": 5, "products": 3, "max_quantity": 2}, "policies": ["ibr"]}
    ).cases
    assert case.system == random_products(5, 3, seed=case.inputs["system_seed"], max_quantity=2)
    with pytest.raises(InputError, match="shapes: the components of shape N must be at most 2"):
        study_from_dict({"shapes": {"shape": "N", "components": 3}, "policies": ["ibr"]})


def test_dedicated_parts_keep_the_load_and_cost_what_each_would_alone():
    system = dedicated(with_parts([2], [1], [0.6, 0.2], [10, 10], [[1], [1]]))
    assert system.loads == pytest.approx(0.4)
    empty = 1 / (1 + 2.5)
    assert evaluate(system, IBR([1, 1])).cost == pytest.approx(2 * (1 - empty) + 8 * empty)
