"""Which states matter to a cost, and which can be left out."""

import numpy as np

from atolab import System
from atolab.arrays import Bools, Floats, Ints
from atolab.demand import dispersions
from optimal.problem import Problem

_GENEROSITY = 2  # of the cost of dropping an order, over the estimate of what its waiting would cost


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
        return duration * (holding + system.shortage_costs.max()) * (away + centre)
    return duration * (holding * (away + centre) + (system.unit_rates * system.shortage_costs).sum())


def dropping_costs(problem: Problem, holding_rates: Floats, waiting: Ints) -> Floats:
    """(states, classes): more than one further waiting unit would cost, given who waits already.

    It keeps its slowest facility busy for longer, at the cost rate of the backlog. A class that waits for free is still
    charged for the parts that wait for it. So the charge rises with any backlog, and no policy can live by dropping.
    """
    system, parts, charges = problem.system, problem.system.parts, problem.charges_by_class
    costs = np.maximum(system.shortage_costs, parts @ [component.unit_costs[-1] for component in system.components])
    usual_queue = (dispersions(system) / (1 - system.loads)).max()
    rates = holding_rates + (waiting + usual_queue) @ costs + charges @ system.unit_rates
    busy = (parts / (system.production_rates - system.demand_rates)).max(axis=1)
    dropping = _GENEROSITY * (rates[:, None] * busy + charges)
    return np.minimum(dropping, system.shortage_costs / problem.discount) if problem.discount else dropping


def essential(importance: Floats, negligible: float, at_least: int = 0) -> Bools:
    """All states but the least important ones, which together come to no more than `negligible`."""
    ascending = np.sort(importance)
    dropped = min(int(np.searchsorted(np.cumsum(ascending), negligible)), len(importance) - max(at_least, 1))
    return (importance >= ascending[max(dropped, 0)]) & (importance > 0)
