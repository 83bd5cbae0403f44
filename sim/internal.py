"""What `heuristics` and `studies` may use of this package beyond its public names. None of it is promised to users."""

from sim.batch import average_costs
from sim.experiment.experiment import ENGINES, checked_seed
from sim.experiment.notes import rests_on_few_shortages
from sim.experiment.planning import Request
from sim.lockstep import runs as lockstep
from sim.lockstep.general import runs as general_lockstep
from sim.results import half_width_of

__all__ = [
    "ENGINES",
    "Request",
    "average_costs",
    "checked_seed",
    "general_lockstep",
    "half_width_of",
    "lockstep",
    "rests_on_few_shortages",
]
