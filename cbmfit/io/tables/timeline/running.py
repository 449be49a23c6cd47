"""Running time, which counts only while a machine runs: by its hour meter, or with the stops left out."""

from dataclasses import replace

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import count_of
from cbmfit.io.tables.cells.dates import DAY
from cbmfit.io.tables.cells.times import Times
from cbmfit.io.tables.columns.names import SECONDS, stated_time_unit
from cbmfit.io.tables.lives.events import Events
from cbmfit.io.tables.table import Messages
from cbmfit.io.tables.timeline.records import AgeScale, Records, unit_slices

LONG, MIN_READINGS, MIN_SHARE = 10.0, 20, 0.05
"""A gap is LONG usual steps, in a record of MIN_READINGS or more. Gaps are reported from MIN_SHARE of the time."""
MAX_IDLE = 1e12
"""The most idle time, in usual steps. Subtracting more from a time would leave none of its digits."""


def _usual_steps(records: Records) -> tuple[Floats, Floats]:
    """Return the time step to each record, and the running median of the steps around it."""
    from scipy.ndimage import median_filter

    steps = records.steps
    usual, moving = np.zeros(len(steps)), steps > 0
    if moving.any():  # SciPy's own padding can pick the wrong value from a series that is shorter than the window.
        usual[moving] = median_filter(np.pad(steps[moving], 10, "symmetric"), 21)[10:-10]
    return steps, usual


def warn_of_gaps(records: Records, scale: AgeScale, messages: Messages) -> None:
    """Warn of long gaps between readings, which count as running time though the machine may have stood still."""
    steps = np.diff(records.times)[records.same_unit]
    if len(steps) < MIN_READINGS or not steps.max() > LONG * np.median(steps):
        return
    steps, usual = _usual_steps(records)
    long = (steps > LONG * usual) & (np.bincount(records.codes) >= MIN_READINGS)[records.codes]
    if (share := steps[long].sum() / steps.sum()) > MIN_SHARE:
        unit, at = f" {scale.unit}" if scale.unit else "", int(np.argmax(steps * long))
        messages.warn(
            f"The record has {count_of(int(long.sum()), 'long gap')} of up to {steps[at] / scale.divisor:.3g}{unit} "
            f"(before {records.where([at])}), {100 * share:.0f} % of its time. They count as running time. If the "
            f"machine was stopped, use --max-gap {LONG * np.median(usual[long]) / scale.divisor:.2g} or --hour-meter."
        )


def without_stops(records: Records, scale: AgeScale, max_gap: float, messages: Messages) -> Records:
    """Return the records in running time, where a step longer than `max_gap` counts as one of usual length."""
    steps, usual = _usual_steps(records)
    stops = steps > max_gap * scale.divisor
    if stops.sum() > np.count_nonzero(steps) / 2:
        raise InputError(
            f"Most steps between readings are longer than --max-gap {max_gap:g}: their median is "
            f"{np.median(steps[steps > 0]) / scale.divisor:.3g}. Give a gap that only a stop exceeds."
        )
    if stops.any() and steps[stops].sum() > MAX_IDLE * np.median(steps[steps > 0]):
        raise InputError(
            f"{records.where([int(steps.argmax())])}: the time is too far from the one before to leave out the "
            "stop between them. Correct it, or delete the row."
        )
    idle = np.cumsum(np.where(stops, steps - np.minimum(usual, max_gap * scale.divisor), 0.0))
    messages.note(
        f"Times are running time: {count_of(int(stops.sum()), 'stop')}, {idle[-1] / scale.divisor:.4g} in all, "
        "left out (--max-gap)."
    )
    return replace(records, times=records.times - (idle - idle[np.searchsorted(records.codes, records.codes)]))


def on_meter(records: Records, name: str, time_unit: str | None, messages: Messages) -> Records:
    """Return the records with the readings of an hour meter as their times."""
    meter, same = records.extras[name], records.same_unit
    if (back := np.flatnonzero(same & (np.diff(meter) < 0)) + 1).size:
        raise InputError(
            f"{records.where(back)}: the hour meter '{name}' goes back. If it was reset, add its last reading to those "
            "that follow."
        )
    tick = SECONDS.get(stated_time_unit(name) or "", 0.0)
    if tick and records.clock.dated:
        gained, passed = np.diff(meter) * tick * 1e6, np.diff(records.times)
        if (ahead := np.flatnonzero(same & (gained > 2 * passed + DAY)) + 1).size:
            where = records.where(ahead)
            messages.warn(f"{where}: the hour meter '{name}' gains far more time than has passed. Check it.")
    messages.note(f"Times are those of the hour meter '{name}'.")
    clock = Times(meter, "numbers", stated_time_unit(name) or time_unit)
    parts = [replace(part, times=clock, time_columns=(name,)) for part in records.parts]
    return replace(records, times=meter, parts=parts)


def while_running(calendar: Records, running: Records, messages: Messages) -> Records:
    """Return the records without the readings that were taken while the meter stood still."""
    idle = np.append(False, running.same_unit & (np.diff(running.times) == 0) & (np.diff(calendar.times) > 0))
    if idle.any():
        readings = count_of(int(idle.sum()), "reading")
        messages.warn(f"{running.where(idle)}: left out {readings} for which the hour meter had not moved.")
    return running.only(~idle)


def moved_events(events: Events, calendar: Records, running: Records, metered: bool) -> Events:
    """Return the events in running time: interpolated between readings, and at the mean duty cycle beyond."""
    moved: Events = {}
    for rows in unit_slices(calendar.codes):
        old, new = calendar.times[rows], running.times[rows]
        duty = np.ptp(new) / np.ptp(old) if metered and np.ptp(old) else float(not metered)
        for event in events.get(code := int(calendar.codes[rows.start]), ()):
            time = float(np.interp(event.time, old, new) + duty * (event.time - np.clip(event.time, old[0], old[-1])))
            moved.setdefault(code, []).append(event._replace(time=max(time, min(new[0], 0)) if metered else time))
    return moved
