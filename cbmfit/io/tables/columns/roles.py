"""Detect the time column and the unit column. If several could be either, the error lists the candidates."""

import re
import shlex

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Ints
from cbmfit.core.text import listed
from cbmfit.io.tables.cells.numbers import rough_numbers
from cbmfit.io.tables.cells.text import column_kind
from cbmfit.io.tables.cells.times import date_and_time_columns
from cbmfit.io.tables.columns.names import is_channel, is_counter, is_flag, time_rank, unit_rank
from cbmfit.io.tables.table import Messages, Table

_MAX_SEARCHED = 200
"""Beyond this many columns, only names are used to find the time and the unit."""


def named_time(table: Table, time: str) -> tuple[str, ...]:
    """Return the columns that --time names: one, or a date and a time of day."""
    parts = re.split(r"[,+]", time)
    if table.lookup(time) is None and len(parts) == 2:
        return table.find(parts[0], "--time"), table.find(parts[1], "--time")
    return date_and_time_columns(table, table.find(time, "--time"))


def detect_time(table: Table, taken: set[str], unit: str | None, age: str | None = None) -> tuple[str, ...]:
    """Return the column or columns of the time. The column of --age serves if no other can."""
    free = [name for name in table.columns if name not in taken and name != unit]
    groups = table.unit_labels(unit)[0]
    possible = _time_candidates(table, free, groups)
    if age and not any(time_rank(name) is not None or table.kind(name) == "date" for name in possible):
        return (age,)
    choices = list(dict.fromkeys(date_and_time_columns(table, name) for name in possible[:_MAX_SEARCHED]))
    if len(choices) > 1:  # A date of installation is no clock.
        choices = [names for names in choices if _varies(_codes(table, names), groups)] or choices
    if len(choices) == 1:
        table.check_distinct(choices[0])
        return choices[0]
    candidates = [",".join(names) for names in choices] or free or list(table.columns)
    raise InputError(
        f"{table.name}: {'several columns could be' if choices else 'no column is plainly'} the time. "
        f"The candidates are: {listed(candidates, 30)}. Name one, for example --time {shlex.quote(candidates[0])}."
    )


def _time_candidates(table: Table, free: list[str], groups: Ints) -> list[str]:
    for rank in (0, 1):
        if named := [name for name in free if time_rank(name) == rank]:
            return [name for name in named if table.kind(name) not in ("text", "blank")] or named
    kinds = {name: table.kind(name) for name in free[:_MAX_SEARCHED]}
    if dated := [name for name, kind in kinds.items() if kind == "date"]:
        return dated
    numbers = {name: rough_numbers(table.columns[name]) for name, kind in kinds.items() if kind == "number"}
    even = [name for name, values in numbers.items() if _rises(values, groups, evenly=True)]
    uncounted = [name for name in even if not is_counter(name) and unit_rank(name) is None]
    mentioned = [name for name in numbers if time_rank(name) == 2 and _rises(numbers[name], groups, evenly=False)]
    clocks = [name for name, kind in kinds.items() if kind == "clock"]
    if len(kinds) == 1:
        return []
    return mentioned or clocks or (uncounted if len(numbers) > 2 else []) or even


def _rises(values: Floats, groups: Ints, *, evenly: bool) -> bool:
    """Return whether the values rise within each unit. Units not yet known show as returns to the first value."""
    order = np.argsort(groups, kind="stable")
    values, groups = values[order], groups[order]
    steps = np.diff(values)[(np.diff(groups) == 0) & (values[1:] != values[0])]
    if len(steps) < max(2, len(values) / 3) or not (steps > 0).all():
        return False
    return not evenly or bool(np.mean(np.abs(steps / np.median(steps) - 1) < 1e-6) >= 0.9)


def unit_by_name(table: Table, taken: set[str]) -> list[str]:
    """Return the columns that are named like a unit column and hold labels."""
    columns = []
    for name, cells in table.columns.items():
        rank = unit_rank(name) if name not in taken else None
        if rank is None or (kind := column_kind(cells)) == "blank":
            continue
        distinct = len(table.labels(name)[1])
        if kind == "text":
            holds_labels = rank == 0 or distinct == 1 or distinct < len(cells)
        else:
            repeats = distinct < len(cells) if rank == 0 else distinct <= max(1, len(cells) / 2)
            holds_labels = name.lower() == "unit" or (repeats and _is_label(table, name))
        if holds_labels and len(table.columns) > 2:
            columns.append(name)
    return columns


def detect_unit(
    table: Table, named: list[str], time: tuple[str, ...], taken: set[str], messages: Messages
) -> str | None:
    """Return the unit column: by its name, or as the one column that tells apart the rows with equal times."""
    if len(named) == 1 and unit_rank(named[0]) == 0 and len(table.labels(named[0])[1]) > 1:
        return named[0]
    times = _codes(table, time)
    free = [name for name in table.columns if name not in taken and name not in time][:_MAX_SEARCHED]
    repeated_times = len(times) - int(times.max()) - 1
    candidates = [name for name in named if not _clashes(table, name, times)]
    if not candidates and repeated_times >= len(times) / 5 and len(free) + len(taken) > 1:
        candidates = [
            name for name in free if _groups_rows(table, name) and _clashes(table, name, times) <= repeated_times / 20
        ]
        if channel := next(filter(is_channel, candidates), None):
            raise InputError(
                f"{table.name}: '{channel}' seems to say what each row measures. Give each component a column of its "
                f"own, or if these are units, use --unit {shlex.quote(channel)}."
            )
    candidates = candidates or named
    candidates = [name for name in candidates if len(table.labels(name)[1]) > 1] or candidates
    check_one_unit_column(table, candidates)
    if candidates:
        return min(candidates, key=lambda name: (unit_rank(name) is None, table.kind(name) != "text"))
    for name in free:
        if table.kind(name) == "text" and not is_flag(name) and _groups_rows(table, name):
            messages.warn(
                f"{table.name} is read as one unit, though '{name}' holds labels. "
                f"If they name units, use --unit {shlex.quote(name)}."
            )
    return None


def check_one_unit_column(table: Table, candidates: list[str]) -> None:
    """Refuse candidates for the unit column that would group the rows in different ways."""
    if len({table.labels(name)[0].tobytes() for name in candidates}) > 1:
        raise InputError(
            f"{table.name}: several columns could name the unit. The candidates are: {listed(candidates, 30)}. "
            f"Name one, for example --unit {shlex.quote(candidates[0])}."
        )


def _codes(table: Table, columns: tuple[str, ...]) -> Ints:
    """Return a code for each row, which is the same for rows that agree in all these columns."""
    codes = np.zeros(len(table.rows), np.int64)
    for name in columns:
        cells = table.columns[name]
        column_codes = (
            pd.factorize(cells)[0] if isinstance(cells, np.ndarray) else cells.dictionary_encode().indices.to_numpy()
        )
        codes = codes * (len(codes) + 1) + column_codes + 1
    return np.asarray(pd.factorize(codes)[0])


def _varies(codes: Ints, groups: Ints) -> bool:
    return len(pd.unique(groups * len(codes) + codes)) > int(groups.max()) + 1


def _clashes(table: Table, name: str, times: Ints) -> int:
    """Return how many rows would repeat a time of their unit, if this column named the units."""
    return len(times) - len(pd.unique(_codes(table, (name,)) * len(times) + times))


def _is_label(table: Table, name: str) -> bool:
    kind = table.kind(name)
    return kind == "text" or (kind == "number" and not (rough_numbers(table.columns[name]) % 1 > 0).any())


def _groups_rows(table: Table, name: str) -> bool:
    if not _is_label(table, name):
        return False
    labels = table.labels(name)[1]
    return 1 < len(labels) <= len(table.rows) / 2 and "" not in labels
