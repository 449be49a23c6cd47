"""A table of events that stands alone: the log of systems that are repaired when they fail."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.readings import Floats, Readings
from cbmfit.core.repair_log import RepairLog, tick_of
from cbmfit.core.text import count_of, listed, match_key
from cbmfit.io.tables.cells.dates import DateOrder
from cbmfit.io.tables.cells.numbers import rough_numbers
from cbmfit.io.tables.cells.text import MISSING, column_kind, column_labels, matches, text_cells
from cbmfit.io.tables.cells.times import Times, read_times
from cbmfit.io.tables.columns import failure_columns
from cbmfit.io.tables.columns.names import SECONDS, time_rank, unit_rank
from cbmfit.io.tables.columns.roles import detect_time, named_time
from cbmfit.io.tables.lives.events import EVENT_NAMES, named_column
from cbmfit.io.tables.options import Selection
from cbmfit.io.tables.repair_logs.codes import (
    END,
    FAILURE,
    PREVENTIVE,
    REPLACEMENT,
    START,
    WORDS,
    how_to_map,
    meanings_of,
)
from cbmfit.io.tables.table import Flags, Ints, Messages, Table, natural, row_list
from cbmfit.io.tables.timeline.stray_times import check_event_times

LOG_EVENT_NAMES = (*EVENT_NAMES, "failure", "failed", "censored", "cens", "censoring")
LIFE_TABLE = "If each row is a life of its own, the table is no repair log: use fit hazard with --event"


@dataclass(frozen=True)
class LogOptions:
    event: str | None
    event_map: object
    component: str | None
    origin: str
    time_unit: str
    needs_failure: bool


class _Part(NamedTuple):
    table: Table
    time_name: str
    times: Times
    units: Ints
    labels: list[str]
    meanings: Ints
    kept: Flags


def is_log(table: Table, selection: Selection) -> bool:
    """Whether the table has a column of events, and no column that could hold readings."""
    if selection.columns or selection.combine or selection.layout == "wide" or len(table.columns) > 30:
        return False
    if (event := _event_column(table, None)) is None or len(column_labels(table, event)[1]) > 12:
        return False
    named = {event, *(table.lookup(name) for name in (selection.time, selection.unit) if name)}
    rest = [name for name in table.columns if name not in named and column_kind(table.columns[name]) == "number"]
    units = [name for name in rest if unit_rank(name) is not None][: selection.unit is None]
    clocks = [name for name in rest if time_rank(name) is not None][: selection.time is None]
    others = {*rest} - {*units, *clocks}
    if others and _names_failures(table, event, selection.unit is not None or bool(units)):
        others -= {*failure_columns.count_columns(table, named)}
    return not others


def _names_failures(table: Table, event: str, has_units: bool) -> bool:
    """Whether the events are so plainly those of a log or life table that a 'count' beside them is no reading."""
    codes, found = column_labels(table, event)
    if {*map(match_key, found)} == {"0", "1"}:
        return not has_units and match_key(event) != "status" and bool(np.bincount(codes).min() > 1)
    return all(match_key(label) in WORDS for label in found)


def read_log(
    tables: list[Table], selection: Selection, options: LogOptions, order: DateOrder, log: Messages
) -> Readings:
    parts = [_part(table, selection, options, order, log) for table in tables]
    first = parts[0].times
    for part in parts:
        if (part.times.clock, part.times.unit) != (first.clock, first.unit):
            raise InputError(f"{part.table.name} and {tables[0].name} differ in their times. Give all the same kind.")
    names = sorted({label for part in parts for label in part.labels}, key=natural)
    if len(names) < sum(len(part.labels) for part in parts):
        log.warnings.append("Units of one name in several files are joined. If they differ, give them other names.")
    if len({*map(match_key, names)}) < len(names):
        log.warnings.append("Some units' names differ only in letter case. They are read as different units.")
    index = pd.Index(names)
    rows = _Rows(
        parts,
        np.concatenate([index.get_indexer(part.labels)[part.units] for part in parts]),
        np.concatenate([part.times.values for part in parts]),
        np.concatenate([part.meanings for part in parts]),
        names,
    )
    if options.needs_failure and not (rows.meanings == FAILURE).any():
        column = _event_column(tables[0], options.event) or ""
        hint = how_to_map(
            [label for label in column_labels(tables[0], column)[1] if match_key(label) != "end"] or ["CODE"]
        )
        raise InputError(f"{tables[0].name} has no failure: a replacement makes a whole system new. {hint}")
    numeric = first.clock == "numbers"
    log.notes += [f"Times are converted to {options.time_unit} (--time-unit)."] * (not numeric)
    rows.set_origins(options.origin, first.clock.startswith("timestamps"), log)
    return Readings(
        {},
        time_name=parts[0].time_name,
        time_unit=first.unit if numeric else options.time_unit,
        sources=tuple(table.name for table in tables),
        repairs=rows.lives(1.0 if numeric else SECONDS[options.time_unit] * 1e6, options.component or "system", log),
        notes=tuple(dict.fromkeys(log.notes)),
        warnings=tuple(dict.fromkeys(log.warnings)),
    )


def _event_column(table: Table, event: str | None) -> str | None:
    if event:
        return table.find(event, "--event")
    return named_column(table, LOG_EVENT_NAMES) or next(filter(failure_columns.names_survival, table.columns), None)


def _part(table: Table, selection: Selection, options: LogOptions, order: DateOrder, log: Messages) -> _Part:
    event, component = _event_column(table, options.event), named_column(table, ("component", "components"))
    time = named_time(table, selection.time) if selection.time else ()
    taken = {name for name in (event, component, *time) if name}
    unit = table.find(selection.unit, "--unit") if selection.unit else _unit_column(table, taken)
    time = time or detect_time(table, taken, unit)
    roles = [name for name in (event, unit, *time) if name]
    table.check_distinct(roles)
    if len({*roles}) < len(roles):
        raise InputError(f"{table.name}: --time, --unit and --event must each name another column.")
    others = failure_columns.unused_columns(table, [*roles, component])
    _check_counts(table, [*roles, component], unit, log)
    if event is None and others:
        raise InputError(f"{table.name}: name the column of events with --event. It has {listed(others, 30)}.")
    if event is None:
        log.warnings.append(f"{table.name} has no column of events, so every row is taken as a failure.")
    if unit is None and others:
        log.warnings.append(f"{table.name} is read as one system. If {listed(others)} tells several apart, use --unit.")
    if others:
        log.warnings.append(f"{table.name}: these columns are not used: {listed(map(repr, others), 30)}.")
    shown = zip((",".join(time), unit, event), ("time", "unit", "event"), strict=True)
    log.notes.append("A repair log, with " + ", ".join(f"'{name}' as the {role}" for name, role in shown if name) + ".")
    times = read_times(table, time, selection.decimal, order, log)
    units, labels = column_labels(table, unit) if unit else (np.zeros(len(table.rows), np.int64), [table.label])
    blanks = {time[0]: np.isnan(times.values)} | ({unit: units == [*labels, ""].index("")} if unit else {})
    for name, blank in blanks.items():
        if blank.any():
            raise InputError(
                f"{table.place(int(blank.argmax()), name)}: the cell is blank. Fill it in, or delete the row."
            )
    check_event_times(table, time[0], times, log)
    meanings = meanings_of(table, event, options.event_map) if event else np.full(len(units), FAILURE)
    part = _Part(table, time[0], times, units, labels, meanings, _of_component(table, component, options.component))
    if not times.clock.startswith("timestamps"):
        _check_clock(part, log)
    return part


def _check_counts(table: Table, taken: list[str | None], unit: str | None, log: Messages) -> None:
    """A row of a log is one event. Where units have several rows, a 'quantity' may well be that of spare parts."""
    for name in failure_columns.count_columns(table, taken):
        counts = rough_numbers(table.columns[name])
        several = (counts != 1) & ~np.isnan(counts)
        if not several.any():
            continue
        place = table.place(int(several.argmax()), name)
        if unit is None or len(column_labels(table, unit)[1]) == len(table.rows):
            raise InputError(
                f"{place}: the row has a count, but a row of a repair log is one event of one unit. For a life table, "
                "use fit hazard with --event and --count. For a log, give each failure a row, and delete the column."
            )
        log.warnings.append(
            f"{place}: the count is not used, and each row is one event. If it counts failures or units, give each a "
            "row of its own, or else failures look rarer than they are."
        )


def _check_clock(part: _Part, log: Messages) -> None:
    """Times between failures must not be sorted as if they were times on a clock."""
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
    log.warnings.append(
        f"{where}: some rows of a unit are not in order of time. They are read as times on its clock; if they are "
        "durations between failures, add them up."
    )


def _unit_column(table: Table, taken: set[str]) -> str | None:
    for rank in (0, 1):
        found = [name for name in table.columns if name not in taken and unit_rank(name) == rank]
        if found and len(table.rows) > 5 and len(column_labels(table, found[0])[1]) == len(table.rows):
            groups = [
                name for name in table.columns if name not in taken and column_kind(table.columns[name]) != "blank"
            ]
            if groups := [name for name in groups if 1 < len(column_labels(table, name)[1]) <= len(table.rows) / 2]:
                raise InputError(
                    f"{table.name}: '{found[0]}' differs in every row, like the number of a work order, and "
                    f"{listed(groups)} could name the unit. Choose with --unit."
                )
        if len({column_labels(table, name)[0].tobytes() for name in found}) > 1:
            raise InputError(f"{table.name}: several columns could name the unit: {listed(found)}. Choose with --unit.")
        if found:
            return found[0]
    return None


def _of_component(table: Table, column: str | None, wanted: str | None) -> Flags:
    """The rows of the component that is modelled. A blank cell means all of them."""
    if column is None:
        return np.ones(len(table.rows), bool)
    codes, found = column_labels(table, column)
    blank = matches(text_cells(found), MISSING + "|all")
    named = [label for label, empty in zip(found, blank, strict=True) if not empty]
    if wanted is None and len({*map(match_key, named)}) > 1:
        raise InputError(f"{table.name} has events of {listed(named)}. Choose the component with --repairable.")
    if wanted is not None and match_key(wanted) not in map(match_key, named):
        raise InputError(f"{table.name} has no events of '{wanted}' (--repairable). {suggest(wanted, named)}")
    return np.asarray((blank | [wanted is None or match_key(label) == match_key(wanted) for label in found])[codes])


class _Rows:
    """The events of all tables, by unit and time."""

    def __init__(self, parts: list[_Part], units: Ints, times: Floats, meanings: Ints, names: list[str]) -> None:
        self.parts, self.names = parts, names
        earliest = np.full(len(names), np.inf)
        np.minimum.at(earliest, units, times)
        order = np.lexsort((np.where((meanings == START) & (times == earliest[units]), -1, meanings), times, units))
        self.places = order[np.concatenate([part.kept for part in parts])[order]]
        self.units, self.times, self.meanings = units[self.places], times[self.places], meanings[self.places]
        self.heads = np.diff(self.units, prepend=-1) != 0
        self.dated = False

    def where(self, chosen: Flags) -> str:
        """Within the first table that has any."""
        places = np.sort(self.places[chosen])
        for part in self.parts:
            if places[0] < len(part.units):
                break
            places = places - len(part.units)
        return f"{part.table.name}, {row_list(part.table.rows[places[places < len(part.units)]])}"

    def set_origins(self, origin: str, dated: bool, log: Messages) -> None:
        """Where the clock does not count from new, a unit's first row becomes its start."""
        self.dated, bare = dated, self.heads & (self.meanings != START)
        if dated and origin == "zero":
            raise InputError("--origin zero does not apply to timestamps. Give each unit a row with the event 'start'.")
        if bare.any() and (dated or origin == "first"):
            if (lost := bare & (self.meanings != REPLACEMENT)).any():
                log.warnings.append(
                    f"{self.where(lost)}: the log does not say when these units were new, so each is taken as new at "
                    "its first event, which is not counted. Add a row with the event 'start' for each."
                )
            self.meanings = np.where(bare, START, self.meanings)
        elif (early := bare & (self.times < 0)).any():
            raise InputError(f"{self.where(early)}: the time is negative, so it is no age. Use --origin first.")
        elif origin == "auto" and bare.any() and self._like_a_calendar(bare):
            raise InputError(
                "The times start far from zero, like a calendar or the meter of a used machine. Give each unit a row "
                "with the event 'start', or use --origin first; or, if they do count from new, --origin zero."
            )
        elif (self.times[self.meanings == START] != 0).any() and not dated:
            log.notes.append("A unit is taken to be new at its 'start'.")

    def _like_a_calendar(self, bare: Flags) -> bool:
        """First failures may well come at nearly one age, so it takes later events as close to tell."""
        later = ~self.heads & (self.meanings != END)
        return bool(
            later.sum() > 1 and self.times[bare].min() > (3 if later.sum() > 10 else 10) * np.ptp(self.times) > 0
        )

    def lives(self, divisor: float, name: str, log: Messages) -> RepairLog:
        times, meanings, heads = self.times, self.meanings, self.heads
        after_end, tails = ~heads & (np.roll(meanings, 1) == END), np.roll(heads, -1)
        again = after_end & (meanings == END) & (times == np.roll(times, 1))
        faults = {
            "the event comes after the end of its unit's observation. Check --unit and the codes (--event-map), and "
            f"that the times are no durations between failures. {LIFE_TABLE}": (
                after_end & ~again & ~np.isin(meanings, (START, REPLACEMENT))
            ),
            "the unit starts again before it has ended. Make that a replacement, or give it a name of its own": (
                ~heads & ~after_end & (meanings == START)
            ),
        }
        for fault, chosen in faults.items():
            if chosen.any():
                raise InputError(f"{self.where(chosen)}: {fault}.")
        if (unended := tails & (meanings != END)).any():
            log.warnings.append(
                f"For {count_of(int(unended.sum()), 'unit')} the log has no end of observation, so it is taken to end "
                "at the last event. If they ran on without failing, add rows with the event 'end'; or else failures "
                "look more frequent than they are."
            )
        # Each row leaves up to two in the result: itself, or the end that it puts to a life; and a missing end.
        opens = np.isin(meanings, (START, REPLACEMENT))
        own = ~again & (meanings != START) & ~(after_end & opens)
        marks = np.maximum.accumulate(np.where(opens | heads, np.arange(len(times)), 0))
        born_after = np.where(opens[marks], times[marks], 0.0)
        born = np.column_stack([np.where(heads, 0.0, np.roll(born_after, 1)), born_after])
        codes = np.column_stack([np.select([meanings == FAILURE, meanings == PREVENTIVE], [0, 1], 2), 0 * meanings + 2])
        kept = np.column_stack([own, unended])
        source, codes, born = np.nonzero(kept)[0], codes[kept], born[kept]
        ages, ends = times[source] - born, np.flatnonzero(codes == RepairLog.END)
        zeros = times[np.maximum.accumulate(np.where(heads, np.arange(len(times)), 0))][source[ends]] * self.dated
        found = RepairLog(
            ages / divisor,
            codes,
            np.append(0, ends + 1),
            [self.names[code] for code in self.units[source[ends]].tolist()],
            (born[ends] - zeros) / divisor,
            tick_of(times) / divisor,
            name,
        )
        if found.tied.any():
            log.warnings.append(
                f"{self.where(np.isin(np.arange(len(times)), source[found.tied]))}: a failure at the same time as the "
                f"event before. It is taken to have come within the clock's step of {found.tick:.3g}; delete any that "
                "was logged twice."
            )
        return found
