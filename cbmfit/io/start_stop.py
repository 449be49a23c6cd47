"""Read life tables and start-stop rows: for each interval at risk, its covariates and whether it ends in a failure."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.core.start_stop import StartStopRows
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables import options
from cbmfit.io.tables.cells.missing import read_required
from cbmfit.io.tables.columns import failure_columns
from cbmfit.io.tables.columns.names import time_rank, unit_rank
from cbmfit.io.tables.formats.loader import load_tables
from cbmfit.io.tables.lives.events import event_map_advice, read_event_map
from cbmfit.io.tables.table import BLANK_CELL, Messages, Table

WORDS = {"failed": "failure"} | dict.fromkeys(("censored", "suspended", "suspension", "survived", "running"), "end")
KEYWORDS = ("time", "unit", "columns", "event_map", "keep_outliers", "encoding", "decimal", "sheet")
MAX_COVARIATES, MAX_UNITS = 100, 10**12
_NO_TIME_AT_RISK = (
    "a failure in a row of zero length has no time at risk. Move it to the row before, or start the row earlier; or, "
    "if a unit's times are durations between failures, give --unit none."
)
_SEPARATE_LIVES = "If each row is a life of its own, give --unit none."
NO_COLUMN = "none"
"""Given as --unit or --count, this turns off the search for that column."""


class _Roles(NamedTuple):
    event: str
    time: str
    start: str | None
    unit: str | None
    counts: str | None
    covariates: tuple[str, ...]


def read_start_stop(
    data: Any, event: str, start: str | None, given: dict[str, Any], count: str | None = NO_COLUMN
) -> tuple[StartStopRows, Messages]:
    """Return the rows. `given` holds keywords of `read_readings`, and a `count` of None is detected by name."""
    options.refuse_others(given, KEYWORDS, "start-stop rows, which --event asks for")
    context = options.read_context(given)
    tables, messages = load_tables(data, context), context.messages
    if len(tables) > 1:
        raise InputError("Start-stop rows must be in one table. Join the files, with a column for the unit.")
    (table,) = tables

    def numbers(name: str) -> Floats:
        keep_codes = context.keep_outliers or name == roles.counts  # A count of 999 is not a code.
        values = read_required(table, name, np.ones(len(table.rows), bool), replace(context, keep_outliers=keep_codes))
        table.refuse(np.isnan(values), name, BLANK_CELL)
        return values

    roles = _roles(table, event, start, count, given, messages)
    _refuse_dates(table, roles)
    units, labels = table.labels(roles.unit) if roles.unit else (np.arange(len(table.rows)), [])
    if roles.unit:
        table.refuse(table.labelled(roles.unit, ""), roles.unit, "the unit is blank. Fill it in.")
    stop, failed = numbers(roles.time), _failed(table, roles.event, given.get("event_map"))
    counts = np.ones(len(stop))
    if roles.counts:
        counts = numbers(roles.counts)
        _check_counts(table, roles.counts, counts, units)
    begin = numbers(roles.start) if roles.start else np.zeros(len(stop))
    overlapping = np.zeros(len(stop), bool)
    if roles.start or _on_one_clock(table, roles.time, units, stop, failed, messages):
        order = np.lexsort((begin, stop, units))
        follows = np.flatnonzero(np.diff(units[order]) == 0)
        earlier, later = order[follows], order[follows + 1]
        if not roles.start:
            begin[later] = stop[earlier]
        overlapping[later] = begin[later] < stop[earlier] * (1 - 1e-9)
    else:
        order = np.argsort(units, kind="stable")
    table.refuse(begin < 0, roles.time, "the time is negative. Count time from when the unit was new.")
    table.refuse(stop < begin, roles.time, "the row stops before it starts. Check --start and --time.")
    table.refuse((stop == begin) & failed & (counts > 0), roles.time, _NO_TIME_AT_RISK)
    table.refuse(overlapping, roles.time, f"the row overlaps another of its unit. {_SEPARATE_LIVES}")
    empty = (stop == begin) | (counts == 0)
    if empty.all():
        raise InputError(f"{table.name}: every row has zero length or a count of 0, so there is no time at risk.")
    if empty.any():
        messages.warn(f"{table.where(empty)}: rows of zero length, or with a count of 0, are left out.")
    kept, names = order[~empty[order]], roles.covariates
    covariates = np.array([numbers(name)[kept] for name in names]).reshape(len(names), len(kept)).T
    events = failed[kept].astype(float)
    rows = StartStopRows(
        begin[kept], stop[kept], events, units[kept], counts[kept], covariates, names, labels, table.rows[kept]
    )
    if _looks_inverted(rows):
        messages.warn(
            f"{table.name}, column '{roles.event}': many units fail at the very last time and none survives it, as if "
            "the codes of failure and survival were swapped. If so, say what they mean with --event-map."
        )
    return rows, messages


def _roles(
    table: Table, event: str, start: str | None, count: str | None, given: dict[str, Any], messages: Messages
) -> _Roles:
    """Return the columns as they were named or, with a warning, as their names suggest."""
    asked = {"--event": event, "--time": given.get("time"), "--start": start, "--unit": given.get("unit")}
    asked["--count"] = count
    columns: dict[str, str | None] = {}
    for flag, value in asked.items():
        if value is not None:
            name = options.column_name(value, flag)
            turned_off = flag in ("--unit", "--count") and match_key(name) == NO_COLUMN and not table.lookup(name)
            columns[flag] = None if turned_off else table.find(name, flag)
    covariates, detected = tuple(options.columns_in(table, given.get("columns"))), []
    for flag in ("--start", "--unit", "--time", "--count"):
        if flag not in columns:
            columns[flag] = _detect_column(table, flag, {*columns.values(), *covariates})
            if columns[flag] and flag != "--time":
                detected.append(f"'{columns[flag]}' as {flag}")
    event_column, time = columns["--event"], columns["--time"]
    if event_column is None or time is None:
        raise InputError(f"{table.name}: name the column of stop times with --time.")
    used = [name for name in (*columns.values(), *covariates) if name]
    if len({*used}) < len(used) or len(covariates) > MAX_COVARIATES:
        raise InputError(
            f"Give each column one role, and at most {MAX_COVARIATES} --columns. These were: {', '.join(used[:20])}."
        )
    table.check_distinct(used)
    if detected:
        messages.warn(f"{table.name}: taking {' and '.join(detected)}.")
    if unused := failure_columns.unused_columns(table, used):
        advice = ""
        if count != NO_COLUMN:
            advice = " Name covariates with --columns, ages at entry with --start, and numbers of units with --count."
        if not columns["--unit"] and (unit_names := [name for name in unused if unit_rank(name) == 0]):
            advice += f" Each row is a life of its own; if '{unit_names[0]}' joins rows into one life, give --unit."
        messages.warn(f"{table.name}: these columns are not used: {listed(map(repr, unused), 30)}.{advice}")
    return _Roles(event_column, time, columns["--start"], columns["--unit"], columns["--count"], covariates)


def _detect_column(table: Table, flag: str, taken: set[str | None]) -> str | None:
    if flag == "--count":
        names = failure_columns.count_columns(table, taken)
        if len(names) > 1:
            raise InputError(
                f"{table.name}: several columns could count the units: {listed(names)}. Choose with --count, or give "
                "--count none."
            )
        return names[0] if names else None
    usual = {"--time": ("stop", "time"), "--start": ("start", "entry"), "--unit": ("unit", "id")}[flag]
    names = [name for name in map(table.lookup, usual) if name and name not in taken]
    if flag == "--time" and not names:
        names = [name for name in table.columns if name not in taken and time_rank(name) in (0, 1)]
        return names[0] if len(names) == 1 else None
    return names[0] if names else None


def _refuse_dates(table: Table, roles: _Roles) -> None:
    """Refuse dates, which do not say when a unit was new: a start could be its installation, or a late entry."""
    for column in (roles.time, roles.start):
        if column and table.kind(column) == "date":
            raise InputError(
                f"{table.name}, column '{column}': these are dates, and a life table needs ages. Add a column with "
                "each row's last date minus its unit's date of installation, in days for example, and name it with "
                "--time. For a unit still running, the last date is when it was last seen. Give --start, also as an "
                "age, only for rows that do not begin at installation."
            )


def _failed(table: Table, column: str, event_map: object) -> Flags:
    """Return which rows end in a failure. The others are censored, or go on in the next row."""
    codes, labels = table.labels(column)
    given, flags = read_event_map(event_map), failure_columns.flag_meanings(column)
    meanings = {**flags, **WORDS, **given}
    unknown = [label for label in labels if match_key(label) not in meanings]
    failure_columns.check_flag(table, column, unknown)
    if unknown:
        table.refuse(table.labelled(column, unknown[0]), column, _unknown_event(unknown, labels))
    failed = np.array([meanings[match_key(label)] == "failure" for label in labels])
    assumed = [label for label in labels if match_key(label) in flags and match_key(label) not in given]
    if event_map and failed.all() and 0 < len(assumed) < len(labels):
        raise InputError(
            f"{table.name}, column '{column}': --event-map leaves '{assumed[0]}' as a failure too, so no life would be "
            f"censored. Add {assumed[0]}=end or {assumed[0]}=failure to it."
        )
    return np.asarray(failed[codes])


def _unknown_event(unknown: list[str], labels: list[str]) -> str:
    if not unknown[0]:
        return "the event is blank. Fill it in, or delete the row."
    advice = event_map_advice(list(dict.fromkeys(unknown + labels)), "failure, or end for a unit that had not failed")
    return f"the event '{unknown[0]}' is not known. {advice} Numbers of units belong in another column, for --count."


def _check_counts(table: Table, column: str, counts: Floats, units: Ints) -> None:
    """Refuse counts that are not whole numbers of units, or that differ within a unit."""
    advice = "If the column does not count units, give --count none."
    invalid = (counts < 0) | (counts % 1 != 0) | (counts > MAX_UNITS)
    table.refuse_cell(invalid, column, f"is not a whole number of units from 0 to {MAX_UNITS:,}. {advice}")
    of_unit = np.zeros(units.max() + 1)
    of_unit[units] = counts
    problem = "differs from the count in another row of its unit. If each row is a group of lives, give --unit none."
    table.refuse_cell(counts != of_unit[units], column, f"{problem} {advice}")


def _on_one_clock(table: Table, column: str, units: Ints, stop: Floats, failed: Flags, messages: Messages) -> bool:
    """Return whether rows without a start follow each other on their unit's clock, and so are not durations."""
    latest = failure_columns.group_maxima(units, stop, units.max() + 1)
    if len(latest) == len(units):
        return True
    runs_on = (failed & (stop < latest[units])).any()
    clock_like = not runs_on or failure_columns.ends_come_last(units, stop, ~failed)
    if failure_columns.names_durations(column):
        reason = "the name says that these are durations between failures"
    elif not clock_like and failure_columns.disorder(units, stop)[0] >= failure_columns.SHUFFLED:
        reason = "the times of a unit are not in order, like durations between failures"
    else:
        if not clock_like:
            messages.warn(
                f"{table.name}, column '{column}': the times of a unit are read as ages on one clock, which runs on "
                "after a failure. If they are durations between failures, each from new, give --unit none."
            )
        return True
    messages.warn(
        f"{table.name}, column '{column}': {reason}, so each row is taken as a life of its own, from new. If they are "
        "ages on one clock, give a --start for each row. If a repair does not make a unit new, add them up and use "
        "fit kijima."
    )
    return False


def _looks_inverted(rows: StartStopRows) -> bool:
    """Return whether failures gather at the last time, where a test that is stopped leaves its survivors."""
    last = rows.stop == rows.stop.max()
    gathered = rows.counts[last].sum()
    return bool(rows.events[last].all() and not rows.events.all() and gathered >= max(4, rows.failures / 2))
