"""Jobs on a Dask cluster. Jobs and outcomes travel as messages, so only the caller needs the files."""

import logging
import pickle
import queue
import time
from collections import Counter, deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

from atolab import InputError, LimitError
from atolab.machine import set_memory_share
from atolab.namesakes import PACKAGES
from studies.runner.built_in_policies import BUILT_IN
from studies.runner.cells import compute
from studies.runner.jobs import ATTEMPTS, Job, Outcome
from studies.runner.user_policies import with_users_code

CONNECT_SECONDS = 10  # a scheduler that is up answers at once
WORKER_WAIT_SECONDS = 3600.0
"""By default: a batch queue takes a while to grant workers, but a forgotten run should end."""
_FETCH_SECONDS = 60  # a finished job's result is a few kilobytes, so one that takes longer is lost
_JOBS_PER_THREAD = 4  # enough that no worker idles, few enough that the heaviest go first
_RESUME = "finished cells are kept, so run the study again to go on"


def run_on_cluster(
    jobs: Sequence[Job], address: str, patience: float, waiting: Callable[[], None]
) -> Generator[tuple[Job, Outcome], None, None]:
    """Each job with its outcome as it finishes.

    While there are no workers, `waiting` is called every second, for `patience` seconds at most.
    """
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
        for job, outcome in _run(client, jobs, patience, waiting):
            if outcome is None:
                suspects.append(job)
            else:
                yield job, outcome
        # Dask blames all the jobs that a dying worker held. Alone on the cluster, each can only be blamed rightly.
        for suspect in suspects:
            for job, outcome in _run(client, [suspect], patience, waiting):
                yield job, outcome or Outcome(job.failed("its worker died repeatedly, perhaps for lack of memory"))


class _CannotLoadError(Exception):
    """A worker lacks something that a user's policy is made of."""


def _packed(job: Job) -> bytes:
    """Bytes, so that neither the scheduler nor Dask's own code on the worker needs the user's modules."""
    policies = [each.policy for each in job.contenders]
    built_in = all(isinstance(policy, str) or type(policy) in BUILT_IN for policy in policies)
    return pickle.dumps(job) if built_in else with_users_code(job)


def _work(packed: bytes) -> Outcome:
    from distributed import get_worker

    try:
        job = pickle.loads(packed)
    except Exception as error:
        if str(getattr(error, "name", None)).partition(".")[0] in PACKAGES:
            raise
        raise _CannotLoadError(
            f"a worker cannot load the policy ({type(error).__name__}: {error}); install what it needs on the workers"
        ) from None
    set_memory_share(get_worker().memory_manager.memory_limit or None)
    return compute(job)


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


def _run(
    client: Any, jobs: Sequence[Job], patience: float, waiting: Callable[[], None]
) -> Iterator[tuple[Job, Outcome | None]]:
    """The outcome is `None` for a job that Dask gave up after the deaths of its workers."""
    from distributed import KilledWorker

    pending = deque(jobs)
    losses: Counter[int] = Counter()
    running: dict[str, tuple[Job, Any]] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads, counted, staffed = 0, 0.0, time.monotonic()
    try:
        while pending or running:
            if time.monotonic() > counted + 1:
                threads, counted = sum(client.nthreads().values()), time.monotonic()
                if threads:
                    staffed = counted
                elif counted > staffed + patience:
                    raise LimitError(f"the scheduler has had no workers for {patience:g} s; {_RESUME}")
                else:
                    waiting()
            while pending and len(running) < _JOBS_PER_THREAD * max(threads, 1):
                job = pending.popleft()
                future = client.submit(_work, _packed(job), pure=False)
                running[future.key] = job, future
                future.add_done_callback(finished.put)
            try:
                job, future = running.pop(finished.get(timeout=1).key)
            except queue.Empty:
                continue
            try:
                outcome = future.result(timeout=_FETCH_SECONDS)
            except KilledWorker:
                outcome = None
            except TimeoutError:  # the result was lost with its worker
                losses[id(job)] += 1
                if losses[id(job)] < ATTEMPTS:
                    pending.append(job)
                    continue
                outcome = Outcome(job.failed(f"its result was lost {ATTEMPTS} times on the way from its worker"))
            except _CannotLoadError as error:
                outcome = Outcome(job.failed(str(error)))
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
