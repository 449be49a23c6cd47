"""Excel and OpenDocument workbooks to rows of cells."""

import io
import zipfile
from itertools import islice
from typing import Any

from cbmfit.errors import InputError, suggest
from cbmfit.io.tables.cells import as_text, is_value
from cbmfit.io.tables.grid import Grid, make_grid
from cbmfit.io.tables.table import Log, NoTableError, check_size, fold, listed
from cbmfit.io.text import MAX_BYTES


def split_workbook(
    name: str, content: bytes, sheet: str | int | None, decimal: str | None, log: Log, *, events: bool = False
) -> tuple[Grid, str]:
    """The cells of one sheet, and a name for it in messages."""
    from python_calamine import CalamineWorkbook

    try:
        if content.startswith(b"PK"):
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                if sum(entry.file_size for entry in archive.infolist()) > MAX_BYTES:
                    raise InputError(f"{name} unpacks to more than {MAX_BYTES // 10**6:,} MB. Save the sheet as CSV.")
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        chosen = _named(name, book.sheet_names, sheet) if sheet is not None else _only(name, book, log, events)
        cells = book.get_sheet_by_name(chosen)
        height, width = cells.end or (0, 0)
        check_size(name, height, width)
        rows = cells.to_python(skip_empty_area=False)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A panic in the Rust reader is not an Exception.
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Unpack it if it is an archive; "
            "otherwise save it again as .xlsx or CSV, without a password."
        ) from None
    title = name if len(book.sheet_names) == 1 else f"{name}, sheet '{chosen}'"
    numbered = ((number, [as_text(cell, decimal) for cell in row]) for number, row in enumerate(rows, 1))
    return make_grid(title, numbered), title


def _named(name: str, sheets: list[str], sheet: str | int) -> str:
    for title in sheets:
        if isinstance(sheet, str) and fold(title) == fold(sheet):
            return title
    if str(sheet) in map(str, range(1, len(sheets) + 1)):
        return sheets[int(sheet) - 1]
    raise InputError(
        f"{name} has no sheet '{sheet}' (--sheet takes a name, or a number from 1). {suggest(str(sheet), sheets)}"
    )


def _only(name: str, book: Any, log: Log, events: bool) -> str:
    """The one sheet that holds a table. A sheet named 'events' is the events table and nothing else."""
    sheets: list[str] = book.sheet_names
    if len(sheets) == 1:
        return sheets[0]
    visible = [entry.name for entry in book.sheets_metadata if str(entry.visible).endswith("Visible")]
    found: list[str] = [title for title in visible if (fold(title) == "events") == events] or visible
    if len(found) > 1:
        found = [title for title in found if _holds_table(book.get_sheet_by_name(title), 1 if events else 2)]
    if not found:
        raise NoTableError(f"{name} has no sheet with a table of numbers. Its sheets are: {listed(sheets)}.")
    if len(found) > 1:
        remedy = "Name the sheet of events 'events'." if events else "Choose one with --sheet."
        raise InputError(f"{name} has tables on several sheets: {listed(found, 30)}. {remedy}")
    log.notes.append(f"{name}: read sheet '{found[0]}', and not {listed(t for t in sheets if t != found[0])}.")
    return found[0]


def _holds_table(sheet: Any, least: int) -> bool:
    rows = islice(sheet.iter_rows(), 500) if sheet.height else ()
    return sum(sum(is_value(as_text(cell).strip()) for cell in row[:100]) >= least for row in rows) >= least
