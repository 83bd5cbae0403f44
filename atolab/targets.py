"""Fill-rate targets that capacity or storage rules out.

Each component is looked at on its own, as if all the others were always there, and with only some of the classes that
take it. Whatever is out of reach even then is out of reach for every policy. The converse does not hold: components run
short at different moments, which only `solve` can weigh.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from atolab import checks
from atolab.errors import InputError
from atolab.features import has_targets
from atolab.model import Component, CustomerClass, System

Taker = tuple[CustomerClass, int]
"""A class, and the units of some component in its product."""

_ROUNDING = 1e-12  # relative; a target that is met exactly must not be refused
_MOST_LEVELS = 2_000  # of stock, up to which a component's own queue is solved; so much storage hardly limits anything


def require_reachable_targets(system: System) -> None:
    """Raise `InputError` if some component cannot deliver the targets, with the most that is possible."""
    if not has_targets(system):
        return
    share, part, takers, cause = min(_limits(system), key=lambda limit: limit[0])
    if share < 1 - _ROUNDING:
        classes = [orders for orders, _ in takers]
        most = [share * (orders.target_fill_rate or 0) for orders in classes]
        raise out_of_reach(classes, most, f"component {part.name!r} {cause}")


def tightest_part(system: System, classes: Sequence[CustomerClass]) -> Component:
    """Among the components of these classes, all with targets, the one that comes nearest to ruling those out."""
    limits = (limit for limit in _limits(system) if any(orders in classes for orders, _ in limit[2]))
    return min(limits, key=lambda limit: limit[0])[1]


def out_of_reach(classes: Sequence[CustomerClass], most: Sequence[float], cause: str) -> InputError:
    """The refusal of these classes' targets, where they can get the fill rates `most` at best."""
    names = checks.listed([orders.name for orders in classes])
    targets = [orders.target_fill_rate or 0.0 for orders in classes]
    if len(classes) == 1:
        return InputError(
            f"the target fill rate of {_percent(targets[0])} for class {names} is out of reach: {cause}, so the most "
            f"that is possible is {_percent(most[0], targets[0])}"
        )
    mean_target, mean = (_mean_by_units(classes, rates) for rates in (targets, most))
    return InputError(
        f"the target fill rates of the classes {names} are out of reach together: {cause}, so the most that is "
        f"possible is {_percent(mean, mean_target)} of their units, and they ask for {_percent(mean_target)}"
    )


def _mean_by_units(classes: Sequence[CustomerClass], rates: Sequence[float]) -> float:
    return float(np.average(rates, weights=[orders.arrival_rate * orders.mean_order_size for orders in classes]))


def _percent(share: float, unlike: float | None = None) -> str:
    """With enough digits to tell it from 100%, and from `unlike`."""
    for digits in range(4, 10):
        if (text := f"{100 * share:.{digits}g}") not in ("100", f"{100 * (unlike or 1):.{digits}g}"):
            return f"{text}%"
    return f"just under {text}%"


def _limits(system: System) -> Iterator[tuple[float, Component, list[Taker], str]]:
    """Each as the share of the takers' targets that the component allows at most, and why."""
    for part, quantities in zip(system.components, system.parts.T, strict=True):
        takers = [(system.classes[i], int(quantities[i])) for i in np.flatnonzero(quantities).tolist()]
        takers = [taker for taker in takers if taker[0].target_fill_rate]
        subsets = [[taker] for taker in takers] + [takers] * (len(takers) > 1)
        for subset in subsets:
            wanted = sum(_units(taker) * (taker[0].target_fill_rate or 0) for taker in subset)
            for most, cause in _deliveries(part, subset, system.backorders and len(subset) == 1):
                yield most / wanted, part, subset, cause


def _units(taker: Taker) -> float:
    """Of the component, per unit time."""
    return taker[0].arrival_rate * taker[0].mean_order_size * taker[1]


def _deliveries(part: Component, takers: list[Taker], queued: bool) -> Iterator[tuple[float, str]]:
    """Limits on the units per unit time that these takers get at once. If `queued`, no order overtakes another."""
    asked, storage = sum(map(_units, takers)), part.max_stock
    # With random times, a facility that must never rest needs a stock without end.
    strictly = 1 - 2 * _ROUNDING * part.distribution.is_exponential
    yield strictly * part.capacity, f"makes {part.capacity:g} units per unit time, of the {asked:g} that are ordered"
    if storage is None:
        return
    cause = f"has a max_stock of {storage:,}"
    batches: dict[int, float] = defaultdict(float)  # the rate of orders, by the units that storage could give them
    for orders, quantity in takers:
        for size, share in orders.size_shares.items():
            batches[min(size, storage // quantity) * quantity] += orders.arrival_rate * share
    yield sum(units * rate for units, rate in batches.items()), f"{cause}, less than some orders take"
    is_poisson = all(orders.distribution.is_exponential for orders, _ in takers) and storage <= _MOST_LEVELS
    if part.lead_time is None:
        if is_poisson and part.distribution.is_exponential:
            yield _from_facility(part.capacity, storage, takers, queued), cause
        return
    cause += f", which counts the units on order for {part.lead_time:g}"
    yield storage / part.lead_time, cause
    in_singles = all(orders.order_size == 1 and quantity == 1 for orders, quantity in takers)
    if is_poisson and in_singles and (part.distribution.is_exponential or part.distribution.variation == 0):
        short = _erlang_loss(storage, asked * part.lead_time)
        if queued and part.distribution.is_exponential:  # Erlang's delay formula
            short /= 1 - asked * part.lead_time / storage * (1 - short)
        yield asked * (1 - short), cause


def _from_facility(rate: float, storage: int, takers: list[Taker], queued: bool) -> float:
    """For an exponential facility that runs until its storage is full, and gives any order what it has.

    Stock rises past each level as often as orders take it below that, which gives each chance from those above it.
    """
    at_least = np.zeros(storage)  # the rate of orders for at least 1, 2, ... units
    for orders, quantity in takers:
        for size, share in orders.size_shares.items():
            at_least[: size * quantity] += orders.arrival_rate * share
    chances = np.zeros(storage + 1)
    chances[-1] = 1 - sum(map(_units, takers)) / rate if queued else 1.0
    for level in range(storage - 1, -1, -1):
        chances[level] = chances[level + 1 :] @ at_least[: storage - level] / rate
        if not queued:
            chances[level:] /= 1 + chances[level]
    return float(chances[1:] @ at_least.cumsum())


def _erlang_loss(servers: int, load: float) -> float:
    lost = 1.0
    for count in range(1, servers + 1):
        lost = load * lost / (count + load * lost)
    return lost
