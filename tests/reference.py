"""Reference systems with their independently computed costs, and two plain solvers to check against."""

import csv
import itertools
import json
from dataclasses import replace
from importlib.resources import files
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import spsolve

from atolab import Component, CustomerClass, System, random_system, wide_system

DATA = Path(__file__).parent / "data"


def rows(path):
    """Each cell as a number, or as a list where the column's name is a plural."""
    return [
        {
            key: [float(x) for x in cell.split()]
            if key.endswith(("rates", "costs", "sizes", "stocks"))
            else float(cell)
            for key, cell in row.items()
        }
        for row in csv.DictReader(path.read_text().splitlines())
    ]


def _single_class(name, cost, shortage):
    return [
        (System.from_rates([r["mu1"], r["mu2"]], [r["h1"], r["h2"]], [r["lambda"]], [r[cost]], shortage), r)
        for r in rows(files("studies") / "data" / name)
    ]


def _two_classes(row):
    cheap = row["c_sum"] / (1 + row["true_c_ratio"])
    return System.from_rates([1, 1], [1, 1], [0.45, 0.45], [row["c_sum"] - cheap, cheap])


LOST_SALES = _single_class("lost_sales.csv", "c", "lost_sales")
BACKORDERS = _single_class("backorders.csv", "b", "backorders")
TWO_CLASSES = [(_two_classes(row), row) for row in rows(files("studies") / "data" / "two_classes.csv")]
LADDER = {int(row["components"]): row["exact_optimal"] for row in rows(DATA / "ladder.csv")}
HARD_TO_TUNE = {
    name: (System.from_rates(**{key: case[key] for key in case if key != "optimal_cost"}), case["optimal_cost"])
    for name, case in json.loads((DATA / "hard_to_tune.json").read_text()).items()
}
VOLUME = System.from_rates([1050, 1100, 1300], [5.7692e-4, 1.9231e-4, 1.923e-5], [600, 400], [0.15, 0.06])
"""Only three components, but with levels near 100 and a load of 0.95: beyond quick exact reach."""


def in_kinds(sizes, rates, holding):
    """So many components of each kind, with the ladder's classes."""
    m, sizes = int(sum(sizes)), np.array(sizes, int)
    return System.from_rates(np.repeat(rates, sizes), np.repeat(holding, sizes), [0.4, 0.45], [40 * m, 15 * m])


IDENTICAL = {
    " + ".join(f"{size:g}" for size in row["sizes"]): (
        in_kinds(row["sizes"], row["production_rates"], row["holding_costs"]),
        row,
    )
    for row in rows(DATA / "identical.csv")
}
"""Optimal costs from value iteration on a full simplex of counts; with `at_most`, one that may have been too low."""


def repeated_system(seed, most=7):
    """A system of up to `most` components, some equal and in any order, and options for `solve`. Between them the seeds
    have both shortage models and criteria, FCFS, convex costs, storage limits and starts that are not empty."""
    rng = np.random.default_rng([seed, most])
    waits = rng.random() < 0.3
    m = int(rng.integers(2, (3 if waits else most) + 1))
    count = int(rng.integers(1, min(m, 4)))
    draw, shortage = wide_system if rng.random() < 0.5 else random_system, "backorders" if waits else "lost_sales"
    base = draw(count, 1 if waits else int(rng.integers(1, 4)), seed=seed, shortage=shortage)
    kinds = [
        replace(
            part,
            holding_cost=np.multiply([1, 1.5, 3], part.holding_cost) if rng.random() < 0.25 else part.holding_cost,
            max_stock=int(rng.integers(5 if waits else 1, 9)) if rng.random() < 0.25 else None,
        )
        for part in base.components
    ]
    chosen = rng.permutation(np.append(np.arange(count), rng.integers(0, count, m - count)))
    parts = [replace(kinds[kind], name=f"part {k}") for k, kind in enumerate(chosen)]
    classes = [replace(orders, shortage_cost=orders.shortage_cost * m / count) for orders in base.classes]
    options = {
        "discount": 10 ** rng.uniform(-3, 0) if rng.random() < 0.3 else None,
        "start": [min(int(rng.integers(4)), part.max_stock or 4) for part in parts] if rng.random() < 0.3 else None,
        "fcfs": not waits and bool(rng.random() < 0.25),
    }
    return System(parts, classes, shortage), options


def varied_system(seed, components, shortage="lost_sales"):
    """A small system with convex costs and storage limits here and there, and classes in any order."""
    rng = np.random.default_rng([seed, components])
    waits = shortage == "backorders"
    parts = []
    for k in range(components):
        holding = rng.uniform(0.5, 2)
        convex = [holding, holding * 1.5, holding * 3] if rng.random() < 0.3 else holding
        limit = int(rng.integers(3 if waits else 1, 5)) if rng.random() < 0.3 else None
        parts.append(Component(f"part {k}", rng.uniform(1, 3), convex, limit))
    count = 1 if waits else int(rng.integers(1, 4))
    demand = min(part.production_rate for part in parts) * (rng.uniform(0.1, 0.3) if waits else rng.uniform(0.2, 1.3))
    classes = [CustomerClass(f"class {i}", demand / count, rng.uniform(1, 9) * components) for i in range(count)]
    return System(parts, classes, shortage)


class Box:
    """The model written out state by state, on net stock from `low` to `high`."""

    def __init__(self, system, low, high):
        self.system, self.low = system, low
        everything = itertools.product(range(low, high + 1), repeat=len(system.components))
        limits = [c.max_stock or np.inf for c in system.components]
        self.states = [x for x in everything if all(np.less_equal(self.on_hand(x), limits))]
        self.index = {x: i for i, x in enumerate(self.states)}

    def on_hand(self, x):
        return [level + max(0, -min(x)) for level in x]

    def cost(self, x):
        """The cost rate if every order were lost."""
        holding = sum(
            c.unit_costs[min(unit, len(c.unit_costs) - 1)]
            for c, units in zip(self.system.components, self.on_hand(x), strict=True)
            for unit in range(units)
        )
        if self.system.backorders:
            return holding + self.system.classes[0].shortage_cost * max(0, -min(x))
        return holding + sum(c.arrival_rate * c.shortage_cost for c in self.system.classes)

    def options(self, x):
        """Each possible move as (kind, number, rate, next state, change of the cost rate)."""
        for k, component in enumerate(self.system.components):
            after = (*x[:k], x[k] + 1, *x[k + 1 :])
            if after in self.index:
                yield "make", k, component.production_rate, after, 0.0
        if self.system.backorders or min(x) > 0:
            after = tuple(max(level - 1, self.low) for level in x)
            for i, c in enumerate(self.system.classes):
                yield (
                    "serve",
                    i,
                    c.arrival_rate,
                    after,
                    0 if self.system.backorders else -c.arrival_rate * c.shortage_cost,
                )

    def optimum(self, discount=0.0, start=None, fcfs=False):
        """By a linear program in the shares of time spent in each state, in all and with each move switched on."""
        n = len(self.states)
        costs, balance, within, forced = [self.cost(x) for x in self.states], [], [], []
        balance += [(i, i, discount) for i in range(n)] + [(n, i, 1.0) for i in range(n)]
        for i, x in enumerate(self.states):
            for kind, _, rate, after, change in self.options(x):
                column = i if kind == "serve" and (fcfs or self.system.backorders) else len(costs)
                balance += [(i, column, rate), (self.index[after], column, -rate)]
                if column == i:
                    costs[i] += change
                else:
                    costs.append(change)
                    within += [(len(forced), column, 1.0), (len(forced), i, -1.0)]
                    forced.append(0.0)
        inflow = np.zeros(n + 1)
        inflow[self.index[start or (0,) * len(self.system.components)]], inflow[n] = discount, 1.0
        options = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        result = linprog(costs, _matrix(within), forced, _matrix(balance), inflow, options=options)
        assert result.success, result.message
        return result.fun / (discount or 1)

    def policy_cost(self, policy, discount=0.0, start=None):
        """By one sparse solve; for the average cost, the policy must have a single closed class."""
        n, costs, entries = len(self.states), [self.cost(x) for x in self.states], []
        for i, x in enumerate(self.states):
            entries.append((i, i, discount))
            for kind, which, rate, after, change in self.options(x):
                if policy.produce(x)[which] if kind == "make" else self.system.backorders or policy.serve(x, which):
                    entries += [(i, i, rate), (i, self.index[after], -rate)]
                    costs[i] += change
        first = self.index[start or (0,) * len(self.system.components)]
        entries += [(i, n, 1.0) for i in range(n)] + [(n, first, 1.0)]
        return spsolve(_matrix(entries).tocsc(), np.append(costs, 0.0))[n] / (discount or 1)


def _matrix(entries):
    row, column, value = zip(*entries, strict=True)
    return sparse.coo_array((value, (row, column)))
