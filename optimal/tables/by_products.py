"""A lookup policy for products and order sizes."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from atolab import InputError, System, checks
from atolab.arrays import Ints
from atolab.demand import Bill, after_taking, bills_of, can_make
from atolab.model import MAX_ORDER_SIZE
from atolab.rules import ProductTableRule
from optimal.tables.contents import ProductContents
from optimal.tables.lookup import LookupPolicy, product_table, read_only
from optimal.tables.product_codes import ELSEWHERE, states_of
from optimal.tables.table_checks import (
    checked_bills,
    checked_decisions,
    checked_group_rows,
    checked_labels,
    checked_wholes,
    require_same_bills,
)

if TYPE_CHECKING:
    import pandas as pd


class ProductLookupPolicy(LookupPolicy):
    """A lookup table for a system with these `parts` (classes, components), as `System.parts` gives them.

    `service` holds *lots*: the fewest units of product that are worth serving at once, or 0 if none are. An order gets
    that many, if it and the stock are so large, and the rest of it then meets the state that is left. Nearly all lots
    are 0 or 1.

    Components that no products join are controlled apart. A row is then for one group of them, and has the stock -1 for
    all the others. In a state that is not listed, a facility runs while its stock is below its largest quantity in any
    product, and nobody is rationed.
    """

    _table: ProductTableRule  # type: ignore[assignment]

    def __init__(
        self,
        states: ArrayLike,
        production: ArrayLike,
        service: ArrayLike,
        *,
        parts: ArrayLike,
        component_names: Sequence[str],
        class_names: Sequence[str],
        shortage: str = "lost_sales",
    ) -> None:
        self._labels = checked_labels(component_names, class_names, shortage)
        if shortage != "lost_sales":
            raise InputError("a lookup table for products is for lost sales")
        m, n = len(self.component_names), len(self.class_names)
        self._parts = checked_bills(parts, n, m)
        stock = checked_group_rows(
            checked_wholes(states, "states", None, m, ELSEWHERE, checks.LARGEST_LEVEL), self._parts
        )
        runs = checked_decisions(production, "production", stock.shape)
        lots = checked_wholes(service, "service", len(stock), n, 0, MAX_ORDER_SIZE)
        self._table = product_table(self._parts, stock, runs, lots)

    @cached_property
    def _bills(self) -> list[Bill]:
        return bills_of(self._parts)

    @cached_property
    def _group_fields(self) -> list[list[tuple[int, int, int]]]:
        """Each member's position, shift and mask."""
        table = self._table
        fields = list(zip(range(len(table.shift)), table.shift.tolist(), table.mask.tolist(), strict=True))
        return [[fields[k] for k in members] for members in np.split(table.members, table.starts[1:-1])]

    @property
    def parts(self) -> Ints:
        return read_only(self._parts)

    @property
    def states(self) -> Ints:
        return states_of(self._table)

    @property
    def service(self) -> Ints:  # type: ignore[override]
        return read_only(self._table.lots)

    def __contains__(self, stock: Sequence[int]) -> bool:
        return all(self._row_in(stock, group) >= 0 for group in range(len(self._group_fields)))

    def __repr__(self) -> str:
        return f"<ProductLookupPolicy: {len(self):,} states of {', '.join(self.component_names)}>"

    def produce(self, stock: tuple[int, ...]) -> Sequence[bool]:
        """For each component, whether its facility runs."""
        rows, table = [self._row_in(stock, group) for group in range(len(self._group_fields))], self._table
        return [
            bool(table.production[rows[group], k] if rows[group] >= 0 else stock[k] < table.outside[k])
            for k, group in enumerate(table.groups.tolist())
        ]

    def serve(self, stock: tuple[int, ...], customer_class: int) -> bool:
        """Whether an order of one unit from this class (its position, from 0) is served."""
        return self._lot(stock, customer_class) == 1 and can_make(self._bills[customer_class], stock) >= 1

    def serve_units(self, stock: tuple[int, ...], customer_class: int, size: int) -> int:
        """How many units of an order of this `size` are served."""
        bill, units = self._bills[customer_class], 0
        most = min(size, can_make(bill, stock))
        while units < most:
            lot = self._lot(stock, customer_class)
            lot = lot if lot > 1 else int(self.serve(stock, customer_class))
            if not 0 < lot <= most - units:
                break
            units, stock = units + lot, after_taking(bill, stock, lot)
        return units

    def rule(self, system: System) -> ProductTableRule:
        self._check_labels(system)
        require_same_bills(system, self._parts)
        if (self._table.lots > 1).any():
            self._check_override(ProductLookupPolicy, "serve", "serve_units", "this table goes by an order's size")
        return self._table

    def to_frame(self) -> "pd.DataFrame":
        """A row per state, with `stock:NAME` and `produce:NAME` by component, and the lots in `serve:NAME` by class."""
        return self._stored().to_frame()

    def _arrays(self) -> tuple[np.ndarray, ...]:
        table = self._table
        return self._parts, table.shift, table.mask, table.codes, table.production, table.lots

    def _stored(self) -> ProductContents:  # type: ignore[override]
        return ProductContents(self.states, self.production, self.service, self._parts, *self._labels)

    def _lot(self, stock: Sequence[int], customer_class: int) -> int:
        row = self._row_in(stock, int(self._table.groups[self._bills[customer_class][0][0]]))
        return int(self._table.lots[row, customer_class]) if row >= 0 else 1

    def _row_in(self, stock: Sequence[int], group: int) -> int:
        self._check_length(stock)
        code = group << self._table.group_shift
        for k, shift, mask in self._group_fields[group]:
            if not 0 <= stock[k] <= mask:
                return -1
            code += int(stock[k]) << shift
        return self._row_with(code)
