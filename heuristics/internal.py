"""What `studies` may use of this package beyond its public names. No release promises any of it."""

from heuristics.files import heuristic_from
from heuristics.nesting import Family, Measured, in_order_of_cost, simulate_each_once, standing
from heuristics.policies import FAMILIES, Heuristic
from heuristics.tuning import METHODS, method_for

__all__ = [
    "FAMILIES",
    "METHODS",
    "Family",
    "Heuristic",
    "Measured",
    "heuristic_from",
    "in_order_of_cost",
    "method_for",
    "simulate_each_once",
    "standing",
]
