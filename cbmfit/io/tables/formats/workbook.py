"""Excel and OpenDocument workbooks to rows of cells."""

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.text import as_text, is_value
from cbmfit.io.tables.formats.grid import Grid, make_grid
from cbmfit.io.tables.formats.sheets import Sheets, open_sheets
from cbmfit.io.tables.table import Messages, NoTableError


def split_workbook(
    name: str, content: bytes, sheet: str | int | None, decimal: str | None, log: Messages, *, events: bool = False
) -> tuple[Grid, str]:
    """The cells of one sheet, and a name for it in messages."""
    with open_sheets(name, content) as book:
        chosen = _named(name, list(book.visible), sheet) if sheet is not None else _only(name, book, log, events)
        title = name if len(book.visible) == 1 else f"{name}, sheet '{chosen}'"
        numbered = ((number, [as_text(cell, decimal) for cell in row]) for number, row in book.rows(chosen))
        return make_grid(title, numbered), title


def _named(name: str, sheets: list[str], sheet: str | int) -> str:
    for title in sheets:
        if isinstance(sheet, str) and match_key(title) == match_key(sheet):
            return title
    if str(sheet) in map(str, range(1, len(sheets) + 1)):
        return sheets[int(sheet) - 1]
    raise InputError(
        f"{name} has no sheet '{sheet}' (--sheet takes a name, or a number from 1). {suggest(str(sheet), sheets)}"
    )


def _only(name: str, book: Sheets, log: Messages, events: bool) -> str:
    """The one sheet that holds a table. A sheet named 'events' is the events table and nothing else."""
    sheets = list(book.visible)
    if len(sheets) == 1:
        return sheets[0]
    visible = [title for title in sheets if book.visible[title]]
    found: list[str] = [title for title in visible if (match_key(title) == "events") == events] or visible
    if len(found) > 1:
        found = [title for title in found if _holds_table(book, title, 1 if events else 2)]
    if not found:
        raise NoTableError(f"{name} has no sheet with a table of numbers. Its sheets are: {listed(sheets)}.")
    if len(found) > 1:
        remedy = "Name the sheet of events 'events'." if events else "Choose one with --sheet."
        raise InputError(f"{name} has tables on several sheets: {listed(found, 30)}. {remedy}")
    log.notes.append(f"{name}: read sheet '{found[0]}', and not {listed(t for t in sheets if t != found[0])}.")
    return found[0]


def _holds_table(book: Sheets, title: str, least: int) -> bool:
    counts = (sum(is_value(as_text(cell).strip()) for cell in row[:100]) for _, row in book.rows(title, 500))
    return sum(count >= least for count in counts) >= least
