"""A policy given state by state."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from atolab import InputError, System, checks
from atolab.arrays import Bools, Ints
from atolab.codes import find_rows
from atolab.features import waits_by_class
from atolab.files.text import PathLike
from atolab.policy import BuiltinPolicy
from atolab.rules import OUTSIDE_BASE_STOCK, CountRule, Packing, ProductTableRule, TableRule
from optimal.tables.contents import Contents
from optimal.tables.files import write_lookup
from optimal.tables.product_codes import unsorted_table
from optimal.tables.table_checks import (
    ascending,
    checked_decisions,
    checked_labels,
    refused_if_too_wide,
)

if TYPE_CHECKING:
    import pandas as pd


def read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view


def product_table(parts: Ints, states: Ints, production: Bools, lots: Ints) -> ProductTableRule:
    """The rule with these checked rows."""
    with refused_if_too_wide():
        rule = unsorted_table(parts, states, production, lots)
    codes, order = ascending(rule.codes, states.__getitem__)
    return rule._replace(codes=codes, production=rule.production[order], lots=rule.lots[order])


class LookupPolicy(BuiltinPolicy):
    """A table of decisions: `states` (rows, components), `production` (rows, components), `service` (rows, classes).

    In a state that the table does not list, each facility whose net stock is below 1 runs and nobody is rationed.
    That works off any backlog and uses up any surplus, which leads back into the table.

    It is for one product, of one unit of each component. Larger orders are served unit by unit.
    """

    def __init__(
        self,
        states: ArrayLike,
        production: ArrayLike,
        service: ArrayLike,
        *,
        component_names: Sequence[str],
        class_names: Sequence[str],
        shortage: str = "lost_sales",
    ) -> None:
        self._labels = checked_labels(component_names, class_names, shortage)
        stock, m, n = np.asarray(states), len(self.component_names), len(self.class_names)
        if stock.dtype.kind not in "iu" or stock.ndim != 2 or stock.shape[1] != m or stock.size == 0:
            raise InputError(f"a lookup table's states must be rows of {m} whole numbers, at least one row")
        low, high = stock.min(axis=0), stock.max(axis=0)
        checks.whole(int(low.min()), "a lookup table's stock", -checks.LARGEST_LEVEL if shortage == "backorders" else 0)
        checks.whole(int(high.max()), "a lookup table's stock")
        with refused_if_too_wide():
            packing = Packing.spanning(low.astype(np.int64), high.astype(np.int64))
        codes, order = ascending(packing.pack(stock), stock.__getitem__)
        self._table = TableRule(
            packing,
            codes,
            np.ascontiguousarray(checked_decisions(production, "production", (len(codes), m))[order]),
            np.ascontiguousarray(checked_decisions(service, "service", (len(codes), n))[order]),
        )
        self._fields = list(zip(*(array.tolist() for array in packing), strict=True))

    @property
    def component_names(self) -> tuple[str, ...]:
        return self._labels[0]

    @property
    def class_names(self) -> tuple[str, ...]:
        return self._labels[1]

    @property
    def shortage(self) -> str:
        return self._labels[2]

    @property
    def states(self) -> Ints:
        return self._table.packing.unpack(self._table.codes)

    @property
    def production(self) -> Bools:
        return read_only(self._table.production)

    @property
    def service(self) -> Bools:
        return read_only(self._table.service)

    def __len__(self) -> int:
        return len(self._table.codes)

    def __contains__(self, stock: Sequence[int]) -> bool:
        return self._row(stock) >= 0

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, LookupPolicy):
            return NotImplemented
        mine, theirs = self._arrays(), other._arrays()
        return self._labels == other._labels and len(mine) == len(theirs) and all(map(np.array_equal, mine, theirs))

    def __hash__(self) -> int:
        return hash((self._labels, len(self)))

    def __repr__(self) -> str:
        return f"<LookupPolicy: {len(self):,} states of {', '.join(self.component_names)}>"

    def is_reliable(self, stock: Sequence[int]) -> bool:
        """Whether the table lists the state, other than on the `rim` of a table by counts."""
        return stock in self

    def produce(self, stock: tuple[int, ...]) -> Sequence[bool]:
        """For each component, whether its facility runs."""
        row = self._row(stock)
        return self._production_in(row, stock) if row >= 0 else _outside_production(np.array(stock)).tolist()

    def serve(self, stock: tuple[int, ...], customer_class: int) -> bool:
        """Whether an order of this class (its position, from 0) is served from stock."""
        row = self._row(stock)
        return min(stock) >= 1 and (row < 0 or bool(self._table.service[row, customer_class]))

    def rule(self, system: System) -> TableRule | CountRule | ProductTableRule:
        self._check_labels(system)
        if waits_by_class(system):
            raise InputError(
                "the policy does not fit the system: the lookup table goes by net stock, which does not say who waits"
            )
        if system.orders_are_kits:
            return self._table
        if (system.parts != 1).any():
            raise InputError(
                "the policy does not fit the system: the lookup table is for one product, of one unit of each component"
            )
        if not isinstance(self._table, TableRule):
            raise InputError("the policy does not fit the system: a table by counts is for orders of one unit")
        return product_table(system.parts, self.states, self.production, self.service.astype(np.int32))

    def _check_labels(self, system: System) -> None:
        wanted = (system.component_names, system.class_names, system.shortage)
        for what, mine, theirs in zip(("components", "classes", "shortage"), self._labels, wanted, strict=True):
            if mine != theirs:
                raise InputError(
                    f"the policy does not fit the system: the lookup table is for {what} {checks.shown(mine)}, "
                    f"and the system has {checks.shown(theirs)}"
                )

    def _check_override(self, table: type, unasked: str, asked: str, reason: str) -> None:
        """Refuse a subclass of this kind of `table` whose own method would be passed over."""

        def overrides(name: str) -> bool:
            return getattr(type(self), name) is not getattr(table, name)

        if overrides(unasked) and not overrides(asked):
            raise InputError(
                f"{type(self).__name__} overrides {unasked}, but {reason}, which {unasked} is not shown; "
                f"override {asked} as well"
            )

    def save(self, path: PathLike) -> None:
        """Write the table as .npz (compact) or .csv (a row per state), which `load_lookup` reads."""
        write_lookup(self._stored(), path)

    def to_frame(self) -> "pd.DataFrame":
        """A row per state, with the columns `stock:NAME` and `produce:NAME` by component and `serve:NAME` by class."""
        return LookupPolicy._stored(self).to_frame()

    def _arrays(self) -> tuple[np.ndarray, ...]:
        return (*self._table.packing, *self._table[1:])

    def _stored(self) -> Contents:
        return Contents(self.states, self.production, self.service, *self._labels)

    def _row(self, stock: Sequence[int]) -> int:
        self._check_length(stock)
        return self._row_with(self._code(stock))

    def _check_length(self, stock: Sequence[int]) -> None:
        if len(stock) != (m := len(self._labels[0])):
            raise InputError(f"stock has {len(stock)} entries, but the policy is for {m} components")

    def _row_with(self, code: int) -> int:
        codes = self._table.codes
        row = int(codes.searchsorted(code))
        return row if row < len(codes) and codes[row] == code else -1

    def _code(self, stock: Sequence[int]) -> int:
        """-1 for a state out of range."""
        code = 0
        for level, (origin, shift, mask) in zip(stock, self._fields, strict=True):
            if not 0 <= level - origin <= mask:
                return -1
            code += int(level) - origin << shift
        return code

    def _production_in(self, row: int, stock: Sequence[int]) -> list[bool]:
        return self._table.production[row].tolist()


def look_up(table: TableRule | CountRule, states: Ints) -> tuple[Bools, Bools]:
    """Production and service in an array of states (count, components)."""
    if isinstance(table, TableRule):
        rows = find_rows(table.codes, table.packing.pack(states))
        listed = table.production[rows]
    else:
        packing = table.packing
        rows = find_rows(table.codes, packing.pack(packing.counts_of(states)))
        listed = table.production[rows[:, None], packing.kinds, (states - packing.lowest).clip(0, packing.shape[1] - 1)]
    outside = (rows < 0)[:, None]
    return np.where(outside, _outside_production(states), listed), outside | table.service[rows]


def _outside_production(stock: Ints) -> Bools:
    return stock < OUTSIDE_BASE_STOCK
