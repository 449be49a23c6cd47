"""Start `sheet_process` on a workbook, and fetch the sheets from it."""

import contextlib
import io
import pickle
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from cbmfit.core.errors import InputError
from cbmfit.io.tables.formats import sheet_process
from cbmfit.io.tables.table import check_size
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
