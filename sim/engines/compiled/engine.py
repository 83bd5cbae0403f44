"""The compiled engine: built-in policies, on the uniformized chain where that applies and on clocks otherwise."""

from collections.abc import Sequence

from atolab.rules import KitRule, TableRule
from sim.engines.compiled.clocked_runs import clocked_models
from sim.engines.compiled.hashed_table import HashedTable
from sim.engines.compiled.plant import Plant
from sim.engines.compiled.stepped_runs import can_step, stepped_models
from sim.engines.runs import Model, Scenario


def compiled_models(scenario: Scenario, rules: Sequence[KitRule | TableRule]) -> list[Model]:
    """A model for each rule. The method depends on the scenario alone, so all share their random numbers."""
    plant = Plant.of(scenario.system, scenario.discount)
    ready = [rule if isinstance(rule, KitRule) else HashedTable.of(rule, plant.storage) for rule in rules]
    return (stepped_models if can_step(scenario, plant) else clocked_models)(scenario, plant, ready)
