"""Which states matter to a cost, and which can be left out."""

import numpy as np

from atolab import System
from atolab.arrays import Bools, Floats, Ints
from atolab.demand import dispersions
from atolab.model import surplus_holding
from optimal.one_component import typical_holding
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
    holding = surplus_holding(system).sum()
    if system.backorders:
        return duration * (holding + system.shortage_costs.max()) * (away + centre)
    return duration * (holding * (away + centre) + (system.unit_rates * system.shortage_costs).sum())


def dropping_costs(problem: Problem, holding_rates: Floats, waiting: Ints) -> Floats:
    """(states, classes): more than one further waiting unit would cost, given who waits already.

    It keeps its slowest facility busy for longer, at the cost rate of the backlog. A class that waits for free is still
    charged for the parts that wait for it. So the charge rises with any backlog, and no policy can live by dropping.
    """
    system, rates = problem.system, _backlog_rates(problem, holding_rates, waiting)
    busy = (system.parts / (system.production_rates - system.demand_rates)).max(axis=1)
    dropping = _GENEROSITY * (rates[:, None] * busy + problem.charges_by_class)
    return np.minimum(dropping, system.shortage_costs / problem.discount) if problem.discount else dropping


def fallback_costs(problem: Problem, holding_rates: Floats, waiting: Ints) -> Floats:
    """By state, about what it costs to leave a table there.

    The fallback makes a unit of every part. If the table would not, it stays in charge until an order takes that unit.
    """
    system = problem.system
    rarest_use = (system.arrival_rates @ (system.parts > 0)).min()
    return _backlog_rates(problem, holding_rates, waiting) / (rarest_use + problem.discount)


def _backlog_rates(problem: Problem, holding_rates: Floats, waiting: Ints) -> Floats:
    """By state, a generous cost rate for the time until its backlog is worked off."""
    system = problem.system
    holding = system.parts @ np.maximum(surplus_holding(system), typical_holding(system))  # positive if stock is free
    usual_queue = (dispersions(system) / (1 - system.loads)).max()
    waiting_rates = (waiting + usual_queue) @ np.maximum(system.shortage_costs, holding)
    return holding_rates + waiting_rates + problem.charges_by_class @ system.unit_rates


def essential(importance: Floats, negligible: float, at_least: int = 0) -> Bools:
    """All states but the least important ones, which together come to no more than `negligible`."""
    ascending = np.sort(importance)
    dropped = min(int(np.searchsorted(np.cumsum(ascending), negligible)), len(importance) - max(at_least, 1))
    return (importance >= ascending[max(dropped, 0)]) & (importance > 0)
