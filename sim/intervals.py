"""Student's interval, over independent replications."""

import math
from typing import Any

import numpy as np

from atolab.arrays import Floats

CONFIDENCE = 0.95


def half_width(samples: Floats) -> Any:
    """The half-width of the interval for the mean along the first axis; NaN for a single sample."""
    from scipy.special import stdtrit

    count = len(samples)
    if count < 2:
        return np.full(samples.shape[1:], np.nan)
    # The shift makes equal samples give exactly 0.
    return stdtrit(count - 1, (1 + CONFIDENCE) / 2) * (samples - samples[0]).std(axis=0, ddof=1) / math.sqrt(count)
