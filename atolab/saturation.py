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
from atolab.compiled import kernel, mean_kits, subroutine
from atolab.demand import Demand, by_rows, dispersions
from atolab.distributions import Distribution
from atolab.errors import ConvergenceError
from atolab.model import UNLIMITED, System
from atolab.rules import NO_OTHERS, Usage

_DEEP = 10**8  # units; more than any run works off
_SHALLOWEST = 1e-3  # the share of that for the rarest classes
_CLEAR_GAIN = 1.5  # over a round of turns, beyond the error of the drifts
_SETTLING, _BATCHES = 8, 16  # the batches that are left out, and those whose changes give the standard error
_FIRST_EVENTS = 64  # in a batch, at least
_CLEAR = 6  # standard errors
_MOST_WORK = 3e9  # in looks at a line of a bill: a few seconds
_WORK_PER_EVENT = 300  # beyond those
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
    first_affected: Ints  # (sources + 1,): where its list in `affected` begins
    affected: Ints  # the parts to decide about again after an event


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
    """`lengths` follow the queues from run to run, each in the time that its class takes to order so much."""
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
        self._sources, parts, watched = _sources(system, self._demand, ties.watched), system.parts, ties.watched
        events = system.arrival_rates[ordering].sum() + (system.unit_rates * ordering @ parts)[watched].sum()
        memory = system.lead_times * [1 + c.distribution.variation**2 for c in system.components]
        self._width = float(max(_FIRST_EVENTS / events, memory[watched].max()))
        looks = np.count_nonzero(parts, axis=1) @ (parts > 0)  # to count a part's kits
        asked = np.diff(self._sources.first_affected)[: len(watched)][watched].mean()
        self._work_rate = events * (_WORK_PER_EVENT + asked * looks[watched].mean() + self.limited * ordering.sum())
        self._work = 0.0
        squares = np.bincount(self._demand.classes, self._demand.rates * self._demand.sizes**2)
        self._variance_rates = np.concatenate([dispersions(system) * system.demand_rates, squares])
        # Parts can draw apart by so much, once, without any drift.
        slack = np.minimum(np.minimum(abs(ties.reach), ties.coordination), ties.storage)[watched]
        self._slack = slack[slack < UNLIMITED].max()

    def lengthen(self) -> None:
        self._width *= 3

    def drifts(self, stock: Ints, waiting: Ints) -> Floats:
        """For what each part is short, and then for each class's queue: the change per unit time, or 0 if unclear."""
        self._work += self._work_rate * self._width * (_SETTLING + _BATCHES)
        if self._work > _MOST_WORK:
            raise ConvergenceError(
                "the policy may be unstable: its parts wait for each other so often that it cannot be told whether "
                "they keep up with the orders"
            )
        start = stock.astype(np.int64), waiting.copy(), np.random.default_rng(0)
        backlogs = _run(self._ties, self._demand, self._sources, self._ordering, self.limited, self._width, *start)
        changes = np.diff(backlogs[_SETTLING - 1 :], axis=0)
        variance = np.maximum(changes.var(axis=0, ddof=1), self._variance_rates * self._width)
        doubt = _CLEAR * np.sqrt(_BATCHES * variance) + self._slack
        return np.where(abs(changes.sum(axis=0)) > doubt, changes.mean(axis=0) / self._width, 0.0)


def _sources(system: System, demand: Demand, watched: Bools) -> _Sources:
    members: list[Any] = [*system.components, *system.classes]
    rows: dict[Distribution, int] = {}
    shapes = [-1 if c.distribution.is_exponential else rows.setdefault(c.distribution, len(rows)) for c in members]
    takes = ((system.parts > 0) & watched).astype(np.float32)
    partners = takes.T @ takes
    return _Sources(
        np.concatenate([system.lead_times + 1 / system.production_rates, 1 / system.arrival_rates]),
        np.array(shapes, np.int64),
        np.array([_samples(shape) for shape in rows]).reshape(len(rows), _SAMPLES),
        system.bought * np.array([1 if c.distribution.is_constant else _MOST_DELIVERIES for c in system.components]),
        np.concatenate([np.cumsum(list(orders.size_shares.values())) for orders in system.classes]),
        *by_rows(np.vstack([partners, takes @ partners]) > 0)[:2],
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
def _order(ties: Ties, demand: Demand, sources: _Sources, stock: Ints, waiting: Ints, i: int, share: float) -> None:
    kind = demand.first_types[i]
    while kind + 1 < demand.first_types[i + 1] and share >= sources.cumulative[kind]:
        kind += 1
    waiting[i] += demand.sizes[kind]
    for line in range(demand.starts[i], demand.starts[i + 1]):
        if ties.watched[demand.parts[line]]:
            stock[demand.parts[line]] -= demand.sizes[kind] * demand.quantities[line]


@subroutine
def _wanted(ties: Ties, stock: Ints, on_hand: Ints, k: int) -> int:
    """The units of a part that may be under way. Far below, its highest level might as well be 0."""
    level = 0
    for followed_only, ahead in ((True, ties.reach[k]), (False, ties.coordination[k])):
        if ahead < NO_OTHERS:
            level = min(level, mean_kits(ties.usage, stock, k, followed_only) + ahead)
    return min(level - stock[k], ties.storage[k] - on_hand[k])


@subroutine
def _fill(ties: Ties, demand: Demand, rates: Floats, on_hand: Ints, waiting: Ints) -> None:
    """Fill all that can be. A queue's length over its class's rate stands for the age of its oldest order."""
    while True:
        chosen, chosen_units, oldest = -1, 0, 0.0
        for place in range(len(waiting)):
            i = ties.priority[place] if len(ties.priority) else place
            units = waiting[i]
            if units > oldest * rates[i]:
                for line in range(demand.starts[i], demand.starts[i + 1]):
                    k = demand.parts[line]
                    if ties.watched[k]:
                        units = min(units, (on_hand[k] - ties.needs[i, k]) // demand.quantities[line] + 1)
                if units > 0:
                    chosen, chosen_units, oldest = i, units, math.inf if len(ties.priority) else waiting[i] / rates[i]
        if chosen < 0:
            return
        waiting[chosen] -= chosen_units
        for line in range(demand.starts[chosen], demand.starts[chosen + 1]):
            on_hand[demand.parts[line]] -= chosen_units * demand.quantities[line]


@kernel
def _run(
    ties: Ties,
    demand: Demand,
    sources: _Sources,
    ordering: Bools,
    limited: bool,
    width: float,
    stock: Ints,
    waiting: Ints,
    rng: Any,
) -> Floats:
    """At the end of each batch, what each part is short and each class's queue. `stock` is net; none is on hand."""
    m, n = len(stock), len(waiting)
    deliveries, first_affected, affected = sources.deliveries, sources.first_affected, sources.affected
    on_hand, on_order, due, paused = np.zeros(m, np.int64), np.zeros(m, np.int64), np.full(m, np.inf), np.zeros(m)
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
        if source >= m:
            _order(ties, demand, sources, stock, waiting, source - m, rng.random())
            heapq.heappush(agenda, (now + _time(sources, source, rng.random()), source, 0))
        elif deliveries[source] or due[source] == now:  # and not a unit that was interrupted
            stock[source] += units
            on_hand[source] += units
            on_order[source] -= units * (deliveries[source] > 0)
            due[source] = np.inf
        if limited:
            _fill(ties, demand, rates, on_hand, waiting)
        for place in range(first_affected[source], first_affected[source + 1]):
            k = affected[place]
            wanted = _wanted(ties, stock, on_hand, k) - on_order[k]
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
