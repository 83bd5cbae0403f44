"""What a policy decides on a plane of states: two components vary, and the others are held.

Nothing is on order in these states. Where orders wait by class, nobody is waiting.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from atolab import InputError, Policy, System, checks
from atolab.arrays import Bools, Ints
from atolab.features import waits_by_class
from atolab.model import storage_limits
from atolab.policy import ask_supply, policy_for
from atolab.state import State, checked_stock, state_at
from optimal import LookupPolicy
from studies.answers.situations import Server, resting_stock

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
        levels, policy = list(self.low), policy_for(system, policy)
        server = Server(system, policy)
        sizes = [max(orders.size_shares) for orders in system.classes]
        for cell in np.ndindex(shape):
            for k, grid in zip(self.shown, grids, strict=False):
                levels[k] = int(grid[cell])
            state = state_at(system, tuple(levels))
            if (state.on_hand > storage).any() or not _has_answer(policy, state):
                continue
            known[cell], production[cell] = True, ask_supply(system, policy, state)
            service[cell] = [server.units_served(state, i, sizes[i]) > 0 for i in classes]
        return Decisions(known, production, service)


def _has_answer(policy: Policy, state: State) -> bool:
    return not isinstance(policy, LookupPolicy) or policy.is_reliable(state.stock)


def _goes_negative(system: System) -> bool:
    """Whether a plane reaches into the backlog, which needs the net stock to tell who waits."""
    return system.backorders and not waits_by_class(system)


def positions(system: System, components: Sequence[Which] | None, default_count: int) -> tuple[int, ...]:
    """The positions of components given by name or position; by default the few with the highest load, in order.

    Among bought parts, those with the dearest stock under way come first.
    """
    if components is None:
        under_way = system.demand_rates * system.lead_times * [part.unit_costs[0] for part in system.components]
        return tuple(sorted(np.lexsort((-under_way, -system.loads))[:default_count].tolist()))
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
    count = min(2, len(system.components))
    shown = positions(system, components, count)
    if len(shown) != count:
        raise InputError(f"components must name {count} of the system's components, not {len(shown)}")
    rests = [resting_stock(system, policy, MOST_LEVELS // 2 - _MARGIN) for policy in policies]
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
    depth = max(_LEAST_TOP, *tops[list(shown)], _usual_backlog(system)) if _goes_negative(system) else 0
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
    floor = -checks.LARGEST_LEVEL if _goes_negative(system) else 0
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
