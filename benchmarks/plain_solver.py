"""The baseline for many components: value iteration on the visited states and a margin, as one would first write it.

Lost sales and linear holding costs only, on one thread.
"""

import numpy as np
from numba import njit

from atolab import System

LEVELS = 32  # a state is a number in this base


@njit
def _iterate(value, above, below, holding, rates, arrivals, losses, tolerance):
    pace, fresh = rates.sum() + arrivals.sum(), np.empty_like(value)
    while True:
        low, high = np.inf, -np.inf
        for i in range(len(value)):
            drift = holding[i]
            for k in range(len(rates)):
                drift += rates[k] * min(0.0, value[above[i, k]] - value[i])
            for j in range(len(arrivals)):
                drift += arrivals[j] * (losses[j] if below[i] < 0 else min(losses[j], value[below[i]] - value[i]))
            fresh[i], low, high = value[i] + drift / pace, min(low, drift), max(high, drift)
        value, fresh = fresh, value
        if high - low <= tolerance * high:
            return value - value[0], high


def _distinct(codes):
    codes = np.sort(codes)
    return codes[np.append(True, np.diff(codes) > 0)]


def _rows(codes, wanted, otherwise):
    rows = np.searchsorted(codes, wanted).clip(max=len(codes) - 1)
    return np.where(codes[rows] == wanted, rows, otherwise).astype(np.int32)


def _with_kit(codes, units):
    return np.all([codes // unit % LEVELS > 0 for unit in units], axis=0)


def _around(codes, units, margin):
    for _ in range(margin):
        codes = _distinct(np.add.outer(np.append(0, units), codes).ravel())
    layers = [codes]
    while len(layers[-1]):
        layers.append(layers[-1][_with_kit(layers[-1], units)] - units.sum())
    return _distinct(np.concatenate(layers))


def _visited(value, above, below):
    seen, front = np.zeros(len(value), bool), np.zeros(1, int)
    while len(front):
        seen[front] = True
        onward = np.append(above[front][value[above[front]] < value[front, None]], below[front])
        front = np.unique(onward[(onward >= 0) & ~seen[onward]])
    return seen


def solve_plain(system: System, margin: int = 2) -> float:
    """The optimal average cost, to 1e-6."""
    m = len(system.components)
    units, costs = LEVELS ** np.arange(m), [component.unit_costs[0] for component in system.components]
    codes = _around(np.indices([2] * m).reshape(m, -1).T @ units, units, 1)
    value, tolerance = np.zeros(len(codes)), 1e-3
    while True:
        above = np.column_stack([_rows(codes, codes + unit, np.arange(len(codes))) for unit in units])
        below = np.where(_with_kit(codes, units), _rows(codes, codes - units.sum(), -1), -1)
        holding = sum(cost * (codes // unit % LEVELS) for cost, unit in zip(costs, units, strict=True))
        rates = (system.production_rates, system.arrival_rates, system.shortage_costs)
        value, cost = _iterate(value, above, below, holding, *rates, tolerance)
        wider = _distinct(np.append(codes, _around(codes[_visited(value, above, below)], units, margin)))
        if len(wider) == len(codes):
            if tolerance == 1e-6:
                return cost
            tolerance = 1e-6
        known = _rows(codes, wider, -1)
        while (unknown := np.flatnonzero(known < 0)).size:  # a new state starts from a neighbour's value
            for step in (*-units, units.sum()):
                near = _rows(wider, wider[unknown] + step, unknown)
                known[unknown] = np.where(known[unknown] < 0, known[near], known[unknown])
        codes, value = wider, value[known]
