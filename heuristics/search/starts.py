"""Where searches start: guesses from each component's own queue, and shapes that no small move leads to."""

from dataclasses import replace
from itertools import product

import numpy as np

from atolab import System
from atolab.arrays import Floats, Ints
from heuristics.search.candidates import UNTIED, Candidate
from heuristics.search.own_queues import own_optima, tail_decays
from heuristics.search.product_queues import product_optima

MIDDLING_GUESS = 2
"""The position, among `first_guesses`, of the one with the geometric mean of all the blame and an equal share."""

_PACES = (1.0, 0.9)  # of the orders; some are lost, so a queue that sees fewer may be nearer the truth
_PRODUCT_SHARES = (
    1.0,
    1.5,
    1.0,
    0.7,
    2.2,
    0.45,
)  # of the settled gains, which are both the first and the middling guess
_SCANNED_REACHES = 9  # coordinations, from 1 to one that hardly binds
_LIFTS = (0, 1, 2)  # steps up, since coordination saves stock and so makes higher levels pay
_LIFT_SHARE = 1 / 16  # of a level: the size of such a step, if that is more than a unit
_REACHES_IN_LAGS = (1.5, 3, 6)  # how far a facility may run ahead, in units of its own usual shortfall
_LEADS = (1, 3, UNTIED)  # how much further a follower may get ahead of the rest than of those that it follows
_DROPS = (0.1, 0.2, 0.35, 0.5, 0.65)  # of a level: how much lower a curve stands at no kits
_AHEAD = (0.5, 0.8)  # of its level: how far a follower with a curve may get ahead of the rest
_POWERS = (1.2, 2)  # from nearly a straight line to a parabola
_FEW_STATES = 5e4
_FEW_WAITING_STATES = 2e3  # with backorders each chain is explored in several rounds, and KBR has more to try
_FEW_STATES_OF_TWO = 3e5  # the chains of two components are narrow, and so are solved directly
_FEW_STATES_WITH_PRODUCTS = 1.5e4  # products drain the components apart, so a chain fills its whole box
_NEGLIGIBLE_DECAY = 18  # a geometric tail is left out where it has fallen by exp(-18)


def first_guesses(system: System) -> list[Candidate]:
    """IBRs that give each component more or less of the blame for shortages.

    The first gives each the whole blame. It errs towards too much stock, and only where shortages are common enough
    for any judge to see that.
    """
    m = len(system.components)
    shares = (1.0, m**-0.25, m**-0.5, m**-0.75, 1 / m, 0.3 / m) if system.orders_are_kits else _PRODUCT_SHARES
    optima_at = own_optima if system.orders_are_kits else product_optima
    optima = [optima_at(system, share, pace) for pace in _PACES for share in shares]
    rationed = [Candidate(levels[:, None], rationing) for levels, rationing in optima]
    return rationed + [guess.unrationed() for guess in rationed]


def coordinated_guesses(system: System, independent: Candidate) -> list[Candidate]:
    """CBRs near a tuned IBR, in pairs: each coordination with the same levels and with higher ones, tightest first."""
    top = independent.top
    widest = 4 * np.abs(top).max() + 16 if system.backorders else top.max()  # a backlog can be far deeper than a level
    return [
        Candidate(levels[:, None], independent.rationing, np.full(len(top), reach))
        for reach in np.unique(np.geomspace(1, widest, _SCANNED_REACHES).round().astype(int))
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
    holding = np.array([component.unit_costs[-1] for component in system.components])
    last_to_start = np.arange(len(top)) == (holding / lags).argmax()
    for levels, scale in product(_backorder_levels(system, top), _REACHES_IN_LAGS):
        reach = np.maximum(1, scale * lags).round().astype(np.int64)
        pairs += [(levels, reach), (levels, reach - last_to_start)]
    return [Candidate(levels[:, None], tuned.rationing, reach) for levels, reach in pairs]


def following_guesses(system: System, tuned: Candidate, depth: int | None) -> list[list[Candidate]]:
    """KBRs in which all but the slowest components stay within some reach of slower ones, and a little more of the
    rest. Quick, dear parts can then all be left until the slow ones are there, and still keep in step.

    In the first list each follows all that are slower, and in the second only the slowest.
    """
    top, rates, lags = np.maximum(tuned.top, 0), system.production_rates, _lags(system)
    own, slowest = own_optima(system, 1 / len(top), 1.0)[0], rates == rates.min()
    reaches = [0 * top, 0 * top + 1, own, own + 1, top, *((scale * lags).round() for scale in (1, 2, 4))]
    guesses = []
    for levels, reach in product(_backorder_levels(system, top) if system.backorders else (top, top + 1), reaches):
        tied = Candidate(levels[:, None], tuned.rationing, reach.astype(np.int64)).as_kbr(depth)
        curves = tied.with_curves_of(Candidate(levels[:, None], tuned.rationing).as_kbr(depth), slowest)
        guesses += [replace(curves, most_ahead=(reach + more).astype(np.int64).clip(max=UNTIED)) for more in _LEADS]
    ways = [rates < rates[:, None], slowest][: len(set(rates)) - 1]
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


def has_few_stock_vectors(system: System) -> bool:
    """Whether so few states are likely to matter under a tuned IBR that exact tuning takes seconds."""
    if not system.orders_are_kits:
        return bool(np.log1p(product_optima(system)[0]).sum() <= np.log(_FEW_STATES_WITH_PRODUCTS))
    sides = _NEGLIGIBLE_DECAY / np.abs(tail_decays(system, system.arrival_rates.sum())).clip(min=1e-9)
    if not system.backorders:
        sides = np.minimum(sides, own_optima(system, len(sides) ** -0.5, 1.0)[0])
    few = _FEW_STATES_OF_TWO if len(sides) <= 2 else _FEW_WAITING_STATES if system.backorders else _FEW_STATES
    return bool(np.log1p(sides).sum() <= np.log(few))


def _lifted(top: Ints, steps: int) -> Ints:
    return top + steps * np.maximum(1, _LIFT_SHARE * top).astype(np.int64)


def _lags(system: System) -> Floats:
    """The scale of each facility's own shortfall, at the rate of the orders that the slowest one lets through."""
    demand = min(system.arrival_rates.sum(), system.production_rates.min())
    return 1 / tail_decays(system, demand).clip(min=0.01)


def _backorder_levels(system: System, top: Ints) -> tuple[Ints, Ints, Ints]:
    """The tuned levels, those that each component would have alone, and making to order."""
    return top, own_optima(system, 1.0, 1.0)[0], 0 * top
