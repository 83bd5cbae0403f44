"""Kernels for the uniformized chain, which needs no clocks.

When all times are exponential, the system can move in steps of equal length. Each step belongs to one source, a
facility or a class, drawn in proportion to its rate; a step of a facility that stands still changes nothing. Long-run
averages are those of the system in continuous time, and all policies see exactly the same steps.

Sources are numbered facilities first. The kernels add whole numbers to `counts`, with time in steps. They leave the
holding cost aside, and put units made in place of busy time.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import inline, nonallocating_kernel
from atolab.rules import NO_OTHERS, FollowRule, KitRule
from sim.engines.compiled.count_table import CountTable, after_completion, code_of, row_of, runs_in, serves_in
from sim.engines.compiled.hashed_table import EMPTY, look_up, unpack
from sim.engines.compiled.linked_table import LinkedTable, take_step
from sim.engines.compiled.state import Parameters
from sim.engines.compiled.stock import (
    backlog_at,
    flat_from,
    held_back,
    least_stock,
    level_at,
    meets_rationing,
    two_least,
)
from sim.engines.compiled.variates import STEP, scramble
from sim.engines.runs import BACKLOG, Totals

MOST_SOURCES = 2**16
"""A step is a uint16."""

_REMEMBERED_LEVELS = 32
"""The least stock moves by one at a time, so it mostly stays within so many neighbouring values. A power of two."""

_STEPS, _MOVES, _WITH_KIT, _STEPS_AFTER_MOVES = range(4)  # the columns of a tally


class AliasTable(NamedTuple):
    """Walker's table: a uniform column gives its first source if 32 random bits are below `keep`, else its second."""

    keep: Ints  # (sources,)
    sources: Any  # (sources, 2), uint16

    @classmethod
    def of(cls, rates: Floats) -> "AliasTable":
        shares, other = (rates * len(rates) / rates.sum()).tolist(), list(range(len(rates)))
        small, large = ([i for i, share in enumerate(shares) if (share < 1) == below] for below in (True, False))
        while small and large:
            i = small.pop()
            other[i] = large[-1]
            shares[large[-1]] -= 1 - shares[i]
            if shares[large[-1]] < 1:
                small.append(large.pop())
        return cls(np.rint(np.array(shares) * 2.0**32).astype(np.int64), np.array(list(enumerate(other)), np.uint16))


@nonallocating_kernel
def draw_steps(table: AliasTable, streams: Any, steps: Any) -> None:
    """Fill `steps` (uint16) with sources, from `streams[0]`."""
    stream, half = streams[0], np.uint64(32)
    for j in range(len(steps)):
        stream += STEP
        bits = scramble(stream)
        column = (bits >> half) * np.uint64(len(table.keep)) >> half
        moved = np.int64(bits & np.uint64(0xFFFFFFFF)) >= table.keep[column]
        steps[j] = table.sources[column, np.uint64(moved)]
    streams[0] = stream


@inline
def _least_and_ties(stock: Ints) -> tuple[int, int]:
    least, ties = least_stock(stock), 0
    for k in range(len(stock)):
        ties += stock[k] == least
    return least, ties


@inline
def _open_counts(counts: Totals, stock: Ints, steps: int) -> None:
    """Count the stock as if it stayed for all steps. Each change then adds or takes away the steps after it."""
    for k in range(len(stock)):
        counts.stock[k] += stock[k] * steps
        counts.busy[k] -= stock[k]


@inline
def _close_counts(counts: Totals, stock: Ints, taken: int, absent: int, waiting: int) -> None:
    """`taken` orders took a unit of everything, for `absent` steps in all, of which they spent `waiting` waiting."""
    counts.overall[BACKLOG] += waiting
    for k in range(len(stock)):
        counts.stock[k] += waiting - absent
        counts.busy[k] += stock[k] + taken


class Remembered(NamedTuple):
    """What a run under base-stock curves keeps, so as not to work it out at every step."""

    levels: Ints  # (_REMEMBERED_LEVELS, components + 1): the levels at one least stock, followed by that stock
    bookmarks: Ints  # (components,), for `held_back`

    @classmethod
    def of(cls, components: int) -> "Remembered":
        return cls(np.full((_REMEMBERED_LEVELS, components + 1), NO_OTHERS, np.int64), np.zeros(components, np.int64))


@inline
def _levels_at(rule: KitRule | FollowRule, params: Parameters, remembered: Remembered, least: int) -> Ints:
    """Each component's level, within its storage, if its kits are the least stock."""
    levels, m = remembered.levels[least & (_REMEMBERED_LEVELS - 1)], len(params.storage)
    if levels[m] != least:
        levels[m] = least
        for k in range(m):
            levels[k] = min(level_at(rule, k, least), params.storage[k] - backlog_at(least))
    return levels


@inline
def _step_curves(
    in_doubt: Callable[..., bool],
    below_level: Callable[..., bool],
    tracked: bool,
    rule: KitRule | FollowRule,
    remembered: Remembered,
    params: Parameters,
    stock: Ints,
    counts: Totals,
    steps: Any,
) -> None:
    """Take the steps under base-stock curves. The least stock is found anew only when it rises, once per order.

    A facility runs if it is below its level at the least stock, unless `in_doubt` says that its own kits or its
    coordination may change that. Then the slower `below_level` decides. The least stock is `tracked` if it matters.
    """
    m = len(stock)
    least, ties = _least_and_ties(stock) if tracked else (-1, 1)  # without backorders no stock is ever at -1
    taken, absent, waiting, rest = 0, 0, 0, len(steps)
    _open_counts(counts, stock, rest)
    while rest:
        levels, since = _levels_at(rule, params, remembered, least if tracked else 0), rest
        backlog = backlog_at(least) * params.backorders
        k: Any = np.uint16(0)
        while rest and ties:
            k = steps[np.uint64(len(steps) - rest)]
            rest -= 1
            if k >= m:
                break
            before = stock[k]
            made = before < levels[k]
            if in_doubt(rule, k, before, made, least, ties):
                made = before < params.storage[k] - backlog and below_level(rule, remembered, stock, k, least)
            ties -= made & (before == least)
            stock[k] = before + made
            counts.stock[k] += made * rest
        waiting += backlog * (since - rest)
        if k >= m:
            served = meets_rationing(rule, stock, k - m)
            counts.arrived[k - m] += 1
            counts.served[k - m] += served
            took = int(served | params.backorders)
            for j in range(m):
                stock[j] -= took
            least, taken, absent = least - took * tracked, taken + took, absent + took * rest
        elif ties == 0:
            least, ties = _least_and_ties(stock)
    _close_counts(counts, stock, taken, absent, waiting)


@inline
def _alone_at_least(rule: KitRule, k: int, own: int, runs: bool, least: int, ties: int) -> bool:
    """Only a component that is alone at the least stock has more kits than that. One test, so one branch."""
    return (own - least) | (ties - 1) | runs == 0


@inline
def _below_level_of_others(rule: KitRule, remembered: Remembered, stock: Ints, k: int, least: int) -> bool:
    return stock[k] < level_at(rule, k, two_least(stock)[1])


@nonallocating_kernel
def step_kit_rule(
    rule: KitRule, remembered: Remembered, params: Parameters, stock: Ints, counts: Totals, steps: Any
) -> None:
    """Take the steps under IBR, CBR or KBR."""
    tracked = flat_from(rule, params.backorders) > -NO_OTHERS
    _step_curves(_alone_at_least, _below_level_of_others, tracked, rule, remembered, params, stock, counts, steps)


@inline
def _limits_disagree(rule: FollowRule, k: int, own: int, runs: bool, least: int, ties: int) -> bool:
    """A component's kits are at least the least stock, so they can only raise its level, up to the last."""
    return (own < min(rule.levels[k, -1], least + rule.coordination[k])) != runs


@inline
def _below_level_of_list(rule: FollowRule, remembered: Remembered, stock: Ints, k: int, least: int) -> bool:
    return stock[k] < least + rule.coordination[k] and not held_back(rule, stock, remembered.bookmarks, k)


@nonallocating_kernel
def step_follow_rule(
    rule: FollowRule, remembered: Remembered, params: Parameters, stock: Ints, counts: Totals, steps: Any
) -> None:
    """Take the steps under a KBR whose components follow chosen lists."""
    _step_curves(_limits_disagree, _below_level_of_list, True, rule, remembered, params, stock, counts, steps)


@nonallocating_kernel
def step_count_rule(table: CountTable, params: Parameters, stock: Ints, counts: Totals, steps: Any) -> None:
    """Take the steps under a lookup table by counts. Within the table a completion changes the code by one term."""
    m, taken, absent, waiting, rest = len(stock), 0, 0, 0, len(steps)
    least, ties = _least_and_ties(stock)
    code = code_of(table, stock)
    row = row_of(table, code)
    _open_counts(counts, stock, rest)
    for k in steps:
        backlog = backlog_at(least)
        rest, waiting = rest - 1, waiting + backlog
        if k < m:
            before = stock[k]
            if not runs_in(table, row, k, before) or before + backlog >= params.storage[k]:
                continue
            stock[k] = before + 1
            counts.stock[k] += rest
            ties -= before == least
            if ties == 0:
                least, ties = _least_and_ties(stock)
            code = code_of(table, stock) if row == EMPTY else after_completion(table, code, k, before)
        else:
            served = least >= 1 and (params.backorders or serves_in(table, row, k - m))
            counts.arrived[k - m] += 1
            counts.served[k - m] += served
            if not (served or params.backorders):
                continue
            for j in range(m):
                stock[j] -= 1
            least, taken, absent, code = least - 1, taken + 1, absent + rest, code_of(table, stock)
        row = row_of(table, code)
    _close_counts(counts, stock, taken, absent, waiting)


def room_for_tally(sources: int) -> Ints:
    """For each source: its steps, those that changed the state, those with a kit at hand, and the steps after each
    change, summed."""
    return np.empty((sources, _STEPS_AFTER_MOVES + 1), np.int64)


@inline
def _tally_step(tally: Ints, source: int, moved: bool, least: int, rest: int) -> int:
    """Return the backlog during the step."""
    tally[source, _STEPS] += 1
    tally[source, _MOVES] += moved
    tally[source, _WITH_KIT] += least >= 1
    tally[source, _STEPS_AFTER_MOVES] += moved * rest
    return backlog_at(least)


@nonallocating_kernel
def step_table_rule(
    table: LinkedTable, tally: Ints, params: Parameters, stock: Ints, counts: Totals, steps: Any
) -> None:
    """Take the steps under a lookup table. Inside the table a step is one read, with no branch on its source."""
    m, rest, waiting = len(stock), len(steps), 0
    tally[:] = 0
    _open_counts(counts, stock, rest)
    while rest:
        row = table.rows[look_up(table.hashed, stock)[0]]
        if row != EMPTY:
            while rest:
                source = steps[np.uint64(len(steps) - rest)]
                after = table.after[np.uint32(row), source]
                if after == EMPTY:
                    break
                rest -= 1
                waiting += _tally_step(tally, source, after != row, table.least[row] if params.backorders else 0, rest)
                row = after
            unpack(table.hashed.packing, table.codes[row], stock)
        if rest:
            source, least = steps[len(steps) - rest], least_stock(stock)
            rest -= 1
            waiting += _tally_step(
                tally, source, take_step(table.hashed, params.backorders, stock, source), least, rest
            )
    for k in range(m):
        counts.stock[k] += tally[k, _STEPS_AFTER_MOVES]
    for i in range(len(tally) - m):
        counts.arrived[i] += tally[m + i, _STEPS]
        counts.served[i] += tally[m + i, _WITH_KIT if params.backorders else _MOVES]
    _close_counts(counts, stock, tally[m:, _MOVES].sum(), tally[m:, _STEPS_AFTER_MOVES].sum(), waiting)
