"""Threads for inner loops, whose compiled code releases the GIL and shares its arrays."""

import os
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from cbmfit.core.checks import check_jobs
from cbmfit.core.progress import progress

A = TypeVar("A")
B = TypeVar("B")


def core_count(jobs: int | None) -> int:
    """Return how many cores to use: `jobs`, up to those that the affinity mask and a container's quota allow."""
    check_jobs(jobs)
    if jobs == 1:
        return 1
    import joblib

    try:
        cores = int(joblib.cpu_count())
    except (OSError, ValueError):  # The file that holds the quota is unreadable or empty.
        cores = os.cpu_count() or 1
    return min(jobs or cores, cores)


def in_threads(function: Callable[[A], B], items: Iterable[A], jobs: int | None) -> Iterator[B]:
    """Do as `map` does, in order, on up to `jobs` threads. An interrupt drops the work that has not begun.

    joblib would be too slow here: a search calls this thousands of times, and it polls for results every 10 ms.
    """
    threads = core_count(jobs)
    if threads == 1:
        yield from (function(item) for item in items)  # `map` would take a stray StopIteration for the end.
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def in_threads_with_progress(task: str, function: Callable[[A], B], items: Collection[A], jobs: int | None) -> list[B]:
    """Return the results of `in_threads` as a list, reporting the progress of `task` as they arrive."""
    results: list[B] = []
    progress(task, 0, len(items))
    for result in in_threads(function, items, jobs):
        results.append(result)
        progress(task, len(results), len(items))
    return results
