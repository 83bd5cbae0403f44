"""Nights and weekends, and whether a fitted system keeps its promises."""

from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from atolab import AtolabWarning, InputError, load_system
from atolab.files.working_hours import WorkingHours
from heuristics import IBR, tune
from optimal import evaluate
from sim import replay
from studies import fit, read_orders
from studies.fitting.opening import apparent_opening

LOGS = Path(__file__).parents[2] / "data" / "logs"
OFFICE = "Mon-Fri 08:00-16:00"
MONDAY = (datetime(2026, 3, 2) - datetime(1970, 1, 1)).total_seconds()
WEEKEND = """part,start,end
lid,2026-03-13 15:00,2026-03-13 16:00
lid,2026-03-13 16:30,2026-03-16 08:30
lid,2026-03-16 08:30,2026-03-16 09:30"""


@pytest.mark.parametrize(
    ("text", "is_open", "days"),
    [
        (OFFICE, lambda day, hour: day < 5 and 8 <= hour < 16, 5),
        (
            "mon - thu 8-12, 13-17; Friday 8am to 12:30pm",
            lambda d, h: (d < 4 and (8 <= h < 12 or 13 <= h < 17)) or (d == 4 and 8 <= h < 12.5),
            5,
        ),
        ("Sun-Thu 22:00-06:00", lambda day, hour: (hour >= 22 and day not in (4, 5)) or (hour < 6 and day < 5), 5),
        ("Mon,Wed 6-14 12-22", lambda day, hour: day in (0, 2) and 6 <= hour < 22, 2),
        ("Mon-Sat", lambda day, _: day < 6, 6),
    ],
)
def test_the_clock_counts_the_open_half_hours(text, is_open, days):
    hours, halves = WorkingHours.parse(text), np.arange(3 * 7 * 48)
    counted = np.cumsum([is_open(half // 48 % 7, half % 48 / 2) for half in halves]) * 1800
    assert hours.worked(MONDAY + 1800 * (halves + 1)) - hours.worked(np.array(MONDAY)) == approx(counted)
    assert hours.seconds("day") == approx(counted[-1] / 3 / days)


@pytest.mark.parametrize("text", ["", "8-16", "Mon-Fry 8-16", "Mon-Fri 8-25", "Mon-Fri 9-5", "Mon-Fri 9:00-5:00", 5])
def test_hours_that_are_refused(text):
    with pytest.raises(InputError, match="working hours"):
        WorkingHours.parse(text)


def test_a_unit_left_over_the_weekend_is_noticed_and_mended(advised):
    result = advised(production=WEEKEND, time_unit="hour", about="Mon-Fri 08:00-17:00")
    assert (result.units, result.time_unit) == ({"lid": approx(1)}, "working hour")
    assert "hardly any" not in result.said


def test_overtime_is_left_out_and_wrong_hours_are_refused(fitted):
    assert fitted(production=WEEKEND, working_hours=OFFICE).units == {"lid": approx(8)}
    with pytest.raises(InputError, match="most rows start or end outside"):
        fitted(production=WEEKEND, working_hours="Mon-Fri 18:00-22:00")


@pytest.mark.parametrize("text", [OFFICE, "Sun-Thu 22:00-06:00", "Mon-Sat 00:00-24:00", "Mon-Sun 07:00-21:00"])
def test_the_hours_of_a_log_are_recognised(advised, text):
    times = MONDAY + np.sort(np.random.default_rng(1).uniform(0, 28 * 86_400, 2000)).round()
    times = times[WorkingHours.parse(text).is_open(times)]
    log = " | ".join(["time", *(str(datetime(1970, 1, 1) + timedelta(seconds=each)) for each in times)])
    result = advised(log, time_unit="hour", about=f'--working-hours "{text}"')
    assert result.units == {"orders": approx(2000 / 28 / 24, rel=0.1)}
    assert "Poisson" not in result.said


@pytest.mark.parametrize("dates_only", [False, True])
def test_round_the_clock_orders_show_no_hours(dates_only):
    rng = np.random.default_rng(2)
    logs = [rng.uniform(0, days * 86_400, n) for n in (3, 10, 40, 300) for days in (2, 9, 100) for _ in range(25)]
    logs += [np.arange(100.0) * 86_400 + 3600, np.arange(100.0) * 7 * 86_400]
    assert not any(apparent_opening(log // 86_400 * 86_400 if dates_only else log) for log in logs)


def test_dates_count_working_days(fitted):
    text = "date,qty | 2026-03-05,2 | 2026-03-06,2 | 2026-03-07,2 | 2026-03-09,2 | 2026-03-10,4"
    result = fitted(text, working_hours="Mon-Thu 8-17, Fri 8-12")
    assert (result.units, "1 of 5 orders came outside" in result.said) == ({"orders": approx(3)}, True)


@pytest.mark.parametrize(
    "text", ["part,ordered,received | lid,2026-03-05,2026-03-19", "part,lead time (days) | lid,14"]
)
def test_lead_times_lose_their_weekends(fitted, text):
    assert fitted(purchases=text, working_hours=OFFICE).estimates[0].lead_time == approx(10)


@pytest.mark.parametrize(("unit", "length"), [("day", 7 / 5), ("hour", 168 / 40), ("week", 1)])
@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_what_runs_on_the_calendar_is_restated(fitted, write, tmp_path, unit, length, shortage):
    base = f"""time_unit = "{unit}"
shortage = "{shortage}"
holding_rate = "25% per year"
components = [
    {{ name = "lid", production_rate = 50, holding_cost = [1, 2] }},
    {{ name = "pot", lead_time = 14, unit_cost = 80 }},
]
classes = [{{ name = "all", arrival_rate = 1, shortage_cost = 9 }}]"""
    log = "time | 2026-03-02 09:00 | 2026-03-06 11:00"
    before, result = load_system(write(base, ".toml")), fitted(log, base, working_hours=OFFICE)
    result.save(tmp_path / "fitted.toml")
    after = load_system(tmp_path / "fitted.toml")
    assert (after.time_unit, after.production_rates[0]) == (f"working {unit}", 50)
    for old, new in zip(before.components, after.components, strict=True):
        assert new.unit_costs == approx(tuple(length * cost for cost in old.unit_costs))
    assert after.lead_times * length == approx(before.lead_times)
    assert after.shortage_costs == approx([9 * length if shortage == "backorders" else 9])
    assert fit(write(log), system=after, working_hours=OFFICE).system == after


def test_a_replay_never_runs_on_the_other_clock_in_silence():
    folder = LOGS / "working_hours"
    working, calendar = (
        load_system(folder / "true.toml"),
        fit(folder / "orders.csv", folder / "made.csv", system=folder / "base.toml").system,
    )
    for options in ({}, {"time_unit": "day"}):
        with pytest.raises(InputError, match="time unit is the working day; give the hours, as in --working-hours"):
            read_orders(folder / "orders.csv", working, **options)
    with pytest.warns(AtolabWarning, match="all taken per working day"):
        read_orders(folder / "orders.csv", calendar, working_hours=OFFICE)
    with pytest.warns(AtolabWarning, match=OFFICE):
        read_orders(folder / "orders.csv", calendar)


def assert_borne_out(result, path, hours):
    """A replay from full stock serves no worse, and costs about as much. A short log may see no shortage at all."""
    policy = tune(result.system, "ibr", seed=1).policy
    promised = evaluate(result.system, policy)
    log = read_orders(path, result.system, with_sizes=True, working_hours=hours)
    found = replay(result.system, policy, log.times, log.classes, sizes=log.sizes, start=policy.base_stock, seed=1)
    assert found.fill_rate[0] >= promised.fill_rate[0] - 0.001 > 0.99
    assert 0.9 * promised.holding_cost < found.cost < 1.1 * promised.cost


def test_a_fit_in_working_time_is_borne_out_by_its_log():
    folder = LOGS / "working_hours"
    result = fit(folder / "orders.csv", folder / "made.csv", system=folder / "base.toml", working_hours=OFFICE)
    true = load_system(folder / "true.toml")
    assert result.system.components[0].holding_cost == approx(true.components[0].holding_cost)
    # 645 orders in 16 working days; 299 units, one after the other, in 5 working days and 173 minutes.
    assert result.system.arrival_rates == approx([645 / 16])
    assert result.system.production_rates == approx([299 / (5 + 173 / 480)], rel=0.02)
    assert "its load is 72%, but the logs allow" in result.notes[-1]
    assert_borne_out(result, folder / "orders.csv", OFFICE)


def test_a_fit_to_long_logs_is_borne_out_by_the_true_system(write):
    folder, rng = LOGS / "working_hours", np.random.default_rng(3)

    def on_the_calendar(rate):
        days, share = np.divmod(rng.exponential(1 / rate, 40_000).cumsum(), 1)
        seconds = MONDAY + (days // 5 * 7 + days % 5) * 86_400 + (8 + 8 * share) * 3600
        return np.datetime_as_string(seconds.astype("datetime64[s]")).tolist()

    ends = on_the_calendar(48)
    made = write("\n".join(["start,end", *map(",".join, pairwise(ends))]))
    orders = write("\n".join(["time", *on_the_calendar(40)]))
    system, true = (
        fit(orders, made, system=folder / "base.toml", working_hours=OFFICE).system,
        load_system(folder / "true.toml"),
    )
    policy = tune(system, "ibr", seed=1).policy
    assert evaluate(true, policy).cost == approx(evaluate(true, IBR([33])).cost, rel=0.02)
    assert evaluate(true, policy).cost == approx(evaluate(system, policy).cost, rel=0.1)


@pytest.mark.filterwarnings("ignore::atolab.AtolabWarning")
@pytest.mark.parametrize("hours", [None, "Mon-Fri 08:00-17:00"])
def test_a_fit_of_orders_in_batches_is_borne_out(hours):
    folder = LOGS / "batch_orders"
    result = fit(folder / "row_per_unit.csv", system=folder / "base.toml", working_hours=hours)
    assert list(result.system.classes[0].order_size) == [1, 2, 4, 12, 32]
    assert_borne_out(result, folder / "row_per_unit.csv", hours)
