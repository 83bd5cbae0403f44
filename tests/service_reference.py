"""Waiting classes and fill-rate targets: reference costs, and the model written out plainly to check against."""

import itertools
import json
from dataclasses import replace

import numpy as np

from atolab import State
from tests.product_reference import ProductBox, holding_at, least_cost, stationary, with_parts
from tests.reference import DATA


def waiting(*lists, **more):
    """As `with_parts`, with backorders."""
    return replace(with_parts(*lists, **more), shortage="backorders")


def with_targets(system, targets, **changes):
    classes = [replace(c, target_fill_rate=target) for c, target in zip(system.classes, targets, strict=True)]
    return replace(system, classes=classes, **changes)


def _cases(file, make):
    cases = json.loads((DATA / file).read_text()).items()
    return {
        name: (make(**{key: case[key] for key in case if key != "optimal_cost"}), case["optimal_cost"])
        for name, case in cases
    }


WAITING = _cases("waiting.json", waiting)
"""Optimal costs from an independent value iteration, good to 2e-4."""

TARGETS = _cases("targets.json", lambda targets, **lists: with_targets(with_parts(**lists), targets))
"""The least holding costs over randomised policies, from an independent linear program, good to 1e-4."""


def small_lists(rng, components, classes, load):
    """Arguments for `with_parts`, with quantities and order sizes here and there. No load is above `load`."""
    parts = np.ones((classes, components), int)
    if rng.random() < 0.6:
        parts = rng.choice([0, 1, 2], parts.shape, p=[0.3, 0.6, 0.1])
        parts[0, ~parts.any(axis=0)] = parts[~parts.any(axis=1), 0] = 1
    sizes = [{1: 0.7, 2: 0.3} if rng.random() < 0.25 else 1 for _ in range(classes)]
    rates = rng.uniform(0.3, 1, classes)
    demands = (rates * [1 if size == 1 else 1.3 for size in sizes]) @ parts
    holding = 10 ** rng.uniform(-0.5, 0.5, components)
    costs = (parts @ holding) * 10 ** rng.uniform(-0.3, 1.7, classes)
    return demands / (load * rng.uniform(0.6, 1, components)), holding, rates, costs, parts.tolist(), sizes


def waiting_case(seed):
    """A lightly loaded system that waits by class, and options for `solve`: either criterion, and any start."""
    rng = np.random.default_rng([seed, 15])
    components, classes = [(1, 2), (1, 2), (2, 2), (2, 1), (1, 3)][seed % 5]
    *lists, sizes = small_lists(rng, components, classes, 0.45 if components + classes < 4 else 0.25)
    system = waiting(*lists, sizes if classes > 1 else [{1: 0.6, 2: 0.4}])
    parts = [
        replace(
            part,
            production_rate=part.production_rate * (1.2 if classes == 1 else 1),
            holding_cost=np.multiply([1, 1.5, 3], part.holding_cost) if rng.random() < 0.2 else part.holding_cost,
            max_stock=int(rng.integers(3, 6)) if rng.random() < 0.2 else None,
        )
        for part in system.components
    ]
    return replace(system, components=parts), {
        "discount": 10 ** rng.uniform(-2, 0) if rng.random() < 0.3 else None,
        "start": rng.integers(3, size=components).tolist() if rng.random() < 0.3 else None,
    }


def target_case(seed, backorders=False):
    """Targets from 80% to 99.5%. A third of the classes have a shortage cost too, and some of those no target."""
    rng = np.random.default_rng([seed, 16, backorders])
    shapes = [(1, 1), (1, 2), (2, 1), (1, 2)] if backorders else [(2, 1), (2, 2), (1, 2), (2, 3), (3, 2), (1, 1)]
    components, classes = shapes[seed % len(shapes)]
    *lists, costs, parts, sizes = small_lists(
        rng, components, classes, 0.75 if components == 3 else 0.45 if backorders else 0.95
    )
    priced = rng.random(classes) < 1 / 3
    targets = [
        None if i and priced[i] and rng.random() < 0.5 else 1 - 10 ** rng.uniform(-2.3, -0.7) for i in range(classes)
    ]
    system = with_parts(*lists, 0.2 * costs * priced, parts, sizes)
    return with_targets(system, targets, shortage="backorders" if backorders else "lost_sales")


class WaitingBox:
    """The model state by state: stock on hand up to `high`, and up to `depth` waiting units in all.

    An order that does not fit is dropped, at the cost of a long wait.
    """

    def __init__(self, system, high, depth):
        self.system, self.m, self.n = system, len(system.components), len(system.classes)
        tops = np.minimum(high, [component.max_stock or 10**9 for component in system.components])
        queues = [w for w in itertools.product(range(depth + 1), repeat=self.n) if sum(w) <= depth]
        self.states = [x + w for x in itertools.product(*(range(top + 1) for top in tops)) for w in queues]
        self.index = {state: i for i, state in enumerate(self.states)}
        self.units = np.eye(self.m + self.n, dtype=int)
        self.takes = np.hstack([system.parts, np.eye(self.n, dtype=int)])
        slack = (system.production_rates - system.demand_rates).min()
        self.dropping = 4 * depth * (system.shortage_costs.max() + holding_at(system, [1] * self.m)) / slack

    def row(self, state):
        return self.index.get(tuple(state.tolist()))

    def cost_rate(self, state):
        return holding_at(self.system, state[: self.m]) + self.system.shortage_costs @ state[self.m :]

    def orders(self):
        """Each as (class, size, rate)."""
        for i, orders in enumerate(self.system.classes):
            yield from ((i, size, orders.arrival_rate * share) for size, share in orders.size_shares.items())

    def start_row(self, start):
        return self.index[(*(start or [0] * self.m), *[0] * self.n)]

    def optimum(self, discount=0.0, start=None):
        """By a linear program in the shares of time at rest, and the rates of each choice. Filling takes no time. An
        order's units are served at once if they are filled in the same choice as its joining the queue."""
        count, m = len(self.states), self.m
        costs = [self.cost_rate(state) for state in self.states]
        balance = [(i, i, discount) for i in range(count)] + [(count, i, 1.0) for i in range(count)]
        within, served, rows = [], [(0, 0, 0.0)], count + 1

        def choice(source, target):
            balance.extend([(source, len(costs), 1.0), (target, len(costs), -1.0)])
            costs.append(0.0)
            return len(costs) - 1

        for i, state in enumerate(map(np.array, self.states)):
            for k, component in enumerate(self.system.components):
                if (after := self.row(state + self.units[k])) is not None:
                    line = len(within) // 2
                    within += [(line, choice(i, after), 1.0), (line, i, -component.production_rate)]
            for taken in self.takes:
                if (after := self.row(state - taken)) is not None:
                    choice(i, after)
            for which, size, rate in self.orders():
                joined = state + size * self.units[m + which]
                if self.row(joined) is None:
                    costs[i] += rate * size * self.dropping
                    continue
                balance += [(i, i, rate), (rows, i, -rate)]
                for units in range(joined[m + which] + 1):
                    after, at_once = self.row(joined - units * self.takes[which]), units - state[m + which]
                    if after is not None and (units == 0 or at_once > 0):
                        served.append((which, choice(rows, after), max(0, at_once)))
                rows += 1
        inflow = np.zeros(rows)
        inflow[self.start_row(start)], inflow[count] = discount, 1.0
        return least_cost(self.system, costs, balance, inflow, within, served, discount)

    def measures(self, policy, discount=0.0, start=None):
        """For a policy with `replenish` and `fill_waiting`, by one sparse solve. The edge must be all but unreached."""
        system, m, count = self.system, self.m, len(self.states)

        def seen(state, new_order=None):
            on_hand, queues = tuple(state[:m].tolist()), tuple(state[m:].tolist())
            return State(
                tuple((state[:m] - state[m:] @ system.parts).tolist()), on_hand, (0,) * m, queues, new_order=new_order
            )

        def at_rest(state, new_order=None):
            while (state >= self.takes).all(axis=1).any():
                if (which := policy.fill_waiting(seen(state, new_order))) is None:
                    break
                state = state - self.takes[which]
            return state

        entries = [(i, i, discount or 1e-10) for i in range(count)]
        served, busy = np.zeros((count, self.n)), np.zeros((count, m))
        for i, state in enumerate(map(np.array, self.states)):
            busy[i] = np.array(policy.replenish(seen(state))) & (
                state[:m] < [c.max_stock or 10**9 for c in system.components]
            )
            events = [(system.production_rates[k], at_rest(state + self.units[k])) for k in np.flatnonzero(busy[i])]
            for which, size, rate in self.orders():
                events.append((rate, at_rest(state + size * self.units[m + which], (which, size))))
                served[i, which] += rate * max(0, size - events[-1][1][m + which])
            for rate, after in events:
                entries += [(i, i, rate), (self.row(after), i, -rate)] * (self.row(after) is not None)
        shares = stationary(entries, self.start_row(start))
        means = shares @ self.states
        return {
            "cost": shares @ list(map(self.cost_rate, self.states)) / (discount or 1),
            "fill_rate": shares @ served / system.unit_rates,
            "mean_stock": means[:m],
            "mean_backorders_by_class": means[m:],
            "utilization": shares @ busy,
        }


def box_around(solution, rarity=1e-6):
    """A box that reaches beyond the solution's usual stock, and to a backlog of about that chance."""
    system, strides = solution.system, solution.system.parts.max(axis=0)
    high = np.maximum(solution.max_base_stock, strides) + 2 * strides + 2
    if not system.backorders:
        return ProductBox(system, high)
    batch = max(max(orders.size_shares) for orders in system.classes) ** 0.5
    return WaitingBox(system, high, int(batch * np.log(rarity) / np.log(system.loads.max())) + 2)
