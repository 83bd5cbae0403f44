"""The optimality equation where orders wait by class, on the arrays of a `DecisionProcess`.

`v` is the value of resting in a state until the next event. `best` is that of the state before it is decided whom to
fill: the least `v` that filling can reach. `fills` has the row after a unit of each class is filled, or -1, and
`charges` is what each unit that is not served at once costs. The other letters are those of `numerics.bellman_kernels`.

A row of `decisions` has a 1 for each facility that runs, then by class the `service` of a `WaitingLookupPolicy`, and
last the class that is filled next, or `NOBODY`.
"""

from typing import NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import inline, nonallocating_kernel
from atolab.rules import NOBODY
from optimal.numerics.bellman_kernels import BLOCKED, OrderTypes, change_with_production


class Queues(NamedTuple):
    """Who waits in each state, and where a new order leads before anybody is filled."""

    waiting: Ints  # (states, classes), int32
    joined: Ints  # (states, types), int32: with as many of its units as the set holds; the own row if that is none


@inline
def _best(resting: float, best: Floats, fills: Ints, i: int) -> float:
    """A lone class is never held back."""
    for cls in range(fills.shape[1]):
        if fills[i, cls] >= 0:
            filled = best[np.uint32(fills[i, cls])]
            resting = filled if fills.shape[1] == 1 else min(resting, filled)
    return resting


@inline
def _after_filling(best: Floats, fills: Ints, waiting: Ints, i: int, cls: int, size: int, charge: float) -> float:
    """The least value, with the charges on a new order, if at least one unit of its class is filled first."""
    least, units = np.inf, waiting[i, cls]
    while fills[i, cls] >= 0:
        i, units = fills[i, cls], units - 1
        least = min(least, best[i] + charge * min(size, units))
    return least


@inline
def _order_cost(here: float, best: Floats, fills: Ints, queues: Queues, orders: OrderTypes, c: Floats, i: int) -> float:
    total = 0.0
    for cls in range(len(c)):
        for t in range(orders.first_types[cls], orders.first_types[cls + 1]):
            j = queues.joined[i, t]
            if j != i:
                value = best[np.uint32(j)]
                if c[cls] > 0:
                    value += c[cls] * min(orders.sizes[t], queues.waiting[j, cls])
                    value = min(value, _after_filling(best, fills, queues.waiting, j, cls, orders.sizes[t], c[cls]))
                total += orders.rates[t] * (value - here)
    return total


@nonallocating_kernel
def fill_best(v: Floats, fills: Ints, best: Floats) -> None:
    """Filling leads to later rows."""
    for i in range(len(v) - 1, -1, -1):
        best[i] = _best(v[i], best, fills, i)


@nonallocating_kernel
def sweep(
    v: Floats,
    best: Floats,
    up: Ints,
    fills: Ints,
    cost: Floats,
    mu: Floats,
    queues: Queues,
    orders: OrderTypes,
    charges: Floats,
    alpha: float,
    gain: float,
    out: Floats,
) -> tuple[float, float]:
    """As `bellman_kernels.sweep`. `best` is overwritten row by row, as orders lead only to earlier rows."""
    pace, low, high = orders.rates.sum() + alpha, np.inf, -np.inf
    for i in range(len(v) - 1, -1, -1):
        here = v[i]
        base = cost[i] - gain - alpha * here + _order_cost(here, best, fills, queues, orders, charges, i)
        best[i] = BLOCKED
        change = change_with_production(best, up, mu, None, i, here, base, pace)
        out[i] = here + change
        best[i] = _best(here + change, best, fills, i)
        low, high = min(low, change), max(high, change)
    return low, high


@nonallocating_kernel
def improve(
    v: Floats,
    best: Floats,
    up: Ints,
    fills: Ints,
    cost: Floats,
    mu: Floats,
    queues: Queues,
    orders: OrderTypes,
    charges: Floats,
    alpha: float,
    tie: float,
    residual: Floats,
    decisions: Ints,
) -> None:
    """The residual and the best decisions. Within the rate `tie` a facility rests, and the first class is filled."""
    m, n, value_tie = up.shape[1], fills.shape[1], tie / orders.rates.sum()
    for i in range(len(v)):
        total = cost[i] - alpha * v[i] + _order_cost(v[i], best, fills, queues, orders, charges, i)
        for k in range(m):
            saving = mu[k] * (best[up[i, k]] - v[i]) if up[i, k] != i else 0.0
            total += min(saving, 0.0)
            decisions[i, k] = saving < -tie
        residual[i], decisions[i, m + n] = total, NOBODY
        for cls in range(n - 1, -1, -1):
            if fills[i, cls] >= 0 and best[fills[i, cls]] <= best[i] + value_tie:
                decisions[i, m + n] = cls
        for cls in range(n):
            decisions[i, m + cls] = 0
            if charges[cls] > 0 and decisions[i, m + n] != cls:
                for t in range(orders.first_types[cls + 1] - 1, orders.first_types[cls] - 1, -1):
                    size = orders.sizes[t]
                    as_usual = best[i] + charges[cls] * min(size, queues.waiting[i, cls])
                    if _after_filling(best, fills, queues.waiting, i, cls, size, charges[cls]) < as_usual - value_tie:
                        decisions[i, m + cls] = size


@inline
def _rest_from(i: int, cls: int, size: int, decisions: Ints, fills: Ints, flow: float, passing: Floats) -> int:
    """The row in which filling ends, after an order of this class and size, or of size 0 after a completion."""
    last = decisions.shape[1] - 1
    while True:
        passing[i] += flow
        filled = cls if 0 < decisions[i, last - fills.shape[1] + cls] <= size else decisions[i, last]
        if filled == NOBODY:
            return i
        i = fills[i, filled]


@nonallocating_kernel
def follow(
    decisions: Ints,
    up: Ints,
    fills: Ints,
    mu: Floats,
    queues: Queues,
    orders: OrderTypes,
    shares: Floats,
    moves: Ints,
    down: Ints,
    passing: Floats,
    unserved: Floats,
) -> None:
    """The decisions as the links of a `Chain`. For given `shares` of time, add up the rate at which each row is looked
    up, in `passing`, and by class that of the units not served at once."""
    for i in range(len(up)):
        for k in range(up.shape[1]):
            runs = decisions[i, k] and up[i, k] != i
            moves[i, k] = _rest_from(up[i, k], 0, 0, decisions, fills, shares[i] * mu[k], passing) if runs else i
        for cls in range(len(unserved)):
            for t in range(orders.first_types[cls], orders.first_types[cls + 1]):
                j, size, flow = queues.joined[i, t], orders.sizes[t], shares[i] * orders.rates[t]
                down[i, t] = i if j == i else _rest_from(j, cls, size, decisions, fills, flow, passing)
                unserved[cls] += flow * min(size, queues.waiting[down[i, t], cls]) * (j != i)
