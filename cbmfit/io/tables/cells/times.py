"""Read the time of each row, from one column or two: a number, a timestamp or a duration."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.io.tables.cells.dates import DAY, read_dates, read_durations
from cbmfit.io.tables.cells.numbers import read_numbers, rough_numbers
from cbmfit.io.tables.cells.text import as_text, text_cells
from cbmfit.io.tables.columns.names import SECONDS, names_date, stated_time_unit, time_rank, words
from cbmfit.io.tables.context import DateOrder, ReadContext
from cbmfit.io.tables.table import Table

ClockKind = Literal["numbers", "durations", "timestamps", "timestamps with a time zone"]


@dataclass(frozen=True, eq=False)
class Times:
    """A column of times, and the kind of clock that they are on."""

    values: Floats
    """NaN where blank. Timestamps and durations are in microseconds."""
    clock: ClockKind
    unit: str | None = None
    """The unit that the table states for numbers."""

    @property
    def dated(self) -> bool:
        return self.clock.startswith("timestamps")

    @property
    def numeric(self) -> bool:
        return self.clock == "numbers"

    @property
    def seconds(self) -> float | None:
        """The seconds in one unit of `values`, if that is known."""
        return SECONDS.get(self.unit or "") if self.numeric else 1e-6

    def divisor(self, time_unit: str) -> float:
        """Return what these times are divided by to give ages. Numbers are never converted."""
        return 1.0 if self.numeric else SECONDS[time_unit] * 1e6


def read_times(table: Table, columns: tuple[str, ...], context: ReadContext) -> Times:
    """Return the times in one column, or in a column of dates and one of times of day."""
    times = _read_column(table, columns[0], context)
    if len(columns) == 1:
        return times
    second = _read_column(table, columns[1], context)
    date, hour = (second, times) if times.clock == "durations" else (times, second)
    if not date.dated or hour.clock != "durations":
        raise InputError(f"{table.name}: two columns in --time must be a date and a time of day, such as 14:30.")
    if (date.values % DAY > 0).any() and date.clock == "timestamps":
        raise InputError(
            f"{table.name}: the date in --time {','.join(columns)} already has a time of day. Name it alone."
        )
    return Times(date.values + hour.values, date.clock)


def date_and_time_columns(table: Table, column: str) -> tuple[str, ...]:
    """Return the column, with its time of day if it is a date, or with its date if it is a time of day."""
    if _kind(table, column) not in ("date", "clock") or len(table.columns) > 1000:
        return (column,)
    kinds = {name: _kind(table, name) for name in table.columns}
    hours = [name for name, kind in kinds.items() if kind == "clock" and _names_hour(name)]
    dates = [name for name, kind in kinds.items() if hours and kind == "date" and _whole_days(table, name)]
    if column in dates and len(hours) == 1:
        return column, hours[0]
    return (dates[0], column) if column in hours and len(dates) == 1 else (column,)


def _kind(table: Table, column: str) -> str:
    kind = table.kind(column)
    return "date" if kind == "number" and _spells_dates(table, column) else kind


def _names_hour(name: str) -> bool:
    return time_rank(name) == 3 or words(name)[:1] in [(word,) for word in ("time", "zeit", "hour", "column", "时间")]


def _whole_days(table: Table, column: str) -> bool:
    try:
        return not (_read_column(table, column, ReadContext(order=DateOrder(seen="dmy"))).values % DAY > 0).any()
    except InputError:
        return True  # It is reported when the column is read.


def _read_column(table: Table, column: str, context: ReadContext) -> Times:
    cells, kind, messages = table.columns[column], table.kind(column), context.messages
    if isinstance(cells, np.ndarray) and cells.dtype.kind in "mM":
        values = np.where(np.isnat(cells), np.nan, cells.astype(f"{cells.dtype.kind}8[us]").astype(np.int64))
        if cells.dtype.kind == "m":
            return Times(values, "durations")
        return Times(values, "timestamps with a time zone" if column in table.zoned else "timestamps")
    if kind == "number" and _spells_dates(table, column):
        messages.note(f"{table.name}: the numbers in '{column}' are read as dates, with the year first.")
        digits = text_cells([as_text(value) for value in rough_numbers(cells)])
        read_numbers(table, column, context)
        table, kind = replace(table, columns={column: digits}), "date"
    if kind == "date":
        values, zoned = read_dates(table, column, context)
        return Times(values, "timestamps with a time zone" if zoned else "timestamps")
    if kind == "clock":
        if table.cell(0, column).count(":") == 1:
            messages.note(f"{table.name}: times like {table.cell(0, column)} are read as hours and minutes.")
        return Times(read_durations(table, column), "durations")
    values = read_numbers(table, column, context)
    unit = stated_time_unit(column) or stated_time_unit(table.measures.get(column, ""))
    if names_date(column) and kind == "number" and 25_569 < np.nanmin(values) <= np.nanmax(values) < 73_051:
        messages.warn(
            f"{table.name}: '{column}' looks like spreadsheet dates saved as numbers. Numbers stay as they are, so "
            "ages are then in days, whatever --time-unit says. Format the column as dates to have them converted."
        )
    return Times(values, "numbers", unit)


def _spells_dates(table: Table, column: str) -> bool:
    """Return whether a column of numbers spells dates, as 20240131 and 20240131143000 do."""
    if stated_time_unit(column) or not (rough_numbers(table.columns[column][:5]) > 19e6).any():
        return False
    values = rough_numbers(table.columns[column])
    values = values[np.isfinite(values)]
    for scale in (1, 10**4, 10**6):
        day = values // scale
        if ((day > 19_500_000) & (day < 21_000_000) & (values % 1 == 0)).all():
            valid = (day // 100 % 100 >= 1) & (day // 100 % 100 <= 12) & (day % 100 >= 1) & (day % 100 <= 31)
            return bool(valid.all() or (valid.mean() > 0.5 and names_date(column)))
    return False
