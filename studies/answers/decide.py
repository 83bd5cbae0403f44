"""What a policy does in one state: the answer for a planner on the floor."""

import operator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from atolab import ConvergenceError, Policy, State, System, checks
from atolab.demand import bills_of, can_make
from atolab.display import as_html
from atolab.features import buys, waits_by_class
from atolab.frozen import set_fields
from atolab.model import MAX_ORDER_SIZE, storage_limits
from atolab.policy import ask_supply, policy_for, rule_for
from atolab.rules import Rule
from atolab.stability import is_stable
from atolab.state import AgesUnknownError, Stock
from optimal import LookupPolicy, WaitingLookupPolicy
from studies.answers.situations import Server, checked_state

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, kw_only=True)
class Decision:
    """The state as it was read, and what to do in it.

    First `fill` so many waiting units of each class. Then, by component, `produce` says whether to make or order it,
    and `order` how many units of a bought part.

    The stock that is left `can_make` so many units of each class's product, and an order of `order_size` units would
    get `units` of them at once; `serve` says whether that is any. With backorders, the rest waits.

    `stock` is net, and `kits` counts sets of one unit of each component. A component whose storage is `full` rests.
    `listed` is false where a lookup table lacks the state, so that its fallback rule answered.
    """

    system: System = field(repr=False)
    stock: tuple[int, ...]
    on_hand: tuple[int, ...]
    on_order: tuple[int, ...] = ()
    kits: int
    backorders: int
    backorders_by_class: tuple[int, ...] = ()
    fill: tuple[int, ...] = ()
    produce: tuple[bool, ...]
    order: tuple[int, ...] = ()
    full: tuple[bool, ...]
    serve: tuple[bool, ...]
    can_make: tuple[int, ...] = ()
    order_size: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    listed: bool
    notes: tuple[str, ...]

    def __post_init__(self) -> None:
        """In the paper's model these follow from the other fields, so they may be left out."""
        components, classes = len(self.stock), len(self.serve)
        implied = {
            "on_order": (0,) * components,
            "order": (0,) * components,
            "backorders_by_class": (self.backorders,) * classes,
            "fill": (0,) * classes,
            "can_make": (self.kits,) * classes,
            "order_size": (1,) * classes,
            "units": tuple(map(int, self.serve)),
        }
        set_fields(self, **{name: value for name, value in implied.items() if not getattr(self, name)})

    def to_dict(self) -> dict[str, Any]:
        """Everything but the system, as plain numbers, text and lists."""
        return {key: list(v) if isinstance(v, tuple) else v for key, v in vars(self).items() if key != "system"}

    def to_frame(self) -> "pd.DataFrame":
        """A row per decision: `action`, `name`, `decision`. It is yes or no to "produce" a made part and to "serve" a
        class, and a number of units to "order" of a bought part and to "fill" for a class that waits."""
        import pandas as pd

        components, classes = self.system.components, self.system.class_names
        rows: list[tuple[str, str, int]] = [
            ("order", part.name, units) if part.lead_time else ("produce", part.name, runs)
            for part, runs, units in zip(components, self.produce, self.order, strict=True)
        ]
        rows += [("serve", *pair) for pair in zip(classes, self.serve, strict=True)]
        if waits_by_class(self.system):
            rows += [("fill", *pair) for pair in zip(classes, self.fill, strict=True)]
        return pd.DataFrame(rows, columns=["action", "name", "decision"])

    def _repr_html_(self) -> str:
        return as_html(self.to_frame(), self.notes)


def decide(
    system: System,
    policy: Policy,
    stock: Stock,
    *,
    backorders: int | Stock = 0,
    order_size: int | None = None,
    on_order: Stock | None = None,
) -> Decision:
    """Which waiting orders to fill now, what to make and to order, and which classes would be served.

    stock: the units on hand, by name or in the system's order. Where one class waits for kits, it may be net stock.
    backorders: the units that wait; with several classes, by class.
    order_size: that of the order which the answer is for; by default, each class's largest.
    on_order: the units of each bought part that are under way.
    """
    rule, state = rule_for(system, policy), checked_state(system, stock, backorders, on_order)
    policy, sizes = policy_for(system, policy), _order_sizes(system, order_size)
    server, notes = Server(system, policy), []
    try:
        left = server.fill(state)
    except AgesUnknownError:
        left = server.fill(state, range(len(system.classes)))
        notes.append("the policy goes by which order is oldest; earlier classes are taken to have the older orders")
    if on_order is None and buys(system):
        notes.append("no units on order were given, so the answer is for none; with any under way, order fewer")
    supply, bought = ask_supply(system, policy, left), system.bought.tolist()
    units = tuple(server.units_served(left, i, size) for i, size in enumerate(sizes))
    stored = map(sum, zip(left.on_hand, left.on_order, strict=True))
    listed, doubts = _coverage(policy, state)
    return Decision(
        system=system,
        stock=state.stock,
        on_hand=state.on_hand,
        on_order=state.on_order,
        kits=min(state.on_hand),
        backorders=sum(state.waiting),
        backorders_by_class=state.waiting,
        fill=tuple(map(operator.sub, state.waiting, left.waiting)),
        produce=tuple(count > 0 for count in supply),
        order=tuple(map(operator.mul, supply, bought)),
        full=tuple(map(operator.ge, stored, storage_limits(system).tolist())),
        serve=tuple(count > 0 for count in units),
        can_make=tuple(can_make(bill, left.on_hand) for bill in bills_of(system.parts)),
        order_size=sizes,
        units=units,
        listed=listed,
        notes=(*notes, *doubts, *_instability(system, rule)),
    )


def _coverage(policy: Policy, state: State) -> tuple[bool, list[str]]:
    """Whether the policy has its own answer for the state, and any doubt about that answer."""
    if isinstance(policy, WaitingLookupPolicy) and state not in policy:
        return False, [
            "the lookup table does not list this state, so the answer is its fallback (make what is owed or out of "
            "stock, fill the dearest class first), which may not be optimal"
        ]
    if (
        not isinstance(policy, LookupPolicy)
        or isinstance(policy, WaitingLookupPolicy)
        or policy.is_reliable(state.stock)
    ):
        return True, []
    if state.stock in policy:
        return True, [
            "this state is on the rim of the lookup table: so rare that the answer leads back to the usual states, "
            "but may not be optimal; solve with a cover that holds the state"
        ]
    return False, [
        "the lookup table does not list this state, so the answer is its fallback (make what is out of stock, "
        "ration nobody), which may not be optimal; solve with a cover that holds the state"
    ]


def _instability(system: System, rule: Rule | None) -> list[str]:
    try:
        return [] if is_stable(system, rule) else ["the policy is unstable: under it backorders grow without bound"]
    except ConvergenceError as doubt:
        return [str(doubt)]


def _order_sizes(system: System, order_size: int | None) -> tuple[int, ...]:
    if order_size is None:
        return tuple(max(orders.size_shares) for orders in system.classes)
    return (checks.whole(order_size, "order_size", 1, MAX_ORDER_SIZE),) * len(system.classes)
