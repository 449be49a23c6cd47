"""Read the events table: failures, replacements and ends of observation, on the clock of the readings."""

import difflib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar, get_args

import numpy as np

from cbmfit.core.checks import choice
from cbmfit.core.errors import InputError, NotFound, suggest
from cbmfit.core.readings import Ending, Flags, Floats, Ints
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.cells.text import MISSING, as_text, matches, text_cells
from cbmfit.io.tables.cells.times import date_and_time_columns, read_times
from cbmfit.io.tables.columns.failure_columns import group_maxima
from cbmfit.io.tables.columns.names import as_words, time_rank, unit_rank
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.options import Selection
from cbmfit.io.tables.table import Messages, Table, row_list
from cbmfit.io.tables.timeline.records import Records
from cbmfit.io.tables.timeline.stray_times import find_placeholders

Meaning = TypeVar("Meaning", bound=str)
MEANINGS: tuple[Ending, ...] = get_args(Ending)
COMPONENT_NAMES = ("component", "components", "part")
MAX_CODES_SHOWN = 20
EVENT_NAMES = ("event", "event type", "events", "event code", "type", "kind", "action", "status", "code")


class Event(NamedTuple):
    time: float
    meaning: Ending
    row: int
    repeats: int = 0
    """How many more rows give the same failure."""


Events = dict[int, list[Event]]
"""One component's events by unit, in order of time."""


def read_event_map(given: object) -> dict[str, Ending]:
    """Return the meaning of each code of an events table, with those that --event-map adds."""
    return {meaning: meaning for meaning in MEANINGS} | given_codes(given, MEANINGS)


def given_codes(given: object, meanings: Sequence[Meaning]) -> dict[str, Meaning]:
    """Return the meaning that --event-map gives each code, under the code's `match_key`."""
    pairs: list[tuple[object, object]] = []
    if isinstance(given, Mapping):
        pairs = list(given.items())
    elif isinstance(given, str) and all("=" in entry for entry in given.split(",") if entry.strip()):
        pairs = [entry.rpartition("=")[::2] for entry in given.split(",") if entry.strip()]
    elif given is not None:
        raise InputError(f"--event-map must look like 1=failure,2=replacement,0=end, not {given!r}.")
    mapped: dict[str, Meaning] = {}
    for code, word in pairs:
        meaning = meanings[meanings.index(choice("A meaning in --event-map", word, meanings))]
        if mapped.setdefault(match_key(as_text(code)).removesuffix(".0"), meaning) != meaning:
            raise InputError(f"--event-map gives the code '{code}' two meanings.")
    return mapped


def event_map_advice(codes: Sequence[str], meanings: str) -> str:
    """Return a sentence that shows how to give these codes their `meanings` with --event-map."""
    codes = [code for code in codes if code]
    pairs = ",".join(f"{code}=MEANING" for code in codes[:MAX_CODES_SHOWN])
    more = f" There are {len(codes) - MAX_CODES_SHOWN:,} more codes." if len(codes) > MAX_CODES_SHOWN else ""
    return f'Say what each code means with --event-map="{pairs}", where MEANING is {meanings}.{more}'


def component_labels(table: Table, column: str | None) -> tuple[Ints, list[str], Flags]:
    """Return the codes and labels of a column of components, and which labels mean all of them, as a blank does."""
    codes, labels = table.labels(column) if column else (np.zeros(len(table.rows), np.int64), [""])
    return codes, labels, matches(text_cells(labels), MISSING + "|all")


def read_events(
    table: Table, records: Records, selection: Selection, codes: dict[str, Ending], context: ReadContext
) -> dict[str, Events]:
    """Return the events of each component that is read, and then of the repairable one, if there is one."""
    meanings, messages = _meanings(table, codes), context.messages
    times = _times(table, records, context)
    units = _units(table, records, messages)
    failed = np.array([meaning == "failure" for meaning in meanings])
    repairable = _repairable(table, records, selection.repairable, np.where(failed, units, -1), times, messages)
    names = [*records.levels, *filter(None, [repairable])]
    targets = _components(table, records, selection, names, messages)
    if repairable:  # A failure of the whole, logged beside the repairable component's own, is not a second one.
        repaired = {(units[k], times[k]) for k in np.flatnonzero(failed) if targets[k] == [repairable]}
        for k in np.flatnonzero(failed):
            if targets[k] == names and (units[k], times[k]) in repaired:
                targets[k] = names[:-1]
    events: dict[str, Events] = {name: defaultdict(list) for name in names}
    tied = []
    order_of_time = np.lexsort((np.array([MEANINGS.index(meaning) for meaning in meanings]), times))
    for index in order_of_time[units[order_of_time] >= 0].tolist():
        event = Event(float(times[index]), meanings[index], int(table.rows[index]))
        for name in targets[index]:
            history = events[name][int(units[index])]
            if not history or history[-1][:2] != event[:2]:
                history.append(event)
            elif event.meaning == "failure":
                history[-1] = history[-1]._replace(repeats=history[-1].repeats + 1)
                tied.append(event.row)
    if tied:
        messages.warn(
            f"{table.name}, {row_list(sorted({*tied}))}: another failure of the same component at the same time. If "
            "the component is repaired, each counts; delete those that were logged twice."
        )
    return events


def named_column(table: Table, names: tuple[str, ...]) -> str | None:
    """Return the column that has the first of these usual names."""
    column = next((column for name in names for column in table.columns if as_words(column) == name), None)
    table.check_distinct([column or ""])
    return column


def _missing(table: Table, what: str) -> InputError:
    return InputError(
        f"{table.name} has no column '{what}'. An events table (--events) has the columns unit, time, component and "
        f"event; this one has {listed(table.columns, 30)}."
    )


def _meanings(table: Table, meanings: dict[str, Ending]) -> list[Ending]:
    if (column := named_column(table, EVENT_NAMES)) is None:
        raise _missing(table, "event")
    codes, labels = table.labels(column)
    if unknown := [label for label in labels if match_key(label) not in meanings]:
        problem = "the event is missing. Write failure, replacement or end."
        if unknown[0]:
            advice = event_map_advice(unknown, "failure, replacement or end")
            problem = f"the event '{unknown[0]}' is not known. {advice}"
        table.refuse(table.labelled(column, unknown[0]), column, problem)
    known = [meanings[match_key(label)] for label in labels]
    return [known[code] for code in codes]


def _times(table: Table, records: Records, context: ReadContext) -> Floats:
    part = records.parts[0]
    columns = [name for name in [table.lookup(part.time_columns[0])] if name]
    for rank in (0, 1, 2):
        columns = columns or [name for name in table.columns if time_rank(name) == rank]
    choices = list(dict.fromkeys(date_and_time_columns(table, name) for name in columns))
    if len(choices) != 1:
        choices = [(name,) for name in [table.lookup("time")] if name]
    if not choices:
        raise _missing(table, "time")
    times = read_times(table, choices[0], context)
    table.refuse(np.isnan(times.values), choices[0][0], "the time is missing. Fill it in, or delete the row.")
    for mine, theirs in (times.clock, part.times.clock), (times.unit, part.times.unit):
        if mine and theirs and mine != theirs:
            raise InputError(
                f"{table.name}, column '{choices[0][0]}' holds {mine}, but the times of the readings are {theirs}. "
                "Write the events on the same clock as the readings."
            )
    low, high = records.times.min(), records.times.max()
    far = (times.values < min(low - 10 * (high - low), 0)) | (times.values > high + 10 * (high - low))
    if times.dated:
        far |= find_placeholders(times.values, float(np.median(records.times)))
    if far.any() or (times.values.max() < low - 10 * (high - low) and times.values.any()):
        place = table.place(int(far.argmax()), choices[0][0])
        context.messages.warn(f"{place}: the event lies far from all readings. Check its date, and its clock.")
    return times.values


def unit_column(table: Table, records: Records) -> str | None:
    """Return the events' column of units: the one named as in the readings, or else by a usual name."""
    column = table.lookup(records.parts[0].unit_column or "unit") or table.lookup("unit")
    for rank in (0, 1):
        column = column or next((c for c in table.columns if unit_rank(c) == rank and match_key(c) != "part"), None)
    return column


def _units(table: Table, records: Records, messages: Messages) -> Ints:
    """Return the code of each event's unit, or -1 for a unit without readings."""
    if (column := unit_column(table, records)) is None:
        if len(records.units) > 1:
            raise _missing(table, "unit")
        return np.zeros(len(table.rows), np.int64)
    codes, labels = table.labels(column)
    known = {match_key(unit): code for code, unit in enumerate(records.units)}
    known |= {unit: code for code, unit in enumerate(records.units)}
    if len(records.units) == 1:
        known[""] = 0
        if len(labels) == 1 and match_key(labels[0]) not in known and records.parts[0].unit_column is None:
            messages.note(f"{table.name}: unit '{labels[0]}' is taken to be the one unit of the readings.")
            known[labels[0]] = 0
    matched = np.array([known.get(label, known.get(match_key(label), -1)) for label in labels])
    unknown = [label for label, code in zip(labels, matched, strict=True) if code < 0]
    renamed = {unit for part in records.parts for unit in part.units} if unknown else set()
    wrong = [label for label in unknown if not label or label in renamed or len(unknown) == len(labels)]
    if wrong:
        place = table.place(table.labelled(column, wrong[0]).argmax(), column)
        raise InputError(f"{place}: the readings have no unit '{wrong[0]}'. {suggest(wrong[0], records.units[:1000])}")
    if unknown:
        messages.warn(f"{table.name}: unit {listed(unknown)} has no readings, so its events are not used.")
    return np.asarray(matched[codes])


def _repairable(
    table: Table, records: Records, wanted: str | None, failed_units: Ints, times: Floats, messages: Messages
) -> str | None:
    """Return the repairable component, which has no readings: as named, or the only one whose units run on."""
    codes, labels, blank = component_labels(table, named_column(table, COMPONENT_NAMES))
    read = [match_key(name) for name in records.levels]
    others = {match_key(label): label for label, empty in zip(labels, blank, strict=True) if not empty}
    others = {key: label for key, label in others.items() if key not in read}
    if wanted is not None:
        if match_key(wanted) not in others or len(read) > 1:
            raise NotFound(
                f"--repairable must name a component that has events in {table.name} and no readings, beside one "
                f"column of readings. {suggest(wanted, others.values()) if others else 'The events name none.'}",
                "--repairable",
                wanted,
            )
        return others[match_key(wanted)]
    others = {key: label for key, label in others.items() if not records.parts[0].table.lookup(label)}
    if len(others) != 1 or len(read) > 1 or difflib.get_close_matches(min(others), read, cutoff=0.8):
        return None
    ((key, name),) = others.items()
    named = np.array([match_key(label) == key for label in labels])[codes]
    latest, renewed = group_maxima(records.codes, records.times, len(records.units)), times[failed_units < 0]
    failures = named & (failed_units >= 0)
    if not ((times[failures] < latest[failed_units[failures]]) & ~np.isin(times[failures], renewed)).any():
        return None
    messages.note(f"'{name}' has events and no readings, and is taken as a component that is repaired when it fails.")
    return name


def _components(
    table: Table, records: Records, selection: Selection, everything: list[str], messages: Messages
) -> list[list[str]]:
    """Return the components that each event concerns."""
    column = named_column(table, COMPONENT_NAMES)
    if column is None:
        return [everything] * len(table.rows)
    codes, labels, blank = component_labels(table, column)
    targets = []
    for code, label in enumerate(labels):
        named = [
            name for name in everything if match_key(label) in map(match_key, (name, *selection.combine.get(name, ())))
        ]
        named = named or [name for name in everything if name == records.parts[0].table.lookup(label)]
        if not named and blank[code]:
            named = everything
        elif not named and records.parts[0].table.lookup(label) and not records.parts[0].wide:
            messages.note(f"{table.name}: the events of '{label}' are not used, as that column is not read.")
        elif not named:
            raise InputError(
                f"{table.place(int(np.argmax(codes == code)), column)}: the readings have no component '{label}'. "
                f"{suggest(label, everything)} An empty cell means all of them, and --repairable names one that has "
                "no readings."
            )
        targets.append(named)
    return [targets[code] for code in codes]
