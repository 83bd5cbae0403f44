"""What the two engines have in common: the scenario that they run, and the totals that they hand back."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from atolab import Component, Distribution, System
from atolab.arrays import Floats, Ints
from atolab.features import is_basic

Tick = Callable[[float], None]
"""Called between chunks of a run with the simulated time. It may raise to stop the run."""

PILOT = -1
"""The number of the replication from which the warm-up is chosen."""

SAME_TIME = 1e-14
"""Times that differ by less than this share are equal. A unit that is due just as it is interrupted gets finished."""

EVENTS, HOLDING, BACKLOG = range(3)

OPENING_BATCHES = 4_096
"""At most so many deliveries of a part make up a spread opening order; see `Scenario`."""

_TIE_BREAK = 1e-8
"""Far above the rounding of a clock, and far below any interval; see `mean_work`."""
_SLACK = 1e-7
"""The same, as a share of the longest fixed time, with room for the rounding that adds up over a busy period."""


class Orders(NamedTuple):
    """Orders to replay: ascending float64 times, and int64 positions of their classes and sizes."""

    times: Floats
    classes: Ints
    sizes: Ints


@dataclass(frozen=True)
class Scenario:
    """All that policies on common random numbers share.

    With `spread_opening`, what is ordered at time 0 comes at random times within its lead time, as if it had been
    ordered bit by bit before. That is for runs with a warm-up: under lost sales, units that come together, or at even
    intervals, are sold and ordered again in that pattern for hundreds of lead times.
    """

    system: System
    start: tuple[int, ...]
    seed: int
    discount: float | None = None
    log: Orders | None = None
    spread_opening: bool = False

    def seeds(self, replication: int) -> np.random.SeedSequence:
        """The root of one replication's streams."""
        return np.random.SeedSequence(self.seed, spawn_key=(replication - PILOT,))

    @cached_property
    def slack(self) -> float:
        """Units that come up to so long after an event belong to its instant; 0 where `mean_work` settles all ties.

        Where orders come on a grid, as in a log of dates, parts with different lead times come together too. Cutting
        each time by a share would put them in a sequence, and the first could go to a class of lower priority.
        """
        system = self.system
        on_grid = self.log is not None or any(can_tie(orders.distribution) for orders in system.classes)
        fixed = [part.lead_time or 1 / part.capacity for part in system.components if can_tie(part.distribution)]
        return _SLACK * max(fixed) if on_grid and fixed and not is_basic(system) else 0.0


class Totals(NamedTuple):
    """Views of a row of totals, or of a stack of rows. All but the count of events are discounted, if at all."""

    overall: Floats  # at EVENTS the count; at HOLDING the time integral of the cost rate; from BACKLOG on, `waiting`
    arrived: Floats  # units of product ordered, by class
    served: Floats  # those served at once, by class
    stock: Floats  # the time integral of units on hand, by component
    busy: Floats  # time spent producing, by component

    @classmethod
    def of(cls, system: System, rows: Floats | Ints) -> "Totals":
        m, n = len(system.components), len(system.classes)
        arrived = BACKLOG + n
        served, stock, busy = arrived + n, arrived + 2 * n, arrived + 2 * n + m
        view: Any = rows
        return cls(
            view[..., :arrived],
            view[..., arrived:served],
            view[..., served:stock],
            view[..., stock:busy],
            view[..., busy:],
        )

    @property
    def waiting(self) -> Floats:
        """The time integral of the units of product that wait, by class."""
        return self.overall[..., BACKLOG:]


def row_length(system: System) -> int:
    """The entries in a row of totals."""
    return BACKLOG + 3 * len(system.classes) + 2 * len(system.components)


class Run(Protocol):
    """One replication under way."""

    def advance(self, until: float, tick: Tick) -> Floats:
        """Run up to and including the time `until`. Return the row of totals since the last call."""
        ...


RunFactory = Callable[[int], Run]
"""A policy in a scenario, on one engine. Given the number of a replication, it starts that run."""


def event_rate(system: System) -> float:
    """Roughly, arrivals, completions and deliveries per unit time under a policy that keeps its stock bounded."""
    return float(system.arrival_rates.sum() + receipts(system, system.arrival_rates, system.demand_rates, 1.0).sum())


def receipts(system: System, orders: Floats | Ints, units: Floats | Ints, length: float) -> Floats:
    """Each part's completions or deliveries in this time, for so many orders by class and units by component."""
    counts = np.minimum(system.production_rates * length, units)
    if together := [k for k, part in enumerate(system.components) if part.lead_time and part.distribution.is_constant]:
        counts[together] = orders @ (system.parts[:, together] > 0)
    return counts


def lead_time_memory(system: System) -> float:
    """About how long what is on order bears on the future, for the part where that is longest; 0 if none is bought."""
    return max(
        part.lead_time * (1 + part.distribution.variation**2) if part.lead_time else 0.0 for part in system.components
    )


def discounted_length(discount: float, begin: float, end: float) -> float:
    """The length of a stretch of time under a discount rate, which may be 0. Kernels compile this too."""
    if discount == 0:
        return end - begin
    return math.exp(-discount * begin) * -math.expm1(discount * (begin - end)) / discount


def has_convex_holding(system: System) -> bool:
    """Whether the holding cost must be followed through a run. Otherwise it comes from the mean stock at the end."""
    return any(len(component.unit_costs) > 1 for component in system.components)


def can_tie(shape: Distribution) -> bool:
    """Whether such times can end exactly together with others."""
    return shape.kind in ("deterministic", "empirical")


def mean_work(component: Component, scenario: Scenario) -> float:
    """The mean production time, or lead time.

    Fixed and sampled times can end just as an order arrives. Unless the scenario has a `slack`, they are cut by a tiny
    share, so that the unit is there first, whatever the rounding of the clock.
    """
    share = 1 - _TIE_BREAK * (can_tie(component.distribution) and not scenario.slack)
    return share * component.lead_time if component.lead_time else share / component.capacity
