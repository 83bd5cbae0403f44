"""Exact work: optimal policies, exact costs of any policy, and lower bounds."""

from optimal.bounding import Bound, bound
from optimal.evaluation import Evaluation, evaluate
from optimal.solution import Solution
from optimal.solver import solve
from optimal.tables.by_counts import CountLookupPolicy
from optimal.tables.by_products import ProductLookupPolicy
from optimal.tables.by_waiting import WaitingLookupPolicy
from optimal.tables.loading import load_lookup
from optimal.tables.lookup import LookupPolicy
from optimal.tables.structure import base_stock_levels, check_structure, rationing_levels

__all__ = [
    "Bound",
    "CountLookupPolicy",
    "Evaluation",
    "LookupPolicy",
    "ProductLookupPolicy",
    "Solution",
    "WaitingLookupPolicy",
    "base_stock_levels",
    "bound",
    "check_structure",
    "evaluate",
    "load_lookup",
    "rationing_levels",
    "solve",
]
