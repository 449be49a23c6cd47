"""What a command prints. Results go to standard output; notes, warnings, progress and errors to standard error."""

import os
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING, Any

from typer import Exit

from cbmfit.core.errors import CbmfitWarning, InputError
from cbmfit.core.progress import listener, note_taker
from cbmfit.core.text import printable

if TYPE_CHECKING:
    from rich.progress import Progress

QUIET_SECONDS = 2.0


def tell(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr, flush=True)


def emit(text: str) -> None:
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            tell("Error", f"Standard output cannot be written: {error.strerror}.")
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Else Python tries again as it exits.
        raise Exit(1) from None


class Meter:
    """A bar on a terminal. Elsewhere, a line for each task once the command has run for a while."""

    def __init__(self) -> None:
        self.began, self.named = time.monotonic(), set[str]()
        self.bar: Progress | None = None

    def __call__(self, task: str, done: int, total: int) -> None:
        if not sys.stderr.isatty():
            if task not in self.named and done < total and time.monotonic() - self.began > QUIET_SECONDS:
                self.named.add(task)
                print(f"{printable(task)} ...", file=sys.stderr, flush=True)
            return
        if self.bar is None:
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

            columns = TextColumn("{task.description}", markup=False), BarColumn(), TimeElapsedColumn()
            self.bar = Progress(*columns, console=Console(stderr=True), transient=True)
            self.bar.add_task("")
            self.bar.start()
        self.bar.update(self.bar.task_ids[0], description=printable(task), completed=done, total=total + 1)

    def stop(self) -> None:
        if self.bar is not None:
            self.bar.stop()
            self.bar = None


@contextmanager
def working() -> Iterator[None]:
    """Show progress and each warning once, and turn bad input into a message and status 2."""
    meter, shown = Meter(), set[str]()

    def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, CbmfitWarning) and str(message) not in shown:
            meter.stop()
            shown.add(str(message))
            tell("Warning", str(message))

    token, taking = listener.set(meter), note_taker.set(partial(tell, "Note"))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", CbmfitWarning)
            warnings.showwarning = show_warning
            yield
    except InputError as error:
        meter.stop()
        tell("Error", str(error))
        raise Exit(2) from None
    except (OSError, MemoryError) as error:  # The machine's fault or the cluster's, and not the input's.
        meter.stop()
        tell("Error", str(error) or "The memory is full.")
        raise Exit(1) from None
    finally:
        meter.stop()
        listener.reset(token)
        note_taker.reset(taking)
