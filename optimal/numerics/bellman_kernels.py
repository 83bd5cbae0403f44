"""The optimality equation of `optimal.solver`, on the arrays of a `DecisionProcess`.

`mu` and `which` hold the production rates, `lam` the arrival rates and `c` the costs of turning an order away.
`alpha` is the discount rate, and `v` the relative values. Without `ration`, an order is served as far as the stock
goes. `orders` is `None` where they are kits; a kernel is compiled apart for that, and loses no speed.
"""

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import inline, nonallocating_kernel
from optimal.numerics.chain_kernels import link_rate

BLOCKED = 1e300
"""A row's own value during a sweep: a blocked facility links to it, and is never worth running."""


class OrderTypes(NamedTuple):
    """The classes' products and sizes. The last three fields are those of a `Demand`."""

    columns: Ints  # (classes,): the column of `down` for each one's product
    first_types: Ints
    sizes: Ints
    rates: Floats


@inline
def _order_cost(step: float, kit: bool, lam: Floats, c: Floats, ration: bool) -> float:
    total = 0.0
    for cls in range(len(lam)):
        total += lam[cls] * (c[cls] if not kit else min(step, c[cls]) if ration else step)
    return total


@numba.njit(fastmath=False)  # the order of these sums matters
def _difference(to: float, of: float, fine_to: float, fine_of: float) -> float:
    return (to - of) + (fine_to - fine_of)


@inline
def _step(v: Floats, fine: Floats, to: int, of: int) -> float:
    return v[to] - v[of]


@inline
def _fine_step(v: Floats, fine: Floats, to: int, of: int) -> float:
    return _difference(v[to], v[of], fine[to], fine[of])


@inline
def _sized_order_cost(
    step_to: Callable[..., float],
    v: Floats,
    fine: Floats,
    i: int,
    down: Ints,
    orders: OrderTypes,
    c: Floats,
    ration: bool,
) -> float:
    """Values need not be convex along a product, so every number of units is tried. One walk serves all the sizes."""
    total = 0.0
    for cls in range(len(c)):
        column, after, units, served, best = orders.columns[cls], down[i, orders.columns[cls]], 0, 0, 0.0
        last = np.uint32(orders.first_types[cls + 1] - 1)
        if orders.sizes[last] == 1:  # the same without a walk, whose branches take most of the time
            step = step_to(v, fine, np.uint32(max(after, 0)), i)
            total += orders.rates[last] * (c[cls] if after < 0 else min(step, c[cls]) if ration else step)
            continue
        for t in range(orders.first_types[cls], orders.first_types[cls + 1]):
            while units < orders.sizes[t] and after >= 0:
                step, units = step_to(v, fine, np.uint32(after), i), units + 1
                if not ration or step - best <= (units - served) * c[cls]:
                    best, served = step, units
                after = down[np.uint32(after), column]
            total += orders.rates[t] * (best + (orders.sizes[t] - served) * c[cls])
    return total


@inline
def change_with_production(
    later: Floats, up: Ints, mu: Floats, which: Ints | None, i: int, here: float, base: float, pace: float
) -> float:
    """Solve `pace * t = base + sum_k mu_k min(later(x + e_k) - here - t, 0)` for the change `t`, by Newton's method."""
    change, rate = 0.0, 0.0
    for _ in range(up.shape[1] + 2):
        total, running = base, pace
        for k in range(up.shape[1]):
            step = later[np.uint32(up[i, k])] - here
            speed = link_rate(mu, which, i, k) if step < change else 0.0
            total += speed * step
            running += speed
        if running == rate:
            break
        change, rate = total / running, running
    return change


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
    orders: OrderTypes | None,
    ration: bool,
    alpha: float,
    gain: float,
    out: Floats,
) -> tuple[float, float]:
    """One step of value iteration from one arrival to the next; returns the least and greatest change.

    Production only leads to later rows, so going backwards takes in any amount of it in one pass.
    """
    pace = lam.sum() + alpha
    low, high = np.inf, -np.inf
    for i in range(len(v) - 1, -1, -1):
        here = v[i]
        if orders is None:
            ordering = _order_cost(v[down[i, 0]] - here, down[i, 0] >= 0, lam, c, ration)
        else:
            ordering = _sized_order_cost(_step, v, v, i, down, orders, c, ration)
        base = cost[i] - gain - alpha * here + ordering
        out[i] = BLOCKED
        change = change_with_production(out, up, mu, which, i, here, base, pace)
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
    orders: OrderTypes | None,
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
    are served. With `orders`, the decisions on them are left to `route_orders`.

    The values are `v + fine`. The second part keeps the digits that a fast facility's rate would magnify.
    """
    low, high = np.inf, -np.inf
    for i in range(len(v)):
        if orders is None:
            j = down[i, 0]
            step, rate = _fine_step(v, fine, j, i), 0.0
            ordering = _order_cost(step, j >= 0, lam, c, ration)
            for cls in range(len(lam)):
                serve[i, cls] = j >= 0 and (not ration or lam[cls] * (step - c[cls]) <= tie)
                rate += lam[cls] * serve[i, cls]
            served[i, 0] = rate
        else:
            ordering = _sized_order_cost(_fine_step, v, fine, i, down, orders, c, ration)
        total = cost[i] - alpha * v[i] + ordering
        for k in range(up.shape[1]):
            saving = link_rate(mu, which, i, k) * _difference(v[up[i, k]], v[i], fine[up[i, k]], fine[i])
            total += min(saving, 0.0)
            moves[i, k] = up[i, k] if saving < -tie else i
        residual[i] = total
        low, high = min(low, total), max(high, total)
    return low, high


@nonallocating_kernel
def route_orders(
    v: Floats,
    fine: Floats,
    down: Ints,
    lam: Floats,
    c: Floats,
    orders: OrderTypes,
    ration: bool,
    tie: float,
    lots: Ints,
    after_orders: Ints,
    served: Floats,
) -> None:
    """The best decisions on orders: as the `lots` of a `ProductTableRule`, and as `down` and `served` of a `Chain`.

    Going down a product, the best state so far is replaced now and then. Whether a state further down beats it does
    not depend on where the walk began. So the step to the next best state, a lot, is all that a table needs.
    """
    for i in range(len(v)):
        for cls in range(len(c)):
            column, after, units, best, taken = orders.columns[cls], down[i, orders.columns[cls]], 0, i, 0
            lots[i, cls] = 0
            for t in range(orders.first_types[cls], orders.first_types[cls + 1]):
                while units < orders.sizes[t] and after >= 0:
                    units += 1
                    if not ration or lam[cls] * (_fine_step(v, fine, after, best) - (units - taken) * c[cls]) <= tie:
                        lots[i, cls] = lots[i, cls] or units
                        best, taken = after, units
                    after = down[after, column]
                after_orders[i, t], served[i, t] = best, orders.rates[t] * (taken > 0)


@nonallocating_kernel
def follow_lots(
    lots: Ints, down: Ints, orders: OrderTypes, shares: Floats, after_orders: Ints, served: Floats, unserved: Floats
) -> None:
    """The same links for any `lots`. For given `shares` of time, add up the rate of `unserved` units by class."""
    for i in range(len(lots)):
        for cls in range(lots.shape[1]):
            row, taken = i, 0
            for t in range(orders.first_types[cls], orders.first_types[cls + 1]):
                while 0 < lots[row, cls] <= orders.sizes[t] - taken:
                    lot = lots[row, cls]
                    for _ in range(lot):
                        row = down[row, orders.columns[cls]]
                    taken += lot
                after_orders[i, t], served[i, t] = row, orders.rates[t] * (taken > 0)
                unserved[cls] += shares[i] * orders.rates[t] * (orders.sizes[t] - taken)


@nonallocating_kernel
def extrapolate(v: Floats, up: Ints, curvature: Floats) -> None:
    """Guess the values that are NaN along one component after another, with these second differences.

    A guess errs on the high side, where it lures no policy into states that have not been solved.
    """
    for k in range(up.shape[1]):
        for i in range(len(v)):
            j = up[i, k]
            if i != j and np.isnan(v[up[j, k]]) and not np.isnan(v[j]):
                v[up[j, k]] = v[j] + max(0.0, v[j] - v[i]) + curvature[k]


@nonallocating_kernel
def extend(v: Floats, up: Ints, down: Ints, cost: Floats, gain: float, pace: float, slack: float) -> None:
    """Guess the values that are NaN from their neighbours, where orders are kits and `down` is their one column.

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
