"""What `heuristics` and `studies` may use of this package beyond its public names. No release promises any of it."""

from optimal.budget import MAX_WORK, QUICK_WORK, Budget
from optimal.counts.kinds import counting_pays, kinds_of, likely_states
from optimal.evaluation import Hints, cost_rate, evaluation_of, exact_cost, time_shares
from optimal.forecast import quick_work
from optimal.problem import checked_tolerance, require_finite_levels, require_solvable
from optimal.solver import SOLVED
from optimal.states.stock import stock_cost_rate
from optimal.tables.files import LOOKUP_SUFFIXES
from optimal.tables.structure import require_structure

__all__ = [
    "LOOKUP_SUFFIXES",
    "MAX_WORK",
    "QUICK_WORK",
    "SOLVED",
    "Budget",
    "Hints",
    "checked_tolerance",
    "cost_rate",
    "counting_pays",
    "evaluation_of",
    "exact_cost",
    "kinds_of",
    "likely_states",
    "quick_work",
    "require_finite_levels",
    "require_solvable",
    "require_structure",
    "stock_cost_rate",
    "time_shares",
]
