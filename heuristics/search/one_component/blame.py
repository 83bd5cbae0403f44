"""How much of its shortages each part is to blame for.

Parts that go into the same products run short together, and an order waits only for the last of them. So one more unit
of a part helps only while it is the one that holds a class up. How often that is follows from a rough model: the parts'
shortfalls are joined by a normal copula, and a class is held up by the part that needs longest to catch up.
"""

from collections.abc import Callable, Sequence

import numpy as np

from atolab import System
from atolab.arrays import TINY, Floats
from atolab.demand import dispersions, mean_square_size
from heuristics.search.one_component.components import lone_components
from heuristics.search.one_component.scales import scales_of

Tails = Callable[[Floats], tuple[Floats, Floats]]
"""For each part's share of the blame: how likely it is to be short at its best level, and by how many units then."""

_DRAWS = 128  # of the other parts' shortfalls, for each part that is short
_ROUNDS = 10  # which at this damping leave a thousandth of the first change
_DAMPING = 0.5  # the share of each round's change that is taken; in full, two parts can blame each other in turn
_MOST_CORRELATION = 0.98  # or parts with equal demand and lead times would tie
_MOST_PAIRS, _MOST_PARTS = 1e6, 1_000  # of parts in a product, and in all: beyond these it would take minutes
_RAREST = 1e-15  # chance of a shortage, so that its normal quantile is finite


def shares_of_blame(system: System, worths: Sequence[Floats], tails: Tails) -> Floats:
    """Shares that agree with the levels that they lead to. `worths` are by part and use."""
    from scipy.special import ndtri

    takes, parts = system.parts > 0, lone_components(system)
    m, counts, shares = len(parts), takes.sum(axis=1), np.ones(len(parts))
    if counts.max() == 1 or m > _MOST_PARTS or counts @ counts > _MOST_PAIRS:
        return shares
    bills = np.sort(np.where(takes, np.arange(m), m), axis=1)[:, : counts.max()]  # filled up with a part of no delay
    correlation = _correlation(system)
    normals = np.linalg.cholesky(correlation) @ np.random.default_rng(0).standard_normal((m, _DRAWS))
    delays, strata = np.zeros((m + 1, _DRAWS)), (np.arange(_DRAWS) + 0.5) / _DRAWS
    for _ in range(_ROUNDS):
        chances, depths = tails(shares)
        chances = chances.clip(_RAREST, 1 - _RAREST)
        safety = -ndtri(chances)
        beyond = np.exp(-(safety**2) / 2) / np.sqrt(2 * np.pi) / chances - safety  # a normal's mean excess
        delay_per_deviation = depths / beyond / system.demand_rates
        for k, part in enumerate(parts):
            shifted = normals + np.outer(correlation[k], -ndtri(chances[k] * strata) - normals[k])
            delays[:m] = (shifted - safety[:, None]) * delay_per_deviation[:, None]
            last = (delays[bills[part.users]].max(axis=1) <= delays[k]).mean(axis=1)
            blame = max(float(np.average(last, weights=worths[k] * part.demands + TINY)), 0.5 / _DRAWS)
            shares[k] *= (blame / shares[k]) ** _DAMPING if depths[k] else 1.0
    return shares


def _correlation(system: System) -> Floats:
    """Two shortfalls share the orders for both parts that came within the shorter of their two memories. Random
    production or lead times add noise of their own."""
    squares = [mean_square_size(orders) for orders in system.classes]
    weighted = system.parts * np.sqrt(system.arrival_rates * squares)[:, None]
    batches = dispersions(system).clip(1)
    noise = np.array([part.distribution.variation**2 for part in system.components])
    weighted *= np.sqrt(batches / (batches + noise)) / np.linalg.norm(weighted, axis=0)
    memories = np.where(system.bought, system.lead_times, scales_of(system).durations)
    overlap = np.sqrt(np.minimum.outer(memories, memories) / np.maximum.outer(memories, memories))
    correlation = _MOST_CORRELATION * (weighted.T @ weighted) * overlap
    np.fill_diagonal(correlation, 1.0)
    return correlation
