"""Warnings about a result whose interval may not mean what it seems to."""

from collections.abc import Iterator

from atolab.arrays import Bools, Floats
from sim.engines.runs import Scenario, Totals
from sim.results import Estimate

_TOO_FEW = "too few orders of class"


def sample_notes(scenario: Scenario, rows: Floats, thin_cost: Bools, thin_difference: Bools) -> Iterator[str]:
    """What the replications, a row of totals each, saw too little of.

    The last two mark the classes with too few shortages for the cost's interval, and for that of a paired difference.
    """
    system = scenario.system
    remedy = "run more replications" if scenario.discount or scenario.log else "run longer"
    if len(rows) == 1:
        yield "one replication gives no interval"
    arrived = Totals.of(system, rows).arrived.sum(axis=0)
    for i, name in enumerate(system.class_names):
        if arrived[i] == 0:
            yield f"no order of class {name!r} was seen, so its fill rate is unknown and it adds no cost"
        if thin_cost[i] or thin_difference[i]:
            fate = "had to wait" if system.backorders else "were lost"
            interval = "the interval" if thin_cost[i] else "the interval of a difference between the policies"
            yield f"{_TOO_FEW} {name!r} {fate} to estimate what they cost, so {interval} may be too narrow; {remedy}"


def rests_on_few_shortages(estimate: Estimate) -> bool:
    """Whether too few were seen for its cost's interval, or for its difference from a policy simulated with it."""
    return any(note.startswith(_TOO_FEW) for note in estimate.notes)
