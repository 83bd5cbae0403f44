"""Average costs of many candidate policies at once, for searches."""

from collections.abc import Sequence

import numpy as np

from atolab import System
from atolab.arrays import Floats
from atolab.machine import worker_count
from atolab.rules import Rule
from atolab.state import checked_stock
from sim.engines.compiled.engine import compiled_factories
from sim.engines.runs import Scenario, Totals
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
    charges: Floats | None = None,
    jobs: int | None = None,
) -> Floats:
    """Holding and shortage costs per unit time, as an array (2, rules, replications), on the random numbers that
    `simulate` uses for `seed`.

    `charges` are further shortage costs by class, for each unit that is not served at once.
    There is no pilot run and no check of stability: an unstable rule gets a finite cost.
    """
    factories = compiled_factories(
        Scenario(system, checked_stock(system, None), seed, spread_opening=warmup > 0), rules
    )
    rows = replicate(system, factories, range(replications), float(warmup), float(warmup + horizon), worker_count(jobs))
    costs = cost_samples(system, rows, horizon, None)
    totals = Totals.of(system, rows)
    charged = 0.0 if charges is None else (totals.arrived - totals.served) @ charges / horizon
    return np.stack([costs["holding_cost"], costs["shortage_cost"] + charged])
