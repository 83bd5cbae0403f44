"""The general lockstep kernel: each event, taken in all lanes at once.

Nothing is summed over time. Stock and backlog are sampled at Poisson moments, which see time averages.
"""

from typing import Any

import numpy as np

from atolab.arrays import Floats
from atolab.compiled import holding_rate, inline, nonallocating_kernel
from sim.engines.compiled.variates import STEP, scramble
from sim.lockstep.general.decisions import fill_by_priority, fill_oldest_first, servable, serve, shortfall
from sim.lockstep.general.deliveries import NONE, Calendar, schedule, take_next, units_in
from sim.lockstep.general.lanes import FAR, Curves, Lanes
from sim.lockstep.general.state import (
    LEAD_TIME_STRATA,
    ORDERS,
    REMEMBERED_ORDERS,
    WORK,
    Plant,
    Queues,
    Stock,
    StockValues,
    Sums,
)
from sim.lockstep.vectors import (
    LANES,
    Vector,
    filled_wide,
    is_below,
    largest,
    load,
    minus,
    plus,
    real,
    smallest,
    store,
    times,
)

DELIVERY_WORK = 12  # in vectors read, as all work: to order a delivery and take it in
LOOKUP_WORK = 16  # to read a table lane by lane


@inline
def _add(row: Any, vector: Vector) -> None:
    store(row, plus(load(row), vector))


@inline
def _add_change(values: StockValues, stock: Stock, drift: Floats, k: int, rate: float, units: Vector) -> None:
    """Count that component `k`'s net stock changes by so many `units` at this rate."""
    table, net, last = values.table[k], stock.net[k], values.table.shape[1] - 1
    store(stock.spare[0], units)
    for lane in range(LANES):
        place = net[lane] - values.floor[k]
        after, before = min(max(place + stock.spare[0, lane], 0), last), min(max(place, 0), last)
        drift[k, lane] += rate * (table[np.uint64(after)] - table[np.uint64(before)])
    stock.counts[WORK] += LOOKUP_WORK


@nonallocating_kernel
def _sample_drift(plant: Plant, lanes: Lanes, curves: Curves, values: StockValues, stock: Stock, sums: Sums) -> None:
    demand = plant.demand
    for k, rate in enumerate(plant.production_rates):
        if rate > 0:
            _add_change(values, stock, sums.drift, k, rate, shortfall(plant, lanes, curves, stock, k, 1))
    for kind, i in enumerate(demand.classes):
        size, rate = filled_wide(demand.sizes[kind]), demand.rates[kind]
        served = servable(demand, lanes.reserves, stock.on_hand, i, size)
        _add(sums.losses[i], times(real(minus(size, served)), rate))
        for line in range(demand.starts[i], demand.starts[i + 1]):
            if plant.production_rates[demand.parts[line]] > 0:
                taken = times(size if plant.backorders else served, -demand.quantities[line])
                _add_change(values, stock, sums.drift, demand.parts[line], rate, taken)


@inline
def _sample(plant: Plant, stock: Stock, sums: Sums) -> None:
    sums.samples[0] += 1
    if plant.holding.shape[1] == 2:  # linear
        holding = load(sums.holding)
        for k in range(len(stock.net)):
            holding = plus(holding, times(real(load(stock.on_hand[k])), plant.holding[k, 1]))
        store(sums.holding, holding)
    else:
        for k in range(len(stock.net)):
            for lane in range(LANES):
                sums.holding[lane] += holding_rate(plant.holding, k, stock.on_hand[k, lane])
        stock.counts[WORK] += LOOKUP_WORK * len(stock.net)
    for i in range(len(stock.waiting) if plant.backorders else 0):
        _add(sums.waiting[i], real(load(stock.waiting[i])))
    stock.counts[WORK] += len(stock.net) + 2 * len(stock.waiting) * plant.backorders


@inline
def _take_order(plant: Plant, lanes: Lanes, stock: Stock, queues: Queues, sums: Sums, i: int, size: int) -> None:
    """Where some of its class already wait, nothing can be served, so an order overtakes none."""
    demand, number = plant.demand, stock.counts[ORDERS] + 1
    stock.counts[ORDERS] = number
    unserved = minus(filled_wide(size), serve(demand, lanes.reserves, stock, sums.lowest, i, filled_wide(size)))
    if largest(unserved):
        _add(sums.unserved[i], real(unserved))
        if plant.backorders:
            _add(stock.waiting[i], unserved)
    for line in range(demand.starts[i], demand.starts[i + 1] if plant.backorders or plant.buys else 0):
        k = demand.parts[line]
        if plant.backorders:
            _add(stock.net[k], filled_wide(-size * demand.quantities[line]))
        if not plant.constant[k]:  # its lead times go by the order, so that all sets of lanes draw the same
            stock.streams[k] = scramble(stock.streams[-1] + np.uint64(number * len(stock.net) + k) * STEP)
    if lanes.oldest_first:
        place = queues.arrived[i] % REMEMBERED_ORDERS
        queues.numbers[i, place], queues.sizes[i, place] = number, size
        queues.arrived[i] += 1


@inline
def _take_in(plant: Plant, lanes: Lanes, stock: Stock, queues: Queues, sums: Sums, k: int, units: Vector) -> None:
    before = load(stock.on_hand[k])
    store(stock.on_hand[k], plus(before, units))
    if plant.backorders:
        owed = minus(before, load(stock.net[k]))
        _add(stock.net[k], units)
        if smallest(before) < lanes.enough[k] and largest(owed) > 0:
            if lanes.oldest_first:
                fill_oldest_first(plant.demand, lanes, stock, queues, sums.lowest, k)
            else:
                fill_by_priority(plant.demand, lanes, stock, sums.lowest, k)


@inline
def _buy(plant: Plant, stock: Stock, calendar: Calendar, now: float, k: int, units: Vector) -> None:
    """With a constant lead time the units come together. Otherwise every lane's first does, and its second, ..."""
    most = largest(units)
    deliveries = min(most, 1) if plant.constant[k] else most
    _add(stock.on_order[k], units)
    for number in range(deliveries):
        lot, stratum = units, np.uint64(0)
        if not plant.constant[k]:
            stock.streams[k] += STEP
            lot, stratum = (
                is_below(filled_wide(number), units),
                scramble(stock.streams[k]) % np.uint64(LEAD_TIME_STRATA),
            )
        schedule(calendar, now + plant.lead_times[k, stratum], k, lot)
    stock.counts[WORK] += 2 + DELIVERY_WORK * deliveries


@nonallocating_kernel
def take_events(
    plant: Plant,
    lanes: Lanes,
    curves: Curves,
    values: StockValues,
    stock: Stock,
    queues: Queues,
    calendar: Calendar,
    sums: Sums,
    sources: Any,
    moments: Floats,
) -> None:
    """Take what `Events.during` gave, with the deliveries that fall between, and add to `sums`."""
    demand, m, event, now, changes = plant.demand, len(stock.net), 0, 0.0, 0
    stock.rested_at[:] = -1
    stock.counts[WORK] += len(sources)
    while event < len(sources):
        slot = take_next(calendar, moments[event]) if plant.buys else NONE
        units = filled_wide(0)
        if slot != NONE:
            source: Any = np.int64(calendar.part[slot])
            now, units = calendar.due[slot], units_in(calendar, slot)
            store(stock.on_order[source], minus(load(stock.on_order[source]), units))
        else:
            source, now = np.int64(sources[event]), moments[event] if plant.buys else 0.0
            event += 1
            if source < m:
                if stock.rested_at[source] == changes:  # most ticks of a quick facility end here
                    continue
                units = shortfall(plant, lanes, curves, stock, source, 1)
                stock.counts[WORK] += 2
                if largest(units) == 0:
                    stock.rested_at[source] = changes
                    continue
        if source < m:
            _take_in(plant, lanes, stock, queues, sums, source, units)
            cause = source
        elif source < m + len(demand.sizes):
            _take_order(plant, lanes, stock, queues, sums, demand.classes[source - m], demand.sizes[source - m])
            cause = m + demand.classes[source - m]
        else:
            _sample(plant, stock, sums)
            if len(values.table):
                _sample_drift(plant, lanes, curves, values, stock, sums)
            continue
        changes += 1
        for review in range(lanes.first_reviews[cause], lanes.first_reviews[cause + 1]):
            k = lanes.reviews[review]
            _buy(plant, stock, calendar, now, k, shortfall(plant, lanes, curves, stock, k, FAR))
