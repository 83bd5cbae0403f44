"""Limits on the memory and the work of an exact computation."""

import math
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, Future, wait
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from atolab import ConvergenceError, LimitError, System, checks
from atolab.features import waits_by_class
from atolab.machine import available_memory

MAX_WORK = 1e12
"""Elementary steps, of about a nanosecond each. Counting steps, not seconds, keeps results the same on any machine."""

QUICK_WORK = 2.5e10
"""Enough for the ladder at eight components: the limit where an exact answer is welcome but not needed."""

COUNTLESS = 1e300
"""Where a count of states or of work stops, short of overflow."""

_SURELY_FREE = 2**26  # bytes, for which the machine need not be asked
_USABLE = 0.9  # of the free memory
_MOST_ROWS = 2**31  # links are int32
_LEAST_SWEEPS = 120  # a solve's work, in sweeps of its last set, is hardly ever less
_SWEEPS_PER_LINKING = 10  # the work of finding and linking states, in sweeps over them
_WORK_PER_ORDER_TYPE, _WORK_PER_UNIT = 6, 3  # in a sweep of one state, where orders are not kits
_SURE_DOUBT = 4  # an estimate that is no further off than this is taken at its word for the work
_LARGE = 1_000_000  # states, from which one kernel call could hold up Ctrl-C
_POLL_SECONDS = 0.2  # at which a waiting thread notices Ctrl-C on any platform
_ADVICE = "use `tune` to find a good policy and `simulate` to measure it"


class Budget:
    """What one computation may still use. `max_memory` is in bytes, on top of what the process already holds."""

    def __init__(self, system: System, max_memory: float | None = None, max_work: float = MAX_WORK) -> None:
        self._max_memory = None if max_memory is None else checks.number(max_memory, "max_memory")
        self.max_work = checks.number(max_work, "max_work")
        self.spent, self._abandoned = 0.0, False
        self._order_bytes = self._order_work = 2 * len(system.classes)
        if not system.orders_are_kits or waits_by_class(system):
            types = sum(len(orders.size_shares) for orders in system.classes)
            self._order_bytes, self._order_work = 8 * len(system.classes) + 24 * types, _WORK_PER_ORDER_TYPE * types
        self.set_width(len(system.components))

    def remainder_for(self, system: System) -> "Budget":
        """For another computation, within the same memory and the work that is left."""
        budget = Budget(system, self._max_memory, self.max_work)
        budget.spent = self.spent
        return budget

    def set_width(self, links: int, further_units: int = 0) -> None:
        """Count memory and work, as measured, for states with so many production links. From each, so many
        `further_units` of product may be served, beyond the first of each class."""
        self._bytes_per_state = 140 + 13 * links + self._order_bytes
        self.sweep_work = 24 + 4 * links + self._order_work + _WORK_PER_UNIT * further_units
        self.link_work = _SWEEPS_PER_LINKING * self.sweep_work

    @cached_property
    def memory(self) -> float:
        free = _USABLE * available_memory()
        return free if self._max_memory is None else min(free, self._max_memory)

    def bytes_for(self, states: float) -> float:
        return states * self._bytes_per_state

    def holds(self, states: float, extra: float = 0) -> bool:
        """Whether there is memory for so many states and `extra` bytes."""
        need = self.bytes_for(states) + extra
        return (self._max_memory is None and need < _SURELY_FREE) or (states < _MOST_ROWS and need <= self.memory)

    def affords(self, states: float) -> bool:
        """Whether there is memory for so many states, and work left to solve on them."""
        return self.holds(states) and self.spent + states * self.sweep_work * _LEAST_SWEEPS <= self.max_work

    def require(self, states: float, doubt: float = 1) -> None:
        """Raise `LimitError` unless so many states fit, even if their number is overstated `doubt` times."""
        fits = self.holds(states / doubt)
        if fits and states / max(1, doubt / _SURE_DOUBT) * self.sweep_work * _LEAST_SWEEPS <= self.max_work:
            return
        size = f"it needs {'about' if doubt > 1 else 'at least'} {states:.3g} states"
        if not fits:
            raise LimitError(
                f"the system is too large for exact methods: {size}, or {self.bytes_for(states) / 2**30:.3g} "
                f"GiB, and {self.memory / 2**30:.3g} GiB are allowed; {_ADVICE}"
            )
        raise LimitError(f"the system is too large for exact methods within the work allowed: {size}; {_ADVICE}")

    def spend(self, work: float) -> None:
        """Count work, and raise `ConvergenceError` when it runs out."""
        if self._abandoned:
            raise CancelledError
        self.spent += work
        if self.spent > self.max_work:
            raise ConvergenceError(
                f"the exact computation did not converge within {self.max_work:.3g} steps of work; "
                f"ask for a looser tolerance, or {_ADVICE}"
            )

    def repeat(self, step: Callable[[], bool], states: Callable[[], int]) -> None:
        """Take a step until it returns true. On many `states` its kernel calls are long, and it runs on a thread, so
        that Ctrl-C need not wait for them. An abandoned step ends when it next spends work."""
        while not (step() if states() < _LARGE else self._in_background(step)):
            pass

    def _in_background(self, step: Callable[[], bool]) -> bool:
        outcome: Future[bool] = Future()

        def work() -> None:
            try:
                outcome.set_result(step())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
        try:
            while not outcome.done():
                wait([outcome], timeout=_POLL_SECONDS)
            return outcome.result()
        finally:
            self._abandoned = not outcome.done()


def capped_product(factors: ArrayLike) -> float:
    """A count of states from its factors, which stays a finite number however many they are."""
    return min(math.prod(np.asarray(factors, float).tolist()), COUNTLESS)
