"""Report the progress of long work to a listener, such as the command line. By default there is none."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str, int, int], None]
listener: ContextVar[Listener | None] = ContextVar("listener", default=None)
note_taker: ContextVar[Callable[[str], None] | None] = ContextVar("note_taker", default=None)


def progress(task: str, done: int, total: int) -> None:
    if (listen := listener.get()) is not None:
        listen(task, done, total)


def note(choices: Iterable[str]) -> None:
    """Pass on the choices that were made for the user, where the result has no place for them."""
    if (take := note_taker.get()) is not None:
        for choice in choices:
            take(choice)


@contextmanager
def progress_muted() -> Iterator[None]:
    """Mute the progress of a small part of a larger task, whose own progress is what counts."""
    token = listener.set(None)
    try:
        yield
    finally:
        listener.reset(token)
