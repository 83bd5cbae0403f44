"""The work and the time that a search may take."""

import time

from atolab import Progress
from atolab.progress import OnProgress

_PACE_KNOWN = 0.05  # the share of the time after which the pace so far is a guide to the rest


class OutOfWork(Exception):
    """The present stage has used its part of the work or the time."""


class Allowance:
    """Work, which is the same on any machine, and optionally time. Each stage may use a share of both."""

    def __init__(self, work: float, used_up: bool, seconds: float | None, progress: OnProgress | None) -> None:
        self._shows_fraction = used_up or seconds is not None  # an exact search ends long before its work does
        self._work, self._seconds, self._progress = work, seconds, progress
        self._began, self._spent, self._share, self._stage = time.monotonic(), 0.0, 1.0, ""
        self.timed_out = False
        self.judged = 0
        self.cost: float | None = None  # of the best policy so far, if it is known well enough to show

    def begin(self, stage: str, share: float) -> None:
        """Start a stage, which ends when this share of the whole has been used."""
        self._stage, self._share = stage, share

    @property
    def left(self) -> float:
        """The work that the stage can still do, at the pace so far if time is limited."""
        work = self._share * self._work - self._spent
        elapsed = time.monotonic() - self._began
        if self._seconds is None or elapsed < _PACE_KNOWN * self._seconds:
            return work
        in_time = (self._share * self._seconds - elapsed) * self._spent / elapsed
        self.timed_out |= in_time < work
        return min(work, in_time)

    def spend(self, work: float, candidates: int) -> None:
        """Count work that is done."""
        self._spent += work
        self.judged += candidates

    def check(self) -> None:
        """Report on the work, and raise `OutOfWork` if the stage is over."""
        time_used = 0.0 if self._seconds is None else (time.monotonic() - self._began) / self._seconds
        used = max(time_used, self._spent / self._work)
        if self._progress:
            best = "" if self.cost is None else f", best cost about {self.cost:.6g}"
            fraction = min(used, 1.0) if self._shows_fraction else None
            self._progress(Progress(self._stage, f"policies tried: {self.judged:,}{best}", fraction))
        if used > self._share:
            self.timed_out |= time_used > self._share
            raise OutOfWork
