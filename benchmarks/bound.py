"""The lower bound on large systems, on all cores. Kernels are compiled before the clock starts."""

from dataclasses import replace
from functools import partial

import numpy as np

from atolab import System, ladder
from benchmarks.rows import Row, table
from benchmarks.timing import duration, timed
from optimal import bound
from tests.reference import VOLUME, in_kinds

TARGET_AT_24, TARGET_SECONDS = 190, 60
LOW_EFFORT = 0.2
SPREAD = 0.01  # of the rates and holding costs of nearly equal components, either way


def _nearly_equal(count: int) -> System:
    equal = in_kinds([count], [1.3], [1.3])
    factors = np.random.default_rng(1).uniform(1 - SPREAD, 1 + SPREAD, (count, 2)).tolist()
    parts = [
        replace(part, production_rate=part.production_rate * quicker, holding_cost=part.unit_costs[0] * dearer)
        for part, (quicker, dearer) in zip(equal.components, factors, strict=True)
    ]
    return replace(equal, components=parts)


def _measured(system: System, effort: float = 1.0) -> tuple[float, float, str]:
    found, seconds = timed(partial(bound, system, effort=effort))
    groups = f"groups of up to {max(map(len, found.groups))}{', relaxed' if found.relaxed else ''}"
    return found.lower, seconds, f"{found.lower:.5g} in {duration(seconds)}; {groups}"


def measure() -> list[Row]:
    for system in (ladder(4), in_kinds([12], [1.3], [1.3]), ladder(2, load=0.5, shortage="backorders")):
        bound(system)
    lower, seconds, text = _measured(ladder(24))
    met = lower >= TARGET_AT_24 and seconds <= TARGET_SECONDS
    rows = [Row("ladder at 24", f"at least {TARGET_AT_24} in {TARGET_SECONDS} s", text, met)]
    others = {
        "ladder at 100": (ladder(100), 1.0),
        "24 equal components": (in_kinds([24], [1.3], [1.3]), 1.0),
        "three components with levels near 100, load 0.95": (VOLUME, 1.0),
        f"24 components within {SPREAD:.0%} of those equal ones": (_nearly_equal(24), LOW_EFFORT),
        "100 equal components": (in_kinds([100], [1.3], [1.3]), LOW_EFFORT),
        "ladder at 24, load 1.1": (ladder(24, load=1.1), LOW_EFFORT),
        "ladder at 24, backorders, load 0.7": (ladder(24, load=0.7, shortage="backorders"), LOW_EFFORT),
    }
    for name, (system, effort) in others.items():
        rows.append(Row(name if effort == 1 else f"{name}, effort {effort}", "", _measured(system, effort)[2], None))
    return rows


if __name__ == "__main__":
    print(table(measure()))
