"""`atolab simulate`."""

from typing import TYPE_CHECKING, Annotated, Any

from studies.cli import options
from studies.cli.answer import Answer, Block, TextTable
from studies.cli.formats import estimate
from studies.cli.logs import LogFlags, account, with_log_flags
from studies.cli.options import flag
from studies.cli.signatures import on_system

if TYPE_CHECKING:
    from sim import Difference
    from studies.cli.inputs import Inputs


@on_system()
@with_log_flags
def command(
    inputs: "Inputs",
    policy: options.PolicyName,
    engine: Annotated[str, flag("--engine", "auto|simpy|compiled", "Default: compiled, except for a trace.")] = "auto",
    horizon: Annotated[float | None, flag("--horizon", "TIME", "The time measured in each replication.")] = None,
    replications: Annotated[
        int | None, flag("--replications", "N", "Independent runs. Default: 20 or more, and many with --discount.")
    ] = None,
    precision: options.Precision = None,
    warmup: Annotated[
        float | None, flag("--warmup", "TIME", "The time discarded first. Default: chosen from a pilot run.")
    ] = None,
    discount: options.Discount = None,
    start: options.Start = None,
    baseline: Annotated[
        str | None, flag("--baseline", "POLICY", "Also run this policy on the same random numbers, and subtract.")
    ] = None,
    trace: Annotated[str | None, flag("--trace", "FILE", "Write the first replication's events as .csv.")] = None,
    orders: options.Orders = None,
    jobs: options.Jobs = None,
    *,
    log_flags: LogFlags,
) -> Answer:
    """Estimate a policy's cost, on random or recorded orders."""
    from atolab import InputError, checks
    from atolab.files.delimited import write_csv
    from sim import Difference, replay, simulate_many
    from sim.internal import ENGINES, Request
    from studies.cli.states import parse_start
    from studies.cli.views import cost_label, performance_tables, simulation_line, unstable

    inputs.check_output(trace, "--trace", (".csv",), policy, baseline, orders)
    checks.choice(engine, "--engine", ENGINES)
    Request(horizon, replications, precision, warmup)  # checked before a policy is solved or tuned
    real, origin = inputs.system, parse_start(inputs.system, start)
    open_ended: dict[str, Any] = {"horizon": horizon, "precision": precision, "discount": discount}
    if orders is not None and (clash := [name for name, value in open_ended.items() if value is not None]):
        raise InputError(f"--{clash[0]} does not go with --orders, which runs the log once from end to end")
    log = log_flags.read_orders(inputs, orders)

    names = [policy] if baseline is None else [policy, baseline]
    chosen = [inputs.policy(name, jobs=jobs, by_age=True, discount=discount, start=origin) for name in names]
    run: dict[str, Any] = {"engine": engine, "replications": replications, "warmup": warmup, "start": origin}
    run |= {"seed": inputs.seed, "jobs": jobs, "trace": trace is not None, "progress": inputs.progress}
    if log is None:
        results = simulate_many(real, [each.policy for each in chosen], **open_ended, **run)
    else:
        results = tuple(replay(real, each.policy, log.times, log.classes, sizes=log.sizes, **run) for each in chosen)
    first = results[0]

    source = "simulated" if log is None else f"replayed on the {len(log.times):,} orders of {orders}"
    data = first.to_dict() | chosen[0].to_dict()
    blocks: list[Block] = [f"Policy {chosen[0].label}, {source}", *performance_tables(first, origin)]
    if log is not None:
        blocks.insert(0, account(log.summary, real.time_unit))
        data["log"] = log.summary.to_dict()
    if baseline is not None:
        paired = Difference(*results)
        data["baseline"] = paired.baseline.to_dict() | chosen[1].to_dict()
        data |= {"difference": paired.difference, "difference_half_width": paired.half_width}
        blocks.append(_difference_table(paired, chosen[0].name, chosen[1].name, cost_label(real, discount, origin)))
    blocks += simulation_line(*results)
    if log is not None and first.stable:
        blocks.append("Every replication has the same orders, so the intervals say nothing of another period's.")
    if trace is not None and first.trace is not None:
        write_csv(first.trace, trace)
        blocks.append(f"Wrote {len(first.trace):,} events to {trace}.")
    runaway = [each.name for each, result in zip(chosen, results, strict=True) if not result.stable]
    return unstable(inputs.answer(data, blocks, real_times=True), real, runaway)


def _difference_table(paired: "Difference", policy: str, baseline: str, heading: str) -> TextTable:
    rows = [
        (policy, estimate(paired.estimate.cost, paired.estimate.half_width)),
        (f"{baseline} (baseline)", estimate(paired.baseline.cost, paired.baseline.half_width)),
        ("paired difference", estimate(paired.difference, paired.half_width)),
    ]
    return TextTable(("policy", heading), rows)
