"""Many policies on one run, against exact costs and against each policy's own `produce` and `serve`."""

import os
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from atolab import LimitError, System, ladder
from heuristics import CBR, IBR, KBR
from optimal import evaluate
from sim.lockstep import runs
from sim.lockstep.vectors import LANES
from tests.reference import varied_system


def sample(system, policies, orders, seed=0, controlled=True, jobs=1, stride=1):
    options = {"warmup": 200, "stride": stride, "groups": np.arange(len(system.components)), "report": lambda _: None}
    rules = [policy.rule(system) for policy in policies]
    return runs.sample(system, rules, seed=seed, orders=orders, controlled=controlled, jobs=jobs, **options)


def random_policy(rng, system, highest=4):
    m, n, waits = len(system.components), len(system.classes), system.backorders
    tops = [int(rng.integers(1, min(highest, c.max_stock or highest) + 1)) for c in system.components]
    rationing = None if waits else [[1] * m, *rng.integers(1, 4, (n - 1, m)).tolist()]
    curves = [(top - rng.integers(0, 2, highest).cumsum()[::-1]).clip(min=-9 if waits else 1).tolist() for top in tops]
    follows = [[j for j in range(m) if j != k and rng.random() < 0.5] for k in range(m)]
    ahead = [int(rng.integers(2, 6)) if len(row) < m - 1 and rng.random() < 0.5 else None for row in follows]
    shape = {"first_kits": -2 * waits, "slope_below": rng.integers(0, 2, m).tolist()}
    return [
        IBR(tops, rationing),
        CBR(tops, rng.integers(3, 6, m).tolist(), rationing),
        KBR(curves, rationing, **shape),
        KBR(curves, rationing, **shape, follows=follows, coordination=ahead),
    ][rng.integers(4)]


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
@pytest.mark.parametrize("components", [1, 2, 3, 5, 8])
def test_each_lane_takes_the_path_of_its_own_policy(components, shortage, monkeypatch):
    """The steps are recorded, and walked again in plain Python from the same start."""
    rng, system = np.random.default_rng(components), varied_system(components, components, shortage)
    policies = [random_policy(rng, system, highest) for highest in (4, 60) for _ in range(12)]
    calls, take_steps = [], runs.take_steps

    def recorded(lanes, chain, values, space, sums, steps):
        before = space.tree[components:].copy()
        take_steps(lanes, chain, values, space, sums, steps)
        calls.append((before, steps.tolist(), space.tree[components:].copy()))

    monkeypatch.setattr(runs, "take_steps", recorded)
    sample(system, policies, orders=100)
    order, (before, steps, after) = system.production_rates.argsort(kind="stable"), calls[1]
    assert len(steps) > 200
    for lane, policy in enumerate(policies):
        stock = before[order.argsort(), lane].astype(int)
        for source in steps:
            state = tuple(stock.tolist())
            if source >= components:
                stock -= system.backorders or (min(state) > 0 and policy.serve(state, source - components))
            else:
                k = order[source]
                room = state[k] + max(0, -min(state)) < (system.components[k].max_stock or np.inf)
                stock[k] += room and policy.produce(state)[k]
        assert stock[order].tolist() == after[:, lane].tolist(), policy


@pytest.mark.parametrize(("components", "shortage"), [(1, "lost_sales"), (3, "lost_sales"), (2, "backorders")])
@pytest.mark.parametrize("seed", range(3))
def test_costs_agree_with_exact_ones_with_and_without_the_control_variate(components, shortage, seed):
    rng, system = np.random.default_rng(seed), varied_system(seed, components, shortage)
    exact = {policy: evaluate(system, policy).cost for policy in (random_policy(rng, system) for _ in range(6))}
    exact = {policy: cost for policy, cost in exact.items() if np.isfinite(cost)}
    samples = sample(system, list(exact), 2e5, seed, stride=1 + seed)
    plain = samples.holding + samples.shortage
    for costs in (plain, plain + samples.drift.sum(axis=2)):
        error = costs.std(axis=1, ddof=1) / np.sqrt(costs.shape[1])
        assert (abs(costs.mean(axis=1) - list(exact.values())) <= 4.5 * error + 1e-5 * costs.mean()).all()


@pytest.mark.parametrize("shortage", ["lost_sales", "backorders"])
def test_shortages_that_no_run_sees_are_priced(shortage):
    system = System.from_rates([1, 1.6], [1, 2], [0.5], [1e9], shortage)
    policy = IBR([26, 15])
    samples, exact = sample(system, [policy], 2e4), evaluate(system, policy)
    assert not samples.shortage.any()
    assert exact.shortage_cost > 0.1 * exact.cost
    assert (samples.holding + samples.drift.sum(axis=2)).mean() == pytest.approx(exact.cost, rel=0.01)


def test_a_policy_costs_the_same_in_any_lane_and_on_any_threads():
    system, policy = ladder(3), CBR([5, 3, 4], 3)
    alone = sample(system, [policy], 5e3)
    among = sample(system, [IBR([9, 1, 2])] * (LANES + 1) + [policy], 5e3, jobs=3)
    assert (among.holding[-1] == alone.holding[0]).all()
    assert among.drift[-1] == pytest.approx(alone.drift[0], rel=1e-9)


def test_what_the_kernel_does_not_cover():
    quick = replace(
        ladder(2), components=[ladder(2).components[0], replace(ladder(2).components[1], production_rate=1e5)]
    )
    assert [runs.covers(ladder(2), 50), runs.covers(ladder(2), 10**4), runs.covers(quick, 50)] == [True, False, False]
    with pytest.raises(LimitError, match="levels of up to"):
        sample(ladder(2), [IBR([40_000, 1])], 100)


def test_the_numpy_form_of_the_vector_operations_gives_the_same_costs():
    program = (
        "from tests.sim.test_lockstep import *\n"
        "samples = sample(ladder(2), [KBR([[1, 2, 3], list(range(1, 60))]), IBR([50, 2], [[1, 1], [2, 2]])], 64)\n"
        "print(samples.holding.sum(), samples.shortage.sum(), samples.drift.sum())"
    )
    environments = [os.environ | {"NUMBA_DISABLE_JIT": switch} for switch in "01"]
    printed = [subprocess.check_output([sys.executable, "-c", program], env=each, text=True) for each in environments]
    compiled, interpreted = (list(map(float, line.split())) for line in printed)
    assert interpreted == pytest.approx(compiled, rel=1e-9)
