"""One file's channels, apart from the columns that are its clock."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cbmfit.errors import InputError
from cbmfit.io.tables.names import is_counter, stated_time_unit, time_rank

LEAST_SAMPLES, MOST_CHANNELS = 16, 256
LEAST_RATE, MOST_RATE = 1e-9, 1e12
"""Beyond these, in Hz, what a file states is no sampling rate."""
_PART_OF_CLOCK = re.compile(r"(micro|milli|u|µ)?[-_ ]?(hour|minute|second)s?|hh|mm|ss|samples?( ?(no|nr|number))?\.?")


@dataclass(frozen=True, eq=False)
class Recording:
    names: tuple[str, ...]
    channels: Sequence[NDArray[Any]]
    """As stored, perhaps on disk. A sample is `(value - zero) * gain`."""
    rate: float | None = None
    start: float | None = None
    """By its own clock, in seconds."""
    clock: str = "seconds"
    """What `start` counts from: `day` for midnight, `date` for 1970."""
    rpm: float | None = None
    zero: float = 0.0
    gain: float = 1.0

    @property
    def samples(self) -> int:
        return len(self.channels[0])


def without_clock(name: str, titles: Sequence[str], columns: Sequence[NDArray[Any]], **known: Any) -> Recording:
    """A title may be empty. What is `known` of the recording holds over what its columns say."""
    if not columns or len(columns[0]) < LEAST_SAMPLES or len(columns) > MOST_CHANNELS:
        raise InputError(
            f"{name} holds no waveform: that is {LEAST_SAMPLES} samples or more, of up to {MOST_CHANNELS} channels."
        )
    found: dict[str, Any] = {}
    if len(columns) > 4 and (seconds := _time_of_day(columns[:4])) is not None:
        found = {"start": float(seconds[0]), "clock": "day", "rate": sampling_rate(np.unwrap(seconds, period=86_400))}
        titles, columns = titles[4:], columns[4:]
    kept = []
    for title, column in zip(titles, columns, strict=True):
        timed = bool(title) and time_rank(re.sub(r"\s*[(\[].*", "", title)) in (0, 3)
        if not (timed or is_counter(title) or _PART_OF_CLOCK.fullmatch(title.casefold()) or _ticks(column)):
            kept.append((title, column))
        elif not found and _ticks(column) and (timed or column[1] % 1 or column[2] % 1):
            unit = "ms" if re.search(r"(?i)(\b|_)(ms|milli)", title) else stated_time_unit(title) or "seconds"
            unit = "us" if re.search(r"(?i)(\b|_)([uµμ]s\b|micro)", title) else unit
            if factor := {"seconds": 1.0, "ms": 1e-3, "us": 1e-6}.get(unit):
                found = {"start": float(column[0]) * factor, "rate": sampling_rate(column * factor)}
    if not kept:
        raise InputError(f"{name} has only columns of time, and no channel.")
    names = tuple(title or f"ch{k}" for k, (title, _) in enumerate(kept, 1))
    found |= {key: value for key, value in known.items() if value is not None}
    if not LEAST_RATE <= (found.get("rate") or 0) <= MOST_RATE:
        found["rate"] = None
    return Recording(names, [column for _, column in kept], **found)


def _ticks(column: NDArray[Any]) -> bool:
    """Whether it rises evenly, to the digits that it has."""
    sample = column[:: len(column) // 64 + 1].astype(float)
    line = np.linspace(sample[0], sample[-1], len(sample))
    return bool(sample[-1] > sample[0] and np.abs(sample - line).max() <= 0.01 * (sample[-1] - sample[0]))


def _time_of_day(columns: Sequence[NDArray[Any]]) -> NDArray[np.float64] | None:
    """In seconds, if the columns are the hour, minute, second and microsecond."""
    if not all(
        0 <= column[0] < limit and column[0] % 1 == 0 for column, limit in zip(columns, (24, 60, 61), strict=False)
    ):
        return None
    seconds = np.array([3600, 60, 1, 1e-6]) @ np.array(columns, float)
    whole = all((column % 1 == 0).all() for column in columns[:3])
    return seconds if whole and np.mean(np.diff(seconds) >= 0) > 0.95 and np.ptp(columns[3]) > 0 else None


def sampling_rate(seconds: NDArray[np.float64]) -> float | None:
    """To the fewest digits that the times allow, if they are even."""
    if not _ticks(seconds):
        return None
    rate = (len(seconds) - 1) / (float(seconds[-1] - seconds[0]) or np.inf)
    if not (np.isfinite(seconds).all() and LEAST_RATE <= rate <= MOST_RATE):
        return None
    doubt = 2 * np.abs(seconds - np.linspace(seconds[0], seconds[-1], len(seconds))).max() / np.ptp(seconds)
    return next(
        near for digits in range(3, 18) if abs((near := float(f"{rate:.{digits}g}")) / rate - 1) <= doubt + 1e-9
    )
