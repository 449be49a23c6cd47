"""A Dask cluster. Tasks and results travel as bytes, so a worker needs cbmfit and nothing of the user's disk."""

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
from typing import Any, TypeVar

from cbmfit.core.errors import InputError, warn
from cbmfit.core.fingerprint import code_fingerprint
from cbmfit.parallel.versions import dask_mismatch, numerical_versions, own_version, worker_mismatch

A = TypeVar("A")
B = TypeVar("B")
CONNECT_SECONDS, SECONDS_WITHOUT_WORKERS, POLL_SECONDS = 10.0, 60.0, 2.0


class Lost:
    """Stands for the outcome of a task whose process died."""


LOST = Lost()


class _Call:
    """Unpickling this makes the call. The scheduler sees only `pickle.loads` and bytes, and needs no cbmfit."""

    def __init__(self, task: bytes) -> None:
        self.task = task

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, (code_fingerprint(), self.task)


def _work(fingerprint: str, task: bytes) -> tuple[dict[str, str], bytes]:
    """Every release must keep this name and these arguments, so that its worker can refuse the task of another."""
    import cloudpickle

    if fingerprint != code_fingerprint():
        raise ImportError(f"its code or its Python differs from this one, as it has {own_version()}")
    function, item = pickle.loads(task)
    return numerical_versions(), cloudpickle.dumps(function(item))


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self._staffed, self._warned = time.monotonic(), set[str]()

    def completed(
        self, function: Callable[[A], B], numbered: Iterable[tuple[int, A]]
    ) -> Iterator[tuple[int, B | Lost]]:
        """As they finish. Only a few are sent ahead, so that neither side holds all the data."""
        import cloudpickle
        from distributed import KilledWorker

        waiting, running, done = iter(numbered), dict[Any, int](), queue.SimpleQueue[Any]()
        self._staffed = time.monotonic()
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
                raise self._gone() from None
            yield running.pop(future), outcome

    def _check_versions(self, versions: dict[str, str]) -> None:
        """Each result is checked, as a worker may join at any time."""
        if (message := worker_mismatch(self.address, versions)) and message not in self._warned:
            self._warned.add(message)
            warn([message])

    def _threads(self) -> int:
        if self.client.status != "running":
            raise self._gone()
        try:
            count = int(sum(self.client.nthreads().values()))
        except (OSError, RuntimeError, AttributeError):
            raise self._gone() from None
        if count:
            self._staffed = time.monotonic()
        elif time.monotonic() - self._staffed > SECONDS_WITHOUT_WORKERS:
            raise ConnectionError(
                f"The cluster at {self.address} has had no worker for {SECONDS_WITHOUT_WORKERS:g} seconds. "
                f"Start one with: dask worker {self.address}"
            )
        return count

    def _gone(self) -> ConnectionError:
        return ConnectionError(f"The scheduler at {self.address} no longer answers.")


current: ContextVar[Cluster | None] = ContextVar("cluster", default=None)


@contextmanager
def use_cluster(address: str | None) -> Iterator[None]:
    """While this is open, tasks go to the scheduler at that address. With None it does nothing."""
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
        for each in caught:
            if issubclass(each.category, VersionMismatchWarning):
                warn([dask_mismatch(address, str(each.message))])
            else:
                warnings.showwarning(each.message, each.category, each.filename, each.lineno)
        yield
    finally:
        current.reset(token)
        client.close()


connected = use_cluster
