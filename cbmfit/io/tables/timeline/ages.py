"""Read ages from a column of their own (--age), for records that start in mid-life."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats, Ints
from cbmfit.core.text import count_of, listed
from cbmfit.io.tables.columns.names import SECONDS, names_installation
from cbmfit.io.tables.lives.events import Event, Events
from cbmfit.io.tables.table import Messages
from cbmfit.io.tables.timeline.records import AgeScale, Records, unit_slices

DRIFT = 0.05
"""An age keeps pace with the clock if it strays by no more than its rounding, or this share of the time passed."""


class StatedAges:
    """The times at which the column says that each unit was new, on the clock of the tables."""

    def __init__(self, records: Records, name: str, time_unit: str) -> None:
        self.records, self.name = records, name
        self.unit = _age_unit(records, name, time_unit)
        ages = self._ages = _on_the_clock(records, name, self.unit)
        if (negative := np.flatnonzero(ages < 0)).size:
            raise InputError(f"{records.where(negative)}, column '{name}': the age is negative (--age). Correct it.")
        self.births: dict[int, list[tuple[float, int]]] = {}
        """For each unit, the time at which each life began, and the record that first shows it."""
        self.constant = False
        """Whether some unit has one age in all its rows, which is then that at its first."""
        self.first_mismatch: int | None = None
        """The first record whose age has not kept pace with the clock."""
        known = np.flatnonzero(~np.isnan(ages))
        for unit in unit_slices(records.codes[known]):
            rows = known[unit]
            self._add_unit(rows, records.times[rows], ages[rows])

    def _add_unit(self, rows: Ints, times: Floats, ages: Floats) -> None:
        steps = np.diff(ages)
        renewed = np.flatnonzero((steps < 0) & (ages[1:] <= np.diff(times) * (1 + 1e-9))) + 1
        if renewed.size and renewed[-1] == len(rows) - 1 and not self._level_jumps(rows):
            renewed = renewed[:-1]  # No later age confirms it, and nor does the level.
        rounding = steps[steps > 0].min() if (steps > 0).any() else np.inf
        self.constant |= len(rows) > 1 and not steps.any()
        births = self.births[int(self.records.codes[rows[0]])] = []
        for first, stop in pairwise([0, *renewed.tolist(), len(rows)]):
            births.append((float(times[first] - ages[first]), int(rows[first])))
            passed = times[first:stop] - times[first]
            strays = np.abs(ages[first:stop] - ages[first] - passed) > np.maximum(1.01 * rounding, DRIFT * passed)
            strays[1:] |= steps[first : stop - 1] < 0
            if strays.any() and self.first_mismatch is None:
                self.first_mismatch = int(rows[first + strays.argmax()])

    def _level_jumps(self, rows: Ints) -> bool:
        """Return whether, in the last of these records, some level moves twice as far as it has in any step before."""
        steps = (np.abs(np.diff(level[rows[0] : rows[-1] + 1])) for level in self.records.levels.values())
        return any(sizes[-1] > 2 * np.nanmax(sizes[:-1], initial=0.0) for sizes in steps)

    def unit_as_meter(self, time_unit: str, max_gap: bool, messages: Messages) -> str | None:
        """Return the unit of ages that do not keep pace with the clock, once it is clear that they can replace it."""
        records, part = self.records, self.records.parts[0]
        assert self.first_mismatch is not None and part.ages is not None
        ages, same = records.extras[self.name], records.same_unit
        gained, passed = np.diff(self._ages)[same], np.diff(records.times)[same]
        outruns = (gained > (1 + DRIFT) * passed + gained[gained > 0].min(initial=0.0)) & (gained > 2 * passed)
        impossible = (gained < 0).any() or (outruns.any() and (part.ages.unit is not None or outruns.mean() < 0.5))
        if max_gap or not part.ages.numeric or np.isnan(ages).any() or impossible:
            raise InputError(
                f"{records.where([self.first_mismatch])}, column '{self.name}': the age has not kept pace with "
                f"'{part.time_columns[0]}'. Correct it, or give the age in each unit's first row alone."
            )
        unit = part.ages.unit or (part.times.unit if part.times.numeric else time_unit)
        if part.ages.unit is None:
            messages.warn(
                f"'{self.name}' advances at {100 * gained.sum() / passed.sum():.3g} % of the pace of "
                f"'{part.time_columns[0]}', and is taken as running time in {unit or 'the same unit'}. If it has "
                "another unit, put that in its name, as in age_days."
            )
        return unit

    def applied_to(self, scale: AgeScale, messages: Messages) -> AgeScale:
        """Return the scale on which each unit that has an age was new at the time that it gives."""
        zeros, sources = scale.zeros.copy(), list(scale.age_sources)
        for code, births in self.births.items():
            zeros[code], sources[code] = births[0][0], "stated"
        messages.note(f"Ages are from '{self.name}'{f', in {self.unit}' if self.unit else ''} (--age).")
        if self.constant:
            messages.note(f"Where '{self.name}' is the same in all rows of a unit, it is the age at the first.")
        units, with_rows = self.records.units, np.unique(self.records.codes).tolist()
        if lacking := [units[code] for code in with_rows if units[code] and code not in self.births]:
            messages.warn(f"Unit {listed(lacking)} has no '{self.name}', so its age is not known (--age).")
        return replace(scale, zeros=zeros, age_sources=sources)

    def with_renewals(self, recorded: dict[str, Events], messages: Messages) -> dict[str, Events]:
        """Return the events, with a replacement of every component wherever the age starts again and none is given."""
        added = set()
        for code, births in self.births.items():
            for time, index in births[1:]:
                since, until = self.records.times[index - 1 : index + 1]
                for name in self.records.levels:
                    events = recorded.setdefault(name, {}).setdefault(code, [])
                    if not any(event.meaning == "replacement" and since <= event.time <= until for event in events):
                        events.append(Event(time, "replacement", 0))
                        events.sort(key=lambda event: event.time)
                        added.add(index)
        if added:
            messages.note(
                f"{self.records.where(sorted(added))}: '{self.name}' starts again, which is read as "
                f"{count_of(len(added), 'replacement')}."
            )
        return recorded


def without_predecessors(records: Records, name: str, messages: Messages) -> Records:
    """Return the records without those from before their unit's date of installation, if they are a minority.

    An asset register keeps only the latest date, so they are of an earlier unit in the same place, of unknown age.
    """
    if not _holds_dates(records, name):
        return records
    earlier = records.times < records.extras[name]
    if not 0 < earlier.mean() < 0.5:
        return records
    messages.warn(
        f"{records.where(earlier)}: {count_of(int(earlier.sum()), 'row')} from before the date in '{name}' (--age). "
        "Left out, as readings of an earlier unit whose age is not known. To use them, give that unit's date in them."
    )
    return records.only(~earlier)


def _holds_dates(records: Records, name: str) -> bool:
    """Return whether the column holds dates of installation on the clock of the times, and not ages."""
    part = records.parts[0]
    assert part.ages is not None
    if part.ages.dated and part.times.dated:
        return True
    return part.ages.clock == part.times.clock == "numbers" and names_installation(name)


def _age_unit(records: Records, name: str, time_unit: str) -> str | None:
    """Return the unit of numeric ages: as their name states, as they keep pace with the clock, or that of the times."""
    part = records.parts[0]
    assert part.ages is not None
    if not part.ages.numeric or part.ages.unit:
        return part.ages.unit
    gained, passed = np.diff(records.extras[name]), np.diff(records.times)
    steps = records.same_unit & (gained >= 0)
    if part.times.seconds and gained[steps].any():
        seconds = part.times.seconds * passed[steps].sum() / gained[steps].sum()
        for unit, length in SECONDS.items():
            if abs(seconds - length) < DRIFT * length:
                return unit
    return part.times.unit if part.times.numeric else time_unit


def _on_the_clock(records: Records, name: str, unit: str | None) -> Floats:
    """Return each record's age in the unit of its time. The column holds ages, or dates of installation."""
    part, values = records.parts[0], records.extras[name]
    assert part.ages is not None
    clock, age_clock = part.times.clock, part.ages.clock
    if _holds_dates(records, name):
        return records.times - values
    if age_clock == "numbers" and names_installation(name):
        raise InputError(
            f"{part.table.name}: '{name}' is named like a date of installation (--age), but holds plain numbers. "
            "Format them as dates or, if they are ages, rename the column."
        )
    if age_clock == "durations" and clock != "numbers":
        return values
    if age_clock == "numbers" and clock != "numbers" and unit in SECONDS:
        return values * (SECONDS[str(unit)] * 1e6)
    if age_clock == clock == "numbers":
        ours, theirs = unit, part.times.unit or unit
        if ours == theirs:
            return values
        if ours in SECONDS and theirs in SECONDS:
            return values * (SECONDS[str(ours)] / SECONDS[str(theirs)])
    raise InputError(
        f"{part.table.name}: '{name}' holds {part.ages.unit or age_clock} (--age), and the times are "
        f"{part.times.unit or clock}, so one cannot be converted to the other. To use the ages alone, give "
        f"--time '{name}' --origin zero."
    )
