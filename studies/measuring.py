"""The two rules by which policies are set side by side: when a cost is exact, and what a gap's interval is."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from atolab import LimitError, Performance, Policy, System
from atolab.features import is_solvable
from atolab.state import AgesUnknownError
from optimal import evaluate
from optimal.internal import QUICK_WORK

_FEWEST_PAIRS = 3  # two points always lie on a line


def exact_if_cheap(system: System, policy: Policy, max_work: float = QUICK_WORK, **options: Any) -> Performance | None:
    """The policy's exact measures, or `None` where it has to be simulated. `options` are those of `evaluate`."""
    if is_solvable(system) and max_work:
        with suppress(LimitError, AgesUnknownError):
            return evaluate(system, policy, max_work=max_work, **options)
    return None


class Cost(NamedTuple):
    """An exact cost, or the mean of so many `replications`, whose first few or all are in `costs`."""

    mean: float
    half_width: float = 0.0
    replications: int = 0
    costs: Sequence[float] = ()


def gap_pct(cost: Cost, reference: Cost) -> tuple[float, float]:
    """How many percent a cost is above its reference, and the half-width of that by the delta method.

    Two simulated costs must come from the same seed. Both figures are NaN where the ratio has no meaning.
    """
    if not 0 < reference.mean < math.inf:
        return (0.0, 0.0) if cost.mean == reference.mean == 0 else (math.nan, math.nan)
    ratio = cost.mean / reference.mean
    if ratio == 1 or math.isinf(ratio):  # simulated costs are equal only if their runs are
        return 100 * (ratio - 1), 0.0
    own, other = cost.half_width, ratio * reference.half_width
    variance = (own - other) ** 2 + 2 * own * other * (1 - _correlation(cost, reference))
    return 100 * (ratio - 1), 100 * math.sqrt(variance) / reference.mean


def _correlation(first: Cost, second: Cost) -> float:
    """That of two simulated means. Replications of the same number share their random numbers; others do not."""
    pairs = np.array(list(zip(first.costs, second.costs, strict=False)))
    if len(pairs) < _FEWEST_PAIRS or not np.ptp(pairs, axis=0).all():
        return 0.0
    fewer, more = sorted((first.replications, second.replications))
    return float(np.corrcoef(pairs.T)[0, 1]) * math.sqrt(fewer / more)
