"""What a policy does in one state: the answer for a planner on the floor."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from atolab import ConvergenceError, InputError, Policy, System, checks
from atolab.demand import bills_of, can_make
from atolab.display import as_html
from atolab.features import refuse_unbuilt
from atolab.model import MAX_ORDER_SIZE
from atolab.policy import ask_production, ask_units, policy_for, rule_for
from atolab.stability import is_stable
from atolab.state import Stock, backlog, checked_stock, in_order, on_hand
from optimal import LookupPolicy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Decision:
    """`stock` (net), `on_hand`, `produce` and `full` go by component.

    By class, the stock `can_make` so many units of its product, and an order of `order_size` units would get `units` of
    them; `serve` says whether that is any. `kits` counts complete sets of one unit of each component.

    A facility stands still while its storage is `full`. With backorders, an order that is not served now waits.
    `listed` is false where a lookup table lacks the state, so that its fallback rule answered.
    """

    system: System = field(repr=False)
    stock: tuple[int, ...]
    on_hand: tuple[int, ...]
    kits: int
    backorders: int
    produce: tuple[bool, ...]
    full: tuple[bool, ...]
    serve: tuple[bool, ...]
    can_make: tuple[int, ...]
    order_size: tuple[int, ...]
    units: tuple[int, ...]
    listed: bool
    notes: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Everything but the system, as plain numbers, text and lists."""
        return {key: list(v) if isinstance(v, tuple) else v for key, v in vars(self).items() if key != "system"}

    def to_frame(self) -> "pd.DataFrame":
        """A row per component and class: `action` ("produce" or "serve"), `name`, `decision`."""
        import pandas as pd

        rows = [("produce", *pair) for pair in zip(self.system.component_names, self.produce, strict=True)]
        rows += [("serve", *pair) for pair in zip(self.system.class_names, self.serve, strict=True)]
        return pd.DataFrame(rows, columns=["action", "name", "decision"])

    def _repr_html_(self) -> str:
        return as_html(self.to_frame(), self.notes)


def decide(
    system: System, policy: Policy, stock: Stock, *, backorders: int = 0, order_size: int | None = None
) -> Decision:
    """Which facilities run now, and which classes would be served.

    `stock` is by name, or in the system's order. Where orders wait, give the units on hand with the number of
    `backorders`, or else net stock: units on hand minus backorders. The answer is for an order of `order_size` units;
    by default, for each class's largest.
    """
    rule, state = rule_for(system, policy), net_stock(system, stock, backorders=backorders)
    refuse_unbuilt(system, "decide", "bought", "waiting")
    held, policy, bills = on_hand(state), policy_for(system, policy), bills_of(system.parts)
    sizes = _order_sizes(system, order_size)
    possible = tuple(can_make(bill, held) for bill in bills)
    if system.backorders:
        units = tuple(min(1, count) for count in possible)
    else:
        units = tuple(ask_units(policy, bill, state, i, sizes[i]) for i, bill in enumerate(bills))
    kits = min(held)
    full = tuple(units == component.max_stock for units, component in zip(held, system.components, strict=True))
    known = not isinstance(policy, LookupPolicy) or state in policy
    notes = []
    if not known:
        notes.append(
            "the lookup table does not list this state, so the answer is its fallback (make what is out of stock, "
            "ration nobody), which may not be optimal; solve with a cover that holds the state"
        )
    elif isinstance(policy, LookupPolicy) and not policy.is_reliable(state):
        notes.append(
            "this state is on the rim of the lookup table: so rare that the answer leads back to the usual states, "
            "but may not be optimal; solve with a cover that holds the state"
        )
    try:
        if not is_stable(system, rule):
            notes.append("the policy is unstable: under it backorders grow without bound")
    except ConvergenceError as doubt:
        notes.append(str(doubt))
    return Decision(
        system=system,
        stock=state,
        on_hand=held,
        kits=kits,
        backorders=backlog(state),
        produce=tuple(bool(runs) and not stop for runs, stop in zip(ask_production(policy, state), full, strict=True)),
        full=full,
        serve=tuple(count > 0 for count in units),
        can_make=possible,
        order_size=sizes,
        units=units,
        listed=known,
        notes=tuple(notes),
    )


def _order_sizes(system: System, order_size: int | None) -> tuple[int, ...]:
    if order_size is None:
        return tuple(max(orders.size_shares) for orders in system.classes)
    size = checks.whole(order_size, "order_size", 1, MAX_ORDER_SIZE)
    if size > 1 and system.backorders:
        raise InputError("with backorders, every order must be for one unit; leave out order_size")
    return (size,) * len(system.classes)


def net_stock(system: System, stock: Stock, what: str = "stock", *, backorders: int = 0) -> tuple[int, ...]:
    """The checked state that `decide` takes these arguments for."""
    levels = checks.wholes(in_order(system, stock, what), what)
    waiting = checks.whole(backorders, "backorders", 0)
    if waiting and not system.backorders:
        raise InputError("this system has lost sales, so no orders wait; leave out backorders")
    if waiting and min(levels) != 0:
        raise InputError(
            f"with backorders given, {what} counts units on hand: none is negative, and at least one is 0, "
            "since a complete kit would go to a waiting order at once"
        )
    return checked_stock(system, [level - waiting for level in levels], what)
