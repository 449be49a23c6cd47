"""The program that unpacks a workbook, in a process of its own with limited memory.

The reader fills the rectangle around a sheet's cells and trusts the counts in a file. When that takes more memory than
there is, it aborts its process. This file is run as a script, and imports nothing of cbmfit so that it starts quickly.

It is sent the workbook, and answers with the name and visibility of each sheet. It is then sent a sheet's name and how
many rows are wanted, and answers with the sheet's last row and column, batches of numbered rows, and an empty batch.
A text in place of an answer says what went wrong.
"""

import contextlib
import io
import pickle
import sys
from collections.abc import Iterator
from typing import IO, Any

BATCH_CELLS = 20_000


def send(stream: IO[bytes], message: object) -> None:
    pickle.dump(message, stream)
    stream.flush()


def _limit(memory: int) -> None:
    if sys.platform != "win32":
        import resource

        for kind, limit in (resource.RLIMIT_CORE, 0), (resource.RLIMIT_DATA, memory):
            with contextlib.suppress(ValueError, OSError):  # The limit is lower already, or the system has none.
                resource.setrlimit(kind, (limit, limit))


def _batches(sheet: Any, max_rows: int | None) -> Iterator[list[tuple[int, list[Any]]]]:
    """Yield the sheet's numbered rows in batches, without the empty rows."""
    top, left = sheet.start or (0, 0)
    batch = []
    for number, row in enumerate(sheet.to_python(nrows=max_rows), top + 1):
        if row.count("") < len(row):
            batch.append((number, [""] * left + row))
            if len(batch) * (left + len(row)) > BATCH_CELLS:
                yield batch
                batch = []
    if batch:
        yield batch


def _answers(requests: IO[bytes]) -> Iterator[object]:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(pickle.load(requests)))
    yield {entry.name: str(entry.visible).endswith("Visible") for entry in book.sheets_metadata}
    while True:
        title, max_rows = pickle.load(requests)
        sheet = book.get_sheet_by_name(title)
        yield sheet.end or (0, 0)
        if sheet.height:
            yield from _batches(sheet, max_rows)
        yield []


def _serve(memory: str, packages: str) -> None:
    sys.path.append(packages)
    _limit(int(memory))
    try:
        for answer in _answers(sys.stdin.buffer):
            send(sys.stdout.buffer, answer)
    except MemoryError:
        return
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        send(sys.stdout.buffer, str(error))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
