"""Sets of states by counts, as ascending arrays of codes of an `atolab.counts.CountPacking`.

A *group* is the components of one kind at one level. Kernels read a state into `groups`, which has a row for each:
by kind, and then by rising level. Callers leave room in the packing for every step that a kernel takes.
"""

from typing import NamedTuple

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import base_stock_level, count_code, holding_rate, inline, nonallocating_kernel
from atolab.counts import CountPacking
from atolab.rules import NO_OTHERS, OUTSIDE_BASE_STOCK, CountRule, KitRule
from optimal.states.set_kernels import seek
from optimal.states.stock import compiled_backlog

KIND, LEVEL, COUNT, RAISED = range(4)
"""The columns of `groups`. `RAISED` is the code after one of the group's facilities finishes a unit, or `FULL`."""
FULL = -1
NO_ROOM = -1  # in place of a count of results, where the arrays for them were too short


class KindData(NamedTuple):
    """A system's data by kind."""

    production_rates: Floats
    storage: Ints
    holding: Floats  # rows of `holding_table`


@inline
def read_state(packing: CountPacking, storage: Ints, code: int, groups: Ints) -> tuple[int, int, int, int]:
    """Fill in the groups. Return their number, the least and the second least stock of any component, and the code
    after an order, which takes nothing from the lowest level."""
    weights, rest, n, after_order = packing.weights, code, 0, 0
    least = second = NO_OTHERS
    for kind in range(len(packing.sizes)):
        here, step, top = packing.sizes[kind], 0, packing.highest[kind] - packing.lowest
        while here:
            above = here if step < top else 0
            while weights[kind, step, above] > rest:
                above -= 1
            rest -= weights[kind, step, above]
            if step:
                after_order += weights[kind, step - 1, above]
            if above < here:
                level = packing.lowest + step
                groups[n, KIND], groups[n, LEVEL], groups[n, COUNT] = kind, level, here - above
                groups[n, RAISED] = code + weights[kind, step, above + 1] - weights[kind, step, above]
                least, second = min(least, level), min(second, max(least, level) if here - above == 1 else level)
                n += 1
            here, step = above, step + 1
    backlog = compiled_backlog(least)
    for j in range(n):
        if groups[j, LEVEL] + backlog >= storage[groups[j, KIND]]:
            groups[j, RAISED] = FULL
    return n, least, second, after_order


@inline
def _code_of(packing: CountPacking, groups: Ints, n: int, counts: Ints) -> int:
    """The code of the groups, in any order, or -1 if they are out of range. `counts` is zero before and after."""
    for j in range(n):
        if not 0 <= groups[j, LEVEL] - packing.lowest < counts.shape[1]:
            return -1
    for j in range(n):
        counts[groups[j, KIND], groups[j, LEVEL] - packing.lowest] += groups[j, COUNT]
    code = count_code(packing, counts)
    for j in range(n):
        counts[groups[j, KIND], groups[j, LEVEL] - packing.lowest] = 0
    return code


@nonallocating_kernel
def extent(packing: CountPacking, storage: Ints, codes: Ints, groups: Ints, highest: Ints) -> int:
    """Raise `highest` to each kind's greatest stock, and return the most groups in a state."""
    most = 0
    for code in codes:
        n = read_state(packing, storage, code, groups)[0]
        most = max(most, n)
        for j in range(n):
            highest[groups[j, KIND]] = max(highest[groups[j, KIND]], groups[j, LEVEL])
    return most


@nonallocating_kernel
def recode(
    packing: CountPacking,
    storage: Ints,
    codes: Ints,
    groups: Ints,
    target: CountPacking,
    kind_there: Ints,
    raised_kind: int,
    counts: Ints,
    out: Ints,
) -> None:
    """The codes in the packing `target`, where a kind has the number in `kind_there`; after one more unit of every
    component of `raised_kind` that has room for it."""
    for i in range(len(codes)):
        n = read_state(packing, storage, codes[i], groups)[0]
        for j in range(n):
            groups[j, LEVEL] += groups[j, KIND] == raised_kind and groups[j, RAISED] != FULL
            groups[j, KIND] = kind_there[groups[j, KIND]]
        out[i] = _code_of(target, groups, n, counts)


@nonallocating_kernel
def raise_some(
    packing: CountPacking, storage: Ints, codes: Ints, groups: Ints, kind: int, level: int, out: Ints
) -> int:
    """List the other states that follow from one more unit of any number of one group's components, each once.
    Return how many, or `NO_ROOM`."""
    weights, step, count, row = packing.weights, level - packing.lowest, 0, 0
    for code in codes:
        above, here = 0, 0
        for j in range(read_state(packing, storage, code, groups)[0]):
            if groups[j, KIND] == kind:
                above += groups[j, COUNT] * (groups[j, LEVEL] > level)
                here += groups[j, COUNT] * (groups[j, LEVEL] == level and groups[j, RAISED] != FULL)
        for more in range(1, here + 1):
            raised = code + weights[kind, step, above + more] - weights[kind, step, above]
            row = seek(codes, row, raised)
            if codes[row] == raised:
                break  # that state goes on from here
            if count == len(out):
                return NO_ROOM
            out[count], count = raised, count + 1
    return count


@nonallocating_kernel
def needs(packing: CountPacking, storage: Ints, codes: Ints, groups: Ints, out: Ints) -> None:
    """Two codes that each state needs, or else its own: that after an order, and without a kit, that after one more
    unit of a scarcest component. So the empty state can always be reached."""
    for i in range(len(codes)):
        n, least, _, after_order = read_state(packing, storage, codes[i], groups)
        out[0, i] = after_order if least > 0 or packing.lowest < 0 else codes[i]
        out[1, i] = codes[i]
        for j in range(n):
            if groups[j, LEVEL] == least < 1:
                out[1, i] = groups[j, RAISED]


@nonallocating_kernel
def after_orders(packing: CountPacking, storage: Ints, codes: Ints, groups: Ints, out: Ints) -> None:
    """The codes after one unit less of every component that is above the lowest level."""
    for i in range(len(codes)):
        out[i] = read_state(packing, storage, codes[i], groups)[3]


@nonallocating_kernel
def link(
    packing: CountPacking,
    data: KindData,
    codes: Ints,
    groups: Ints,
    waiting_cost: float,
    first_rates: Ints,
    last_rows: Ints,
    up: Ints,
    which_rate: Ints,
    down: Ints,
    cost: Floats,
    least_stock: Ints,
) -> None:
    """Fill in the arrays of a `CountSpace`. `last_rows` (kinds, levels) keeps where each sort of link last led."""
    below = 0
    for i in range(len(codes)):
        n, least, _, after_order = read_state(packing, data.storage, codes[i], groups)
        backlog = compiled_backlog(least)
        cost[i], least_stock[i], down[i] = waiting_cost * backlog, least, -1
        if least > 0 or packing.lowest < 0:
            down[i] = below = seek(codes, below, after_order)
        for j in range(up.shape[1]):
            up[i, j], which_rate[i, j] = i, 0
        for j in range(n):
            kind, level, count, raised = groups[j, KIND], groups[j, LEVEL], groups[j, COUNT], groups[j, RAISED]
            cost[i] += count * holding_rate(data.holding, kind, level + backlog)
            which_rate[i, j] = first_rates[kind] + count - 1
            if raised != FULL:
                last_rows[kind, level - packing.lowest] = row = seek(
                    codes, last_rows[kind, level - packing.lowest], raised
                )
                if codes[row] == raised:
                    up[i, j] = row


@nonallocating_kernel
def decide_by_curves(
    packing: CountPacking,
    storage: Ints,
    codes: Ints,
    groups: Ints,
    rule: KitRule,
    follows: Bools,
    coordination: Ints,
    runs: Bools,
    serve: Bools,
) -> None:
    """A heuristic's decisions by group. `rule`, `follows` and `coordination` have a row for each kind."""
    for i in range(len(codes)):
        n = read_state(packing, storage, codes[i], groups)[0]
        for j in range(n):
            kind, kits, least = groups[j, KIND], NO_OTHERS, NO_OTHERS
            for other in range(n):
                least = min(least, groups[other, LEVEL])
                if follows[kind, groups[other, KIND]] and (other != j or groups[j, COUNT] > 1):
                    kits = min(kits, groups[other, LEVEL])
            level = min(base_stock_level(rule.levels, rule.first, rule.slope, kind, kits), least + coordination[kind])
            runs[i, j] = groups[j, LEVEL] < level and groups[j, RAISED] != FULL
        for cls in range(serve.shape[1]):
            serve[i, cls] = True
            for j in range(n):
                serve[i, cls] &= groups[j, LEVEL] >= rule.rationing[cls, groups[j, KIND]]


@nonallocating_kernel
def decide_by_table(
    packing: CountPacking,
    storage: Ints,
    codes: Ints,
    groups: Ints,
    table: CountRule,
    kind_there: Ints,
    rows: Ints,
    runs: Bools,
    serve: Bools,
) -> None:
    """A table's decisions by group, given each state's row in it, or -1."""
    for i in range(len(codes)):
        n, row = read_state(packing, storage, codes[i], groups)[0], rows[i]
        for j in range(n):
            kind, level = kind_there[groups[j, KIND]], groups[j, LEVEL]
            runs[i, j] = (
                level < OUTSIDE_BASE_STOCK if row < 0 else table.production[row, kind, level - table.packing.lowest]
            )
            runs[i, j] &= groups[j, RAISED] != FULL
        for cls in range(serve.shape[1]):
            serve[i, cls] = row < 0 or table.service[row, cls]


@nonallocating_kernel
def by_level(packing: CountPacking, storage: Ints, codes: Ints, groups: Ints, runs: Bools, production: Bools) -> None:
    """Copy decisions by group to `production` (states, kinds, levels)."""
    for i in range(len(codes)):
        for j in range(read_state(packing, storage, codes[i], groups)[0]):
            production[i, groups[j, KIND], groups[j, LEVEL] - packing.lowest] = runs[i, j]
