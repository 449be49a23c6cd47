"""Cut one unit's series at its recorded events."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from cbmfit.io.tables.events import Event
from cbmfit.readings import Ending, Floats


class Span(NamedTuple):
    """A life, as a slice of a series. Times are on the clock of the tables."""

    start: int
    stop: int
    born: float
    ending: Ending = "end"
    ended: float | None = None


@dataclass
class Cut:
    spans: list[Span] = field(default_factory=list)
    late: list[int] = field(default_factory=list)
    """Readings taken after their life had ended."""
    idle: list[int] = field(default_factory=list)
    """The rows of failures that end no life with readings."""


def cut_at_events(times: Floats, wear: Floats, born: float, events: list[Event], cut: Cut, offset: int) -> None:
    """Add the lives of a unit, whose first reading has the index `offset`, to `cut`.

    `wear` is the level with the sign that makes it rise. Of two readings at one time, the more worn comes first.
    """
    start, ended = 0, False
    for number, event in enumerate(events):
        at, after = (int(np.searchsorted(times, event.time, side)) for side in ("left", "right"))
        at = max(at, start)
        if ended:
            if event.meaning == "failure":
                cut.idle.append(event.row)
            if event.meaning != "replacement":
                continue
            previous = cut.spans[-1].start - offset if cut.spans and cut.spans[-1].start >= offset else start
            stop = max(start, _boundary(wear, min(previous, start), at, after))
            cut.late += range(offset + start, offset + stop)
            start, born, ended = stop, event.time, False
            continue
        following = events[number + 1] if number + 1 < len(events) else None
        renewed = event.meaning == "replacement" or (
            following is not None and following[:2] == (event.time, "replacement")
        )
        if renewed or (event.meaning == "failure" and (after < len(times) or after - at > 1)):
            stop = at if event.time <= born and after - at == 1 else _boundary(wear, start, at, after)
        else:
            stop = max(after, start)
        if stop > start:
            cut.spans.append(Span(offset + start, offset + stop, born, event.meaning, event.time))
        elif event.meaning == "failure":
            cut.idle.append(event.row)
        life, start, born, ended = wear[start:stop], stop, event.time, event.meaning != "replacement"
        if event.meaning == "failure":
            replaced = following is not None and following.meaning == "replacement"
            limit = (
                len(times)
                if following is None
                else int(np.searchsorted(times, following.time, "left" if replaced else "right"))
            )
            fallen = (
                wear[start:limit] <= (life.min() + life[-1]) / 2 if life.size else np.ones(max(limit - start, 0), bool)
            )
            if fallen.any():
                ended, skipped = False, int(fallen.argmax())
                cut.late += range(offset + start, offset + start + skipped)
                start += skipped
                born = float(times[start]) if skipped else born
    if ended:
        cut.late += range(offset + start, offset + len(times))
    elif start < len(times):
        cut.spans.append(Span(offset + start, offset + len(times), born))


def _boundary(wear: Floats, start: int, at: int, after: int) -> int:
    """The first reading of the new life, where readings `at` to `after` were taken at the very time of the event."""
    if after - at != 1:
        return at + (after > at)
    falls_next = after < len(wear) and wear[after] < wear[at]
    if at == start:
        return after if falls_next and wear[at] > 2 * wear[after] - wear[after:][:5].min() else at
    new, worn = wear[start:at].min(), wear[at - 1]
    return at if wear[at] <= (new + worn) / 2 else after
