"""Which states matter to a cost, and which can be left out."""

import numpy as np

from atolab import System
from atolab.arrays import Bools, Floats, Ints


def distances(states: Ints, shares: Floats) -> Floats:
    """How many units each state is from the mean state, in the component where it is furthest."""
    result = np.zeros(len(states))
    for column in states.T:
        np.maximum(result, np.abs(column - (column * shares).sum()), out=result)
    return result


def excursion_costs(system: System, states: Ints, shares: Floats, discount: float) -> Floats:
    """A generous estimate of the cost that hangs on one visit to each state: a high cost rate, times the time that
    the system takes to come back from there."""
    away = 1 + distances(states, shares)
    spread, centre = (away * shares).sum(), np.abs(states[shares.argmax()]).max()
    pace = min(system.demand_rates.min(), system.production_rates.min())
    duration = np.minimum(away * spread / pace, 1 / discount if discount else np.inf)
    holding = sum(component.unit_costs[-1] for component in system.components)
    if system.backorders:
        return duration * (holding + system.shortage_costs[0]) * (away + centre)
    return duration * (holding * (away + centre) + (system.unit_rates * system.shortage_costs).sum())


def essential(importance: Floats, negligible: float, at_least: int = 0) -> Bools:
    """All states but the least important ones, which together come to no more than `negligible`."""
    ascending = np.sort(importance)
    dropped = min(int(np.searchsorted(np.cumsum(ascending), negligible)), len(importance) - max(at_least, 1))
    return (importance >= ascending[max(dropped, 0)]) & (importance > 0)
