"""The states that a given policy reaches, and its chain on them."""

from dataclasses import dataclass

import numpy as np

from atolab import Policy, System
from atolab.arrays import Bools, Ints
from atolab.model import storage_limits
from atolab.policy import ask_production, ask_service
from atolab.rules import CountRule, FollowRule, KitRule, Packing, Rule, TableRule
from optimal.budget import Budget
from optimal.numerics import chain_kernels
from optimal.numerics.chain import Chain
from optimal.states import exploring_kernels
from optimal.tables.lookup import look_up

_BATCH = 200_000  # short calls let Ctrl-C through
_WORK_PER_QUESTION = 20_000  # of asking a user's policy about one state


@dataclass(frozen=True)
class Region:
    """States (count, components) with the policy's decisions in them, in the order of its chain."""

    states: Ints
    run: Bools
    serve: Bools
    chain: Chain
    first: int  # the row of the first seed
    complete: bool  # whether nothing leads out


def explore(system: System, policy: Policy | Rule, seeds: Ints, most: int, budget: Budget) -> Region:
    """The `most` states that are nearest to the seeds under the policy, or all of them if there are fewer."""
    budget.require(most)
    m, storage = len(system.components), storage_limits(system)
    states, links = np.empty((most + 1, m), np.int32), (np.empty((most, m), np.int32), np.empty(most, np.int32))
    run, serve = np.empty((most, m), bool), np.empty((most, len(system.classes)), bool)
    slots = np.full(2 << most.bit_length(), -1, np.int32)
    begin, count = 0, exploring_kernels.admit(seeds, states, slots)
    while begin < count:
        end = min(count, begin + _BATCH)
        if isinstance(policy, KitRule):
            exploring_kernels.decide(states, *policy, run, serve, begin, end)
        elif isinstance(policy, FollowRule):
            exploring_kernels.decide(states, *policy.curves, run, serve, begin, end)
            exploring_kernels.decide_following(states, policy, run, begin, end)
        elif isinstance(policy, TableRule | CountRule):
            run[begin:end], serve[begin:end] = look_up(policy, states[begin:end])
        else:
            budget.spend((end - begin) * _WORK_PER_QUESTION)
            run[begin:end], serve[begin:end] = _ask(system, policy, states[begin:end])
        count = exploring_kernels.expand(
            states, slots, count, run, serve, storage, system.backorders, *links, begin, end
        )
        begin = end
    budget.spend(count * budget.link_work)
    found = states[:count]
    order = np.argsort(Packing.spanning(*_extremes(found)).pack(found))
    moves, down = chain_kernels.reordered(*links, order)
    found, arrivals = found.take(order, axis=0), system.arrival_rates
    run, serve = run.take(order, axis=0), serve.take(order, axis=0)
    served = np.full(count, arrivals[0]) if system.backorders else np.einsum("ij,j", serve, arrivals)
    heights = found.sum(axis=1) if system.backorders else None
    chain = Chain(moves, down, served, system.production_rates, float(arrivals.sum()), None, heights)
    return Region(found, run, serve, chain, int(order.argmin()), bool(min(moves.min(), down.min()) >= 0))


def _extremes(states: Ints) -> tuple[Ints, Ints]:
    columns = np.ascontiguousarray(states.T)
    return columns.min(axis=1), columns.max(axis=1)


def _ask(system: System, policy: Policy, states: Ints) -> tuple[list[list[bool]], list[list[bool]]]:
    run, serve, classes = [], [], range(len(system.classes))
    for stock in map(tuple, states.tolist()):
        run.append([bool(answer) for answer in ask_production(policy, stock)])
        asked = not system.backorders and min(stock) > 0
        serve.append([asked and ask_service(policy, stock, i) for i in classes])
    return run, serve
