"""Kernels for the uniformized chain, which needs no clocks.

When all times are exponential, the system can move in steps of equal length. Each step belongs to one source, a
facility or a class, drawn in proportion to its rate; a step of a facility that stands still changes nothing. Long-run
averages are those of the system in continuous time, and all policies see exactly the same steps.

Sources are numbered facilities first. The kernels add whole numbers to `counts`, with time in steps. They leave the
holding cost aside, and put units made in place of busy time.
"""

from typing import Any, NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import base_stock_level, inline, nonallocating_kernel
from atolab.rules import NO_OTHERS, KitRule
from sim.engines.compiled.hashed_table import EMPTY, least_stock, look_up, unpack
from sim.engines.compiled.kit_kernel import flat_from
from sim.engines.compiled.linked_table import LinkedTable, take_step
from sim.engines.compiled.plant import Plant
from sim.engines.compiled.variates import STEP, scramble
from sim.engines.runs import BACKLOG, Totals

_KEPT_LEVELS = 32  # a power of two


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
def _least_of_others(stock: Ints, k: int) -> int:
    least = NO_OTHERS
    for j in range(len(stock)):
        least = min(least, NO_OTHERS if j == k else stock[j])
    return least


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


def room_for_levels(components: int) -> Ints:
    """Rows that each keep the levels in force at one least stock, followed by that stock."""
    return np.full((_KEPT_LEVELS, components + 1), NO_OTHERS, np.int64)


@inline
def _levels_at(rule: KitRule, plant: Plant, kept: Ints, least: int) -> Ints:
    levels, m = kept[least & (_KEPT_LEVELS - 1)], len(plant.storage)
    if levels[m] != least:
        levels[m] = least
        for k in range(m):
            level = base_stock_level(rule.levels, rule.first, rule.slope, k, least)
            levels[k] = min(level, plant.storage[k] + min(0, least))
    return levels


@nonallocating_kernel
def step_kit_rule(rule: KitRule, kept: Ints, plant: Plant, stock: Ints, counts: Totals, steps: Any) -> None:
    """Take the steps under IBR, CBR or KBR. The least stock is found anew only when it rises, once per order."""
    m, tracked = len(stock), flat_from(rule, plant.backorders) > -NO_OTHERS
    least, ties = _least_and_ties(stock) if tracked else (-1, 1)  # without backorders no stock is ever at -1
    taken, absent, waiting, rest = 0, 0, 0, len(steps)
    _open_counts(counts, stock, rest)
    while rest:
        levels, since = _levels_at(rule, plant, kept, least if tracked else 0), rest
        k: Any = np.uint16(0)
        while rest and ties:
            k = steps[np.uint64(len(steps) - rest)]
            rest -= 1
            if k >= m:
                break
            before = stock[k]
            made = before < levels[k]
            if (before - least) | (ties - 1) | made == 0:  # alone at the least stock, so the others have more kits
                level = base_stock_level(rule.levels, rule.first, rule.slope, k, _least_of_others(stock, k))
                made = before < min(level, plant.storage[k])
            ties -= made & (before == least)
            stock[k] = before + made
            counts.stock[k] += made * rest
        waiting += max(0, -least) * (since - rest) * plant.backorders
        if k >= m:
            margins = 0
            for j in range(m):
                margins |= stock[j] - rule.rationing[k - m, j]
            counts.arrived[k - m] += 1
            counts.served[k - m] += margins >= 0
            took = int((margins >= 0) | plant.backorders)
            for j in range(m):
                stock[j] -= took
            least, taken, absent = least - took * tracked, taken + took, absent + took * rest
        elif ties == 0:
            least, ties = _least_and_ties(stock)
    _close_counts(counts, stock, taken, absent, waiting)


def room_for_tally(sources: int) -> Ints:
    """For each source: its steps, those that changed the state, those with a kit at hand, and the steps after each
    change, summed."""
    return np.empty((sources, 4), np.int64)


@inline
def _tally_step(tally: Ints, source: int, moved: bool, least: int, rest: int) -> int:
    """Return the backlog during the step."""
    tally[source, 0] += 1
    tally[source, 1] += moved
    tally[source, 2] += least >= 1
    tally[source, 3] += moved * rest
    return max(0, -least)


@nonallocating_kernel
def step_table_rule(table: LinkedTable, tally: Ints, plant: Plant, stock: Ints, counts: Totals, steps: Any) -> None:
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
                waiting += _tally_step(tally, source, after != row, table.least[row] if plant.backorders else 0, rest)
                row = after
            unpack(table.hashed.packing, table.codes[row], stock)
        if rest:
            source, least = steps[len(steps) - rest], least_stock(stock)
            rest -= 1
            waiting += _tally_step(tally, source, take_step(table.hashed, plant.backorders, stock, source), least, rest)
    for k in range(m):
        counts.stock[k] += tally[k, 3]
    for i in range(len(tally) - m):
        counts.arrived[i] += tally[m + i, 0]
        counts.served[i] += tally[m + i, 2 if plant.backorders else 1]
    _close_counts(counts, stock, tally[m:, 1].sum(), tally[m:, 3].sum(), waiting)
