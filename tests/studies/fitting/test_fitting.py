"""Estimates, their intervals and warnings, and the fitted system."""

import json
from pathlib import Path

import numpy as np
import pytest

from atolab import InputError, example, load_system
from studies.fitting import fit
from studies.fitting.orders import OrderLog
from studies.fitting.production import ProductionLog
from studies.fitting.rates import arrival_estimates, production_estimates

SAMPLES = Path(__file__).parents[2] / "samples"


def arrivals(days, choice="auto", dates_only=False):
    days = np.sort(days)
    log = OrderLog(
        times=days - days[0],
        classes=np.zeros(len(days), int),
        class_names=("a",),
        days=days,
        dates_only=dates_only,
        summary=None,
    )
    return next(arrival_estimates(log, choice, 1.0))


def made(durations, choice="auto", starts=None):
    return next(production_estimates(ProductionLog(durations, np.zeros(len(durations), int), ("a",), starts), choice))


def poisson(rng, rate, days):
    return rng.uniform(0, days, rng.poisson(rate * days))


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize(("rate", "days"), [(0.2, 300), (3, 30), (20, 100)])
def test_poisson_orders_are_covered_and_raise_few_alarms(rate, days, rounded):
    rng = np.random.default_rng(1)
    logs = (poisson(rng, rate, days) for _ in range(300))
    found = [arrivals(np.floor(log) if rounded else log, dates_only=rounded) for log in logs]
    assert 0.92 <= np.mean([estimate.lower <= rate <= estimate.upper for estimate, _ in found]) <= 0.985
    assert sum(bool(warnings) for _, warnings in found) <= 4


@pytest.mark.parametrize("per_day", [None, 1, 1440])
def test_a_million_poisson_orders_raise_no_alarm(per_day):
    days = poisson(np.random.default_rng(2), 2740, 365)
    estimate, warnings = arrivals(np.floor(days * per_day) / per_day if per_day else days, dates_only=per_day == 1)
    assert (warnings, estimate.distribution.kind) == ([], "exponential")
    assert estimate.rate == pytest.approx(2740, rel=0.003)


@pytest.mark.parametrize("cv", [0.3, 1, 2])
def test_production_intervals_cover(cv):
    rng = np.random.default_rng(3)
    found = [made(rng.gamma(cv**-2, cv**2 / 5, 200)) for _ in range(400)]
    assert 0.92 <= np.mean([estimate.lower <= 5 <= estimate.upper for estimate, _ in found]) <= 0.98
    assert np.mean([bool(warnings) for _, warnings in found]) == pytest.approx(float(cv != 1), abs=0.01)


def test_rounded_exponential_durations_raise_no_alarm():
    assert made(np.round(np.random.default_rng(4).exponential(3, 100_000)))[1] == []


@pytest.mark.parametrize(
    ("keep", "message"),
    [
        (lambda t: t / 140, "trend"),
        (lambda t: (t % 1 > 0.3) & (t % 1 < 0.7), "time of day"),
        (lambda t: t % 7 < 5, "day of the week"),
    ],
)
def test_changing_rates_are_named(keep, message):
    rng = np.random.default_rng(5)
    days = poisson(rng, 30, 140)
    estimate, warnings = arrivals(days[rng.random(len(days)) < keep(days)])
    assert message in warnings[0]
    assert estimate.distribution.is_exponential


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("cv", [0.5, 2])
def test_steady_and_bursty_orders_get_a_gamma(cv, rounded):
    days = np.random.default_rng(6).gamma(cv**-2, cv**2 / 40, 20_000).cumsum()
    estimate, warnings = arrivals(np.floor(days) if rounded else days, dates_only=rounded)
    assert estimate.distribution.cv == pytest.approx(cv, rel=0.12)
    assert "modelled as gamma" in warnings[0]


@pytest.mark.parametrize("rounded", [False, True])
@pytest.mark.parametrize("cv", [0.1, 2, 3])
def test_independent_gaps_show_no_calendar_pattern(cv, rounded):
    rng = np.random.default_rng(9)
    logs = (rng.gamma(cv**-2, 2 * cv**2, 400).cumsum() for _ in range(200))
    found = [arrivals(np.floor(log) if rounded else log, dates_only=rounded) for log in logs]
    assert sum(estimate.distribution.kind != "gamma" for estimate, _ in found) <= 4
    assert np.mean([estimate.lower <= 0.5 <= estimate.upper for estimate, _ in found]) >= 0.9


def test_a_calendar_pattern_shows_in_bursty_orders_and_in_a_short_log():
    rng = np.random.default_rng(10)
    for days in (rng.gamma(0.25, 0.2, 5000).cumsum(), poisson(rng, 1000, 21)):
        assert any("day of the week" in text for text in arrivals(days[days % 7 < 5])[1])


@pytest.mark.parametrize("gap", [1, 1.5, 7])
def test_a_regular_class_among_others_gets_its_own_rate(gap):
    regular, others = np.arange(0.3, 92, gap), poisson(np.random.default_rng(11), 3, 92)
    order = np.argsort(days := np.concatenate([regular, others]))
    classes, days = (order >= len(regular)).astype(int), days[order]
    log = OrderLog(
        times=days - days[0], classes=classes, class_names=("a", "b"), days=days, dates_only=False, summary=None
    )
    estimate, _ = next(arrival_estimates(log, "auto", 1.0))
    assert (estimate.rate, estimate.distribution.kind) == (pytest.approx(1 / gap), "deterministic")
    assert estimate.lower <= 1 / gap <= estimate.upper


def test_a_mistyped_year_is_named():
    assert "mistyped date" in arrivals(np.append(poisson(np.random.default_rng(8), 10, 100), 3650))[1][0]


def test_the_choice_of_distribution():
    rng = np.random.default_rng(7)
    steady = rng.gamma(9, 1, 5000)
    assert made(steady, "exponential")[0].distribution.is_exponential
    empirical = made(steady, "empirical")[0].distribution
    assert (len(empirical.samples), empirical.variation) == (1000, pytest.approx(1 / 3, rel=0.03))
    assert made(np.full(50, 0.1))[0].distribution.kind == "deterministic"
    assert made(rng.choice([1.0, 7.0], 500, p=[0.8, 0.2]) + rng.random(500) / 9)[0].distribution.kind == "empirical"


def test_overlapping_work_is_named():
    assert "one at a time" in made(np.full(5, 3.0), starts=np.arange(5.0))[1][0]


def test_a_base_file_with_blank_rates_is_completed(tmp_path):
    text = (SAMPLES / "system.toml").read_text().replace("arrival_rate = 1.5", "").replace("3.75", '""')
    (tmp_path / "base.toml").write_text(text)
    result = fit(SAMPLES / "orders.csv", SAMPLES / "production.csv", system=tmp_path / "base.toml")
    assert result.system.arrival_rates == pytest.approx(np.array([4, 2]) * 5 / 6 / 48)
    assert result.system.components[0].holding_cost == (7.5, 7.5, 9.25)
    assert "replaces gamma" in result.notes[0]
    assert result.to_frame()["count"].tolist() == [2, 2, 4, 2]
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["complete"]
    result.save(tmp_path / "fitted.xlsx")
    assert load_system(tmp_path / "fitted.xlsx") == result.system


@pytest.mark.parametrize("suffix", [".toml", ".json", ".xlsx"])
def test_costs_are_left_to_fill_in(tmp_path, suffix):
    result = fit(SAMPLES / "orders.csv", SAMPLES / "production.csv", time_unit="hour")
    assert result.system is None
    assert "not complete" in result.notes[-1]
    result.save(tmp_path / f"fitted{suffix}")
    with pytest.raises(InputError, match=r"'board': holding_cost .*is missing; fill it in"):
        load_system(tmp_path / f"fitted{suffix}")
    if suffix != ".xlsx":
        (tmp_path / f"filled{suffix}").write_text((tmp_path / f"fitted{suffix}").read_text().replace('""', "2"))
        assert load_system(tmp_path / f"filled{suffix}").production_rates == pytest.approx([4, 1])


def test_a_blank_does_not_hide_a_wrong_value(tmp_path):
    text = (SAMPLES / "system.toml").read_text().replace("3.75", '""').replace("1250.5", "nan")
    (tmp_path / "base.toml").write_text(text)
    with pytest.raises(InputError, match="shortage_cost must be finite"):
        fit(SAMPLES / "orders.csv", system=tmp_path / "base.toml")


def test_a_class_without_orders_keeps_its_rate():
    result = fit(SAMPLES / "orders.csv", system=example("servers"))
    assert result.system.classes[1] == example("servers").classes[1]
    assert "no rows for the classes 'business'" in result.notes[0]


def test_an_unstable_fit_keeps_its_estimates(tmp_path):
    (tmp_path / "log.csv").write_text("time\n0\n0.5\n1\n")
    result = fit(tmp_path / "log.csv", system=example("backorders"))
    assert (result.system, result.estimates[0].rate) == (None, 2)
    assert "unstable" in result.notes[0]
