"""One component on its own, with the orders that reach it."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from atolab import Component, System
from atolab.arrays import TINY, Floats, Ints
from atolab.checks import LARGEST_LEVEL
from atolab.demand import Demand, dispersions
from atolab.model import holding_table
from atolab.product_rules import usage_of
from heuristics.search.one_component.own_queues import STEEPEST, tail_decays


class LoneComponent(NamedTuple):
    """A *use* is a class that takes it, and a *type* is a use with one of its order sizes."""

    component: Component
    holding: Floats  # its row of `holding_table`
    highest: int  # of its levels
    span: slice  # where its uses stand in a `Usage`
    users: Ints  # (uses,): the class
    taken: Ints  # (uses,): the quantity
    uses: Ints  # (types,)
    sizes: Ints  # (types,)
    rates: Floats  # (types,): of orders
    burstiness: float  # the variance of its demand over a long time, against that of Poisson orders

    @property
    def jumps(self) -> Ints:
        """The units of the component in an order of each type."""
        return self.sizes * self.taken[self.uses]

    @property
    def demands(self) -> Floats:
        """The units that each use asks for per unit time."""
        return np.bincount(self.uses, self.rates * self.jumps).astype(float)


@lru_cache(maxsize=2)
def lone_components(system: System) -> list[LoneComponent]:
    usage, demand, holding, spreads = usage_of(system), Demand.of(system), holding_table(system), dispersions(system)
    poisson, parts = np.array([orders.distribution.is_exponential for orders in system.classes]), []
    for k, component in enumerate(system.components):
        span = slice(*usage.first_uses[k : k + 2])
        users, taken = usage.users[span], usage.taken[span]
        types = np.flatnonzero(np.isin(demand.classes, users))
        uses, sizes, rates = users.searchsorted(demand.classes[types]), demand.sizes[types], demand.rates[types]
        jumps, highest = sizes * taken[uses], min(component.max_stock or LARGEST_LEVEL, LARGEST_LEVEL)
        burstiness = 1.0 if poisson[users].all() else spreads[k] * (rates @ jumps) / (rates @ jumps.astype(float) ** 2)
        parts.append(LoneComponent(component, holding[k], highest, span, users, taken, uses, sizes, rates, burstiness))
    return parts


def equivalent_rates(system: System, demand: Floats) -> Floats:
    """For each made part, the rate of an exponential facility whose shortfall under Poisson orders has the same tail
    as its own has under this `demand`."""
    from scipy.special import exprel

    decays, rates = tail_decays(system, demand), system.production_rates
    for k, part in enumerate(lone_components(system)):
        if part.component.lead_time is None and not (
            part.burstiness == 1 and part.component.distribution.is_exponential
        ):
            batch = part.rates @ part.jumps.astype(float) ** 2 / part.demands.sum()
            rates[k] = demand[k] * exprel(min(decays[k] * batch, STEEPEST)) / exprel(-decays[k])
    return rates


def reserves_for(part: LoneComponent, worths: Floats, supply: float) -> Floats:
    """The stock to keep back from each use, given what a unit that is missing costs it, and the rate of `supply`.

    Each further unit is less likely to be needed by the dearer uses, by the factor at which their own queue's tail
    falls. It is kept back while it is still worth more to them than to the next use.
    """
    order = np.argsort(-worths, kind="stable")
    demands = part.demands[order].cumsum()[:-1]
    batches = np.bincount(part.uses, part.rates * part.jumps.astype(float) ** 2)[order].cumsum()[:-1] / demands
    decays = 2 * np.log(supply / demands).clip(1e-9) / (1 + batches)
    reserves = np.zeros(len(order))
    reserves[order[1:]] = (-np.diff(np.log(worths[order].clip(TINY))) / decays).cumsum().clip(max=part.highest)
    return reserves
