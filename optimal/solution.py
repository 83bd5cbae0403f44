"""The result of `solve`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from atolab import System
from atolab.arrays import Floats
from atolab.display import as_html
from optimal.tables.lookup import LookupPolicy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True, eq=False)
class Solution:
    """An optimal policy and its cost: per unit time, or with a `discount` rate the expected total from `start`.

    `lower` and `upper` bound the cost on the final set of `states`; `optimal.solver` says when that set is proved to be
    large enough, and when it is only checked. `max_base_stock` is the most net stock of each component that the policy
    reaches from `start`. If `truncated`, it may go higher still, in states too rare to affect the cost.

    `values` goes with the rows of `policy.states`: the discounted cost from each state, or for the average cost, the
    extra cost of starting there rather than at `start`. Where components are solved apart, it is that of the row's
    group.

    With fill-rate targets, `cost` and `upper` are the exact cost of the table, which has the `fill_rate` by class, so
    that `targets_met`. No policy meets the targets for less than `lower`, and one that tosses coins does for 0.01%
    more, or the tolerance if that is looser. `implied_shortage_costs` are the charges, on top of any stated cost, for
    each unit that is not served at once, at which that policy would be optimal without targets; `values` include them.
    So raising a target by 0.01 costs about 0.01 times its charge, times the class's units per unit time. Without
    targets these three are `None`.
    """

    system: System = field(repr=False)
    cost: float
    lower: float
    upper: float
    states: int
    max_base_stock: tuple[int, ...]
    truncated: bool
    policy: LookupPolicy = field(repr=False)
    values: Floats = field(repr=False)
    fcfs: bool
    discount: float | None
    start: tuple[int, ...] = field(repr=False)
    targets_met: bool | None = field(default=None, repr=False)
    fill_rate: tuple[float, ...] | None = field(default=None, repr=False)
    implied_shortage_costs: tuple[float, ...] | None = field(default=None, repr=False)

    def to_dict(self) -> dict[str, Any]:
        """Everything but the system and the tables, as plain numbers and lists."""
        unused = ("targets_met", "fill_rate", "implied_shortage_costs") if self.targets_met is None else ()
        fields = {name: v for name, v in vars(self).items() if name not in ("system", "policy", "values", *unused)}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in fields.items()}

    def to_frame(self) -> "pd.DataFrame":
        """The policy's table, with each state's `value`."""
        return self.policy.to_frame().assign(value=self.values)

    def _repr_html_(self) -> str:
        import pandas as pd

        return as_html(pd.Series(self.to_dict(), dtype=object).to_frame(), index=True, header=False)
