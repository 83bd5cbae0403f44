"""Warnings about a result whose interval may not mean what it seems to."""

from collections.abc import Iterator

from atolab.arrays import Floats
from sim.engines.runs import Scenario, Totals

_FEW = 10


def sample_notes(scenario: Scenario, rows: Floats, horizon: float, half_width: float) -> Iterator[str]:
    """What the replications, a row of totals each, saw too little of."""
    system, totals = scenario.system, Totals.of(scenario.system, rows)
    if len(rows) == 1:
        yield "one replication gives no interval"
    arrived, short = totals.arrived.sum(axis=0), (totals.arrived - totals.served).sum(axis=0)
    per = len(rows) * (1.0 if scenario.discount else horizon)
    for orders, count, missed in zip(system.classes, arrived, short, strict=True):
        if count == 0:
            yield f"no order of class {orders.name!r} was seen, so its fill rate is unknown and it adds no cost"
        # A count of none has a 95% upper limit of three.
        elif not system.backorders and missed < _FEW and 3 * orders.shortage_cost / per > half_width:
            yield (
                f"too few orders of class {orders.name!r} were lost to estimate what they cost, "
                "so the interval may be too narrow; run longer"
            )
