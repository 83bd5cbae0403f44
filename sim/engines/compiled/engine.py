"""The compiled engine: built-in policies, on the uniformized chain where that applies and on clocks otherwise.

| rule | in steps (`stepped_runs`) | on clocks (`clocked_runs`) |
|---|---|---|
| `KitRule` | `step_kernels` | `kit_kernel` |
| `FollowRule` | `step_kernels` | `event_kernel` |
| `TableRule` | `step_kernels`, on a `LinkedTable` | `event_kernel`, on a `HashedTable` |
| `CountRule` | `step_kernels`, on a `CountTable` | `event_kernel`, on a `CountTable` |
| `ProductRule` | `product_kernels` | `product_kernels` |
| `ProductTableRule` | `product_kernels`, on a `ProductTable` | the same |
| `WaitingTableRule` | | `product_kernels`, on a `WaitingTable` |

`product_kernels` on clocks is the general one, and the only one for bought parts and waiting classes. In the paper's
model `event_kernel` covers every rule. The others are fast paths, and tests hold all to each other.
"""

from collections.abc import Sequence

from atolab.rules import Rule
from sim.engines.compiled.clocked_runs import clocked_factories
from sim.engines.compiled.state import Parameters
from sim.engines.compiled.stepped_runs import can_step, stepped_factories
from sim.engines.runs import RunFactory, Scenario


def compiled_factories(scenario: Scenario, rules: Sequence[Rule]) -> list[RunFactory]:
    """A factory of runs for each rule. The method depends on the scenario alone, so all share their random numbers."""
    params = Parameters.of(scenario)
    return (stepped_factories if can_step(scenario, params) else clocked_factories)(scenario, params, rules)
