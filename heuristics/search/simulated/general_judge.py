"""Judging by simulation beyond the paper's model, where runs are dearer and noisier.

An order takes several times the work, and far more with curves than without. Bought parts and waiting classes have no
control variate. So few races can be afforded, and less of what they show is thrown away. Notes are kept for doubts that
could come to about 1% of the cost, so that they are rare enough to be heeded.
"""

from collections.abc import Sequence

import numpy as np

from atolab.arrays import Floats
from heuristics.search.candidates import Candidate
from heuristics.search.simulated.judge import WINNING_MARGIN, SimulationJudge
from heuristics.search.simulated.sampling import Heat

_TRUSTED_ERROR = 0.03  # of the cost: a first heat with more meets so few dear bursts that lucky cuts look like gains
_SURE = 3  # standard errors, by which hardly one of some hundreds of moves wins a race by chance


class GeneralJudge(SimulationJudge):
    _NOTHING_TO_GAIN = 1e-3  # there are more moves, and many of them count the same gain
    _MATERIAL_GAIN = 5e-3  # as a descent takes more than one move
    _MATERIAL_UNSEEN = 3e-2  # a level that is set for half or twice its shortages loses about a quarter of their cost
    _FAR_OFF = 2e-2  # its error then comes from bursts that it alone has, and is all on the dear side

    _longest = 0.0  # of the heats so far, in orders
    _sure: frozenset[bytes] = frozenset()  # the keys of the rivals that won the latest race beyond doubt

    @property
    def gaining(self) -> bool:
        return self._gain > self._MATERIAL_GAIN

    def best(self, incumbent: Candidate, rivals: Sequence[Candidate]) -> Candidate:
        """Guesses that fill several runs are first sorted, for the price of one final. The best of them may lie where
        no small moves lead, so a close final between them goes on for twice as long again."""
        width = self.sampler.width
        if not 1 < width <= len(rivals):
            return super().best(incumbent, rivals)
        heat = self._heat(incumbent, rivals, self._final_length * width / (1 + self._with_spare_lanes(len(rivals))))
        if heat.excess.min() >= 0:
            return incumbent
        rivals = [rivals[i] for i in np.argsort(heat.excess, kind="stable")[: width - 1].tolist()]
        heat = self._heat(incumbent, rivals, self._final_length)
        leader = heat.excess.argmin()
        if -WINNING_MARGIN * heat.error[leader] <= heat.excess[leader] < 0:
            more = self._heat(incumbent, rivals, 2 * self._final_length)
            excess, error = (heat.excess + 2 * more.excess) / 3, np.hypot(heat.error, 2 * more.error) / 3
            heat = more._replace(excess=excess, error=error)
        return self._winner(incumbent, rivals, heat)

    def _errors_to_win_by(self, finalist: Candidate) -> float:
        """A race is longer than its final, so one that won it beyond doubt need only be the cheaper again."""
        return 0.0 if finalist.key in self._sure else WINNING_MARGIN

    def _winner(self, incumbent: Candidate, rivals: Sequence[Candidate], heat: Heat) -> Candidate:
        winner, self._sure = super()._winner(incumbent, rivals, heat), frozenset()
        return winner

    def _assess_race(self, rivals: Sequence[Candidate], heat: Heat, excess: Floats, error: Floats) -> None:
        super()._assess_race(rivals, heat, excess, error)
        self._sure = frozenset(rivals[i].key for i in np.flatnonzero(excess + _SURE * error < 0).tolist())

    def _settling_orders(self) -> float:
        """Also as many as the noise of the earlier stages calls for."""
        heat = self._reference
        noise = heat.cost_error / abs(heat.cost) if heat and heat.cost else 0.0
        return max(super()._settling_orders(), self._longest * (noise / _TRUSTED_ERROR) ** 2)

    def _replaces_reference(self, orders: float) -> bool:
        """The longest heat counts. KBR's are shorter than IBR's, but only bend levels that those have priced."""
        self._longest = max(self._longest, orders)
        return orders == self._longest
