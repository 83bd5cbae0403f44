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
    rates = average_rates(
        system, rules, seed=seed, replications=replications, warmup=warmup, horizon=horizon, jobs=jobs
    )
    charged = 0.0 if charges is None else np.tensordot(charges, rates[2:], 1)
    return np.stack([rates[0], rates[1] + charged])


def average_rates(
    system: System,
    rules: Sequence[Rule],
    *,
    seed: int,
    replications: int,
    warmup: float,
    horizon: float,
    jobs: int | None,
) -> Floats:
    """The same two costs without charges, and then each class's rate of units that are not served at once."""
    factories = compiled_factories(
        Scenario(system, checked_stock(system, None), seed, spread_opening=warmup > 0), rules
    )
    rows = replicate(system, factories, range(replications), float(warmup), float(warmup + horizon), worker_count(jobs))
    costs, totals = cost_samples(system, rows, horizon, None), Totals.of(system, rows)
    unserved = np.moveaxis(totals.arrived - totals.served, -1, 0) / horizon
    return np.stack([costs["holding_cost"], costs["shortage_cost"], *unserved])
