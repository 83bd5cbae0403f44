import numpy as np
import pytest
from scipy import stats

from atolab import Distribution
from sim.engines.compiled.agenda import new_tree
from sim.engines.compiled.step_kernels import AliasTable, draw_steps
from sim.engines.compiled.variates import Distributions, draw_orders

COUNT = 1_000_000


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
    shares = np.r_[np.linspace(0, 0.99, 100), 0.999, 0.9996, 0.9999, 1]
    counts = np.histogram(draws(shape), law.ppf(shares))[0]
    assert stats.chisquare(counts, np.diff(shares) * counts.sum()).pvalue > 1e-5


def test_sources_are_drawn_in_proportion_to_their_rates():
    rates, steps = np.array([5, 0.01, 1, 1, 0.3, 2.5]), np.empty(COUNT, np.uint16)
    draw_steps(AliasTable.of(rates), np.random.SeedSequence(1).generate_state(1, np.uint64), steps)
    assert stats.chisquare(np.bincount(steps), rates / rates.sum() * COUNT).pvalue > 1e-5
