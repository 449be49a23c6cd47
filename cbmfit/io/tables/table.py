"""A table with named columns that knows where each cell came from, and the log kept while reading it."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.errors import InputError, NotFound, suggest
from cbmfit.core.text import listed, match_key

Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]
Cells: TypeAlias = Any
"""A column: a NumPy array of numbers, timestamps or durations, or an Arrow array of trimmed text without nulls."""

MAX_ROWS = 20_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 200_000_000
MAX_NAME = 1000


class NoTableError(InputError):
    """The file holds nothing like a table of numbers."""


class NoRowsError(NoTableError):
    """The table has a header and nothing else."""


@dataclass
class Messages:
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@dataclass(eq=False)
class Table:
    name: str
    columns: dict[str, Cells]
    rows: Ints
    """The number of each row in the user's editor. Rows of a DataFrame or a Parquet file count from 1."""
    separator: str | None = None
    """Known for text files only."""
    measures: dict[str, str] = field(default_factory=dict)
    """What a row of units says about each column."""
    zoned: frozenset[str] = frozenset()
    """The columns of typed timestamps that carry a time zone."""
    repeated: frozenset[str] = frozenset()
    """The columns whose name occurs more than once."""
    path: Path | None = None
    label: str = ""
    """The unit's name, should there be no unit column."""
    labelled: dict[str, tuple[Ints, list[str]]] = field(default_factory=dict, init=False)
    """What `column_labels` has found."""

    def place(self, index: int, column: str) -> str:
        return f"{self.name}, row {self.rows[index]}, column '{column}'"

    def cell(self, index: int, column: str) -> str:
        return shorten(str(self.columns[column][int(index)]))

    def lookup(self, name: str) -> str | None:
        """The column of that name, whatever its letter case and padding."""
        if name.strip() in self.columns:
            return name.strip()
        wanted = match_key(name)
        found = [column for column in self.columns if match_key(column) == wanted]
        found = found or [
            column for column in self.columns if match_key(re.sub(r"[(\[].*[)\]]$", "", column)) == wanted
        ]
        return found[0] if len(found) == 1 else None

    def find(self, name: str, flag: str) -> str:
        column = self.lookup(name)
        if column is None:
            raise NotFound(f"{self.name} has no column '{name}' ({flag}). {suggest(name, self.columns)}", flag, name)
        self.check_distinct([column])
        return column

    def check_distinct(self, columns: Iterable[str]) -> None:
        for column in columns:
            if column in self.repeated:
                raise InputError(f"{self.name} has more than one column named '{column}'. Give each its own name.")


def name_columns(source: str, names: Sequence[str]) -> tuple[list[str], frozenset[str]]:
    """A distinct name for each column, and the names that had to be made distinct."""
    distinct: dict[str, None] = {}
    repeated: set[str] = set()
    for position, given in enumerate(names, 1):
        if len(given) > MAX_NAME:
            raise InputError(
                f"{source}: the name of column {position}, '{shorten(given)}', is longer than the limit of "
                f"{MAX_NAME:,} characters. Shorten it."
            )
        name = tidy(given) or f"column{position}"
        while name in distinct:
            repeated |= {name, f"{name} ({position})"}
            name = f"{name} ({position})"
        distinct[name] = None
    return list(distinct), frozenset(repeated)


def check_size(name: str, rows: int, columns: int, cells: int | None = None) -> None:
    cells = rows * columns if cells is None else cells
    for count, limit, word in (rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells"):
        if count > limit:
            raise InputError(f"{name} has more than the limit of {limit:,} {word}. Split it or thin it out.")


def tidy(name: str) -> str:
    """A name without the differences that cannot be seen: kinds of space, composed accents, terminal colours."""
    return " ".join(unicodedata.normalize("NFC", re.sub(r"\x1b\[[\d;]*m", "", name)).split())


def natural(text: str) -> tuple[list[str | int], str]:
    """A sort key that puts 'unit2' before 'unit10'."""
    parts = re.split(r"([0-9]{1,100})", text.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], text


def shorten(text: str) -> str:
    text = text.replace("\n", " ")
    return text if len(text) <= 50 else text[:47] + "..."


def row_list(rows: Sequence[int] | Ints) -> str:
    return ("row " if len(rows) == 1 else "rows ") + listed(rows)


Log = Messages
