"""Finding the states that a given policy reaches."""

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import base_stock_level, followed_kits, group_row, inline, kernel, mean_kits, nonallocating_kernel
from atolab.demand import Demand
from atolab.rules import NO_OTHERS, FollowRule, ProductRule, ProductTableRule
from optimal.states.stock import compiled_backlog


@nonallocating_kernel
def decide(
    states: Ints,
    levels: Ints,
    first: Ints,
    slope: Ints,
    rationing: Ints,
    run: Bools,
    serve: Bools,
    begin: int,
    end: int,
) -> None:
    """The decisions of a `KitRule` in the rows `begin:end`."""
    for i in range(begin, end):
        least = second = NO_OTHERS
        for k in range(len(first)):
            least, second = min(least, states[i, k]), min(second, max(least, states[i, k]))
        for k in range(len(first)):
            run[i, k] = states[i, k] < base_stock_level(
                levels, first, slope, k, second if states[i, k] == least else least
            )
        for cls in range(len(rationing)):
            enough = True
            for k in range(len(first)):
                enough &= states[i, k] >= rationing[cls, k]
            serve[i, cls] = enough


@nonallocating_kernel
def decide_following(states: Ints, rule: FollowRule, run: Bools, begin: int, end: int) -> None:
    """The production decisions of a `FollowRule` in the rows `begin:end`."""
    for i in range(begin, end):
        least = NO_OTHERS
        for k in range(len(rule.first)):
            least = min(least, states[i, k])
        for k in range(len(rule.first)):
            kits = followed_kits(rule.offsets, rule.followed, states[i], k)
            level = base_stock_level(rule.levels, rule.first, rule.slope, k, kits)
            run[i, k] = states[i, k] < min(level, least + rule.coordination[k])


@inline
def _enter(states: Ints, slots: Ints, count: int) -> int:
    """The row of the state written in row `count`, which joins the hash table if it is new; -1 if there is no room."""
    key = np.uint64(0)
    for k in range(states.shape[1]):
        key = (key + np.uint64(states[count, k] + 2**31)) * np.uint64(0x9E3779B97F4A7C15)
        key ^= key >> np.uint64(29)
    slot = np.int64(key >> np.uint64(1)) & (len(slots) - 1)
    while slots[slot] >= 0:
        same = True
        for k in range(states.shape[1]):
            same &= states[slots[slot], k] == states[count, k]
        if same:
            return np.int64(slots[slot])  # type: ignore[return-value]
        slot = (slot + 1) & (len(slots) - 1)
    if count == len(states) - 1:
        return -1
    slots[slot] = count
    return count


@nonallocating_kernel
def admit(seeds: Ints, states: Ints, slots: Ints) -> int:
    """Fill an empty table with the seeds; returns how many are distinct."""
    count = 0
    for i in range(len(seeds)):
        for k in range(seeds.shape[1]):
            states[count, k] = seeds[i, k]
        count += _enter(states, slots, count) == count
    return count


@nonallocating_kernel
def enter_all(after: Ints, run: Bools, states: Ints, slots: Ints, count: int, links: Ints, begin: int) -> int:
    """Add the states `after` each event of the rows from `begin` on, and return the new count. The first events are
    completions, which happen where `run` says so. `links` gets the rows, and -1 where there is no room."""
    for i in range(begin, begin + len(after)):
        for event in range(after.shape[1]):
            row = i
            if event >= run.shape[1] or run[i, event]:
                for column in range(states.shape[1]):
                    states[count, column] = after[i - begin, event, column]
                row = _enter(states, slots, count)
                count += row == count
            links[i, event] = row
    return count


@nonallocating_kernel
def expand(
    states: Ints,
    slots: Ints,
    count: int,
    run: Bools,
    serve: Bools,
    storage: Ints,
    backorders: bool,
    moves: Ints,
    down: Ints,
    begin: int,
    end: int,
) -> int:
    """Add the states that follow the rows `begin:end` and return the new count. The last row of `states` is spare.

    `moves` and `down` get the rows after each completion and after a served order: `i` if that cannot happen, and -1
    if there is no room. Decisions that storage or stock rule out are cleared.
    """
    m = len(storage)
    for i in range(begin, end):
        least, wanted = NO_OTHERS, backorders
        for k in range(m):
            least = min(least, states[i, k])
        for cls in range(serve.shape[1]):
            serve[i, cls] = least > 0 and (backorders or serve[i, cls])
            wanted |= serve[i, cls]
        for k in range(m + 1):
            if k < m:
                run[i, k] &= states[i, k] + compiled_backlog(least) < storage[k]
            row = i
            if run[i, k] if k < m else wanted:
                for j in range(m):
                    states[count, j] = states[i, j] + (j == k) - (k == m)
                row = _enter(states, slots, count)
                count += row == count
            if k < m:
                moves[i, k] = row
            else:
                down[i, 0] = row
    return count


@kernel
def shares_of(marks: Bools, shares: Floats) -> tuple[Floats, Floats]:
    """For each column, the total share of the rows where it is true, and of those where it is false."""
    true, false = np.zeros(marks.shape[1]), np.zeros(marks.shape[1])
    for i in range(len(marks)):
        for k in range(marks.shape[1]):
            true[k] += shares[i] * marks[i, k]
            false[k] += shares[i] * (not marks[i, k])
    return true, false


@inline
def facility_runs(rule: ProductRule, stock: Ints, k: int) -> bool:
    """At this net stock, storage aside."""
    kits = NO_OTHERS if rule.independent else mean_kits(rule.usage, stock, k, True)
    runs = stock[k] < base_stock_level(rule.levels, rule.first, rule.slope, k, kits)
    if rule.coordination[k] < NO_OTHERS:
        runs &= stock[k] < mean_kits(rule.usage, stock, k, False) + rule.coordination[k]
    return runs


@nonallocating_kernel
def decide_for_products(
    states: Ints, rule: ProductRule, demand: Demand, run: Bools, units: Ints, begin: int, end: int
) -> None:
    """The decisions of a `ProductRule` in the rows `begin:end`, with the `units` served of each type of order."""
    for i in range(begin, end):
        for k in range(len(rule.first)):
            run[i, k] = facility_runs(rule, states[i], k)
        for t, cls in enumerate(demand.classes):
            most = demand.sizes[t]
            for line in range(demand.starts[cls], demand.starts[cls + 1]):
                k, quantity = demand.parts[line], demand.quantities[line]
                most = min(most, (states[i, k] - max(rule.rationing[cls, k], quantity)) // quantity + 1)
            units[i, t] = max(most, 0)


@nonallocating_kernel
def look_up_for_products(
    states: Ints, table: ProductTableRule, demand: Demand, run: Bools, units: Ints, begin: int, end: int
) -> None:
    """The same for a `ProductTableRule`. The last row of `states` is spare, and holds the stock between lots."""
    left = states[len(states) - 1]
    for i in range(begin, end):
        for group in range(len(table.starts) - 1):
            row = group_row(table, states[i], group)
            for k in table.members[table.starts[group] : table.starts[group + 1]]:
                run[i, k] = table.production[row, k] if row >= 0 else states[i, k] < table.outside[k]
        for cls in range(len(demand.starts) - 1):
            first, last, most, served = demand.starts[cls], demand.starts[cls + 1], NO_OTHERS, 0
            for k in range(len(left)):
                left[k] = states[i, k]
            for line in range(first, last):
                most = min(most, left[demand.parts[line]] // demand.quantities[line])
            for t in range(demand.first_types[cls], demand.first_types[cls + 1]):
                while served < min(most, demand.sizes[t]):
                    row = group_row(table, left, table.groups[demand.parts[first]])
                    lot = table.lots[row, cls] if row >= 0 else 1
                    if lot == 0 or served + lot > min(most, demand.sizes[t]):
                        break
                    served += lot
                    for line in range(first, last):
                        left[demand.parts[line]] -= lot * demand.quantities[line]
                units[i, t] = served


@nonallocating_kernel
def expand_for_products(
    states: Ints,
    slots: Ints,
    count: int,
    run: Bools,
    units: Ints,
    storage: Ints,
    demand: Demand,
    moves: Ints,
    down: Ints,
    begin: int,
    end: int,
) -> int:
    """As `expand`, with a column of `units` and of `down` for each type of order."""
    m = len(storage)
    for i in range(begin, end):
        for k in range(m + len(demand.sizes)):
            if k < m:
                run[i, k] &= states[i, k] < storage[k]
            row = i
            if run[i, k] if k < m else units[i, k - m] > 0:
                for j in range(m):
                    states[count, j] = states[i, j] + (j == k)
                if k >= m:
                    for line in range(demand.starts[demand.classes[k - m]], demand.starts[demand.classes[k - m] + 1]):
                        states[count, demand.parts[line]] -= units[i, k - m] * demand.quantities[line]
                row = _enter(states, slots, count)
                count += row == count
            if k < m:
                moves[i, k] = row
            else:
                down[i, k - m] = row
    return count
