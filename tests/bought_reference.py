"""The best level of one bought part, from the textbook formulas."""

import numpy as np
from scipy.stats import poisson


def best_level(system):
    """For Poisson orders of one unit, one class and a linear holding cost."""
    (part,), (orders,) = system.components, system.classes
    under_way, holding, cost = orders.arrival_rate * part.lead_time, part.holding_cost, orders.shortage_cost
    if system.backorders:
        return int(poisson.isf(holding / (holding + cost), under_way))
    lost, costs = 1.0, []
    for level in range(int(2 * under_way) + 100):
        costs.append(holding * (level - under_way * (1 - lost)) + cost * orders.arrival_rate * lost)
        lost = under_way * lost / (level + 1 + under_way * lost)  # Erlang's recursion
    return int(np.argmin(costs))
