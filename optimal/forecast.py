"""How much work a solve will take, told in a millisecond and usually to within a factor of five.

The work is the states of the last set, times the work of sweeping one, times the sweeps of all rounds together. Wide
sets need more sweeps the longer the slowest queue takes to forget its state. The constants are fitted to solves of the
ladder, of equal components, and of `atolab.wide_system`.
"""

import math

import numpy as np

from atolab import System
from atolab.counts import first_of_each
from atolab.demand import dispersions, independent_subsystems, with_components
from atolab.features import has_targets, waits_by_class
from optimal.budget import COUNTLESS, QUICK_WORK, Budget
from optimal.counts.kinds import counting_pays, kinds_of, likely_leads, likely_levels, likely_states, states_up_to
from optimal.numerics.chain import sweeps_to_factor
from optimal.problem import priced, require_optimum
from optimal.solver import solve
from optimal.states.growth import first_depth
from optimal.targets.charges import starting_charges
from optimal.waiting import guesses

_LEAST_SWEEPS = 300  # over all rounds, in sweeps of the last set
_SWEEPS_PER_RELAXATION = 4
_SWEEPS_PER_RELAXATION_IN_TUBE = 25  # for stock vectors with backorders, whose floor is far below the usual backlog
_TUBE_MARGIN = 3  # units by which such a set reaches beyond the policy
_TUBE_BULGE = 2  # its states, for each in a straight tube of that width
_USUAL_TOLERANCE = 1e-4  # for the depth of the tube, which hardly changes with it
_DEFAULT_TOLERANCE = 1e-6  # of `solve`
_SOLVES_FOR_TARGETS = 4  # for one; each starts from the values of the last
_FACTORINGS = 12  # over all rounds, where the set is narrow
NARROW = 2
"""Components, up to which a set is solved by factoring, and its work says little about that of a wider one."""

# By how much a forecast may be too high:
_DOUBT_PER_COMPONENT = 1.3  # for stock vectors with lost sales and no overload, whose levels are well guessed
_MOST_DOUBT = 10.0
_WAITING_DOUBT = 3.0
_TRIAL_WORK = 1e9  # under a second, in case a forecast is quite wrong
_ROUGH = 1e-3  # the tolerance for a solve of which only the base stock is wanted


def likely_work(system: System, by_counts: bool) -> float:
    """The steps of work, as a `Budget` counts them, for the long-run average on stock vectors or by counts."""
    m, levels, budget = len(system.components), likely_levels(system), Budget(system)
    kinds = kinds_of(system) if by_counts else np.arange(m)
    budget.set_width(int(np.minimum(np.bincount(kinds), levels.max() + 1).sum()))
    if system.backorders and not by_counts:
        widths = np.maximum(likely_leads(system), levels) + _TUBE_MARGIN
        length = first_depth(system, 0.0, _USUAL_TOLERANCE) + int(levels.max())
        cross_section = states_up_to(kinds, widths) * (1 - np.prod(widths / (widths + 1)))
        states, per_relaxation = _TUBE_BULGE * cross_section * length, _SWEEPS_PER_RELAXATION_IN_TUBE
    else:
        length = int(levels.max()) + 1
        states, per_relaxation = likely_states(system, kinds), _SWEEPS_PER_RELAXATION
    sweeps = per_relaxation * _relaxation_time(system)
    if m <= NARROW:
        sweeps = min(sweeps, _FACTORINGS * sweeps_to_factor(states / length, states / length, budget))
    return float(states * budget.sweep_work * (_LEAST_SWEEPS + sweeps))


def likely_waiting_work(system: System, tolerance: float) -> float:
    """The same where orders wait by class."""
    budget, relaxation = Budget(system), 1 / (1 - math.sqrt(system.loads.max())) ** 2
    budget.set_width(guesses.width(system))
    sweeps = _LEAST_SWEEPS + _SWEEPS_PER_RELAXATION * relaxation * dispersions(system).max()
    return float(min(COUNTLESS, guesses.likely_states(system, tolerance) * budget.sweep_work * sweeps))


def quick_work(system: System) -> float:
    """The limit for a solve that is welcome but not needed: `QUICK_WORK`, or a short trial where that is hopeless."""
    require_optimum(system)
    allowed, system = QUICK_WORK / solves_needed(system), stand_in(system)
    if waits_by_class(system):
        subsystems = [group.system for group in independent_subsystems(system)] or [system]
        work: float = sum(likely_waiting_work(each, _DEFAULT_TOLERANCE) for each in subsystems)
        return _TRIAL_WORK if work > _WAITING_DOUBT * allowed else QUICK_WORK
    if not system.orders_are_kits:
        return QUICK_WORK  # such a solve begins by refusing what is hopeless
    by_counts = counting_pays(system, kinds_of(system))
    work, doubt = likely_work(system, by_counts), _MOST_DOUBT
    if not (by_counts or system.backorders or system.arrival_rates.sum() >= system.production_rates.min()):
        doubt = math.exp(min(math.log(doubt), len(system.components) * math.log(_DOUBT_PER_COMPONENT)))
    if work > doubt * allowed and work * _shrinkage(system) > doubt * allowed:
        return _TRIAL_WORK
    return QUICK_WORK


def stand_in(system: System) -> System:
    """For forecasts: with shortage costs in place of any targets."""
    return priced(system, starting_charges(system)) if has_targets(system) else system


def solves_needed(system: System) -> float:
    """The work that finding the charges for a system's targets takes, in solves of its `stand_in`."""
    return _SOLVES_FOR_TARGETS * math.sqrt(np.count_nonzero(system.target_fill_rates)) or 1.0


def _relaxation_time(system: System) -> float:
    """In orders: the greatest inverse spectral gap among the components' own queues, which lost sales keep finite."""
    load = system.arrival_rates.sum() / system.production_rates
    slowest_wave = 1.0 if system.backorders else np.cos(np.pi / (likely_levels(system) + 2))
    return float((1 / (1 + load - 2 * np.sqrt(load) * slowest_wave)).max())


def _shrinkage(system: System) -> float:
    """The share of the guessed states that is left when rationing and convex holding costs lower the base stocks.

    The guess knows of neither, so each kind is solved on its own, with the share of the shortage costs that it assumes.
    """
    kinds, share = kinds_of(system), len(system.components) ** -0.5
    levels = []
    for k in first_of_each(kinds):
        alone = with_components(system, [system.components[k]], share)
        levels.append(max(0, solve(alone, tolerance=_ROUGH, max_work=QUICK_WORK).max_base_stock[0]))
    return float(np.minimum(1, (np.array(levels)[kinds] + 1) / (likely_levels(system) + 1)).prod())
