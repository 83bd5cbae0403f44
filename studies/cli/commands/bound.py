"""`atolab bound`."""

from decimal import ROUND_FLOOR
from typing import TYPE_CHECKING

from studies.cli import options
from studies.cli.answer import Answer
from studies.cli.formats import counted, number
from studies.cli.signatures import on_system
from studies.cli.watch import watch

if TYPE_CHECKING:
    from studies.cli.inputs import Inputs


@on_system(seeded=False)
def command(
    inputs: "Inputs",
    effort: options.Effort = 1.0,
    time_budget: options.TimeBudget = None,
    jobs: options.Jobs = None,
) -> Answer:
    """Find a cost that no policy can beat, at any size."""
    from atolab.features import has_targets, waits_by_class
    from optimal import bound
    from studies.cli.views import cost_label, stop_line

    watch.patient = True
    found = bound(inputs.model, effort=effort, time_budget=time_budget, jobs=jobs, **inputs.limits())
    is_split = any(sum(map(bool, shares)) > 1 for shares in zip(*found.shares, strict=True))
    if len(found.groups) > 1 and not (is_split or found.relaxed):
        basis = f"No product joins its {len(found.groups)} groups of components, so the optimum is only just above it."
    elif len(found.groups) > 1:
        largest = counted(max(map(len, found.groups)), "component")
        basis = f"It comes from {len(found.groups)} groups of up to {largest}; a larger --effort may raise it."
    elif found.relaxed:
        eased = "with waiting classes merged" if waits_by_class(inputs.model) else "nearly equal ones as equal"
        basis = f"All components were solved together, {eased}; a larger --effort may raise it."
    elif found.groups:
        basis = "All components were solved together, so the optimum is only just above it."
    else:
        basis = "The work stopped before any bound above 0 was found."
    policy = "policy that meets the targets" if has_targets(inputs.model) else "policy"
    claim = f"No {policy} has a {cost_label(inputs.model)} below {number(found.lower, 6, ROUND_FLOOR)}."
    return inputs.answer(found.to_dict(), [*stop_line(found.stopped, "bound"), f"{claim} {basis}"])
