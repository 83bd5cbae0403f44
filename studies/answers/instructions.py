"""How to follow a heuristic's table, in sentences. The command line and the report both use them."""

from atolab import System
from atolab.features import buys, has_targets, is_basic, several_wait
from atolab.policy import dearest_first
from atolab.product_rules import needed_stock, without_partners
from heuristics.internal import Heuristic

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
        sentences += _mean_kits(system, stock, "the parts that it follows" if follows else "the other parts")
    elif kind == "kbr" or (kind == "cbr" and buys(system)):
        others = "those that it follows" if follows else "the other components"
        sentences.append(f"Its kits are the least {stock} among {others}.")
    if follows and getattr(policy, "coordination", None):
        leader = "the least-stocked other component" if system.orders_are_kits else "the kits from all other parts"
        sentences.append(f"If it has a coordination, pause it while it is that far ahead of {leader}.")
    if system.backorders and (kind != "ibr" or not system.bought.all()):
        owed = "what waiting orders are owed" if not system.orders_are_kits else "the orders waiting"
        sentences.append(f"Net stock is the units on hand minus {owed}.")
    if system.backorders and any(part.max_stock is not None for part in system.components):  # else no level exceeds it
        supply, counting = ("make or order", ", counting what is on order") if buys(system) else ("make", "")
        sentences.append(f"Never {supply} a component whose storage is full{counting}.")
    return sentences


def _mean_kits(system: System, stock: str, others: str) -> list[str]:
    kits = (
        f"Its kits are the units of product that the {stock} of {others} could make, as a rounded mean over the "
        "classes that take it, weighted by their demand for it."
    )
    alone = "A component that is in no product with another keeps its highest level."
    return [kits, alone] if without_partners(system.parts).any() else [kits]


def service_rule(system: System, policy: Heuristic) -> list[str]:
    """Whom to serve, by the columns of `Heuristic.to_frame`."""
    if not is_basic(system):
        serving = "while there is a kit" if system.orders_are_kits else "unit by unit while its parts are on hand"
        sentences = [f"Serve a class {serving}."]
        if (needed_stock(system, policy.rule(system)) > system.parts).any():
            sentences.append("One that has a column needs at least that much of each part on hand.")
        return sentences + filling_rule(system, policy)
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
        return ["When parts arrive, fill the oldest waiting order that can be served, and so on."]
    names = [system.class_names[i] for i in _priority_of(system, policy)]
    order = ", then ".join(names)
    if len(names) > _MOST_CLASSES:
        ties = ", and among equals those with the higher target" * has_targets(system)
        order = "by priority" if policy.priority else f"first the classes that cost most to keep waiting{ties}"
    return [f"When parts arrive, fill waiting orders by the same rule: {order}. Within a class the oldest goes first."]


def long_priority(system: System, policy: Heuristic) -> list[str]:
    """The classes in the order in which they are filled, if they are too many for `filling_rule` to name."""
    order = _priority_of(system, policy)
    return [system.class_names[i] for i in order] if len(order) > _MOST_CLASSES else []


def _priority_of(system: System, policy: Heuristic) -> list[int]:
    """The classes in the order in which they are filled; none if that is not how the policy chooses."""
    if isinstance(policy.priority, str) or not several_wait(system):
        return []
    return list(policy.priority or dearest_first(system))
