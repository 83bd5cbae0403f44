"""The levels that describe a lookup policy, and the structure that Benjaafar and ElHafsi prove for the optimum."""

from typing import TYPE_CHECKING, Any

import numpy as np

from atolab import System, checks
from atolab.arrays import Bools, Ints
from atolab.rules import find_rows
from optimal.tables.lookup import LookupPolicy

if TYPE_CHECKING:
    import pandas as pd


def base_stock_levels(policy: LookupPolicy, component: int | str) -> "pd.DataFrame":
    """The level below which a component is made, indexed by the stock of the others; missing where the states in the
    table do not settle it."""
    k = _position(component, policy.component_names, "component")
    floor = None if policy.shortage == "backorders" else 0
    return _thresholds(policy, k, ~policy.production[:, k], floor).to_frame("base_stock")


def rationing_levels(policy: LookupPolicy, component: int | str) -> "pd.DataFrame":
    """The least stock of a component at which each class is served, indexed by the stock of the others; missing where
    the class is not served at any stock, or the states in the table do not settle it."""
    import pandas as pd

    k = _position(component, policy.component_names, "component")
    return pd.DataFrame(
        {name: _thresholds(policy, k, policy.service[:, i], 1) for i, name in enumerate(policy.class_names)}
    )


def check_structure(system: System, policy: LookupPolicy) -> "pd.DataFrame":
    """Check the properties of the paper's Theorem 1 (lost sales) or Theorem 3 (backorders) on neighbouring states.

    A row per property: whether it `holds`, how many pairs were `checked`, the `violations`, and an `example` state.
    With backorders the deeper half of the table is left out, because the solver's floor bends the policy there.
    """
    import pandas as pd

    table, states = policy.rule(system), policy.states
    run, serve, (n, m) = table.production, table.service, states.shape
    shallow = states.min(axis=1) >= states.min() // 2
    tally: dict[str, list[Any]] = {}

    def rows_after(step: Ints) -> Ints:
        return find_rows(table.codes, table.packing.pack(states + step))

    def implies(name: str, rows: Ints, premise: Bools, conclusion: Bools) -> None:
        """Where the premise holds in a state, the conclusion must hold in its partner among `rows`."""
        tested = premise & (rows >= 0) & shallow
        broken = np.flatnonzero(tested & ~conclusion[rows])
        checked, violations, example = tally.get(name, (0, 0, None))
        example = example or (tuple(states[broken[0]].tolist()) if len(broken) else None)
        tally[name] = [checked + int(tested.sum()), violations + len(broken), example]

    unit, same = np.eye(m, dtype=np.int32), np.arange(n)
    more, after_order = [rows_after(step) for step in unit], rows_after(-unit.sum(axis=0))
    for k in range(m):
        implies("production stops at a base-stock level", more[k], ~run[:, k], ~run[:, k])
        implies("an order never interrupts production", after_order, run[:, k], run[:, k])
        for j in set(range(m)) - {k}:
            implies("a base stock never falls as other stock rises", more[j], run[:, k], run[:, k])
            implies("a base stock rises by at most one per unit", rows_after(unit[k] + unit[j]), ~run[:, k], ~run[:, k])
    if not system.backorders:
        costs = system.shortage_costs
        for i in range(len(costs)):
            for rows in more:
                implies("more stock never turns a class away", rows, serve[:, i], serve[:, i])
            for dearer in np.flatnonzero(costs > costs[i]):
                implies("dearer classes are served first", same, serve[:, i], serve[:, dearer])
        implies(
            "the dearest class is served whenever there is a kit",
            same,
            states.min(axis=1) > 0,
            serve[:, costs.argmax()],
        )
    frame = pd.DataFrame.from_dict(tally, orient="index", columns=["checked", "violations", "example"])
    frame.insert(0, "holds", frame["violations"] == 0)
    return frame.rename_axis("property")


def _position(which: int | str, names: tuple[str, ...], what: str) -> int:
    if isinstance(which, str):
        return names.index(checks.choice(which, what, names))
    return checks.whole(which, what, 0, len(names) - 1)


def _thresholds(policy: LookupPolicy, k: int, reached: Bools, floor: int | None) -> "pd.Series":
    """The least stock of component `k` at which `reached` holds, if it is the floor or the state below is listed."""
    import pandas as pd

    states, names = policy.states, policy.component_names
    others = [pd.Series(states[:, j], name=name) for j, name in enumerate(names) if j != k] or [
        np.zeros(len(states), int)
    ]
    stock = pd.Series(states[:, k], dtype="Int64")
    level, below = stock.where(reached).groupby(others).min(), stock.where(~reached).groupby(others).max()
    settled = (below + 1 == level).fillna(False)
    if floor is not None:
        settled |= (level == floor).fillna(False)
    return level.where(settled)
