"""From the totals of independent replications to measures and their 95% intervals."""

import math
from typing import Any

import numpy as np

from atolab import System
from atolab.arrays import Floats
from sim.engines.runs import BACKLOG, HOLDING, Totals


def half_width(samples: Floats) -> Any:
    """The half-width of Student's interval for the mean along the first axis; NaN for a single sample."""
    from scipy.special import stdtrit

    count = len(samples)
    if count < 2:
        return np.full(samples.shape[1:], np.nan)
    # The shift makes equal samples give exactly 0.
    return stdtrit(count - 1, 0.975) * (samples - samples[0]).std(axis=0, ddof=1) / math.sqrt(count)


def cost_samples(system: System, rows: Floats, horizon: float, discount: float | None) -> dict[str, Floats]:
    """The three costs of each row of totals: per unit time, or in all under a discount."""
    totals = Totals.of(system, rows)
    short = totals.overall[..., BACKLOG, None] if system.backorders else totals.arrived - totals.served
    per = 1.0 if discount else horizon
    holding, shortage = totals.overall[..., HOLDING] / per, (short * system.shortage_costs).sum(axis=-1) / per
    return {"cost": holding + shortage, "holding_cost": holding, "shortage_cost": shortage}


def measures(
    system: System, rows: Floats, horizon: float, discount: float | None
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Each measure's estimate and each one's half-width, from a row of totals per replication."""
    totals = Totals.of(system, rows)
    length = -math.expm1(-discount * horizon) / discount if discount else horizon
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
    widths = {name: _plain(half_width(values)) for name, values in samples.items()}
    return {name: _plain(mean) for name, mean in means.items()}, widths


def _plain(value: Floats) -> float | tuple[float, ...]:
    return tuple(value.tolist()) if value.ndim else float(value)
