"""The set of indicators that the user asked for: whether a recording allows them, and their values for one channel."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import listed
from cbmfit.indicators import spectral, velocity
from cbmfit.indicators.faults import HARMONICS, Harmonics, distinct_harmonics
from cbmfit.indicators.options import Named
from cbmfit.indicators.time_domain import MOMENTS, moments
from cbmfit.io.tables.table import Messages

FAULT_CYCLES = 5
"""A recording must hold this many cycles of a fault frequency."""


def parse_numbers(value: Any, flag: str, form: str) -> list[float]:
    """Return as many numbers as `form` has, from a text of that form, a number or a list."""
    mark = "," if "," in form else ":"
    try:
        parsed = [float(item) for item in (value.split(mark) if isinstance(value, str) else np.atleast_1d(value))]
    except (TypeError, ValueError):
        parsed = []
    rising = mark == "," or parsed == sorted({*parsed})
    if len(parsed) != form.count(mark) + 1 or not (rising and all(0 <= x < math.inf for x in parsed) and any(parsed)):
        raise InputError(f"{flag} must be {form}, in numbers that are not negative, and not {value!r:.60}.")
    return parsed


def parse_named(given: Named, flag: str, form: str) -> dict[str, list[float]]:
    """Return the numbers of each NAME=`form`."""
    texts = [] if isinstance(given, Mapping) or given is None else [given] if isinstance(given, str) else list(given)
    items = list(given.items()) if isinstance(given, Mapping) else [str(text).rpartition("=")[::2] for text in texts]
    parsed = {str(name).strip(): parse_numbers(value, flag, f"NAME={form}") for name, value in items}
    if "" in parsed or len(parsed) < len(items):
        raise InputError(f"Each {flag} needs a name of its own, as in NAME={form}.")
    return parsed


def fault_orders(bearing: Any) -> dict[str, float]:
    """Return each fault frequency over the shaft's. A defect on a ball strikes twice for each spin."""
    count, ball, pitch, angle = parse_numbers(bearing, "--bearing", "BALLS,BALL_DIAMETER,PITCH_DIAMETER,ANGLE")
    if not (count >= 3 and count % 1 == 0 and 0 < ball < pitch and angle <= 90):
        raise InputError("--bearing needs 3 balls or more, smaller than the pitch diameter, and 0 to 90 degrees.")
    ratio = ball / pitch * math.cos(math.radians(angle))
    races = {"outer": count * (1 - ratio) / 2, "inner": count * (1 + ratio) / 2}
    return races | {"ball": pitch / ball * (1 - ratio**2), "cage": (1 - ratio) / 2}


@dataclass(frozen=True)
class Recipe:
    """The indicators to compute. `faults` and `tones` are in Hz, and `orders` are multiples of the shaft's speed."""

    bands: Mapping[str, list[float]]
    faults: Mapping[str, list[float]]
    orders: Mapping[str, float]
    tones: Mapping[str, list[float]]
    demodulate: list[float] | None
    drift: float
    integrate: bool
    """Whether velocity is wanted. `values` gives it in the samples' unit times seconds."""
    velocity_edge: float

    def __post_init__(self) -> None:
        names = [*MOMENTS, "velocity", *self.bands, *self.faults, *self.orders, *self.tones]
        if twice := [name for name in names if names.count(name) > 1]:
            raise InputError(
                f"Two indicators are named '{twice[0]}'. Give each --band, --envelope and --track its own."
            )

    def why_unusable(self, samples: int, rate: float | None, rpm: float | None) -> str | None:
        """Return why these indicators cannot be computed from so many samples, or None if they can."""
        if not (self.bands or self.faults or self.orders or self.tones):
            return None
        if not rate or (self.orders and not rpm):
            return f"its {'speed' if rate else 'sampling rate'} is not known. Give {'--rpm' if rate else '--rate'}"
        faults = {name: 4 * hertz for name, hertz in self._faults(rpm).items()}
        highest = {name: high for name, (_, high) in self.bands.items()} | faults
        highest |= {name: 1.1 * (1 + self.drift) * hertz for name, (hertz,) in self.tones.items()}
        for name, top in (highest | {"--demodulate": self._demodulation_band(rate)[1]}).items():
            if top > rate / 2:
                return f"'{name}' reaches {top:.4g} Hz, beyond half the sampling rate of {rate:g}"
        durations = {name: 2 / (high - low) for name, (low, high) in self.bands.items()}
        durations |= {name: FAULT_CYCLES / hertz for name, (hertz,) in self.faults.items()}
        if self.orders:  # Those of the bearing's faults that need longer than its fastest are left out.
            fastest = max(self.orders, key=self.orders.__getitem__)
            durations[fastest] = FAULT_CYCLES / self._faults(rpm)[fastest]
        durations |= {name: spectral.MIN_CYCLES / hertz for name, (hertz,) in self.tones.items()}
        for name, seconds in durations.items():
            if samples < seconds * rate:
                return f"'{name}' needs {seconds:.3g} seconds to be told from its neighbours, not {samples / rate:.3g}"
        return None

    def tell_limits(self, name: str, samples: int, rate: float, rpm: float | None, messages: Messages) -> None:
        """Tell the user which indicators a snapshot is too short for, and which cannot be told apart."""
        seconds, harmonics = samples / rate, self._harmonics(samples, rate, rpm)
        for fault, hertz in self._faults(rpm).items():
            if fault not in harmonics:
                messages.warn(
                    f"{name}: '{fault}' is left out. It needs {FAULT_CYCLES / hertz:.3g} seconds to be told from its "
                    f"neighbours, not {seconds:.3g}."
                )
            elif others := " or ".join(f"'{other}'" for other in harmonics[fault].overlapping):
                reason = f"their bands overlap on {seconds:.3g} seconds"
                messages.warn(f"{name}: a fault of {others} can raise '{fault}' too, as {reason}.")
        fewer = {fault: measured for fault, (measured, _) in harmonics.items() if measured != HARMONICS}
        if kept := listed(f"'{fault}' {' and '.join(map(str, measured))}" for fault, measured in fewer.items()):
            messages.note(f"Harmonics that share a band with another fault are left out. These count: {kept}.")
        lowest = velocity.lowest_whole_tone(seconds, self.velocity_edge)
        if rpm and rpm / 60 < lowest and self.integrate and velocity.measurable(samples, rate, self.velocity_edge):
            messages.warn(
                f"{name}: velocity misses some or all of the vibration at the shaft's speed, as it counts tones in "
                f"full only from {lowest:.3g} Hz. Give a lower --velocity-from, or use longer recordings."
            )

    def _harmonics(self, samples: int, rate: float, rpm: float | None) -> dict[str, Harmonics]:
        """Return the harmonics of the faults that so many samples are enough for."""
        faults = self._faults(rpm)
        modulations = {"inner": rpm / 60, "ball": faults["cage"]} if self.orders and rpm else {}
        harmonics = distinct_harmonics(faults, modulations, rate / samples)
        return {name: harmonics[name] for name, hertz in faults.items() if samples >= FAULT_CYCLES / hertz * rate}

    def _faults(self, rpm: float | None) -> dict[str, float]:
        given = {name: hertz for name, (hertz,) in self.faults.items()}
        return given | {name: order * (rpm or 0.0) / 60 for name, order in self.orders.items()}

    def _demodulation_band(self, rate: float) -> list[float]:
        return self.demodulate or [0.1 * rate, 0.4 * rate]

    def values(self, signal: Floats, rate: float | None, rpm: float | None) -> dict[str, float]:
        """Return the indicators of one channel's snapshot or window."""
        values = moments(signal)
        if not rate:
            return values
        if self.integrate and velocity.measurable(len(signal), rate, self.velocity_edge):
            values["velocity"] = velocity.velocity_rms(signal, rate, self.velocity_edge)
        hertz = np.asarray(np.fft.rfftfreq(len(signal), 1 / rate), float)
        if self.bands:
            powers = spectral.power(signal)
            values |= {name: spectral.band_rms(powers, hertz, *ends) for name, ends in self.bands.items()}
        if faults := self._faults(rpm):
            powers = spectral.power(spectral.envelope(signal, hertz, *self._demodulation_band(rate)))
            for name, harmonics in self._harmonics(len(signal), rate, rpm).items():
                values[name] = spectral.harmonics_rms(powers, hertz, faults[name], harmonics.measured)
        for name, (tone,) in self.tones.items():
            values[name] = spectral.tracked_rms(signal, rate, tone, self.drift)
        return values
