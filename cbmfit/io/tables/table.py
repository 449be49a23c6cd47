"""A table that knows which file and row each cell came from, and the notes and warnings that reading collects."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from cbmfit.core.errors import InputError, NotFound, suggest
from cbmfit.core.readings import Flags, Ints
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.text import Cells, column_kind, labels, tidy

MAX_ROWS = 20_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 200_000_000
MAX_NAME = 1000
_BRACKETED = re.compile(r"[(\[].*[)\]]$")
BLANK_CELL = "the cell is blank. Fill it in, or delete the row."


class NoTableError(InputError):
    """The file holds nothing like a table of numbers."""


class NoRowsError(NoTableError):
    """The table has a header and nothing else."""


@dataclass
class Messages:
    """What the user is told: `notes` of the choices made for them, and `warnings` of what they should check."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def warn(self, text: str) -> None:
        self.warnings.append(text)


@dataclass(eq=False)
class Table:
    """The named columns of one file, sheet or DataFrame."""

    name: str
    columns: dict[str, Cells]
    rows: Ints
    """The number of each row in the user's editor. Rows of a DataFrame or a Parquet file count from 1."""
    separator: str | None = None
    """The separator of a text file, and None for any other source."""
    measures: dict[str, str] = field(default_factory=dict)
    """What a row of units says about each column."""
    zoned: frozenset[str] = frozenset()
    """The columns of typed timestamps that carry a time zone."""
    repeated: frozenset[str] = frozenset()
    """The columns whose name occurs more than once."""
    path: Path | None = None
    label: str = ""
    """The name of the unit, if there is no unit column."""
    _labels: dict[str, tuple[Ints, list[str]]] = field(default_factory=dict, init=False)

    def kind(self, column: str) -> str:
        """Return the `column_kind` of a column."""
        return column_kind(self.columns[column])

    def labels(self, column: str) -> tuple[Ints, list[str]]:
        """Return a code for each cell of a column, and the label of each code."""
        if column not in self._labels:
            self._labels[column] = labels(self.columns[column])
        return self._labels[column]

    def unit_labels(self, column: str | None) -> tuple[Ints, list[str]]:
        """Return the `labels` of a unit column. Without one, the whole table is one unit."""
        return self.labels(column) if column else (np.zeros(len(self.rows), np.int64), [self.label])

    def labelled(self, column: str, label: str) -> Flags:
        """Return which rows have this label in the column."""
        codes, names = self.labels(column)
        return np.asarray(codes == (names.index(label) if label in names else -1))

    def refuse(self, wrong: Flags, column: str, problem: str) -> None:
        """Raise an error that points to the first of the `wrong` rows, if there are any."""
        if wrong.any():
            raise InputError(f"{self.place(wrong.argmax(), column)}: {problem}")

    def refuse_cell(self, wrong: Flags, column: str, problem: str) -> None:
        """Do as `refuse` does, with the cell's content as the subject of the sentence."""
        if wrong.any():
            self.refuse(wrong, column, f"'{self.cell(wrong.argmax(), column)}' {problem}")

    def where(self, chosen: Flags | Ints) -> str:
        """Return the name of the table and the numbers of the chosen rows, to open a message."""
        return f"{self.name}, {row_list(self.rows[chosen])}"

    def place(self, index: int | np.integer, column: str) -> str:
        return f"{self.name}, row {self.rows[index]}, column '{column}'"

    def cell(self, index: int | np.integer, column: str) -> str:
        return shorten(str(self.columns[column][int(index)]))

    def lookup(self, name: str) -> str | None:
        """Return the column of that name, whatever its letter case and padding, or None if there is not just one."""
        if name.strip() in self.columns:
            return name.strip()
        wanted = match_key(name)
        exact = [column for column in self.columns if match_key(column) == wanted]
        columns = exact or [column for column in self.columns if match_key(_BRACKETED.sub("", column)) == wanted]
        return columns[0] if len(columns) == 1 else None

    def find(self, name: str, flag: str) -> str:
        """Return the column that an option names, or raise an error that suggests the nearest."""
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
    """Return a distinct name for each column, and the names that had to be made distinct."""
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
    """Refuse a table with more rows, columns or cells than the limits."""
    cells = rows * columns if cells is None else cells
    for count, limit, word in (rows, MAX_ROWS, "rows"), (columns, MAX_COLUMNS, "columns"), (cells, MAX_CELLS, "cells"):
        if count > limit:
            raise InputError(f"{name} has more than the limit of {limit:,} {word}. Split it or thin it out.")


def natural_key(text: str) -> tuple[list[str | int], str]:
    """Return a sort key that puts 'unit2' before 'unit10'."""
    parts = re.split(r"([0-9]{1,100})", text.casefold())
    return [int(part) if position % 2 else part for position, part in enumerate(parts)], text


def shorten(text: str) -> str:
    text = text.replace("\n", " ")
    return text if len(text) <= 50 else text[:47] + "..."


def row_list(rows: Sequence[int] | Ints) -> str:
    return ("row " if len(rows) == 1 else "rows ") + listed(rows)


def locate(sources: Sequence[tuple[str, Ints]], positions: Ints) -> str:
    """Name the files and rows at some positions. `sources` holds each table's name and row numbers, end to end."""
    ends = np.cumsum([len(rows) for _, rows in sources])
    owners, places = np.searchsorted(ends, positions, side="right"), []
    for owner in np.unique(owners):
        name, rows = sources[owner]
        places.append(f"{name}, {row_list(np.unique(rows[positions[owners == owner] - ends[owner]]))}")
    return "; ".join(places[:5]) + (f"; and in {len(places) - 5} more files" if len(places) > 5 else "")


def warn_of_spellings(names: Iterable[str], what: str, messages: Messages) -> None:
    """Warn of the names of units or groups that differ only in letter case or spacing."""
    spellings = defaultdict(list)
    for name in names:
        spellings[match_key(name)].append(name)
    if alike := listed(" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1):
        messages.warn(f"These are read as different {what}: {alike}. If they are one, spell them the same way.")
