"""The families contain each other: IBR within CBR within KBR, and each without rationing within itself with.

So a richer family need never be dearer. If a local search or the noise of a simulation makes it look so, it takes the
contained policy, written in its own terms, with that policy's measures.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from atolab import Performance, System
from atolab.features import is_basic
from heuristics.policies import CBR, FAMILIES, IBR, KBR
from heuristics.search.candidates import Candidate
from heuristics.search.descent import promoted
from sim import Estimate, simulate_many


class Family(NamedTuple):
    kind: str
    rationing: bool

    def contains(self, other: "Family") -> bool:
        return FAMILIES.index(other.kind) <= FAMILIES.index(self.kind) and other.rationing <= self.rationing


class Measured(NamedTuple):
    policy: IBR | CBR | KBR
    performance: Performance


def policy_of(system: System, candidate: Candidate) -> IBR | CBR | KBR:
    """The public policy, with the system's names."""
    names: dict[str, Any] = {"component_names": system.component_names, "class_names": system.class_names}
    return replace(candidate.policy(), **names).for_system(system)


def standing(performance: Performance) -> tuple[bool, float, float]:
    """Lower is better: first the policies that are shown to meet the targets, then those that miss them by least."""
    if performance.targets_met is not False:
        return False, 0.0, performance.cost
    misses = (performance.system.target_fill_rates - performance.fill_rate).clip(0)
    return True, float(np.nansum(misses)) if performance.stable else np.inf, performance.cost


def in_order_of_cost(system: System, found: Mapping[Family, Measured]) -> dict[Family, Measured]:
    """For each family, the cheapest of the policies that it contains, where meeting the targets comes before cost.
    Estimates should share their random numbers."""
    result = {}
    for family, own in found.items():
        contained = [own, *(each for other, each in found.items() if family.contains(other))]
        policy, performance = min(contained, key=lambda each: standing(each.performance))
        result[family] = Measured(_written_as(system, policy, family.kind), performance)
    return result


def simulate_each_once(system: System, policies: Sequence[IBR | CBR | KBR], **options: Any) -> list[Estimate]:
    """As `simulate_many`. A richer family often keeps the policy of a simpler one, which is then run only once."""
    forms = [_written_as(system, policy, "kbr") for policy in policies]
    # Beyond the paper's model, a coordination that never binds would still have the engine count kits.
    distinct = dict(zip(forms, policies if is_basic(system) else forms, strict=True))
    estimates = dict(zip(distinct, simulate_many(system, list(distinct.values()), **options), strict=True))
    return [estimates[form] for form in forms]


def _written_as(system: System, policy: IBR | CBR | KBR, kind: str) -> IBR | CBR | KBR:
    if policy.kind == kind:
        return policy
    rule = policy.rule(system)
    coordination = np.resize(policy.coordination, len(rule.levels)) if isinstance(policy, CBR) else None
    richer = promoted(system, Candidate(rule.levels, rule.rationing, coordination), kind).policy()
    return replace(
        richer, component_names=policy.component_names, class_names=policy.class_names, priority=policy.priority
    ).for_system(system)
