"""Logs of production and of purchases. All are invented."""

from datetime import date, timedelta

import numpy as np
import pytest
from pytest import approx
from scipy import stats

from atolab import InputError, load_system
from studies.fitting.lead_times import lead_time_estimates
from studies.fitting.production import ProductionLog
from studies.fitting.purchases import PurchaseLog
from studies.fitting.rates import production_estimates

HALF_HOUR = "2026-03-13 08:00,2026-03-13 08:30"
BASE = """time_unit = "day"
components = [{ name = "lid", holding_cost = 1 }]
classes = [{ name = "all", arrival_rate = 1, shortage_cost = 9 }]"""


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("part,Date,Start Time,End Time | lid,2026-03-13,08:00,08:30 | lid,2026-03-13,23:45,00:15", 48),
        ("part,Start Date,Start Time,End Date,End Time | lid,2026-03-13,08:00,2026-03-14,08:00", 1),
        ("part,Start Date,Start Time,End Time | lid,2026-03-13,8:00 AM,8:30 AM", 48),
        ("part,Date,Start,End | lid,2026-03-13,0800,0830", 48),
        ("part,Start Timestamp,Complete Timestamp | lid,2026/03/13 08:00:00.000,2026/03/13 08:30:00.000", 48),
        (f"part,Planned Start,Planned End,Actual Start,Actual End | lid,2026-03-01,2026-03-09,{HALF_HOUR}", 48),
        (f"part,start,end,Duration | lid,{HALF_HOUR},30", 48),
        (f"part,start,end,Duration (min) | lid,{HALF_HOUR},10", 144),
        (f"part,start,end,Qty Ordered,Qty Completed,Qty Rejected | lid,{HALF_HOUR},9,5,1", 240),
        (f"part,start,end,qty | lid,{HALF_HOUR},0 | lid,{HALF_HOUR},10 | lid,{HALF_HOUR},-3", 240),
        (f"part,start,end,qty,Run time (min) | lid,{HALF_HOUR},5,6", 240),
        ("part,qty,Minutes per unit | lid,20,6 | lid,10,6", 240),
        ("part,qty,Cycle time (s) | lid,100,60 | lid,300,20", 2880),
        ("part,Qty,Hours,State | lid,20,2,Done | lid,20,0,Confirmed | lid,20,1,In Progress", 240),
        ("Order,part,Order Qty,Run Hrs | 1,lid,10,0.5 | 1,lid,10,0.5 | 2,lid,10,1", 240),
        ("Item,Qty Produced,Hours | lid,20,2 | Total,20,", 240),
        (f"part,start,end,Status | lid,{HALF_HOUR},Done | lid,2026-03-13 09:00,,Running | lid,,,Cancelled", 48),
    ],
)
def test_production_layouts(fitted, text, rate):
    assert fitted(production=text).units == {"lid": approx(rate)}


@pytest.mark.parametrize(
    ("text", "about", "nth", "rate"),
    [
        (f"part,start,end,Duration | lid,{HALF_HOUR},20", "times the time from start to end", [0], 48),
        (f"part,start,end,Duration | lid,{HALF_HOUR},20", "times the time from start to end", [1, 2], 72),
        (f"part,start,end,Duration (h) | lid,{HALF_HOUR},2", "times the time from start to end", [1], 12),
        ("part,hours | lid,2 | Total,2", "row of totals", [0], 12),
        ("part,Duration | lid,30", "names no unit", [0], 48),
        ("part,qty,minutes | lid,5,30", "whole lot", [0], 48),
        ("part,Operation,hours | lid,press,2 | lid,paint,1", "several values", [0], 12),
        ("part,Operation,hours | lid,press,2 | lid,paint,1", "several values", [1], 16),
        ("Job,part,Work Center,hours | 1,lid,press,2 | 1,lid,paint,1", "several values", [0], 12),
        ("Job,part,Work Center,hours | 1,lid,press,2 | 1,lid,paint,1", "several values", [1], 16),
        ("part,duration (shifts) | lid,2", "the unit in", [0], 0.5),
    ],
)
def test_advice_on_production_gives_the_right_answer(advised, text, about, nth, rate):
    assert advised(production=text, about=about, nth=nth).units == {"lid": approx(rate)}


@pytest.mark.parametrize(("role", "rate"), [("hours", 16), ("minutes", 960)])
def test_a_role_settles_a_duration_with_one_colon(fitted, role, rate):
    assert fitted(production="part,Duration | lid,1:30", columns={role: "Duration"}).units == {"lid": approx(rate)}


@pytest.mark.parametrize("cv", [0.3, 1, 3])
def test_intervals_from_lots_cover(cv):
    rng, found = np.random.default_rng(1), []
    for _ in range(400):
        units = rng.integers(5, 60, 40).astype(float)
        log = ProductionLog(rng.gamma(units / cv**2, cv**2 / 5), np.zeros(40, int), ("a",), None, units)
        found.append(next(production_estimates(log, "auto"))[0])
    assert 0.92 <= np.mean([each.lower <= 5 <= each.upper for each in found]) <= 0.985
    assert np.median([each.distribution.variation for each in found]) == approx(cv, rel=0.05)


@pytest.mark.parametrize("kind", ["purchases", "production"])
def test_purchases_give_a_lead_time_and_its_distribution(fitted, tmp_path, kind):
    text = """PO Number,Item,Order Date,Promised Date,Receipt Date,Status
1,lid,2026-03-01,2026-03-08,2026-03-09,Closed
2,lid,2026-03-02,2026-03-09,2026-03-12,Closed
3,lid,2026-03-03,2026-03-10,2026-03-15,Closed
4,lid,2026-03-03,2026-03-10,,Cancelled
5,glue,2026-03-03,2026-03-10,2026-03-04,Closed"""
    result = fitted(base=BASE, **{kind: text})
    (lid,) = result.system.components
    assert (lid.lead_time, lid.production_rate, lid.distribution.cv) == (approx(10), None, approx(0.2))
    assert "where 7 was promised, and 100% came late" in result.said
    row = result.to_dict()["estimates"][0]
    assert (row["rate"], row["mean_time"], result.logs[0].kind) == (None, approx(10), "purchases")
    assert row["lead_time_lower"] < 10 < row["lead_time_upper"]
    result.save(tmp_path / "fitted.xlsx")
    assert load_system(tmp_path / "fitted.xlsx") == result.system


@pytest.mark.parametrize(
    ("text", "lead_time"),
    [
        ("part,ordered,received | lid,2026-03-01,2026-03-08", 7),
        ("part,ordered,received | lid,2026-03-01 15:00,2026-03-08", 7),
        ("part,ordered,received,Deletion Indicator | lid,2026-03-01,2026-03-08, | lid,2026-02-20,,L", 7),
        ("part,Lead Time (weeks) | lid,1 | lid,3 | lid,", 14),
        # Open for 4 days, so it takes 10 like the only one that took longer.
        ("part,ordered,received | lid,2026-03-01,2026-03-03 | lid,2026-03-01,2026-03-11 | lid,2026-03-07,", 22 / 3),
        ("part,ordered,received | lid,2026-03-01,2026-03-03 | lid,2025-03-01,0000-00-00", 2),
        ("PO,part,ordered,received,Qty | 1,lid,2026-03-01,2026-03-11,90 | 1,lid,2026-03-01,2026-03-31,10", 12),
        ("PO,part,ordered,received,Qty | 1,lid,2026-03-01,2026-03-11,90 | ,lid,,2026-03-31,10", 12),
        (
            "part,PO Date,GR Date,Qty Ordered,Qty Received | lid,2026-03-01,2026-03-11,100,90"
            " | lid,2026-03-01,2026-03-31,100,10",
            12,
        ),
        (  # half of the first line is still open after 20 days
            "part,PO Date,GR Date,Qty Ordered,Qty Received | lid,2026-03-01,2026-03-11,100,50"
            " | lid,2026-03-11,2026-03-21,8,8",
            12.5,
        ),
        (
            "part,PO Date,GR Date,Qty Ordered,Qty Received,Status | lid,2026-03-01,2026-03-11,100,50,Closed"
            " | lid,2026-03-11,2026-03-21,8,8,Closed",
            10,
        ),
        (
            "part,Order Date,Delivery Date,Status | lid,2026-03-01,2026-03-11,Closed | lid,2026-03-10,2026-04-30,Open",
            10,
        ),
        ("PO,ordered,Arrival,part | 1,2026-03-01,2026-03-11,pot | ,,,lid | 2,2026-03-09,pending,lid", 10),
        (  # a date beside nothing received is a promise
            "part,Order Date,Delivery Date,Qty,Received Qty | lid,2026-03-01,2026-03-11,5,5"
            " | lid,2026-03-10,2026-04-30,5,0",
            10,
        ),
    ],
)
def test_purchase_layouts(fitted, text, lead_time):
    assert fitted(purchases=text).estimates[-1].lead_time == approx(lead_time)


@pytest.mark.parametrize(
    ("text", "about", "nth"),
    [
        ("part,Order Date,Due Date | lid,2026-03-01,2026-03-08", "no column says when they came", [1]),
        ("PO,part,ordered,received | 1,lid,2026-03-01,2026-03-08 | 2,lid,2026-03-09,2026-03-08", "row 3", [0]),
    ],
)
def test_advice_on_purchases_gives_the_right_answer(advised, text, about, nth):
    assert advised(purchases=text, about=about, nth=nth).estimates[0].lead_time == approx(7)


def test_open_orders_remove_the_bias_towards_quick_ones():
    rng, found, naive = np.random.default_rng(2), [], []
    for _ in range(300):
        ages, times = rng.uniform(0, 120, 80), rng.gamma(4, 7.5, 80)
        log = PurchaseLog(np.minimum(ages, times), times <= ages, np.ones(80), np.zeros(80, int), ("a",))
        found.append(next(lead_time_estimates(log, "auto"))[0])
        naive.append(times[times <= ages].mean())
    assert np.mean(naive) < 28
    assert np.mean([each.lead_time for each in found]) == approx(30, rel=0.015)
    assert 0.92 <= np.mean([each.lead_time_lower <= 30 <= each.lead_time_upper for each in found]) <= 0.98
    curve = stats.ecdf(stats.CensoredData.right_censored(log.times, ~log.arrived)).sf
    area = np.diff(curve.quantiles, prepend=0) @ np.append(1, curve.probabilities[:-1])
    assert found[-1].lead_time == approx(area)


@pytest.mark.parametrize(("choice", "kind", "cv"), [("empirical", "empirical", 0.5), ("exponential", "exponential", 1)])
def test_the_choice_of_distribution_for_lead_times(fitted, choice, kind, cv):
    rows = (f"lid,2026-03-01,{date(2026, 3, 1) + timedelta(days)}" for days in (5, 15) * 6)
    result = fitted(base=BASE, purchases=" | ".join(["part,ordered,received", *rows]), distribution=choice)
    shape = result.system.components[0].distribution
    assert (shape.kind, shape.variation) == (kind, approx(cv))


def test_a_production_log_fills_a_blank_rate_beside_a_lead_time(fitted, tmp_path):
    (tmp_path / "parts.csv").write_text("name,production_rate,holding_cost,lead time\nlid,,1,3\n")
    base = BASE.replace('[{ name = "lid", holding_cost = 1 }]', repr((tmp_path / "parts.csv").as_posix()))
    result = fitted(base=base, production=f"part,start,end | lid,{HALF_HOUR}")
    assert result.system.production_rates == approx([48])
    assert any("its lead time is not used" in note for note in result.notes)


def test_a_part_is_not_both_made_and_bought(fitted):
    made = f"part,start,end | lid,{HALF_HOUR}"
    with pytest.raises(InputError, match="cannot be both made"):
        fitted(base=BASE.replace("holding", "lead_time = 3, holding"), production=made)
    with pytest.raises(InputError, match="cannot be both made"):
        fitted(production=made, purchases="part,lead time | lid,3")
    assert fitted(base=BASE, purchases=made).system.lead_times == approx([1 / 48])


@pytest.mark.parametrize(
    ("text", "note"),
    [
        ("part,Qty Produced,Hours,Qty Rejected | lid,24,2,4", "'Qty Rejected' is neither added nor taken off"),
        ("part,Run time (min),Setup time (min) | lid,90,30", "'Setup time (min)' is not added"),
        ("part,Hours,Machine | lid,2,M1 | pot,2,M1", "share a 'Machine'"),
    ],
)
def test_what_would_lower_the_capacity_is_noted(fitted, text, note):
    assert note in fitted(production=text).said


def test_a_machine_for_each_part_and_good_units_need_no_note(fitted):
    said = fitted(production="part,Hours,Machine,Good Qty,Scrap Qty | lid,2,M1,9,1 | pot,2,M2,9,1").said
    assert "share" not in said
    assert "taken off" not in said


RECEIPTS = "Item,Order Date,Received Date | lid,2026-03-02,2026-03-09 | lid,2026-03-03,2026-03-12 | "


@pytest.mark.parametrize(
    ("text", "about", "days"),
    [
        ("Item,Lead Time | lid,604800", "reaches 604,800", 7),
        ("Item,Lead Time | lid,2 | lid,", "names no unit", 14),
        (RECEIPTS + "lid,2026-03-11,2026-03-09", "received before", 8),
        (RECEIPTS + "lid,2026-03-03,2049-12-31", "many years after", 8),
        ("Item,Order Date,Received Date,Lead Time (days) | lid,2026-03-02,2026-03-09,30", "go by the dates", 30),
    ],
)
def test_advice_gives_the_right_lead_time(advised, text, about, days):
    assert advised(purchases=text, about=about).estimates[0].lead_time == approx(days)


@pytest.mark.parametrize("never", ["2099-12-31", "9999-12-31", "31.12.2999", "99991231"])
def test_a_far_date_marks_an_open_order(fitted, never):
    assert fitted(purchases=f"{RECEIPTS}lid,2026-03-11,{never}").estimates[0].lead_time == approx(8)


def test_nines_within_a_number_do_not_mark_an_open_order(fitted):
    assert fitted(purchases="Item,ordered,received | lid,1,4.9999 | lid,1,9.0001").estimates[0].lead_time == approx(6)
