"""Systems with products and order sizes: reference costs, and the model written out plainly to check against."""

import itertools
import json
from dataclasses import replace
from fractions import Fraction

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

from atolab import Distribution, Product, System, random_products
from heuristics import KBR
from tests.reference import DATA, rows


def with_parts(production_rates, holding_costs, arrival_rates, shortage_costs, parts, sizes=None):
    """A system from lists, with a product for each class."""
    base = System.from_rates(production_rates, holding_costs, arrival_rates, shortage_costs)
    products = [
        Product(f"product {i}", {name: units for name, units in zip(base.component_names, row, strict=True) if units})
        for i, row in enumerate(parts, 1)
    ]
    classes = [
        replace(orders, product=product.name, order_size=size)
        for orders, product, size in zip(base.classes, products, sizes or [1] * len(parts), strict=True)
    ]
    return replace(base, classes=classes, products=products)


PRODUCTS = {
    name: (with_parts(**{key: case[key] for key in case if key != "optimal_cost"}), case["optimal_cost"])
    for name, case in json.loads((DATA / "products.json").read_text()).items()
}
"""Optimal costs from an independent value iteration on a full box, good to 1e-5."""

HONG_NELSON_ROWS = rows(DATA / "hong_nelson.csv")
"""Base stocks with their simulated profits, from the `ato` data of the R package hetGP (Binois and Gramacy; LGPL).
The published profits charge holding at the stock left after each order; the corrected ones allow for that."""


def hong_nelson():
    """The benchmark of Hong and Nelson (2006). Part `k` earns `k`, and a lost order costs its revenue."""
    parts = [
        [1, 0, 0, 1, 0, 1, 1, 0],
        [1, 0, 0, 0, 1, 1, 1, 0],
        [0, 1, 0, 1, 0, 1, 0, 0],
        [0, 0, 1, 1, 0, 1, 0, 1],
        [0, 0, 1, 0, 1, 1, 1, 0],
    ]
    times = np.array([0.15, 0.4, 0.25, 0.15, 0.25, 0.08, 0.13, 0.4])
    system = with_parts(1 / times, [2] * 8, [3.6, 3, 2.4, 1.8, 1.2], np.dot(parts, range(1, 9)), parts)
    return with_production_times(system, Distribution("gamma", 0.15))


def with_production_times(system, shape):
    return replace(system, components=[replace(component, distribution=shape) for component in system.components])


def varied_products(seed, components):
    """A small system with quantities, order sizes, convex costs and storage limits here and there, at any load."""
    rng = np.random.default_rng([seed, components])
    quantity, size = (int(rng.integers(2, 4)) if rng.random() < 0.5 else 1 for _ in range(2))
    base = random_products(components, int(rng.integers(1, 5)), seed=seed, max_quantity=quantity, max_order_size=size)
    parts = [
        replace(
            part,
            production_rate=part.production_rate * 10 ** rng.uniform(-0.15, 0.6),
            holding_cost=np.multiply([1, 1.5, 3], part.holding_cost) if rng.random() < 0.2 else part.holding_cost,
            max_stock=int(rng.integers(3, 9)) if rng.random() < 0.2 else None,
        )
        for part in base.components
    ]
    classes = [replace(c, shortage_cost=c.shortage_cost * 10 ** rng.uniform(-1.3, 0)) for c in base.classes]
    return replace(base, components=parts, classes=classes)


def random_heuristic(rng, system):
    """A KBR with curves up to 6, rationing, and perhaps lists and coordination."""
    n, m = system.parts.shape
    curves = rng.integers(2, 4, (m, 1)) + np.cumsum(rng.integers(0, 2, (m, 4)) * [0, 1, 1, 1], axis=1)
    curves = np.minimum(curves, [[part.max_stock or 6] for part in system.components])
    policy = KBR(curves, rng.integers(1, 4, (n, m)), int(rng.integers(0, 2)), rng.integers(0, 2, m))
    if rng.random() < 0.5:
        return policy
    together = system.parts.T @ system.parts > 0
    lists = [[j for j in range(m) if j != k and together[k, j] and rng.random() < 0.6] for k in range(m)]
    policy = replace(policy, follows=lists)
    ahead = [None if row is None or rng.random() < 0.5 else 3 for row in policy.follows or [None] * m]
    return replace(policy, coordination=ahead)


class PlainKBR:
    """What the manual says that a KBR does with products, in exact fractions."""

    def __init__(self, system, policy):
        self.policy, self.parts = policy, system.parts.tolist()
        self.rates = [Fraction(rate) for rate in system.unit_rates]

    def kits(self, stock, k, among):
        counted = [
            (rate * row[k], min(could))
            for rate, row in zip(self.rates, self.parts, strict=True)
            if row[k] and (could := [stock[j] // row[j] for j in among if j != k and row[j]])
        ]
        if not counted:
            return 10**6
        return int(sum(weight * kits for weight, kits in counted) / sum(w for w, _ in counted) + Fraction(1, 2))

    def produce(self, stock):
        everyone, policy = range(len(stock)), self.policy
        follows, coordination = (given or [None] * len(stock) for given in (policy.follows, policy.coordination))
        return [
            stock[k] < policy.level(k, self.kits(stock, k, everyone if follows[k] is None else follows[k]))
            and (coordination[k] is None or stock[k] < self.kits(stock, k, everyone) + coordination[k])
            for k in everyone
        ]

    def serve(self, stock, customer_class):
        levels = zip(stock, self.parts[customer_class], self.policy.rationing[customer_class], strict=True)
        return all(units >= level for units, taken, level in levels if taken)


def holding_at(system, stock):
    return sum(
        c.unit_costs[min(unit, len(c.unit_costs) - 1)]
        for c, units in zip(system.components, stock, strict=True)
        for unit in range(units)
    )


class ProductBox:
    """The model state by state, on stock from 0 to `high`, which is one level or one for each component."""

    def __init__(self, system, high):
        self.system, self.parts = system, system.parts
        tops = np.minimum(high, [component.max_stock or 10**9 for component in system.components])
        self.states = list(itertools.product(*(range(top + 1) for top in tops)))
        self.index = {x: i for i, x in enumerate(self.states)}

    def completions(self, x):
        """Each as (component, rate, next row)."""
        for k, component in enumerate(self.system.components):
            if (after := (*x[:k], x[k] + 1, *x[k + 1 :])) in self.index:
                yield k, component.production_rate, self.index[after]

    def orders(self, x):
        """Each class and size as (class, size, rate, the rows after serving 0, 1, ... units)."""
        for i, orders in enumerate(self.system.classes):
            for size, share in orders.size_shares.items():
                left = (tuple((x - units * self.parts[i]).tolist()) for units in range(size + 1))
                yield i, size, orders.arrival_rate * share, [self.index[y] for y in left if min(y) >= 0]

    def optimum(self, discount=0.0, start=None, fcfs=False, method=None):
        """By a linear program in the shares of time spent in each state, in all and with each choice made. With
        fill-rate targets, it is over randomised policies, and `None` if they cannot be met. `method` stands in for
        `least_cost`."""
        n, prices = len(self.states), self.system.shortage_costs
        costs = [holding_at(self.system, x) + self.system.unit_rates @ prices for x in self.states]
        balance, within = [(i, i, discount) for i in range(n)] + [(n, i, 1.0) for i in range(n)], []
        served = [(0, 0, 0.0)]
        for i, x in enumerate(self.states):
            events = [[(rate, after, 0, 0)] for _, rate, after in self.completions(x)]
            for which, _, rate, after in self.orders(x):
                choices = [(rate, row, which, units) for units, row in enumerate(after)][1:]
                if fcfs and choices:
                    balance += [(i, i, rate), (after[-1], i, -rate)]
                    costs[i] -= rate * len(choices) * prices[which]
                    served.append((which, i, rate * len(choices)))
                elif choices:
                    events.append(choices)
            for choices in events:
                line = within[-1][0] + 1 if within else 0
                within.append((line, i, -1.0))
                for rate, after, which, units in choices:
                    balance += [(i, len(costs), rate), (after, len(costs), -rate)]
                    within.append((line, len(costs), 1.0))
                    served.append((which, len(costs), rate * units))
                    costs.append(-rate * units * prices[which])
        inflow = np.zeros(n + 1)
        inflow[self.index[tuple(start or self.states[0])]], inflow[n] = discount, 1.0
        return (method or least_cost)(self.system, costs, balance, inflow, within, served, discount)

    def measures(self, policy, discount=0.0, start=None):
        """By one sparse solve. The average is taken as the limit of a tiny discount, so the start may matter."""
        system, n, stop = self.system, len(self.states), discount or 1e-9
        entries = [(i, i, stop) for i in range(n)]
        served, busy = np.zeros((n, len(system.classes))), np.zeros((n, len(system.components)))
        for i, x in enumerate(self.states):
            running = policy.produce(x)
            for k, rate, after in self.completions(x):
                busy[i, k] = running[k]
                entries += [(i, i, rate), (after, i, -rate)] * bool(running[k])
            for which, size, rate, after in self.orders(x):
                units = 0
                if size > 1 and hasattr(policy, "serve_units"):
                    units = min(policy.serve_units(x, which, size), len(after) - 1)
                else:
                    while units + 1 < len(after) and policy.serve(self.states[after[units]], which):
                        units += 1
                served[i, which] += rate * units
                entries += [(i, i, rate), (after[units], i, -rate)] * (units > 0)
        shares = stationary(entries, self.index[tuple(start or self.states[0])])
        holding = shares @ [holding_at(system, x) for x in self.states] / (discount or 1)
        shortage = (system.unit_rates - shares @ served) @ system.shortage_costs / (discount or 1)
        return {
            "cost": holding + shortage,
            "holding_cost": holding,
            "fill_rate": shares @ served / system.unit_rates,
            "mean_stock": shares @ self.states,
            "utilization": shares @ busy,
        }


def least_cost(system, costs, balance, inflow, within, served, discount):
    """Matrices are lists of (row, column, value). `within` has rows that are at most 0, and `served` the rate of units
    served at once by class."""
    lines, width = within[-1][0] + 1, len(costs)
    within = within + [(lines + which, column, -rate / system.unit_rates[which]) for which, column, rate in served]
    limits = np.append(np.zeros(lines), -system.target_fill_rates)
    options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    matrices = as_matrix(within, (len(limits), width)), limits, as_matrix(balance, (len(inflow), width)), inflow
    result = linprog(costs, *matrices, options=options)
    if result.status == 4:  # numerical trouble, with rare states
        result = linprog(costs, *matrices, method="highs-ipm")
    assert result.status in (0, 2), result.message
    return result.fun / (discount or 1) if result.success else None


def as_matrix(entries, shape=None):
    row, column, value = zip(*entries, strict=True)
    return sparse.coo_array((value, (row, column)), shape)


def stationary(entries, start):
    """The shares of time, given `stop * I - Q` transposed as (row, column, value)."""
    matrix = as_matrix(entries).tocsc()
    shares = spsolve(matrix, np.eye(1, matrix.shape[0], start)[0])
    return shares / shares.sum()


def solver_case(seed):
    """A system of up to three components, and options for `solve`: either criterion, FCFS, and any start."""
    rng = np.random.default_rng([seed, 0])
    system = varied_products(seed, int(rng.choice([1, 2, 3], p=[0.1, 0.6, 0.3])))
    return system, {
        "discount": 10 ** rng.uniform(-2.5, 0) if rng.random() < 0.3 else None,
        "start": rng.integers(4, size=len(system.components)).tolist() if rng.random() < 0.3 else None,
        "fcfs": bool(rng.random() < 0.25),
    }


def wider_optimum(solution, most_states=np.inf):
    """By the linear program, on a box that reaches beyond the solver's margin; `None` if that is too large."""
    strides = solution.system.parts.max(axis=0)
    box = ProductBox(solution.system, np.maximum(solution.max_base_stock, strides) + 3 * strides + 2)
    if len(box.states) > most_states:
        return None
    return box.optimum(solution.discount or 0.0, solution.start, solution.fcfs)
