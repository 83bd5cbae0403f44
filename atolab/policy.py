"""What a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from atolab import checks
from atolab.demand import require_kits
from atolab.errors import InputError
from atolab.model import System, require_system
from atolab.rules import Rule


@runtime_checkable
class Policy(Protocol):
    """Any object with these two methods can be evaluated and simulated.

    `stock` is a tuple of net stock by component, in the system's order; it is negative only with backorders. The
    answers must depend on the arguments alone. Whatever a policy says, a facility stands still while its storage
    is full, and an order is served only if there is a kit.
    """

    def produce(self, stock: tuple[int, ...]) -> Sequence[bool]:
        """For each component, whether its facility runs."""
        ...

    def serve(self, stock: tuple[int, ...], customer_class: int) -> bool:
        """Whether an order of this class (its position, from 0) is served. Not asked with backorders."""
        ...


class BuiltinPolicy(ABC):
    """A policy that compiled code can run from arrays."""

    @abstractmethod
    def rule(self, system: System) -> Rule:
        """The policy as arrays. Raises `InputError` if it does not fit the system."""


def rule_for(system: System, policy: Policy) -> Rule | None:
    """Check a policy against the system. Return its arrays, or `None` if its methods have to be called."""
    require_system(system)
    require_kits(system, "running a policy")
    if isinstance(policy, type) or not isinstance(policy, Policy):
        raise InputError(
            f"a policy is an object with the methods produce(stock) and serve(stock, customer_class), "
            f"not {checks.shown(policy)}"
        )
    if not isinstance(policy, BuiltinPolicy):
        return None
    rule = policy.rule(system)
    owner = next(kind for kind in type(policy).__mro__ if "rule" in vars(kind))
    overridden = any(getattr(type(policy), name) is not getattr(owner, name) for name in ("produce", "serve"))
    return None if overridden else rule


def ask_production(policy: Policy, stock: tuple[int, ...]) -> Sequence[bool]:
    """`policy.produce(stock)`, checked to hold one answer per component."""
    answer = given = policy.produce(stock)
    if not isinstance(answer, list | tuple):
        answer = list(answer) if checks.is_list(answer) else ()
    if len(answer) != len(stock) or not _are_booleans(answer):
        raise InputError(
            f"the policy's produce({stock}) must return a list of {len(stock)} booleans, one per component, "
            f"not {checks.shown(given)}"
        )
    return answer


def ask_service(policy: Policy, stock: tuple[int, ...], customer_class: int) -> bool:
    """`policy.serve(stock, customer_class)`, checked to be one answer."""
    answer = policy.serve(stock, customer_class)
    if answer is not True and answer is not False and not _are_booleans([answer]):
        raise InputError(
            f"the policy's serve({stock}, {customer_class}) must return True or False, not {checks.shown(answer)}"
        )
    return bool(answer)


def _are_booleans(answers: Sequence[object]) -> bool:
    """0, 1 and NumPy's booleans count too."""
    try:
        return {False, True}.issuperset(answers)
    except TypeError:
        return False
