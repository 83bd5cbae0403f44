"""What each component's own queue says about a system whose orders wait by class."""

import math

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.demand import dispersions
from atolab.model import UNLIMITED, storage_limits
from optimal.budget import capped_product
from optimal.one_component import typical_holding

_KEEPING_UP = 2  # the lead, in mean queues, at which facilities that wait for each other keep up with the orders
_RARER = 4  # e-folds by which the edge of a set is rarer than the tolerance, as so much hangs on it


def decays(system: System) -> Floats:
    """By component, the logarithm of how much rarer each further unit of backlog is, at full capacity."""
    return -np.log(system.loads) * 2 / (dispersions(system) + 1)


def depths(system: System, rarity: float) -> Ints:
    """By class, the backlog that is `rarity` e-folds less likely than none, if the class has to wait for all others."""
    parts, largest = system.parts, [max(orders.size_shares) for orders in system.classes]
    slowest = np.where(parts > 0, parts * decays(system), np.inf).min(axis=1)
    return np.ceil(np.minimum(rarity / slowest, UNLIMITED)).astype(np.int64) + largest


def stock_levels(system: System) -> Ints:
    """A guess at the most stock on hand: the newsvendor level, if a late unit also keeps the product's other parts."""
    parts, holding = system.parts, typical_holding(system)
    waiting = (system.shortage_costs + parts @ holding)[:, None] - parts * holding
    per_unit = system.unit_rates @ (waiting * (parts > 0)) / system.demand_rates
    levels = np.maximum(np.log1p(per_unit / holding), _KEEPING_UP * (len(holding) > 1)) / decays(system)
    return np.minimum(np.minimum(levels, UNLIMITED).astype(np.int64), storage_limits(system))


def width(system: System) -> int:
    """The production links that take as much memory and work as a state here does."""
    return 2 * (len(system.components) + len(system.classes))


def likely_states(system: System, tolerance: float) -> float:
    """The size of the last set of a solve, to within a factor of ten or so."""
    margins, room = 2.0 * system.parts.max(axis=0) + 1, storage_limits(system) + 1
    sides = np.minimum(stock_levels(system) + margins, room)
    short_of_some = 1 - np.prod(1 - np.minimum(margins / sides, 1))  # only then does a long queue last
    queues = depths(system, _RARER - math.log(tolerance)) / np.arange(1, len(system.classes) + 1)
    return capped_product([*sides, short_of_some or 1.0, *queues.clip(2)])
