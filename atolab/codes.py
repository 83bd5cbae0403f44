"""States as int64 *codes*: what all the ways of packing them have in common."""

import numpy as np

from atolab.arrays import Ints
from atolab.errors import LimitError

CODE_BITS = 62  # so that two codes add up within an int64
BLOCK_ROWS = 16_384  # of an array of states, that stay in the cache


def too_many_codes() -> LimitError:
    return LimitError("the stock levels span too many combinations to index")


def find_rows(codes: Ints, wanted: Ints) -> Ints:
    """Where each wanted code stands in the ascending `codes`, or -1."""
    rows = np.minimum(np.searchsorted(codes, wanted), len(codes) - 1)
    return np.where(codes[rows] == wanted, rows, -1)
