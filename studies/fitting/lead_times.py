"""Lead times from a log of purchases, by the Kaplan-Meier estimator.

Leaving out the open orders would favour the quick ones. Instead, each passes its weight on to the orders that are known
to have taken longer than it has so far; the oldest counts at its age.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import special

from atolab import Distribution
from atolab.arrays import Bools, Floats
from atolab.checks import SMALLEST
from atolab.distributions import CONSTANT, EXPONENTIAL
from studies.fitting.diagnostics import FEWEST
from studies.fitting.purchases import PurchaseLog
from studies.fitting.rates import MAX_SAMPLES, Finding, FittedRate, gamma_or_constant, groups

_FORGOTTEN = 3  # times the longest lead time: an order that is still open then is not coming
_FEWEST_TO_TELL = 3  # receipts, before their longest says what is possible


def lead_time_estimates(log: PurchaseLog, choice: str) -> Iterator[Finding]:
    """An estimate and its warnings for each component with a receipt that took any time."""
    for name, rows in groups(log.components, log.component_names):
        times, arrived, weights = log.times[rows], log.arrived[rows], log.weights[rows]
        if not arrived.any() or times[arrived].max() < SMALLEST:
            continue
        warnings = []
        longest = times[arrived].max() if arrived.sum() >= _FEWEST_TO_TELL else log.times[log.arrived].max()
        if (forgotten := times > _FORGOTTEN * longest).any():
            warnings.append(
                f"left out {forgotten.sum():,} of its order lines, which have been open for over {_FORGOTTEN} times as "
                "long as any receipt took"
            )
            times, arrived, weights = times[~forgotten], arrived[~forgotten], weights[~forgotten]
        values, shares, variance = _kaplan_meier(times, arrived, weights)
        mean, receipts = float(shares @ values), float(weights[arrived].sum())
        correction = receipts / (receipts - 1) if receipts > 1 + 1e-9 else math.nan
        spread = math.sqrt(shares @ (values - mean) ** 2) / mean
        if not arrived.all():
            plain = np.average(times[arrived], weights=weights[arrived])
            warnings.append(
                f"its open order lines ({(~arrived).sum():,}) count as taking at least as long as they have so far; "
                f"the receipts alone give {plain:.4g}"
            )
        if receipts < FEWEST:
            warnings.append(f"its lead time rests on few receipts ({arrived.sum()})")
        margin = special.stdtrit(max(receipts - 1, 1), 0.975) * math.sqrt(variance * correction) / mean
        factor, cv = math.exp(min(margin, 50)), spread * math.sqrt(correction)
        shape = _distribution(values, shares, spread if math.isnan(cv) else cv, choice)
        estimate = FittedRate("component", name, round(weights.sum()), math.nan, math.nan, math.nan, cv, shape)
        yield replace(estimate, lead_time=mean, lead_time_lower=mean / factor, lead_time_upper=mean * factor), warnings


def _kaplan_meier(times: Floats, arrived: Bools, weights: Floats) -> tuple[Floats, Floats, float]:
    """The distinct times, the probability of each, and Greenwood's variance of their mean."""
    values, slots = np.unique(times, return_inverse=True)
    ending, at_risk = np.bincount(slots, weights * arrived), np.bincount(slots, weights)[::-1].cumsum()[::-1]
    surviving = np.append(np.cumprod(1 - ending / at_risk)[:-1], 0.0)
    beyond = (surviving[:-1] * np.diff(values))[::-1].cumsum()[::-1]
    remaining = at_risk[1:] + np.bincount(slots, weights * ~arrived)[:-1]
    variance = (beyond**2 * ending[:-1] / (at_risk[:-1] * remaining)).sum()
    return values, -np.diff(surviving, prepend=1.0), float(variance)


def _distribution(values: Floats, shares: Floats, cv: float, choice: str) -> Distribution:
    if choice == "exponential":
        return EXPONENTIAL
    if choice != "empirical":
        return gamma_or_constant(cv)
    quantiles = values[np.searchsorted(shares.cumsum(), (np.arange(MAX_SAMPLES) + 0.5) / MAX_SAMPLES)]
    varies = quantiles[0] < quantiles[-1]
    return Distribution("empirical", samples=[float(f"{time:.6g}") for time in quantiles]) if varies else CONSTANT
