"""What is asked of the solver, and the checks that every exact computation starts with."""

from dataclasses import dataclass

from atolab import InputError, System, checks
from atolab.arrays import Ints
from atolab.demand import require_kits
from atolab.model import require_system


@dataclass(frozen=True)
class Problem:
    """The checked arguments of `solve`."""

    system: System
    start: tuple[int, ...]
    tolerance: float
    discount: float = 0.0  # 0 for the long-run average
    fcfs: bool = False
    cover: tuple[Ints, Ints] | None = None  # the lowest and the highest corner of a box that the table must hold

    @property
    def rationing(self) -> bool:
        """Whether an order may be turned away although there is stock for it."""
        return not (self.fcfs or self.system.backorders)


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
    parts = [(f"component {c.name!r}", c.distribution) for c in system.components]
    parts += [(f"class {c.name!r}", c.distribution) for c in system.classes]
    place, shape = next(part for part in parts if not part[1].is_exponential)
    raise InputError(
        f"exact methods need exponential times, but {place} has {shape.kind} times; use `simulate` or `tune`, or ask "
        "for the exponential counterpart (--as-exponential, or system.as_exponential()), whose results do not hold "
        "for this system"
    )


def require_finite_levels(system: System) -> None:
    for component in system.components:
        if component.unit_costs[-1] == 0 and component.max_stock is None:
            raise InputError(
                f"component {component.name!r}: with a holding_cost of 0 there is no best stock level; "
                "give it a max_stock"
            )


def checked_tolerance(tolerance: float) -> float:
    value = checks.number(tolerance, "tolerance")
    if not 1e-12 <= value <= 0.1:
        raise InputError(f"tolerance must lie between 1e-12 and 0.1, not {value:g}")
    return value


def checked_symmetry(system: System, symmetry: bool | None) -> bool | None:
    if symmetry is not None and checks.switch(symmetry, "symmetry"):
        require_kits(system, "counting equal components (symmetry)")
    return None if symmetry is None else bool(symmetry)


def discount_rate(discount: float | None) -> float:
    """The rate as the kernels take it: 0 for the average cost."""
    return 0.0 if discount is None else checks.number(discount, "discount")
