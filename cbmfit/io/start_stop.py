"""Life tables and start-stop rows: for each stretch of a life, its covariates and whether it ended in a failure."""

from typing import Any, NamedTuple

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.start_stop import StartStopRows
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables import options
from cbmfit.io.tables.cells.missing import read_required
from cbmfit.io.tables.cells.text import column_kind, column_labels
from cbmfit.io.tables.columns import failure_columns
from cbmfit.io.tables.columns.names import time_rank, unit_rank
from cbmfit.io.tables.formats.loader import Loader
from cbmfit.io.tables.lives.events import read_event_map
from cbmfit.io.tables.table import Flags, Ints, Messages, Table, row_list

WORDS = {"failed": "failure"} | dict.fromkeys(("censored", "suspended", "suspension", "survived", "running"), "end")
KEYWORDS = ("time", "unit", "columns", "event_map", "keep_outliers", "encoding", "decimal", "sheet")
MOST_COVARIATES, MOST_UNITS, MOST_CODES = 100, 10**12, 20
NO_COLUMN = "none"
"""As --unit or --count, it turns off the search for that column."""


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
    """`given` holds those keywords of `read_readings` that apply. A `count` of None is found by its name."""
    options.refuse_others(given, KEYWORDS, "start-stop rows, which --event asks for")
    log, decimal = Messages(), options.decimal(given.get("decimal"))
    tables = Loader(log, options.encoding(given.get("encoding")), decimal, given.get("sheet")).tables(data)
    if len(tables) > 1:
        raise InputError("Start-stop rows must be in one table. Join the files, with a column for the unit.")
    (table,) = tables

    keep_codes = options.yes_or_no(given.get("keep_outliers", False), "keep_outliers")

    def numbers(name: str) -> Floats:
        every_row = np.ones(len(table.rows), bool)
        values = read_required(table, name, decimal, (), keep_codes or name == roles.counts, every_row, log)
        if np.isnan(values).any():
            raise InputError(
                f"{table.place(int(np.isnan(values).argmax()), name)}: the cell is blank. Fill it in, or delete the "
                "row."
            )
        return values

    roles = _roles(table, event, start, count, given, log)
    _refuse_dates(table, roles)
    units, labels = column_labels(table, roles.unit) if roles.unit else (np.arange(len(table.rows)), [])
    if roles.unit and "" in labels:
        raise InputError(
            f"{table.place(int(np.argmax(units == labels.index(''))), roles.unit)}: the unit is blank. Fill it in."
        )
    stop, failed = numbers(roles.time), _failed(table, roles.event, given.get("event_map"))
    counts = np.ones(len(stop))
    if roles.counts:
        counts = numbers(roles.counts)
        _check_counts(table, roles.counts, counts, units)
    begin = numbers(roles.start) if roles.start else np.zeros(len(stop))
    if roles.start or _on_one_clock(table, roles.time, units, stop, failed, log):
        order = np.lexsort((begin, stop, units))
        follows = np.flatnonzero(np.diff(units[order]) == 0)
        earlier, later = order[follows], order[follows + 1]
        if not roles.start:
            begin[later] = stop[earlier]
        overlapping = later[begin[later] < stop[earlier] * (1 - 1e-9)]
    else:
        order, overlapping = np.argsort(units, kind="stable"), np.empty(0, np.int64)
    faults = {
        "the time is negative. Count time from when the unit was new": np.flatnonzero(begin < 0),
        "the row stops before it starts. Check --start and --time": np.flatnonzero(stop < begin),
        "a failure in a row of zero length has no time at risk. Move it to the row before, or start the row "
        "earlier; or, if a unit's times are durations between failures, give --unit none": np.flatnonzero(
            (stop == begin) & failed & (counts > 0)
        ),
        "the row overlaps another of its unit. If each row is a life of its own, give --unit none": overlapping,
    }
    for fault, rows in faults.items():
        if len(rows):
            raise InputError(f"{table.place(int(rows.min()), roles.time)}: {fault}.")
    empty = (stop == begin) | (counts == 0)
    if empty.all():
        raise InputError(f"{table.name}: every row has zero length or a count of 0, so there is no time at risk.")
    if empty.any():
        log.warnings.append(
            f"{table.name}, {row_list(table.rows[empty].tolist())}: rows of zero length, or with a count of 0, carry "
            "nothing, and are left out."
        )
    kept, names = order[~empty[order]], roles.covariates
    covariates = np.array([numbers(name)[kept] for name in names]).reshape(len(names), len(kept)).T
    events = failed[kept].astype(float)
    exposure = StartStopRows(
        begin[kept], stop[kept], events, units[kept], counts[kept], covariates, names, labels, table.rows[kept]
    )
    if _looks_inverted(exposure):
        log.warnings.append(
            f"{table.name}, column '{roles.event}': many units fail at the very last time and none survives it, as if "
            "the codes of failure and survival were swapped. If so, say what they mean with --event-map."
        )
    return exposure, log


def _roles(
    table: Table, event: str, start: str | None, count: str | None, given: dict[str, Any], log: Messages
) -> _Roles:
    """The columns as they were named or, with a warning, as their names suggest."""
    asked = {"--event": event, "--time": given.get("time"), "--start": start, "--unit": given.get("unit")}
    asked["--count"] = count
    found: dict[str, str | None] = {}
    for flag, value in asked.items():
        if value is not None:
            name = options.column_name(value, flag)
            turned_off = flag in ("--unit", "--count") and match_key(name) == NO_COLUMN and not table.lookup(name)
            found[flag] = None if turned_off else table.find(name, flag)
    covariates, guessed = tuple(options.columns_in(table, given.get("columns"))), []
    for flag in ("--start", "--unit", "--time", "--count"):
        if flag not in found:
            found[flag] = _guess(table, flag, {*found.values(), *covariates})
            if found[flag] and flag != "--time":
                guessed.append(f"'{found[flag]}' as {flag}")
    event_column, time = found["--event"], found["--time"]
    if event_column is None or time is None:
        raise InputError(f"{table.name}: name the column of stop times with --time.")
    used = [name for name in (*found.values(), *covariates) if name]
    if len({*used}) < len(used) or len(covariates) > MOST_COVARIATES:
        raise InputError(
            f"Give each column one role, and at most {MOST_COVARIATES} --columns. These were: {', '.join(used[:20])}."
        )
    table.check_distinct(used)
    if guessed:
        log.warnings.append(f"{table.name}: taking {' and '.join(guessed)}.")
    if unused := failure_columns.unused_columns(table, used):
        advice = ""
        if count != NO_COLUMN:
            advice = " Name covariates with --columns, ages at entry with --start, and numbers of units with --count."
        if not found["--unit"] and (unit_names := [name for name in unused if unit_rank(name) == 0]):
            advice += f" Each row is a life of its own; if '{unit_names[0]}' joins rows into one life, give --unit."
        log.warnings.append(f"{table.name}: these columns are not used: {listed(map(repr, unused), 30)}.{advice}")
    return _Roles(event_column, time, found["--start"], found["--unit"], found["--count"], covariates)


def _guess(table: Table, flag: str, taken: set[str | None]) -> str | None:
    if flag == "--count":
        found = failure_columns.count_columns(table, taken)
        if len(found) > 1:
            raise InputError(
                f"{table.name}: several columns could count the units: {listed(found)}. Choose with --count, or give "
                "--count none."
            )
        return found[0] if found else None
    usual = {"--time": ("stop", "time"), "--start": ("start", "entry"), "--unit": ("unit", "id")}[flag]
    found = [name for name in map(table.lookup, usual) if name and name not in taken]
    if flag == "--time" and not found:
        found = [name for name in table.columns if name not in taken and time_rank(name) in (0, 1)]
        return found[0] if len(found) == 1 else None
    return found[0] if found else None


def _refuse_dates(table: Table, roles: _Roles) -> None:
    """Dates do not say when a unit was new: a start could be its installation, or the day that watching began."""
    for column in (roles.time, roles.start):
        if column and column_kind(table.columns[column]) == "date":
            raise InputError(
                f"{table.name}, column '{column}': these are dates, and a life table needs ages. Add a column with "
                "each row's last date minus its unit's date of installation, in days for example, and name it with "
                "--time. For a unit still running, the last date is when it was last seen. Give --start, also as an "
                "age, only for rows that do not begin at installation."
            )


def _failed(table: Table, column: str, event_map: object) -> Flags:
    codes, found = column_labels(table, column)
    given, flags = read_event_map(event_map), failure_columns.flag_meanings(column)
    meanings = {**flags, **WORDS, **given}
    unknown = [label for label in found if match_key(label) not in meanings]
    failure_columns.check_flag(table, column, unknown)
    if unknown:
        place = table.place(int(np.argmax(codes == found.index(unknown[0]))), column)
        if not unknown[0]:
            raise InputError(f"{place}: the event is blank. Fill it in, or delete the row.")
        every = [label for label in dict.fromkeys([*unknown, *found]) if label]
        pairs = ",".join(f"{label}=MEANING" for label in every[:MOST_CODES])
        more = f" There are {len(every) - MOST_CODES:,} more codes." if len(every) > MOST_CODES else ""
        raise InputError(
            f"{place}: the event '{unknown[0]}' is not known. Say what each code means with "
            f'--event-map="{pairs}", where MEANING is failure, or end for a unit that had not failed.{more} Numbers '
            "of units belong in a column of their own, for --count."
        )
    failed = np.array([meanings[match_key(label)] == "failure" for label in found])
    assumed = [label for label in found if match_key(label) in flags and match_key(label) not in given]
    if event_map and failed.all() and 0 < len(assumed) < len(found):
        raise InputError(
            f"{table.name}, column '{column}': --event-map leaves '{assumed[0]}' as a failure too, so no life would be "
            f"censored. Add {assumed[0]}=end or {assumed[0]}=failure to it."
        )
    return np.asarray(failed[codes])


def _check_counts(table: Table, column: str, counts: Floats, units: Ints) -> None:
    of_unit = np.zeros(units.max() + 1)
    of_unit[units] = counts
    faults = {
        f"is no number of units, which is whole and from 0 to {MOST_UNITS:,}": (
            (counts < 0) | (counts % 1 != 0) | (counts > MOST_UNITS)
        ),
        "differs from the count in another row of its unit. If each row is a group of lives, give --unit none": (
            counts != of_unit[units]
        ),
    }
    for fault, wrong in faults.items():
        if wrong.any():
            row = int(wrong.argmax())
            raise InputError(
                f"{table.place(row, column)}: '{table.cell(row, column)}' {fault}. If the column does not count "
                "units, give --count none."
            )


def _on_one_clock(table: Table, column: str, units: Ints, stop: Floats, failed: Flags, log: Messages) -> bool:
    """Whether rows without a start follow each other on their unit's clock. Otherwise they are durations."""
    latest = np.full(units.max() + 1, -np.inf)
    np.maximum.at(latest, units, stop)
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
            log.warnings.append(
                f"{table.name}, column '{column}': the times of a unit are read as ages on one clock, which runs on "
                "after a failure. If they are durations between failures, each from new, give --unit none."
            )
        return True
    log.warnings.append(
        f"{table.name}, column '{column}': {reason}, so each row is taken as a life of its own, from new. If they are "
        "ages on one clock, give a --start for each row. If a repair does not make a unit new, add them up and use "
        "fit kijima."
    )
    return False


def _looks_inverted(rows: StartStopRows) -> bool:
    """A test that is stopped leaves its survivors at one last time. Failures do not gather there."""
    last = rows.stop == rows.stop.max()
    gathered = rows.counts[last].sum()
    return bool(rows.events[last].all() and not rows.events.all() and gathered >= max(4, rows.failures / 2))
