"""Anderson acceleration of a fixed-point iteration."""

import numpy as np

from atolab.arrays import Floats
from atolab.compiled import inline, kernel

_BLOCK = 1024  # entries that stay in the cache while each column passes over them
_DAMPING = 1e-7  # the precision of the history


@inline
def _least_squares(gram: Floats, right: Floats, used: int) -> Floats:
    """Solve the slightly damped normal equations."""
    a, x = gram.copy(), right.copy()
    for i in range(used):
        a[i, i] = a[i, i] * (1 + _DAMPING) + 1e-300
    for i in range(used):
        for j in range(used):
            if j != i:
                share = a[j, i] / a[i, i]
                x[j] -= share * x[i]
                for k in range(used):
                    a[j, k] -= share * a[i, k]
    for i in range(used):
        x[i] /= a[i, i]
    return x


@kernel
def mix(
    x: Floats, image: Floats, offset: float, last: Floats, history: np.ndarray, gram: Floats, scale: float, step: int
) -> None:
    """Replace `x` by the mixture of recent images that has the least residual; `image - offset` is that of `x`.

    `last` (2, n) keeps the previous residual and image, and `history` (2, depth, n) their changes, times `scale` and
    in single precision. `gram` keeps the inner products of the residuals' changes. `step` counts from 0.
    """
    n, depth = len(x), len(gram)
    slot, used = (step - 1) % depth, min(step, depth)
    right, column = np.zeros(depth), np.zeros(depth)
    for begin in range(0, n, _BLOCK):
        end = min(begin + _BLOCK, n)
        now, new, residual, previous = x[begin:end], image[begin:end], last[0, begin:end], last[1, begin:end]
        change, shift = history[0, slot, begin:end], history[1, slot, begin:end]
        for i in range(end - begin):
            value = new[i] - offset
            change[i], shift[i] = (value - now[i] - residual[i]) * scale, (value - previous[i]) * scale
            residual[i], previous[i] = value - now[i], value
        for j in range(used):
            other, with_residual, with_change = history[0, j, begin:end], 0.0, 0.0
            for i in range(end - begin):
                with_residual += other[i] * residual[i]
                with_change += np.float64(other[i]) * change[i]
            right[j] += with_residual
            column[j] += with_change
    for j in range(used):
        gram[j, slot] = gram[slot, j] = column[j]
    weights = _least_squares(gram, right, used)
    for begin in range(0, n, _BLOCK):
        end = min(begin + _BLOCK, n)
        now, previous = x[begin:end], last[1, begin:end]
        for i in range(end - begin):
            now[i] = previous[i]
        for j in range(used):
            shift, weight = history[1, j, begin:end], weights[j]
            for i in range(end - begin):
                now[i] -= weight * shift[i]
