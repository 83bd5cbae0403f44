"""Names for the array types in signatures, and a guard for their arithmetic."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.signedinteger[Any]]
Bools = NDArray[np.bool_]

TINY = 1e-300
"""Keeps a divisor, or the argument of a logarithm, off 0, and changes no other number."""
