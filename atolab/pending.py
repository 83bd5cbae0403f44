"""A kernel's list of what it has yet to look at."""

from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools, Ints
from atolab.compiled import inline


class Pending(NamedTuple):
    """Components or classes that are to be asked about again, each listed once."""

    members: Ints  # the list, as far as its count goes
    listed: Bools

    @classmethod
    def of(cls, size: int) -> "Pending":
        return cls(np.zeros(size, np.int64), np.zeros(size, bool))


@inline
def enlist(pending: Pending, count: int, k: int) -> int:
    """Add a member to a list of `count`, and return the new count."""
    if not pending.listed[k]:
        pending.members[count], pending.listed[k] = k, True
        count += 1
    return count
