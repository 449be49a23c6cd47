"""Join the readings of all tables, sorted by unit and time, and find the time at which each unit was new."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.readings import AgeSource, Flags, Floats, Ints
from cbmfit.core.text import listed
from cbmfit.io.tables.cells.times import Times
from cbmfit.io.tables.columns.levels import check_levels
from cbmfit.io.tables.columns.names import names_age, names_date, stated_time_unit
from cbmfit.io.tables.table import Messages, locate, natural_key, warn_of_spellings
from cbmfit.io.tables.timeline.extract import TablePart

MAX_UNITS = 200_000


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of all tables, sorted by unit and time. `codes` gives the unit of each, as an index into `units`."""

    parts: list[TablePart]
    units: list[str]
    """The names of the units, in natural order."""
    codes: Ints
    times: Floats
    """The times on the clock of the tables: numbers as they are, timestamps and durations in microseconds."""
    levels: dict[str, Floats]
    positions: Ints
    """Where each record lies in the parts, laid end to end."""
    extras: dict[str, Floats]
    traits: dict[str, dict[str, str]]

    @property
    def clock(self) -> Times:
        """The times of the first table, whose kind all tables share."""
        return self.parts[0].times

    @property
    def same_unit(self) -> Flags:
        """Whether each step from one record to the next stays within a unit."""
        return np.asarray(np.diff(self.codes) == 0)

    @property
    def steps(self) -> Floats:
        """The time since the record before, and zero at the first record of a unit."""
        return np.append(0.0, np.where(self.same_unit, np.diff(self.times), 0.0))

    def only(self, kept: Flags) -> "Records":
        levels = {name: values[kept] for name, values in self.levels.items()}
        extras = {name: values[kept] for name, values in self.extras.items()}
        codes, times, positions = self.codes[kept], self.times[kept], self.positions[kept]
        return Records(self.parts, self.units, codes, times, levels, positions, extras, self.traits)

    def where(self, chosen: Flags | Ints | list[int]) -> str:
        """Name the files and rows of some records, to open a message."""
        return locate([(part.table.name, part.rows) for part in self.parts], self.positions[chosen])


@dataclass(frozen=True, eq=False)
class AgeScale:
    """How times on the tables' clock become ages."""

    zeros: Floats
    """The time at which each unit was new."""
    divisor: float
    unit: str | None
    dated: bool
    age_sources: Sequence[AgeSource]
    """Where each unit's age comes from."""


def unit_bounds(codes: Ints) -> tuple[Ints, Ints]:
    """Return the index at which each unit's rows start, and that at which they stop, given sorted codes."""
    bounds = np.flatnonzero(np.diff(codes, prepend=-1, append=-1))
    return bounds[:-1], bounds[1:]


def unit_slices(codes: Ints) -> list[slice]:
    """Return the rows of each unit, given sorted codes."""
    return list(map(slice, *(bounds.tolist() for bounds in unit_bounds(codes))))


def join_parts(parts: list[TablePart], messages: Messages) -> Records:
    """Return the rows of all tables as one set of records."""
    _check_alike(parts)
    check_levels(parts[0].table, len(parts[0].levels))
    names = _unit_names(parts, messages)
    codes, units = pd.factorize(np.array([name for labels in names for name in labels], object))
    if len(units) > MAX_UNITS:
        raise InputError(
            f"{parts[0].table.name}: there are {len(units):,} units, more than the limit of {MAX_UNITS:,}. Check "
            "--unit, or take a sample of them."
        )
    ranking = sorted(range(len(units)), key=lambda code: natural_key(units[code]))
    codes = np.argsort(ranking)[codes]
    starts = np.cumsum([0, *map(len, names)])
    codes = np.concatenate([codes[start:][part.codes] for start, part in zip(starts, parts, strict=False)])
    units = [units[code] for code in ranking]
    times = np.concatenate([part.times.values for part in parts]) + 0.0  # No negative zero.
    levels = {name: np.concatenate([part.levels[name] for part in parts]) for name in parts[0].levels}
    positions = np.arange(len(times))
    blank: Flags = np.logical_and.reduce([np.isnan(level) for level in levels.values()])
    if blank.all():
        codes_left_out = "".join(f" {warning}" for warning in messages.warnings if "--missing" in warning)
        raise InputError(
            f"{parts[0].table.name} has no readings: every cell of {listed(levels)} is blank.{codes_left_out}"
        )
    # A row without levels still dates the start of its unit's record.
    unusable = np.isnan(times) | (codes == (units.index("") if "" in units else -1))
    if parts[0].wide:
        unusable |= blank
    step = np.diff(codes)
    if unusable.any() or ((step < 0) | ((step == 0) & (times[1:] < times[:-1]))).any():
        positions = positions[~unusable]
        positions = positions[np.lexsort((times[positions], codes[positions]))]
        codes, times = codes[positions], times[positions]
        levels = {name: level[positions] for name, level in levels.items()}
    warn_of_spellings(units, "units", messages)
    extras = {name: np.concatenate([part.extras[name] for part in parts])[positions] for name in parts[0].extras}
    traits: dict[str, dict[str, str]] = {}
    for name in parts[0].traits:
        if all(name in part.traits for part in parts):
            traits[name] = dict(zip(chain(*names), chain(*(part.traits[name] for part in parts)), strict=True))
    return Records(parts, units, codes, times, levels, positions, extras, traits)


def _check_alike(parts: list[TablePart]) -> None:
    """Refuse tables that differ in their layout or in their kind of time."""
    first = parts[0]
    stated = next((part for part in parts if part.times.unit), first)
    for part in parts:
        if part.wide != first.wide:
            raise InputError(
                f"Only one of {first.table.name} and {part.table.name} has a column for each unit. Give all files "
                "the same layout, or set it with --layout."
            )
        for other, mine, theirs in (
            (first, part.times.clock, first.times.clock),
            (stated, part.times.unit or stated.times.unit, stated.times.unit),
        ):
            if mine != theirs:
                raise InputError(
                    f"The times of {other.table.name} are {theirs}, but those of {part.table.name} are {mine}. "
                    "Give all files the same kind of time, or read them separately."
                )


def _unit_names(parts: list[TablePart], messages: Messages) -> list[list[str]]:
    """Return the units' names in each table. A name in several is one unit only if its times follow on."""
    names = [list(part.units) for part in parts]
    if len(parts) == 1:
        return names
    spans: dict[str, list[tuple[float, float, int, int]]] = defaultdict(list)
    for number, part in enumerate(parts):
        extremes = pd.Series(part.times.values).groupby(part.codes).agg(["min", "max"]).dropna()
        for code, low, high in extremes.itertuples():
            if part.units[code]:
                spans[part.units[code]].append((low, high, number, code))
    joined, separate = [], []
    for label, periods in spans.items():
        if len(periods) > 1 and all(one[1] <= other[0] != one[0] for one, other in pairwise(sorted(periods))):
            joined.append(label)
        elif len(periods) > 1:
            separate.append(label)
            for _, _, number, code in periods:
                names[number][code] = f"{parts[number].table.label}/{label}"
    if joined:
        messages.warn(
            f"Unit {listed(joined)}: the name occurs in several files whose times follow each other, so these are "
            "joined as one record. If they are different units, give them different names."
        )
    if separate:
        messages.warn(
            f"Unit {listed(separate)}: the name occurs in several files whose times overlap, so these are kept apart, "
            "as FILE/UNIT. If they are one unit, put its rows in one file."
        )
    return names


def _is_calendar(column: str, first: Floats, last: Floats) -> bool:
    """Return whether numeric times count from some date and not from new, given each unit's first and last."""
    if first.min() < 0:
        return True
    if names_age(column):
        return False
    if (last == first).all():  # One row for each unit has no span to judge by.
        return bool(
            first.min() > 1e8
            or names_date(column)
            or (1900 <= first.min() <= first.max() <= 2100 and stated_time_unit(column) == "years")
        )
    return bool(first.min() > 10 * (last - first).max())


def find_scale(records: Records, origin: str, time_unit: str, messages: Messages) -> AgeScale:
    """Return how times become ages, as --origin and --time-unit say or as the times themselves suggest."""
    assumed, has_ages = origin == "auto", records.parts[0].ages is not None
    starts, stops = unit_bounds(records.codes)
    first, last = records.times[starts], records.times[stops - 1]
    zeros, numeric, dated = np.zeros(len(records.units)), records.clock.numeric, records.clock.dated
    if dated:
        if origin == "zero":
            raise InputError(
                "--origin zero does not apply to timestamps. Give the age or the date of installation with --age, "
                "or that date in --events, as a replacement."
            )
        since = "" if has_ages else " since each unit's first reading, when it is taken to be new"
        messages.note(f"Timestamps are converted to {time_unit}{since} (--time-unit).")
    elif not numeric:
        messages.note(f"Times are converted to {time_unit} (--time-unit).")
    if origin == "zero" and first.min() < 0:
        raise InputError(
            f"{records.where(starts[[first.argmin()]])}, column '{records.parts[0].time_columns[0]}': the time is "
            "negative, so it is not an age. Use --origin first to count from each unit's first reading."
        )
    if origin == "auto" and not dated and _is_calendar(records.parts[0].time_columns[0], first, last):
        origin = "first"
        reason = "Some times are negative" if first.min() < 0 else "The times start far from zero, like a calendar"
        undo = "" if first.min() < 0 else " If they are ages, use --origin zero."
        if not has_ages:
            messages.note(f"{reason}, so ages count from each unit's first reading (--origin first).{undo}")
    if dated or origin == "first":
        zeros[records.codes[starts]] = first
    stated = next((part.times.unit for part in records.parts if part.times.unit), None)
    sources: list[AgeSource] = ["stated"] * len(records.units)
    if assumed and (dated or origin == "first"):
        sources = ["calendar"] * len(records.units)
    elif assumed:  # A count that starts at 0, or at its first step, may have been started when the record was.
        second = np.where(last > first, records.times[np.minimum(starts + 1, len(records.times) - 1)], first)
        for code in records.codes[starts[first <= second - first]].tolist():
            sources[code] = "count"
    return AgeScale(zeros, records.clock.divisor(time_unit), stated if numeric else time_unit, dated, sources)
