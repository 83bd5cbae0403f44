"""What both engines read from the net stock. `compiled.stock` wraps these for kernels, so numba must accept them."""

from typing import Any

from atolab.rules import NO_OTHERS


def backlog_at(least: int) -> int:
    """The orders that wait when this is the least net stock. Units on hand are net stock plus these."""
    return max(0, -least)


def two_least(stock: Any) -> tuple[int, int]:
    """The least net stock, and the least of the others as seen from a component that has it."""
    least = second = NO_OTHERS
    for k in range(len(stock)):
        second = min(second, max(least, stock[k]))
        least = min(least, stock[k])
    return least, second
