"""The pilot run, which chooses the warm-up and watches for drift.

One run, on streams of its own, is cut into 128 batches. Each gives the mean stock of every component and each class's
mean backlog. The run is doubled, merging neighbouring batches, until each of these series has a lag-one correlation
below 0.4 over its last three quarters. A batch is then about twice the time that the system takes to forget its state,
or more. The warm-up is four batches, plus one and a half times the batches that the slowest series took to come within
three standard deviations of its mean. With bought parts, no batch is shorter than a lead time.
"""

import math
from typing import NamedTuple

import numpy as np

from atolab import ConvergenceError, System, UnstableError
from atolab.arrays import Bools, Floats
from atolab.demand import Demand
from atolab.features import several_wait
from atolab.progress import OnProgress
from sim.engines.runs import EVENTS, PILOT, RunFactory, Totals, event_rate, lead_time_memory
from sim.experiment.replications import reporter

_BATCHES = 128
"""Enough to estimate a correlation to about 0.1."""
_EARLY = _BATCHES // 4
"""The batches that may still show the start state. They are the warm-up if the run never becomes steady."""
_FEWEST_ORDERS = 4
"""In a batch. Shorter ones would look steady only because nothing happens in them."""

_STEADY, _WANDERING = 0.4, 0.8
"""Lag-one correlations: of batches about twice as long as the system's memory, and of ones far shorter than it."""
_STILL = 1e-3
"""A series that varies by fewer units than this counts as constant."""
_STILL_CLASS = 1.0
"""The same for one class's backlog among several. Of many rare classes, some would look unsteady by chance."""
_NEAR = 3
"""Standard deviations from its mean, within which a series has left its start behind."""
_WARMUP_BATCHES, _TRANSIENT_MARGIN = 4, 1.5
"""After coming near, a bias takes a few batches more to die away; and a replication may be slower than the pilot."""

_HIGH = 50
"""Fewer units than this are no evidence of drift."""
_GROWTH = 1.5
"""From the second quarter of the run to the last. Steady growth from nothing gives 7/3, a random walk about this."""
_STARVED_ORDERS = 10
"""A class that has placed so many orders is starved if, at the end of the run, half of all its units still wait."""
_ESCAPE = 10
"""A replication whose mean is so many times the pilot's highest batch is not the same system at rest."""


class Pilot(NamedTuple):
    """What a pilot run found. The series are those of `mean_levels`."""

    warmup: float
    steady: bool
    length: float
    levels: Floats  # (batches, series)
    ordered: Floats  # (classes,): the units of product, over the whole run


def mean_levels(system: System, rows: Floats, length: float) -> Floats:
    """For rows of totals over this length of time: the mean backlog, the mean stock by component, and where
    several classes wait, the mean backlog of each."""
    totals = Totals.of(system, rows)
    by_class = [totals.waiting] if several_wait(system) else []
    return np.column_stack([totals.waiting.sum(axis=1), totals.stock, *by_class]) / length


def fewest_pilot_events(system: System) -> float:
    """What lead times may make a pilot run take, whatever its limit."""
    return 2 * _BATCHES * lead_time_memory(system) * event_rate(system)


def run_pilot(
    system: System, factory: RunFactory, most_events: float, watch: bool, progress: OnProgress | None
) -> Pilot:
    """Run until the system is in its steady state, or until doubling the run would take it past `most_events`.

    To `watch` for a class that is starved, it goes on until every waiting class has placed enough orders to tell.
    """
    report, run = reporter(progress, "choosing the warm-up", ""), factory(PILOT)
    shortest = max(_FEWEST_ORDERS / system.arrival_rates.sum(), 1 / system.production_rates.min())
    memory, warmup = lead_time_memory(system), math.inf
    width = max(memory, float(min(shortest, most_events / event_rate(system) / _BATCHES)))
    rows: list[Floats] = []
    while True:
        rows += [run.advance((i + 1) * width, lambda now: report(None)) for i in range(len(rows), _BATCHES)]
        batches = np.array(rows)
        levels, ordered = mean_levels(system, batches, width), Totals.of(system, batches).arrived.sum(axis=0)
        steady = bool(width >= shortest and _correlations(system, levels).max() < _STEADY)
        lead_in = _WARMUP_BATCHES + _TRANSIENT_MARGIN * _transient(system, levels)
        warmup = min(warmup, lead_in * width) if steady else math.inf
        seen_enough = not (watch and several_wait(system)) or _ordered_enough(system, ordered).all()
        if (steady and seen_enough) or (2 * batches[:, EVENTS].sum() > most_events and width >= 2 * memory):
            return Pilot(warmup if steady else _EARLY * width, steady, _BATCHES * width, levels, ordered)
        rows, width = list(batches[::2] + batches[1::2]), 2 * width


def _ordered_enough(system: System, ordered: Floats) -> Bools:
    """By class, whether it has placed enough orders to tell if it is starved."""
    return ordered >= _STARVED_ORDERS * system.unit_rates / system.arrival_rates


def _stillness(system: System, levels: Floats) -> Floats:
    """By series, the variation below which it counts as constant."""
    return np.where(np.arange(levels.shape[1]) > len(system.components), _STILL_CLASS, _STILL)


def _correlations(system: System, levels: Floats) -> Floats:
    """By series, the lag-one correlation after the early batches."""
    late = levels[_EARLY:] - levels[_EARLY:].mean(axis=0)
    return (late[1:] * late[:-1]).mean(axis=0) / np.maximum(late.var(axis=0), _stillness(system, levels) ** 2)


def _transient(system: System, levels: Floats) -> int:
    """The batches that the slowest series took to come near its mean."""
    late = levels[_EARLY:]
    near = abs(levels - late.mean(axis=0)) <= _NEAR * late.std(axis=0) + _stillness(system, levels)
    return int(near.argmax(axis=0).max())


def _series_name(system: System, series: int) -> str:
    if series > len(system.components):
        return f"the backlog of class {system.classes[series - 1 - len(system.components)].name!r}"
    return f"the stock of {system.components[series - 1].name!r}" if series else "the backlog"


def require_no_drift(system: System, pilot: Pilot) -> None:
    """For a policy whose stability is not known: raise if the pilot run ended with a level growing or wandering."""
    high, m = pilot.levels.max(axis=0) > _HIGH, len(system.components)
    if several_wait(system):
        high[1 + m :] |= _ordered_enough(system, pilot.ordered) & (pilot.levels[-1, 1 + m :] > pilot.ordered / 2)
    wandering = (_correlations(system, pilot.levels) > _WANDERING) & high
    quarters = pilot.levels.reshape(4, _BATCHES // 4, -1).mean(axis=1)
    growing = wandering & (np.diff(quarters, axis=0) > 0).all(axis=0) & (quarters[3] > _GROWTH * quarters[1])
    advice = "if it does level off, give a warmup well beyond that time"
    if growing.any():
        # A class is the likelier cause: what is owed to it piles up, and the total grows with it.
        series = int(np.flatnonzero(growing)[-1] if growing[1 + m :].any() else growing.argmax())
        raise UnstableError(
            f"the policy is unstable: {_series_name(system, series)} kept growing, to {pilot.levels[-1, series]:,.0f} "
            f"by time {pilot.length:.4g}; {advice}"
        )
    if wandering.any():
        raise ConvergenceError(
            f"the policy may be unstable: {_series_name(system, int(wandering.argmax()))} had not settled "
            f"by time {pilot.length:.4g}; {advice}"
        )


def require_no_escape(system: System, pilot: Pilot, rows: Floats, horizon: float) -> None:
    """Raise if a replication ran far beyond the levels of the pilot run, as after a deadlock that is seldom reached."""
    highest = mean_levels(system, rows, horizon).max(axis=0)
    escaped = highest > _ESCAPE * (pilot.levels.max(axis=0) + _HIGH * _largest_order(system))
    if escaped.any():
        series = int(escaped.argmax())
        raise UnstableError(
            f"the policy is unstable: {_series_name(system, series)} ran away in a replication, "
            f"to a mean of {highest[series]:,.0f}"
        )


def _largest_order(system: System) -> int:
    """With backorders, the most units of a part that one order takes; a pilot run may not have met it."""
    return int((Demand.of(system).largest_sizes[:, None] * system.parts).max()) if system.backorders else 1
