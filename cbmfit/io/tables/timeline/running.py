"""Time that counts only while a machine runs: by its hour meter, or with the stops in its record left out."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import count_of
from cbmfit.io.tables.cells.dates import DAY
from cbmfit.io.tables.cells.times import Times
from cbmfit.io.tables.columns.names import SECONDS, stated_time_unit
from cbmfit.io.tables.lives.events import Events
from cbmfit.io.tables.table import Messages
from cbmfit.io.tables.timeline.records import Records, Scale

LONG, FEWEST_READINGS, WORTH_SAYING = 10.0, 20, 0.05
"""A gap is so many usual steps, in a record of so many readings; and gaps matter from this share of the time."""
MOST_IDLE = 1e12
"""In usual steps. Taking more than this from a time would leave none of its digits."""


def _usual_steps(records: Records) -> tuple[Floats, Floats]:
    """For each record: the time since its unit's one before, or zero; and the median of such steps around it."""
    from scipy.ndimage import median_filter

    steps = np.diff(records.times, prepend=0) * (np.diff(records.codes, prepend=-1) == 0)
    usual, moving = np.zeros(len(steps)), steps > 0
    if moving.any():  # SciPy's own padding can pick the wrong value from a series that is shorter than the window.
        usual[moving] = median_filter(np.pad(steps[moving], 10, "symmetric"), 21)[10:-10]
    return steps, usual


def point_out_gaps(records: Records, scale: Scale, log: Messages) -> None:
    steps = np.diff(records.times)[np.diff(records.codes) == 0]
    if len(steps) < FEWEST_READINGS or not steps.max() > LONG * np.median(steps):
        return
    steps, usual = _usual_steps(records)
    long = (steps > LONG * usual) & (np.bincount(records.codes) >= FEWEST_READINGS)[records.codes]
    if (share := steps[long].sum() / steps.sum()) > WORTH_SAYING:
        unit, at = f" {scale.unit}" * bool(scale.unit), np.array([np.argmax(steps * long)])
        log.warnings.append(
            f"The record has {count_of(int(long.sum()), 'long gap')} of up to {steps[at[0]] / scale.divisor:.3g}{unit} "
            f"(before {records.where(at)}), {100 * share:.0f} % of its time. They count as running time. If the "
            f"machine was stopped, use --max-gap {LONG * np.median(usual[long]) / scale.divisor:.2g} or --hour-meter."
        )


def without_stops(records: Records, scale: Scale, max_gap: float, log: Messages) -> Records:
    """A longer step counts as one of usual length."""
    steps, usual = _usual_steps(records)
    stops = steps > max_gap * scale.divisor
    if stops.sum() > np.count_nonzero(steps) / 2:
        raise InputError(
            f"Most steps between readings are longer than --max-gap {max_gap:g}: their median is "
            f"{np.median(steps[steps > 0]) / scale.divisor:.3g}. Give a gap that only a stop exceeds."
        )
    if stops.any() and steps[stops].sum() > MOST_IDLE * np.median(steps[steps > 0]):
        raise InputError(
            f"{records.where(np.array([steps.argmax()]))}: the time is too far from the one before to leave out the "
            "stop between them. Correct it, or delete the row."
        )
    idle = np.cumsum(np.where(stops, steps - np.minimum(usual, max_gap * scale.divisor), 0.0))
    log.notes.append(
        f"Times are running time: {count_of(int(stops.sum()), 'stop')}, {idle[-1] / scale.divisor:.4g} in all, left out "  # noqa: E501
        "(--max-gap)."
    )
    return replace(records, times=records.times - (idle - idle[np.searchsorted(records.codes, records.codes)]))


def on_meter(records: Records, name: str, time_unit: str | None, log: Messages) -> Records:
    meter, same = records.extras[name], np.diff(records.codes) == 0
    if (back := np.flatnonzero(same & (np.diff(meter) < 0)) + 1).size:
        raise InputError(
            f"{records.where(back)}: the hour meter '{name}' goes back. If it was reset, add its last reading to those "
            "that follow."
        )
    tick = SECONDS.get(stated_time_unit(name) or "", 0.0)
    if tick and records.parts[0].times.clock.startswith("timestamps"):
        gained, passed = np.diff(meter) * tick * 1e6, np.diff(records.times)
        if (ahead := np.flatnonzero(same & (gained > 2 * passed + DAY)) + 1).size:
            log.warnings.append(
                f"{records.where(ahead)}: the hour meter '{name}' gains far more time than has passed. Check it."
            )
    log.notes.append(f"Times are those of the hour meter '{name}'.")
    clock = Times(meter, "numbers", stated_time_unit(name) or time_unit)
    return replace(
        records, times=meter, parts=[replace(part, times=clock, time_columns=(name,)) for part in records.parts]
    )


def while_running(calendar: Records, running: Records, log: Messages) -> Records:
    """Without the readings that were taken while the meter stood still."""
    idle = np.append(
        False, (np.diff(running.codes) == 0) & (np.diff(running.times) == 0) & (np.diff(calendar.times) > 0)
    )
    if idle.any():
        log.warnings.append(
            f"{running.where(np.flatnonzero(idle))}: left out {count_of(int(idle.sum()), 'reading')} for which the "
            "hour meter had not moved."
        )
    return running.only(~idle)


def moved_events(events: Events, calendar: Records, running: Records, metered: bool) -> Events:
    """Between readings by interpolation, and beyond them at the unit's mean share of running."""
    found: Events = {}
    for start, stop in pairwise([*np.flatnonzero(np.diff(calendar.codes, prepend=-1)).tolist(), len(calendar.codes)]):
        old, new = calendar.times[start:stop], running.times[start:stop]
        duty = np.ptp(new) / np.ptp(old) if metered and np.ptp(old) else float(not metered)
        for event in events.get(code := int(calendar.codes[start]), ()):
            time = float(np.interp(event.time, old, new) + duty * (event.time - np.clip(event.time, old[0], old[-1])))
            found.setdefault(code, []).append(event._replace(time=max(time, min(new[0], 0)) if metered else time))
    return found
