"""What `heuristics` and `studies` may use of this package beyond its public names. None of it is promised to users."""

from sim.candidate_costs import average_costs, average_rates
from sim.engines.runs import event_rate
from sim.experiment.experiment import ENGINES, checked_seed
from sim.experiment.notes import rests_on_few_shortages
from sim.experiment.planning import REPLICATIONS, Request
from sim.intervals import half_width
from sim.lockstep import runs as lockstep
from sim.lockstep.general import runs as general_lockstep
from sim.results import half_width_of

__all__ = [
    "ENGINES",
    "REPLICATIONS",
    "Request",
    "average_costs",
    "average_rates",
    "checked_seed",
    "event_rate",
    "general_lockstep",
    "half_width",
    "half_width_of",
    "lockstep",
    "rests_on_few_shortages",
]
