"""Find the table among the rows of a file: its header, and what lies above, below and between the data."""

import re
from collections import Counter

import numpy as np
import pyarrow.compute as pc

from cbmfit.core.text import match_key
from cbmfit.io.tables.cells.text import cell_kind, is_value
from cbmfit.io.tables.columns.names import is_just_time, is_measure, time_rank, unit_rank
from cbmfit.io.tables.formats.body import SUMMARY, checked_width, trim_body, warn_of_hidden_rows, without_comments
from cbmfit.io.tables.formats.grid import Grid
from cbmfit.io.tables.table import (
    Messages,
    NoRowsError,
    NoTableError,
    Table,
    check_size,
    name_columns,
    row_list,
    shorten,
)

HEADER_ROWS = 500
_DAMAGED_VALUE = re.compile(r"(?i)^#\w|^[-+]?inf(inity)?$|(^|[\s<>~])\d[\d.,]*\W?$")
"""A spreadsheet's error, infinity, or a number with a remark, such as 'about 900'."""


def make_table(name: str, grid: Grid, separator: str | None, messages: Messages) -> Table:
    """Return the table in a grid, and note every row that is skipped."""
    grid, comments = without_comments(grid)
    if not len(grid):
        raise NoTableError(f"{name} is empty: it has no rows of data.")
    rows = [grid.row(index) for index in range(min(len(grid), HEADER_ROWS, max(20, 200_000 // grid.counts.max())))]
    position, first, value_columns = _find_header(rows)
    if not value_columns and len(rows) == 1 and len(rows[0]) > 1:
        raise NoRowsError(f"{name} has a header but no rows of data.")
    if not value_columns:
        raise NoTableError(
            f"{name} has no rows of numbers under '{shorten((separator or ', ').join(rows[0]))}'. "
            "A table needs a column of times and rows of data."
        )
    header = rows[position] if position is not None else _commented_header(comments, grid, first)
    if position is None and header is not None:
        commented = np.searchsorted(comments.numbers, grid.numbers[first]) - 1
        comments = comments.select(np.arange(len(comments)) != commented)
    if header is not None and separator == " ":
        header = _rejoin_names(header, rows[first:])
    if position and header and len({*filter(None, header)}) < sum(map(bool, header)):
        header = _prefix_groups(header, rows[position - 1])
    above = grid.numbers[: first if position is None else position]
    measures: list[str] = []
    if position is not None and first < len(rows) - 1 and _is_units_row(rows[first], value_columns):
        measures = rows[first]
        taken = f"{name}: row {grid.numbers[first]} is taken as a row of units."
        if any(_DAMAGED_VALUE.search(cell) for cell in measures):
            messages.warn(f"{taken} It may be a row of data; if so, correct its numbers.")
        else:
            messages.note(taken)
        first += 1
    for why, numbers in ("above the table", above), ("with comments", comments.numbers):
        if len(numbers):
            messages.note(f"{name}: skipped {row_list(numbers)} {why}.")
    heading = [] if position is None else rows[:first][-10:]
    body = trim_body(name, grid.select(slice(first, None)), heading, separator, messages)
    warn_of_hidden_rows(name, comments, body, int(grid.numbers[position or 0]), messages)
    if not len(body):
        raise NoTableError(f"{name} has a header but no rows of data.")
    if header is None:
        header = [""] * Counter(body.counts[:1000].tolist()).most_common(1)[0][0]
        messages.note(f"{name} has no header, so its columns are called column1, column2 and so on.")
    check_size(name, len(body), len(header))
    if separator is not None:
        header = checked_width(name, header, body, separator)
    names, repeated = name_columns(name, header)
    columns = {column: body.column(index) for index, column in enumerate(names)}
    for column, given in zip(names, header, strict=True):
        if not given and not pc.any(pc.not_equal(columns[column], "")).as_py():
            del columns[column]
    return Table(name, columns, body.numbers, separator, dict(zip(names, measures, strict=False)), repeated=repeated)


def _find_header(rows: list[list[str]]) -> tuple[int | None, int, list[int]]:
    """Return the header's index or None, the index of the next row, and the columns that hold values."""
    kinds = [[cell_kind(cell) for cell in row[:200]] for row in rows]
    values = [{i for i, kind in enumerate(row) if kind not in ("text", "blank")} for row in kinds]
    body = [index for index, columns in enumerate(values) if columns]
    if not body:
        return None, 0, []
    body = body[len(body) // 2 :]
    if len(body) > 1 and any(SUMMARY.fullmatch(match_key(cell)) for cell in rows[body[-1]][:1]):
        body.pop()
    tally = Counter(i for index in body for i in values[index])
    words = Counter(i for index in body for i, kind in enumerate(kinds[index]) if kind == "text")
    value_columns = sorted(i for i, count in tally.items() if count >= words[i]) or sorted(tally)
    usual_values = max(2, sorted(len(values[index]) for index in body)[len(body) // 2])
    width = Counter(sum(map(bool, rows[index][:200])) for index in body).most_common(1)[0][0]
    best: tuple[bool, ...] = ()
    position = start = None
    has_time_header, data_rows = False, 0
    for index, row in enumerate(rows):
        text = [i for i in value_columns if kinds[index][i : i + 1] == ["text"]]
        ranks = {time_rank(cell) for cell, kind in zip(row, kinds[index], strict=False) if kind == "text"} - {None}
        present = sum(map(bool, row[:200]))
        starts_with_text = kinds[index][value_columns[0] : value_columns[0] + 1] in ([], ["text"], ["blank"])
        clear_header = bool(ranks & {0, 1}) and not values[index] and present >= width
        # After a row that looks like data, only a clear header shows that row to have been a detail of the export.
        may_be_header = clear_header or (not data_rows and (starts_with_text or (ranks and not best)))
        if text and may_be_header and present >= max(min(2, width), width / 2):
            score = (
                present >= width - 1,
                not values[index],
                not _all_units_of_measure(row),
                bool(ranks),
                present >= width,
            )
            rated = (*score, any(map(is_just_time, row[:200])), len({*row}) == len(row))
            if position is None or (rated >= best and row != rows[position]):
                best, position, has_time_header, data_rows = rated, index, clear_header, 0
        elif values[index] & {*value_columns}:
            start = index if start is None else start
            data_rows += has_time_header or (len(values[index]) >= usual_values and not text)
            if data_rows > 2 or (has_time_header and not text):
                break
    if position is None:
        return None, start or 0, value_columns
    if position and _all_units_of_measure(rows[position]) and sum(map(bool, rows[position - 1])) >= width:
        position -= 1  # Names that are numbers, above their units.
    return position, position + 1, value_columns


def _all_units_of_measure(row: list[str]) -> bool:
    return all(is_measure(cell) for cell in row if cell)


def _is_units_row(row: list[str], value_columns: list[int]) -> bool:
    words = [i for i in value_columns if i < len(row) and cell_kind(row[i]) == "text"]
    return bool(words or _all_units_of_measure(row)) and not any(map(is_value, row))


def _commented_header(comments: Grid, grid: Grid, first: int) -> list[str] | None:
    """Return a header that is written as the last comment before the data, as NumPy and gnuplot do."""
    before = np.flatnonzero(comments.numbers < grid.numbers[first])
    if not before.size:
        return None
    row = comments.row(before[-1])
    lead = row[0].lstrip("#%/ ")
    if lead and row[0].startswith("%") and time_rank(lead) is None and unit_rank(lead) is None:
        lead = row[0]  # As in '% wear'.
    row = [lead, *row[1:]] if lead else row[1:]
    return row if len(row) == grid.counts[first] and not any(map(is_value, row)) else None


def _rejoin_names(header: list[str], rows: list[list[str]]) -> list[str]:
    """Mend what splitting at spaces broke: 'wear (mm)' is one name, and a timestamp fills two columns."""
    names: list[str] = []
    for word in header:
        if names and word.startswith(("(", "[")):
            names[-1] += f" {word}"
        elif word != "#" or names:
            names.append(word)
    kinds = [cell_kind(cell) for cell in rows[len(rows) // 2]] if rows else []
    if len(kinds) == len(names) + 1:
        for index in range(len(names)):
            if kinds[index : index + 2] == ["date", "clock"]:
                return [*names[: index + 1], "time of day", *names[index + 1 :]]
        if all(row[0] == str(number) for number, row in enumerate(rows, rows[0][0] == "1")):
            return ["", *names]  # Row numbers, as R and pandas print them.
    return names


def _prefix_groups(header: list[str], groups: list[str]) -> list[str]:
    """Tell equal names apart by the row of group names above them."""
    if sum(map(bool, groups)) < 2:
        return header
    names, group, tally = [], "", Counter(header)
    for index, name in enumerate(header):
        group = (groups[index] if index < len(groups) else "") or group
        names.append(f"{group} {name}".strip() if name and tally[name] > 1 else name)
    return names
