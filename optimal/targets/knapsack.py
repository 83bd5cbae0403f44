"""Choosing changes whose effects are taken to add up: a knapsack with several limits, by beam search."""

import numpy as np

from atolab.arrays import Bools, Floats

_WIDTH = 600  # partial choices that are kept
_FRICTION = 0.3  # by which the later changes are taken to trade worse than at the prices
_VETO = 1e6  # times the price of an excess that no later change can undo


def cheapest_choices(costs: Floats, effects: Floats, room: Floats, prices: Floats, penalties: Floats) -> Bools:
    """Choices (count, changes) whose `effects` (changes, limits) stay within `room`, cheapest first; then the others.

    A unit of each limit is worth about its price. `penalties` weigh an excess, and are positive.
    """
    order = np.argsort(-np.abs(effects) @ penalties, kind="stable")
    can_free, can_use = np.minimum(effects, 0).sum(axis=0), np.maximum(effects, 0).sum(axis=0)
    chosen, cost, excess = np.zeros((1, len(costs)), bool), np.zeros(1), -room[None, :]
    for j in order:
        can_free, can_use = can_free - np.minimum(effects[j], 0), can_use - np.maximum(effects[j], 0)
        cost, excess = np.append(cost, cost + costs[j]), np.vstack([excess, excess + effects[j]])
        to_buy, to_sell = excess.clip(0), np.minimum(-excess, can_use).clip(0)
        likely = cost + to_buy @ (prices + _FRICTION * penalties) - to_sell @ prices * (1 - _FRICTION)
        kept = np.argsort(likely + _VETO * (excess + can_free).clip(0) @ penalties, kind="stable")[:_WIDTH]
        count, chosen = len(chosen), chosen[kept % len(chosen)]
        chosen[:, j], cost, excess = kept >= count, cost[kept], excess[kept]
    return chosen
