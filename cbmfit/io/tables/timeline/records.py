"""The readings of all tables together, sorted by unit and time."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.readings import AgeSource, Floats
from cbmfit.core.text import listed, match_key
from cbmfit.io.tables.columns.levels import check_levels
from cbmfit.io.tables.columns.names import SECONDS, names_age, names_date, stated_time_unit
from cbmfit.io.tables.table import Flags, Ints, Messages, natural, row_list
from cbmfit.io.tables.timeline.extract import Part

MAX_UNITS = 200_000


@dataclass(frozen=True, eq=False)
class Records:
    parts: list[Part]
    units: list[str]
    """In natural order."""
    codes: Ints
    times: Floats
    """On the clock of the tables: numbers as they are, timestamps and durations in microseconds."""
    levels: dict[str, Floats]
    positions: Ints
    """Where each record lies in the parts, laid end to end."""
    extras: dict[str, Floats]
    traits: dict[str, dict[str, str]]

    def only(self, kept: Flags) -> "Records":
        levels, extras = ({name: own[kept] for name, own in each.items()} for each in (self.levels, self.extras))
        rows = {"codes": self.codes[kept], "times": self.times[kept], "positions": self.positions[kept]}
        return replace(self, levels=levels, extras=extras, **rows)  # type: ignore[arg-type]

    def where(self, indices: Ints) -> str:
        """The files and rows of some records."""
        positions = np.sort(self.positions[indices])
        ends = np.cumsum([len(part.rows) for part in self.parts])
        owners = np.searchsorted(ends, positions, side="right")
        places = []
        for owner in np.unique(owners):
            part = self.parts[owner]
            rows = np.unique(part.rows[positions[owners == owner] - ends[owner] + len(part.rows)])
            places.append(f"{part.table.name}, {row_list(rows)}")
        return "; ".join(places[:5]) + (f"; and in {len(places) - 5} more files" if len(places) > 5 else "")


@dataclass(frozen=True, eq=False)
class Scale:
    """How times on the tables' clock become ages."""

    zeros: Floats
    """The time at which each unit was new."""
    divisor: float
    unit: str | None
    dated: bool
    age_sources: Sequence[AgeSource]
    """By unit."""


def join(parts: list[Part], log: Messages) -> Records:
    _check_alike(parts)
    check_levels(parts[0].table, len(parts[0].levels))
    names = _unit_names(parts, log)
    codes, units = pd.factorize(np.array([name for found in names for name in found], object))
    if len(units) > MAX_UNITS:
        raise InputError(
            f"{parts[0].table.name}: there are {len(units):,} units, more than the limit of {MAX_UNITS:,}. Check "
            "--unit, or take a sample of them."
        )
    ranking = sorted(range(len(units)), key=lambda code: natural(units[code]))
    codes = np.argsort(ranking)[codes]
    starts = np.cumsum([0, *map(len, names)])
    codes = np.concatenate([codes[start:][part.codes] for start, part in zip(starts, parts, strict=False)])
    units = [units[code] for code in ranking]
    times = np.concatenate([part.times.values for part in parts]) + 0.0  # No negative zero.
    levels = {name: np.concatenate([part.levels[name] for part in parts]) for name in parts[0].levels}
    positions = np.arange(len(times))
    blank: Flags = np.logical_and.reduce([np.isnan(level) for level in levels.values()])
    if blank.all():
        codes_left_out = "".join(f" {warning}" for warning in log.warnings if "--missing" in warning)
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
    if len({*map(match_key, units)}) < len(units):
        groups = defaultdict(list)
        for unit in units:
            groups[match_key(unit)].append(unit)
        alike = listed(" and ".join(map(repr, group)) for group in groups.values() if len(group) > 1)
        log.warnings.append(f"These are read as different units: {alike}. If they are one, spell them the same way.")
    extras = {name: np.concatenate([part.extras[name] for part in parts])[positions] for name in parts[0].extras}
    traits = {
        name: {
            unit: x
            for part, own in zip(parts, names, strict=True)
            for unit, x in zip(own, part.traits[name], strict=False)
        }
        for name in parts[0].traits
        if all(name in part.traits for part in parts)
    }
    return Records(parts, units, codes, times, levels, positions, extras, traits)


def _check_alike(parts: list[Part]) -> None:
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
                    "Give all files the same kind of time, or read them apart."
                )


def _unit_names(parts: list[Part], log: Messages) -> list[list[str]]:
    """A label found in several files is one unit only if its records follow each other in time."""
    names = [list(part.units) for part in parts]
    if len(parts) == 1:
        return names
    spans: dict[str, list[tuple[float, float, int, int]]] = defaultdict(list)
    for number, part in enumerate(parts):
        extremes = pd.Series(part.times.values).groupby(part.codes).agg(["min", "max"]).dropna()
        for code, low, high in extremes.itertuples():
            if part.units[code]:
                spans[part.units[code]].append((low, high, number, code))
    joined, apart = [], []
    for label, found in spans.items():
        if len(found) > 1 and all(one[1] <= other[0] != one[0] for one, other in pairwise(sorted(found))):
            joined.append(label)
        elif len(found) > 1:
            apart.append(label)
            for _, _, number, code in found:
                names[number][code] = f"{parts[number].table.label}/{label}"
    if joined:
        log.warnings.append(
            f"Unit {listed(joined)}: the name occurs in several files whose times follow each other, so these are "
            "joined as one record. If they are different units, give them different names."
        )
    if apart:
        log.warnings.append(
            f"Unit {listed(apart)}: the name occurs in several files whose times overlap, so these are kept apart, "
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


def find_scale(records: Records, origin: str, time_unit: str, log: Messages) -> Scale:
    assumed, has_ages = origin == "auto", records.parts[0].ages is not None
    times = records.parts[0].times
    starts = np.flatnonzero(np.diff(records.codes, prepend=-1))
    first, last = records.times[starts], records.times[np.append(starts[1:], len(records.times)) - 1]
    zeros = np.zeros(len(records.units))
    numeric, dated = times.clock == "numbers", times.clock.startswith("timestamps")
    divisor = 1.0 if numeric else SECONDS[time_unit] * 1e6
    if dated:
        if origin == "zero":
            raise InputError(
                "--origin zero does not apply to timestamps. Give the age or the date of installation with --age, "
                "or that date in --events, as a replacement."
            )
        since = "" if has_ages else " since each unit's first reading, when it is taken to be new"
        log.notes.append(f"Timestamps are converted to {time_unit}{since} (--time-unit).")
    elif not numeric:
        log.notes.append(f"Times are converted to {time_unit} (--time-unit).")
    if origin == "zero" and first.min() < 0:
        raise InputError(
            f"{records.where(starts[[first.argmin()]])}, column '{records.parts[0].time_columns[0]}': the time is "
            "negative, so it is no age. Use --origin first to count from each unit's first reading."
        )
    if origin == "auto" and not dated and _is_calendar(records.parts[0].time_columns[0], first, last):
        origin = "first"
        reason = "Some times are negative" if first.min() < 0 else "The times start far from zero, like a calendar"
        undo = "" if first.min() < 0 else " If they are ages, use --origin zero."
        if not has_ages:
            log.notes.append(f"{reason}, so ages count from each unit's first reading (--origin first).{undo}")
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
    return Scale(zeros, divisor, stated if numeric else time_unit, dated, sources)
