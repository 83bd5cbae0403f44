"""From the totals of independent replications to measures and their 95% intervals."""

import math
from typing import Any

import numpy as np

from atolab import System
from atolab.arrays import Floats
from atolab.performance import unstable_measures
from sim.engines.runs import HOLDING, Scenario, Totals, discounted_length
from sim.experiment.shortages import Shortages
from sim.intervals import half_width


def cost_samples(system: System, rows: Floats, horizon: float, discount: float | None) -> dict[str, Floats]:
    """The three costs of each row of totals: per unit time, or in all under a discount."""
    totals = Totals.of(system, rows)
    short = totals.waiting if system.backorders else totals.arrived - totals.served
    per = 1.0 if discount else horizon
    holding, shortage = totals.overall[..., HOLDING] / per, (short * system.shortage_costs).sum(axis=-1) / per
    return {"cost": holding + shortage, "holding_cost": holding, "shortage_cost": shortage}


def logged_rates(scenario: Scenario, rows: Floats, horizon: float) -> tuple[float, ...] | None:
    """In a replay, the units that each class ordered per unit time; NaN if it ordered none."""
    arrived = Totals.of(scenario.system, rows).arrived[0]
    return None if scenario.log is None else tuple((np.where(arrived > 0, arrived, np.nan) / horizon).tolist())


def means_and_half_widths(
    scenario: Scenario, rows: Floats, horizon: float, shortages: Shortages
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The fields of a `Performance`, and the half-width of every measure, from a row of totals per replication."""
    system, discount, totals = scenario.system, scenario.discount, Totals.of(scenario.system, rows)
    length = discounted_length(discount or 0.0, 0.0, horizon)
    samples = cost_samples(system, rows, horizon, discount) | {
        "mean_stock": totals.stock / length,
        "utilization": np.where(system.bought, np.nan, totals.busy / length),
        "mean_backorders": totals.waiting.sum(axis=1) / length,
        "mean_backorders_by_class": totals.waiting / length,
    }
    means = {name: values.mean(axis=0) for name, values in samples.items()}
    means["utilization"] = means["utilization"].clip(0, 1)
    # A fill rate is a ratio of sums over all replications; its interval is by the delta method.
    arrived = totals.arrived.mean(axis=0)
    arrived[arrived == 0] = np.nan
    means["fill_rate"] = totals.served.mean(axis=0) / arrived
    samples["fill_rate"] = (totals.served - means["fill_rate"] * totals.arrived) / arrived
    if None not in (prices := [component.unit_cost for component in system.components]):
        samples["stock_value"] = samples["mean_stock"] @ np.array(prices)
    widths = {name: half_width(values) for name, values in samples.items()}
    # These measure nothing but shortages. They get no note where shortages are cheap, and must not read "1 ± 0".
    for name, unseen in (
        ("fill_rate", shortages.unseen_share),
        ("shortage_cost", shortages.unseen_cost.max()),
        ("mean_backorders", shortages.unseen_backorders.max()),
        ("mean_backorders_by_class", shortages.unseen_backorders),
    ):
        widths[name] = np.maximum(widths[name], unseen)
    if system.backorders:
        rates = logged_rates(scenario, rows, horizon) or system.unit_rates
        widths["mean_wait"] = widths["mean_backorders_by_class"] / rates
    return _plain(means), _plain(widths)


def unstable_half_widths(system: System) -> dict[str, Any]:
    """Those of a policy that is not run, because backorders grow without bound."""
    by_class = dict.fromkeys(("mean_backorders_by_class", "mean_wait"), (math.nan,) * len(system.classes))
    priced = all(component.unit_cost is not None for component in system.components)
    return unstable_measures(system) | {"cost": 0.0} | by_class | ({"stock_value": math.nan} if priced else {})


def _plain(values: dict[str, Floats]) -> dict[str, float | tuple[float, ...]]:
    """Every NaN in a tuple is the same object, so that equal results compare equal."""
    return {
        name: tuple(math.nan if math.isnan(x) else x for x in value.tolist()) if value.ndim else float(value)
        for name, value in values.items()
    }
