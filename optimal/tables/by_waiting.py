"""A lookup policy for orders that wait by class."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from atolab import InputError, State, System, checks
from atolab.arrays import Bools, Ints
from atolab.demand import groups_of
from atolab.features import buys, waits_by_class
from atolab.model import MAX_ORDER_SIZE
from atolab.policy import dearest_first
from atolab.rules import NOBODY, OUTSIDE_BASE_STOCK, WaitingTableRule, group_row, next_filled
from optimal.tables.contents import WaitingContents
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


class WaitingLookupPolicy(LookupPolicy):
    """A lookup table for backorders with several classes, products or order sizes; `parts` is `System.parts`.

    A row has the stock on hand in `states` and the units that wait, by class, in `waiting`. `filling` marks the class
    whose oldest unit is filled next, if any; the state that is left is then looked up in turn. Where nobody is filled,
    `production` says which facilities run. A fill-rate target can make it worth filling a class only in the instant of
    its own order: `service` has the least size of a new order for which that is done first, or 0 if there is none.

    Components that no products join are controlled apart. A row is then for one group of them with its classes, and has
    -1 for all the others; a class that is alone in its group is never held back. In a state that is not listed, a
    facility runs while its net stock is below 1, and the dearest class that can be filled goes first.

    `produce`, `serve` and `in` take stock on hand while nobody waits; `in` also takes a `State`. The decisions
    themselves are those of `replenish` and `fill_waiting`, so these are what a subclass overrides.
    """

    def __init__(
        self,
        states: ArrayLike,
        waiting: ArrayLike,
        production: ArrayLike,
        filling: ArrayLike,
        service: ArrayLike | None = None,
        *,
        parts: ArrayLike,
        component_names: Sequence[str],
        class_names: Sequence[str],
        shortage: str = "backorders",
    ) -> None:
        self._labels = checked_labels(component_names, class_names, shortage)
        if shortage != "backorders":
            raise InputError("a lookup table for waiting orders is for backorders")
        m, n = len(self.component_names), len(self.class_names)
        bills = checked_bills(parts, n, m)
        stock = checked_wholes(states, "states", None, m, ELSEWHERE, checks.LARGEST_LEVEL)
        queues = checked_wholes(waiting, "waiting", len(stock), n, ELSEWHERE, checks.LARGEST_LEVEL)
        columns = np.hstack([bills, np.eye(n, dtype=np.int64)])
        rows = checked_group_rows(np.hstack([stock, queues]), columns)
        runs = checked_decisions(production, "production", stock.shape)
        fills = checked_decisions(filling, "filling", queues.shape)
        sizes = np.zeros(queues.shape, np.int32) if service is None else service
        sizes = checked_wholes(sizes, "service", len(stock), n, 0, MAX_ORDER_SIZE)
        possible = _fillable(bills, stock, queues)
        _check_filling(stock, queues, fills, (fills | (sizes > 0)) & ~possible)
        groups = groups_of(columns)[m:]
        fills = fills | possible & (np.bincount(groups)[groups] == 1)
        table = product_table(columns, rows, np.hstack([runs, fills]), sizes)
        self._rule = WaitingTableRule(table, bills, np.arange(n, dtype=np.int64))

    @property
    def parts(self) -> Ints:
        return read_only(self._rule.parts)

    @property
    def states(self) -> Ints:
        return states_of(self._rule.table)[:, : len(self.component_names)]

    @property
    def waiting(self) -> Ints:
        return states_of(self._rule.table)[:, len(self.component_names) :]

    @property
    def production(self) -> Bools:
        return read_only(self._rule.table.production[:, : len(self.component_names)])

    @property
    def filling(self) -> Bools:
        return read_only(self._rule.table.production[:, len(self.component_names) :])

    @property
    def service(self) -> Ints:  # type: ignore[override]
        return read_only(self._rule.table.lots)

    def __len__(self) -> int:
        return len(self._rule.table.codes)

    def __contains__(self, stock: Sequence[int] | State) -> bool:
        return min(self._rows(stock if isinstance(stock, State) else self._nobody_waiting(stock))) >= 0

    def __repr__(self) -> str:
        return f"<WaitingLookupPolicy: {len(self):,} states of {', '.join(self.component_names)}>"

    def replenish(self, state: State) -> Sequence[bool]:
        """For each component, whether its facility runs."""
        rows, table = self._rows(state), self._rule.table
        return [
            bool(table.production[rows[group], k] if rows[group] >= 0 else state.stock[k] < OUTSIDE_BASE_STOCK)
            for k, group in enumerate(table.groups[: len(state.stock)].tolist())
        ]

    def fill_waiting(self, state: State) -> int | None:
        """The class whose oldest waiting unit is filled next, if any."""
        columns, new_order = (*state.on_hand, *state.waiting), state.new_order or (NOBODY, 0)
        chosen = (next_filled(self._rule, row, g, columns, *new_order) for g, row in enumerate(self._rows(state)))
        return next((int(i) for i in chosen if i != NOBODY), None)

    def produce(self, stock: tuple[int, ...]) -> Sequence[bool]:
        """For each component, whether its facility runs while nobody waits."""
        return self.replenish(self._nobody_waiting(stock))

    def serve(self, stock: tuple[int, ...], customer_class: int) -> bool:
        """Whether an order of one unit from this class (its position, from 0) is served while nobody else waits."""
        waiting = tuple(int(i == customer_class) for i in range(len(self.class_names)))
        net = tuple(np.subtract(stock, self._rule.parts[customer_class]).tolist())
        state = State(net, tuple(stock), (0,) * len(stock), waiting, new_order=(customer_class, 1))
        return self.fill_waiting(state) == customer_class

    def rule(self, system: System) -> WaitingTableRule:  # type: ignore[override]
        self._check_labels(system)
        for unasked, asked in (("produce", "replenish"), ("serve", "fill_waiting")):
            self._check_override(WaitingLookupPolicy, unasked, asked, "a table for waiting orders goes by who waits")
        require_same_bills(system, self._rule.parts)
        if buys(system) or not waits_by_class(system):
            raise InputError(
                "the policy does not fit the system: the lookup table is for made parts, and for several waiting "
                "classes, products or order sizes"
            )
        return unchecked_rule(self, system)

    def for_system(self, system: System) -> Self:
        bound = copy.copy(self)
        bound._rule = self.rule(system)
        return bound

    def to_frame(self) -> "pd.DataFrame":
        """A row per state: `stock:NAME` and `produce:NAME` by component; `waiting:`, `fill:` and `serve:` by class."""
        return self._stored().to_frame()

    def _arrays(self) -> tuple[np.ndarray, ...]:
        table = self._rule.table
        return self._rule.parts, table.shift, table.mask, table.codes, table.production, table.lots

    def _stored(self) -> WaitingContents:  # type: ignore[override]
        decisions = self.production, self.filling, self.service
        return WaitingContents(self.states, self.waiting, *decisions, self._rule.parts, *self._labels)

    def _nobody_waiting(self, stock: Sequence[int]) -> State:
        return State(tuple(stock), tuple(stock), (0,) * len(stock), (0,) * len(self.class_names))

    def _rows(self, state: State) -> list[int]:
        """By group; -1 where it is not listed."""
        self._check_length(state.on_hand)
        table, columns = self._rule.table, (*state.on_hand, *state.waiting)
        return [int(group_row(table, columns, group)) for group in range(len(table.starts) - 1)]


def unchecked_rule(policy: WaitingLookupPolicy, system: System) -> WaitingTableRule:
    """Also for one group of a system, which on its own need not wait by class."""
    return policy._rule._replace(priority=np.array(dearest_first(system), np.int64))


def _fillable(parts: Ints, stock: Ints, waiting: Ints) -> Bools:
    """(rows, classes)."""
    return (waiting > 0) & np.column_stack([(stock[:, bill > 0] >= bill[bill > 0]).all(axis=1) for bill in parts])


def _check_filling(stock: Ints, waiting: Ints, filling: Bools, impossible: Bools) -> None:
    faults = {
        "fills more than one class next": filling.sum(axis=1) > 1,
        "fills a class that is not waiting, or whose parts are not on hand": impossible.any(axis=1),
    }
    for fault, rows in faults.items():
        if rows.any():
            on_hand, queues = (tuple(array[rows.argmax()].tolist()) for array in (stock, waiting))
            raise InputError(f"a lookup table's row with the stock {on_hand} and the waiting units {queues} {fault}")
