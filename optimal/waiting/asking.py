"""Where the events lead under a user's own policy."""

from collections.abc import Sequence

from atolab import Policy, State, System
from atolab.demand import Demand, after_taking, bills_of
from atolab.policy import ask_filling, ask_supply, dearest_first

Columns = tuple[int, ...]


class AskedPolicy:
    """Asks about one state at a time. Events are numbered: the completions, and then the types of order."""

    def __init__(self, system: System, policy: Policy) -> None:
        self._system, self._policy, demand = system, policy, Demand.of(system)
        self._bills, self._priority, self._m = bills_of(system.parts), dearest_first(system), len(system.components)
        self._orders = list(zip(demand.classes.tolist(), demand.sizes.tolist(), strict=True))

    def running(self, columns: Columns) -> list[int]:
        """For each facility, 1 if it runs in this state of rest."""
        return ask_supply(self._system, self._policy, self._state(columns, None))

    def after(self, columns: Columns, event: int) -> Columns:
        """The state in which the system comes to rest after the event."""
        m, changed = self._m, list(columns)
        new_order = None if event < m else self._orders[event - m]
        column, units = (event, 1) if new_order is None else (m + new_order[0], new_order[1])
        changed[column] += units
        while (
            i := ask_filling(self._policy, self._bills, self._priority, self._state(changed, new_order))
        ) is not None:
            changed = list(after_taking(self._bills[i], changed, 1))
            changed[m + i] -= 1
        return tuple(changed)

    def _state(self, columns: Sequence[int], new_order: tuple[int, int] | None) -> State:
        on_hand, waiting = tuple(columns[: self._m]), tuple(columns[self._m :])
        net = on_hand
        for bill, units in zip(self._bills, waiting, strict=True):
            net = after_taking(bill, net, units)
        return State(net, on_hand, (0,) * self._m, waiting, new_order=new_order)
