"""Simulating a policy on recorded orders."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from atolab import ConvergenceError, InputError, LimitError, Policy, System, checks
from atolab.arrays import Floats, Ints
from atolab.model import MAX_LOG_ROWS, MAX_ORDER_SIZE, require_system
from atolab.policy import rule_for
from atolab.progress import OnProgress
from atolab.rules import Rule
from atolab.stability import is_stable
from atolab.state import Stock, checked_stock
from sim.engines.runs import Orders, Scenario, receipts
from sim.experiment import planning
from sim.experiment.experiment import Experiment, checked_seed
from sim.results import Estimate

_FEWEST_REPLICATIONS = 5
"""However long the log. With fewer, Student's interval is too wide to be of use."""


def replay(
    system: System,
    policy: Policy,
    times: ArrayLike,
    classes: ArrayLike,
    *,
    sizes: ArrayLike | None = None,
    start: Stock | None = None,
    replications: int | None = None,
    seed: int | None = None,
    engine: str = "auto",
    warmup: float | None = None,
    jobs: int | None = None,
    trace: bool = False,
    progress: OnProgress | None = None,
) -> Estimate:
    """Estimate the cost per unit time of a policy on the given orders, from time 0 to the last of them.

    `times` are in the system's unit and ascending; ties keep their sequence. `classes` are positions, from 0.
    `sizes` are in units of product; they may be left out where each class has one `order_size`.
    Production and lead times stay random, and the intervals reflect only that. Every order counts unless a `warmup` is
    given. The other options are those of `simulate`.
    """
    require_system(system)
    given, log = system, _checked_log(system, times, classes, sizes)
    system = _with_sizes_of(system, log)
    rule = rule_for(system, policy)
    request, end = planning.Request(replications=replications, warmup=warmup), float(log.times[-1])
    skipped = request.warmup or 0.0
    if skipped >= end:
        raise InputError(f"warmup {skipped:g} leaves nothing to measure: the last order is at time {end:g}")
    scenario = Scenario(system, checked_stock(given, start), checked_seed(seed), log=log)
    experiment = Experiment(scenario, [policy], [rule], engine, jobs, trace, progress)
    asked_for = np.bincount(log.classes, log.sizes, len(system.classes)) @ system.parts
    orders = np.bincount(log.classes, minlength=len(system.classes))
    events = len(log.times) + float(receipts(system, orders, asked_for, end).sum())
    affordable = int(experiment.size.events / events)
    count = request.replications or max(_FEWEST_REPLICATIONS, min(affordable, planning.REPLICATIONS))
    planning.require_feasible(system, count, events)
    experiment.require_room_for_traces(events)
    notes = tuple(_notes(system, rule, asked_for / end, from_empty=start is None and warmup is None))
    plan = planning.Plan(skipped, end - skipped, count, notes)
    return replace(experiment.estimates([0], plan, experiment.run([0], plan, range(count)))[0], system=given)


def _with_sizes_of(system: System, log: Orders) -> System:
    """The engines go by the system to tell whether orders are kits, so it must not say so of a log of larger ones."""
    if not system.orders_are_kits or log.sizes.max() == 1:
        return system
    usual = int(np.ceil(log.sizes.mean()))
    return replace(
        system, classes=[replace(c, order_size=usual, arrival_rate=c.arrival_rate / usual) for c in system.classes]
    )


def _notes(system: System, rule: Rule | None, demands: Floats, from_empty: bool) -> Iterator[str]:
    if from_empty:
        yield "the replay starts with no stock, and its first orders count; give start or warmup to change that"
    if system.backorders:
        most = [(c.max_stock or np.inf) / c.lead_time if c.lead_time else c.capacity for c in system.components]
        k = int((demands / most).argmax())
        if demands[k] >= most[k]:
            yield (
                f"orders ask for {system.components[k].name!r} at rate {demands[k]:.4g}, and it can be had at rate "
                f"{most[k]:g}, so the cost grows with the length of the log"
            )
        elif not _is_known_stable(system, rule):
            yield "the policy may be unstable at the system's own rates, so the cost may grow with the log's length"


def _is_known_stable(system: System, rule: Rule | None) -> bool:
    try:
        return is_stable(system, rule)
    except ConvergenceError:
        return False


def _column(values: ArrayLike, what: str) -> np.ndarray:
    try:
        column = np.asarray(values)
    except ValueError:
        column = np.asarray(None)
    if column.ndim != 1 or column.dtype.kind not in "iuf":
        raise InputError(f"{what} must be a list of numbers, one per order")
    if len(column) > MAX_LOG_ROWS:
        raise LimitError(f"there are {len(column):,} orders; the limit is {MAX_LOG_ROWS:,}")
    return column


def _checked_log(system: System, times: ArrayLike, classes: ArrayLike, sizes: ArrayLike | None) -> Orders:
    when, who = _column(times, "times").astype(np.float64), _column(classes, "classes")
    if len(when) != len(who):
        raise InputError(f"there are {len(when):,} times but {len(who):,} classes; give one of each per order")
    faults = {
        f"its time must lie between 0 and {checks.LARGEST:g}": ~((when >= 0) & (when <= checks.LARGEST)),
        "times must be ascending, but it comes before the order above it": np.append(False, when[1:] < when[:-1]),
        f"its class must be a position from 0 to {len(system.classes) - 1}": ~np.isin(who, range(len(system.classes))),
    }
    for cause, faulty in faults.items():
        if faulty.any():
            raise InputError(f"order {faulty.argmax() + 1:,}: {cause}")
    if not len(when) or when[-1] == 0:
        raise InputError("there must be at least one order after time 0")
    who = who.astype(np.int64)
    return Orders(when, who, _fixed_sizes(system)[who] if sizes is None else _checked_sizes(sizes, len(when)))


def _fixed_sizes(system: System) -> Ints:
    if varied := [orders.name for orders in system.classes if len(orders.size_shares) > 1]:
        raise InputError(
            f"the orders of class {varied[0]!r} differ in size, so a replay needs the size of each: "
            "a column called quantity in the log (sizes= in Python)"
        )
    return np.array([orders.order_size for orders in system.classes], np.int64)


def _checked_sizes(sizes: ArrayLike, count: int) -> Ints:
    units = _column(sizes, "sizes")
    if len(units) != count:
        raise InputError(f"there are {count:,} times but {len(units):,} sizes; give one of each per order")
    faulty = ~((units >= 1) & (units <= MAX_ORDER_SIZE) & (units == units.round()))
    if faulty.any():
        raise InputError(f"order {faulty.argmax() + 1:,}: its size must be a whole number from 1 to {MAX_ORDER_SIZE:,}")
    return units.astype(np.int64)
