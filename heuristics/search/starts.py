"""First guesses at the parameters, from each component's own one-component problem."""

from itertools import product

import numpy as np

from atolab import System
from heuristics.search.candidates import Candidate
from optimal.internal import backorder_levels, lost_sales_levels, typical_holding


def first_guesses(system: System) -> list[Candidate]:
    """Candidates that give each component more or less of the blame for shortages, a middling share first."""
    m, ones = len(system.components), np.ones((len(system.classes), len(system.components)), np.int64)
    levels = backorder_levels if system.backorders else lost_sales_levels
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
    follower = np.arange(len(top)) == (typical_holding(system) / queue).argmax()
    for levels, scale in product((top, backorder_levels(system, 1.0, 1.0), 0 * top), (1.5, 3, 6)):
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
