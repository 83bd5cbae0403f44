"""The measures of a policy that exact evaluation and simulation both report."""

import math
import operator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from atolab.arrays import Floats
from atolab.display import as_html
from atolab.features import has_targets, is_basic
from atolab.frozen import set_fields
from atolab.model import System

if TYPE_CHECKING:
    import pandas as pd

MEASURES = ("cost", "holding_cost", "shortage_cost", "fill_rate", "mean_stock", "utilization", "mean_backorders")
_WAITS = ("mean_backorders_by_class", "mean_wait")
_BY_CLASS = ("fill_rate", *_WAITS)


@dataclass(frozen=True, kw_only=True)
class Performance:
    """What a policy costs and how it serves.

    Costs are per unit time, or with a `discount` rate the expected discounted totals; the other measures are then
    time averages under the same discount. `fill_rate` is the share of each class's units of product that is served at
    once, and `mean_stock` counts units on hand. An unstable policy has an infinite `cost`, and NaN for the others.
    A bought part has no `utilization`: it is NaN here, and `None` in `to_dict`.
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
    mean_backorders_by_class: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        if not self.mean_backorders_by_class:  # it is the total if one class waits, or 0 for each if none does
            set_fields(self, mean_backorders_by_class=(self.mean_backorders,) * len(self.system.classes))

    @property
    def mean_wait(self) -> tuple[float, ...]:
        """By class, the mean time that a unit of product waits, counting those served at once; by Little's law."""
        return tuple((self.mean_backorders_by_class / self._unit_rates).tolist())

    @property
    def _unit_rates(self) -> Floats:
        return self.system.unit_rates

    @property
    def stock_value(self) -> float | None:
        """The mean money tied up in stock on hand, or `None` unless every component has a `unit_cost`."""
        prices = [component.unit_cost for component in self.system.components if component.unit_cost is not None]
        return math.fsum(map(operator.mul, prices, self.mean_stock)) if len(prices) == len(self.mean_stock) else None

    @property
    def assured_fill_rate(self) -> tuple[float, ...]:
        """What each fill rate is shown to reach: the rate itself if it is exact, or the lower end of its interval."""
        return self.fill_rate

    @property
    def targets_met(self) -> bool | None:
        """Whether every class is shown to reach its `target_fill_rate`. It is `None` if no class has one, and under a
        discount, whose fill rates depend on the start and say nothing about the long run."""
        if self.discount or not has_targets(self.system):
            return None
        pairs = zip(self.assured_fill_rate, self.system.classes, strict=True)
        return all(rate >= orders.target_fill_rate for rate, orders in pairs if orders.target_fill_rate)

    @property
    def stable(self) -> bool:
        """Whether the cost is finite."""
        return math.isfinite(self.cost)

    def to_dict(self) -> dict[str, Any]:
        """The measures as plain numbers and lists."""
        values = {name: getattr(self, name) for name in (*MEASURES, "mean_backorders_by_class", "discount", "stable")}
        pairs = zip(self.utilization, self.system.bought, strict=True)
        values["utilization"] = [None if bought else share for share, bought in pairs]
        if self.system.backorders:
            values["mean_wait"] = self.mean_wait
        values |= {name: value for name in ("stock_value", "targets_met") if (value := getattr(self, name)) is not None}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in values.items()}

    def to_frame(self) -> "pd.DataFrame":
        """A row per measure and class or component: `measure`, `name`, `value`."""
        import pandas as pd

        system, rows = self.system, []
        for measure in self._listed_measures():
            value = getattr(self, measure)
            if isinstance(value, tuple):
                names = system.class_names if measure in _BY_CLASS else system.component_names
                rows += [(measure, name, entry) for name, entry in zip(names, value, strict=True)]
            else:
                rows.append((measure, "", value))
        return pd.DataFrame(rows, columns=["measure", "name", "value"])

    def _listed_measures(self) -> tuple[str, ...]:
        waits = _WAITS if self.system.backorders and not is_basic(self.system) else ()
        return (*MEASURES, *waits, *(() if self.stock_value is None else ("stock_value",)))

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
