"""The samplers of the search for a low cost, asked for each class's unserved units as well."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from atolab import System
from atolab.arrays import Floats
from atolab.demand import Demand
from atolab.features import is_basic
from heuristics.search.allowance import Allowance
from heuristics.search.candidates import Candidate
from heuristics.search.products import Products
from heuristics.search.simulated.general_sampling import (
    GeneralLockstepSampler,
    GeneralSeparateSampler,
    makes_exponentially,
)
from heuristics.targets.prices import Relaxation
from sim.internal import average_rates, general_lockstep

_LINE_WORK, _MADE_LINE_WORK = 2, 18  # in vectors read, for a probe to look at a line of a bought and of a made part


class Separate(GeneralSeparateSampler):
    """Each candidate on runs of its own."""

    def __init__(self, system: System, relaxation: Relaxation, jobs: int) -> None:
        super().__init__(relaxation.system, jobs, relaxation.charges)
        self._system = system

    def prepare(self, like: Candidate, probing: bool) -> None:
        """For candidates like this one, which then all have the same warm-up."""
        self._settling = self._relaxation(like)
        self.restart(_is_curved(like) and not is_basic(self._system))

    def service(
        self, candidates: Sequence[Candidate], orders: float, seed: int, allowance: Allowance
    ) -> tuple[Floats, Floats]:
        """Costs (candidates, batches), and units not served at once per unit time (candidates, batches, classes)."""
        rates = self._run(average_rates, candidates, self._settling, orders, seed, allowance)
        return rates[0] + rates[1], np.moveaxis(rates[2:], 0, -1)


class Lockstep(GeneralLockstepSampler):
    """Dozens of candidates on one run, with the methods of `Separate`.

    It can also *probe*: at random moments, ask of every class what an order would get. Poisson orders see just that,
    so a class with few orders is then measured as well as any other.
    """

    def __init__(self, system: System, relaxation: Relaxation, jobs: int) -> None:
        super().__init__(relaxation.system, jobs, relaxation.charges)
        self._system, self._values, self._products = system, None, Products.of(system)

    def _is_noisy(self) -> bool:
        """Fill rates have no control variate."""
        return True

    @cached_property
    def probe_stride(self) -> float:
        """The orders from one probe to the next, at which probing doubles the work."""
        system = self._system
        lines = (system.parts[Demand.of(system).classes] > 0).sum(axis=0) + ~system.bought
        work = lines @ np.where(system.bought, _LINE_WORK, _MADE_LINE_WORK)
        return max(1.0, float(work * self._order_rate / self._simulator.work_rate))

    def prepare(self, like: Candidate, probing: bool) -> None:
        self._settling, self._probing = self._relaxation(like), probing
        self.restart(_is_curved(like))
        self._order_work *= 1 + probing

    def service(
        self, candidates: Sequence[Candidate], orders: float, seed: int, allowance: Allowance
    ) -> tuple[Floats, Floats]:
        system, stride, values = self._system, self._stride(self._settling), None
        if self._probing:  # the kernel probes for a control variate, here one that is 0
            stride = self.probe_stride
            values = general_lockstep.StockValues(np.zeros((self._m, 1)), np.zeros(self._m, np.int64))
        general = [each if each.products else replace(each, products=self._products) for each in candidates]
        samples = self._run(general, self._settling, stride, values, orders, seed, allowance)
        short = samples.waiting if system.backorders else samples.unserved
        return samples.holding + short @ system.shortage_costs, samples.unserved


def sampler_for(system: System, relaxation: Relaxation, jobs: int) -> Separate | Lockstep:
    """Samplers are set up from each component's own optimum, for which the `relaxation` gives them shortage costs."""
    fits = general_lockstep.covers(system) and makes_exponentially(system)
    return (Lockstep if fits else Separate)(system, relaxation, jobs)


def _is_curved(candidate: Candidate) -> bool:
    return candidate.coordination is not None or bool(
        candidate.slope is not None and (candidate.slope.any() or (candidate.levels[:, 0] != candidate.top).any())
    )
