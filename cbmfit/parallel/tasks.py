"""Larger pieces of work, which go through joblib or, inside `use_cluster`, to a Dask cluster.

A function and its items may be pickled. So they must carry all that they need, and change nothing of the caller's.
"""

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import BrokenExecutor

from cbmfit.parallel.cluster import LOST, Lost, current
from cbmfit.parallel.threads import A, B, core_count, in_threads


def map_tasks(function: Callable[[A], B], items: Iterable[A], jobs: int | None) -> Iterator[B]:
    """Do as `map` does, in order. On this machine it uses threads, so it suits work that is mostly compiled."""
    if cluster := current.get():
        early, turn = dict[int, B](), 0
        for index, outcome in cluster.completed(function, enumerate(items)):
            if isinstance(outcome, Lost):
                raise ConnectionError("One task stopped every worker that took it. Give the workers more memory.")
            early[index] = outcome
            while turn in early:
                yield early.pop(turn)
                turn += 1
    elif core_count(jobs) == 1:
        yield from in_threads(function, items, 1)
    else:
        from joblib import Parallel, delayed

        threads = Parallel(core_count(jobs), backend="threading", return_as="generator")
        yield from _quietly(threads(map(delayed(function), items)))


def map_in_processes(
    function: Callable[[A], B], items: Sequence[A], jobs: int | None
) -> Iterator[tuple[int, B | Lost]]:
    """Yield each item's index and outcome, as they finish in processes of their own.

    The items that were under way when a process died are tried again, each alone. If it dies again, that one is `LOST`.
    """
    cluster, cores = current.get(), core_count(jobs)
    if not cluster and (cores == 1 or len(items) < 2):
        yield from enumerate(in_threads(function, items, 1))
        return

    def completed(indices: Iterable[int]) -> Iterator[tuple[int, B | Lost]]:
        numbered = ((index, items[index]) for index in indices)
        return cluster.completed(function, numbered) if cluster else _in_processes(function, numbered, cores)

    suspects = []
    for index, outcome in completed(range(len(items))):
        if isinstance(outcome, Lost):
            suspects.append(index)
        else:
            yield index, outcome
    for index in suspects:
        yield from completed([index])


def _in_processes(
    function: Callable[[A], B], numbered: Iterable[tuple[int, A]], cores: int
) -> Iterator[tuple[int, B | Lost]]:
    from joblib import Parallel, delayed

    waiting, begun = dict(numbered), set[int]()

    def tasks() -> Iterator[object]:
        for index in list(waiting):
            begun.add(index)
            yield delayed(_numbered)(function, index, waiting.pop(index))

    while waiting:
        # Mapped arrays would be read-only, and numba would compile everything again for that type.
        pool = Parallel(cores, backend="loky", return_as="generator_unordered", batch_size=1, max_nbytes=None)
        try:
            for index, outcome in _quietly(pool(tasks())):
                begun.remove(index)
                yield index, outcome
        except BrokenExecutor:
            yield from ((index, LOST) for index in sorted(begun))
            begun.clear()


def _numbered(function: Callable[[A], B], index: int, item: A) -> tuple[int, B]:
    return index, function(item)


def _quietly(outcomes: Iterator[B]) -> Iterator[B]:
    """Yield the outcomes, and silence joblib's warning of tasks that an error or an interrupt drops."""
    try:
        for outcome in outcomes:  # noqa: UP028 - `yield from` would close it before the warning is silenced
            yield outcome
    finally:
        with warnings.catch_warnings(action="ignore", category=UserWarning):
            outcomes.close()  # type: ignore[attr-defined]
