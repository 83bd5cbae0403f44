"""How long to run: the checked options, and defaults that are counted in events and so suit any time unit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from atolab import ConvergenceError, InputError, LimitError, System, checks
from sim.engines.runs import event_rate, row_length
from sim.experiment.pilot import Pilot

REPLICATIONS = 20
MOST_REPLICATIONS = 1_000_000
MOST_EVENTS = 1e12
DISCOUNT_SPAN = 16.0  # a discounted run ends when the weight has fallen to exp(-16), about 1e-7

_MOST_TOTALS = 30_000_000
_HORIZON_IN_WARMUPS = 5
_STRETCH = 4  # how far a slowly settling system may lengthen a default run
_PRECISION_BUDGETS = 300


@dataclass(frozen=True)
class Request:
    """The options on the length of a simulation, as `simulate` takes them."""

    horizon: float | None = None
    replications: int | None = None
    precision: float | None = None
    warmup: float | None = None

    def __post_init__(self) -> None:
        for name in ("horizon", "precision", "warmup"):
            if getattr(self, name) is not None:
                vars(self)[name] = checks.number(getattr(self, name), name, zero=name == "warmup")
        if self.replications is not None:
            fewest = 1 if self.precision is None else 2
            vars(self)["replications"] = checks.whole(self.replications, "replications", fewest, MOST_REPLICATIONS)
        if self.precision is not None and self.precision >= 1:
            raise InputError(f"precision is a share of the cost, such as 0.01 for 1%, not {self.precision:g}")


class Plan(NamedTuple):
    """The runs to make; with a precision, the first of them."""

    warmup: float
    horizon: float
    replications: int
    notes: tuple[str, ...] = ()


class DefaultSize(NamedTuple):
    """The size of a default simulation of one policy, which is a few seconds' work."""

    events: float
    replications: int  # at most, where they are short


def default_size(system: System, engine: str, built_in: bool) -> DefaultSize:
    """A policy that is not built in is asked about every component at nearly every event, so it gets fewer."""
    m = len(system.components)
    if engine == "compiled":
        return DefaultSize(2e7 + 4e4 * m, 10_000)
    return DefaultSize(2.5e5 / (1 + m / (200 if built_in else 10)), 2_000)


def most_pilot_events(system: System, size: DefaultSize, request: Request) -> float:
    """The most events in a pilot run: enough to cover one replication of the length that was asked for."""
    asked = ((request.warmup or 0) + (request.horizon or 0)) * event_rate(system)
    return max(2 * size.events, 2 * asked)


def average_plan(system: System, size: DefaultSize, request: Request, pilots: list[Pilot]) -> Plan:
    """The plan for a long-run average. Without a warm-up in the request, the longest of the pilots' is taken."""
    needed = max((pilot.warmup for pilot in pilots), default=0.0)
    warmup = needed if request.warmup is None else request.warmup
    replications, horizon = request.replications or REPLICATIONS, request.horizon
    if horizon is None:
        usual = size.events / event_rate(system) / REPLICATIONS
        horizon = min(max(usual, _HORIZON_IN_WARMUPS * warmup), _STRETCH * usual)
    if horizon < 1e-9 * warmup:
        raise InputError(f"the horizon {horizon:g} is too short to measure after a warmup of {warmup:g}")
    notes = []
    if not all(pilot.settled for pilot in pilots):
        notes.append(
            "the system had not settled by the end of the pilot run, so the estimate may depend on the start state; "
            "give a longer warmup and horizon"
        )
    elif horizon < needed:
        notes.append(
            f"the horizon {horizon:.4g} is shorter than the time that the system takes to settle, about {needed:.4g}, "
            "so the interval may be too narrow; give a longer horizon"
        )
    return Plan(warmup, horizon, replications, tuple(notes))


def discounted_plan(system: System, size: DefaultSize, request: Request, discount: float) -> Plan:
    """The plan for a discounted cost: many runs from the start state, each until its weight has died away."""
    if request.warmup:
        raise InputError("a discounted cost is counted from the start state, so it takes no warmup")
    needed, events = DISCOUNT_SPAN / discount, size.events
    horizon = max(needed, request.horizon or 0)
    if needed > (request.horizon or 0) and needed * event_rate(system) > events:
        raise LimitError(
            f"the discount rate {discount:g} is too small to simulate by default: each replication would take about "
            f"{needed * event_rate(system):.2g} events. At such a rate the discounted cost is close to the average "
            f"cost divided by the rate; simulate without a discount, or insist with a horizon of {needed * 1.01:.3g}"
        )
    affordable = min(events / (horizon * event_rate(system)), size.replications)
    replications = request.replications or max(REPLICATIONS, min(int(affordable), _most_replications(system)))
    if request.horizon is None or request.horizon >= needed:
        return Plan(0.0, horizon, replications)
    note = f"the horizon was lengthened to {needed:.4g}, since a shorter run leaves out part of the discounted cost"
    return Plan(0.0, horizon, replications, (note,))


def _most_replications(system: System) -> int:
    return min(MOST_REPLICATIONS, _MOST_TOTALS // row_length(system))


def require_feasible(system: System, replications: int, events: float) -> None:
    """Raise `LimitError` for replications, of this many events each, that would not end or not fit in memory."""
    if replications > _most_replications(system):
        raise LimitError(f"a system of this size allows at most {_most_replications(system):,} replications")
    if replications * events > MOST_EVENTS:
        raise LimitError(
            f"the simulation would take about {replications * events:.2g} events, and the limit is {MOST_EVENTS:g}; "
            "shorten the horizon or the warmup"
        )


def replications_for(system: System, size: DefaultSize, plan: Plan, done: int, reached: float, precision: float) -> int:
    """How many replications to have next, when `done` of them gave the relative half-width `reached`."""
    each = (plan.warmup + plan.horizon) * event_rate(system)
    overhead = size.events / size.replications
    most = min(_most_replications(system), int(_PRECISION_BUDGETS * size.events / max(each, overhead)))
    if done < min(REPLICATIONS, most):  # too few to project from
        return min(REPLICATIONS, most)
    projected = done * (reached / precision) ** 2
    if projected > most:
        raise ConvergenceError(
            f"a precision of {precision:g} is out of reach: {done:,} replications gave {reached:.2g}, so it would take "
            f"about {projected:.2g}, and the limit for runs of this length is {most:,}; ask for less precision, "
            "or set horizon and replications instead"
        )
    return min(most, 10 * done, math.ceil(1.1 * projected))
