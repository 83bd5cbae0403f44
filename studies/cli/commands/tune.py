"""`atolab tune`."""

from typing import TYPE_CHECKING, Annotated

from studies.cli import options
from studies.cli.answer import FAILED, Answer, Block, Caveat
from studies.cli.options import flag
from studies.cli.signatures import on_system
from studies.cli.watch import watch

if TYPE_CHECKING:
    from studies.cli.inputs import Inputs


@on_system()
def command(
    inputs: "Inputs",
    family: Annotated[str, flag("--family", "ibr|cbr|kbr", "Independent, coordinated or kit-dependent base stocks.")],
    method: Annotated[
        str, flag("--method", "auto|exact|simulation|exhaustive", "Default: exact where that is cheap.")
    ] = "auto",
    no_rationing: options.NoRationing = False,
    per_component: Annotated[bool, flag("--per-component", None, "Give CBR a coordination per component.")] = False,
    out: Annotated[str | None, flag("--out", "FILE", "Write the policy as .json.")] = None,
    effort: options.Effort = 1.0,
    time_budget: options.TimeBudget = None,
    jobs: options.Jobs = None,
) -> Answer:
    """Find good parameters for a simple policy, at any size."""
    from atolab.files.messages import note
    from heuristics import tune
    from studies.answers.wording import sentence
    from studies.cli.views import heuristic_blocks, performance_tables, simulation_line, stop_line, unstable

    inputs.check_output(out, "--out", (".json",))
    if per_component and family.lower() == "ibr":
        note("IBR has no coordination, so --per-component changes nothing")
    watch.patient = True
    best = tune(
        inputs.model,
        family.lower(),
        method=method,
        rationing=not no_rationing,
        per_component=per_component,
        seed=inputs.seed,
        effort=effort,
        time_budget=time_budget,
        jobs=jobs,
        progress=inputs.progress,
    )
    how = "by simulation, then measured afresh" if best.method == "simulation" else "by exact evaluation"
    blocks: list[Block] = [
        f"{family.upper()}, tuned {how}",
        *stop_line(best.stopped, "policy"),
        *(Caveat(sentence(remark)) for remark in best.notes),
        *heuristic_blocks(inputs.model, best.policy),
        *performance_tables(best.performance),
        *simulation_line(best.performance),
    ]
    if out is not None and best.performance.stable:
        best.policy.save(out)
        blocks.append(f"Wrote {out}.")
    answer = inputs.answer(best.to_dict(), blocks)
    if best.targets_met is False:
        answer = answer._replace(code=FAILED, error="the policy is not shown to meet every target")
    return unstable(answer, inputs.model, [] if best.performance.stable else ["found"])
