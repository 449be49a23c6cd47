"""Which indicators are wanted, and their values for a stretch of one channel."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cbmfit.errors import InputError
from cbmfit.indicators import spectral
from cbmfit.readings import Floats

MOMENTS = ("rms", "peak", "crest", "kurtosis", "skewness")
ACCELERATIONS = {"g": 9806.65, "m/s2": 1000.0}
"""In mm/s²."""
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
    acceleration: float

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
        least |= {name: 5 / hertz for name, hertz in self._faults(rpm).items()}
        least |= {name: spectral.LEAST_CYCLES / hertz for name, (hertz,) in self.tones.items()}
        for name, seconds in least.items():
            if samples < seconds * rate:
                return f"'{name}' needs {seconds:.3g} seconds to be told from its neighbours, not {samples / rate:.3g}"
        return None

    def _faults(self, rpm: float | None) -> dict[str, float]:
        given = {name: hertz for name, (hertz,) in self.faults.items()}
        return given | {name: order * (rpm or 0.0) / 60 for name, order in self.orders.items()}

    def _carrier(self, rate: float) -> list[float]:
        return self.demodulate or [0.1 * rate, 0.4 * rate]

    def values(self, signal: Floats, rate: float | None, rpm: float | None, velocity: bool) -> dict[str, float]:
        found = moments(signal)
        if not rate:
            return found
        hertz = np.asarray(np.fft.rfftfreq(len(signal), 1 / rate), float)
        velocity &= rate >= 2 * spectral.VELOCITY_BAND[1] and hertz[1] <= spectral.VELOCITY_BAND[0] * (1 + 1e-3)
        if velocity or self.bands:
            powers = spectral.power(signal)
            found |= {"velocity": self.acceleration * spectral.velocity_rms(powers, hertz)} if velocity else {}
            found |= {name: spectral.band_rms(powers, hertz, *ends) for name, ends in self.bands.items()}
        if faults := self._faults(rpm):
            powers = spectral.power(spectral.envelope(signal, hertz, *self._carrier(rate)))
            found |= {name: spectral.harmonics_rms(powers, hertz, tone) for name, tone in faults.items()}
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
    return dict(zip(MOMENTS, (peak * size, peak, 1 / size if size else math.nan, shape, lean), strict=True))
