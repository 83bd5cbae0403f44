"""Where a run on clocks gets its orders: from a log, from each class's own stream, or from one Poisson stream."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.features import is_basic
from sim.engines.compiled.agenda import new_tree
from sim.engines.compiled.step_kernels import AliasTable, draw_steps
from sim.engines.compiled.variates import Distributions, draw_orders
from sim.engines.runs import Orders, Scenario


class Arrivals(Protocol):
    def take(self, until: float) -> tuple[Floats, Ints]:
        """The times and classes of the next orders up to `until`; if there is not room for all, exactly that many."""
        ...


def arrivals_for(scenario: Scenario, room: int) -> Callable[[Any], Arrivals]:
    """A function from a run's keys, one for each class, to its orders."""
    system, log = scenario.system, scenario.log
    if log is not None:
        return lambda keys: _Logged(log, room)
    shapes = [orders.distribution for orders in system.classes]
    # The paper's model keeps a stream for each class, so that a seed gives what it always gave.
    if all(shape.is_exponential for shape in shapes) and not is_basic(system):
        gaps = Distributions.of(shapes[:1], [1 / system.arrival_rates.sum()])
        return partial(_Merged, AliasTable.of(system.arrival_rates), gaps, room)
    return partial(_ByClass, Distributions.of(shapes, (1 / system.arrival_rates).tolist()), room)


class _Logged:
    def __init__(self, log: Orders, room: int) -> None:
        self._log, self._room, self._taken = log, room, 0

    def take(self, until: float) -> tuple[Floats, Ints]:
        first = self._taken
        self._taken = min(first + self._room, int(self._log.times.searchsorted(until, "right")))
        return self._log.times[first : self._taken], self._log.classes[first : self._taken]


class _ByClass:
    def __init__(self, gaps: Distributions, room: int, keys: Any) -> None:
        self._gaps, self._streams, self._upcoming = gaps, keys, (np.full(len(keys), np.nan), new_tree(len(keys)))
        self._times, self._classes = np.empty(room), np.empty(room, np.int64)

    def take(self, until: float) -> tuple[Floats, Ints]:
        count = draw_orders(self._gaps, self._streams, *self._upcoming, until, self._times, self._classes)
        return self._times[:count], self._classes[:count]


class _Merged:
    """Poisson classes as one, with each order's class drawn by the rates. That needs no agenda of the classes."""

    def __init__(self, classes: AliasTable, gaps: Distributions, room: int, keys: Any) -> None:
        self._all, self._classes, self._streams = _ByClass(gaps, room, keys[:1]), classes, ~keys[:1]

    def take(self, until: float) -> tuple[Floats, Ints]:
        times, classes = self._all.take(until)
        drawn = np.empty(len(times), np.uint16)
        draw_steps(self._classes, self._streams, drawn)
        classes[:] = drawn
        return times, classes
