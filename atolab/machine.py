"""The cores and the memory that this process may use."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from atolab import checks


def worker_count(jobs: int | None) -> int:
    """`jobs`, checked; by default, the cores that this process may use."""
    if jobs is not None:
        return checks.whole(jobs, "jobs", 1, 4096)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
