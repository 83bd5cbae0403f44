"""Whether times are far from exponential, and orders far from Poisson.

A finding must be both significant, at the level `alpha`, and large enough to matter. The second condition keeps a
million rows from flagging a departure of one percent.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from atolab.arrays import Floats

ALPHA = 0.001
"""The level of each kind of test, shared among a log's classes or components."""

FEWEST = 10  # observations for a test, and for each bin of one
CV_RANGE = (0.8, 1.25)  # coefficients of variation that pass for exponential
LARGEST_DISTANCE = 0.1  # between distribution functions, that passes for exponential
LARGEST_SWING = 0.1  # of the rate, as a root mean square, that passes for steady
_BLOCKS = 200  # at most, for estimating a dispersion; more would add little
_TREND_BINS = 10  # few enough that each has a steady count, enough to show a season
_OFF_GRID = 0.05  # of a step: what rounding in the file may move a value by
_SURE = 1e6  # the degrees of freedom of a known dispersion


class Shape(NamedTuple):
    """The coefficient of variation (NaN if unknown), whether it is far from 1, and whether the rest is off."""

    cv: float
    cv_differs: bool = False
    form_differs: bool = False

    @property
    def steadier(self) -> bool:
        return self.cv_differs and self.cv < 1


def shape_of_times(times: Floats, alpha: float, step: float = 0.0) -> Shape:
    """Compare with exponential times, by the coefficient of variation and the Kolmogorov-Smirnov distance.

    `step` is the grid that the times were rounded to.
    """
    n = len(times)
    if n < 2 or not times.any():
        return Shape(math.nan)
    scaled = np.sort(times) / times.mean()
    cv, grid = float(scaled.std(ddof=1)), step / times.mean()
    if n < FEWEST:
        return Shape(cv)
    expected = -np.expm1(-scaled)
    distance = np.abs(expected - (np.arange(n) + 0.5) / n).max() + 0.5 / n
    limit = max(LARGEST_DISTANCE, math.sqrt(-math.log(alpha / 2) / (2 * n))) + grid
    return Shape(cv, _is_far_from_one(cv, n, alpha), bool(distance > limit))


def shape_of_counts(counts: Floats, alpha: float) -> Shape:
    """Compare counts per period with Poisson counts. Their variance over their mean estimates the gaps' cv squared."""
    if len(counts) < FEWEST:
        return Shape(math.nan)
    freedom, dispersion = len(counts) - 1, float(counts.var(ddof=1) / counts.mean())
    above = special.chdtrc(freedom, freedom * dispersion)
    return Shape(math.sqrt(dispersion), min(above, 1 - above) < alpha / 2 and _far(math.sqrt(dispersion)))


def shape_of_lots(durations: Floats, units: Floats, alpha: float) -> Shape:
    """That of the time for one unit, if a lot's time is the sum of its units' independent ones."""
    made = units > 0
    if (n := int(made.sum())) < 2:
        return Shape(math.nan)
    mean = durations[made].sum() / units.sum()
    cv = math.sqrt(((durations - units * mean)[made] ** 2 / units[made]).sum() / (n - 1)) / mean if mean else 0.0
    return Shape(cv, n >= FEWEST and _is_far_from_one(cv, n, alpha))


def is_overdispersed(totals: Floats, variance: float, alpha: float) -> bool:
    """Whether totals over equal stretches vary clearly more than by this `variance`."""
    freedom, ratio = len(totals) - 1, float(totals.var(ddof=1) / variance)
    return bool(ratio > CV_RANGE[1] ** 2 and special.chdtrc(freedom, freedom * ratio) < alpha)


def trend(times: Floats, span: float, cv: float, alpha: float) -> tuple[float, float] | None:
    """The lowest and highest rate, relative to the mean, over up to ten equal stretches, if they clearly differ."""
    bins = min(_TREND_BINS, len(times) // FEWEST)
    if bins < 2:
        return None
    # Irregular but steady orders also make the counts vary, by cv squared.
    return _uneven(np.histogram(times, bins, (0, span))[0], np.ones(bins), alpha, cv**2 if cv > 1 else 1.0)


def cycle(
    days: Floats, window: tuple[float, float], period: float, bins: int, alpha: float
) -> tuple[float, float] | None:
    """As `trend`, over the parts of a repeating `period`, such as the days of the week. All arguments are in days."""
    if window[1] - window[0] < 2 * period or len(days) < FEWEST * bins:
        return None
    width = period / bins
    before, after = (t // period * width + np.clip(t % period - width * np.arange(bins), 0, width) for t in window)
    parts = (days // width % bins).astype(np.int64)
    periods, whole = (days - window[0]) // period, (window[1] - window[0]) // period
    blocks, inside = int(min(whole, _BLOCKS)), periods < whole
    cells = (periods[inside] * blocks // whole).astype(np.int64) * bins + parts[inside]
    dispersion, freedom = _dispersion(np.bincount(cells, minlength=blocks * bins).reshape(blocks, bins))
    return _uneven(np.bincount(parts, minlength=bins), after - before, alpha, dispersion, freedom)


def _dispersion(counts: np.ndarray) -> tuple[float, float]:
    """How many times more than Poisson counts these vary about their common pattern, and the degrees of freedom of
    that figure. `counts` is (stretches of whole periods, parts of the period).

    Bursts of orders make some parts busier by chance, but other ones in each stretch; a real pattern repeats.
    """
    (blocks, bins), total = counts.shape, max(1, counts.sum())
    squares = (counts - np.outer(counts.sum(axis=1), counts.sum(axis=0)) / total) ** 2
    dispersion = float(squares.sum() / total * bins / (bins - 1) * blocks / (blocks - 1))
    return (dispersion, (blocks - 1) * (bins - 1)) if dispersion > 1 else (1.0, _SURE)


def grid_step(values: Floats) -> float:
    """The step of the grid that ascending values lie on, if some of them coincide; otherwise 0."""
    gaps = np.diff(values)
    steps = gaps[gaps > 0]
    if len(steps) in (0, len(gaps)) or steps.min() < 1e-12 * steps.max():
        return 0.0
    multiples = steps / steps.min()
    if np.abs(multiples - np.round(multiples)).max() >= _OFF_GRID:
        return 0.0
    return float(steps.sum() / np.round(multiples).sum())


def _is_far_from_one(cv: float, n: int, alpha: float) -> bool:
    """The log of an exponential sample's cv has a standard error just under 1 / sqrt(n)."""
    return bool(abs(math.log(max(cv, 1e-9))) * math.sqrt(n) > -special.ndtri(alpha / 2)) and _far(cv)


def _far(cv: float) -> bool:
    return not CV_RANGE[0] <= cv <= CV_RANGE[1]


def _uneven(
    counts: np.ndarray, exposure: Floats, alpha: float, dispersion: float, its_freedom: float = _SURE
) -> tuple[float, float] | None:
    """Pearson's test, allowing for `dispersion`. The swing is the root mean square of the relative rate, less what
    chance explains."""
    expected = counts.sum() * exposure / exposure.sum()
    statistic, freedom = float(((counts - expected) ** 2 / expected).sum()), len(counts) - 1
    swing = math.sqrt(max(0.0, statistic - dispersion * freedom) / counts.sum())
    if special.fdtrc(freedom, its_freedom, statistic / dispersion / freedom) >= alpha or swing <= LARGEST_SWING:
        return None
    return float((counts / expected).min()), float((counts / expected).max())
