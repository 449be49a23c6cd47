"""Which indicators are wanted, and their values for a stretch of one channel."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmfit.core.errors import InputError
from cbmfit.core.readings import Floats
from cbmfit.core.text import listed
from cbmfit.indicators import spectral, velocity
from cbmfit.indicators.faults import HARMONICS, Harmonics, own_harmonics
from cbmfit.io.tables.table import Messages

MOMENTS = ("rms", "peak", "crest", "kurtosis", "skewness", "ac_rms")
FAULT_CYCLES = 5
"""Of a fault frequency, that a recording must hold."""
Named = str | Sequence[str] | Mapping[str, Any] | None


def numbers(value: Any, flag: str, form: str) -> list[float]:
    """As many as `form` has, from a text of that form, a number or a list."""
    mark = "," if "," in form else ":"
    try:
        found = [float(each) for each in (value.split(mark) if isinstance(value, str) else np.atleast_1d(value))]
    except (TypeError, ValueError):
        found = []
    rising = mark == "," or found == sorted({*found})
    if len(found) != form.count(mark) + 1 or not (rising and all(0 <= x < math.inf for x in found) and any(found)):
        raise InputError(f"{flag} must be {form}, in numbers that are not negative, and not {value!r:.60}.")
    return found


def named(given: Named, flag: str, form: str) -> dict[str, list[float]]:
    texts = [] if isinstance(given, Mapping) or given is None else [given] if isinstance(given, str) else list(given)
    items = list(given.items()) if isinstance(given, Mapping) else [str(text).rpartition("=")[::2] for text in texts]
    found = {str(name).strip(): numbers(value, flag, f"NAME={form}") for name, value in items}
    if "" in found or len(found) < len(items):
        raise InputError(f"Each {flag} needs a name of its own, as in NAME={form}.")
    return found


def fault_orders(bearing: Any) -> dict[str, float]:
    """Each fault frequency over the shaft's. A defect on a ball strikes twice a turn, so `ball` is twice its spin."""
    count, ball, pitch, angle = numbers(bearing, "--bearing", "BALLS,BALL_DIAMETER,PITCH_DIAMETER,ANGLE")
    if not (count >= 3 and count % 1 == 0 and 0 < ball < pitch and angle <= 90):
        raise InputError("--bearing needs 3 balls or more, smaller than the pitch diameter, and 0 to 90 degrees.")
    ratio = ball / pitch * math.cos(math.radians(angle))
    races = {"outer": count * (1 - ratio) / 2, "inner": count * (1 + ratio) / 2}
    return races | {"ball": pitch / ball * (1 - ratio**2), "cage": (1 - ratio) / 2}


@dataclass(frozen=True)
class Recipe:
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

    def obstacle(self, samples: int, rate: float | None, rpm: float | None) -> str | None:
        """Why these indicators cannot be had from such a stretch."""
        if not (self.bands or self.faults or self.orders or self.tones):
            return None
        if not rate or (self.orders and not rpm):
            return f"its {'speed' if rate else 'sampling rate'} is not known. Give {'--rpm' if rate else '--rate'}"
        faults = {name: 4 * hertz for name, hertz in self._faults(rpm).items()}
        tops = {name: high for name, (_, high) in self.bands.items()} | faults
        tops |= {name: 1.1 * (1 + self.drift) * hertz for name, (hertz,) in self.tones.items()}
        for name, top in (tops | {"--demodulate": self._carrier(rate)[1]}).items():
            if top > rate / 2:
                return f"'{name}' reaches {top:.4g} Hz, beyond half the sampling rate of {rate:g}"
        least = {name: 2 / (high - low) for name, (low, high) in self.bands.items()}
        least |= {name: FAULT_CYCLES / hertz for name, (hertz,) in self.faults.items()}
        if self.orders:  # Those of the bearing's faults that need longer than its fastest are left out.
            fastest = max(self.orders, key=self.orders.__getitem__)
            least[fastest] = FAULT_CYCLES / self._faults(rpm)[fastest]
        least |= {name: spectral.MIN_CYCLES / hertz for name, (hertz,) in self.tones.items()}
        for name, seconds in least.items():
            if samples < seconds * rate:
                return f"'{name}' needs {seconds:.3g} seconds to be told from its neighbours, not {samples / rate:.3g}"
        return None

    def tell_limits(self, name: str, samples: int, rate: float, rpm: float | None, messages: Messages) -> None:
        """Say which indicators a stretch is too short for, and which cannot be told apart."""
        seconds, harmonics = samples / rate, self._harmonics(samples, rate, rpm)
        for fault, hertz in self._faults(rpm).items():
            if fault not in harmonics:
                messages.warn(
                    f"{name}: '{fault}' is left out. It needs {FAULT_CYCLES / hertz:.3g} seconds to be told from its "
                    f"neighbours, not {seconds:.3g}."
                )
            elif harmonics[fault].rivals:
                rivals = " or ".join(f"'{rival}'" for rival in harmonics[fault].rivals)
                messages.warn(
                    f"{name}: a fault of {rivals} can raise '{fault}' too, as their bands overlap on {seconds:.3g} "
                    "seconds."
                )
        if fewer := [(fault, own.counted) for fault, own in harmonics.items() if own.counted != HARMONICS]:
            counted = listed(f"'{fault}' {' and '.join(map(str, own))}" for fault, own in fewer)
            messages.note(f"Harmonics that share a band with another fault are left out. These count: {counted}.")
        lowest = velocity.lowest_whole_tone(seconds, self.velocity_edge)
        if rpm and rpm / 60 < lowest and self.integrate and velocity.measurable(samples, rate, self.velocity_edge):
            messages.warn(
                f"{name}: velocity misses some or all of the vibration at the shaft's speed, as it counts tones in "
                f"full only from {lowest:.3g} Hz. Give a lower --velocity-from, or use longer recordings."
            )

    def _harmonics(self, samples: int, rate: float, rpm: float | None) -> dict[str, Harmonics]:
        """Of the faults that such a stretch is long enough for."""
        faults = self._faults(rpm)
        modulations = {"inner": rpm / 60, "ball": faults["cage"]} if self.orders and rpm else {}
        found = own_harmonics(faults, modulations, rate / samples)
        return {name: own for name, own in found.items() if samples >= FAULT_CYCLES / faults[name] * rate}

    def _faults(self, rpm: float | None) -> dict[str, float]:
        given = {name: hertz for name, (hertz,) in self.faults.items()}
        return given | {name: order * (rpm or 0.0) / 60 for name, order in self.orders.items()}

    def _carrier(self, rate: float) -> list[float]:
        return self.demodulate or [0.1 * rate, 0.4 * rate]

    def values(self, signal: Floats, rate: float | None, rpm: float | None) -> dict[str, float]:
        found = moments(signal)
        if not rate:
            return found
        if self.integrate and velocity.measurable(len(signal), rate, self.velocity_edge):
            found["velocity"] = velocity.velocity_rms(signal, rate, self.velocity_edge)
        hertz = np.asarray(np.fft.rfftfreq(len(signal), 1 / rate), float)
        if self.bands:
            powers = spectral.power(signal)
            found |= {name: spectral.band_rms(powers, hertz, *ends) for name, ends in self.bands.items()}
        if faults := self._faults(rpm):
            powers = spectral.power(spectral.envelope(signal, hertz, *self._carrier(rate)))
            for name, harmonics in self._harmonics(len(signal), rate, rpm).items():
                found[name] = spectral.harmonics_rms(powers, hertz, faults[name], harmonics.counted)
        return found | {
            name: spectral.tracked_rms(signal, rate, own, self.drift) for name, (own,) in self.tones.items()
        }


def moments(signal: Floats) -> dict[str, float]:
    """RMS and peak are of the signal as it is, with any offset. Kurtosis is 3 for a normal law."""
    peak = float(max(signal.max(), -signal.min()))
    centred = signal / (peak or 1.0)
    mean = float(centred.mean())
    centred -= mean
    squares = centred * centred
    variance = float(squares.mean())
    size, spread = math.sqrt(variance + mean * mean), variance * len(signal) if variance > 1e-28 else math.nan
    shape = float(np.einsum("i,i", squares, squares)) / spread / (variance or 1.0)
    lean = float(np.einsum("i,i", squares, centred)) / spread / math.sqrt(variance or 1.0)
    values = peak * size, peak, 1 / size if size else math.nan, shape, lean, peak * math.sqrt(variance)
    return dict(zip(MOMENTS, values, strict=True))
