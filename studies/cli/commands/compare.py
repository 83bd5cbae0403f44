"""`atolab compare`."""

import shlex
from collections.abc import Iterator, Mapping
from dataclasses import replace
from decimal import ROUND_FLOOR
from typing import TYPE_CHECKING, Annotated, Any

from studies.cli import options
from studies.cli.answer import Answer, Block, Caveat, TextTable
from studies.cli.formats import estimate, number, percent
from studies.cli.logs import LogFlags, account, with_log_flags
from studies.cli.options import flag
from studies.cli.signatures import on_system

if TYPE_CHECKING:
    from studies.answers.comparison_result import Comparison
    from studies.cli.inputs import Inputs


@on_system()
@with_log_flags
def command(
    inputs: "Inputs",
    report: Annotated[str | None, flag("--report", "FILE.html", "Write a page that opens offline.")] = None,
    out: Annotated[str | None, flag("--out", "FILE", "Write the recommended policy as .json.")] = None,
    effort: options.Effort = 1.0,
    time_budget: options.TimeBudget = None,
    precision: options.Precision = None,
    jobs: options.Jobs = None,
    orders: Annotated[str | None, flag("--orders", "LOG", "Check the recommendation on a replay of this log.")] = None,
    *,
    log_flags: LogFlags,
) -> Answer:
    """Compare the optimum with simple policies, and recommend one."""
    from heuristics.internal import Heuristic
    from studies.answers.cautions import cautions
    from studies.answers.compare import compare
    from studies.answers.wording import sentence
    from studies.cli.inputs import COUNTERPART
    from studies.cli.views import heuristic_blocks

    inputs.check_output(report, "--report", (".html", ".htm"), orders)
    inputs.check_output(out, "--out", (".json",), orders)
    log = log_flags.read_orders(inputs, orders)
    settings: dict[str, Any] = {"effort": effort, "time_budget": time_budget, "precision": precision}
    result = compare(inputs.model, seed=inputs.seed, jobs=jobs, orders=log, **settings, **inputs.limits())
    policy = result.recommended.policy
    assert isinstance(policy, Heuristic)
    told = set(map(sentence, cautions(inputs.system)))  # as the system was read
    blocks = [
        *_tables(result),
        *(Caveat(note) for note in result.notes if note not in told),
        f"Recommended: {result.describe_recommendation()} {result.describe_saving()}",
        *heuristic_blocks(inputs.model, policy),
    ]
    data = result.to_dict()
    if log is not None and result.replay is not None:
        verdict = result.describe_replay()
        blocks += [
            account(log.summary, inputs.system.time_unit),
            verdict if result.replay.borne_out else Caveat(verdict),
        ]
        data["log"] = log.summary.to_dict()
    if out is not None:
        policy.save(out)
    if report is not None:
        from studies.report import write_report

        given = settings | {"effort": None if effort == 1 else effort, "seed": result.seed}
        given |= {"max_memory": inputs.max_memory, **inputs.reading, "orders": orders, **log_flags._asdict()}
        again = [
            "atolab",
            "compare",
            inputs.path,
            *_flags(given | {"report": report}),
            *["--as-exponential"] * inputs.substituted,
        ]
        caveats = [COUNTERPART] * inputs.substituted
        write_report(replace(result, notes=(*caveats, *result.notes)), report, command=shlex.join(again))
    if written := [path for path in (report, out) if path]:
        blocks.append(f"Wrote {' and '.join(written)}.")
    return inputs.answer(data, blocks)


def _flags(given: Mapping[str, Any]) -> Iterator[str]:
    """The words that give these arguments again."""
    for key, value in given.items():
        for each in value if isinstance(value, list) else [value] * (value is not None):
            yield from ("--column" if key == "columns" else f"--{key.replace('_', '-')}", str(each))


def _tables(result: "Comparison") -> list[Block]:
    from atolab.features import has_targets
    from studies.answers.amounts import as_percent, with_widths
    from studies.answers.comparison_result import reference_label
    from studies.cli.views import cost_label

    system, rows = result.system, result.policies
    costs = [(row.label, estimate(row.cost, row.half_width), result.describe_gap(row)) for row in rows]
    if reference := reference_label(result):
        costs.insert(0, (reference, number(result.reference_cost, 6, ROUND_FLOOR), ""))
    targets = [as_percent(rate) if rate else number(None) for rate in system.target_fill_rates]
    aims = {"target": targets} if has_targets(system) else {}
    rates = [list(map(percent, *with_widths(row.performance, "fill_rate"))) for row in rows]
    served = list(zip(system.class_names, *aims.values(), *rates, strict=True))
    blocks: list[Block] = [
        TextTable(("policy", cost_label(system), "gap"), costs, prose=1),
        TextTable(("fill rate", *aims, *(row.label for row in rows)), served),
    ]
    if any(row.method == "simulation" for row in rows):
        blocks.append(f"± gives 95% intervals, from simulation with seed {result.seed}.")
    return blocks
