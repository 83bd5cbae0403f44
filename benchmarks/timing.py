"""Clocks and memory gauges that the benchmarks share."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from typing import TypeVar

T = TypeVar("T")


def timed(work: Callable[[], T]) -> tuple[T, float]:
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def best_seconds(work: Callable[[], object]) -> float:
    """The best of five runs."""
    return min(timed(work)[1] for _ in range(5))


def _gauged(work: Callable[[], T]) -> tuple[T, float, float]:
    result, seconds = timed(work)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return result, seconds, peak / 2**30


def alone(work: Callable[[], T]) -> tuple[T, float, float]:
    """The result, the seconds and the peak memory in GiB, in a process of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_gauged, work).result()


def duration(seconds: float) -> str:
    return (
        f"{seconds * 1e3:.3g} ms" if seconds < 0.9995 else f"{seconds:.3g} s" if seconds < 999 else f"{seconds:.0f} s"
    )
