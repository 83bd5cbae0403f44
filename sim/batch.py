"""Average costs of many candidate policies at once, for searches."""

from collections.abc import Sequence

import numpy as np

from atolab import System
from atolab.arrays import Floats
from atolab.machine import worker_count
from atolab.rules import Rule
from atolab.state import checked_stock
from sim.engines.compiled.engine import compiled_factories
from sim.engines.runs import Scenario
from sim.experiment.measures import cost_samples
from sim.experiment.replications import replicate


def average_costs(
    system: System,
    rules: Sequence[Rule],
    *,
    seed: int,
    replications: int,
    warmup: float,
    horizon: float,
    jobs: int | None = None,
) -> Floats:
    """Holding and shortage costs per unit time, as an array (2, rules, replications), on the random numbers that
    `simulate` uses for `seed`.

    There is no pilot run and no check of stability: an unstable rule gets a finite cost.
    """
    factories = compiled_factories(
        Scenario(system, checked_stock(system, None), seed, spread_opening=warmup > 0), rules
    )
    rows = replicate(system, factories, range(replications), float(warmup), float(warmup + horizon), worker_count(jobs))
    costs = cost_samples(system, rows, horizon, None)
    return np.stack([costs["holding_cost"], costs["shortage_cost"]])
