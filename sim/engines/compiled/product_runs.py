"""A run's calls of the general kernel on clocks, and the room that it needs between them."""

from collections.abc import Callable
from functools import partial
from typing import Any

from atolab.demand import Demand
from atolab.rules import ProductRule, ProductTableRule, WaitingTableRule
from sim.engines.compiled.inventory import Inventory
from sim.engines.compiled.product_decisions import Curves
from sim.engines.compiled.product_kernels import (
    Sizes,
    Workspace,
    run_product_rule,
    run_product_table,
    run_waiting_table,
)
from sim.engines.compiled.product_table import ProductTable
from sim.engines.compiled.state import Parameters, State, Stretch
from sim.engines.compiled.supply import Supply
from sim.engines.compiled.waiting_table import WaitingTable
from sim.engines.runs import Scenario, Totals, receipts


def product_kernels_for(
    scenario: Scenario, rule: ProductRule | ProductTableRule | WaitingTableRule
) -> Callable[[], Callable[..., None]]:
    """A function that gives each run the rule's kernel, with an inventory and an agenda of its own."""
    system, base_stocks, by_age = scenario.system, None, False
    orders = Demand.of(system), Sizes.of(system, scenario.log)
    receipt_rates = receipts(system, system.arrival_rates, system.demand_rates, 1.0)
    kernel: Any
    arrays: Curves | WaitingTable | ProductTable
    if isinstance(rule, ProductRule):
        kernel, arrays = run_product_rule, Curves.of(rule, scenario.start)
        base_stocks, by_age = rule.levels[:, -1] if rule.independent else None, not len(rule.priority)
    elif isinstance(rule, WaitingTableRule):
        kernel, arrays = run_waiting_table, WaitingTable.of(rule)
    else:
        kernel, arrays = run_product_table, ProductTable.of(rule)
    return lambda: _GrowingKernel(
        partial(kernel, arrays.of_its_own() if isinstance(arrays, Curves) else arrays, *orders, Workspace.of(system)),
        Inventory.of(system, scenario.start, by_age),
        Supply.of(scenario, base_stocks, receipt_rates),
    )


class _GrowingKernel:
    """The kernel stops when its queues are full, and goes on with larger ones."""

    def __init__(self, kernel: Callable[..., tuple[bool, float, int]], inventory: Inventory, supply: Supply) -> None:
        self._kernel, self._inventory, self._supply = kernel, inventory, supply

    def __call__(self, params: Parameters, state: State, totals: Totals, stretch: Stretch) -> None:
        while True:
            finished, now, done = self._kernel(self._inventory, self._supply, params, state, totals, stretch)
            if finished:
                return
            self._inventory = self._inventory._replace(orders=self._inventory.orders.with_room())
            self._supply = self._supply.with_room()
            stretch = Stretch(now, stretch.end, stretch.times[done:], stretch.classes[done:], stretch.earlier + done)
