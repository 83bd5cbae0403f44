import math

import numpy as np
import pytest
from scipy.special import stdtrit

from atolab.performance import MEASURES

FALSE_ALARM = 1e-5
"""Each comparison uses a 99.999% interval, so the few thousand here raise a false alarm for few choices of seed."""


def _assert_agrees(estimate, **exact):
    degrees = estimate.replications - 1
    widen = stdtrit(degrees, 1 - FALSE_ALARM / 2) / stdtrit(degrees, 0.975)
    for name, value in exact.items():
        allowed = widen * np.array(estimate.half_widths[name]) + 1e-6 * (1 + np.abs(value))
        assert (abs(np.subtract(getattr(estimate, name), value)) <= allowed).all(), (name, value, estimate.to_dict())
    assert math.isclose(estimate.cost, estimate.holding_cost + estimate.shortage_cost)


@pytest.fixture
def assert_agrees():
    """Check an estimate against exact values, given by the names of the measures."""
    return _assert_agrees


@pytest.fixture
def assert_matches():
    """Check every measure of an estimate against an exact `Performance`."""
    return lambda estimate, exact: _assert_agrees(estimate, **{name: getattr(exact, name) for name in MEASURES})


@pytest.fixture(params=["compiled", "simpy"])
def engine(request):
    return request.param


@pytest.fixture
def run(engine):
    """Options for a short seeded run on each engine, in a system whose rates are near 1."""
    return {"engine": engine, "seed": 1, "warmup": 100, "horizon": 20_000 if engine == "compiled" else 400}
