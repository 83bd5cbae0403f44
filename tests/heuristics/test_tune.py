from dataclasses import replace
from itertools import pairwise

import pytest

from atolab import Component, CustomerClass, Distribution, InputError, System, ladder
from heuristics import CBR, IBR, KBR, tune, tune_all
from optimal import bound, evaluate, solve
from sim import simulate
from tests.reference import BACKORDERS, IDENTICAL, LADDER, LOST_SALES, TWO_CLASSES, varied_system

# The heaviest backorder cases take several seconds each; the benchmarks and the paper study run them too.
QUICK_BACKORDERS = [case for case in BACKORDERS if case[1]["case"] in (1, 10, 13, 15, 19, 22, 24, 28, 32, 36)]


def gap(cost, row):
    return 100 * (cost / row["exact_optimal"] - 1)


@pytest.mark.parametrize(("system", "row"), LOST_SALES + QUICK_BACKORDERS)
def test_the_papers_single_class_cases(system, row):
    tuned = tune_all(system)
    assert tuned["ibr"].cost <= row["exact_ibr"] * (1 + 1e-5)
    assert tuned["cbr"].cost <= row["exact_cbr"] * (1 + 1e-5)
    assert -1e-3 <= gap(tuned["kbr"].cost, row) <= 0.05
    if not system.backorders and row["case"] in (17, 36):
        assert gap(tuned["ibr"].cost, row) <= row["ibr_gap_pct"] + 0.005


@pytest.mark.parametrize(("system", "row"), TWO_CLASSES)
def test_the_papers_two_class_cases(system, row):
    for family in ("ibr", "cbr"):
        assert gap(tune(system, family).cost, row) <= row[f"{family}_gap_pct"] + 0.005


@pytest.mark.parametrize("family", ["ibr", "cbr"])
@pytest.mark.parametrize(
    "system", [LOST_SALES[i][0] for i in (0, 3, 7, 18, 41)] + [TWO_CLASSES[4][0], ladder(2), BACKORDERS[11][0]]
)
def test_the_default_search_matches_the_exhaustive_one(system, family):
    assert tune(system, family).cost <= tune(system, family, method="exhaustive").cost * (1 + 1e-6)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("components", "shortage"),
    [(1, "lost_sales"), (2, "lost_sales"), (3, "lost_sales"), (1, "backorders"), (2, "backorders")],
)
def test_the_families_are_ordered(seed, components, shortage):
    system = varied_system(seed, components, shortage)
    tuned = tune_all(system)
    costs = [
        bound(system, effort=1e-9).lower,
        solve(system).cost,
        *(tuned[name].cost for name in ("kbr", "cbr", "ibr")),
    ]
    assert all(low <= high * (1 + 3e-6) for low, high in pairwise(costs)), costs
    assert [type(result.policy) for result in tuned.values()] == [IBR, CBR, KBR]
    assert tuned["kbr"].cost == evaluate(system, tuned["kbr"].policy).cost


def test_the_ladder_reaches_the_reference_gaps():
    gaps = [100 * (result.cost / LADDER[4] - 1) for result in tune_all(ladder(4)).values()]
    assert all(found <= known + 0.005 for found, known in zip(gaps, (1.56, 1.42, 0.31), strict=True))


def test_options_narrow_or_widen_the_family():
    system = ladder(3)
    common, each, plain = (
        tune(system, "cbr"),
        tune(system, "cbr", per_component=True),
        tune(system, "kbr", rationing=False),
    )
    assert isinstance(common.policy.coordination, int)
    assert each.cost < common.cost
    assert len(each.policy.coordination) == 3
    assert plain.policy.rationing is None
    assert 1 - 1e-6 <= plain.cost / solve(system, fcfs=True).cost <= 1.01


@pytest.mark.parametrize("system", [ladder(4), ladder(2, load=0.6, shortage="backorders")])
def test_simulation_finds_a_good_policy_and_reports_fresh_streams(system):
    result = tune(system, "kbr", method="simulation", seed=1, effort=0.12)
    exact = evaluate(system, result.policy).cost
    assert exact <= 1.008 * solve(system).cost
    assert abs(result.cost - exact) <= 2.5 * result.half_width
    run = {name: getattr(result.performance, name) for name in ("horizon", "warmup", "replications", "seed")}
    assert result.cost == simulate(system, result.policy, **run).cost


def test_the_seed_alone_fixes_the_result():
    one, three = (tune(ladder(14), "kbr", seed=5, effort=0.02, jobs=jobs) for jobs in (1, 3))
    assert (one.method, one.policy, one.cost) == ("simulation", three.policy, three.cost)


def test_steady_times_need_less_stock():
    system = System(
        [Component("a", 1, 1, distribution=Distribution("deterministic"))], [CustomerClass("b", 0.8, 20)], "backorders"
    )
    result = tune(system, "ibr", seed=1, effort=0.12)
    # The 20/21 quantile of the M/D/1 queue at load 0.8 is 7; that of the M/M/1 queue is 13.
    assert (result.method, result.policy) == ("simulation", IBR([7]))
    assert tune(system.as_exponential(), "ibr").policy == IBR([13])
    with pytest.raises(InputError, match="exponential"):
        tune(system, "ibr", method="exact")


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_a_search_that_is_cut_short_returns_the_family_asked_for(method):
    def interrupt(report):
        if report.stage == "tuning CBR":
            raise KeyboardInterrupt

    system = ladder(4)
    stopped = tune(system, "kbr", method=method, seed=1, effort=0.2, progress=interrupt)
    late = tune(system, "kbr", method=method, seed=1, time_budget=1e-9)
    assert [(type(result.policy), result.stopped) for result in (stopped, late)] == [
        (KBR, "interrupt"),
        (KBR, "budget"),
    ]
    assert evaluate(system, stopped.policy).cost < min(1.025 * LADDER[4], evaluate(system, late.policy).cost)


@pytest.mark.parametrize("method", ["exact", "simulation"])
def test_nothing_is_made_when_orders_are_not_worth_it(method):
    system = replace(ladder(3), classes=[CustomerClass("cheap", 0.5, 1)])
    result = tune(system, "kbr", method=method, seed=1, effort=0.05)
    assert evaluate(system, result.policy).cost == 0.5


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"family": "kbrr"}, "did you mean 'kbr'"),
        ({"family": "kbr", "method": "exhaustive"}, "IBR and CBR with two components"),
        ({"family": "ibr", "time_budget": -1}, "time_budget must be positive"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        tune(ladder(2), **options)


def test_a_small_system_gets_enough_simulation_and_too_little_is_reported():
    system = System.from_rates([1], [1], [0.5, 0.5], [100, 5])
    result = tune(system, "ibr", method="simulation", seed=1)
    assert result.stopped is None
    assert evaluate(system, result.policy).cost <= 1.002 * solve(system).cost
    assert tune(ladder(12), "ibr", method="simulation", seed=1, effort=0.01).stopped == "effort"


def test_runs_too_short_for_a_heavy_backlog_are_reported():
    def stopped(load):
        system = System.from_rates([1], [1], [load], [10], "backorders")
        return tune(system, "ibr", method="simulation", seed=1).stopped

    assert (stopped(0.7), stopped(0.995)) == (None, "effort")


def test_a_quick_component_follows_a_slow_ones_backlog():
    """The best common coordination costs twelve times the optimum here, so KBR has to find the ties by itself."""
    system, row = BACKORDERS[35]
    kbr = tune(system, "kbr", method="simulation", seed=1, effort=0.1).policy
    assert gap(evaluate(system, kbr).cost, row) <= 1


def test_equal_components_are_tuned_exactly_by_counts():
    """As stock vectors, twelve components would be billions of states."""
    system, row = IDENTICAL["12"]
    tuned = tune(system, "ibr", method="exact")
    assert (tuned.half_width, len(set(tuned.policy.base_stock))) == (0, 1)
    assert 1 < tuned.cost / row["exact_optimal"] < 1.03
