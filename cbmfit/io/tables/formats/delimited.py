"""Split CSV, TSV and whitespace-separated text into rows of cells, and detect the separator."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from cbmfit.core.errors import InputError
from cbmfit.io.tables.cells.text import is_value
from cbmfit.io.tables.formats.grid import Grid, make_grid
from cbmfit.io.tables.table import NoTableError, check_size

MAX_LINE = 10_000_000
SEPARATORS = ("\t", ";", "|", ",", " ")
"""The separators in order of preference. A space stands for any run of spaces and tabs."""


def split_text(name: str, text: str) -> tuple[Grid, str]:
    """Return the cells of the text, and its separator."""
    check_size(name, text.count("\n"), 1)
    if re.match(r"\s*(<[?!a-zA-Z]|\{\s*\"|\[\s*[\[{]|%PDF)", text):
        raise NoTableError(f"{name} is JSON, markup or PDF, not a table. Save it as CSV, .xlsx or Parquet.")
    _check_lines(name, text)
    declared = re.match(r'"?sep=(.)"?[,;\t ]*\n', text, re.IGNORECASE)
    if declared and declared[1] != '"':
        separator, text = declared[1], text[declared.end() - 1 :]
    else:
        separator = _detect_separator(text)
    check_size(name, 1, 1, text.count(separator) - (2 * text.count("  ") if separator == " " else 0))
    return make_grid(name, _rows(name, _lines(text), separator)), separator


def _detect_separator(text: str) -> str:
    lines = [line[:2000] for line in islice(filter(str.strip, _lines(text)), 2000)]
    lines = lines[:: len(lines) // 60 + 1]
    scores = {separator: _score(lines, separator) for separator in SEPARATORS}
    if (best := max(scores, key=lambda separator: scores[separator])) != " ":
        return best
    for other in SEPARATORS[:-1]:
        headed = other == "\t" or not any(map(str.isdigit, "".join(lines[:1])))
        if headed and scores[other][0] and len({line.count(other) for line in lines}) == 1:
            return other  # The spaces are inside cells.
    return best


def _check_lines(name: str, text: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE:
        if (end := text.rfind("\n", start, start + MAX_LINE + 1)) < 0:
            row = text.count("\n", 0, start) + 1
            raise InputError(
                f"{name}, row {row} is longer than the limit of {MAX_LINE:,} characters. Give each reading a row."
            )
        start = end + 1


def _lines(text: str) -> Iterator[str]:
    """Return the lines a block at a time, as StringIO takes four bytes for each character."""
    blocks = re.finditer(r".{1,65536}[^\n]*\n?", text, re.DOTALL)
    return chain.from_iterable(io.StringIO(block[0], newline="\n") for block in blocks)


def _prepared(lines: Iterable[str], separator: str) -> Iterable[str]:
    return (line.replace("\t", " ").strip(" \n") + "\n" for line in lines) if separator == " " else lines


def _score(lines: list[str], separator: str) -> tuple[int, int]:
    """Return how many digits the separator leaves in whole numbers, dates or times, and whether it splits a line."""
    digits = split = 0
    for line in _prepared(lines, separator):
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        if len(row) > 1 and not line.startswith("# "):
            split = 1
            digits += sum(sum(map(str.isdigit, cell)) for cell in row if is_value(cell.strip()))
    return digits, split


def _rows(name: str, lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(_prepared(lines, separator), delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if reader.line_num > number and _swallows_rows(row, separator):
                raise InputError(f"{name}, row {number}: a quotation mark is not closed. Close it or remove it.")
            yield number, row
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{name}, row {number}: a cell is longer than {csv.field_size_limit():,} characters. "
            "Look for a quotation mark that is not closed."
        ) from None


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Return whether a cell of several lines holds rows of the table, rather than a remark."""
    for line in (line for cell in row for line in cell.split("\n")[1:]):
        parts = line.split(separator)
        if len(parts) >= max(len(row), 2) and any(is_value(part.strip()) for part in parts):
            return True
    return False
