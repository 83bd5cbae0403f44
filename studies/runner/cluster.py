"""Jobs on a Dask cluster. Jobs and outcomes travel as messages, so only the caller needs the files."""

import logging
import queue
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from atolab import InputError, LimitError
from studies.runner.cells import compute
from studies.runner.jobs import Job, Outcome

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 60
_RESUME = "finished cells are kept, so run the study again to go on"


def run_on_cluster(
    jobs: Sequence[Job], address: str, waiting: Callable[[], None]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome as it finishes. `waiting` is called every second while there are no workers."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError('a scheduler needs Dask; install it with: pip install "dask[distributed]"') from None
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, TypeError, ValueError) as error:
        raise InputError(f"cannot connect to a Dask scheduler at {address!r}: {error}") from None
    with _without_tracebacks(), client:
        suspects = []
        for job, outcome in _run(client, jobs, waiting):
            if outcome is None:
                suspects.append(job)
            else:
                yield job, outcome
        # Dask blames all the jobs that a dying worker held. Alone on the cluster, each can only be blamed rightly.
        for suspect in suspects:
            for job, outcome in _run(client, [suspect], waiting):
                yield job, outcome or Outcome(job.failed("its worker died repeatedly, perhaps for lack of memory"))


@contextmanager
def _without_tracebacks() -> Iterator[None]:
    """Dask's client logs a traceback when it loses its scheduler, which is reported here as an error of our own."""

    def is_plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(is_plain)
    try:
        yield
    finally:
        logger.removeFilter(is_plain)


def _run(client: Any, jobs: Sequence[Job], waiting: Callable[[], None]) -> Iterator[tuple[Job, Outcome | None]]:
    """The outcome is `None` for a job that Dask gave up after the deaths of its workers."""
    from distributed import KilledWorker

    pending = deque(jobs)
    running: dict[str, tuple[Job, Any]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads, counted, staffed = 0, 0.0, time.monotonic()
    try:
        while pending or running:
            if time.monotonic() > counted + 1:
                threads, counted = sum(client.nthreads().values()), time.monotonic()
                if threads:
                    staffed = counted
                elif counted > staffed + PATIENCE_SECONDS:
                    raise LimitError(f"the scheduler has had no workers for {PATIENCE_SECONDS} s; {_RESUME}")
                else:
                    waiting()
            while pending and len(running) < 4 * max(threads, 1):
                job = pending.popleft()
                future = client.submit(compute, job, pure=False)
                running[future.key] = job, future
                future.add_done_callback(finished.put)
            try:
                job, future = running.pop(finished.get(timeout=1).key)
            except queue.Empty:
                continue
            try:
                outcome = future.result(timeout=PATIENCE_SECONDS)
            except KilledWorker:
                outcome = None
            except TimeoutError:  # the result was lost with its worker
                pending.append(job)
                continue
            finally:
                future.release()
            yield job, outcome
    except LimitError:
        raise
    except Exception as error:
        if client.status != "running" or isinstance(error, OSError | CancelledError):
            raise LimitError(f"the connection to the scheduler was lost; {_RESUME}") from None
        raise InputError(
            f"the cluster could not run a cell ({type(error).__name__}: {error}); "
            "the scheduler and the workers need the same atolab as this machine"
        ) from None
