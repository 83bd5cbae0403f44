"""First guesses at the parameters, from each component's own one-component problem."""

from itertools import product

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from heuristics.search.candidates import Candidate

_HIGHEST = 400


def first_guesses(system: System) -> list[Candidate]:
    """Candidates that give each component more or less of the blame for shortages, a middling share first."""
    m, ones = len(system.components), np.ones((len(system.classes), len(system.components)), np.int64)
    levels = _backorder_levels if system.backorders else _lost_sales_levels
    shares = (m**-0.5, 1.0, m**-0.25, m**-0.75, 1 / m, 0.3 / m)
    return [Candidate(levels(system, share, pace)[:, None], ones) for pace in (1.0, 0.9) for share in shares]


def tied_guesses(system: System, tuned: Candidate) -> list[Candidate]:
    """CBRs with a coordination for each component, near a `tuned` IBR or CBR; none under lost sales.

    With backorders a slow component must run far ahead, while quick ones should follow the backlog down. No common
    coordination does both, and no small move leads there.
    """
    if not system.backorders:
        return []
    top = np.maximum(tuned.top, 0)  # levels below zero only stand in for coordination
    pairs = [(top + lift, top * thirds // 3 + more) for thirds, more, lift in product((3, 4, 6), (2, 4), (0, 1, 2))]
    queue = 1 / np.log(system.production_rates / system.arrival_rates[0])  # the scale of each facility's own lag
    follower = np.arange(len(top)) == (_holding(system) / queue).argmax()
    for levels, scale in product((top, _backorder_levels(system, 1.0, 1.0), 0 * top), (1.5, 3, 6)):
        reach = np.maximum(1, scale * queue).round().astype(np.int64)
        pairs += [(levels, reach), (levels, reach - follower)]
    return [Candidate(levels[:, None], tuned.rationing, reach) for levels, reach in pairs]


def likely_states(system: System) -> float:
    """Roughly how many states matter under a tuned IBR."""
    log_load = np.log(system.arrival_rates.sum() / system.production_rates)
    sides = 18 / np.maximum(np.abs(log_load), 1e-9)  # beyond this, a geometric tail is negligible
    if not system.backorders:
        sides = np.minimum(sides, first_guesses(system)[0].top)
    return float(np.exp(min(np.log1p(sides).sum(), 700)))


def _holding(system: System) -> Floats:
    costs = np.array([component.unit_costs[:3][-1] for component in system.components])
    return np.maximum(costs, 1e-6 * costs.max() or 1e-30)


def _backorder_levels(system: System, share: float, pace: float) -> Ints:
    """The newsvendor level of a make-to-stock M/M/1 queue; a late component also keeps the others waiting."""
    holding, load = _holding(system), pace * system.arrival_rates[0] / system.production_rates
    waiting = share * (system.shortage_costs[0] + holding.sum() - holding)
    return np.floor(np.log(holding / (holding + waiting)) / np.log(load)).astype(np.int64)


def _lost_sales_levels(system: System, share: float, pace: float) -> Ints:
    """The best level of an M/M/1/s queue, whose orders are those that the slowest other facility lets through."""
    rates, demand = system.production_rates, system.arrival_rates.sum()
    slowest = np.sort(np.append(rates, np.inf))[:2]
    orders = pace * np.minimum(demand, np.where(rates == slowest[0], slowest[1], slowest[0]))
    stock = np.arange(_HIGHEST + 1)
    log_weights = np.log(rates / orders)[:, None] * stock
    log_total = np.logaddexp.accumulate(log_weights, axis=1)[:, 1:]
    mean = np.exp(np.logaddexp.accumulate(log_weights[:, 1:] + np.log(stock[1:]), axis=1) - log_total)
    lost = share * orders * (system.arrival_rates * system.shortage_costs).sum() / demand
    cost = _holding(system)[:, None] * mean + lost[:, None] * np.exp(-log_total)
    return 1 + (cost <= cost.min(axis=1, keepdims=True) * (1 + 1e-4)).argmax(axis=1)
