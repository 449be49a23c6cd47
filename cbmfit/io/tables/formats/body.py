"""Find the rows that are not data: comments, repeated headers, footers, and rows that do not fit the header."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags
from cbmfit.core.text import count_of, match_key
from cbmfit.io.tables.cells.text import column_kind, is_value, matches
from cbmfit.io.tables.formats.grid import Grid
from cbmfit.io.tables.table import Messages, row_list, shorten

_COMMENT = r"(#|//|%|```|~~~).*|[-=]{4,}"
_NO_COMMENT = r"#|#(n/a|nv|n/d)|#[a-z/0]+[!?]"
SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|somme|totale|mean|average|avg|mittelwert|moyenne|median|count|rows|records"
    r"|min(imum)?|max(imum)?|std|stdev|(exported|generated|printed|created|end of)\b.*|合计|总计|平均|合計|итого|.*:"
)


def without_comments(grid: Grid) -> tuple[Grid, Grid]:
    """Return the rows that are not comments, and those that are."""
    first_cells = grid.column(0)
    comment = matches(first_cells, _COMMENT)
    if comment.any():
        comment &= ~(matches(first_cells, _NO_COMMENT) & (grid.filled > 1))
        bare = np.flatnonzero(matches(first_cells, "#") & ~comment)
        usual_width = Counter(grid.counts[-1000:].tolist()).most_common(1)[0][0]
        comment[bare] = (grid.counts[bare] != usual_width) | (bare > np.argmax(matches(first_cells, r"#?\d.*")))
        if column_kind(first_cells.filter(~comment).slice(1)) in ("text", "blank"):  # '#1' is then the label of a unit.
            comment &= ~(matches(first_cells, r"# ?\d+") & (grid.filled > 1))
    return grid.select(~comment), grid.select(comment)


def trim_body(name: str, body: Grid, heading: list[list[str]], separator: str | None, messages: Messages) -> Grid:
    """Return the rows below the header, without those that repeat the heading and without the footer."""
    if (repeats := _repeated_rows(body, heading)).any():
        messages.note(f"{name}: skipped {row_list(body.numbers[repeats])} repeating the header.")
    body = body.select(~repeats)
    if (end := _end_of_data(body, separator)) < len(body):
        footer = shorten(" ".join(filter(None, body.row(end))))
        messages.note(f"{name}: skipped {row_list(body.numbers[end:])} below the table ('{footer}').")
    return body.select(slice(end))


def warn_of_hidden_rows(name: str, comments: Grid, body: Grid, top: int, messages: Messages) -> None:
    """Warn of comments that look like data. They may only have a label that starts with '#'."""
    if len(comments) and len(body):
        width = int(body.counts[0])
        hidden = (comments.numbers > top) & (comments.counts == width)
        hidden &= matches(comments.column(width - 1), r"[-+.,\de]*\d")
        if hidden.any():
            messages.warn(
                f"{name}, {row_list(comments.numbers[hidden])}: what starts like a comment is skipped, though it "
                "looks like data. Remove the mark at the start of a row to have it read."
            )


def _repeated_rows(body: Grid, heading: list[list[str]]) -> Flags:
    """Return which rows repeat a row of the heading, as happens when exports are appended to each other."""
    repeats = np.zeros(len(body), bool)
    for row in heading:
        same = np.arange(len(body))
        for position, cell in sorted(enumerate(row), key=lambda pair: not pair[1])[:20]:
            cells = pc.utf8_lower(body.select(same).column(position))
            same = same[pc.equal(cells, cell.lower()).to_numpy(zero_copy_only=False)]
        repeats[same[body.filled[same] <= len(row)]] = True
    return repeats


def _end_of_data(body: Grid, separator: str | None) -> int:
    """Return where the footer starts. It holds rows without any value, totals, and sentences split at spaces."""
    end = len(body)
    while end > max(0, len(body) - 50):
        row = body.row(end - 1)
        label, values = next(filter(None, row)), sum(map(is_value, row))
        if values < sum(map(is_value, body.row(0))):
            label = next((cell for cell in row if match_key(cell) == "total"), label)
        sentence = separator == " " and len(row) != body.counts[0] and sum(map(str.isalpha, row)) > max(2, len(row) / 2)
        if values and not sentence and not SUMMARY.fullmatch(match_key(label)):
            break
        above = body.select(slice(end - 1)).column(row.index(label))
        if any(map(str.isalnum, label)) and pc.any(pc.equal(above, label)).as_py():
            break  # A unit called Max, or a row of a unit with its numbers missing.
        end -= 1
    return end


def checked_width(name: str, header: list[str], body: Grid, separator: str) -> list[str]:
    """Return the header without its unused end, and refuse a row that has too many cells or too few."""
    width = len(header)
    while width > 1 and not header[width - 1] and np.mean(body.filled >= width) < 0.5 and any(header):
        width -= 1
    needed = width
    if separator != " " and (body.counts < width).any():  # A last column of remarks is often not padded.
        while needed > 2 and column_kind(body.column(needed - 1)) in ("text", "blank"):
            needed -= 1
    ragged = np.flatnonzero((body.filled > width) | (body.counts < needed))
    if ragged.size:
        index, count = ragged[0], body.counts[ragged[0]]
        if count < needed:
            remedy = f"Nothing is left for column '{header[count] or count + 1}': write NA for a missing value."
        else:
            remedy = (
                f"Remove what follows column '{header[width - 1] or width}', or quote a cell that holds the separator."
            )
        raise InputError(
            f"{name}, row {body.numbers[index]} has {count_of(count, 'cell')} where the table has {width}: "
            f"'{shorten(separator.join(body.row(index)))}'. {remedy}"
        )
    return header[:width]
