"""Running replications, on threads where the engine releases the GIL."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from functools import partial

import numpy as np

from atolab import Progress, System
from atolab.arrays import Floats
from atolab.progress import OnProgress
from sim.engines.runs import RunFactory, Tick, event_rate, row_length

_REPORT_SECONDS = 0.1  # as often as an eye can follow
_FEWEST_EVENTS_FOR_THREADS = 10_000  # in shorter runs the threads would mostly wait for the GIL


def reporter(progress: OnProgress | None, stage: str, detail: str) -> Callable[[float | None], None]:
    """A function of the fraction done, which reports at once, at the end, and ten times a second between."""
    due = 0.0

    def report(fraction: float | None) -> None:
        nonlocal due
        if progress is not None and (fraction == 1 or time.monotonic() >= due):
            due = time.monotonic() + _REPORT_SECONDS
            progress(Progress(stage, detail, fraction))

    return report


def replicate(
    system: System,
    factories: Sequence[RunFactory],
    numbers: range,
    warmup: float,
    length: float,
    workers: int,
    progress: OnProgress | None = None,
) -> Floats:
    """Totals (factories, replications, row) from time `warmup` to `length`. `progress` runs on the calling thread."""
    rows = np.empty((len(factories), len(numbers), row_length(system)))
    count = len(factories) * len(numbers)
    report = reporter(progress, "simulating", f"replications {numbers.start + 1:,} to {numbers.stop:,}")

    def run(task: int, tick: Tick) -> None:
        which, i = divmod(task, len(numbers))
        replication = factories[which](numbers[i])
        if warmup:
            replication.advance(warmup, tick)
        rows[which, i] = replication.advance(length, tick)

    def report_within(task: int, now: float) -> None:
        report((task + now / length) / count)

    if min(workers, count) > 1 and length * event_rate(system) >= _FEWEST_EVENTS_FOR_THREADS:
        factories[0](numbers[0]).advance(0.0, lambda now: None)  # compile here, where Ctrl-C can interrupt it
        on_threads(run, count, length, min(workers, count), report)
    else:
        for task in range(count):
            run(task, partial(report_within, task))
    report(1.0)
    return rows


def on_threads(
    run: Callable[[int, Tick], None],
    count: int,
    length: float,
    workers: int,
    report: Callable[[float], None],
) -> None:
    """Run so many tasks, each from time 0 to `length`. An error in one, or in `report`, stops the others at their
    next tick."""
    tasks, lock, stopped = iter(range(count)), threading.Lock(), threading.Event()
    done = [0.0] * workers

    def work(worker: int) -> None:
        finished = 0

        def tick(now: float) -> None:
            done[worker] = finished + now / length
            if stopped.is_set():
                raise CancelledError

        while True:
            with lock:
                task = next(tasks, None)
            if task is None:
                return
            run(task, tick)
            finished += 1

    with ThreadPoolExecutor(workers) as pool:
        try:
            pending = {pool.submit(work, worker) for worker in range(workers)}
            while pending:
                report(sum(done) / count)
                ended, pending = wait(pending, _REPORT_SECONDS, FIRST_EXCEPTION)
                for future in ended:
                    future.result()
        finally:
            stopped.set()
