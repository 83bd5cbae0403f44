"""The record of one replication's events."""

from array import array
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from atolab import LimitError, System

if TYPE_CHECKING:
    import pandas as pd

# A trace is for looking at. These keep it, and its DataFrame, to a few hundred megabytes.
MOST_ROWS = 1_000_000
MOST_CELLS = 20_000_000


class Trace:
    """Events in order, each with the net stock just after it."""

    def __init__(self, system: System) -> None:
        self._components = system.component_names
        self._times, self._stock = array("d"), array("q")
        self._events: list[str] = []
        self._names: list[str] = []
        self._units = None if system.orders_are_kits else array("q")

    def require_room(self, events: float) -> None:
        """Raise `LimitError` if this many events do not fit."""
        most = min(MOST_ROWS, MOST_CELLS // len(self._components))
        if events > most:
            raise LimitError(
                f"a trace of this system holds at most {most:,} events, and the run has {events:,.0f} or more; "
                "trace a shorter run"
            )

    def add(self, time: float, event: str, name: str, stock: Sequence[int], units: tuple[int, int] = (0, 0)) -> None:
        """`units` are those of product that were ordered, and served."""
        self.require_room(len(self._times))
        self._times.append(time)
        self._events.append(event)
        self._names.append(name)
        self._stock.extend(stock)
        if self._units is not None:
            self._units.extend(units)

    def to_frame(self) -> "pd.DataFrame":
        """A row per event: `time`, `event`, `name`, and `stock:NAME` by component. Where orders are not kits, also
        `ordered` and `served`, in units of product."""
        import pandas as pd

        stock = np.array(self._stock).reshape(len(self._times), -1)
        columns = {f"stock:{name}": stock[:, k] for k, name in enumerate(self._components)}
        if self._units is not None:
            columns = {"ordered": np.array(self._units[::2]), "served": np.array(self._units[1::2]), **columns}
        return pd.DataFrame({"time": np.array(self._times), "event": self._events, "name": self._names, **columns})
