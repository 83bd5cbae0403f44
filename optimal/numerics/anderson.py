"""Faster fixed-point iteration, by mixing the last few iterates."""

import numpy as np

from atolab.arrays import Floats
from optimal.numerics import anderson_kernels

_DEPTH = 5  # iterates that are mixed; more save few steps, and cost memory
_PATIENCE = 40  # steps without a new least error that make a stall


class Anderson:
    """Steps towards a fixed point of `size` numbers of about the magnitude `scale`.

    Mixing can stall where plain iteration cannot, so a stall is followed by a stretch of plain steps.
    """

    def __init__(self, size: int, scale: float = 1.0) -> None:
        self._last = np.zeros((2, size))
        self._history = np.zeros((2, _DEPTH, size), np.float32)
        self._gram = np.zeros((_DEPTH, _DEPTH))
        self._scale = 1 / scale
        self._step = self._stalled = self._stalls = 0
        self._best = np.inf

    def advance(self, x: Floats, image: Floats, error: float, offset: float = 0.0) -> None:
        """Move `x`, in place. The iteration maps it to `image - offset`, which differs from it by `error`."""
        self._stalled = 0 if error < self._best else self._stalled + 1
        self._best = min(self._best, error)
        if self._stalled > _PATIENCE:
            self._stalls += 1
            self._step, self._stalled, self._best = -_PATIENCE * self._stalls, 0, np.inf
        if self._step < 0:
            np.subtract(image, offset, out=x)
        else:
            anderson_kernels.mix(x, image, offset, self._last, self._history, self._gram, self._scale, self._step)
        self._step += 1
