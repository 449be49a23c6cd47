"""Run tasks on a Dask cluster. They travel as bytes, so a worker needs cbmfit and nothing of the user's disk."""

import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any

from cbmfit.core.errors import InputError, warn
from cbmfit.core.fingerprint import code_fingerprint
from cbmfit.parallel.threads import A, B
from cbmfit.parallel.versions import dask_mismatch, numerical_versions, own_version, worker_mismatch

CONNECT_SECONDS, SECONDS_WITHOUT_WORKERS, POLL_SECONDS = 10.0, 60.0, 2.0


class Lost:
    """The outcome of a task whose process died."""


LOST = Lost()


class _Call:
    """Unpickling this makes the call. The scheduler sees only `pickle.loads` and bytes, and needs no cbmfit."""

    def __init__(self, task: bytes) -> None:
        self.task = task

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, (code_fingerprint(), self.task)


def _work(fingerprint: str, task: bytes) -> tuple[dict[str, str], bytes]:
    """Run a task on a worker. Every release must keep this name and signature, to refuse another's task."""
    import cloudpickle

    if fingerprint != code_fingerprint():
        raise ImportError(f"its code or its Python differs from this one, as it has {own_version()}")
    function, item = pickle.loads(task)
    return numerical_versions(), cloudpickle.dumps(function(item))


class Cluster:
    """A connection to a Dask scheduler."""

    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self._last_seen_worker, self._warned = time.monotonic(), set[str]()

    def completed(
        self, function: Callable[[A], B], numbered: Iterable[tuple[int, A]]
    ) -> Iterator[tuple[int, B | Lost]]:
        """Yield the outcomes as they finish. Few tasks are sent ahead, so that neither side holds all the data."""
        import cloudpickle
        from distributed import KilledWorker

        waiting, running, done = iter(numbered), dict[Any, int](), queue.SimpleQueue[Any]()
        self._last_seen_worker = time.monotonic()
        while True:
            for index, item in islice(waiting, max(2 * self._threads() + 1 - len(running), 0)):
                call = pickle.dumps(_Call(cloudpickle.dumps((function, item))))
                future = self.client.submit(pickle.loads, call, key=f"cbmfit-{uuid.uuid4().hex}")
                running[future] = index
                future.add_done_callback(done.put)
            if not running:
                return
            try:
                future = done.get(timeout=POLL_SECONDS)
                versions, pickled = future.result(timeout=SECONDS_WITHOUT_WORKERS)
                self._check_versions(versions)
                outcome = pickle.loads(pickled)
            except queue.Empty:
                continue
            except TimeoutError:  # The worker was lost with the result, and another is doing it again.
                future.add_done_callback(done.put)
                continue
            except KilledWorker:
                outcome = LOST
            except ImportError as error:
                raise ConnectionError(
                    f"A worker at {self.address} cannot run the task: {error}. "
                    f"This is {own_version()}. Install this same cbmfit on each."
                ) from None
            except CancelledError:
                raise self._no_answer() from None
            yield running.pop(future), outcome

    def _check_versions(self, versions: dict[str, str]) -> None:
        """Warn once of a worker with other versions. Each result is checked, as workers may join at any time."""
        if (message := worker_mismatch(self.address, versions)) and message not in self._warned:
            self._warned.add(message)
            warn([message])

    def _threads(self) -> int:
        if self.client.status != "running":
            raise self._no_answer()
        try:
            count = int(sum(self.client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError):
            raise self._no_answer() from None
        if count:
            self._last_seen_worker = time.monotonic()
        elif time.monotonic() - self._last_seen_worker > SECONDS_WITHOUT_WORKERS:
            raise ConnectionError(
                f"The cluster at {self.address} has had no worker for {SECONDS_WITHOUT_WORKERS:g} seconds. "
                f"Start one with: dask worker {self.address}"
            )
        return count

    def _no_answer(self) -> ConnectionError:
        return ConnectionError(f"The scheduler at {self.address} no longer answers.")


current: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def use_cluster(address: str | None) -> Iterator[None]:
    """Send tasks to the scheduler at that address while this is open. With None it does nothing."""
    if address is None:
        yield
        return
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"--scheduler must be an address like tcp://127.0.0.1:8786, not {address!r}.")
    try:
        from distributed import Client
        from distributed.versions import VersionMismatchWarning
    except ImportError:
        raise InputError("--scheduler needs Dask. In cbmfit's folder, run: pip install '.[cluster]'") from None
    try:
        with warnings.catch_warnings(record=True, action="always", category=VersionMismatchWarning) as caught:
            client: Any = Client(address.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
    except ImportError as error:  # Dask's way to refuse a client.
        raise ConnectionError(f"The scheduler at {address} cannot work with this Dask: {error}") from None
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address} (--scheduler): {error}") from None
    token = current.set(Cluster(client, address))
    try:
        for warning in caught:
            if issubclass(warning.category, VersionMismatchWarning):
                warn([dask_mismatch(address, str(warning.message))])
            else:
                warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
        yield
    finally:
        current.reset(token)
        client.close()
