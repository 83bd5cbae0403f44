"""Which moves to take together, if their effects on cost and usage add up.

A single move seldom helps once the targets are just met: one down misses them, and one up costs more. So plans of
several are sought on that linear model: short ones by a beam search, and long ones by rounding a linear program.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from atolab.arrays import Bools, Floats

Plan = tuple[int, ...]
"""The positions of moves."""

_DEPTH = 4  # moves in a short plan
_BEAM_ENTRIES = 100_000  # of plans by moves by classes at each depth, which is about a millisecond
_LEAST_WIDTH = 8
_TRUSTS = (1.0, 0.5, 0.25)  # the share of the components that a long plan changes; the model errs more with more
_CAUTIONS = (1.0, 0.96, 0.9)  # of the aims, for the same reason


class LinearModel(NamedTuple):
    """What each move changes. A move's `costs` include what it must gain to be worth taking."""

    costs: Floats  # (moves,)
    usages: Floats  # (moves, classes)
    usage: Floats  # (classes,): before any move
    aims: Floats

    def merit(self, costs: Floats, usages: Floats, penalties: Floats) -> Floats:
        """For changes of cost and of usage. `penalties` are for each unit of usage above the aim."""
        return costs + (usages + (self.usage - self.aims)).clip(0) @ penalties


def short_plans(model: LinearModel, penalties: Floats, count: int) -> Iterator[list[Plan]]:
    """For each length, up to so many that promise a gain, and need all their moves for it. Moves may repeat."""
    moves = len(model.costs)
    width = max(_LEAST_WIDTH, _BEAM_ENTRIES // model.usages.size)
    tags = np.random.default_rng(0).integers(2**48, size=moves)  # whose sum is a plan's name, in any order
    plans = np.zeros((1, 0), np.int64)
    costs, usages = np.zeros(1), np.zeros((1, len(penalties)))
    at_rest = model.merit(costs, usages, penalties)
    for _ in range(_DEPTH):
        extended = model.merit(costs[:, None] + model.costs, usages[:, None] + model.usages, penalties).ravel()
        most = min(len(extended), 2 * width)
        kept = np.argpartition(extended, most - 1)[:most]
        kept = kept[np.unique(tags[plans[kept // moves]].sum(axis=1) + tags[kept % moves], return_index=True)[1]]
        kept = kept[np.argsort(extended[kept], kind="stable")[:width]]
        parents, added = np.divmod(kept, moves)
        plans = np.column_stack([plans[parents], added])
        costs, usages, merits = (
            costs[parents] + model.costs[added],
            usages[parents] + model.usages[added],
            extended[kept],
        )
        without = model.merit(costs[:, None] - model.costs[plans], usages[:, None] - model.usages[plans], penalties)
        needed = merits < np.minimum(without.min(axis=1), at_rest)
        yield list(map(tuple, plans[needed][:count].tolist()))


def long_plans(model: LinearModel, penalties: Floats, places: Bools, count: int) -> Iterator[Plan]:
    """About so many, in which no two moves change the same place. `places` is (moves, places)."""
    from scipy.optimize import linprog
    from scipy.sparse import bmat, csr_array, identity

    moves, classes = model.usages.shape
    limits = bmat([[csr_array(model.usages.T), -identity(classes)], [csr_array(places.T.astype(float)), None]])
    objective = np.append(model.costs, penalties) / penalties.mean()
    rng, roundings = np.random.default_rng(0), max(1, count // len(_TRUSTS))
    for trust in _TRUSTS:
        found = linprog(objective, limits, np.append(model.aims - model.usage, np.full(places.shape[1], trust)))
        for number in range(roundings if found.success else 0):
            drawn = np.flatnonzero(rng.random(moves) < found.x[:moves])
            cautious = model._replace(aims=_CAUTIONS[number % len(_CAUTIONS)] * model.aims)
            yield _mended(cautious, penalties, places, drawn[np.argsort(-found.x[drawn], kind="stable")].tolist())


def _mended(model: LinearModel, penalties: Floats, places: Bools, drawn: list[int]) -> Plan:
    """The drawn moves that go together; then moves added or dropped one at a time, while that helps."""
    chosen, taken = np.zeros(len(places), bool), np.zeros(places.shape[1], bool)
    for move in drawn:
        if not (places[move] & taken).any():
            chosen[move], taken = True, taken | places[move]
    for _ in range(len(places)):
        usages, signs = chosen @ model.usages, np.where(chosen, -1.0, 1.0)
        merits = model.merit(signs * model.costs, usages + signs[:, None] * model.usages, penalties)
        merits[~chosen & places[:, taken].any(axis=1)] = np.inf
        move = int(merits.argmin())
        if merits[move] >= model.merit(np.zeros(1), usages[None], penalties)[0]:
            break
        chosen[move], taken = not chosen[move], taken ^ places[move]
    return tuple(np.flatnonzero(chosen).tolist())
