"""What `heuristics` and `studies` may use of this package beyond its public names. No release promises any of it."""

from optimal.budget import MAX_WORK, QUICK_WORK, Budget
from optimal.counts.kinds import counting_pays, kinds_of, likely_states
from optimal.evaluation import Hints, evaluation_of, exact_cost, measures, time_shares
from optimal.forecast import quick_work
from optimal.problem import checked_tolerance, require_finite_levels, require_solvable
from optimal.solver import SOLVED
from optimal.states.stock import mean_cost_rate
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
    "counting_pays",
    "evaluation_of",
    "exact_cost",
    "kinds_of",
    "likely_states",
    "mean_cost_rate",
    "measures",
    "quick_work",
    "require_finite_levels",
    "require_solvable",
    "require_structure",
    "time_shares",
]
