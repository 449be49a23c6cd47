"""Build the lives of one component: clean each unit's series, cut it at its events, and convert times to ages."""

import shlex
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from cbmfit.core.errors import InputError
from cbmfit.core.readings import AgeSource, Flags, Floats, Ints, Life, Reading
from cbmfit.core.text import count_of, listed
from cbmfit.io.tables.columns.names import is_vibration
from cbmfit.io.tables.lives.endings import Cut, Span, cut_at_events
from cbmfit.io.tables.lives.events import Event, Events
from cbmfit.io.tables.lives.late_starts import end_levels, warn_of_late_starts
from cbmfit.io.tables.lives.resets import find_resets
from cbmfit.io.tables.lives.stopped import find_stopped
from cbmfit.io.tables.outliers.findings import Outliers
from cbmfit.io.tables.repair_logs.reader import event_column
from cbmfit.io.tables.table import Messages, row_list
from cbmfit.io.tables.timeline.records import AgeScale, Records, unit_slices


@dataclass(frozen=True)
class LifeRules:
    """What the user's options say about cleaning a series and cutting it into lives."""

    keep_stopped: bool
    keep_outliers: bool
    find_replacements: bool
    ends_in_failure: bool
    least_readings: int
    stress: tuple[str, ...] = ()
    indexes: tuple[str, ...] = ()
    """The health indexes. They are near zero when new, so a low level is no sign of a stop."""


def make_lives(
    records: Records, name: str, scale: AgeScale, events: Events | None, rules: LifeRules, messages: Messages
) -> dict[Life, Ints]:
    """Return the lives of the component `name`, unit by unit, each with its records, an unconfirmed one included."""
    series = _Series(records, name, name not in rules.indexes, messages)
    has_events_table, events = events is not None, events or {}
    series.drop_repeats(events)
    series.drop_stopped(events, rules.keep_stopped)
    series.drop_outliers(events, rules)
    spans = series.cut(scale, events)
    if rules.find_replacements and spans:
        spans = series.split_at_resets(spans, recorded=has_events_table)
    if spans and (events or len(spans) > len(records.units)):
        spans = series.drop_outliers_of_lives(spans, rules)
    series.outliers.report(messages)
    if all(span.stop - span.start < rules.least_readings for span in spans):
        raise series.too_short_error()
    owners = series.codes[[span.start for span in spans]].tolist()
    if absent := listed(filter(None, np.delete(np.array(records.units, object), owners))):
        messages.warn(f"Unit {absent} has no readings of '{name}'.")
    lives: dict[Life, Ints] = {}
    stresses = {key: series.mean_stress(key, [span.start for span in spans]) for key in rules.stress}
    number = 0
    for index, (span, code) in enumerate(zip(spans, owners, strict=True)):
        number = number + 1 if index and owners[index - 1] == code else 1
        age = (series.times[span.start : span.stop] - span.born) / scale.divisor
        origin = (span.born - (float(scale.zeros[code]) if scale.dated else 0.0)) / scale.divisor
        ending, end_age = span.ending, None if span.ended is None else (span.ended - span.born) / scale.divisor
        unconfirmed = series.unconfirmed_after(span, scale, rules.stress)
        is_last = owners[index + 1 : index + 2] != [code]
        if rules.ends_in_failure and end_age is None and is_last:
            ending, end_age = "failure", unconfirmed.age if unconfirmed else float(age[-1])
        level = series.level[span.start : span.stop]
        repairs = tuple((time - span.born) / scale.divisor for time in span.repairs)
        stress = {key: values[span.start : span.stop] for key, values in stresses.items()}
        source: AgeSource = scale.age_sources[code] if number == 1 and span.born == scale.zeros[code] else "stated"
        if any(event[:2] == (span.born, "replacement") for event in events.get(code, ())):
            source = "stated"
        unit = records.units[code]
        life = Life(unit, age, level, number, origin, ending, end_age, repairs, stress, unconfirmed, source)
        if is_last:
            life = replace(life, successor=_successor(life, span, events.get(code, []), scale.divisor))
        rows = series.indices[span.start : span.stop]
        if unconfirmed:
            rows = np.append(rows, series.outliers.unconfirmed[int(rows[-1])])
        lives[replace(life, keep_outliers=True) if rules.keep_outliers else life] = rows
    if rules.least_readings > 1:  # A forecast has a model to judge by, and infers the ages.
        warn_of_late_starts(name, list(lives), messages)
    return lives


def _successor(last: Life, span: Span, history: list[Event], divisor: float) -> Life | None:
    """Return the life since the latest replacement, if that came at or after the end of the last life with readings."""
    renewals = [event.time for event in history if event.meaning == "replacement"]
    if span.ended is None or not renewals or renewals[-1] < span.ended:
        return None
    origin = last.origin + (renewals[-1] - span.born) / divisor
    life = Life(last.unit, np.empty(0), np.empty(0), last.number + 1, origin)
    if history[-1].meaning == "failure":
        return replace(life, ending="failure", end_age=(history[-1].time - renewals[-1]) / divisor)
    return life


class _Series:
    """The readings of one component that are still in use, for all units."""

    def __init__(self, records: Records, name: str, shows_stops: bool, messages: Messages) -> None:
        self.records, self.name, self.shows_stops, self.messages = records, name, shows_stops, messages
        self.codes, self.times, self.level = records.codes, records.times, records.levels[name]
        self.indices, self.outliers = np.arange(len(self.level)), Outliers(records, name)
        if (blank := np.isnan(self.level)).any():
            self._keep(~blank)
        if not len(self.level):
            raise self.too_short_error()

    def _keep(self, chosen: Flags | Ints) -> None:
        self.codes, self.times = self.codes[chosen], self.times[chosen]
        self.level, self.indices = self.level[chosen], self.indices[chosen]

    def _starts(self) -> Ints:
        return np.append(0, np.flatnonzero(self.codes[1:] != self.codes[:-1]) + 1)

    def _tied(self) -> Ints:
        return np.flatnonzero((self.times[1:] == self.times[:-1]) & (self.codes[1:] == self.codes[:-1])) + 1

    def _events_by_unit(self, events: Events) -> list[tuple[slice, list[Event]]]:
        """Return the readings and the events of each unit that has both."""
        if not events:
            return []
        return [(rows, events[code]) for rows in unit_slices(self.codes) if (code := self.codes[rows.start]) in events]

    def _where(self, chosen: Flags | Ints | list[int]) -> str:
        return self.records.where(self.indices[chosen])

    def _units(self, chosen: Flags | list[int]) -> str:
        return listed(self.records.units[code] for code in np.unique(self.codes[chosen]))

    def mean_stress(self, stress: str, firsts: list[int]) -> Floats:
        """Return the mean stress over the step to each reading, which may span rows with no reading of this one."""
        logged, means = self.records.extras[stress], self.records.extras[stress][self.indices]
        spanning = np.setdiff1d(np.flatnonzero(np.diff(self.indices) > 1) + 1, [*firsts, *self._starts()])
        filled = pd.Series(logged).bfill().ffill().to_numpy()
        changes = np.cumsum(np.diff(filled, prepend=filled[0]) != 0)
        begin, end = self.indices[spanning - 1], self.indices[spanning]
        durations = self.times[spanning] - self.times[spanning - 1]
        if (varied := (changes[end] > changes[begin + 1]) & (durations > 0)).any():
            integral = np.cumsum(filled * self.records.steps)
            means[spanning[varied]] = (integral[end] - integral[begin])[varied] / durations[varied]
            self.messages.warn(
                f"'{stress}' changes between readings of '{self.name}', and its mean over each such step is used. If "
                "it swings widely and acts steeply, that understates the wear which its peaks cause."
            )
        return means

    def too_short_error(self) -> InputError:
        return InputError(
            f"{listed((part.table.name for part in self.records.parts), 3)}: '{self.name}' has no life with two "
            "readings, so it shows no wear. Check --time, --unit and --columns, or add readings."
        )

    def drop_repeats(self, events: Events) -> None:
        """Count equal readings at one time once. Different ones are allowed only before and after an event."""
        if not self._tied().size:
            return
        self._keep(np.lexsort((self.level, self.times, self.codes)))
        tied = self._tied()
        repeats = tied[self.level[tied] == self.level[tied - 1]]
        if repeats.size:
            self.messages.note(f"{self._where(repeats)}: repeated readings of '{self.name}' count once.")
            self._keep(np.delete(np.arange(len(self.level)), repeats))
        renewals = {(code, event.time) for code in events for event in events[code] if event.meaning != "end"}
        previous = -1
        for index in self._tied().tolist():
            if (self.codes[index], self.times[index]) not in renewals or index == previous + 1:
                unit, part = self.records.units[self.codes[index]], self.records.parts[0]
                remedy = "Correct or delete one."
                if column := event_column(part.table, None):
                    remedy = (
                        f"The column '{column}' looks like events: if each row is a life of its own, use fit hazard "
                        f"with --event {shlex.quote(column)}. Otherwise correct or delete one of the levels."
                    )
                values = "" if part.sensors or part.conditions else f", {self.level[index - 1]} and {self.level[index]}"
                raise InputError(
                    f"{self._where([index - 1, index])}, column '{unit if part.wide else self.name}': unit '{unit}' "
                    f"has two levels at one time{values}. {remedy} If they "
                    "are of different units, name the unit column with --unit; if they are before and after a "
                    "replacement, give it in --events."
                )
            previous = index

    def _event_starts(self, events: Events, meanings: tuple[str, ...]) -> Ints:
        """Return where the series begin if they are cut before each event with one of these meanings."""
        starts = self._starts().tolist()
        for rows, history in self._events_by_unit(events):
            times = [event.time for event in history if event.meaning in meanings]
            starts += (rows.start + np.searchsorted(self.times[rows], times)).tolist()
        return np.array(sorted({*starts} - {len(self.level)}))

    def drop_stopped(self, events: Events, keep: bool) -> None:
        """Leave out the readings of a stopped machine or, with `keep`, only note them."""
        if not self.shows_stops:
            return
        starts = self._event_starts(events, ("replacement",))
        stopped = find_stopped(self.level, starts, is_vibration(self.name))
        if not is_vibration(self.name):  # A new part reads low.
            for start in np.setdiff1d(starts, self._starts()):
                first = start + (not stopped[start])  # A reading at the very moment may be the old part's.
                stopped[first : first + np.argmin(np.append(stopped[first:], False))] = False
        if stopped.any():
            low, high = (f"{value:.4g}" for value in (self.level[stopped].min(), self.level[stopped].max()))
            values = low if low == high else f"{low} to {high}"
            action = "Kept, as --keep-stopped asks." if keep else "Left out; use --keep-stopped to keep such readings."
            (self.messages.notes if keep else self.messages.warnings).append(
                f"{self._where(stopped)}: {count_of(int(stopped.sum()), 'reading')} of '{self.name}' far below the "
                f"running level, at {values}, as if the machine was stopped (unit {self._units(stopped)}). {action}"
            )
            if keep:
                self.outliers.excuse(self.indices[stopped])
            else:
                self._keep(~stopped)

    def drop_outliers(self, events: Events, rules: LifeRules) -> None:
        """Screen each unit's whole record. A reading beside an event waits until its life is known."""
        beside = np.zeros(len(self.level), bool)
        for rows, history in self._events_by_unit(events):
            times = [event.time for event in history if event.meaning != "end"]
            for side in "left", "right":
                after = rows.start + np.searchsorted(self.times[rows], times, side)
                beside[np.clip([after - 1, after], rows.start, rows.stop - 1)] = True
        failed = np.append(self.codes[1:] != self.codes[:-1], True) & rules.ends_in_failure
        wrong = self.outliers.find(self.indices, self._starts(), beside, failed, rules.keep_outliers)
        if wrong.any():
            self._keep(~wrong)
            if not rules.keep_stopped:  # An outlier may have hidden a stop.
                self.drop_stopped(events, keep=False)

    def drop_outliers_of_lives(self, spans: list[Span], rules: LifeRules) -> list[Span]:
        """Screen each life, and return the spans as they lie among the readings that remain."""
        unused = np.ones(len(self.level), bool)
        failed = np.append(self.codes[1:] != self.codes[:-1], True) & rules.ends_in_failure
        for span in spans:
            unused[span.start : span.stop] = False
            failed[span.stop - 1] |= span.ending == "failure"
        wrong = self.outliers.find(self.indices, self._bounds(spans), unused, failed, rules.keep_outliers)
        if not wrong.any():
            return spans
        self._keep(~wrong)
        moved = np.append(0, np.cumsum(~wrong)).tolist()
        spans = [span._replace(start=moved[span.start], stop=moved[span.stop]) for span in spans]
        return [span for span in spans if span.stop > span.start]

    def _bounds(self, spans: list[Span]) -> Ints:
        """Return where the series begin if they are cut at both ends of each span."""
        return np.array(sorted({0, *(s.start for s in spans), *(s.stop for s in spans)} - {len(self.level)}))

    def unconfirmed_after(self, span: Span, scale: AgeScale, stresses: tuple[str, ...]) -> Reading | None:
        """Return the unconfirmed reading that followed the last of a life that is still running, if there is one."""
        index = self.outliers.unconfirmed.get(int(self.indices[span.stop - 1]))
        if index is None or span.ending != "end":
            return None
        records = self.records
        age = float(records.times[index] - span.born) / scale.divisor
        stress = {name: float(records.extras[name][index]) for name in stresses}
        return Reading(age, float(records.levels[self.name][index]), stress)

    def _direction(self, events: Events) -> float:
        """Return 1 if the level rises with wear and -1 if it falls, going by the stretches between events."""
        starts = self._event_starts(events, ("replacement", "failure"))
        stops = np.append(starts[1:], len(self.level))
        marked = {(code, event.time) for code in events for event in events[code]}
        change = 0.0
        for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
            while start < stop - 1 and (self.codes[start], self.times[start]) in marked:
                start += 1
            first, last = end_levels(self.level[start:stop])
            change += last - first
        return -1.0 if change < 0 else 1.0

    def cut(self, scale: AgeScale, events: Events) -> list[Span]:
        """Return the lives that the events cut the series into, and warn of whatever belongs to none."""
        sign = self._direction(events) if events else 1.0
        if events and self._tied().size:
            self._keep(np.lexsort((-sign * self.level, self.times, self.codes)))
        cut = self._cut(scale, events, sign, Cut())
        if repairs := sum(len(span.repairs) for span in cut.spans):
            cut = self._cut(scale, events, sign, Cut(repaired=True, renews=repairs <= 3 * cut.falls))
            failures = count_of(sum(len(span.repairs) for span in cut.spans), "failure")
            self.messages.note(
                f"'{self.name}' goes on after {failures}, with no replacement. These are taken as repaired, which "
                "changes neither its age nor its level."
            )
        if cut.late:
            self.messages.warn(
                f"{self._where(cut.late)}: left out {count_of(len(cut.late), 'reading')} of '{self.name}' taken after "
                f"a failure or the end of observation (unit {self._units(cut.late)}). If the part was renewed, add "
                "a replacement to --events."
            )
        if cut.unused_failures:
            self.messages.warn(
                f"Events table, {row_list(sorted(cut.unused_failures))}: the failure ends no life with readings of "
                f"'{self.name}', and is not used in a fit."
            )
        return cut.spans

    def _cut(self, scale: AgeScale, events: Events, sign: float, cut: Cut) -> Cut:
        for rows in unit_slices(self.codes):
            born = float(scale.zeros[code := int(self.codes[rows.start])])
            if code in events:
                cut_at_events(self.times[rows], sign * self.level[rows], born, events[code], cut, rows.start)
            else:
                cut.spans.append(Span(rows.start, rows.stop, born))
        return cut

    def split_at_resets(self, spans: list[Span], *, recorded: bool) -> list[Span]:
        """Start a new life at each clear reset. Beside an events table, only warn of it."""
        clear, possible = find_resets(self.times, self.level, self._bounds(spans))
        if recorded:
            clear, possible = [], sorted(clear + possible)
        if possible:
            self.messages.warn(
                f"{self._where(possible)}: '{self.name}' returns towards its level when new (unit "
                f"{self._units(possible)}), and is still read as the same life. If the part was replaced, give that in "
                "--events; --replacements none turns this check off."
            )
        if not clear:
            return spans
        self.messages.warn(
            f"{self._where(clear)}: '{self.name}' returns to its level when new (unit {self._units(clear)}). This is "
            f"read as {count_of(len(clear), 'replacement')}, each starting a new life. Give the true times with "
            "--events, or keep one life with --replacements none."
        )
        pieces, pending = [], clear[::-1]
        for span in spans:
            while pending and pending[-1] < span.stop:
                index = pending.pop()
                pieces.append(Span(span.start, index, span.born, "replacement"))
                span = span._replace(start=index, born=float(self.times[index]))
            pieces.append(span)
        return pieces
