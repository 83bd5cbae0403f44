"""Bills of materials of several levels, multiplied out to the parts that are stocked.

A part that is a component is taken from stock. Any other must have a bill of its own, and is assembled at once.
"""

import graphlib
import math
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

from atolab import checks
from atolab.errors import InputError
from atolab.files.columns import loosely
from atolab.files.table_sources import inline
from atolab.model import MAX_COMPONENTS, MAX_QUANTITY

MAX_STEPS = 5_000_000
"""Of multiplying out, where a step adds one stocked part of a sub-assembly to one parent. A second or two."""

_ROUNDING = 2e-4  # three lines of 0.3333 make one unit
_MOST_SHOWN = 8


class Bill(NamedTuple):
    """What goes directly into one unit of a product or sub-assembly, and the place where a file says so."""

    place: str
    parts: Mapping[str, float]


def refuse_respellings(bills: Mapping[str, Bill], unused: Collection[str]) -> None:
    """Lines under "Bike" would be left out as another product, and be missing from "bike"."""
    spellings = {loosely(name): name for name in bills if name not in unused}
    for name in unused:
        if twin := spellings.get(loosely(name)):
            raise InputError(f"{bills[name].place}: {name!r} is also written {twin!r}; spell them alike, or rename one")


def top_items(bills: Mapping[str, Bill]) -> list[str]:
    """The bills that go into no other."""
    inner = {part for name, bill in bills.items() for part in bill.parts if part != name}
    return [name for name in bills if name not in inner]


def reached(bills: Mapping[str, Bill], names: Iterable[str], stocked: Collection[str]) -> set[str]:
    """These bills, and those of the sub-assemblies that they take."""
    found = {name for name in names if name in bills}
    waiting = list(found)
    while waiting:
        for part in bills[waiting.pop()].parts:
            if part in bills and part not in stocked and part not in found:
                found.add(part)
                waiting.append(part)
    return found


def assembly_order(bills: Mapping[str, Bill], stocked: Collection[str]) -> list[str]:
    """Each bill after those of its sub-assemblies. A cycle is refused."""
    takes = {name: [p for p in bill.parts if p in bills and p not in stocked] for name, bill in bills.items()}
    try:
        return list(graphlib.TopologicalSorter(takes).static_order())
    except graphlib.CycleError as error:
        first, *others = reversed(error.args[1])
        steps = [f"takes {checks.shown(name)}" for name in others]
        if len(steps) > _MOST_SHOWN:
            steps[_MOST_SHOWN - 1 :] = [f"leads through {len(steps) - _MOST_SHOWN:,} others in turn back to {first!r}"]
        cycle = f"{checks.shown(first)} {', which '.join(steps)}"
        raise InputError(f"{bills[first].place}: the bill of materials has a cycle: {cycle}") from None


def multiplied_out(bills: Mapping[str, Bill], sold: Collection[str], stocked: Collection[str]) -> dict[str, Bill]:
    """The bill of each product that is `sold`, in stocked parts only."""
    needed = reached(bills, sold, stocked)
    order = [name for name in assembly_order(bills, stocked) if name in needed]
    _require_known({name: bill for name, bill in bills.items() if name in needed}, stocked)
    flat: dict[str, dict[str, float]] = {}
    steps = 0
    for name in order:
        totals = flat[name] = {}
        for part, quantity in bills[name].parts.items():
            if part in stocked:
                totals[part] = totals.get(part, 0.0) + quantity
                continue
            if (steps := steps + len(flat[part])) > MAX_STEPS:
                raise InputError(
                    f"{bills[name].place}: multiplying out the sub-assemblies takes more than the limit of "
                    f"{MAX_STEPS:,} steps; take fewer products, or stock the sub-assemblies that many of them share"
                )
            for inner, each in flat[part].items():
                totals[inner] = totals.get(inner, 0.0) + quantity * each
    return {name: Bill(bill.place, flat[name]) for name, bill in bills.items() if name in sold}


def in_whole_units(products: Mapping[str, Bill], subunits: Mapping[str, int]) -> dict[str, dict[str, int]]:
    """The parts of each product, where those with `subunits` are counted in so many to the unit."""
    whole: dict[str, dict[str, int]] = {}
    fractional: dict[str, str] = {}  # the first product of each such part
    for name, bill in products.items():
        whole[name] = {}
        for part, quantity in bill.parts.items():
            units = quantity * subunits.get(part, 1)
            if not units <= MAX_QUANTITY + _ROUNDING:
                amount = f"{units:,.0f}" if units < 1e15 else "countless"
                raise InputError(
                    f"{bill.place}: product {name!r} takes {amount} units of {part!r} in all, and the limit is "
                    f"{MAX_QUANTITY:,}; count it in a larger unit, or leave its lines out"
                )
            if not _is_whole(units):
                fractional.setdefault(part, name)
            whole[name][part] = round(units)
    if fractional:
        raise _fractions(products, fractional)
    return whole


def _is_whole(units: float) -> bool:
    return round(units) >= 1 and abs(units - round(units)) <= _ROUNDING


def _require_known(bills: Mapping[str, Bill], stocked: Collection[str]) -> None:
    leaves = {part: name for name in reversed(list(bills)) for part in bills[name].parts if part not in bills}
    unknown = [part for part in leaves if part not in stocked]
    if not unknown:
        return
    part, name = unknown[-1], leaves[unknown[-1]]
    cause = f"{bills[name].place}: product {name!r}: there is no component {checks.shown(part)}"
    if len(unknown) == len(leaves) > 1:
        raise InputError(
            f"{cause}. None of the parts is among the components; if their table has the bill's names in another "
            'column, add columns = { name = "HEADER" } beside its file'
        )
    others = f", nor {checks.listed(unknown[-2::-1])}" if len(unknown) > 1 else ""
    raise InputError(f"{cause}{others}; {checks.suggestion(part, list(stocked)[:MAX_COMPONENTS])}")


def _fractions(products: Mapping[str, Bill], fractional: Mapping[str, str]) -> InputError:
    quantities: dict[str, set[float]] = {part: set() for part in fractional}
    for bill in products.values():
        for part in quantities.keys() & bill.parts.keys():
            quantities[part].add(bill.parts[part])
    needed = {part: _least_subunits(values) for part, values in quantities.items()}
    part = next((part for part, count in needed.items() if not count), next(iter(needed)))
    name = fractional[part]
    cause = (
        f"{products[name].place}: product {name!r}: the quantity of {part!r} must be a whole number, not "
        f"{products[name].parts[part]:g}"
    )
    if not needed[part]:
        return InputError(
            f"{cause}, and no smaller unit makes its quantities whole within the limit of {MAX_QUANTITY:,}; round "
            f"them, or leave the part out, as with where_not = {inline({'HEADER': part})} beside the bill's file"
        )
    return InputError(
        f"{cause}. Count it in a smaller unit, and its rate, costs and max_stock are converted: give the component "
        f"subunits = {needed[part]}, or add subunits = {inline(needed)} beside the file of the components"
    )


def _least_subunits(quantities: Collection[float]) -> int | None:
    """The first pass reads 0.3333 as a third, and the second as it stands."""
    for finest in (100, MAX_QUANTITY):
        count = math.lcm(*(Fraction(quantity).limit_denominator(finest).denominator for quantity in quantities))
        if count <= MAX_QUANTITY and all(_is_whole(q * count) and q * count <= MAX_QUANTITY for q in quantities):
            return count
    return None
