"""How to follow a heuristic's table, in sentences. The command line and the report both use them."""

from atolab import System
from atolab.features import buys, several_wait, waits_by_class
from atolab.policy import dearest_first
from heuristics.internal import Heuristic

_MEAN_KITS = (
    "Its kits are the units of product that the other parts could make, as a rounded mean over the classes that take "
    "it, weighted by their demand for it. A component that is in no product with another keeps its highest level."
)
_MOST_CLASSES = 6  # that a sentence names


def supply_rule(system: System, policy: Heuristic) -> list[str]:
    """When to make each component, and how much to order."""
    stock = "net stock" if system.backorders else "stock"
    kind = policy.kind if len(system.components) > 1 or policy.kind == "kbr" else "ibr"
    level = "its level in the column for the kits" if kind == "kbr" else "its base stock"
    follows = getattr(policy, "follows", None)
    sentences = []
    if not system.bought.all():
        making = f"Make a component while its {stock} is below {level}"
        if kind == "cbr":
            leader = "the least-stocked other component" if system.orders_are_kits else "its kits"
            making += f", and is less than its coordination ahead of {leader}"
        sentences.append(making)
    if buys(system):
        limit = ", but to no more than its coordination above its kits" if kind == "cbr" else ""
        owed = ", less what waiting orders are owed," if system.backorders else ""
        sentences.append(f"Order a bought part so that the units on hand and on order{owed} come up to {level}{limit}")
    sentences = [f"{sentence}." for sentence in sentences]
    if kind != "ibr" and not system.orders_are_kits:
        sentences.append(_MEAN_KITS + " Count only the parts that it follows." * bool(follows))
    elif kind == "kbr" or (kind == "cbr" and buys(system)):
        others = "those that it follows" if follows else "the other components"
        sentences.append(f"Its kits are the least {stock} among {others}.")
    if follows and getattr(policy, "coordination", None):
        leader = "the least-stocked other component" if system.orders_are_kits else "the kits from all other parts"
        sentences.append(f"Pause it while it is its coordination, if it has one, ahead of {leader}.")
    if system.backorders and (kind != "ibr" or not system.bought.all()):
        owed = "what waiting orders are owed" if not system.orders_are_kits else "the orders waiting"
        sentences.append(f"Net stock is the units on hand minus {owed}.")
    return sentences


def service_rule(system: System, policy: Heuristic) -> list[str]:
    """Whom to serve, by the columns of `Heuristic.to_frame`."""
    rations = policy.rationing is not None and any(level > 1 for row in policy.rationing for level in row)
    if not system.orders_are_kits or waits_by_class(system):
        limit = ", and have at least the stock in its column, if it has one" * rations
        return [f"Serve a class unit by unit while its parts are on hand{limit}.", *filling_rule(system, policy)]
    if system.backorders:
        return []
    if policy.rationing is None:
        return ["Serve every order while there is a kit."]
    return ["Serve a class when every component has at least the stock in its column."]


def filling_rule(system: System, policy: Heuristic) -> list[str]:
    """In which order waiting classes are filled."""
    if not several_wait(system):
        return []
    if isinstance(policy.priority, str):
        return ["When parts arrive, fill the oldest waiting order that they allow, and so on."]
    names = [system.class_names[i] for i in _priority_of(system, policy)]
    order = ", then ".join(names)
    if len(names) > _MOST_CLASSES:
        order = "by their priority" if policy.priority else "those that cost most to keep waiting first"
    return [f"When parts arrive, fill waiting orders by the same rule, oldest first within a class: {order}."]


def long_priority(system: System, policy: Heuristic) -> list[str]:
    """The classes in the order in which they are filled, if they are too many for `filling_rule` to name."""
    order = _priority_of(system, policy)
    return [system.class_names[i] for i in order] if len(order) > _MOST_CLASSES else []


def _priority_of(system: System, policy: Heuristic) -> list[int]:
    """The classes in the order in which they are filled; none if that is not how the policy chooses."""
    if isinstance(policy.priority, str) or not several_wait(system):
        return []
    return list(policy.priority or dearest_first(system))
