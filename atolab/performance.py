"""The measures of a policy that exact evaluation and simulation both report."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from atolab.display import as_html
from atolab.model import System

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("cost", "holding_cost", "shortage_cost", "fill_rate", "mean_stock", "utilization", "mean_backorders")


@dataclass(frozen=True, kw_only=True)
class Performance:
    """What a policy costs and how it serves.

    Costs are per unit time, or with a `discount` rate the expected discounted totals; the other measures are then
    time averages under the same discount. `fill_rate` is the share of each class's units of product that is served at
    once, and `mean_stock` counts units on hand. An unstable policy has an infinite `cost`, and NaN for the others.
    """

    system: System = field(repr=False)
    discount: float | None
    cost: float
    holding_cost: float
    shortage_cost: float
    fill_rate: tuple[float, ...]
    mean_stock: tuple[float, ...]
    utilization: tuple[float, ...]
    mean_backorders: float

    @property
    def stable(self) -> bool:
        """Whether the cost is finite."""
        return math.isfinite(self.cost)

    def to_dict(self) -> dict[str, Any]:
        """The measures as plain numbers and lists."""
        values = {name: getattr(self, name) for name in (*MEASURES, "discount", "stable")}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def to_frame(self) -> "pd.DataFrame":
        """A row per measure and class or component: `measure`, `name`, `value`."""
        import pandas as pd

        system, rows = self.system, []
        for measure in MEASURES:
            value = getattr(self, measure)
            if isinstance(value, tuple):
                names = system.class_names if measure == "fill_rate" else system.component_names
                rows += [(measure, name, entry) for name, entry in zip(names, value, strict=True)]
            else:
                rows.append((measure, "", value))
        return pd.DataFrame(rows, columns=["measure", "name", "value"])

    def _repr_html_(self) -> str:
        return as_html(self.to_frame())


def unstable_measures(system: System) -> dict[str, Any]:
    """The measures of a policy under which backorders grow without bound."""
    by_component = (math.nan,) * len(system.components)
    return dict.fromkeys(MEASURES, math.nan) | {
        "cost": math.inf,
        "fill_rate": (math.nan,) * len(system.classes),
        "mean_stock": by_component,
        "utilization": by_component,
    }
