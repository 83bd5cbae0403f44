"""Signs that a user's own policy lets stock or backlog grow without bound. No finite look can prove it."""

import operator
import random
from functools import cache

import numpy as np

from atolab import Policy, System, UnstableError
from atolab.arrays import Floats, Ints
from atolab.demand import Demand, after_taking, bills_of, dispersions
from atolab.features import waits_by_class
from atolab.model import storage_limits
from atolab.policy import ask_production, ask_units
from atolab.state import backlog
from optimal.states.importance import distances
from optimal.waiting.asking import AskedPolicy

_STEPS = 50_000  # in each half of the walk
_FAR_STOCK = 1000  # units: beyond the base stocks of any system that can be evaluated, unless it needs them for batches
_FAR_QUEUES = 30  # mean queue lengths at the bottleneck, which a stable backlog all but never reaches
_SPREAD_OUT = 0.2  # the mean distance from the centre, as a share of the greatest; an even spread has a half


class _AskedByStock:
    """An `AskedPolicy` for a system whose state is its net stock."""

    def __init__(self, system: System, policy: Policy) -> None:
        self._policy, self._backorders, self._storage = policy, system.backorders, storage_limits(system).tolist()
        self._demand, self._bills = Demand.of(system), bills_of(system.parts)

    def running(self, stock: tuple[int, ...]) -> list[int]:
        waiting, wanted = backlog(stock), ask_production(self._policy, stock)
        return [runs and level + waiting < most for runs, level, most in zip(wanted, stock, self._storage, strict=True)]

    def after(self, stock: tuple[int, ...], event: int) -> tuple[int, ...]:
        if event < len(stock):
            return (*stock[:event], stock[event] + 1, *stock[event + 1 :])
        i, size = (int(array[event - len(stock)]) for array in (self._demand.classes, self._demand.sizes))
        units = size if self._backorders else ask_units(self._policy, self._bills[i], stock, i, size)
        return after_taking(self._bills[i], stock, units)


def require_no_drift(system: System, policy: Policy, start: tuple[int, ...]) -> None:
    """Follow one random path. This finds a clear drift long before a region that is wide in every direction would."""
    rng, making, orders = random.Random(0), system.production_rates.tolist(), Demand.of(system).rates.tolist()
    asked = AskedPolicy(system, policy) if waits_by_class(system) else _AskedByStock(system, policy)
    running, after = cache(asked.running), cache(asked.after)
    stock, marks = start, []
    for _ in range(2):
        for _ in range(_STEPS):
            rates = [*map(operator.mul, making, running(stock)), *orders]
            stock = after(stock, rng.choices(range(len(rates)), rates)[0])
        marks.append(np.abs(stock))
    growth = marks[1] - np.maximum(marks[0], np.abs(start))
    k = int(growth.argmax())
    if growth[k] > _far(system):
        raise _unstable(system, k, stock[k])


def require_thinning(system: System, states: Ints, shares: Floats) -> None:
    """A stable chain thins out towards the edge of a wide region; an unstable one stays spread over it."""
    away = distances(states, shares)
    if away.max() > _far(system) and (away * shares).sum() > _SPREAD_OUT * away.max():
        k = int(np.abs(states).max(axis=0).argmax())
        raise _unstable(system, k, int(states[np.abs(states[:, k]).argmax(), k]))


def _far(system: System) -> float:
    """A distance in units that no stable policy strays by."""
    return dispersions(system).max() * (
        _FAR_STOCK + (_FAR_QUEUES / (1 - system.loads.max()) if system.backorders else 0)
    )


def _unstable(system: System, column: int, level: int) -> UnstableError:
    stock = "stock" if waits_by_class(system) else "net stock"
    columns = [f"{stock} of {name!r}" for name in system.component_names]
    columns += [f"backlog of class {name!r}" for name in system.class_names]
    return UnstableError(
        f"the policy appears to be unstable: the {columns[column]} reaches {level:,} with no sign of settling, which "
        "would make the long-run cost infinite"
    )
