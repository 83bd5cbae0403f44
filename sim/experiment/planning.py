"""How long to run: the checked options, and defaults that are counted in events and so suit any time unit."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from atolab import ConvergenceError, InputError, LimitError, System, checks
from atolab.features import is_basic
from atolab.frozen import set_fields
from sim.engines.runs import event_rate, lead_time_memory, row_length
from sim.experiment.evidence import Evidence
from sim.experiment.pilot import Pilot

REPLICATIONS = 20
"""Student's factor is then within 7% of its limit, and more replications would only spend more on warm-ups."""
MOST_REPLICATIONS = 1_000_000
MOST_EVENTS = 1e12
"""Hours of work on the compiled engine. More is taken for a slip in the horizon."""
DISCOUNT_SPAN = 16.0
"""A discounted run ends when the weight has fallen to exp(-16), about 1e-7."""

_MOST_TOTALS = 30_000_000
"""Entries in the rows of one policy's replications, which is 240 MB."""
_HORIZON_IN_WARMUPS = 5
"""A default horizon is at least this long, so that what is left of the start state weighs little."""
_FEWEST_LEAD_TIMES = 2
"""A warm-up of fewer leaves the opening orders in the estimate. No default horizon is shorter either."""
_SHORTEST_HORIZON = 1e-9
"""As a share of the warm-up. A shorter one drowns in the rounding of the clock."""

# How many times its usual events a run may take when nobody has given its length:
_STRETCH_TO_SETTLE = 4  # for a system that settles slowly
_STRETCH_FOR_BURSTS = 10  # to see enough shortages; still seconds
_STRETCH_FOR_PRECISION = 300  # minutes

_SUFFICIENCY_AIMED_AT = 2
"""A count of few bursts is a rough guide, so a lengthened run aims well beyond what is enough."""
_SPARE = 1.1
"""A projection of the replications is raised by this factor, so that one more round is usually the last."""
_MOST_GROWTH = 10
"""A projection is trusted only up to so many times the replications that it was made from."""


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
                set_fields(self, **{name: checks.number(getattr(self, name), name, zero=name == "warmup")})
        if self.replications is not None:
            fewest = 1 if self.precision is None else 2
            set_fields(self, replications=checks.whole(self.replications, "replications", fewest, MOST_REPLICATIONS))
        if self.precision is not None and self.precision >= 1:
            raise InputError(f"precision is a share of the cost, such as 0.01 for 1%, not {self.precision:g}")

    @property
    def leaves_length_open(self) -> bool:
        """Whether replications may be added to those of the plan."""
        return self.precision is not None or (self.horizon is None and self.replications is None)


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
    """The events are set by each engine's speed, and the replications by what it takes to start one."""
    m = len(system.components)
    if engine == "compiled":
        # An event costs the same at any size. With many components an order brings many, so a run needs more of them.
        return DefaultSize(events=2e7 + 4e4 * m, replications=10_000)
    # Any other policy is asked about every component at nearly every event, so it slows down sooner.
    components_at_half_speed = 200 if built_in and is_basic(system) else 10
    asked = m if built_in else m * (1 + int(system.bought.sum()))  # and once more for each bought part
    return DefaultSize(events=2.5e5 / (1 + asked / components_at_half_speed), replications=2_000)


def most_pilot_events(system: System, size: DefaultSize, request: Request) -> float:
    """Enough to cover a default simulation, or one replication as asked for, with a run that grows by doubling."""
    asked = ((request.warmup or 0) + (request.horizon or 0)) * event_rate(system)
    return 2 * max(size.events, asked)


def average_plan(system: System, size: DefaultSize, request: Request, pilots: list[Pilot]) -> Plan:
    """The plan for a long-run average. Without a warm-up in the request, the longest of the pilots' is taken."""
    needed = max((pilot.warmup for pilot in pilots), default=0.0)
    warmup = needed if request.warmup is None else request.warmup
    replications, horizon = request.replications or REPLICATIONS, request.horizon
    for_lead_times = _FEWEST_LEAD_TIMES * lead_time_memory(system)
    if horizon is None:
        usual = size.events / event_rate(system) / REPLICATIONS
        horizon = max(for_lead_times, min(max(usual, _HORIZON_IN_WARMUPS * warmup), _STRETCH_TO_SETTLE * usual))
    if horizon < _SHORTEST_HORIZON * warmup:
        raise InputError(f"the horizon {horizon:g} is too short to measure after a warmup of {warmup:g}")
    notes = []
    if warmup < for_lead_times:
        notes.append(
            f"the warmup {warmup:.4g} is short beside the lead times, so the estimate depends on the start state; "
            f"give one of {for_lead_times:.4g} or more"
        )
    if not all(pilot.steady for pilot in pilots):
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
        rounded_up = needed * 1.01  # so that it is still long enough when shown to three digits
        raise LimitError(
            f"the discount rate {discount:g} is too small to simulate by default: each replication would take about "
            f"{needed * event_rate(system):.2g} events. At such a rate the discounted cost is close to the average "
            f"cost divided by the rate; simulate without a discount, or insist with a horizon of {rounded_up:.3g}"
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


def _affordable(system: System, size: DefaultSize, plan: Plan, stretch: float) -> int:
    """The replications that take so many times the work of a default simulation."""
    each = (plan.warmup + plan.horizon) * event_rate(system)
    overhead = size.events / size.replications
    return min(_most_replications(system), int(stretch * size.events / max(each, overhead)))


def replications_for_bursts(system: System, size: DefaultSize, plan: Plan, sufficiency: float) -> int:
    """How many replications to have, when the plan's saw this share of enough bursts. More only if that will do."""
    done, most = plan.replications, _affordable(system, size, plan, _STRETCH_FOR_BURSTS)
    if sufficiency >= 1 or sufficiency * most < done:
        return done
    return min(most, math.ceil(done * _SUFFICIENCY_AIMED_AT / sufficiency))


def replications_for_precision(
    system: System, size: DefaultSize, plan: Plan, evidence: Evidence, precision: float
) -> int:
    """How many replications to have next, when this evidence falls short of the precision."""
    done, most = len(evidence.costs), _affordable(system, size, plan, _STRETCH_FOR_PRECISION)
    if done < min(REPLICATIONS, most):  # too few to project from
        return min(REPLICATIONS, most)
    projected = done * evidence.growth_for(precision)
    if projected <= most:
        return min(most, _MOST_GROWTH * done, math.ceil(_SPARE * projected))
    if evidence.unseen_cost:
        cause = f"saw too few shortages to price them, which may add {evidence.unseen_cost:.2g} to the cost"
    else:
        cause = f"gave {evidence.half_width / evidence.costs.mean():.2g}, so it would take about {projected:.2g}"
    raise ConvergenceError(
        f"a precision of {precision:g} is out of reach: {done:,} replications {cause}, and the limit for runs of this "
        f"length is {most:,}; ask for less precision, or set horizon and replications instead"
    )
