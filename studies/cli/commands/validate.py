"""`atolab validate`."""

from typing import TYPE_CHECKING, Annotated

from studies.cli import options
from studies.cli.answer import FAILED, LIMIT, Answer, TextTable
from studies.cli.formats import estimate, number, percent
from studies.cli.options import flag
from studies.cli.signatures import on_system

if TYPE_CHECKING:
    from studies.answers.validate import Validation
    from studies.cli.inputs import Inputs


@on_system()
def command(
    inputs: "Inputs",
    policy: Annotated[
        list[str] | None, flag("--policy", "POLICY", f"{options.POLICY_HELP} May be repeated. Default: optimal.")
    ] = None,
    claimed_cost: Annotated[
        float | None, flag("--claimed-cost", "COST", "Check this cost in place of the exact one.")
    ] = None,
    discount: options.Discount = None,
    start: options.Start = None,
    effort: options.Effort = 1.0,
    jobs: options.Jobs = None,
) -> Answer:
    """Check exact costs against both simulation engines."""
    from atolab.files.messages import note
    from studies.answers.validate import require_exact_costs, validate
    from studies.cli.states import parse_start
    from studies.cli.views import cost_label

    require_exact_costs(inputs.model, claimed_cost)
    origin = parse_start(inputs.model, start)
    chosen = [inputs.policy(name, jobs=jobs, discount=discount, start=origin) for name in policy or ["optimal"]]
    result = validate(
        inputs.model,
        {each.name: each.solution or each.policy for each in chosen},
        discount=discount,
        start=origin,
        seed=inputs.seed,
        claimed_cost=claimed_cost,
        effort=effort,
        jobs=jobs,
        **inputs.limits(),
    )
    for check in result.checks:
        for text in check.notes:
            note(f"{check.policy}, {check.engine} engine: {text}")
    claim = "" if claimed_cost is None else f", against the claim of {claimed_cost:.15g}"
    if claimed_cost is not None and (exact := result.checks[0].exact):
        claim += f", which is {percent(abs(claimed_cost / exact - 1))} from the exact cost"
    rows = [
        (c.policy, c.engine, number(c.exact), estimate(c.cost, c.half_width), percent(c.detectable), c.verdict)
        for c in result.checks
    ]
    table = TextTable(
        ("policy", "engine", "exact", "simulated (95%)", "would detect", "verdict"), rows, keys=2, prose=1
    )
    blocks = (f"The {cost_label(inputs.model, discount, origin)}{claim}", table, _verdict(result))
    code = {"agree": 0, "disagree": FAILED, "inconclusive": LIMIT}[result.verdict]
    return inputs.answer(result.to_dict(), blocks)._replace(code=code)


def _verdict(result: "Validation") -> str:
    from studies.answers.validate import FALSE_ALARM, MISS, SENSITIVITY

    finding = {
        "agree": f"They agree. Each check would detect an error of {SENSITIVITY:.0%} "
        f"at least {1 - MISS:.0%} of the time.",
        "disagree": "They DISAGREE: an estimate is further from the cost than chance explains.",
        "inconclusive": f"Inconclusive: no disagreement was found, but not every check could be relied on to detect "
        f"an error of {SENSITIVITY:.0%}. A larger --effort allows longer runs.",
    }[result.verdict]
    return f"{finding} Correct costs raise a false alarm in about {FALSE_ALARM:.1%} of validations. Seed {result.seed}."
