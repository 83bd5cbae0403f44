"""Signs that a user's own policy lets stock or backlog grow without bound. No finite look can prove it."""

import random

import numpy as np

from atolab import Policy, System, UnstableError
from atolab.arrays import Floats, Ints
from atolab.demand import Demand, after_taking, bills_of, dispersions
from atolab.model import storage_limits
from atolab.policy import ask_production, ask_units
from atolab.state import backlog
from optimal.states.importance import distances

_STEPS = 50_000  # in each half of the walk
_FAR_STOCK = 1000  # units: beyond the base stocks of any system that can be evaluated, unless it needs them for batches
_FAR_QUEUES = 30  # mean queue lengths at the bottleneck, which a stable backlog all but never reaches
_SPREAD_OUT = 0.2  # the mean distance from the centre, as a share of the greatest; an even spread has a half


def require_no_drift(system: System, policy: Policy, start: tuple[int, ...]) -> None:
    """Follow one random path. This finds a clear drift long before a region that is wide in every direction would."""
    rng, storage, m = random.Random(0), storage_limits(system).tolist(), len(start)
    demand, bills = Demand.of(system), bills_of(system.parts)
    making, orders = system.production_rates.tolist(), demand.rates.tolist()
    stock, marks = start, []
    for _ in range(2):
        for _ in range(_STEPS):
            waiting, running = backlog(stock), ask_production(policy, stock)
            rates = [making[k] * (running[k] and stock[k] + waiting < storage[k]) for k in range(m)] + orders
            event = rng.choices(range(len(rates)), rates)[0]
            if event < m:
                stock = (*stock[:event], stock[event] + 1, *stock[event + 1 :])
            else:
                i, size = int(demand.classes[event - m]), int(demand.sizes[event - m])
                units = size if system.backorders else ask_units(policy, bills[i], stock, i, size)
                stock = after_taking(bills[i], stock, units)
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
    load = system.arrival_rates.sum() / system.production_rates.min()
    return _FAR_STOCK * dispersions(system).max() + (_FAR_QUEUES / (1 - load) if system.backorders else 0)


def _unstable(system: System, component: int, level: int) -> UnstableError:
    return UnstableError(
        f"the policy appears to be unstable: the net stock of {system.components[component].name!r} reaches {level:,} "
        "with no sign of settling, which would make the long-run cost infinite"
    )
