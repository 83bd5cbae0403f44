"""From the totals of independent replications to measures and their 95% intervals."""

from typing import Any

import numpy as np

from atolab import System
from atolab.arrays import Floats
from sim.engines.runs import BACKLOG, HOLDING, Scenario, Totals, discounted_length
from sim.experiment.shortages import Shortages
from sim.intervals import half_width


def cost_samples(system: System, rows: Floats, horizon: float, discount: float | None) -> dict[str, Floats]:
    """The three costs of each row of totals: per unit time, or in all under a discount."""
    totals = Totals.of(system, rows)
    short = totals.overall[..., BACKLOG, None] if system.backorders else totals.arrived - totals.served
    per = 1.0 if discount else horizon
    holding, shortage = totals.overall[..., HOLDING] / per, (short * system.shortage_costs).sum(axis=-1) / per
    return {"cost": holding + shortage, "holding_cost": holding, "shortage_cost": shortage}


def means_and_half_widths(
    scenario: Scenario, rows: Floats, horizon: float, shortages: Shortages
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each measure's estimate and each one's half-width, from a row of totals per replication."""
    system, discount, totals = scenario.system, scenario.discount, Totals.of(scenario.system, rows)
    length = discounted_length(discount or 0.0, 0.0, horizon)
    samples = cost_samples(system, rows, horizon, discount) | {
        "mean_stock": totals.stock / length,
        "utilization": totals.busy / length,
        "mean_backorders": totals.overall[:, BACKLOG] / length,
    }
    means = {name: values.mean(axis=0) for name, values in samples.items()}
    means["utilization"] = means["utilization"].clip(0, 1)
    # A fill rate is a ratio of sums over all replications; its interval is by the delta method.
    arrived = totals.arrived.mean(axis=0)
    arrived[arrived == 0] = np.nan
    means["fill_rate"] = totals.served.mean(axis=0) / arrived
    samples["fill_rate"] = (totals.served - means["fill_rate"] * totals.arrived) / arrived
    widths = {name: half_width(values) for name, values in samples.items()}
    # These measure nothing but shortages. They get no note where shortages are cheap, and must not read "1 ± 0".
    for name, unseen in (
        ("fill_rate", shortages.unseen_share),
        ("shortage_cost", shortages.unseen_cost.max()),
        ("mean_backorders", shortages.unseen_backorders),
    ):
        widths[name] = np.maximum(widths[name], unseen)
    return _plain(means), _plain(widths)


def _plain(values: dict[str, Floats]) -> dict[str, float | tuple[float, ...]]:
    return {name: tuple(value.tolist()) if value.ndim else float(value) for name, value in values.items()}
