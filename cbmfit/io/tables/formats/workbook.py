"""Read a sheet of an Excel or OpenDocument workbook as rows of cells. `sheet_process` unpacks the workbook."""

import contextlib
import io
import pickle
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.text import as_text, is_value
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.formats import sheet_process
from cbmfit.io.tables.formats.grid import Grid, make_grid
from cbmfit.io.tables.table import Messages, NoTableError, check_size
from cbmfit.io.text import check_unpacked

BASE_MEMORY, MEMORY_PER_BYTE = 500_000_000, 20
"""The reader's memory limit: a base in bytes, and an allowance for each byte of the unpacked workbook."""
MAX_SHEETS = 1000


class Sheets:
    """An open workbook."""

    def __init__(self, name: str, requests: IO[bytes], answers: IO[bytes], content: bytes) -> None:
        self.name, self._requests, self._answers = name, requests, answers
        self._ask(content)
        self.visible: dict[str, bool] = self._answer()
        """Whether each sheet is visible, by name and in order."""
        if not 0 < len(self.visible) <= MAX_SHEETS:
            raise InputError(f"{name} has {len(self.visible):,} sheets, and may have 1 to {MAX_SHEETS:,}.")

    def rows(self, title: str, max_rows: int | None = None) -> Iterator[tuple[int, list[Any]]]:
        """Yield the rows that are not empty, with their numbers. Take them all before asking for others."""
        self._ask((title, max_rows))
        height, width = self._answer()
        if max_rows is None:
            check_size(self.name, height + 1, width + 1)
        while batch := self._answer():
            yield from batch

    def _ask(self, request: object) -> None:
        with contextlib.suppress(OSError):  # If the process has ended, the answer says why.
            sheet_process.send(self._requests, request)

    def _answer(self) -> Any:
        try:
            answer = pickle.load(self._answers)
        except (EOFError, pickle.UnpicklingError):
            raise _out_of_memory(self.name) from None
        if isinstance(answer, str):
            raise _out_of_memory(self.name) if answer.startswith("Cell limit") else _unreadable(self.name, answer)
        return answer


def split_workbook(name: str, content: bytes, context: ReadContext, *, events: bool) -> tuple[Grid, str]:
    """Return the cells of one sheet, and a name for it in messages."""
    with open_sheets(name, content) as book:
        if events or context.sheet is None:
            chosen = _detect_sheet(name, book, context.messages, events)
        else:
            chosen = _named_sheet(name, list(book.visible), context.sheet)
        title = name if len(book.visible) == 1 else f"{name}, sheet '{chosen}'"
        numbered = ((number, [as_text(cell, context.decimal) for cell in row]) for number, row in book.rows(chosen))
        return make_grid(title, numbered), title


def _named_sheet(name: str, sheets: list[str], sheet: str | int) -> str:
    for title in sheets:
        if isinstance(sheet, str) and match_key(title) == match_key(sheet):
            return title
    if str(sheet) in map(str, range(1, len(sheets) + 1)):
        return sheets[int(sheet) - 1]
    raise InputError(
        f"{name} has no sheet '{sheet}' (--sheet takes a name, or a number from 1). {suggest(str(sheet), sheets)}"
    )


def _detect_sheet(name: str, book: Sheets, messages: Messages, events: bool) -> str:
    """Return the one sheet that holds a table. A sheet named 'events' is the events table and nothing else."""
    sheets = list(book.visible)
    if len(sheets) == 1:
        return sheets[0]
    visible = [title for title in sheets if book.visible[title]]
    candidates: list[str] = [title for title in visible if (match_key(title) == "events") == events] or visible
    if len(candidates) > 1:
        candidates = [title for title in candidates if _holds_table(book, title, 1 if events else 2)]
    if not candidates:
        raise NoTableError(f"{name} has no sheet with a table of numbers. Its sheets are: {listed(sheets)}.")
    if len(candidates) > 1:
        remedy = "Name the sheet of events 'events'." if events else "Choose one with --sheet."
        raise InputError(f"{name} has tables on several sheets: {listed(candidates, 30)}. {remedy}")
    messages.note(f"{name}: read sheet '{candidates[0]}', and not {listed(t for t in sheets if t != candidates[0])}.")
    return candidates[0]


def _holds_table(book: Sheets, title: str, minimum: int) -> bool:
    counts = (sum(is_value(as_text(cell).strip()) for cell in row[:100]) for _, row in book.rows(title, 500))
    return sum(count >= minimum for count in counts) >= minimum


@contextlib.contextmanager
def open_sheets(name: str, content: bytes) -> Iterator[Sheets]:
    """Open a workbook in a process of its own, which ends when this is closed."""
    import python_calamine

    memory = BASE_MEMORY + MEMORY_PER_BYTE * _unpacked_size(name, content)
    packages = Path(python_calamine.__file__).parents[1]
    command = [sys.executable, "-P", "-S", sheet_process.__file__, str(memory), str(packages)]
    try:
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
    except OSError as error:
        raise InputError(f"The reader of {name} cannot be started ({error}). Save the sheet as CSV.") from None
    assert process.stdin and process.stdout
    try:
        yield Sheets(name, process.stdin, process.stdout, content)
    finally:
        process.kill()
        process.stdout.close()
        with contextlib.suppress(OSError):  # A request may be left unsent.
            process.stdin.close()
        process.wait()


def _unpacked_size(name: str, content: bytes) -> int:
    if not content.startswith(b"PK"):
        return len(content)
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
    except (zipfile.BadZipFile, ValueError, NotImplementedError, OverflowError) as error:
        raise _unreadable(name, str(error)) from None
    check_unpacked(name, len(content), size)
    return size


def _out_of_memory(name: str) -> InputError:
    return InputError(
        f"{name} takes more memory than the limit for a workbook of its size, or is damaged. Delete any cell that lies "
        "far from the table (Ctrl+End goes to the last), or save the sheet as CSV."
    )


def _unreadable(name: str, reason: str) -> InputError:
    return InputError(
        f"{name} cannot be read as a workbook ({reason:.200}). Unpack it if it is an archive; "
        "otherwise save it again as .xlsx or CSV, without a password."
    )
