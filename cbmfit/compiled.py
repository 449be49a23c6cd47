"""Compiled loops and the threads that run them."""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from numbers import Integral
from typing import Any, TypeVar, cast

import numba

from cbmfit.errors import InputError

F = TypeVar("F", bound=Callable[..., Any])
A = TypeVar("A")
B = TypeVar("B")


def compiled(function: F, signature: Any = None, **extra: Any) -> F:
    """Compile on first use, or at once for a given signature. The code releases the GIL and is cached on disk."""
    options = {"nogil": True, "error_model": "numpy", **extra}
    try:
        return cast(F, numba.njit(signature, cache=True, **options)(function))
    except RuntimeError:  # Neither the package folder nor the user's cache folder is writable.
        return cast(F, numba.njit(signature, **options)(function))


def lean(function: F, signature: Any = None) -> F:
    """For the inner loops of a simulation, which make no array: inlined, with no reference counting."""
    return compiled(function, signature, _nrt=False, forceinline=True)


def called(function: F) -> F:
    """As `lean`, but not inlined: a long function is then compiled once, and not at each place that calls it."""
    return compiled(function, _nrt=False)


def thread_count(jobs: int | None) -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if jobs is not None and not (isinstance(jobs, Integral) and jobs >= 1):
        raise InputError(f"--jobs must be a whole number of 1 or more, not {jobs!r}.")
    return min(jobs or cores, cores)


def in_threads(function: Callable[[A], B], items: Iterable[A], jobs: int | None) -> Iterator[B]:
    """`map` on up to `jobs` threads, in order. An interrupt drops the work that has not begun."""
    threads = thread_count(jobs)
    if threads == 1:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
