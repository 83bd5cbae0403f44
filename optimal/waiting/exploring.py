"""The states of rest that a given policy reaches, and its chain on them."""

from typing import cast

import numpy as np

from atolab import InputError, Policy, System
from atolab.arrays import Bools, Floats, Ints
from atolab.demand import Demand
from atolab.features import waits_by_class
from atolab.model import storage_limits
from atolab.rules import ProductRule, Rule, WaitingTableRule
from optimal.budget import Budget
from optimal.numerics import chain_kernels
from optimal.numerics.chain import Chain
from optimal.states.exploring import WORK_PER_QUESTION, Region
from optimal.states.exploring_kernels import admit, enter_all
from optimal.states.importance import essential
from optimal.waiting import exploring_kernels
from optimal.waiting.asking import AskedPolicy

_STRETCHES = (7 / 6, 8 / 6, 9 / 6)  # near enough to each other for the search to fill the gaps
_MINOR_LEAKS = 0.1  # the share of all leaks that is not followed
_BATCH_CELLS = 2**18  # of the states that follow a batch: they stay in the cache, and Ctrl-C gets through


def has_queues(system: System, policy: Policy | Rule) -> bool:
    """Whether states count the waiting units. They do in every group of a system that waits by class."""
    return waits_by_class(system) or (system.backorders and isinstance(policy, ProductRule | WaitingTableRule))


def refuse_oldest_first() -> InputError:
    return InputError(
        "with several waiting classes, FCFS goes by which order is oldest, which only a simulation knows; use "
        '`simulate` or `tune`, with a heuristic whose priority is "fcfs"'
    )


def heights_of(system: System, states: Ints) -> Ints:
    """The summed net stock, which completions raise, orders lower, and filling leaves as it is."""
    return states @ np.append(np.ones(len(system.components), np.int64), -system.parts.sum(axis=1))


def with_nobody_waiting(system: System, states: Ints) -> Ints:
    """Whole states from those that give only the stock on hand."""
    return np.pad(states, ((0, 0), (0, len(system.components) + len(system.classes) - states.shape[1])))


def further_out(system: System, states: Ints, leaking: Floats) -> Ints:
    """Guesses at where the states that leak the most lead on to. A search by neighbours alone would take many rounds
    to get far down a long queue."""
    edge, m = states[essential(leaking, _MINOR_LEAKS * leaking.sum())], len(system.components)
    further = np.concatenate([np.rint(edge * stretch) for stretch in _STRETCHES])
    further[:, :m] = np.minimum(further[:, :m], storage_limits(system))
    return further.astype(np.int32)


def explore_queues(system: System, policy: Policy | Rule, seeds: Ints, most: int, budget: Budget) -> Region:
    """As `explore`. The region's `serve` has the units of each type of order that are served at once."""
    budget.require(most)
    m, demand = len(system.components), Demand.of(system)
    events, columns = m + len(demand.sizes), seeds.shape[1]
    states, links = np.empty((most + 1, columns), np.int32), np.empty((most, events), np.int32)
    run, at_once = np.empty((most, m), bool), np.empty((most, events - m), np.int32)
    after = np.empty((min(most, max(1, _BATCH_CELLS // (events * columns))), events, columns), np.int32)
    slots = np.full(2 << most.bit_length(), -1, np.int32)
    shared = demand, storage_limits(system), np.empty(m, np.int32)
    begin, count = 0, admit(seeds, states, slots)
    while begin < count:
        rows = slice(begin, min(count, begin + len(after)))
        outputs = run[rows], after[: rows.stop - begin], at_once[rows]
        if isinstance(policy, ProductRule):
            exploring_kernels.follow_heuristic(states[rows], policy, *shared, *outputs)
        elif isinstance(policy, WaitingTableRule):
            exploring_kernels.follow_table(states[rows], policy, *shared, *outputs)
        else:
            budget.spend((rows.stop - begin) * events * WORK_PER_QUESTION)
            _ask(AskedPolicy(system, cast(Policy, policy)), demand, states[rows], *outputs)
        count, begin = enter_all(outputs[1], run, states, slots, count, links, begin), rows.stop
    budget.spend(count * budget.link_work)
    order = np.argsort(heights_of(system, states[:count]), kind="stable")
    moves, down = chain_kernels.reordered(links[:count, :m].copy(), links[:count, m:].copy(), order)
    served = np.tile(demand.rates, (count, 1))
    chain = Chain(moves, down, served, system.production_rates, float(system.arrival_rates.sum()), None)
    states, run, at_once = states.take(order, axis=0), run.take(order, axis=0), at_once.take(order, axis=0)
    return Region(states, run, at_once, chain, int(order.argmin()), complete=False)


def _ask(policy: AskedPolicy, demand: Demand, states: Ints, run: Bools, after: Ints, at_once: Ints) -> None:
    m = run.shape[1]
    for i, state in enumerate(map(tuple, states.tolist())):
        run[i] = running = policy.running(state)
        after[i] = [policy.after(state, e) if e >= m or running[e] else state for e in range(after.shape[1])]
    at_once[:] = np.maximum(0, demand.sizes - after[:, m + np.arange(len(demand.sizes)), m + demand.classes])
