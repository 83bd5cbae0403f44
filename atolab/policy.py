"""What a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Protocol, runtime_checkable

from atolab import checks
from atolab.demand import Bill, after_taking, can_make
from atolab.errors import InputError
from atolab.model import System, require_system
from atolab.rules import Rule


@runtime_checkable
class Policy(Protocol):
    """Any object with these two methods can be evaluated and simulated.

    `stock` is a tuple of net stock by component, in the system's order; it is negative only with backorders. The
    answers must depend on the arguments alone. Whatever a policy says, a facility stands still while its storage
    is full, and a unit of product is served only if its parts are on hand.

    An order of several units is served unit by unit: `serve` is asked again with the stock that is left, until it
    refuses. A policy that would rather see the whole order has the further method
    `serve_units(stock, customer_class, size)`, which returns how many units to serve. Orders of one unit always go by
    `serve`.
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

    def for_system(self, system: System) -> Any:
        """The same policy, with `produce` and `serve` answering for this system's products."""
        return self


def rule_for(system: System, policy: Policy) -> Rule | None:
    """Check a policy against the system. Return its arrays, or `None` if its methods have to be called."""
    require_system(system)
    if isinstance(policy, type) or not isinstance(policy, Policy):
        raise InputError(
            f"a policy is an object with the methods produce(stock) and serve(stock, customer_class), "
            f"not {checks.shown(policy)}"
        )
    if not isinstance(policy, BuiltinPolicy):
        return None
    rule = policy.rule(system)
    owner = next(kind for kind in type(policy).__mro__ if "rule" in vars(kind))
    methods = ("produce", "serve", "serve_units")
    overridden = any(getattr(type(policy), name, None) is not getattr(owner, name, None) for name in methods)
    return None if overridden else rule


def policy_for(system: System, policy: Policy) -> Policy:
    """The policy whose methods are to be asked in this system."""
    return policy.for_system(system) if isinstance(policy, BuiltinPolicy) else policy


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


def ask_units(policy: Policy, bill: Bill, stock: tuple[int, ...], customer_class: int, size: int) -> int:
    """How many units of an order are served under lost sales. `bill` is that of the class's product."""
    most = min(size, can_make(bill, stock))
    if most and size > 1 and hasattr(policy, "serve_units"):
        answer = policy.serve_units(stock, customer_class, size)
        if isinstance(answer, bool) or not isinstance(answer, Integral) or not 0 <= int(answer) <= size:
            raise InputError(
                f"the policy's serve_units({stock}, {customer_class}, {size}) must return a whole number from 0 to "
                f"{size}, not {checks.shown(answer)}"
            )
        return min(int(answer), most)
    units = 0
    while units < most and ask_service(policy, stock, customer_class):
        units, stock = units + 1, after_taking(bill, stock, 1)
    return units


def _are_booleans(answers: Sequence[object]) -> bool:
    """0, 1 and NumPy's booleans count too."""
    try:
        return {False, True}.issuperset(answers)
    except TypeError:
        return False
