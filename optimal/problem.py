"""What is asked of the solver, and the checks that every exact computation starts with."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from atolab import InputError, System, checks
from atolab.arrays import Floats, Ints
from atolab.demand import Subsystem, dispersions, require_kits
from atolab.features import waits_by_class
from atolab.model import require_system
from atolab.stability import require_stable
from atolab.targets import require_reachable_targets

_TIGHTEST, _LOOSEST = 1e-12, 0.1  # tolerances: near the rounding of a sum over many states, and too rough to be of use
_LEAST_COST = 1e-9  # of the greatest, as waiting must cost something


@dataclass(frozen=True)
class Problem:
    """The checked arguments of `solve`. Where orders wait by class, the corners of `cover` end in the waiting units."""

    system: System
    start: tuple[int, ...]
    tolerance: float
    discount: float = 0.0  # 0 for the long-run average
    fcfs: bool = False
    cover: tuple[Ints, Ints] | None = None  # the lowest and the highest corner of a box that the table must hold
    charges: Floats | None = None  # with fill-rate targets, by class: the cost of each unit that is not served at once

    def restricted(self, group: Subsystem) -> "Problem":
        """For one group on its own."""
        (members, subsystem, classes), m = group, len(self.start)
        columns = np.append(members, m + classes) if self.cover and len(self.cover[0]) > m else members
        cover = self.cover and (self.cover[0][columns], self.cover[1][columns])
        charges = None if self.charges is None else self.charges[classes]
        return replace(
            self, system=subsystem, start=tuple(self.start[k] for k in members), cover=cover, charges=charges
        )

    @property
    def charges_by_class(self) -> Floats:
        return np.zeros(len(self.system.classes)) if self.charges is None else self.charges

    @property
    def waits_at_a_charge(self) -> bool:
        return self.charges is not None and self.system.backorders

    @cached_property
    def priced(self) -> System:
        """For guesses: a system with no targets, whose shortage costs stand in for the charges as well."""
        return self.system if self.charges is None else priced(self.system, self.charges)

    @property
    def rationing(self) -> bool:
        """Whether an order may be turned away although there is stock for it."""
        return not (self.fcfs or self.system.backorders)


def mean_delays(system: System) -> Floats:
    """By class, what a shortage cost is multiplied by for a unit that is not served at once: 1 if it is lost, and else
    roughly how long it waits."""
    if not system.backorders:
        return np.ones(len(system.classes))
    delays = (dispersions(system) + 1) / 2 / (system.production_rates - system.demand_rates)
    return (delays * (system.parts > 0)).max(axis=1)


def priced(system: System, charges: Floats) -> System:
    """The system with shortage costs in place of its targets, which are about as dear as these charges."""
    costs = system.shortage_costs + charges / mean_delays(system)
    least = _LEAST_COST * costs.max() * system.backorders
    pairs = zip(system.classes, costs.clip(least).tolist(), strict=True)
    return replace(system, classes=[replace(c, shortage_cost=cost, target_fill_rate=None) for c, cost in pairs])


def require_solvable(system: System) -> None:
    """Exact methods hold only for made parts and exponential times."""
    require_system(system)
    if bought := [component.name for component in system.components if component.lead_time]:
        raise InputError(
            f"exact methods and the bound are for made parts, but {checks.listed(bought)} "
            f"{'are' if len(bought) > 1 else 'is'} bought with a lead time; use `simulate`, `tune` or `compare`"
        )
    if system.is_exponential:
        return
    times = [(f"component {c.name!r}", c.distribution) for c in system.components]
    times += [(f"class {c.name!r}", c.distribution) for c in system.classes]
    place, shape = next((place, shape) for place, shape in times if not shape.is_exponential)
    raise InputError(
        f"exact methods need exponential times, but {place} has {shape.kind} times; use `simulate` or `tune`, or ask "
        "for the exponential counterpart (--as-exponential, or system.as_exponential()), whose results do not hold "
        "for this system"
    )


def require_finite_levels(system: System) -> None:
    """Refuse stock that is free to hold and has no limit."""
    for component in system.components:
        if component.unit_costs[-1] == 0 and component.max_stock is None:
            raise InputError(
                f"component {component.name!r}: with a holding_cost of 0 there is no best stock level; "
                "give it a max_stock"
            )


def require_optimum(system: System) -> None:
    """Refuse a system that has no optimal policy, or one that exact methods cannot find at any size."""
    require_solvable(system)
    require_finite_levels(system)
    require_stable(system)
    require_reachable_targets(system)


def checked_tolerance(tolerance: float) -> float:
    value = checks.number(tolerance, "tolerance")
    if not _TIGHTEST <= value <= _LOOSEST:
        raise InputError(f"tolerance must lie between {_TIGHTEST:g} and {_LOOSEST:g}, not {value:g}")
    return value


def checked_symmetry(system: System, symmetry: bool | None) -> bool | None:
    if symmetry is not None and checks.switch(symmetry, "symmetry"):
        require_kits(system, "counting equal components (symmetry)")
        if waits_by_class(system):
            raise InputError("counting equal components (symmetry) is not for several waiting classes")
    return None if symmetry is None else bool(symmetry)


def discount_rate(discount: float | None) -> float:
    """The rate as the kernels take it: 0 for the average cost."""
    return 0.0 if discount is None else checks.number(discount, "discount")
