"""What a policy decides on a plane of states: two components vary, and the others are held."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from atolab import InputError, Policy, System, checks
from atolab.arrays import Bools, Ints
from atolab.demand import bills_of
from atolab.features import refuse_unbuilt
from atolab.model import storage_limits
from atolab.policy import ask_production, ask_units, policy_for
from atolab.state import checked_stock, on_hand
from optimal import LookupPolicy

MOST_LEVELS = 500  # along one axis; the policy is asked in every cell
_MARGIN = 2  # levels shown beyond the highest at which a facility stops
_LEAST_TOP = 4  # so that a system with little stock still shows a grid

Which = int | str
Limits = Sequence[int] | Sequence[Sequence[int]]


class Decisions(NamedTuple):
    """Arrays over a plane's (rows, columns). The decisions mean nothing where `known` is false."""

    known: Bools
    production: Bools  # (rows, columns, components)
    service: Bools  # (rows, columns, classes): whether any of its largest order is served


@dataclass(frozen=True)
class Plane:
    """The states from `low` to `high`. The components `shown` run along its columns and its rows."""

    system: System
    shown: tuple[int, ...]
    low: tuple[int, ...]
    high: tuple[int, ...]

    @property
    def levels(self) -> tuple[Ints, Ints]:
        """The net stock by column and by row. With one component there is one row."""
        spans = [np.arange(self.low[k], self.high[k] + 1) for k in self.shown]
        return spans[0], spans[1] if len(spans) > 1 else np.zeros(1, int)

    def decisions(self, policy: Policy) -> Decisions:
        """What the policy does, as the model carries it out. A state is unknown if storage rules it out, or if a
        lookup table does not list it, or only on its rim."""
        system, storage, grids = self.system, storage_limits(self.system), np.meshgrid(*self.levels)
        shape, classes = grids[0].shape, range(len(system.classes))
        known = np.zeros(shape, bool)
        production, service = (np.zeros((*shape, count), bool) for count in (len(self.low), len(classes)))
        state, policy, bills = list(self.low), policy_for(system, policy), bills_of(system.parts)
        sizes = [max(orders.size_shares) for orders in system.classes]
        for cell in np.ndindex(shape):
            for k, grid in zip(self.shown, grids, strict=False):
                state[k] = int(grid[cell])
            stock = tuple(state)
            held = np.array(on_hand(stock))
            if (held > storage).any() or (isinstance(policy, LookupPolicy) and not policy.is_reliable(stock)):
                continue
            known[cell] = True
            production[cell] = np.logical_and(ask_production(policy, stock), held < storage)
            if not system.backorders:
                service[cell] = [ask_units(policy, bills[i], stock, i, sizes[i]) > 0 for i in classes]
        return Decisions(known, production, service)


def positions(system: System, components: Sequence[Which] | None, default_count: int) -> tuple[int, ...]:
    """The positions of components given by name or position; by default the few with the highest load, in order."""
    if components is None:
        return tuple(sorted(np.argsort(-system.loads, kind="stable")[:default_count].tolist()))
    found = tuple(_position(system, which) for which in checks.items(components, "components"))
    if len(set(found)) < len(found):
        raise InputError("components must all be different")
    return found


def choose_plane(
    system: System,
    policies: Sequence[Policy],
    components: Sequence[Which] | None,
    held: Mapping[Which, int] | None,
    limits: Limits | None,
) -> Plane:
    """The plane asked for. By default it reaches a little past the stock at which the policies come to rest, and
    holds the other components where the first policy does."""
    refuse_unbuilt(system, "a plot of regions", "bought", "waiting")
    count = min(2, len(system.components))
    shown = positions(system, components, count)
    if len(shown) != count:
        raise InputError(f"components must name {count} of the system's components, not {len(shown)}")
    rests = [_resting_stock(system, policy_for(system, policy)) for policy in policies]
    low = rests[0].tolist()
    if held is not None and not isinstance(held, Mapping):
        raise InputError(f"held must map component names to stock, not {checks.shown(held)}")
    for which, level in (held or {}).items():
        k = _position(system, which)
        if k in shown:
            raise InputError(f"held: {system.component_names[k]!r} is on an axis, so it cannot be held")
        low[k] = checks.whole(level, f"held: the stock of {system.component_names[k]!r}")
    lowest_held = min([0, *(level for k, level in enumerate(low) if k not in shown)])
    checked_stock(system, [lowest_held if k in shown else level for k, level in enumerate(low)], "held")
    high = list(low)
    tops = np.minimum(np.maximum(np.max(rests, axis=0) + _MARGIN, _LEAST_TOP), storage_limits(system))
    depth = max(_LEAST_TOP, *tops[list(shown)], _usual_backlog(system)) if system.backorders else 0
    spans = [(-int(depth), int(tops[k])) for k in shown] if limits is None else _spans(system, limits, count)
    for k, span in zip(shown, spans, strict=True):
        low[k], high[k] = span
    return Plane(system, shown, tuple(low), tuple(high))


def _position(system: System, which: Which) -> int:
    names = system.component_names
    if isinstance(which, str):
        return names.index(checks.choice(which, "a component", names))
    return checks.whole(which, "a component's position", 0, len(names) - 1)


def _spans(system: System, limits: Limits, count: int) -> list[tuple[int, int]]:
    given = checks.items(limits, "limits")
    floor = -checks.LARGEST_LEVEL if system.backorders else 0
    pairs = [checks.wholes(pair, "limits", floor) for pair in (given if checks.is_list(given[0]) else [given] * count)]
    if len(pairs) != count or any(len(pair) != 2 or not 0 <= pair[1] - pair[0] <= MOST_LEVELS for pair in pairs):
        raise InputError(
            f"limits must be the lowest and the highest stock, at most {MOST_LEVELS} apart, or such a pair per axis"
        )
    return [(pair[0], pair[1]) for pair in pairs]


def _usual_backlog(system: System) -> int:
    """Twice the mean queue at the bottleneck alone, as far as a figure can show it."""
    orders = system.classes[0].arrival_rate
    return min(MOST_LEVELS // 2, round(2 * orders / (system.bottleneck.capacity - orders)))


def _resting_stock(system: System, policy: Policy) -> Ints:
    """The stock that the policy builds from nothing while no order comes, as far as a figure can show it."""
    stock, storage = np.zeros(len(system.components), np.int64), storage_limits(system)
    for _ in range(MOST_LEVELS // 2 - _MARGIN):
        running = np.logical_and(ask_production(policy, tuple(stock.tolist())), stock < storage)
        if not running.any():
            break
        stock += running
    return stock
