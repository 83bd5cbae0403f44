"""What earlier heats have shown about each move.

Among many components, a move of one group changes little of what a move of another is worth. So most moves that were
clearly bad need not be run again, and the close ones gather evidence from race to race.
"""

from collections.abc import Sequence

import numpy as np

from atolab.arrays import Floats
from heuristics.search.candidates import Candidate


class MoveEvidence:
    """Sums over heats, each weighted by its length. A move is known by the parameters, before and after, of the
    components that it changes. `kept` is the share of the evidence that outlasts a change of incumbent."""

    def __init__(self, kept: float) -> None:
        self._kept, self._incumbent = kept, b""
        self._sums: dict[bytes, Floats] = {}  # the weight, the weighted excess, and its variance

    def moves(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> list[bytes]:
        """The names of the moves that lead to the rivals. Evidence on any other move is forgotten."""
        names = [incumbent.differences(rival)[1] for rival in rivals]
        share = 1.0 if incumbent.key == self._incumbent else self._kept
        self._sums = {name: share * self._sums.get(name, np.zeros(3)) for name in names}
        self._incumbent = incumbent.key
        return names

    def add(self, moves: Sequence[bytes], excess: Floats, error: Floats, length: float) -> None:
        for name, mean, spread in zip(moves, excess, error, strict=True):
            self._sums[name] += (length, length * mean, (length * spread) ** 2)

    def estimates(self, moves: Sequence[bytes]) -> tuple[Floats, Floats]:
        """Each move's excess cost and its standard error, which is infinite for a move that has not been run."""
        weight, total, variance = np.array([self._sums[name] for name in moves]).T
        known, divisor = weight > 0, np.where(weight > 0, weight, 1.0)
        return total / divisor, np.where(known, np.sqrt(variance) / divisor, np.inf)
