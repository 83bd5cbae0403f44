"""One table from those of groups that were solved apart, and a group's part of such a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from atolab import System
from atolab.arrays import Ints
from atolab.demand import Subsystem
from atolab.product_rules import priority_among
from atolab.rules import WaitingTableRule
from optimal.tables.by_products import ProductLookupPolicy
from optimal.tables.by_waiting import WaitingLookupPolicy
from optimal.tables.lookup import LookupPolicy
from optimal.tables.product_codes import ELSEWHERE, codes_of, table_of_group


def stacked(system: System, groups: Sequence[Subsystem], tables: Sequence[LookupPolicy]) -> tuple[LookupPolicy, Ints]:
    """The table of the whole system, and for each of its rows the place among those of the `tables`, taken in turn."""
    ends = np.cumsum([len(table) for table in tables])

    def column_block(name: str, by_class: bool, blank: int = 0) -> Ints:
        block = np.full((ends[-1], len(system.classes if by_class else system.components)), blank, np.int32)
        for (members, _, classes), table, end in zip(groups, tables, ends, strict=True):
            block[end - len(table) : end, classes if by_class else members] = getattr(table, name)
        return block

    states, production = column_block("states", False, ELSEWHERE), column_block("production", False)
    service = column_block("service", True)
    labels: dict[str, Any] = {"component_names": system.component_names, "class_names": system.class_names}
    if not system.backorders:
        policy = ProductLookupPolicy(states, production, service, parts=system.parts, **labels)
        return policy, codes_of(policy.rule(system), states).argsort()
    waiting, filling = column_block("waiting", True, ELSEWHERE), column_block("filling", True)
    queued = WaitingLookupPolicy(states, waiting, production, filling, service, parts=system.parts, **labels)
    return queued, codes_of(queued.rule(system).table, np.hstack([states, waiting])).argsort()


def waiting_table_of_group(rule: WaitingTableRule, group: int, members: Ints, classes: Ints) -> WaitingTableRule:
    """The table of one group on its own, which has these components and classes."""
    priority = priority_among(rule.priority, classes)
    return WaitingTableRule(table_of_group(rule.table, group, classes), rule.parts[np.ix_(classes, members)], priority)
