import numpy as np
import pytest
from scipy import stats

from atolab import Distribution
from atolab.compiled import nonallocating_kernel
from sim.engines.compiled.agenda import new_tree
from sim.engines.compiled.step_kernels import AliasTable, draw_steps
from sim.engines.compiled.variates import Distributions, draw_orders, draw_quickly

COUNT = 1_000_000


def assert_follows(times, law):
    shares = np.r_[0, 0.00002, 0.0001, 0.001, np.linspace(0.01, 0.99, 99), 0.999, 0.9996, 0.9999, 0.99998, 1]
    counts = np.histogram(times, law.ppf(shares))[0]
    assert stats.chisquare(counts, np.diff(shares) * counts.sum()).pvalue > 1e-5


def draws(shape):
    times, streams = np.empty(COUNT), np.random.SeedSequence(1).generate_state(1, np.uint64)
    draw_orders(
        Distributions.of([shape], [1.0]),
        streams,
        np.full(1, np.nan),
        new_tree(1),
        np.inf,
        times,
        np.empty(COUNT, np.int64),
    )
    return np.diff(times)


@pytest.mark.parametrize(
    ("shape", "law"),
    [
        (Distribution(), stats.expon()),
        (Distribution("gamma", 0.1), stats.gamma(100, scale=0.01)),
        (Distribution("gamma", 1.25), stats.gamma(0.64, scale=1 / 0.64)),
        (Distribution("lognormal", 2), stats.lognorm(np.log(5) ** 0.5, scale=5**-0.5)),
    ],
)
def test_times_follow_their_distribution(shape, law):
    assert_follows(draws(shape), law)


@nonallocating_kernel
def fill_quickly(shapes, streams, times):
    for i in range(len(times)):
        times[i] = draw_quickly(shapes, streams, 0)


@pytest.mark.parametrize("cv", [0.01, 0.15, 0.6, 0.99, 1.25])
def test_quick_gamma_times_do_too(cv):
    times, streams = np.empty(4 * COUNT), np.random.SeedSequence(1).generate_state(1, np.uint64)
    fill_quickly(Distributions.of([Distribution("gamma", cv)], [3.0]).quickened(), streams, times)
    assert_follows(times, stats.gamma(cv**-2, scale=3 * cv**2))


def test_sources_are_drawn_in_proportion_to_their_rates():
    rates, steps = np.array([5, 0.01, 1, 1, 0.3, 2.5]), np.empty(COUNT, np.uint16)
    draw_steps(AliasTable.of(rates), np.random.SeedSequence(1).generate_state(1, np.uint64), steps)
    assert stats.chisquare(np.bincount(steps), rates / rates.sum() * COUNT).pvalue > 1e-5
