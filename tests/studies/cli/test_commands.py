import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import studies
from atolab import Component, CustomerClass, System, example, example_text, ladder, load_system, save_system
from heuristics import IBR
from optimal import evaluate, solve


def test_solve(atolab):
    found = atolab("solve shelf.toml --json").json
    assert found["lower"] <= found["cost"] <= found["upper"]
    assert (found["cost"], found["max_base_stock"], found["as_exponential"]) == (pytest.approx(4), [1], False)
    assert re.search(r"cost per week +4\.00000\n", atolab("solve shelf.toml").out)


def test_solve_passes_on_its_flags(atolab):
    found = atolab("solve shop.toml --fcfs --discount 0.1 --start case=1,board=4 --tolerance 1e-9 --json").json
    expected = solve(load_system("shop.toml"), fcfs=True, discount=0.1, start=[4, 1], tolerance=1e-9)
    assert (found["cost"], found["start"]) == (expected.cost, [4, 1])


@pytest.mark.parametrize("table", ["best.npz", "best.csv"])
def test_a_saved_table_costs_what_solve_said(atolab, table):
    cost = atolab(f"solve shop.toml --cover 12,9 --out {table} --json").json["cost"]
    assert atolab(f"evaluate shop.toml --policy {table} --json").json["cost"] == pytest.approx(cost, rel=1e-5)
    assert (12, 9) in studies.load_policy(table)


def test_levels_are_those_of_the_policy(atolab):
    found = atolab("solve shop.toml --levels --structure --out best.npz --json").json
    policy = studies.load_policy("best.npz")
    assert len(found["levels"]["board"]) > found["max_base_stock"][1]
    for row in found["levels"]["board"]:
        (case,), level, web = row["others"], row["base_stock"], row["rationing"][1]
        assert [policy.produce((x, case))[0] for x in (level - 1, level)] == [True, False]
        assert web is None or [policy.serve((x, case), 1) for x in (web - 1, web)] == [False, True]
    assert all(row["holds"] and row["checked"] for row in found["structure"])
    assert re.search(r"serve orders from\n.*\n +1 +1\n", atolab("solve shelf.toml --levels").out)


def test_levels_with_backorders_do_not_depend_on_the_solvers_floor(atolab):
    shallow, deep = (atolab(f"solve pumps.toml --levels --json {more}").json for more in ("", "--cover -150:8"))
    for name, rows in shallow["levels"].items():
        assert len(rows) > 10
        assert all(row in deep["levels"][name] for row in rows)


def test_evaluate(atolab):
    found = atolab("evaluate shelf.toml --policy one.json --json").json
    costs = [found[key] for key in ("cost", "holding_cost", "shortage_cost", "mean_backorders", "half_width")]
    assert costs == pytest.approx([4, 2, 2, 0, 0])
    assert found["fill_rate"] + found["mean_stock"] + found["utilization"] == pytest.approx([2 / 3, 2 / 3, 1 / 3])
    assert re.search(r"unit +0\.6667 +33\.33%", atolab("evaluate shelf.toml --policy ibr").out)


def test_the_reported_seed_repeats_a_simulation(atolab):
    line = "simulate shelf.toml --policy optimal --horizon 2000 --replications 8 --json"
    first = atolab(line).json
    assert atolab(f"{line} --seed {first['seed']} --jobs 1").json == first
    assert (first["engine"], first["replications"], first["cost"]) == ("compiled", 8, pytest.approx(4, rel=0.1))


def test_a_paired_difference(atolab):
    found = atolab("simulate shelf.toml --policy two.json --baseline one.json --horizon 20000 --seed 1 --json").json
    assert found["difference"] == found["cost"] - found["baseline"]["cost"]
    assert abs(found["difference"] - (36 / 7 - 4)) < 2 * found["difference_half_width"] < 0.05


def test_a_trace(atolab):
    line = "simulate shelf.toml --policy one.json --start 1 --horizon 50 --warmup 0 --replications 1 --trace t.csv"
    found, trace = atolab(line, "--json").json, pd.read_csv("t.csv")
    assert (found["engine"], found["half_width"]) == ("simpy", None)
    assert (trace["stock:unit"].iloc[0], len(trace)) == (1, found["events"] + 1)


def test_an_export_is_fitted_and_replayed_in_working_time(atolab):
    rows = (f"2026-03-{day:02} 09:00,{site},2" for day in (2, 3, 4, 5, 6, 9, 10, 11, 12, 13) for site in "AB")
    Path("log.csv").write_text("\n".join(["Booked,Site,N", *rows]))
    flags = "--orders log.csv --column time=Booked --column quantity=N --where Site=A --working-hours"
    shown = atolab(f"fit shelf.toml --out fitted.toml {flags}", "Mon-Fri 8-16").out
    assert "20 rows of orders over 2 working weeks; left out: 10 not selected" in shown
    assert "Columns: time = 'Booked', quantity = 'N'" in shown
    assert load_system("fitted.toml").unit_rates == pytest.approx([10])
    found = atolab(f"simulate fitted.toml --policy one.json --json {flags}", "Mon-Fri 8-16").json
    assert (found["horizon"], found["log"]["columns"]["quantity"]) == (pytest.approx(9 / 5), "N")
    assert (
        "--working-hours" in atolab("simulate fitted.toml --policy one.json --orders log.csv --column time=Booked").err
    )


def test_a_replayed_log(atolab):
    # A unit takes half a week, so the second order of each pair is lost.
    Path("log.csv").write_text("time\n0\n0.25\n1\n1.25\n")
    found = atolab("simulate steady.toml --policy one.json --orders log.csv --start 1 --json").json
    assert (found["fill_rate"], found["shortage_cost"]) == ([0.5], pytest.approx(2 * 6 / 1.25))


@pytest.mark.parametrize("command", ["evaluate", "simulate"])
def test_an_unstable_policy_has_an_infinite_cost(atolab, command):
    plain, coded = (atolab(f"{command} pumps.toml --policy stuck.json {flag}") for flag in ("", "--json"))
    assert (plain.code, coded.code, coded.json["cost"], coded.json["stable"]) == (2, 2, None, False)
    assert re.search("cost per day +infinite", plain.out)
    assert "stuck.json is unstable" in plain.err


@pytest.mark.parametrize("command", ["solve", "bound", "evaluate --policy one.json", "simulate --policy optimal"])
def test_exact_work_on_other_times_needs_as_exponential(atolab, command):
    refused = atolab(f"{command} steady.toml")
    assert (refused.code, refused.out) == (2, "")
    assert "--as-exponential" in refused.err
    assert "exponential counterpart" in atolab(f"{command} steady.toml --as-exponential").out


def test_as_exponential_still_simulates_the_real_times(atolab):
    line = "simulate steady.toml --policy two.json --horizon 1000 --seed 1 --json"
    found = atolab(line, "--as-exponential").json
    assert (found["cost"], found["as_exponential"]) == (atolab(line).json["cost"], True)
    assert "runs with the real times" in found["notes"][0]


def test_validate(atolab):
    right = atolab("validate shelf.toml --policy one.json --seed 1 --json")
    assert (right.code, right.json["agree"], len(right.json["checks"])) == (0, True, 2)
    wrong = atolab("validate shelf.toml --claimed-cost 4.12 --seed 1")
    assert (wrong.code, wrong.out.count("disagree")) == (1, 2)
    weak = atolab("validate shelf.toml --discount 1e-8")
    assert (weak.code, "Inconclusive" in weak.out) == (3, True)


def test_tune_writes_the_policy_that_it_priced(atolab):
    found = atolab("tune shop.toml --family cbr --no-rationing --out p.json --json").json
    policy = studies.load_policy("p.json")
    assert (policy.to_dict(), policy.rationing, found["method"], found["half_width"]) == (
        found["policy"],
        None,
        "exact",
        0,
    )
    assert found["cost"] == pytest.approx(evaluate(load_system("shop.toml"), policy).cost)


def test_a_time_budget_is_reported(atolab):
    outcome = atolab("tune shop.toml --family kbr --time-budget 1e-6")
    assert (outcome.code, "The time budget ran out" in outcome.out) == (0, True)


def test_a_printed_bound_is_rounded_down(atolab):
    lower = atolab("bound shelf.toml --json").json["lower"]
    assert 3.99 < float(re.search(r"below ([\d.]+)\.", atolab("bound shelf.toml").out)[1]) <= lower <= 4


def test_decide_solves_for_a_state_that_the_optimum_never_visits(atolab):
    found = atolab("decide shop.toml --policy optimal --stock case=30,board=1 --json").json
    assert (found["produce"], found["serve"][0], found["listed"]) == ([True, False], True, True)
    atolab("solve shop.toml --out best.npz")
    assert "fallback" in atolab("decide shop.toml --policy best.npz --stock 1,30").out
    assert "fallback" in atolab("evaluate shop.toml --policy best.npz --discount 0.1 --start 1,30").err
    assert "backlog is 4 orders" in atolab("decide pumps.toml --policy optimal --stock 0,3 --backorders 4").out


def test_example(atolab):
    assert atolab("example --json").json["examples"] == ["figure1", "backorders", "servers", "bicycles", "plant"]
    assert atolab("example servers").out == example_text("servers")
    Path("printed.json").write_text(atolab("example servers --json").out)
    assert load_system("printed.json") == example("servers")
    for name in ("s.toml", "s.json", "s.xlsx"):
        assert atolab(f"example servers --out {name}").code == 0
        assert atolab(f"example figure1 --out {name}").code == 2
        assert load_system(name) == example("servers")
    atolab("example figure1 --out s.toml --force")
    assert load_system("s.toml") == example("figure1")


def test_from_a_workbook_and_a_log_to_a_report(atolab):
    save_system(load_system("shop.toml"), "shop.xlsx")
    rng = np.random.default_rng(0)
    log = {"time": rng.exponential(1 / 1.2, 6000).cumsum(), "class": rng.choice(["contract", "web", "web"], 6000)}
    pd.DataFrame(log).to_csv("orders.csv", index=False)
    assert "exponential" in atolab("fit shop.xlsx --orders orders.csv --out fitted.toml").out
    fitted = load_system("fitted.toml")
    assert fitted.arrival_rates == pytest.approx([0.4, 0.8], rel=0.1)

    found = atolab("compare fitted.toml --report report.html --out run.json --seed 7 --json").json
    costs = {row["name"]: row["cost"] for row in found["policies"]}
    assert (found["reference"], list(costs)) == ("optimal", ["optimal", "kbr", "cbr", "ibr", "fcfs"])
    assert costs["optimal"] == pytest.approx(solve(fitted).cost, rel=1e-5)
    assert evaluate(fitted, studies.load_policy("run.json")).cost == pytest.approx(costs[found["recommended"]])
    assert "atolab compare fitted.toml --seed 7 --report report.html" in Path("report.html").read_text("utf-8")


def test_a_report_on_the_exponential_counterpart_says_so(atolab):
    assert re.search(r"Optimal +4\.00000", atolab("compare steady.toml --as-exponential --report r.html").out)
    assert "They do not hold for the real times" in Path("r.html").read_text("utf-8")


def test_a_study_and_its_figures(atolab):
    Path("study.toml").write_text(
        'system = "pumps.toml"\npolicies = ["optimal", "ibr"]\n[grid]\norders.arrival_rate = [0.3, 0.5, 2.0]\n'
    )
    outcome = atolab("study study.toml --out results --jobs 1 --json")
    assert (outcome.code, outcome.json["rows"], len(outcome.json["failures"])) == (1, 6, 2)
    assert "unstable" in outcome.json["failures"][0]
    assert atolab("plot cost results --parameter orders.arrival_rate --where policy=ibr --out cost.svg").code == 0
    assert [name in Path("cost.svg").read_text("utf-8") for name in ("IBR", "optimal")] == [True, False]
    assert "differ in 'orders.arrival_rate'" in atolab("plot gap results --where status=ok --out gap.svg").err
    assert atolab("plot gap results/results.csv --where orders.arrival_rate=0.50 --out gap.svg").code == 0
    assert "paper" in atolab("study --json").json["studies"]


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("production shop.toml --overlay ibr --cover 8", ["Optimal policy", "IBR stops board"]),
        ("rationing shop.toml --policy fcfs --component case --component board", ["FCFS", "serve every class"]),
        ("stock steady.toml --as-exponential --horizon 20", ["time (week)", "as if all times were exponential"]),
    ],
)
def test_plot(atolab, line, words):
    assert atolab(f"plot {line} --out figure.svg").code == 0
    drawing = Path("figure.svg").read_text("utf-8")
    assert [word for word in words if word not in drawing] == []
    assert "not in the table" not in drawing


def test_names_stay_plain_text(atolab):
    parts = [Component("[red]a,b=1[/red]", 2, 1), Component(":smile: 板", 2, 1)]
    save_system(System(parts, [CustomerClass("[/]<b>", 1, 9)], name="[bold]"), "odd.toml")
    out = atolab("decide odd.toml --policy optimal --stock", "[red]a,b=1[/red]=7, :smile: 板=0").out
    assert re.search(r"\[bold\].*\[red\]a,b=1\[/red\] +7 +stand still\n:smile: 板 +0 +produce.*\[/\]<b>", out, re.S)


def test_a_hundred_components_get_a_row_each(atolab):
    save_system(ladder(100), "big.toml")
    IBR([5] * 100).save("big.json")
    lines = atolab("simulate big.toml --policy big.json --horizon 200 --warmup 50 --seed 1").out.splitlines()
    assert sum(bool(re.match(r"component \d+ .* ± .* ± ", line)) for line in lines) == 100
    refused = atolab("solve big.toml")
    assert (refused.code, "tune" in refused.err) == (3, True)
