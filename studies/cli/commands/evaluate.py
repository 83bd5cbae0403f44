"""`atolab evaluate`."""

from typing import TYPE_CHECKING

from studies.cli import options
from studies.cli.answer import Answer, Block
from studies.cli.signatures import on_system

if TYPE_CHECKING:
    from studies.cli.inputs import Inputs


@on_system()
def command(
    inputs: "Inputs",
    policy: options.PolicyName,
    discount: options.Discount = None,
    start: options.Start = None,
    tolerance: options.Tolerance = 1e-6,
) -> Answer:
    """Compute a policy's exact cost and service."""
    from optimal import evaluate
    from optimal.internal import checked_tolerance, require_solvable
    from studies.cli.formats import digits_for
    from studies.cli.states import parse_start
    from studies.cli.views import performance_tables, unstable

    require_solvable(inputs.model)
    origin, tolerance = parse_start(inputs.model, start), checked_tolerance(tolerance)
    chosen = inputs.policy(policy, discount=discount, start=origin, tolerance=tolerance)
    result = evaluate(
        inputs.model, chosen.policy, discount=discount, start=origin, tolerance=tolerance, **inputs.limits()
    )
    blocks: list[Block] = [
        f"Policy {chosen.label}, evaluated exactly",
        *performance_tables(result, origin, digits_for(tolerance)),
    ]
    answer = inputs.answer(result.to_dict() | chosen.to_dict(), blocks)
    return unstable(answer, inputs.model, [] if result.stable else [chosen.name])
