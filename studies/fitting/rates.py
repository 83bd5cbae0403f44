"""Rates, intervals and distributions from logs.

Intervals are the exact chi-square ones for Poisson orders and exponential times. For other data the count is divided
by the squared coefficient of variation, which is exact for gamma times. Steady orders are measured by their gaps,
since a count depends on just where the log begins and ends.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from atolab import Distribution, InputError
from atolab.arrays import Floats, Ints
from atolab.checks import SMALLEST
from atolab.distributions import EXPONENTIAL, LARGEST_CV
from studies.fitting import diagnostics
from studies.fitting.diagnostics import Shape
from studies.fitting.logs import OrderLog, ProductionLog

CHOICES = ("auto", "exponential", "gamma", "empirical")
MAX_SAMPLES = 1_000  # quantiles kept of an empirical distribution, so that its file stays readable
ALPHA = 0.001
"""The level of each kind of test, shared among a log's classes or components."""

_STEADY = 1e-4  # a coefficient of variation below this is rounding
_LULL_ORDERS, _LULL_SHARE = 100, 0.2  # Poisson orders leave such a gap in fewer than one such log in ten million
_OVERLAP_SLACK = 0.01  # of the mean duration: a smaller overlap is rounding
_MOST_OVERLAPPING = 0.05  # of the units: fewer may be slips in the log
_CYCLES = (("time of day", 1.0, 12), ("day of the week", 7.0, 7))  # the period in days, and its bins


@dataclass(frozen=True)
class FittedRate:
    """The arrival rate of a class or the production rate of a component, with its 95% interval, from `count` rows.

    `cv` is the observed coefficient of variation of the times, NaN if the log is too short to tell.
    """

    kind: str
    name: str
    count: int
    rate: float
    lower: float
    upper: float
    cv: float
    distribution: Distribution


Finding = tuple[FittedRate, list[str]]


def arrival_estimates(log: OrderLog, choice: str, day: float | None) -> Iterator[Finding]:
    """An estimate and its warnings for each class with orders. `day` is a day's length in the log's unit.

    Times on a grid, such as whole days, are spread at random within their step. That restores a Poisson process
    exactly, so rounding raises no alarm.
    """
    n, step = len(log.times), diagnostics.grid_step(log.times)
    if log.dates_only and day:
        step = max(step, day)
    span = float(log.times[-1]) + step
    if n < 2 or span < SMALLEST:
        raise InputError("a rate needs at least two orders at different times")
    # Without a grid the window starts at an order, which therefore does not count.
    exposure = span if step else span * n / (n - 1)
    shift = np.random.default_rng(0).uniform(0, step, n)
    times = log.times + shift
    days = None if log.days is None or not day else log.days + shift / day
    window = (0.0, 0.0) if days is None else (float(days.min()), float(days.max()))
    alpha, lull = ALPHA / len(log.class_names), _lull(log.times, step)
    for name, rows in _groups(log.classes, log.class_names):
        gaps, coarse = np.diff(np.sort(times[rows])), step > 0 and len(rows) >= span / step / 2
        shape = diagnostics.shape_of_times(gaps, alpha)
        if coarse:
            slots = np.round(log.times[rows] / step).astype(np.int64)
            counts = np.bincount(slots, minlength=round(span / step)).astype(float)
            # Counts miss the bursts that outlast a step, and gaps those within one.
            by_counts = diagnostics.shape_of_counts(counts, alpha)
            shape = shape if shape.cv_differs and shape.cv > by_counts.cv > 1 else by_counts
        swings = {"part of the log": diagnostics.trend(times[rows], span, shape.cv, alpha)}
        if days is not None and not shape.steadier:  # regular orders fall in step with the calendar by themselves
            swings |= {by: diagnostics.cycle(days[rows], window, period, bins, alpha) for by, period, bins in _CYCLES}
        warnings = lull + [
            f"orders are not Poisson: by {by}, their rate runs from {swing[0]:.0%} to {swing[1]:.0%} of its mean"
            f"{' (a trend or a season)' if by == 'part of the log' else ''}; the model takes it as constant"
            for by, swing in swings.items()
            if swing
        ]
        if choice == "empirical" and coarse:
            raise InputError(
                f"class {name!r}: the times are rounded too coarsely for an empirical distribution; use gamma"
            )
        # A changing rate makes the gaps vary more, which a distribution of independent gaps would misdescribe.
        changing = bool(warnings)
        fitted = _distribution(
            gaps, shape, "exponential" if changing and choice == "auto" and not shape.steadier else choice
        )
        warnings += _departure("orders are not Poisson: the times between them", shape, fitted)
        if shape.steadier and not (coarse or changing):
            rates = _rate_of_times(gaps, shape)
        else:
            rates = _rate_of_count(len(rows), exposure, shape)
        yield FittedRate("class", name, len(rows), *rates, shape.cv, fitted), warnings


def production_estimates(log: ProductionLog, choice: str) -> Iterator[Finding]:
    """An estimate and its warnings for each component in the log."""
    for name, rows in _groups(log.components, log.component_names):
        times = log.durations[rows]
        if times.mean() < SMALLEST:
            raise InputError(f"component {name!r}: every duration is zero; the log needs finer times")
        step = diagnostics.grid_step(np.sort(np.round(times / times.mean(), 6))) * times.mean()
        shape = diagnostics.shape_of_times(times, ALPHA / len(log.component_names), step)
        fitted = _distribution(times, shape, choice)
        warnings = _departure("production times are not exponential: they", shape, fitted)
        if step > times.mean() and not times.all():
            warnings.append("durations are rounded to steps longer than their mean, so the estimate is rough")
        if log.starts is not None and (share := _overlapping(log.starts[rows], times)) > _MOST_OVERLAPPING:
            warnings.append(
                f"{share:.0%} of its units start before an earlier one ends, but the model makes one at a time; if the "
                "durations include waiting or parallel machines, the fitted rate is below the true capacity"
            )
        yield FittedRate("component", name, len(rows), *_rate_of_times(times, shape), shape.cv, fitted), warnings


def _rate_of_times(times: Floats, shape: Shape) -> tuple[float, float, float]:
    """One over the mean time, and the ends of its interval."""
    rate, size = float(1 / times.mean()), len(times) * _weight(shape)
    low, high = (special.gammaincinv(size, _tails(shape, len(times))) / size * rate).tolist()
    return rate, low, high


def _rate_of_count(count: int, exposure: float, shape: Shape) -> tuple[float, float, float]:
    """Orders per unit time, and the ends of the interval. However regular they are, the window may just miss one."""
    weight = _weight(shape)
    ends = special.gammaincinv([count * weight, count * weight + 1], _tails(shape, count)) / weight
    low, high = ((ends + np.array([-1, 1]) * shape.steadier) / exposure).tolist()
    return count / exposure, low, high


def _tails(shape: Shape, count: int) -> list[float]:
    """Those of a 95% interval; further out, as Student's, where the coefficient of variation is itself estimated."""
    tail = float(special.ndtr(special.stdtrit(max(1, count - 1), 0.025))) if shape.cv_differs else 0.025
    return [tail, 1 - tail]


def _groups(positions: Ints, names: tuple[str, ...]) -> Iterator[tuple[str, Ints]]:
    parts = np.split(np.argsort(positions, kind="stable"), np.cumsum(np.bincount(positions, minlength=len(names)))[:-1])
    return ((name, rows) for name, rows in zip(names, parts, strict=True) if len(rows))


def _lull(times: Floats, step: float) -> list[str]:
    """One mistyped year, or missing months, would lower every rate."""
    share = (np.diff(times).max() - step) / (times[-1] + step)
    if len(times) < _LULL_ORDERS or share < _LULL_SHARE:
        return []
    return [f"one stretch without any orders covers {share:.0%} of the log; look for a mistyped date or missing rows"]


def _weight(shape: Shape) -> float:
    """How many exponential observations one of these is worth. It is never more than 1 on a mere hint."""
    return max(shape.cv, _STEADY) ** -2 if shape.cv_differs or shape.cv > 1 else 1.0


def _overlapping(starts: Floats, durations: Floats) -> float:
    order = np.lexsort((starts + durations, starts))
    busy_until = np.maximum.accumulate((starts + durations)[order])
    return float((starts[order][1:] < busy_until[:-1] - _OVERLAP_SLACK * durations.mean()).sum() / len(starts))


def _distribution(times: Floats, shape: Shape, choice: str) -> Distribution:
    if choice == "auto":
        choice = "gamma" if shape.cv_differs else "empirical" if shape.form_differs else "exponential"
    if choice == "exponential" or math.isnan(shape.cv):
        return EXPONENTIAL
    if choice == "empirical":
        slices = np.array_split(np.sort(times), min(len(times), MAX_SAMPLES))
        return Distribution("empirical", samples=[float(f"{part.mean():.6g}") for part in slices])
    if shape.cv < _STEADY:
        return Distribution("deterministic")
    return Distribution("gamma", min(float(f"{shape.cv:.4g}"), LARGEST_CV))


def _departure(subject: str, shape: Shape, fitted: Distribution) -> list[str]:
    if shape.cv_differs:
        finding = (
            f"are {'steadier' if shape.steadier else 'more variable'} than exponential times (cv {shape.cv:.2f}, not 1)"
        )
    elif shape.form_differs:
        finding = f"vary about as much as exponential times (cv {shape.cv:.2f}) but in another shape"
    else:
        return []
    if fitted.is_exponential:
        return [f"{subject} {finding}; they are still modelled as exponential"]
    return [f"{subject} {finding}; they are modelled as {fitted.kind}, which simulation takes and exact methods do not"]
