"""The best policy for each component on its own, in a system beyond the paper's. Searches start from these.

| | made | bought |
|---|---|---|
| lost sales | `batch_queues`, on the terms of `product_queues` | Erlang's formula |
| backorders | a newsvendor's level for its queue | a newsvendor's level for the units under way |

`charges` are further shortage costs by class, for each unit that is not served at once.
"""

import math
from functools import cached_property, lru_cache

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from atolab.model import holding_table
from heuristics.search.one_component.batch_queues import Queue, optimum_of
from heuristics.search.one_component.blame import shares_of_blame
from heuristics.search.one_component.components import equivalent_rates, lone_components, reserves_for
from heuristics.search.one_component.product_queues import Terms, fixed_point_terms
from heuristics.search.one_component.scales import scales_of
from heuristics.search.one_component.shortfalls import Shortfall
from sim.internal import general_lockstep

UNKNOWN = -1

_MOST_RESERVE = 2  # of a bought part's spread; the formula goes on rising as if its shortfall were a queue's
_TABLE_DEPTH = 12  # spreads below 0 and above the level, that the values of a made part's stock cover
_LEAST_WAITING = 1e-9  # of the holding cost: a class that waits for nothing


class ComponentOptima:
    def __init__(self, system: System, charges: Floats | None = None) -> None:
        self._system, self._parts, self._scales = system, lone_components(system), scales_of(system)
        self._charges = np.zeros(len(system.classes)) if charges is None else charges
        self._costs, self._kit_costs = system.shortage_costs, system.parts @ holding_table(system)[:, 1]
        self._loss_costs: dict[int, tuple[Floats, Floats]] = {}

    @classmethod
    def of(cls, system: System, charges: Floats | None = None) -> "ComponentOptima":
        """The same object as last time, if the question is the same."""
        return _remembered(system, None if charges is None else tuple(charges))

    def policy(self, share: float = 1.0, pace: float = 1.0, rationed: bool = True) -> tuple[Ints, Ints]:
        """Base stocks (components,) and rationing levels (classes, components), if each component bears this `share`
        of the shortage costs that it is to blame for. Under lost sales a made part also sees orders at `pace` times
        their rate. With backorders the base stocks count on the rationing only if they are `rationed`."""
        system, levels = self._system, np.empty(len(self._parts), np.int64)
        rationing, rates = np.ones((len(system.classes), len(levels)), np.int64), self._equivalent_rates(pace)
        for k, part in enumerate(self._parts):
            if system.backorders:
                levels[k], reserves = self._with_backorders(k, share * self._blame[k], rationed, rates[k])
            elif part.component.lead_time:
                levels[k], reserves = self._bought_with_lost_sales(k, share * self._blame[k])
            else:
                levels[k], reserves, _ = optimum_of(self._queue(k, share, pace, rates[k]))
            levels[k] = max(levels[k], 0 if system.backorders else part.taken.max())
            rationing[part.users, k] = part.taken + reserves
        return levels, rationing

    def known_levels(self, rationed: bool) -> Ints:
        """The optimal level of each bought part for which that has a closed form; `UNKNOWN` for the others."""
        system, levels = self._system, np.full(len(self._parts), UNKNOWN)
        alone, costs = system.parts.sum(axis=1) == 1, system.shortage_costs
        for k, part in enumerate(self._parts):
            component, singles, alike = part.component, part.jumps.max() == 1, np.ptp(costs[part.users]) == 0
            poisson = all(system.classes[i].distribution.is_exponential for i in part.users.tolist())
            plain = component.lead_time and poisson and alone[part.users].all() and not self._charges.any()
            if not plain or part.taken.max() > 1 or not (alike or (singles and not rationed)):
                continue
            if system.backorders:
                if component.max_stock is None and (singles or component.distribution.is_constant):
                    levels[k] = self._with_backorders(k, 1.0, False, np.inf)[0]
            elif singles:
                shortfall = self._shortfalls[k]
                levels[k] = shortfall.erlang_level(*shortfall.loss_costs(costs[part.users]))
        return levels

    def stock_values(self) -> general_lockstep.StockValues:
        """The relative values of each made part's own optimum, as a control variate."""
        system, rates, rows, floors = self._system, self._equivalent_rates(1.0), [], []
        for k, part in enumerate(self._parts):
            if part.component.lead_time:
                rows.append(np.zeros(1))
                floors.append(0)
                continue
            queue, reach = self._queue(k, 1.0, 1.0, rates[k]), min(self._scales.depths[k], part.highest / _TABLE_DEPTH)
            beyond = int(_TABLE_DEPTH * reach + part.jumps.max())
            if system.backorders:
                queue = queue._replace(floor=-int(_TABLE_DEPTH * self._scales.depths[k] + part.jumps.max()))
            rows.append(optimum_of(queue, beyond).values)
            floors.append(queue.floor)
        width = max(map(len, rows))
        table = np.array([np.pad(row, (0, width - len(row)), "edge") for row in rows])
        return general_lockstep.StockValues(table, np.array(floors, np.int64))

    def unit_worths(self, k: int) -> Floats:
        """What each use pays for a unit of the component that is missing: once, or with backorders per unit time.

        A waiting unit also leaves its other parts to be held, and its charge is spread over the time that it waits.
        """
        part, system = self._parts[k], self._system
        costs, charges = self._costs[part.users], self._charges[part.users]
        if not system.backorders:
            return (costs + charges) / part.taken
        charges = charges * part.demands.sum() / self._scales.depths[k]
        others = self._kit_costs[part.users] - part.taken * part.holding[1]
        return ((costs + charges + others) / part.taken).clip(_LEAST_WAITING * part.holding[1])

    def mean_worth(self, k: int) -> float:
        return float(np.average(self.unit_worths(k), weights=self._parts[k].demands))

    @cached_property
    def _shortfalls(self) -> dict[int, Shortfall]:
        return _shortfalls_of(self._system)

    @cached_property
    def _terms(self) -> Terms:
        return fixed_point_terms(self._system, tuple(self._charges))

    @cached_property
    def _blame(self) -> Floats:
        """All of it for a made part under lost sales, whose terms already allow for the others."""
        system = self._system

        def tails(shares: Floats) -> tuple[Floats, Floats]:
            chances, depths = np.zeros((2, len(shares)))
            for k, shortfall in self._shortfalls.items():
                if system.backorders:
                    level = shortfall.newsvendor_level(shares[k] * self.mean_worth(k))
                else:
                    level = self._bought_with_lost_sales(k, shares[k])[0]
                chances[k], depths[k] = shortfall.beyond(level)
            return chances, depths

        worths = list(map(self.unit_worths, range(len(self._parts))))
        return shares_of_blame(system, worths, tails) if self._shortfalls else np.ones(len(worths))

    def _equivalent_rates(self, pace: float) -> Floats:
        system = self._system
        if system.backorders:
            return equivalent_rates(system, system.demand_rates)
        terms = self._terms
        return equivalent_rates(system, pace * np.array([terms.rates[part.span].sum() for part in self._parts]))

    def _queue(self, k: int, share: float, pace: float, production_rate: float) -> Queue:
        part = self._parts[k]
        if self._system.backorders:
            return Queue.of(part, production_rate, np.zeros(len(part.taken)), self.mean_worth(k))
        terms = self._terms
        reaching = pace * terms.rates[part.span] / part.demands
        thinned = part._replace(rates=part.rates * reaching[part.uses])
        return Queue.of(thinned, production_rate, share * terms.gains[part.span] * part.taken)

    def _with_backorders(self, k: int, share: float, rationed: bool, production_rate: float) -> tuple[int, Ints]:
        """With rationing the cheapest use bears the last shortage, on top of what is kept back from it."""
        part, shortfall, worths = self._parts[k], self._shortfalls[k], share * self.unit_worths(k)
        level = shortfall.newsvendor_level(share * self.mean_worth(k))
        reserves = self._reserves(k, worths + part.holding[1], production_rate)
        if rationed:
            level = min(level, shortfall.newsvendor_level(worths.min()) + math.ceil(reserves.max()))
        return level, reserves.astype(np.int64)

    def _bought_with_lost_sales(self, k: int, share: float) -> tuple[int, Ints]:
        part, shortfall = self._parts[k], self._shortfalls[k]
        gains = self._terms.gains[part.span]
        if k not in self._loss_costs:
            self._loss_costs[k] = shortfall.loss_costs(gains)
        holding, shortage = self._loss_costs[k]
        return shortfall.erlang_level(holding, share * shortage), self._reserves(k, gains, np.inf).astype(np.int64)

    def _reserves(self, k: int, worths: Floats, production_rate: float) -> Floats:
        """While a bought part is short, it comes in at about the rate of its demand."""
        part = self._parts[k]
        if part.component.lead_time is None:
            return reserves_for(part, worths, production_rate)
        most = _MOST_RESERVE * self._scales.spreads[k]
        return reserves_for(part, worths, part.demands.sum() + 1 / part.component.lead_time).clip(max=most)


@lru_cache(maxsize=2)
def _remembered(system: System, charges: tuple[float, ...] | None) -> ComponentOptima:
    return ComponentOptima(system, None if charges is None else np.array(charges))


@lru_cache(maxsize=2)
def _shortfalls_of(system: System) -> dict[int, Shortfall]:
    """Under lost sales, only bought parts have one."""
    rates = equivalent_rates(system, system.demand_rates)
    return {
        k: Shortfall.of_supplier(part) if part.component.lead_time else Shortfall.of_facility(part, rates[k])
        for k, part in enumerate(lone_components(system))
        if system.backorders or part.component.lead_time
    }
