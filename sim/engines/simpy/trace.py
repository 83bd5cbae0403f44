"""The record of one replication's events."""

from array import array
from typing import TYPE_CHECKING

import numpy as np

from atolab import LimitError, System
from atolab.features import buys, is_basic
from sim.engines.simpy.inventory import Inventory

if TYPE_CHECKING:
    import pandas as pd

# A trace is for looking at. These keep it, and its DataFrame, to a few hundred megabytes.
MOST_ROWS = 1_000_000
MOST_CELLS = 20_000_000


class Trace:
    """Events in order, each with the state just after it."""

    def __init__(self, system: System) -> None:
        parts, waits = system.component_names, system.backorders and not is_basic(system)
        amounts = [] if is_basic(system) else ["ordered", "served", "units"] if buys(system) else ["ordered", "served"]
        self._levels = {"stock": parts}  # the lists of the inventory that are shown, each with the names of its entries
        if waits:
            self._levels["on_hand"] = parts
        if buys(system):
            self._levels["on_order"] = parts
        if waits:
            self._levels["waiting"] = system.class_names
        self._amounts = len(amounts)
        self._columns = amounts + [f"{level}:{name}" for level, names in self._levels.items() for name in names]
        self._times, self._numbers = array("d"), array("q")
        self._events: list[str] = []
        self._names: list[str] = []

    def require_room(self, events: float) -> None:
        """Raise `LimitError` if this many events do not fit."""
        most = min(MOST_ROWS, MOST_CELLS // len(self._columns))
        if events > most:
            raise LimitError(
                f"a trace of this system holds at most {most:,} events, and the run has {events:,.0f} or more; "
                "trace a shorter run"
            )

    def add(
        self,
        time: float,
        event: str,
        name: str,
        inventory: Inventory,
        ordered: int = 0,
        served: int = 0,
        units: int = 0,
    ) -> None:
        """`ordered` and `served` are units of product, and `units` those of a part."""
        self.require_room(len(self._times))
        self._times.append(time)
        self._events.append(event)
        self._names.append(name)
        self._numbers.extend((ordered, served, units)[: self._amounts])
        for level in self._levels:
            self._numbers.extend(getattr(inventory, level))

    def to_frame(self) -> "pd.DataFrame":
        """A row per event: `time`, `event`, `name`, the amounts, and the levels as in `stock:NAME`."""
        import pandas as pd

        numbers = dict(zip(self._columns, np.array(self._numbers).reshape(len(self._times), -1).T, strict=True))
        return pd.DataFrame({"time": np.array(self._times), "event": self._events, "name": self._names, **numbers})
