"""`atolab bound`."""

from decimal import ROUND_FLOOR

from studies.cli import options
from studies.cli.answer import Answer
from studies.cli.formats import counted, number
from studies.cli.stopping import watch


def command(
    system: options.SystemFile,
    effort: options.Effort = 1.0,
    time_budget: options.TimeBudget = None,
    jobs: options.Jobs = None,
    as_exponential: options.AsExponential = False,
    max_memory: options.MaxMemory = None,
    encoding: options.Encoding = None,
    decimal: options.Decimal = None,
) -> Answer:
    """Find a cost that no policy can beat, at any size."""
    from optimal import bound
    from studies.cli.inputs import Inputs
    from studies.cli.views import cost_label, stop_line

    inputs = Inputs(system, encoding, decimal, as_exponential, max_memory)
    watch.patient = True
    found = bound(inputs.model, effort=effort, time_budget=time_budget, jobs=jobs, **inputs.limits())
    if len(found.groups) > 1:
        largest = counted(max(map(len, found.groups)), "component")
        basis = f"It comes from {len(found.groups)} groups of up to {largest}; a larger --effort may raise it."
    elif found.groups:
        basis = "All components were solved together, so the optimum is only just above it."
    else:
        basis = "The work stopped before any bound above 0 was found."
    claim = f"No policy has a {cost_label(inputs.model)} below {number(found.lower, 6, ROUND_FLOOR)}."
    return inputs.answer(found.to_dict(), [*stop_line(found.stopped, "bound"), f"{claim} {basis}"])
