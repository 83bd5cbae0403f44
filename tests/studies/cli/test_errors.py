import re
from pathlib import Path

import pytest

import optimal
from studies.cli.app import COMMANDS
from studies.cli.commands.plot import KINDS


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("slove shop.toml", 2, "No such command"),
        ("solve", 2, "Missing argument"),
        ("solve shop.toml --discount much", 2, "--discount"),
        ("solve shop.toml --discount nan", 2, "must be finite"),
        ("solve absent.toml", 2, "absent.toml"),
        ("solve shop.toml --start 1;2", 2, "--start takes whole numbers"),
        ("solve shop.toml --start board=1,board=2", 2, "twice"),
        ("solve shop.toml --cover 5:2", 2, "lowest corner must come first"),
        ("solve shop.toml --max-memory lots", 2, "a size such as 4G"),
        ("solve shop.toml --max-memory 4", 2, "needs a unit"),
        ("solve shop.toml --max-memory 10M", 3, "the program itself takes"),
        ("evaluate shop.toml --policy optimum", 2, "did you mean 'optimal'"),
        ("evaluate shop.toml --policy one.json", 2, "one.json: the policy does not fit"),
        ("simulate shop.toml --policy kbr --engine fast", 2, "--engine cannot be 'fast'"),
        ("simulate shop.toml --policy kbr --orders log.csv --horizon 5", 2, "--horizon does not go with --orders"),
        ("simulate shop.toml --policy kbr --date-order dmy", 2, "need --orders"),
        ("simulate shelf.toml --policy one.json --precision 1e-9 --horizon 100", 3, "out of reach"),
        ("validate pumps.toml --policy stuck.json", 2, "unstable"),
        ("tune shop.toml --family kbs", 2, "did you mean 'kbr'"),
        ("fit shop.toml", 2, "give a log"),
        ("study paper", 2, "--out"),
        ("example --out x.toml", 2, "name the example"),
        ("plot gap shop.toml --out x.png", 2, "is not the results.csv of a study"),
        ("plot stock pumps.toml --policy stuck.json --out x.png", 2, "unstable"),
    ],
)
def test_a_failure_is_one_line_and_one_object(atolab, line, code, message):
    outcome = atolab(line, "--json")
    assert (outcome.code, outcome.json["exit_code"]) == (code, code)
    assert message in outcome.json["error"]
    assert outcome.err.splitlines()[-1] == f"error: {outcome.json['error']}"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve shop.toml --out absent/best.npz", "does not exist"),
        ("solve shop.toml --out best.json", "must end in .npz or .csv"),
        ("solve tables.toml --out ./parts.csv", "would overwrite an input"),
        ("simulate shop.toml --policy optimal --orders parts.csv --trace parts.csv", "would overwrite an input"),
        ("fit shop.toml --orders parts.csv --out shop.toml", "would overwrite an input"),
        ("compare shop.toml --report absent/r.html", "does not exist"),
        ("plot production shop.toml --out figure.jpg", "must end in .png"),
    ],
)
def test_output_paths_are_checked_before_the_work(atolab, monkeypatch, line, message):
    Path("parts.csv").write_text("name,production_rate,holding_cost\nunit,2,3\n")
    Path("tables.toml").write_text('components = "parts.csv"\nclasses = [{name="a", arrival_rate=1, shortage_cost=6}]')
    monkeypatch.setattr(optimal.solver, "MarginGrowth", None)
    outcome = atolab(line)
    assert (outcome.code, outcome.out) == (2, "")
    assert message in outcome.err


def test_an_unexpected_error_shows_its_traceback_only_on_request(atolab, monkeypatch):
    monkeypatch.setattr(optimal, "solve", lambda *_, **__: 1 / 0)
    outcome = atolab("solve shop.toml")
    assert outcome == (
        70,
        "",
        "error: unexpected ZeroDivisionError: division by zero (set ATOLAB_DEBUG=1 to see where)\n",
    )
    monkeypatch.setenv("ATOLAB_DEBUG", "1")
    assert "Traceback" in atolab("solve shop.toml").err


def test_notes_go_to_standard_error_and_into_the_object(atolab):
    outcome = atolab("evaluate shelf.toml --policy ibr --discount 0.1 --json")
    (note,) = outcome.json["notes"]
    assert "tuned for the long-run average" in note
    assert f"note: {note}\n" in outcome.err


def test_the_manual_names_every_flag_and_no_other(atolab):
    manual = (Path(__file__).parents[3] / "docs" / "commands.md").read_text("utf-8")
    pages = [atolab(f"{name} --help").out for name in ("", *COMMANDS, *(f"plot {kind}" for kind in KINDS))]
    assert set(re.findall(r"^  (?:-h, )?(--[a-z-]+)", "".join(pages), re.M)) == set(
        re.findall("--[a-z][a-z-]+", manual)
    )
