"""Find the table among the rows of a file: its header, and what lies above, below and between the data."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from cbmfit.errors import InputError
from cbmfit.io.tables.cells import column_kind, is_value, kind, matches
from cbmfit.io.tables.grid import Grid
from cbmfit.io.tables.names import is_measure, time_rank
from cbmfit.io.tables.table import Log, NoTableError, Table, counted, fold, name_columns, row_list, shorten

HEADER_ROWS = 500
_COMMENT = r"(#|//|%|```|~~~).*"
_NO_COMMENT = r"#|#(n/a|nv|n/d)|#[a-z/0]+[!?]"
_SUMMARY = re.compile(
    r"(grand |sub)?totals?|sum|summe|gesamt|somme|totale|mean|average|avg|mittelwert|moyenne|median|count|rows|records"
    r"|min(imum)?|max(imum)?|std|stdev|(exported|generated|printed|created|end of)\b.*|合计|总计|平均|合計|итого|.*:"
)


def make_table(name: str, grid: Grid, separator: str | None, log: Log) -> Table:
    grid, comments = _without_comments(grid)
    if not len(grid):
        raise NoTableError(f"{name} is empty: it has no rows of data.")
    rows = [grid.row(index) for index in range(min(len(grid), HEADER_ROWS, max(20, 200_000 // grid.counts.max())))]
    position, first, valued = _find_header(rows)
    if not valued:
        raise NoTableError(
            f"{name} has no rows of numbers under '{shorten((separator or ', ').join(rows[0]))}'. "
            "A table needs a column of times and rows of data."
        )
    header = rows[position] if position is not None else _commented_header(comments, grid, first)
    if header is not None and separator == " ":
        header = _rejoined(header, rows[first:])
    if position and header and len({*filter(None, header)}) < sum(map(bool, header)):
        header = _grouped(header, rows[position - 1])
    above = grid.numbers[: first if position is None else position]
    measures: list[str] = []
    if position is not None and first < len(rows) - 1 and _is_units_row(rows[first], valued):
        measures = rows[first]
        log.notes.append(f"{name}: row {grid.numbers[first]} is taken as a row of units.")
        first += 1
    body = grid.select(slice(first, None))
    repeats = _repeats(body, rows[: max(first, 0)][-10:] if position is not None else [])
    repeated_rows, body = body.numbers[repeats], body.select(~repeats)
    end = _end_of_data(body)
    skipped = {
        "above the table": above,
        "with comments": comments.numbers,
        "repeating the header": repeated_rows,
        f"below the table ('{shorten(' '.join(filter(None, body.row(end)))) if end < len(body) else ''}')": body.numbers[
            end:
        ],
    }
    log.notes += [f"{name}: skipped {row_list(found)} {why}." for why, found in skipped.items() if len(found)]
    body = body.select(slice(end))
    if not len(body):
        raise NoTableError(f"{name} has a header but no rows of data.")
    if header is None:
        header = [""] * Counter(body.counts[:1000].tolist()).most_common(1)[0][0]
        log.notes.append(f"{name} has no header, so its columns are called column1, column2 and so on.")
    if separator is not None:
        header = _checked_width(name, header, body, separator)
    names, repeated = name_columns(header)
    columns = {column: body.column(index) for index, column in enumerate(names)}
    for column, given in zip(names, header, strict=True):
        if not given and not pc.any(pc.not_equal(columns[column], "")).as_py():
            del columns[column]
    return Table(name, columns, body.numbers, separator, dict(zip(names, measures, strict=False)), repeated=repeated)


def _without_comments(grid: Grid) -> tuple[Grid, Grid]:
    lead = grid.column(0)
    comment = matches(lead, _COMMENT)
    if comment.any():
        comment &= ~(matches(lead, _NO_COMMENT) & (grid.filled > 1))
        bare = np.flatnonzero(matches(lead, "#") & ~comment)
        usual = Counter(grid.counts[-1000:].tolist()).most_common(1)[0][0]
        comment[bare] = (grid.counts[bare] != usual) | (bare > np.argmax(matches(lead, r"#?\d.*")))
        if column_kind(lead.filter(~comment).slice(1)) in ("text", "blank"):  # '#1' is then the label of a unit.
            comment &= ~(matches(lead, r"# ?\d+") & (grid.filled > 1))
    return grid.select(~comment), grid.select(comment)


def _find_header(rows: list[list[str]]) -> tuple[int | None, int, list[int]]:
    """The header's index, the index of the next row, and the columns that hold values."""
    kinds = [[kind(cell) for cell in row[:200]] for row in rows]
    values = [{i for i, found in enumerate(row) if found not in ("text", "blank")} for row in kinds]
    body = [index for index, found in enumerate(values) if found]
    if not body:
        return None, 0, []
    body = body[len(body) // 2 :]
    if len(body) > 1 and any(_SUMMARY.fullmatch(fold(cell)) for cell in rows[body[-1]][:1]):
        body.pop()
    tally = Counter(i for index in body for i in values[index])
    words = Counter(i for index in body for i, found in enumerate(kinds[index]) if found == "text")
    valued = sorted(i for i, count in tally.items() if count >= words[i]) or sorted(tally)
    usual = max(2, sorted(len(values[index]) for index in body)[len(body) // 2])
    width = Counter(sum(map(bool, rows[index][:200])) for index in body).most_common(1)[0][0]
    best: tuple[tuple[bool, ...], int] | None = None
    start = None
    for index, row in enumerate(rows):
        text = [i for i in valued if kinds[index][i : i + 1] == ["text"]]
        named = any(time_rank(cell) is not None for cell in row[:200] if cell and not is_value(cell))
        present = sum(map(bool, row[:200]))
        led = kinds[index][valued[0] : valued[0] + 1] in ([], ["text"], ["blank"])
        if text and (led or (named and best is None)) and present >= max(min(2, width), width / 2):
            score = (present >= width - 1, not values[index], not _all_measures(row), named, present >= width)
            score += (len({*row}) == len(row),)
            if best is None or (score >= best[0] and not (named and score == best[0] and row == rows[best[1]])):
                best, start = (score, index), None
        elif values[index] & {*valued}:
            start = index if start is None else start
            if (len(values[index]) >= usual and not text) or (best and best[0][0] and best[0][1] and best[0][3]):
                break
    if best is None:
        return None, start or 0, valued
    position = best[1]
    if position and _all_measures(rows[position]) and sum(map(bool, rows[position - 1])) >= width:
        position -= 1  # Names that are numbers, above their units.
    return position, position + 1, valued


def _all_measures(row: list[str]) -> bool:
    return all(is_measure(cell) for cell in row if cell)


def _is_units_row(row: list[str], valued: list[int]) -> bool:
    words = [i for i in valued if i < len(row) and kind(row[i]) == "text"]
    return bool(words or _all_measures(row)) and not any(map(is_value, row))


def _commented_header(comments: Grid, grid: Grid, first: int) -> list[str] | None:
    """A header written as the last comment before the data, as NumPy and gnuplot do."""
    before = np.flatnonzero(comments.numbers < grid.numbers[first])
    if not before.size:
        return None
    row = comments.row(before[-1])
    lead = row[0].lstrip("#%/ ")
    row = [lead, *row[1:]] if lead else row[1:]
    return row if len(row) == grid.counts[first] and not any(map(is_value, row)) else None


def _rejoined(header: list[str], rows: list[list[str]]) -> list[str]:
    """Mend what splitting at spaces broke: 'wear (mm)' is one name, and a timestamp fills two columns."""
    names: list[str] = []
    for word in header:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        elif word != "#" or names:
            names.append(word)
    kinds = [kind(cell) for cell in rows[len(rows) // 2]] if rows else []
    if len(kinds) == len(names) + 1:
        for index in range(len(names)):
            if kinds[index : index + 2] == ["date", "clock"]:
                return [*names[: index + 1], "time of day", *names[index + 1 :]]
        if all(row[0] == str(int(rows[0][0]) + i) for i, row in enumerate(rows)) if rows[0][0] in "01" else False:
            return ["", *names]  # Row numbers, as R and pandas print them.
    return names


def _grouped(header: list[str], groups: list[str]) -> list[str]:
    """Tell equal names apart by the row of group names above them."""
    if sum(map(bool, groups)) < 2:
        return header
    names, group, tally = [], "", Counter(header)
    for index, name in enumerate(header):
        group = (groups[index] if index < len(groups) else "") or group
        names.append(f"{group} {name}".strip() if name and tally[name] > 1 else name)
    return names


def _repeats(body: Grid, heading: list[list[str]]) -> np.ndarray:
    """The rows that repeat a row of the heading, as where exports were appended to each other."""
    repeats = np.zeros(len(body), bool)
    for row in heading:
        same = np.arange(len(body))
        for position, cell in sorted(enumerate(row), key=lambda pair: not pair[1])[:20]:
            cells = pc.utf8_lower(body.select(same).column(position))
            same = same[pc.equal(cells, cell.lower()).to_numpy(zero_copy_only=False)]
        repeats[same[body.filled[same] <= len(row)]] = True
    return repeats


def _end_of_data(body: Grid) -> int:
    """Where the footer starts: closing rows without any value, and totals."""
    end = len(body)
    while end > max(0, len(body) - 50):
        row = body.row(end - 1)
        position, label = next((i, cell) for i, cell in enumerate(row) if cell)
        summary = next((cell for cell in row if cell and _SUMMARY.fullmatch(fold(cell))), None)
        if summary and (summary == label or "total" in fold(summary)):
            position = row.index(summary)
            if pc.sum(pc.equal(body.column(position), summary)).as_py() > 1:
                break  # A unit called Max.
        elif any(map(is_value, row)) and not (body.filled[0] != body.filled[end - 1] and _is_sentence(row)):
            break
        end -= 1
    return end


def _is_sentence(row: list[str]) -> bool:
    return len(row) > 2 and sum(cell.isalpha() for cell in row) > max(2, len(row) / 2)


def _checked_width(name: str, header: list[str], body: Grid, separator: str) -> list[str]:
    """The header without its unused end, once every row is known to fit under it."""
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
            f"{name}, row {body.numbers[index]} has {counted(count, 'cell')} where the table has {width}: "
            f"'{shorten(separator.join(body.row(index)))}'. {remedy}"
        )
    return header[:width]
