"""Cut one unit's series into lives at its recorded failures, replacements and ends of observation."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cbmfit.core.readings import Ending, Floats
from cbmfit.io.tables.lives.events import Event


class Span(NamedTuple):
    """A life, as a slice of a series. Times are on the clock of the tables."""

    start: int
    stop: int
    born: float
    ending: Ending = "end"
    ended: float | None = None
    repairs: tuple[float, ...] = ()


@dataclass
class Cut:
    """The lives that cutting has given so far, and the readings and events that belong to none."""

    repaired: bool = False
    """Whether the part is known to be repairable, so that a life outlasts a failure that any event follows."""
    renews: bool = True
    """Whether a fall of the level after a failure is taken for a new part."""
    falls: int = 0
    """How many such falls were found."""
    spans: list[Span] = field(default_factory=list)
    late: list[int] = field(default_factory=list)
    """The readings taken after their life had ended."""
    unused_failures: list[int] = field(default_factory=list)
    """The rows of failures that end no life with readings."""


def cut_at_events(times: Floats, wear: Floats, born: float, events: list[Event], cut: Cut, offset: int) -> None:
    """Add the lives of a unit, whose first reading has the index `offset`, to `cut`.

    `wear` is the level with the sign that makes it rise. Of two readings at one time, the more worn comes first.
    """
    start, ended, repairs, rises = 0, False, list[float](), np.diff(wear)
    noise = float(np.median(np.abs(rises - np.median(rises)))) if len(rises) else 0.0
    for number, event in enumerate(events):
        at, after = (int(np.searchsorted(times, event.time, side)) for side in ("left", "right"))
        at = max(at, start)
        if ended:
            if event.meaning == "failure":
                cut.unused_failures.append(event.row)
            if event.meaning != "replacement":
                continue
            previous = cut.spans[-1].start - offset if cut.spans and cut.spans[-1].start >= offset else start
            stop = max(start, _boundary(wear, min(previous, start), at, after))
            cut.late += range(offset + start, offset + stop)
            start, born, ended = stop, event.time, False
            continue
        following = events[number + 1] if number + 1 < len(events) else None
        replaced_at_once = following is not None and following[:2] == (event.time, "replacement")
        renewed = event.meaning == "replacement" or replaced_at_once
        if renewed or (event.meaning == "failure" and (after < len(times) or after - at > 1)):
            stop = at if event.time <= born and after - at == 1 else _boundary(wear, start, at, after)
        else:
            stop = max(after, start)
        fall = None
        if event.meaning == "failure" and not renewed:
            limit, goes_on = len(times), False
            if following is not None:
                replaced = following.meaning == "replacement"
                limit = int(np.searchsorted(times, following.time, "left" if replaced else "right"))
                goes_on = following.time > event.time and (cut.repaired or not replaced)
            if cut.renews and (stop > start or not cut.repaired):
                fall = _fall(wear, start, stop, limit, noise)
            if fall is None and (after < limit or goes_on):
                repairs += [event.time] * (1 + event.repeats)
                continue
        if cut.repaired:
            repairs += [event.time] * event.repeats
        if stop > start:
            cut.spans.append(Span(offset + start, offset + stop, born, event.meaning, event.time, tuple(repairs)))
        elif event.meaning == "failure":
            cut.unused_failures.append(event.row)
        start, born, ended, repairs = stop, event.time, event.meaning != "replacement", []
        if fall is not None:
            cut.late += range(offset + start, offset + fall)
            start, born, ended = fall, float(times[fall]) if fall > start else born, False
            cut.falls += 1
    if ended:
        cut.late += range(offset + start, offset + len(times))
    elif start < len(times):
        cut.spans.append(Span(offset + start, offset + len(times), born, repairs=tuple(repairs)))


def _fall(wear: Floats, start: int, stop: int, limit: int, noise: float) -> int | None:
    """Return where, from `stop` to `limit`, the life since `start` clearly drops at least halfway back to new."""
    if stop == start:
        return stop if stop < limit else None
    low, rise = wear[start:stop].min(), wear[stop - 1] - wear[start:stop].min()
    fallen = (wear[stop:limit] <= low + rise / 2) & (np.diff(wear[stop - 1 : max(limit, stop)]) <= -0.4 * rise)
    return stop + int(fallen.argmax()) if rise > (3 + 0.8 * np.log(stop - start)) * noise and fallen.any() else None


def _boundary(wear: Floats, start: int, at: int, after: int) -> int:
    """Return the first reading of the new life, where readings `at` to `after` are at the time of the event."""
    if after - at != 1:
        return at + (after > at)
    falls_next = after < len(wear) and wear[after] < wear[at]
    if at == start:
        return after if falls_next and wear[at] > 2 * wear[after] - wear[after:][:5].min() else at
    new, worn = wear[start:at].min(), wear[at - 1]
    return at if wear[at] <= (new + worn) / 2 else after
