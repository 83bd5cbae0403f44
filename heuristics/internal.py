"""What `studies` may use of this package beyond its public names. No release promises any of it."""

from heuristics.files import heuristic_from
from heuristics.policies import FAMILIES, Heuristic
from heuristics.tuning import METHODS

__all__ = ["FAMILIES", "METHODS", "Heuristic", "heuristic_from"]
