"""Load files, folders and DataFrames as tables."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from cbmfit.core.errors import InputError
from cbmfit.core.output import expand_home
from cbmfit.core.text import listed
from cbmfit.io.tables.cells.text import Cells, as_text, text_cells
from cbmfit.io.tables.columns.names import time_rank
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.formats.delimited import split_text
from cbmfit.io.tables.formats.header import make_table
from cbmfit.io.tables.formats.parquet import read_parquet
from cbmfit.io.tables.formats.workbook import split_workbook
from cbmfit.io.tables.table import NoRowsError, NoTableError, Table, check_size, name_columns, natural_key
from cbmfit.io.text import decode, read_bytes

MAX_FILES = 100_000
SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".parquet", ".pq")
STRAY = re.compile(r"\..*|~\$.*|(readme|licen[cs]e|notes?|changelog)\b.*|events\.\w+", re.IGNORECASE)


def load_tables(data: object, context: ReadContext, events: object = None) -> list[Table]:
    """Return every table of `data`, each with its own label. The events file may lie in a folder of readings."""
    single = isinstance(data, str | bytes | dict | pd.DataFrame | pd.Series) or getattr(data, "ndim", 1) != 1
    items = list(data) if isinstance(data, Iterable) and not single else [data]
    tables: list[Table] = []
    paths: dict[str, Table] = {}
    rows = cells = 0
    for number, item in enumerate(items, 1):
        if isinstance(item, pd.DataFrame):
            tables.append(_frame_table(item, "DataFrame" if len(items) == 1 else f"DataFrame {number}", context))
            tables[-1].label = str(number)
            continue
        path = as_path(item, "The data")
        folder = os.path.isdir(path)  # noqa: PTH112 - unlike Path.is_dir, it never raises
        for file in _table_files(path, events, context) if folder else [path]:
            try:
                table = load_file(file, context)
            except NoTableError:
                if not folder or file.suffix.lower() not in (".txt", ".dat"):
                    raise
                context.messages.warn(f"Skipped {file}, which holds no table.")
                continue
            if paths.setdefault(os.path.realpath(file), table) is table:
                tables.append(table)
                rows, cells = rows + len(table.rows), cells + len(table.rows) * len(table.columns)
                check_size(f"The data, up to {file},", rows, 1, cells)
            else:
                context.messages.warn(f"{file} was given twice, and is read once.")
    if not tables:
        raise InputError("There is no table to read. Name a file, a folder of tables or a DataFrame.")
    _label_files(list(paths.values()), {table.label for table in tables if table.label})
    return tables


def load_events(events: object, context: ReadContext) -> Table | None:
    """Return the events table, or None if none was given or it has no rows."""
    try:
        if isinstance(events, pd.DataFrame):
            return _frame_table(events, "The events DataFrame", context)
        return None if events is None else load_file(as_path(events, "--events"), context, events=True)
    except NoRowsError:
        context.messages.warn("The events table has no rows.")
        return None


def load_file(path: Path, context: ReadContext, *, events: bool = False) -> Table:
    """Return the table in a file. The content decides the format, whatever the suffix."""
    name, content, messages = str(path), read_bytes(path), context.messages
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or b"\0" in content[:1000]):
        table = _frame_table(read_parquet(name, content, messages), name, context)
    elif content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        grid, title = split_workbook(name, content, context, events=events)
        table = make_table(title, grid, None, messages)
    elif content.startswith((b"\x1f\x8b", b"BZh9", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")):
        raise InputError(f"{name} is compressed. Unpack it first.")
    else:
        text, code_page = decode(content, name, context.encoding)
        del content
        if code_page:
            messages.note(f"{name} has text that is not UTF-8, which was read as {code_page} (--encoding).")
        grid, separator = split_text(name, text)
        del text
        table = make_table(name, grid, separator, messages)
    table.path = path
    return table


def _frame_table(frame: pd.DataFrame, name: str, context: ReadContext) -> Table:
    """Return a DataFrame as a table. Its index becomes a column if it has a name or could be the time."""
    if frame.empty:
        raise NoRowsError(f"{name} is empty: it has no rows of data.")
    check_size(name, *frame.shape)
    series = [(_title(title), column) for title, column in frame.items()]
    titles = {title for title, _ in series}
    timed = frame.index.names != [None] or any(time_rank(title) in (0, 1) for title in titles)
    for level, title in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        alone, numbered = len(titles) == 1, not index.equals(pd.RangeIndex(len(frame)))
        if title is not None:
            if _title(title) not in titles:
                series.insert(level, (_title(title), index))
        elif index.dtype.kind in "mM" or (not timed and (index.dtype.kind == "f" or (alone and numbered))):
            series.insert(0, ("index" if timed else "time", index))
        elif not timed and numbered:
            series.insert(0, ("index", index))
    names, repeated = name_columns(name, [title for title, _ in series])
    columns = dict(zip(names, (column for _, column in series), strict=True))
    zoned = frozenset(title for title, column in columns.items() if isinstance(column.dtype, pd.DatetimeTZDtype))
    cells = {title: _cells(column, context.decimal) for title, column in columns.items()}
    return Table(name, cells, np.arange(1, len(frame) + 1), zoned=zoned, repeated=repeated)


def _cells(column: Any, decimal: str | None) -> Cells:
    dtype = column.dtype
    if isinstance(dtype, pd.DatetimeTZDtype):
        return pd.DatetimeIndex(column).tz_convert(None).to_numpy()
    if isinstance(dtype, pd.PeriodDtype):
        return pd.PeriodIndex(column).to_timestamp().to_numpy()
    if isinstance(dtype, np.dtype) and dtype.kind in "iufmM":
        return column.to_numpy(np.float64) if dtype.kind == "f" else column.to_numpy()
    if dtype.kind in "iuf" and not pd.isna(column).any():
        return column.to_numpy(np.float64 if dtype.kind == "f" else dtype.kind + "8")
    values = column.astype(object).to_numpy()
    try:
        return text_cells(values)
    except (pa.ArrowException, TypeError, ValueError):
        texts = (as_text(value, decimal) for value in values)
        return text_cells([text.encode(errors="replace").decode() for text in texts])


def _table_files(folder: Path, events: object, context: ReadContext) -> list[Path]:
    entries, files = folder_entries(folder, SUFFIXES)
    if isinstance(events, str | os.PathLike):
        events_file = os.path.realpath(as_path(events, "--events"))
        files = [file for file in files if os.path.realpath(file) != events_file]
    if len(files) > MAX_FILES:
        raise InputError(f"{folder} has more than the limit of {MAX_FILES:,} tables. Join them, or split it.")
    kept = set(files)
    stray = listed(entry.name for entry in entries if entry not in kept)
    if not files:
        held = f"It holds {stray}" if stray else "It is empty"
        raise InputError(f"{folder} has no table files ({', '.join(SUFFIXES)}). {held}. Name the files to read.")
    if stray:
        context.messages.note(f"{folder}: skipped {stray}, as not being tables of readings.")
    return files


def as_path(item: object, what: str) -> Path:
    if not isinstance(item, str | os.PathLike):
        raise InputError(f"{what} must be a path or a pandas DataFrame, not {type(item).__name__}.")
    name = os.fsdecode(item)
    if not name.strip() or "\0" in name:
        raise InputError(f"{what} must name a file, but the name is {name!r}.")
    return expand_home(name)


def folder_entries(folder: Path, suffixes: Collection[str] = ()) -> tuple[list[Path], list[Path]]:
    """Return all that a folder holds, in natural order, and those of its files that could be data."""
    try:
        entries = sorted(folder.iterdir(), key=lambda entry: natural_key(entry.name))
        named = [entry for entry in entries if not suffixes or entry.suffix.lower() in suffixes]
        return entries, [entry for entry in named if not STRAY.fullmatch(entry.name) and entry.is_file()]
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from None


def _title(title: object) -> str:
    return " ".join(filter(None, map(as_text, title if isinstance(title, tuple) else [title]))).strip()


def _label_files(tables: list[Table], taken: set[str]) -> None:
    """Label each file by its stem, with as much more of its path as tells it from the others."""
    paths = {table: Path(os.path.abspath(table.path or "")) for table in tables}  # noqa: PTH100 - keeps links' names
    for table, path in paths.items():
        table.label = path.stem
    for depth in range(1, max((len(path.parts) for path in paths.values()), default=0) + 1):
        tally = Counter([*taken, *(table.label for table in tables)])
        stems = Counter(path.with_suffix("") for path in paths.values())
        for table, path in paths.items():
            if tally[table.label] > 1:
                bare = path.with_suffix("")
                table.label = "/".join((path if stems[bare] > 1 else bare).parts[-depth:])
