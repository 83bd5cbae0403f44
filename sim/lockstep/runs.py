"""The costs of many heuristics at once, for exponential times.

All policies see the same steps of the uniformized chain, as in the compiled engine. Here they also take each step
together, `LANES` at a time, which shares the random numbers and the branches among them and leaves vector arithmetic.
A few independent runs are cut into batches, whose means show the noise.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.machine import worker_count
from atolab.model import holding_table, storage_limits
from atolab.rules import FollowRule, KitRule
from sim.engines.compiled.step_kernels import AliasTable, draw_steps
from sim.engines.runs import Tick
from sim.experiment.replications import on_threads
from sim.lockstep.control_variate import backlog_depth, own_queues
from sim.lockstep.kernel import Chain, Sums, UnitValues, Workspace, take_steps
from sim.lockstep.lanes import HIGHEST, LARGEST_LANE_LEVEL, Lanes, tree_of
from sim.lockstep.vectors import LANES, aligned

RUNS = 4
BATCHES_PER_RUN = 8
_CHUNK_STEPS = 2**18  # a few hundredths of a second, so that Ctrl-C gets through
_MOST_STEPS_PER_EVENT = 300  # beyond this, empty steps cost more than running the policies one by one on clocks
_MOST_TABLE_ROWS = 200_000  # of the control variate; a tenth of a GiB


class Samples(NamedTuple):
    """Means over each batch of a run."""

    holding: Floats  # (policies, batches): cost rates
    shortage: Floats  # (policies, batches)
    drift: Floats  # (policies, batches, groups): each group's control variate, if it was asked for
    stockouts: Ints  # (batches, groups): how often the first policy was seen without one of the group's components


def steps_per_order(system: System) -> float:
    return float(1 + system.production_rates.sum() / system.arrival_rates.sum())


def work_per_order(system: System, stride: int, controlled: bool) -> float:
    """Roughly, the nanoseconds that one core takes for an order and its production, in all lanes; from timings."""
    m = len(system.components)
    steps = steps_per_order(system)
    busy = min(steps, 2.0 * m + 1)  # the others are passed over, as nothing has changed since the facility's last
    sampling = m * (60 if controlled else 10) + 10 * len(system.classes)
    return 5 * steps + busy * (24 + 3 * math.log2(m)) + sampling / stride


def covers(system: System, highest_level: int) -> bool:
    """Whether `sample` covers the system, and policies whose levels stay within `highest_level` of 0."""
    m = len(system.components)
    return (
        system.is_exponential
        and max(highest_level, backlog_depth(system)) < LARGEST_LANE_LEVEL
        and steps_per_order(system) <= _MOST_STEPS_PER_EVENT * (m + 1)
        and m * (highest_level + backlog_depth(system)) <= _MOST_TABLE_ROWS
    )


def sample(
    system: System,
    rules: Sequence[KitRule | FollowRule],
    *,
    seed: int,
    orders: float,
    warmup: float,
    stride: int,
    groups: Ints,
    controlled: bool,
    jobs: int | None,
    report: Callable[[float], None],
) -> Samples:
    """Simulate about so many `orders` in all, after a `warmup` of so many in each of the `RUNS`.

    Every `stride`-th order takes a sample. `groups` numbers each component's group, from 0. Runs start from a typical
    stock, and nothing checks that a policy is stable or can start from an empty system. `report` is called on this
    thread with the fraction done, and may raise to stop the work.
    """
    order = np.argsort(system.production_rates, kind="stable")
    chain = Chain(
        system.production_rates[order],
        system.arrival_rates,
        system.shortage_costs,
        holding_table(system)[order],
        storage_limits(system)[order].clip(max=HIGHEST),
        groups[order],
        system.backorders,
        stride,
    )
    sources = AliasTable.of(np.concatenate([chain.production_rates, chain.arrival_rates]))
    per_batch = orders / RUNS / BATCHES_PER_RUN
    lengths = [round(count * steps_per_order(system)) for count in (warmup, *[per_batch] * BATCHES_PER_RUN)]
    streams = np.random.SeedSequence(seed).generate_state(RUNS, np.uint64)
    packs = []
    for begin in range(0, len(rules), LANES):
        lanes = Lanes.of(rules[begin : begin + LANES], order)
        values, start = own_queues(system, chain, lanes)
        values = values if controlled else UnitValues(np.empty((0, 0, LANES)), 0)
        start = np.minimum(start, chain.storage[:, None] + start.min(axis=0).clip(max=0))
        packs.append(_run(lanes, chain, values, start, sources, streams, lengths, worker_count(jobs), report))
    holding, shortage, drift, stockouts = zip(*packs, strict=True)
    holdings, shortages, drifts = (np.concatenate(each)[: len(rules)] for each in (holding, shortage, drift))
    return Samples(holdings, shortages, drifts, stockouts[0])


def _run(
    lanes: Lanes,
    chain: Chain,
    values: UnitValues,
    start: Ints,
    sources: AliasTable,
    streams: np.ndarray,
    lengths: Sequence[int],
    workers: int,
    report: Callable[[float], None],
) -> Samples:
    """A run for each stream, in batches of so many steps. The first batch is the warm-up."""
    groups, tree = int(chain.group.max()) + 1, tree_of(start)

    def empty_sums() -> Sums:
        rows = aligned(np.zeros((2 + groups, LANES)))
        return Sums(np.zeros(1, np.int64), rows[0], rows[1], rows[2:], np.zeros(groups, np.int64))

    batches = [[empty_sums() for _ in lengths] for _ in streams]

    def run(number: int, tick: Tick) -> None:
        space, stream, taken = Workspace.of(aligned(tree)), streams[number : number + 1].copy(), 0
        room = np.empty(_CHUNK_STEPS, np.uint16)
        for length, sums in zip(lengths, batches[number], strict=True):
            for done in range(0, length, _CHUNK_STEPS):
                steps = room[: length - done]
                draw_steps(sources, stream, steps)
                take_steps(lanes, chain, values, space, sums, steps)
                taken += len(steps)
                tick(taken)

    no_steps = np.empty(0, np.uint16)
    take_steps(lanes, chain, values, Workspace.of(tree), empty_sums(), no_steps)  # compile where Ctrl-C can interrupt
    on_threads(run, len(streams), sum(lengths), min(workers, len(streams)), report)
    sums = Sums(*map(np.array, zip(*(batch for each in batches for batch in each[1:]), strict=True)))
    count = sums.samples.clip(min=1)
    drift = (sums.drift / count[:, :, None]).transpose(2, 0, 1)
    return Samples((sums.holding / count).T, (sums.shortage / count).T, drift, sums.stockouts)
