"""What the SimPy model holds and owes."""

from collections import deque
from collections.abc import Sequence

from atolab import State
from atolab.demand import Bill


class Inventory:
    """`stock` (net), `on_hand` and `on_order` go by component, and the units of product `waiting` by class.

    The lists change in place. In the paper's model only `stock` is kept up to date.
    """

    def __init__(self, state: State, bills: Sequence[Bill]) -> None:
        self.bills = bills
        self.stock, self.on_hand, self.on_order = list(state.stock), list(state.on_hand), list(state.on_order)
        self.waiting = list(state.waiting)
        # By class, the number of each order that waits, and how many of its units do.
        self.queues = [deque([[0, units]] if units else []) for units in self.waiting]

    def receive(self, k: int, units: int) -> None:
        self.stock[k] += units
        self.on_hand[k] += units

    def promise(self, customer_class: int, units: int, order: int) -> None:
        """Put units of the order with this number at the end of their class's queue."""
        self.waiting[customer_class] += units
        self.queues[customer_class].append([order, units])
        for k, quantity in self.bills[customer_class]:
            self.stock[k] -= units * quantity

    def fill(self, customer_class: int, units: int) -> None:
        """Hand over units of a class's oldest order."""
        self.waiting[customer_class] -= units
        oldest = self.queues[customer_class][0]
        oldest[1] -= units
        if not oldest[1]:
            self.queues[customer_class].popleft()
        for k, quantity in self.bills[customer_class]:
            self.on_hand[k] -= units * quantity

    def oldest_first(self) -> tuple[int, ...]:
        """The classes that wait, by the age of their oldest orders."""
        return tuple(i for _, i in sorted((queue[0][0], i) for i, queue in enumerate(self.queues) if queue))

    def state(self, new_order: tuple[int, int] | None = None) -> State:
        """All that a policy is shown."""
        levels = tuple(self.stock), tuple(self.on_hand), tuple(self.on_order), tuple(self.waiting)
        return State(*levels, self.oldest_first(), new_order=new_order)
