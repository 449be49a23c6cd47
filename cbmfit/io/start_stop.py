"""Start-stop rows: for each stretch of a life, its covariates and whether it ended in a failure."""

from typing import Any

import numpy as np

from cbmfit.errors import InputError
from cbmfit.io.tables import options
from cbmfit.io.tables.cells import column_labels
from cbmfit.io.tables.events import read_event_map
from cbmfit.io.tables.numbers import read_numbers
from cbmfit.io.tables.sources import Loader
from cbmfit.io.tables.table import Log, Table, row_list
from cbmfit.readings import Exposure, Floats
from cbmfit.text import fold

CODES = {"1": "failure", "true": "failure", "yes": "failure", "failed": "failure"}
CODES |= dict.fromkeys(("0", "false", "no", "censored", "suspended", "suspension"), "end")
KEYWORDS = ("time", "unit", "columns", "event_map", "encoding", "decimal", "sheet")
MOST_COVARIATES = 100


def read_start_stop(data: Any, event: str, start: str | None, given: dict[str, Any]) -> tuple[Exposure, Log]:
    """`given` holds those keywords of `read_readings` that apply."""
    options.refuse_others(given, KEYWORDS, "start-stop rows, which --event asks for")
    log, decimal = Log(), options.decimal(given.get("decimal"))
    tables = Loader(log, options.encoding(given.get("encoding")), decimal, given.get("sheet")).tables(data)
    if len(tables) > 1:
        raise InputError("Start-stop rows must be in one table. Join the files, with a column for the unit.")
    (table,) = tables

    def numbers(name: str) -> Floats:
        values = read_numbers(table, name, decimal, log)
        if np.isnan(values).any():
            raise InputError(
                f"{table.place(int(np.isnan(values).argmax()), name)}: the cell is blank. Fill it in, or delete the "
                "row."
            )
        return values

    def column(value: object, flag: str, *usual: str) -> str | None:
        if value is not None:
            return table.find(options.column_name(value, flag), flag)
        return next(filter(None, map(table.lookup, usual)), None)

    named = {table.lookup(str(name)) for name in (start, given.get("unit"))}
    event, time = (
        table.find(options.column_name(event, "--event"), "--event"),
        column(given.get("time"), "--time", "stop", "time"),
    )
    start, unit = column(start, "--start", "start", "entry"), column(given.get("unit"), "--unit", "unit", "id")
    if time is None:
        raise InputError(f"{table.name}: name the column of stop times with --time.")
    names = tuple(options.columns_in(table, given.get("columns")))
    roles = [name for name in (event, time, start, unit, *names) if name]
    if len({*roles}) < len(roles) or len(names) > MOST_COVARIATES:
        raise InputError(
            f"Give each column one role, and at most {MOST_COVARIATES} --columns. These were: {', '.join(roles[:20])}."
        )
    table.check_distinct(roles)
    guessed = [
        f"'{name}' as {flag}" for name, flag in ((start, "--start"), (unit, "--unit")) if name and name not in named
    ]
    log.warnings += [f"{table.name}: taking {' and '.join(guessed)}."] * bool(guessed)
    units, labels = column_labels(table, unit) if unit else (np.arange(len(table.rows)), [])
    if unit and "" in labels:
        raise InputError(
            f"{table.place(int(np.argmax(units == labels.index(''))), unit)}: the unit is blank. Fill it in."
        )
    stop, events = numbers(time), _events(table, event, given.get("event_map"))
    begin = numbers(start) if start else np.zeros(len(stop))
    order = np.arange(len(stop))
    if ((np.diff(units) < 0) | ((np.diff(units) == 0) & (np.diff(stop) <= 0))).any():
        order = np.lexsort((begin, stop, units))
    follows = np.flatnonzero(np.diff(units[order]) == 0)
    earlier, later = order[follows], order[follows + 1]
    begin[later] = begin[later] if start else stop[earlier]
    faults = {
        "the time is negative. Count time from when the unit was new": np.flatnonzero(begin < 0),
        "the row stops before it starts. Check --start and --time": np.flatnonzero(stop < begin),
        "a failure in a row of zero length has no time at risk. Move it to the row before, or start the row "
        "earlier": np.flatnonzero((stop == begin) & (events > 0)),
        "the row overlaps another of its unit. If it is another life, give it a unit of its own": later[
            begin[later] < stop[earlier] * (1 - 1e-9)
        ],
    }
    for fault, rows in faults.items():
        if len(rows):
            raise InputError(f"{table.place(int(rows.min()), time)}: {fault}.")
    if (empty := stop == begin).any():
        log.warnings.append(
            f"{table.name}, {row_list(table.rows[empty].tolist())}, column '{time}': rows of zero length carry "
            "nothing, and are left out."
        )
    kept = order[~empty[order]]
    covariates = np.array([numbers(name)[kept] for name in names]).reshape(len(names), len(kept)).T
    return Exposure(begin[kept], stop[kept], events[kept], units[kept], covariates, names, labels), log


def _events(table: Table, column: str, event_map: object) -> Floats:
    codes, found = column_labels(table, column)
    meanings = {**CODES, **read_event_map(event_map)}
    for code, label in enumerate(found):
        if fold(label) not in meanings:
            raise InputError(
                f"{table.place(int(np.argmax(codes == code)), column)}: the event '{label}' is not known. Write 1 "
                "for a "
                f'failure and 0 for none, or translate the codes with --event-map "{label or "CODE"}=failure".'
            )
    return np.array([float(meanings[fold(label)] == "failure") for label in found])[codes]
