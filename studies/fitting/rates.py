"""Rates, intervals and distributions from logs.

Intervals are the exact chi-square ones for Poisson orders and exponential times. For other data the count is divided
by the squared coefficient of variation, which is exact for gamma times. Steady orders are measured by their gaps,
since a count depends on just where the log begins and ends.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
from scipy import special

from atolab import Distribution, InputError
from atolab.arrays import Floats, Ints
from atolab.checks import SMALLEST
from atolab.distributions import CONSTANT, EXPONENTIAL, LARGEST_CV
from studies.fitting import diagnostics
from studies.fitting.diagnostics import ALPHA, FEWEST, Shape
from studies.fitting.orders import OrderLog
from studies.fitting.production import ProductionLog
from studies.fitting.sizes import size_shares
from studies.fitting.spans import Span, tight_span

CHOICES = ("auto", "exponential", "gamma", "empirical")
MAX_SAMPLES = 1_000  # quantiles kept of an empirical distribution, so that its file stays readable

_STEADY = 1e-4  # a coefficient of variation below this is rounding
_LULL_SHARE = 0.2  # of the log; a shorter gap changes the rates little
_LULL_CHANCE = 1e-7  # at most, that Poisson orders leave such a gap
_OVERLAP_SLACK = 0.01  # of the mean duration: a smaller overlap is rounding
_MOST_OVERLAPPING = 0.05  # of the units: fewer may be slips in the log
_STRETCHES = (10, 40, 160)  # of a log, in which bursts of different lengths show
_UNEVEN, _IN_BURSTS = "orders are not Poisson: by", "more variable"  # in warnings


@dataclass(frozen=True)
class FittedRate:
    """A class's orders or a component's units per unit time, with the 95% interval, from `count` of them.

    `cv` is the observed coefficient of variation of the times, NaN if the log is too short to tell. A class has an
    `order_size` if the log tells it. A bought part has no rate, which is NaN, but a `lead_time` with its interval.
    """

    kind: str
    name: str
    count: int
    rate: float
    lower: float
    upper: float
    cv: float
    distribution: Distribution
    product: str | None = None
    mean_order_size: float | None = None
    order_size: int | Mapping[int, float] | None = field(default=None, repr=False, hash=False)
    lead_time: float | None = None
    lead_time_lower: float | None = None
    lead_time_upper: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """A row of plain values, with `None` for what is unknown. The shares of the sizes are the system's to hold."""
        names = [each.name for each in fields(self) if each.name != "order_size"]
        row = dict.fromkeys([*names[: names.index("product")], "mean_time"]) | {
            name: getattr(self, name) for name in names
        }
        row |= {"distribution": self.distribution.kind, "mean_time": self.lead_time or 1 / self.rate}
        return {key: None if isinstance(value, float) and math.isnan(value) else value for key, value in row.items()}


Finding = tuple[FittedRate, list[str]]


def arrival_estimates(
    log: OrderLog, choice: str, day: float | None, span: Span | None = None, working_days: int | None = None
) -> Iterator[Finding]:
    """An estimate and its warnings for each class with orders.

    `day` is a day's length in the log's unit. If that is in working time, a week has `working_days`. Times on a grid,
    such as whole days, are spread at random within their step. That restores a Poisson process exactly, so rounding
    raises no alarm.
    """
    span = span or tight_span(log.times, (day or 0.0) if log.dates_only else 0.0)
    if span.length < SMALLEST or (span.tight and len(log.times) < 2):
        raise InputError("a rate needs at least two orders at different times")
    step, extent, shift = span.step, span.end - span.start, _spread(log, span)
    times = log.times + shift - span.start
    days = None if log.days is None or not day else times / day if working_days else log.days + shift / day
    window = (0.0, 0.0) if days is None else (float(days.min()), float(days.max()))
    cycles = [
        ("time of day", 1.0, 4 if working_days else 12),
        ("day of the week", working_days or 7, working_days or 7),
    ]
    alpha, lull = ALPHA / len(log.class_names), _lull(log.times, span, day or 0.0)
    for name, rows in groups(log.classes, log.class_names):
        gaps, coarse = np.diff(np.sort(times[rows])), step > 0 and len(rows) >= extent / step / 2
        shape = diagnostics.shape_of_times(gaps, alpha)
        if coarse:
            slots = np.round((log.times[rows] - span.start) / step).astype(np.int64)
            counts = np.bincount(slots, minlength=round(extent / step)).astype(float)
            # Counts miss the bursts that outlast a step, and gaps those within one.
            by_counts = diagnostics.shape_of_counts(counts, alpha)
            shape = shape if shape.cv_differs and shape.cv > by_counts.cv > 1 else by_counts
        swings = {"part of the log": diagnostics.trend(times[rows], extent, shape.cv, alpha)}
        if days is not None and not shape.steadier:  # regular orders fall in step with the calendar by themselves
            swings |= {
                by: diagnostics.cycle(days[rows], window, period, bins, alpha)
                for by, period, bins in cycles
                if bins > 1
            }
        warnings = lull + [
            f"{_UNEVEN} {by}, their rate runs from {swing[0]:.0%} to {swing[1]:.0%} of its mean"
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
        if shape.steadier and span.tight and not (coarse or changing):
            rates = _rate_of_times(gaps, shape)
        else:
            rates = _rate_of_count(len(rows), span.length, shape)
        estimate = FittedRate("class", name, len(rows), *rates, shape.cv, fitted, mean_order_size=1.0)
        if log.sizes is not None:
            sizes = log.sizes[rows]
            estimate = replace(estimate, mean_order_size=float(sizes.mean()), order_size=size_shares(sizes))
        yield estimate, warnings


def is_rougher(log: OrderLog, span: Span, found: Sequence[Finding]) -> bool:
    """Whether demand is more uneven than the fitted classes, each steady and independent of the others, would make it.

    So it is if a class's rate changes, or its bursts are not modelled, or all units together vary too much.
    """
    unmodelled = (each.distribution.is_exponential and _IN_BURSTS in text for each, texts in found for text in texts)
    if any(unmodelled) or any(text.startswith(_UNEVEN) for _, texts in found for text in texts):
        return True
    sizes = np.ones(len(log.times)) if log.sizes is None else log.sizes.astype(float)
    counts = np.bincount(log.classes)
    means = np.bincount(log.classes, sizes)[counts > 0] / counts[counts > 0]
    extra = np.array([each.distribution.variation**2 - 1 for each, _ in found])
    # A renewal stream's count has the variance cv^2 times its mean, and up to a quarter more if it is steady.
    whole, edges = (sizes**2).sum() + (extra * counts[counts > 0] * means**2).sum(), (means[extra < 0] ** 2).sum() / 4
    times, most = log.times + _spread(log, span), (span.end - span.start) / span.step if span.step else math.inf
    return any(
        diagnostics.is_overdispersed(
            np.histogram(times, stretches, (span.start, span.end), weights=sizes)[0],
            whole / stretches + edges,
            ALPHA / len(_STRETCHES),
        )
        for stretches in _STRETCHES
        if stretches <= min(most, len(times) / FEWEST)
    )


def _spread(log: OrderLog, span: Span) -> Floats:
    """Where within its step each order is taken to lie."""
    return np.random.default_rng(0).uniform(0, span.step, len(log.times))


def production_estimates(log: ProductionLog, choice: str) -> Iterator[Finding]:
    """An estimate and its warnings for each component in the log."""
    for name, rows in groups(log.components, log.component_names):
        times = log.durations[rows]
        if times.mean() < SMALLEST:
            raise InputError(f"component {name!r}: every duration is zero; the log needs finer times")
        alpha, units = ALPHA / len(log.component_names), None if log.units is None else log.units[rows]
        if units is None or (units == 1).all():
            estimate, warnings = _unit_by_unit(name, times, choice, alpha)
        else:
            estimate, warnings = _in_lots(name, times, units, choice, alpha)
        if log.starts is not None and (share := _overlapping(log.starts[rows], times)) > _MOST_OVERLAPPING:
            warnings.append(
                f"{share:.0%} of its units start before an earlier one ends, but the model makes one at a time; if the "
                "durations include waiting or parallel machines, the fitted rate is below the true capacity"
            )
        yield estimate, warnings


def _unit_by_unit(name: str, times: Floats, choice: str, alpha: float) -> Finding:
    step = diagnostics.grid_step(np.sort(np.round(times / times.mean(), 6))) * times.mean()
    shape = diagnostics.shape_of_times(times, alpha, step)
    fitted = _distribution(times, shape, choice)
    warnings = _departure("production times are not exponential: they", shape, fitted)
    if step > times.mean() and not times.all():
        warnings.append("durations are rounded to steps longer than their mean, so the estimate is rough")
    return FittedRate("component", name, len(times), *_rate_of_times(times, shape), shape.cv, fitted), warnings


def _in_lots(name: str, times: Floats, units: Floats, choice: str, alpha: float) -> Finding:
    """All units over all the time, so that set-ups and scrap are spread over the good units."""
    if not units.any():
        raise InputError(f"component {name!r}: every quantity is zero")
    if choice == "empirical":
        raise InputError(f"component {name!r}: lots do not show the times of single units; use gamma, not empirical")
    shape = diagnostics.shape_of_lots(times, units, alpha)
    fitted, total = _distribution(times, shape, choice), float(units.sum())
    warnings = _departure("production times are not exponential: they", shape, fitted)
    warnings.append(
        f"it is made in lots of {total / len(units):.4g} on average, but the model has each unit at hand as soon as it "
        "is made, and can stop after any; if a lot is ready only as a whole, fill rates will be overstated"
    )
    return FittedRate("component", name, round(total), *_rate_of_times(times, shape, total), shape.cv, fitted), warnings


def _rate_of_times(times: Floats, shape: Shape, units: float | None = None) -> tuple[float, float, float]:
    """The units per unit time, and the ends of the interval. Each time is for one, unless all `units` are given."""
    rate, size = float((units or len(times)) / times.sum()), (units or len(times)) * _weight(shape)
    tails = _tails(shape._replace(cv_differs=True) if units and shape.cv > 1 else shape, len(times))
    low, high = (special.gammaincinv(size, tails) / size * rate).tolist()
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


def groups(positions: Ints, names: tuple[str, ...]) -> Iterator[tuple[str, Ints]]:
    """Each name that occurs, with its rows."""
    parts = np.split(np.argsort(positions, kind="stable"), np.cumsum(np.bincount(positions, minlength=len(names)))[:-1])
    return ((name, rows) for name, rows in zip(names, parts, strict=True) if len(rows))


def _lull(times: Floats, span: Span, day: float) -> list[str]:
    """One mistyped year, or missing months, would lower every rate. Up to a `day` at each end is its night."""
    share = (np.diff(times, prepend=span.start + day, append=span.end - day).max() - span.step) / (
        span.end - span.start
    )
    if share < _LULL_SHARE or len(times) * max(0, 1 - share) ** max(0, len(times) - 2) > _LULL_CHANCE:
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
    return gamma_or_constant(shape.cv)


def gamma_or_constant(cv: float) -> Distribution:
    """Times with this coefficient of variation."""
    return CONSTANT if cv < _STEADY else Distribution("gamma", min(float(f"{cv:.4g}"), LARGEST_CV))


def _departure(subject: str, shape: Shape, fitted: Distribution) -> list[str]:
    if shape.cv_differs:
        finding = (
            f"are {'steadier' if shape.steadier else _IN_BURSTS} than exponential times (cv {shape.cv:.2f}, not 1)"
        )
    elif shape.form_differs:
        finding = f"vary about as much as exponential times (cv {shape.cv:.2f}) but in another shape"
    else:
        return []
    if fitted.is_exponential:
        return [f"{subject} {finding}; they are still modelled as exponential"]
    return [f"{subject} {finding}; they are modelled as {fitted.kind}, which simulation takes and exact methods do not"]
