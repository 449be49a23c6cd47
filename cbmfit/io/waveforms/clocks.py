"""Find the time columns of a recording, and the sampling rate that they or the file's variables state."""

import re
from collections.abc import Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cbmfit.core.readings import Floats
from cbmfit.io.tables.columns.names import has_word, is_counter, stated_time_unit, time_rank, words

MIN_RATE, MAX_RATE = 1e-9, 1e12
"""A number outside this range, in Hz, is not taken as a sampling rate."""
EPOCH = 8e8, 4.2e9
"""The seconds from 1970 to the years 1995 and 2103. A time between them is taken as a Unix time."""
_SECONDS = {"seconds": 1.0, "milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_FRACTIONS = {
    "milliseconds": r"ms|(m|milli)sec(ond)?s?|millis?|millisekunden",
    "microseconds": r"[uμ]s|([uμ]|micro)sec(ond)?s?|micros?|mikrosekunden",
    "nanoseconds": r"ns|(n|nano)sec(ond)?s?|nanos?|nanosekunden",
}
_PART_OF_CLOCK = re.compile(r"(micro|milli|u|µ)?[-_ ]?(hour|minute|second)s?|hh|mm|ss|samples?( ?(no|nr|number))?\.?")


class Certainty(IntEnum):
    """How clearly a file says that a number is its sampling rate in Hz."""

    AMBIGUOUS = 0
    """A variable named `rate`, which is as often the shaft's."""
    USUAL = 1
    """A variable such as `Fs`, or a clock that states no unit."""
    STATED = 2


class Rate(NamedTuple):
    """A sampling rate, and where it comes from, in words."""

    hertz: float
    source: str
    certainty: Certainty = Certainty.STATED

    @property
    def is_possible(self) -> bool:
        return MIN_RATE <= self.hertz <= MAX_RATE


class Clock(NamedTuple):
    """The time at which a recording starts, and the sampling rate that its time column gives."""

    start: float
    """The time of the first sample, in seconds."""
    origin: str
    """What `start` counts from: `day` for midnight, `date` for 1970, or else `seconds`."""
    rate: Rate | None


def variable_rates(variables: Mapping[str, float]) -> list[Rate]:
    """Return the variables that are named like a sampling rate, the largest first, as no shaft turns faster."""
    names = {
        Certainty.STATED: r"(samp(le|ling)?|acq(uisition)?)(rate|freq(uency)?)|fsamp(le|ling)?|srate|sfreq",
        Certainty.USUAL: r"fs|sr",
        Certainty.AMBIGUOUS: r"rate",
    }
    rates = []
    for name, value in variables.items():
        for certainty, pattern in names.items():
            if match := re.fullmatch(rf"({pattern})(?P<unit>k?hz)?", name.lower().replace("_", "")):
                hertz = 1000 * value if match["unit"] == "khz" else value
                rates.append(Rate(hertz, f"the variable '{name}'", certainty))
    return sorted(rates, reverse=True)


def names_time(title: str) -> bool:
    """Return whether a title means time, with or without a unit such as `us`."""
    plain = words(re.sub(r"\s*[(\[].*", "", title))
    rest = [word for word in plain if not re.fullmatch("|".join(_FRACTIONS.values()), word)]
    if plain and not rest:  # 'ms' alone could be a channel.
        return len(plain[0]) > 3
    return bool(rest) and time_rank(" ".join(rest)) in (0, 3)


def is_clock(title: str, column: NDArray[Any]) -> bool:
    """Return whether a column is a time or a counter, and so not a channel."""
    named = names_time(title) or is_counter(title) or _PART_OF_CLOCK.fullmatch(title.casefold())
    return bool(named) or rises_evenly(column)


def column_clock(title: str, position: int, column: NDArray[Any]) -> Clock | None:
    """Return the clock that a column gives, in the unit of its title or of its distance from 1970, or in seconds."""
    if not rises_evenly(column):
        return None
    first = float(column[0])
    stated = next((unit for unit, pattern in _FRACTIONS.items() if has_word(title, pattern)), stated_time_unit(title))
    epoch = next((unit for unit, size in _SECONDS.items() if EPOCH[0] <= first * size <= EPOCH[1]), None)
    if not (names_time(title) or stated or (epoch and not is_counter(title)) or column[1] % 1 or column[2] % 1):
        return None
    unit = stated or epoch or "seconds"
    if unit not in _SECONDS:
        return None
    source = f"the column '{title}'" if title else f"column {position}"
    if stated:
        source += f", in {unit}"
    else:
        source += f", taken to be {unit} since 1970" if epoch else ", taken to be in seconds"
    hertz = sampling_rate((column.astype(float) - first) * _SECONDS[unit])
    certainty = Certainty.STATED if stated or epoch else Certainty.USUAL
    return Clock(first * _SECONDS[unit], "seconds", Rate(hertz, source, certainty) if hertz else None)


def clock_of_day(columns: Sequence[NDArray[Any]]) -> Clock | None:
    """Return the clock that four columns give, if they are the hour, minute, second and microsecond."""
    if not all(column[0] in range(limit) for column, limit in zip(columns, (24, 60, 61), strict=False)):
        return None
    seconds = np.array([3600, 60, 1, 1e-6]) @ np.array(columns, float)
    whole = all((column % 1 == 0).all() for column in columns[:3])
    if not (whole and np.mean(np.diff(seconds) >= 0) > 0.95 and np.ptp(columns[3]) > 0):
        return None
    hertz = sampling_rate(np.unwrap(seconds, period=86_400))
    source = "the columns of hour, minute, second and microsecond"
    return Clock(float(seconds[0]), "day", Rate(hertz, source) if hertz else None)


def rises_evenly(column: NDArray[Any]) -> bool:
    """Return whether a column rises evenly, to the digits that it has."""
    sample = column[:: len(column) // 64 + 1].astype(float)
    line = np.linspace(sample[0], sample[-1], len(sample))
    steps = np.diff(column[:4096].astype(float))
    span = sample[-1] - sample[0]
    resolution = steps.max() if steps.min() == 0 and steps.max() <= span / 20 else 0.0
    return bool(span > 0 and np.abs(sample - line).max() <= 0.01 * span + resolution)


def sampling_rate(seconds: Floats) -> float | None:
    """Return the rate in Hz, to the fewest digits that the times allow, or None if they are uneven."""
    if not (np.isfinite(seconds).all() and rises_evenly(seconds)):
        return None
    # A clock that is coarser than the sampling is right only at the samples at which it moves on.
    moves = np.flatnonzero(np.diff(seconds)) + 1
    places = moves if len(moves) < len(seconds) - 1 else np.arange(len(seconds))
    if len(places) < 2 or (span := float(seconds[places[-1]] - seconds[places[0]])) <= 0:
        return None
    rate = int(places[-1] - places[0]) / span
    if not MIN_RATE <= rate <= MAX_RATE:
        return None
    line = seconds[places[0]] + (places - places[0]) / rate
    error = 2 * np.abs(seconds[places] - line).max() / span
    roundings = (float(f"{rate:.{digits}g}") for digits in range(3, 18))
    return next(rounded for rounded in roundings if abs(rounded / rate - 1) <= error + 1e-9)
