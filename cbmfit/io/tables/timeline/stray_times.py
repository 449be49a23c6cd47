"""Find times that lie far from the others of their unit, such as a mistyped year or a clock that was reset."""

import numpy as np

from cbmfit.core.readings import Flags, Floats, Ints
from cbmfit.core.text import listed
from cbmfit.io.tables.cells.dates import DAY
from cbmfit.io.tables.cells.missing import find_codes
from cbmfit.io.tables.cells.times import Times
from cbmfit.io.tables.table import Messages, Table
from cbmfit.io.tables.timeline.records import Records, unit_bounds

YEAR = 365.25 * DAY
EPOCHS = np.array(["1899-12-30", "1900-01-01", "1904-01-01", "1970-01-01"], "M8[us]").astype(float)
"""The dates that spreadsheets and computers count from, and fall back to. Loggers also use 1 January 2000, but so do
people who know only the year of an installation."""
EARLIEST, UNIX_EPOCH, LATEST = np.array(["1850-01-01", "1970-01-01", "2200-01-01"], "M8[us]").astype(float)
MIN_READINGS, LONG_STEP, FAR = 5, 5.0, 2.0
"""Among MIN_READINGS or more, a time is stray beyond LONG_STEP usual steps, and far beyond FAR spans of the rest."""


def find_placeholders(timestamps: Floats, usual: float) -> Flags:
    """Return which timestamps are an epoch or out of all reason, and years from the others and from the `usual` one."""
    suspect = (timestamps < EARLIEST) | (timestamps > LATEST)
    for epoch in EPOCHS:
        suspect |= np.abs(timestamps - epoch) <= DAY
    low, high = timestamps[~suspect].min(initial=usual), timestamps[~suspect].max(initial=usual)
    return np.asarray(suspect & ((timestamps < low - 5 * YEAR) | (timestamps > high + 5 * YEAR)))


def without_stray_times(records: Records, keep: bool, messages: Messages) -> Records:
    """Leave out the rows whose times cannot be right, unless told to `keep` them, and name those that may not be."""
    dated = records.clock.dated
    wrong, suspect = np.zeros((2, len(records.times)), bool)
    for rows in _units_with_a_long_step(records):
        wrong[rows], suspect[rows] = _judge(records.times[rows], records.positions[rows], dated)
    if dated:
        wrong |= find_placeholders(records.times, float(np.median(records.times)))
        wrong &= _has_reading(records) | (records.times < UNIX_EPOCH + DAY)  # A blank row may date an installation.
    elif records.clock.numeric:
        wrong |= find_codes(records.times)
    if keep:
        wrong, suspect = np.zeros_like(wrong), wrong | suspect
    if wrong.any():
        messages.warn(
            f"{_subject(records, wrong, dated)} lies far from the rest, so it cannot be right. The row is left out. "
            "Correct it, or use --keep-outliers."
        )
    if (suspect := suspect & ~wrong & _has_reading(records)).any():
        messages.warn(
            f"{_subject(records, suspect, dated)} lies far from the rest of its unit's. It is used as it stands, and "
            "all the time between counts as running time. Check it."
        )
    if (misplaced := _out_of_order(records) & ~wrong & ~suspect).any():
        messages.warn(
            f"{_subject(records, misplaced, dated)} is out of order among rows that are otherwise sorted, and the row "
            "is moved to that time. Check it, as for a day and a month that were swapped."
        )
    return records.only(~wrong) if wrong.any() else records


def check_event_times(table: Table, column: str, times: Times, messages: Messages) -> None:
    """Refuse the time of an event that cannot be right, and name one that lies far from all others.

    Such a row is never left out, since the event did happen, and the times between events would then be wrong.
    """
    values, dated = times.values, times.dated
    wrong = find_placeholders(values, float(np.median(values))) if dated else find_codes(values)
    if wrong.any() and (dated or values[wrong][0] < 0):
        table.refuse_cell(wrong, column, "lies far from the rest, and looks like a placeholder. Give the true time.")
    ordered = np.unique(values)
    if len(ordered) >= 2 * MIN_READINGS:
        wrong |= values > ordered[-2] + LONG_STEP * (ordered[-2] - ordered[0])
        wrong |= dated & (values < ordered[1] - LONG_STEP * (ordered[-1] - ordered[1]))
    if wrong.any():
        row = int(wrong.argmax())
        place, cell = table.place(row, column), table.cell(row, column)
        messages.warn(f"{place}: '{cell}' lies far from the rest. It is used as it stands. Check it.")


def _out_of_order(records: Records) -> Flags:
    """Return the single rows that sorting has moved past two or more others, in units that were otherwise in order."""
    places, codes = records.positions, records.codes
    descends = records.same_unit & (np.diff(places) < 0)
    if not descends.any():
        return np.zeros(len(codes), bool)
    counts = np.bincount(codes)
    descents = np.bincount(codes[1:][descends], minlength=len(counts))
    backwards = descents > counts / 2  # The newest row comes first.
    in_order = (np.where(backwards, counts - 1 - descents, descents) <= counts // 8) & (counts >= 10)
    places = np.where(backwards[codes], -places, places).astype(float)

    def neighbour(shift: int) -> Floats:
        indices = np.clip(np.arange(len(codes)) + shift, 0, len(codes) - 1)
        exists = (codes[indices] == codes) & (indices == np.arange(len(codes)) + shift)
        return np.where(exists, places[indices], np.inf if shift > 0 else -np.inf)

    before, after = neighbour(-1), neighbour(1)
    moved = (places > np.maximum(after, neighbour(2))) | (places < np.minimum(before, neighbour(-2)))
    return np.asarray(moved & (before < after) & in_order[codes])


def _has_reading(records: Records) -> Flags:
    return np.asarray(np.logical_or.reduce([~np.isnan(level) for level in records.levels.values()]))


def _subject(records: Records, chosen: Flags, dated: bool) -> str:
    """Return the start of a sentence that names these times and their rows."""
    part, times = records.parts[0], np.unique(records.times[chosen])
    if dated:
        shown = [str(np.datetime64(int(time), "us").astype("M8[D]")) for time in times]
    else:
        shown = [f"{time:.10g}" if part.times.numeric else f"{time / DAY:.4g} days" for time in times]
    place = f"{records.where(chosen)}, column '{part.time_columns[0]}'"
    return f"{place}: the {'date' if dated else 'time'} {listed(dict.fromkeys(shown))}"


def _units_with_a_long_step(records: Records) -> list[slice]:
    starts, stops = unit_bounds(records.codes)
    spans = records.times[stops - 1] - records.times[starts]
    longest = np.maximum.reduceat(records.steps, starts)
    chosen = (longest > 0.2 * spans) & (stops - starts >= MIN_READINGS)
    chosen &= longest > 3 * (spans - longest) / np.maximum(stops - starts - 2, 1)
    return [slice(start, stop) for start, stop in zip(starts[chosen].tolist(), stops[chosen].tolist(), strict=True)]


def _judge(times: Floats, positions: Ints, dated: bool) -> tuple[Flags, Flags]:
    """Return which of one unit's sorted times cannot be right, and which may not be, given their rows' order."""
    wrong, suspect = np.zeros((2, len(times)), bool)
    steps, few = np.diff(times), max(1, len(times) // 10)
    long = np.flatnonzero(steps > LONG_STEP * np.median(steps[steps > 0])) + 1
    first, stop = int(long[long <= few].max(initial=0)), int(long[long >= len(times) - few].min(initial=len(times)))
    span, order = times[stop - 1] - times[first], np.sign(np.diff(positions[first:stop]))
    low, high = positions[first:stop].min(), positions[first:stop].max()
    for index in (*range(first), *range(stop, len(times))):
        distance = max(times[first] - times[index], times[index] - times[stop - 1])
        # In a file that is in order of time, a row that stands among the others was meant to lie among them.
        side = np.sign(positions[index] - low) * np.sign(index - first)
        misplaced = abs(order.mean()) > 0.95 and (low < positions[index] < high or side * order.mean() < 0)
        if misplaced:
            may_be_new = not dated and times[index] <= 0 and not low < positions[index] < high
            wrong[index] = distance > FAR * span and not may_be_new
            suspect[index] = dated
        elif dated:
            suspect[index] = distance > FAR * span
        elif index >= stop:  # Tests are often read at times that grow by a factor.
            suspect[index] = distance > FAR * span and steps[stop - 1] > 4 * LONG_STEP * steps[first : stop - 1].max()
        else:  # A first time of zero is a new unit, unless the others are like the seconds since 1970.
            wrong[index] = distance > 1e8 and distance > 10 * span and times[first] > 1e9
    return wrong, suspect
