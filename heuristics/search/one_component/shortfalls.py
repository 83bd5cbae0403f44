"""The law of a part's *shortfall*, the units by which its net stock is below its level, and the best level for it.

A bought part's shortfall is the units under way. With backorders and Poisson orders that is compound Poisson, and for
single units it is Poisson under any law of lead times (Palm's theorem). With lost sales it is the same law, cut off
at the level: exactly so for single units (Erlang's formula), and roughly for batches.
"""

import math
from functools import cached_property

import numpy as np

from atolab import LimitError
from atolab.arrays import Floats, Ints
from atolab.checks import LARGEST_LEVEL
from atolab.compiled import kernel
from atolab.distributions import strata_of
from heuristics.search.one_component.components import LoneComponent

_STRATA = 32  # of a random lead time
# The law is kept for so many standard deviations and largest orders beyond its mean: the rest is below 1e-20.
_DEVIATIONS, _JUMPS = 10, 24
_DECAYS = 40  # the same for a queue's geometric tail
_RESCALE_FROM = 1e100  # weights grow as fast as a factorial, and would overflow
_LEAST_BURSTINESS = 0.1  # steady orders still leave a unit or so to chance


class Shortfall:
    def __init__(self, part: LoneComponent, jumps: Ints, rates: Floats, count: float, queued: bool) -> None:
        """For a queue, `rates` are those of the jumps over that of production; else they are their mean numbers."""
        distinct, position = np.unique(jumps, return_inverse=True)
        logs = np.empty(int(min(count, 2 * LARGEST_LEVEL)))
        _log_weights(distinct, np.bincount(position, rates).astype(float), queued, logs)
        logs -= logs.max()
        self._part, self._logs = part, logs - math.log(np.exp(logs).sum())
        self._steps = np.trim_zeros(np.diff(part.component.unit_costs, prepend=0.0), "b")  # of the holding cost
        self._mean, self._stretch = 0.0, 1.0

    @classmethod
    def of_facility(cls, part: LoneComponent, production_rate: float) -> "Shortfall":
        """With backorders."""
        spare = production_rate - part.demands.sum()
        mean = part.rates @ (part.jumps * (part.jumps + 1.0)) / (2 * spare)
        return cls(part, part.jumps, part.rates / production_rate, _DECAYS * (mean + part.jumps.max()), True)

    @classmethod
    def of_supplier(cls, part: LoneComponent) -> "Shortfall":
        """The units of an order come in one by one, so an older order counts as a smaller one."""
        component = part.component
        ages = np.diff(strata_of(component.distribution, _STRATA), prepend=0.0) * (component.lead_time or 0.0)
        shares = (1 - np.arange(_STRATA) / _STRATA)[ages > 0]
        left, rates = np.outer(shares, part.jumps).ravel(), np.outer(ages[ages > 0], part.rates).ravel()
        jumps = np.append(left // 1, left // 1 + 1).astype(np.int64)
        rates = np.append(rates * (1 - left % 1), rates * (left % 1))
        counted = (jumps > 0) & (rates > 0)
        mean, deviation = float(rates @ jumps), math.sqrt(rates @ jumps.astype(float) ** 2)
        if mean > LARGEST_LEVEL:
            raise LimitError(
                f"component {component.name!r} has about {mean:,.0f} units on order, and a base stock is at most "
                f"{LARGEST_LEVEL:,}; count it in packs of many"
            )
        count = mean + _DEVIATIONS * deviation + _JUMPS * part.jumps.max()
        found = cls(part, jumps[counted], rates[counted], count, False)
        together = float(np.average(shares, weights=ages[ages > 0] * shares))  # how much burstiness gets through
        found._mean, found._stretch = mean, math.sqrt(max(_LEAST_BURSTINESS, 1 + together * (part.burstiness - 1)))
        return found

    def newsvendor_level(self, waiting: float) -> int:
        """Raise the level while the next unit saves more than it costs to hold, if owing one costs `waiting`."""
        return self._stretched(int((self._next_unit >= waiting * self._short).argmax()))

    def beyond(self, level: int) -> tuple[float, float]:
        """The chance that the shortfall is above a level, and by how much it is then."""
        short = self._short[max(0, round(self._mean + (level - self._mean) / self._stretch)) :]
        return (short[0], self._stretch * short.sum() / short[0]) if short.any() else (0.0, 0.0)

    @cached_property
    def _short(self) -> Floats:
        return np.append(np.exp(self._logs)[::-1].cumsum()[-2::-1], 0.0)

    @cached_property
    def _next_unit(self) -> Floats:
        return np.convolve(np.exp(self._logs).cumsum(), np.append(self._steps, 0.0))[: len(self._logs)]

    def loss_costs(self, gains: Floats) -> tuple[Floats, Floats]:
        """With lost sales, the holding and the shortage cost rate at each level. `gains` go by use, for each unit."""
        part, log_within = self._part, np.logaddexp.accumulate(self._logs[: self._part.highest + 1])
        log_sums = np.logaddexp.accumulate(log_within)

        def from_unit(number: int) -> Floats:
            """The mean stock on hand, counted from this unit on."""
            shifted = np.concatenate([np.full(min(number, len(log_sums)), -np.inf), log_sums[:-number]])
            return np.exp(shifted - log_within)

        stock, (jumps, position) = from_unit(1), np.unique(part.jumps, return_inverse=True)
        holding = sum((step * from_unit(number) for number, step in enumerate(self._steps, 1)), 0 * stock)
        weights = zip(jumps.tolist(), np.bincount(position, part.rates * gains[part.uses]), strict=True)
        return holding, sum((weight * (jump - stock + from_unit(jump + 1)) for jump, weight in weights), 0 * stock)

    def erlang_level(self, holding: Floats, shortage: Floats) -> int:
        """The best level, given `loss_costs`."""
        return self._stretched(int((holding + shortage).argmin()))

    def _stretched(self, level: int) -> int:
        """Orders that are not Poisson widen or narrow the law about its mean."""
        return int(np.clip(round(self._mean + (level - self._mean) * self._stretch), 0, self._part.highest))


@kernel
def _log_weights(jumps: Ints, rates: Floats, queued: bool, logs: Floats) -> None:
    """The law but for a factor: by Panjer's recursion, or for a queue by the flows across each level.

    `crossing` is the weight of the last `jumps` shortfalls, from which such a jump passes the present one.
    """
    weights, crossing, log_scale = np.zeros(len(logs)), np.zeros(len(jumps)), 0.0
    weights[0], logs[0] = 1.0, 0.0
    for n in range(1, len(logs)):
        for j, jump in enumerate(jumps):
            if queued:
                left = weights[n - 1 - jump] if n > jump else 0.0
                crossing[j] = max(crossing[j] - left, 0.0) + weights[n - 1] if jump > 1 else weights[n - 1]
                weights[n] += rates[j] * crossing[j]
            elif jump <= n:
                weights[n] += rates[j] * jump / n * weights[n - jump]
        logs[n] = np.log(weights[n]) + log_scale
        if weights[n] > _RESCALE_FROM:
            weights[max(0, n - jumps[-1]) : n + 1] /= _RESCALE_FROM
            log_scale += math.log(_RESCALE_FROM)
