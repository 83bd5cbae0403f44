"""The paper's search for two components: every base stock up to the optimum's largest, with every coordination and
every rationing level."""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from atolab import LimitError, System
from atolab.model import storage_limits
from heuristics.search.candidates import Candidate
from optimal import solve

_MOST = 2_000_000
_BELOW = 10  # with backorders, how far below zero the base stocks go, and how far the coordination goes beyond them


def grid(system: System, coordinated: bool, per_component: bool, rationed: Sequence[int]) -> Iterator[Candidate]:
    """All the candidates. With backorders the levels go one higher, as the paper counts them, and below zero."""
    waits = system.backorders
    highest = np.minimum(np.array(solve(system).max_base_stock) + waits, storage_limits(system)).tolist()
    ranges = [range(-_BELOW if waits else 1, top + 1) for top in highest]
    ties = 0 if not coordinated else 2 if per_component else 1
    reach = max(highest) + _BELOW
    count = math.prod(map(len, ranges)) * (reach / 2) ** ties * (math.prod(highest) / 4) ** len(rationed)
    if count > _MOST:
        raise LimitError(f"an exhaustive search would try about {count:.2g} policies; the limit is {_MOST:,}")
    # Candidates that differ only by a shift along the diagonal follow each other, which spares evaluations.
    for base_stock in sorted(itertools.product(*ranges), key=lambda levels: levels[0] - levels[1]):
        rows = list(itertools.product(*(range(1, level + 2) for level in base_stock)))
        coordinations = range(0 if per_component else 1, (reach if waits else max(base_stock)) + 1)
        for tie in itertools.product(coordinations, repeat=ties):
            for chosen in itertools.product(rows, repeat=len(rationed)):
                rationing = np.ones((len(system.classes), 2), np.int64)
                rationing[list(rationed)] = np.reshape(chosen, (-1, 2))
                yield Candidate(np.array(base_stock)[:, None], rationing, np.resize(tie, 2) if tie else None)
