"""Detect the columns that hold degradation levels, and whether each is a component or a unit (the wide layout)."""

import re
import shlex

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Ints
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.numbers import rough_numbers
from cbmfit.io.tables.columns import names
from cbmfit.io.tables.columns.advice import ColumnAdvice
from cbmfit.io.tables.table import Messages, Table

_MAX_WITHOUT_UNIT = 4
MAX_LEVELS = 1000


def is_wide(table: Table, columns: list[str], time: tuple[str, ...]) -> bool:
    """Return whether each of these columns is named after a unit."""
    others = (name for name in table.columns if name not in time and name not in columns[:1])
    return all(map(names.names_a_unit, columns)) and any(map(names.names_a_unit, others))


def numeric_columns(table: Table, taken: set[str]) -> list[str]:
    """Return the columns of numbers that are not named as times, counters or flags."""
    free = [name for name in table.columns if name not in taken]
    numeric = [name for name in free if table.kind(name) == "number"]
    aside = {n for n in numeric if names.is_counter(n) or names.is_flag(n) or names.time_rank(n) in (0, 1, 3)}
    if not numeric:
        words = [name for name in free if table.kind(name) == "text"]
        if len(words) == 1 and names.unit_rank(words[0]) is None:
            return words  # Reading it names the first cell that is no number.
        raise InputError(
            f"{table.name} has no column of levels: it needs numbers beside the time. "
            f"Its columns are: {listed(table.columns, 30)}."
        )
    return [name for name in numeric if name not in aside] or numeric


def check_levels(table: Table, count: int) -> None:
    if count > MAX_LEVELS:
        raise InputError(
            f"{table.name} has {count:,} columns of levels, more than the limit of {MAX_LEVELS:,}. Choose fewer with "
            "--columns or, if each is a unit, use --layout wide."
        )


def detect_levels(
    table: Table, time: tuple[str, ...], unit: str | None, advice: ColumnAdvice, messages: Messages
) -> list[str]:
    """Return the columns of levels where --columns is not given, or raise an error that lists the candidates."""
    candidates = numeric_columns(table, {*time, unit or ""})
    check_levels(table, len(candidates))
    groups = table.unit_labels(unit)[0]
    if len(candidates) > 1 and not names.is_family(candidates):
        order = np.argsort(groups, kind="stable")
        candidates = [name for name in candidates if _varies(table, name, order, groups[order])] or candidates
    standard_header = any(map(names.is_just_time, time)) and (
        match_key(unit) == "unit" if unit else len(candidates) <= _MAX_WITHOUT_UNIT
    )
    table.check_distinct(candidates)
    if (
        len(candidates) > 1
        and not names.is_family(candidates)
        and (not standard_header or names.is_mixture(candidates))
    ):
        example = next((name for name in candidates if names.is_vibration(name)), candidates[-1])
        raise InputError(
            f"{table.name}: several columns could be the level of wear. The candidates are: {listed(candidates, 50)}. "
            f"Name one or more, for example --columns {shlex.quote(example)}. {advice.on_choice(candidates)}".rstrip()
        )
    advice.tell_of_parts(candidates)
    used = {*time, unit, *candidates}
    others = [name for name in table.columns if name not in used]
    unused = f"; not used: {listed(others)}" if others else ""
    messages.note(f"Levels are from {listed(map(repr, candidates))} (--columns){unused}.")
    if event := next((name for name in others if match_key(name) in ("event", "events", "event type")), None):
        messages.warn(
            f"{table.name}: {listed(candidates)} is read as wear, and the column '{event}' is not used. If this is a "
            f"repair log, add --event {shlex.quote(event)}."
        )
    if unit is None and len(candidates) > 1:
        messages.note("These columns are taken as components of one unit. If each is a unit, use --layout wide.")
    return candidates


def _varies(table: Table, name: str, order: Ints, groups: Ints) -> bool:
    """Return whether a column is more than a constant of each unit, or a count of rows or runs."""
    values = rough_numbers(table.columns[name])[order]
    known = np.isfinite(values)
    steps = np.diff(values[known])[np.diff(groups[known]) == 0]
    unnamed = re.fullmatch(r"column\d+", name) is not None
    if unnamed and np.array_equal(values, order + values.min()):
        return False
    counts_rows = (steps == 1).all() and (unnamed or len(steps) >= 10)
    counts_occasions = (steps >= 0).all() and names.names_an_occasion(name)  # Some may have had no reading.
    counts = (counts_rows or counts_occasions) and (values[known] % 1 == 0).all()
    return bool(steps.any() and not counts)
