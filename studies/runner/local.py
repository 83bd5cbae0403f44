"""Jobs on worker processes of this machine.

Workers start afresh and do not import the caller's script, so a notebook or a script without a `__main__` guard works.
Each has an executor of its own, so that a worker's death is laid to the right job and disturbs no other.
"""

import os
import signal
import threading
import time
from collections import Counter, deque
from collections.abc import Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, suppress
from functools import cache

import psutil
from loky import BrokenProcessPool, ProcessPoolExecutor
from loky.process_executor import TerminatedWorkerError

from atolab import LimitError
from atolab.machine import available_memory, set_memory_share, worker_count
from studies.runner.cells import compute
from studies.runner.jobs import ATTEMPTS, Job, Outcome

_ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")}
_IDLE_SECONDS = 30  # after which a worker without a job gives back its memory


def run_locally(jobs: Sequence[Job], cores: int | None) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome as it finishes, on so many `cores`. Closing the generator ends the workers.

    Each worker plans on an equal share of the free memory. A job too large for that is run alone at the end.
    """
    cores = worker_count(cores)
    slots, too_large = min(cores, len(jobs)), []
    with closing(_run(jobs, slots, cores // slots)) as outcomes:
        for job, outcome in outcomes:
            if outcome.too_large and slots > 1:
                too_large.append(job)
            else:
                yield job, outcome
    if too_large:
        yield from _run(too_large, 1, cores)


def _run(jobs: Sequence[Job], slots: int, threads: int) -> Generator[tuple[Job, Outcome], None, None]:
    """The jobs on `slots` worker processes, each with so many `threads`."""
    memory = available_memory() / slots if slots > 1 else None
    waiting = deque(range(len(jobs)))
    workers: list[ProcessPoolExecutor] = []
    running: dict[Future[Outcome], tuple[int, int]] = {}
    deaths: Counter[int] = Counter()

    def feed(slot: int) -> None:
        if waiting:
            index = waiting.popleft()
            task = (_work, jobs[index], threads, memory, os.getpid())
            try:
                future = workers[slot].submit(*task)
            except BrokenProcessPool:
                workers[slot].shutdown(kill_workers=True)
                workers[slot] = _new_worker()
                future = workers[slot].submit(*task)
            running[future] = slot, index

    try:
        for slot in range(slots):
            workers.append(_new_worker())
            feed(slot)
        while running:
            for future in wait(running, 1.0, FIRST_COMPLETED).done:  # Windows sees Ctrl-C only between waits
                slot, index = running.pop(future)
                job, error = jobs[index], future.exception()
                deaths[index] += isinstance(error, BrokenProcessPool)
                again = isinstance(error, BrokenProcessPool) and deaths[index] < ATTEMPTS
                if again:
                    waiting.appendleft(index)
                feed(slot)
                if not again:
                    yield job, future.result() if error is None else Outcome(job.failed(_cause(error)))
    except OSError as error:
        raise LimitError(f"a worker process cannot be started: {error.strerror or error}; try fewer jobs") from None
    finally:
        for worker in workers:
            worker.shutdown(kill_workers=True)


def _cause(error: BaseException) -> str:
    if isinstance(error, TerminatedWorkerError):
        return f"its worker process died {ATTEMPTS} times, perhaps for lack of memory"
    return f"{type(error).__name__}: {error}"


def _new_worker() -> ProcessPoolExecutor:
    """Ctrl-C reaches every process of a terminal; only the parent should act on it."""
    deaf = (signal.SIGINT, signal.SIG_IGN)
    return ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=signal.signal, initargs=deaf, env=_ONE_THREAD)


def _work(job: Job, threads: int, memory: float | None, parent: int) -> Outcome:
    _end_with(parent)
    set_memory_share(memory)
    return compute(job, threads)


@cache
def _end_with(parent: int) -> None:
    """End this process when its parent is gone, even if that was killed outright."""

    def watch() -> None:
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
