"""Read a repair log: a table of events, with no readings, of systems that are repaired when they fail."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.readings import Flags, Ints, Readings
from cbmfit.core.repair_log import RepairLog, tick_of
from cbmfit.core.text import count_of, listed, match_key
from cbmfit.io.options import ReadOptions
from cbmfit.io.tables.cells.numbers import rough_numbers
from cbmfit.io.tables.cells.times import Times, read_times
from cbmfit.io.tables.columns import failure_columns
from cbmfit.io.tables.columns.names import time_rank, unit_rank
from cbmfit.io.tables.columns.roles import check_one_unit_column, detect_time, named_time
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.lives.events import EVENT_NAMES, component_labels, named_column
from cbmfit.io.tables.options import Selection
from cbmfit.io.tables.repair_logs import event_codes
from cbmfit.io.tables.repair_logs.event_codes import END, FAILURE, PREVENTIVE, REPLACEMENT, START, how_to_map
from cbmfit.io.tables.table import BLANK_CELL, Messages, Table, locate, natural_key, warn_of_spellings
from cbmfit.io.tables.timeline.stray_times import check_event_times

LOG_EVENT_NAMES = (*EVENT_NAMES, "failure", "failed", "censored", "cens", "censoring")
LIFE_TABLE = "If each row is a life of its own, the table is not a repair log: use fit hazard with --event"


class _Part(NamedTuple):
    """The events of one table. `kept` marks the rows of the component that is modelled."""

    table: Table
    time_name: str
    times: Times
    units: Ints
    labels: list[str]
    meanings: Ints
    kept: Flags


def is_repair_log(table: Table, selection: Selection) -> bool:
    """Return whether the table has a column of events, and no column that could hold readings."""
    if selection.columns or selection.combine or selection.layout == "wide" or len(table.columns) > 30:
        return False
    if (event := event_column(table, None)) is None or len(table.labels(event)[1]) > 12:
        return False
    named = {event, *(table.lookup(name) for name in (selection.time, selection.unit) if name)}
    rest = [name for name in table.columns if name not in named and table.kind(name) == "number"]
    units = [] if selection.unit else [name for name in rest if unit_rank(name) is not None][:1]
    clocks = [] if selection.time else [name for name in rest if time_rank(name) is not None][:1]
    others = {*rest} - {*units, *clocks}
    if others and _names_failures(table, event, selection.unit is not None or bool(units)):
        others -= {*failure_columns.count_columns(table, named)}
    return not others


def _names_failures(table: Table, event: str, has_units: bool) -> bool:
    """Return whether the events are so clearly those of a log or life table that a 'count' is not a level."""
    codes, labels = table.labels(event)
    if {*map(match_key, labels)} == {"0", "1"}:
        return not has_units and match_key(event) != "status" and bool(np.bincount(codes).min() > 1)
    return all(match_key(label) in event_codes.WORDS for label in labels)


def read_repair_log(
    tables: list[Table], selection: Selection, given: ReadOptions, needs_failure: bool, context: ReadContext
) -> Readings:
    """Return the tables as `Readings` that hold only a repair log. A fit `needs_failure`, and a forecast does not."""
    parts = [_part(table, selection, given["event_map"], context) for table in tables]
    first, time_unit, messages = parts[0].times, given["time_unit"], context.messages
    for part in parts:
        if (part.times.clock, part.times.unit) != (first.clock, first.unit):
            raise InputError(f"{part.table.name} and {tables[0].name} differ in their times. Give all the same kind.")
    names = sorted({label for part in parts for label in part.labels}, key=natural_key)
    if len(names) < sum(len(part.labels) for part in parts):
        messages.warn("Units of one name in several files are joined. If they differ, give them other names.")
    warn_of_spellings(names, "units", messages)
    rows = _Rows(parts, names)
    if needs_failure and not (rows.meanings == FAILURE).any():
        column = event_column(tables[0], selection.event) or ""
        hint = how_to_map([label for label in tables[0].labels(column)[1] if match_key(label) != "end"] or ["CODE"])
        raise InputError(f"{tables[0].name} has no failure: a replacement makes a whole system new. {hint}")
    if not first.numeric:
        messages.note(f"Times are converted to {time_unit} (--time-unit).")
    rows.set_origins(given["origin"], first.dated, messages)
    return Readings(
        {},
        time_name=parts[0].time_name,
        time_unit=first.unit if first.numeric else time_unit,
        sources=tuple(table.name for table in tables),
        repairs=rows.lives(first.divisor(time_unit), selection.repairable or "system", messages),
        notes=tuple(dict.fromkeys(messages.notes)),
        warnings=tuple(dict.fromkeys(messages.warnings)),
    )


def event_column(table: Table, event: str | None) -> str | None:
    """Return the column that --event names, or else one whose name says that it holds events."""
    if event:
        return table.find(event, "--event")
    return named_column(table, LOG_EVENT_NAMES) or next(filter(failure_columns.names_survival, table.columns), None)


def _part(table: Table, selection: Selection, event_map: object, context: ReadContext) -> _Part:
    event, component = event_column(table, selection.event), named_column(table, ("component", "components"))
    time, messages = named_time(table, selection.time) if selection.time else (), context.messages
    taken = {name for name in (event, component, *time) if name}
    unit = table.find(selection.unit, "--unit") if selection.unit else _unit_column(table, taken)
    time = time or detect_time(table, taken, unit)
    roles = [name for name in (event, unit, *time) if name]
    table.check_distinct(roles)
    if len({*roles}) < len(roles):
        raise InputError(f"{table.name}: --time, --unit and --event must each name another column.")
    others = failure_columns.unused_columns(table, [*roles, component])
    _check_counts(table, [*roles, component], unit, messages)
    if event is None and others:
        raise InputError(f"{table.name}: name the column of events with --event. It has {listed(others, 30)}.")
    if event is None:
        messages.warn(f"{table.name} has no column of events, so every row is taken as a failure.")
    if unit is None and others:
        messages.warn(f"{table.name} is read as one system. If {listed(others)} tells several apart, use --unit.")
    if others:
        messages.warn(f"{table.name}: these columns are not used: {listed(map(repr, others), 30)}.")
    shown = zip((",".join(time), unit, event), ("time", "unit", "event"), strict=True)
    messages.note("A repair log, with " + ", ".join(f"'{name}' as the {role}" for name, role in shown if name) + ".")
    times = read_times(table, time, context)
    units, labels = table.unit_labels(unit)
    table.refuse(np.isnan(times.values), time[0], BLANK_CELL)
    if unit:
        table.refuse(table.labelled(unit, ""), unit, BLANK_CELL)
    check_event_times(table, time[0], times, messages)
    meanings = event_codes.meanings_of(table, event, event_map) if event else np.full(len(units), FAILURE)
    part = _Part(table, time[0], times, units, labels, meanings, _of_component(table, component, selection.repairable))
    if not times.dated:
        _check_clock(part, messages)
    return part


def _check_counts(table: Table, taken: list[str | None], unit: str | None, messages: Messages) -> None:
    """Refuse or warn of a count, as a row of a log is one event. It may be a quantity of spare parts."""
    for name in failure_columns.count_columns(table, taken):
        counts = rough_numbers(table.columns[name])
        several = (counts != 1) & ~np.isnan(counts)
        if not several.any():
            continue
        place = table.place(int(several.argmax()), name)
        if unit is None or len(table.labels(unit)[1]) == len(table.rows):
            raise InputError(
                f"{place}: the row has a count, but a row of a repair log is one event of one unit. For a life table, "
                "use fit hazard with --event and --count. For a log, give each failure a row, and delete the column."
            )
        messages.warn(
            f"{place}: the count is not used, and each row is one event. If it counts failures or units, give each a "
            "row of its own, or else failures look rarer than they are."
        )


def _check_clock(part: _Part, messages: Messages) -> None:
    """Refuse times between failures, which must not be sorted as if they were times on a clock."""
    where = f"{part.table.name}, column '{part.time_name}'"
    advice = f"A repair log needs times on each unit's clock, so add up the durations of each unit. {LIFE_TABLE}"
    chosen = part.kept & (part.meanings != START)
    units, times, meanings = part.units[chosen], part.times.values[chosen], part.meanings[chosen]
    if len(np.unique(units)) == len(units):
        return
    if failure_columns.names_durations(part.time_name):
        raise InputError(f"{where}: the name says that these are durations between failures. {advice}.")
    share = failure_columns.disorder(units, times)[0]
    share_by_kind, steps = failure_columns.disorder(units * (START + 1) + meanings, times)
    sorted_by_kind = share_by_kind == 0 and steps >= 5
    if share == 0 or sorted_by_kind or failure_columns.ends_come_last(units, times, meanings == END):
        return
    # Durations are listed unit by unit. Where the units are mixed up too, the table was sorted by something else.
    mixed_up = np.count_nonzero(np.diff(units)) >= len(np.unique(units))
    if share >= failure_columns.SHUFFLED and not mixed_up:
        raise InputError(
            f"{where}: the times of a unit are not in order, like durations between failures. {advice}. If they are "
            "times on a clock, sort the rows by time, and check --unit."
        )
    messages.warn(
        f"{where}: some rows of a unit are not in order of time. They are read as times on its clock; if they are "
        "durations between failures, add them up."
    )


def _unit_column(table: Table, taken: set[str]) -> str | None:
    free = [name for name in table.columns if name not in taken]
    named = [name for name in free if unit_rank(name) == 0] or [name for name in free if unit_rank(name) == 1]
    if not named:
        return None
    if 5 < len(table.rows) == len(table.labels(named[0])[1]):
        filled = [name for name in free if table.kind(name) != "blank"]
        if groups := [name for name in filled if 1 < len(table.labels(name)[1]) <= len(table.rows) / 2]:
            raise InputError(
                f"{table.name}: '{named[0]}' differs in every row, like the number of a work order, and "
                f"{listed(groups)} could name the unit. Choose with --unit."
            )
    check_one_unit_column(table, named)
    return named[0]


def _of_component(table: Table, column: str | None, wanted: str | None) -> Flags:
    """Return which rows are of the component that is modelled. A blank cell means all components."""
    if column is None:
        return np.ones(len(table.rows), bool)
    codes, labels, blank = component_labels(table, column)
    named = [label for label, empty in zip(labels, blank, strict=True) if not empty]
    if wanted is None and len({*map(match_key, named)}) > 1:
        raise InputError(f"{table.name} has events of {listed(named)}. Choose the component with --repairable.")
    if wanted is not None and match_key(wanted) not in map(match_key, named):
        raise InputError(f"{table.name} has no events of '{wanted}' (--repairable). {suggest(wanted, named)}")
    return np.asarray((blank | [wanted is None or match_key(label) == match_key(wanted) for label in labels])[codes])


class _Rows:
    """The events of all tables, by unit and time."""

    def __init__(self, parts: list[_Part], names: list[str]) -> None:
        self.parts, self.names, index = parts, names, pd.Index(names)
        units = np.concatenate([index.get_indexer(part.labels)[part.units] for part in parts])
        times = np.concatenate([part.times.values for part in parts])
        meanings = np.concatenate([part.meanings for part in parts])
        earliest = -failure_columns.group_maxima(units, -times, len(names))
        order = np.lexsort((np.where((meanings == START) & (times == earliest[units]), -1, meanings), times, units))
        self.places = order[np.concatenate([part.kept for part in parts])[order]]
        self.units, self.times, self.meanings = units[self.places], times[self.places], meanings[self.places]
        self.is_first = np.diff(self.units, prepend=-1) != 0
        self.dated = False

    def where(self, chosen: Flags) -> str:
        return locate([(part.table.name, part.table.rows) for part in self.parts], self.places[chosen])

    def set_origins(self, origin: str, dated: bool, messages: Messages) -> None:
        """Make a unit's first row its start, where the clock does not count from new."""
        self.dated, unstarted = dated, self.is_first & (self.meanings != START)
        if dated and origin == "zero":
            raise InputError("--origin zero does not apply to timestamps. Give each unit a row with the event 'start'.")
        if unstarted.any() and (dated or origin == "first"):
            if (lost := unstarted & (self.meanings != REPLACEMENT)).any():
                messages.warn(
                    f"{self.where(lost)}: the log does not say when these units were new, so each is taken as new at "
                    "its first event, which is not counted. Add a row with the event 'start' for each."
                )
            self.meanings = np.where(unstarted, START, self.meanings)
        elif (early := unstarted & (self.times < 0)).any():
            raise InputError(f"{self.where(early)}: the time is negative, so it is not an age. Use --origin first.")
        elif origin == "auto" and unstarted.any() and self._like_a_calendar(unstarted):
            raise InputError(
                "The times start far from zero, like a calendar or the meter of a used machine. Give each unit a row "
                "with the event 'start', or use --origin first; or, if they do count from new, --origin zero."
            )
        elif (self.times[self.meanings == START] != 0).any() and not dated:
            messages.note("A unit is taken to be new at its 'start'.")

    def _like_a_calendar(self, unstarted: Flags) -> bool:
        """Return whether the times start far from zero. First failures alone may come at nearly one age."""
        later = ~self.is_first & (self.meanings != END)
        spans = 3 if later.sum() > 10 else 10
        return bool(later.sum() > 1 and self.times[unstarted].min() > spans * np.ptp(self.times) > 0)

    def lives(self, divisor: float, name: str, messages: Messages) -> RepairLog:
        """Return the events as a log of lives, each from new to its end."""
        times, meanings, is_first = self.times, self.meanings, self.is_first
        after_end, is_last = ~is_first & (np.roll(meanings, 1) == END), np.roll(is_first, -1)
        again = after_end & (meanings == END) & (times == np.roll(times, 1))
        if (late := after_end & ~again & ~np.isin(meanings, (START, REPLACEMENT))).any():
            raise InputError(
                f"{self.where(late)}: the event comes after the end of its unit's observation. Check --unit and the "
                f"codes (--event-map), and that the times are not durations between failures. {LIFE_TABLE}."
            )
        if (restarted := ~is_first & ~after_end & (meanings == START)).any():
            raise InputError(
                f"{self.where(restarted)}: the unit starts again before it has ended. Make that a replacement, or give "
                "it a name of its own."
            )
        if (unended := is_last & (meanings != END)).any():
            messages.warn(
                f"For {count_of(int(unended.sum()), 'unit')} the log has no end of observation, so it is taken to end "
                "at the last event. If they ran on without failing, add rows with the event 'end'; or else failures "
                "look more frequent than they are."
            )
        # Each row gives up to two events: its own, or the end of the life that it closes; and then a missing end.
        opens = np.isin(meanings, (START, REPLACEMENT))
        is_event = ~again & (meanings != START) & ~(after_end & opens)
        marks = np.maximum.accumulate(np.where(opens | is_first, np.arange(len(times)), 0))
        born_after = np.where(opens[marks], times[marks], 0.0)
        born = np.column_stack([np.where(is_first, 0.0, np.roll(born_after, 1)), born_after])
        codes = np.full((len(times), 2), RepairLog.END)
        codes[meanings == FAILURE, 0], codes[meanings == PREVENTIVE, 0] = RepairLog.FAILURE, RepairLog.PREVENTIVE
        kept = np.column_stack([is_event, unended])
        source, codes, born = np.nonzero(kept)[0], codes[kept], born[kept]
        ages, ends = times[source] - born, np.flatnonzero(codes == RepairLog.END)
        zeros = times[np.maximum.accumulate(np.where(is_first, np.arange(len(times)), 0))][source[ends]] * self.dated
        units = [self.names[code] for code in self.units[source[ends]].tolist()]
        origins = (born[ends] - zeros) / divisor
        log = RepairLog(ages / divisor, codes, np.append(0, ends + 1), units, origins, tick_of(times) / divisor, name)
        if log.tied.any():
            messages.warn(
                f"{self.where(np.isin(np.arange(len(times)), source[log.tied]))}: a failure at the same time as the "
                f"event before. It is taken to have come within the clock's step of {log.tick:.3g}; delete any that "
                "was logged twice."
            )
        return log
