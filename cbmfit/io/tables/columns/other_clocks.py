"""Check that the other time columns of a table agree with the one that is used."""

import re
import shlex
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Ints
from cbmfit.core.text import listed
from cbmfit.io.tables.cells.text import column_kind
from cbmfit.io.tables.cells.times import Times, date_and_time_columns, read_times
from cbmfit.io.tables.columns.names import is_flag, time_rank, words
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.table import Table

TOLERANCE = 0.05
"""Two clocks agree if they differ by less than their rounding, or than this share of the unit's record."""
MAX_CLOCKS, MAX_COLUMNS = 50, 1000
Used = Collection[str | None]
"""All columns that have a role, including those of the time and the levels."""


def check_other_clocks(
    table: Table, time: Sequence[str], times: Times, codes: Ints, levels: list[str], used: Used, context: ReadContext
) -> None:
    """Warn of an unused time column that disagrees with `times`, and refuse a level that such a column belongs to."""
    clocks = [name for name in list(table.columns)[:MAX_COLUMNS] if name not in used and _may_be_a_clock(table, name)]
    owned = {name: [level for level in levels if _own_clock(table, level, [*time, *clocks]) == name] for name in clocks}
    others = []
    for name in sorted(clocks, key=lambda name: not owned[name])[:MAX_CLOCKS]:
        try:
            other = read_times(table, date_and_time_columns(table, name), context.aside())
        except InputError:
            continue  # The column is not used, so its faults do not matter.
        row = _first_disagreement(times, other, codes)
        if row is not None and owned[name]:
            raise InputError(
                f"{table.place(row, name)}: {listed(map(repr, owned[name]))} has a clock of its own, '{name}', which "
                f"disagrees with '{time[0]}'. Read it separately, with --time {shlex.quote(name)} --columns "
                f"{shlex.quote(','.join(owned[name]))}."
            )
        if row is not None and not _belongs_to_another(table, name, [*time, *clocks], used):
            others.append((name, row))
    if others:
        name, row = others[0]
        context.messages.warn(
            f"{table.place(row, name)}: the times in {listed(repr(name) for name, _ in others)} do not keep pace with "
            f"those in '{time[0]}', which are the ones used. If wear goes by the other column, as it does by running "
            f"hours, use --hour-meter {shlex.quote(name)} or --time {shlex.quote(name)}."
        )


def _may_be_a_clock(table: Table, name: str) -> bool:
    cells = table.columns[name]
    if is_flag(name) or (time_rank(name) is None and isinstance(cells, np.ndarray) and cells.dtype.kind != "M"):
        return False
    kind = column_kind(cells)
    return kind == "date" or (kind == "number" and time_rank(name) in (0, 1, 2))


def _own_clock(table: Table, level: str, clocks: list[str]) -> str | None:
    """Return the clock that shares most of the level's name or, among clocks of one name, the last before it."""
    shared = {clock: len({*words(level)} & {*words(clock)}) for clock in clocks}
    best = [clock for clock, count in shared.items() if count == max(shared.values())]
    if len(best) == 1 and len(clocks) > 1:
        return best[0] if time_rank(best[0]) in (2, None) or re.search(r"\d", best[0]) else None
    columns = list(table.columns)
    stems = {tuple(word for word in words(clock) if not word.isdigit()) for clock in clocks}
    before = [clock for clock in clocks if columns.index(clock) < columns.index(level)]
    places = sorted(map(columns.index, clocks))
    if len(stems) == 1 and before and (np.diff(places) > 1).all():
        return max(before, key=columns.index)
    return None


def _belongs_to_another(table: Table, clock: str, clocks: list[str], used: Used) -> bool:
    """Return whether this is the clock of a column beside it that is not read."""
    columns = list(table.columns)
    following = columns[columns.index(clock) + 1 :][:1]
    return any(name not in (*used, *clocks) and _own_clock(table, name, clocks) == clock for name in following)


def _first_disagreement(used: Times, other: Times, codes: Ints) -> int | None:
    """Return a row by which the other clock has drifted from the one used, if it is a clock at all."""
    rows = np.flatnonzero(~np.isnan(used.values + other.values))
    rows = rows[np.lexsort((used.values[rows], codes[rows]))]
    ours, theirs, units = used.values[rows], other.values[rows], codes[rows]
    same = np.diff(units) == 0
    our_steps, their_steps = np.diff(ours)[same], np.diff(theirs)[same]
    rises, falls = np.sum(their_steps > 0), np.sum(their_steps < 0)
    if rises < max(2, len(their_steps) / 10) or falls > rises / 4 or not our_steps.any():
        return None  # It is something else, such as the date of the last overhaul, a duration or the life left.
    # Where it falls, it counts from a replacement. Only the stretches between are compared.
    stretch = np.cumsum(np.append(True, ~same | (np.diff(theirs) < 0)))
    passed, other_passed = (pd.Series(values).groupby(stretch) for values in (ours, theirs))
    ours, theirs = ours - passed.transform("first").to_numpy(), theirs - other_passed.transform("first").to_numpy()
    if not (ours.any() and theirs.any()):
        return None
    ratio = other.seconds / used.seconds if other.seconds and used.seconds else float(ours.sum() / theirs.sum())
    record = (passed.transform("max") - passed.transform("min")).to_numpy()
    rounding = max(_rounding(our_steps), ratio * _rounding(their_steps))
    drifted = np.abs(ours - ratio * theirs) > np.maximum(TOLERANCE * record, 1.01 * rounding)
    return int(rows[drifted.argmax()]) if drifted.any() else None


def _rounding(steps: Floats) -> float:
    """Return the tick of a clock that is too coarse to move at every reading, or else zero."""
    return float(steps[steps > 0].min()) if (steps == 0).any() else 0.0
