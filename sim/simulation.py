"""Simulating policies on random orders."""

from collections.abc import Sequence

import numpy as np

from atolab import Policy, System, checks
from atolab.arrays import Floats
from atolab.features import waits_by_class
from atolab.policy import rule_for
from atolab.progress import OnProgress
from atolab.rules import ProductRule, Rule
from atolab.stability import is_stable, require_stable
from atolab.state import Stock, checked_stock
from sim.engines.runs import Scenario, event_rate
from sim.experiment import planning
from sim.experiment.experiment import Experiment, checked_seed
from sim.experiment.pilot import Pilot, fewest_pilot_events, require_no_drift, require_no_escape, run_pilot
from sim.experiment.planning import Plan, Request
from sim.results import Difference, Estimate


def simulate(
    system: System,
    policy: Policy,
    *,
    engine: str = "auto",
    horizon: float | None = None,
    replications: int | None = None,
    precision: float | None = None,
    warmup: float | None = None,
    discount: float | None = None,
    start: Stock | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    trace: bool = False,
    progress: OnProgress | None = None,
) -> Estimate:
    """Estimate a policy's long-run average cost, or with a `discount` rate its expected discounted cost.

    engine: "compiled" runs the built-in policies, and "simpy" any policy. "auto" takes the first where it can.
    horizon: the time measured in each replication, after the warm-up. By default, a few seconds' work in all.
    replications: the number of independent runs; with `precision`, the number to begin with.
    precision: add replications until the half-width is at most this share of the cost, or raise `ConvergenceError`.
        Where shortages were too few to price, what they may add counts as part of the half-width.
    warmup: the time discarded at the start of each replication. By default it is chosen from a pilot run.
    start: the net stock at time 0, with nothing on order; by default, none.
    seed: fixes the result, whatever `jobs` is. By default one is drawn, and reported in the result.
    jobs: threads for the compiled engine; by default, all cores.
    trace: keep the first replication's events, warm-up included (SimPy engine).
    progress: called with a `Progress` as the work goes on.

    An unstable built-in policy has an infinite average cost. For a policy of your own, stock or backorders that keep
    growing raise `UnstableError`.
    """
    return simulate_many(
        system,
        [policy],
        engine=engine,
        horizon=horizon,
        replications=replications,
        precision=precision,
        warmup=warmup,
        discount=discount,
        start=start,
        seed=seed,
        jobs=jobs,
        trace=trace,
        progress=progress,
    )[0]


def difference(
    system: System,
    policy: Policy,
    baseline: Policy,
    *,
    engine: str = "auto",
    horizon: float | None = None,
    replications: int | None = None,
    precision: float | None = None,
    warmup: float | None = None,
    discount: float | None = None,
    start: Stock | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    trace: bool = False,
    progress: OnProgress | None = None,
) -> Difference:
    """Estimate how much more `policy` costs than `baseline`, on common random numbers.

    The options are those of `simulate`; `precision` applies to each of the two costs.
    """
    return Difference(
        *simulate_many(
            system,
            [policy, baseline],
            engine=engine,
            horizon=horizon,
            replications=replications,
            precision=precision,
            warmup=warmup,
            discount=discount,
            start=start,
            seed=seed,
            jobs=jobs,
            trace=trace,
            progress=progress,
        )
    )


def simulate_many(
    system: System,
    policies: Sequence[Policy],
    *,
    engine: str = "auto",
    horizon: float | None = None,
    replications: int | None = None,
    precision: float | None = None,
    warmup: float | None = None,
    discount: float | None = None,
    start: Stock | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    trace: bool = False,
    progress: OnProgress | None = None,
) -> tuple[Estimate, ...]:
    """An estimate for each policy, on common random numbers and with one engine, warm-up and horizon.

    The options are those of `simulate`; `precision` applies to every cost.
    """
    policies = checks.items(policies, "policies")
    rules = [rule_for(system, policy) for policy in policies]
    request = Request(horizon, replications, precision, warmup)
    discount = None if discount is None else checks.number(discount, "discount")
    scenario = Scenario(
        system,
        checked_stock(system, start),
        checked_seed(seed),
        discount,
        spread_opening=not discount and request.warmup != 0,
    )
    experiment = Experiment(scenario, policies, rules, engine, jobs, trace, progress)
    require_stable(system)
    finite = [i for i, rule in enumerate(rules) if discount or rule is None or is_stable(system, rule)]
    if not finite:
        return (experiment.unstable(),) * len(policies)

    if discount:
        pilots, plan = {}, planning.discounted_plan(system, experiment.size, request, discount)
    else:
        _require_room(experiment, Plan(request.warmup or 0, request.horizon or 0, request.replications or 1))
        pilots = _pilots(experiment, request, {i: rules[i] for i in finite})
        plan = planning.average_plan(system, experiment.size, request, list(pilots.values()))
    _require_room(experiment, plan)
    rows = _run_until_enough(experiment, finite, plan, request)
    for i, pilot in pilots.items():
        if _may_drift(system, rules[i]):
            require_no_escape(system, pilot, rows[finite.index(i)], plan.horizon)
    estimates = dict(zip(finite, experiment.estimates(finite, plan, rows), strict=True))
    return tuple(estimates[i] if i in estimates else experiment.unstable() for i in range(len(policies)))


def _require_room(experiment: Experiment, plan: Plan) -> None:
    system = experiment.scenario.system
    events = (plan.warmup + plan.horizon) * event_rate(system)
    planning.require_feasible(system, plan.replications, events)
    experiment.require_room_for_traces(events)


def _may_drift(system: System, rule: Rule | None) -> bool:
    """Whether `is_stable` cannot vouch for the policy. Within storage limits, a table may starve a waiting class."""
    limited = waits_by_class(system) and any(component.max_stock for component in system.components)
    return rule is None or (limited and not isinstance(rule, ProductRule))


def _pilots(experiment: Experiment, request: Request, rules: dict[int, Rule | None]) -> dict[int, Pilot]:
    """A pilot run for each policy that needs a warm-up chosen or whose stability is not known."""
    system, pilots = experiment.scenario.system, {}
    most_events = planning.most_pilot_events(system, experiment.size, request)
    for i, rule in rules.items():
        if request.warmup is None or _may_drift(system, rule):
            planning.require_feasible(system, 1, fewest_pilot_events(system))
            pilots[i] = run_pilot(
                system, experiment.factories[i], most_events, _may_drift(system, rule), experiment.progress
            )
        if _may_drift(system, rule):
            require_no_drift(system, pilots[i])
    return pilots


def _run_until_enough(experiment: Experiment, which: list[int], plan: Plan, request: Request) -> Floats:
    """The plan's replications; then more where shortages were too few to price, and more again for the precision."""
    system, size = experiment.scenario.system, experiment.size

    def extended(rows: Floats, count: int) -> Floats:
        more = range(rows.shape[1], count)
        return np.concatenate([rows, experiment.run(which, plan, more)], axis=1) if more else rows

    rows = experiment.run(which, plan, range(plan.replications))
    if request.leaves_length_open:
        shares = [evidence.sufficiency for evidence in experiment.weigh(which, plan, rows)]
        rows = extended(rows, max(planning.replications_for_bursts(system, size, plan, each) for each in shares))
    while (precision := request.precision) is not None:
        weakest = max(experiment.weigh(which, plan, rows), key=lambda evidence: evidence.growth_for(precision))
        if weakest.growth_for(precision) <= 1:
            break
        rows = extended(rows, planning.replications_for_precision(system, size, plan, weakest, precision))
    return rows
