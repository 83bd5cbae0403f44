"""Growing a set of stock vectors where orders are not kits.

Products drain the components at different times, so a policy reaches nearly every state below its highest ones. The
set is therefore all that lies below some `tops`. That also keeps in it wherever an order leads, and a way from every
state back to the empty one.

Stock may be worth nothing until there is enough for a product, so the margin is counted in *strides*: for each
component, its largest quantity in any product. The set must reach one stride beyond the core in all components at
once, and one more in any single one; where that is cheap, two and one more. This is a check, not a proof.
"""

import numpy as np

from atolab.arrays import Bools, Floats, Ints
from atolab.demand import Demand
from atolab.model import surplus_holding
from optimal.budget import capped_product
from optimal.numerics import bellman_kernels, chain_kernels
from optimal.numerics.bellman import ValueFunction
from optimal.numerics.bellman_kernels import OrderTypes
from optimal.one_component import product_levels
from optimal.states.margin_growth import MarginGrowth
from optimal.states.sets import StateSet
from optimal.tables.by_products import ProductLookupPolicy
from optimal.tables.lookup import LookupPolicy

_CHEAP_STATES = 5_000  # in a box with the wider margin, up to which that is taken
_TINY_STATES = 150  # in the first box
_FIRST_STATES = 30_000  # at most; a larger set is better started from the values of a smaller one
_GROWTH = 0.8  # shared among the components but one: how far a set grows beyond the margin, where the policy presses
_DOUBT = 30  # by which the guessed levels may overstate the states
_ROOM = 1  # in a packing, for looking up the state after a completion


class ProductGrowth(MarginGrowth):
    """A solve for products and order sizes, with lost sales."""

    def _begin(self) -> None:
        self._parts, self._demand = self._system.parts, Demand.of(self._system)
        bills = list(map(tuple, self._parts.tolist()))
        columns = {bill: column for column, bill in enumerate(dict.fromkeys(bills))}
        self._products, demand = np.array(list(columns), np.int64), self._demand
        by_class = np.array([columns[bill] for bill in bills], np.int64)
        self._orders = OrderTypes(by_class, demand.first_types, demand.sizes, demand.rates)
        self._strides = self._parts.max(axis=0)
        levels = np.minimum(product_levels(self._problem.priced), self._storage)
        self._budget.require(capped_product(np.minimum(levels + self._strides, self._storage) + 1.0), doubt=_DOUBT)
        size = capped_product(levels + 2.0 * self._strides)
        shrinkage = min(1.0, _FIRST_STATES / size) ** (1 / len(levels))
        corner = ((levels + 2 * self._strides) * shrinkage).astype(np.int64) - 2 * self._strides
        if size <= _TINY_STATES:  # a wider set, solved outright, takes less than another round
            corner, self._accuracy = corner + self._strides, self._problem.tolerance
        self._tops = self._beyond(np.concatenate([self._given, np.maximum(corner, 0)[None]]))
        self._move_to(self._all_below_tops(), None, 0.0)

    def _round(self) -> bool:
        members, tolerance = self.members, self._problem.tolerance
        self.values.converge(self._accuracy, False, self._report)
        self._report()
        self.core = self._with_lots(self._core())
        rows = np.flatnonzero(self.core)
        above = self.values.process.up[rows]
        at_edge = above == rows[:, None]
        is_highest = (at_edge | ~self.core[above]).all(axis=1)
        highest = members.subset(rows[is_highest]).states()
        if members.rows_at(self._beyond(highest)).min() >= 0:
            self._accuracy = tolerance
            return self.values.meets(tolerance)
        growth = _GROWTH / max(1, len(self._strides) - 1) * at_edge.any(axis=0)
        wanted = self._beyond(highest, (growth * highest.max(axis=0)).astype(np.int64))
        self._tops = np.concatenate([self._tops, wanted[members.rows_at(wanted) < 0]])
        wider = self._all_below_tops()
        known = np.full(len(wider), np.nan)
        known[wider.rows_of(members)] = self.values.v
        del self.values, above  # frees the old links before the new ones are made
        self._move_to(wider, known, 0.0)
        return False

    def list_all_reached(self) -> None:
        super().list_all_reached()
        self.core = self._with_lots(self.core)

    def _beyond(self, states: Ints, more: Ints | int = 0) -> Ints:
        """The highest states of the margin around these, with so many `more` units."""
        cheap = capped_product(states.max(axis=0) + 2.0 * self._strides + 1) <= _CHEAP_STATES
        margin = (1 + cheap) * self._strides + np.diag(self._strides) + more
        return np.minimum(states[:, None] + margin, self._storage).reshape(-1, len(self._strides))

    def _all_below_tops(self) -> StateSet:
        return StateSet.of(self._tops, 0, _ROOM).with_all_below(self._budget)

    def _with_lots(self, core: Bools) -> Bools:
        """With the states between the lots of a large order, which a table must list as well."""
        if self._demand.sizes.max() > 1:
            members, lots = self.members, self.values.serve
            after_lots = members.codes[:, None] - lots * self._code_steps()
            rows = members.codes.searchsorted(after_lots).astype(np.int32)
            chain_kernels.reachable(np.empty((len(members), 0), np.int32), rows, lots.astype(float), core)
        return core

    def _code_steps(self) -> Ints:
        """By how much a unit of each class's product lowers a state's code."""
        return (self._parts << self.members.packing.shift).sum(axis=1)

    def _move_to(self, members: StateSet, known: Floats | None, gain: float) -> None:
        system, demand, top = self._system, self._demand, members.extremes[1]
        units = np.minimum.reduceat(top[demand.parts] // demand.quantities, demand.starts[:-1])
        self._budget.set_width(len(top), int((np.minimum(units // 2, demand.largest_sizes - 1)).sum()))
        self._budget.spend(len(members) * self._budget.link_work)
        up, _, cost = members.links(system)
        links = up, members.rows_after(self._products), cost, system.production_rates, None
        process = self._process(links, None, int(top.max()), self._orders)
        if known is None:
            known = np.zeros(len(members))
        else:  # one more unit of surplus is held for as long as it takes the orders to use one
            bellman_kernels.extrapolate(known, up, surplus_holding(system) / system.demand_rates)
        self.members = members
        self.values = ValueFunction(process, known, int(self.start_rows()[0]), self._budget)

    def _table(self, states: Ints, production: Bools, service: np.ndarray) -> LookupPolicy:
        if (self._parts == 1).all() and service.max() <= 1:
            return super()._table(states, production, service > 0)
        return ProductLookupPolicy(
            states,
            production,
            service,
            parts=self._parts,
            component_names=self._system.component_names,
            class_names=self._system.class_names,
        )
