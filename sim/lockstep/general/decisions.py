"""What a `ProductRule` decides, in all lanes at once: the levels, and the units that are served."""

from typing import Any

from atolab.compiled import inline, nonallocating_kernel
from atolab.demand import Demand
from sim.lockstep.general.lanes import FAR, Curves, Lanes
from sim.lockstep.general.state import ORDERS, REMEMBERED_ORDERS, WORK, Plant, Queues, Stock
from sim.lockstep.vectors import (
    Vector,
    filled_wide,
    greater,
    is_below,
    largest,
    lesser,
    load,
    look_up,
    minus,
    over,
    plus,
    real,
    rounded_down,
    smallest,
    store,
    times,
    where_equal,
)


@inline
def _in_products(units: Vector, quantity: int) -> Vector:
    """Rounded down. Processors divide no vectors of whole numbers; the half keeps rounding errors harmless."""
    return rounded_down(times(plus(real(units), 0.5), 1 / quantity)) if quantity > 1 else units


@inline
def _mean_kits(curves: Curves, net: Any, counts: Any, k: int, choosy: bool) -> Vector:
    """As `atolab.rules.mean_kits`, with `FAR` where there are no others."""
    usage, total = curves.usage, real(filled_wide(0))
    weight, least = total, filled_wide(FAR)
    for use in range(usage.first_uses[k], usage.first_uses[k + 1]):
        begin, end, least = usage.starts[usage.users[use]], usage.starts[usage.users[use] + 1], filled_wide(FAR)
        for line in range(begin, end):
            other = usage.parts[line]
            if other != k:
                kits = _in_products(load(net[other]), usage.quantities[line])
                least = lesser(least, greater(kits, load(curves.ignored[k, other])) if choosy else kits)
        counted = times(real(is_below(least, FAR)), float(usage.weights[use]))
        total, weight = plus(total, times(real(least), counted)), plus(weight, counted)
        counts[WORK] += 2 + end - begin
    if usage.first_uses[k + 1] - usage.first_uses[k] > 1:
        whole = rounded_down(weight)
        mean = rounded_down(over(plus(total, times(weight, 0.5)), real(greater(whole, 1))))
        least = where_equal(whole, 0, filled_wide(FAR), mean)
    return least


@inline
def _level_on_curve(curves: Curves, net: Any, spare: Any, counts: Any, k: int) -> Vector:
    level = filled_wide(FAR)
    for among_all in range(1 + curves.coordinated[k]):
        kits = _mean_kits(curves, net, counts, k, not among_all and len(curves.ignored) > 0)
        if among_all:
            level = lesser(level, plus(kits, load(curves.coordination[k])))
        else:
            step = minus(kits, load(curves.first[k]))
            listed = look_up(curves.levels[k], step, spare[0], spare[1])
            level = plus(listed, times(lesser(step, 0), load(curves.slope[k])))
    counts[WORK] += 4
    return level


@inline
def shortfall(plant: Plant, lanes: Lanes, curves: Curves, stock: Stock, k: int, most: int) -> Vector:
    """The units by which component `k`'s position is below its level, as far as storage and `most` allow."""
    on_order = load(stock.on_order[k])
    position = plus(load(stock.net[k]), on_order)
    wanted = lesser(greater(minus(load(lanes.top[k]), position), 0), most)
    if lanes.curved[k] and largest(minus(wanted, greater(minus(load(curves.least[k]), position), 0))) > 0:
        level = _level_on_curve(curves, stock.net, stock.spare, stock.counts, k)
        wanted = lesser(wanted, greater(minus(level, position), 0))
    if plant.storage[k] < FAR:
        wanted = lesser(wanted, minus(filled_wide(plant.storage[k]), plus(load(stock.on_hand[k]), on_order)))
    return wanted


@inline
def servable(demand: Demand, reserves: Any, on_hand: Any, customer_class: int, wanted: Vector) -> Vector:
    """How many of the units that are `wanted` the class may have."""
    units, most = wanted, largest(wanted)
    for line in range(demand.starts[customer_class], demand.starts[customer_class + 1]):
        free, quantity = minus(load(on_hand[demand.parts[line]]), load(reserves[line])), demand.quantities[line]
        if quantity == 1 or smallest(free) < most * quantity:
            units = lesser(units, _in_products(free, quantity))
    return greater(units, 0)


@inline
def serve(demand: Demand, reserves: Any, stock: Stock, lowest: Any, customer_class: int, wanted: Vector) -> Vector:
    """Take the parts for as many of those units as it may have, and return how many."""
    units = servable(demand, reserves, stock.on_hand, customer_class, wanted)
    begin, end = demand.starts[customer_class], demand.starts[customer_class + 1]
    for line in range(begin, end):
        k = demand.parts[line]
        left = minus(load(stock.on_hand[k]), times(units, demand.quantities[line]))
        store(stock.on_hand[k], left)
        store(lowest[k], lesser(load(lowest[k]), left))
    stock.counts[WORK] += 3 * (end - begin)
    return units


@inline
def fill_by_priority(demand: Demand, lanes: Lanes, stock: Stock, lowest: Any, k: int) -> None:
    """After component `k` has come in. No class could be filled before, so only those that take it can be now."""
    for turn in range(lanes.first_turns[k], lanes.first_turns[k + 1]):
        waiting = stock.waiting[lanes.turns[turn]]
        wanted = times(load(waiting), load(lanes.takers[turn]))
        if largest(wanted):
            store(
                waiting, minus(load(waiting), serve(demand, lanes.reserves, stock, lowest, lanes.turns[turn], wanted))
            )
    stock.counts[WORK] += lanes.first_turns[k + 1] - lanes.first_turns[k]


@nonallocating_kernel
def fill_oldest_first(demand: Demand, lanes: Lanes, stock: Stock, queues: Queues, lowest: Any, k: int) -> None:
    """The same, an order at a time."""
    classes, rivals = lanes.turns[lanes.first_turns[k] : lanes.first_turns[k + 1]], 2
    while rivals > 1:
        oldest, rivals = filled_wide(1), 0
        for i in classes:
            waiting = load(stock.waiting[i])
            if largest(waiting):
                waiting = times(waiting, servable(demand, lanes.reserves, stock.on_hand, i, lesser(waiting, 1)))
            rivals += largest(waiting) > 0
            _find_oldest(queues, stock.counts, i, waiting)
            oldest = greater(oldest, load(queues.ages[i]))
        for i in classes:
            wanted = times(load(queues.left[i]), is_below(minus(oldest, 1), load(queues.ages[i])))
            if largest(wanted):
                waiting = load(stock.waiting[i])
                units = serve(demand, lanes.reserves, stock, lowest, i, wanted if rivals > 1 else waiting)
                store(stock.waiting[i], minus(waiting, units))


@inline
def _find_oldest(queues: Queues, counts: Any, customer_class: int, waiting: Vector) -> None:
    """Go back through the class's orders until they hold the units that wait."""
    ages, left, latest = filled_wide(0), filled_wide(0), queues.arrived[customer_class]
    back = 0
    while back < REMEMBERED_ORDERS and largest(waiting) > 0:
        back += 1
        place, reached = (latest - back) % REMEMBERED_ORDERS, is_below(filled_wide(0), waiting)
        age = filled_wide(min(FAR, 1 + counts[ORDERS] - queues.numbers[customer_class, place]))
        ages, left = where_equal(reached, 1, age, ages), where_equal(reached, 1, waiting, left)
        waiting = minus(waiting, queues.sizes[customer_class, place])
    store(queues.ages[customer_class], ages)
    store(queues.left[customer_class], left)
    counts[WORK] += 2 + 2 * back
