"""Systems with fewer waiting classes and no greater optimal cost, for the bound.

Each class adds a dimension to the states. So classes that take the same parts are *merged* into bands, each at the
least shortage cost in it. A lone component is first counted in its own units, which lets all its classes merge, and
only allows more: part of a unit of product may then be filled.

Merged classes would lose the right to overtake each other, which fill rates depend on. So with targets, a lone
component's optimum is bounded twice: once without the targets, and once with only them, where a unit that is not
served at once is lost. Stock that the true policy spends on waiting units, or on classes that are left out, is then
thrown away, which never helps a lone component.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from atolab import CustomerClass, LimitError, System
from atolab.arrays import Floats, Ints
from atolab.features import has_targets
from atolab.model import MAX_ORDER_SIZE, MAX_ORDER_SIZES


class Relaxation(NamedTuple):
    """`attribution` (classes, bands) turns the bands' backlogs into stand-ins for the classes' that cost as much."""

    system: System
    attribution: Floats


def most_alike(system: System) -> int:
    """The most classes that could be merged into one band."""
    lone = len(system.components) == 1
    return len(system.classes) if lone else int(np.unique(system.parts, axis=0, return_counts=True)[1].max())


def relaxations(system: System, bands: int) -> list[Relaxation]:
    """With at most so many bands for each bill of materials; the system itself if that calls for no merging, or if it
    has both targets and several components."""
    n, lone = len(system.classes), len(system.components) == 1
    if bands >= most_alike(system) or (has_targets(system) and not lone):
        return [Relaxation(system, np.eye(n))]
    costs, targets, found = system.shortage_costs, system.target_fill_rates, []
    units = system.parts[:, 0] if lone else np.ones(n, np.int64)
    rates = system.unit_rates * units
    bills = np.zeros(n, int) if lone else np.unique(system.parts, axis=0, return_inverse=True)[1].ravel()

    if costs.any():
        alike = (np.flatnonzero((bills == bill) & (costs > 0)) for bill in range(bills.max() + 1))
        merged = [band for rows in alike for band in _bands(rows, costs / units, rates, bands if costs.all() else 1)]
        prices, attribution = [(costs / units)[band].min() for band in merged], np.zeros((n, len(merged)))
        for j, band in enumerate(merged):
            attribution[band, j] = rates[band] / rates[band].sum() * prices[j] / costs[band]
        classes = [_merged(system, band, units, price, None) for band, price in zip(merged, prices, strict=True)]
        ordered = {orders.product for orders in classes}
        kept = [] if lone else [product for product in system.products if ordered & {product.name, None}]
        found.append(Relaxation(replace(system, classes=classes, products=kept), attribution))
    if targets.any():
        merged = _bands(np.flatnonzero(targets), 1 / (1 - targets), rates, bands)
        classes = [_merged(system, band, units, 0.0, np.average(targets[band], weights=rates[band])) for band in merged]
        lost = replace(system, classes=classes, products=(), shortage="lost_sales")
        found.append(Relaxation(lost, np.zeros((n, len(merged)))))
    return found


def _bands(rows: Ints, prices: Floats, rates: Floats, most: int) -> list[Ints]:
    """Costs go with the logarithm of a price, so the neighbours that lose the least of that are merged first."""
    bands = list(rows[np.argsort(prices[rows], kind="stable")][:, None])
    logs, weights = [np.log(prices[band[0]]) for band in bands], [rates[band[0]] for band in bands]
    while len(bands) > most:
        j = int(np.argmin(np.diff(logs) * weights[1:]))
        bands[j], weights[j] = np.append(bands[j], bands[j + 1]), weights[j] + weights[j + 1]
        del bands[j + 1], weights[j + 1], logs[j + 1]
    return bands


def _merged(
    system: System, band: Sequence[int] | Ints, units: Ints, cost: float, target: float | None
) -> CustomerClass:
    """One class with the orders of all these, each unit of which counts as so many `units`."""
    rates: dict[int, float] = defaultdict(float)
    for i in band:
        for size, share in system.classes[i].size_shares.items():
            rates[size * int(units[i])] += system.classes[i].arrival_rate * share
    if max(rates) > MAX_ORDER_SIZE or len(rates) > MAX_ORDER_SIZES:
        raise LimitError(f"the orders for {system.components[0].name!r} are too large, or of too many sizes, to bound")
    first, total = system.classes[band[0]], sum(rates.values())
    return CustomerClass(
        first.name,
        total,
        cost,
        product=first.product if len(system.components) > 1 else None,
        order_size={size: rate / total for size, rate in rates.items()},
        target_fill_rate=target,
    )
