"""The lockstep kernel: each step of the uniformized chain, taken in all lanes at once.

Nothing is summed over time. Poisson arrivals see time averages, so costs are sampled as orders arrive.
"""

from typing import Any, NamedTuple

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import holding_rate, inline, nonallocating_kernel
from sim.lockstep.lanes import HIGHEST, LOWEST, Lanes
from sim.lockstep.vectors import (
    LANES,
    Vector,
    filled,
    greater,
    is_below,
    largest,
    lesser,
    load,
    look_up,
    minus,
    plus,
    real,
    store,
    times,
)


class Chain(NamedTuple):
    """The system, with its components in the order of the lanes."""

    production_rates: Floats
    arrival_rates: Floats
    shortage_costs: Floats
    holding: Floats  # from `holding_table`
    storage: Ints  # at most `HIGHEST`
    group: Ints  # (components,): where each one's drift and stock-outs are counted
    backorders: bool
    stride: int  # orders from one sample to the next


class UnitValues(NamedTuple):
    """What the control variate takes one more unit to be worth; see `control_variate`. An empty table turns it off."""

    table: Floats  # (components, net stock from `floor` on, lanes); its ends hold beyond
    floor: int


class Sums(NamedTuple):
    """Sums over the samples."""

    samples: Ints  # (1,)
    holding: Floats  # (lanes,): of the holding cost rate
    shortage: Floats  # (lanes,): of the shortage cost rate
    drift: Floats  # (groups, lanes): of the control variate
    stockouts: Ints  # (groups,): of the components without stock, in the first lane


class Workspace(NamedTuple):
    """What changes during a run."""

    tree: Any  # (2 * components, lanes), int16
    countdown: Ints  # (1,): the orders until the next sample
    rested_at: Ints  # (components,): the count of changes when a facility was last found resting in every lane
    spare: Any  # (lanes,), int16
    spare_reals: Floats  # (lanes,)

    @classmethod
    def of(cls, tree: Any) -> "Workspace":
        rested_at = np.empty(len(tree) // 2, np.int64)
        return cls(tree, np.ones(1, np.int64), rested_at, np.empty(LANES, np.int16), np.empty(LANES))


@inline
def _running(lanes: Lanes, chain: Chain, space: Workspace, k: int) -> Vector:
    """1 in the lanes where facility `k` runs, and 0 in the others."""
    tree, level = space.tree, load(lanes.levels[k, -1])
    if lanes.offsets[k] < lanes.offsets[k + 1]:
        kits = filled(HIGHEST)
        for entry in range(lanes.offsets[k], lanes.offsets[k + 1]):
            kits = lesser(kits, greater(load(tree[lanes.rows[entry]]), load(lanes.masks[lanes.masked_by[entry]])))
        step = minus(kits, load(lanes.first[k]))
        listed = look_up(lanes.levels[k], step, space.spare, space.spare)
        level = plus(listed, times(lesser(step, 0), load(lanes.slope[k])))
    if len(lanes.coordination):
        level = lesser(level, plus(load(tree[1]), load(lanes.coordination[k])))
    if chain.storage[k] < HIGHEST:
        level = lesser(level, plus(lesser(load(tree[1]), 0), chain.storage[k]))
    return is_below(load(tree[len(chain.storage) + k]), level)


@inline
def _refused(lanes: Lanes, tree: Any, customer_class: int) -> Vector:
    """1 in the lanes that do not serve the class from stock, and 0 in the others."""
    m, refused = len(lanes.first), is_below(load(tree[1]), 1)
    if lanes.rationed[customer_class]:
        for k in range(m):
            refused = greater(refused, is_below(load(tree[m + k]), load(lanes.rationing[customer_class, k])))
    return refused


@inline
def _add_units(tree: Any, leaf: int, made: Vector) -> None:
    row, least = leaf, plus(load(tree[leaf]), made)
    store(tree[row], least)
    while row > 1:
        least = lesser(least, load(tree[row ^ 1]))
        row >>= 1
        store(tree[row], least)


@inline
def _sample_stock(chain: Chain, space: Workspace, sums: Sums, backlog: Vector) -> None:
    tree, m, holding = space.tree, len(chain.storage), load(sums.holding)
    for k in range(m):
        sums.stockouts[chain.group[k]] += tree[m + k, 0] <= 0
        on_hand = plus(load(tree[m + k]), backlog)
        if chain.holding.shape[1] == 2:  # linear
            holding = plus(holding, times(real(on_hand), chain.holding[k, 1]))
        else:
            store(space.spare, on_hand)
            for lane in range(LANES):
                space.spare_reals[lane] = holding_rate(chain.holding, k, space.spare[lane])
            holding = plus(holding, load(space.spare_reals))
    store(sums.holding, holding)


@inline
def _sample(lanes: Lanes, chain: Chain, values: UnitValues, space: Workspace, sums: Sums) -> None:
    tree, m = space.tree, len(chain.storage)
    backlog = greater(minus(filled(0), load(tree[1])), 0)
    sums.samples[0] += 1
    _sample_stock(chain, space, sums, backlog)
    shortage = times(real(backlog), chain.shortage_costs[0])
    demand = plus(real(filled(0)), chain.arrival_rates.sum())  # the rate of the orders that take stock
    for i in range(0 if chain.backorders else len(chain.arrival_rates)):
        lost = times(real(_refused(lanes, tree, i)), chain.arrival_rates[i])
        shortage, demand = plus(shortage, times(lost, chain.shortage_costs[i])), minus(demand, lost)
    store(sums.shortage, plus(load(sums.shortage), shortage))
    for k in range(len(values.table)):
        place, drift = minus(load(tree[m + k]), values.floor), sums.drift[chain.group[k]]
        supply = times(real(_running(lanes, chain, space, k)), chain.production_rates[k])
        gained = times(supply, look_up(values.table[k], place, space.spare, space.spare_reals))
        used = times(demand, look_up(values.table[k], minus(place, 1), space.spare, space.spare_reals))
        store(drift, plus(load(drift), minus(used, gained)))


@nonallocating_kernel
def take_steps(lanes: Lanes, chain: Chain, values: UnitValues, space: Workspace, sums: Sums, steps: Any) -> None:
    """Take the steps (uint16; facilities are numbered first, then classes), and add to `sums`."""
    tree, m, changes = space.tree, len(chain.storage), 0
    space.rested_at[:] = -1
    for step in range(len(steps)):
        source: Any = np.int64(steps[step])
        if source >= m:
            space.countdown[0] -= 1
            if space.countdown[0] == 0:
                space.countdown[0] = chain.stride
                _sample(lanes, chain, values, space, sums)
            taken = filled(1) if chain.backorders else minus(filled(1), _refused(lanes, tree, source - m))
            for row in range(1, 2 * m):
                store(tree[row], greater(minus(load(tree[row]), taken), LOWEST))
            changes += 1
        elif space.rested_at[source] != changes:  # most steps of a quick facility end here
            made = _running(lanes, chain, space, source)
            if largest(made):
                _add_units(tree, m + source, made)
                changes += 1
            else:
                space.rested_at[source] = changes
