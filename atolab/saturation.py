"""Whether a backlog that is very deep gets worked off, found by running the parts that can be held up in it.

This is for systems beyond the paper's; `atolab.stability` says when it is needed. The run is on a fixed random stream,
and is lengthened until each drift stands clear of 0 by six standard errors.

Without storage limits the net stock moves whatever is filled, so all parts start equally deep, which is the worst case,
and each must rise. With them, filling makes room, so every class starts with an endless queue. Those whose queues fall
are then started empty, which leaves more for the others, until none is left or all that are left grow. Classes
can also take turns at starving each other; then it counts whether the queues are shorter or longer after each round.
"""

import heapq
import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.compiled import kernel, subroutine
from atolab.demand import Demand, cumulative_size_shares, dispersions
from atolab.distributions import Distribution
from atolab.errors import ConvergenceError
from atolab.kit_counts import KitCounts, in_products, recount
from atolab.model import UNLIMITED, System
from atolab.pending import Pending, enlist
from atolab.rules import NO_OTHERS, Usage

_DEEP = 10**8  # units; more than any run works off
_SHALLOWEST = 1e-3  # the share of that for the rarest classes
_CLEAR_GAIN = 1.5  # over a round of turns, beyond the error of the drifts
_SETTLING, _BATCHES = 8, 16  # the batches that are left out, and those whose changes give the standard error
_FIRST_EVENTS = 64  # in a batch, at least
_LENGTHENING = 3  # of the runs, each time that they leave a doubt
_CLEAR = 6  # standard errors
_MOST_WORK = 3e9  # about nanoseconds
_WORK_PER_EVENT, _WORK_PER_LOOK = 300, 10  # a look is at a line of a bill, or at a class
_SHORTEST_RUNS = 4  # that are allowed whatever their work
_SAMPLES = 2**16  # that stand for a distribution other than the exponential
_MOST_DELIVERIES = 64  # into which one purchase is split, if lead times vary


class Ties(NamedTuple):
    """A policy as it acts deep in backlog. Only the `watched` parts are run; the others are never short."""

    watched: Bools  # (components,)
    usage: Usage
    reach: Ints  # (components,): how far it may lead the kits of those that it follows, or `NO_OTHERS`
    coordination: Ints  # (components,): the same for the kits of all
    storage: Ints  # (components,)
    needs: Ints  # (classes, components): the stock from which a class is served
    priority: Ints  # as in a `ProductRule`


class _Sources(NamedTuple):
    """The components, and then the classes."""

    means: Floats  # of their times
    shapes: Ints  # rows of `samples`; -1 if exponential
    samples: Floats
    deliveries: Ints  # (components,): the most into which a purchase is split; 0 if the part is made
    cumulative: Floats  # (types,): the share of a class's orders up to each size


class _Levels(NamedTuple):
    """What changes in a run."""

    stock: Ints  # net
    on_hand: Ints
    waiting: Ints
    followed: KitCounts
    all_others: KitCounts
    pending: Pending  # the parts to decide about again

    @classmethod
    def of(cls, ties: Ties, stock: Ints, waiting: Ints) -> "_Levels":
        """With nothing on hand."""
        followed, all_others = (
            KitCounts.of(ties.usage, stock, followed_only) if leads.min() < NO_OTHERS else KitCounts.unused()
            for followed_only, leads in ((True, ties.reach), (False, ties.coordination))
        )
        return cls(stock, np.zeros_like(stock), waiting.copy(), followed, all_others, Pending.of(len(stock)))


def works_off(system: System, ties: Ties, ordering: Bools) -> bool:
    """Whether the backlog of the classes that are `ordering` falls. Raises `ConvergenceError` if that stays unclear."""
    ordering = ordering & system.parts[:, ties.watched].any(axis=1)
    probe = _Probe(system, ties, ordering)
    if probe.limited:
        return _queues_empty(system, probe, ties.watched, ordering)
    while True:
        shortfalls = probe.drifts(-_DEEP * ties.watched, np.zeros(len(ordering), np.int64))
        drifts = shortfalls[: len(ties.watched)][ties.watched]
        if (drifts < 0).all() or (drifts > 0).any():
            return bool((drifts < 0).all())
        probe.lengthen()


def _queues_empty(system: System, probe: "_Probe", watched: Bools, ordering: Bools) -> bool:
    """Whether all queues run empty, under storage limits.

    `lengths` follow them from run to run, each in the time that its class takes to order so much.
    """
    rates, parts, lengths = system.unit_rates, system.parts, ordering.astype(float)
    equally_old = np.ceil(_DEEP * (rates / rates.max()).clip(_SHALLOWEST)).astype(np.int64)
    visits: dict[bytes, list[float]] = {}
    while (deep := lengths > 0).any():
        totals = visits.setdefault(deep.tobytes(), [])
        totals.append(lengths.sum())
        if len(totals) > 2 and not 1 / _CLEAR_GAIN < totals[-1] / totals[-2] < _CLEAR_GAIN:
            return totals[-1] < totals[-2]
        if len(totals) > 2:
            probe.lengthen()
        waiting = deep * equally_old
        drifts = probe.drifts(-waiting @ parts * watched, waiting)[len(watched) :] / rates
        if (drifts[deep] > 0).all():
            return False
        if (falling := deep & (drifts < 0)).any():
            lengths = ~falling * (lengths + drifts.clip(0) * (lengths[falling] / -drifts[falling]).max())
        else:
            probe.lengthen()
            lengths, visits = lengths + drifts.clip(0) * lengths.max(), {}
    return True


class _Probe:
    """Runs of one length, within a limit on the work of all."""

    def __init__(self, system: System, ties: Ties, ordering: Bools) -> None:
        self._ties, self._ordering, self._demand = ties, ordering, Demand.of(system)
        self.limited = bool((ties.storage[ties.watched] < UNLIMITED).any())
        self._sources, parts, watched = _sources(system), system.parts, ties.watched
        events = system.arrival_rates[ordering].sum() + (system.unit_rates * ordering @ parts)[watched].sum()
        memory = system.lead_times * [1 + c.distribution.variation**2 for c in system.components]
        self._width = float(max(_FIRST_EVENTS / events, memory[watched].max()))
        looks = np.count_nonzero(parts, axis=1) @ (parts > 0)  # to count a part's kits
        self._work_rate = events * (
            _WORK_PER_EVENT + _WORK_PER_LOOK * (looks[watched].mean() + self.limited * len(parts))
        )
        # With lead times the shortest run can be long. It is still less than simulating the policy takes.
        self._most_work = max(
            _MOST_WORK, _SHORTEST_RUNS * self._work_rate * memory[watched].max() * (_SETTLING + _BATCHES)
        )
        self._work = 0.0
        squares = np.bincount(self._demand.classes, self._demand.rates * self._demand.sizes**2)
        self._variance_rates = np.concatenate([dispersions(system) * system.demand_rates, squares])
        # Parts can draw apart by so much, once, without any drift.
        slack = np.minimum(np.minimum(abs(ties.reach), ties.coordination), ties.storage)[watched]
        self._slack = slack[slack < UNLIMITED].max()

    def lengthen(self) -> None:
        self._width *= _LENGTHENING

    def drifts(self, stock: Ints, waiting: Ints) -> Floats:
        """For what each part is short, and then for each class's queue: the change per unit time, or 0 if unclear."""
        self._work += self._work_rate * self._width * (_SETTLING + _BATCHES)
        if self._work > self._most_work:
            raise ConvergenceError(
                "the policy may be unstable: its parts wait for each other so often that it cannot be told whether "
                "they keep up with the orders"
            )
        start = _Levels.of(self._ties, stock.astype(np.int64), waiting), np.random.default_rng(0)
        backlogs = _run(self._ties, self._demand, self._sources, self._ordering, self.limited, self._width, *start)
        changes = np.diff(backlogs[_SETTLING - 1 :], axis=0)
        variance = np.maximum(changes.var(axis=0, ddof=1), self._variance_rates * self._width)
        doubt = _CLEAR * np.sqrt(_BATCHES * variance) + self._slack
        return np.where(abs(changes.sum(axis=0)) > doubt, changes.mean(axis=0) / self._width, 0.0)


def _sources(system: System) -> _Sources:
    members: list[Any] = [*system.components, *system.classes]
    rows: dict[Distribution, int] = {}
    shapes = [-1 if c.distribution.is_exponential else rows.setdefault(c.distribution, len(rows)) for c in members]
    return _Sources(
        np.concatenate([system.lead_times + 1 / system.production_rates, 1 / system.arrival_rates]),
        np.array(shapes, np.int64),
        np.array([_samples(shape) for shape in rows]).reshape(len(rows), _SAMPLES),
        system.bought * np.array([1 if c.distribution.is_constant else _MOST_DELIVERIES for c in system.components]),
        cumulative_size_shares(system),
    )


@lru_cache(maxsize=128)
def _samples(shape: Distribution) -> Floats:
    times = shape.draw(np.random.default_rng(0), _SAMPLES)
    return times / times.mean()


@subroutine
def _time(sources: _Sources, source: int, share: float) -> float:
    shape = sources.shapes[source]
    return sources.means[source] * (-math.log1p(-share) if shape < 0 else sources.samples[shape, int(share * _SAMPLES)])


@subroutine
def _change(ties: Ties, levels: _Levels, k: int, units: int, asked: int) -> int:
    """Change a net stock. Like the next two, return how many parts are listed after these `asked`."""
    levels.stock[k] += units
    for counts in (levels.followed, levels.all_others):
        if len(counts.kits):
            asked = recount(counts, ties.usage, levels.stock, k, levels.stock[k] - units, levels.pending, asked)
    return enlist(levels.pending, asked, k)


@subroutine
def _order(ties: Ties, demand: Demand, sources: _Sources, levels: _Levels, i: int, share: float, asked: int) -> int:
    kind = demand.first_types[i]
    while kind + 1 < demand.first_types[i + 1] and share >= sources.cumulative[kind]:
        kind += 1
    levels.waiting[i] += demand.sizes[kind]
    for line in range(demand.starts[i], demand.starts[i + 1]):
        if ties.watched[demand.parts[line]]:
            asked = _change(ties, levels, demand.parts[line], -demand.sizes[kind] * demand.quantities[line], asked)
    return asked


@subroutine
def _fill(ties: Ties, demand: Demand, rates: Floats, levels: _Levels, asked: int) -> int:
    """Fill all that can be. A queue's length over its class's rate stands for the age of its oldest order."""
    on_hand, waiting = levels.on_hand, levels.waiting
    while True:
        chosen, chosen_units, oldest = -1, 0, 0.0
        for place in range(len(waiting)):
            i = ties.priority[place] if len(ties.priority) else place
            units = waiting[i] if waiting[i] > oldest * rates[i] else 0
            for line in range(demand.starts[i], demand.starts[i + 1]):
                k = demand.parts[line]
                if units > 0 and ties.watched[k]:
                    units = min(units, in_products(on_hand[k] - ties.needs[i, k], demand.quantities[line]) + 1)
            if units > 0:
                chosen, chosen_units, oldest = i, units, math.inf if len(ties.priority) else waiting[i] / rates[i]
        if chosen < 0:
            return asked
        waiting[chosen] -= chosen_units
        for line in range(demand.starts[chosen], demand.starts[chosen + 1]):
            on_hand[demand.parts[line]] -= chosen_units * demand.quantities[line]
            asked = enlist(levels.pending, asked, demand.parts[line])


@subroutine
def _wanted(ties: Ties, levels: _Levels, k: int) -> int:
    """The units of a part that may be under way. Far below, its highest level might as well be 0."""
    level = 0
    if ties.reach[k] < NO_OTHERS:
        level = min(level, levels.followed.kits[k] + ties.reach[k])
    if ties.coordination[k] < NO_OTHERS:
        level = min(level, levels.all_others.kits[k] + ties.coordination[k])
    return min(level - levels.stock[k], ties.storage[k] - levels.on_hand[k]) * ties.watched[k]


@kernel
def _run(
    ties: Ties,
    demand: Demand,
    sources: _Sources,
    ordering: Bools,
    limited: bool,
    width: float,
    levels: _Levels,
    rng: Any,
) -> Floats:
    """At the end of each batch, what each part is short and each class's queue."""
    stock, on_hand, waiting, (members, listed) = levels.stock, levels.on_hand, levels.waiting, levels.pending
    m, n, deliveries = len(stock), len(waiting), sources.deliveries
    on_order, due, paused = np.zeros(m, np.int64), np.full(m, np.inf), np.zeros(m)
    backlogs, rates, batch = np.zeros((_SETTLING + _BATCHES, m + n)), np.zeros(n), 0
    for kind in range(len(demand.rates)):
        rates[demand.classes[kind]] += demand.rates[kind] * demand.sizes[kind]
    agenda = [(0.0, m + i, 0) for i in range(n) if ordering[i]]  # of times, sources and units
    while True:
        now, source, units = heapq.heappop(agenda)
        while now > (batch + 1) * width:
            for j in range(m + n):
                backlogs[batch, j] = -stock[j] if j < m else waiting[j - m]
            batch += 1
            if batch == len(backlogs):
                return backlogs
        asked = 0
        if source >= m:
            asked = _order(ties, demand, sources, levels, source - m, rng.random(), asked)
            heapq.heappush(agenda, (now + _time(sources, source, rng.random()), source, 0))
        elif deliveries[source] or due[source] == now:  # and not a unit that was interrupted
            asked = _change(ties, levels, source, units, asked)
            on_hand[source] += units
            on_order[source] -= units * (deliveries[source] > 0)
            due[source] = np.inf
        if limited:
            asked = _fill(ties, demand, rates, levels, asked)
        for place in range(asked):
            k = members[place]
            wanted, listed[k] = _wanted(ties, levels, k) - on_order[k], False
            if deliveries[k]:
                for left in range(min(wanted, deliveries[k]), 0, -1):
                    units = wanted // left
                    heapq.heappush(agenda, (now + _time(sources, k, rng.random()), k, units))
                    on_order[k], wanted = on_order[k] + units, wanted - units
            elif wanted > 0 and due[k] == np.inf:
                due[k], paused[k] = now + (paused[k] or _time(sources, k, rng.random())), 0.0
                heapq.heappush(agenda, (due[k], k, 1))
            elif wanted <= 0 and now < due[k] < np.inf:
                due[k], paused[k] = np.inf, due[k] - now
