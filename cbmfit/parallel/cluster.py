"""A Dask cluster. Tasks and results travel as bytes, so a worker needs cbmfit and nothing of the user's disk."""

import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import Any, TypeVar

from cbmfit.errors import InputError
from cbmfit.fingerprint import code_fingerprint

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


def _work(fingerprint: str, task: bytes) -> bytes:
    import cloudpickle

    if fingerprint != code_fingerprint():
        raise ImportError("its cbmfit or its Python differs from this one")
    function, item = pickle.loads(task)
    return bytes(cloudpickle.dumps(function(item)))


class Cluster:
    def __init__(self, client: Any, address: str) -> None:
        self.client, self.address = client, address
        self._staffed = time.monotonic()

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
                outcome = pickle.loads(future.result(timeout=SECONDS_WITHOUT_WORKERS))
            except queue.Empty:
                continue
            except TimeoutError:  # The worker was lost with the result, and another is doing it again.
                future.add_done_callback(done.put)
                continue
            except KilledWorker:
                outcome = LOST
            except ImportError as error:
                raise ConnectionError(
                    f"A worker at {self.address} cannot run the task: {error}. Install this same cbmfit on each."
                ) from None
            except CancelledError:
                raise self._gone() from None
            yield running.pop(future), outcome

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
def connected(address: str | None) -> Iterator[None]:
    """While this is open, tasks go to the scheduler at that address. With None it does nothing."""
    if address is None:
        yield
        return
    if not isinstance(address, str) or not address.strip():
        raise InputError(f"--scheduler must be an address like tcp://127.0.0.1:8786, not {address!r}.")
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. In cbmfit's folder, run: pip install '.[cluster]'") from None
    try:
        client: Any = Client(address.strip(), timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"No Dask scheduler answers at {address} (--scheduler): {error}") from None
    token = current.set(Cluster(client, address))
    try:
        yield
    finally:
        current.reset(token)
        client.close()
