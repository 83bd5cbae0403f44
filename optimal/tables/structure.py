"""The levels that describe a lookup policy, and the structure that Benjaafar and ElHafsi prove for the optimum.

For a table by counts, the stock of the others ascends within each kind, and rows on the rim are left out. For
a table for products, the others are those of the component's group, and rationing levels are for orders of one unit.
For a table for waiting orders, the levels are those that hold while nobody else waits.
"""

from typing import TYPE_CHECKING, Any

import numpy as np

from atolab import InputError, System, checks
from atolab.arrays import Bools, Ints
from atolab.demand import groups_of, require_kits
from atolab.features import has_targets, waits_by_class
from optimal.tables.by_products import ProductLookupPolicy
from optimal.tables.by_waiting import WaitingLookupPolicy
from optimal.tables.lookup import LookupPolicy
from optimal.tables.neighbours import Lines, places_of

if TYPE_CHECKING:
    import pandas as pd


def base_stock_levels(policy: LookupPolicy, component: int | str) -> "pd.DataFrame":
    """The level below which a component is made, indexed by the stock of the others; missing where the states in the
    table do not settle it."""
    lines = _lines(policy, component)[1]
    by_net_stock = policy.shortage == "backorders" and not isinstance(policy, WaitingLookupPolicy)
    return _thresholds(lines, ~lines.runs, None if by_net_stock else 0).to_frame("base_stock")


def rationing_levels(policy: LookupPolicy, component: int | str) -> "pd.DataFrame":
    """The least stock of a component at which each class is served, indexed by the stock of the others; missing where
    the class is not served at any stock, or the states in the table do not settle it."""
    import pandas as pd

    service, lines = _lines(policy, component)
    return pd.DataFrame(
        {name: _thresholds(lines, service[lines.rows, i], 1) for i, name in enumerate(policy.class_names)}
    )


def _lines(policy: LookupPolicy, component: int | str) -> tuple[Bools, Lines]:
    """The decisions to serve by row, and the component's lines. A class that does not take it counts as not served."""
    k = _position(component, policy.component_names, "component")
    if isinstance(policy, WaitingLookupPolicy):
        policy = _while_nobody_waits(policy)
    if isinstance(policy, ProductLookupPolicy):
        groups, states = groups_of(policy.parts), policy.states
        rows, members = states[:, k] >= 0, np.flatnonzero(groups == groups[k])
        policy = LookupPolicy(
            states[rows][:, members],
            policy.production[rows][:, members],
            (policy.service[rows] == 1) & (policy.parts[:, k] > 0),
            component_names=[policy.component_names[j] for j in members],
            class_names=policy.class_names,
        )
        k = int(members.searchsorted(k))
    return policy.service, places_of(policy).lines(k)


def _while_nobody_waits(policy: WaitingLookupPolicy) -> ProductLookupPolicy:
    """Its production at rest, and whether an order of one unit is then served at once."""
    rows, parts = (policy.waiting <= 0).all(axis=1), policy.parts
    states = policy.states[rows]
    service = [
        [stock[bill.argmax()] >= 0 and policy.serve(tuple(stock.clip(0).tolist()), i) for i, bill in enumerate(parts)]
        for stock in states
    ]
    return ProductLookupPolicy(
        states,
        policy.production[rows],
        service,
        parts=parts,
        component_names=policy.component_names,
        class_names=policy.class_names,
    )


def require_structure(system: System) -> None:
    """Refuse a system that the paper's theorems are not about."""
    require_kits(system, "the structure that the paper proves")
    if waits_by_class(system) or has_targets(system):
        raise InputError("the structure that the paper proves is not for several waiting classes or fill-rate targets")


def check_structure(system: System, policy: LookupPolicy) -> "pd.DataFrame":
    """Check the properties of the paper's Theorem 1 (lost sales) or Theorem 3 (backorders) on neighbouring states.

    A row per property: whether it `holds`, how many pairs were `checked`, the `violations`, and an `example` state.
    With backorders the deeper half of the table is left out, because the solver's floor bends the policy there.
    """
    import pandas as pd

    require_structure(system)
    policy.rule(system)
    serve, places = policy.service == 1, places_of(policy)
    run, least = places.runs, places.least_stock
    everywhere = np.flatnonzero(places.listed & (least >= least.min() // 2))
    tally: dict[str, list[Any]] = {}

    def expect(name: str, rows: Ints, partners: Ints, conclusion: Bools) -> None:
        """The conclusion must hold in each row's partner, where that is listed."""
        broken = rows[(partners >= 0) & ~conclusion[partners]]
        checked, violations, example = tally.get(name, (0, 0, None))
        example = example or (places.state(broken[0]) if len(broken) else None)
        tally[name] = [checked + int((partners >= 0).sum()), violations + len(broken), example]

    rest, present = ~run, {k: places.having(everywhere, k) for k in range(run.shape[1])}
    present = {k: rows for k, rows in present.items() if len(rows)}
    for k, rows in present.items():
        running, resting = rows[run[rows, k]], rows[rest[rows, k]]
        rests_above, runs_below = rest[:, places.moved(k, 1)], run[:, places.moved(k, -1)]
        expect("production stops at a base-stock level", resting, places.after(resting, k), rests_above)
        expect("an order never interrupts production", running, places.after_order(running), runs_below)
        for j in present if len(system.components) > 1 else ():
            pairs = places.having(running, j, other_than=k)
            expect("a base stock never falls as other stock rises", pairs, places.after(pairs, j), run[:, k])
            pairs = places.having(resting, j, other_than=k)
            expect("a base stock rises by at most one per unit", pairs, places.after(pairs, k, j), rests_above)
    if not system.backorders:
        costs = system.shortage_costs
        for i in range(len(costs)):
            served = everywhere[serve[everywhere, i]]
            for k in present:
                rows = places.having(served, k)
                expect("more stock never turns a class away", rows, places.after(rows, k), serve[:, i])
            for dearer in np.flatnonzero(costs > costs[i]):
                expect("dearer classes are served first", served, served, serve[:, dearer])
        with_kit = everywhere[least[everywhere] > 0]
        expect("the dearest class is served whenever there is a kit", with_kit, with_kit, serve[:, costs.argmax()])
    frame = pd.DataFrame.from_dict(tally, orient="index", columns=["checked", "violations", "example"])
    frame.insert(0, "holds", frame["violations"] == 0)
    return frame.rename_axis("property")


def _position(which: int | str, names: tuple[str, ...], what: str) -> int:
    if isinstance(which, str):
        return names.index(checks.choice(which, what, names))
    return checks.whole(which, what, 0, len(names) - 1)


def _thresholds(lines: Lines, reached: Bools, floor: int | None) -> "pd.Series":
    """The least stock on each line at which `reached` holds, if it is the floor or the state below is listed."""
    import pandas as pd

    stock = pd.Series(lines.stock, dtype="Int64")
    level, below = stock.where(reached).groupby(lines.line).min(), stock.where(~reached).groupby(lines.line).max()
    settled = (below + 1 == level).fillna(False)
    if floor is not None:
        settled |= (level == floor).fillna(False)
    return level.where(settled).set_axis(lines.others).sort_index()
