"""How well the logs fix each facility's load, on which the stock that it needs depends most."""

import math
from collections.abc import Sequence

import numpy as np

from atolab import System
from atolab.checks import listed
from studies.fitting.rates import FittedRate

_NORMAL_95 = 1.96
_HEAVY = 0.7  # below this load, stock hardly depends on it
_WIDE = 2  # the factor between the idle shares at the ends of an interval; stock goes roughly as one over that share


def load_warnings(system: System, estimates: Sequence[FittedRate]) -> list[str]:
    """A warning if the 95% interval of some load, from those of the rates and the mean sizes, leaves its stock open."""
    errors = {(each.kind, each.name): _relative_error(each) for each in estimates if not each.lead_time}
    by_class = np.array([errors.get(("class", name), 0.0) for name in system.class_names]) * system.unit_rates
    of_demand = np.sqrt(by_class**2 @ system.parts**2) / system.demand_rates
    factors = np.exp(np.hypot(of_demand, [errors.get(("component", name), 0.0) for name in system.component_names]))
    low, high = system.loads / factors, system.loads * factors
    unsure = np.flatnonzero((high > _HEAVY) & (low < 1) & (1 - low > _WIDE * (1 - high)))
    if not len(unsure):
        return []
    k, *others = unsure[np.argsort(-high[unsure])]
    names = system.component_names
    return [
        f"component {names[k]!r}: its load is {system.loads[k]:.0%}, but the logs allow {low[k]:.0%} to {high[k]:.0%}, "
        "and the stock that it needs depends much on which; longer logs would tell"
        + f". Likewise {listed([names[i] for i in others])}"
        * bool(others)
    ]


def _relative_error(estimate: FittedRate) -> float:
    """The half-width of the interval of the logarithm of its units per unit time."""
    spread = 0.0
    if isinstance(shares := estimate.order_size, dict) and (mean := estimate.mean_order_size):
        spread = math.sqrt(sum(share * (size / mean - 1) ** 2 for size, share in shares.items()) / estimate.count)
    return math.hypot(math.log(estimate.upper / estimate.rate), _NORMAL_95 * spread)
