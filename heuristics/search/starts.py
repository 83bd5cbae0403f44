"""Where searches start: guesses from each component's own queue, and shapes that no small move leads to."""

from dataclasses import replace
from itertools import product

import numpy as np

from atolab import System
from atolab.arrays import TINY, Floats, Ints
from atolab.features import is_basic
from atolab.model import holding_table, surplus_holding
from atolab.policy import dearest_first
from heuristics.search.candidates import UNTIED, Candidate
from heuristics.search.one_component.optima import ComponentOptima
from heuristics.search.one_component.own_queues import own_optima, tail_decays
from heuristics.search.one_component.scales import NEGLIGIBLE_DECAY, scales_of
from heuristics.search.products import Products

MIDDLING_GUESS = 2
"""The position, among `first_guesses`, of the one with the geometric mean of all the blame and an equal share."""

_PACES = (1.0, 0.9)  # of the orders; some are lost, so a queue that sees fewer may be nearer the truth
# Of the shortage costs that a part is to blame for. Priority puts waiting on the cheap classes, so less may be due.
_LOST_SALES_SHARES = (1.0, 1.5, 1.0, 0.7, 2.2, 0.45, 0.25)
_WAITING_SHARES = (1.0, 1.5, 0.7, 0.5, 0.33, 0.2, 0.1, 2.5)
_SCANNED_REACHES = 9  # coordinations, from 1 to one that hardly binds
_LIFTS = (0, 1, 2)  # steps up, since coordination saves stock and so makes higher levels pay
_LIFT_SHARE = 1 / 16  # of a level: the size of such a step, if that is more than a unit
_REACHES_IN_LAGS = (1.5, 3, 6)  # how far a facility may run ahead, in units of its own usual shortfall
_LEADS = (1, 3, UNTIED)  # how much further a follower may get ahead of the rest than of those that it follows
_DROPS = (0.1, 0.2, 0.35, 0.5, 0.65)  # of a level: how much lower a curve stands at no kits
_AHEAD = (0.5, 0.8)  # of its level: how far a follower with a curve may get ahead of the rest
_POWERS = (1.2, 2)  # from nearly a straight line to a parabola
_FEW_STATES = 5e4  # on which exact tuning takes seconds
_FEW_WAITING_STATES = 2e3  # with backorders each chain is explored in several rounds, and KBR has more to try
_FEW_STATES_OF_TWO = 3e5  # the chains of two components are narrow, and so are solved directly
_FEW_STATES_TO_TARGETS = 1e4  # a fit judges thousands of candidates more: on 30,000 states, that takes minutes
_FEW_STATES_WITH_PRODUCTS = 1.5e4  # products drain the components apart, so a chain fills its whole box
_FLATTEST = 0.01  # decay that a lag goes by, so that it stays finite at a load of 1


def first_guesses(system: System) -> list[Candidate]:
    """IBRs that give each component more or less of the blame for shortages.

    The first gives each the whole blame. It errs towards too much stock, and only where shortages are common enough
    for any judge to see that.
    """
    m = len(system.components)
    shares = (1.0, m**-0.25, m**-0.5, m**-0.75, 1 / m, 0.3 / m)
    optima = [own_optima(system, share, pace) for pace in _PACES for share in shares]
    rationed = [Candidate(levels[:, None], rationing) for levels, rationing in optima]
    return rationed + [guess.unrationed() for guess in rationed]


def general_guesses(system: System, optima: ComponentOptima, rationed: bool) -> list[Candidate]:
    """The same beyond the paper's model. They keep back all the stock that each part's own optimum does, or half of
    it, or none."""
    if system.backorders:
        policies = [optima.policy(share, 1.0, each) for each in (rationed, False) for share in _WAITING_SHARES]
    else:
        policies = [optima.policy(share, pace) for pace in _PACES for share in _LOST_SALES_SHARES]
    guesses = [Candidate(levels[:, None], rationing) for levels, rationing in policies]
    halved = [replace(guess, rationing=(guess.rationing + system.parts) // 2) for guess in guesses]
    # A queue of one part is solved well. Beyond it, the rule for what to keep back errs on the high side.
    trusted = not system.bought.any() and not (system.backorders and system.parts.astype(bool).sum(axis=1).max() > 1)
    return (guesses + halved if trusted else halved + guesses) + [guess.unrationed() for guess in guesses]


def priorities(system: System) -> list[tuple[int, ...]]:
    """Orders in which to try waiting classes: the dearest first; by all that filling a unit saves, which includes
    holding its parts; and by that for each unit of parts, or for what those cost to hold."""
    holding = system.parts @ holding_table(system)[:, 1]
    saved = system.shortage_costs + holding
    keys = saved, saved / system.parts.sum(axis=1), saved / holding.clip(TINY)
    return [tuple(dearest_first(system)), *(tuple(np.argsort(-key, kind="stable").tolist()) for key in keys)]


def coordinated_guesses(system: System, independent: Candidate) -> list[Candidate]:
    """CBRs near a tuned IBR, in pairs: each coordination with the same levels and with higher ones, tightest first."""
    top = independent.top
    widest = 4 * np.abs(top).max() + 16 if system.backorders else top.max()  # a backlog can be far deeper than a level
    return [
        independent.with_levels(levels, np.full(len(top), reach))
        for reach in np.unique(np.geomspace(1, max(1, widest), _SCANNED_REACHES).round().astype(int))
        for levels in (top, np.maximum(_lifted(top, 1), 0))
    ]


def tied_guesses(system: System, tuned: Candidate) -> list[Candidate]:
    """CBRs with a coordination for each component, near a `tuned` IBR or CBR; none under lost sales.

    With backorders a slow component must run far ahead, while quick ones should follow the backlog down. No common
    coordination does both.
    """
    if not system.backorders:
        return []
    top, lags = np.maximum(tuned.top, 0), _lags(system)  # levels below zero only stand in for coordination
    pairs = [(top + lift, top * thirds // 3 + more) for thirds, more, lift in product((3, 4, 6), (2, 4), _LIFTS)]
    holding = surplus_holding(system)
    last_to_start = np.arange(len(top)) == (holding / lags).argmax()
    for levels, scale in product(_backorder_levels(system, top), _REACHES_IN_LAGS):
        reach = np.maximum(1, _under_way(system) + scale * lags).round().astype(np.int64)
        pairs += [(levels, reach), (levels, reach - last_to_start)]
    return [tuned.with_levels(levels, reach) for levels, reach in pairs]


def following_guesses(system: System, tuned: Candidate, depth: int | None) -> list[list[Candidate]]:
    """KBRs in which all but the slowest components stay within some reach of slower ones, and a little more of the
    rest. Quick, dear parts can then all be left until the slow ones are there, and still keep in step.

    In the first list each follows all that are slower, and in the second only the slowest.
    """
    top, lags = np.maximum(tuned.top, 0), _lags(system)
    rates = system.production_rates if is_basic(system) else scales_of(system).paces
    slower = (rates < rates[:, None]) & Products.of(system).partners
    own, slowest = _own_levels(system, 1 / len(top)), ~np.any(slower, axis=1)
    reaches = [0 * top, 0 * top + 1, own, own + 1, top]
    reaches += [(_under_way(system) + scale * lags).round() for scale in (1, 2, 4)]
    guesses = []
    for levels, reach in product(_backorder_levels(system, top) if system.backorders else (top, top + 1), reaches):
        tied = tuned.with_levels(levels, reach.astype(np.int64)).as_kbr(depth)
        curves = tied.with_curves_of(tuned.with_levels(levels).as_kbr(depth), slowest)
        guesses += [replace(curves, most_ahead=(reach + more).astype(np.int64).clip(max=UNTIED)) for more in _LEADS]
    ways = [slower, slowest][: len(set(rates)) - 1]
    return [[guess.following(followed, ~slowest) for guess in guesses] for followed in ways]


def curved_guesses(flat: Candidate) -> list[Candidate]:
    """KBRs whose curves rise ever more slowly from no kits to the most that there can be, near a tuned IBR or CBR
    that is written as a KBR. They rise in proportion to each one's own level, or all by as much."""
    kits = np.arange(flat.first, max(flat.first, _lifted(flat.most_kits, _LIFTS[-1]).max()) + 1)
    guesses = []
    for lift, drop, power, alike in product(_LIFTS, _DROPS, _POWERS, (True, False)):
        top = _lifted(flat.top, lift)[:, None]
        most = _lifted(flat.most_kits, lift)[:, None].clip(min=1)
        rise = drop * (most if alike else top.clip(min=0))
        curves = top - (rise * (1 - kits / most).clip(0, 1) ** power).round().astype(np.int64)
        # Where a curve would rise by more than 1 a step, it is raised until it does not.
        curves = np.maximum.accumulate((curves - kits)[:, ::-1], axis=1)[:, ::-1] + kits
        guesses.append(replace(flat, levels=curves))
    return guesses


def curved_followers(flat: Candidate, follower: Candidate) -> list[Candidate]:
    """The `curved_guesses` for components that follow whom they do in `follower`, with a tight or loose lead."""
    curved = curved_guesses(replace(flat, follows=follower.follows))
    return [
        replace(guess, most_ahead=(flat.top * share).astype(np.int64).clip(min=2))
        for guess in curved
        for share in _AHEAD
    ]


def has_few_stock_vectors(system: System, to_targets: bool = False) -> bool:
    """Whether so few states are likely to matter under a tuned IBR that exact tuning takes seconds."""
    at_most = _FEW_STATES_TO_TARGETS if to_targets and len(system.components) > 2 else np.inf
    if not is_basic(system) and system.backorders:
        sides = NEGLIGIBLE_DECAY / scales_of(system).decays
        queues = (len(system.classes) - 1) * np.log1p(sides.max() / len(system.classes))
        return bool(np.log1p(sides).sum() + queues <= np.log(_FEW_WAITING_STATES))
    if not is_basic(system):
        return bool(np.log1p(_own_levels(system, 1.0)).sum() <= np.log(min(_FEW_STATES_WITH_PRODUCTS, at_most)))
    sides = NEGLIGIBLE_DECAY / np.abs(tail_decays(system, system.arrival_rates.sum())).clip(min=1e-9)
    if not system.backorders:
        sides = np.minimum(sides, own_optima(system, len(sides) ** -0.5, 1.0)[0])
    few = _FEW_STATES_OF_TWO if len(sides) <= 2 else _FEW_WAITING_STATES if system.backorders else _FEW_STATES
    return bool(np.log1p(sides).sum() <= np.log(min(few, at_most)))


def _lifted(top: Ints, steps: int) -> Ints:
    return top + steps * np.maximum(1, _LIFT_SHARE * top).astype(np.int64)


def _lags(system: System) -> Floats:
    """The scale of each facility's own shortfall, at the rate of the orders that the slowest one lets through."""
    if not is_basic(system):
        return scales_of(system).spreads.clip(max=1 / _FLATTEST)
    demand = min(system.arrival_rates.sum(), system.production_rates.min())
    return 1 / tail_decays(system, demand).clip(min=_FLATTEST)


def _backorder_levels(system: System, top: Ints) -> tuple[Ints, Ints, Ints]:
    """The tuned levels, those that each component would have alone, and making to order."""
    return top, _own_levels(system, 1.0), 0 * top


def _own_levels(system: System, share: float) -> Ints:
    return (own_optima(system, share, 1.0) if is_basic(system) else ComponentOptima.of(system).policy(share))[0]


def _under_way(system: System) -> Floats:
    """A bought part's position is ahead of its net stock by so much."""
    return system.demand_rates * system.lead_times
