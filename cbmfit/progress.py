"""How long work tells whoever is listening where it has got to. Nobody listens by default."""

from collections.abc import Callable
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def progress(task: str, done: int, total: int) -> None:
    if (listen := listener.get()) is not None:
        listen(task, done, total)
