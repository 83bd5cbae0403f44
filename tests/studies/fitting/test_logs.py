"""Logs, and times as people write them."""

from dataclasses import replace
from datetime import datetime, time, timedelta
from pathlib import Path

import openpyxl
import pytest

from atolab import AtolabWarning, InputError, load_system
from studies import fit, read_orders

pytestmark = pytest.mark.filterwarnings("error::atolab.AtolabWarning")

SAMPLES = Path(__file__).parents[2] / "samples"
SYSTEM = load_system(SAMPLES / "system.toml")


def hours(folder, cells, header="time", system=SYSTEM, **options):
    (folder / "log.csv").write_text(f"{header};class\n" + "".join(f"{cell};web\n" for cell in cells), "utf-8")
    return read_orders(folder / "log.csv", system, **options).times.tolist()


def test_stored_samples():
    log = read_orders(SAMPLES / "orders.csv", SYSTEM)
    assert log.times.tolist() == pytest.approx([0, 1.5, 6.25, 26, 32.75, 48])
    assert log.classes.tolist() == [0, 1, 0, 0, 1, 0]
    assert fit(production=SAMPLES / "production.csv", system=SYSTEM).system.production_rates == pytest.approx([4, 1])


def test_stored_samples_of_exports():
    logs = {"orders": "order_lines.csv", "production": "lots.csv", "purchases": "purchases.csv"}
    found = fit(**{kind: SAMPLES / name for kind, name in logs.items()}, time_unit="day", working_hours="Mon-Fri 8-16")
    units = {e.name: e.lead_time or e.rate * (e.mean_order_size or 1) for e in found.estimates}
    assert units == pytest.approx({"lid": 38 / 4.5 * 8, "pot": 0.6 * 6 + 0.4 * 10, "jar": 9 / 5, "cup": 15 / 5})


def test_rows_are_sorted_and_classes_follow_the_system(tmp_path):
    (tmp_path / "log.csv").write_text("Class,Time\nWEB ,9\ncontract,2\nweb,4.5\n")
    log = read_orders(tmp_path / "log.csv", SYSTEM)
    assert (log.times.tolist(), log.classes.tolist()) == ([0, 2.5, 7], [0, 1, 1])
    assert read_orders(tmp_path / "log.csv").class_names == ("WEB", "contract")


@pytest.mark.parametrize(
    "cells",
    [
        ("2026-03-12", "2026-03-13T13:30"),
        ("12.03.2026 0:00", "13.03.2026 13:30:00"),
        ("3/12/2026 12:00 AM", "3/13/2026 1:30:00 p.m."),
        ("Thu, 12 Mar 2026 00:00:00 GMT", "March 13th, 2026 at 2:30 PM +0100"),
        ("2026-03-12T00:00:00.25Z", "2026-03-13 08:30:00,250-05:00"),
        ("2026-03-12 00:00 EST", "2026-03-13 14:30 EDT"),
        ("12-Mar-26 00:00", "13-Mar-26 13:30"),
        ("20260312T000000", "20260313T133000"),
        ("20260312000000", "20260313133000"),
        ("2026年3月12日 0:00", "２０２６/3/13 13:30"),
        ("1,5", "39"),
    ],
)
def test_ways_to_write_a_day_and_a_half(tmp_path, cells):
    assert hours(tmp_path, cells) == pytest.approx([0, 37.5], abs=1e-9)


def test_separate_date_and_time_columns(tmp_path):
    assert hours(tmp_path, ["2026-03-12;23:00", "2026-03-13;1:30"], "date;time") == pytest.approx([0, 2.5])


def test_a_header_states_the_unit_of_numbers(tmp_path):
    assert hours(tmp_path, [46_000, 46_090], "Time (min)") == pytest.approx([0, 1.5])


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("order date", ["46093.25", "46094.25"], "spreadsheet dates"),
        ("timestamp", [1_773_273_601, 1_773_360_001], "Unix times"),
        ("time", [20260228, 20260301], "no time of day"),
    ],
)
def test_dates_as_numbers(tmp_path, header, cells, message):
    with pytest.warns(AtolabWarning, match=message):
        assert hours(tmp_path, cells, header) == pytest.approx([0, 24])


def test_the_date_order_is_never_guessed(tmp_path):
    cells = ["03/04/2026 9:00", "04/04/2026 9:00"]
    with pytest.raises(InputError, match=r"row 2.*2026-04-03 or 2026-03-04.*--date-order dmy\|mdy"):
        hours(tmp_path, cells)
    assert hours(tmp_path, cells, date_order="dmy") == pytest.approx([0, 24])
    assert hours(tmp_path, cells, date_order="mdy") == pytest.approx([0, 31 * 24])


def test_the_time_unit_is_never_guessed(tmp_path):
    cells = ["2026-03-12 9:00", "2026-03-13 9:00"]
    for label in ("", "shift"):
        with pytest.raises(InputError, match="--time-unit"):
            hours(tmp_path, cells, system=replace(SYSTEM, time_unit=label))
    assert hours(tmp_path, cells, system=None, time_unit="Days") == pytest.approx([0, 1])
    with pytest.raises(InputError, match="rates and costs are per 'hour'"):
        hours(tmp_path, cells, time_unit="day")


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["13/03/2026", "03/14/2026"], "row 3.*does not fit"),
        (["2026-02-28", "2026-02-30"], "row 3.*cannot be read"),
        (["2026-02-28 25:00"], "cannot be read"),
        (["2026-02-28 14:00 pm"], "cannot be read"),
        (["2026-02-28 9:00Z", "2026-02-28 10:00"], "row 3.*no time zone"),
        (["9:00", "10:00"], "needs a date"),
        (["46093.25", "46094.25"], "look like spreadsheet dates"),
        (["1", ""], "row 3.*empty"),
    ],
)
def test_times_that_are_refused(tmp_path, cells, message):
    with pytest.raises(InputError, match=message):
        hours(tmp_path, cells)


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("orders", "time,class\n1,web\n2,contrct", "row 3.*did you mean 'contract'"),
        ("orders", "time\n1\n2", "no column 'class'"),
        ("orders", "time,class,qty\n1,web,1\n2,web,0.5", "row 3.*must be a whole number"),
        ("orders", "time,class\n1,web", "at least two orders"),
        ("production", "component,lead time\ncase,3", "not a capacity"),
        ("production", "component,start,end\ncase,1,2\ncase,5,4", "row 3.*duration of -1"),
        ("production", "component,duration\ncase,1:30", "hours:minutes:seconds"),
        ("production", "component,duration\ncase,0", "every duration is zero"),
        ("production", "component,duration\ncase,1\nTotal,1", "row of totals"),
    ],
)
def test_logs_that_are_refused(tmp_path, kind, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        fit(**{kind: tmp_path / "log.csv"}, system=SYSTEM)


def test_both_logs_in_one_workbook(tmp_path):
    book = openpyxl.Workbook()
    sheets = {
        "Orders": [("time", "class"), (datetime(2026, 3, 4), "web"), (datetime(2026, 3, 4, 0, 30), "contract")],
        "Production": [("part", "duration"), ("board", time(0, 15)), ("case", timedelta(hours=25))],
    }
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(tmp_path / "logs.xlsx")
    system = fit(tmp_path / "logs.xlsx", tmp_path / "logs.xlsx", system=SYSTEM).system
    assert system.arrival_rates == pytest.approx([1, 1])
    assert system.production_rates == pytest.approx([4, 0.04])


def test_an_unknown_unit_of_duration_is_named(tmp_path):
    (tmp_path / "made.csv").write_text("component,duration (shifts)\nboard,1\nboard,2\n")
    with pytest.raises(InputError, match=r"the unit in 'duration \(shifts\)' is none of"):
        fit(production=tmp_path / "made.csv")


def test_names_taken_from_a_log_are_folded_and_checked_in_place(tmp_path):
    log = tmp_path / "orders.csv"
    log.write_text("time,class\n1,web\n2,ｗｅｂ\n", encoding="utf-8")
    assert read_orders(log).class_names == ("web",)
    log.write_text('time,class\n1,web\n2,"two\nlines"\n')
    with pytest.raises(InputError, match=r"orders\.csv, row 3, column 'class': .* line breaks"):
        read_orders(log)
