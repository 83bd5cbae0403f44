"""The sizes and times on which each component's stock moves, in a system beyond the paper's.

They are rough, and only set the steps of a search, the length of its runs, and what it fears from shortages.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.demand import dispersions
from heuristics.search.one_component.own_queues import STEEPEST, tail_decays

NEGLIGIBLE_DECAY = 18  # a geometric tail is left out where it has fallen by exp(-18)
_FLATTEST = 1e-6  # the decay of a queue at a load of 1
_USUAL_SAFETY = 2.5  # standard deviations of stock; a shortage of a bought part is that many times shallower than one


class Scales(NamedTuple):
    """By component."""

    decays: Floats  # from `tail_decays`, in magnitude
    spreads: Floats  # the units by which its net stock usually strays
    paces: Floats  # higher for one that makes up a shortfall sooner
    depths: Floats  # the units that are missing in a burst of shortages
    durations: Floats  # of such a burst


@lru_cache(maxsize=2)
def scales_of(system: System) -> Scales:
    bought, demand, batches = system.bought, system.demand_rates, dispersions(system).clip(1)
    decays = np.abs(tail_decays(system, demand)).clip(_FLATTEST, STEEPEST)
    under_way, lead_times = demand * system.lead_times, np.where(bought, system.lead_times, 1.0)
    spreads = np.where(bought, np.sqrt(batches * under_way), -1 / np.expm1(-decays))
    spare = np.where(bought, demand, system.production_rates - demand)
    depths = np.maximum(batches, np.where(bought, spreads / _USUAL_SAFETY, spreads))
    return Scales(
        decays,
        spreads,
        np.where(bought, 1 / lead_times, 2 * spare / (1 + batches)),
        depths,
        np.where(bought, lead_times / _USUAL_SAFETY**2, depths / np.abs(spare).clip(_FLATTEST * demand)),
    )


def relaxation_time(system: System, top: Ints) -> float:
    """How long the slowest of the components takes to forget where it was, at these levels."""
    loads, made = system.loads, ~system.bought
    stretch = np.maximum(1.0, np.abs(np.log(loads[made])) / scales_of(system).decays[made])
    units = np.maximum(1.0, loads[made]) / np.abs(1 - np.sqrt(loads[made])).clip(1e-9) ** 2 * stretch
    if not system.backorders:
        units = np.minimum(units, (2.0 + top[made]) ** 2 / 8 / stretch)  # a random walk between two walls
    tails = np.array([max(1.0, part.distribution.variation**2) for part in system.components])
    return float(max((units / system.demand_rates[made]).max(initial=0), (system.lead_times * tails).max()))
