"""Limits on the memory and the work of an exact computation."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

from atolab import ConvergenceError, LimitError, System, checks

MAX_WORK = 1e12
"""Elementary steps, of about a nanosecond each. Counting steps, not seconds, keeps results the same on any machine."""

QUICK_WORK = 1.5e10
"""Enough for the ladder at eight components: the limit where an exact answer is welcome but not needed."""

_SURELY_FREE = 2**26
_ADVICE = "use `tune` to find a good policy and `simulate` to measure it"


def available_memory(cgroups: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    """The bytes that this process can still take: the least that the machine, its container and `ulimit -v` allow."""
    import psutil

    room = [psutil.virtual_memory().available, *_container_room(cgroups, membership)]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        limit = process.rlimit(psutil.RLIMIT_AS)[0]
        if limit != psutil.RLIM_INFINITY:
            room.append(limit - process.memory_info().vms)
    return max(0, min(room))


def _container_room(cgroups: Path, membership: Path) -> Iterator[int]:
    """What is left under each limit of this process's control groups, version 2 or 1. File caches count as free."""
    groups = {Path()}
    with suppress(OSError):
        for line in membership.read_text().splitlines():
            own = Path(line.split(":", 2)[-1].lstrip("/"))
            groups |= {own, *own.parents}
    for group in groups:
        for folder, limit, used in (
            (cgroups / group, "memory.max", "anon"),
            (cgroups / "memory" / group, "memory.limit_in_bytes", "total_rss"),
        ):
            with suppress(OSError, ValueError, KeyError):  # no such group, or no limit
                usage = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
                yield int((folder / limit).read_text()) - int(usage[used])


class Budget:
    """What one computation may still use. `max_memory` is in bytes, on top of what the process already holds."""

    def __init__(self, system: System, max_memory: float | None = None, max_work: float = MAX_WORK) -> None:
        self._max_memory = None if max_memory is None else checks.number(max_memory, "max_memory")
        self.max_work = checks.number(max_work, "max_work")
        self.spent = 0.0
        m, n = len(system.components), len(system.classes)
        self._bytes_per_state = 140 + 13 * m + 2 * n
        self.sweep_work = 24 + 4 * m + 2 * n  # per state

    @cached_property
    def memory(self) -> float:
        free = 0.9 * available_memory()
        return free if self._max_memory is None else min(free, self._max_memory)

    def holds(self, states: float, extra: float = 0) -> bool:
        """Whether there is memory for so many states and `extra` bytes."""
        need = states * self._bytes_per_state + extra
        return (self._max_memory is None and need < _SURELY_FREE) or (states < 2**31 and need <= self.memory)

    def require(self, states: float, doubt: float = 1) -> None:
        """Raise `LimitError` unless so many states fit, even if their number is overstated `doubt` times."""
        size = f"it needs {'about' if doubt > 1 else 'at least'} {states:.3g} states"
        if not self.holds(states / doubt):
            raise LimitError(
                f"the system is too large for exact methods: {size}, or {states * self._bytes_per_state / 2**30:.3g} "
                f"GiB, and {self.memory / 2**30:.3g} GiB are allowed; {_ADVICE}"
            )
        if states / doubt * self.sweep_work * 120 > self.max_work:
            raise LimitError(f"the system is too large for exact methods within the work allowed: {size}; {_ADVICE}")

    def spend(self, work: float) -> None:
        """Count work, and raise `ConvergenceError` when it runs out."""
        self.spent += work
        if self.spent > self.max_work:
            raise ConvergenceError(
                f"the exact computation did not converge within {self.max_work:.3g} steps of work; "
                f"ask for a looser tolerance, or {_ADVICE}"
            )
