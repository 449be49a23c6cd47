"""Extract the chosen columns of each table, as arrays of units, times and levels."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.core.text import count_of, listed, match_key
from cbmfit.io.tables.cells.dates import DAY, DateOrderError
from cbmfit.io.tables.cells.missing import read_measurements, read_required
from cbmfit.io.tables.cells.times import Times, read_times
from cbmfit.io.tables.columns.advice import ColumnAdvice
from cbmfit.io.tables.columns.levels import detect_levels, is_wide, numeric_columns
from cbmfit.io.tables.columns.other_clocks import check_other_clocks
from cbmfit.io.tables.columns.roles import detect_time, detect_unit, named_time, unit_by_name
from cbmfit.io.tables.columns.sensors import SensorColumns
from cbmfit.io.tables.context import ReadContext
from cbmfit.io.tables.options import Selection
from cbmfit.io.tables.table import Table, check_size, row_list

MAX_TRAITS = 30


@dataclass(frozen=True, eq=False)
class TablePart:
    """What one table holds, with an entry for each row, or in wide form for each filled cell."""

    table: Table
    time_columns: tuple[str, ...]
    unit_column: str | None
    units: list[str]
    codes: Ints
    times: Times
    rows: Ints
    levels: dict[str, Floats]
    wide: bool = False
    extras: dict[str, Floats] = field(default_factory=dict)
    """The stresses, the hour meter and the ages."""
    traits: dict[str, list[str]] = field(default_factory=dict)
    """The unused columns that are constant within each of `units`."""
    ages: Times | None = None
    """The column of --age, whose values are among the `extras` too."""
    sensors: dict[str, dict[str, Floats]] = field(default_factory=dict)
    """The sensors of each health index. Until it is computed, its level is 0 wherever any of them was read."""
    conditions: dict[str, NDArray[Any]] = field(default_factory=dict)
    """The columns of --regime."""


def extract_all(tables: list[Table], selection: Selection, raw: SensorColumns, context: ReadContext) -> list[TablePart]:
    """Extract each table. The longest decides the columns, and ambiguous dates follow the other tables."""
    lead = max(tables, key=lambda table: len(table.rows))
    reader = _Reader(selection, raw, context)
    parts: dict[Table, TablePart] = {}
    for table in (lead, *tables):
        with suppress(DateOrderError):
            parts[table] = parts.get(table) or reader.read(table)
    return [parts.get(table) or reader.read(table) for table in tables]


def _traits(table: Table, columns: list[str], codes: Ints) -> dict[str, list[str]]:
    """Return the columns that are constant within each unit, with the value for each unit."""
    traits, ends = {}, np.flatnonzero(codes == codes[0])[[0, -1]]
    for name in (name for name in columns if table.cell(ends[0], name) == table.cell(ends[1], name)):
        values, labels = table.labels(name)
        by_unit = np.zeros(codes.max() + 1, np.int64)
        by_unit[codes] = values
        if (by_unit[codes] == values).all():
            traits[name] = [labels[code] for code in by_unit.tolist()]
    return traits


@dataclass
class _Reader:
    """Extracts tables one after another, and applies the columns that it found in the first to the rest."""

    selection: Selection
    raw: SensorColumns
    context: ReadContext
    lead: Table | None = None
    time: tuple[str, ...] = ()
    unit: str | None = None
    components: dict[str, list[str]] | None = None

    def read(self, table: Table) -> TablePart:
        """Return what one table holds, in the wide layout or the long."""
        self.lead, messages = self.lead or table, self.context.messages
        columns = self._columns(table)
        combined = {name: [table.find(c, "--combine") for c in parts] for name, parts in self.selection.combine.items()}
        taken = {*columns, *(column for parts in combined.values() for column in parts), *self.raw.in_table(table)}
        regime = {table.find(name, "--regime") for name in self.raw.regime}
        if both := taken & regime:
            raise InputError(f"{table.name}: '{min(both)}' cannot be a level or a sensor, and also a --regime.")
        extras = {name: table.find(name, flag) for name, flag in self.selection.extras.items()}
        age = table.find(self.selection.age, "--age") if self.selection.age else None
        aside = {*extras.values(), *filter(None, [age])}
        if both := taken & aside:
            raise InputError(
                f"{table.name}: '{min(both)}' cannot be a level and also a stress, an hour meter or an age."
            )
        aside |= regime
        time, unit = self._time_and_unit(table, taken | aside, age)
        if twice := (taken | regime) & {*time, unit} | ({unit} & {*time}):
            raise InputError(
                f"{table.name}: '{twice.pop()}' cannot have two roles. Check --time, --unit and --columns."
            )
        layout = self.selection.layout
        if layout == "wide" or (layout == "auto" and unit is None and not combined and not self.raw.indexes):
            units = columns or numeric_columns(table, {*time, *aside})
            if layout == "wide" or is_wide(table, units, time):
                wide = self._wide(table, time, units)
                shared = self._extras(table, extras, list(wide.levels["level"].reshape(len(units), -1)))
                self._check_clocks(wide, np.zeros(len(table.rows), np.int64), units, {*time, *units, *aside})
                wide = replace(wide, extras={name: np.tile(values, len(units)) for name, values in shared.items()})
                conditions = self.raw.read_conditions(table, self.context)
                wide = replace(wide, conditions={name: np.tile(x, len(units)) for name, x in conditions.items()})
                return self._with_ages(wide, age)
        if self.components is None:
            advice = ColumnAdvice(table, time, unit, self.context)
            if not (columns or combined or self.raw.indexes):
                columns = detect_levels(table, (*time, *aside), unit, advice, messages)
            elif not self.raw.indexes:
                advice.note_unused(taken, aside)
            if both := set(combined) & set(self.raw.indexes):
                raise InputError(f"--combine and --health-index both make a component '{min(both)}'. Rename one.")
            for name in combined:
                if name in columns:
                    raise InputError(
                        f"--combine and --columns both make a component '{name}'. Rename the combined one."
                    )
                messages.note(f"'{name}' is the root of the sum of squares of {listed(combined[name])}.")
            self.components = {name: [name] for name in columns} | combined
        elif not (taken or self.raw.indexes):
            extra = [name for name in table.columns if name not in (*time, unit) and self.lead.lookup(name) is None]
            if extra:
                messages.warn(f"{table.name}: {listed(extra)} is not in every file, and is not used.")
        levels = {name: self._level(table, parts) for name, parts in self.components.items()}
        sensors = self.raw.read_sensors(table, self.context)
        levels |= {name: np.where(np.isnan([*x.values()]).all(axis=0), np.nan, 0.0) for name, x in sensors.items()}
        codes, units = table.unit_labels(unit)
        times = self._times(table, time, codes, list(levels.values()))
        if unit:
            self._require(table, unit, table.labelled(unit, ""), list(levels.values()), "unit")
        for name, level in levels.items():
            if (blank := np.isnan(level)).any():
                rows = table.rows[blank]
                tell = messages.warn if len(rows) > len(level) / 5 else messages.note
                tell(f"{table.name}: '{name}' has {count_of(len(rows), 'missing reading')}, in {row_list(rows)}.")
        used = {*time, unit, *(table.lookup(column) for sources in self.components.values() for column in sources)}
        used |= self.raw.in_table(table)
        extra_values = self._extras(table, extras, list(levels.values()))
        traits = _traits(table, [name for name in table.columns if name not in used][:MAX_TRAITS], codes)
        part = TablePart(table, time, unit, units, codes, times, table.rows, levels, extras=extra_values, traits=traits)
        part = replace(part, sensors=sensors, conditions=self.raw.read_conditions(table, self.context))
        self._check_clocks(part, codes, [name for name in table.columns if name in used - {*time, unit}], used | aside)
        return self._with_ages(part, age)

    def _check_clocks(self, part: TablePart, codes: Ints, levels: list[str], used: set[Any]) -> None:
        if "--hour-meter" not in self.selection.extras.values():
            times = replace(part.times, values=part.times.values[: len(codes)])
            check_other_clocks(part.table, part.time_columns, times, codes, levels, used, self.context)

    def _with_ages(self, part: TablePart, column: str | None) -> TablePart:
        if column is None or self.selection.age is None:
            return part
        ages = read_times(part.table, (column,), self.context)
        values = np.tile(ages.values, len(part.codes) // len(ages.values))
        return replace(part, ages=ages, extras=part.extras | {self.selection.age: values})

    def _extras(self, table: Table, columns: dict[str, str], levels: list[Floats]) -> dict[str, Floats]:
        extras = {}
        for name, column in columns.items():
            extras[name] = read_required(table, column, np.asarray(~np.isnan(levels).all(axis=0)), self.context)
            self._require(table, column, np.isnan(extras[name]), levels, "value")
        return extras

    def _columns(self, table: Table) -> list[str]:
        given = self.selection.columns or []
        names: list[str] = []
        for item in [given] if isinstance(given, str) else given:
            names += [item] if table.lookup(item) else [name for name in item.split(",") if name.strip()] or [item]
        combined = {match_key(name) for name in self.selection.combine}
        names = [name for name in names if match_key(name) not in combined or table.lookup(name)]
        names = [name for name in names if match_key(name) not in map(match_key, self.raw.indexes)]
        return list(dict.fromkeys(table.find(name, "--columns") for name in names))

    def _time_and_unit(self, table: Table, taken: set[str], age: str | None) -> tuple[tuple[str, ...], str | None]:
        chosen, messages = self.selection, self.context.messages
        time = named_time(table, chosen.time) if chosen.time else ()
        unit = table.find(chosen.unit, "--unit") if chosen.unit else table.lookup(self.unit) if self.unit else None
        named = [] if unit or chosen.layout == "wide" else unit_by_name(table, taken | {*time})
        if not time and self.time and all(map(table.lookup, self.time)):
            time = tuple(table.find(name, "--time") for name in self.time)
        elif not time:
            time = detect_time(table, taken | {*named}, unit or (named[0] if named else None), age)
            messages.note(f"Time is from {' and '.join(map(repr, time))} (--time).")
        if unit is None and chosen.layout != "wide":
            others = [name for name in table.columns if name not in time]
            unit = None if is_wide(table, others, time) else detect_unit(table, named, time, taken, messages)
            if unit:
                table.check_distinct([unit])
                messages.note(f"Units are from '{unit}' (--unit).")
        self.time, self.unit = self.time or time, self.unit or unit
        return time, unit

    def _level(self, table: Table, columns: list[str]) -> Floats:
        columns = [table.find(name, "--columns; every file needs the same ones") for name in columns]
        return reduce(np.hypot, [read_measurements(table, name, self.context) for name in columns])

    def _times(self, table: Table, columns: tuple[str, ...], codes: Ints, levels: list[Floats]) -> Times:
        times = read_times(table, columns, self.context)
        self._require(table, " and ".join(columns), np.isnan(times.values), levels, "time")
        if times.clock == "durations" and not (times.values >= DAY).any():
            steps = np.where(np.diff(codes) == 0, np.diff(times.values), np.nan)
            if (steps < -DAY / 2).any() and (steps > 0).sum() >= 2 * (steps < 0).sum():
                problem = "the time of day starts again, and no date says how many days passed."
                advice = "Add a column of dates, or choose another --time."
                table.refuse(np.append(False, steps < -DAY / 2), columns[0], f"{problem} {advice}")
        return times

    def _require(self, table: Table, column: str, blank: Flags, levels: list[Floats], what: str) -> None:
        """Refuse a blank cell in a row that has a reading."""
        if blank.any():
            wrong = blank & ~np.isnan(levels).all(axis=0)
            table.refuse(wrong, column, f"the {what} is missing. Fill it in, or delete the row.")

    def _wide(self, table: Table, time: tuple[str, ...], units: list[str]) -> TablePart:
        """Extract a table that has a column for each unit."""
        table.check_distinct(units)
        check_size(table.name, len(table.rows), len(units))
        levels = [read_measurements(table, name, self.context) for name in units]
        times = self._times(table, time, np.zeros(len(table.rows), np.int64), levels)
        self.context.messages.note(
            f"{table.name}: each of {listed(units)} is a unit. If they are components of one, use --layout long."
        )
        if blanks := int(np.isnan(levels).sum()):
            self.context.messages.note(f"{table.name}: {count_of(blanks, 'blank cell')} taken as missing readings.")
        codes = np.repeat(np.arange(len(units)), len(table.rows))
        times = Times(np.tile(times.values, len(units)), times.clock, times.unit)
        rows = np.tile(table.rows, len(units))
        return TablePart(table, time, None, units, codes, times, rows, {"level": np.concatenate(levels)}, wide=True)
