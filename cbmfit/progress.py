"""How long work tells whoever is listening where it has got to. Nobody listens by default."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def progress(task: str, done: int, total: int) -> None:
    if (listen := listener.get()) is not None:
        listen(task, done, total)


@contextmanager
def unheard() -> Iterator[None]:
    """For a small part of a larger task, whose own progress is what counts."""
    token = listener.set(None)
    try:
        yield
    finally:
        listener.reset(token)
