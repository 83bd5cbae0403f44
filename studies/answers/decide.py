"""What a policy does in one state: the answer for a planner on the floor."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from atolab import ConvergenceError, InputError, Policy, System, checks
from atolab.demand import require_kits
from atolab.display import as_html
from atolab.model import Stock, backlog, checked_stock, in_order, on_hand
from atolab.policy import ask_production, ask_service, rule_for
from atolab.stability import is_stable
from optimal import LookupPolicy

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Decision:
    """`stock` (net), `on_hand`, `produce` and `full` go by component, and `serve` by class.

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


def decide(system: System, policy: Policy, stock: Stock, *, backorders: int = 0) -> Decision:
    """Which facilities run now, and which classes would be served.

    `stock` is by name, or in the system's order. Where orders wait, give the units on hand with the number of
    `backorders`, or else net stock: units on hand minus backorders.
    """
    rule, state = rule_for(system, policy), net_stock(system, stock, backorders=backorders)
    require_kits(system, "decide")
    held = on_hand(state)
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
        serve=tuple(
            kits > 0 and (system.backorders or ask_service(policy, state, i)) for i in range(len(system.classes))
        ),
        listed=known,
        notes=tuple(notes),
    )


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
