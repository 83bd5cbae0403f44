"""A lower bound on the optimal average cost, for any number of components.

Split the components into groups, and each shortage cost into shares that sum to it. Any policy of the whole system is
also a policy of each group alone: it loses the same orders there or, with backorders, has no longer a backlog and no
more stock on hand. So the groups' optimal costs, each with its own share, sum to no more than the whole optimum.

The sum is concave in the shares, and its slope is each group's rate of shortage, so cutting planes find good shares.
Groups hold components of similar rate, and grow for as long as the budget lasts.
"""

import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from atolab import Component, LimitError, Progress, System, checks
from atolab.arrays import Floats
from atolab.display import as_html
from atolab.machine import worker_count
from atolab.progress import OnProgress
from atolab.stability import require_stable
from optimal.budget import MAX_WORK, Budget
from optimal.problem import Problem, require_exponential, require_finite_levels
from optimal.states.margin import MarginGrowth

if TYPE_CHECKING:
    import pandas as pd

_WORK = 6e10  # at an effort of 1: about a minute
_OVERHEAD = 3e6  # the work of one solve outside its kernels
_TOLERANCE = 1e-4  # of each group's cost; far below the slack of the bound itself
_MOST_STEPS = 8  # for each size of group
_WORTHWHILE = 2e-3  # the relative gain for which the shares are moved again
_FIRST_RADIUS = 1.6  # the factor by which a step may move a share; it shrinks after each step that fails
_LEAST_WEIGHT = 1e-3  # of the greatest, at first: steps are factors, and could not raise a share of 0
_POLL_SECONDS = 0.1  # between looks at the clock, and reports of progress


@dataclass(frozen=True, kw_only=True)
class Bound:
    """No policy has a long-run average cost below `lower`.

    `groups` names the components that were solved together, and `shares` has each group's part of each class's
    shortage cost. With one group the bound is the optimum, to 0.02%. `stopped` is "budget", "memory" or "interrupt"
    if the time budget, the memory or Ctrl-C cut the work short.
    """

    lower: float
    groups: tuple[tuple[str, ...], ...] = field(repr=False)
    shares: tuple[tuple[float, ...], ...] = field(repr=False)
    stopped: str | None = None
    system: System = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """The result as plain numbers and lists."""
        lists = {name: [list(row) for row in getattr(self, name)] for name in ("groups", "shares")}
        return {"lower": self.lower, **lists, "stopped": self.stopped}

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

    An effort of 1 is up to about a minute's work for one core. After `time_budget` seconds, or on Ctrl-C, the best
    bound so far is returned. `jobs` threads share `max_memory` bytes; their number does not change the result.
    """
    require_exponential(system)
    require_finite_levels(system)
    require_stable(system)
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
        except LimitError as error:
            if not splitting.best.groups:
                raise
            return replace(splitting.best, stopped="memory" if isinstance(error, _OutOfMemory) else None)
        finally:
            splitting.over.set()
    return splitting.best


class _Stopped(Exception):
    pass


class _OutOfMemory(LimitError):
    pass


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

    def require(self, states: float, doubt: float = 1) -> None:
        try:
            super().require(states, doubt)
        except LimitError as error:
            raise (error if self.holds(states / doubt) else _OutOfMemory(*error.args)) from None


class _Outcome(NamedTuple):
    """A group's optimal cost at some shares, and its slope in them."""

    shares: Floats
    cost: float
    slope: Floats
    work: float


class _Splitting:
    def __init__(
        self, system: System, work: float, seconds: float, memory: float, threads: int, progress: OnProgress | None
    ) -> None:
        self._system, self._work, self._progress = system, work, progress
        self._memory, self._threads = memory, threads
        self._began, self._seconds, self._spent = time.monotonic(), seconds, 0.0
        self._ranked = sorted(system.components, key=lambda c: (c.production_rate, c.unit_costs))
        self.best = Bound(lower=0.0, groups=(), shares=(), system=system)
        self.over = threading.Event()

    def run(self, pool: ThreadPoolExecutor) -> None:
        """The steps never depend on the budget, which only ends them; so a larger one cannot do worse."""
        m = len(self._ranked)
        weights = np.array([(c.unit_costs[-1] + 1e-30) / c.production_rate**2 for c in self._ranked])
        weights = np.maximum(weights, _LEAST_WEIGHT * weights.max())
        by_component = np.tile((weights / weights.sum())[:, None], len(self._system.classes))
        for size in range(1, m + 1):
            rows = [slice(begin, begin + size) for begin in range(0, m, size)]
            groups = [self._ranked[part] for part in rows]
            first = np.array([by_component[part].sum(axis=0) for part in rows])
            shares, step_work = self._climb(pool, groups, first)
            for part, before, after in zip(rows, first, shares, strict=True):
                by_component[part] *= after / before
            if self._spent + 2 * step_work > self._work:
                return

    def _climb(self, pool: ThreadPoolExecutor, groups: list[list[Component]], first: Floats) -> tuple[Floats, float]:
        """Good shares for these groups, and the work of one step. Equal groups get equal shares and one solve."""
        keys = [tuple(replace(component, name="any") for component in group) for group in groups]
        counts = Counter(keys)
        position = {key: i for i, key in enumerate(counts)}
        kind, copies = np.array([position[key] for key in keys]), np.array(list(counts.values()))
        kinds = [groups[i] for i in np.unique(kind, return_index=True)[1]]
        shares = centre = np.array([first[kind == i].mean(axis=0) for i in range(len(kinds))])
        history: list[list[_Outcome]] = []
        reached, radius = -np.inf, _FIRST_RADIUS
        for _ in range(_MOST_STEPS):
            history.append(self._solve_all(pool, kinds, shares))
            total = float(copies @ [outcome.cost for outcome in history[-1]])
            if total > reached:
                reached, centre = total, shares
            else:
                radius **= 0.5
            if total > self.best.lower or not self.best.groups:
                names = tuple(tuple(component.name for component in group) for group in groups)
                self.best = replace(
                    self.best, lower=total, groups=names, shares=tuple(map(tuple, shares[kind].tolist()))
                )
            if len(kinds) == 1 or reached <= 0:
                break
            shares, promised = _best_shares(history, copies, centre, radius, reached)
            if promised < reached * (1 + _WORTHWHILE):
                break
        return centre[kind], sum(outcome.work for outcome in history[-1])

    def _solve_all(self, pool: ThreadPoolExecutor, groups: list[list[Component]], shares: Floats) -> list[_Outcome]:
        left = self._work - self._spent if self.best.groups else MAX_WORK
        tasks = [partial(self._solve, group, row, left) for group, row in zip(groups, shares, strict=True)]
        futures = [pool.submit(task, self._memory / min(self._threads, len(tasks))) for task in tasks]
        outcomes: list[_Outcome] = []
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
                detail = f"groups of {len(groups[0])}, at least {self.best.lower:.6g}"
                self._progress(Progress("bounding", detail, min(1.0, max(time_used, self._spent / self._work))))
            if self.best.groups and time_used > 1:
                raise _Stopped
            if self.best.groups and self._spent > self._work and len(outcomes) < len(futures):
                raise LimitError
        return outcomes

    def _solve(self, group: list[Component], shares: Floats, work: float, room: float) -> _Outcome:
        def check(_: Progress | None = None) -> None:
            if self.over.is_set():
                raise _Stopped

        check()
        whole = self._system
        classes = [
            replace(c, shortage_cost=c.shortage_cost * share) for c, share in zip(whole.classes, shares, strict=True)
        ]
        system = replace(whole, components=group, classes=classes)
        budget = _ThreadBudget(system, self._memory, max(work, 1.0), room)
        growth = MarginGrowth(Problem(system, (0,) * len(group), _TOLERANCE), budget, check)
        growth.run()
        slope = growth.shortage_rates() * whole.shortage_costs
        # The tolerance is taken off once more, for what truncation can add.
        return _Outcome(shares, max(0.0, growth.values.lower) * (1 - _TOLERANCE), slope, budget.spent + _OVERHEAD)


def _best_shares(
    history: list[list[_Outcome]], copies: Floats, centre: Floats, radius: float, unit: float
) -> tuple[Floats, float]:
    """The shares, within a factor `radius` of `centre`, that the cutting planes favour; and the total they promise."""
    from scipy import sparse
    from scipy.optimize import linprog

    groups, n = centre.shape
    cuts = [
        sparse.hstack(
            [sparse.block_diag([sparse.coo_array(-o.slope[None] / unit) for o in outcomes]), sparse.identity(groups)]
        )
        for outcomes in history
    ]
    result = linprog(
        np.append(np.zeros(groups * n), -copies),
        A_ub=sparse.vstack(cuts),
        b_ub=[(o.cost - o.slope @ o.shares) / unit for outcomes in history for o in outcomes],
        A_eq=np.hstack([np.kron(copies, np.eye(n)), np.zeros((n, groups))]),
        b_eq=np.ones(n),
        bounds=[(share / radius, share * radius) for share in centre.ravel()] + [(None, None)] * groups,
    )
    if not result.success:
        return centre, 0.0
    shares = np.maximum(result.x[: groups * n].reshape(groups, n), 1e-9)
    return shares / (copies @ shares), -result.fun * unit
