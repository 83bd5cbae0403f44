"""The cores and the memory that this process may use."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from atolab import checks

_MOST_JOBS = 4096  # more is a slip of the hand
_memory_share: float | None = None


def worker_count(jobs: int | None) -> int:
    """`jobs`, checked; by default, the cores that this process's affinity and its container's quota allow."""
    if jobs is not None:
        return checks.whole(jobs, "jobs", 1, _MOST_JOBS)
    import loky

    return loky.cpu_count()


def set_memory_share(size: float | None) -> None:
    """Have this process plan within `size` bytes in all, because others beside it see the same free memory."""
    global _memory_share
    _memory_share = size


def available_memory(cgroups: Path = Path("/sys/fs/cgroup"), membership: Path = Path("/proc/self/cgroup")) -> int:
    """The bytes left to this process: the least that its machine, container, `ulimit -v` and share allow."""
    import psutil

    room = [psutil.virtual_memory().available, *_container_room(cgroups, membership)]
    process = psutil.Process()
    if _memory_share is not None:
        room.append(int(_memory_share) - process.memory_info().rss)
    if hasattr(psutil, "RLIMIT_AS"):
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
