"""What states cost."""

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.model import holding_table
from optimal.states import exploring_kernels


def mean_cost_rate(system: System, states: Ints, shares: Floats) -> float:
    """The rate of holding and backorder cost, given the share of time in each state. Lost orders are not in it."""
    holding, backlog, _ = exploring_kernels.stock_means(states, shares, holding_table(system))
    return holding + backlog * system.classes[0].shortage_cost
