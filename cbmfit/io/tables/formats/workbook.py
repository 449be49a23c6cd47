"""Choose a sheet of an Excel or OpenDocument workbook, and split it into rows of cells."""

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.text import as_text, is_value
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.formats.grid import Grid, make_grid
from cbmfit.io.tables.formats.sheets import Sheets, open_sheets
from cbmfit.io.tables.table import Messages, NoTableError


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
