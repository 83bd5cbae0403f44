"""A lower bound on the optimal average cost, for any number of components.

Split the components into groups, and each shortage cost into shares that sum to it. Any policy of the whole system is
also a policy of each group alone: it loses the same orders there or, with backorders, has no longer a backlog and no
more stock on hand. So the groups' optimal costs, each with its own share, sum to no more than the whole optimum.
With products, a group sees the classes that take any of its components, and only those have a share in it. Where
orders wait by class, the group can fill the same units at the same times. So it also serves as many at once, and each
group must meet the fill-rate targets of its classes on its own.

The slope of that sum in the shares is each group's rate of shortage, which leads to good shares (`cost_shares.py`).
A *step* solves every group once. The steps come in stages, each with five times the work of the last and with groups
as large as that allows (`grouping.py`). They end before the first that is likely to overrun the budget.
"""

import threading
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from atolab import LimitError, Progress, System, checks
from atolab.arrays import Floats
from atolab.display import as_html
from atolab.features import has_targets, waits_by_class
from atolab.machine import worker_count
from atolab.progress import OnProgress
from optimal.budget import MAX_WORK, Budget
from optimal.cost_shares import MOST_STEPS, GroupCost, ShareSearch
from optimal.forecast import NARROW, solves_needed, stand_in
from optimal.grouping import Group, Partitioner, ProductPartitioner, WaitingPartitioner, system_of
from optimal.problem import Problem, require_optimum
from optimal.solver import growth_for
from optimal.targets.charges import ChargeSearch, Unreachable, starting_charges
from optimal.waiting.merging import Relaxation, relaxations

if TYPE_CHECKING:
    import pandas as pd

_WORK = 6e10  # at an effort of 1: about a minute
_LAST_STAGE = 0.7  # of that work: the stages before it take most of the rest
_STAGE_GROWTH = 5  # of the work; with less, the early stages add up, and with more, much of a budget goes unused
_OVERRUN = 3  # times the budget: a step that was begun on too low a forecast may finish within this
_MOST_CORRECTION = 4  # the factor by which the work of the last step may change the next forecast
_OVERHEAD = 3e6  # the work of one solve outside its kernels
_TOLERANCE = 1e-4  # of each group's cost; far below the slack of the bound itself
_TARGET_GAP, _TARGET_STEPS = 1e-3, 60  # for the charges of a group with targets; any charges give a bound
_MOST_SOLVES = 8  # that those charges are forecast to take, as a group sees few of many classes
_FIRST_RADIUS = 1.6  # the factor by which a step may move a guessed share; it shrinks after each step that fails
_LATER_RADIUS = 1.15  # the same for the shares that an earlier partition has left, which are nearly right
_POLL_SECONDS = 0.1  # between looks at the clock, and reports of progress


@dataclass(frozen=True, kw_only=True)
class Bound:
    """No policy has a long-run average cost below `lower`, if it meets any fill-rate targets.

    `groups` names the components that were solved together, and `shares` has each group's part of each class's
    shortage cost. If `relaxed`, nearly equal components of a group were all given the quickest rate and the least
    holding cost among them, or waiting classes were merged. Otherwise, with one group the bound is the optimum, to
    0.02%, or to 0.2% with targets. `stopped` is "budget", "memory" or "interrupt" if the time budget, the memory or
    Ctrl-C cut the work short.
    """

    lower: float
    groups: tuple[tuple[str, ...], ...] = field(repr=False)
    shares: tuple[tuple[float, ...], ...] = field(repr=False)
    relaxed: bool = field(default=False, repr=False)
    stopped: str | None = None
    system: System = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain numbers and lists."""
        lists = {name: [list(row) for row in getattr(self, name)] for name in ("groups", "shares")}
        return {"lower": self.lower, **lists, "relaxed": self.relaxed, "stopped": self.stopped}

    def to_frame(self) -> "pd.DataFrame":
        """The shares, a row per group and a column per class."""
        import pandas as pd

        groups = pd.Index([", ".join(names) for names in self.groups], name="group")
        return pd.DataFrame(list(self.shares), index=groups, columns=self.system.class_names)

    def _repr_html_(self) -> str:
        line = f"No policy costs less than {self.lower}. Each group's share of the shortage costs:"
        return as_html(self.to_frame(), [line], index=True)


def bound(
    system: System,
    *,
    effort: float = 1.0,
    time_budget: float | None = None,
    max_memory: float | None = None,
    jobs: int | None = None,
    progress: OnProgress | None = None,
) -> Bound:
    """A lower bound on the optimal long-run average cost. More `effort` never gives a weaker one.

    An effort of 1 is up to about a minute's work for one core; a step that takes longer than was forecast may overrun
    it. After `time_budget` seconds, or on Ctrl-C, the best bound so far is returned. `jobs` threads share `max_memory`
    bytes; their number does not change the result.
    """
    require_optimum(system)
    seconds = np.inf if time_budget is None else checks.number(time_budget, "time_budget")
    work, threads = _WORK * checks.number(effort, "effort"), worker_count(jobs)
    splitting = _Splitting(system, work, seconds, Budget(system, max_memory).memory, threads, progress)
    with ThreadPoolExecutor(threads) as pool:
        try:
            splitting.run(pool)
        except KeyboardInterrupt:
            return replace(splitting.best, stopped="interrupt")
        except _Stopped:
            return replace(splitting.best, stopped="budget")
        except Unreachable as error:
            raise error.refusal(system) from None
        except LimitError as error:
            if not splitting.best.groups:
                raise
            return replace(splitting.best, stopped="memory" if isinstance(error, _OutOfMemory) else None)
        finally:
            splitting.ended.set()
    return splitting.best


class _Stopped(Exception):
    """The time is up, or the bound has ended without this solve."""


class _OutOfMemory(LimitError):
    """A solve was refused for its memory, and not for its work."""


class _NeedsMoreRoom(Exception):
    """A solve needs more than one thread's part of the memory, and has to run alone."""


class _ThreadBudget(Budget):
    """Plans on all the memory, as a solve that runs alone does, but gives up rather than use more than its `room`."""

    def __init__(self, system: System, memory: float, work: float, room: float) -> None:
        super().__init__(system, memory, work)
        self._room = room

    def holds(self, states: float, extra: float = 0) -> bool:
        fits = super().holds(states, extra)
        if fits and self.bytes_for(states) + extra > self._room:
            raise _NeedsMoreRoom
        return fits

    def affords(self, states: float) -> bool:
        """The work allowed may end a solve, but must not change its result."""
        return self.holds(states)

    def require(self, states: float, doubt: float = 1) -> None:
        try:
            super().require(states, doubt)
        except LimitError as error:
            raise (error if self.holds(states / doubt) else _OutOfMemory(*error.args)) from None


class _Splitting:
    """The stages of one bound. `best` is at all times the best so far, and `ended` tells the threads to give up."""

    def __init__(
        self, system: System, work: float, seconds: float, memory: float, threads: int, progress: OnProgress | None
    ) -> None:
        self._system, self._work, self._progress = system, work, progress
        self._memory, self._threads = memory, threads
        self._began, self._seconds, self._spent = time.monotonic(), seconds, 0.0
        self.best = Bound(lower=0.0, groups=(), shares=(), system=system)
        self.ended = threading.Event()

    def run(self, pool: ThreadPoolExecutor) -> None:
        """The steps never depend on the budget, which only ends them; so a larger one cannot do worse."""
        partitioner, solves = _partitioner(self._system), min(solves_needed(self._system), _MOST_SOLVES)
        by_component, m = partitioner.first_shares(), len(self._system.components)
        search, correction = ShareSearch(partitioner.partition(0.0), by_component, _FIRST_RADIUS), 1.0
        for stage in _stages(m):
            if search.history:
                by_component = search.best_by_component(by_component)
                partition = partitioner.partition(stage / correction / solves)
                search = (
                    search if partition == search.partition else ShareSearch(partition, by_component, _LATER_RADIUS)
                )
            forecast = solves * sum(group.work for group in search.groups)
            end = self._spent + max(stage, MOST_STEPS * _OVERHEAD * m)
            while not search.converged:
                if search.history:
                    likely = sum(outcome.work for outcome in search.history[-1])
                    if self._spent + likely > end:
                        break
                else:
                    likely = correction * forecast + _OVERHEAD * len(search.groups)
                if self.best.groups and self._spent + likely > self._work:
                    return
                self._step(pool, search)
            if search.converged and len(search.partition.groups) == 1 and not search.partition.relaxed:
                return
            if max(len(group.components) for group in search.groups) > NARROW:
                taken = sum(outcome.work - _OVERHEAD for outcome in search.history[-1])
                correction = float(np.clip(taken / forecast, 1 / _MOST_CORRECTION, _MOST_CORRECTION))
            if stage > _STAGE_GROWTH * self._work:
                return

    def _step(self, pool: ThreadPoolExecutor, search: ShareSearch) -> None:
        shares, names = search.shares, self._system.component_names
        total = search.record(self._solve_all(pool, search.groups, shares))
        if total > self.best.lower or not self.best.groups:
            self.best = replace(
                self.best,
                lower=total,
                groups=tuple(tuple(names[k] for k in rows) for rows in search.partition.members),
                shares=tuple(map(tuple, shares[search.places].tolist())),
                relaxed=search.partition.relaxed,
            )

    def _solve_all(self, pool: ThreadPoolExecutor, groups: list[Group], shares: Floats) -> list[GroupCost]:
        """On the threads, in a fixed order. A solve that needs more memory is repeated once the others are done."""
        left = _OVERRUN * self._work - self._spent if self.best.groups else MAX_WORK
        tasks = [partial(self._solve, group, row, left) for group, row in zip(groups, shares, strict=True)]
        futures = [pool.submit(task, self._memory / min(self._threads, len(tasks))) for task in tasks]
        largest = max(len(group.components) for group in groups)
        outcomes: list[GroupCost] = []
        while len(outcomes) < len(futures):
            turn = len(outcomes)
            if wait(futures[turn : turn + 1], timeout=_POLL_SECONDS).done:
                if not isinstance(futures[turn].exception(), _NeedsMoreRoom):
                    outcomes.append(futures[turn].result())
                    self._spent += outcomes[-1].work
                elif not wait(futures, timeout=_POLL_SECONDS).not_done:
                    futures[turn] = pool.submit(tasks[turn], self._memory)
            time_used = (time.monotonic() - self._began) / self._seconds
            if self._progress:
                detail = f"groups of up to {largest}, at least {self.best.lower:.6g}"
                self._progress(Progress("bounding", detail, min(1.0, max(time_used, self._spent / self._work))))
            if self.best.groups and time_used > 1:
                raise _Stopped
            if self.best.groups and self._spent > _OVERRUN * self._work and len(outcomes) < len(futures):
                raise LimitError
        return outcomes

    def _solve(self, group: Group, shares: Floats, work: float, room: float) -> GroupCost:
        """One group, within so much `work` and `room` in memory; the best of its relaxations, if it has any."""

        def check(_: Progress | None = None) -> None:
            if self.ended.is_set():
                raise _Stopped

        check()
        system, classes = system_of(self._system, group, shares)
        variants = relaxations(system, group.bands) if group.bands else [Relaxation(system, np.eye(len(classes)))]
        best, rates, spent = -1.0, np.zeros(len(classes)), 0.0
        for variant, attribution in variants:
            budget = _ThreadBudget(variant, self._memory, max(work, 1.0), room)
            lower, own_rates = _least_cost(variant, group.by_counts, budget, check)
            if lower > best:
                best, rates = lower, attribution @ own_rates
            spent += budget.spent + _OVERHEAD
        slope = np.bincount(classes, rates, len(shares)) * self._system.shortage_costs
        # The tolerance is taken off once more, for what truncation can add.
        return GroupCost(shares, best * (1 - (_TARGET_GAP if has_targets(system) else _TOLERANCE)), slope, spent)


def _least_cost(system: System, by_counts: bool, budget: Budget, progress: OnProgress) -> tuple[float, Floats]:
    """A lower bound on one group's optimal cost, and its rates of shortage by class."""
    charges = starting_charges(system) if has_targets(system) else None
    problem = Problem(system, (0,) * len(system.components), _TOLERANCE, charges=charges)
    growth = growth_for(problem, budget, progress, by_counts)
    if charges is None:
        growth.run()
        return max(0.0, growth.values.lower), growth.shortage_rates()
    search = ChargeSearch(system, growth, _TARGET_GAP, budget)
    search.run(_TARGET_STEPS)
    return search.lower, search.shortage_rates()


def _partitioner(system: System) -> Partitioner | ProductPartitioner:
    if waits_by_class(system):
        return WaitingPartitioner(system, stand_in(system))
    return (Partitioner if system.orders_are_kits else ProductPartitioner)(stand_in(system))


def _stages(components: int) -> Iterator[float]:
    """The work of each stage, from about that of solving each component alone. One is `_LAST_STAGE` of `_WORK`."""
    stage = _LAST_STAGE * _WORK
    while stage > _OVERHEAD * components:
        stage /= _STAGE_GROWTH
    while True:
        yield stage
        stage *= _STAGE_GROWTH
