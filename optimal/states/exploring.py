"""The states that a given policy reaches, and its chain on them."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from atolab import Policy, System
from atolab.arrays import Bools, Ints
from atolab.demand import Demand, bills_of
from atolab.model import storage_limits
from atolab.policy import ask_production, ask_service, ask_units
from atolab.rules import CountRule, FollowRule, KitRule, Packing, ProductRule, ProductTableRule, Rule, TableRule
from optimal.budget import Budget
from optimal.numerics import chain_kernels
from optimal.numerics.chain import Chain
from optimal.states import exploring_kernels
from optimal.tables.lookup import look_up

_BATCH = 200_000  # short calls let Ctrl-C through
WORK_PER_QUESTION = 20_000  # of asking a user's policy about one state


@dataclass(frozen=True)
class Region:
    """States (count, components) with the policy's decisions in them, in the order of its chain."""

    states: Ints
    run: Bools
    serve: np.ndarray  # whether each class is served; where orders are not kits, the units of each type of order
    chain: Chain
    first: int  # the row of the first seed
    complete: bool  # whether nothing leads out


def explore(system: System, policy: Policy | Rule, seeds: Ints, most: int, budget: Budget) -> Region:
    """The `most` states that are nearest to the seeds under the policy, or all of them if there are fewer."""
    budget.require(most)
    m, storage = len(system.components), storage_limits(system)
    kits = system.orders_are_kits and not isinstance(policy, ProductRule | ProductTableRule)
    demand = None if kits else Demand.of(system)
    types = 1 if demand is None else len(demand.sizes)
    states, links = (
        np.empty((most + 1, m), np.int32),
        (np.empty((most, m), np.int32), np.empty((most, types), np.int32)),
    )
    run = np.empty((most, m), bool)
    serve: np.ndarray = (
        np.empty((most, len(system.classes)), bool) if demand is None else np.empty((most, types), np.int32)
    )
    slots = np.full(2 << most.bit_length(), -1, np.int32)
    begin, count = 0, exploring_kernels.admit(seeds, states, slots)
    while begin < count:
        end = min(count, begin + _BATCH)
        _decide(system, policy, demand, states, run, serve, begin, end, budget)
        arrays = states, slots, count, run, serve, storage
        if demand is None:
            count = exploring_kernels.expand(*arrays, system.backorders, *links, begin, end)
        else:
            count = exploring_kernels.expand_for_products(*arrays, demand, *links, begin, end)
        begin = end
    budget.spend(count * budget.link_work)
    found = states[:count]
    order = np.argsort(Packing.spanning(*_extremes(found)).pack(found))
    moves, down = chain_kernels.reordered(*links, order)
    found, arrivals = found.take(order, axis=0), system.arrival_rates
    run, serve = run.take(order, axis=0), serve.take(order, axis=0)
    if demand is None:
        served = (np.full(count, arrivals[0]) if system.backorders else np.einsum("ij,j", serve, arrivals))[:, None]
    else:
        served = (serve > 0) * demand.rates
    heights = found.sum(axis=1) if system.backorders else None
    chain = Chain(moves, down, served, system.production_rates, float(arrivals.sum()), None, heights)
    return Region(found, run, serve, chain, int(order.argmin()), bool(min(moves.min(), down.min()) >= 0))


def _decide(
    system: System,
    policy: Policy | Rule,
    demand: Demand | None,
    states: Ints,
    run: Bools,
    serve: np.ndarray,
    begin: int,
    end: int,
    budget: Budget,
) -> None:
    """Fill in the policy's decisions in the rows `begin:end`."""
    if isinstance(policy, KitRule):
        exploring_kernels.decide(states, *policy, run, serve, begin, end)
    elif isinstance(policy, FollowRule):
        exploring_kernels.decide(states, *policy.curves, run, serve, begin, end)
        exploring_kernels.decide_following(states, policy, run, begin, end)
    elif isinstance(policy, TableRule | CountRule):
        run[begin:end], serve[begin:end] = look_up(policy, states[begin:end])
    elif isinstance(policy, ProductRule):
        exploring_kernels.decide_for_products(states, policy, cast(Demand, demand), run, serve, begin, end)
    elif isinstance(policy, ProductTableRule):
        exploring_kernels.look_up_for_products(states, policy, cast(Demand, demand), run, serve, begin, end)
    else:
        budget.spend((end - begin) * WORK_PER_QUESTION * (1 if demand is None else len(demand.sizes)))
        run[begin:end], serve[begin:end] = _ask(system, cast(Policy, policy), demand, states[begin:end])


def _extremes(states: Ints) -> tuple[Ints, Ints]:
    columns = np.ascontiguousarray(states.T)
    return columns.min(axis=1), columns.max(axis=1)


def _ask(system: System, policy: Policy, demand: Demand | None, states: Ints) -> tuple[list[Any], list[Any]]:
    run, classes, bills = [], range(len(system.classes)), bills_of(system.parts)
    types = [] if demand is None else list(zip(demand.classes.tolist(), demand.sizes.tolist(), strict=True))
    serve: list[list[int]] = []
    for stock in map(tuple, states.tolist()):
        run.append([bool(answer) for answer in ask_production(policy, stock)])
        if types:
            serve.append([ask_units(policy, bills[i], stock, i, size) for i, size in types])
        else:
            asked = not system.backorders and min(stock) > 0
            serve.append([asked and ask_service(policy, stock, i) for i in classes])
    return run, serve
