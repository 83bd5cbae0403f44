"""The sizes of a class's orders, as shares that the model can hold."""

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.model import MAX_ORDER_SIZES


def size_shares(sizes: Ints) -> int | dict[int, float]:
    """The one size, or the share of each. Too many for the model move to a coarser scale with the same mean."""
    values, counts = np.unique(sizes, return_counts=True)
    if len(values) == 1:
        return int(values[0])
    weights = counts.astype(float)
    if len(values) > MAX_ORDER_SIZES:
        values, weights = _coarser(values, weights)
    return {size: weight / len(sizes) for size, weight in zip(values.tolist(), weights.tolist(), strict=True) if weight}


def _coarser(values: Ints, weights: Floats) -> tuple[Ints, Floats]:
    """Each size is shared between its two neighbours on a scale that is at most about 1% apart, by its distances."""
    scale = np.unique(np.round(np.geomspace(values[0], values[-1], MAX_ORDER_SIZES)).astype(np.int64))
    below = np.minimum(np.searchsorted(scale, values, side="right") - 1, len(scale) - 2)
    upward = (values - scale[below]) / (scale[below + 1] - scale[below])
    shared = np.zeros(len(scale))
    np.add.at(shared, below, weights * (1 - upward))
    np.add.at(shared, below + 1, weights * upward)
    return scale, shared
