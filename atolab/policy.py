"""What a policy is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from numbers import Integral
from typing import Any, Protocol, runtime_checkable

import numpy as np

from atolab import checks
from atolab.demand import Bill, after_taking, can_make
from atolab.errors import InputError
from atolab.features import buys, waits_by_class
from atolab.model import UNLIMITED, System, require_system
from atolab.rules import ProductRule, Rule
from atolab.state import State, state_at

_METHODS = ("produce", "serve", "serve_units", "replenish", "fill_waiting")


@runtime_checkable
class Policy(Protocol):
    """Any object with these two methods can be evaluated and simulated.

    `stock` is a tuple of net stock by component, in the system's order; it is negative only with backorders. The
    answers must depend on the arguments alone. Whatever a policy says, a facility stands still while its storage
    is full, and a unit of product is served only if its parts are on hand.

    A policy may have any of three further methods:

    - `serve_units(stock, customer_class, size)`, under lost sales, says how many units of an order of several to
      serve. By default `serve` is asked again with the stock that is left, until it refuses.
    - `fill_waiting(state)`, where several classes wait, names the class whose oldest waiting unit is filled next, or
      is `None` to hold the stock back. It is asked after every event, a new order having joined its queue, and again
      after each unit. By default it is the dearest class that `serve` accepts at the stock on hand.
    - `replenish(state)` then says for each made part whether its facility runs, and for each bought part how many
      units to order now. By default `produce` is asked, and a part is ordered unit by unit while `produce` says yes
      with that part's own entry raised to its position.
    """

    def produce(self, stock: tuple[int, ...]) -> Sequence[bool]:
        """For each component, whether its facility runs."""
        ...

    def serve(self, stock: tuple[int, ...], customer_class: int) -> bool:
        """Whether a unit is served to this class (its position, from 0). Not asked where a single class waits."""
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
    if buys(system) and not isinstance(rule, ProductRule):
        raise InputError(
            "the policy does not fit the system: a lookup table says which facilities run, and not how much to order "
            "of a bought part"
        )
    owner = next(kind for kind in type(policy).__mro__ if "rule" in vars(kind))
    overridden = any(getattr(type(policy), name, None) is not getattr(owner, name, None) for name in _METHODS)
    return None if overridden else rule


def policy_for(system: System, policy: Policy) -> Policy:
    """The policy whose methods are to be asked in this system."""
    policy = policy.for_system(system) if isinstance(policy, BuiltinPolicy) else policy
    stock_says_all = not (buys(system) or waits_by_class(system))
    return _ByStock(system, policy) if stock_says_all and hasattr(policy, "replenish") else policy


class _ByStock:
    """A policy with `replenish`, for code that asks `produce` because the net stock says it all."""

    def __init__(self, system: System, policy: Any) -> None:
        self._system, self._policy, self.serve = system, policy, policy.serve
        if hasattr(policy, "serve_units"):
            self.serve_units = policy.serve_units

    def produce(self, stock: tuple[int, ...]) -> Sequence[bool]:
        return [bool(runs) for runs in ask_supply(self._system, self._policy, state_at(self._system, stock))]


def dearest_first(system: System) -> list[int]:
    """The classes in the order in which they are filled by default. Ties go to the higher target, then as listed."""
    classes = system.classes
    return sorted(range(len(classes)), key=lambda i: (-classes[i].shortage_cost, -(classes[i].target_fill_rate or 0)))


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


def ask_filling(policy: Policy, bills: Sequence[Bill], priority: Sequence[int], state: State) -> int | None:
    """The class whose oldest waiting unit is filled next, if any. `priority` is what `dearest_first` gives."""
    fillable = [i for i in priority if state.waiting[i] and can_make(bills[i], state.on_hand)]
    if not fillable or len(bills) == 1:
        return fillable[0] if fillable else None
    if not hasattr(policy, "fill_waiting"):
        return next((i for i in fillable if ask_service(policy, state.on_hand, i)), None)
    answer = policy.fill_waiting(state)
    if answer is not None and (isinstance(answer, bool) or not isinstance(answer, Integral) or answer not in fillable):
        raise InputError(
            f"the policy's fill_waiting({state}) must return None, or a class that waits and whose parts are on hand "
            f"(here {checks.listed(sorted(fillable))}), not {checks.shown(answer)}"
        )
    return None if answer is None else int(answer)


def ask_supply(system: System, policy: Policy, state: State) -> list[int]:
    """For each made part 1 if its facility runs, and for each bought part the units ordered now, within storage."""
    wanted = _replenished(system, policy, state) if hasattr(policy, "replenish") else _produced(system, policy, state)
    return [
        units if part.max_stock is None else max(0, min(units, part.max_stock - held - ordered))
        for part, units, held, ordered in zip(system.components, wanted, state.on_hand, state.on_order, strict=True)
    ]


def _replenished(system: System, policy: Any, state: State) -> list[int]:
    given = policy.replenish(state)
    answer = list(given) if checks.is_list(given) else []
    most = [checks.LARGEST_LEVEL if part.lead_time else 1 for part in system.components]
    if len(answer) != len(most) or not all(
        isinstance(units, Integral | np.bool_) and 0 <= int(units) <= limit
        for units, limit in zip(answer, most, strict=True)
    ):
        raise InputError(
            f"the policy's replenish({state}) must return a list of {len(most)} entries: a boolean for a made part, "
            f"and for a bought part from 0 to {checks.LARGEST_LEVEL:,} units; not {checks.shown(given)}"
        )
    return list(map(int, answer))


def _produced(system: System, policy: Policy, state: State) -> list[int]:
    stock = state.stock
    wanted = list(map(int, ask_production(policy, stock)))
    for k, part in enumerate(system.components):
        if part.lead_time is None:
            continue
        position = level = stock[k] + state.on_order[k]
        full = UNLIMITED if part.max_stock is None else stock[k] + part.max_stock - state.on_hand[k]
        while level < full and ask_production(policy, (*stock[:k], level, *stock[k + 1 :]))[k]:
            level += 1
            if level > checks.LARGEST_LEVEL:
                raise InputError(f"the policy orders {part.name!r} without end: produce says yes at any position")
        wanted[k] = level - position
    return wanted


def _are_booleans(answers: Sequence[object]) -> bool:
    """0, 1 and NumPy's booleans count too."""
    try:
        return {False, True}.issuperset(answers)
    except TypeError:
        return False
