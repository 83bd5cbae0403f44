"""What the two engines have in common: the scenario that they run, and the totals that they hand back."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from atolab import Component, System
from atolab.arrays import Floats, Ints

Tick = Callable[[float], None]
"""Called between chunks of a run with the simulated time. It may raise to stop the run."""

PILOT = -1
"""The number of the replication from which the warm-up is chosen."""

SAME_TIME = 1e-14
"""Times that differ by less than this share are equal. A unit that is due just as it is interrupted gets finished."""

EVENTS, HOLDING, BACKLOG = _OVERALL = range(3)

_TIE_BREAK = 1e-8
"""Far above the rounding of a clock, and far below any interval; see `mean_work`."""


class Orders(NamedTuple):
    """Orders to replay: ascending float64 times, and int64 positions of their classes and sizes."""

    times: Floats
    classes: Ints
    sizes: Ints


@dataclass(frozen=True)
class Scenario:
    """All that policies on common random numbers share."""

    system: System
    start: tuple[int, ...]
    seed: int
    discount: float | None = None
    log: Orders | None = None

    def seeds(self, replication: int) -> np.random.SeedSequence:
        """The root of one replication's streams."""
        return np.random.SeedSequence(self.seed, spawn_key=(replication - PILOT,))


class Totals(NamedTuple):
    """Views of a row of totals, or of a stack of rows. All but the count of events are discounted, if at all."""

    overall: Floats  # at EVENTS the count; at HOLDING and BACKLOG the time integrals of cost rate and waiting orders
    arrived: Floats  # units of product ordered, by class
    served: Floats  # those served at once, by class
    stock: Floats  # the time integral of units on hand, by component
    busy: Floats  # time spent producing, by component

    @classmethod
    def of(cls, system: System, rows: Floats | Ints) -> "Totals":
        m, n = len(system.components), len(system.classes)
        arrived = len(_OVERALL)
        served, stock, busy = arrived + n, arrived + 2 * n, arrived + 2 * n + m
        view: Any = rows
        return cls(
            view[..., :arrived],
            view[..., arrived:served],
            view[..., served:stock],
            view[..., stock:busy],
            view[..., busy:],
        )


def row_length(system: System) -> int:
    """The entries in a row of totals."""
    return len(_OVERALL) + 2 * len(system.classes) + 2 * len(system.components)


class Run(Protocol):
    """One replication under way."""

    def advance(self, until: float, tick: Tick) -> Floats:
        """Run up to and including the time `until`. Return the row of totals since the last call."""
        ...


RunFactory = Callable[[int], Run]
"""A policy in a scenario, on one engine. Given the number of a replication, it starts that run."""


def event_rate(system: System) -> float:
    """Roughly, arrivals and completions per unit time under a policy that keeps its stock bounded."""
    return float(system.arrival_rates.sum() + np.minimum(system.production_rates, system.demand_rates).sum())


def discounted_length(discount: float, begin: float, end: float) -> float:
    """The length of a stretch of time under a discount rate, which may be 0. Kernels compile this too."""
    if discount == 0:
        return end - begin
    return math.exp(-discount * begin) * -math.expm1(discount * (begin - end)) / discount


def has_convex_holding(system: System) -> bool:
    """Whether the holding cost must be followed through a run. Otherwise it comes from the mean stock at the end."""
    return any(len(component.unit_costs) > 1 for component in system.components)


def mean_work(component: Component) -> float:
    """The mean production time.

    Fixed and sampled times can end just as an order arrives. They are cut by a tiny share, so that the unit is
    there first, whatever the rounding of the clock.
    """
    can_tie = component.distribution.kind in ("deterministic", "empirical")
    return (1 - _TIE_BREAK * can_tie) / component.capacity
