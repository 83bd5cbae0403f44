"""What a simulation returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from atolab import Performance
from atolab.arrays import Floats
from atolab.display import as_html
from atolab.frozen import FrozenDict, set_fields
from sim.intervals import half_width

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, repr=False)
class Estimate(Performance):
    """Simulated measures, with the half-widths of their 95% intervals: `half_width` for the cost, and `half_widths`
    for every measure by name.

    `costs` has the cost of each replication. `horizon` is the time measured in each, after its `warmup`, and `events`
    counts the arrivals, completions and deliveries in that time. `notes` are warnings about this result. `trace` is
    the first replication's events, if they were asked for.
    """

    half_width: float
    half_widths: Mapping[str, Any] = field(hash=False)
    engine: str
    events: int
    seed: int
    replications: int
    horizon: float
    warmup: float
    costs: tuple[float, ...]
    notes: tuple[str, ...]
    trace: "pd.DataFrame | None" = field(default=None, compare=False)
    _logged_rates: tuple[float, ...] | None = field(default=None, compare=False)  # of units, in a replay

    def __post_init__(self) -> None:
        super().__post_init__()
        set_fields(self, half_widths=FrozenDict(self.half_widths))

    @property
    def assured_fill_rate(self) -> tuple[float, ...]:
        return tuple(np.subtract(self.fill_rate, self.half_widths["fill_rate"]).clip(0).tolist())

    @property
    def _unit_rates(self) -> Floats:
        return self.system.unit_rates if self._logged_rates is None else np.array(self._logged_rates)

    def __repr__(self) -> str:
        return f"<Estimate: {'; '.join(self._summary())}>"

    def _summary(self) -> list[str]:
        if not self.stable:
            return ["cost inf", *self.notes]
        run = f"{self.replications:,} replications, {self.events:,} events, {self.engine} engine, seed {self.seed}"
        return [f"cost {self.cost:.6g} ± {self.half_width:.2g} ({run})", *self.notes]

    def to_dict(self) -> dict[str, Any]:
        """Everything but `costs` and `trace`, as plain numbers, text and lists."""
        run = ("half_width", "engine", "events", "seed", "replications", "horizon", "warmup")
        widths = {name: np.asarray(width).tolist() for name, width in self.half_widths.items()}
        pairs = zip(widths["utilization"], self.system.bought, strict=True)
        widths["utilization"] = [None if bought else width for width, bought in pairs]
        described = {name: getattr(self, name) for name in run}
        return super().to_dict() | described | {"half_widths": widths, "notes": list(self.notes)}

    def to_frame(self) -> "pd.DataFrame":
        """A row per measure and class or component: `measure`, `name`, `value`, `half_width`."""
        return (
            super()
            .to_frame()
            .assign(half_width=np.hstack([self.half_widths[name] for name in self._listed_measures()]))
        )

    def _repr_html_(self) -> str:
        return as_html(self.to_frame(), self._summary())


def half_width_of(performance: Performance) -> float:
    """That of the cost's 95% interval; 0 if it is exact."""
    return performance.half_width if isinstance(performance, Estimate) else 0.0


@dataclass(frozen=True, repr=False)
class Difference:
    """Two estimates on common random numbers, and how much more the policy of `estimate` costs than the `baseline`."""

    estimate: Estimate
    baseline: Estimate

    @property
    def difference(self) -> float:
        """The policy's cost minus the baseline's: infinite if one of them is unstable, NaN if both are."""
        return self.estimate.cost - self.baseline.cost

    @property
    def half_width(self) -> float:
        """The half-width of the paired 95% interval."""
        if not math.isfinite(self.difference):
            return 0.0
        return float(half_width(np.subtract(self.estimate.costs, self.baseline.costs)))

    def __repr__(self) -> str:
        costs = f"policy {self.estimate.cost:.6g}, baseline {self.baseline.cost:.6g}"
        return (
            f"<Difference: {'; '.join([f'{self.difference:+.6g} ± {self.half_width:.2g} ({costs})', *self._notes()])}>"
        )

    def _notes(self) -> list[str]:
        return list(dict.fromkeys(self.estimate.notes + self.baseline.notes))

    def to_dict(self) -> dict[str, Any]:
        """The difference, its half-width and both estimates, as plain numbers, text and lists."""
        estimates = {"estimate": self.estimate.to_dict(), "baseline": self.baseline.to_dict()}
        return {"difference": self.difference, "half_width": self.half_width} | estimates

    def to_frame(self) -> "pd.DataFrame":
        """The rows `estimate`, `baseline` and `difference`, with the columns `cost` and `half_width`."""
        import pandas as pd

        costs = {"estimate": self.estimate.cost, "baseline": self.baseline.cost, "difference": self.difference}
        widths = [self.estimate.half_width, self.baseline.half_width, self.half_width]
        return pd.DataFrame({"cost": list(costs.values()), "half_width": widths}, index=list(costs))

    def _repr_html_(self) -> str:
        return as_html(self.to_frame(), self._notes(), index=True)
