"""The optimality equation of `optimal.solver`, on the arrays of a `DecisionProcess`.

`mu` and `which` hold the production rates, `lam` the arrival rates and `c` the costs of turning an order away.
`alpha` is the discount rate, and `v` the relative values. Without `ration`, an order is served whenever there is a
kit.
"""

import numba
import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import inline, nonallocating_kernel
from optimal.numerics.chain_kernels import link_rate


@inline
def _order_cost(step: float, kit: bool, lam: Floats, c: Floats, ration: bool) -> float:
    total = 0.0
    for cls in range(len(lam)):
        total += lam[cls] * (c[cls] if not kit else min(step, c[cls]) if ration else step)
    return total


@numba.njit(fastmath=False)  # the order of these sums matters
def _difference(to: float, of: float, fine_to: float, fine_of: float) -> float:
    return (to - of) + (fine_to - fine_of)


@nonallocating_kernel
def sweep(
    v: Floats,
    up: Ints,
    down: Ints,
    cost: Floats,
    mu: Floats,
    which: Ints | None,
    lam: Floats,
    c: Floats,
    ration: bool,
    alpha: float,
    gain: float,
    out: Floats,
) -> tuple[float, float]:
    """One step of value iteration from one arrival to the next; returns the least and greatest change.

    Production only leads to later rows, so going backwards takes in any amount of it in one pass. Each state solves
    `pace * t = base + sum_k mu_k min(out(x + e_k) - v(x) - t, 0)` for its change `t`, by Newton's method.
    """
    m, pace = up.shape[1], lam.sum() + alpha
    low, high = np.inf, -np.inf
    for i in range(len(v) - 1, -1, -1):
        here = v[i]
        base = cost[i] - gain - alpha * here + _order_cost(v[down[i]] - here, down[i] >= 0, lam, c, ration)
        out[i] = 1e300  # a blocked facility links to its own row, and is never worth running
        change, rate = 0.0, 0.0
        for _ in range(m + 2):
            total, running = base, pace
            for k in range(m):
                step = out[np.uint32(up[i, k])] - here
                speed = link_rate(mu, which, i, k) if step < change else 0.0
                total += speed * step
                running += speed
            if running == rate:
                break
            change, rate = total / running, running
        out[i] = here + change
        low, high = min(low, change), max(high, change)
    return low, high


@nonallocating_kernel
def improve(
    v: Floats,
    up: Ints,
    down: Ints,
    cost: Floats,
    mu: Floats,
    which: Ints | None,
    lam: Floats,
    c: Floats,
    ration: bool,
    alpha: float,
    fine: Floats,
    tie: float,
    residual: Floats,
    moves: Ints,
    serve: Bools,
    served: Floats,
) -> tuple[float, float]:
    """The residual, its extremes, and the best decisions as a `Chain`. Within `tie` a facility rests and orders
    are served.

    The values are `v + fine`. The second part keeps the digits that a fast facility's rate would magnify.
    """
    low, high = np.inf, -np.inf
    for i in range(len(v)):
        j = down[i]
        step = _difference(v[j], v[i], fine[j], fine[i])
        total = cost[i] - alpha * v[i] + _order_cost(step, j >= 0, lam, c, ration)
        for k in range(up.shape[1]):
            saving = link_rate(mu, which, i, k) * _difference(v[up[i, k]], v[i], fine[up[i, k]], fine[i])
            total += min(saving, 0.0)
            moves[i, k] = up[i, k] if saving < -tie else i
        served[i] = 0.0
        for cls in range(len(lam)):
            serve[i, cls] = j >= 0 and (not ration or lam[cls] * (step - c[cls]) <= tie)
            served[i] += lam[cls] * serve[i, cls]
        residual[i] = total
        low, high = min(low, total), max(high, total)
    return low, high


@nonallocating_kernel
def extend(v: Floats, up: Ints, down: Ints, cost: Floats, gain: float, pace: float, slack: float) -> None:
    """Guess the values that are NaN from their neighbours.

    Surplus stock is worked off at the arrival rate `pace`, and a deeper backlog at the rate `slack` (0 with lost
    sales).
    """
    n, m = up.shape
    for i in range(n):
        if np.isnan(v[i]) and down[i] >= 0:
            v[i] = v[down[i]] + (cost[i] - gain) / pace
        for k in range(m):
            j = up[i, k]
            if np.isnan(v[j]) and down[j] < 0:
                v[j] = v[i] + (cost[j] - cost[i]) / pace
    if slack > 0:
        for i in range(n - 1, -1, -1):
            j = down[i]
            if np.isnan(v[j]):
                v[j] = v[i] + max(cost[j] - gain, 0.0) / slack
    for i in range(n):  # what is left has no known neighbour along an order's path
        if np.isnan(v[i]):
            v[i] = v[down[i]] + (cost[i] - gain) / pace if 0 <= down[i] < i else v[i - 1] if i > 0 else 0.0
        for k in range(m):
            j = up[i, k]
            if np.isnan(v[j]) and not 0 <= down[j] < j:
                v[j] = v[i]
