"""Which additions to the paper's model a system uses, and so which methods apply to it.

A system is *basic* if its stock moves as in the paper, and *general* if not.
"""

from atolab.model import System


def buys(system: System) -> bool:
    """Whether any part is bought."""
    return any(component.lead_time is not None for component in system.components)


def waits_by_class(system: System) -> bool:
    """Whether orders wait, and the net stock does not tell how many: so with several classes, or orders not of kits."""
    return system.backorders and (len(system.classes) > 1 or not system.orders_are_kits)


def several_wait(system: System) -> bool:
    """Whether orders of more than one class wait, so that a policy chooses whom to fill."""
    return system.backorders and len(system.classes) > 1


def has_targets(system: System) -> bool:
    """Whether any class has a target for its fill rate."""
    return any(orders.target_fill_rate is not None for orders in system.classes)


def is_basic(system: System) -> bool:
    """Whether stock moves as in the paper: orders are kits, parts are made, and at most one class waits."""
    return system.orders_are_kits and not buys(system) and not waits_by_class(system)


def is_solvable(system: System) -> bool:
    """Whether exact methods apply, size aside: all parts are made, and all times exponential."""
    return system.is_exponential and not buys(system)
