"""A recording: the channels of one file, apart from its time columns."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from numpy.typing import NDArray

from cbmfit.core.errors import InputError, suggest
from cbmfit.core.text import match_key
from cbmfit.io.tables.columns.names import time_rank
from cbmfit.io.waveforms.clocks import Certainty, Clock, Rate, clock_of_day, column_clock, is_clock, names_time
from cbmfit.io.waveforms.spectra import check_titles

MIN_SAMPLES, MAX_CHANNELS = 16, 256
AXES, FASTEST_READINGS = 3, 50.0
"""The number of channels of one accelerometer, and a rate in Hz that no table of readings reaches."""


@dataclass(frozen=True, eq=False)
class Recording:
    """The channels of one file, and what the file says of their sampling rate and units."""

    names: tuple[str, ...]
    channels: Sequence[NDArray[Any]]
    """The values as they are stored, perhaps on disk. A sample is `(value - zero) * gain`."""
    rates: tuple[Rate, ...] = ()
    """Everything in the file that could be its sampling rate."""
    clock: Clock | None = None
    timed: bool = False
    """Whether the file itself says that its rows are in order of time."""
    may_be_readings: bool = False
    """Whether the file could be a table of readings instead, as it is text with a column that could be their time."""
    rpm: float | None = None
    zero: float = 0.0
    gain: float = 1.0
    measures: Mapping[str, str] = field(default_factory=dict)
    """What a row of units says about each channel."""

    @property
    def headers(self) -> list[str]:
        """The channels' names, with any units from a row of their own."""
        return [f"{name} ({self.measures[name]})" if self.measures.get(name) else name for name in self.names]

    @property
    def samples(self) -> int:
        return len(self.channels[0])

    def only(self, name: str, wanted: Sequence[str]) -> "Recording":
        """Return the recording with just the wanted channels, or with all if none is named."""
        if not wanted:
            return self
        kept = channel_positions(name, self.names, wanted)
        return replace(self, names=tuple(self.names[k] for k in kept), channels=[self.channels[k] for k in kept])


def bare_name(name: str) -> str:
    """Return a channel's name without the number of the recording, which the Case Western files put before it."""
    return re.sub(r"^X\d+_", "", name)


def channel_positions(name: str, titles: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """Return the positions of the titles that --channels names. A matrix's name stands for all of its columns."""
    positions = []
    for channel in [",".join(wanted)] if ",".join(wanted) in titles else wanted:
        key = re.escape(match_key(bare_name(channel)))
        for pattern in (key, rf"{key} ?[(\[].*", rf"{key}\d+"):
            if matches := [k for k, title in enumerate(titles) if re.fullmatch(pattern, match_key(bare_name(title)))]:
                break
        else:
            raise InputError(f"{name} has no channel '{channel}' (--channels). {suggest(channel, titles)}")
        positions += [k for k in matches if match_key(titles[k]) == match_key(channel)] or matches
    return list(dict.fromkeys(positions))


def without_clock(
    name: str,
    titles: Sequence[str],
    columns: Sequence[NDArray[Any]],
    rates: Sequence[Rate] = (),
    clock: Clock | None = None,
    *,
    timed: bool = False,
    binary: bool = False,
    **known: Any,
) -> Recording:
    """Return the columns as a recording. `rates` and `clock` are what the file states outside the columns."""
    if not columns or len(columns[0]) < MIN_SAMPLES or len(columns) > MAX_CHANNELS:
        raise InputError(
            f"{name} holds no waveform: that is {MIN_SAMPLES} samples or more, of up to {MAX_CHANNELS} channels."
        )
    if len(columns) > 4 and (of_day := clock_of_day(columns[:4])):
        titles, columns, clock = titles[4:], columns[4:], clock or of_day
    timed = timed or clock is not None or any(map(names_time, titles))
    kept, clocks = [], [clock]
    for position, (title, column) in enumerate(zip(titles, columns, strict=True), 1):
        if is_clock(title, column):
            clocks.append(column_clock(title, position, column))
        else:
            kept.append((title, column))
    check_titles(name, {} if timed else dict(zip(titles, columns, strict=True)), kept)
    if not kept:
        raise InputError(f"{name} has only columns of time, and no channel.")
    names = tuple(title or f"ch{k}" for k, (title, _) in enumerate(kept, 1))
    stated = list(filter(None, clocks))
    possible = [*rates, *(clock.rate for clock in stated if clock.rate)]
    rates = tuple(rate for rate in possible if rate.is_possible)
    axes_only = not timed and len(kept) == len(columns) <= AXES and all(time_rank(title) is None for title in titles)
    fast = any(rate.certainty == Certainty.STATED and rate.hertz >= FASTEST_READINGS for rate in rates)
    known |= {"timed": timed, "may_be_readings": not (binary or axes_only or fast)}
    return Recording(names, [column for _, column in kept], rates, stated[0] if stated else None, **known)
