"""The soonest of many times, found in logarithmic work by a knockout tournament.

Entry 1 of the tree is the winner, and entry `i` is the winner of `2 i` and `2 i + 1`. The second half lists the
contestants, the last one as often as it takes to fill it. Of equal times the first wins.
"""

import numpy as np

from atolab.arrays import Floats, Ints
from atolab.compiled import inline

WINNER = 1


def new_tree(count: int) -> Ints:
    """For so many times, all equal as yet."""
    leaves = 1 << (count - 1).bit_length()
    tree = np.zeros(2 * leaves, np.int64)
    tree[leaves:] = np.arange(leaves).clip(max=count - 1)
    while leaves > 1:
        tree[leaves // 2 : leaves], leaves = tree[leaves : 2 * leaves : 2], leaves // 2
    return tree


@inline
def reschedule(tree: Ints, times: Floats, k: int) -> None:
    """Play again the matches that `times[k]` takes part in, after it has changed."""
    node = (len(tree) >> 1) + k
    while node > WINNER:
        node >>= 1
        left, right = tree[2 * node], tree[2 * node + 1]
        tree[node] = right if times[right] < times[left] else left
